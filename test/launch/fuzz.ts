// Fuzzes the parsers for as long as asked: npm run fuzz -- [--minutes 20] [--seed 1] [part of a target's name]
import { parseArgs } from 'node:util'
import { capabilityTable } from '../suite/capabilities.ts'
import { fuzz, targets } from '../suite/fuzz/driver.ts'
import { here } from '../suite/harness.ts'
import { startControl } from './control.ts'

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { minutes: { type: 'string', default: '1' }, seed: { type: 'string', default: String(Date.now() % 1e9) } },
})
const chosen = targets.filter(({ name }) => name.includes(positionals.join(' ')))
const end = Date.now() + Number(values.minutes) * 60_000
if (chosen.length === 0 || !(end > Date.now()))
  throw new Error(`Give minutes above 0, and one of: ${targets.map(({ name }) => name).join(', ')}`)

const control = await startControl(() => {})
Object.assign(here, { runtime: 'node24', controlUrl: control.url, can: capabilityTable.node24 })
const tallies = []
for (const target of chosen)
  tallies.push({ target, seeds: await target.seeds(), inputs: 0, accepted: 0, milliseconds: 0, failed: false })

const BATCH = 100
for (let seed = Number(values.seed); Date.now() < end; seed++) {
  // Each target gets an equal share of the time.
  const [tally] = tallies.filter(({ failed }) => !failed).sort((a, b) => a.milliseconds - b.milliseconds)
  if (!tally) break
  const started = performance.now()
  try {
    tally.accepted += await fuzz(tally.target, tally.seeds, { seed, numRuns: BATCH })
    tally.inputs += BATCH
  } catch (error) {
    tally.failed = true
    console.error(`${tally.target.name}: ${error.message}\n`)
  }
  tally.milliseconds += performance.now() - started
}
console.table(
  tallies.map(({ target, inputs, accepted, failed }) => ({ target: target.name, inputs, accepted, failed })),
)
process.exit(tallies.some(({ failed }) => failed) ? 1 : 0)
