// pg in workerd, through withTls and through the platform's own TLS: the CPU time of a connection with one query, and the
// rate of a large result. Both log in with SCRAM. The platform cannot send a client certificate, so neither does.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import { setup as buildPackage } from '../test/package/build.ts'
import { pki } from '../test/peers/certificates.ts'
import { LOGIN, startPostgres } from '../test/peers/databases.ts'
import { scratchFolder } from '../test/peers/loopback.ts'
import { cpuTime, median } from './workerd-cpu-time.ts'

const ROUNDS = 5
const [ROWS, WIDTH] = [32_000, 1000]

const source = `
import { withTls } from 'anywire/compat/pg'
import { Client } from 'pg'
export default {
  async fetch(request) {
    const { options, ca, query } = await request.json()
    if (!query) return Response.json(0)
    const client = new Client(ca ? withTls({ ...options, ssl: { ca } }) : { ...options, ssl: true })
    await client.connect()
    const { rows } = await client.query(query)
    await client.end()
    return Response.json(rows.reduce((sum, { text }) => sum + text.length, 0))
  },
}`

await using cleanup = new AsyncDisposableStack()
const closing = (resource) => cleanup.adopt(resource, () => resource.close())

// What a first request costs depends on the build, not on the source alone.
buildPackage()
const { ca } = await pki()
const folder = closing(await scratchFolder({ 'ca.pem': ca }))
// Miniflare reads this as it loads, and it is the only way for the platform's TLS to trust a private CA.
process.env.NODE_EXTRA_CA_CERTS = join(folder.path, 'ca.pem')
const { buildProject } = await import('../test/launch/worker-project.ts')
const postgres = closing(await startPostgres({ clientCertificate: false }))
const project = closing(await buildProject({ 'worker.ts': source }, { minify: true }, { built: true }))
const options = { host: '127.0.0.1', port: postgres.port, ...LOGIN, database: 'postgres' }
const contenders = { anywire: { options, ca }, "the platform's TLS": { options } }
const figures = []

for (let round = 0; round < ROUNDS; round++) {
  for (const [name, body] of Object.entries(contenders)) {
    await using running = new AsyncDisposableStack()
    const worker = running.adopt(await project.start(), ({ close }) => close())
    const note = (row, value) => figures.push({ row, name, value })
    async function request(rows, width) {
      const query = rows > 0 && `select repeat('x', ${width}) as text from generate_series(1, ${rows})`
      const response = await fetch(worker.url, { method: 'POST', body: JSON.stringify({ ...body, query }) })
      const answer = await response.text()
      if (Number(answer) !== rows * width) throw new Error(`${name} got a wrong result: ${answer}`)
    }
    async function costs(count, rows) {
      const all = []
      while (all.length < count) all.push(await cpuTime(() => request(rows, 1)))
      return all
    }
    // What a request costs miniflare and the runtime when the Worker does nothing.
    const overhead = median(await costs(9, 0))
    const spent = await costs(60, 1)
    note('CPU to connect and query, first request (ms)', spent[0] - overhead)
    note('CPU to connect and query, warm (ms)', median(spent.slice(40)) - overhead)
    await request(ROWS, WIDTH)
    const started = performance.now()
    await request(ROWS, WIDTH)
    note('a result of 32 MB (MB/s)', (ROWS * WIDTH) / 1000 / (performance.now() - started))
  }
}

const size = gzipSync(readFileSync(project.script), { level: 9 }).length
console.log(`\nworkerd: a Worker with pg and withTls is ${(size / 1000).toFixed(1)} kB, minified and gzipped.`)
for (const [row, all] of Map.groupBy(figures, ({ row }) => row)) {
  const [ours, theirs] = [...Map.groupBy(all, ({ name }) => name).values()].map((each) =>
    median(each.map(({ value }) => value)),
  )
  console.log(
    `  ${row.padEnd(46)}anywire ${ours.toFixed(1)}, platform ${theirs.toFixed(1)}: ${(ours / theirs).toFixed(2)}×`,
  )
}
