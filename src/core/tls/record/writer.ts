import { free } from '../../io/buffer-ownership.ts'
import { concat } from '../../io/bytes.ts'
import type { Sink } from '../../io/socket.ts'
import { type Awaitable, handled } from '../../io/waiting.ts'
import { isPromise } from '../../options.ts'
import { MAX_PLAINTEXT, type Protection, recordHeader } from './protection.ts'

/** The pieces of one record. */
type Sealing = Awaitable<Uint8Array[]>

/** Seals records in parallel, and sends them in order with one write for each flush. A failure is final. */
export class RecordWriter {
  readonly #sink: Sink
  #protection: Protection | undefined
  #sequence = 0
  #queued: Sealing[] = []
  #sent: Promise<void> = Promise.resolve()

  constructor(sink: Sink) {
    this.#sink = sink
  }

  get isProtected(): boolean {
    return this.#protection !== undefined
  }

  /** How many records the current keys have sealed. */
  get sequence(): number {
    return this.#sequence
  }

  /** Applies to the records that are queued from now on. */
  protect(protection: Protection): void {
    this.#protection = protection
    this.#sequence = 0
  }

  /** Cuts `data` into full records and starts sealing them. It must not change until the flush has settled. */
  queue(type: number, data: Uint8Array, minorVersion?: number): void {
    for (let offset = 0; offset < data.length; offset += MAX_PLAINTEXT) {
      const content = data.subarray(offset, offset + MAX_PLAINTEXT)
      this.#queued.push(
        this.#protection
          ? handled(this.#protection.seal(this.#sequence++, { type, content }))
          : [recordHeader(type, content.length, minorVersion), new Uint8Array(content)],
      )
    }
  }

  /** Settles when the sink has taken all that was queued. */
  flush(): Promise<void> {
    if (this.#queued.length > 0) {
      this.#sent = handled(this.#write(this.#queued, this.#sent))
      this.#queued = []
    }
    return this.#sent
  }

  async #write(records: Sealing[], previous: Promise<void>): Promise<void> {
    const pieces: Uint8Array[] = []
    for (const record of records) pieces.push(...(isPromise(record) ? await record : record))
    await previous
    const bytes = concat(pieces)
    for (const piece of pieces) free(piece)
    await this.#sink.write(bytes)
  }
}
