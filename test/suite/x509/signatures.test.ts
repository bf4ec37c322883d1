import { BoundedCache } from '../../../src/core/bounded-cache.ts'
import { ecdsaFromDer } from '../../../src/core/crypto/ecdsa-encoding.ts'
import { sha256, sha384, sha512 } from '../../../src/core/crypto/hashes.ts'
import { verifyRsa } from '../../../src/core/crypto/rsa-verification.ts'
import { publicKeyOf } from '../../../src/core/x509/certificate.ts'
import { privateKeyOf } from '../../../src/core/x509/keys/identity.ts'
import { loadPrivateKey } from '../../../src/core/x509/keys/private-key.ts'
import { loadIdentity } from '../../../src/x509.ts'
import { bytes, fromHex } from '../data.ts'
import { describe, expect, fails, peer, test } from '../harness.ts'
import { issue, issueWithOpenssl, openssl, parse, pki } from './fixtures.ts'

const data = bytes('signed data')
const withEachHash = (name) => [sha256, sha384, sha512].map((hash) => ({ name, hash }))
const ALGORITHMS = [{ name: 'Ed25519' }, ...['ECDSA', 'RSASSA-PKCS1-v1_5', 'RSA-PSS'].flatMap(withEachHash)]
const plain = ({ name, hash }) => ({ name, hash: hash?.name ?? null })
const namesOf = (key) =>
  ALGORITHMS.filter((each) => key.supports(each)).map(({ name, hash }) => `${name} ${hash?.name}`)

/** Both directions against OpenSSL, for each algorithm that the key supports. Returns how many those are. */
async function crossCheck({ cert, key: pem }, privateKey) {
  const publicKey = publicKeyOf(parse(cert))
  const supported = ALGORITHMS.filter((algorithm) => privateKey.supports(algorithm))
  for (const algorithm of supported) {
    const ours = await privateKey.sign(algorithm, data)
    expect(await peer('key-files', 'verifies', pem, plain(algorithm), data, ours)).toBe(true)
    const theirs = await peer('key-files', 'signWith', pem, plain(algorithm), data)
    for (const other of ALGORITHMS) expect(await publicKey.verify(other, theirs, data)).toBe(other === algorithm)
    expect(await publicKey.verify(algorithm, theirs, bytes('other data'))).toBe(false)
    for (const broken of [theirs.subarray(1), new Uint8Array(0), new Uint8Array(theirs.length)]) {
      expect(await publicKey.verify(algorithm, broken, data)).toBe(false)
    }
  }
  return supported.length
}

describe('signatures agree with OpenSSL', () => {
  for (const [type, count] of Object.entries({ 'P-256': 3, 'P-384': 3, 'P-521': 3, Ed25519: 1, 'RSA-2048': 6 })) {
    test(`for ${type}`, async () => {
      const { server } = await pki(type)
      expect(await crossCheck(server, await loadPrivateKey(server.key))).toBe(count)
    })
  }

  test('for an RSA-PSS key that allows one hash', async () => {
    const limits = ['md:sha384', 'mgf1_md:sha384', 'saltlen:48'].map((limit) => `-pkeyopt rsa_pss_keygen_${limit}`)
    const key = await openssl(`genpkey -algorithm RSA-PSS ${limits.join(' ')}`)
    const cert = await issueWithOpenssl((await pki()).root, key)
    const privateKey = privateKeyOf(await loadIdentity({ cert, key }))
    expect(namesOf(privateKey)).toEqual(['RSA-PSS SHA-384'])
    expect(privateKey.supports({ name: 'RSA-PSS', hash: sha384, saltLength: 47 })).toBe(false)
    await crossCheck({ cert, key }, privateKey)
  })

  test('when r or s has leading zeros', async () => {
    const { cert, key } = (await pki()).server
    for (const signature of await peer('key-files', 'signWithLeadingZeros', key, 'SHA-256', data, 32)) {
      expect(await publicKeyOf(parse(cert)).verify({ name: 'ECDSA', hash: sha256 }, signature, data)).toBe(true)
    }
  })
})

describe('RSA without Web Crypto', () => {
  const algorithms = ALGORITHMS.filter(({ name }) => name.startsWith('RSA'))

  // With one bit over a whole byte, a PSS block is a byte shorter than the modulus.
  for (const bits of [1536, 1537]) {
    test(`accepts what OpenSSL signs with ${bits} bits, and no block that differs`, async () => {
      const { cert, key } = await issue({ keyType: `RSA-${bits}` })
      const { rsa } = publicKeyOf(parse(cert))
      for (const algorithm of algorithms) {
        const signature = await peer('key-files', 'signWith', key, plain(algorithm), data)
        expect(algorithms.filter((each) => verifyRsa(rsa, each, signature, data))).toEqual([algorithm])
        expect(verifyRsa(rsa, algorithm, signature, bytes('other data'))).toBe(false)
        expect(verifyRsa(rsa, algorithm, rsa.modulus, data)).toBe(false)
        if (algorithm.hash !== sha256) continue
        if (algorithm.name === 'RSA-PSS')
          expect(verifyRsa(rsa, { ...algorithm, saltLength: 31 }, signature, data)).toBe(false)
        // The first two bytes are left alone, so that the block stays below the modulus.
        const offsets = [...signature.keys()].slice(2)
        const altered = await peer('key-files', 'signAlteredBlocks', key, signature, offsets)
        expect(altered.filter((each) => verifyRsa(rsa, algorithm, each, data))).toEqual([])
      }
    })
  }
})

test('an ECDSA signature has only one encoding', () => {
  expect(ecdsaFromDer(fromHex('3008 020101 0203008000'), 2)).toEqual(fromHex('0001 8000'))
  const others = ['3007 020101 02028000', '3007 02020001 020101', '308106 020101 020101', '3006 020101 020101 00']
  others.push('3008 0203010000 020101', '3106 020101 020101', '3005 0200 020101', '3003 020101')
  for (const hex of others) expect(ecdsaFromDer(fromHex(hex), 2), hex).toBe(undefined)
})

describe('a CryptoKey', () => {
  async function imported(type, algorithm, extractable = false) {
    const { server } = await pki(type)
    const { pkcs8 } = await loadPrivateKey(server.key)
    const key = await crypto.subtle.importKey('pkcs8', pkcs8, algorithm, extractable, ['sign'])
    return { server, key, privateKey: privateKeyOf(await loadIdentity({ cert: server.cert, key })) }
  }

  test('that is not extractable signs for its certificate, and for no other', async () => {
    for (const [type, algorithm] of [
      ['P-384', { name: 'ECDSA', namedCurve: 'P-384' }],
      ['Ed25519', 'Ed25519'],
    ]) {
      const { server, key, privateKey } = await imported(type, algorithm)
      expect(await crossCheck(server, privateKey)).toBeGreaterThan(0)
      expect(privateKey.pkcs8).toBe(undefined)
      await fails(loadIdentity({ cert: (await pki(type)).client.cert, key }), 'KEY_INVALID', /does not belong/)
    }
  })

  test('for RSA is held to its own padding and hash, unless it is extractable', async () => {
    const algorithm = { name: 'RSA-PSS', hash: 'SHA-384' }
    const { server, privateKey } = await imported('RSA-2048', algorithm)
    expect(namesOf(privateKey)).toEqual(['RSA-PSS SHA-384'])
    await crossCheck(server, privateKey)
    await fails(privateKey.sign({ name: 'RSA-PSS', hash: sha256 }, data), 'KEY_INVALID', /SHA-256/)
    expect(namesOf((await imported('RSA-2048', algorithm, true)).privateKey).length).toBe(6)
  })

  test('that cannot sign is refused', async () => {
    const generate = (name, usages) => crypto.subtle.generateKey({ name, namedCurve: 'P-256' }, false, usages)
    const { publicKey } = await generate('ECDSA', ['sign', 'verify'])
    const { privateKey } = await generate('ECDH', ['deriveBits'])
    for (const key of [publicKey, privateKey]) await fails(loadPrivateKey(key), 'KEY_INVALID', /cannot sign/)
  })
})

test('a bounded cache forgets what was used longest ago', () => {
  const cache = new BoundedCache(2)
  cache.set('a', 1)
  cache.set('b', 2)
  cache.get('a')
  cache.set('c', 3)
  expect(['a', 'b', 'c'].map((key) => cache.get(key))).toEqual([1, undefined, 3])
})
