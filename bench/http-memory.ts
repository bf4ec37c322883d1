// What downloads that nobody reads cost in memory, and a flood of requests in CPU time: node bench/http-memory.ts
// The server is nginx. It exits with 1 if a figure is past its bound.
import { join } from 'node:path'
import { pki } from '../test/peers/certificates.ts'
import { startNginx } from '../test/peers/http2-debian.ts'
import { scratchFolder } from '../test/peers/loopback.ts'
import { hosts } from '../test/soak/hosts.ts'
import { report } from './servers.ts'

const MOST_HELD = { node: 50, workerd: 16 }
/** Ten times the requests may cost this many times the CPU time. */
const MOST_COST = 12

const { ca } = await pki()
const folder = await scratchFolder({
  large: Buffer.alloc(50e6),
  medium: Buffer.alloc(300_000),
  small: Buffer.alloc(1000),
})
const nginx = await startNginx(`location /files/ { alias ${folder.path}/; }`)
const fileAt = (name) => `https://127.0.0.1:${nginx.port}/files/${name}`
try {
  for (const part of [stalledDownloads, unreadResponses, flood]) await part()
} finally {
  await nginx.close().then(folder.close)
}

/** Each figure is from a new process or isolate. */
async function inNew(runtime, measure) {
  const host = await hosts[runtime](join(import.meta.dirname, 'http-memory-client.ts'))
  return measure(host).finally(host.close)
}

async function stalledDownloads() {
  for (const [runtime, most] of Object.entries(MOST_HELD)) {
    const held = (options) =>
      inNew(runtime, async ({ call, liveMemory }) => {
        await call('warmUp', { ca, url: fileAt('medium') })
        const before = await liveMemory()
        await call('stall', { ca, url: fileAt('large'), ...options })
        return ((await liveMemory()) - before) / 1e6
      })
    const figures = {
      'anywire, together': await held({ together: true }),
      'anywire, one after another': await held({ together: false }),
      'anywire, a connection each': await held({ together: true, maxIdleConnections: 0 }),
    }
    report(runtime, 'memory held by ten HTTP/2 downloads whose readers stall after 2 MB', 'MB', figures)
    if (Math.max(...Object.values(figures)) >= most) process.exitCode = 1
  }
}

async function unreadResponses() {
  const time = await inNew('node', ({ call }) => call('fetchThenRead', { ca, url: fileAt('medium'), count: 150 }))
  report('node', '150 responses of 300 kB, all fetched before any is read', 'ms', { anywire: time })
}

async function flood() {
  const cost = (count) =>
    inNew('node', async ({ call }) => {
      await call('flood', { ca, url: fileAt('small'), count: 4000 })
      return call('flood', { ca, url: fileAt('small'), count })
    })
  const median = async (count) =>
    [await cost(count), await cost(count), await cost(count)].toSorted((a, b) => a.cpu - b.cpu)[1]
  const [few, many] = [await median(4000), await median(40_000)]
  report('node', 'CPU time of requests made at once over HTTP/2', 'ms', {
    'anywire, 4,000': few.cpu,
    'anywire, 40,000': many.cpu,
  })
  console.log(`  That is ${(many.cpu / few.cpu).toFixed(1)} times as much. The 40,000 took ${many.attempts} attempts.`)
  if (many.cpu > MOST_COST * few.cpu) process.exitCode = 1
}
