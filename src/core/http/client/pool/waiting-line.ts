import { AnywireError, ignore } from '../../../errors.ts'
import { whenAborted } from '../../../io/waiting.ts'
import type { Attempt } from '../exchange/attempt.ts'
import type { AttemptResult } from './pooled-connection.ts'

/** Timers overflow past this many ms. */
const LONGEST_TIMER = 2_147_483_647

/** A request in a WaitingLine. */
export interface Waiter {
  readonly attempt: Attempt
  resolve(result: Promise<AttemptResult>): void
  reject(reason: unknown): void
  stopListening(): void
  timer: ReturnType<typeof setTimeout> | undefined
  previous: Waiter | undefined
  next: Waiter | undefined
}

/**
 * Requests that wait for a connection, in order. Each leaves when it is served, aborted or out of time. It is a linked
 * list because that takes constant time, which neither an array's `shift` nor a Set's first item does when there are
 * tens of thousands.
 */
export class WaitingLine {
  #first: Waiter | undefined
  #last: Waiter | undefined
  /** The last of the requests at the front that have been sent before. */
  #lastResent: Waiter | undefined
  readonly #onGiveUp: (waiter: Waiter) => void

  /** `onGiveUp` is called when a request has left by its own signal or deadline. */
  constructor(onGiveUp: (waiter: Waiter) => void) {
    this.#onGiveUp = onGiveUp
  }

  get first(): Waiter | undefined {
    return this.#first
  }

  /**
   * A request that has been sent before goes ahead of all that have not. Such requests keep their order, or else a
   * server that takes only the first few on each connection might never get to the oldest.
   */
  join(attempt: Attempt, resolve: Waiter['resolve'], reject: Waiter['reject']): Waiter {
    const previous = attempt.resent ? this.#lastResent : this.#last
    const next = previous ? previous.next : this.#first
    const waiter: Waiter = { attempt, resolve, reject, stopListening: ignore, timer: undefined, previous, next }
    this.#link(previous, waiter)
    this.#link(waiter, next)
    if (attempt.resent) this.#lastResent = waiter
    const { signal } = attempt.request
    if (signal) waiter.stopListening = whenAborted(signal, () => this.#giveUp(waiter, signal.reason))
    return waiter
  }

  /** Replaces a request's deadline. `doing` completes the message "Timed out after 5 ms …". */
  limit(waiter: Waiter, timeout: number, doing: () => string): void {
    clearTimeout(waiter.timer)
    if (timeout > LONGEST_TIMER) return
    const expire = (): void =>
      this.#giveUp(waiter, new AnywireError('TIMEOUT', `Timed out after ${timeout} ms ${doing()}.`))
    waiter.timer = setTimeout(expire, timeout)
  }

  /** Takes a request out of the line. The caller settles it. */
  remove(waiter: Waiter): void {
    if (waiter !== this.#first && !waiter.previous) return
    if (waiter === this.#lastResent) this.#lastResent = waiter.previous
    this.#link(waiter.previous, waiter.next)
    waiter.previous = undefined
    waiter.next = undefined
    waiter.stopListening()
    clearTimeout(waiter.timer)
  }

  all(): Waiter[] {
    const waiters: Waiter[] = []
    for (let waiter = this.#first; waiter; waiter = waiter.next) waiters.push(waiter)
    return waiters
  }

  #giveUp(waiter: Waiter, reason: unknown): void {
    this.remove(waiter)
    waiter.reject(reason)
    this.#onGiveUp(waiter)
  }

  #link(previous: Waiter | undefined, next: Waiter | undefined): void {
    if (previous) previous.next = next
    else this.#first = next
    if (next) next.previous = previous
    else this.#last = previous
  }
}
