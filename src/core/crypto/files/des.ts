// DES and Triple DES (FIPS 46-3), only to decrypt old key files. It is neither strong nor constant-time.

/** S1 to S8: four rows of sixteen values each, in hexadecimal. */
const S_BOXES = [
  'e4d12fb83a6c59070f74e2d1a6cb953841e8d62bfc973a50fc8249175b3ea06d',
  'f18e6b34972dc05a3d47f28ec01a69b50e7ba4d158c6932fd8a13f42b67c05e9',
  'a09e63f51dc7b428d709346a285ecbf1d6498f30b12c5ae71ad069874fe3b52c',
  '7de3069a1285bc4fd8b56f03472c1ae9a690cb7df13e52843f06a1d8945bc72e',
  '2c417ab6853fd0e9eb2c47d150fa3986421bad78f9c5630eb8c71e2d6f09a453',
  'c1af92680d34e75baf427c9561de0b389ef528c3704a1db6432c95fabe17608d',
  '4b2ef08d3c975a61d0b7491ae35c2f8614bdc37eaf6805926bd814a7950fe23c',
  'd2846fb1a93e50c71fd8a374c56b0e927b419ce206adf35821e74a8dfc90356b',
]

// As in the standard, bits are numbered from 1, starting at the left.
const P = [
  16, 7, 20, 21, 29, 12, 28, 17, 1, 15, 23, 26, 5, 18, 31, 10, 2, 8, 24, 14, 32, 27, 3, 9, 19, 13, 30, 6, 22, 11, 4, 25,
]
const PC1 = [
  57, 49, 41, 33, 25, 17, 9, 1, 58, 50, 42, 34, 26, 18, 10, 2, 59, 51, 43, 35, 27, 19, 11, 3, 60, 52, 44, 36, 63, 55,
  47, 39, 31, 23, 15, 7, 62, 54, 46, 38, 30, 22, 14, 6, 61, 53, 45, 37, 29, 21, 13, 5, 28, 20, 12, 4,
]
const PC2 = [
  14, 17, 11, 24, 1, 5, 3, 28, 15, 6, 21, 10, 23, 19, 12, 4, 26, 8, 16, 7, 27, 20, 13, 2, 41, 52, 31, 37, 47, 55, 30,
  40, 51, 45, 33, 48, 44, 49, 39, 56, 34, 53, 46, 42, 50, 36, 29, 32,
]
/** The first column of IP. Along each row the numbers fall by 8. */
const IP_ROWS = [58, 60, 62, 64, 57, 59, 61, 63]
/** How far the halves of the key have been shifted in all, at each round. */
const SHIFTS = [1, 2, 4, 6, 8, 10, 12, 14, 15, 17, 19, 21, 23, 25, 27, 28]

/** A function that decrypts one block of 8 bytes in place. A key of 8 or 16 bytes is repeated to make three. */
export function desDecryptor(key: Uint8Array): (block: Uint8Array) => void {
  const [first, second, third] = [0, 8, 16].map((offset) => schedule(key.subarray(offset % key.length)))
  const passes = [third?.reverse(), second, first?.reverse()]
  const boxes = permutedBoxes()
  const ip = IP_ROWS.flatMap((start) => Array.from({ length: 8 }, (_, column) => start - 8 * column))
  return (block) => {
    const half = (from: number): number => numberOf(ip.slice(from, from + 32).map((place) => bitOf(block, place)))
    let left = half(0)
    let right = half(32)
    // Between two passes, IP and its inverse cancel out.
    for (const roundKeys of passes) {
      for (const roundKey of roundKeys ?? []) {
        const mixed = left ^ cipherFunction(right, roundKey, boxes)
        left = right
        right = mixed
      }
      ;[left, right] = [right, left]
    }
    block.fill(0)
    ip.forEach((place, index) => {
      const bit = ((index < 32 ? left : right) >>> (31 - (index & 31))) & 1
      const byte = (place - 1) >> 3
      block[byte] = (block[byte] ?? 0) | (bit << (-place & 7))
    })
  }
}

/** The cipher function f(R, K). The expansion E gives each S-box four bits of R, and one bit from either side. */
function cipherFunction(right: number, roundKey: number[], boxes: number[]): number {
  let output = 0
  for (let box = 0; box < 8; box++) {
    const by = (4 * box + 31) & 31
    const expanded = ((right << by) | (right >>> (32 - by))) >>> 26
    output |= boxes[64 * box + (expanded ^ (roundKey[box] ?? 0))] ?? 0
  }
  return output
}

/** For each box and each input of six bits, its output in the places to which P moves it. */
function permutedBoxes(): number[] {
  return S_BOXES.flatMap((values, box) =>
    Array.from({ length: 64 }, (_, input) => {
      // The outer bits choose the row, and the inner four the column.
      const index = (input & 32) | ((input & 1) << 4) | ((input >> 1) & 15)
      const output = Number.parseInt(values.charAt(index), 16) << (28 - 4 * box)
      return numberOf(P.map((place) => (output >>> (32 - place)) & 1))
    }),
  )
}

/** The key schedule, KS: sixteen round keys, each as eight groups of six bits. */
function schedule(key: Uint8Array): number[][] {
  return SHIFTS.map((shift) => {
    const bits = PC2.map((place) => bitOf(key, PC1[(place > 28 ? 28 : 0) + ((place - 1 + shift) % 28)] ?? 0))
    return S_BOXES.map((_, box) => numberOf(bits.slice(6 * box, 6 * box + 6)))
  })
}

function bitOf(bytes: Uint8Array, place: number): number {
  return ((bytes[(place - 1) >> 3] ?? 0) >> (-place & 7)) & 1
}

function numberOf(bits: number[]): number {
  return bits.reduce((value, bit) => (value << 1) | bit, 0)
}
