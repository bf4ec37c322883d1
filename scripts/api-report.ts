// Writes api-report.md from the built declarations. With --check it only fails if that file is out of date.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { root } from '../test/launch/bundle.ts'
import { installPackages } from '../test/launch/packages.ts'

installPackages('test/interop')
const { Extractor, ExtractorConfig } = createRequire(join(root, 'test/interop/'))('@microsoft/api-extractor')

const scratch = join(root, '.cache/api')
const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'))

// The extractor takes one entry point, so each of ours becomes a namespace of that one.
const namespaces = Object.entries(manifest.exports).flatMap(([path, { types }]) => {
  const name = path.replace('.', 'anywire').replace(/\W/g, '_')
  return types && !path.endsWith('.js')
    ? [`import * as ${name} from '../../${types.replace('.d.ts', '.js')}'\nexport { ${name} }`]
    : []
})
mkdirSync(scratch, { recursive: true })
writeFileSync(join(scratch, 'entry.d.ts'), namespaces.join('\n'))

const compilerOptions = {
  module: 'nodenext',
  target: 'es2023',
  lib: ['esnext', 'dom'],
  types: ['node'],
  skipLibCheck: true,
}
const config = ExtractorConfig.prepare({
  configObjectFullPath: undefined,
  packageJsonFullPath: join(root, 'package.json'),
  configObject: {
    projectFolder: root,
    mainEntryPointFilePath: join(scratch, 'entry.d.ts'),
    newlineKind: 'lf',
    compiler: { overrideTsconfig: { compilerOptions, files: [join(scratch, 'entry.d.ts')] } },
    apiReport: {
      enabled: true,
      reportFileName: 'anywire',
      reportFolder: scratch,
      reportTempFolder: join(scratch, 'new'),
      includeForgottenExports: true,
    },
    messages: {
      extractorMessageReporting: { default: { logLevel: 'none' } },
      compilerMessageReporting: { default: { logLevel: 'error' } },
    },
  },
})
const { errorCount } = Extractor.invoke(config, {
  localBuild: true,
  messageCallback(message) {
    message.handled = message.logLevel !== 'error'
  },
})
if (errorCount > 0) process.exit(1)

const extracted = readFileSync(join(scratch, 'anywire.api.md'), 'utf8')
const declarations = extracted.slice(extracted.indexOf('```')).replace(/^ *\/\/ (@public.*|\(undocumented\))\n/gm, '')
const report = `# The public API\n\nWritten by \`npm run api\`. Released programs depend on all of it, so a change here must only add.\n\n${declarations}`
const path = join(root, 'api-report.md')
if (!process.argv.includes('--check')) writeFileSync(path, report)
else if (readFileSync(path, 'utf8') !== report) {
  console.error('The public API has changed. Run `npm run api`, and review the change to api-report.md.')
  process.exit(1)
}
