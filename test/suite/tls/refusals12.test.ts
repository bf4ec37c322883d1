// More of what a TLS 1.2 client must refuse: RFC 5246, 7301, 7366, 7627 and 8422.
import { concat, toHex } from '../../../src/core/io/bytes.ts'
import { uint, vector } from '../../../src/core/tls/wire.ts'
import { connect } from '../../../src/index.ts'
import * as tls from '../../../src/tls.ts'
import { fromHex, pattern } from '../data.ts'
import { closing, describe, expect, fails, loopback, peer, test } from '../harness.ts'
import { issue, parse, pki } from '../x509/fixtures.ts'
import { BASE_POINT, expectAlert, scriptedServer } from './scripted.ts'
import { message, only, startServer } from './support.ts'

const [ECDHE_ECDSA, RSA] = [0xc02b, 0x002f]
const certificate = ({ cert }) => message(11, vector(3, vector(3, parse(cert).der)))
const serverOf = async (keyType) => (await pki(keyType)).server

async function expectRefusal(hello, alert, reason?, options = { dangerouslySkipVerification: true }, code?) {
  const settings = { cipherSuites: tls.cipherSuites.all, alpn: ['a'], ...options }
  const { victim, reader } = await scriptedServer([{ suite: ECDHE_ECDSA, extensions: [], ...hello }], settings)
  await expectAlert(victim, reader, alert, reason, code)
}

/** A Certificate, and a ServerKeyExchange that its P-256 key has rightly signed. */
const signedExchange = (identity, parameters) => async (random) => {
  const signed = concat([random, pattern(32), fromHex(parameters)])
  const signature = await peer('key-files', 'signWith', identity.key, { name: 'ECDSA', hash: 'SHA-256' }, signed)
  return concat([certificate(identity), message(12, fromHex(parameters), uint(2, 0x0403), vector(2, signature))])
}

describe('the TLS 1.2 client refuses', () => {
  for (const [what, extensions, alert] of [
    ['signature_algorithms from a server', [[13, '0002 0403']], 'illegal_parameter'],
    ['extended_master_secret that is not empty', [[23, '00']], 'decode_error'],
    ['encrypt_then_mac that is not empty', [[22, '00']], 'decode_error'],
    ['an empty list of point formats', [[11, '00']], 'decode_error'],
    ['an empty list of protocols', [[16, '0000']], 'decode_error'],
    ['an empty protocol name', [[16, '0003 0161 00']], 'decode_error'],
  ]) {
    test(what, () => expectRefusal({ extensions }, alert))
  }

  test('a certificate on a curve that is not in groups', async () => {
    await expectRefusal({ after: certificate(await serverOf('P-384')) }, 'illegal_parameter', /secp384r1.*`groups`/)
  })

  test('an RSA key with an ECDSA suite', async () => {
    await expectRefusal({ after: certificate(await serverOf('RSA-2048')) }, 'illegal_parameter', /does not go with/)
  })

  test('a ServerKeyExchange with RSA key exchange, and none with ECDHE', async () => {
    const extra = concat([certificate(await serverOf('RSA-2048')), message(12)])
    await expectRefusal({ suite: RSA, after: extra }, 'unexpected_message', /ServerKeyExchange where/)
    const missing = concat([certificate(await serverOf('P-256')), message(14)])
    await expectRefusal({ after: missing }, 'unexpected_message', /ServerKeyExchange must come/)
  })

  test('a CertificateStatus that was not asked for', async () => {
    const after = concat([certificate(await serverOf('P-256')), message(22, fromHex('01 000001 00'))])
    await expectRefusal({ after }, 'unexpected_message', /CertificateStatus where/, {})
    await expectRefusal({ extensions: [[5, '']] }, 'unsupported_extension', /status_request/, { ocsp: 'off' })
  })

  test('a CertificateStatus that is empty or of another type', async () => {
    for (const status of ['01 000000', '02 000001 00']) {
      const after = concat([certificate(await serverOf('P-256')), message(22, fromHex(status))])
      await expectRefusal({ extensions: [[5, '']], after }, 'decode_error', /CertificateStatus/, {})
    }
  })

  test('nothing in a server that promises a staple and sends none', async () => {
    const after = concat([certificate(await serverOf('P-256')), message(14)])
    await expectRefusal({ extensions: [[5, '']], after }, 'unexpected_message', /ServerKeyExchange must come/, {})
  })

  test('a signed point that is off the curve, compressed or at infinity', async () => {
    for (const point of [`41 04${'01'.repeat(64)}`, `21 02${'00'.repeat(31)}05`, '01 00']) {
      const after = signedExchange(await serverOf('P-256'), `03 0017 ${point}`)
      await expectRefusal({ after }, 'illegal_parameter', /share is invalid/)
    }
  })

  test('a signature by a key that may only encrypt', async () => {
    const { root: issuer, ca } = await pki()
    const identity = await issue({ issuer, keyUsage: ['keyEncipherment'] })
    const after = signedExchange(identity, `03 001d ${BASE_POINT.slice(2)}`)
    await expectRefusal({ after }, 'bad_certificate', /digitalSignature/, { ca }, 'CERT_INVALID')
  })
})

test("a TLS 1.2 client sends no certificate of a kind that the server's certificate_types leave out", async () => {
  const server = await startServer({ requestCert: true, rejectUnauthorized: false, ...only('1.2') })
  const sentWith = async (kind) => {
    const plain = closing(await connect(loopback(server.port)))
    const changing = {
      async read() {
        const chunk = await plain.read()
        // A record that starts with CertificateRequest, up to the length of its first list.
        const found = chunk && /^((?:..)*?160303.{4}0d00.{4})(..)/.exec(toHex(chunk))
        if (!found) return chunk
        const start = found[0].length / 2
        return chunk.fill(kind, start, start + Number.parseInt(found[2], 16))
      },
      write: (data) => plain.write(data),
      close: () => plain.close(),
    }
    const events = []
    const options = { host: 'localhost', ca: server.ca, identity: server.client, trace: (event) => events.push(event) }
    // The change spoils Finished, which comes later.
    await fails(tls.client(changing, options), 'TLS_ALERT')
    return events.find(({ name, direction }) => name === 'Certificate' && direction === 'sent').certificates.length
  }
  const [RSA_SIGN, ECDSA_SIGN] = [1, 64]
  expect([await sentWith(ECDSA_SIGN), await sentWith(RSA_SIGN)]).toEqual([2, 0])
})
