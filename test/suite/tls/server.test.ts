import { connect, Reader } from '../../../src/index.ts'
import * as tls from '../../../src/tls.ts'
import { bytes, pattern, text } from '../data.ts'
import { closing, describe, expect, fails, loopback, peer, test } from '../harness.ts'
import { connectPair, expectEcho, pki, startPair } from './support.ts'

async function startClient(options = {}) {
  return peer('openssl', 'startTlsClient', { ca: (await pki()).ca, ...options })
}

async function serve(client, options = {}) {
  const { server: identity } = await pki()
  return closing(await tls.server(await connect(loopback(client.port)), { identity, ...options }))
}

describe('the TLS server, against OpenSSL', () => {
  for (const suite of tls.cipherSuites.recommended.filter((name) => !name.includes('_WITH_'))) {
    test(`echoes with ${suite}`, async () => {
      const client = await startClient({ ciphers: suite })
      await expectEcho(await serve(client), 100_000)
      expect(await client.connections()).toMatchObject([{ version: 'TLSv1.3', cipherSuite: suite, authorized: true }])
    })
  }

  for (const group of ['X25519MLKEM768', 'x25519', 'secp256r1', 'secp384r1', 'secp521r1']) {
    test(`agrees on ${group}, retrying where the client sent no share of it`, async () => {
      const sent = []
      const socket = await serve(await startClient({ ecdhCurve: 'X25519:X25519MLKEM768:P-256:P-384:P-521' }), {
        groups: [group],
        trace: ({ name }) => sent.push(name),
      })
      expect(socket.info.group).toBe(group)
      expect(sent.includes('HelloRetryRequest')).toBe(group !== 'x25519')
      await expectEcho(socket)
    })
  }

  for (const keyType of ['P-256', 'P-384', 'P-521', 'Ed25519', 'RSA-2048']) {
    test(`proves a ${keyType} server and verifies a ${keyType} client`, async () => {
      const { ca, server, client } = await peer('certificates', 'pki', keyType)
      const socket = await serve(await startClient({ ca, ...client }), { identity: server, clientAuth: { ca } })
      expect(socket.info.peerCertificates[0].subject).toBe('CN=test client')
      await expectEcho(socket)
    })
  }

  test('requires a client certificate unless told otherwise', async () => {
    const { ca } = await pki()
    const client = await startClient()
    await fails(serve(client, { clientAuth: { ca } }), 'TLS_PROTOCOL', /no certificate/)
    expect((await client.connections(2))[1].error).toMatch(/CERTIFICATE_REQUIRED/)
    const anonymous = await serve(client, { clientAuth: { ca, required: false } })
    expect(anonymous.info.peerCertificates).toEqual([])
  })

  test('refuses a bad client certificate even where none is required', async () => {
    const { ca, root } = await pki()
    const issue = (options) => peer('certificates', 'issue', options)
    for (const [code, certificate] of [
      ['CERT_UNTRUSTED', await issue({})],
      ['CERT_EXPIRED', await issue({ issuer: root, notBefore: new Date(0), notAfter: new Date(1000) })],
      ['CERT_INVALID', await issue({ issuer: root, extendedKeyUsage: ['serverAuth'] })],
      ['CERT_INVALID', await issue({ issuer: root, keyUsage: ['keyAgreement'] })],
    ]) {
      await fails(serve(await startClient(certificate), { clientAuth: { ca, required: false } }), code)
    }
  })

  test('chooses its identity by the name asked for, from a list or a function', async () => {
    const { root, server } = await pki()
    const { cert, key } = await peer('certificates', 'issue', {
      issuer: root,
      subject: 'CN=second',
      names: ['*.second.test'],
    })
    const client = await startClient({ servername: 'WWW.second.test' })
    expect((await serve(client, { identity: [server, { cert, key }] })).info.serverName).toBe('www.second.test')
    await serve(client, {
      identity: async (name) => (name === 'www.second.test' ? { cert, key } : server),
      sessions: false,
    })
    expect(await client.connections(2)).toMatchObject([{ peer: 'second' }, { peer: 'second' }])
    await fails(serve(client, { identity: () => undefined }), 'TLS_PROTOCOL', /no identity for www.second.test/)
    expect((await client.connections(3))[2].error).toMatch(/UNRECOGNIZED_NAME/)
  })

  test('chooses the protocol by its own order, and refuses when none is shared', async () => {
    const client = await startClient({ ALPNProtocols: ['h2', 'http/1.1'] })
    expect((await serve(client, { alpn: ['http/1.1', 'h2'] })).info.alpn).toBe('http/1.1')
    expect((await serve(client)).info.alpn).toBe(undefined)
    expect(await fails(serve(client, { alpn: ['smtp'] }), 'TLS_PROTOCOL')).toMatchObject({
      alert: 'no_application_protocol',
    })
  })

  for (const groups of [['x25519'], ['secp256r1']]) {
    test(`resumes with ${groups} and remembers the client's certificate`, async () => {
      const { ca, client: identity } = await pki()
      const client = await startClient({ ...identity, ecdhCurve: 'X25519:P-256' })
      for (const resumed of [false, true, true]) {
        const socket = await serve(client, { groups, clientAuth: { ca } })
        await expectEcho(socket)
        expect(socket.info).toMatchObject({ resumed, peerCertificates: [{ subject: 'CN=test client' }, {}] })
      }
      expect((await client.connections(3)).map(({ resumed }) => resumed)).toEqual([false, true, true])
    })
  }

  test('exports the same keying material, and logs the same secrets', async () => {
    const client = await startClient()
    const lines = []
    const socket = await serve(client, { keyLog: (line) => lines.push(line) })
    expect(socket.exportKeyingMaterial('EXPERIMENTAL test', 40)).toEqual((await client.connections())[0].exported)
    expect(lines.sort()).toEqual((await client.keyLog()).sort())
  })

  test('updates keys', async () => {
    const socket = await serve(await startClient())
    await Promise.all([socket.updateKeys(), socket.updateKeys(), expectEcho(socket)])
    await expectEcho(socket)
  })

  test('refuses a client that has only TLS 1.2', async () => {
    const client = await startClient({ maxVersion: 'TLSv1.2' })
    await fails(serve(client), 'TLS_PROTOCOL', /does not offer TLS 1.3/)
    expect((await client.connections())[0].error).toMatch(/PROTOCOL_VERSION/)
  })

  test("reports the client's refusal of its certificate", async () => {
    const { client, server } = await startPair({ ca: (await peer('certificates', 'issue', {})).cert })
    await fails(client, 'CERT_UNTRUSTED')
    expect(await fails(server, 'TLS_ALERT')).toMatchObject({ alert: 'unknown_ca' })
  })
})

describe('the TLS client and server together', () => {
  for (const cipherSuite of ['TLS_AEGIS_128L_SHA256', 'TLS_AEGIS_256_SHA512']) {
    test(`carry data with ${cipherSuite}`, async () => {
      const { client, server } = await connectPair(
        { cipherSuites: [cipherSuite] },
        { cipherSuites: tls.cipherSuites.all },
      )
      expect(server.info.cipherSuite).toBe(cipherSuite)
      new Reader(server).pump(server).catch(() => {})
      await expectEcho(client, 50_001)
    })
  }

  test('accept a key that cannot be extracted', async () => {
    const { ca, client } = await pki()
    const pkcs8 = Uint8Array.from(atob(client.key.replace(/-.*-/g, '')), (character) => character.charCodeAt(0))
    const key = await crypto.subtle.importKey('pkcs8', pkcs8, { name: 'ECDSA', namedCurve: 'P-256' }, false, ['sign'])
    const { server } = await connectPair({ identity: { cert: client.cert, key } }, { clientAuth: { ca } })
    expect(server.info.peerCertificates[0].subject).toBe('CN=test client')
  })

  test('do not vouch for data when closed in mid-write or aborted', async () => {
    const cut = await connectPair()
    const writing = fails(cut.client.write(pattern(2_000_000)), 'CLOSED')
    await cut.server.read()
    await cut.client.close()
    await writing
    await expect(new Reader(cut.server).readToEnd()).rejects.toThrow()
    const aborted = await connectPair()
    await aborted.client.write(bytes('part'))
    await aborted.client.abort()
    expect(text(await aborted.server.read())).toBe('part')
    await expect(aborted.server.read()).rejects.toThrow()
  })
})
