import { AnywireError } from '../errors.ts'
import { checkBytes, checkInteger } from '../options.ts'
import { concat, decodeUtf8, EMPTY, encodeUtf8, equal } from './bytes.ts'
import { Fifo } from './fifo.ts'
import type { Sink, Source } from './socket.ts'

const DEFAULT_LINE_LIMIT = 65_536
const DEFAULT_TOTAL_LIMIT = 67_108_864
const LF = /* @__PURE__ */ Uint8Array.of(0x0a)
const CR = 0x0d

/**
 * Buffered reading from a Socket or any other source. Await each call before making the next.
 * A call that fails consumes nothing, except `discard` and `pump`.
 */
export class Reader implements Source {
  readonly #source: Source
  readonly #buffer = new Fifo()
  #ended = false
  #waiting = false

  constructor(source: Source) {
    if (typeof source?.read !== 'function') {
      throw new AnywireError(
        'INVALID_ARGUMENT',
        'A Reader needs a Socket, or another object with read(). For web streams, see fromStreams.',
      )
    }
    this.#source = source
  }

  /** The number of bytes that can be had without waiting. */
  get buffered(): number {
    return this.#buffer.length
  }

  /** The next chunk, of at most `limit` bytes and never empty, or `null` at the end. */
  async read(limit: number = Number.POSITIVE_INFINITY): Promise<Uint8Array | null> {
    checkInteger(limit, 'limit', 1)
    if (this.#buffer.length === 0 && !(await this.#fill(1))) return null
    return this.#buffer.readChunk(limit)
  }

  /** The next `count` bytes without consuming them; fewer only at the end. Do not change the result. */
  async peek(count: number): Promise<Uint8Array> {
    if (this.#buffer.length < checkInteger(count, 'count')) await this.#fill(count)
    return this.#buffer.peek(count)
  }

  /** Exactly `count` bytes. If the source ends first, the error is `CLOSED`. */
  async readExactly(count: number): Promise<Uint8Array> {
    if (this.#buffer.length < checkInteger(count, 'count') && !(await this.#fill(count))) {
      throw endedEarly(`${this.#buffer.length} of ${count} bytes`)
    }
    return this.#buffer.read(count)
  }

  /**
   * The bytes before the next `delimiter`, which is consumed too, or `null` if the source has ended. More than `limit`
   * bytes before it (64 KiB by default) is `LIMIT`, and an end in mid-item is `CLOSED`.
   */
  async readUntil(delimiter: Uint8Array | string, limit: number = DEFAULT_LINE_LIMIT): Promise<Uint8Array | null> {
    const pattern = typeof delimiter === 'string' ? encodeUtf8(delimiter) : delimiter
    checkBytes(pattern, 'A delimiter that is not text')
    checkInteger(pattern.length, "The delimiter's length", 1)
    const length = await this.#find(pattern, checkInteger(limit, 'limit'))
    if (length === undefined) return null
    const item = this.#buffer.read(length)
    this.#buffer.discard(pattern.length)
    return item
  }

  /** The next line as UTF-8, without its LF or CRLF. Otherwise like `readUntil`; a CR counts towards `limit`. */
  async readLine(limit: number = DEFAULT_LINE_LIMIT): Promise<string | null> {
    const line = await this.readUntil(LF, limit)
    return line && decodeUtf8(line.at(-1) === CR ? line.subarray(0, -1) : line)
  }

  /** Everything up to the end. More than `limit` bytes (64 MiB by default) is `LIMIT`. */
  async readToEnd(limit: number = DEFAULT_TOTAL_LIMIT): Promise<Uint8Array> {
    if (await this.#fill(checkInteger(limit, 'limit') + 1)) {
      throw new AnywireError('LIMIT', `The data is longer than the limit of ${limit} bytes.`)
    }
    return this.#buffer.read()
  }

  /** Drops `count` bytes, or everything, and returns how many there were. */
  async discard(count: number = Number.POSITIVE_INFINITY): Promise<number> {
    checkInteger(count, 'count')
    let dropped = this.#buffer.discard(count)
    while (dropped < count && (await this.#fill(1))) dropped += this.#buffer.discard(count - dropped)
    return dropped
  }

  /**
   * A view of the next `length` bytes, which never reads past them. If the source ends first, the view fails with
   * `CLOSED`. Use it up before going on with this reader.
   */
  take(length: number): Reader {
    let left = checkInteger(length, 'length')
    return new Reader({
      read: async () => {
        if (left === 0) return null
        const chunk = await this.read(left)
        if (!chunk) throw endedEarly(`${length - left} of ${length} bytes`)
        left -= chunk.length
        return chunk
      },
    })
  }

  /** Copies everything to a Writer or Socket, under backpressure, and returns the count. It neither flushes nor closes. */
  async pump(sink: Sink): Promise<number> {
    if (typeof sink?.write !== 'function') {
      throw new AnywireError('INVALID_ARGUMENT', 'pump needs a Writer, a Socket, or another object with write().')
    }
    let total = 0
    for (let chunk = await this.read(); chunk; chunk = await this.read()) {
      total += chunk.length
      await sink.write(chunk)
    }
    return total
  }

  /** Puts bytes back, to be read next. */
  unget(bytes: Uint8Array): void {
    this.#buffer.unget(bytes)
  }

  /** Hands back the bytes that were taken from the source but not yet read, and forgets them. */
  release(): Uint8Array {
    return this.#buffer.read()
  }

  async *[Symbol.asyncIterator](): AsyncIterator<Uint8Array> {
    for (let chunk = await this.read(); chunk; chunk = await this.read()) yield chunk
  }

  /** Waits until `count` bytes are buffered, and returns false if the source ends first. */
  async #fill(count: number): Promise<boolean> {
    if (this.#waiting) {
      throw new AnywireError('INVALID_ARGUMENT', 'This Reader is already waiting for data. Await each call first.')
    }
    this.#waiting = true
    try {
      while (this.#buffer.length < count && !this.#ended) {
        const chunk = await this.#source.read()
        if (chunk === null) this.#ended = true
        else this.#buffer.write(chunk)
      }
    } finally {
      this.#waiting = false
    }
    return this.#buffer.length >= count
  }

  /** The offset of `pattern` in the buffer. Searched chunks are set aside, so a trickle of bytes takes linear time. */
  async #find(pattern: Uint8Array, limit: number): Promise<number | undefined> {
    if (this.#buffer.length === 0 && !(await this.#fill(1))) return undefined
    const searched = new Fifo()
    let overlap = EMPTY
    try {
      while (this.#buffer.length > 0 || (await this.#fill(1))) {
        const chunk = this.#buffer.readChunk()
        const { length } = searched
        searched.write(chunk)
        const straddling = overlap.length > 0 ? concat([overlap, chunk.subarray(0, pattern.length - 1)]) : EMPTY
        const early = indexOf(straddling, pattern)
        const index = early < 0 ? indexOf(chunk, pattern) : early
        const offset = early < 0 ? length + index : length - overlap.length + early
        if (index >= 0 && offset <= limit) return offset
        if (searched.length >= limit + pattern.length) {
          throw new AnywireError('LIMIT', `No delimiter came within the limit of ${limit} bytes.`)
        }
        if (pattern.length > 1)
          overlap = (chunk.length < pattern.length ? concat([overlap, chunk]) : chunk).subarray(1 - pattern.length)
      }
      throw endedEarly(`${searched.length} bytes with no delimiter`)
    } finally {
      this.#buffer.unget(searched.read())
    }
  }
}

function indexOf(bytes: Uint8Array, pattern: Uint8Array): number {
  const first = pattern[0] ?? 0
  for (let index = bytes.indexOf(first); index >= 0; index = bytes.indexOf(first, index + 1)) {
    if (pattern.length === 1 || equal(bytes.subarray(index, index + pattern.length), pattern)) return index
  }
  return -1
}

function endedEarly(after: string): AnywireError {
  return new AnywireError('CLOSED', `The data ended early, after ${after}.`)
}
