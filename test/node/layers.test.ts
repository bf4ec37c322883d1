import { globSync, readFileSync } from 'node:fs'
import { posix } from 'node:path'
import { expect, test } from 'vitest'

const everywhere = ['core', 'core/io']
const core = [...everywhere, 'core/crypto', 'core/x509', 'core/tls', 'core/mime', 'core/smtp', 'core/http']

/** What each layer may import, beside itself. `core` is the files directly in it, and `entry` those directly in src. */
const allowed = {
  core: [],
  'core/io': ['core'],
  'core/crypto': [...everywhere, '@noble', '#software-curves'],
  'core/x509': [...everywhere, 'core/crypto'],
  'core/tls': [...everywhere, 'core/crypto', 'core/x509'],
  'core/mime': [...everywhere, 'core/crypto', 'core/x509', 'mime'],
  'core/smtp': [...everywhere, 'core/crypto', 'core/x509', 'core/tls', 'core/mime'],
  'core/http': [...everywhere, 'core/crypto', 'core/x509', 'core/tls', 'fzstd'],
  transports: [...core, 'node', 'cloudflare', 'ws', 'ipaddr.js'],
  runtime: [...core, 'transports', 'node'],
  entry: [...core, 'transports', 'runtime', 'node', '#runtime', '#http-runtime'],
  cli: ['entry', 'web', 'node', 'ws'],
  web: ['entry'],
}

const layerOf = (file) => /^src\/(core\/[^/]+(?=\/)|[^/]+(?=\/))/.exec(file)?.[1] ?? 'entry'
const sources = globSync('src/**/*.ts')
  .filter((file) => !file.endsWith('vite.config.ts'))
  .map((file) => [file.replaceAll('\\', '/'), readFileSync(file, 'utf8')])

test('imports point one way', () => {
  const imports = sources.flatMap(([file, text]) =>
    [...text.matchAll(/(?:^(?:import|export|\}) [^'`\n]*from |^import |\bimport\()'([^']+)'/gm)].map(([, path]) => {
      const to = path.startsWith('.') ? layerOf(posix.join(posix.dirname(file), path)) : path.split(/[/:]/)[0]
      return { file, path, from: layerOf(file), to }
    }),
  )
  expect(imports.length).toBeGreaterThan(sources.length)
  expect(imports.filter(({ from, to }) => from !== to && !allowed[from].includes(to))).toEqual([])
})

test('only core/crypto touches Web Crypto', () => {
  const users = sources.filter(([, text]) => /\bcrypto\??\.subtle\.\w+\(|\bsubtle\(\)/.test(text))
  expect([...new Set(users.map(([file]) => layerOf(file)))]).toEqual(['core/crypto'])
})
