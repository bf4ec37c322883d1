// nodemailer's OAuth2 options, over the token requests and the cache that `oauthToken` uses.
import { ignore, messageOf } from '../../core/errors.ts'
import { race } from '../../core/io/deadline.ts'
import type { TokenFunction } from '../../core/smtp/config/credentials.ts'
import { loadPrivateKey } from '../../core/x509/keys/private-key.ts'
import { serviceAccountGrant } from '../oauth/assertions.ts'
import { type Fields, parseTokenUrl, requestToken, TOKEN_TIMEOUT, tokenFailure } from '../oauth/endpoint.ts'
import { GMAIL_SCOPE, PROVIDERS } from '../oauth/providers.ts'
import { type CachedToken, cacheToken, renewalTime } from '../oauth/token-cache.ts'
import { mailError, unsupported } from './errors.ts'
import { toKey } from './keys.ts'
import type { AuthOptions, ProvisionCallback } from './options.ts'

/** What the `token` event gives. */
export interface OAuth2Token {
  user: string
  accessToken: string
  /** In ms since 1970, or 0 if the endpoint did not say. */
  expires: number
}

/** What tokens need of their transporter. */
export interface TokenHooks {
  provisionCallback(): ProvisionCallback | undefined
  onToken(token: OAuth2Token): void
}

/** In seconds. Google takes no assertion that lasts longer. */
const LONGEST_ASSERTION = 3600

/** Keeps a user's access token, and gets another when it is about to expire or has been refused. */
export function tokenSource(user: string, auth: AuthOptions, hooks: TokenHooks): TokenFunction {
  const endpoint = { url: checkUrl(auth), headers: auth.customHeaders, timeout: auth.requestTimeout || TOKEN_TIMEOUT }
  const given = givenToken(auth)
  let { refreshToken } = auth

  async function request(): Promise<CachedToken> {
    const askedAt = Date.now()
    const grant = auth.serviceClient ? await serviceGrant(user, auth, endpoint.url) : refreshGrant(auth, refreshToken)
    const { accessToken, lifetime, ...issued } = await requestToken(endpoint, { ...grant, ...auth.customParams })
    refreshToken = issued.refreshToken ?? refreshToken
    hooks.onToken({ user, accessToken, expires: lifetime ? askedAt + lifetime * 1000 : 0 })
    return { accessToken, renewAt: renewalTime(askedAt, lifetime) }
  }

  return cacheToken(async (refused) => {
    const provide = hooks.provisionCallback() ?? auth.provisionCallback
    if (provide) return provision(provide, user, refused, endpoint.timeout)
    if (auth.serviceClient || refreshToken) return request()
    if (given) return given
    throw tokenFailure('auth needs an accessToken, a refreshToken, a serviceClient or a provisionCallback.', false)
  }, given)
}

function checkUrl(auth: AuthOptions): URL {
  if (Reflect.get(auth, 'tls')) throw unsupported('auth.tls', 'Get the token yourself, in auth.provisionCallback.')
  const url = parseTokenUrl(auth.accessUrl || PROVIDERS.gmail.tokenUrl)
  if (url) return url
  throw mailError('ECONFIG', 'auth.accessUrl gets your secrets, so it must be an https URL, with no login in it.')
}

function givenToken({ accessToken, expires, timeout }: AuthOptions): CachedToken | undefined {
  const afterTimeout = Number(timeout) > 0 ? Date.now() + Number(timeout) * 1000 : undefined
  return accessToken ? { accessToken, renewAt: Number(expires) || afterTimeout } : undefined
}

function provision(provide: ProvisionCallback, user: string, renew: boolean, timeout: number): Promise<CachedToken> {
  const provided = new Promise<CachedToken>((resolve, reject) =>
    provide(user, renew, (error, accessToken, expires) => {
      if (error || !accessToken) reject(error ?? 'It gave no token.')
      else resolve({ accessToken, renewAt: expires || undefined })
    }),
  )
  return race(provided, { timeout }, 'waiting for its token', ignore).catch((cause: unknown) =>
    Promise.reject(tokenFailure(`The provision callback failed: ${messageOf(cause)}`, false, cause)),
  )
}

function refreshGrant({ clientId, clientSecret }: AuthOptions, refreshToken: unknown): Fields {
  return { grant_type: 'refresh_token', refresh_token: refreshToken, client_id: clientId, client_secret: clientSecret }
}

function serviceGrant(user: string, auth: AuthOptions, url: URL): Promise<Fields> {
  const { serviceClient: email = '', privateKey = '', scope = GMAIL_SCOPE, serviceRequestTimeout } = auth
  const lifetime = Math.min(Number(serviceRequestTimeout), LONGEST_ASSERTION) || undefined
  const { key, passphrase } = toKey(privateKey)
  const load = () => loadPrivateKey(key, passphrase, 'auth.privateKey')
  return serviceAccountGrant({ email, key: load, user, scope, lifetime }, url)
}
