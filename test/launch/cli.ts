// Runs part of the portable suite: npm run suite -- [--on node24,workerd|all] [-t name] [-v] [part of a path…]
import { parseArgs } from 'node:util'
import { runSuite } from './run.ts'
import { runtimes } from './runtimes.ts'

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    on: { type: 'string', default: 'node24' },
    name: { type: 'string', short: 't' },
    verbose: { type: 'boolean', short: 'v' },
  },
})

for (const runtime of values.on === 'all' ? Object.keys(runtimes) : values.on.split(',')) {
  const onResult = ({ status, name, milliseconds, detail }) => {
    if (status === 'passed' && !values.verbose && milliseconds < 2000) return
    console.log(`${runtime} ${status}: ${name} (${milliseconds} ms)${detail ? `\n${detail}\n` : ''}`)
  }
  const results = await runSuite(runtime, { files: positionals, pattern: values.name, onResult })
  const count = (status) => results.filter((result) => result.status === status).length
  console.log(`${runtime}: ${count('passed')} passed, ${count('failed')} failed, ${count('skipped')} skipped`)
  if (count('failed') > 0 || results.length === 0) process.exitCode = 1
}
process.exit()
