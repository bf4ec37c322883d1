import type { Mention, Wording } from './wording.ts'

/** The stable name of a kind of failure. docs/errors.md gives each one's cause and fix. */
export type ErrorCode =
  | 'INVALID_ARGUMENT'
  | 'UNSUPPORTED'
  | 'CONNECT_FAILED'
  | 'TIMEOUT'
  | 'CLOSED'
  | 'LIMIT'
  | 'TLS_ALERT'
  | 'TLS_PROTOCOL'
  | 'TLS_NOT_TLS'
  | 'TLS_TRUNCATED'
  | 'CERT_EXPIRED'
  | 'CERT_NOT_YET_VALID'
  | 'CERT_HOST_MISMATCH'
  | 'CERT_UNTRUSTED'
  | 'CERT_INVALID'
  | 'CERT_PIN_MISMATCH'
  | 'CERT_REVOKED'
  | 'KEY_INVALID'
  | 'SMTP_REPLY'
  | 'SMTP_AUTH'
  | 'SMTP_INSECURE'
  | 'SMTP_PROTOCOL'
  | 'HTTP_PROTOCOL'
  | 'HTTP_REDIRECT'
  | 'WEBSOCKET_REFUSED'
  | 'WEBSOCKET_PROTOCOL'
  | 'BRIDGE_REFUSED'

/** One reply of an SMTP server. */
export interface SmtpReply {
  /** The three-digit code, such as 550. */
  readonly code: number
  /** The enhanced status code of RFC 3463, such as "5.1.1", if the text starts with one. */
  readonly enhancedCode: string | undefined
  /** What follows the code. Lines are joined by "\n", and control characters are escaped. */
  readonly text: string
}

/** A recipient that the server refused. */
export interface RejectedRecipient {
  readonly address: string
  readonly reply: SmtpReply
  /** Whether the server may take this recipient later. */
  readonly transient: boolean
}

/** What the server said to a message that it accepted. */
export interface SendReceipt {
  readonly accepted: string[]
  /** Recipients that will not get the message, each with the server's reply. */
  readonly rejected: RejectedRecipient[]
  /**
   * Recipients that may or may not have the message, if there are any: a long list went in several transactions, and
   * the server never answered theirs. They are in neither of the other lists.
   */
  readonly unknown?: string[]
  /** The Message-ID header, with its angle brackets. A raw message may have none. */
  readonly messageId: string | undefined
  /** The server's last reply on one line, such as "250 2.0.0 Ok: queued as 4F2A1". */
  readonly response: string
}

/** Whose fault a failed send is. `'server'` covers the account too. */
export type Fault = 'recipient' | 'message' | 'connection' | 'server'

/** What an error may carry beside its code and message. */
export interface ErrorDetails {
  cause?: unknown
  /** The TLS alert, by its RFC name: the peer's for `TLS_ALERT`, otherwise the one that we sent. */
  alert?: string
  delivery?: 'no' | 'unknown'
  transient?: boolean
  reply?: SmtpReply
  command?: string
  fault?: Fault
  unclear?: boolean
  host?: string
  port?: number
  rejected?: readonly RejectedRecipient[]
  sent?: number
  results?: readonly SendReceipt[]
}

/** Every failure of the library, except an abort, which rejects with its signal's reason. */
export class AnywireError extends Error {
  override readonly name = 'AnywireError'
  readonly code: ErrorCode
  /** The TLS alert, by its RFC name: the peer's for `TLS_ALERT`, otherwise the one that we sent. */
  declare readonly alert?: string
  /** Of a failed send: `'no'`, or `'unknown'` when the whole message went out and no reply came. */
  declare readonly delivery?: 'no' | 'unknown'
  /** Of an SMTP failure: whether trying again later is safe and may succeed. Never true if `delivery` is unknown. */
  declare readonly transient?: boolean
  /** The SMTP reply that caused the failure, where there is one. */
  declare readonly reply?: SmtpReply
  /**
   * The SMTP step that failed: 'CONN' for the greeting or a reply out of turn, a verb such as 'EHLO', 'AUTH PLAIN',
   * 'MAIL FROM' or 'RCPT TO', '.' for the content, or 'REQUIRETLS'.
   */
  declare readonly command?: string
  /** Whose fault a failed send is. It is unset where the message or the config was refused before any attempt. */
  declare readonly fault?: Fault
  /** Of a failed send: true if a 5xx reply does not say whose fault it is. `fault` is then a guess, so keep the mail. */
  declare readonly unclear?: boolean
  /** The peer's name or address, when a connection, a certificate or a server's client has failed. */
  declare readonly host?: string
  /** The peer's port, where it is known. */
  declare readonly port?: number
  /** Of a failed send: the recipients that the server had refused, if any. */
  declare readonly rejected?: readonly RejectedRecipient[]
  /** Of a failed `sendAll`: how many messages were accepted before the one that failed. */
  declare readonly sent?: number
  /** Of a failed `sendAll`: the results of those messages, which may have had recipients refused. */
  declare readonly results?: readonly SendReceipt[]

  readonly #mentions: readonly Mention[]

  constructor(code: ErrorCode, message: string | Wording, { cause, ...details }: ErrorDetails = {}) {
    super(typeof message === 'object' ? message.message : message, cause === undefined ? undefined : { cause })
    this.#mentions = typeof message === 'object' ? message.mentions : []
    this.code = code
    Object.assign(this, details)
  }

  /** Where `message` speaks of the caller's options, in order. `reword` puts other names there. */
  get mentions(): readonly Mention[] {
    return this.#mentions
  }
}

/** The error for a caller's mistake. */
export function invalid(message: string | Wording): AnywireError {
  return new AnywireError('INVALID_ARGUMENT', message)
}

/** Records the peer on an AnywireError that names none yet, and returns `error`. Anything else passes unchanged. */
export function withPeer<T>(error: T, { host, port }: { host?: string | undefined; port?: number | undefined }): T {
  if (error instanceof AnywireError && error.host === undefined && host !== undefined) {
    Object.assign(error, port === undefined ? { host } : { host, port })
  }
  return error
}

/** Whether `error` is an AnywireError with one of these codes. */
export function hasCode(error: unknown, ...codes: ErrorCode[]): error is AnywireError {
  return error instanceof AnywireError && codes.includes(error.code)
}

/** The message of anything that was thrown. */
export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error)
}

/** Like `messageOf`, but it keeps an AnywireError's mentions, for `say`. */
export function wordingOf(error: unknown): Wording | string {
  return error instanceof AnywireError ? error : messageOf(error)
}

/** Makes a peer's or a user's text safe to quote in a message: no control or direction characters, and short. */
export function printable(text: string, limit = 200): string {
  const shown = text.length > limit ? `${text.slice(0, limit)}…` : text
  if (isPlain(shown)) return shown
  return shown.replace(/[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu, (character) => {
    const code = character.charCodeAt(0).toString(16)
    return code.length > 2 ? `\\u${code.padStart(4, '0')}` : `\\x${code.padStart(2, '0')}`
  })
}

/** Whether `text` is printable ASCII. Nearly all is, which spares a fresh isolate the Unicode tables. */
export function isPlain(text: string): boolean {
  return /^[ -~]*$/.test(text)
}

/** For `.catch(ignore)`, where a failure is reported by another path or has nobody left to hear it. */
export function ignore(): void {}
