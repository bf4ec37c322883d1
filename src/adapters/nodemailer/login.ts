import { AnywireError } from '../../core/errors.ts'
import { type Account, checkCredentials } from '../../core/smtp/config/credentials.ts'
import type { AuthMechanism } from '../../core/smtp/dialogue/auth-mechanisms.ts'
import { unsupported } from './errors.ts'
import { type TokenHooks, tokenSource } from './oauth2.ts'
import type { AuthOptions, TransportOptions } from './options.ts'

/** A message may say who logs in, but not where the application's own secrets are sent. */
const MESSAGE_AUTH_NAMES = ['type', 'user', 'pass', 'accessToken', 'refreshToken', 'expires']

const INCOMPLETE = 'auth needs both user and pass. Is an environment variable unset?'
const UNTYPED_OAUTH =
  "For a token, write auth: { type: 'OAuth2', user, … }, with accessToken, or with clientId, clientSecret and refreshToken. An xoauth2 generator is not used."

/** The account of the config, or of a message that has its `own`. */
export function toAccount(options: TransportOptions, hooks: TokenHooks, own?: AuthOptions): Account | undefined {
  const auth = own ? withMessageAuth(options.auth ?? {}, own) : options.auth
  if (!auth || Object.keys(auth).length === 0) return undefined
  const type = String(auth.type || 'login').toLowerCase()
  const [username, password] = [auth.user, auth.pass].map((value) => String(value ?? ''))
  if (type === 'oauth2') {
    return username ? checkCredentials({ username, accessToken: tokenSource(username, auth, hooks) }) : undefined
  }
  if (type === 'custom') throw unsupported("auth.type: 'custom'", 'Use a password or OAuth2.')
  const method = auth.method || options.authMethod
  const authMechanisms = (method ? [method.trim()] : ['PLAIN', 'LOGIN', 'CRAM-MD5']) as AuthMechanism[]
  if (username && password) return checkCredentials({ username, password, authMechanisms })
  if (auth.user === '' && auth.pass === '') return undefined
  // Programs make their transporter at build time too, and test servers ask for no login, so this fails only in use.
  const account = checkCredentials({ username: 'unset', password: 'unset', authMechanisms })
  const advice = ['xoauth2', 'accessToken', 'refreshToken'].some((name) => Reflect.get(auth, name))
    ? UNTYPED_OAUTH
    : INCOMPLETE
  const secret = (): never => {
    throw new AnywireError('SMTP_AUTH', advice, { transient: false })
  }
  return account && { ...account, secret }
}

function withMessageAuth(shared: AuthOptions, own: AuthOptions): AuthOptions {
  const given = Object.entries(own).filter(([name]) => MESSAGE_AUTH_NAMES.includes(name))
  // The config's tokens belong to the config's user, so a message for another user does not get them.
  const other = own.user !== undefined && shared.user !== undefined && own.user !== shared.user
  const unset = other && { accessToken: undefined, refreshToken: undefined, expires: undefined }
  return { ...shared, ...unset, ...Object.fromEntries(given) }
}
