// Says whose fault a failure is, from the meaning of its replies and the step at which they came.
import { AnywireError, type Fault, type RejectedRecipient } from '../../errors.ts'
import { isNegative, isTransient } from '../dialogue/reply.ts'
import { classify, type Meaning } from './replies.ts'

/** Returns what the server meant by the refusal that caused `error`, or `undefined` if there was none. */
export function meaningOf({ reply, command = 'CONN', rejected = [] }: AnywireError): Meaning | undefined {
  if (!reply || !isNegative(reply)) return undefined
  const meaning = classify(reply, command)
  if (command !== 'RCPT TO' || isTransient(reply)) return meaning
  // A refusal of several recipients is clear only if the server gave them all the same kind of reason.
  return rejected.every((one) => meaningFor(one) === meaning) ? meaning : 'unclear'
}

/**
 * Returns the `fault` of a failed transaction, and `unclear` if that is a guess. `broken` says that the connection has
 * ended. Whatever stops a connection from opening is the server's fault, and does not come here.
 */
export function blame(error: AnywireError, broken: boolean): { fault: Fault; unclear?: true } {
  const { reply, command, code, rejected = [] } = error
  const meaning = meaningOf(error)
  if (!reply || !meaning) return { fault: broken || code === 'SMTP_PROTOCOL' ? 'connection' : 'message' }
  const forRecipients = command === 'RCPT TO'
  if (reply.code === 421 || isLimit(meaning) || isAboutUs(meaning)) return { fault: 'server' }
  if (forRecipients && rejected.some((one) => isAboutUs(meaningFor(one)))) return { fault: 'server' }
  // Before the content, the server knows only a message's sender and size, so most refusals there are not about the
  // message.
  const early = command === 'MAIL FROM' || command === 'DATA'
  const fault = forRecipients ? 'recipient' : early && meaning !== 'mail' ? 'server' : 'message'
  return meaning === 'unclear' && !isTransient(reply) ? { fault, unclear: true } : { fault }
}

/** Whether the server has clearly refused the account, so that it would refuse any other mail too. */
export function isAccountFault(error: unknown): error is AnywireError {
  return error instanceof AnywireError && error.fault === 'server' && meaningOf(error) === 'account'
}

/** Whether a refused recipient is worth another attempt: the refusal is for now, or is not clearly about them. */
export function mayTakeItLater(recipient: RejectedRecipient): boolean {
  return recipient.transient || meaningFor(recipient) !== 'mail'
}

/** Whether the server has named a limit of its own, which lifts by itself. */
export function isLimit(meaning: Meaning | undefined): boolean {
  return meaning === 'rate' || meaning === 'limit' || meaning === 'overflow'
}

function isAboutUs(meaning: Meaning): boolean {
  return meaning === 'account' || meaning === 'relay'
}

function meaningFor({ reply }: RejectedRecipient): Meaning {
  return classify(reply, 'RCPT TO')
}
