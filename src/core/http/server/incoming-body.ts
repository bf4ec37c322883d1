import { hasCode, ignore } from '../../errors.ts'
import { race } from '../../io/deadline.ts'
import { Fifo } from '../../io/fifo.ts'
import type { Source } from '../../io/socket.ts'
import type { Framing } from '../body-length.ts'
import { type SizeLimit, tooLarge } from '../codings/decode.ts'
import type { Field } from '../fields.ts'
import { BodyReader } from '../http1/body-reader.ts'
import { Refusal } from '../refusal.ts'
import type { WatchedSocket } from '../watched-socket.ts'
import type { Limits } from './options.ts'

/** A request's body before any decompression, read under the server's limits. */
export class IncomingBody implements Source {
  readonly limit: SizeLimit
  readonly #wire: WatchedSocket
  readonly #reader: BodyReader
  readonly #limits: Limits
  /** What `drain` has read. It is kept, because a handler may read on after it has responded. */
  readonly #kept = new Fifo()
  #pulling: Promise<void> | undefined
  #total = 0

  constructor(wire: WatchedSocket, framing: Framing, limits: Limits) {
    this.#wire = wire
    this.#reader = new BodyReader(wire.reader, framing, limits.maxHeadSize)
    this.#limits = limits
    this.limit = { size: limits.maxBodySize, option: 'maxBodySize' }
    if (this.#reader.announced > this.limit.size) throw tooLarge(this.limit)
  }

  /** Whether the whole body has been read from the connection. */
  get done(): boolean {
    return this.#reader.done
  }

  get trailers(): Field[] | undefined {
    return this.#reader.trailers
  }

  /** Whether the client has announced more than `drain` would take. */
  get tooLongToDrain(): boolean {
    return this.#reader.announced > this.#limits.maxDrainSize
  }

  async read(): Promise<Uint8Array | null> {
    while (this.#kept.length === 0 && (this.#pulling || !this.done)) await this.#pull()
    return this.#kept.length > 0 ? this.#kept.readChunk() : null
  }

  /** Reads the rest from the connection, and returns whether the next request can be read (RFC 9112 §9.3). */
  async drain(): Promise<boolean> {
    const { maxDrainSize, bodyTimeout } = this.#limits
    const deadline = Date.now() + bodyTimeout
    try {
      // The cap and the deadline apply only to bytes that the handler leaves unread.
      while (!this.done && this.#kept.length <= maxDrainSize && (this.#kept.length === 0 || Date.now() <= deadline)) {
        await this.#pull()
      }
    } catch {
      return false
    }
    return this.done
  }

  /** Reads one chunk. If that fails, the rejected promise is kept, so that every later read fails the same way. */
  #pull(): Promise<void> {
    this.#pulling ??= this.#receive().then((chunk) => {
      this.#total += chunk?.length ?? 0
      if (this.#total + this.#reader.announced > this.limit.size) throw tooLarge(this.limit)
      if (chunk) this.#kept.write(chunk)
      this.#pulling = undefined
    })
    return this.#pulling
  }

  async #receive(): Promise<Uint8Array | null> {
    this.#wire.check()
    const timeout = this.#limits.bodyTimeout
    return race(this.#reader.read(), { timeout }, 'waiting for the request body', ignore).catch(withTimeoutStatus)
  }
}

/** Rethrows `error`, and makes a timeout into one that is answered with 408. */
export function withTimeoutStatus(error: unknown): never {
  throw hasCode(error, 'TIMEOUT') ? new Refusal(408, 'TIMEOUT', error.message) : error
}
