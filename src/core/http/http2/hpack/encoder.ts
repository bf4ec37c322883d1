import { isCredential } from '../../credentials.ts'
import { encodeHuffman, huffmanLength } from './huffman.ts'
import { DEFAULT_TABLE_SIZE, type Entry, sizeOf, Table } from './table.ts'

/** Encodes the field blocks of one connection, which must be sent in the same order (RFC 7541 §6). */
export class HpackEncoder {
  readonly #table = new Table()
  /** The smallest size that the table has had since the last block, if it has changed. */
  #smallest: number | undefined

  /** Obeys the peer's SETTINGS_HEADER_TABLE_SIZE. More than the default is never used. */
  limitTable(limit: number): void {
    const size = Math.min(limit, DEFAULT_TABLE_SIZE)
    if (size === this.#table.maxSize) return
    this.#smallest = Math.min(size, this.#smallest ?? size)
    this.#table.resize(size)
  }

  /** Names are in lower case, and each character is one byte. `secrets` names more fields that are never indexed. */
  encode(fields: readonly Entry[], secrets?: readonly string[]): Uint8Array {
    const output: number[] = []
    // §4.2: the peer must evict as much as we did.
    if (this.#smallest !== undefined) {
      if (this.#smallest < this.#table.maxSize) writeInteger(output, 0x20, 5, this.#smallest)
      writeInteger(output, 0x20, 5, this.#table.maxSize)
      this.#smallest = undefined
    }
    for (const [name, value] of fields) {
      const marked = secrets?.includes(name)
      const index = marked ? 0 : this.#table.find(name, value)
      if (index > 0) writeInteger(output, 0x80, 7, index)
      else this.#writeLiteral(output, name, value, marked || isSecret(name, value))
    }
    return new Uint8Array(output)
  }

  #writeLiteral(output: number[], name: string, value: string, secret: boolean): void {
    const index = this.#table.find(name)
    const indexing = !secret && !ONE_OFF.includes(name) && sizeOf(name, value) <= this.#table.maxSize / 2
    if (indexing) writeInteger(output, 0x40, 6, index)
    else writeInteger(output, secret ? 0x10 : 0x00, 4, index)
    if (index === 0) writeString(output, name)
    writeString(output, value)
    if (indexing) this.#table.add(name, value)
  }
}

/** These headers are never indexed, because their values seldom repeat and would only push others out of the table. */
const ONE_OFF = ['content-length', 'range', 'if-none-match', 'if-modified-since', 'traceparent']

/**
 * Secrets are never indexed. An attacker who can add fields and see a block's length could otherwise test guesses at
 * them (§7.1.3).
 */
function isSecret(name: string, value: string): boolean {
  return name === ':path' || name === 'referer' ? value.includes('?') : isCredential(name)
}

/** Writes a number in the low bits of a first byte, and in further bytes if it does not fit (§5.1). */
function writeInteger(output: number[], pattern: number, prefixBits: number, value: number): void {
  const full = (1 << prefixBits) - 1
  output.push(pattern | Math.min(value, full))
  if (value < full) return
  let rest = value - full
  for (; rest >= 0x80; rest >>>= 7) output.push(0x80 | (rest & 0x7f))
  output.push(rest)
}

/** Writes a string with its length, in Huffman code where that is shorter (§5.2). */
function writeString(output: number[], text: string): void {
  const coded = huffmanLength(text)
  const shorter = coded < text.length
  writeInteger(output, shorter ? 0x80 : 0x00, 7, shorter ? coded : text.length)
  if (shorter) encodeHuffman(text, output)
  else for (let index = 0; index < text.length; index++) output.push(text.charCodeAt(index))
}
