// Checks in the primitives that a handshake cannot reach, or that most runtimes' Web Crypto would make in their place.
import { sha256, sha512 } from '../../../src/core/crypto/hashes.ts'
import { p256, x25519 } from '../../../src/core/crypto/key-exchange.ts'
import { encryptPkcs1 } from '../../../src/core/crypto/rsa-encryption.ts'
import { verifyRsa } from '../../../src/core/crypto/rsa-verification.ts'
import { createPublicKey, fits } from '../../../src/core/crypto/signatures.ts'
import { concat, EMPTY, toHex } from '../../../src/core/io/bytes.ts'
import { publicKeyOf } from '../../../src/core/x509/certificate.ts'
import { bytes, fromHex, pattern } from '../data.ts'
import { describe, expect, onTestFinished, peer, test } from '../harness.ts'
import { parse, pki } from '../x509/fixtures.ts'

const data = bytes('signed data')
const [PKCS1, PSS] = ['RSASSA-PKCS1-v1_5', 'RSA-PSS'].map((name) => ({ name, hash: sha256 }))
const toNumber = (digits) => BigInt(`0x${toHex(digits)}`)
const toDigits = (number) => fromHex(number.toString(16).padStart(512, '0'))
/** With an exponent of 1 a signature is its own block, so a test can write any block. */
const transparent = (modulus) => ({ modulus, exponent: Uint8Array.of(1) })

async function signedWith({ name }) {
  const { cert, key } = (await pki('RSA-2048')).server
  const publicKey = publicKeyOf(parse(cert))
  const signature = await peer('key-files', 'signWith', key, { name, hash: 'SHA-256' }, data)
  const modulus = toNumber(publicKey.rsa.modulus)
  let power = toNumber(signature)
  for (let count = 0; count < 16; count++) power = power ** 2n % modulus
  return { publicKey, signature, block: toDigits((power * toNumber(signature)) % modulus) }
}

function replaceInWebCrypto(name, value) {
  Object.defineProperty(crypto.subtle, name, { value, configurable: true })
  onTestFinished(() => delete crypto.subtle[name])
}

describe('a key exchange refuses', () => {
  test('a point in the hybrid form, which OpenSSL takes', async () => {
    const { share } = await p256.offer()
    expect(await p256.answer(share)).toBeDefined()
    expect(await p256.answer(share.with(0, 6 + (share.at(-1) & 1)))).toBe(undefined)
  })

  test('a secret of zeros that Web Crypto lets through', async () => {
    replaceInWebCrypto('deriveBits', async () => new ArrayBuffer(32))
    expect(await x25519.answer((await x25519.offer()).share)).toBe(undefined)
  })
})

describe('RSA refuses', () => {
  test('a PSS block with its top bit set, or with another separator', async () => {
    const { block } = await signedWith(PSS)
    const flipped = (index, bit) => block.with(index, block[index] ^ bit)
    const blocks = [block, flipped(0, 0x80), flipped(256 - 66, 2)]
    const key = transparent(new Uint8Array(256).fill(0xff))
    expect(blocks.map((each) => verifyRsa(key, PSS, each, data))).toEqual([true, false, false])
  })

  test('a signature that has the modulus added', async () => {
    const {
      publicKey: { rsa },
      signature,
    } = await signedWith(PKCS1)
    const larger = fromHex((toNumber(signature) + toNumber(rsa.modulus)).toString(16).padStart(514, '0'))
    expect([signature, larger].map((each) => verifyRsa(rsa, PKCS1, each, data))).toEqual([true, false])
  })

  test('a signature of another length, also where Web Crypto refuses the key', async () => {
    const { publicKey, signature } = await signedWith(PKCS1)
    replaceInWebCrypto('verify', () => Promise.reject(new Error('refused')))
    expect(await publicKey.verify(PKCS1, signature, data)).toBe(true)
    expect(await publicKey.verify(PKCS1, concat([Uint8Array.of(0), signature]), data)).toBe(false)
  })

  test('PKCS#1 from a key that is only for PSS', async () => {
    const { publicKey, signature } = await signedWith(PKCS1)
    const restricted = createPublicKey({ type: 'RSA-PSS', bits: 2048 }, EMPTY, publicKey.rsa)
    expect(await restricted.verify(PKCS1, signature, data)).toBe(false)
  })

  test('a key that is too small for the padding', () => {
    const key = (length) => transparent(new Uint8Array(length).fill(0xff))
    expect([59, 58].map((length) => encryptPkcs1(key(length), pattern(48))?.length)).toEqual([59, undefined])
    expect(verifyRsa(key(48), PKCS1, new Uint8Array(48), data)).toBe(false)
    expect([1034, 1033].map((bits) => fits({ type: 'RSA', bits }, { ...PSS, hash: sha512 }))).toEqual([true, false])
  })
})

test('a wrong ECDSA signature is refused where Web Crypto refuses the key', async () => {
  const { cert, key } = (await pki()).server
  const signature = await peer('key-files', 'signWith', key, { name: 'ECDSA', hash: 'SHA-256' }, bytes('other data'))
  replaceInWebCrypto('verify', () => Promise.reject(new Error('refused')))
  expect(await publicKeyOf(parse(cert)).verify({ name: 'ECDSA', hash: sha256 }, signature, data)).toBe(false)
})
