// Ways to make and compare bytes in tests.
import { expect } from './harness.ts'

export const bytes = (text) => new TextEncoder().encode(text)
export const text = (data) => new TextDecoder().decode(data)
export const fromHex = (hex) =>
  Uint8Array.from(hex.replace(/\s/g, '').match(/../g) ?? [], (pair) => Number.parseInt(pair, 16))
export const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds))

/** Repeatable bytes with no short period, so that a lost, repeated or reordered chunk shows. */
export function pattern(length, seed = 1) {
  const data = new Uint8Array(length)
  for (let index = 0, state = seed; index < length; index++) {
    state = (Math.imul(state, 1_664_525) + 1_013_904_223) | 0
    data[index] = state >>> 24
  }
  return data
}

/** Much faster than `toEqual` for large arrays, and it names the first difference. */
export function expectSameBytes(actual, expected) {
  expect(actual.length, 'length').toBe(expected.length)
  let index = 0
  while (index < expected.length && actual[index] === expected[index]) index++
  expect(index, 'offset of the first difference').toBe(expected.length)
}

/** A Source that gives these chunks, as text or bytes, and then ends. */
export function sourceOf(...chunks) {
  let index = 0
  return { read: async () => (index < chunks.length ? asBytes(chunks[index++]) : null) }
}

/** A Source that gives `data` in chunks of `size` bytes. */
export function inChunks(data, size) {
  const all = asBytes(data)
  let offset = -size
  return {
    async read() {
      offset += size
      return offset < all.length ? all.slice(offset, offset + size) : null
    },
  }
}

const asBytes = (data) => (typeof data === 'string' ? bytes(data) : data)

/** An array whose buffer has been transferred away. */
export function detached() {
  const array = new Uint8Array(8)
  structuredClone(array.buffer, { transfer: [array.buffer] })
  return array
}
