import {
  AnywireError,
  ignore,
  invalid,
  printable,
  type RejectedRecipient,
  type SendReceipt,
  type SmtpReply,
} from '../../errors.ts'
import { lengthOf } from '../../io/bytes.ts'
import type { Source } from '../../io/socket.ts'
import type { TlsInfo } from '../../tls/info.ts'
import { option, say } from '../../wording.ts'
import { amend, unknownDelivery } from '../failure.ts'
import { isOverflow, mayBeOverflow, namesLimit } from '../fault.ts'
import { type Channel, replyName } from './command-channel.ts'
import { DotStuffer } from './dot-stuffer.ts'
import { checkSize } from './envelope.ts'
import { type SmtpExtensions, sizeLimit } from './extensions.ts'
import { formatReply, isNegative, isPositive, isTransient, quoteReply, refusal } from './reply.ts'
import type { Session } from './session.ts'

/** The server has taken responsibility for the message, for the `accepted` recipients. */
export interface SendResult extends SendReceipt {
  /** What TLS negotiated, or `undefined` in plain text. */
  readonly tls: TlsInfo | undefined
  /** @internal Of the last transaction, and only for an adapter. Times are in milliseconds. */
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
  /** Its reply to one more, if it then hangs up. */
  readonly fatal?: SmtpReply
}

/** A message's bytes: a source of them, or all of a small one. */
export type MailData = Source | Uint8Array[]

/** Content is written once this much has gathered. */
export const SMALLEST_PIECE = 65_536
/** How many BDAT chunks may await their replies. */
const CHUNK_WINDOW = 64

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
  readonly #session: Session
  readonly #channel: Channel
  /** Replies to commands that were sent ahead, the earliest last. */
  #ahead: Promise<SmtpReply>[] = []
  readonly #began = Date.now()
  #size = 0
  /** In 'data', the server takes all that it gets for content. */
  #state: 'new' | 'open' | 'data' | 'done' = 'new'

  constructor(session: Session) {
    this.#session = session
    this.#channel = session.channel
    this.chunking = session.extensions.has('CHUNKING')
  }

  /** Whether its connection has ended. */
  get lost(): boolean {
    return this.#channel.failure !== undefined
  }

  /** RFC 2920 §3.1: queues the envelope, or as much as will surely fit, if the server allows that and it has not been done. */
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
    if (count > 0 && isOverflow(reply)) this.overflow ??= { count, reply }
    if (!isNegative(reply) || reply.code === 421) throw refusal(reply, 'RCPT', 'RCPT TO')
    // An unclear refusal is put to the test: in the next transaction, this recipient comes first.
    this.#refused(address, reply, namesLimit(reply) || (count > 0 && mayBeOverflow(reply)))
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
    const contentBegan = Date.now()
    const verdict = await (this.chunking ? this.#sendChunks(content, size) : this.#sendData(content))
    beforeLastWrite?.()
    const reply = await this.#channel
      .replyTo('reply to the message', verdict.reply, this.#session.settings.timeouts.message)
      .catch((error: unknown) => Promise.reject(unknownDelivery(error)))
    // RFC 5321 §4.1.1.4: the server's state is cleared either way. RFC 3030 §2: but not after a failed BDAT.
    this.#state = this.chunking && !isPositive(reply) ? 'open' : 'done'
    if (isNegative(reply)) throw refusal(reply, 'the message', '.')
    if (!isPositive(reply)) throw unknownDelivery(this.#broken(refusal(reply, 'the message', '.')))
    const { accepted, rejected } = this
    const { tls, extensions, settings } = this.#session
    const result = { accepted, rejected, messageId, response: formatReply(reply), tls }
    const times = { envelopeTime: contentBegan - this.#began, messageTime: Date.now() - contentBegan }
    return settings.adapter ? { ...result, measures: { extensions, size: this.#size, ...times } } : result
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
        await this.#channel.ask('.')
      }
      const reply = await this.#channel.ask('RSET')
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
    this.#ahead = commands.map((command) => this.#channel.queue(command)).reverse()
  }

  #ask(command: string): Promise<SmtpReply> {
    return this.#channel.replyTo(replyName(command), this.#ahead.pop() ?? this.#channel.queue(command))
  }

  /** RFC 5321 §4.1.1.4. */
  async #sendData(content: () => MailData): Promise<{ reply: Promise<SmtpReply> }> {
    const reply = await this.#ask('DATA')
    if (isNegative(reply)) throw refusal(reply, 'DATA')
    // RFC 5321 §3.3: no other reply lets the content go. A server that is not in DATA would take it for commands.
    if (reply.code !== 354) throw this.#broken(refusal(reply, 'DATA'))
    this.#state = 'data'
    const stuffer = new DotStuffer()
    const queue = (parts: Uint8Array[]): void =>
      this.#channel.queueContent(parts.flatMap((part) => stuffer.stuff(part)))
    const last = await this.#upload(content(), undefined, async (parts) => queue(parts))
    this.#channel.check()
    queue(last)
    return { reply: this.#channel.queue('.') }
  }

  /** RFC 3030 §2. */
  async #sendChunks(content: () => MailData, size: number | undefined): Promise<{ reply: Promise<SmtpReply> }> {
    const window = this.#session.extensions.has('PIPELINING') ? CHUNK_WINDOW : 1
    const unanswered: Promise<SmtpReply>[] = []
    let refused: AnywireError | undefined
    const queue = (parts: Uint8Array[], marker: string): Promise<SmtpReply> => {
      const reply = this.#channel.queue(`BDAT ${lengthOf(parts)}${marker}`)
      this.#channel.queueContent(parts)
      return reply
    }
    const collect = async (leave: number): Promise<void> => {
      for (const pending of unanswered.splice(0, unanswered.length - leave)) {
        const reply = await this.#channel.replyTo('reply to BDAT', pending)
        if (!isPositive(reply)) throw refusal(reply, 'the message', '.')
      }
    }
    const last = await this.#upload(content(), size, async (parts) => {
      await collect(window - 1)
      if (refused) throw refused
      const reply = queue(parts, '')
      reply.then((answer) => {
        if (!isPositive(answer)) refused ??= refusal(answer, 'the message', '.')
      }, ignore)
      unanswered.push(reply)
    }).catch((error: unknown) => {
      // A refusal that has already come says more than the closed connection that followed it.
      throw refused ?? error
    })
    // Only a message whose every chunk was taken is ended, so no server can deliver one with a hole in it.
    await collect(0)
    this.#channel.check()
    return { reply: queue(last, ' LAST') }
  }

  /**
   * Writes all but the end of the content, which it returns. The next piece is made while one is being written. Given
   * the `size`, it also holds back a large last piece, which saves BDAT a round trip.
   */
  async #upload(
    content: MailData,
    size: number | undefined,
    queue: (parts: Uint8Array[]) => Promise<void>,
  ): Promise<Uint8Array[]> {
    const channel = this.#channel
    const limit = sizeLimit(this.#session.extensions)
    if (Array.isArray(content)) {
      this.#size = lengthOf(content)
      checkSize(this.#size, limit)
      return content
    }
    const read = (): Promise<Uint8Array | null> =>
      channel.guard(content.read().catch(contentFailed), "waiting for the message's content")
    const taken = (write: Promise<void>): Promise<void> =>
      channel.guard(write, 'waiting for the server to take the message')
    let writing: Promise<void> | undefined
    let parts: Uint8Array[] = []
    let total = 0
    let written = 0
    for (let chunk = await read(); chunk; chunk = await read()) {
      parts.push(chunk)
      total += chunk.length
      checkSize(total, limit)
      if (total - written < SMALLEST_PIECE || total === size) continue
      if (writing) await taken(writing)
      await queue(parts)
      writing = channel.flush()
      written = total
      parts = []
    }
    if (writing) await taken(writing)
    this.#size = total
    return parts
  }

  /** After a reply that cannot be, we no longer know what state the server is in. */
  #broken(error: AnywireError): AnywireError {
    this.#channel.fail(error)
    return error
  }
}

/** Another attempt is worth making if `some` refusal may pass, or only if `every` one may. */
export function recipientsRefused(rejected: readonly RejectedRecipient[], needs: 'some' | 'every'): AnywireError {
  const transient = rejected[needs]((recipient) => recipient.transient)
  const first = rejected.find((recipient) => recipient.transient === transient)
  if (!first) return invalid('The message has no recipient.')
  const others = rejected.length > 1 ? ` It refused ${rejected.length - 1} more; see the error's rejected list.` : ''
  const message = `The server refused the recipient <${printable(first.address)}>: ${quoteReply(first.reply)}.${others}`
  return new AnywireError('SMTP_REPLY', message, { reply: first.reply, command: 'RCPT TO', rejected, transient })
}

function senderRefused(reply: SmtpReply, authenticated: boolean): AnywireError {
  const error = refusal(reply, 'the sender', 'MAIL FROM')
  // RFC 4954 §6 and RFC 3207 §4
  return reply.code === 530 && !authenticated
    ? amend(error, {}, 'It wants a login or TLS: check username and encryption.')
    : error
}

/** A stream that has failed will not do better on another connection. */
export function contentFailed(error: unknown): never {
  throw amend(error, { transient: false })
}
