import { equalBytes } from '@noble/ciphers/utils.js'
import { expand } from '@noble/hashes/hkdf.js'
import { hmac } from '@noble/hashes/hmac.js'
import { md5 as nobleMd5, sha1 as nobleSha1 } from '@noble/hashes/legacy.js'
import { sha256 as nobleSha256, sha384 as nobleSha384, sha512 as nobleSha512 } from '@noble/hashes/sha2.js'
import type { CHash } from '@noble/hashes/utils.js'

/** A hash function. It is synchronous: for small inputs that is several times faster than Web Crypto. */
export interface Hash {
  /** Its name in Web Crypto. */
  readonly name: string
  /** The length of a digest in bytes. */
  readonly length: number
  readonly blockLength: number
  digest(data: Uint8Array): Uint8Array
  hmac(key: Uint8Array, data: Uint8Array): Uint8Array
  /** HKDF-Expand (RFC 5869 §2.3). */
  expand(key: Uint8Array, info: Uint8Array, length: number): Uint8Array
  /** Starts hashing data that comes in pieces. */
  create(): RunningHash
}

export interface RunningHash {
  update(data: Uint8Array): unknown
  /** Ends the computation. To go on afterwards, take the digest of a `clone`. */
  digest(): Uint8Array
  clone(): RunningHash
}

export const sha256: Hash = /* @__PURE__ */ describe('SHA-256', nobleSha256)
export const sha384: Hash = /* @__PURE__ */ describe('SHA-384', nobleSha384)
export const sha512: Hash = /* @__PURE__ */ describe('SHA-512', nobleSha512)
/** Only for the HMAC of legacy cipher suites and for old key files, never for signatures. */
export const sha1: Hash = /* @__PURE__ */ describe('SHA-1', nobleSha1)
/** Only for CRAM-MD5 and for old key files, never for signatures. */
export const md5: Hash = /* @__PURE__ */ describe('MD5', nobleMd5)

/** Compares in a time that depends on the lengths alone. */
export function equalSecrets(a: Uint8Array, b: Uint8Array): boolean {
  return equalBytes(a, b)
}

function describe(name: string, hash: CHash): Hash {
  return {
    name,
    length: hash.outputLen,
    blockLength: hash.blockLen,
    digest: (data) => hash(data),
    hmac: (key, data) => hmac(hash, key, data),
    expand: (key, info, length) => expand(hash, key, info, length),
    create: () => hash.create(),
  }
}
