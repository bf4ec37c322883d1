import { ignore } from '../../core/errors.ts'
import { race } from '../../core/io/deadline.ts'
import type { TokenFunction } from '../../core/smtp/config/credentials.ts'
import { bare, say } from '../../core/wording.ts'
import { loadPrivateKey } from '../../core/x509/keys/private-key.ts'
import { clientAssertion, serviceAccountGrant } from './assertions.ts'
import { type Fields, requestToken, TOKEN_TIMEOUT, tokenFailure } from './endpoint.ts'
import { checkTokenOptions, type OAuthTokenOptions, type TokenSettings } from './options.ts'
import { cacheToken, renewalTime } from './token-cache.ts'

/**
 * Makes a function for an SMTP config's `accessToken`, which gets OAuth 2.0 tokens and keeps each until shortly before
 * it expires. Make it once for each account. It does nothing until it is called, so it can be made at a Worker's top level.
 */
export function oauthToken(options: OAuthTokenOptions): TokenFunction {
  const settings = checkTokenOptions(options)
  const { url, fetch, onRefreshToken } = settings
  let { refreshToken } = settings
  let stored = refreshToken

  /** If the callback fails, the new refresh token is still used, and the next call offers it to the callback again. */
  async function storeRefreshToken(token: string | undefined): Promise<void> {
    if (token === undefined || token === stored) return
    try {
      await race(Promise.resolve(onRefreshToken?.(token)), { timeout: TOKEN_TIMEOUT }, 'in onRefreshToken', ignore)
      stored = token
    } catch (cause) {
      throw tokenFailure(
        say`${bare('onRefreshToken')} failed to store the new refresh token; see the cause.`,
        true,
        cause,
      )
    }
  }

  return cacheToken(async () => {
    await storeRefreshToken(refreshToken)
    const askedAt = Date.now()
    const endpoint = { url, fetch, headers: { accept: 'application/json' } }
    const issued = await requestToken(endpoint, await formOf(settings, refreshToken))
    // A new refresh token replaces the old one (RFC 6749 §6).
    refreshToken &&= issued.refreshToken ?? refreshToken
    await storeRefreshToken(refreshToken)
    return { accessToken: issued.accessToken, renewAt: renewalTime(askedAt, issued.lifetime) }
  })
}

async function formOf(settings: TokenSettings, refreshToken: string | undefined): Promise<Fields> {
  const { url, scope } = settings
  if ('serviceAccount' in settings) {
    const { client_email: email, private_key: pem, private_key_id: keyId } = settings.serviceAccount
    const key = () => loadPrivateKey(pem, undefined, 'serviceAccount')
    return serviceAccountGrant({ email, key, keyId, user: settings.user, scope }, url)
  }
  const { id, secret, identity } = settings.client
  return {
    grant_type: refreshToken === undefined ? 'client_credentials' : 'refresh_token',
    refresh_token: refreshToken,
    scope,
    client_id: id,
    client_secret: secret,
    ...(identity && (await clientAssertion(id, identity, url))),
  }
}
