import { socketPair } from '../../../src/index.ts'
import * as tls from '../../../src/tls.ts'
import { bytes } from '../data.ts'
import { describe, expect, fails, test } from '../harness.ts'
import { connectPair, pki, startPair } from './support.ts'

describe('TLS options', () => {
  const neverDialled = { connect: () => expect.fail('dialled') }
  const refused = [
    [{ rejectUnauthorized: false }, 'INVALID_ARGUMENT', /rejectUnauthorized/],
    [{ servername: 'a.test' }, 'INVALID_ARGUMENT', /Did you mean "serverName"/],
    [{ dangerouslySkipVerification: 'false' }, 'INVALID_ARGUMENT', /true or false/],
    [{ allowTruncation: 1 }, 'INVALID_ARGUMENT', /true or false/],
    [{ versions: [] }, 'INVALID_ARGUMENT', /at least one/],
    [{ versions: ['1.1'] }, 'UNSUPPORTED', /TLS 1.0 and 1.1/],
    [{ cipherSuites: ['TLS_RSA_WITH_RC4_128_SHA'] }, 'UNSUPPORTED', /RC4/],
    [{ cipherSuites: ['TLS_DHE_RSA_WITH_AES_128_GCM_SHA256'] }, 'UNSUPPORTED', /finite-field/],
    [{ cipherSuites: ['ECDHE-RSA-AES128-GCM-SHA256'] }, 'INVALID_ARGUMENT', /Known names: TLS_AES_128/],
    [{ groups: ['P-256'] }, 'INVALID_ARGUMENT', /secp256r1/],
    [{ versions: ['1.2'], cipherSuites: ['TLS_AES_128_GCM_SHA256'] }, 'INVALID_ARGUMENT', /None of/],
    [{ versions: ['1.2'], groups: ['X25519MLKEM768'] }, 'INVALID_ARGUMENT', /None of/],
    [{ alpn: 'h2' }, 'INVALID_ARGUMENT', /list/],
    [{ alpn: [''] }, 'INVALID_ARGUMENT', /1 to 255/],
    [{ pins: [] }, 'INVALID_ARGUMENT', /pins/],
    [{ sessions: true }, 'INVALID_ARGUMENT', /store/],
    [{ keyLog: 'keys.txt' }, 'INVALID_ARGUMENT', /function/],
    [{ signal: new EventTarget() }, 'INVALID_ARGUMENT', /AbortSignal/],
    [{ engine: 'native' }, 'INVALID_ARGUMENT', /engine/],
    [{ serverName: 'a b' }, 'INVALID_ARGUMENT', /serverName/],
    [{ host: undefined }, 'INVALID_ARGUMENT', /host/],
  ]
  for (const [options, code, pattern] of refused) {
    test(`${JSON.stringify(options)} is refused before anything is dialled`, async () => {
      await fails(tls.connect({ host: 'localhost', port: 1, transport: neverDialled, ...options }), code, pattern)
    })
  }

  test('an empty ca or identity never means the default', async () => {
    for (const options of [
      { ca: '' },
      { ca: [] },
      { ca: null },
      { identity: null },
      { identity: {} },
      { pins: null },
    ]) {
      const error = await tls
        .connect({ host: 'localhost', port: 1, transport: neverDialled, ...options })
        .catch((error) => error)
      expect(error.code, JSON.stringify(options)).toMatch(/INVALID/)
    }
  })

  test("a server's bad options are refused, and its socket is closed", async () => {
    const { ca } = await pki()
    for (const [options, code] of [
      [{ identity: undefined }, 'INVALID_ARGUMENT'],
      [{ ca }, 'INVALID_ARGUMENT'],
      [{ clientAuth: { required: true } }, 'INVALID_ARGUMENT'],
      [{ clientAuth: { ca, require: true } }, 'INVALID_ARGUMENT'],
      [{ ticketKeys: [new Uint8Array(16)] }, 'INVALID_ARGUMENT'],
      [{ ticketLifetime: 604_800_001 }, 'INVALID_ARGUMENT'],
      [{ sessions: new Map() }, 'INVALID_ARGUMENT'],
      [{ versions: ['1.2'] }, 'UNSUPPORTED'],
    ]) {
      const { client, server } = await startPair({}, options)
      await fails(server, code)
      await fails(client, 'CLOSED')
    }
  })

  test('the lists of suites nest, and cannot be changed', () => {
    const { recommended, legacy, all } = tls.cipherSuites
    expect([recommended.length, legacy.length]).toEqual([9, 14])
    expect(all).toEqual([...recommended, ...legacy, 'TLS_AEGIS_128L_SHA256', 'TLS_AEGIS_256_SHA512'])
    expect(() => recommended.push('x')).toThrow()
  })

  test('serverName is sent and verified in place of host', async () => {
    const { client, server } = await connectPair({ host: 'elsewhere.test', serverName: 'localhost' })
    expect([client.info.serverName, server.info.serverName]).toEqual(['localhost', 'localhost'])
  })

  test('a handshake with a silent peer times out or is aborted, and the socket is closed', async () => {
    const [near, far] = socketPair()
    await fails(tls.client(near, { host: 'localhost', timeout: 30 }), 'TIMEOUT', /TLS handshake/)
    await fails(far.write(bytes('x')), 'CLOSED')
    const controller = new AbortController()
    const [own, other] = socketPair()
    const handshake = tls.client(own, { host: 'localhost', signal: controller.signal })
    await other.read()
    controller.abort('enough')
    await expect(handshake).rejects.toBe('enough')
    await fails(other.write(bytes('x')), 'CLOSED')
  })

  test('a callback that throws fails the handshake with its name', async () => {
    const broken = () => {
      throw new Error('disk full')
    }
    for (const name of ['keyLog', 'trace'])
      await fails((await startPair({ [name]: broken })).client, 'INVALID_ARGUMENT', new RegExp(`${name}.*disk full`))
    await fails((await startPair({}, { identity: broken })).server, 'INVALID_ARGUMENT', /identity.*disk full/)
  })

  test('a key log that throws after Finished gives an alert that the peer can read', async () => {
    const keyLog = (line) => {
      if (line.startsWith('CLIENT_TRAFFIC')) throw new Error('disk full')
    }
    // As over TCP, a write that crosses the other side's close does not fail at once.
    const lingering = () => socketPair().map((socket) => Object.assign(socket, { close: () => socket.closeWrite() }))
    const { server } = await startPair({ keyLog }, {}, lingering())
    const { client } = await startPair({}, { keyLog }, lingering())
    for (const peer of [server, client]) {
      const reading = peer.then((socket) => socket.read())
      expect(await fails(reading, 'TLS_ALERT')).toMatchObject({ alert: 'internal_error' })
    }
  })

  test('trace describes each message, and holds no secret', async () => {
    const [events, secrets] = [[], []]
    await connectPair({
      alpn: ['smtp'],
      groups: ['x25519'],
      trace: (event) => events.push(event),
      keyLog: (line) => secrets.push(line.split(' ')[2]),
    })
    expect(events).toMatchObject([
      {
        type: 'message',
        direction: 'sent',
        name: 'ClientHello',
        encrypted: false,
        fields: { serverName: 'localhost', alpn: ['smtp'], versions: ['1.3', '1.2'], keyShares: ['x25519'] },
      },
      {
        direction: 'received',
        name: 'ServerHello',
        length: 122,
        fields: { version: '1.3', group: 'x25519', cipherSuite: 'TLS_AES_128_GCM_SHA256' },
      },
      { name: 'EncryptedExtensions', encrypted: true },
      { name: 'Certificate', certificates: [{ subject: 'CN=localhost' }, {}] },
      { name: 'CertificateVerify', fields: { signatureScheme: 'ecdsa_secp256r1_sha256' } },
      { name: 'Finished', direction: 'received' },
      { name: 'Finished', direction: 'sent' },
    ])
    expect(secrets.filter((secret) => !JSON.stringify(events).includes(secret))).toHaveLength(5)
  })

  test('exportKeyingMaterial checks its arguments', async () => {
    const { client } = await connectPair()
    for (const args of [
      ['', 1],
      ['label', 0],
      ['label', 8161],
      ['label', 1, 'text'],
    ])
      await fails(() => client.exportKeyingMaterial(...args), 'INVALID_ARGUMENT')
  })
})
