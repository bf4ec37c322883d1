// The ciphers that protect key files, all in CBC mode with the padding of RFC 8018 §6.1.1. They only ever decrypt.

import { unshared } from '../../io/bytes.ts'
import { yieldToEventLoop } from '../../io/event-loop.ts'
import { subtle } from '../web-crypto.ts'
import { desDecryptor } from './des.ts'
import { rc2Decryptor } from './rc2.ts'

export interface Cipher {
  readonly family: 'AES' | 'DES' | 'RC2'
  /** In bytes. With DES, 16 and 24 mean Triple DES. */
  readonly keyLength: number
}

/** Gives `'bad padding'` for most wrong keys, and `'unsupported'` where the runtime lacks AES of that size (Chromium: 192). */
export async function decrypt(
  { family }: Cipher,
  key: Uint8Array,
  iv: Uint8Array,
  data: Uint8Array,
): Promise<Uint8Array | 'bad padding' | 'unsupported'> {
  if (family !== 'AES') return decryptCbc(family === 'DES' ? desDecryptor(key) : rc2Decryptor(key), iv, data)
  const webCrypto = subtle()
  const imported = await webCrypto.importKey('raw', unshared(key), 'AES-CBC', false, ['decrypt']).catch(() => undefined)
  if (!imported) return 'unsupported'
  try {
    return new Uint8Array(await webCrypto.decrypt({ name: 'AES-CBC', iv: unshared(iv) }, imported, unshared(data)))
  } catch {
    return 'bad padding'
  }
}

const BLOCK = 8

async function decryptCbc(
  decryptBlock: (block: Uint8Array) => void,
  iv: Uint8Array,
  data: Uint8Array,
): Promise<Uint8Array | 'bad padding'> {
  if (data.length % BLOCK !== 0) return 'bad padding'
  const blocks = new Uint8Array(data)
  for (let offset = 0; offset < data.length; offset += BLOCK) {
    if ((offset + BLOCK) % 16_384 === 0) await yieldToEventLoop()
    decryptBlock(blocks.subarray(offset, offset + BLOCK))
  }
  const plain = blocks.map((byte, index) => byte ^ ((index < BLOCK ? iv[index] : data[index - BLOCK]) ?? 0))
  const padding = plain.at(-1) ?? 0
  const isPadded = padding >= 1 && padding <= BLOCK && plain.subarray(-padding).every((byte) => byte === padding)
  return isPadded ? plain.subarray(0, -padding) : 'bad padding'
}
