import { readdirSync } from 'node:fs'
import { defineConfig } from 'vite'
import { eagerFunctions } from './scripts/eager-functions.ts'

const modulesIn = (folder: string) =>
  readdirSync(folder)
    .filter((name) => name.endsWith('.ts'))
    .map((name) => `${folder}/${name}`)

/** Reached only through package conditions, as `src/runtime` is. */
const BY_CONDITION = ['src/core/crypto/software-curves.ts', 'src/core/crypto/no-software-curves.ts']

/** The library: one output file for each source file, so that users' bundlers can leave out what they do not import. */
export default defineConfig({
  plugins: [eagerFunctions],
  build: {
    target: 'es2023',
    minify: false,
    sourcemap: true,
    lib: {
      entry: [...modulesIn('src'), ...modulesIn('src/runtime'), ...BY_CONDITION, 'src/cli/main.ts'],
      formats: ['es'],
    },
    rolldownOptions: {
      external: (id) => !/^[./]|^[A-Za-z]:|^src\//.test(id),
      // Otherwise an inlined constant leaves a bare import behind, which users' bundlers warn of.
      optimization: { inlineConst: false },
      output: { preserveModules: true, preserveModulesRoot: 'src', entryFileNames: '[name].js' },
    },
  },
})
