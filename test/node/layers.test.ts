import { globSync, readFileSync } from 'node:fs'
import { posix } from 'node:path'
import { expect, test } from 'vitest'

const everywhere = ['core', 'core/io']
const secure = [...everywhere, 'core/crypto', 'core/x509', 'core/tls', 'core/runtime']
const core = [...secure, 'core/mime', 'core/smtp', 'core/http', 'core/websocket']

/** What each layer may import, beside itself. `core` is the files directly in it, and `entry` those directly in src. */
const allowed = {
  core: [],
  'core/io': ['core'],
  'core/crypto': [...everywhere, '@noble', '#software-curves'],
  'core/x509': [...everywhere, 'core/crypto'],
  'core/tls': [...everywhere, 'core/crypto', 'core/x509'],
  'core/mime': [...everywhere, 'core/crypto', 'core/x509', 'mime'],
  'core/runtime': secure,
  'core/smtp': [...secure, 'core/mime'],
  'core/http': [...secure, 'fzstd'],
  'core/websocket': [...secure, 'core/http'],
  transports: [...core, 'node', 'cloudflare', 'ipaddr.js', 'jose'],
  runtime: [...core, 'transports', 'node'],
  adapters: [...core, 'transports', 'node', '@connectrpc', 'jose', 'postal-mime', '#runtime', '#http-runtime'],
  entry: [...core, 'transports', 'adapters', 'runtime', 'node', '#runtime', '#http-runtime'],
  cli: ['entry', 'web', 'node'],
  web: ['entry'],
}

const layerOf = (file) => /^src\/(core\/[^/]+(?=\/)|[^/]+(?=\/))/.exec(file)?.[1] ?? 'entry'
const sources = globSync('src/**/*.ts')
  .filter((file) => !file.endsWith('vite.config.ts'))
  .map((file) => [file.replaceAll('\\', '/'), readFileSync(file, 'utf8')])

const imports = sources.flatMap(([file, text]) =>
  [...text.matchAll(/(?:^(?:import|export|\}) [^'`\n]*from |^import |\bimport\()'([^']+)'/gm)].map(([, path]) => {
    const target = path.startsWith('.') ? posix.join(posix.dirname(file), path) : undefined
    return { file, path, target, from: layerOf(file), to: target ? layerOf(target) : path.split(/[/:]/)[0] }
  }),
)

const { imports: conditional } = JSON.parse(readFileSync('src/package.json', 'utf8'))

/** The files that an import can lead to, under any package condition. */
const targetsOf = ({ path, target }) =>
  target ? [target] : Object.values(conditional[path] ?? {}).map((choice) => posix.join('src', choice))

test('imports point one way', () => {
  expect(imports.length).toBeGreaterThan(sources.length)
  expect(imports.filter(({ from, to }) => from !== to && !allowed[from].includes(to))).toEqual([])
})

test('only core/crypto touches Web Crypto', () => {
  const users = sources.filter(([, text]) => /\bcrypto\??\.subtle\.\w+\(|\bsubtle\(\)/.test(text))
  expect([...new Set(users.map(([file]) => layerOf(file)))]).toEqual(['core/crypto'])
})

test('no package condition leads out of the core', () => {
  const reached = imports.filter(({ file }) => file.startsWith('src/core/')).flatMap(targetsOf)
  expect(reached).toContain('src/core/crypto/no-software-curves.ts')
  expect(reached.filter((file) => !file.startsWith('src/core/'))).toEqual([])
})

test('no files import each other in a circle, not even for types', () => {
  const byFile = Map.groupBy(imports, ({ file }) => file)
  const seen = new Set()
  const circles = []
  function visit(file, trail) {
    if (trail.includes(file)) circles.push([...trail.slice(trail.indexOf(file)), file].join(' -> '))
    if (seen.has(file)) return
    seen.add(file)
    for (const target of (byFile.get(file) ?? []).flatMap(targetsOf)) visit(target, [...trail, file])
  }
  for (const [file] of sources) visit(file, [])
  expect(circles).toEqual([])
})

test('a folder holds about twenty files at most', () => {
  const folders = Map.groupBy(sources, ([file]) => posix.dirname(file))
  // src itself has one file for each entry point of the package.
  folders.delete('src')
  expect([...folders].filter(([, files]) => files.length > 22).map(([folder]) => folder)).toEqual([])
})
