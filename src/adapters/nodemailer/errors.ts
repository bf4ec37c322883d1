import {
  AnywireError,
  hasCode,
  messageOf,
  printable,
  type RejectedRecipient,
  type SmtpReply,
} from '../../core/errors.ts'
import { isObject } from '../../core/mime/checks.ts'
import { recipientsRefused } from '../../core/smtp/dialogue/refusals.ts'
import { formatReply } from '../../core/smtp/dialogue/reply.ts'
import { type Mention, reword } from '../../core/wording.ts'
import { inNodeTerms, nodeCodeOf } from '../node/errors.ts'

/** A failure, with nodemailer's codes and fields. If anywire's client failed, its own error is the `cause`. */
export interface NodemailerError extends Error {
  /** Such as `'EAUTH'` or `'EENVELOPE'`. */
  code?: string
  /** The system's code, such as `'ECONNREFUSED'`. */
  originalCode?: string
  /** The SMTP command that failed; `'CONN'` for the connection; `'API'` if nothing was sent. */
  command?: string
  response?: string
  responseCode?: number
  permanent?: boolean
  /** The refused address, in each of `rejectedErrors`. */
  recipient?: string
  rejected?: string[]
  rejectedErrors?: NodemailerError[]
  /** anywire's own: `'unknown'` if the message may have been delivered. */
  delivery?: 'no' | 'unknown'
}

export function mailError(code: string, message: string, fields: Partial<NodemailerError> = {}): NodemailerError {
  const { cause, ...others } = fields
  const error = new Error(message, cause === undefined ? undefined : { cause })
  return Object.assign(error, { code, command: 'API' }, others)
}

/** The error for an option that cannot be honoured. */
export function unsupported(name: string, advice: string): NodemailerError {
  return mailError('ECONFIG', `anywire/nodemailer does not support "${name}". ${advice}`)
}

export function aborted({ reason }: AbortSignal): NodemailerError {
  return mailError('EABORT', 'The send was aborted.', { name: 'AbortError', delivery: 'unknown', cause: reason })
}

/** Runs `work`, and gives what it throws this code. */
export function withCode<T>(code: string, work: () => T): T {
  try {
    return work()
  } catch (cause) {
    if (cause instanceof AnywireError) throw mailError(code, reword(cause, nodemailerName), { cause })
    // Errors with Node's codes, as for its `tls` options, get this code too. Those that have nodemailer's codes keep
    // them.
    throw isObject(cause) && 'command' in cause ? cause : mailError(code, messageOf(cause), { cause })
  }
}

/** One of our failures as nodemailer reports it. Any other, such as a plugin's, stays as it is. */
export function translate(error: unknown, proxied: boolean): unknown {
  if (!(error instanceof AnywireError)) return error
  const { reply, rejected, delivery, cause } = error
  const system = systemFields(cause)
  const [code, command] = classify(error, system.originalCode, proxied)
  return mailError(code, explain(error), {
    ...(code === 'ESOCKET' && { originalCode: nodeCodeOf(error) }),
    ...system,
    ...(reply && replyFields(reply)),
    ...(rejected && rejectionFields(rejected)),
    ...(delivery && { delivery }),
    command,
    cause: error,
  })
}

/** `unaddressed` is text that stood for a recipient and holds no address. */
export function rejectionFields(
  list: readonly RejectedRecipient[],
  unaddressed: readonly string[] = [],
): { rejected: string[]; rejectedErrors?: NodemailerError[] } {
  const rejectedErrors = [
    ...list.map((one) =>
      mailError('EENVELOPE', recipientsRefused([one], 'some').message, {
        ...replyFields(one.reply),
        command: 'RCPT TO',
        recipient: one.address,
      }),
    ),
    ...unaddressed.map((recipient) =>
      mailError('EENVELOPE', `"${printable(recipient, 80)}" holds no address.`, { recipient, permanent: true }),
    ),
  ]
  const rejected = [...list.map(({ address }) => address), ...unaddressed]
  return { rejected, ...(rejected.length > 0 && { rejectedErrors }) }
}

function classify(error: AnywireError, system: string | undefined, proxied: boolean): [code: string, command: string] {
  const { command = 'CONN' } = error
  if (command === 'REQUIRETLS') return ['EREQUIRETLS', 'MAIL FROM']
  switch (error.code) {
    case 'CONNECT_FAILED':
      return [proxied ? 'EPROXY' : /^(ENOTFOUND|EAI_)/.test(system ?? '') ? 'EDNS' : 'ESOCKET', 'CONN']
    case 'TIMEOUT':
      return ['ETIMEDOUT', 'CONN']
    case 'CLOSED':
    case 'TLS_TRUNCATED':
      return ['ECONNECTION', 'CONN']
    case 'SMTP_AUTH':
      return ['EAUTH', error.command ?? 'API']
    case 'SMTP_INSECURE':
      return ['ETLS', 'STARTTLS']
    case 'SMTP_PROTOCOL':
      return ['EPROTOCOL', command === '.' ? 'DATA' : command]
    case 'SMTP_REPLY':
      if (command === '.') return ['EMESSAGE', 'DATA']
      if (/^(MAIL|RCPT|DATA)/.test(command)) return ['EENVELOPE', command]
      return [command === 'CONN' || command === 'HELO' ? 'EPROTOCOL' : 'ECONNECTION', command]
    case 'LIMIT':
      return ['EMESSAGE', error.command ?? 'API']
    case 'UNSUPPORTED':
      return error.command ? ['EENVELOPE', command] : ['ECONFIG', 'API']
    case 'KEY_INVALID':
      return ['ECONFIG', 'API']
    case 'INVALID_ARGUMENT':
      // Of the faults in a message, only a stream that could not be read has a cause.
      return [error.cause === undefined ? 'EMESSAGE' : 'ESTREAM', 'API']
    default:
      return ['ESOCKET', 'CONN']
  }
}

function explain(error: AnywireError): string {
  // The token function is ours, so its message holds no secret.
  if (hasCode(error, 'SMTP_AUTH') && error.cause instanceof AnywireError) return messageOf(error.cause)
  if (
    hasCode(error, 'SMTP_INSECURE') &&
    error.mentions.some(({ kind, value }) => kind === 'name' && value === 'none')
  ) {
    return 'The server did not start TLS, so the password or token would leave this machine in the clear. Use a port with TLS, or set ignoreTLS: true to send it even so.'
  }
  if (hasCode(error, 'KEY_INVALID') && error.message.includes('dkim.key')) {
    const named = reword(error, ({ option }) =>
      option === 'passphrase' ? 'Give privateKey: { key, passphrase }' : undefined,
    )
    return named.replace('dkim.key', 'dkim.privateKey')
  }
  return reword(error, nodemailerName)
}

const ENCRYPTION_REMEDIES: Readonly<Record<string, string>> = {
  tls: 'set secure: true',
  starttls: 'set secure: false',
  none: 'leave out requireTLS',
}

function nodemailerName(mention: Mention): string | undefined {
  const { option, value = '' } = mention
  if (option === 'encryption') return ENCRYPTION_REMEDIES[value]
  if (option === 'authMechanisms') return value ? `authMethod: '${value}'` : 'authMethod'
  if (option === 'ignoreExtensions')
    return `use transport(), with ignoreExtensions: ['${value.replaceAll(',', "', '")}']`
  return option === 'clientName' ? 'name' : inNodeTerms(mention)
}

function replyFields(reply: SmtpReply): Partial<NodemailerError> {
  // A 503 speaks of the order of the commands, and not of the message.
  return { response: formatReply(reply), responseCode: reply.code, permanent: reply.code >= 500 && reply.code !== 503 }
}

/** What Node's own error for a socket or a file says. */
export function systemFields(cause: unknown): Partial<NodemailerError> {
  if (cause instanceof AnywireError || cause instanceof AggregateError) {
    return systemFields(cause instanceof AggregateError ? cause.errors[0] : cause.cause)
  }
  if (!isObject(cause) || typeof cause.code !== 'string') return {}
  const names = ['errno', 'syscall', 'address', 'port', 'hostname', 'path'].filter((name) => name in cause)
  return { originalCode: cause.code, ...Object.fromEntries(names.map((name) => [name, cause[name]])) }
}
