// The primitives of node:crypto, for Node and Bun. There, each Web Crypto call goes to another thread, which costs
// several times the work itself. For the algorithms that Web Crypto lacks, OpenSSL is faster than JavaScript.

import { Buffer } from 'node:buffer'
import type * as NodeCrypto from 'node:crypto'
import { getBuiltinModule } from 'node:process'
import { type Aead, type AeadKey, aes128Gcm, aes256Gcm, chacha20Poly1305, TAG_LENGTH } from '../core/crypto/aead.ts'
import { ecdsaToDer } from '../core/crypto/ecdsa-encoding.ts'
import { type Hash, type RunningHash, sha256, sha384 } from '../core/crypto/hashes.ts'
import { diffieHellman, type EphemeralKey, hybrid, type KeyExchange, x25519 } from '../core/crypto/key-exchange.ts'
import { mlKem768 } from '../core/crypto/ml-kem.ts'
import type { Verifier } from '../core/crypto/signatures.ts'
import { free } from '../core/io/buffer-ownership.ts'
import { concat, join, lengthOf } from '../core/io/bytes.ts'
import { GROUPS, type GroupName } from '../core/tls/groups.ts'
import { MAX_PLAINTEXT } from '../core/tls/record/protection.ts'
import { SUITES, type Suite } from '../core/tls/suites.ts'
import type { Algorithms } from '../core/tls/support.ts'

let crypto: typeof NodeCrypto
let algorithms: Algorithms | undefined

/** The core's tables, with the primitives of node:crypto wherever it has them and they are faster. */
export function nodeAlgorithms(): Algorithms {
  crypto ??= getBuiltinModule('node:crypto')
  algorithms ??= { suites: nativeSuites(), groups: nativeGroups(), verifier: verify }
  return algorithms
}

function nativeSuites(): Suite[] {
  const aeads = new Map([
    [aes128Gcm, nativeAead(aes128Gcm, 'aes-128-gcm')],
    [aes256Gcm, nativeAead(aes256Gcm, 'aes-256-gcm')],
    [chacha20Poly1305, nativeAead(chacha20Poly1305, 'chacha20-poly1305')],
  ])
  const hashes = new Map([
    [sha256, nativeHash(sha256, 'sha256')],
    [sha384, nativeHash(sha384, 'sha384')],
  ])
  return SUITES.map((suite) => {
    const hash = hashes.get(suite.hash) ?? suite.hash
    if (suite.version === '1.3') return { ...suite, hash, aead: aeads.get(suite.aead) ?? suite.aead }
    const { cipher } = suite
    return {
      ...suite,
      hash,
      cipher: 'aead' in cipher ? { ...cipher, aead: aeads.get(cipher.aead) ?? cipher.aead } : cipher,
    }
  })
}

/** P-384 and P-521 stay on Web Crypto. Their arithmetic costs far more than the calls to another thread. */
function nativeGroups(): Algorithms['groups'] {
  const classical = works(generateX25519) ? diffieHellman('X25519', 32, async () => generateX25519()) : x25519
  const exchanges: Partial<Record<GroupName, KeyExchange>> = {
    X25519MLKEM768: hybrid(nativeMlKem(), classical),
    x25519: classical,
    secp256r1: diffieHellman('P-256', 32, async () => generateP256()),
  }
  return GROUPS.map((group) => ({ ...group, exchange: exchanges[group.name] ?? group.exchange }))
}

/** Bun lacks ChaCha20-Poly1305, Node 20 ML-KEM, and OpenSSL in FIPS mode refuses some algorithms that it lists. */
function works(attempt: () => unknown): boolean {
  try {
    attempt()
    return true
  } catch {
    return false
  }
}

type CipherName = NodeCrypto.CipherGCMTypes | NodeCrypto.CipherChaCha20Poly1305Types

function nativeAead(baseline: Aead, name: CipherName): Aead {
  const { keyLength, nonceLength } = baseline
  if (!works(() => crypto.createCipheriv(name, new Uint8Array(keyLength), new Uint8Array(nonceLength)))) return baseline
  return { keyLength, nonceLength, withKey: (key) => new NativeKey(name, key, nonceLength) }
}

/** Without this option, Node would accept a tag that has been cut short. */
const FULL_TAG = { authTagLength: TAG_LENGTH }

class NativeKey implements AeadKey {
  readonly #name: NodeCrypto.CipherGCMTypes
  readonly #key: NodeCrypto.KeyObject
  /** Each nonce is copied here, because V8 would allocate a buffer for every small array that reaches native code. */
  readonly #nonce: Uint8Array

  constructor(name: CipherName, key: Uint8Array, nonceLength: number) {
    // The two kinds are used alike, but Node's types have no overload for their union.
    this.#name = name as NodeCrypto.CipherGCMTypes
    this.#key = crypto.createSecretKey(key)
    this.#nonce = new Uint8Array(nonceLength)
  }

  seal(nonce: Uint8Array, additionalData: Uint8Array, plaintext: Uint8Array): Uint8Array {
    const pieces = this.sealParts(nonce, additionalData, [plaintext])
    const sealed = concat(pieces)
    for (const piece of pieces) free(piece)
    return sealed
  }

  sealParts(nonce: Uint8Array, additionalData: Uint8Array, parts: readonly Uint8Array[]): Uint8Array[] {
    this.#nonce.set(nonce)
    const cipher = crypto.createCipheriv(this.#name, this.#key, this.#nonce, FULL_TAG)
    cipher.setAAD(borrowJoined([additionalData]))
    const ciphertext = cipher.update(borrowJoined(parts))
    cipher.final()
    return [plain(ciphertext), plain(cipher.getAuthTag())]
  }

  open(nonce: Uint8Array, additionalData: Uint8Array, ciphertext: Uint8Array): Uint8Array | undefined {
    if (ciphertext.length < TAG_LENGTH) return undefined
    this.#nonce.set(nonce)
    const decipher = crypto.createDecipheriv(this.#name, this.#key, this.#nonce, FULL_TAG)
    decipher.setAuthTag(ciphertext.subarray(-TAG_LENGTH)).setAAD(additionalData)
    const unchecked = decipher.update(ciphertext.subarray(0, -TAG_LENGTH))
    try {
      decipher.final()
    } catch {
      return undefined
    }
    return plain(unchecked)
  }
}

/** Room for the plaintext of any TLS record. */
const scratch = /* @__PURE__ */ new Uint8Array(MAX_PLAINTEXT + 1)

/** `parts` as one array, which is valid only until the next call. A new buffer would cost more than the copy. */
function borrowJoined(parts: readonly Uint8Array[]): Uint8Array {
  if (lengthOf(parts) > scratch.length) return join(parts)
  let length = 0
  for (const part of parts) {
    scratch.set(part, length)
    length += part.length
  }
  return scratch.subarray(0, length)
}

function nativeHash(baseline: Hash, name: string): Hash {
  // Node 24 finds out that bytes are no KeyObject by catching two exceptions, which costs more than making one.
  const keyed = (key: Uint8Array): NodeCrypto.Hmac => crypto.createHmac(name, crypto.createSecretKey(key))
  const running = (state: NodeCrypto.Hash): RunningHash => ({
    update: (data) => state.update(data),
    digest: () => plain(state.digest()),
    clone: () => running(state.copy()),
  })
  return {
    ...baseline,
    digest: (data) => plain(crypto.createHash(name).update(data).digest()),
    hmac: (key, data) => plain(keyed(key).update(data).digest()),
    // node:crypto has no HKDF-Expand on its own. Up to one digest, it is a single HMAC (RFC 5869 §2.3).
    expand: (key, info, length) =>
      length > baseline.length
        ? baseline.expand(key, info, length)
        : new Uint8Array(keyed(key).update(info).update(FIRST_BLOCK).digest().subarray(0, length)),
    create: () => running(crypto.createHash(name)),
  }
}

const FIRST_BLOCK = /* @__PURE__ */ Uint8Array.of(1)

function verify(...[algorithm, imported, signature, data]: Parameters<Verifier>): boolean {
  const key = crypto.KeyObject.from(imported)
  if (algorithm.name === 'Ed25519') return crypto.verify(null, data, key, signature)
  const hash = algorithm.hash.name.replace('SHA-', 'sha')
  // A key that comes inside options costs Node 24 two exceptions, so DER is cheaper than `dsaEncoding`.
  if (algorithm.name === 'ECDSA') return crypto.verify(hash, data, key, ecdsaToDer(signature))
  if (algorithm.name !== 'RSA-PSS') return crypto.verify(hash, data, key, signature)
  // Left to itself, Node would take a salt of any length.
  const { saltLength = algorithm.hash.length } = algorithm
  return crypto.verify(hash, data, { key, padding: crypto.constants.RSA_PKCS1_PSS_PADDING, saltLength }, signature)
}

function generateX25519(): EphemeralKey {
  const { publicKey, privateKey } = generatePair('x25519')
  return {
    share: fromBase64Url(publicKey.x),
    agree(peer) {
      const key = { kty: 'OKP', crv: 'X25519', x: toBase64Url(peer) }
      return plain(crypto.diffieHellman({ privateKey, publicKey: crypto.createPublicKey({ key, format: 'jwk' }) }))
    },
  }
}

function generateP256(): EphemeralKey {
  const own = crypto.createECDH('prime256v1')
  return { share: plain(own.generateKeys()), agree: (peer) => plain(own.computeSecret(peer)) }
}

/** ML-KEM-768 (FIPS 203), from Node 24.7 on. */
function nativeMlKem(): KeyExchange {
  if (!crypto.decapsulate || !works(() => generatePair('ml-kem-768'))) return mlKem768
  return {
    ...mlKem768,
    async offer() {
      const { publicKey, privateKey } = generatePair('ml-kem-768')
      return {
        share: fromBase64Url(publicKey.pub),
        finish: async (answer) =>
          answer.length === mlKem768.answerLength ? plain(crypto.decapsulate(privateKey, answer)) : undefined,
      }
    },
    async answer(offered) {
      try {
        // This also checks the key's length and modulus (§7.2).
        const key = { kty: 'AKP', alg: 'ML-KEM-768', pub: toBase64Url(offered) }
        const { ciphertext, sharedKey } = crypto.encapsulate(crypto.createPublicKey({ key, format: 'jwk' }))
        return { share: plain(ciphertext), secret: plain(sharedKey) }
      } catch {
        return undefined
      }
    },
  }
}

/**
 * JWK spares OpenSSL's slow encoders. It is asked for here, because exporting a generated key afterwards can deadlock
 * with the garbage collector. Node's types lack this form.
 */
function generatePair(type: string): { publicKey: Record<string, string>; privateKey: NodeCrypto.KeyObject } {
  return Reflect.apply(crypto.generateKeyPairSync, undefined, [type, { publicKeyEncoding: { format: 'jwk' } }])
}

function toBase64Url(bytes: Uint8Array): string {
  return Buffer.from(bytes).toString('base64url')
}

function fromBase64Url(text: string | undefined): Uint8Array {
  return new Uint8Array(Buffer.from(text as string, 'base64url'))
}

/** A Buffer's `slice` does not copy, so none may reach code that expects a Uint8Array. */
function plain(buffer: Buffer): Uint8Array {
  return new Uint8Array(buffer.buffer, buffer.byteOffset, buffer.length)
}
