/** How much may start in any span of `interval` milliseconds. */
export interface Rate {
  /** The most starts. */
  readonly count: number
  /** The most that their weights may add up to, such as a number of recipients. There is no limit by default. */
  readonly weight?: number | undefined
  readonly interval: number
}

/**
 * Counts starts in a sliding window. It has no timer, clock or promise of its own, so the requests of a Worker can
 * share one.
 */
export class RateLimiter {
  readonly #rate: Rate
  readonly #starts: { readonly until: number; readonly weight: number }[] = []
  #weight = 0

  constructor(rate: Rate) {
    this.#rate = rate
  }

  /**
   * Counts a start at the time `now` and returns 0, or returns how many milliseconds to wait before asking again. A start
   * that is heavier than the limit goes alone, and uses up as many intervals as it needs.
   */
  tryStart(now: number, weight = 1): number {
    const { count, weight: mostWeight = Number.POSITIVE_INFINITY, interval } = this.#rate
    this.#forget(now)
    const [oldest] = this.#starts
    if (oldest && (this.#starts.length >= count || this.#weight + weight > mostWeight)) return oldest.until - now
    this.#starts.push({ until: now + Math.max(weight / mostWeight, 1) * interval, weight })
    this.#weight += weight
    return 0
  }

  /** Whether no start counts any longer, so that the limiter can be thrown away. */
  isIdle(now: number): boolean {
    this.#forget(now)
    return this.#starts.length === 0
  }

  #forget(now: number): void {
    while (this.#starts[0] && this.#starts[0].until <= now) this.#weight -= this.#starts.shift()?.weight ?? 0
  }
}
