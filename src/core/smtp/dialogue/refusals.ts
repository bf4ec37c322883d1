// The errors for a refused envelope.
import { AnywireError, invalid, printable, type RejectedRecipient, type SmtpReply } from '../../errors.ts'
import { bare, say } from '../../wording.ts'
import { classify } from '../delivery/replies.ts'
import { amend } from '../failure.ts'
import { quoteReply, refusal } from './reply.ts'

export function senderRefused(reply: SmtpReply, authenticated: boolean): AnywireError {
  const error = refusal(reply, 'the sender', 'MAIL FROM')
  // 530 asks for a login (RFC 4954 §6) or for TLS (RFC 3207 §4).
  if (reply.code !== 530 || authenticated) return error
  return amend(error, {}, say`It wants a login or TLS: check ${bare('username')} and ${bare('encryption')}.`)
}

/** The error is transient if `some` refusal is, or only if `every` one is. */
export function recipientsRefused(rejected: readonly RejectedRecipient[], needs: 'some' | 'every'): AnywireError {
  const transient = rejected[needs]((recipient) => recipient.transient)
  const first = rejected.find((recipient) => recipient.transient === transient)
  if (!first) return invalid('The message has no recipient.')
  const others = rejected.length > 1 ? ` It refused ${rejected.length - 1} more; see the error's rejected list.` : ''
  const message = `The server refused the recipient <${printable(first.address)}>: ${quoteReply(first.reply)}.${others}`
  return new AnywireError('SMTP_REPLY', message, { reply: first.reply, command: 'RCPT TO', rejected, transient })
}

/**
 * The error for a connection that ended right after `reply` had refused a recipient. The others were never judged, so
 * they may be tried again, unless the refusal was about the account.
 */
export function lastWords(reply: SmtpReply, rejected: readonly RejectedRecipient[], cause: unknown): AnywireError {
  const account = classify(reply, 'RCPT TO') === 'account'
  const address = printable(rejected.at(-1)?.address ?? '')
  const message = `The server refused the recipient <${address}>: ${quoteReply(reply)}. Then the connection ended.`
  const blame = { fault: account ? 'server' : 'connection', transient: !account } as const
  return new AnywireError('SMTP_REPLY', message, { reply, command: 'RCPT TO', rejected, cause, ...blame })
}

/** The error for a reply in place of a message's verdict that may belong to the command after it. */
export function outOfTurn(reply: SmtpReply): AnywireError {
  const message = `The server sent ${quoteReply(reply)}, perhaps to the next command before it had judged the message.`
  return new AnywireError('SMTP_PROTOCOL', message, { command: '.' })
}
