// npm run soak -- [--requests 50000] [node] [workerd]
// Leaves the HTTP and gRPC clients running against nginx and grpc-js. It exits with 1 if anything goes wrong.
import { parseArgs } from 'node:util'
import { hosts } from './hosts.ts'
import { soak } from './soak.ts'

const MOST_GROWTH = 5e6
const BATCHES = 50

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { requests: { type: 'string', default: '50000' } },
})
const requests = Number(values.requests)
const runtimes = positionals.length > 0 ? positionals : Object.keys(hosts)
if (runtimes.some((name) => !(name in hosts))) throw new Error(`The runtimes are ${Object.keys(hosts).join(' and ')}.`)
if (!(requests > 0 && requests % BATCHES === 0)) throw new Error(`--requests must be a multiple of ${BATCHES}.`)

const megabytes = (bytes) => `${(bytes / 1e6).toFixed(1)} MB`

for (const runtime of runtimes) {
  const early = requests / 10
  const result = await soak(runtime, { requests, batchSize: requests / BATCHES, measureAt: [early, requests] })
  const { memory, problems, posts, lost, slowest, cuts, drops } = result
  if (memory[requests] - memory[early] > MOST_GROWTH) problems.push(`Memory grew by over ${megabytes(MOST_GROWTH)}`)
  console.log(`${runtime}: ${requests} requests, through ${cuts} cuts and ${drops} silent drops, which failed ${lost}`)
  console.log(
    `  Live memory: ${megabytes(memory[early])} after ${early}, and ${megabytes(memory[requests])} at the end`,
  )
  console.log(`  ${posts} POSTs and unary calls were answered. The slowest request took ${slowest} ms`)
  for (const problem of problems.slice(0, 20)) console.log(`  FAILED: ${problem}`)
  if (problems.length > 0) process.exitCode = 1
}
