// AEGIS-128L and AEGIS-256 (draft-irtf-cfrg-aegis-aead), which neither Web Crypto nor @noble has.
// The AES round uses a table, so it is not constant-time. A 128-bit block is four little-endian words.
import { type Aead, TAG_LENGTH } from './aead.ts'
import { equalSecrets } from './hashes.ts'

export const aegis128L: Aead = /* @__PURE__ */ describe({
  keyLength: 16,
  injectAt: [0, 4],
  keystream: [
    { xor: [1, 6], and: [2, 3] },
    { xor: [2, 5], and: [6, 7] },
  ],
  lengthsAt: 2,
  tagBlocks: 7,
  start(key, nonce) {
    const both = xor(key, nonce)
    return {
      state: [both, C1, C0, C1, both, xor(key, C0), xor(key, C1), xor(key, C0)].flat(),
      updates: Array<number[]>(10).fill([...nonce, ...key]),
    }
  },
})

export const aegis256: Aead = /* @__PURE__ */ describe({
  keyLength: 32,
  injectAt: [0],
  keystream: [{ xor: [1, 4, 5], and: [2, 3] }],
  lengthsAt: 3,
  tagBlocks: 6,
  start(key, nonce) {
    const [k0, k1] = [key.slice(0, 4), key.slice(4)]
    const [kn0, kn1] = [xor(k0, nonce), xor(k1, nonce.slice(4))]
    return {
      state: [kn0, kn1, C1, C0, xor(k0, C0), xor(k1, C1)].flat(),
      updates: Array<number[][]>(4).fill([k0, k1, kn0, kn1]).flat(),
    }
  },
})

/** All that differs between AEGIS-128L and AEGIS-256. The numbers are indices of state blocks. */
interface Variant {
  keyLength: number
  /** Where each block of input goes in an update. */
  injectAt: number[]
  keystream: { xor: number[]; and: [number, number] }[]
  lengthsAt: number
  tagBlocks: number
  start(key: number[], nonce: number[]): { state: number[]; updates: number[][] }
}

const C0 = [0x02010100, 0x0d080503, 0x59372215, 0x6279e990]
const C1 = [0x55183ddb, 0xf12fc26d, 0x42311120, 0xdd28b573]

function describe(variant: Variant): Aead {
  return {
    keyLength: variant.keyLength,
    nonceLength: variant.keyLength,
    withKey: (key) => ({
      async seal(nonce, additionalData, plaintext) {
        const state = new AegisState(variant, key, nonce, additionalData)
        const sealed = new Uint8Array(plaintext.length + TAG_LENGTH)
        sealed.set(state.transform(plaintext, 'encrypt'))
        sealed.set(state.finalize(additionalData.length, plaintext.length), plaintext.length)
        return sealed
      },
      async open(nonce, additionalData, ciphertext) {
        if (ciphertext.length < TAG_LENGTH) return undefined
        const state = new AegisState(variant, key, nonce, additionalData)
        const plaintext = state.transform(ciphertext.subarray(0, -TAG_LENGTH), 'decrypt')
        const tag = state.finalize(additionalData.length, plaintext.length)
        return equalSecrets(tag, ciphertext.subarray(-TAG_LENGTH)) ? plaintext : undefined
      },
    }),
  }
}

class AegisState {
  readonly #variant: Variant
  #words: Int32Array
  #spare: Int32Array

  constructor(variant: Variant, key: Uint8Array, nonce: Uint8Array, additionalData: Uint8Array) {
    const { state, updates } = variant.start(toWords(key), toWords(nonce))
    this.#variant = variant
    this.#words = Int32Array.from(state)
    this.#spare = new Int32Array(state.length)
    for (const input of updates) this.#update(Int32Array.from(input))
    // Absorbing changes the state exactly as encrypting does.
    this.transform(additionalData, 'encrypt')
  }

  transform(data: Uint8Array, direction: 'encrypt' | 'decrypt'): Uint8Array {
    const { keystream } = this.#variant
    const plain = new Int32Array(keystream.length * 4)
    const padded = new Uint8Array(Math.ceil(data.length / plain.byteLength) * plain.byteLength)
    padded.set(data)
    const view = new DataView(padded.buffer)
    for (let offset = 0; offset < padded.length; ) {
      let index = 0
      for (const { xor, and } of keystream) {
        for (let column = 0; column < 4; column++, offset += 4) {
          const input = view.getInt32(offset, true)
          let output = input ^ (this.#word(and[0], column) & this.#word(and[1], column))
          for (const block of xor) output ^= this.#word(block, column)
          view.setInt32(offset, output, true)
          // The state takes the plaintext padded with zeros, not with keystream.
          const bytes = data.length - offset
          const mask = bytes >= 4 ? -1 : (1 << (8 * Math.max(bytes, 0))) - 1
          plain[index++] = direction === 'encrypt' ? input : output & mask
        }
      }
      this.#update(plain)
    }
    return padded.subarray(0, data.length)
  }

  finalize(additionalLength: number, messageLength: number): Uint8Array {
    const { lengthsAt, tagBlocks, injectAt } = this.#variant
    const bits = [additionalLength, messageLength].flatMap((length) => [length * 8, Math.floor(length / 2 ** 29)])
    const block = bits.map((word, column) => word ^ this.#word(lengthsAt, column))
    const input = Int32Array.from(injectAt.flatMap(() => block))
    for (let round = 0; round < 7; round++) this.#update(input)
    const tag = new DataView(new ArrayBuffer(TAG_LENGTH))
    for (let column = 0; column < 4; column++) {
      let word = 0
      for (let index = 0; index < tagBlocks; index++) word ^= this.#word(index, column)
      tag.setInt32(column * 4, word, true)
    }
    return new Uint8Array(tag.buffer)
  }

  /** Each block becomes one AES round of the block before it, keyed with itself and any input. */
  #update(input: Int32Array): void {
    table ??= buildTable()
    const next = this.#spare
    const blocks = next.length / 4
    for (let block = 0, previous = blocks - 1; block < blocks; previous = block++) {
      const injected = this.#variant.injectAt.indexOf(block)
      for (let column = 0; column < 4; column++) {
        let word = this.#word(block, column) ^ (injected < 0 ? 0 : (input[injected * 4 + column] ?? 0))
        for (let row = 0; row < 4; row++) {
          const byte = (this.#word(previous, (column + row) & 3) >>> (8 * row)) & 0xff
          word ^= table[row * 256 + byte] ?? 0
        }
        next[block * 4 + column] = word
      }
    }
    this.#spare = this.#words
    this.#words = next
  }

  #word(block: number, column: number): number {
    return this.#words[block * 4 + column] ?? 0
  }
}

let table: Int32Array | undefined

/** SubBytes and MixColumns (FIPS 197 §5.1.1, §5.1.3) for a byte in each of the four rows. */
function buildTable(): Int32Array {
  const double = (byte: number): number => (byte << 1) ^ (byte & 0x80 ? 0x11b : 0)
  const powersOfThree: number[] = []
  for (let power = 1; powersOfThree.length < 255; power ^= double(power)) powersOfThree.push(power)
  return Int32Array.from({ length: 1024 }, (_, index) => {
    const byte = index & 0xff
    const inverse = byte === 0 ? 0 : (powersOfThree[(255 - powersOfThree.indexOf(byte)) % 255] ?? 0)
    const spread = inverse ^ (inverse << 1) ^ (inverse << 2) ^ (inverse << 3) ^ (inverse << 4)
    const boxed = (spread ^ (spread >> 8) ^ 0x63) & 0xff
    const column = double(boxed) | (boxed << 8) | (boxed << 16) | ((double(boxed) ^ boxed) << 24)
    const shift = 8 * (index >> 8)
    return (column << shift) | (column >>> (32 - shift))
  })
}

function toWords(bytes: Uint8Array): number[] {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length)
  return Array.from({ length: bytes.length / 4 }, (_, index) => view.getInt32(index * 4, true))
}

function xor(a: number[], b: number[]): number[] {
  return a.map((word, index) => word ^ (b[index] ?? 0))
}
