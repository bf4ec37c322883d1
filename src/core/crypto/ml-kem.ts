import { ml_kem768 } from '@noble/post-quantum/ml-kem.js'
import { unshared } from '../io/bytes.ts'
import type { KeyExchange } from './key-exchange.ts'
import { subtle } from './web-crypto.ts'

const NAME = 'ML-KEM-768'
const CIPHERTEXT_LENGTH = 1088

/** ML-KEM-768 (FIPS 203) in JavaScript. */
export const mlKem768: KeyExchange = {
  offerLength: 1184,
  answerLength: CIPHERTEXT_LENGTH,
  async offer() {
    const { publicKey, secretKey } = ml_kem768.keygen()
    return {
      share: publicKey,
      finish: async (answer) =>
        answer.length === CIPHERTEXT_LENGTH ? ml_kem768.decapsulate(answer, secretKey) : undefined,
    }
  },
  async answer(offered) {
    try {
      // This also checks the key's length and modulus (FIPS 203 §7.2).
      const { cipherText, sharedSecret } = ml_kem768.encapsulate(offered)
      return { share: cipherText, secret: sharedSecret }
    } catch {
      return undefined
    }
  },
}

/** The part of "Modern Algorithms in the Web Cryptography API" that a client needs. */
interface ModernSubtleCrypto {
  generateKey(algorithm: typeof NAME, extractable: boolean, usages: string[]): Promise<CryptoKeyPair>
  exportKey(format: 'raw-public', key: CryptoKey): Promise<ArrayBuffer>
  decapsulateBits(algorithm: typeof NAME, key: CryptoKey, ciphertext: BufferSource): Promise<ArrayBuffer>
}

/**
 * ML-KEM-768 with the client's side in Web Crypto, if this runtime has it there. On Node, using it prints a warning.
 */
export function nativeMlKem768(): KeyExchange | undefined {
  const modern: object = subtle()
  if (!isModern(modern)) return undefined
  return {
    ...mlKem768,
    async offer() {
      const { publicKey, privateKey } = await modern.generateKey(NAME, false, ['encapsulateBits', 'decapsulateBits'])
      return {
        share: new Uint8Array(await modern.exportKey('raw-public', publicKey)),
        async finish(answer) {
          if (answer.length !== CIPHERTEXT_LENGTH) return undefined
          return new Uint8Array(await modern.decapsulateBits(NAME, privateKey, unshared(answer)))
        },
      }
    },
  }
}

function isModern(candidate: object): candidate is ModernSubtleCrypto {
  return 'decapsulateBits' in candidate && typeof candidate.decapsulateBits === 'function'
}
