// The cases of badssl.com, served by OpenSSL on loopback.
import { parseCertificates } from '../../../src/x509.ts'
import { describe, expect, fails, peer, test } from '../harness.ts'
import { connectTo, expectEcho, only, pki, startServer } from './support.ts'

const DAY = 86_400_000
const issue = (options) => peer('certificates', 'issue', options)
const leaf =
  (options) =>
  async ({ intermediate }) =>
    issue({ issuer: intermediate, ...options })
const manyNames = (count) => [
  ...Array.from({ length: count - 1 }, (_, index) => `host-${index}.many.example`),
  'localhost',
]
const someonesPin = `${'A'.repeat(43)}=`

const cases = [
  [
    'expired',
    'CERT_EXPIRED',
    leaf({ notBefore: new Date(1e12), notAfter: new Date(1e12 + DAY) }),
    'CERTIFICATE_EXPIRED',
  ],
  ['not yet valid', 'CERT_NOT_YET_VALID', leaf({ notBefore: new Date(4e12), notAfter: new Date(4e12 + DAY) })],
  ['wrong host', 'CERT_HOST_MISMATCH', leaf({ names: ['other.test'] }), 'BAD_CERTIFICATE'],
  ['the name only in the common name', 'CERT_HOST_MISMATCH', leaf({ names: [] })],
  ['self-signed', 'CERT_UNTRUSTED', () => issue({}), 'UNKNOWN_CA'],
  ['untrusted root', 'CERT_UNTRUSTED', async () => issue({ issuer: await issue({ ca: true }) })],
  ['incomplete chain', 'CERT_UNTRUSTED', async (authority) => ({ ...(await leaf({})(authority)), chain: '' })],
  [
    'a leaf acting as a CA',
    'CERT_INVALID',
    async (authority) => issue({ issuer: await leaf({ subject: 'CN=just a leaf' })(authority) }),
  ],
  [
    'a bad certificate signature',
    'CERT_INVALID',
    async ({ intermediate }) => issue({ issuer: { ...intermediate, key: await peer('certificates', 'generateKey') } }),
  ],
  ['a certificate for clients only', 'CERT_INVALID', leaf({ extendedKeyUsage: ['clientAuth'] })],
  ['SHA-1', 'CERT_INVALID', leaf({ hash: 'SHA-1' })],
  ['RSA 1024', 'CERT_INVALID', leaf({ keyType: 'RSA-1024' })],
  ['no common name', undefined, leaf({ subject: 'O=Nameless' })],
  ['no subject', undefined, leaf({ subject: '' })],
  ...['SHA-256', 'SHA-384', 'SHA-512'].map((hash) => [hash, undefined, leaf({ hash })]),
  ...['P-256', 'P-384'].map((keyType) => [`ECC ${keyType}`, undefined, leaf({ keyType })]),
  ...['RSA-2048', 'RSA-3072', 'RSA-8192'].map((keyType) => [
    keyType,
    undefined,
    async (authority) => leaf({ key: (await peer('certificates', 'pki', keyType)).server.key })(authority),
  ]),
  ...[1000, 10_000].map((count) => [`${count} names`, undefined, leaf({ names: manyNames(count) })]),
]

describe('a local badssl', () => {
  for (const [name, code, make, alert] of cases) {
    test(
      `${name}: ${code ?? 'connects'}`,
      async () => {
        const { cert, chain, key } = await make(await pki())
        for (const version of ['1.3', '1.2']) {
          const server = await startServer({
            identity: { cert: chain || cert, key },
            ciphers: 'DEFAULT@SECLEVEL=0',
            ...only(version),
          })
          if (code) await fails(connectTo(server), code)
          else await expectEcho(await connectTo(server))
          if (alert) expect((await server.connections())[0].error).toContain(alert)
        }
      },
      { timeout: 120_000, slow: /RSA-(3072|8192)|10000 names/.test(name) },
    )
  }

  for (const version of ['1.3', '1.2']) {
    test(`pins hold in TLS ${version}, also with verification off`, async () => {
      const server = await startServer(only(version))
      const [own, issuer] = parseCertificates((await pki()).server.cert).map(({ pin }) => pin)
      await connectTo(server, { pins: [someonesPin, issuer] })
      await fails(connectTo(server, { pins: [someonesPin] }), 'CERT_PIN_MISMATCH')
      const unverified = { ca: undefined, host: 'any.test', dangerouslySkipVerification: true }
      await connectTo(server, { ...unverified, pins: [own] })
      // Anyone can send a copy of the issuer's certificate, so without a verified path it proves nothing.
      await fails(connectTo(server, { ...unverified, pins: [issuer] }), 'CERT_PIN_MISMATCH')
    })

    test(`a private CA is not trusted by default in TLS ${version}`, async () => {
      await fails(connectTo(await startServer(only(version)), { ca: undefined }), 'CERT_UNTRUSTED')
    })
  }

  test('RSA key exchange checks the chain, and that the key may encrypt', async () => {
    const { ca, intermediate, server } = await peer('certificates', 'pki', 'RSA-2048')
    const { chain, key } = await issue({ issuer: intermediate, key: server.key, keyUsage: ['digitalSignature'] })
    const signingOnly = await startServer({ identity: { cert: chain, key }, ...only('1.2') })
    const options = { ca, cipherSuites: ['TLS_RSA_WITH_AES_128_CBC_SHA'] }
    await fails(connectTo(signingOnly, options), 'CERT_INVALID', /keyEncipherment/)
    await fails(connectTo(signingOnly, { ...options, host: 'other.test' }), 'CERT_HOST_MISMATCH')
  })

  test("a server's own self-signed certificate can be the ca", async () => {
    const { cert, key } = await issue({})
    await expectEcho(await connectTo(await startServer({ identity: { cert, key } }), { ca: cert }))
  })

  for (const version of ['TLSv1', 'TLSv1.1']) {
    test(`${version} is refused`, async () => {
      const server = await startServer({ minVersion: version, maxVersion: version, ciphers: 'DEFAULT@SECLEVEL=0' })
      await fails(connectTo(server), 'TLS_ALERT', /TLS 1.0 and 1.1 are refused/)
    })
  }

  for (const ciphers of ['NULL-SHA256', 'DHE-RSA-AES128-GCM-SHA256']) {
    test(`${ciphers} is refused`, async () => {
      const server = await startServer({
        keyType: 'RSA-2048',
        ciphers: `${ciphers}@SECLEVEL=0`,
        dhparam: 'auto',
        ...only('1.2'),
      })
      await fails(connectTo(server), 'TLS_ALERT', /NULL and finite-field DH are refused/)
    })
  }
})
