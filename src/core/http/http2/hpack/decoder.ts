import { decodeLatin1 } from '../../../io/bytes.ts'
import type { Field } from '../../fields.ts'
import { undecodable } from '../errors.ts'
import { decodeHuffman } from './huffman.ts'
import { DEFAULT_TABLE_SIZE, type Entry, sizeOf, Table } from './table.ts'

/** Decodes the field blocks of one connection, each of them and in order (RFC 7541 §3). */
export class HpackDecoder {
  readonly #table = new Table()
  readonly #tableLimit: number

  /** `tableLimit` is our SETTINGS_HEADER_TABLE_SIZE. It is never below the default, so no update is ever owed. */
  constructor(tableLimit = DEFAULT_TABLE_SIZE) {
    this.#tableLimit = tableLimit
  }

  /** Returns `undefined` if the fields' size is over `limit`. The table is kept up to date even then. */
  decode(block: Uint8Array, limit: number): Field[] | undefined {
    const input = new Input(block)
    const fields: Field[] = []
    let size = 0
    while ((input.peek() & 0xe0) === 0x20) this.#resize(input.integer(5))
    while (!input.done) {
      const [name, value] = this.#field(input)
      size += sizeOf(name, value)
      if (size <= limit) fields.push([name, value])
    }
    return size <= limit ? fields : undefined
  }

  /** Reads one field, which is an index into the table or a literal (§6.1 and §6.2). */
  #field(input: Input): Entry {
    const first = input.peek()
    if (first & 0x80) return this.#entry(input.integer(7))
    if ((first & 0xe0) === 0x20) throw undecodable("the table's size changes after a field")
    const indexing = first & 0x40
    const index = input.integer(indexing ? 6 : 4)
    const name = index === 0 ? input.string() : this.#entry(index)[0]
    const value = input.string()
    if (indexing) this.#table.add(name, value)
    return [name, value]
  }

  #entry(index: number): Entry {
    const entry = this.#table.at(index)
    if (!entry) throw undecodable(`the table has no entry ${index}`)
    return entry
  }

  /** The server changes the table's size, which may not pass our setting (§6.3). */
  #resize(size: number): void {
    if (size > this.#tableLimit) throw undecodable(`a table of ${size} bytes is larger than was agreed`)
    this.#table.resize(size)
  }
}

/** The primitive types of §5. */
class Input {
  readonly #bytes: Uint8Array
  #offset = 0

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes
  }

  get done(): boolean {
    return this.#offset >= this.#bytes.length
  }

  /** The next byte, or 0 at the end. */
  peek(): number {
    return this.#bytes[this.#offset] ?? 0
  }

  integer(prefixBits: number): number {
    const full = (1 << prefixBits) - 1
    let value = this.#byte() & full
    if (value < full) return value
    for (let shift = 0; shift <= 28; shift += 7) {
      const byte = this.#byte()
      value += (byte & 0x7f) * 2 ** shift
      if (byte < 0x80) return value
    }
    throw undecodable('a number is too long')
  }

  string(): string {
    const coded = this.peek() & 0x80
    const length = this.integer(7)
    const bytes = this.#bytes.subarray(this.#offset, this.#offset + length)
    if (bytes.length < length) throw undecodable('a string is cut short')
    this.#offset += length
    return coded ? decodeHuffman(bytes) : decodeLatin1(bytes)
  }

  #byte(): number {
    const byte = this.#bytes[this.#offset++]
    if (byte === undefined) throw undecodable('a field is cut short')
    return byte
  }
}
