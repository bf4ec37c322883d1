// Runs part of the portable suite: npm run suite -- [--on node24,workerd|all] [-t name] [-v] [--watch] [part of a path…]
import { watch } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { parseArgs } from 'node:util'
import { installBrowsers } from './browsers.ts'
import { root } from './bundle.ts'
import { installPackages } from './packages.ts'
import { runSuite } from './run.ts'
import { runtimes } from './runtimes.ts'

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    on: { type: 'string', default: 'node24' },
    name: { type: 'string', short: 't' },
    verbose: { type: 'boolean', short: 'v' },
    watch: { type: 'boolean' },
  },
})
const chosen = values.on === 'all' ? Object.keys(runtimes) : values.on.split(',')
if (chosen.some((name) => !(name in runtimes))) throw new Error(`The runtimes are ${Object.keys(runtimes).join(', ')}.`)

await installBrowsers(chosen.filter((name) => name === 'chromium' || name === 'firefox'))
if (chosen.includes('bun')) installPackages('test/interop')
if (values.watch) await runAfterEachChange()
process.exit((await runAll()) ? 0 : 1)

async function runAll() {
  let passed = true
  for (const runtime of chosen) {
    const onResult = ({ status, name, milliseconds, detail }) => {
      if (status === 'passed' && !values.verbose && milliseconds < 2000) return
      console.log(`${runtime} ${status}: ${name} (${milliseconds} ms)${detail ? `\n${detail}\n` : ''}`)
    }
    const results = await runSuite(runtime, { files: positionals, pattern: values.name, onResult })
    const count = (status) => results.filter((result) => result.status === status).length
    console.log(`${runtime}: ${count('passed')} passed, ${count('failed')} failed, ${count('skipped')} skipped`)
    if (count('failed') > 0 || results.length === 0) passed = false
  }
  return passed
}

/** A change during a run starts another when that one ends. The servers in test/peers are loaded only once. */
async function runAfterEachChange() {
  let change = Promise.withResolvers()
  for (const folder of ['src', 'test/suite']) watch(join(root, folder), { recursive: true }, () => change.resolve())
  for (;;) {
    await runAll().catch((error) => console.error(error.message))
    console.log('Waiting for a change in src or test/suite. Ctrl-C ends this.')
    await change.promise
    // An editor may save several files at once.
    await sleep(100)
    change = Promise.withResolvers()
  }
}
