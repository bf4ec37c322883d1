import { connect, Reader } from '../../../src/index.ts'
import * as tls from '../../../src/tls.ts'
import { bytes, pattern, text } from '../data.ts'
import { closing, describe, expect, fails, here, loopback, peer, test } from '../harness.ts'
import { connectTo, expectEcho, only, opensslOptions, startServer } from './support.ts'

const NO_ENCRYPT_THEN_MAC = 0x80000
const NO_EXTENDED_MASTER_SECRET = 0x1

describe('the TLS client, against OpenSSL', () => {
  for (const suite of [...tls.cipherSuites.recommended, ...tls.cipherSuites.legacy]) {
    for (const secureOptions of suite.includes('CBC') ? [0, NO_ENCRYPT_THEN_MAC] : [0]) {
      test(`echoes with ${suite}${secureOptions ? ', without encrypt-then-MAC' : ''}`, async () => {
        const server = await startServer({
          keyType: suite.includes('RSA') ? 'RSA-2048' : 'P-256',
          secureOptions,
          ...opensslOptions(suite),
        })
        const socket = await connectTo(server, { cipherSuites: tls.cipherSuites.all })
        expect(socket.info.cipherSuite).toBe(suite)
        for (const length of [1, 15, 16, 40_000]) await expectEcho(socket, length)
      })
    }
  }

  const curves = {
    X25519MLKEM768: 'X25519MLKEM768',
    x25519: 'X25519',
    secp256r1: 'P-256',
    secp384r1: 'P-384',
    secp521r1: 'P-521',
  }
  for (const version of ['1.3', '1.2']) {
    describe(`in TLS ${version}`, () => {
      for (const [group, ecdhCurve] of Object.entries(curves).slice(version === '1.2' ? 1 : 0)) {
        test(`agrees on ${group}`, async () => {
          const server = await startServer({ keyType: 'RSA-2048', ecdhCurve, ...only(version) })
          const socket = await connectTo(server, { groups: Object.keys(curves) })
          expect(socket.info).toMatchObject({ version, group, resumed: false })
          await expectEcho(socket)
        })
      }

      for (const keyType of ['P-256', 'P-384', 'P-521', 'Ed25519', 'RSA-2048']) {
        test(`verifies a ${keyType} server and proves a ${keyType} client`, async () => {
          const server = await startServer({ keyType, requestCert: true, ...only(version) })
          const socket = await connectTo(server, { identity: server.client })
          await expectEcho(socket)
          expect(socket.info.peerCertificates[0].keyType).toBe(keyType.replace('-2048', ''))
          expect(await server.connections()).toMatchObject([{ authorized: true, peer: 'test client' }])
        })
      }

      test('says to pass an identity when the server demands one', async () => {
        const server = await startServer({ requestCert: true, ...only(version) })
        await fails(async () => (await connectTo(server)).read(), 'TLS_ALERT', /pass `identity`/)
      })

      test('goes on without a certificate where that is optional', async () => {
        await expectEcho(
          await connectTo(await startServer({ requestCert: true, rejectUnauthorized: false, ...only(version) })),
        )
      })

      test('sends the name and agrees on a protocol', async () => {
        const server = await startServer({ ALPNProtocols: ['smtp', 'http/1.1'], ...only(version) })
        const socket = await connectTo(server, { host: 'LocalHost.', alpn: ['h2', 'http/1.1'] })
        expect(socket.info.alpn).toBe('http/1.1')
        expect(await server.connections()).toMatchObject([{ serverName: 'localhost', alpn: 'http/1.1' }])
        await fails(connectTo(server, { alpn: ['h2'] }), 'TLS_ALERT', /no_application_protocol/)
      })

      test('exports the same keying material, and logs the same secrets', async () => {
        const server = await startServer(only(version))
        const lines = []
        const socket = await connectTo(server, { keyLog: (line) => lines.push(line) })
        const [{ exported, exportedWithContext }] = await server.connections()
        expect(socket.exportKeyingMaterial('EXPERIMENTAL test', 40)).toEqual(exported)
        expect(socket.exportKeyingMaterial('EXPERIMENTAL test', 40, bytes('context'))).toEqual(exportedWithContext)
        if (version === '1.2') await fails(() => socket.exportKeyingMaterial('key expansion', 40), 'INVALID_ARGUMENT')
        expect(lines.sort()).toEqual((await server.keyLog()).sort())
      })

      test('ends cleanly on close_notify', async () => {
        const socket = await connectTo(await startServer({ behaviour: 'greet', ...only(version) }))
        expect(text(await new Reader(socket).readToEnd())).toBe('hello')
        expect(await socket.read()).toBe(null)
      })

      test('reports an end without close_notify, unless that is allowed', async () => {
        const server = await startServer({ behaviour: 'truncate', ...only(version) })
        const strict = await connectTo(server)
        expect(text(await strict.read())).toBe('hello')
        const error = await fails(strict.read(), 'TLS_TRUNCATED', /allowTruncation/)
        await expect(strict.write(bytes('x'))).rejects.toBe(error)
        expect(text(await new Reader(await connectTo(server, { allowTruncation: true })).readToEnd())).toBe('hello')
      })

      test('reads on after a half-close', async () => {
        const socket = await connectTo(await startServer({ behaviour: 'count', ...only(version) }))
        await Promise.all([socket.write(pattern(600_000)), socket.write(pattern(5)), socket.closeWrite()])
        expect(text(await new Reader(socket).readToEnd())).toBe('600005')
      })

      test('takes the handshake one byte at a time', async () => {
        const server = await startServer(only(version))
        const plain = closing(await connect(loopback(server.port)))
        const reader = new Reader(plain)
        const trickle = {
          read: () => reader.read(1),
          write: (data) => plain.write(data),
          closeWrite: () => plain.closeWrite(),
          close: () => plain.close(),
        }
        await expectEcho(await tls.client(trickle, { host: 'localhost', ca: server.ca }))
      })
    })
  }

  test('offers the post-quantum group first, with no retry for a server that lacks it', async () => {
    const events = []
    const modern = await connectTo(await startServer({ ecdhCurve: 'X25519MLKEM768:X25519' }))
    expect(modern.info.group).toBe(here.can.postQuantumByDefault ? 'X25519MLKEM768' : 'x25519')
    await connectTo(await startServer({ ecdhCurve: 'X25519' }), { trace: ({ name }) => events.push(name) })
    expect(events).toEqual([
      'ClientHello',
      'ServerHello',
      'EncryptedExtensions',
      'Certificate',
      'CertificateVerify',
      'Finished',
      'Finished',
    ])
  })

  test('sends no name for an IP address, and checks the address', async () => {
    const server = await startServer()
    await connectTo(server, { host: '127.0.0.1' })
    expect((await server.connections())[0].serverName).toBe(undefined)
    await fails(connectTo(server, { host: '127.0.0.2' }), 'CERT_HOST_MISMATCH')
  })

  test('echoes 10 MB intact', async () => {
    await expectEcho(await connectTo(await startServer()), 10_000_000)
  })

  test('updates keys both ways while data is in flight', async () => {
    const updates = []
    const trace = ({ name, direction }) => name === 'KeyUpdate' && updates.push(direction)
    const socket = await connectTo(await startServer(), { trace })
    for (let round = 0; round < 3; round++) {
      await Promise.all([socket.updateKeys(), expectEcho(socket, 200_000)])
    }
    expect(updates).toEqual(['sent', 'received', 'sent', 'received', 'sent', 'received'])
  })

  test('answers a request to update keys before its next data', async () => {
    const server = await peer('openssl', 'startOpensslServer', ['-msg'])
    const socket = await connectTo(server)
    await server.waitFor('CIPHER is')
    await server.type('K\n')
    await server.waitFor('KeyUpdate')
    await server.type('fresh\n')
    expect(await new Reader(socket).readLine()).toBe('fresh')
    await socket.write(bytes('answer\n'))
    expect(await server.waitFor('answer')).toMatch(/<<< TLS 1.3, Handshake \[length 0005\], KeyUpdate/)
  })

  for (const [what, args] of [
    ['with no ChangeCipherSpec', ['-groups', 'P-384', '-no_middlebox']],
    ['with a cookie', ['-stateless']],
  ]) {
    test(`follows a HelloRetryRequest ${what}`, async () => {
      const server = await peer('openssl', 'startOpensslServer', args)
      const events = []
      const socket = await connectTo(server, { trace: (event) => events.push(event) })
      expect(events[1].name).toBe('HelloRetryRequest')
      expect(events[2].fields.extensions.includes('cookie')).toBe(args[0] === '-stateless')
      await socket.write(bytes('arrived\n'))
      expect(await server.waitFor('arrived')).toContain('arrived')
    })
  }

  test('joins handshake messages that are split across records', async () => {
    const socket = await connectTo(
      await peer('openssl', 'startOpensslServer', ['-rev', '-max_send_frag', '512', '-record_padding', '64']),
    )
    await socket.write(bytes('abc\n'))
    expect(await new Reader(socket).readLine()).toBe('cba')
  })

  for (const [sigalgs, keyType, signatureScheme] of [
    ['ECDSA+SHA256', 'P-384', 'ecdsa_secp256r1_sha256'],
    ['RSA+SHA384', 'RSA-2048', 'rsa_pkcs1_sha384'],
    ['rsa_pss_rsae_sha512', 'RSA-2048', 'rsa_pss_rsae_sha512'],
  ]) {
    test(`verifies ${sigalgs} from a ${keyType} key in TLS 1.2`, async () => {
      const socket = await connectTo(await startServer({ keyType, sigalgs, ...only('1.2') }))
      expect(socket.info.signatureScheme).toBe(signatureScheme)
    })
  }

  test('works without extended master secret, but then exports nothing', async () => {
    const socket = await connectTo(await startServer({ secureOptions: NO_EXTENDED_MASTER_SECRET, ...only('1.2') }))
    await expectEcho(socket)
    await fails(() => socket.exportKeyingMaterial('EXPERIMENTAL test', 40), 'UNSUPPORTED', /extended master secret/)
    await fails(socket.updateKeys(), 'UNSUPPORTED')
    await expectEcho(socket)
  })

  test('declines to renegotiate, and says so when the server then gives up', async () => {
    const alerts = []
    const trace = ({ type, direction, name }) => type === 'alert' && direction === 'sent' && alerts.push(name)
    const socket = await connectTo(await startServer({ behaviour: 'renegotiate', ...only('1.2') }), { trace })
    await expect(socket.read()).rejects.toThrow(/asked to renegotiate/)
    expect(alerts).toEqual(['no_renegotiation'])
  })

  test('carries on after a warning of unrecognized_name, and still checks the name', async () => {
    const server = await peer('openssl', 'startOpensslServer', [
      '-rev',
      '-tls1_2',
      '-servername',
      'other.test',
      '-cert2',
      'cert.pem',
      '-key2',
      'key.pem',
    ])
    const events = []
    await (await connectTo(server, { trace: ({ name }) => events.push(name) })).close()
    expect(events).toContain('unrecognized_name')
    await fails(connectTo(server, { host: 'wrong.test' }), 'CERT_HOST_MISMATCH')
  })

  test('suggests the legacy suites to a server that has only CBC', async () => {
    const server = await startServer(opensslOptions('TLS_ECDHE_ECDSA_WITH_AES_128_CBC_SHA'))
    await fails(connectTo(server), 'TLS_ALERT', /cipherSuites\.legacy/)
  })

  test('runs inside itself', async () => {
    const inner = await startServer()
    const outer = await peer('openssl', 'startTlsServer', { behaviour: 'forward', forwardTo: inner.port })
    await expectEcho(await tls.client(await connectTo(outer), { host: 'localhost', ca: inner.ca }), 100_000)
  })
})
