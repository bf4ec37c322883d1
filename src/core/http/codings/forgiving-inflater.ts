import { hasCode } from '../../errors.ts'
import { concat, EMPTY } from '../../io/bytes.ts'
import { Reader } from '../../io/reader.ts'
import { closedError } from '../../io/socket.ts'
import { type Content, prepend } from '../content.ts'
import { malformed } from '../refusal.ts'
import type { HttpRuntime } from '../runtime.ts'
import { hasZlibHeader, PlatformDecoder } from './platform-decoder.ts'

/** How much compressed data is kept for a second look. A longer body must have its checksum. */
const MAX_KEPT = 8_388_608
/**
 * How many bytes follow the compressed data: gzip's checksum and length (RFC 1952 §2.3), or zlib's checksum (RFC 1950
 * §2.2).
 */
const TRAILER_LENGTHS = { gzip: 8, deflate: 4 }
/** The flags that announce the optional parts of a gzip header (RFC 1952 §2.3.1). */
const GZIP_FLAGS = { headerCrc: 2, extra: 4, name: 8, comment: 16 }

/**
 * Undoes gzip or zlib, even if the checksum at the end is missing, which browsers do not mind.
 * Decompressors fail alike for that and for data that is cut. So after such a failure the bare deflate
 * stream is decoded again, which succeeds only if it reaches its last block. A tidy body is decoded once.
 * The same second look serves a deflate stream that lacks zlib's header but has its checksum.
 */
export class ForgivingInflater implements Content {
  readonly #input: Reader
  readonly #runtime: HttpRuntime
  readonly #format: 'gzip' | 'deflate'
  #decoder: PlatformDecoder
  /** The input so far is its first `#received` bytes. `undefined` when there can be no second look. */
  #kept: Uint8Array | undefined = EMPTY
  #received = 0
  /** The first two bytes of the input, once they are there. */
  #start: Uint8Array = EMPTY
  #reading: Promise<Uint8Array | null> = Promise.resolve(null)
  #delivered = 0
  /** How much of the decoder's output an earlier one has given already. */
  #toSkip = 0
  #cancelled = false

  constructor(input: Reader, runtime: HttpRuntime, format: 'gzip' | 'deflate') {
    this.#runtime = runtime
    this.#format = format
    this.#input = input
    this.#decoder = new PlatformDecoder(new Reader({ read: () => this.#readInput() }), runtime, format)
  }

  async read(): Promise<Uint8Array | null> {
    for (;;) {
      const chunk = await this.#decoder.read().catch((error: unknown) => this.#recover(error))
      if (!chunk) return this.#end()
      const fresh = chunk.subarray(this.#toSkip)
      this.#toSkip -= chunk.length - fresh.length
      this.#delivered += fresh.length
      if (fresh.length > 0) return fresh
    }
  }

  cancel(): void {
    this.#cancelled = true
    this.#kept = undefined
    this.#decoder.cancel()
  }

  /** Whether this is "deflate" without the zlib header. */
  get #isBare(): boolean {
    return this.#format === 'deflate' && !hasZlibHeader(this.#start)
  }

  /** Reads take turns, since a decoder that has failed may still be waiting for one. */
  #readInput(): Promise<Uint8Array | null> {
    this.#reading = this.#reading.then(async () => this.#keep(await this.#input.read()))
    return this.#reading
  }

  /**
   * Ends the output. Bare deflate data has no checksum to verify, so if more than a checksum's length follows it, it
   * may have ended early by accident, and is refused.
   */
  #end(): null {
    // A Response that is kept after it has been read still refers to its decoders.
    this.#kept = undefined
    const left = this.#received - (this.#decoder.consumed ?? this.#received)
    if (this.#isBare && left > TRAILER_LENGTHS.deflate) throw malformed('more bytes follow its deflate data')
    return null
  }

  #keep(chunk: Uint8Array | null): Uint8Array | null {
    if (!chunk) return null
    if (this.#start.length < 2) this.#start = concat([this.#start, chunk.subarray(0, 2)])
    const offset = this.#received
    this.#received += chunk.length
    if (this.#received > MAX_KEPT) this.#kept = undefined
    if (this.#kept && this.#received > this.#kept.length) {
      const larger = new Uint8Array(Math.min(MAX_KEPT, Math.max(this.#received, 2 * this.#kept.length)))
      larger.set(this.#kept)
      this.#kept = larger
    }
    this.#kept?.set(chunk, offset)
    return chunk
  }

  /**
   * After a failure, decodes the kept input again as bare deflate data. A decoder that fails may have dropped the last
   * of its output.
   */
  async #recover(error: unknown): Promise<Uint8Array> {
    const mayBeWhole =
      hasCode(error, 'HTTP_PROTOCOL') && (this.#isBare ? await this.#endsSoon() : this.#decoder.tookAll)
    const input = mayBeWhole ? this.#kept?.subarray(0, this.#received) : undefined
    this.#kept = undefined
    const stream = input && (await this.#findWholeStream(input))
    if (!stream) throw error
    this.#decodeBare(stream)
    this.#toSkip = this.#delivered
    return EMPTY
  }

  /** Whether no more than a checksum is still to come. */
  async #endsSoon(): Promise<boolean> {
    const limit = this.#received + TRAILER_LENGTHS.deflate
    while (this.#kept && this.#received <= limit) if (!(await this.#readInput())) return true
    return false
  }

  /** The deflate stream in `input`, if it is whole and no more follows it than can be explained. */
  async #findWholeStream(input: Uint8Array): Promise<Uint8Array | undefined> {
    const rest = input.subarray(this.#format === 'gzip' ? gzipHeaderLength(input) : this.#isBare ? 0 : 2)
    const without = (count: number): Uint8Array => rest.subarray(0, Math.max(0, rest.length - count))
    const tooMany = TRAILER_LENGTHS[this.#format] + (this.#isBare ? 1 : 0)
    // node:zlib ignores what follows a stream, which could be a second gzip member that is cut.
    if (await this.#isWhole(without(tooMany))) return undefined
    for (let count = 0; count < tooMany; count++) if (await this.#isWhole(without(count))) return without(count)
    return undefined
  }

  async #isWhole(stream: Uint8Array): Promise<boolean> {
    this.#decodeBare(stream)
    try {
      await new Reader(this.#decoder).discard()
      return stream.length > 0
    } catch (error) {
      if (hasCode(error, 'HTTP_PROTOCOL')) return false
      throw error
    }
  }

  #decodeBare(stream: Uint8Array): void {
    if (this.#cancelled) throw closedError()
    this.#decoder.cancel()
    this.#decoder = new PlatformDecoder(new Reader(prepend([stream])), this.#runtime, 'deflate-raw')
  }
}

/** RFC 1952 §2.3. If the header is cut, the result is at least the length of `input`. */
function gzipHeaderLength(input: Uint8Array): number {
  const flags = input[3] ?? 0
  let length = 10
  if (flags & GZIP_FLAGS.extra) length += 2 + (input[10] ?? 0) + 256 * (input[11] ?? 0)
  for (const text of [GZIP_FLAGS.name, GZIP_FLAGS.comment]) {
    if (flags & text) length = input.indexOf(0, length) + 1 || input.length
  }
  return flags & GZIP_FLAGS.headerCrc ? length + 2 : length
}
