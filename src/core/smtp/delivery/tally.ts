import type { AnywireError, RejectedRecipient } from '../../errors.ts'
import { isTransient } from '../dialogue/reply.ts'
import type { Capacity, SendResult, Transaction } from '../dialogue/transaction.ts'
import { amend } from '../failure.ts'

/**
 * What has become of each recipient of a message, over all its transactions. One who has the message, or may have it,
 * is never offered again.
 */
export class Tally {
  /** RFC 5321 §4.5.3.1.8: every server must take 100. */
  capacity: Capacity = { count: 100 }
  /** Goes up whenever another attempt would differ from the last one. It cannot do so for ever. */
  progress = 0
  /** Those still to be offered, each with its latest refusal. `undefined` until some content has been ended. */
  waiting: RejectedRecipient[] | undefined
  /** Whether the end of some content has gone out, and the server's verdict on it has not been recorded. */
  awaitingVerdict = false
  #accepted: string[] = []
  #unknown: string[] = []
  #rejected: RejectedRecipient[] = []
  #receipt: SendResult | undefined
  #doubt: AnywireError | undefined

  /** The result so far, if anybody has the message. */
  get result(): SendResult | undefined {
    const unknown = this.#unknown.length > 0 && { unknown: this.#unknown }
    return this.#receipt && { ...this.#receipt, accepted: this.#accepted, rejected: this.#notSent, ...unknown }
  }

  /** Whether anybody has the message, or may have it. */
  get reachedAnybody(): boolean {
    return this.awaitingVerdict || this.#receipt !== undefined || this.#doubt !== undefined
  }

  /** The failure to report if nobody is known to have the message, but somebody may. */
  get doubt(): AnywireError | undefined {
    // Those that its own transaction refused may since have come into doubt too.
    return this.#doubt?.rejected ? amend(this.#doubt, { rejected: this.#notSent }) : this.#doubt
  }

  delivered(transaction: Transaction, receipt: SendResult): void {
    this.awaitingVerdict = false
    this.#receipt = receipt
    this.#accepted = this.#accepted.concat(transaction.accepted)
    this.#ended(transaction)
  }

  failed(transaction: Transaction, error: AnywireError): void {
    const { overflow, rejected } = transaction
    this.awaitingVerdict = false
    if (error.delivery === 'unknown') {
      this.#doubt ??= error
      this.#unknown = this.#unknown.concat(transaction.accepted)
      this.#ended(transaction)
      return
    }
    // Some servers hang up on a client that offers too many recipients.
    if (overflow && transaction.lost && (!this.capacity.fatal || overflow.count < this.capacity.count)) {
      this.capacity = { count: overflow.count, fatal: overflow.reply }
      this.progress++
    }
    const { reply, fault } = error
    if (!this.waiting || !reply || fault === 'connection') return
    // A fault of the server's is reported for each waiting recipient as transient, since it is not about them.
    const transient = fault === 'server' || isTransient(reply)
    const refusals = new Map(rejected.map((one) => [one.address, one]))
    const latest = this.waiting.map(({ address }) => refusals.get(address) ?? { address, reply, transient })
    this.#settle(latest, (one) => one.transient)
  }

  get #notSent(): RejectedRecipient[] {
    return this.#rejected.concat(this.waiting ?? [])
  }

  #ended({ rejected, deferred, overflow }: Transaction): void {
    if (overflow && !this.capacity.fatal) this.capacity = { count: overflow.count }
    this.#settle(rejected, (one) => deferred.has(one))
    this.progress++
  }

  #settle(refused: RejectedRecipient[], waits: (one: RejectedRecipient) => boolean): void {
    this.#rejected = this.#rejected.concat(refused.filter((one) => !waits(one)))
    this.waiting = refused.filter(waits)
  }
}
