import { globSync } from 'node:fs'
import { mkdir, mkdtemp, rm, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { build } from 'vite'
import { eagerFunctions } from '../../scripts/eager-functions.ts'

export const root = fileURLToPath(new URL('../..', import.meta.url))

/** Examples import the package by its name. That leads to the source here, so that nothing needs a build first. */
const alias = [
  { find: /^anywire$/, replacement: join(root, 'src/index.ts') },
  { find: /^anywire\/bridge\/server$/, replacement: join(root, 'src/bridge-server.ts') },
  { find: /^anywire\/compat\/(\w+)$/, replacement: join(root, 'src/compat-$1.ts') },
  { find: /^anywire\/(\w+)$/, replacement: join(root, 'src/$1.ts') },
]

/** Bundles the module `source` under a runtime's package conditions. `path` is the result, until `close`. */
export async function bundle(source, conditions) {
  const cache = join(root, 'node_modules/.cache/anywire')
  await mkdir(cache, { recursive: true })
  const folder = await mkdtemp(join(cache, 'bundle-'))
  const close = () => rm(folder, { recursive: true, force: true })
  await writeFile(join(folder, 'entry.js'), source)
  await build({
    root,
    configFile: false,
    logLevel: 'error',
    resolve: { alias },
    plugins: [eagerFunctions],
    ssr: { noExternal: true, target: conditions.includes('node') ? 'node' : 'webworker', resolve: { conditions } },
    build: {
      ssr: join(folder, 'entry.js'),
      outDir: folder,
      emptyOutDir: false,
      target: 'es2023',
      minify: false,
      rolldownOptions: {
        treeshake: false,
        external: [/^cloudflare:/],
        output: { entryFileNames: 'bundle.mjs', codeSplitting: false },
      },
    },
  }).catch(async (error) => {
    await close()
    throw error
  })
  return { path: join(folder, 'bundle.mjs'), close }
}

/** A module that loads the suite files whose path holds one of `filters`, and then a runtime's `entry` file. */
export function suiteSource(entry, filters = [], glob = 'test/suite/**/*.test.ts') {
  const files = globSync(glob, { cwd: root })
    .filter((file) => filters.length === 0 || filters.some((filter) => file.includes(filter)))
    // A file outside the suite, such as one that needs Java, runs only when it is named in full.
    .concat(filters.filter((filter) => filter.startsWith('test/interop/')))
    .sort()
  const quoted = (file) => JSON.stringify(join(root, file))
  return [
    ...files.map((file) => `import ${quoted(file)}`),
    `import * as entry from ${quoted(entry)}`,
    'export default entry.default',
  ].join('\n')
}
