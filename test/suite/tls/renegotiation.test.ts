// RFC 5746, against OpenSSL.
import { toHex } from '../../../src/core/io/bytes.ts'
import { runClient } from '../../../src/core/tls/client/handshake.ts'
import { HelloWriter } from '../../../src/core/tls/client/hello-writer.ts'
import { open } from '../../../src/core/tls/open.ts'
import { clientSettings } from '../../../src/core/tls/settings.ts'
import { uint, vector, WireReader } from '../../../src/core/tls/wire.ts'
import { createClient } from '../../../src/http.ts'
import { AnywireError, connect, Reader } from '../../../src/index.ts'
import * as tls from '../../../src/tls.ts'
import { bytes, fromHex, pattern, text } from '../data.ts'
import { closing, describe, expect, fails, here, loopback, peer, test } from '../harness.ts'
import { issue, makeOcspResponse, parse } from '../x509/fixtures.ts'
import { atSecond, filtered, startRenegotiating } from './renegotiating.ts'
import { connectTo, expectEcho, flipLast, message, pki, rewriting, statusOf } from './support.ts'

const ALLOW_UNSAFE_LEGACY_RENEGOTIATION = 0x40000
const WHOLE = 'before after test client'
const FLIGHT = [
  'ServerHello',
  'Certificate',
  'ServerKeyExchange',
  'CertificateRequest',
  'ServerHelloDone',
  'ChangeCipherSpec',
  'Finished',
]

async function talk(server, options) {
  const socket = await connectTo(server, { identity: (await pki()).client, renegotiation: true, ...options })
  await socket.write(bytes('go'))
  return socket
}

const lineOf = (socket) => new Reader(socket).readLine()

/** A ServerHello's record with one extension's data changed, or left out where `change` gives nothing. `added` go last. */
function withExtension([type, content], target, change, ...added) {
  const reader = new WireReader(content.subarray(4), 'ServerHello')
  const start = [reader.bytes(34), vector(1, reader.vector(1)), reader.bytes(3)]
  const extensions = reader.list(2, 0, (item) => {
    const [code, data] = [item.uint(2), item.vector(2)]
    const changed = code === target ? change(data) : data
    return changed ? [uint(2, code), vector(2, changed)] : []
  })
  return [[type, message(2, ...start, vector(2, ...extensions.flat(), ...added))]]
}

/** A server answers renegotiation_info only if it was offered, so this client calls it by a reserved number. */
async function withoutRenegotiationInfo(server, trace) {
  const settings = await clientSettings({ ca: server.ca, versions: ['1.2'], renegotiation: true, trace })
  const hide = rewriting('ClientHello', ([body]) => fromHex(toHex(body).replace('ff01000100', 'fafa000100')))
  const handshake = (conversation) => {
    hide(conversation)
    return runClient(conversation, new HelloWriter(settings, 'localhost'))
  }
  return closing(await open(await connect(loopback(server.port)), 'client', settings, handshake))
}

describe('renegotiation', () => {
  for (const [keyType, ciphers] of [
    ['P-256', 'ECDHE-ECDSA-CHACHA20-POLY1305'],
    ['P-256', 'ECDHE-ECDSA-AES128-SHA'],
    ['RSA-2048', 'AES256-GCM-SHA384'],
  ]) {
    test(`gives the certificate late with ${ciphers}, and the protocol stays`, async () => {
      const server = await startRenegotiating({ keyType, ciphers, ALPNProtocols: ['a'] })
      const socket = await talk(server, { cipherSuites: tls.cipherSuites.all, alpn: ['a'] })
      const exported = () => socket.exportKeyingMaterial('EXPERIMENTAL test', 16)
      const first = exported()
      expect([await lineOf(socket), socket.info.alpn, socket.info.renegotiations]).toEqual([WHOLE, 'a', 1])
      expect(exported()).not.toEqual(first)
    })
  }

  test('goes on without a certificate where there is no identity', async () => {
    expect(await lineOf(await talk(await startRenegotiating(), { identity: undefined }))).toBe('before after undefined')
  })

  test('loses nothing in the middle of a large transfer in both directions', async () => {
    let finished = 0
    const trace = ({ name, direction }) => name === 'Finished' && direction === 'received' && finished++
    const socket = await connectTo(await startRenegotiating({ echo: true }), { renegotiation: true, trace })
    await expectEcho(socket, 3_000_000)
    while (finished < 2) await expectEcho(socket)
  })

  test('delivers the data that comes before each of its messages, in order', async () => {
    const { socket } = await filtered(await startRenegotiating(), (each, name, round) =>
      round === 1 && FLIGHT.slice(0, -1).includes(name) ? [[23, bytes(`${name} `)], [23, bytes('')], each] : [each],
    )
    expect(await lineOf(socket)).toBe(`before ${FLIGHT.slice(0, -1).join(' ')} after test client`)
  })

  test('holds writes back, and finishes while the application waits for one and does not read', async () => {
    const marker = atSecond('HelloRequest', (each) => [each, [23, bytes('!')]])
    const { socket, written } = await filtered(await startRenegotiating(), marker)
    const reader = new Reader(socket)
    expect(text(await reader.readExactly(8))).toBe('before !')
    await socket.write(bytes('more'))
    expect(written).toEqual([22, 22, 23, 22, 22, 23])
    expect(await reader.readLine()).toBe('after test client')
  })

  test('holds closeWrite back, and the rest of a write that is under way', async () => {
    const marker = atSecond('HelloRequest', (each) => [each, [23, bytes('!')]])
    const halfClosing = await filtered(await startRenegotiating(), marker)
    await new Reader(halfClosing.socket).readExactly(8)
    await halfClosing.socket.closeWrite()
    expect(halfClosing.written).toEqual([22, 22, 23, 22, 22, 21])

    const { socket, written, gate } = await filtered(await startRenegotiating(), marker)
    const open = gate()
    const writing = socket.write(pattern(1_000_000))
    await new Reader(socket).readExactly(8)
    open()
    await writing
    expect(written.join()).toMatch(/^22,22,(23,)+22,22(,23)+$/)
  })

  test('HTTP shares no connection that may renegotiate with a request that did not allow it', async () => {
    const { port } = await peer('http', 'start', { secure: true })
    let handshakes = 0
    const trace = ({ name, direction }) => name === 'Finished' && direction === 'sent' && handshakes++
    const client = closing(createClient({ transport: here.transport, tls: { ca: (await pki()).ca, trace } }))
    for (const renegotiation of [true, false])
      await (await client.fetch(`https://127.0.0.1:${port}/`, { tls: { renegotiation } })).text()
    expect(handshakes).toBe(2)
  })

  test('stops reading while much data is unread, and can be closed then', async () => {
    const flood = atSecond('ServerHello', (each) => [...Array(40).fill([23, pattern(16_384)]), each])
    for (const closes of [false, true]) {
      const { socket, written } = await filtered(await startRenegotiating(), flood)
      const reader = new Reader(socket)
      await reader.readExactly(8)
      const writing = socket.write(bytes('more'))
      await new Promise((resolve) => setTimeout(resolve, 100))
      expect(written).toEqual([22, 22, 23, 22])
      if (closes) await Promise.all([socket.close(), fails(writing, 'CLOSED')])
      else await Promise.all([reader.readExactly(40 * 16_384), writing])
    }
  })

  test('ignores a second HelloRequest', async () => {
    const { socket } = await filtered(
      await startRenegotiating(),
      atSecond('HelloRequest', (each) => [each, each]),
    )
    expect(await lineOf(socket)).toBe(WHOLE)
  })

  test('is allowed four times', async () => {
    const server = await peer('openssl', 'startOpensslServer', ['-tls1_2', '-no_resumption_on_reneg'])
    let finished
    const trace = ({ name, direction }) => name === 'Finished' && direction === 'received' && finished?.()
    const socket = await connectTo(server, { renegotiation: true, trace })
    const refused = fails(socket.read(), 'LIMIT', /limit of 4 renegotiations/)
    for (let count = 0; count < 4; count++) {
      await Promise.all([new Promise((resolve) => (finished = resolve)), server.type('r\n')])
      await socket.write(bytes(`round ${count}\n`))
      await server.waitFor(`round ${count}`)
    }
    await server.type('r\n')
    await refused
  })

  test('can be closed while hostCheck is thinking', async () => {
    let calls = 0
    let entered
    const thinking = new Promise((resolve) => (entered = resolve))
    const socket = await talk(await startRenegotiating(), {
      hostCheck: () => (++calls === 1 ? undefined : new Promise(() => entered())),
    })
    const reading = fails(lineOf(socket), 'CLOSED')
    await thinking
    await Promise.all([socket.close(), reading])
  })

  test('runs hostCheck again before the certificate leaves', async () => {
    const sent = []
    const trace = ({ direction, name }) => direction === 'sent' && sent.push(name)
    let calls = 0
    const socket = await talk(await startRenegotiating(), { trace, hostCheck: () => ++calls === 1 })
    await fails(lineOf(socket), 'CERT_HOST_MISMATCH')
    expect(sent).not.toContain('Certificate')
  })
})

describe('renegotiation is refused', () => {
  async function expectRefusal(change, alert, reason, code = 'TLS_PROTOCOL', options = {}) {
    const { socket } = await filtered(await startRenegotiating(), change, options)
    expect(await fails(lineOf(socket), code, reason)).toMatchObject({ alert })
    await fails(socket.write(bytes('more')), code, reason)
  }

  test('without the option, which the error names', async () => {
    const socket = await talk(await startRenegotiating(), { renegotiation: undefined })
    const error = await lineOf(socket).catch((error) => error)
    expect(error.mentions).toMatchObject([{ option: 'renegotiation', kind: 'remedy' }])
  })

  test('under HTTP/2, with the option or without', async () => {
    const server = await startRenegotiating({ ALPNProtocols: ['h2'] })
    for (const renegotiation of [true, false])
      await fails(lineOf(await talk(server, { alpn: ['h2'], renegotiation })), 'TLS_PROTOCOL', /HTTP\/2 forbids/)
  })

  test('with a server that lacks RFC 5746', async () => {
    const server = await startRenegotiating({ secureOptions: ALLOW_UNSAFE_LEGACY_RENEGOTIATION })
    const sent = []
    const socket = await withoutRenegotiationInfo(
      server,
      ({ direction, name }) => direction === 'sent' && sent.push(name),
    )
    await socket.write(bytes('go'))
    await expect(lineOf(socket)).rejects.toThrow(/lacks RFC 5746/)
    expect(sent.slice(sent.indexOf('Finished') + 1)).toEqual(['no_renegotiation'])
  })

  for (const [what, change] of [
    ['missing', () => undefined],
    ['empty', () => vector(1)],
    ['wrong in its first half', (data) => data.with(1, data[1] ^ 1)],
    ['wrong in its second half', flipLast],
    ['only its first half', (data) => vector(1, data.subarray(1, 13))],
  ]) {
    test(`when renegotiation_info is ${what}`, () =>
      expectRefusal(
        atSecond('ServerHello', (each) => withExtension(each, 0xff01, change)),
        'handshake_failure',
        /disagrees/,
      ))
  }

  test('when extended master secret is dropped', () =>
    expectRefusal(
      atSecond('ServerHello', (each) => withExtension(each, 23, () => undefined)),
      'handshake_failure',
      /extended master/,
    ))

  test('when encrypt-then-MAC is dropped', () =>
    expectRefusal(
      atSecond('ServerHello', (each) => withExtension(each, 22, () => undefined)),
      'handshake_failure',
      /encrypt-then-MAC/,
      'TLS_PROTOCOL',
      { cipherSuites: ['TLS_ECDHE_ECDSA_WITH_AES_128_CBC_SHA'] },
    ))

  test('when the certificate changes, even to a good one with the same key', async () => {
    const { root, server } = await pki()
    const { der } = parse((await issue({ issuer: root, key: server.key })).cert)
    const change = atSecond('Certificate', () => [[22, message(11, vector(3, vector(3, der)))]])
    await expectRefusal(change, 'illegal_parameter', /changed its certificate/)
  })

  test('when its staple says that the certificate has since been revoked', async () => {
    const { intermediate, server } = await pki()
    const staple = message(22, statusOf(await makeOcspResponse(intermediate, server.cert, { status: 'revoked' })))
    const change = (each, name, round) => {
      if (round === 1 && name === 'ServerHello') return withExtension(each, 5, () => undefined, fromHex('0005 0000'))
      return round === 1 && name === 'Certificate' ? [each, [22, staple]] : [each]
    }
    await expectRefusal(change, 'certificate_revoked', /was revoked/, 'CERT_REVOKED')
  })

  test('when data comes between ChangeCipherSpec and Finished', () =>
    expectRefusal(
      atSecond('Finished', (each) => [[23, bytes('x')], each]),
      'unexpected_message',
      /application data where Finished/,
    ))

  for (const suite of ['AES_128_GCM_SHA256', 'AES_128_CBC_SHA']) {
    test(`when its ChangeCipherSpec is not under the keys of ${suite}`, () =>
      expectRefusal(
        atSecond('ChangeCipherSpec', (each) => [[...each, true]]),
        'bad_record_mac',
        /failed authentication/,
        'TLS_PROTOCOL',
        { cipherSuites: [`TLS_ECDHE_ECDSA_WITH_${suite}`] },
      ))
  }

  test('after closeWrite, while data goes on arriving', async () => {
    const late = (each, name) => (name === 'HelloRequest' ? [each, [23, bytes('still\n')], null] : [each])
    const { socket, written } = await filtered(await startRenegotiating(), late)
    // As over a bridge, which cannot half-close.
    socket.inner.closeWrite = async () => {}
    await socket.closeWrite()
    expect(await lineOf(socket)).toBe('before still')
    await fails(socket.read(), 'TLS_TRUNCATED', /without close_notify/)
    expect(written).toEqual([22, 22, 23, 21])
  })

  test('when empty records come without end', () =>
    expectRefusal(
      atSecond('ServerHello', () => Array(33).fill([23, bytes('')])),
      'unexpected_message',
      /no progress/,
      'LIMIT',
    ))

  test('by a server that changes its mind, which does not leave us waiting', () =>
    expectRefusal(
      atSecond('ServerHello', () => [[21, Uint8Array.of(1, 100)], null]),
      'no_renegotiation',
      /alert/,
      'TLS_ALERT',
    ))
})

describe('tampering with a renegotiation', () => {
  test('has the messages that are tampered with below', async () => {
    const names = []
    const { socket } = await filtered(await startRenegotiating(), (each, name, round) => {
      if (round === 1 && name !== 'data') names.push(name)
      return [each]
    })
    expect([await lineOf(socket), names]).toEqual([WHOLE, ['HelloRequest', ...FLIGHT]])
  })

  for (const target of FLIGHT) {
    test(target, async () => {
      const server = await startRenegotiating()
      for (const fault of ['drop', 'repeat', 'swap', 'alter']) {
        const held = []
        const { socket } = await filtered(server, (each, name, round) => {
          if (round !== 1 || name !== target) return [each, ...held.splice(0)]
          if (fault === 'swap') held.push(each)
          // The server now waits for us, so nothing more can come.
          const nothing = name === 'ServerHelloDone' ? [null] : []
          // ServerHelloDone has no body, so its type is altered.
          const altered = name === 'ServerHelloDone' ? each[1].with(0, 15) : flipLast(each[1])
          return { drop: nothing, swap: nothing, repeat: [each, each], alter: [[each[0], altered]] }[fault]
        })
        const outcome = await lineOf(socket).catch((error) => error)
        expect(outcome, fault).toBeInstanceOf(AnywireError)
        expect(outcome.code, fault).toMatch(/^(TLS_|CERT_|CLOSED|LIMIT)/)
      }
    })
  }
})
