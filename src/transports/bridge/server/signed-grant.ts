// A grant as a JSON Web Token (RFC 7519) under HS256, so that any backend can make one.
import { errors, type JWTPayload, jwtVerify, SignJWT } from 'jose'
import { invalid } from '../../../core/errors.ts'
import { encodeUtf8 } from '../../../core/io/bytes.ts'
import { bare, say } from '../../../core/wording.ts'
import { type CheckedGrant, checkGrant, EARLIEST_EXPIRY, type Grant } from './grant.ts'

/** At least 32 random bytes. Text is used as it is written, in UTF-8, as JWT libraries use it. */
export type Secret = string | Uint8Array

/** What a token turned out to be. A `problem` is a sentence for the client, and never quotes the token. */
export type TokenReading = { grant: CheckedGrant } | { problem: string; expired?: boolean }

/** RFC 7518 §3.2: the key must be at least as long as the hash. */
const MIN_SECRET_LENGTH = 32
/** In hex, a longer token would not fit the 8 KiB that nginx and other proxies allow a header. */
const MAX_TOKEN_LENGTH = 4000
/** The only `aud` that a token may have. */
const AUDIENCE = 'anywire-bridge'

/**
 * Makes the token for a bridge that has this `secret`. The grant needs `expires`. Call it in your backend: whoever has
 * the secret can give themselves any grant. The token is signed and not encrypted, so its holder can read it.
 */
export async function signGrant(grant: Grant & { expires: Date | number }, secret: Secret): Promise<string> {
  const key = toKey(secret)
  const { user, expires, maxStreams } = checkGrant(grant)
  if (!Number.isFinite(expires)) throw invalid('A signed grant needs expires, such as Date.now() + 60_000.')
  const claims = {
    sub: user,
    exp: expires / 1000,
    ...(grant.allow && { allow: grant.allow }),
    ...(Number.isFinite(maxStreams) && { maxStreams }),
  }
  const token = await new SignJWT(claims).setProtectedHeader({ alg: 'HS256', typ: 'JWT' }).sign(key)
  if (token.length <= MAX_TOKEN_LENGTH) return token
  const advice = "Shorten its allow list with a wildcard, or look the list up in the server's grant function."
  throw invalid(`The token would have more than ${MAX_TOKEN_LENGTH} characters. ${advice}`)
}

/** Checks the server's `secret` option, and returns copies of its keys. */
export function toKeys(secrets: Secret | readonly Secret[]): Uint8Array[] {
  const keys = [secrets].flat().map(toKey)
  if (keys.length === 0) throw invalid(say`The list in ${bare('secret')} is empty.`)
  return keys
}

/** Verifies `token` under any of `keys`. */
export async function readToken(token: string, keys: readonly Uint8Array[]): Promise<TokenReading> {
  for (const key of keys) {
    try {
      const { payload } = await jwtVerify(token, key, { algorithms: ['HS256'], requiredClaims: ['sub', 'exp'] })
      return readClaims(payload)
    } catch (error) {
      // jose looks at the claims only after it has verified the signature.
      if (error instanceof errors.JWTExpired) return { problem: 'The token has expired.', expired: true }
      if (error instanceof errors.JWTClaimValidationFailed) return badClaim(error.claim)
    }
  }
  return { problem: "The token is missing, or is not an HS256 JWT under the bridge's secret." }
}

function readClaims({ sub: user = '', exp = 0, aud, allow, maxStreams }: JWTPayload): TokenReading {
  // RFC 7519 §4.1.3: a token that is meant for another service must be refused.
  if (aud !== undefined && ![aud].flat().includes(AUDIENCE)) return { problem: `The token's aud is not "${AUDIENCE}".` }
  // An exp in milliseconds would make a token that never expires.
  if (exp >= EARLIEST_EXPIRY) return { problem: "The token's exp must be in seconds." }
  try {
    return { grant: checkGrant({ user, expires: new Date(exp * 1000), allow, maxStreams } as Grant) }
  } catch {
    return badClaim('sub, allow or maxStreams')
  }
}

function badClaim(name: string): TokenReading {
  return { problem: `The token's ${name} claim is missing or not valid.` }
}

function toKey(secret: unknown): Uint8Array {
  if (typeof secret === 'string' && secret !== secret.trim()) {
    throw invalid(say`${bare('secret')} has a space or a line break at one end. If it came from a file, trim it.`)
  }
  const key = typeof secret === 'string' ? encodeUtf8(secret) : secret
  if (key instanceof Uint8Array && key.length >= MIN_SECRET_LENGTH) return new Uint8Array(key)
  const advice = 'Make one with "openssl rand -base64 32".'
  throw invalid(say`${bare('secret')} must be text or bytes, at least ${MIN_SECRET_LENGTH} bytes long. ${advice}`)
}
