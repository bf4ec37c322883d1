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
  | 'KEY_INVALID'
  | 'SMTP_REPLY'
  | 'SMTP_AUTH'
  | 'SMTP_INSECURE'
  | 'SMTP_PROTOCOL'
  | 'HTTP_PROTOCOL'
  | 'HTTP_REDIRECT'
  | 'BRIDGE_REFUSED'

/** What an error may carry beside its code and message. */
export interface ErrorDetails {
  cause?: unknown
  /** The TLS alert, by its RFC name: the peer's for `TLS_ALERT`, otherwise the one that we sent. */
  alert?: string
}

/** Every failure of the library, except an abort, which rejects with its signal's reason. */
export class AnywireError extends Error {
  override readonly name = 'AnywireError'
  readonly code: ErrorCode
  /** The TLS alert, by its RFC name: the peer's for `TLS_ALERT`, otherwise the one that we sent. */
  declare readonly alert?: string

  constructor(code: ErrorCode, message: string, { cause, ...details }: ErrorDetails = {}) {
    super(message, cause === undefined ? undefined : { cause })
    this.code = code
    Object.assign(this, details)
  }
}

/** Whether `error` is an AnywireError with one of these codes. */
export function hasCode(error: unknown, ...codes: ErrorCode[]): error is AnywireError {
  return error instanceof AnywireError && codes.includes(error.code)
}

/** The message of anything that was thrown. */
export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error)
}

/** Makes a peer's or a user's text safe to quote in a message: no control or direction characters, and short. */
export function printable(text: string, limit = 200): string {
  const shown = text.length > limit ? `${text.slice(0, limit)}…` : text
  return shown.replace(/[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu, (character) => {
    const code = character.charCodeAt(0).toString(16)
    return code.length > 2 ? `\\u${code.padStart(4, '0')}` : `\\x${code.padStart(2, '0')}`
  })
}

/** For `.catch(ignore)`, where a failure is reported by another path or has nobody left to hear it. */
export function ignore(): void {}
