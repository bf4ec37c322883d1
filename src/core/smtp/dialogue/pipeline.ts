import { AnywireError, ignore, withPeer } from '../../errors.ts'
import { race } from '../../io/deadline.ts'
import { handled } from '../../io/waiting.ts'
import { blame } from '../delivery/fault.ts'
import { LONG_SILENCE, PROMPT_REPLY } from '../delivery/pool-policy.ts'
import { amend, notSent } from '../failure.ts'
import type { Outgoing, Staged } from '../outgoing.ts'
import type { SmtpSession } from './session.ts'
import { type SendResult, Transaction } from './transaction.ts'

/** With this many messages in a pipeline, the next envelope is always ready when a message's content ends. */
export const PIPELINE_DEPTH = 3

export interface PipelineOptions {
  /** Says whether a failure stops the pipeline, so that no content behind it goes out. */
  readonly stopsAt?: (failure: unknown) => boolean
  /** Called for each transaction that the server accepts. */
  readonly onDelivery?: () => void
}

interface Job {
  readonly message: Outgoing
  readonly replaceable: boolean
  readonly resolve: (result: SendResult) => void
  readonly reject: (error: unknown) => void
  staging?: Promise<Staged> | undefined
  staged?: Staged | undefined
  transaction?: Transaction | undefined
}

/**
 * Sends messages over one session in call order, with one round trip each: the end of a message's content goes out
 * with the next one's envelope (RFC 2920 §3.1). The next content waits for the verdict, so at most one message is ever
 * in doubt.
 */
export class Pipeline {
  readonly #session: SmtpSession
  readonly #stopsAt: (failure: unknown) => boolean
  readonly #onDelivery: () => void
  readonly #waiting: Job[] = []
  #current: Job | undefined
  #awaitingVerdict = false
  #stopped = false
  #running: Promise<void> | undefined

  constructor(session: SmtpSession, { stopsAt = () => false, onDelivery = ignore }: PipelineOptions = {}) {
    this.#session = session
    this.#stopsAt = stopsAt
    this.#onDelivery = onDelivery
  }

  /** Settles when every send has, and the connection is between transactions. `undefined` if that is so now. */
  get drained(): Promise<void> | undefined {
    return this.#running
  }

  /**
   * Makes one attempt, in as many transactions as the recipients need. If it fails, some of them may have the message.
   * `replaceable` says that the caller can move to another connection, so a silent one need not be waited for long.
   */
  send(message: Outgoing, replaceable = false): Promise<SendResult> {
    const result = new Promise<SendResult>((resolve, reject) => {
      this.#waiting.push({ message, replaceable, resolve, reject })
    })
    this.#stageAhead()
    this.#running ??= this.#run()
    return race(result, { signal: message.signal }, 'sending', () => {
      // A message that is still waiting is skipped in its turn, which leaves the one before it unharmed.
      if (this.#current?.message === message && this.#current.transaction) this.#session.drop()
    })
  }

  async #run(): Promise<void> {
    for (let job = this.#waiting.shift(); job; job = this.#waiting.shift()) {
      try {
        job.resolve(await this.#attempt(job))
      } catch (error) {
        const failure = this.#failure(job, error)
        this.#stopped ||= this.#stopsAt(failure)
        job.reject(failure)
        await this.#recover(job)
      }
    }
    this.#running = undefined
  }

  /** A long list may need several transactions (RFC 5321 §4.5.3.1.8). Each reaches somebody, so they come to an end. */
  async #attempt(job: Job): Promise<SendResult> {
    for (;;) {
      const receipt = await this.#transact(job)
      this.#onDelivery()
      if (!job.message.unfinished) return job.message.tally.result ?? receipt
      job.staging = job.staged = job.transaction = undefined
    }
  }

  /** Adds what is known about a failure, and records it for each recipient. */
  #failure({ message, transaction }: Job, error: unknown): unknown {
    if (!(error instanceof AnywireError) || error === message.signal?.reason) return error
    const { channel, settings } = this.#session
    const broken = error === channel.failure || error.delivery === 'unknown'
    // If the connection ended before this message's content began, the message is not to blame.
    const fault = error.fault ?? (broken && !message.contentStarted ? 'connection' : undefined)
    const rejected = transaction?.rejected ?? []
    const details = { ...(fault ? { fault } : blame(error, broken)), ...(rejected.length > 0 && { rejected }) }
    const failure = amend(error, details, transaction?.hintFor(error))
    if (failure.reply || failure.fault !== 'message') withPeer(failure, settings.dial)
    if (transaction) message.tally.failed(transaction, failure)
    return failure
  }

  async #transact(job: Job): Promise<SendResult> {
    const { channel, settings } = this.#session
    const { signal, tracer, tally } = job.message
    this.#current = job
    try {
      if (!job.staged) {
        // Signing reads the whole message first, which can take as long as sending it.
        const staging = channel.guard(this.#stage(job), "waiting for the message's content", settings.timeouts.message)
        job.staged = await race(staging, { signal }, 'composing', ignore)
      }
      this.#stageAhead(1)
      signal?.throwIfAborted()
      if (this.#stopped) throw amend(notSent(), { fault: 'connection' })
      if (job.replaceable && channel.silence > LONG_SILENCE) channel.expectPromptly(PROMPT_REPLY)
      job.transaction ??= new Transaction(this.#session, tracer)
      const { transaction } = job
      await transaction.negotiate(job.staged)
      const receipt = await transaction.deliver(job.staged, () => {
        tally.awaitingVerdict = true
        // The rest of this message's recipients come before the next message.
        this.#awaitingVerdict = transaction.deferred.size === 0
        this.#announceNext()
        // The server is about to be busy with the content.
        this.#stageAhead()
      })
      tally.delivered(transaction, receipt)
      return receipt
    } finally {
      this.#current = undefined
      this.#awaitingVerdict = false
    }
  }

  async #recover({ transaction }: Job): Promise<void> {
    const [next] = this.#waiting
    if (transaction?.chunking && next?.transaction) {
      // RFC 3030 §2: after a failed BDAT the state is unknown, so the envelope that followed it counts for nothing.
      await next.transaction.abandon()
      next.transaction = undefined
    } else {
      await transaction?.abandon()
    }
  }

  #stageAhead(count = PIPELINE_DEPTH - 1): void {
    for (const job of this.#waiting.slice(0, count)) void this.#stage(job)
  }

  #stage(job: Job): Promise<Staged> {
    job.staging ??= handled(
      job.message.stage(this.#session).then((staged) => {
        job.staged = staged
        if (this.#announceNext()) void this.#session.channel.flush()
        return staged
      }),
    )
    return job.staging
  }

  /** Queues the next message's envelope, if its time has come and it is ready. */
  #announceNext(): boolean {
    const [next] = this.#waiting
    if (!this.#awaitingVerdict || !next?.staged || next.transaction || next.message.signal?.aborted) return false
    if (!this.#session.extensions.has('PIPELINING')) return false
    next.transaction = new Transaction(this.#session, next.message.tracer)
    next.transaction.announce(next.staged)
    return true
  }
}
