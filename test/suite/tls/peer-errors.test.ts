// Every failure of a connection or of a certificate says whose it is, and advice names only what can help.
import { AnywireError, connect, listen, socketPair, withDeadline } from '../../../src/index.ts'
import { proxy } from '../../../src/proxy.ts'
import * as tls from '../../../src/tls.ts'
import { verifyChain } from '../../../src/x509.ts'
import { bytes } from '../data.ts'
import { closing, describe, expect, fails, here, loopback, peer, test } from '../harness.ts'
import { connectPair, connectTo, only, pki, startPair, startServer } from './support.ts'

const peerIn = ({ host, port }) => ({ host, port })

describe('host and port are on', () => {
  test('a refused connection, also through a proxy', async () => {
    const port = await peer('loopback', 'freePort')
    const { url } = await peer('proxies', 'start', 'socks5')
    for (const transport of [here.transport, proxy(url, { transport: here.transport })]) {
      const error = await connect({ ...loopback(port), transport }).catch((thrown) => thrown)
      expect(peerIn(error)).toEqual({ host: 'localhost', port })
    }
  })

  test('a timeout in connecting, in the handshake and in reading', async () => {
    const to = { host: 'mail.test', port: 465 }
    const never = { connect: () => new Promise(() => {}) }
    const silent = { connect: async () => socketPair()[0] }
    const reading = async () => withDeadline(await connect({ ...to, transport: silent }), { timeout: 1 }).read()
    for (const work of [
      () => connect({ ...to, transport: never, timeout: 1 }),
      () => tls.connect({ ...to, transport: silent, timeout: 5 }),
      () => tls.client(socketPair()[0], { ...to, timeout: 5 }),
      reading,
    ])
      expect(peerIn(await fails(work, 'TIMEOUT'))).toEqual(to)
  })

  test('a certificate that is refused, under the host that was dialled', async () => {
    const server = await startServer()
    const expected = { host: 'localhost', port: server.port }
    expect(peerIn(await fails(connectTo(server, { ca: undefined }), 'CERT_UNTRUSTED'))).toEqual(expected)
    expect(peerIn(await fails(connectTo(server, { serverName: 'other.test' }), 'CERT_HOST_MISMATCH'))).toEqual(expected)
    const { server: identity } = await pki()
    expect((await fails(verifyChain(identity.cert, { host: 'localhost' }), 'CERT_UNTRUSTED')).host).toBe('localhost')
  })

  test('a connection that is cut after the handshake', async () => {
    const server = await startServer({ behaviour: 'truncate' })
    const socket = await connectTo(server)
    await socket.read()
    expect(peerIn(await fails(socket.read(), 'TLS_TRUNCATED'))).toEqual({ host: 'localhost', port: server.port })
  })

  test("a failed handshake of a server's client", async () => {
    const client = { host: '192.0.2.7', port: 50_000 }
    const [near, far] = socketPair()
    await near.write(bytes('GET / HTTP/1.1\r\n'))
    const accepting = tls.server(Object.assign(far, { remoteAddress: client }), { identity: (await pki()).server })
    expect(peerIn(await fails(accepting, 'TLS_NOT_TLS'))).toEqual(client)
  })

  test('a plain connection that is reset, at either end', async () => {
    // Deno cannot send a reset.
    if (!here.can.listen || here.runtime === 'deno') return
    const listener = closing(await listen({ port: 0 }))
    const open = async () => [closing(await connect(loopback(listener.port))), closing(await listener.accept())]
    const [client, accepted] = await open()
    await accepted.abort()
    expect(peerIn(await fails(client.read(), 'CLOSED'))).toEqual({ host: 'localhost', port: listener.port })
    const [second, server] = await open()
    const address = server.remoteAddress
    await second.abort()
    expect(peerIn(await fails(server.read(), 'CLOSED'))).toEqual(address)
  })

  test("nothing of the caller's, such as a signal's reason that other connections share", async () => {
    const reason = new AnywireError('CLOSED', 'Shutting down.')
    for (const transport of [{ connect: () => new Promise(() => {}) }, { connect: async () => socketPair()[0] }]) {
      const controller = new AbortController()
      setTimeout(() => controller.abort(reason), 5)
      const error = await fails(
        tls.connect({ host: 'a.test', port: 1, transport, signal: controller.signal }),
        'CLOSED',
      )
      expect([error === reason, error.host]).toEqual([true, undefined])
    }
  })
})

describe('the advice', () => {
  test('for a server with only TLS 1.0 names no option of versions, unless ours were narrowed', async () => {
    const old = await startServer({ minVersion: 'TLSv1', maxVersion: 'TLSv1', ciphers: 'DEFAULT@SECLEVEL=0' })
    for (const cipherSuites of [undefined, tls.cipherSuites.all]) {
      const error = await fails(
        connectTo(old, { cipherSuites }),
        'TLS_ALERT',
        /turn TLS 1.2 on there, or put a TLS proxy/,
      )
      expect(error.mentions).toEqual([])
    }
    const narrowed = await fails(connectTo(await startServer(only('1.2')), { versions: ['1.3'] }), 'TLS_ALERT')
    expect(narrowed.message).toMatch('We offered only TLS 1.3: check `versions`')
  })

  test("for Node's option names says where each belongs", async () => {
    const dial = (options) => tls.connect({ host: 'localhost', port: 1, transport: {}, ...options })
    const accept = (options) => tls.server(socketPair()[0], options)
    for (const call of [dial, accept]) {
      const error = await fails(call({ cert: 'a', key: 'b' }), 'INVALID_ARGUMENT', 'Put them in `identity`')
      expect(error.mentions.map(({ option }) => option)).toEqual(['identity'])
      await fails(call({ pfx: 'a' }), 'INVALID_ARGUMENT', 'Put it in `identity`, as in `identity: { pfx }`')
      await fails(call({ ALPNProtocols: ['h2'] }), 'INVALID_ARGUMENT', 'Use `alpn`')
    }
    await fails(accept({ ca: 'a' }), 'INVALID_ARGUMENT', 'Use `clientAuth`')
    await fails(dial({ requestCert: true }), 'INVALID_ARGUMENT', 'Known names')
  })
})

test("a server with versions: ['1.2', '1.3'] works, and speaks only 1.3", async () => {
  const versions = ['1.2', '1.3']
  expect((await connectPair({}, { versions })).client.info.version).toBe('1.3')
  const { client, server } = await startPair({ versions: ['1.2'] }, { versions })
  expect((await fails(client, 'TLS_ALERT')).alert).toBe('protocol_version')
  await fails(server, 'TLS_PROTOCOL', /1\.3/)
})
