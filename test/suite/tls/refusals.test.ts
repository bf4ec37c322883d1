// What RFC 9846 and RFC 5246 say that a receiver must refuse, each with its alert.
import { concat, EMPTY } from '../../../src/core/io/bytes.ts'
import { ALERTS } from '../../../src/core/tls/alerts.ts'
import { ClientHello, parseMessage, RETRY_RANDOM } from '../../../src/core/tls/messages.ts'
import { uint, vector } from '../../../src/core/tls/wire.ts'
import { Reader, socketPair } from '../../../src/index.ts'
import * as tls from '../../../src/tls.ts'
import { bytes, fromHex, pattern, text } from '../data.ts'
import { describe, expect, fails, test } from '../harness.ts'
import { against, established, message, pki, record, rewriting } from './support.ts'

const block = (extensions) =>
  vector(2, ...extensions.flatMap(([code, data]) => [uint(2, code), vector(2, fromHex(data))]))
const BASE_POINT = `0020 09${'00'.repeat(31)}`
const [TLS13, SHARE] = [
  [43, '0304'],
  [51, `001d ${BASE_POINT}`],
]

async function readRecord(reader) {
  const header = await reader.readExactly(5)
  return { type: header[0], body: await reader.readExactly(header[3] * 256 + header[4]) }
}

async function expectAlert(victim, reader, alert, pattern?, code = 'TLS_PROTOCOL') {
  expect(await fails(victim, code, pattern)).toMatchObject({ alert })
  const rest = await reader.readToEnd()
  expect([...rest.subarray(-7)], 'the last record').toEqual([21, 3, 3, 0, 2, 2, ALERTS[alert]])
}

/** Answers each of the client's hellos with the next of `hellos`: a ServerHello's fields, or raw bytes. */
async function scriptedServer(hellos, options = {}) {
  const [near, far] = socketPair()
  const victim = tls.client(near, { host: 'localhost', sessions: false, groups: ['x25519', 'secp256r1'], ...options })
  victim.catch(() => {})
  const reader = new Reader(far)
  for (const hello of hellos) {
    const offered = parseMessage(ClientHello, (await readRecord(reader)).body)
    const {
      version = 0x0303,
      random = pattern(32),
      suite = 0x1301,
      compression = 0,
      extensions = [TLS13, SHARE],
    } = hello
    const { sessionId = suite >> 8 === 0x13 ? offered.sessionId : EMPTY, after = EMPTY } = hello
    const body = message(
      2,
      uint(2, version),
      random,
      vector(1, sessionId ?? offered.sessionId),
      uint(2, suite),
      uint(1, compression),
      block(extensions),
    )
    await far.write(hello instanceof Uint8Array ? hello : record(22, body, after))
  }
  return { victim, reader, far }
}

describe('the TLS client refuses', () => {
  const tls12 = (fields) => ({ suite: 0xc02b, extensions: [], ...fields })
  const retry = (...extensions) => ({ random: RETRY_RANDOM, extensions: [TLS13, ...extensions] })
  const P256 = [51, '0017']
  const cases = [
    ...[
      ['SSL 3.0', 0x0300],
      ['TLS 1.0', 0x0301],
      ['TLS 1.1', 0x0302],
    ].map(([name, version]) => [
      name,
      [tls12({ version })],
      'protocol_version',
      new RegExp(`${name}, which is refused`),
    ]),
    ...[
      ['RC4', 0x0005],
      ['3DES', 0x000a],
      ['NULL', 0x0002],
      ['finite-field DH', 0x009e],
      ['CBC', 0xc013],
    ].map(([name, suite]) => [name, [tls12({ suite })], 'illegal_parameter', new RegExp(name)]),
    ['TLS 1.2 when only 1.3 is allowed', [tls12({})], 'protocol_version', /rules out/, { versions: ['1.3'] }],
    ['TLS 1.3 when only 1.2 is allowed', [{}], 'illegal_parameter', /version/, { versions: ['1.2'] }],
    ['TLS 1.2 named in supported_versions', [tls12({ extensions: [[43, '0303']] })], 'illegal_parameter', /version/],
    ['TLS 1.3 with another legacy_version', [{ version: 0x0304 }], 'protocol_version'],
    ...[0, 1].map((last) => [
      `the downgrade sentinel ${last}`,
      [tls12({ random: concat([pattern(24), bytes('DOWNGRD'), Uint8Array.of(last)]) })],
      'illegal_parameter',
      /downgrade/,
    ]),
    ['a 1.2 suite in TLS 1.3', [{ suite: 0xc02b, sessionId: null }], 'illegal_parameter', /cipher suite/],
    ['a 1.3 suite in TLS 1.2', [{ extensions: [], sessionId: EMPTY }], 'illegal_parameter', /cipher suite/],
    ['compression', [{ compression: 1 }], 'illegal_parameter', /compression/],
    ['a session ID that is not ours', [{ sessionId: pattern(32) }], 'illegal_parameter', /session ID/],
    ['a 1.2 session that does not exist', [tls12({ sessionId: null })], 'illegal_parameter', /resumed/],
    ['an extension that was not offered', [{ extensions: [TLS13, SHARE, [999, '']] }], 'unsupported_extension'],
    ['an extension that was not offered, in 1.2', [tls12({ extensions: [[35, '']] })], 'unsupported_extension'],
    [
      'an extension in the wrong message',
      [{ extensions: [TLS13, SHARE, [0, '']] }],
      'illegal_parameter',
      /does not belong/,
    ],
    ['a 1.3 extension in 1.2', [tls12({ extensions: [SHARE] })], 'illegal_parameter', /does not belong/],
    ['an extension twice', [{ extensions: [TLS13, SHARE, SHARE] }], 'illegal_parameter', /twice/],
    ['an extension with bytes left over', [{ extensions: [[43, '030400'], SHARE] }], 'decode_error'],
    ['a session that was not offered', [{ extensions: [TLS13, SHARE, [41, '0000']] }], 'unsupported_extension'],
    ['no key share', [{ extensions: [TLS13] }], 'missing_extension'],
    [
      'a share of a group that we sent none for',
      [{ extensions: [TLS13, [51, `0017 ${BASE_POINT}`]] }],
      'illegal_parameter',
      /no share/,
    ],
    [
      'an x25519 share of low order',
      [{ extensions: [TLS13, [51, `001d 0020 ${'00'.repeat(32)}`]] }],
      'illegal_parameter',
      /share is invalid/,
    ],
    [
      'a point off the curve',
      [{ extensions: [TLS13, [51, `0017 0041 04${'01'.repeat(64)}`]] }],
      'illegal_parameter',
      /share is invalid/,
      { groups: ['secp256r1'] },
    ],
    [
      'a compressed point',
      [{ extensions: [TLS13, [51, `0017 0021 02${'00'.repeat(31)}05`]] }],
      'illegal_parameter',
      /share is invalid/,
      { groups: ['secp256r1'] },
    ],
    [
      'a short post-quantum share',
      [{ extensions: [TLS13, [51, `11ec ${BASE_POINT}`]] }],
      'illegal_parameter',
      /share is invalid/,
      { groups: ['X25519MLKEM768'] },
    ],
    ['a retry that changes nothing', [retry()], 'illegal_parameter', /no change/],
    ['a retry without a version', [{ random: RETRY_RANDOM, extensions: [P256] }], 'missing_extension'],
    ['a retry for a share that was sent', [retry([51, '001d'])], 'illegal_parameter'],
    ['a retry for a group that was not offered', [retry([51, '0018'])], 'illegal_parameter'],
    ['a retry with an extension that was not offered', [retry(P256, [999, ''])], 'unsupported_extension'],
    ['a second retry', [retry(P256), retry([44, '000101'])], 'unexpected_message', /second/],
    ['another suite after a retry', [retry([44, '000101']), { suite: 0x1302 }], 'illegal_parameter', /changed/],
    ['TLS 1.2 after a retry', [retry(P256), tls12({})], 'illegal_parameter', /changed/],
    ['the first group after a retry', [retry(P256), {}], 'illegal_parameter', /no share/],
    [
      'a cookie in ServerHello',
      [retry([44, '000101']), { extensions: [TLS13, SHARE, [44, '000101']] }],
      'illegal_parameter',
      /does not belong/,
    ],
    ['renegotiation_info that is not empty', [tls12({ extensions: [[0xff01, '0100']] })], 'handshake_failure'],
    ['only compressed point formats', [tls12({ extensions: [[11, '0101']] })], 'illegal_parameter', /uncompressed/],
    [
      'encrypt-then-MAC with an AEAD',
      [tls12({ extensions: [[22, '']] })],
      'illegal_parameter',
      /encrypt-then-MAC/,
      { cipherSuites: tls.cipherSuites.all },
    ],
    [
      'a protocol that was not offered',
      [tls12({ extensions: [[16, '0002 0162']] })],
      'illegal_parameter',
      /protocol/,
      { alpn: ['a'] },
    ],
    [
      'two protocols',
      [tls12({ extensions: [[16, '0004 0161 0162']] })],
      'illegal_parameter',
      /protocol/,
      { alpn: ['a', 'b'] },
    ],
    ['an empty 1.2 Certificate', [tls12({ after: message(11, vector(3)) })], 'decode_error', /no certificate/],
    ['a hello that is cut short', [record(22, message(2, pattern(20)))], 'decode_error'],
    ['application data before the handshake', [record(23, bytes('data'))], 'unexpected_message'],
    ['an empty handshake record', [record(22)], 'unexpected_message'],
    ['an invalid ChangeCipherSpec', [record(20, Uint8Array.of(2))], 'unexpected_message'],
    [
      'a record inside a handshake message',
      [concat([record(22, Uint8Array.of(2, 0)), record(20, Uint8Array.of(1))])],
      'unexpected_message',
    ],
    ['two alerts in a record', [record(21, Uint8Array.of(1, 90, 1, 90))], 'decode_error'],
    [
      'a record of an unknown type',
      [concat([record(20, Uint8Array.of(1)), record(24, pattern(3))])],
      'unexpected_message',
    ],
    ['a plaintext record that is too long', [record(22, pattern(16_385))], 'record_overflow'],
    ['a header that announces too much', [Uint8Array.of(22, 3, 3, 0xff, 0xff)], 'record_overflow'],
  ]
  for (const [what, hellos, alert, pattern, options] of cases) {
    test(what, async () => {
      const { victim, reader } = await scriptedServer(hellos, options)
      await expectAlert(victim, reader, alert, pattern)
    })
  }

  test('handshake data that goes on past a change of keys', async () => {
    await fails(
      (await scriptedServer([{ after: message(8, vector(2)) }])).victim,
      'TLS_PROTOCOL',
      /keys that had ended/,
    )
  })

  test('a handshake message without encryption after ServerHello', async () => {
    const { victim, far } = await scriptedServer([{}])
    await far.write(record(22, message(8, vector(2))))
    await fails(victim, 'TLS_PROTOCOL', /without encryption/)
  })

  test("a 1.2 key that is not of the suite's kind, a group that was not offered, and SHA-1", async () => {
    const der = Uint8Array.from(atob((await pki()).server.cert.split('-----')[2]), (character) =>
      character.charCodeAt(0),
    )
    const certificate = message(11, vector(3, vector(3, der)))
    const exchange = (start, scheme) =>
      concat([certificate, message(12, fromHex(`${start} ${BASE_POINT.slice(2)} ${scheme} 0001 00`))])
    for (const [fields, pattern] of [
      [{ suite: 0xc02f, after: certificate }, /does not go with/],
      [{ after: exchange('03 0018', '0403') }, /group secp384r1/],
      [{ after: exchange('01 001d', '0403') }, /named curve/],
      [{ after: exchange('03 001d', '0203') }, /SHA-1 is refused/],
      [{ after: exchange('03 001d', '0804') }, /signed with rsa_pss/],
    ]) {
      const { victim, reader } = await scriptedServer([tls12(fields)], { dangerouslySkipVerification: true })
      await expectAlert(victim, reader, 'illegal_parameter', pattern)
    }
  })

  for (const [greeting, pattern] of [
    ['220 mail.test ESMTP\r\n', /220 mail.test.*starttls/],
    ['HTTP/1.1 400 Bad\r\n', /HTTP/],
    ['\x1b', /\\x1b/],
  ]) {
    test(`a server that says ${JSON.stringify(greeting)}`, async () => {
      await fails((await scriptedServer([bytes(greeting)])).victim, 'TLS_NOT_TLS', pattern)
    })
  }

  const encrypted = [
    [
      'EncryptedExtensions with one that was not offered',
      'EncryptedExtensions',
      block([[42, '']]),
      'unsupported_extension',
    ],
    ['EncryptedExtensions with a key share', 'EncryptedExtensions', block([SHARE]), 'illegal_parameter'],
    [
      'EncryptedExtensions with a server_name that is not empty',
      'EncryptedExtensions',
      block([[0, '00']]),
      'decode_error',
    ],
    [
      'a CertificateRequest with a context',
      'CertificateRequest',
      concat([vector(1, pattern(1)), block([[13, '0002 0403']])]),
      'illegal_parameter',
    ],
    [
      'a CertificateRequest with no signature_algorithms',
      'CertificateRequest',
      concat([vector(1), block([])]),
      'missing_extension',
    ],
    [
      'a CertificateRequest with a key share',
      'CertificateRequest',
      concat([vector(1), block([[13, '0002 0403'], SHARE])]),
      'illegal_parameter',
    ],
    ['an empty Certificate', 'Certificate', concat([vector(1), vector(3)]), 'decode_error'],
    ['a Certificate with a context', 'Certificate', ([, chain]) => [vector(1, pattern(1)), chain], 'illegal_parameter'],
    [
      'a Certificate with an extension',
      'Certificate',
      concat([vector(1), vector(3, vector(3, pattern(9)), block([[5, '']]))]),
      'unsupported_extension',
    ],
    [
      "a scheme for another curve than the key's",
      'CertificateVerify',
      ([, signature]) => [uint(2, 0x0503), signature],
      'illegal_parameter',
    ],
    ['a Finished that is too short', 'Finished', ([data]) => data.subarray(1), 'decode_error'],
  ]
  for (const [what, name, change, alert] of encrypted) {
    test(what, async () => {
      const corrupt = rewriting(name, typeof change === 'function' ? change : () => change)
      const { victim, rogue } = await against('server', corrupt, { server: { clientAuth: { ca: (await pki()).ca } } })
      expect(await fails(victim, 'TLS_PROTOCOL')).toMatchObject({ alert })
      expect(await fails(rogue, 'TLS_ALERT')).toMatchObject({ alert })
    })
  }

  test('a session resumed with another index, or a suite of another hash', async () => {
    const index = (fields) => fields.with(5, fields[5].with(-1, 1))
    for (const change of [index, (fields) => fields.with(3, uint(2, 0x1302))]) {
      const client = { sessions: new Map() }
      const first = await against('server', () => {}, { client })
      await (await first.rogue).write(bytes('x'))
      await (await first.victim).read()
      await fails(
        (await against('server', rewriting('ServerHello', change), { client })).victim,
        'TLS_PROTOCOL',
        /resumed a session/,
      )
    }
  })
})

describe('the TLS server refuses', () => {
  const usual = { 43: '02 0304', 10: '0004 001d 0017', 13: '0002 0403', 51: `0024 001d ${BASE_POINT}` }
  const TICKET = `0007 0001aa 00000000 0021 20${'00'.repeat(32)}`
  const hello = ({
    version = 0x0303,
    random = pattern(32),
    suites = '1301',
    compression = '00',
    set = {},
    last = [],
  }) => {
    const extensions = Object.entries({ ...usual, ...set })
      .filter(([, data]) => data !== null)
      .map(([code, data]) => [Number(code), data])
    return record(
      22,
      message(
        1,
        uint(2, version),
        random,
        vector(1),
        vector(2, fromHex(suites)),
        vector(1, fromHex(compression)),
        block([...extensions, ...last]),
      ),
    )
  }
  async function scriptedClient(...flights) {
    const [near, far] = socketPair()
    const victim = tls.server(near, { identity: (await pki()).server })
    await far.write(concat(flights.map((flight) => (flight instanceof Uint8Array ? flight : hello(flight)))))
    await far.closeWrite()
    return { victim, reader: new Reader(far) }
  }
  const noShare = { set: { 51: '0000' } }
  const cases = [
    ['no supported_versions', [{ set: { 43: null } }], 'protocol_version'],
    ['another legacy_version', [{ version: 0x0301 }], 'protocol_version'],
    ['compression', [{ compression: '0100' }], 'illegal_parameter'],
    ['no shared suite', [{ suites: 'c02b' }], 'handshake_failure'],
    ['an odd list of suites', [{ suites: '130113' }], 'decode_error'],
    ['no shared group', [{ set: { 10: '0002 0100', 51: '0000' } }], 'handshake_failure'],
    ['no shared signature scheme', [{ set: { 13: '0002 0401' } }], 'handshake_failure'],
    ...[10, 13, 51].map((code) => [
      `a hello without extension ${code}`,
      [{ set: { [code]: null } }],
      'missing_extension',
    ]),
    ['a share of a group that is not listed', [{ set: { 10: '0002 0017' } }], 'illegal_parameter'],
    ['two shares of one group', [{ set: { 51: `0048 001d ${BASE_POINT} 001d ${BASE_POINT}` } }], 'illegal_parameter'],
    ['a share of low order', [{ set: { 51: `0024 001d 0020 ${'00'.repeat(32)}` } }], 'illegal_parameter'],
    [
      'an ML-KEM key out of range',
      [{ set: { 10: '0002 11ec', 51: `04c4 11ec 04c0 ${'ff'.repeat(1184)} ${BASE_POINT.slice(4)}` } }],
      'illegal_parameter',
    ],
    ['a name with a line break', [{ set: { 0: '0006 00 0003 610a62' } }], 'illegal_parameter'],
    ['two names', [{ set: { 0: '0008 00000161 00000162' } }], 'decode_error'],
    ['an empty protocol name', [{ set: { 16: '0003 00 0161' } }], 'decode_error'],
    ['a ticket without its modes', [{ last: [[41, TICKET]] }], 'missing_extension'],
    [
      'a ticket that is not last',
      [
        {
          last: [
            [41, TICKET],
            [45, '0101'],
          ],
        },
      ],
      'illegal_parameter',
    ],
    [
      'more tickets than binders',
      [
        {
          last: [
            [45, '0101'],
            [41, TICKET.replace('0007', '000e 0001bb 00000000')],
          ],
        },
      ],
      'illegal_parameter',
    ],
    ['ChangeCipherSpec before the hello', [record(20, Uint8Array.of(1)), {}], 'unexpected_message'],
    ['a second hello without the share', [noShare, noShare], 'illegal_parameter'],
    ['a second hello with another random', [noShare, { random: pattern(32, 2) }], 'illegal_parameter'],
    ['a second hello with other suites', [noShare, { suites: '1301 1302' }], 'illegal_parameter'],
    ['a second hello with a new name', [noShare, { set: { 0: '0004 00000161' } }], 'illegal_parameter'],
    ['a second hello with early data', [noShare, { set: { 42: '' } }], 'illegal_parameter'],
  ]
  for (const [what, flights, alert] of cases) {
    test(what, async () => {
      const { victim, reader } = await scriptedClient(...flights)
      await expectAlert(victim, reader, alert)
    })
  }

  test('nothing in the hello that those cases start from', async () => {
    await fails((await scriptedClient(noShare, {})).victim, 'TLS_TRUNCATED')
  })

  test('plain HTTP, without repeating its path', async () => {
    const { victim } = await scriptedClient(bytes('GET /secret HTTP/1.1\r\n'))
    expect((await fails(victim, 'TLS_NOT_TLS', /GET/)).message).not.toContain('secret')
  })

  test('early data only past its allowance, and only if announced', async () => {
    const early = (count) => Array(count).fill(record(23, pattern(40)))
    await fails((await scriptedClient({ set: { 42: '' } }, ...early(32))).victim, 'TLS_TRUNCATED')
    await fails((await scriptedClient({ set: { 42: '', 51: '0000' } }, ...early(3), {})).victim, 'TLS_TRUNCATED')
    await fails(
      (await scriptedClient({ set: { 42: '' } }, ...early(33))).victim,
      'TLS_PROTOCOL',
      /failed authentication/,
    )
    await fails((await scriptedClient({}, ...early(1))).victim, 'TLS_PROTOCOL', /failed authentication/)
  })
})

describe('after a TLS 1.3 handshake', () => {
  const ticket = (extensions = []) =>
    message(4, uint(4, 60), uint(4, 0), vector(1), vector(2, pattern(4)), block(extensions))
  const cases = [
    ['an unknown KeyUpdate request', [[22, message(24, uint(1, 2))]], 'illegal_parameter'],
    ['data after KeyUpdate in its record', [[22, concat([message(24, uint(1, 0)), ticket()])]], 'unexpected_message'],
    [
      'the old keys after KeyUpdate',
      [
        [22, message(24, uint(1, 0))],
        [23, bytes('x')],
      ],
      'bad_record_mac',
    ],
    ['a CertificateRequest', [[22, message(13, vector(1, pattern(1)), block([]))]], 'unexpected_message'],
    ['a HelloRequest', [[22, message(0)]], 'unexpected_message'],
    ['a ticket with a key share', [[22, ticket([SHARE])]], 'illegal_parameter'],
    ['a ticket from a client', [[22, ticket()]], 'unexpected_message', 'client'],
    ['an encrypted ChangeCipherSpec', [[20, Uint8Array.of(1)]], 'unexpected_message'],
    ['an empty alert', [[0, Uint8Array.of(21)]], 'unexpected_message'],
    ['an unknown inner type', [[24, pattern(3)]], 'unexpected_message'],
    ['a record that is all padding', [[0, new Uint8Array(3)]], 'unexpected_message'],
    [
      'data inside a handshake message',
      [
        [22, ticket().subarray(0, 6)],
        [23, bytes('x')],
      ],
      'unexpected_message',
    ],
  ]
  for (const [what, records, alert, role] of cases) {
    test(`${what} is ${alert}`, async () => {
      const { socket, send } = await established(role)
      await send(...records)
      expect(await fails(socket.read(), 'TLS_PROTOCOL')).toMatchObject({ alert })
    })
  }

  for (const [what, raw, alert] of [
    ['a forged close_notify', record(21, Uint8Array.of(1, 0)), 'unexpected_message'],
    ['a late ChangeCipherSpec', record(20, Uint8Array.of(1)), 'unexpected_message'],
    ['a record one byte too long', record(23, pattern(16_384 + 18)), 'record_overflow'],
  ]) {
    test(`${what} is ${alert}`, async () => {
      const { socket, channel } = await established()
      await channel.socket.write(raw)
      expect(await fails(socket.read(), 'TLS_PROTOCOL')).toMatchObject({ alert })
    })
  }

  test('an end inside a record is truncation even where truncation is allowed', async () => {
    const { victim, rogue, channel } = await against('server', () => {}, { client: { allowTruncation: true } })
    await rogue
    await channel.socket.write(record(23, pattern(40)).subarray(0, 20))
    await channel.socket.closeWrite()
    await fails((await victim).read(), 'TLS_TRUNCATED')
  })

  test('user_canceled is passed over, any other warning is fatal, and what follows close_notify is ignored', async () => {
    const { socket, send } = await established()
    await send(
      [21, Uint8Array.of(1, 90)],
      [23, bytes('kept')],
      [21, Uint8Array.of(1, 0)],
      [23, bytes('ignored')],
      [24, pattern(1)],
    )
    expect(text(await new Reader(socket).readToEnd())).toBe('kept')
    const second = await established()
    await second.send([21, Uint8Array.of(1, 117)])
    expect(await fails(second.socket.read(), 'TLS_ALERT')).toMatchObject({ alert: 'general_error' })
  })

  test('keys are updated before they wear out', async () => {
    const { socket, other, channel } = await established()
    const protections = []
    const { writer } = channel
    const protect = writer.protect.bind(writer)
    writer.protect = (protection) => protect(protection, protections.push(protection))
    for (const sequence of [2 ** 24 - 1, 2 ** 24]) {
      Object.defineProperty(writer, 'sequence', { value: sequence, configurable: true })
      await other.write(bytes('x'))
      expect([text(await socket.read()), protections.length]).toEqual(['x', sequence - (2 ** 24 - 1)])
    }
  })
})

describe('the limits of TLS', () => {
  for (const [what, filler] of [
    ['warnings', [21, Uint8Array.of(1, 90)]],
    ['empty records', [0, Uint8Array.of(23)]],
    ['tickets', [22, message(4, uint(4, 0), uint(4, 0), vector(1), vector(2, pattern(4)), vector(2))]],
  ]) {
    test(`32 ${what} in a row pass, and 33 do not`, async () => {
      const { socket, send } = await established()
      const round = (count) => [...Array(count).fill(filler), [23, bytes('x')]]
      await send(...round(32), ...round(32), ...round(33))
      expect([text(await socket.read()), text(await socket.read())]).toEqual(['x', 'x'])
      await fails(socket.read(), 'LIMIT', /32 records/)
    })
  }

  for (const [type, limit] of [
    [2, 65_536],
    [11, 524_288],
  ]) {
    test(`a server's message of type ${type} may have ${limit} bytes`, async () => {
      for (const [length, code] of [
        [limit, 'TLS_TRUNCATED'],
        [limit + 1, 'LIMIT'],
      ]) {
        const { victim, far } = await scriptedServer([record(22, uint(1, type), uint(3, length))])
        await far.closeWrite()
        await fails(victim, code)
      }
    })
  }

  test("a client's Certificate may have only 64 KiB", async () => {
    const [near, far] = socketPair()
    await far.write(record(22, uint(1, 11), uint(3, 65_537)))
    await fails(tls.server(near, { identity: (await pki()).server }), 'LIMIT', /65536/)
  })

  test('16 certificates pass, even unreadable ones, and 17 do not', async () => {
    const withExtras = (count) =>
      rewriting('Certificate', ([context, chain]) => [
        context,
        vector(3, chain.subarray(3), ...Array(count).fill(fromHex('000001 30 0000'))),
      ])
    expect((await (await against('server', withExtras(14))).victim).info.peerCertificates).toHaveLength(2)
    await fails((await against('server', withExtras(15))).victim, 'LIMIT', /16 certificates/)
  })
})
