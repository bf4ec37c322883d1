// The client's side of http-memory.ts.
import { createClient, createFetch } from '../src/http.ts'

const many = (count, make) => Array.from({ length: count }, make)
/** Keeps the stalled readers from being collected. */
const readers = []

async function lengthOf(response) {
  if (response.httpVersion !== '2' || !response.ok) throw new Error(`HTTP/${response.httpVersion} ${response.status}`)
  return (await response.arrayBuffer()).byteLength
}

function check(lengths, expected) {
  if (lengths.some((length) => length !== expected)) throw new Error('A response had the wrong length')
}

/** Loads the code, so that it is not counted as held. */
export async function warmUp({ ca, url }) {
  await lengthOf(await createFetch({ tls: { ca }, maxIdleConnections: 0 })(url))
}

export async function stall({ ca, url, together, maxIdleConnections }) {
  const { fetch } = createClient({ tls: { ca }, http2: 'only', maxIdleConnections })
  async function readSome() {
    const reader = (await fetch(url)).body.getReader()
    readers.push(reader)
    for (let length = 0; length < 2e6; ) length += (await reader.read()).value.length
  }
  if (together) await Promise.all(many(10, readSome))
  else for (let count = 0; count < 10; count++) await readSome()
  // The server now fills whatever windows it has been given.
  await new Promise((resolve) => setTimeout(resolve, 3000))
}

export async function fetchThenRead({ ca, url, count }) {
  const fetch = createFetch({ tls: { ca } })
  const started = performance.now()
  const responses = await Promise.all(many(count, () => fetch(url)))
  check(await Promise.all(responses.map(lengthOf)), 300_000)
  return performance.now() - started
}

export async function flood({ ca, url, count }) {
  let attempts = 0
  const client = createClient({ tls: { ca }, http2: 'only', trace: ({ type }) => type === 'connection' && attempts++ })
  const before = process.cpuUsage()
  check(await Promise.all(many(count, () => client.fetch(url).then(lengthOf))), 1000)
  const { user, system } = process.cpuUsage(before)
  await client.close()
  return { cpu: (user + system) / 1000, attempts }
}
