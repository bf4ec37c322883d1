// Who may use a bridge. This is decided from the upgrade request, before any Wisp is spoken.
import { equalSecrets, sha256 } from '../../../core/crypto/hashes.ts'
import { ignore, invalid } from '../../../core/errors.ts'
import { decodeUtf8, encodeUtf8 } from '../../../core/io/bytes.ts'
import { DEFAULT_TIMEOUT, race } from '../../../core/io/deadline.ts'
import { checkCallback } from '../../../core/options.ts'
import { type Mention, option, say, type Wording } from '../../../core/wording.ts'
import { checkToken } from '../client/settings.ts'
import { SUBPROTOCOL, TOKEN_PREFIX } from '../packets.ts'
import type { Explanation } from './events.ts'
import { type CheckedGrant, checkGrant, type Grant, hasExpired, intersect } from './grant.ts'
import { includesOrigin, parseOrigins } from './origins.ts'
import { readToken, type Secret, type TokenReading, toKeys } from './signed-grant.ts'

/** Of `token`, `secret`, `authorize` and `grant`, all that are set must pass, and they are tried in that order. */
export interface GateOptions {
  /** A secret that every client must present. */
  token?: string | undefined
  /**
   * Every client must present a token from `signGrant`, or an HS256 JWT like it, that is signed with this secret. Give a
   * list while you replace one secret with another.
   */
  secret?: Secret | readonly Secret[] | undefined
  /** Your own check of each WebSocket. Only `true` admits it. If this throws, the client is told to try again later. */
  authorize?: ((request: BridgeRequest) => boolean | Promise<boolean>) | undefined
  /** Says who a client is and what they may do, or returns `undefined` to refuse them. It may throw as `authorize` may. */
  grant?: ((request: BridgeRequest) => Grant | undefined | Promise<Grant | undefined>) | undefined
  /**
   * The pages that may connect, such as `https://app.example.com`, `http://localhost:*` or `*`. Without it no page
   * may, unless `token` or `secret` is set. Programs that send no Origin are not affected.
   */
  origins?: readonly string[] | undefined
}

/** What `authorize` and `grant` are told. */
export interface BridgeRequest {
  url: URL
  headers: Headers
  /** The token that the client presented, if any. */
  token: string | undefined
  /** The client's IP address. Behind a proxy that is not in `trustedProxies`, it is the proxy's. */
  address: string | undefined
  /** With `secret`: the user whom the verified token names. */
  user?: string | undefined
}

/** Why a request is refused. The client is told `message`, which must fit a close frame's 123 bytes. */
export interface Refusal extends Explanation {
  status: number
  mentions?: readonly Mention[]
  cause?: unknown
}

/** A request is admitted unless there is a `refusal`. If there is one, `grant` only says who was refused. */
export interface Verdict {
  refusal?: Refusal | undefined
  grant?: CheckedGrant | undefined
}

type Upgrade = Omit<BridgeRequest, 'token' | 'user'>

export class Gate {
  /** Whether clients have to prove anything. If not, only programs on this machine may be let in. */
  readonly authenticates: boolean
  readonly #tokenDigest: Uint8Array | undefined
  readonly #keys: readonly Uint8Array[] | undefined
  readonly #authorize: GateOptions['authorize']
  readonly #grant: GateOptions['grant']
  readonly #origins: readonly string[]

  constructor({ token, secret, authorize, grant, origins }: GateOptions) {
    checkCallback(authorize, 'authorize')
    checkCallback(grant, 'grant')
    this.#tokenDigest = token === undefined ? undefined : digest(checkToken(token))
    this.#keys = secret === undefined ? undefined : toKeys(secret)
    this.#authorize = authorize
    this.#grant = grant
    const needsToken = token !== undefined || secret !== undefined
    this.authenticates = needsToken || authorize !== undefined || grant !== undefined
    // Another site's page cannot know a token. It can send the user's cookies, which `authorize` or `grant` may go by.
    this.#origins = parseOrigins(origins ?? (needsToken ? ['*'] : []))
    if (this.#origins.includes('*') && !this.authenticates) {
      const anyPage = option('origins', 'origins: ["*"]', '*')
      throw invalid(say`${anyPage} would let any web page use the bridge. Name your pages, or set ${credentials()}.`)
    }
  }

  /** It never rejects. */
  async check(request: Upgrade, signal?: AbortSignal): Promise<Verdict> {
    const tokens = presentedTokens(request)
    // One token cannot be both the shared one and a signed one, so with both options a client presents two.
    if (!(this.#tokenDigest && this.#keys)) tokens.splice(1)
    const refusal = this.#checkSource(request.headers) ?? this.#checkSharedToken(tokens)
    if (refusal) return { refusal }
    const signed = await this.#checkSignedToken(tokens)
    if (signed.refusal) return signed
    const verdict = await this.#ask({ ...request, token: tokens[0], user: signed.grant?.user }, signed.grant, signal)
    if (verdict.refusal || !hasExpired(verdict.grant)) return verdict
    return { ...verdict, refusal: { status: 401, reason: 'expired', message: 'The grant has expired.' } }
  }

  #checkSource(headers: Headers): Refusal | undefined {
    // Version 8 of the WebSocket protocol has its own name for the header.
    const origin = headers.get('origin') ?? headers.get('sec-websocket-origin')
    if (origin !== null && !includesOrigin(this.#origins, origin)) {
      return { status: 403, reason: 'origin', message: "This page's origin is not in the bridge's origins." }
    }
    if (!this.authenticates && ['forwarded', 'x-forwarded-for', 'x-real-ip'].some((name) => headers.has(name))) {
      return { status: 403, reason: 'denied', ...say`A bridge behind a proxy needs ${credentials()}.` }
    }
    return undefined
  }

  #checkSharedToken(tokens: readonly string[]): Refusal | undefined {
    const expected = this.#tokenDigest
    // Digests have one length, so the comparison does not give away the token's.
    if (!expected || tokens.some((token) => equalSecrets(digest(token), expected))) return undefined
    return { status: 401, reason: 'token', message: 'The token is missing or wrong.' }
  }

  async #checkSignedToken(tokens: readonly string[]): Promise<Verdict> {
    if (!this.#keys) return {}
    const failures: Exclude<TokenReading, { grant: unknown }>[] = []
    for (const token of tokens) {
      const reading = await readToken(token, this.#keys)
      if ('grant' in reading) return reading
      failures.push(reading)
    }
    const { problem = 'The token is missing.', expired } = failures.find((each) => each.expired) ?? failures[0] ?? {}
    return { refusal: { status: 401, reason: expired ? 'expired' : 'token', message: problem } }
  }

  /** Asks the application's own functions. If one fails, that is no verdict on the client, who may try again. */
  async #ask(request: BridgeRequest, signed: CheckedGrant | undefined, signal?: AbortSignal): Promise<Verdict> {
    const [authorize, grant] = [this.#authorize, this.#grant]
    let asking = 'authorize'
    const answerOf = <T>(answer: T | Promise<T>): Promise<T> =>
      race(Promise.resolve(answer), { signal, timeout: DEFAULT_TIMEOUT }, `waiting for ${asking}`, ignore)
    const denied = (what: string): Verdict => ({
      grant: signed,
      refusal: { status: 403, reason: 'denied', message: `The bridge's ${asking} function ${what}.` },
    })
    try {
      if (authorize && (await answerOf(authorize(request))) !== true) return denied('said no')
      if (!grant) return { grant: signed }
      asking = 'grant'
      const answer = await answerOf(grant(request))
      if (!answer) return denied('said no')
      const granted = checkGrant(answer)
      if (signed && signed.user !== granted.user) return denied('named another user than the token does')
      return { grant: signed ? intersect(signed, granted) : granted }
    } catch (cause) {
      const message = `The bridge's ${asking} function failed.`
      return { grant: signed, refusal: { status: 503, reason: 'outage', message, cause } }
    }
  }
}

/** Names the options that make clients prove who they are. */
export function credentials(): Wording {
  return option('token', 'secret, grant, token or authorize')
}

/** The subprotocol to answer with. If there is one, the client speaks Wisp 2. It is never the token. */
export function chooseSubprotocol(headers: Headers): string | undefined {
  const offered = offeredSubprotocols(headers)
  return offered.includes(SUBPROTOCOL) ? SUBPROTOCOL : offered.find((name) => !name.startsWith(TOKEN_PREFIX))
}

function offeredSubprotocols(headers: Headers): string[] {
  return headers.get('sec-websocket-protocol')?.match(/[^,\s]+/g) ?? []
}

/** A token may be in a subprotocol, in a Bearer header or in the query, and is looked for in that order. */
function presentedTokens({ url, headers }: Upgrade): string[] {
  const offered = offeredSubprotocols(headers).find((name) => name.startsWith(TOKEN_PREFIX))
  const pairs = offered?.slice(TOKEN_PREFIX.length).match(/../g)
  return [
    pairs && decodeUtf8(Uint8Array.from(pairs, (pair) => Number.parseInt(pair, 16))),
    /^Bearer +(.+)$/i.exec(headers.get('authorization') ?? '')?.[1],
    url.searchParams.get('token'),
  ].filter((token) => typeof token === 'string')
}

function digest(token: string): Uint8Array {
  return sha256.digest(encodeUtf8(token))
}
