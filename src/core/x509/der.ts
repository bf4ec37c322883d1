// The Distinguished Encoding Rules (X.690 §8, §10), as far as certificates and keys use them.

import { concat, decodeLatin1 } from '../io/bytes.ts'
import { type Mention, say, type Wording } from '../wording.ts'

export const INTEGER = 0x02
export const OCTET_STRING = 0x04
export const NULL = 0x05
export const OID = 0x06
export const ENUMERATED = 0x0a
export const SEQUENCE = 0x30
export const SET = 0x31
/** `IMPLICIT + n` is the tag [n] of a primitive value. */
export const IMPLICIT = 0x80
/** `CONSTRUCTED + n` is the tag [n] of a value that holds others. */
export const CONSTRUCTED = 0xa0

const BOOLEAN = 0x01
const BIT_STRING = 0x03
const UTC_TIME = 0x17
const GENERALIZED_TIME = 0x18

/** Says what is wrong with the bytes. A caller that knows what they should have been turns it into an AnywireError. */
export class Malformed extends Error implements Wording {
  readonly mentions: readonly Mention[]

  constructor(problem: Wording | string) {
    const { message, mentions } = say`${problem}`
    super(message)
    this.mentions = mentions
  }
}

export interface Element {
  readonly tag: number
  readonly content: Uint8Array
  /** With its tag and length. */
  readonly encoded: Uint8Array
}

/** Reads a run of elements. Every method throws `Malformed` rather than guess. */
export class DerReader {
  readonly #bytes: Uint8Array
  #offset = 0

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes
  }

  /** The tag of the next element, or `undefined` at the end. */
  get next(): number | undefined {
    return this.#bytes[this.#offset]
  }

  get isAtTime(): boolean {
    return this.next === UTC_TIME || this.next === GENERALIZED_TIME
  }

  /** Takes the next element, which must have `tag` if one is given. */
  element(tag?: number): Element {
    const start = this.#offset
    const found = this.#byte()
    if (tag !== undefined && found !== tag) throw new Malformed('a field has the wrong type')
    if ((found & 0x1f) === 0x1f) throw new Malformed('a tag is out of range')
    const length = this.#length()
    const end = this.#offset + length
    if (end > this.#bytes.length) throw new Malformed('it is cut short')
    const content = this.#bytes.subarray(this.#offset, end)
    this.#offset = end
    return { tag: found, content, encoded: this.#bytes.subarray(start, end) }
  }

  content(tag: number): Uint8Array {
    return this.element(tag).content
  }

  /** The content of the next element if it has this tag. */
  optional(tag: number): Uint8Array | undefined {
    return this.next === tag ? this.content(tag) : undefined
  }

  /** Runs `read` on the inside of the next element, and it must use all of that up. */
  within<T>(tag: number, read: (inside: DerReader) => T): T {
    return readAll(this.content(tag), read)
  }

  withinOptional<T>(tag: number, read: (inside: DerReader) => T): T | undefined {
    return this.next === tag ? this.within(tag, read) : undefined
  }

  /** A SEQUENCE OF or SET OF with at least `minimum` items. */
  list<T>(tag: number, readItem: (inside: DerReader) => T, minimum = 1): T[] {
    const inside = new DerReader(this.content(tag))
    const items: T[] = []
    while (inside.next !== undefined) items.push(readItem(inside))
    if (items.length < minimum) throw new Malformed('a list is empty')
    return items
  }

  /** Takes all that is left. */
  rest(): Uint8Array {
    const rest = this.#bytes.subarray(this.#offset)
    this.#offset = this.#bytes.length
    return rest
  }

  /** A BOOLEAN DEFAULT FALSE. DER forbids writing the default, but real certificates do. */
  flag(tag = BOOLEAN): boolean {
    const content = this.optional(tag)
    if (!content) return false
    if (content.length !== 1 || (content[0] !== 0 && content[0] !== 0xff)) throw new Malformed('a boolean is not DER')
    return content[0] === 0xff
  }

  /** An INTEGER that is not negative: big-endian, with no leading zeros. */
  unsigned(): Uint8Array {
    const content = this.content(INTEGER)
    const [first, second] = content
    if (first === undefined || first >= 0x80) throw new Malformed('a number is empty or negative')
    if (first === 0 && second !== undefined && second < 0x80) throw new Malformed('a number is padded')
    return first === 0 ? content.subarray(1) : content
  }

  /** An INTEGER from 0 to 2^48 - 1. */
  number(): number {
    const digits = this.unsigned()
    if (digits.length > 6) throw new Malformed('a number is too large')
    return digits.reduce((value, byte) => value * 256 + byte, 0)
  }

  /** A BIT STRING of whole bytes, unless `partial` allows the last one to have unused bits. */
  bits(partial = false): Uint8Array {
    const content = this.content(BIT_STRING)
    const unused = content[0] ?? 8
    const last = content.at(-1) ?? 0
    if (unused > (partial ? 7 : 0) || last % 2 ** unused !== 0) throw new Malformed('a bit string is not DER')
    return content.subarray(1)
  }

  /** An OBJECT IDENTIFIER, in dotted form. */
  oid(): string {
    const content = this.content(OID)
    if (content.length > 128 || (content.at(-1) ?? 0x80) >= 0x80) throw new Malformed('an identifier is not DER')
    let text = ''
    let arc = 0n
    for (const byte of content) {
      if (arc === 0n && byte === 0x80) throw new Malformed('an identifier is padded')
      arc = (arc << 7n) | BigInt(byte & 0x7f)
      if (byte >= 0x80) continue
      // X.690 §8.19.4: the first number holds two arcs.
      if (text === '') text = arc < 80n ? `${arc / 40n}.${arc % 40n}` : `2.${arc - 80n}`
      else text += `.${arc}`
      arc = 0n
    }
    return text
  }

  /**
   * Reads a time (RFC 5280 §4.1.2.5), as milliseconds since 1970. Some OCSP responders add a `fraction` of a second,
   * which is dropped.
   */
  time(fraction = false): number {
    const { tag, content } = this.element()
    const written = fraction ? decodeLatin1(content).replace(/\.\d+Z$/, 'Z') : decodeLatin1(content)
    const text = tag === UTC_TIME ? (written < '50' ? '20' : '19') + written : written
    const iso = text.replace(/^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)Z$/, '$1-$2-$3T$4:$5:$6.000Z')
    const time = iso !== text && (tag === UTC_TIME || tag === GENERALIZED_TIME) ? Date.parse(iso) : Number.NaN
    // Date.parse rolls 30 February over into March.
    if (Number.isNaN(time) || new Date(time).toISOString() !== iso) throw new Malformed('a date is not valid')
    return time
  }

  #byte(): number {
    const byte = this.#bytes[this.#offset++]
    if (byte === undefined) throw new Malformed('it is cut short')
    return byte
  }

  #length(): number {
    const first = this.#byte()
    if (first < 0x80) return first
    const count = first - 0x80
    if (count === 0 || count > 4) throw new Malformed('a length is indefinite or too large')
    let length = 0
    for (let index = 0; index < count; index++) length = length * 256 + this.#byte()
    if (length < Math.max(0x80, 256 ** (count - 1))) throw new Malformed('a length is padded')
    return length
  }
}

/** Runs `read` on `bytes`, and it must use all of them up. */
export function readAll<T>(bytes: Uint8Array, read: (reader: DerReader) => T): T {
  const reader = new DerReader(bytes)
  const value = read(reader)
  if (reader.next !== undefined) throw new Malformed('there are bytes left over')
  return value
}

/** Like `readAll`, for the inside of the one SEQUENCE that `bytes` holds. */
export function readSequence<T>(bytes: Uint8Array, read: (inside: DerReader) => T): T {
  return readAll(bytes, (reader) => reader.within(SEQUENCE, read))
}

/** Runs `parse`. If the bytes prove malformed, `otherwise` gives the result or throws a better error. */
export function unlessMalformed<T>(parse: () => T, otherwise: (problem: Malformed) => T): T {
  try {
    return parse()
  } catch (error) {
    if (error instanceof Malformed) return otherwise(error)
    throw error
  }
}

/** One element whose content is `parts`. */
export function encodeDer(tag: number, ...parts: Uint8Array[]): Uint8Array {
  const content = concat(parts)
  const digits: number[] = []
  for (let left = content.length; left > 0; left >>>= 8) digits.unshift(left & 0xff)
  const length = content.length < 0x80 ? [content.length] : [0x80 + digits.length, ...digits]
  return concat([Uint8Array.from([tag, ...length]), content])
}
