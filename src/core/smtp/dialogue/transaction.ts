import { type AnywireError, hasCode, type RejectedRecipient, type SendReceipt, type SmtpReply } from '../../errors.ts'
import type { TlsInfo } from '../../tls/info.ts'
import { option, say, type Wording } from '../../wording.ts'
import { isLimit } from '../delivery/fault.ts'
import { classify } from '../delivery/replies.ts'
import { amend, unknownDelivery } from '../failure.ts'
import type { Tracer } from '../tracer.ts'
import { type CommandChannel, replyName } from './command-channel.ts'
import type { SmtpExtensions } from './extensions.ts'
import { extensionHint } from './hints.ts'
import { lastWords, outOfTurn, recipientsRefused, senderRefused } from './refusals.ts'
import { formatReply, isNegative, isPositive, isTransient, refusal } from './reply.ts'
import type { SmtpSession } from './session.ts'
import { type MailData, Upload } from './upload.ts'

/** The server has taken responsibility for the message, for the `accepted` recipients. */
export interface SendResult extends SendReceipt {
  /** What TLS negotiated, or `undefined` in plain text. */
  readonly tls: TlsInfo | undefined
  /** @internal Figures of the last transaction, if the `measures` setting asks for them. Times are in milliseconds. */
  readonly measures?: { extensions: SmtpExtensions; size: number; envelopeTime: number; messageTime: number }
}

/** An envelope as commands. */
export interface Plan {
  readonly mail: string
  readonly recipients: readonly { readonly address: string; readonly command: string }[]
  readonly requireAll: boolean
  readonly capacity: Capacity
}

/** How many recipients the server is thought to take in one transaction. */
export interface Capacity {
  readonly count: number
  /** The server's reply to one more recipient, if it hangs up after that reply. */
  readonly fatal?: SmtpReply
}

/**
 * One mail transaction (RFC 5321 §3.3). Content goes out only after the replies to its envelope have been read.
 *
 * ```
 * MAIL  RCPT…  DATA  content  "."        or        MAIL  RCPT…  BDAT…  BDAT LAST
 * ```
 */
export class Transaction {
  readonly accepted: string[] = []
  readonly rejected: RejectedRecipient[] = []
  /** Those of `rejected` that met a limit of the server's, and belong in another transaction. */
  readonly deferred = new Set<RejectedRecipient>()
  /** How many recipients the server had taken when it said that it takes no more, and its words. */
  overflow: { readonly count: number; readonly reply: SmtpReply } | undefined
  /** Whether content goes by BDAT (RFC 3030). */
  readonly chunking: boolean
  readonly #session: SmtpSession
  readonly #channel: CommandChannel
  readonly #tracer: Tracer | undefined
  /** Replies to commands that were sent ahead, the earliest last. */
  #ahead: Promise<SmtpReply>[] = []
  readonly #began = Date.now()
  readonly #usage = { mail: '', pipelined: false, chunked: false }
  /** The latest reply, if it refused a recipient. */
  #lastRefusal: SmtpReply | undefined
  /** In the state 'data', the server treats everything that we send as the message's content. */
  #state: 'new' | 'open' | 'data' | 'done' = 'new'

  constructor(session: SmtpSession, tracer?: Tracer) {
    this.#session = session
    this.#channel = session.channel
    this.#tracer = tracer
    this.chunking = session.settings.chunking && session.extensions.has('CHUNKING')
  }

  /** Whether its connection has ended. */
  get lost(): boolean {
    return this.#channel.failure !== undefined
  }

  /** Queues the envelope in one group, or as much of it as will surely fit, if the server allows that (RFC 2920 §3.1). */
  announce({ mail, recipients, requireAll, capacity }: Plan): void {
    if (this.#state !== 'new' || !this.#session.extensions.has('PIPELINING')) return
    this.#state = 'open'
    const commands = [mail, ...recipients.slice(0, capacity.count).map(({ command }) => command)]
    // DATA cannot be taken back, so it waits when one refused recipient would stop a message that others could get.
    const withData = !this.chunking && recipients.length <= (requireAll ? 1 : capacity.count)
    this.#sendAhead(withData ? [...commands, 'DATA'] : commands)
  }

  /** Sends the envelope. It rejects unless the message can go to enough of the recipients. */
  async negotiate(plan: Plan): Promise<void> {
    const { recipients, capacity } = plan
    const { count, fatal } = capacity
    this.announce(plan)
    await this.sender(plan.mail)
    for (const [index, { address, command }] of recipients.entries()) {
      if (fatal && index === count) this.overflow ??= { count, reply: fatal }
      if (this.overflow && this.#ahead.length === 0) {
        this.#refused(address, this.overflow.reply, true)
        continue
      }
      await this.recipient(address, command)
      // Servers hang up after some errors, so each further group waits until one recipient alone has shown that there is room.
      if (index % (count + 1) === count && !this.overflow && this.#session.extensions.has('PIPELINING'))
        this.#sendAhead(recipients.slice(index + 1, index + 1 + count).map((next) => next.command))
    }
    this.checkRecipients(plan.requireAll)
  }

  checkRecipients(requireAll: boolean): void {
    if (requireAll && this.rejected.length > 0) {
      const error = recipientsRefused(this.rejected, 'every')
      const hint = say`With ${option('requireAllRecipients')}, they must all fit in one transaction.`
      throw this.overflow ? amend(error, { fault: 'recipient' }, hint) : error
    }
    if (this.accepted.length === 0) throw recipientsRefused(this.rejected, 'some')
  }

  async sender(command: string): Promise<void> {
    this.#state = 'open'
    this.#usage.mail = command
    const reply = await this.#ask(command)
    if (!isPositive(reply)) throw senderRefused(reply, this.#session.authenticated)
  }

  async recipient(address: string, command: string): Promise<void> {
    const reply = await this.#ask(command)
    const count = this.accepted.length
    if (isPositive(reply)) {
      this.accepted.push(address)
      // Some servers refuse in those words only the recipients of a second domain.
      this.overflow = undefined
      return
    }
    if (!isNegative(reply)) throw refusal(reply, 'RCPT', 'RCPT TO')
    const meaning = classify(reply, 'RCPT TO')
    if (count > 0 && meaning === 'overflow') this.overflow ??= { count, reply }
    if (reply.code === 421) throw refusal(reply, 'RCPT', 'RCPT TO')
    // An unclear 452 or 552 may mean too many recipients. To find out, this recipient comes first in the next
    // transaction.
    const mayBeOverflow = count > 0 && meaning === 'unclear' && (reply.code === 452 || reply.code === 552)
    this.#refused(address, reply, isLimit(meaning) || mayBeOverflow)
    this.#lastRefusal = reply
  }

  /**
   * Sends the content and waits for the verdict. `beforeLastWrite` may queue more commands to go with its end. Up to
   * then, any failure means that nothing is delivered.
   */
  async deliver(
    message: { content(): MailData; size: number | undefined; messageId: string | undefined },
    beforeLastWrite?: () => void,
  ): Promise<SendResult> {
    const { content, size, messageId } = message
    const { tls, extensions, settings } = this.#session
    const contentBegan = Date.now()
    if (!this.chunking) await this.#startData()
    this.#usage.pipelined = false
    this.#usage.chunked = this.chunking
    const upload = new Upload(this.#session, this.#tracer)
    const { verdict } = await (this.chunking ? upload.inChunks(content(), size) : upload.asData(content()))
    beforeLastWrite?.()
    const reply = await this.#verdict(verdict)
    const { accepted, rejected } = this
    const result = { accepted, rejected, messageId, response: formatReply(reply), tls }
    const times = { envelopeTime: contentBegan - this.#began, messageTime: Date.now() - contentBegan }
    return settings.measures ? { ...result, measures: { extensions, size: upload.size, ...times } } : result
  }

  /** Returns advice for a failure that one of the extensions which this transaction used may have caused. */
  hintFor(error: AnywireError): Wording | undefined {
    return extensionHint(error, this.#usage)
  }

  /** Leaves the connection ready for another transaction, or else failed. It delivers nothing, and never rejects. */
  async abandon(): Promise<void> {
    if (this.#state === 'new' || this.#state === 'done') return
    try {
      let hasRecipients = this.accepted.length > 0
      for (const pending of this.#ahead.splice(0).reverse()) {
        const reply = await this.#channel.replyTo('reply to the envelope', pending)
        if (reply.code === 354) this.#state = 'data'
        hasRecipients ||= isPositive(reply)
      }
      if (this.#state === 'data') {
        if (hasRecipients) return this.#session.drop()
        // RFC 2920 §3.1: a server may start DATA with no recipients, and then gets a lone dot.
        await this.#ask('.')
      }
      const reply = await this.#ask('RSET')
      if (!isPositive(reply)) this.#session.drop()
    } catch {
      // The channel has failed, and keeps the reason.
    } finally {
      this.#state = 'done'
    }
  }

  #refused(address: string, reply: SmtpReply, deferred: boolean): void {
    const recipient = { address, reply, transient: deferred || isTransient(reply) }
    this.rejected.push(recipient)
    if (deferred) this.deferred.add(recipient)
  }

  #sendAhead(commands: readonly string[]): void {
    this.#usage.pipelined = true
    this.#ahead = commands.map((command) => this.#channel.queue(command, this.#tracer)).reverse()
  }

  #ask(command: string): Promise<SmtpReply> {
    const refused = this.#lastRefusal
    this.#lastRefusal = undefined
    const pending = this.#ahead.pop() ?? this.#channel.queue(command, this.#tracer)
    const reply = this.#channel.replyTo(replyName(command), pending)
    if (!refused) return reply
    return reply.catch((error: unknown) => {
      throw hasCode(error, 'CLOSED', 'TLS_TRUNCATED') ? lastWords(refused, this.rejected, error) : error
    })
  }

  async #startData(): Promise<void> {
    const reply = await this.#ask('DATA')
    if (isNegative(reply)) throw refusal(reply, 'DATA')
    // RFC 5321 §3.3: no other reply lets the content go. A server that is not in DATA would take it for commands.
    if (reply.code !== 354) throw this.#broken(refusal(reply, 'DATA'))
    this.#state = 'data'
  }

  /** Returns the reply that accepts the message. Any other is thrown, as a refusal or as an unknown delivery. */
  async #verdict(pending: Promise<SmtpReply>): Promise<SmtpReply> {
    const channel = this.#channel
    const followed = channel.unanswered > 1
    const reply = await channel
      .replyTo('reply to the message', pending, this.#session.settings.timeouts.message)
      .catch((error: unknown) => Promise.reject(unknownDelivery(error)))
    // RFC 5321 §4.1.1.4: the server's state is cleared either way. RFC 3030 §2: but not after a failed BDAT.
    this.#state = this.chunking && !isPositive(reply) ? 'open' : 'done'
    if (isPositive(reply)) return reply
    // "Bad sequence" may answer the next message's MAIL FROM, from a server that is still judging this one.
    if (followed && reply.code === 503) {
      this.#usage.pipelined = true
      throw unknownDelivery(this.#broken(outOfTurn(reply)))
    }
    const error = refusal(reply, 'the message', '.')
    throw isNegative(reply) ? error : unknownDelivery(this.#broken(error))
  }

  /** Ends the connection. After a reply that makes no sense, we no longer know what state the server is in. */
  #broken(error: AnywireError): AnywireError {
    this.#channel.fail(error)
    return error
  }
}
