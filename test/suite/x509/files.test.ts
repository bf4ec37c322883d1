import { concat, toBase64 } from '../../../src/core/io/bytes.ts'
import { privateKeyOf } from '../../../src/core/x509/keys/identity.ts'
import { findPemBlocks } from '../../../src/core/x509/pem.ts'
import { loadIdentity, parseCertificates } from '../../../src/x509.ts'
import { bytes, text } from '../data.ts'
import { describe, expect, fails, test } from '../harness.ts'
import { hierarchy, issueWithOpenssl, openssl, opensslBytes, parse, pki } from './fixtures.ts'

const pemOf = (certificates) => certificates.map((certificate) => certificate.toPem()).join('')
const utf16 = (pem, order) =>
  Uint8Array.from([...`\ufeff${pem}`].flatMap((c) => order([c.charCodeAt(0) & 255, c.charCodeAt(0) >> 8])))

async function expectLoads(files, { cert }) {
  expect(pemOf((await loadIdentity(files)).certificates)).toBe(cert)
}

describe('PEM loads as people save it', () => {
  const FORMS = {
    'with literal \\n': (pem) => pem.replaceAll('\n', '\\n'),
    'escaped twice, with CR and slashes, in quotes': (pem) =>
      `"${pem.replaceAll('\n', '\\\\r\\\\n').replaceAll('/', '\\/')}"`,
    'with newlines turned to spaces': (pem) => pem.replaceAll('\n', ' '),
    'with newlines removed': (pem) => pem.replaceAll('\n', ''),
    'with spaces turned to newlines': (pem) => pem.replaceAll(' ', '\n'),
    'with CRLF and a byte-order mark': (pem) => bytes(`\ufeff${pem.replaceAll('\n', '\r\n')}`),
    'with CR': (pem) => pem.replaceAll('\n', '\r'),
    'indented, with no-break spaces': (pem) => pem.replace(/^/gm, '\t \u00a0'),
    'among comments': (pem) => `0 s:CN=é\n${pem.replaceAll('-----BEGIN', 'Bag Attributes\n  a: b\n-----BEGIN')}# end`,
    'in UTF-16LE': (pem) => utf16(pem, (pair) => pair),
    'in UTF-16BE': (pem) => utf16(pem, (pair) => pair.reverse()),
    'in UTF-16 that was read as UTF-8': (pem) => text(utf16(pem, (pair) => pair)),
    'in base64 once more': (pem) => btoa(pem),
    'as an ArrayBuffer': (pem) => bytes(pem).buffer,
  }
  for (const [name, save] of Object.entries(FORMS)) {
    test(name, async () => {
      const { server } = await pki()
      await expectLoads({ cert: save(server.cert), key: save(server.key) }, server)
    })
  }
})

describe('certificate files', () => {
  test('may be DER, bare base64 or PKCS#7', async () => {
    const { cert } = (await pki()).server
    const ders = parseCertificates(cert).map(({ der }) => der)
    const pkcs7 = await openssl('crl2pkcs7 -nocrl -certfile cert', { cert })
    const binary = await opensslBytes('pkcs7 -in pkcs7 -outform DER', { pkcs7 })
    const forms = [ders, concat([...ders, bytes('\r\n')]), ders.map(toBase64), pkcs7, binary]
    forms.push(pkcs7.replaceAll('PKCS7', 'CERTIFICATE'), cert.replaceAll(' CERT', ' X509 CERT'))
    for (const form of forms) expect(pemOf(parseCertificates(form))).toBe(cert)
  })

  test('that cannot be read get an error that names the cause', async () => {
    const { cert, key } = (await pki()).server
    const CAUSES = [
      ['./certs/ca.pem', /looks like a path/],
      ['C:\\certs\\root.crt', /looks like a path/],
      [' \n', /empty/],
      ['<html>Not found</html>', /neither PEM nor DER/],
      [key, /only PRIVATE KEY/],
      [cert.slice(0, -40), /no END line/],
      [cert.slice(1), /no BEGIN line/],
      [cert.replaceAll('-----', '—–'), /five plain hyphens/],
      [cert.replace('\nMI', '\n*I'), /not base64/],
      [cert.replace(/\n.{64}\n(.{64})\n/, (all, line) => all.replace(`${line}\n`, '')), /cut short/],
      [text(parse(cert).der), /read as text/],
      [await openssl('req -new -key key -subj /CN=a', { key }), /certificate request/],
      [await openssl('x509 -in cert -addreject serverAuth', { cert }), /trust settings/],
    ]
    for (const [input, message] of CAUSES) await fails(() => parseCertificates(input), 'CERT_INVALID', message)
  })
})

describe('key files', () => {
  const passphrase = 'sécret'
  const encrypt = (key, how) => openssl(`${how} -in key -passout pass:${passphrase}`, { key })

  for (const type of ['RSA-2048', 'P-256', 'P-384', 'P-521', 'Ed25519']) {
    test(`of ${type} may be PKCS#8, DER, bare base64 or in one file with the certificate`, async () => {
      const { server } = await pki(type)
      const { cert, key } = server
      const der = await opensslBytes('pkcs8 -topk8 -nocrypt -in key -outform DER', { key })
      for (const form of [key, der, toBase64(der)]) await expectLoads({ cert, key: form }, server)
      for (const both of [key + cert, cert + key]) await expectLoads({ cert: both }, server)
      await expectLoads({ cert: key + cert, key: key + cert, passphrase: 'not needed' }, server)
    })

    if (type === 'Ed25519') continue
    test(`of ${type} may be PKCS#1 or SEC1, even under the wrong label`, async () => {
      const { server } = await pki(type)
      const key = await openssl('pkey -traditional -in key', server)
      const forms = [key, key.replace(/(RSA|EC) /g, ''), await opensslBytes('pkey -in key -outform DER', { key })]
      if (type !== 'RSA-2048') {
        forms.push(
          (await openssl('ec -param_out -in key', { key })) + key,
          await openssl('ec -no_public -in key', { key }),
        )
      }
      for (const form of forms) await expectLoads({ cert: server.cert, key: form }, server)
    })
  }

  const ENCRYPTIONS = [
    'pkcs8 -topk8',
    'pkcs8 -topk8 -v2 aes128 -v2prf hmacWithSHA1',
    'pkcs8 -topk8 -v2 aes256 -v2prf hmacWithSHA512',
    'pkcs8 -topk8 -iter 100001',
    'pkcs8 -topk8 -v2 des3',
    'pkcs8 -topk8 -v2 aes128 -v2prf hmacWithSHA224',
    'pkcs8 -topk8 -v1 PBE-SHA1-3DES',
    'pkcs8 -topk8 -v1 PBE-MD5-DES -provider legacy -provider default',
    'pkcs8 -topk8 -v1 PBE-SHA1-DES -provider legacy -provider default',
    'ec -des3',
    'ec -des -provider legacy -provider default',
    'ec -aes128',
    'ec -aes256',
  ]
  for (const how of ENCRYPTIONS) {
    test(`encrypted by "openssl ${how}" need their passphrase`, async () => {
      const { server } = await pki()
      const key = await encrypt(server.key, how)
      await expectLoads({ ...server, key, passphrase }, server)
      await fails(loadIdentity({ ...server, key }), 'KEY_INVALID', /Give its passphrase/)
      if (how.includes('iter')) return
      await expectLoads({ ...server, key: key.replaceAll('\n', ' '), passphrase }, server)
      for (const wrong of ['hunter2', '']) {
        const { message } = await fails(loadIdentity({ ...server, key, passphrase: wrong }), 'KEY_INVALID')
        expect(message).toBe('Cannot read a private key from key: the passphrase is wrong.')
      }
    })
  }

  test('may be what "openssl req" encrypts by default', async () => {
    const key = await openssl(`req -new -newkey ed25519 -subj /CN=a -passout pass:${passphrase} -noout`, {}, '-keyout')
    const cert = await openssl(`req -x509 -key key -passin pass:${passphrase} -subj /CN=a`, { key })
    await expectLoads({ cert, key, passphrase }, { cert })
  })

  test('may have lost the line break after a short IV, before text that looks like more of it', async () => {
    const iv = '0123456789ABCDEF'
    const header = `Proc-Type: 4,ENCRYPTEDDEK-Info: DES-EDE3-CBC,${iv}`
    const [block] = findPemBlocks(
      `-----BEGIN EC PRIVATE KEY-----${header}${'A'.repeat(32)}-----END EC PRIVATE KEY-----`,
    )
    expect([block.encryption.iv, block.decode().length]).toEqual([iv, 24])
  })

  test('may ask for at most ten million rounds', async () => {
    const { server } = await pki()
    const key = await opensslBytes('pkcs8 -topk8 -iter 65793 -in key -passout pass:a -outform DER', server)
    await expectLoads({ ...server, key, passphrase: 'a' }, server)
    // The count is 01 01 01, after the salt. Widen it by taking a byte from the salt.
    const salt = 33
    const saltLength = key[salt + 1]
    key[salt + 1]--
    key.set([2, 4, 0, 0x98, 0x96, 0x81], salt + 1 + saltLength)
    await fails(loadIdentity({ ...server, key, passphrase: 'a' }), 'LIMIT', /10000001 rounds/)
  })

  test('that cannot be used get an error that names the form and the fix, and quotes nothing', async () => {
    const { server, client } = await pki()
    const pfx = await opensslBytes('pkcs12 -export -in cert -inkey key -passout pass:a', server)
    const FORMS = [
      [pfx, /PKCS#12.*openssl pkcs12/],
      [toBase64(pfx), /PKCS#12/],
      [await encrypt(server.key, 'ec -camellia128'), /CAMELLIA-128-CBC in the old Proc-Type form.*openssl pkcs8/],
      [await encrypt(server.key, 'pkcs8 -topk8 -v2 camellia128'), /neither AES-CBC nor 3DES.*openssl pkcs8/],
      [await encrypt(server.key, 'pkcs8 -topk8 -scrypt'), /scrypt/],
      [await openssl('pkey -pubout -in key', server), /only PUBLIC KEY/],
      [await openssl('ec -param_enc explicit -in key', server), /explicit.*named_curve/],
      [await openssl('genpkey -algorithm ed448'), /Ed448/],
      [server.key.replaceAll('PRIVATE', 'OPENSSH PRIVATE'), /OpenSSH.*ssh-keygen/],
      ['{"kty":"EC"}', /JSON Web Key/],
      ['/etc/ssl/private/server', /path/],
      [server.cert, /only CERTIFICATE/],
      [server.key + client.key, /2 private keys/],
      [client.key, /does not belong to the certificate "CN=localhost"/],
      [(await pki('Ed25519')).server.key, /Ed25519 private key does not belong/],
    ]
    for (const [key, pattern] of FORMS) {
      const { message } = await fails(loadIdentity({ cert: server.cert, key, passphrase }), 'KEY_INVALID', pattern)
      expect(message).not.toMatch(/[\w+/]{24}|sécret/)
    }
    await fails(loadIdentity({ cert: pfx }), 'CERT_INVALID', /openssl pkcs12/)
    await fails(loadIdentity({ cert: server.cert }), 'KEY_INVALID', /no key was given/)
  })
})

describe('an identity', () => {
  test('puts its leaf first and each issuer next, whatever the order of the file', async () => {
    const { issued, leaf } = await hierarchy({}, {}, {}, {})
    const [, a, b] = issued.map(({ cert }) => cert)
    await expectLoads({ cert: a + leaf.cert + a + b, key: leaf.key }, { cert: leaf.chain })
  })

  test('is loaded once, and does not show its key', async () => {
    const { server } = await pki()
    const identity = await loadIdentity(server)
    expect(await loadIdentity({ ...server })).toBe(identity)
    expect(await loadIdentity(identity)).toBe(identity)
    expect(Reflect.ownKeys(identity)).toEqual(['certificates', Symbol.toStringTag])
    expect(Reflect.ownKeys(privateKeyOf(identity))).toEqual(['type', 'bits'])
  })

  test('takes its type from a certificate for RSA-PSS', async () => {
    const key = await openssl('genpkey -algorithm RSA-PSS')
    const identity = await loadIdentity({ cert: await issueWithOpenssl((await pki()).root, key), key })
    expect(privateKeyOf(identity)).toMatchObject({ type: 'RSA-PSS', bits: 2048 })
  })

  test('refuses arguments of the wrong shape', async () => {
    const { server } = await pki()
    const wrong = [undefined, null, server.cert, {}, { ...server, password: 'a' }, { ...server, passphrase: 1 }]
    wrong.push({ ...server, key: {} }, { cert: [server.cert] }, { certificates: parseCertificates(server.cert) })
    for (const input of wrong) await fails(loadIdentity(input), 'INVALID_ARGUMENT')
  })
})
