import { chacha20poly1305 } from '@noble/ciphers/chacha.js'
import { unshared } from '../io/bytes.ts'
import { type Awaitable, handled } from '../io/waiting.ts'
import { subtle } from './web-crypto.ts'

/** Authenticated encryption with a 16-byte tag, which follows the ciphertext. */
export interface Aead {
  readonly keyLength: number
  readonly nonceLength: number
  withKey(key: Uint8Array): AeadKey
}

/** Calls may overlap, and may finish in any order. Their arguments must not change until they have. */
export interface AeadKey {
  seal(nonce: Uint8Array, additionalData: Uint8Array, plaintext: Uint8Array): Awaitable<Uint8Array>
  /**
   * Like `seal` of the joined `parts`, but it gives the ciphertext and the tag apart, each in a buffer of its own. A
   * cipher has this if it saves copies.
   */
  sealParts?(nonce: Uint8Array, additionalData: Uint8Array, parts: readonly Uint8Array[]): Uint8Array[]
  /** Gives `undefined` if the tag is wrong. */
  open(nonce: Uint8Array, additionalData: Uint8Array, ciphertext: Uint8Array): Awaitable<Uint8Array | undefined>
}

export const TAG_LENGTH = 16

export const aes128Gcm: Aead = { keyLength: 16, nonceLength: 12, withKey: (key) => new AesGcmKey(key) }
export const aes256Gcm: Aead = { keyLength: 32, nonceLength: 12, withKey: (key) => new AesGcmKey(key) }

export const chacha20Poly1305: Aead = {
  keyLength: 32,
  nonceLength: 12,
  withKey: (key) => ({
    seal: (nonce, additionalData, plaintext) => chacha20poly1305(key, nonce, additionalData).encrypt(plaintext),
    open(nonce, additionalData, ciphertext) {
      try {
        return chacha20poly1305(key, nonce, additionalData).decrypt(ciphertext)
      } catch {
        return undefined
      }
    },
  }),
}

class AesGcmKey implements AeadKey {
  readonly #importing: Promise<CryptoKey>
  #key: CryptoKey | undefined

  constructor(key: Uint8Array) {
    this.#importing = handled(subtle().importKey('raw', unshared(key), 'AES-GCM', false, ['encrypt', 'decrypt']))
  }

  async seal(nonce: Uint8Array, additionalData: Uint8Array, plaintext: Uint8Array): Promise<Uint8Array> {
    this.#key ??= await this.#importing
    return new Uint8Array(await subtle().encrypt(gcm(nonce, additionalData), this.#key, unshared(plaintext)))
  }

  async open(nonce: Uint8Array, additionalData: Uint8Array, ciphertext: Uint8Array): Promise<Uint8Array | undefined> {
    this.#key ??= await this.#importing
    try {
      return new Uint8Array(await subtle().decrypt(gcm(nonce, additionalData), this.#key, unshared(ciphertext)))
    } catch {
      return undefined
    }
  }
}

function gcm(nonce: Uint8Array, additionalData: Uint8Array): AesGcmParams {
  return { name: 'AES-GCM', iv: unshared(nonce), additionalData: unshared(additionalData) }
}
