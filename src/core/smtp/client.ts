import { AnywireError, ignore, invalid, type RejectedRecipient, withPeer } from '../errors.ts'
import { race } from '../io/deadline.ts'
import { Closeable } from '../io/socket.ts'
import { handled, Sequence } from '../io/waiting.ts'
import { isAscii } from '../mime/checks.ts'
import { envelopeAddress, envelopeRecipients } from '../mime/headers/address.ts'
import type { Addresses, Content, Mailbox } from '../mime/message.ts'
import { checkOptionNames } from '../options.ts'
import type { TlsInfo } from '../tls/info.ts'
import { checkClientName } from './config/config.ts'
import { CREDENTIAL_NAMES, checkCredentials, type SmtpCredentials } from './config/credentials.ts'
import { blame } from './delivery/fault.ts'
import { checkRequests, mailCommand, recipientCommand } from './dialogue/envelope.ts'
import type { SmtpExtensions } from './dialogue/extensions.ts'
import { Pipeline } from './dialogue/pipeline.ts'
import { recipientsRefused } from './dialogue/refusals.ts'
import type { SmtpSession } from './dialogue/session.ts'
import { type SendResult, Transaction } from './dialogue/transaction.ts'
import { amend, sendFailure } from './failure.ts'
import { checkSendOptions, Outgoing, type SendOptions, type SmtpMessage } from './outgoing.ts'
import { Tracer } from './tracer.ts'

/** A transaction that `from` has opened. */
interface Manual {
  readonly transaction: Transaction
  readonly from: string
  /** Sends that start when it ends. */
  readonly deferred: Map<Outgoing, () => void>
}

/**
 * One open connection. Calls take effect in the order in which they are made, so none has to await another. Once the
 * connection fails, every later call fails too.
 */
export class SmtpClient extends Closeable {
  readonly #session: SmtpSession
  readonly #pipeline: Pipeline
  readonly #tracer: Tracer
  readonly #calls = new Sequence()
  #manual: Manual | undefined
  #unsettled = 0

  /** @internal */
  constructor(session: SmtpSession) {
    super()
    this.#session = session
    this.#pipeline = new Pipeline(session)
    this.#tracer = session.channel.tracer
    session.channel.onEnd = () => void this.#endManual()
  }

  /** What the server offers, from its latest EHLO reply. */
  get extensions(): SmtpExtensions {
    return this.#session.extensions
  }

  /** What TLS negotiated, or `undefined` in plain text. */
  get tls(): TlsInfo | undefined {
    return this.#session.tls
  }

  /** Whether the connection has ended, for whatever reason. */
  get closed(): boolean {
    return this.#session.channel.failure !== undefined
  }

  /** Sends a message. Sends that overlap share round trips. Aborting one that has begun drops the connection. */
  async send(message: SmtpMessage, options: SendOptions = {}): Promise<SendResult> {
    const own = { ...checkSendOptions(options), tracer: this.#tracer }
    const outgoing = new Outgoing(message, this.#session.settings, own)
    return outgoing.report(this.#send(outgoing))
  }

  /** Returns what the server offers. `connect` has said EHLO, so it is said again only if you give a new name. */
  hello(clientName?: string, options?: SendOptions): Promise<SmtpExtensions> {
    return this.#command(options, async () => {
      if (clientName === undefined) return this.extensions
      this.#checkBetweenTransactions('hello')
      await this.#session.hello(checkClientName(clientName))
      return this.extensions
    })
  }

  /** Logs in. If the config has credentials, `connect` has done that, and a call without any does nothing. */
  auth(credentials: SmtpCredentials = {}, options?: SendOptions): Promise<void> {
    if (typeof credentials === 'string') {
      return Promise.reject(sendFailure(invalid('auth takes one object: auth({ username, password }).'), undefined))
    }
    return this.#command(options, async () => {
      checkOptionNames(credentials, CREDENTIAL_NAMES, 'credentials')
      const account = checkCredentials(credentials)
      if (!account) return
      // RFC 4954 §4 allows one login for each connection.
      if (this.#session.authenticated) throw invalid('This connection has already logged in.')
      this.#checkBetweenTransactions('auth')
      await this.#session.auth(account)
    })
  }

  /** Opens a transaction with MAIL FROM. The empty string is the null sender of a bounce. */
  from(sender: string | Mailbox, options?: SendOptions): Promise<void> {
    return this.#command(options, async () => {
      this.#checkBetweenTransactions('from')
      const from = sender === '' ? '' : envelopeAddress(sender)
      const { extensions } = this.#session
      // The content is not known yet, but declaring 8BITMIME is right for 7-bit content too (RFC 6152 §2).
      const declared = { size: undefined, eightBit: extensions.has('8BITMIME'), needsUtf8: !isAscii(from) }
      const command = mailCommand(from, declared, checkRequests({}), this.#session)
      const transaction = new Transaction(this.#session)
      await transaction.sender(command)
      this.#manual = { transaction, from, deferred: new Map() }
    })
  }

  /** Adds recipients with RCPT TO. It rejects if the server refuses them all; the transaction stays open. */
  to(recipients: Addresses, options?: SendOptions): Promise<{ accepted: string[]; rejected: RejectedRecipient[] }> {
    return this.#command(options, async () => {
      const { transaction, from } = this.#open('to')
      const addresses = envelopeRecipients(recipients, 'the recipients')
      // RFC 6531 §3.4: SMTPUTF8 had to be declared with MAIL FROM.
      if (isAscii(from) && !addresses.every(isAscii)) {
        throw new AnywireError(
          'UNSUPPORTED',
          'A recipient that is not ASCII before its "@" needs SMTPUTF8. Use send().',
        )
      }
      const before = { accepted: transaction.accepted.length, rejected: transaction.rejected.length }
      for (const address of addresses)
        await transaction.recipient(address, recipientCommand(address, checkRequests({})))
      const accepted = transaction.accepted.slice(before.accepted)
      const rejected = transaction.rejected.slice(before.rejected)
      if (accepted.length === 0) throw recipientsRefused(rejected, 'some')
      return { accepted, rejected }
    })
  }

  /** Sends a finished message, as `raw` does, and ends the transaction whatever comes of it. */
  data(content: Content, options?: SendOptions): Promise<SendResult> {
    return this.#command(options, async (signal) => {
      const { transaction, from } = this.#open('data')
      const { settings, channel } = this.#session
      let message: Outgoing | undefined
      try {
        transaction.checkRecipients(settings.requireAllRecipients)
        // The trace has the steps of this transaction from the calls that made them, and no events for the whole.
        const own = { signal, tracer: Tracer.direct(undefined) }
        message = new Outgoing({ raw: content, envelope: { from, to: transaction.accepted } }, settings, own)
        const staging = message.stage(this.#session)
        return await transaction.deliver(
          await channel.guard(staging, "waiting for the message's content", settings.timeouts.message),
        )
      } catch (error) {
        throw message ? message.giveUp(error) : error
      } finally {
        await this.#endManual()
      }
    })
  }

  /** Abandons the transaction that `from` opened, if there is one. */
  reset(options?: SendOptions): Promise<void> {
    return this.#command(options, () => this.#endManual())
  }

  /** Waits for all earlier calls, says QUIT and closes. It never rejects. */
  quit(): Promise<void> {
    return this.#calls.run(async () => {
      await this.#endManual()
      await this.#pipeline.drained
      await this.#session.quit()
    })
  }

  /** Closes now, which fails any call that is under way. An idle connection says QUIT first. */
  async close(): Promise<void> {
    if (this.#unsettled === 0) await this.#session.quit(undefined, this.#pipeline.drained)
    await this.#session.channel.close()
  }

  async #send(outgoing: Outgoing): Promise<SendResult> {
    this.#unsettled++
    try {
      const submitted = this.#calls.run(async () => ({ result: handled(this.#submit(outgoing)) }))
      return await (await race(submitted, { signal: outgoing.signal }, 'sending', ignore)).result
    } catch (error) {
      return outgoing.conclude(error)
    } finally {
      this.#unsettled--
    }
  }

  /** Runs `work` with the connection to itself. */
  async #command<T>(
    options: SendOptions | undefined,
    work: (signal: AbortSignal | undefined) => Promise<T>,
  ): Promise<T> {
    const { signal, trace } = checkSendOptions(options ?? {})
    const { channel } = this.#session
    const tracer = this.#tracer.child(trace)
    let running = false
    const result = this.#calls.run(async () => {
      await this.#pipeline.drained
      signal?.throwIfAborted()
      channel.check()
      running = true
      channel.tracer = tracer
      return work(signal).finally(() => {
        channel.tracer = this.#tracer
      })
    })
    this.#unsettled++
    try {
      return await race(result, { signal }, 'waiting for the server', () => running && this.#session.drop())
    } catch (error) {
      throw sendFailure(error === signal?.reason ? error : this.#withFault(error), signal)
    } finally {
      this.#unsettled--
      await tracer.end()
    }
  }

  /** Adds `fault` to a failure that the server or the connection has caused. A caller's mistake has none. */
  #withFault(error: unknown): unknown {
    if (!(error instanceof AnywireError) || error.fault) return error
    const { channel, settings } = this.#session
    const broken = error === channel.failure || error.delivery === 'unknown'
    return broken || error.reply ? withPeer(amend(error, blame(error, broken)), settings.dial) : error
  }

  /** A send must not break into a transaction that other code has opened with `from`. */
  #submit(message: Outgoing): Promise<SendResult> {
    const manual = this.#manual
    if (!manual || this.closed) return this.#pipeline.send(message)
    const started = new Promise<{ result: Promise<SendResult> }>((resolve) => {
      manual.deferred.set(message, () => resolve({ result: handled(this.#pipeline.send(message)) }))
    })
    const wait = { signal: message.signal, timeout: this.#session.settings.timeouts.command }
    const doing = 'waiting for data() or reset() to end the transaction that from() opened'
    return race(started, wait, doing, () => manual.deferred.delete(message)).then(({ result }) => result)
  }

  async #endManual(): Promise<void> {
    const manual = this.#manual
    this.#manual = undefined
    await manual?.transaction.abandon()
    for (const start of manual?.deferred.values() ?? []) start()
  }

  #open(call: string): Manual {
    if (this.#manual) return this.#manual
    throw invalid(`Call from() before ${call}().`)
  }

  #checkBetweenTransactions(call: string): void {
    if (this.#manual) throw invalid(`A transaction is open. End it with data() or reset() before ${call}().`)
  }
}
