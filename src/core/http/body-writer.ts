import { AnywireError } from '../errors.ts'
import { encodeLatin1, join } from '../io/bytes.ts'
import type { Sink, Source } from '../io/socket.ts'
import type { Framing } from './body-length.ts'
import { type Field, formatFields } from './fields.ts'

const CRLF = /* @__PURE__ */ Uint8Array.of(0x0d, 0x0a)
/** A larger part is written by itself, because copying it would cost more than another write. */
const MAX_JOINED = 262_144

/** Frames one outgoing message. The head waits for the first flush, so that a small message takes one write. */
export class BodyWriter {
  readonly #sink: Sink
  readonly #framing: Framing
  #head: Uint8Array | undefined
  #parts: Uint8Array[] = []
  #buffered = 0
  #total = 0

  constructor(sink: Sink, head: string, framing: Framing) {
    this.#sink = sink
    this.#head = encodeLatin1(head)
    this.#framing = framing
  }

  /** The number of bytes of content that wait for a flush. */
  get buffered(): number {
    return this.#buffered
  }

  /** Adds content, which must stay unchanged until the next flush has settled. */
  add(data: Uint8Array): void {
    this.#total += data.length
    if (typeof this.#framing === 'number' && this.#total > this.#framing) throw this.#wrongLength()
    this.#buffered += data.length
    if (data.length > 0) this.#parts.push(data)
  }

  /** Sends each piece of `source` as it comes. */
  async pump(source: Source): Promise<void> {
    for (let data = await source.read(); data; data = await source.read()) {
      this.add(data)
      // The last bytes are held until the source ends. If it proved longer than its declared length, the peer would
      // otherwise take the cut body for complete.
      if (this.#total === this.#framing) this.#parts = this.#parts.map((part) => new Uint8Array(part))
      else await this.flush()
    }
  }

  /** Sends what has been added, as one chunk if there are chunks. */
  flush(): Promise<void> {
    return this.#send(this.#take())
  }

  /** Sends the rest. Only chunks can carry `trailers`. */
  async end(trailers: readonly Field[] = []): Promise<void> {
    if (typeof this.#framing === 'number' && this.#total !== this.#framing) throw this.#wrongLength()
    const parts = this.#take()
    if (this.#framing === 'chunked') parts.push(encodeLatin1(`0\r\n${formatFields(trailers)}`))
    await this.#send(parts)
  }

  #take(): Uint8Array[] {
    let parts = this.#parts
    if (this.#framing === 'chunked' && this.#buffered > 0) {
      parts = [encodeLatin1(`${this.#buffered.toString(16)}\r\n`), ...parts, CRLF]
    }
    if (this.#head) parts.unshift(this.#head)
    this.#head = undefined
    this.#parts = []
    this.#buffered = 0
    return parts
  }

  async #send(parts: Uint8Array[]): Promise<void> {
    if (parts.some((part) => part.length > MAX_JOINED)) await Promise.all(parts.map((part) => this.#sink.write(part)))
    else if (parts.length > 0) await this.#sink.write(join(parts))
  }

  #wrongLength(): AnywireError {
    const comparison = this.#total > Number(this.#framing) ? 'longer' : 'shorter'
    return new AnywireError(
      'INVALID_ARGUMENT',
      `The body is ${comparison} than its Content-Length of ${this.#framing}.`,
    )
  }
}
