// What mail costs while it waits in a pool. Each kind of content has a process of its own, and the server stays in this one.
import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { createPool } from '../src/smtp.ts'

const MAILS = 10_000
const MB = 1e6
const page = '<p>Here is the news of the week, with a <a href="https://example.com/">link</a>.</p>\n'.repeat(1177)
const contents = { 'a string': () => page, bytes: () => Buffer.from(page), 'a Blob': () => new Blob([page]) }

function liveBytes() {
  gc()
  const { heapUsed, arrayBuffers } = process.memoryUsage()
  return heapUsed + arrayBuffers
}

async function measure(html, { port, ca }) {
  const stop = new AbortController()
  const server = { host: '127.0.0.1', port, username: 'u', password: 'p', tls: { ca } }
  const pool = createPool({ ...server, rateLimit: { messages: 14 }, signal: stop.signal })
  const before = { live: liveBytes(), resident: process.memoryUsage.rss(), cpu: process.cpuUsage() }
  const started = performance.now()
  const sends = Array.from({ length: MAILS }, (_, index) =>
    pool.send({ from: 'shop@example.com', to: `reader-${index}@example.org`, subject: 'News', html }),
  )
  await sends[0]
  const time = performance.now() - started
  const { user, system } = process.cpuUsage(before.cpu)
  // Checks are made in order, so once this one has failed, every mail has been checked and is only waiting.
  await pool.send({ from: 'shop@example.com', to: 'nobody' }).catch(() => {})
  const resident = process.memoryUsage.rss() - before.resident
  const live = liveBytes() - before.live
  const { waiting } = pool.stats()
  stop.abort()
  await Promise.allSettled(sends)
  const first = `the first is accepted after ${time.toFixed(0)} ms (${((user + system) / 1000).toFixed(0)} ms of CPU)`
  return `with ${waiting} waiting, live +${(live / MB).toFixed(0)} MB, resident +${(resident / MB).toFixed(0)} MB, ${first}`
}

const [kind, given] = process.argv.slice(2)
if (kind) console.log(`  as ${kind}: ${await measure(contents[kind](), JSON.parse(given))}`)
else {
  const { startMailServer } = await import('./servers.ts')
  const server = JSON.stringify(await startMailServer({ keep: false }))
  console.log(`\nnode24: ${MAILS.toLocaleString('en')} mails wait in a pool, and share 100 kB of HTML`)
  for (const each of Object.keys(contents)) {
    const flags = ['--expose-gc', import.meta.filename, each, server]
    process.stdout.write((await promisify(execFile)(process.execPath, flags)).stdout)
  }
}
process.exit()
