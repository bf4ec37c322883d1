// What RFC 9846 and RFC 5246 say that a client must refuse, each with its alert.
import { concat, EMPTY } from '../../../src/core/io/bytes.ts'
import { CertificateRequest, RETRY_RANDOM } from '../../../src/core/tls/handshake/messages.ts'
import { uint, vector } from '../../../src/core/tls/wire.ts'
import * as tls from '../../../src/tls.ts'
import { bytes, fromHex, pattern } from '../data.ts'
import { describe, expect, fails, peer, test } from '../harness.ts'
import { issueWithOpenssl, openssl, parse } from '../x509/fixtures.ts'
import { BASE_POINT, block, expectAlert, SHARE, scriptedServer, TLS13 } from './scripted.ts'
import { against, message, pki, record, rewriting } from './support.ts'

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
    ['a session ID of 33 bytes', [tls12({ sessionId: pattern(33) })], 'decode_error'],
    ['a cookie that no retry came with', [{ extensions: [TLS13, SHARE, [44, '000101']] }], 'unsupported_extension'],
    ['a 1.2 server_name that is not empty', [tls12({ extensions: [[0, '00']] })], 'decode_error'],
    ['a HelloRequest with a body', [tls12({ after: message(0, pattern(1)) })], 'decode_error'],
    ['a ChangeCipherSpec of two bytes', [record(20, Uint8Array.of(1, 1))], 'unexpected_message'],
    [
      'an early ChangeCipherSpec in 1.2',
      [record(20, Uint8Array.of(1))],
      'unexpected_message',
      /ServerHello must come/,
      { versions: ['1.2'] },
    ],
    ['half an alert', [record(21, Uint8Array.of(1))], 'decode_error'],
    ['a header of an unknown type, before its body', [fromHex('140303000101 1803030100')], 'unexpected_message'],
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

  test("handshake data behind the server's Finished, before anything is answered", async () => {
    const trailing = ({ channel: { writer } }) => {
      const queue = writer.queue.bind(writer)
      const isLastFlight = (type, content) => type === 22 && content[0] === 8
      writer.queue = (type, content, ...rest) =>
        queue(type, isLastFlight(type, content) ? Uint8Array.of(...content, 4, 0) : content, ...rest)
    }
    const sent = []
    const trace = ({ direction, type, name }) => direction === 'sent' && type === 'message' && sent.push(name)
    await fails(
      (await against('server', trailing, { client: { trace } })).victim,
      'TLS_PROTOCOL',
      /keys that had ended/,
    )
    expect(sent).toEqual(['ClientHello'])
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
      [{ after: exchange('03 11ec', '0403') }, /group X25519MLKEM768/],
      [{ after: exchange('01 001d', '0403') }, /named curve/],
      [{ after: exchange('03 001d', '0203') }, /SHA-1 is refused/],
      [{ after: exchange('03 001d', '0804') }, /signed with rsa_pss/],
    ]) {
      const { victim, reader } = await scriptedServer([tls12(fields)], {
        dangerouslySkipVerification: true,
        groups: ['x25519', 'secp256r1', 'X25519MLKEM768'],
      })
      await expectAlert(victim, reader, 'illegal_parameter', pattern)
    }
  })

  /** A TLS 1.2 server's Certificate and rightly signed ServerKeyExchange, and then `rest`. */
  async function signedFlight(share, rest, options = {}) {
    const { cert, key } = (await pki()).server
    const parameters = fromHex(`03 001d ${share}`)
    const after = async (random) => {
      const signed = concat([random, pattern(32), parameters])
      const signature = await peer('key-files', 'signWith', key, { name: 'ECDSA', hash: 'SHA-256' }, signed)
      const exchange = message(12, parameters, uint(2, 0x0403), vector(2, signature))
      return concat([message(11, vector(3, vector(3, parse(cert).der))), exchange, ...rest])
    }
    return scriptedServer([tls12({ after })], { dangerouslySkipVerification: true, ...options })
  }

  test('a signed 1.2 share of low order', async () => {
    const { victim, reader } = await signedFlight(`20 ${'00'.repeat(32)}`, [])
    await expectAlert(victim, reader, 'illegal_parameter', /share is invalid/)
  })

  test('a 1.2 Finished with no ChangeCipherSpec', async () => {
    const { victim } = await signedFlight(BASE_POINT.slice(2), [message(14), message(20, pattern(12))])
    await fails(victim, 'TLS_PROTOCOL', /Finished where ChangeCipherSpec must come/)
  })

  test('to show a 1.2 server a certificate of a kind that it did not ask for', async () => {
    const request = message(13, fromHex('0101 0002 0403 0000'))
    const { victim, far } = await signedFlight(BASE_POINT.slice(2), [request, message(14)], {
      identity: (await pki()).client,
    })
    await far.closeWrite()
    await fails(victim, 'TLS_TRUNCATED', /accepts no signature/)
  })

  test('RSA key exchange with a key that is only for PSS', async () => {
    const key = await openssl('genpkey -algorithm RSA-PSS -pkeyopt rsa_keygen_bits:1024')
    const { der } = parse(await issueWithOpenssl((await pki()).root, key))
    const hello = tls12({ suite: 0x002f, after: message(11, vector(3, vector(3, der))) })
    const { victim, reader } = await scriptedServer([hello], {
      dangerouslySkipVerification: true,
      cipherSuites: tls.cipherSuites.all,
    })
    await expectAlert(victim, reader, 'unsupported_certificate')
  })

  test('a 33rd HelloRequest during a 1.2 handshake', async () => {
    for (const [count, code] of [
      [32, 'TLS_TRUNCATED'],
      [33, 'LIMIT'],
    ]) {
      const { victim, far } = await scriptedServer([tls12({ after: new Uint8Array(4 * count) })])
      await far.closeWrite()
      await fails(victim, code)
    }
  })

  test('close_notify in place of a hello', async () => {
    await fails(
      (await scriptedServer([record(21, Uint8Array.of(1, 0))])).victim,
      'TLS_TRUNCATED',
      /during the TLS handshake/,
    )
  })

  for (const [what, type, content] of [
    ['an encrypted ChangeCipherSpec', 20, Uint8Array.of(1)],
    ['a HelloRequest', 22, message(0)],
  ]) {
    test(`${what} during a 1.3 handshake`, async () => {
      const { victim } = await against('server', (handshake) =>
        rewriting('EncryptedExtensions', (fields) => {
          handshake.channel.writer.queue(type, content)
          return fields
        })(handshake),
      )
      expect(await fails(victim, 'TLS_PROTOCOL')).toMatchObject({ alert: 'unexpected_message' })
    })
  }

  test('a PKCS#1 signature in TLS 1.3', async () => {
    const { ca, server: identity } = await peer('certificates', 'pki', 'RSA-2048')
    const corrupt = rewriting('CertificateVerify', ([, signature]) => [uint(2, 0x0401), signature])
    await fails(
      (await against('server', corrupt, { client: { ca }, server: { identity } })).victim,
      'TLS_PROTOCOL',
      /signed with rsa_pkcs1/,
    )
  })

  for (const [greeting, pattern] of [
    ['220 mail.test ESMTP\r\n', /220 mail.test.*starttls/],
    ['HTTP/1.1 400 Bad\r\n', /HTTP/],
    ['\x16\x04', /\\x16/],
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
      concat([vector(1), vector(3, vector(3, pattern(9)), block([[18, '']]))]),
      'unsupported_extension',
    ],
    [
      "a scheme for another curve than the key's",
      'CertificateVerify',
      ([, signature]) => [uint(2, 0x0503), signature],
      'illegal_parameter',
    ],
    ['a Finished that is too short', 'Finished', ([data]) => data.subarray(1), 'decrypt_error'],
    ['a Finished that is too long', 'Finished', ([data]) => [data, uint(1, 0)], 'decrypt_error'],
  ]
  for (const [what, name, change, alert] of encrypted) {
    test(what, async () => {
      const corrupt = rewriting(name, typeof change === 'function' ? change : () => change)
      const { victim, rogue } = await against('server', corrupt, { server: { clientAuth: { ca: (await pki()).ca } } })
      expect(await fails(victim, 'TLS_PROTOCOL')).toMatchObject({ alert })
      expect(await fails(rogue, 'TLS_ALERT')).toMatchObject({ alert })
    })
  }

  const requestingCertificate = (handshake) => {
    const send = handshake.send.bind(handshake)
    handshake.send = (kind, ...fields) => {
      if (kind.name === 'Finished') send(CertificateRequest, vector(1), block([[13, '0002 0403']]))
      send(kind, ...fields)
    }
  }
  const inHello = (index, change) => rewriting('ServerHello', (fields) => fields.with(index, change(fields[index])))
  for (const [what, corrupt, pattern = /resumed a session/] of [
    ['another index', inHello(5, (extensions) => extensions.with(-1, 1))],
    ['a suite of another hash', inHello(3, () => uint(2, 0x1302))],
    ['no key exchange', inHello(5, () => block([TLS13, [41, '0000']]))],
    ['a CertificateRequest', requestingCertificate, /CertificateRequest where Finished/],
  ]) {
    test(`a session resumed with ${what}`, async () => {
      const client = { sessions: new Map() }
      const first = await against('server', () => {}, { client })
      await (await first.rogue).write(bytes('x'))
      await (await first.victim).read()
      await fails((await against('server', corrupt, { client })).victim, 'TLS_PROTOCOL', pattern)
    })
  }
})
