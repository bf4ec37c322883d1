// What an error looks like to the user: its code, its message and the exit status.
import { AnywireError, type ErrorCode, type ErrorDetails } from '../index.ts'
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
  SMTP_AUTH: EXIT.login,
  SMTP_REPLY: EXIT.refused,
  HTTP_STATUS: EXIT.refused,
  SMTP_PROTOCOL: EXIT.protocol,
  HTTP_PROTOCOL: EXIT.protocol,
  HTTP_REDIRECT: EXIT.protocol,
  LIMIT: EXIT.protocol,
  SMTP_PARTIAL: EXIT.partial,
  HOSTS_FAILED: EXIT.someHosts,
}

/** The library's advice names its options. At a terminal, these are what to type instead. */
const REWORDINGS: readonly [RegExp, string][] = [
  [/set encryption: 'tls'/, 'use smtps://'],
  [/set encryption: 'starttls'/, 'use smtp://'],
  [/encryption: '(\w+)'/g, '--encryption $1'],
  [/authMechanisms: \['PLAIN', 'LOGIN'\]/, '--auth PLAIN,LOGIN'],
  [/\bauthMechanisms\b/g, '--auth'],
  [/\bclientName\b(?! in its query)/g, '--client-name'],
  [/\brequireAllRecipients\b/g, '--require-all'],
  [/and give "envelope"/, 'and name the recipients with --to'],
  [/add `cipherSuites\.legacy` to `cipherSuites`/, 'add --legacy'],
  [/pins: \['(.*?)'\] together with dangerouslySkipVerification/, '--pin $1 together with --insecure'],
  [/\b(as|in) ca\b/g, '$1 --ca'],
  [/^pins\[\d+\]/, '--pin'],
  [/^(from|to|cc|bcc) has\b/, '--$1 has'],
  [/^origins: \["\*"\]/, "--origin '*'"],
  [/Set method, for example to POST/, 'Leave out -X, or name another method'],
  [/`identity`/g, '--cert'],
  [/`(alpn|ca)`/g, '--$1'],
  [/`?\bserverName\b`?/g, '--server-name'],
  [/`?\bcipherSuites\b`?/g, '--cipher-suite'],
  [/`(host|versions|groups)`/g, '$1'],
  [/set `allowTruncation`/, 'pass --allow-truncation'],
  [/Pass redirect: 'manual'/, 'Leave out -L'],
  [/needs token or authorize/, 'needs --token'],
  [/set token or authorize/, 'set --token'],
  [/\bin (allow|origin)s?\b/g, 'in --$1'],
]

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
    const reworded = REWORDINGS.reduce((text, [pattern, wording]) => text.replace(pattern, wording), message)
    return { code, message: printable(reworded), exitCode: statusOf(error), ...details }
  }
  // Files are wrapped where they are used, so only standard output is left to fail this way.
  if (isSystemError(error) && error.syscall === 'write')
    return describeFailure(fileFailure('write', 'the output', error))
  return describeFailure(new Failure('INTERNAL', `${error}. This is a fault in anywire: please report it.`))
}

const UNKNOWN = { delivery: 'unknown', transient: false } as const

/** Whether the reader of our output has gone, as `head` does. */
export function isBrokenPipe(error: unknown): boolean {
  return isSystemError(error) && error.code === 'EPIPE'
}

/** The system's reason, without its code and call. Any other error is passed on. */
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
