import { decrypt } from '../../../src/core/crypto/files/ciphers.ts'
import { pkcs12Kdf } from '../../../src/core/crypto/files/derivations.ts'
import { concat, encodeLatin1, toBase64, toHex } from '../../../src/core/io/bytes.ts'
import { yieldToEventLoop } from '../../../src/core/io/event-loop.ts'
import { encodeDer } from '../../../src/core/x509/der.ts'
import { privateKeyOf } from '../../../src/core/x509/keys/identity.ts'
import { Passphrase } from '../../../src/core/x509/keys/passphrase.ts'
import { encodePem } from '../../../src/core/x509/pem.ts'
import { loadIdentity, parseCertificates, trustStore } from '../../../src/x509.ts'
import { bytes, fromHex, text } from '../data.ts'
import { describe, expect, fails, peer, test } from '../harness.ts'
import { hierarchy, issue, openssl, opensslBytes, pki, replaceBytes, sequence } from './fixtures.ts'

const passphrase = 'secret'
const bmp = (password) => [...`${password}\0`].map((c) => c.charCodeAt(0).toString(16).padStart(4, '0')).join('')

/** `password` is text, or the bytes that a terminal would give. */
async function exportPfx(flags = '', password = passphrase, identity?) {
  const pass = concat([typeof password === 'string' ? bytes(password) : password, bytes('\n')])
  const files = { ...(identity ?? (await pki()).server), pass }
  return opensslBytes(`pkcs12 -export -in cert -inkey key -passout file:pass ${flags}`.trim(), files)
}

async function buildPfx(options = {}) {
  const { key, cert } = (await pki()).server
  const certs = parseCertificates(cert).map((each) => each.toPem())
  return peer('pkcs12', 'buildPfx', { keys: [key], certs, password: bmp(passphrase), ...options })
}

const dataOf = (content) => sequence(fromHex('06092a864886f70d010701'), encodeDer(0xa0, encodeDer(4, content)))
const withEmptyParts = (count) =>
  sequence(fromHex('020103'), dataOf(sequence(...Array(count).fill(dataOf(sequence())))))

async function expectLoads(input, chain?) {
  const { certificates } = await loadIdentity(input)
  expect(certificates.map((each) => each.toPem()).join('')).toBe(chain ?? (await pki()).server.cert)
}

describe('a PKCS#12 file from OpenSSL', () => {
  const FLAGS = {
    "with version 3's AES and SHA-256": '',
    "with version 1's RC2-40, 3DES and SHA-1": '-legacy',
    'with 3DES throughout, as Windows has it': '-legacy -descert -iter 2000',
    'with a MAC of one round, as macOS has it': '-legacy -nomaciter',
    'with RC2-128 and two-key 3DES': '-legacy -certpbe PBE-SHA1-RC2-128 -keypbe PBE-SHA1-2DES -macalg sha224',
    'with 3DES and AES-128 under PBES2': '-certpbe des-ede3-cbc -keypbe aes-128-cbc -macalg sha384',
    'with nothing encrypted': '-certpbe NONE -keypbe NONE -macalg sha512',
    'with SHA-512/256': '-macalg sha512-256 -iter 2',
    'with SHA-512/224': '-macalg sha512-224 -iter 2',
    'with no MAC': '-nomac',
    'with attributes': '-name bank -caname issuer -CSP provider -LMK -keyex',
  }
  for (const [name, flags] of Object.entries(FLAGS)) {
    test(`${name} needs its passphrase`, async () => {
      const pfx = await exportPfx(flags)
      await expectLoads({ pfx, passphrase })
      await fails(loadIdentity({ pfx }), 'KEY_INVALID', /Give its passphrase/)
      const { message } = await fails(
        loadIdentity({ pfx, passphrase: 'hunter2' }),
        'KEY_INVALID',
        /passphrase is wrong/,
      )
      expect(message).not.toContain('hunter2')
    })
  }

  test('gives the very key, of any type', async () => {
    for (const type of ['RSA-2048', 'P-384', 'Ed25519']) {
      const { server } = await pki(type)
      const identity = await loadIdentity({ pfx: await exportPfx('-legacy', passphrase, server), passphrase })
      expect(encodePem('PRIVATE KEY', privateKeyOf(identity).pkcs8)).toBe(server.key)
    }
  })

  test('may have an empty passphrase, or one that is not ASCII', async () => {
    for (const flags of ['-iter 2', '-legacy -iter 2']) {
      const open = await exportPfx(flags, '')
      for (const none of [undefined, '']) await expectLoads({ pfx: open, passphrase: none })
      // What was typed then, and what is given now.
      const SPELLINGS = [
        ['пароль 密码 🔑'.repeat(5), 'пароль 密码 🔑'.repeat(5)],
        ['se\u0301cret', 's\u00e9cret'],
        ['s\u00e9cret', 'se\u0301cret'],
        [encodeLatin1('sécret'), 'sécret'],
      ]
      for (const [then, now] of SPELLINGS) await expectLoads({ pfx: await exportPfx(flags, then), passphrase: now })
    }
  })

  test('may be base64 in any layout, or have bytes after it', async () => {
    const pfx = await exportPfx('-iter 2')
    const base64 = toBase64(pfx)
    const FORMS = [
      Uint8Array.from(pfx).buffer,
      concat([pfx, new Uint8Array(7)]),
      base64,
      bytes(`\ufeff${base64.replace(/.{76}/g, '$&\r\n')}\r\n`),
      JSON.stringify(base64.replace(/.{64}/g, '$&\n')),
      base64.replaceAll('+', '-').replaceAll('/', '_').replaceAll('=', ''),
      encodePem('PKCS12', pfx),
      encodePem('CERTIFICATE', pfx),
    ]
    for (const form of FORMS) await expectLoads({ pfx: form, passphrase })
  })

  test('may be wiped by its caller while it loads', async () => {
    const pfx = await exportPfx('-iter 2')
    const loading = expectLoads({ pfx, passphrase })
    pfx.fill(0)
    await loading
  })

  test('is read once for each passphrase, also among a hundred others', async () => {
    const pfx = await exportPfx('-iter 1')
    const identity = await loadIdentity({ pfx, passphrase })
    for (let tenant = 1; tenant <= 100; tenant++)
      await loadIdentity({ pfx: concat([pfx, Uint8Array.of(tenant)]), passphrase })
    expect(await loadIdentity({ pfx: pfx.slice(), passphrase })).toBe(identity)
    await fails(loadIdentity({ pfx, passphrase: 'other' }), 'KEY_INVALID', /wrong/)
    await fails(loadIdentity({ cert: pfx, passphrase }), 'CERT_INVALID', /identity's pfx/)
  })
})

describe('a PKCS#12 file', () => {
  test('may be BER, with bags inside bags', async () => {
    const pfx = await buildPfx({ ber: true, depth: 2 })
    expect(await openssl(`pkcs12 -in pfx -passin pass:${passphrase} -nokeys`, { pfx })).toContain('CN = localhost')
    for (const form of [pfx, toBase64(pfx)]) await expectLoads({ pfx: form, passphrase })
  })

  test("may have Windows's missing password, or the bytes that OpenSSL 1.0 made of UTF-8", async () => {
    await expectLoads({ pfx: await buildPfx({ password: '' }) })
    await expectLoads({ pfx: await buildPfx({ password: '00c300a90000' }), passphrase: 'é' })
  })

  test('may have PBMAC1, with a key of a stated and sound length', async () => {
    const build = (options) => buildPfx({ password: bmp('é'), pbmac1: { password: 'é', ...options } })
    for (const options of [{ keyLength: 32 }, { keyLength: 32, prf: 'sha512' }, { keyLength: 64, hash: 'sha512' }]) {
      await expectLoads({ pfx: await build(options), passphrase: 'é' })
    }
    await fails(
      loadIdentity({ pfx: await build({ keyLength: 32, password: 'e' }), passphrase: 'é' }),
      'KEY_INVALID',
      /wrong/,
    )
    for (const keyLength of [undefined, 19, 65]) {
      await fails(loadIdentity({ pfx: await build({ keyLength }), passphrase: 'é' }), 'KEY_INVALID', /20 to 64 bytes/)
    }
  })

  test('may have its chain in any order, among strangers that are not sent', async () => {
    const { issued, leaf } = await hierarchy({}, {}, {}, {})
    const certs = [await issue({ ca: true }), issued[1], leaf, issued[2], issued[1]].map(({ cert }) => cert)
    await expectLoads({ pfx: await buildPfx({ keys: [leaf.key], certs }), passphrase }, leaf.chain)
  })

  test('has its MAC checked before anything inside it', async () => {
    const pfx = await exportPfx('-certpbe NONE -keypbe NONE -name bank')
    const renamed = replaceBytes(pfx, bmp('bank').slice(0, -4), bmp('tank').slice(0, -4))
    await fails(loadIdentity({ pfx: renamed, passphrase }), 'KEY_INVALID', /or the file is damaged/)
    const costly = await buildPfx({ claimed: { key: 5_000_000 } })
    await fails(loadIdentity({ pfx: costly, passphrase: 'other' }), 'KEY_INVALID', /wrong/)
    await fails(loadIdentity({ pfx: costly, passphrase }), 'LIMIT', /10000009 rounds/)
  })

  test('is capped in its rounds and its nesting', async () => {
    const load = async (options) => loadIdentity({ pfx: await buildPfx(options), passphrase })
    await fails(load({ claimed: { mac: 10_000_001 } }), 'LIMIT', /10000001 rounds/)
    await fails(load({ claimed: { mac: 0 } }), 'KEY_INVALID', /no rounds/)
    await load({ depth: 8 })
    await fails(load({ depth: 9 }), 'KEY_INVALID', /malformed/)
    await fails(
      loadIdentity({ pfx: fromHex(`3080 020103 ${'3080'.repeat(50_000)}`) }),
      'KEY_INVALID',
      /nested more than 32/,
    )
  })

  test('has each spelling of its passphrase counted against the cap', () => {
    const tried = (rounds) => [...new Passphrase('é').attempts('bmp', rounds)].length
    expect([1, 4_000_000, 10_000_000].map(tried)).toEqual([4, 2, 1])
  })

  test('is capped in its size and its parts', async () => {
    const pfx = concat([await buildPfx(), new Uint8Array(2 ** 20)])
    await fails(loadIdentity({ pfx, passphrase }), 'LIMIT', /The limit is 1048576/)
    await fails(loadIdentity({ pfx: withEmptyParts(257) }), 'LIMIT', /257 parts/)
  })

  test('lets other tasks run while it derives a key or decrypts', async () => {
    const derivation = { hash: 'SHA-1', salt: bytes('salt'), iterations: 20_000 }
    const WORK = [
      () => pkcs12Kdf(bytes('a'), derivation, 1),
      () => decrypt({ family: 'RC2', keyLength: 5 }, new Uint8Array(5), new Uint8Array(8), new Uint8Array(20_000)),
      () => fails(loadIdentity({ pfx: withEmptyParts(3) }), 'KEY_INVALID', /no private key/),
    ]
    for (const work of WORK) {
      const other = yieldToEventLoop().then(() => 'other')
      const done = (async () => work())()
      expect(await Promise.race([other, done.then(() => 'work')])).toBe('other')
      await done
    }
  })

  test('is capped in its certificates', async () => {
    const { key, cert } = (await pki()).server
    const pfx = await exportPfx('-certpbe NONE -iter 1', passphrase, { key, cert: cert.repeat(129) })
    await fails(loadIdentity({ pfx, passphrase }), 'LIMIT', /258 certificates/)
  })

  test('that cannot be used gets an error that names the cause', async () => {
    const { server, client } = await pki()
    const pfx = await exportPfx('-iter 2')
    const CAUSES = [
      [pfx.subarray(0, -9), /cut short/],
      [toBase64(pfx).slice(0, 400), /cut short/],
      [fromHex('3080 020103 0480 0000 0000'), /length is wrong/],
      [fromHex('3080 020103 3002 020100 0000'), /length is wrong/],
      [fromHex('3080 020103 0001'), /length is wrong/],
      [text(pfx), /read as text/],
      [toHex(pfx), /neither PEM nor DER/],
      ['./bank.pfx', /looks like a path/],
      [server.cert + server.key, /not PKCS#12.*as cert and key/],
      [encodePem('PKCS12', pfx).repeat(2), /several/],
      [fromHex('feedfeed 00000002'), /Java key store.*keytool/],
      [await exportPfx('-nokeys'), /no private key/],
      [await exportPfx('-nocerts'), /no certificate/],
      [await exportPfx('-legacy -keypbe PBE-SHA1-RC4-128'), /RC4.*openssl pkcs12 -legacy/],
      [await exportPfx('-macalg md5'), /unusual hash/],
      [await buildPfx({ keys: [server.key, client.key] }), /2 private keys/],
      [await buildPfx({ keys: [client.key] }), /does not belong/],
      [await buildPfx({ contentType: '0702' }), /public key/],
      [await buildPfx({ password: bmp('other'), pbmac1: { password: passphrase, keyLength: 32 } }), /has another/],
    ]
    for (const [input, cause] of CAUSES) await fails(loadIdentity({ pfx: input, passphrase }), 'KEY_INVALID', cause)
    await fails(loadIdentity({ pfx, passphrase: `${passphrase}\n` }), 'KEY_INVALID', /line break/)
    await fails(() => trustStore(pfx), 'CERT_INVALID', /openssl pkcs12/)
    for (const input of [
      { pfx, cert: server.cert },
      { pfx, key: server.key },
      { pfx: [pfx] },
      { pfx, passphrase: 1 },
    ]) {
      await fails(loadIdentity(input), 'INVALID_ARGUMENT')
    }
    await expectLoads({ ...server, pfx: undefined })
  })
})
