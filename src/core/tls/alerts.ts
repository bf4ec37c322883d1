import { AnywireError, type ErrorCode } from '../errors.ts'
import { option, remedy, say, type Wording } from '../wording.ts'

/** The code of each alert of RFC 9846 §6, and of those in RFC 5246 §7.2 that old servers still send. */
export const ALERTS = {
  close_notify: 0,
  unexpected_message: 10,
  bad_record_mac: 20,
  decryption_failed: 21,
  record_overflow: 22,
  handshake_failure: 40,
  bad_certificate: 42,
  unsupported_certificate: 43,
  certificate_revoked: 44,
  certificate_expired: 45,
  certificate_unknown: 46,
  illegal_parameter: 47,
  unknown_ca: 48,
  access_denied: 49,
  decode_error: 50,
  decrypt_error: 51,
  protocol_version: 70,
  insufficient_security: 71,
  internal_error: 80,
  inappropriate_fallback: 86,
  user_canceled: 90,
  no_renegotiation: 100,
  missing_extension: 109,
  unsupported_extension: 110,
  unrecognized_name: 112,
  bad_certificate_status_response: 113,
  unknown_psk_identity: 115,
  certificate_required: 116,
  general_error: 117,
  no_application_protocol: 120,
} as const

export type Alert = keyof typeof ALERTS

/** The error for a peer that broke the protocol, or that we cannot agree with. Throwing it sends `alert`. */
export function violation(alert: Alert, message: Wording | string, code: ErrorCode = 'TLS_PROTOCOL'): AnywireError {
  return new AnywireError(code, message, { alert })
}

/** The alert that tells the peer of a failure, or `undefined` where the peer has gone or has failed first. */
export function alertFor(error: unknown): Alert | undefined {
  if (!(error instanceof AnywireError)) return 'internal_error'
  switch (error.code) {
    case 'TLS_ALERT':
    case 'TLS_TRUNCATED':
    case 'CLOSED':
    case 'TIMEOUT':
      return undefined
    case 'CERT_EXPIRED':
    case 'CERT_NOT_YET_VALID':
      return 'certificate_expired'
    case 'CERT_REVOKED':
      return 'certificate_revoked'
    case 'CERT_UNTRUSTED':
      return 'unknown_ca'
    case 'CERT_HOST_MISMATCH':
    case 'CERT_INVALID':
    case 'CERT_PIN_MISMATCH':
      return isAlert(error.alert) ? error.alert : 'bad_certificate'
    default:
      return isAlert(error.alert) ? error.alert : 'internal_error'
  }
}

export function alertName(code: number): string {
  return Object.entries(ALERTS).find(([, known]) => known === code)?.[0] ?? `alert_${code}`
}

/** The error for a fatal alert, with its usual cause. `hint` replaces that where the handshake knows better. */
export function alertReceived(alert: string, sender: 'client' | 'server', hint?: Wording | string): AnywireError {
  const message = say`The ${sender} ended the connection with the alert ${alert}. ${hint ?? usualCause(alert, sender)}`
  return new AnywireError('TLS_ALERT', message, { alert })
}

/** No option turns these versions on, so the advice must name none. */
export const OLD_VERSION_HINT =
  'TLS 1.0 and 1.1 are refused. If the server has nothing newer, turn TLS 1.2 on there, or put a TLS proxy such as stunnel in front of it.'

/** The advice for a server that may lack the one version that the caller's options left us. */
export function restrictedVersionHint(offered: string): Wording {
  return say`We offered only TLS ${offered}: check ${option('versions')}. ${OLD_VERSION_HINT}`
}

export function legacyHint(): Wording {
  const fix = remedy('cipherSuites', 'add `cipherSuites.legacy` to `cipherSuites`', 'legacy')
  return say`If it has only CBC or RSA suites, ${fix}. RC4, 3DES, NULL and finite-field DH are refused. ${OLD_VERSION_HINT}`
}

function usualCause(alert: string, sender: 'client' | 'server'): Wording | string {
  if (alert === 'certificate_required') return say`It wants a client certificate: pass ${option('identity')}.`
  if (/certificate|unknown_ca/.test(alert)) {
    return say`It did not accept our ${sender === 'server' ? 'client ' : ''}certificate: check ${option('identity')} and its chain.`
  }
  if (alert === 'no_application_protocol') return say`It speaks none of the protocols in ${option('alpn')}.`
  if (sender === 'client') return ''
  if (alert === 'unrecognized_name')
    return say`It does not serve this name: check ${option('host')} or ${option('serverName')}.`
  if (alert === 'protocol_version') return `It speaks neither TLS 1.2 nor 1.3. ${OLD_VERSION_HINT}`
  if (alert === 'handshake_failure' || alert === 'insufficient_security') {
    return say`It shares no cipher suite, group or version with us, or does not serve this name. ${legacyHint()}`
  }
  return ''
}

function isAlert(name: string | undefined): name is Alert {
  return name !== undefined && Object.hasOwn(ALERTS, name)
}
