// The primitives that protect private keys in files.

import { sha1 } from '@noble/hashes/legacy.js'
import { pbkdf2 as noblePbkdf2 } from '@noble/hashes/pbkdf2.js'
import { sha256, sha384, sha512 } from '@noble/hashes/sha2.js'
import { unshared } from '../io/bytes.ts'
import type { Hash } from './hashes.ts'
import { subtle } from './web-crypto.ts'

export interface Pbkdf2Parameters {
  readonly hash: Hash
  readonly salt: Uint8Array
  readonly iterations: number
  /** In bytes. */
  readonly length: number
}

/** RFC 8018 §5.2. */
export async function pbkdf2(password: Uint8Array, parameters: Pbkdf2Parameters): Promise<Uint8Array> {
  const { hash, salt, iterations, length } = parameters
  const webCrypto = subtle()
  try {
    const key = await webCrypto.importKey('raw', unshared(password), 'PBKDF2', false, ['deriveBits'])
    const algorithm = { name: 'PBKDF2', hash: hash.name, salt: unshared(salt), iterations }
    return new Uint8Array(await webCrypto.deriveBits(algorithm, key, length * 8))
  } catch {
    // Workers stop at 100,000 rounds, and some runtimes refuse an empty password.
    const same = [sha256, sha384, sha512].find(({ outputLen }) => outputLen === hash.length) ?? sha1
    return noblePbkdf2(same, password, salt, { c: iterations, dkLen: length })
  }
}

/** Gives `'bad padding'` for most wrong keys, and `'unsupported'` where the runtime lacks the size (Chromium: 192). */
export async function decryptAesCbc(
  key: Uint8Array,
  iv: Uint8Array,
  data: Uint8Array,
): Promise<Uint8Array | 'bad padding' | 'unsupported'> {
  const webCrypto = subtle()
  const imported = await webCrypto.importKey('raw', unshared(key), 'AES-CBC', false, ['decrypt']).catch(() => undefined)
  if (!imported) return 'unsupported'
  try {
    return new Uint8Array(await webCrypto.decrypt({ name: 'AES-CBC', iv: unshared(iv) }, imported, unshared(data)))
  } catch {
    return 'bad padding'
  }
}
