// What an error looks like to the user: its code, its message and the exit status.

import { AnywireError, type ErrorCode, type ErrorDetails } from '../index.ts'
import { inCommandTerms } from './advice.ts'
import { printable } from './terminal.ts'

/** Scripts depend on these. help.ts and docs/cli.md list them. */
export const EXIT = {
  internal: 1,
  usage: 2,
  file: 3,
  connection: 4,
  timeout: 5,
  tls: 6,
  certificate: 7,
  login: 8,
  refused: 9,
  tryLater: 10,
  protocol: 11,
  partial: 12,
  unknownDelivery: 13,
  someHosts: 14,
} as const

type Code = ErrorCode | 'FILE' | 'HTTP_STATUS' | 'SMTP_PARTIAL' | 'HOSTS_FAILED' | 'INTERRUPTED' | 'INTERNAL'

const STATUSES: Record<Code, number> = {
  INTERNAL: EXIT.internal,
  INTERRUPTED: 130,
  INVALID_ARGUMENT: EXIT.usage,
  UNSUPPORTED: EXIT.usage,
  FILE: EXIT.file,
  KEY_INVALID: EXIT.file,
  CONNECT_FAILED: EXIT.connection,
  CLOSED: EXIT.connection,
  TLS_TRUNCATED: EXIT.connection,
  BRIDGE_REFUSED: EXIT.connection,
  TIMEOUT: EXIT.timeout,
  TLS_ALERT: EXIT.tls,
  TLS_PROTOCOL: EXIT.tls,
  TLS_NOT_TLS: EXIT.tls,
  SMTP_INSECURE: EXIT.tls,
  CERT_EXPIRED: EXIT.certificate,
  CERT_NOT_YET_VALID: EXIT.certificate,
  CERT_HOST_MISMATCH: EXIT.certificate,
  CERT_UNTRUSTED: EXIT.certificate,
  CERT_INVALID: EXIT.certificate,
  CERT_PIN_MISMATCH: EXIT.certificate,
  CERT_REVOKED: EXIT.certificate,
  SMTP_AUTH: EXIT.login,
  SMTP_REPLY: EXIT.refused,
  HTTP_STATUS: EXIT.refused,
  SMTP_PROTOCOL: EXIT.protocol,
  HTTP_PROTOCOL: EXIT.protocol,
  WEBSOCKET_REFUSED: EXIT.protocol,
  WEBSOCKET_PROTOCOL: EXIT.protocol,
  HTTP_REDIRECT: EXIT.protocol,
  LIMIT: EXIT.protocol,
  SMTP_PARTIAL: EXIT.partial,
  HOSTS_FAILED: EXIT.someHosts,
}

/** A failure that the command found itself. */
export class Failure extends Error {
  readonly code: Code
  readonly exitCode: number

  constructor(code: Code, message: string, exitCode: number = STATUSES[code]) {
    super(message)
    this.code = code
    this.exitCode = exitCode
  }
}

/** An error as `--json` prints it. */
export interface FailureReport extends Omit<ErrorDetails, 'cause'> {
  code: Code
  /** One line, safe for a terminal. */
  message: string
  exitCode: number
}

export function describeFailure(error: unknown): FailureReport {
  if (error instanceof Failure) {
    const { code, message, exitCode } = error
    return { code, message: printable(message), exitCode, ...(exitCode === EXIT.unknownDelivery && UNKNOWN) }
  }
  if (error instanceof AnywireError) {
    const { name, cause, code, message, ...details } = error
    return { code, message: printable(inCommandTerms(error)), exitCode: statusOf(error), ...details }
  }
  // The errors of files are converted where they happen, so a raw write error comes from standard output.
  if (isSystemError(error) && error.syscall === 'write')
    return describeFailure(fileFailure('write', 'the output', error))
  return describeFailure(new Failure('INTERNAL', `${error}. This is a fault in anywire: please report it.`))
}

const UNKNOWN = { delivery: 'unknown', transient: false } as const

/** Whether the reader of our output has gone, as `head` does. */
export function isBrokenPipe(error: unknown): boolean {
  return isSystemError(error) && error.code === 'EPIPE'
}

/** Turns a system error into a Failure that gives its reason in words. Any other error is returned unchanged. */
export function fileFailure(verb: 'read' | 'write', what: string, error: unknown): unknown {
  if (!isSystemError(error) || isBrokenPipe(error)) return error
  const reason =
    error.code === 'EISDIR' ? 'it is a folder' : error.message.replace(/^E[A-Z]+: (.*?), \w+( .*)?$/s, '$1')
  return new Failure('FILE', `Cannot ${verb} ${what}: ${reason}.`)
}

function isSystemError(error: unknown): error is NodeJS.ErrnoException {
  return error instanceof Error && 'syscall' in error
}

function statusOf({ code, delivery, reply, transient }: AnywireError): number {
  if (delivery === 'unknown') return EXIT.unknownDelivery
  return reply && transient ? EXIT.tryLater : STATUSES[code]
}
