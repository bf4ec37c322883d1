import { invalid } from '../../errors.ts'
import { namesOf } from '../../options.ts'
import { bare, say, type Wording } from '../../wording.ts'
import { type AuthMechanism, MECHANISMS, type Mechanism } from '../dialogue/auth-mechanisms.ts'

/** Gives an OAuth 2.0 access token. `refresh` is true when the server has just refused the last one. */
export type TokenFunction = (request: { refresh: boolean }) => string | Promise<string>

/** How to log in: `username` with either `password` or `accessToken`. */
export interface SmtpCredentials {
  username?: string | undefined
  password?: string | undefined
  /** A function is called for each connection, and once more if the server refuses its token. */
  accessToken?: string | TokenFunction | undefined
  /**
   * The mechanisms to allow, best first. The default is PLAIN, LOGIN, CRAM-MD5, with CRAM-MD5 first unless TLS has
   * verified the server; for a token, XOAUTH2, OAUTHBEARER.
   */
  authMechanisms?: readonly AuthMechanism[] | undefined
}

/** Credentials as a database row gives them. */
export type NullableCredentials = { [Name in keyof SmtpCredentials]?: SmtpCredentials[Name] | null }

export const CREDENTIAL_NAMES = /* @__PURE__ */ namesOf<SmtpCredentials>({
  username: true,
  password: true,
  accessToken: true,
  authMechanisms: true,
})

/** Checked credentials. */
export interface Account {
  readonly username: string
  readonly secret: string | TokenFunction
  readonly mechanisms: readonly Mechanism[]
  /** Whether the user chose the order of `mechanisms`. */
  readonly ordered: boolean
}

/**
 * Returns `undefined` if there are no credentials at all. The environment gives an unset one as empty text, and a
 * database gives it as `null`.
 */
export function checkCredentials(credentials: NullableCredentials): Account | undefined {
  const { username } = credentials
  const authMechanisms = credentials.authMechanisms ?? undefined
  let password = credentials.password ?? undefined
  let accessToken = credentials.accessToken ?? undefined
  const given = [username, credentials.password, credentials.accessToken].filter((value) => value !== undefined)
  if (given.every((value) => value === '' || value === null) && (given.length > 0 || authMechanisms === undefined))
    return undefined
  if (password === '' && accessToken) password = undefined
  if (accessToken === '' && password) accessToken = undefined
  if ((password === undefined) === (accessToken === undefined)) {
    throw invalid(
      say`Give ${bare('username')} with either ${bare('password')} or ${bare('accessToken')}. Is an environment variable unset?`,
    )
  }
  return {
    username: checkText(username, bare('username')),
    secret:
      typeof accessToken === 'function'
        ? accessToken
        : checkText(password ?? accessToken, bare(password === undefined ? 'accessToken' : 'password')),
    mechanisms: allowedMechanisms(authMechanisms, password === undefined ? 'token' : 'password'),
    ordered: authMechanisms !== undefined,
  }
}

/** Refuses control characters, which separate the fields of SASL responses and are otherwise a slip in copying. */
export function checkText(value: unknown, name: Wording): string {
  if (typeof value !== 'string' || value === '') {
    throw invalid(say`${name} must be text, and not empty.`)
  }
  if (/[^ -~\xa0-\uffff]/.test(value)) {
    throw invalid(say`${name} holds a line break or another control character. Trim it.`)
  }
  return value
}

function allowedMechanisms(names: unknown, takes: Mechanism['takes']): Mechanism[] {
  const suitable = MECHANISMS.filter((mechanism) => mechanism.takes === takes)
  if (names === undefined) return suitable
  const list = Array.isArray(names) ? names.map((name) => String(name).toUpperCase()) : []
  const allowed = list.flatMap((name) => suitable.filter((mechanism) => mechanism.name === name))
  if (allowed.length > 0 && list.every((name) => MECHANISMS.some((mechanism) => mechanism.name === name)))
    return allowed
  const choices = suitable.map(({ name }) => name).join(', ')
  throw invalid(say`${bare('authMechanisms')} must be a list. With a ${takes}, choose from ${choices}.`)
}
