// The functions that turn a passphrase into a key.

import { hmac as nobleHmac } from '@noble/hashes/hmac.js'
import { md5, sha1 } from '@noble/hashes/legacy.js'
import { pbkdf2Async } from '@noble/hashes/pbkdf2.js'
import { sha224, sha256, sha384, sha512, sha512_224, sha512_256 } from '@noble/hashes/sha2.js'
import type { CHash } from '@noble/hashes/utils.js'
import { concat, unshared } from '../../io/bytes.ts'
import { yieldToEventLoop } from '../../io/event-loop.ts'
import { subtle } from '../web-crypto.ts'

const HASHES = {
  MD5: md5,
  'SHA-1': sha1,
  'SHA-224': sha224,
  'SHA-256': sha256,
  'SHA-384': sha384,
  'SHA-512': sha512,
  'SHA-512/224': sha512_224,
  'SHA-512/256': sha512_256,
}

/** The names of the hashes. Those that Web Crypto has are spelt as it spells them. */
export type HashName = keyof typeof HASHES

export interface Derivation {
  readonly hash: HashName
  readonly salt: Uint8Array
  readonly iterations: number
}

/** PBKDF2, the usual way to derive a key from a passphrase (RFC 8018 §5.2). Lengths are in bytes. */
export async function pbkdf2(password: Uint8Array, derivation: Derivation, length: number): Promise<Uint8Array> {
  const { hash, salt, iterations } = derivation
  const webCrypto = subtle()
  try {
    const key = await webCrypto.importKey('raw', unshared(password), 'PBKDF2', false, ['deriveBits'])
    const algorithm = { name: 'PBKDF2', hash, salt: unshared(salt), iterations }
    return new Uint8Array(await webCrypto.deriveBits(algorithm, key, length * 8))
  } catch {
    // Workers stop at 100,000 rounds, some runtimes refuse an empty password, and none has SHA-224.
    return pbkdf2Async(HASHES[hash], password, salt, { c: iterations, dkLen: length })
  }
}

/** PBKDF1, which hashes the passphrase and the salt repeatedly (RFC 8018 §5.1). Only old key files use it. */
export function pbkdf1(password: Uint8Array, { hash, salt, iterations }: Derivation): Promise<Uint8Array> {
  return iterate(HASHES[hash], concat([password, salt]), iterations)
}

/** The ID byte that tells PKCS#12's key derivation what the result is for (RFC 7292 §B.3). */
export const PKCS12_ID = { key: 1, iv: 2, mac: 3 }

/** PKCS#12's own key derivation (RFC 7292 §B.2). The default length is that of a key for a MAC (§B.4). */
export async function pkcs12Kdf(
  password: Uint8Array,
  derivation: Derivation,
  id: number,
  length = HASHES[derivation.hash].outputLen,
): Promise<Uint8Array> {
  const hash = HASHES[derivation.hash]
  const { blockLen } = hash
  const fillBlocks = (bytes: Uint8Array): Uint8Array =>
    new Uint8Array(Math.ceil(bytes.length / blockLen) * blockLen).map((_, index) => bytes[index % bytes.length] ?? 0)
  const input = concat([Uint8Array.of(id), derivation.salt, password].map(fillBlocks))
  let output = new Uint8Array(0)
  while (output.length < length) {
    const piece = await iterate(hash, input, derivation.iterations)
    output = concat([output, piece])
    // Step 6C of §B.2: add the piece (repeated to fill a block) and 1 to each block that follows the diversifier.
    for (let index = input.length - 1, sum = 0; index >= blockLen; index--) {
      const place = index % blockLen
      sum = (place === blockLen - 1 ? 1 : sum >> 8) + (input[index] ?? 0) + (piece[place % piece.length] ?? 0)
      input[index] = sum
    }
  }
  return output.subarray(0, length)
}

export function hmac(hash: HashName, key: Uint8Array, data: Uint8Array): Uint8Array {
  return nobleHmac(HASHES[hash], key, data)
}

/** One state serves every round: making a new one each time costs more than the hashing. */
async function iterate(hash: CHash, input: Uint8Array, rounds: number): Promise<Uint8Array> {
  const digest = hash(input)
  const fresh = hash.create()
  const state = hash.create()
  for (let round = 1; round < rounds; round++) {
    fresh._cloneInto(state).update(digest).digestInto(digest)
    if (round % 16_384 === 0) await yieldToEventLoop()
  }
  return digest
}
