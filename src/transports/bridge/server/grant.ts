// What one user may do through a bridge.
import { invalid } from '../../../core/errors.ts'
import { checkInteger, checkOptionNames, namesOf } from '../../../core/options.ts'
import { parseAllow, type Rule } from './policy.ts'

/** Who a client is, where they may go, until when, and with how many sockets. */
export interface Grant {
  /** The name that events, limits and `disconnect` go by: 1 to 256 characters. */
  user: string
  /** Destinations, written as in the server's `allow`. Each must be in both lists. The default is the server's list. */
  allow?: readonly string[] | undefined
  /** A Date, or milliseconds as `Date.now()` counts them. After it no new socket opens, and open ones go on. */
  expires?: Date | number | undefined
  /** Open sockets at once, counted over all of this user's WebSockets. */
  maxStreams?: number | undefined
}

/** One or more grants, checked and combined. */
export interface CheckedGrant {
  readonly user: string
  /** A destination must be in every one of these lists. */
  readonly allowLists: readonly (readonly Rule[])[]
  readonly expires: number
  readonly maxStreams: number
}

const GRANT_NAMES = /* @__PURE__ */ namesOf<Grant>({ user: true, allow: true, expires: true, maxStreams: true })
const MAX_USER_LENGTH = 256
/** In milliseconds this is in 1973, and in seconds in the year 5138, so it tells which of the two a time is in. */
export const EARLIEST_EXPIRY = 1e11

export function checkGrant(grant: Grant): CheckedGrant {
  checkOptionNames(grant, GRANT_NAMES, 'grant')
  const { user, allow, expires, maxStreams = Number.POSITIVE_INFINITY } = grant
  if (typeof user !== 'string' || user === '' || user.length > MAX_USER_LENGTH) {
    throw invalid(`A grant's user must be text of 1 to ${MAX_USER_LENGTH} characters.`)
  }
  return {
    user,
    allowLists: allow === undefined ? [] : [parseAllow(allow)],
    expires: expires === undefined ? Number.POSITIVE_INFINITY : checkExpiry(expires),
    maxStreams: checkInteger(maxStreams, "A grant's maxStreams"),
  }
}

/** What two grants for the same user both allow. */
export function intersect(first: CheckedGrant, second: CheckedGrant): CheckedGrant {
  return {
    user: first.user,
    allowLists: [...first.allowLists, ...second.allowLists],
    expires: Math.min(first.expires, second.expires),
    maxStreams: Math.min(first.maxStreams, second.maxStreams),
  }
}

export function hasExpired(grant: CheckedGrant | undefined): boolean {
  return grant !== undefined && Date.now() >= grant.expires
}

function checkExpiry(expires: Date | number): number {
  const time = expires instanceof Date ? expires.getTime() : expires
  if (Number.isFinite(time) && (expires instanceof Date || time >= EARLIEST_EXPIRY)) return time
  throw invalid("A grant's expires must be a Date, or a time in milliseconds such as Date.now() + 60_000.")
}
