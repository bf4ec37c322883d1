// npm run bench -- [-t row] [part…]. The parts are listed below.

import { spawnSync } from 'node:child_process'
import { availableParallelism, cpus } from 'node:os'
import { join } from 'node:path'
import { parseArgs } from 'node:util'
import { installBrowsers } from '../test/launch/browsers.ts'
import { bundle } from '../test/launch/bundle.ts'
import { startControl } from '../test/launch/control.ts'
import { installPackages } from '../test/launch/packages.ts'
import { runtimes } from '../test/launch/runtimes.ts'

const scripts = [
  'worker-cpu',
  'pg',
  'scaling',
  'mail-pool',
  'bridge',
  'bridge-memory',
  'http-load',
  'http2',
  'http-memory',
  'websocket',
  'http-server',
]
const parts = ['node24', 'workerd', 'deno', 'bun', 'chromium', ...scripts]
const { values, positionals } = parseArgs({ allowPositionals: true, options: { row: { type: 'string', short: 't' } } })
if (positionals.some((part) => !parts.includes(part))) throw new Error(`The parts are: ${parts.join(', ')}`)

const here = (file) => join(import.meta.dirname, file)

async function compareOn(runtime) {
  const { entry, conditions, launch } = runtimes[runtime]
  const rows = JSON.stringify(here(runtime === 'workerd' ? 'on-workerd.ts' : 'elsewhere.ts'))
  const source = `import ${rows}\nimport * as entry from ${JSON.stringify(here(`../${entry}`))}\nexport default entry.default`
  const code = runtime === 'node24' ? { path: here('on-node.ts') } : await bundle(source, conditions)
  const control = await startControl(({ status, name, detail }) => {
    if (status !== 'failed') return
    console.error(`\n${runtime}: ${name} failed\n${detail}`)
    process.exitCode = 1
  })
  await launch(code.path, { runtime, controlUrl: control.url, pattern: values.row, measuring: true })
  control.close()
  await code.close?.()
}

const chosen = positionals.length > 0 ? positionals : parts
installPackages('bench')
if (chosen.includes('bun')) installPackages('test/interop')
if (chosen.some((part) => /chromium|bridge/.test(part))) await installBrowsers(['chromium'])

console.log(`${availableParallelism()} cores of ${cpus()[0]?.model}, Node ${process.versions.node}`)
for (const part of chosen) {
  if (!scripts.includes(part)) await compareOn(part)
  else if (spawnSync(process.execPath, [here(`${part}.ts`)], { stdio: 'inherit' }).status !== 0) process.exitCode = 1
}
process.exit()
