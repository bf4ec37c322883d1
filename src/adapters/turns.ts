// Two ways to limit how many tasks run at once.

import { ignore } from '../core/errors.ts'
import { race, sleep } from '../core/io/deadline.ts'
import type { PoolConfig } from '../core/smtp/pool/config.ts'
import { rateLimiterFor } from '../core/smtp/pool/rate-queue.ts'

/** Waits for a turn, and gives the function that ends it. */
export type TakeTurn = (signal: AbortSignal | undefined) => Promise<() => void>

/** Gives turns in the order in which they are asked for, and to `most` tasks at a time. */
export function queuedTurns(most: number): TakeTurn {
  const waiting = new Set<() => void>()
  let active = 0
  const end = (): void => {
    const [next] = waiting
    if (next) next()
    else active--
  }
  return async (signal) => {
    signal?.throwIfAborted()
    if (active < most) {
      active++
      return end
    }
    let start = ignore
    const turn = new Promise<void>((resolve) => {
      start = () => {
        waiting.delete(start)
        resolve()
      }
    })
    waiting.add(start)
    // A turn that came just before the abort is passed on.
    await race(turn, { signal }, 'waiting for the pool', () => waiting.delete(start) || end())
    return end
  }
}

const POLL = 100
const HEARTBEAT = 1000
/** A turn whose heartbeat has stopped for this long may belong to a request that has been cancelled. */
const LAPSE = 8000
/** Or the clock has jumped, or the whole process has stood still. So the heartbeat gets this long to resume. */
const GRACE = 2000

interface PolledTurn {
  lastBeat: number
  doubtedSince?: number | undefined
}

/**
 * Gives turns to the requests of a Worker. The runtime ends a request that only waits for another one's promise, and it
 * can cancel a request without running its clean-up. So each request polls with its own timers, and no promise is shared.
 */
export function polledTurns(most: number, rate?: PoolConfig['rateLimit']): TakeTurn {
  const turns = new Set<PolledTurn>()
  const limiter = rate && rateLimiterFor(rate)
  const tryStart = (now: number): boolean => {
    for (const turn of turns) {
      if (now - turn.lastBeat <= LAPSE) continue
      turn.doubtedSince ??= now
      if (now - turn.doubtedSince >= GRACE) turns.delete(turn)
    }
    return turns.size < most && !limiter?.tryStart(now)
  }
  return async (signal) => {
    while (!tryStart(Date.now())) await sleep(POLL, signal)
    const turn: PolledTurn = { lastBeat: Date.now() }
    const heartbeat = setInterval(() => {
      turn.lastBeat = Date.now()
      turn.doubtedSince = undefined
    }, HEARTBEAT)
    turns.add(turn)
    return () => {
      clearInterval(heartbeat)
      turns.delete(turn)
    }
  }
}
