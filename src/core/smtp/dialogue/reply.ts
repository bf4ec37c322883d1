import { AnywireError, printable, type SmtpReply } from '../../errors.ts'

/** RFC 5321 §4.2.1: any 2yz is a yes, except 221, with which the server says that it is closing. */
export function isPositive({ code }: SmtpReply): boolean {
  return code < 300 && code !== 221
}

export function isNegative({ code }: SmtpReply): boolean {
  return code >= 400
}

/** RFC 5321 §4.2.1: a 4yz reply may not come again. */
export function isTransient({ code }: SmtpReply): boolean {
  return code >= 400 && code < 500
}

/** The reply on one line, such as "250 2.0.0 Ok: queued as 4F2A1". */
export function formatReply({ code, text }: SmtpReply): string {
  return `${code} ${text.replaceAll('\n', ' ')}`.trimEnd()
}

/** The reply as a message quotes it. */
export function quoteReply(reply: SmtpReply): string {
  return `"${printable(formatReply(reply), 500)}"`
}

/** The error for a reply that does not let us go on. `what` completes "The server refused …". */
export function refusal(reply: SmtpReply, what: string, command = what): AnywireError {
  const details = { reply, command }
  return isNegative(reply)
    ? new AnywireError('SMTP_REPLY', `The server refused ${what}: ${quoteReply(reply)}.`, details)
    : new AnywireError('SMTP_PROTOCOL', `The server's reply to ${what} makes no sense: ${quoteReply(reply)}.`, details)
}
