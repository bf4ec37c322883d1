import { AnywireError } from '../../core/errors.ts'
import { mayTakeItLater } from '../../core/smtp/delivery/fault.ts'
import { nextOnQueue } from '../../core/smtp/delivery/mail-policy.ts'
import { recipientsRefused } from '../../core/smtp/dialogue/refusals.ts'
import type { SendResult } from '../../core/smtp/dialogue/transaction.ts'
import { amend } from '../../core/smtp/failure.ts'
import { type QueuedMail, readdressed, version2Fields } from './format.ts'
import {
  type ConsumerSettings,
  LONGEST_DELAY,
  type MailMessage,
  type QueueFailure,
  type QueueMessage,
} from './options.ts'

/** What is known about a failed mail, beside its error. */
interface Circumstances {
  /** Whether the server took other mail of the same account after this failure. */
  readonly acceptedSince?: boolean
  /** Whether its content has gone from the store, as it does once an earlier delivery has been finished. */
  readonly contentMissing?: boolean
}

type Report = Pick<QueueFailure, 'outcome' | 'error' | 'result'>

/** Tells the queue and the user's callbacks what became of one message. */
export class Settlement<Env> {
  /**
   * Who may still need the mail's content. `'message'` is this message itself, on its queue, on the dead-letter queue or in
   * the user's hands.
   */
  contentNeededBy: 'message' | 'unsent' | 'nobody' = 'message'
  readonly #settings: ConsumerSettings<Env>
  readonly #env: Env
  readonly #message: QueueMessage
  readonly #mail: QueuedMail | undefined

  /** `mail` is the message's body, if that is queued mail. */
  constructor(settings: ConsumerSettings<Env>, env: Env, message: QueueMessage, mail?: QueuedMail) {
    this.#settings = settings
    this.#env = env
    this.#message = message
    this.#mail = mail
  }

  /** It acknowledges first: whatever the callbacks do, a mail that somebody has or may have must not come again. */
  async sent(result: SendResult, message: MailMessage): Promise<void> {
    const { onSent } = this.#settings
    message.ack()
    this.contentNeededBy = 'nobody'
    try {
      await onSent?.(result, this.#env, message)
    } finally {
      const report = shortfall(result)
      if (report) await this.#report(this.#withUnsent({ ...report, result }))
    }
  }

  async failed(error: AnywireError, { acceptedSince = false, contentMissing }: Circumstances = {}): Promise<void> {
    const { maxAttempts, deadLetter } = this.#settings
    const outcome = nextOnQueue(error, { lastAttempt: this.#message.attempts >= maxAttempts, acceptedSince })
    if (outcome === 'retry') return this.#retry()
    if (outcome === 'unknown') {
      this.#message.ack()
      return this.#report(this.#withUnsent({ outcome, error }))
    }
    try {
      const doubt = { outcome: 'unknown', error: amend(error, { delivery: 'unknown', transient: false }) } as const
      await this.#report(contentMissing ? doubt : { outcome, error })
    } catch (thrown) {
      this.#retry()
      throw thrown
    }
    if (deadLetter) this.#retry()
    else this.#message.ack()
  }

  #retry(): void {
    const doublings = Math.min(this.#message.attempts - 1, 16)
    this.contentNeededBy = 'message'
    this.#message.retry({ delaySeconds: Math.min(this.#settings.retryDelaySeconds * 2 ** doublings, LONGEST_DELAY) })
  }

  /** The content stays if `onFailure` throws, because the failure may then be on record nowhere else. */
  async #report(report: Report & Pick<QueueFailure, 'unsent'>): Promise<void> {
    const { onFailure } = this.#settings
    const { account, data, stored } = this.#mail ? version2Fields(this.#mail) : {}
    let keep = report.unsent !== undefined
    const keepStored = (): void => {
      keep = true
    }
    this.contentNeededBy = report.unsent ? 'unsent' : 'message'
    await onFailure({ ...report, message: this.#message, account, data, ...(stored && { keepStored }) }, this.#env)
    if (!keep) this.contentNeededBy = 'nobody'
  }

  /** The error speaks of `unsent` too, so that a callback which only logs it does not hide those recipients. */
  #withUnsent(report: Report): Report & Pick<QueueFailure, 'unsent'> {
    const to = (report.error.rejected ?? []).filter(mayTakeItLater).map(({ address }) => address)
    if (!this.#mail || to.length === 0) return report
    const hint = `${to.length} of the recipients could still get this mail, but will not unless onFailure puts its "unsent" on the queue.`
    return { ...report, error: amend(report.error, {}, hint), unsent: readdressed(this.#mail, to) }
  }
}

/** What to report of a mail that not all of its recipients are known to have. */
function shortfall({ rejected, unknown }: SendResult): Report | undefined {
  if (unknown) {
    const message = `The server never answered for ${unknown.length} of the recipients, who may or may not have the message.`
    const error = new AnywireError('CLOSED', message, { delivery: 'unknown', transient: false, rejected })
    return { outcome: 'unknown', error }
  }
  return rejected.length > 0 ? { outcome: 'partial', error: recipientsRefused(rejected, 'some') } : undefined
}
