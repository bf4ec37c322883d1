// RC2 (RFC 2268), only to decrypt old PKCS#12 files. It is neither strong nor constant-time.

import { fromBigInt } from '../big-integers.ts'

const PITABLE =
  'd978f9c419ddb5ed28e9fd794aa0d89dc67e37832b76538e624c6488448bfba2' +
  '179a59f587b34f1361456d8d09817d32bd8f40eb86b77b0bf09521225c6b4e82' +
  '54d66593ce60b21c7356c014a78cf1dc1275ca1f3bbee4d1423dd430a33cb626' +
  '6fbf0eda4669075727f21d9bbc944303f811c7f690ef3ee706c3d52fc8661ed7' +
  '08e8eade8052eef784aa72ac354d6a2a961ad2715a1549744b9fd05e0418a4ec' +
  'c2e0416e0f51cbcc2491af50a1f47039997c3a8523b8b47afc02365b25559731' +
  '2d5dfa98e38a92ae05df2910676cbac9d300e6cfe19ea82c6316013f58e289a9' +
  '0d38341bab33ffb0bb480c5fb9b1cd2ec5f3db47e5a59c770aa62068fe7fc1ad'

const ROTATIONS = [1, 2, 3, 5]

/** A function that decrypts one block of 8 bytes in place. Every bit of the key is effective, as PKCS#12 has it. */
export function rc2Decryptor(key: Uint8Array): (block: Uint8Array) => void {
  const expanded = new DataView(expandKey(key).buffer)
  const keyWord = (index: number): number => expanded.getUint16(2 * index, true)
  return (block) => {
    const view = new DataView(block.buffer, block.byteOffset)
    const word = (index: number): number => view.getUint16(2 * (index & 3), true)
    // §4.5: sixteen r-mixing rounds of four words, with an r-mashing round after the fifth and the eleventh.
    for (let j = 63; j >= 0; j--) {
      const i = j & 3
      const by = ROTATIONS[i] ?? 0
      const rotated = (word(i) >> by) | (word(i) << (16 - by))
      view.setUint16(2 * i, rotated - keyWord(j) - (word(i - 1) & word(i - 2)) - (~word(i - 1) & word(i - 3)), true)
      if (j !== 44 && j !== 20) continue
      for (let m = 3; m >= 0; m--) view.setUint16(2 * m, word(m) - keyWord(word(m - 1) & 63), true)
    }
  }
}

/** Expands the key as in RFC 2268 §2. All of its bits are effective, so T8 is T, and TM is 255. */
function expandKey(key: Uint8Array): Uint8Array {
  const table = fromBigInt(BigInt(`0x${PITABLE}`), 256)
  const pi = (index: number): number => table[index & 255] ?? 0
  const buffer = new Uint8Array(128)
  const at = (index: number): number => buffer[index] ?? 0
  const { length } = key
  buffer.set(key)
  for (let i = length; i < 128; i++) buffer[i] = pi(at(i - 1) + at(i - length))
  buffer[128 - length] = pi(at(128 - length))
  for (let i = 127 - length; i >= 0; i--) buffer[i] = pi(at(i + 1) ^ at(i + length))
  return buffer
}
