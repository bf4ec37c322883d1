import { hasCode } from '../../errors.ts'
import { decodeLatin1 } from '../../io/bytes.ts'
import type { Reader } from '../../io/reader.ts'
import type { Source } from '../../io/socket.ts'
import type { Framing } from '../body-length.ts'
import type { Field } from '../fields.ts'
import { cutShort, malformed, Refusal } from '../refusal.ts'
import { Tolerance } from '../tolerance.ts'
import { parseFields } from './field-lines.ts'
import { readSection } from './head.ts'

/** RFC 9112 §7.1.1. Extensions are ignored, but a quoted string in one must not hide a line break from us. */
const CHUNK_LINE =
  /^[\da-f]+(?:[ \t]*;[ \t]*[\w!#$%&'*+.^`|~-]+(?:[ \t]*=[ \t]*(?:[\w!#$%&'*+.^`|~-]+|"(?:[\t !#-[\]-~\x80-\xff]|\\[\t -~\x80-\xff])*"))?)*\r$/i
/** Spaces after the size, and extensions that have no quote or CR, and so cannot hide where the line ends. */
const LOOSE_CHUNK_LINE = /^[\da-f]+ *(?:;[^"\r]*)?\r$/i
const BARE_LF_CHUNK_LINE = /^[\da-f]+ *$/i
const CHUNK_SIZE = /^[\da-f]+(?=[ \t\r]*(?:;|$))/i
const MAX_CHUNK_LINE = 4096
/**
 * Each chunk's size line may have this many bytes. What the lines have beyond that may exceed the data by
 * `MAX_EXTENSION_EXCESS`.
 */
const FREE_PER_CHUNK = 32
const MAX_EXTENSION_EXCESS = 16_384

/** The content of one message. It never reads past that message, and never ends cleanly before it is complete. */
export class BodyReader implements Source {
  /** Set once the whole body has been read. */
  trailers: Field[] | undefined
  readonly #reader: Reader
  readonly #framing: Framing
  readonly #trailerLimit: number
  readonly #tolerance: Tolerance
  /** What is left of the body, or of the current chunk. */
  #left: number
  /** The size line of the current chunk. */
  #sizeLine: string | undefined
  #extensionExcess = 0

  constructor(reader: Reader, framing: Framing, trailerLimit: number, tolerance: Tolerance = new Tolerance('server')) {
    this.#tolerance = tolerance
    this.#reader = reader
    this.#framing = framing
    this.#trailerLimit = trailerLimit
    this.#left = framing === 'chunked' ? 0 : framing === 'close' ? Number.POSITIVE_INFINITY : framing
    if (framing === 0) this.trailers = []
  }

  get done(): boolean {
    return this.trailers !== undefined
  }

  /** How many bytes are known to be still to come. */
  get announced(): number {
    return this.#left
  }

  async read(): Promise<Uint8Array | null> {
    if (!this.done && this.#left === 0) await this.#startChunk()
    if (this.done) return null
    const data = await this.#reader.read(this.#left)
    if (!data && this.#framing !== 'close') throw cutShort('inside the body')
    this.#left -= data?.length ?? 0
    if (!data || (this.#left === 0 && this.#framing !== 'chunked')) this.trailers = []
    return data
  }

  /** Reads the end of the previous chunk and the size of the next, and the trailers after the last (RFC 9112 §7.1.3). */
  async #startChunk(): Promise<void> {
    if (this.#sizeLine !== undefined) this.#checkChunkEnd(await this.#readLine(), this.#sizeLine)
    const line = await this.#readLine()
    const size = this.#parseSize(line)
    this.#sizeLine = line
    this.#extensionExcess += Math.max(0, line.length - FREE_PER_CHUNK) - size
    if (this.#extensionExcess > MAX_EXTENSION_EXCESS) {
      throw new Refusal(413, 'LIMIT', `Chunk extensions outweigh the data by over ${MAX_EXTENSION_EXCESS} bytes.`)
    }
    this.#left = size
    if (size > 0) return
    const lines = await readSection(this.#reader, this.#trailerLimit, 'trailer section', this.#tolerance)
    this.trailers = parseFields(lines, this.#tolerance)
  }

  #parseSize(line: string): number {
    const fault = 'a chunk has a bad size line'
    const size = Number.parseInt(CHUNK_SIZE.exec(line)?.[0] ?? '', 16)
    if (!Number.isSafeInteger(size)) throw malformed(fault)
    if (CHUNK_LINE.test(line)) return size
    if (LOOSE_CHUNK_LINE.test(line)) this.#tolerance.meet('loose chunk size line', fault)
    else if (BARE_LF_CHUNK_LINE.test(line)) this.#tolerance.meet('LF ends the lines of chunks', fault)
    else this.#tolerance.meet('ambiguous chunk line', fault)
    return size
  }

  #checkChunkEnd(rest: string, sizeLine: string): void {
    if (rest === '\r') return
    const fault = 'a chunk does not end where its size says'
    if (rest !== '') throw malformed(fault)
    // From a server that otherwise sends CRLF, a bare LF may mean that the size was one too large and took the CR.
    this.#tolerance.meet(sizeLine.endsWith('\r') ? 'ambiguous chunk line' : 'LF ends the lines of chunks', fault)
  }

  /** The next line, with its CR. */
  async #readLine(): Promise<string> {
    try {
      const line = await this.#reader.readUntil('\n', MAX_CHUNK_LINE)
      if (line) return decodeLatin1(line)
    } catch (error) {
      if (hasCode(error, 'LIMIT') && this.#reader.buffered > MAX_CHUNK_LINE) {
        throw new Refusal(400, 'LIMIT', `A line between chunks is longer than the limit of ${MAX_CHUNK_LINE} bytes.`)
      }
      throw hasCode(error, 'CLOSED') ? cutShort('before the last chunk', error) : error
    }
    throw cutShort('before the last chunk')
  }
}
