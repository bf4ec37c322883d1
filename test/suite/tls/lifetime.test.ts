// However a TLS connection ends, nothing of it stays reachable.
import { connect, Reader, socketPair } from '../../../src/index.ts'
import * as tls from '../../../src/tls.ts'
import { pattern } from '../data.ts'
import { describe, expect, fails, loopback, survivorsOf, test } from '../harness.ts'
import { pki, startServer } from './support.ts'

/** Each is given an open client whose server echoes, and the socket beneath it. */
const endings = {
  'read to the end': async (socket) => {
    await socket.closeWrite()
    await new Reader(socket).readToEnd()
    await socket.close()
  },
  closed: (socket) => socket.close(),
  aborted: (socket) => socket.abort(),
  'closed during a read': (socket) => Promise.all([fails(socket.read(), 'CLOSED'), socket.close()]),
  'closed during a write': (socket) => Promise.allSettled([socket.write(pattern(600_000)), socket.close()]),
  'cut beneath': async (socket, plain) => {
    await plain.close()
    await fails(socket.read(), 'CLOSED')
  },
  'failed by an alert': async (socket, plain) => {
    await plain.write(Uint8Array.of(23, 3, 3, 0, 20, ...pattern(20)))
    await socket.read().then(expect.fail, () => {})
  },
}

describe('a TLS socket is freed', () => {
  /** What outlives a connection in a real program. */
  const lasting = () => ({ signal: new AbortController().signal, sessions: new Map() })

  async function expectFreed(references, kept) {
    expect(await survivorsOf(Object.entries(references))).toEqual([])
    expect(kept.signal.aborted).toBe(false)
  }

  test('after each way of ending', async () => {
    const { port, ca } = await startServer()
    const kept = lasting()
    const references = {}
    const run = async (name, end, options) => {
      const plain = await connect(loopback(port))
      const socket = await tls.client(plain, { host: 'localhost', ca, ...kept, ...options })
      await Promise.all([socket.write(pattern(20_000)), new Reader(socket).discard(20_000)])
      await end(socket, plain)
      references[name] = new WeakRef(socket)
      references[`${name}: the socket beneath`] = new WeakRef(plain)
    }
    for (const [name, end] of Object.entries(endings)) {
      await run(`TLS 1.3, ${name}`, end, {})
      await run(`TLS 1.2, ${name}`, end, { versions: ['1.2'] })
    }
    await expectFreed(references, kept)
  })

  test('after each way in which a handshake ends, and when both ends are dropped unclosed', async () => {
    const { ca, server: identity } = await pki()
    const kept = lasting()
    const client = (socket, options?) => tls.client(socket, { host: 'localhost', ca, ...kept, ...options })
    const server = (socket, options?) => tls.server(socket, { identity, signal: kept.signal, ...options })
    const handshakes = {
      dropped: (near, far) => Promise.all([client(near), server(far)]),
      refused: (near, far) =>
        Promise.all([fails(client(near, { ca: undefined }), 'CERT_UNTRUSTED'), fails(server(far), 'TLS_ALERT')]),
      'timed out': (near) => fails(client(near, { timeout: 20 }), 'TIMEOUT'),
      'timed out as a server': (_, far) => fails(server(far, { timeout: 5 }), 'TIMEOUT'),
      async cancelled(near, far) {
        const controller = new AbortController()
        const connecting = client(near, { signal: controller.signal })
        await far.read()
        controller.abort()
        await connecting.then(expect.fail, (error) => expect(error.name).toBe('AbortError'))
      },
    }
    const references = {}
    const run = async (name, handshake) => {
      const [near, far] = socketPair()
      await handshake(near, far)
      Object.assign(references, { [`${name}: client`]: new WeakRef(near), [`${name}: server`]: new WeakRef(far) })
    }
    for (const [name, handshake] of Object.entries(handshakes)) await run(name, handshake)
    await expectFreed(references, kept)
  })
})
