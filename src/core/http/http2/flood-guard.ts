import { ConnectionError } from './errors.ts'

/** A server may send 1,000 frames that make no progress in each 10 s. Keep-alive pings never come near that. */
const ALLOWANCE = 1000
const PERIOD = 10_000
/** Each frame of a request or response allows this many more, for the WINDOW_UPDATE and PING frames that answer it. */
const EXCUSED_BY_PROGRESS = 16
const MAX_CREDIT = 100_000

/** RFC 9113 §10.5: ends a connection on which the server keeps us busy without getting anywhere. */
export class FloodGuard {
  #credit = ALLOWANCE
  #renewedAt = Date.now()
  #strayBytes = 0

  /** A frame that carries a part of a request or response has been sent or received. */
  progress(): void {
    this.#credit = Math.min(this.#credit + EXCUSED_BY_PROGRESS, MAX_CREDIT)
  }

  noProgress(): void {
    if (--this.#credit >= 0) return
    if (Math.abs(Date.now() - this.#renewedAt) < PERIOD) {
      throw new ConnectionError('ENHANCE_YOUR_CALM', 'sent too many frames that make no progress')
    }
    this.#credit = ALLOWANCE
    this.#renewedAt = Date.now()
  }

  /** We have reset a stream, on which this much may be on its way. */
  expectStray(count: number): void {
    this.#strayBytes += count
  }

  /** Data has come for a closed stream. */
  stray(count: number): void {
    if (count > 0 && count <= this.#strayBytes) this.#strayBytes -= count
    else this.noProgress()
  }
}
