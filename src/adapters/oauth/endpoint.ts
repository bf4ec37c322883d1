// One request to a token endpoint, and what its answer means (RFC 6749 §3.2 and §5).
import { AnywireError, printable, wordingOf } from '../../core/errors.ts'
import { decodeUtf8, encodeUtf8, toBase64 } from '../../core/io/bytes.ts'
import { isObject } from '../../core/mime/checks.ts'
import { censor } from '../../core/smtp/dialogue/censor.ts'
import { bare, say, type Wording } from '../../core/wording.ts'
import { type Downloaded, download, entriesAsText, type Fetch, isLoopback } from '../download.ts'

/** Where and how tokens are asked for. */
export interface Endpoint {
  readonly url: URL
  readonly fetch?: Fetch | undefined
  readonly headers?: Fields | undefined
  readonly timeout?: number | undefined
}

/** The fields of a form, or headers. Those that are unset are left out. */
export type Fields = Readonly<Record<string, unknown>>

export interface IssuedToken {
  readonly accessToken: string
  /** In seconds, if the endpoint said. */
  readonly lifetime: number | undefined
  /** A replacement for the refresh token that was sent. */
  readonly refreshToken: string | undefined
}

export const TOKEN_TIMEOUT = 60_000
const RESPONSE_LIMIT = 1024 * 1024
const SECRET_FIELDS = ['client_secret', 'client_assertion', 'refresh_token', 'assertion']
/** Errors that pass by themselves, whatever their status. The last one is Google's. */
const PASSING_ERRORS: readonly unknown[] = ['temporarily_unavailable', 'server_error', 'internal_failure']

/** Returns `undefined` unless secrets may be sent to this URL: §3.2 requires TLS, which loopback can do without. */
export function parseTokenUrl(given: string | URL): URL | undefined {
  const url = URL.canParse(given) ? new URL(given) : undefined
  const safe = url?.protocol === 'https:' || (url?.protocol === 'http:' && isLoopback(url.hostname))
  if (!safe || url.username || url.password) return undefined
  // §3.2 allows no fragment. It would never be sent, but it would spoil an assertion's audience.
  url.hash = ''
  return url
}

/** Posts `form`, and returns the token. It rejects with `SMTP_AUTH`, in words that hold no secret. */
export async function requestToken(endpoint: Endpoint, form: Fields): Promise<IssuedToken> {
  const secrets = entriesAsText(form)
    .filter(([name, value]) => SECRET_FIELDS.includes(name) && value !== '')
    .flatMap(([, value]) => [value, formEncode(value)])
  let response = await post(endpoint, form)
  // Providers document the secret in the form, but §2.3.1 obliges a server only to take it by Basic authentication.
  // One that takes it in no other way need not say so (§5.2).
  const { client_id, client_secret, ...others } = form
  if (client_secret && (asksForBasic(response) || answerOf(response).error === 'invalid_client')) {
    const login = toBase64(encodeUtf8([client_id, client_secret].map(formEncode).join(':')))
    secrets.push(login)
    const headers = { ...endpoint.headers, authorization: `Basic ${login}` }
    const second = await post({ ...endpoint, headers }, others)
    // A server that knows no Basic authentication misses client_id now, which would hide that the secret was wrong.
    if (asksForBasic(response) || answerOf(second).error !== 'invalid_request') response = second
  }
  const answer = answerOf(response)
  if (response.status < 300 && typeof answer.access_token === 'string') return readToken(answer, endpoint.url)
  const { status } = response
  const said = [answer.error, answer.error_description].filter((part) => typeof part === 'string' && part !== '')
  // Microsoft adds lines with the request's identifiers.
  const [words = ''] = censor([`status ${status}`, ...said].join(': '), secrets).split(/[\r\n]/, 1)
  const transient = status >= 500 || status === 429 || status === 408 || PASSING_ERRORS.includes(answer.error)
  const advice = transient ? 'Try again later.' : adviceFor(answer.error, status, form)
  throw tokenFailure(say`${endpoint.url.host} answered with ${sentence(words)} ${advice}`, transient)
}

export function tokenFailure(reason: Wording | string, transient: boolean, cause?: unknown): AnywireError {
  return new AnywireError('SMTP_AUTH', say`Could not get an OAuth2 token. ${reason}`, { transient, cause })
}

function post({ url, fetch, headers, timeout = TOKEN_TIMEOUT }: Endpoint, form: Fields): Promise<Downloaded> {
  const body = new URLSearchParams(entriesAsText(form))
  // A redirect would take the secrets somewhere that the options do not name.
  const init = { method: 'POST', headers: entriesAsText(headers), body, redirect: 'manual' } as const
  return download(url, init, RESPONSE_LIMIT, { timeout, fetch }).catch((cause: unknown) =>
    Promise.reject(tokenFailure(say`${url.host} did not answer: ${wordingOf(cause)}`, true, cause)),
  )
}

function readToken({ access_token, token_type, expires_in, refresh_token }: Fields, { host }: URL): IssuedToken {
  const accessToken = String(access_token)
  // SMTP's mechanisms carry bearer tokens only, and §7.1 forbids using a token of any other type as one.
  if (!/^bearer$/i.test(String(token_type ?? 'bearer')) || !/^[ -~]+$/.test(accessToken)) {
    throw tokenFailure(`${host} gave something other than a bearer token, which is the only kind for SMTP.`, false)
  }
  // Some endpoints give the number as text.
  const lifetime = Number.parseFloat(String(expires_in))
  return {
    accessToken,
    lifetime: lifetime >= 0 ? lifetime : undefined,
    refreshToken: typeof refresh_token === 'string' && refresh_token !== '' ? refresh_token : undefined,
  }
}

/** What to mend for each of the errors of §5.2. */
function adviceFor(error: unknown, status: number, form: Fields): Wording | string {
  const isServiceAccount = form.assertion !== undefined
  switch (error) {
    case 'invalid_client':
      if (isServiceAccount) return 'Check that the service account and its key still exist.'
      return form.client_assertion === undefined
        ? say`Check ${bare('clientId')} and ${bare('clientSecret')}, which may have expired.`
        : say`Check ${bare('clientId')}, this machine's clock, and that the certificate of ${bare('identity')} is registered and has not expired.`
    case 'invalid_grant':
      if (isServiceAccount) return "Check the user's address, this machine's clock, and that the key still exists."
      return form.refresh_token === undefined
        ? 'Check what the application is allowed to do.'
        : say`The ${bare('refreshToken')} has expired, or was revoked or replaced. Have the user sign in again.`
    case 'unauthorized_client':
    case 'access_denied':
    case 'unsupported_grant_type':
      return isServiceAccount
        ? "An administrator of the user's domain must give the service account domain-wide delegation for this scope."
        : say`Check ${bare('clientId')}, and that the application may use the ${String(form.grant_type)} grant.`
    case 'invalid_scope':
      return say`Check ${bare('scope')}, and that the application has been granted it.`
    default:
      if (status >= 300 && status < 400) return 'A redirect is not followed, so give the URL that it leads to.'
      return error === undefined ? 'That is no answer of a token endpoint, so check its URL.' : ''
  }
}

function sentence(words: string): string {
  return printable(words.trimEnd(), 400).replace(/[^.!?…]$/, '$&.')
}

function formEncode(value: unknown): string {
  return new URLSearchParams([['', String(value)]]).toString().slice(1)
}

function asksForBasic({ status, headers }: Downloaded): boolean {
  return status === 401 && /^basic\b/i.test(headers.get('www-authenticate') ?? '')
}

/** Returns the fields of a response, which has none unless its body is a JSON object. */
function answerOf({ body }: Downloaded): Fields {
  try {
    const value: unknown = JSON.parse(decodeUtf8(body))
    return isObject(value) ? value : {}
  } catch {
    return {}
  }
}
