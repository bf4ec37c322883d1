import { AnywireError } from '../../errors.ts'
import { sleep } from '../../io/deadline.ts'
import { Closeable } from '../../io/socket.ts'
import { Condition, Sequence, whenAborted } from '../../io/waiting.ts'
import { Pacer } from '../../mime/bodies/render.ts'
import { releaseStreams } from '../../mime/bodies/stream-reader.ts'
import { bare, say } from '../../wording.ts'
import { NEW_MAIL, nextInPool, retryWait } from '../delivery/mail-policy.ts'
import type { SendResult } from '../dialogue/transaction.ts'
import { mayPass, sendFailure } from '../failure.ts'
import { checkSendOptions, Outgoing, type SendOptions, type SmtpMessage } from '../outgoing.ts'
import { DAY, either } from '../signals.ts'
import { Tracer } from '../tracer.ts'
import type { PoolSettings } from './config.ts'
import { ConnectionLeases, type Lease } from './connection-leases.ts'

/** Up to this many mails are kept as they were prepared. Later ones keep only their fields, and are prepared twice. */
const SHORT_QUEUE = 50
/** Milliseconds of checking those at a stretch. Each round trip of the mail that is being sent waits that long. */
const CHECKING_SLICE = 4

/** What a pool is doing now, and what it has done since it was made. */
export interface PoolStats {
  /** Connections that are open or opening. */
  readonly connections: number
  /** Those of them that are ready and carry no mail. */
  readonly idle: number
  /** Mails that wait for a connection or for a retry. */
  readonly waiting: number
  /** Mails that have a place on a connection. */
  readonly sending: number
  /** Sends that have resolved. */
  readonly sent: number
  /** Sends that have rejected, for whatever reason. */
  readonly failed: number
}

/** Sends messages over a bounded set of connections that it keeps open. An idle pool keeps no process alive. */
export class SmtpPool extends Closeable {
  readonly #settings: PoolSettings
  readonly #tracer: Tracer
  readonly #connections: ConnectionLeases
  readonly #settled = new Condition()
  readonly #backlog = pacedTurns()
  readonly #stopListening: (() => void) | undefined
  #pending = 0
  #sent = 0
  #failed = 0
  #closing: Promise<void> | undefined

  /** @internal */
  constructor(settings: PoolSettings) {
    super()
    this.#settings = settings
    this.#tracer = Tracer.shared(settings.trace)
    this.#connections = new ConnectionLeases(settings, this.#tracer)
    const deadline = settings.budget?.deadline
    if (deadline) whenAborted(deadline, () => this.#connections.cut(deadline.reason))
    this.#stopListening = settings.signal && whenAborted(settings.signal, () => void this.close())
  }

  /** How many sends have not settled. */
  get pending(): number {
    return this.#pending
  }

  /** @internal How many transactions the server has accepted. */
  get deliveries(): number {
    return this.#connections.deliveries
  }

  /** Counts the pool's connections and mails. */
  stats(): PoolStats {
    const { size: connections, load } = this.#connections
    const waiting = this.#pending - load.carried
    return { connections, idle: load.idle, waiting, sending: load.carried, sent: this.#sent, failed: this.#failed }
  }

  /**
   * Sends a message. It is tried again only for recipients that cannot have it, if the failure is transient and its
   * content can be read again. Recipients in the result's `rejected` are not tried again.
   */
  async send(message: SmtpMessage, options: SendOptions = {}): Promise<SendResult> {
    let own: SendOptions
    try {
      own = checkSendOptions(options)
      this.#admit(own.signal)
    } catch (error) {
      releaseStreams(message)
      this.#failed++
      throw error
    }
    const { signal, unlink } = either(own.signal, this.#settings.signal)
    const backlog = this.#pending >= SHORT_QUEUE ? this.#backlog : undefined
    const outgoing = new Outgoing(message, this.#settings, {
      signal,
      trace: own.trace,
      tracer: this.#tracer,
      lazy: true,
      backlog,
    })
    const waiting = either(signal, this.#settings.budget?.lastCall)
    this.#pending++
    try {
      const result = await outgoing.report(this.#deliver(outgoing, waiting.signal))
      this.#sent++
      return result
    } catch (error) {
      this.#failed++
      throw error
    } finally {
      waiting.unlink()
      unlink()
      if (--this.#pending === 0) this.#settled.wakeAll()
    }
  }

  /** Takes no more messages, waits until all sends have settled, retries included, and closes the connections. */
  close(): Promise<void> {
    this.#closing ??= this.#drain()
    return this.#closing
  }

  #admit(own: AbortSignal | undefined): void {
    const { signal, maxQueue, maxConnections } = this.#settings
    own?.throwIfAborted()
    signal?.throwIfAborted()
    if (this.#closing) throw sendFailure(new AnywireError('CLOSED', 'The pool is closed.', { transient: false }))
    if (this.#pending < maxQueue + maxConnections) return
    const message = say`The pool's queue is full (${bare('maxQueue')} is ${maxQueue}). Await some sends before starting more.`
    throw sendFailure(new AnywireError('LIMIT', message, { transient: true }))
  }

  async #deliver(message: Outgoing, signal: AbortSignal | undefined): Promise<SendResult> {
    try {
      return await this.#sendWithRetries(message, signal)
    } catch (error) {
      const { lastStop } = this.#connections
      if (lastStop && error === lastStop) this.#settings.onStop?.(lastStop)
      return message.conclude(error)
    }
  }

  async #sendWithRetries(message: Outgoing, signal: AbortSignal | undefined): Promise<SendResult> {
    const { retries, retriesOfRest = retries, retryDelay, limiter } = this.#settings
    const earlierStop = this.#connections.lastStop
    const sender = await message.check()
    // A mail in a long queue waits to be checked. If the pool stops meanwhile, it fails with those that were in line.
    const missedStop = this.#connections.lastStop === earlierStop ? undefined : this.#connections.lastStop
    for (let mail = NEW_MAIL; ; ) {
      const { progress } = message.tally
      let lease: Lease | undefined
      this.#checkStop(earlierStop)
      try {
        if (missedStop && mail === NEW_MAIL) throw missedStop
        lease = await this.#connections.lease({ message, mail, sender, signal })
        await limiter?.take(message.recipientCount, signal)
        const result = await lease.pipeline.send(message, !lease.fresh)
        lease.release()
        return result
      } catch (error) {
        const verdict = lease?.release(error) ?? 'failed'
        message.signal?.throwIfAborted()
        const { unfinished, contentStarted, tally } = message
        const outcome = { error, verdict, unfinished, contentStarted, advanced: tally.progress > progress }
        const allowedRetries = tally.waiting ? retriesOfRest : retries
        const decision = nextInPool(mail, { ...outcome, fresh: lease?.fresh ?? false, allowedRetries })
        mail = decision.mail
        if (decision.next === 'fail') throw error
        if (decision.next === 'later') await sleep(Math.min(retryWait(mail, retryDelay, Math.random()), DAY), signal)
      }
    }
  }

  /**
   * Throws if the pool has stopped for good since `earlier`. This reaches messages that were not in the queue then,
   * such as those waiting for a retry.
   */
  #checkStop(earlier: AnywireError | undefined): void {
    const { lastStop } = this.#connections
    if (lastStop && lastStop !== earlier && !mayPass(lastStop)) throw lastStop
  }

  async #drain(): Promise<void> {
    while (this.#pending > 0) await this.#settled.wait()
    await this.#connections.close()
    await this.#tracer.end()
    this.#stopListening?.()
  }
}

/** Gives out turns in order, and lets I/O go on between them, so that checking many messages does not hold up the first. */
function pacedTurns(): () => Promise<void> {
  const sequence = new Sequence()
  let pacer: Pacer
  return () => {
    if (sequence.idle) pacer = new Pacer(undefined, CHECKING_SLICE)
    return sequence.run(() => pacer.pause())
  }
}
