// A TLS exchange is cut, stalled and aborted at every byte offset of what each side receives.
import { getEventListeners } from 'node:events'
import { setImmediate } from 'node:timers/promises'
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from 'vitest'
import { AnywireError, connect, Reader, socketPair, withDeadline } from '../../src/index.ts'
import * as tls from '../../src/tls.ts'
import { issue } from '../peers/certificates.ts'
import { startTlsServer } from '../peers/openssl.ts'
import { bytes, text } from '../suite/data.ts'

// Ed25519 signatures have one length, so that every run has the same offsets.
const { cert, key } = await issue({ keyType: 'Ed25519', names: ['localhost'] })
const clientOptions = { host: 'localhost', ca: cert, groups: ['x25519'], sessions: false }
const serverOptions = { identity: { cert, key } }

beforeEach(() => void vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] }))
afterEach(() => void vi.useRealTimers())

const greet = (handshake) =>
  handshake
    .then(async (socket) => {
      await socket.write(bytes('hello'))
      await socket.closeWrite()
    })
    .catch(() => {})

/** Each gives a socket whose other end greets and half-closes, and the handshake to run on it. */
const exchanges = {
  async 'a TLS 1.3 client'() {
    return () => {
      const [near, far] = socketPair()
      return {
        socket: near,
        other: greet(tls.server(far, serverOptions)),
        start: (socket, wait) => tls.client(socket, { ...clientOptions, ...wait }),
      }
    }
  },
  async 'a TLS 1.3 server'() {
    return () => {
      const [near, far] = socketPair()
      return {
        socket: near,
        other: greet(tls.client(far, clientOptions)),
        start: (socket, wait) => tls.server(socket, { ...serverOptions, ...wait }),
      }
    }
  },
  async 'a TLS 1.2 client'() {
    const server = await startTlsServer({ identity: { cert, key }, behaviour: 'greet', maxVersion: 'TLSv1.2' })
    onTestFinished(server.close)
    return async () => ({
      socket: await connect({ host: '127.0.0.1', port: server.port }),
      start: (socket, wait) => tls.client(socket, { ...clientOptions, ...wait }),
    })
  },
}

async function attempt({ socket, other, start }, fault, offset) {
  const controller = new AbortController()
  const wait = { signal: controller.signal, timeout: 5000 }
  const reader = new Reader(socket)
  const closed = Promise.withResolvers()
  let left = offset
  let isClosed = false
  const faulty = {
    async read() {
      const chunk = left > 0 ? await reader.read(left) : undefined
      left -= chunk?.length ?? 0
      if (chunk !== undefined) return chunk
      if (fault === 'cut') return null
      // The caller sets its deadline just after it starts this read.
      await setImmediate()
      if (fault === 'abort') controller.abort('stop')
      else vi.advanceTimersByTime(wait.timeout)
      throw await closed.promise
    },
    write: (data) => socket.write(data),
    closeWrite: () => socket.closeWrite(),
    close() {
      isClosed = true
      closed.resolve(new AnywireError('CLOSED', 'Closed.'))
      return socket.close()
    },
  }
  const exchange = async () => {
    await using secure = await start(faulty, wait)
    return text(await new Reader(withDeadline(secure, wait)).readToEnd())
  }
  const outcome = await exchange().catch((error) => (error instanceof AnywireError ? error.code : error))
  await other
  expect(
    [isClosed, vi.getTimerCount(), getEventListeners(controller.signal, 'abort').length],
    `left behind at ${offset}`,
  ).toEqual([true, 0, 0])
  return { outcome, received: offset - left }
}

const expected = { cut: /^(TLS_TRUNCATED|CLOSED)$/, stall: /^TIMEOUT$/, abort: /^stop$/ }

for (const [name, prepare] of Object.entries(exchanges)) {
  test.each(Object.keys(expected))(`${name} meets a %s at every offset`, { timeout: 180_000 }, async (fault) => {
    const open = await prepare()
    const whole = await attempt(await open(), fault, 1_000_000)
    expect(whole.outcome).toBe('hello')
    expect(whole.received).toBeGreaterThan(250)
    for (let offset = 0; offset < whole.received; offset++) {
      expect((await attempt(await open(), fault, offset)).outcome, `at ${offset}`).toMatch(expected[fault])
    }
  })
}
