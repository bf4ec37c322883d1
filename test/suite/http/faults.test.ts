// An exchange is cut, stalled and aborted at every byte offset.
import { concat, encodeLatin1 } from '../../../src/core/io/bytes.ts'
import { createClient, ServerConnection, serve } from '../../../src/http.ts'
import { AnywireError, socketPair } from '../../../src/index.ts'
import { bytes, text } from '../data.ts'
import { describe, expect, peer, test } from '../harness.ts'
import { latch, streamOf } from './network.ts'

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

/** An abort waits a turn, so that the server has first used all that it was given. */
async function serveOver(incoming, fault, limits, abort?) {
  const { socket, state } = faultySocket(incoming, fault, limits, () => setTimeout(() => abort(connection, socket)))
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

/** An echo under `serve`, which is closed at the fault with no time to drain. */
async function shutDownOver(incoming, limits) {
  const struck = latch()
  const stopped = latch()
  const { socket, state } = faultySocket(incoming, 'abort', limits, () => setTimeout(struck.resolve))
  const waiting = [socket]
  const listener = {
    port: 80,
    accept: async () => waiting.shift() ?? stopped,
    close: async () => stopped.resolve(null),
  }
  const transport = { listen: async () => listener, connect() {} }
  const errors = []
  let reading
  const server = await serve({ port: 80, transport, onError: (error) => errors.push(error) }, async (request) => {
    reading = request.text()
    return new Response(await reading)
  })
  await struck
  await server.close({ timeout: 1 })
  return { read: await reading?.catch((error) => error.code), state, errors }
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

  for (const [name, abort] of [
    ['close()', (connection) => connection.close()],
    ['an abort of its socket', (_, socket) => socket.abort()],
  ]) {
    test(`for the server, at ${name} at each byte of the request and the response`, async () => {
      for (const request of REQUESTS) {
        const whole = await serveOver(request, 'cut', {})
        const head = text(request).indexOf('\r\n\r\n') + 4
        // Closing before there is a request is a clean end.
        const beforeRequest = async (_, readable) => {
          const { outcome, state } = await serveOver(request, 'abort', { readable }, abort)
          const code = name === 'close()' || readable === 0 ? undefined : 'CLOSED'
          expect([outcome?.code ?? outcome, state.closed], `at ${readable}`).toEqual([code, true])
        }
        await Promise.all([
          ...Array.from({ length: head }, beforeRequest),
          sweep(request.length - head, 'cut', (offset) =>
            serveOver(request, 'abort', { readable: head + offset }, abort),
          ),
          sweep(whole.state.written.length, 'cut', (writable) => serveOver(request, 'abort', { writable }, abort)),
        ])
      }
    })
  }

  test('for a handler, when serve() is closed with no time to drain at each byte', async () => {
    for (const request of REQUESTS) {
      const head = text(request).indexOf('\r\n\r\n') + 4
      const inRequest = async (_, readable) => {
        const { read, state, errors } = await shutDownOver(request, { readable })
        expect([read, state.closed, errors], `at ${readable}`).toEqual([
          readable < head ? undefined : 'CLOSED',
          true,
          [],
        ])
        expect(state.written).not.toContain('200 OK')
      }
      const inResponse = async (_, writable) => {
        const { state, errors } = await shutDownOver(request, { writable })
        expect([state.closed, errors], `at ${writable}`).toEqual([true, []])
      }
      const { written } = (await serveOver(request, 'cut', {})).state
      await Promise.all([
        ...Array.from({ length: request.length }, inRequest),
        // Its head is the same up to the framing, after which the two responses differ in length.
        ...Array.from(
          { length: written.indexOf('Transfer-Encoding') + 'Content-Length: 5\r\n\r\nhello'.length },
          inResponse,
        ),
      ])
    }
  })
})
