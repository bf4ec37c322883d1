// An exchange is cut, stalled and aborted at every byte offset.
import { concat, encodeLatin1 } from '../../../src/core/io/bytes.ts'
import { createClient, ServerConnection } from '../../../src/http.ts'
import { AnywireError, socketPair } from '../../../src/index.ts'
import { bytes, text } from '../data.ts'
import { describe, expect, peer, test } from '../harness.ts'
import { streamOf } from './network.ts'

const REASON = new Error('aborted by the test')
const CODES = { cut: 'CLOSED', reset: 'CLOSED', stall: 'TIMEOUT' }

/**
 * A socket that delivers `incoming` up to `readable` bytes and takes up to `writable`. At either point it has the
 * `fault`. `state.closed` tells whether it was given up.
 */
function faultySocket(incoming, fault, { readable = incoming.length, writable = Number.POSITIVE_INFINITY }, abort) {
  const [near, far] = socketPair()
  const state = { closed: false, written: '' }
  const strike = { cut: () => far.close(), reset: () => far.abort(), stall() {}, abort }[fault]
  let delivered = false
  const end = (how) => () => {
    state.closed = true
    return near[how]()
  }
  const socket = {
    read() {
      const first = !delivered
      delivered = true
      if (first && readable > 0) return Promise.resolve(incoming.slice(0, readable))
      if (readable < incoming.length) strike()
      return near.read()
    },
    async write(data) {
      state.written += text(data)
      if (state.written.length <= writable) return
      strike()
      await near.write(new Uint8Array(100_000))
    },
    closeWrite: () => near.closeWrite(),
    close: end('close'),
    abort: end('abort'),
  }
  return { socket, state }
}

/** Runs `attempt` for each offset below `length` at once, and checks that each fails rightly and closes its socket. */
async function sweep(length, fault, attempt) {
  const check = async (offset) => {
    const { outcome, state } = await attempt(offset)
    const expected =
      fault === 'abort' ? outcome === REASON : outcome instanceof AnywireError && outcome.code === CODES[fault]
    expect(expected, `at ${offset}: ${outcome?.code} ${outcome}`).toBe(true)
    expect(state.closed, `closed at ${offset}`).toBe(true)
  }
  await Promise.all(Array.from({ length }, (_, offset) => check(offset)))
}

async function fetchOver(incoming, fault, limits, init = {}) {
  const controller = new AbortController()
  const { socket, state } = faultySocket(incoming, fault, limits, () => controller.abort(REASON))
  const { fetch } = createClient({
    transport: { connect: async () => socket },
    maxIdleConnections: 0,
    connectTimeout: 30_000,
    timeout: fault === 'stall' ? 20 : 30_000,
  })
  const outcome = await fetch('http://a.test/', { ...init, signal: controller.signal })
    .then((response) => response.text())
    .catch((error) => error)
  return { outcome, state }
}

async function serveOver(incoming, fault, limits) {
  const { socket, state } = faultySocket(incoming, fault, limits)
  const timeout = fault === 'stall' ? 20 : 30_000
  const connection = new ServerConnection(socket, { headTimeout: timeout, bodyTimeout: timeout })
  const exchange = async () => {
    for await (const request of connection) {
      const body = await request.body.readToEnd()
      const writer = request.respondStreaming()
      await writer.write(body)
      await writer.flush()
      await writer.end()
      return text(body)
    }
  }
  return { outcome: await exchange().catch((error) => error), state }
}

const CHUNKS = 'Transfer-Encoding: chunked\r\n\r\n3;a\r\nhel\r\n2\r\nlo\r\n0\r\nA: b\r\n\r\n'

async function responses() {
  const encoded = async (coding) => {
    const body = await peer('http', 'compress', bytes('hello'), coding)
    return concat([
      bytes(`HTTP/1.1 200 OK\r\nContent-Encoding: ${coding}\r\nContent-Length: ${body.length}\r\n\r\n`),
      body,
    ])
  }
  const plain = [
    'HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nhello',
    `HTTP/1.1 200 OK\r\n${CHUNKS}`,
  ]
  return [...plain.map(encodeLatin1), await encoded('gzip'), await encoded('zstd')]
}

const REQUESTS = [
  'PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: 5\r\n\r\nhello',
  `PUT / HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\n${CHUNKS}`,
].map(encodeLatin1)

describe('an HTTP exchange ends in a typed error', () => {
  for (const fault of ['cut', 'reset', 'stall', 'abort']) {
    test(`for the client, at a ${fault} at each byte of the response`, async () => {
      for (const response of await responses()) {
        expect((await fetchOver(response, 'cut', {})).outcome).toBe('hello')
        await sweep(response.length, fault, (readable) => fetchOver(response, fault, { readable }))
      }
    })

    test(`for the client, at a ${fault} at each byte of the request`, async () => {
      const init = () => ({ method: 'POST', body: streamOf('hel', 'lo') })
      const { state } = await fetchOver(bytes(''), 'stall', {}, init())
      await sweep(state.written.length, fault, (writable) => fetchOver(bytes(''), fault, { writable }, init()))
    })
  }

  for (const fault of ['cut', 'reset', 'stall']) {
    test(`for the server, at a ${fault} at each byte of the request and the response`, async () => {
      for (const request of REQUESTS) {
        const whole = await serveOver(request, 'cut', {})
        expect(whole.outcome).toBe('hello')
        await Promise.all([
          // With no byte at all there is no request, which is a clean end.
          sweep(request.length - 1, fault, (offset) => serveOver(request, fault, { readable: offset + 1 })),
          sweep(whole.state.written.length, fault, (writable) => serveOver(request, fault, { writable })),
        ])
      }
    })
  }
})
