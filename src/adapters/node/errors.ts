// Turns our errors into Node's, with its codes, and with advice that names its options.

import { AnywireError, type ErrorCode, messageOf } from '../../core/errors.ts'
import { type Mention, reword } from '../../core/wording.ts'
import { type Fault, faultOf } from '../../core/x509/paths/fault.ts'

export interface NodeError extends Error {
  code?: string | undefined
}

/** An error with one of Node's codes. */
export function nodeError(code: string, message: string, Kind: ErrorConstructor = Error): NodeError {
  return Object.assign(new Kind(message), { code })
}

/** The error for something of Node's that anywire does not do. */
export function unavailable(message: string): NodeError {
  return nodeError('ERR_FEATURE_UNAVAILABLE_ON_PLATFORM', message, TypeError)
}

/** A stand-in for a function or a class of the server side. It throws whether it is called or constructed. */
export function serverSide(name: string): () => never {
  return function refuse() {
    throw unavailable(`${name} is not available: anywire/compat has only the client side. See anywire/tls for servers.`)
  }
}

/** The error that Node would report for one of ours, which becomes its `cause`. Errors of the system pass unchanged. */
export function toNodeError(error: unknown): NodeError {
  if (!(error instanceof AnywireError)) return error instanceof Error ? error : new Error(messageOf(error))
  const { cause } = error
  if (cause instanceof Error && ('syscall' in cause || 'errors' in cause)) return cause
  return Object.assign(new Error(reword(error, inNodeTerms), { cause: error }), { code: nodeCodeOf(error) })
}

/** Node's nearest code. Node has several for an untrusted chain, and verdict.ts, which has the chain, picks among them. */
export function nodeCodeOf(error: AnywireError): string {
  const { code, alert = '', cause } = error
  const fault = faultOf(error)
  if (fault) return FAULTS[fault]
  if (code === 'TLS_ALERT') return `ERR_SSL_${prefixOf(alert)}${alert.toUpperCase()}`
  if (code === 'TLS_PROTOCOL') return VIOLATIONS[alert] ?? 'EPROTO'
  if (code === 'CONNECT_FAILED' || code === 'CLOSED') {
    const system = cause instanceof Error && 'code' in cause ? String(cause.code) : ''
    if (/^E(?!RR_)[A-Z_]+$/.test(system)) return system
  }
  return CODES[code] ?? code
}

/** For `reword`: gives the name that an option of `anywire/tls` has in `node:tls`. */
export function inNodeTerms({ option, kind, value }: Mention): string | undefined {
  if (kind === 'name') return NAMES[option]
  if (option === 'cipherSuites') return "set `ciphers: 'HIGH'`"
  if (option === 'hostCheck' && value === 'none') return 'set `checkServerIdentity: () => undefined`'
  if (option === 'hostCheck') return 'giving a `checkServerIdentity` that accepts it'
  // A pin is advised for a malformed certificate, which is refused before `checkServerIdentity` is asked.
  if (option === 'pins') return "using the `pins` option of anywire's own API, since Node's options have none"
  return undefined
}

const NAMES: Record<string, string> = {
  serverName: '`servername`',
  identity: '`cert` with `key`, or `pfx`',
  alpn: '`ALPNProtocols`',
  versions: '`minVersion` to `maxVersion`',
  cipherSuites: '`ciphers`',
  'cipherSuites.legacy': "`ciphers: 'HIGH'`",
  groups: '`ecdhCurve`',
  hostCheck: '`checkServerIdentity`',
  requireCrl: '`crl`',
  dangerouslySkipVerification: '`rejectUnauthorized: false`',
}

const CODES: Partial<Record<ErrorCode, string>> = {
  INVALID_ARGUMENT: 'ERR_INVALID_ARG_VALUE',
  UNSUPPORTED: 'ERR_FEATURE_UNAVAILABLE_ON_PLATFORM',
  CONNECT_FAILED: 'ECONNREFUSED',
  BRIDGE_REFUSED: 'ECONNREFUSED',
  TIMEOUT: 'ETIMEDOUT',
  CLOSED: 'ECONNRESET',
  TLS_TRUNCATED: 'ECONNRESET',
  TLS_NOT_TLS: 'ERR_SSL_WRONG_VERSION_NUMBER',
  CERT_EXPIRED: 'CERT_HAS_EXPIRED',
  CERT_HOST_MISMATCH: 'ERR_TLS_CERT_ALTNAME_INVALID',
  CERT_UNTRUSTED: 'UNABLE_TO_VERIFY_LEAF_SIGNATURE',
  CERT_INVALID: 'UNSPECIFIED',
  KEY_INVALID: 'ERR_OSSL_UNSUPPORTED',
  LIMIT: 'EPROTO',
}

const FAULTS: Record<Fault, string> = {
  signature: 'CERT_SIGNATURE_FAILURE',
  'not-ca': 'INVALID_PURPOSE',
  'path-length': 'PATH_LENGTH_EXCEEDED',
  purpose: 'INVALID_PURPOSE',
  'crl-missing': 'UNABLE_TO_GET_CRL',
  'crl-expired': 'CRL_HAS_EXPIRED',
  'crl-not-yet-valid': 'CRL_NOT_YET_VALID',
  'crl-signature': 'CRL_SIGNATURE_FAILURE',
}

/** Node's codes for a peer's protocol errors, listed by the alert that we sent in answer. */
const VIOLATIONS: Record<string, string> = {
  bad_record_mac: 'ERR_SSL_DECRYPTION_FAILED_OR_BAD_RECORD_MAC',
  protocol_version: 'ERR_SSL_UNSUPPORTED_PROTOCOL',
  unexpected_message: 'ERR_SSL_UNEXPECTED_MESSAGE',
}

/** OpenSSL names an alert after the version of the protocol that introduced it. */
function prefixOf(alert: string): string {
  if (alert === 'certificate_required' || alert === 'missing_extension') return 'TLSV13_ALERT_'
  if (/^(unrecognized_name|unsupported_extension|bad_certificate_status_response)$/.test(alert)) return 'TLSV1_'
  const isOld = /certificate|^(unexpected_message|bad_record_mac|handshake_failure|illegal_parameter)$/.test(alert)
  return isOld ? 'SSL/TLS_ALERT_' : 'TLSV1_ALERT_'
}
