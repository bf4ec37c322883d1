import { invalid } from '../../core/errors.ts'
import { checkBoolean, checkCallback, checkInteger, namesOf, takeOptions } from '../../core/options.ts'
import { EXTENSIONS, type Extension, MECHANISMS, type Mechanism } from '../../core/smtp/server/settings.ts'
import type { InboxMessage } from './message.ts'

export interface InboxOptions {
  /** `'starttls'`, the default, offers STARTTLS. `'tls'` starts with TLS, as port 465 does. `'none'` has no TLS. */
  encryption?: 'starttls' | 'tls' | 'none' | undefined
  /**
   * - `'optional'`, the default: a client need not log in, but if it does, its credentials must be right.
   * - `'required'`: mail is refused without a login.
   * - `'any'`: a client need not log in, and all credentials are accepted.
   */
  login?: 'optional' | 'required' | 'any' | undefined
  /** The default is "inbox". */
  username?: string | undefined
  /** The default is "inbox-password". */
  password?: string | undefined
  /** The token that XOAUTH2 must give. The default is the password. */
  accessToken?: string | undefined
  /** The login mechanisms to offer. The default is all three. */
  authMechanisms?: readonly Mechanism[] | undefined
  /** Extensions to leave out, to imitate an older server. Leaving out 8BITMIME leaves out SMTPUTF8 too. */
  withoutExtensions?: readonly Extension[] | undefined
  /**
   * By default, the inbox refuses a client's mistakes, such as a line that ends in a bare LF. With `false`, it accepts
   * those that it can and lists them in each message's `problems`.
   */
  strict?: boolean | undefined
  /** In bytes. A larger message gets 552. The default is 25 MiB. */
  maxMessageSize?: number | undefined
  /** For one message. Each further recipient gets 452. The default is 1,000. */
  maxRecipients?: number | undefined
  /** A further connection gets 421. The default is 100. */
  maxConnections?: number | undefined
  /** How many messages are kept. Beyond that, the oldest is dropped. The default is 1,000. */
  maxMessages?: number | undefined
  /** How many bytes of `raw` are kept in all. Beyond that, the oldest messages are dropped. The default is 32 MiB. */
  maxKeptSize?: number | undefined
  /** A connection that is silent for this many milliseconds gets 421. The default is 5 minutes. */
  idleTimeout?: number | undefined
  /** Called with each message that is kept. */
  onMessage?: ((message: InboxMessage) => void) | undefined
  /** Called with each negative reply, such as "550 5.1.1 No such user", and with "cut" or "silence". */
  onRefusal?: ((reply: string) => void) | undefined
}

type Callbacks = 'onMessage' | 'onRefusal'

/** Checked options, with their defaults filled in. */
export type InboxSettings = {
  readonly [Name in Exclude<keyof InboxOptions, Callbacks>]-?: NonNullable<InboxOptions[Name]>
} & Pick<InboxOptions, Callbacks>

const MIB = 1_048_576

const NAMES = /* @__PURE__ */ namesOf<InboxOptions>({
  encryption: true,
  login: true,
  username: true,
  password: true,
  accessToken: true,
  authMechanisms: true,
  withoutExtensions: true,
  strict: true,
  maxMessageSize: true,
  maxRecipients: true,
  maxConnections: true,
  maxMessages: true,
  maxKeptSize: true,
  idleTimeout: true,
  onMessage: true,
  onRefusal: true,
})

export function checkInboxOptions(given: InboxOptions): InboxSettings {
  const options = takeOptions(given, NAMES, 'inbox options')
  const { onMessage, onRefusal } = options
  checkCallback(onMessage, 'onMessage')
  checkCallback(onRefusal, 'onRefusal')
  const password = checkText(options.password ?? 'inbox-password', 'password')
  const settings = {
    encryption: checkChoice(options.encryption ?? 'starttls', 'encryption', ['starttls', 'tls', 'none']),
    login: checkChoice(options.login ?? 'optional', 'login', ['optional', 'required', 'any']),
    username: checkText(options.username ?? 'inbox', 'username'),
    password,
    accessToken: checkText(options.accessToken ?? password, 'accessToken'),
    authMechanisms: checkChoices(options.authMechanisms ?? MECHANISMS, 'authMechanisms', MECHANISMS),
    withoutExtensions: checkChoices(options.withoutExtensions ?? [], 'withoutExtensions', EXTENSIONS),
    strict: checkBoolean(options.strict ?? true, 'strict'),
    maxMessageSize: checkInteger(options.maxMessageSize ?? 25 * MIB, 'maxMessageSize', 1, 1024 * MIB),
    maxRecipients: checkInteger(options.maxRecipients ?? 1000, 'maxRecipients', 1),
    maxConnections: checkInteger(options.maxConnections ?? 100, 'maxConnections', 1),
    maxMessages: checkInteger(options.maxMessages ?? 1000, 'maxMessages', 1),
    maxKeptSize: checkInteger(options.maxKeptSize ?? 32 * MIB, 'maxKeptSize', 1),
    idleTimeout: checkInteger(options.idleTimeout ?? 300_000, 'idleTimeout', 1),
    onMessage,
    onRefusal,
  }
  if (settings.authMechanisms.length === 0) {
    throw invalid("authMechanisms is empty. To offer no login, set withoutExtensions: ['AUTH'].")
  }
  if (settings.login === 'required' && settings.withoutExtensions.includes('AUTH')) {
    throw invalid("login: 'required' needs the AUTH extension, which withoutExtensions leaves out.")
  }
  // A server that offers SMTPUTF8 must offer 8BITMIME (RFC 6531 §3.1).
  if (settings.withoutExtensions.includes('8BITMIME')) settings.withoutExtensions.push('SMTPUTF8')
  return settings
}

export function checkChoice<const Choice extends string>(
  value: unknown,
  name: string,
  choices: readonly Choice[],
): Choice {
  const choice = choices.find((each) => each === value)
  if (choice === undefined) throw invalid(`${name} must be one of ${choices.map((each) => `'${each}'`).join(', ')}.`)
  return choice
}

function checkChoices<Choice extends string>(values: unknown, name: string, choices: readonly Choice[]): Choice[] {
  if (!Array.isArray(values)) throw invalid(`${name} must be a list, such as ['${choices[0]}'].`)
  return values.map((value) => checkChoice(value, `Each entry of ${name}`, choices))
}

function checkText(value: unknown, name: string): string {
  if (typeof value !== 'string' || value === '') throw invalid(`${name} must be text that is not empty.`)
  return value
}
