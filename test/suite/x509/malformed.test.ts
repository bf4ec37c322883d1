// Certificates that OpenSSL reads and we refuse. The error names a pin, and that pin is a way in.
import { salvageCertificate } from '../../../src/core/x509/certificate.ts'
import { encodeDer } from '../../../src/core/x509/der.ts'
import { encodePem } from '../../../src/core/x509/pem.ts'
import { parseCertificates, trustStore, verifyChain } from '../../../src/x509.ts'
import { bytes, fromHex } from '../data.ts'
import { describe, expect, fails, test } from '../harness.ts'
import { connectTo, expectEcho, resumesWith, startServer } from '../tls/support.ts'
import { elementsOf, hierarchy, parse, reissue, replaceBytes, sequence } from './fixtures.ts'

const pem = (der) => encodePem('CERTIFICATE', der)
const trueAsOne = (fields) => fields.splice(7, 1, replaceBytes(fields[7], '0101ff', '010101'))
const caTrueAsOne = (fields) => fields.splice(7, 1, replaceBytes(fields[7], '3003 0101ff', '3003 010101'))

const FLAWS = {
  'a boolean is not DER': trueAsOne,
  'a length is padded': (fields) => fields.splice(1, 1, fromHex('02 8101 05')),
  'two signature algorithms': (fields) => fields.splice(2, 1, fromHex('300c 06082a8648ce3d040302 0500')),
  'a number is empty or negative': (fields) => fields.splice(0, 1, fromHex('a003 0201ff')),
}

/** Connects with the pin that `error` names, which must be that of `leaf`. */
async function expectPinWorks(error, server, leaf, options = {}) {
  const { value } = error.mentions.find(({ option }) => option === 'pins')
  expect(value).toBe(parse(leaf.cert).pin)
  const socket = await connectTo(server, {
    ...options,
    ca: undefined,
    pins: [value],
    dangerouslySkipVerification: true,
  })
  await expectEcho(socket)
  return socket
}

describe('a malformed certificate', () => {
  for (const [problem, change] of Object.entries(FLAWS)) {
    test(`of a server is refused, but can be pinned: ${problem}`, async () => {
      const { root, leaf } = await hierarchy({}, {})
      const cert = pem(await reissue(leaf, root, change))
      const server = await startServer({ identity: { cert, key: leaf.key } })
      for (const versions of [['1.3'], ['1.2']]) {
        const error = await fails(connectTo(server, { ca: root.cert, versions }), 'CERT_INVALID', problem)
        const { info } = await expectPinWorks(error, server, leaf, { versions })
        expect(info.peerCertificates[0].subject).toBe('CN=localhost')
      }
      const otherPin = { pins: [parse(root.cert).pin], dangerouslySkipVerification: true }
      await fails(connectTo(server, otherPin), 'CERT_PIN_MISMATCH')
      await fails(() => parseCertificates(cert), 'CERT_INVALID', problem)
    })
  }

  test('keeps its key and its other date where one date lacks its seconds', async () => {
    const { root, leaf } = await hierarchy({}, {})
    const short = encodeDer(0x17, bytes('2001010000Z'))
    const der = await reissue(leaf, root, (fields) => fields.splice(4, 1, sequence(short, elementsOf(fields[4])[1])))
    const { pin, notAfter } = parse(leaf.cert)
    expect(salvageCertificate(der)).toMatchObject({ pin, notBefore: new Date(0), notAfter, dnsNames: [] })
    expect(salvageCertificate(der.subarray(0, 200))).toBeUndefined()
  })

  test('of an intermediate is named, with the pin of the leaf', async () => {
    const { issued, root, leaf } = await hierarchy({}, {}, {})
    const flawed = pem(await reissue(issued[1], root, caTrueAsOne))
    const server = await startServer({ identity: { cert: leaf.cert + flawed, key: leaf.key } })
    const error = await fails(connectTo(server, { ca: root.cert }), 'CERT_UNTRUSTED', /malformed: a boolean is not DER/)
    await expectPinWorks(error, server, leaf)
    // It does no harm where a path does not need it.
    await expectEcho(await connectTo(server, { ca: issued[1].cert }))
  })

  test('in ca is refused with the same advice, which a file that is cut short does not get', async () => {
    const { root, leaf } = await hierarchy({}, {})
    const der = await reissue(root, root, caTrueAsOne)
    const advice = /a boolean is not DER.*setting pins together with dangerouslySkipVerification/
    await fails(() => trustStore(pem(der)), 'CERT_INVALID', advice)
    const unrelated = (await hierarchy({}, {})).root.cert
    await fails(verifyChain(leaf.cert, { host: 'localhost', ca: [unrelated, pem(der)] }), 'CERT_UNTRUSTED', advice)
    const cut = await fails(() => trustStore(pem(der.subarray(0, 200))), 'CERT_INVALID')
    expect(cut.message).not.toMatch('pins')
  })

  test('that was pinned can resume, but can never be trusted or verified', async () => {
    const { root, leaf } = await hierarchy({}, {})
    const server = await startServer({ identity: { cert: pem(await reissue(leaf, root, trueAsOne)), key: leaf.key } })
    const pinned = { pins: [parse(leaf.cert).pin], dangerouslySkipVerification: true, sessions: new Map() }
    expect(await resumesWith(server, pinned, pinned)).toEqual([false, true])
    const { peerCertificates } = (await connectTo(server, pinned)).info
    await fails(() => trustStore(peerCertificates), 'CERT_INVALID', /malformed/)
    for (const purpose of ['client', 'any'])
      await fails(verifyChain(peerCertificates, { ca: root.cert, purpose }), 'CERT_INVALID', /Have it reissued\.$/)
  })
})
