import { copyOptions } from '../copy-options.ts'
import { ignore, invalid } from '../errors.ts'
import { lengthOf } from '../io/bytes.ts'
import { checkWaitOptions, race } from '../io/deadline.ts'
import { handled } from '../io/waiting.ts'
import type { DkimSigner } from '../mime/dkim.ts'
import type { Message } from '../mime/message.ts'
import { plainCopy } from '../mime/plain-copy.ts'
import {
  MESSAGE_FIELDS,
  type PreparedMessage,
  type PrepareOptions,
  prepareMessage,
  type RenderedMessage,
} from '../mime/prepare.ts'
import { checkCallback, checkCopyable, checkOptionNames, namesOf } from '../options.ts'
import type { Settings } from './config/config.ts'
import { Tally } from './delivery/tally.ts'
import {
  checkRequests,
  type DeliveryOptions,
  mailCommand,
  type Receiver,
  type Requests,
  recipientCommand,
} from './dialogue/envelope.ts'
import type { Plan, SendResult } from './dialogue/transaction.ts'
import { contentFailed, type MailData, SMALLEST_PIECE } from './dialogue/upload.ts'
import { checked, sendFailure } from './failure.ts'
import type { SmtpTraceEvent } from './trace.ts'
import type { Tracer } from './tracer.ts'

/** A message, with what it asks of the server. */
export type SmtpMessage = Message & DeliveryOptions

export interface SendOptions {
  /** Stops this call, which then rejects with the signal's reason. */
  signal?: AbortSignal | undefined
  /** Hears the events of this call alone. The config's `trace` hears them too. */
  trace?: ((event: SmtpTraceEvent) => void) | undefined
}

interface OutgoingOptions extends SendOptions {
  /** The tracer of the call, pool or connection that carries it. */
  readonly tracer: Tracer
  /** Whether its text is encoded only when a connection is ready for it. */
  readonly lazy?: boolean
  /**
   * Marks a message that has many ahead of it, and resolves when it is its turn to be checked. Only a copy of its fields
   * is kept while it waits: it is prepared once to be checked, and again to be sent.
   */
  readonly backlog?: (() => Promise<void>) | undefined
}

interface Prepared {
  readonly message: PreparedMessage
  readonly requests: Requests
}

/** A message as one server will get it. */
export interface Staged extends Plan {
  /** Call it when the content is due. */
  content(): MailData
  readonly size: number | undefined
  readonly messageId: string | undefined
}

interface Rendered extends Omit<RenderedMessage, 'content'> {
  readonly content: MailData
}

/** Other messages are not queued behind one that is larger than this. They wait for another connection. */
const BULKY = 1_048_576
const SEND_OPTION_NAMES = /* @__PURE__ */ namesOf<SendOptions>({ signal: true, trace: true })

let lastId = 0

/** One message on its way, through however many attempts. */
export class Outgoing {
  readonly id = ++lastId
  readonly signal: AbortSignal | undefined
  readonly tracer: Tracer
  readonly tally = new Tally()
  /** Whether the latest attempt has begun to read the content. */
  contentStarted = false
  /** Whether it is known to be large, or to come from a stream. */
  bulky = false
  readonly #settings: Settings
  readonly #lazy: boolean
  readonly #backlog: OutgoingOptions['backlog']
  readonly #ownSigners: Promise<DkimSigner[]> | undefined
  #state: { readonly fields: SmtpMessage } | { readonly prepared: Promise<Prepared> }
  #allRecipients = 0
  #message: PreparedMessage | undefined
  #eightBit = false
  /** Kept until it is read, because a stream can be rendered only once. */
  #unread: Promise<Rendered> | undefined

  constructor(
    message: SmtpMessage,
    settings: Settings,
    { signal, trace, tracer, lazy = false, backlog }: OutgoingOptions,
  ) {
    this.signal = signal
    this.tracer = tracer.child(trace, this.id)
    this.#settings = settings
    this.#lazy = lazy
    this.#backlog = backlog
    this.#ownSigners = handled(settings.signersOf?.(message))
    const fields = backlog && plainCopy(message)
    this.#state = fields ? { fields } : { prepared: handled(this.#prepare(message)) }
    this.tracer.emit({ type: 'start' })
  }

  /** Whether some recipients are still to be offered the message, and its whole content can be had for them. */
  get unfinished(): boolean {
    return this.tally.waiting?.length !== 0 && (this.#message?.replayable || !this.contentStarted)
  }

  /** How many recipients the next attempt is for. */
  get recipientCount(): number {
    return this.tally.waiting?.length ?? this.#allRecipients
  }

  /** Checks the message, the TLS options and the keys, and returns the envelope's sender. */
  async check(): Promise<string> {
    const state = this.#state
    if ('fields' in state) {
      await this.#backlog?.()
      this.signal?.throwIfAborted()
    }
    const prepared = 'fields' in state ? this.#prepare(state.fields) : state.prepared
    const wait = { signal: this.signal, timeout: this.#settings.timeouts.message }
    const { envelope } = (await race(prepared, wait, "waiting for the message's content", ignore)).message
    this.#allRecipients = envelope.to.length
    return envelope.from
  }

  /** Starts an attempt. It rejects if the message needs something that this server lacks. */
  async stage(server: Receiver): Promise<Staged> {
    this.contentStarted = false
    if ('fields' in this.#state) this.#state = { prepared: this.#prepare(this.#state.fields) }
    const { message, requests: asked } = await this.#state.prepared
    this.#message = message
    const requests = this.#settings.optionalDsn && !server.extensions.has('DSN') ? { ...asked, dsn: undefined } : asked
    const { envelope, messageId } = message
    // A header in UTF-8 is declared where the server has the extension for it (RFC 6531 §3.4).
    const needsUtf8 = message.needsUtf8 || (message.utf8Head && server.extensions.has('SMTPUTF8'))
    const { waiting, capacity } = this.tally
    // Later recipients get the bytes that the first got, whatever their connection offers.
    const { content, size, eightBit } = await this.#render(
      message,
      waiting ? this.#eightBit : server.extensions.has('8BITMIME'),
    )
    this.#eightBit = eightBit
    const addresses = waiting?.map(({ address }) => address) ?? envelope.to
    this.bulky = size === undefined || size > BULKY
    const begin = (): MailData => {
      this.contentStarted = true
      this.#unread = undefined
      return content
    }
    return {
      mail: mailCommand(envelope.from, { size, eightBit, needsUtf8 }, requests, server),
      capacity,
      recipients: addresses.map((address) => ({ address, command: recipientCommand(address, requests) })),
      requireAll: requests.requireAllRecipients,
      content: begin,
      size,
      messageId,
    }
  }

  /** Settles like `sending`, once the trace has heard of the outcome. */
  async report(sending: Promise<SendResult>): Promise<SendResult> {
    try {
      const result = await sending
      await this.reportSent(result)
      return result
    } catch (error) {
      await this.reportFailure(error)
      throw error
    }
  }

  reportSent(result: SendResult): Promise<void> | undefined {
    return this.tracer.end({ type: 'end', result })
  }

  reportFailure(error: unknown): Promise<void> | undefined {
    return this.tracer.end({ type: 'failure', error, delivery: this.tally.reachedAnybody ? 'unknown' : 'no' })
  }

  /** Like `giveUp`, but it throws, unless some recipients already have the message. No later failure undoes that. */
  conclude(error: unknown): SendResult {
    const failure = this.giveUp(error)
    if (this.signal?.aborted && failure === this.signal.reason) throw failure
    const { result, doubt } = this.tally
    if (result) return result
    throw doubt ?? failure
  }

  /** Ends the last attempt: cancels the message's streams, and returns what its send rejects with. */
  giveUp(error: unknown): unknown {
    if ('prepared' in this.#state) this.#state.prepared.then(({ message }) => message.cancel()).catch(ignore)
    return sendFailure(error, this.signal)
  }

  #prepare(input: SmtpMessage): Promise<Prepared> {
    const { runtime, timeouts, load, requireAllRecipients } = this.#settings
    const dkim = handled(load().then((keys) => this.#ownSigners ?? keys.dkim))
    const lazy = this.#lazy
    const options = {
      dkim,
      lazy,
      signal: this.signal,
      timeout: timeouts.stream,
      standInForRandom: runtime.standInForRandom,
    }
    return prepareOutgoing(input, options, requireAllRecipients)
  }

  async #render(message: PreparedMessage, eightBit: boolean): Promise<Rendered> {
    const earlier = await this.#unread
    if (earlier && (eightBit || !earlier.eightBit)) return earlier
    this.#unread = message.render({ eightBit }).then(readIfSmall)
    return this.#unread
  }
}

/** Reads a small message ahead, so that the server does not wait for it. */
async function readIfSmall(rendered: RenderedMessage): Promise<Rendered> {
  const { content, size = Number.POSITIVE_INFINITY } = rendered
  if (size >= SMALLEST_PIECE) return rendered
  const chunks: Uint8Array[] = []
  const read = (): Promise<Uint8Array | null> => content.read().catch(contentFailed)
  for (let chunk = await read(); chunk; chunk = await read()) {
    chunks.push(chunk)
    // A Blob of the user's own making may give more than its size says.
    if (lengthOf(chunks) > size) return { ...rendered, content: { read: async () => chunks.shift() ?? content.read() } }
  }
  return { ...rendered, content: chunks }
}

/** Checks a message and what it asks of the server. The fields are read at once, so the caller may reuse the object. */
export async function prepareOutgoing(
  input: SmtpMessage,
  options: PrepareOptions,
  requireAll = false,
): Promise<Prepared> {
  if (typeof input !== 'object' || input === null || Array.isArray(input)) {
    throw invalid('The message must be an object. For a list of them, use sendAll.')
  }
  checkCopyable(input, MESSAGE_FIELDS, 'message')
  const { dsn, requireTls, requireAllRecipients, ...fields } = input
  // These are checked last, by when the caller may have changed them.
  const asked = { dsn: dsn && copyOptions(dsn), requireTls, requireAllRecipients: requireAllRecipients ?? requireAll }
  const message = await prepareMessage(fields, options)
  try {
    return { message, requests: checkRequests(asked) }
  } catch (error) {
    message.cancel()
    throw error
  }
}

/** Checks the options of one call, and returns a copy. */
export function checkSendOptions(options: SendOptions): SendOptions {
  return checked(() => {
    checkOptionNames(options, SEND_OPTION_NAMES, 'send options')
    checkWaitOptions(options)
    checkCallback(options.trace, 'trace')
    return { ...options }
  })
}
