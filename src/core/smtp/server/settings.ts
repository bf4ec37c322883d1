// What the receiving side of SMTP needs from its owner, and what it hands over.
import type { TlsInfo } from '../../tls/info.ts'
import type { TlsAcceptor } from '../../tls/server/acceptor.ts'

export const EXTENSIONS = [
  'PIPELINING',
  '8BITMIME',
  'SMTPUTF8',
  'SIZE',
  'CHUNKING',
  'DSN',
  'ENHANCEDSTATUSCODES',
  'AUTH',
] as const
export type Extension = (typeof EXTENSIONS)[number]

export const MECHANISMS = ['PLAIN', 'LOGIN', 'XOAUTH2'] as const
export type Mechanism = (typeof MECHANISMS)[number]

/** A step of the dialogue, as `error.command` spells it. `'CONN'` is the greeting, and `'.'` the end of the content. */
export type Step =
  | 'CONN'
  | 'EHLO'
  | 'HELO'
  | 'STARTTLS'
  | 'AUTH'
  | `AUTH ${Mechanism}`
  | 'MAIL FROM'
  | 'RCPT TO'
  | 'DATA'
  | 'BDAT'
  | '.'
  | 'RSET'
  | 'NOOP'
  | 'QUIT'

/** The parameters of MAIL or RCPT, by their names in upper case. One that has no value is `true`. */
export type EnvelopeParameters = Record<string, string | true>

export interface Login {
  readonly mechanism: Mechanism
  readonly username: string
  /** The password, or the token of XOAUTH2. */
  readonly secret: string
}

/** How a message was sent. */
export interface SmtpDetails {
  /** The name that the client gave in EHLO or HELO. */
  readonly clientName: string | undefined
  /** Who logged in, and how. The password is not kept. */
  readonly username: string | undefined
  readonly mechanism: Mechanism | undefined
  readonly tls: TlsInfo | undefined
  /** Whether the content came by BDAT rather than by DATA. */
  readonly chunked: boolean
  readonly mailParameters: EnvelopeParameters
  /** One entry for each address in `envelope.to`. */
  readonly recipientParameters: readonly EnvelopeParameters[]
}

export interface ReceivedMail {
  /** The sender and the accepted recipients, Bcc included. `from` is empty in a bounce. */
  readonly envelope: { readonly from: string; readonly to: readonly string[] }
  /** The content as the client sent it, without the dots that DATA adds. No header is added. */
  readonly raw: Uint8Array
  readonly smtp: SmtpDetails
  /** The client's mistakes, for which a strict inbox would have refused the message. */
  readonly problems: readonly string[]
}

export interface ServerSettings {
  readonly extensions: readonly Extension[]
  readonly mechanisms: readonly Mechanism[]
  /** With `implicit`, TLS starts at the first byte. Otherwise STARTTLS is offered. */
  readonly tls: { readonly acceptor: TlsAcceptor; readonly implicit: boolean } | undefined
  readonly strict: boolean
  readonly requireLogin: boolean
  readonly maxMessageSize: number
  readonly maxRecipients: number
  readonly idleTimeout: number
  acceptsLogin(login: Login): boolean
  /** Called before each step but `'.'` succeeds. It throws a Refusal to refuse that step. */
  permit(step: Step, recipients?: readonly string[]): void
  /** Takes a whole message and gives its id, or throws a Refusal. */
  deliver(mail: ReceivedMail): Promise<string>
  onRefusal(reply: string): void
}
