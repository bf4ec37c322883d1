// What is put on a queue. Every release must be able to read what an earlier one wrote.
import { AnywireError } from '../../core/errors.ts'
import { isObject } from '../../core/mime/checks.ts'
import type { DeliveryOptions } from '../../core/smtp/dialogue/envelope.ts'

/** A finished message as plain JSON, so that every delivery of it from a queue has the same Message-ID and Date. */
export interface QueuedMail extends DeliveryOptions {
  /** The version of this format. It is 2 if the mail has `account`, `data` or `stored`. */
  readonly version: 1 | 2
  readonly messageId: string | undefined
  readonly envelope: { readonly from: string; readonly to: readonly string[] }
  /** The RFC 5322 bytes, one character for each. It is empty if they are `stored`. */
  readonly content: string
  /** Whose server sends it. */
  readonly account?: string | undefined
  /** The JSON that was given to `queuedMail`. */
  readonly data?: unknown
  readonly stored?: StoredContent | undefined
}

/** Where the bytes of a large mail are. They are in one or more objects, which are named `${key}/0`, `${key}/1` and so on. */
export interface StoredContent {
  readonly key: string
  /** The length of each object. */
  readonly sizes: readonly number[]
  /** It is 0 for the mail that `queuedMail` made, 1 for that mail's `unsent`, and so on. */
  readonly generation: number
}

/** The consumer reads and deletes only keys with this prefix, so a store can hold other things too. */
export const KEY_PREFIX = 'anywire-mail/'

export function isQueuedMail(body: unknown): body is QueuedMail {
  if (!isObject(body) || !isObject(body.envelope)) return false
  const { version, content, account, stored } = body
  if (typeof content !== 'string' || /[\u0100-\uffff]/.test(content)) return false
  if (version === 1) return true
  if (version !== 2 || [account, body.data, stored].every((field) => field === undefined)) return false
  return (account === undefined || isAccount(account)) && (stored === undefined || isStored(stored))
}

/**
 * Returns the fields that version 2 added. In version 1, any with these names are the user's own, which released
 * consumers ignore.
 */
export function version2Fields(mail: QueuedMail): Pick<QueuedMail, 'account' | 'data' | 'stored'> {
  return mail.version === 2 ? mail : {}
}

export function isAccount(account: unknown): account is string {
  return typeof account === 'string' && account !== ''
}

/** The failure of a body that is no queued mail. It is transient, because a corrected consumer may yet send it. */
export function unreadable(body: unknown): AnywireError {
  const details = { delivery: 'no', transient: true } as const
  if (isObject(body) && typeof body.version === 'number' && body.version > 2) {
    return new AnywireError('UNSUPPORTED', 'This mail was queued by a later anywire. Update the consumer.', details)
  }
  const fix = 'Put `await queuedMail(message, { account, data })` on the queue, with nothing around it.'
  return new AnywireError('INVALID_ARGUMENT', `This is not queued mail. ${fix}`, details)
}

/** Returns the same mail for other recipients. */
export function readdressed(mail: QueuedMail, to: readonly string[]): QueuedMail {
  const { stored } = version2Fields(mail)
  const handedOn = stored && { stored: { ...stored, generation: stored.generation + 1 } }
  return { ...mail, envelope: { from: mail.envelope.from, to }, ...handedOn }
}

function isStored(stored: unknown): boolean {
  if (!isObject(stored)) return false
  const { key, sizes, generation } = stored
  const isCount = (value: unknown): boolean => Number.isSafeInteger(value) && Number(value) >= 0
  const isOurs = typeof key === 'string' && key.startsWith(KEY_PREFIX) && /^\w+$/.test(key.slice(KEY_PREFIX.length))
  return isOurs && Array.isArray(sizes) && sizes.length > 0 && sizes.every(isCount) && isCount(generation)
}
