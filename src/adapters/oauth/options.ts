import { invalid } from '../../core/errors.ts'
import { isObject } from '../../core/mime/checks.ts'
import { checkCallback, namesOf, takeOptions } from '../../core/options.ts'
import { withoutNulls } from '../../core/smtp/config/config.ts'
import { checkText } from '../../core/smtp/config/credentials.ts'
import { bare, say } from '../../core/wording.ts'
import type { IdentityInput } from '../../core/x509/keys/identity.ts'
import type { Fetch } from '../download.ts'
import { parseTokenUrl } from './endpoint.ts'
import { GMAIL_SCOPE, type Grant, type OAuthProvider, PROVIDERS, type Provider } from './providers.ts'

/** The fields that are read from a Google service account's JSON key file. */
export interface ServiceAccountKey {
  readonly client_email: string
  readonly private_key: string
  readonly private_key_id?: string | undefined
}

export interface OAuthTokenOptions {
  /** Chooses the token endpoint and the scope. */
  provider?: OAuthProvider | undefined
  /** For `'microsoft365'`: the directory's ID, or its domain name. */
  tenant?: string | undefined
  /** The token endpoint, which overrides the provider's. It must be `https:`, unless it is on loopback. */
  tokenUrl?: string | URL | undefined
  clientId?: string | undefined
  clientSecret?: string | undefined
  /** The application's certificate and private key, in place of `clientSecret`. */
  identity?: IdentityInput | undefined
  /** Asks for tokens in the name of the user who granted this one. Without it, they are the application's own. */
  refreshToken?: string | undefined
  /** Store the new refresh token here, because the old one may now be void. No mail is sent until this has succeeded. */
  onRefreshToken?: ((refreshToken: string) => unknown) | undefined
  /** A Google service account's JSON key file, as text or parsed. It takes the place of `clientId` and its secret. */
  serviceAccount?: ServiceAccountKey | string | undefined
  /** The mailbox that `serviceAccount` acts for. */
  user?: string | undefined
  /** Scopes with spaces between them. The default is the provider's scope for SMTP. */
  scope?: string | undefined
  /** Makes the token requests. The default is the runtime's own `fetch`. */
  fetch?: Fetch | undefined
}

/** An application that is registered with the provider. With neither a secret nor an identity, it is a public client. */
interface Client {
  readonly id: string
  readonly secret: string | undefined
  readonly identity: IdentityInput | undefined
}

/** Checked options. */
export type TokenSettings = Pick<OAuthTokenOptions, 'refreshToken' | 'onRefreshToken' | 'scope' | 'fetch'> & {
  readonly url: URL
} & ({ readonly client: Client } | { readonly serviceAccount: ServiceAccountKey; readonly user: string })

const OPTION_NAMES = /* @__PURE__ */ namesOf<OAuthTokenOptions>({
  provider: true,
  tenant: true,
  tokenUrl: true,
  clientId: true,
  clientSecret: true,
  identity: true,
  refreshToken: true,
  onRefreshToken: true,
  serviceAccount: true,
  user: true,
  scope: true,
  fetch: true,
})
const TEXT_OPTIONS = ['tenant', 'clientId', 'clientSecret', 'refreshToken', 'user', 'scope'] as const
const CLIENT_OPTIONS = ['clientId', 'clientSecret', 'identity', 'refreshToken'] as const

/** Checks all but the keys, which are read when the first token is needed. No message quotes a value. */
export function checkTokenOptions(given: OAuthTokenOptions): TokenSettings {
  const options: OAuthTokenOptions = withoutNulls(takeOptions(given, OPTION_NAMES, 'OAuth options'))
  // Empty text is refused rather than ignored, because an unset refresh token would otherwise change the grant.
  for (const name of TEXT_OPTIONS) if (options[name] !== undefined) checkText(options[name], bare(name))
  const { refreshToken, onRefreshToken, fetch } = options
  checkCallback(onRefreshToken, 'onRefreshToken')
  checkCallback(fetch, 'fetch')
  const grant = grantOf(options)
  const provider = providerOf(options, grant)
  const scope = options.scope ?? (grant === 'serviceAccount' ? GMAIL_SCOPE : provider?.scopes[grant])
  const caller = grant === 'serviceAccount' ? checkServiceAccount(options) : { client: checkClient(options) }
  return { url: urlOf(options, provider, grant), scope, refreshToken, onRefreshToken, fetch, ...caller }
}

function grantOf({ serviceAccount, refreshToken }: OAuthTokenOptions): Grant {
  if (serviceAccount !== undefined) return 'serviceAccount'
  return refreshToken === undefined ? 'clientCredentials' : 'refreshToken'
}

function providerOf({ provider: name }: OAuthTokenOptions, grant: Grant): Provider | undefined {
  if (name === undefined) return undefined
  if (!Object.hasOwn(PROVIDERS, name)) {
    const names = Object.keys(PROVIDERS).join("' or '")
    throw invalid(say`${bare('provider')} must be '${names}'. For any other, give ${bare('tokenUrl')}.`)
  }
  const provider = PROVIDERS[name]
  if (grant in provider.scopes) return provider
  throw invalid(`The provider '${name}' needs ${provider.needs}. Is an environment variable unset?`)
}

function urlOf({ tokenUrl, tenant }: OAuthTokenOptions, provider: Provider | undefined, grant: Grant): URL {
  const hasTenants = provider?.tokenUrl.includes('{tenant}')
  if (tenant !== undefined && !hasTenants)
    throw invalid(say`${bare('tenant')} is only for the provider 'microsoft365'.`)
  if (tokenUrl !== undefined) {
    const url = parseTokenUrl(tokenUrl)
    if (url) return url
    throw invalid(say`${bare('tokenUrl')} gets your secrets, so it must be an https URL, with no login in it.`)
  }
  if (!provider) throw invalid(say`Give ${bare('provider')} or ${bare('tokenUrl')}.`)
  if (!hasTenants) return new URL(provider.tokenUrl)
  if (tenant === undefined || !/^[a-z\d][a-z\d.-]*$/i.test(tenant)) {
    throw invalid(say`${bare('tenant')} must be the directory's ID, or a domain such as contoso.onmicrosoft.com.`)
  }
  if (grant === 'clientCredentials' && /^(common|organizations|consumers)$/i.test(tenant)) {
    throw invalid(say`Without ${bare('refreshToken')}, ${bare('tenant')} must name one directory, by its ID or domain.`)
  }
  return new URL(provider.tokenUrl.replace('{tenant}', tenant))
}

function checkClient({ clientId, clientSecret, identity, refreshToken, user }: OAuthTokenOptions): Client {
  if (user !== undefined) {
    throw invalid(say`${bare('user')} is only for ${bare('serviceAccount')}. Give the mailbox as the SMTP username.`)
  }
  if (clientId === undefined) throw invalid(say`Give ${bare('clientId')}. Is an environment variable unset?`)
  if (clientSecret !== undefined && identity !== undefined) {
    throw invalid(say`Give ${bare('clientSecret')} or ${bare('identity')}, but not both.`)
  }
  if ((clientSecret ?? identity ?? refreshToken) === undefined) {
    const choices = say`${bare('clientSecret')}, ${bare('identity')} or ${bare('refreshToken')}`
    throw invalid(say`Give ${choices}. Is an environment variable unset?`)
  }
  return { id: clientId, secret: clientSecret, identity }
}

function checkServiceAccount(options: OAuthTokenOptions): { serviceAccount: ServiceAccountKey; user: string } {
  const { serviceAccount, user } = options
  const unused = CLIENT_OPTIONS.find((name) => options[name] !== undefined)
  if (unused) throw invalid(say`${bare(unused)} cannot go with ${bare('serviceAccount')}.`)
  if (user === undefined) throw invalid(say`${bare('serviceAccount')} needs ${bare('user')}, the mailbox to act for.`)
  const file = typeof serviceAccount === 'string' ? parseKeyFile(serviceAccount) : serviceAccount
  // The file's token_uri is not read: a customer's file must not choose where we send requests.
  const { client_email, private_key, private_key_id }: Record<string, unknown> = isObject(file) ? file : {}
  if (typeof client_email !== 'string' || typeof private_key !== 'string') {
    const problem = say`${bare('serviceAccount')} has no client_email and private_key.`
    throw invalid(say`${problem} Give the JSON key of a service account, not the file of an OAuth client.`)
  }
  const keyId = typeof private_key_id === 'string' ? private_key_id : undefined
  return { serviceAccount: { client_email, private_key, private_key_id: keyId }, user }
}

function parseKeyFile(text: string): unknown {
  try {
    // This also drops a byte order mark.
    return JSON.parse(text.trim())
  } catch {
    // The parser's own message would quote the key.
    throw invalid(say`${bare('serviceAccount')} is not JSON. It must be the whole text of the key file.`)
  }
}
