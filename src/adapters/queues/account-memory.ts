import type { RateLimiter } from '../../core/io/rate-limiter.ts'
import type { PoolConfig } from '../../core/smtp/pool/config.ts'
import { rateLimiterFor } from '../../core/smtp/pool/rate-queue.ts'

/** How long a server that did not answer gets only short waits, before it gets its full time again. */
const SILENCE_REMEMBERED = 300_000

/**
 * What a consumer remembers of one account from batch to batch. It holds no promise and no timer, because those cannot
 * pass from one request of a Worker to another.
 */
export class AccountMemory {
  /** How many batches are sending this account's mail. */
  batches = 0
  #rate: { readonly limit: string; readonly limiter: RateLimiter } | undefined
  #silentUntil = 0

  /** Whether its server has lately let a new connection time out. */
  get wasSilent(): boolean {
    return performance.now() < this.#silentUntil
  }

  /** Whether nothing would be lost by forgetting it. */
  get isSpent(): boolean {
    return this.batches === 0 && !this.wasSilent && (this.#rate?.limiter.isIdle(performance.now()) ?? true)
  }

  /** Returns the same limiter as before, unless the limit has been changed. */
  limiterFor(rateLimit: NonNullable<PoolConfig['rateLimit']>): RateLimiter {
    const limiter = rateLimiterFor(rateLimit)
    const limit = JSON.stringify(Object.entries(rateLimit).sort())
    if (this.#rate?.limit !== limit) this.#rate = { limit, limiter }
    return this.#rate.limiter
  }

  noteSilence(): void {
    if (!this.wasSilent) this.#silentUntil = performance.now() + SILENCE_REMEMBERED
  }

  noteAnswer(): void {
    this.#silentUntil = 0
  }
}
