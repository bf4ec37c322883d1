// Transfer encodings (RFC 2045 §6). These loops see every byte of a message, so they write straight into its buffers.
import { concat, EMPTY } from '../../io/bytes.ts'
import { LONGEST_LINE } from '../headers/field.ts'

export const CR = 13
export const LF = 10
export const SPACE = 32
export const TAB = 9
const EQUALS = 61
const CRLF = 0x0d0a

/** Turns bytes that come in pieces into whole lines. How they are cut makes no difference. */
export interface Encoder {
  write(input: Uint8Array, output: Output): void
  end(output: Output): void
}

/** A growing buffer. A writer reserves room, fills `bytes` from `length` on, and then moves `length`. */
export class Output {
  bytes = EMPTY
  length = 0
  readonly #capacity: number

  constructor(capacity = 0) {
    this.#capacity = capacity
  }

  reserve(count: number): DataView {
    if (this.length + count > this.bytes.length) {
      const larger = new Uint8Array(Math.max(this.length + count, this.#capacity, this.bytes.length * 2))
      larger.set(this.bytes.subarray(0, this.length))
      this.bytes = larger
    }
    return viewOf(this.bytes)
  }

  append(bytes: Uint8Array): void {
    this.reserve(bytes.length)
    this.bytes.set(bytes, this.length)
    this.length += bytes.length
  }

  /** Hands over what was written, and starts afresh. */
  take(): Uint8Array {
    const written = this.bytes.subarray(0, this.length)
    this.bytes = EMPTY
    this.length = 0
    return written
  }
}

/** What decides which encodings can carry some text, and how long it is in them. */
export interface Survey {
  /** Its length once every line ends in CRLF. A last line with no ending gets none. */
  size: number
  eightBit: boolean
  /** RFC 2045 §2.7 and §2.8: it has no NUL, and no line that is too long. */
  fitsLines: boolean
  /** How many of its bytes quoted-printable must escape, about. */
  escapes: number
}

export function survey(bytes: Uint8Array): Survey {
  const view = viewOf(bytes)
  const { length } = bytes
  let size = length
  let escapes = 0
  let highBits = 0
  let fitsLines = true
  let lineStart = 0
  for (let index = 0; index < length; index++) {
    while (index + 4 < length && allLiteral(view.getInt32(index, true))) index += 4
    const byte = view.getUint8(index)
    if (isLiteral(byte)) continue
    if (byte === CR || byte === LF) {
      if (index - lineStart > LONGEST_LINE) fitsLines = false
      if (byte === CR && bytes[index + 1] === LF) index++
      else size++
      lineStart = index + 1
    } else {
      if (byte === 0) fitsLines = false
      highBits |= byte
      escapes++
    }
  }
  return { size, escapes, eightBit: highBits > 127, fitsLines: fitsLines && length - lineStart <= LONGEST_LINE }
}

/** Editors on Windows put this mark at the start of a file. It is no part of the text. */
export function byteOrderMarkLength(bytes: Uint8Array): number {
  return bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf ? 3 : 0
}

/** Makes each bare CR or LF a CRLF, and ends the last line. */
export class LineEncoder implements Encoder {
  #previous = LF

  write(input: Uint8Array, output: Output): void {
    const { length } = input
    const from = viewOf(input)
    const to = output.reserve(length * 2)
    let at = output.length
    let previous = this.#previous
    for (let index = 0; index < length; index++) {
      for (; index + 4 < length; index += 4, at += 4, previous = 0) {
        const word = from.getInt32(index, true)
        if (!allAbove(word, CR)) break
        to.setInt32(at, word, true)
      }
      const byte = from.getUint8(index)
      if (byte !== CR && byte !== LF) to.setUint8(at++, byte)
      else if (byte === CR || previous !== CR) {
        to.setUint16(at, CRLF)
        at += 2
      }
      previous = byte
    }
    this.#previous = previous
    output.length = at
  }

  end(output: Output): void {
    if (this.#previous !== CR && this.#previous !== LF) this.write(Uint8Array.of(LF), output)
  }
}

/** `bytes` with CRLF for every line ending. */
export function withCrlf(bytes: Uint8Array): Uint8Array {
  const output = new Output()
  new LineEncoder().write(bytes, output)
  return output.take()
}

/** The input for one line of 76 characters. */
export const BASE64_LINE = 57
let base64Pairs: DataView | undefined

/** The length of `size` bytes in base64, with each line's CRLF. */
export function base64Size(size: number): number {
  return Math.ceil(size / 3) * 4 + Math.ceil(size / BASE64_LINE) * 2
}

/** Writes base64 in lines of 76 characters (RFC 2045 §6.8). */
export class Base64Encoder implements Encoder {
  #partLine = EMPTY

  write(input: Uint8Array, output: Output): void {
    const missing = BASE64_LINE - this.#partLine.length
    const line = concat([this.#partLine, input.subarray(0, missing)])
    this.#partLine = line
    if (line.length < BASE64_LINE) return
    const end = input.length - ((input.length - missing) % BASE64_LINE)
    writeBase64(line, output)
    writeBase64(input.subarray(missing, end), output)
    this.#partLine = new Uint8Array(input.subarray(end))
  }

  end(output: Output): void {
    const padding = (BASE64_LINE - this.#partLine.length) % 3
    writeBase64(concat([this.#partLine, new Uint8Array(padding)]), output)
    if (padding > 0) output.bytes.fill(EQUALS, output.length - 2 - padding, output.length - 2)
  }
}

/** The length of `input` is a multiple of three. */
function writeBase64(input: Uint8Array, output: Output): void {
  base64Pairs ??= makeBase64Pairs()
  const pairs = base64Pairs
  const { length } = input
  const from = viewOf(input)
  const to = output.reserve(base64Size(length))
  let at = output.length
  for (let index = 0; index < length; at += 2) {
    for (const end = Math.min(index + BASE64_LINE, length); index < end; index += 3, at += 4) {
      const bits = (from.getUint16(index) << 8) | from.getUint8(index + 2)
      to.setInt32(at, pairs.getUint16((bits >> 12) * 2, true) | (pairs.getUint16((bits & 4095) * 2, true) << 16), true)
    }
    to.setUint16(at, CRLF)
  }
  output.length = at
}

/** The two characters for each twelve bits. */
function makeBase64Pairs(): DataView {
  const alphabet = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/'
  const pairs = new DataView(new ArrayBuffer(8192))
  for (let bits = 0; bits < 4096; bits++) {
    pairs.setUint16(bits * 2, (alphabet.charCodeAt(bits >> 6) << 8) | alphabet.charCodeAt(bits & 63))
  }
  return pairs
}

/**
 * Encodes as quoted-printable (RFC 2045 §6.7), in pieces that each stand for about `step` bytes of input. Only CRLF is
 * a line break. A bare CR or LF is data.
 */
export function* quotedPrintable(input: Uint8Array, step: number): Generator<Uint8Array> {
  const position = { index: 0, column: 0 }
  const scratch = new Uint8Array(Math.ceil(Math.min(input.length, step) * 3.2) + 8)
  while (position.index < input.length) yield scratch.slice(0, writeQuoted(input, position, step, viewOf(scratch)))
}

function writeQuoted(
  input: Uint8Array,
  position: { index: number; column: number },
  step: number,
  to: DataView,
): number {
  const from = viewOf(input)
  let { index, column } = position
  let at = 0
  for (const end = Math.min(index + step, input.length); index < end; index++) {
    for (; index + 4 < end && column < 72; index += 4, at += 4, column += 4) {
      const word = from.getInt32(index, true)
      if (!allLiteral(word) || input[index + 4] === CR) break
      to.setInt32(at, word, true)
    }
    const byte = from.getUint8(index)
    if (byte === CR && input[index + 1] === LF) {
      to.setUint16(at, CRLF)
      at += 2
      column = 0
      index++
      continue
    }
    // Relays may strip white space from the end of a line.
    const literal = isLiteral(byte) && (byte > SPACE || (input[index + 1] ?? CR) !== CR)
    if (column > (literal ? 74 : 72)) {
      to.setUint8(at, EQUALS)
      to.setUint16(at + 1, CRLF)
      at += 3
      column = 0
    }
    if (literal) {
      to.setUint8(at++, byte)
      column++
    } else {
      to.setUint8(at, EQUALS)
      to.setUint16(at + 1, (hexDigit(byte >> 4) << 8) | hexDigit(byte & 15))
      at += 3
      column += 3
    }
  }
  position.index = index
  position.column = column
  return at
}

function isLiteral(byte: number): boolean {
  return byte >= SPACE ? byte < 127 && byte !== EQUALS : byte === TAB
}

/** Tests four bytes at once: a control character, DEL, an 8-bit byte or "=" each set a top bit in one of the terms. */
function allLiteral(word: number): boolean {
  return ((word | (word - 0x20202020) | (word + 0x01010101) | ((word ^ 0x3d3d3d3d) - 0x01010101)) & 0x80808080) === 0
}

/** Whether each of the four bytes in `word` is greater than `byte`, which is ASCII: a smaller one would borrow. */
export function allAbove(word: number, byte: number): boolean {
  return ((word - Math.imul(byte + 1, 0x01010101)) & ~word & 0x80808080) === 0
}

function hexDigit(value: number): number {
  return value + (value < 10 ? 48 : 55)
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length)
}
