// The HTTPS server under load, and 1 GB each way: node bench/http-load.ts [--seconds 30] [--connections 1000]
// It needs wrk, and exits with 1 if a request fails, a byte is wrong or memory grows with the size of a body.
import { execFile, fork } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { parseArgs, promisify } from 'node:util'
import { crc32 } from 'node:zlib'
import { createClient, serve } from '../src/http.ts'

const MB = 1_000_000
/** Ten times the body may cost this much more memory: room for the collector's moods, and far below the 900 MB. */
const FLAT = 100 * MB
const piece = randomBytes(250_000)
const serverFigures = { errors: [], ports: new Set() }

const { values } = parseArgs({
  options: {
    seconds: { type: 'string', default: '30' },
    connections: { type: 'string', default: '1000' },
  },
})

if (process.send) process.on('message', beServer).on('disconnect', () => process.exit())
else await measure()

async function measure() {
  const { pki } = await import('../test/peers/certificates.ts')
  const { ca, server: identity } = await pki()
  for (const part of [load, streams]) {
    const child = fork(import.meta.filename)
    const ask = async (message) => {
      child.send(message)
      return (await once(child, 'message'))[0]
    }
    try {
      await part({ url: await ask({ identity }), ca, report: () => ask({}) })
    } finally {
      child.disconnect()
    }
  }
}

async function load({ url, report }) {
  const { connections, seconds } = values
  // All the handshakes start at once and share one thread, so the last of them outlasts wrk's default of 2 s.
  const flags = ['-t1', `-c${connections}`, `-d${seconds}s`, '--timeout', '20s', '--latency', url]
  const { stdout } = await promisify(execFile)('wrk', flags)
  const figure = (pattern) => pattern.exec(stdout)?.[1]
  const { peak, errors, clients } = await report()
  const failures = [figure(/Socket errors: (.*)/), figure(/Non-2xx or 3xx responses: (.*)/), ...errors].filter(Boolean)
  if (clients !== Number(connections)) failures.push(`${clients} connections were served`)
  console.log(`wrk, ${connections} TLS connections for ${seconds} s, 1 kB responses`)
  console.log(
    `  ${figure(/Requests\/sec:\s+(\d+)/)} requests/s, median ${figure(/50%\s+(\S+)/)}, 99% ${figure(/99%\s+(\S+)/)}`,
  )
  console.log(`  server's peak memory ${megabytes(peak)}, errors: ${failures.join('; ') || 'none'}`)
  if (failures.length > 0) process.exitCode = 1
}

async function streams({ url, ca, report }) {
  await using client = createClient({ tls: { ca } })
  const directions = {
    async download(size) {
      const response = await client.fetch(`${url}download?${size}`)
      return [await checksum(response.body), await (await client.fetch(`${url}checksum?${size}`)).text()]
    },
    async upload(size) {
      const response = await client.fetch(`${url}upload`, { method: 'PUT', body: ReadableStream.from(pieces(size)) })
      return [await response.text(), await checksum(pieces(size))]
    },
  }
  for (const [name, transfer] of Object.entries(directions)) {
    const peaks = []
    for (const size of [100 * MB, 1000 * MB]) {
      const started = performance.now()
      const [received, sent] = await transfer(size)
      const rate = Math.round(size / 1000 / (performance.now() - started))
      const [ours, theirs] = [peakMemory(), (await report()).peak]
      peaks.push([ours, theirs])
      const verdict = received === sent ? 'verified' : 'CORRUPT'
      console.log(
        `${name} ${megabytes(size)}: ${rate} MB/s, ${verdict}, peak memory: client ${megabytes(ours)}, server ${megabytes(theirs)}`,
      )
      if (received !== sent) process.exitCode = 1
    }
    if (peaks[1].some((peak, side) => peak - peaks[0][side] > FLAT)) {
      console.log('  memory is not flat')
      process.exitCode = 1
    }
  }
}

/** The child process: the first message starts the server, and each later one asks for its figures. */
async function beServer({ identity }) {
  const { errors, ports } = serverFigures
  if (!identity) return process.send({ peak: peakMemory(), errors, clients: ports.size })
  const small = 'x'.repeat(1000)
  const handler = async (request, { remoteAddress }) => {
    if (request.url.endsWith('/')) {
      ports.add(remoteAddress.port)
      return new Response(small)
    }
    const { pathname, search } = new URL(request.url)
    const size = Number(search.slice(1))
    if (pathname === '/download') return new Response(ReadableStream.from(pieces(size)))
    return new Response(await checksum(request.body ?? pieces(size)))
  }
  const onError = (error) => errors.push(String(error))
  // wrk ends by dropping its connections, which is no fault of the server's.
  const onConnectionError = (error) => ['CLOSED', 'TLS_TRUNCATED'].includes(error.code) || onError(error)
  process.send((await serve({ port: 0, tls: { identity }, onError, onConnectionError }, handler)).url)
}

function* pieces(size) {
  for (let sent = 0; sent < size; sent += piece.length) yield piece
}

async function checksum(chunks) {
  let [length, crc] = [0, 0]
  for await (const chunk of chunks) [length, crc] = [length + chunk.length, crc32(chunk, crc)]
  return `${length} ${crc}`
}

function peakMemory() {
  return process.resourceUsage().maxRSS * 1024
}

function megabytes(bytes) {
  return `${Math.round(bytes / MB)} MB`
}
