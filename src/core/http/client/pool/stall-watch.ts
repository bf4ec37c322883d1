import type { PooledConnection } from './pooled-connection.ts'

/** How many ms full connections get to make room before more are opened. */
const PERIOD = 500

/**
 * Decides when a route whose connections are full gets more. While their requests keep ending, waiting for a turn is
 * cheaper than a handshake, and respects the server's limit. But streams that are long or unread may never end.
 */
export class StallWatch {
  /** How many more connections may be opened. */
  #allowance = 0
  #ended = 0
  #lastStart = 0
  #timer: ReturnType<typeof setTimeout> | undefined
  #waitingFor: 'soon' | 'full' | undefined
  readonly #connections: readonly PooledConnection[]
  readonly #onPeriod: () => void

  /** `connections` is the route's live list. `onPeriod` is called after each period of waiting. */
  constructor(connections: readonly PooledConnection[], onPeriod: () => void) {
    this.#connections = connections
    this.#onPeriod = onPeriod
  }

  /** What the first request in the line is waiting for, if any is waiting. */
  get waitingFor(): 'soon' | 'full' | undefined {
    return this.#waitingFor
  }

  requestStarted(): void {
    this.#lastStart = Date.now()
  }

  requestEnded(): void {
    this.#ended++
  }

  /**
   * A request has found the connections full, and nobody ahead of it. If they have been so for a period already, it
   * need not wait another, which may be longer than its deadline.
   */
  firstInLine(): void {
    if (Date.now() - this.#lastStart >= PERIOD) this.#allowance = 1
  }

  /** Returns whether another connection may be opened now. */
  takeAllowance(): boolean {
    if (this.#allowance === 0) return false
    this.#allowance--
    return true
  }

  /** Starts a period, unless one is under way for the same reason. Its timer also keeps the process alive. */
  wait(reason: 'soon' | 'full'): void {
    if (reason === this.#waitingFor) return
    this.pause()
    this.#waitingFor = reason
    this.#ended = 0
    this.#timer = setTimeout(() => this.#endPeriod(), PERIOD)
  }

  /** Ends the period without a verdict, as while a connection is being made. */
  pause(): void {
    clearTimeout(this.#timer)
    this.#waitingFor = undefined
  }

  /** Nobody is waiting any more, or the server takes no further connection. */
  reset(): void {
    this.pause()
    this.#allowance = 0
  }

  /** If fewer than half of one connection's requests have ended, the number of connections may double. */
  #endPeriod(): void {
    const load = Math.max(1, ...this.#connections.map((connection) => connection.load))
    const stalled = this.#waitingFor === 'full' && this.#ended * 2 < load
    this.#allowance = stalled ? this.#connections.length : 0
    this.#waitingFor = undefined
    this.#onPeriod()
  }
}
