import { concat, EMPTY, unshared } from '../io/bytes.ts'
import { handled } from '../io/waiting.ts'
import { subtle } from './web-crypto.ts'

export const BLOCK_LENGTH = 16

/** AES-CBC over whole blocks, with no padding. Web Crypto always pads, so this works around that. */
export class AesCbcKey {
  readonly #key: Promise<CryptoKey>

  constructor(key: Uint8Array) {
    this.#key = handled(subtle().importKey('raw', unshared(key), 'AES-CBC', false, ['encrypt', 'decrypt']))
  }

  async encrypt(iv: Uint8Array, blocks: Uint8Array): Promise<Uint8Array> {
    return (await this.#run('encrypt', iv, blocks)).subarray(0, blocks.length)
  }

  /**
   * Appends a block that decrypts to valid padding, so that Web Crypto never fails. A failure would be a padding
   * oracle.
   */
  async decrypt(iv: Uint8Array, blocks: Uint8Array): Promise<Uint8Array> {
    const padding = await this.#run('encrypt', blocks.subarray(-BLOCK_LENGTH), EMPTY)
    return this.#run('decrypt', iv, concat([blocks, padding]))
  }

  async #run(operation: 'encrypt' | 'decrypt', iv: Uint8Array, data: Uint8Array): Promise<Uint8Array> {
    const parameters = { name: 'AES-CBC', iv: unshared(iv) }
    return new Uint8Array(await subtle()[operation](parameters, await this.#key, unshared(data)))
  }
}
