import type { HttpRuntime } from '../runtime.ts'

const CLIENT_BUDGET = 40 * 2 ** 20
const ISOLATE_BUDGET = 8 * 2 ** 20
/** A stream may take this much of what the others have left, so that there is always some for the next one. */
const LARGEST_SHARE = 3 / 4
/** A stream counts as downloading for this many ms after its reader last made progress. */
const DOWNLOADING_TIME = 500

/** One stream's part of a budget. It refers to nothing, so the budget never keeps a stream alive. */
export interface Claim {
  bytes: number
}

let isolateBudget: WindowBudget | undefined

/** How many bytes some streams may have unread, together, beyond the initial window of each. */
export class WindowBudget {
  readonly #total: number
  #left: number
  /** When each download last made progress, the earliest first. */
  readonly #downloads = new Map<Claim, number>()
  #dropped: FinalizationRegistry<Claim> | undefined

  /**
   * Returns a new budget, so that one client's slow readers cost no other client anything. On Workers all requests
   * share 128 MB, and so they share one budget too.
   */
  static for({ shortOfMemory }: Pick<HttpRuntime, 'shortOfMemory'>): WindowBudget {
    if (!shortOfMemory) return new WindowBudget(CLIENT_BUDGET)
    isolateBudget ??= new WindowBudget(ISOLATE_BUDGET)
    return isolateBudget
  }

  constructor(total: number) {
    this.#total = total
    this.#left = total
  }

  /** Makes an empty claim. Whatever it holds when `owner` is garbage collected comes back to the budget. */
  claimFor(owner: object): Claim {
    const claim = { bytes: 0 }
    if (typeof FinalizationRegistry === 'function') {
      this.#dropped ??= new FinalizationRegistry(this.#reclaim)
      this.#dropped.register(owner, claim)
    }
    return claim
  }

  /**
   * Records that a download has made progress, and returns how many bytes it should hold now. Parallel downloads get
   * equal shares, and a third of a share is kept free for a newcomer. What stalled downloads hold is not shared out.
   */
  shareOf(claim: Claim): number {
    const now = Date.now()
    this.#downloads.delete(claim)
    for (const [other, time] of this.#downloads) {
      if (Math.abs(now - time) < DOWNLOADING_TIME) break
      this.#downloads.delete(other)
    }
    const equalShare = this.#total / (this.#downloads.size + 1 / LARGEST_SHARE)
    this.#downloads.set(claim, now)
    return Math.floor(Math.min(equalShare, (this.#left + claim.bytes) * LARGEST_SHARE))
  }

  resize(claim: Claim, bytes: number): void {
    this.#left -= bytes - claim.bytes
    claim.bytes = bytes
  }

  /** The download has ended. It keeps only what is still unread, and no longer counts when shares are worked out. */
  finish(claim: Claim, unread: number): void {
    this.#downloads.delete(claim)
    this.resize(claim, Math.min(claim.bytes, unread))
  }

  readonly #reclaim = (claim: Claim): void => this.finish(claim, 0)
}
