// The Basic Encoding Rules (X.690 §8), in which Windows, macOS, NSS and Bouncy Castle may write PKCS#7 and PKCS#12.

import { concat } from '../io/bytes.ts'
import { encodeDer, Malformed, OCTET_STRING } from './der.ts'

const MAX_DEPTH = 32
/** The bit of a tag that says that the value holds others. */
const HOLDS_OTHERS = 0x20

/** Like `splitBer`, but it ignores the bytes after the element, because some tools pad their files. */
export function berToDer(ber: Uint8Array): Uint8Array {
  return splitBer(ber)[0]
}

/**
 * The first element of `ber`, with each length in its shortest definite form and each OCTET STRING in one piece, and
 * what follows it. Throws `Malformed`.
 */
export function splitBer(ber: Uint8Array): [der: Uint8Array, rest: Uint8Array] {
  let offset = 0
  const take = (count: number): Uint8Array => {
    if (count > ber.length - offset) throw new Malformed('it is cut short')
    offset += count
    return ber.subarray(offset - count, offset)
  }
  const read = (depth: number): { tag: number; content: Uint8Array } => {
    if (depth > MAX_DEPTH) throw new Malformed(`it is nested more than ${MAX_DEPTH} deep`)
    const [tag = 0, first = 0] = take(2)
    if ((tag & 0x1f) === 0x1f) throw new Malformed('a tag is out of range')
    const length = first < 0x80 ? first : take(first - 0x80).reduce((value, byte) => value * 256 + byte, 0)
    const isIndefinite = first === 0x80
    if (!(tag & HOLDS_OTHERS) && !isIndefinite) return { tag, content: take(length) }
    const isPieces = tag === (OCTET_STRING | HOLDS_OTHERS)
    const end = offset + length
    const parts: Uint8Array[] = []
    while (isIndefinite ? ber[offset] !== 0 : offset < end) {
      const part = read(depth + 1)
      parts.push(isPieces ? part.content : encodeDer(part.tag, part.content))
    }
    if (!(tag & HOLDS_OTHERS) || (isIndefinite ? take(2)[1] !== 0 : offset > end))
      throw new Malformed('a length is wrong')
    return { tag: isPieces ? OCTET_STRING : tag, content: concat(parts) }
  }
  const { tag, content } = read(1)
  return [encodeDer(tag, content), ber.subarray(offset)]
}
