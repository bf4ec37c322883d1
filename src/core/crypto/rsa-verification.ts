// RSA signature checks for the keys that a runtime's Web Crypto refuses: Deno stops at 4096 bits, and Workers take only
// a few exponents, while a Mozilla root has another. Every number here is public, so timing does not matter.
import { pow } from '@noble/curves/abstract/modular.js'
import { concat, equal } from '../io/bytes.ts'
import { fromBigInt, toBigInt } from './big-integers.ts'
import type { Hash } from './hashes.ts'
import type { RsaNumbers, SignatureAlgorithm } from './key-kinds.ts'

/**
 * Verifies a PSS or PKCS#1 v1.5 signature (RFC 8017 §8.1.2, §8.2.2). The caller has checked that the algorithm fits the
 * key, and the signature's length.
 */
export function verifyRsa(
  key: RsaNumbers,
  algorithm: Extract<SignatureAlgorithm, { hash: Hash }>,
  signature: Uint8Array,
  data: Uint8Array,
): boolean {
  const modulus = toBigInt(key.modulus)
  const representative = toBigInt(signature)
  if (representative >= modulus) return false
  const message = pow(representative, toBigInt(key.exponent), modulus)
  const { hash } = algorithm
  const digest = hash.digest(data)
  if (algorithm.name !== 'RSA-PSS') return matchesPkcs1(fromBigInt(message, key.modulus.length), digest)
  return matchesPss(message, modulus.toString(2).length - 1, hash, digest, algorithm.saltLength ?? hash.length)
}

/**
 * Checks PKCS#1 v1.5 padding (§9.2). It builds the one right block and compares, because parsers of it let forgeries
 * in.
 */
function matchesPkcs1(encoded: Uint8Array, digest: Uint8Array): boolean {
  const { length } = digest
  // The object identifiers of SHA-256, SHA-384 and SHA-512 end in 1, 2 and 3 (§9.2, note 1).
  const identifier = [0x30, 0x0d, 0x06, 0x09, 0x60, 0x86, 0x48, 0x01, 0x65, 0x03, 0x04, 0x02, length / 16 - 1, 0x05, 0]
  const digestInfo = Uint8Array.of(0x30, length + 17, ...identifier, 0x04, length, ...digest)
  if (encoded.length < digestInfo.length + 11) return false
  const padding = new Uint8Array(encoded.length - digestInfo.length - 3).fill(0xff)
  return equal(encoded, concat([Uint8Array.of(0, 1), padding, Uint8Array.of(0), digestInfo]))
}

/** Checks PSS padding (§9.1.2), in an encoded message of `bits` bits. */
function matchesPss(message: bigint, bits: number, hash: Hash, digest: Uint8Array, saltLength: number): boolean {
  if (message >> BigInt(bits) !== 0n) return false
  const encoded = fromBigInt(message, Math.ceil(bits / 8))
  if (encoded.at(-1) !== 0xbc) return false
  const masked = encoded.subarray(0, -hash.length - 1)
  const seed = encoded.subarray(masked.length, -1)
  const mask = mgf1(hash, seed, masked.length)
  const topBits = 0xff >> (8 * encoded.length - bits)
  const block = masked.map((byte, index) => (byte ^ (mask[index] ?? 0)) & (index === 0 ? topBits : 0xff))
  const saltStart = block.length - saltLength
  if (block.findIndex((byte) => byte !== 0) !== saltStart - 1 || block[saltStart - 1] !== 1) return false
  return equal(seed, hash.digest(concat([new Uint8Array(8), digest, block.subarray(saltStart)])))
}

/** The mask generation function MGF1 (§B.2.1). It returns at least `length` bytes. */
function mgf1(hash: Hash, seed: Uint8Array, length: number): Uint8Array {
  const blockOf = (_: unknown, counter: number): Uint8Array =>
    hash.digest(concat([seed, fromBigInt(BigInt(counter), 4)]))
  return concat(Array.from({ length: Math.ceil(length / hash.length) }, blockOf))
}
