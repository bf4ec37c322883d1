import type { TokenFunction } from '../../core/smtp/config/credentials.ts'
import { polledTurns } from '../turns.ts'

export interface CachedToken {
  readonly accessToken: string
  /** When to get another, in ms since 1970. Without it, the token is used until a server refuses it. */
  readonly renewAt: number | undefined
}

/** A token is given up this long before it expires, so that it cannot expire on its way to the server. */
const MARGIN = 60_000

/** Returns when to renew a token that was asked for at `askedAt` and lasts `lifetime` seconds. */
export function renewalTime(askedAt: number, lifetime: number | undefined): number | undefined {
  return lifetime === undefined ? undefined : askedAt + Math.max(lifetime * 1000 - MARGIN, lifetime * 500)
}

/**
 * Returns a function that gives the same token until it is due or has been refused, and then calls `renew`. Callers who
 * come during a renewal share its outcome. They share no promise, because on Workers that would never settle once the
 * request that made it had been cancelled.
 */
export function cacheToken(renew: (refused: boolean) => Promise<CachedToken>, first?: CachedToken): TokenFunction {
  const takeTurn = polledTurns(1)
  let latest: { token: CachedToken } | { error: unknown } | undefined = first && { token: first }
  let refused = false

  return async (request) => {
    refused ||= request?.refresh === true
    const before = latest
    if (!refused && before && 'token' in before && !isDue(before.token)) return before.token.accessToken
    const endTurn = await takeTurn(undefined)
    if (!latest || latest === before) {
      latest = await renew(refused).then(
        (token) => ({ token }),
        (error: unknown) => ({ error }),
      )
      if ('token' in latest) refused = false
    }
    endTurn()
    if ('error' in latest) throw latest.error
    return latest.token.accessToken
  }
}

function isDue({ renewAt }: CachedToken): boolean {
  return renewAt !== undefined && renewAt <= Date.now()
}
