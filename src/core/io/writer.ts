import { AnywireError, ignore } from '../errors.ts'
import { checkBytes, checkInteger, checkOptionNames, namesOf } from '../options.ts'
import { encodeUtf8, join } from './bytes.ts'
import type { Sink } from './socket.ts'

export interface WriterOptions {
  /** How many bytes may gather before they are sent without a `flush()`. The default is 64 KiB. */
  bufferSize?: number | undefined
}

/** Gathers small writes into one. After a failure, every later call fails the same way. */
export class Writer implements Sink {
  readonly #sink: Sink
  readonly #bufferSize: number
  #parts: Uint8Array[] = []
  #buffered = 0
  #sent: Promise<void> = Promise.resolve()

  constructor(sink: Sink, options: WriterOptions = {}) {
    checkOptionNames(options, namesOf<WriterOptions>({ bufferSize: true }), 'Writer options')
    if (typeof sink?.write !== 'function') {
      throw new AnywireError('INVALID_ARGUMENT', 'A Writer needs a Socket, or another object with write().')
    }
    this.#sink = sink
    this.#bufferSize = checkInteger(options.bufferSize ?? 65_536, 'bufferSize', 1)
  }

  /** The number of bytes that wait for a flush. */
  get buffered(): number {
    return this.#buffered
  }

  /** Adds bytes, or text as UTF-8. It sends, and waits for backpressure, only when the buffer is full. */
  async write(data: Uint8Array | string): Promise<void> {
    const bytes = typeof data === 'string' ? encodeUtf8(data) : data
    checkBytes(bytes, 'The data')
    this.#buffered += bytes.length
    const full = this.#buffered >= this.#bufferSize
    // The caller may reuse `data` once we settle, so whatever stays behind must be our own.
    this.#parts.push(full || bytes !== data ? bytes : new Uint8Array(bytes))
    await (full ? this.flush() : this.#sent)
  }

  /** Sends what has gathered as one write, and settles when all that was written so far has been taken. */
  flush(): Promise<void> {
    if (this.#buffered > 0) {
      const bytes = join(this.#parts)
      this.#buffered = 0
      this.#sent = this.#sent.then(() => this.#sink.write(bytes))
      this.#sent.catch(ignore)
    }
    this.#parts = []
    return this.#sent
  }
}
