import { AnywireError, type ErrorCode, messageOf, printable } from '../core/errors.ts'
import { OLD_VERSION_HINT } from '../core/tls/alerts.ts'

/** OpenSSL's names and wording, which BoringSSL and the runtimes' compatibility layers share. The first match wins. */
const KINDS: readonly [RegExp, ErrorCode][] = [
  [/ALTNAME|(hostname|IP address) mismatch/i, 'CERT_HOST_MISMATCH'],
  [/HAS.EXPIRED/i, 'CERT_EXPIRED'],
  [/NOT.YET.VALID/i, 'CERT_NOT_YET_VALID'],
  [/UNABLE.TO.(GET|VERIFY)|SELF.SIGNED|CERT_UNTRUSTED/i, 'CERT_UNTRUSTED'],
  [/^CERT_|INVALID_(CA|PURPOSE)|PATH_LENGTH|certificate is not trusted/i, 'CERT_INVALID'],
  [/WRONG_VERSION_NUMBER/, 'TLS_NOT_TLS'],
  [/^(EBADF|EPIPE|ECONNRESET)$|connection lost|disconnected/i, 'CLOSED'],
]

/**
 * Converts a failure of the platform's TLS to the error code that our own engine would give, where that can be told.
 */
export function platformFailure(cause: unknown): AnywireError {
  if (cause instanceof AnywireError) return cause
  const name = cause instanceof Error && 'code' in cause ? String(cause.code) : ''
  const reason = messageOf(cause).trim()
  const isOldServer = /UNSUPPORTED_PROTOCOL|ALERT_PROTOCOL_VERSION/.test(name)
  const message = `The platform's TLS failed: ${printable(reason, 300)}${isOldServer ? `. ${OLD_VERSION_HINT}` : ''}`
  // This is all that workerd says of any failed handshake.
  if (reason.startsWith('internal error')) {
    const advice =
      'It gives no reason; a certificate that it does not trust is the usual one. The default engine would tell.'
    return new AnywireError('TLS_PROTOCOL', `${message}. ${advice}`, { cause })
  }
  const alert = /^ERR_SSL_.*?_ALERT_(\w+)$/.exec(name)?.[1]?.toLowerCase()
  if (alert) return new AnywireError('TLS_ALERT', message, { cause, alert })
  // The peer's certificate may be quoted in the message, so the message is searched only if the error has no code.
  const code = KINDS.find(([pattern]) => pattern.test(name || reason))?.[1] ?? 'TLS_PROTOCOL'
  return new AnywireError(code, message, { cause })
}
