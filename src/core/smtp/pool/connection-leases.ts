import { AnywireError, ignore } from '../../errors.ts'
import { race } from '../../io/deadline.ts'
import { Condition } from '../../io/waiting.ts'
import { isRepeated, type MailState, turnOf } from '../delivery/mail-policy.ts'
import { afterStart } from '../delivery/pace.ts'
import {
  type Attempt,
  afterDelivery,
  afterFailure,
  afterOpen,
  failureOfWaiting,
  newPoolState,
  type PoolState,
  type Verdict,
} from '../delivery/pool-policy.ts'
import { PIPELINE_DEPTH, type Pipeline } from '../dialogue/pipeline.ts'
import { SmtpSession } from '../dialogue/session.ts'
import { withoutStack } from '../failure.ts'
import type { Outgoing } from '../outgoing.ts'
import type { Tracer } from '../tracer.ts'
import type { PoolSettings } from './config.ts'
import { PooledConnection } from './pooled-connection.ts'

/** A message's request for a place on a connection. */
export interface Request {
  readonly message: Outgoing
  readonly mail: MailState
  readonly sender: string
  /** Ends the wait. */
  readonly signal: AbortSignal | undefined
}

/** A message's place on an open connection. */
export interface Lease {
  readonly pipeline: Pipeline
  /** Whether the connection was opened for this message. */
  readonly fresh: boolean
  /** Ends the attempt, and returns the policy's verdict on its failure. */
  release(error?: unknown): Verdict
}

interface Waiter extends Request {
  readonly resolve: (lease: Lease) => void
  readonly reject: (error: unknown) => void
}

/**
 * Opens a pool's connections as they are needed, and gives out places on them in order. It makes no decision about a
 * failure: it reports each to the policy, and acts on the verdict.
 */
export class ConnectionLeases {
  /** How many transactions the server has accepted. */
  deliveries = 0
  /** The failure that waiting messages got when the pool last stopped. */
  lastStop: AnywireError | undefined
  readonly #settings: PoolSettings
  readonly #tracer: Tracer
  readonly #open = new Set<PooledConnection>()
  readonly #changed = new Condition()
  readonly #waiters: Waiter[] = []
  #state: PoolState
  #opening = 0
  #dialled = 0
  #lastOpenFailed = false
  #timer: ReturnType<typeof setTimeout> | undefined

  constructor(settings: PoolSettings, tracer: Tracer) {
    this.#settings = settings
    this.#tracer = tracer
    this.#state = newPoolState(settings)
  }

  /** How many connections are open or opening. */
  get size(): number {
    return this.#open.size + this.#opening
  }

  /** How many open connections carry nothing, and how many messages the others carry. */
  get load(): { idle: number; carried: number } {
    const all = [...this.#open]
    const idle = all.filter(({ carrying, retired }) => carrying.size === 0 && !retired).length
    return { idle, carried: all.reduce((sum, { carrying }) => sum + carrying.size, 0) }
  }

  /** Waits for a place. It rejects if the server cannot be reached or will not have us. */
  lease(request: Request): Promise<Lease> {
    const { signal, mail } = request
    signal?.throwIfAborted()
    const lease = new Promise<Lease>((resolve, reject) => {
      this.#waiters[turnOf(mail) === 'last' ? 'push' : 'unshift']({ ...request, resolve, reject })
    })
    this.#dispatch()
    return race(lease, { signal }, 'waiting for a connection', () => {
      lease.then((late) => late.release(), ignore)
      // The message may be far back in the queue, and must not stay in memory until its turn.
      const index = this.#waiters.findIndex(({ message }) => message === request.message)
      if (index >= 0) this.#waiters.splice(index, 1)
      this.#dispatch()
    })
  }

  /** Breaks every open connection. What they carry fails with `error`, which says if it may have been delivered. */
  cut(error: unknown): void {
    for (const { session } of this.#open) session.channel.fail(error)
  }

  /** Closes every connection. No place may be held or awaited. */
  async close(): Promise<void> {
    while (this.size > 0) {
      for (const connection of this.#open) connection.retire()
      await this.#changed.wait()
    }
  }

  #dispatch(): void {
    clearTimeout(this.#timer)
    for (let [waiter] = this.#waiters; waiter; [waiter] = this.#waiters) {
      if (!waiter.signal?.aborted) {
        const now = performance.now()
        const wait = this.#state.pace.nextStart - now
        if (wait > 0) this.#timer = setTimeout(() => this.#dispatch(), wait)
        if (wait > 0 || !this.#place(waiter)) return
        this.#state = { ...this.#state, pace: afterStart(this.#state.pace, now) }
      }
      this.#waiters.shift()
    }
  }

  /** Prefers an idle connection, then a new one, then a place behind other messages. */
  #place(waiter: Waiter): boolean {
    const { pace } = this.#state
    let best: PooledConnection | undefined
    for (const connection of this.#open) {
      const isBetter = !best || connection.carrying.size < best.carrying.size
      if (isBetter && !connection.retired && !connection.blocked) best = connection
    }
    const wantsNew = turnOf(waiter.mail) === 'new'
    if (this.#mayGrow() && (wantsNew || best?.carrying.size !== 0)) {
      void this.#dial(waiter)
      return true
    }
    if (wantsNew || this.size > pace.connections) {
      if (![...this.#open].some(({ retired }) => retired)) best?.retire()
      return false
    }
    // Under a rate limit, a message must start when its turn is granted and not some time after.
    if (!best || best.carrying.size >= (this.#settings.limiter ? 1 : PIPELINE_DEPTH)) return false
    this.#grant(best, waiter, pace.epoch)
    return true
  }

  #mayGrow(): boolean {
    if (this.size === 0) return true
    if (this.size >= this.#state.pace.connections) return false
    // A failure to connect is reported to the messages only when no other attempt is under way. So after one, attempts
    // are made one at a time until a connection opens.
    return !this.#lastOpenFailed || this.#open.size > 0
  }

  async #dial(waiter: Waiter): Promise<void> {
    const { sender, signal, message } = waiter
    const { epoch } = this.#state.pace
    const options = { sender, signal, tracer: message.tracer, connection: ++this.#dialled }
    this.#opening++
    try {
      const session = await SmtpSession.open(this.#settings, options)
      this.#opening--
      this.#grant(this.#adopt(session), waiter, epoch)
    } catch (error) {
      this.#opening--
      if (error instanceof AnywireError && !signal?.aborted) this.#openFailed(waiter, error, epoch)
    }
    this.#changed.wakeAll()
    this.#dispatch()
  }

  #adopt(session: SmtpSession): PooledConnection {
    const { channel } = session
    const connection = new PooledConnection(session, this.#settings, () => {
      this.deliveries++
      this.#state = afterDelivery(this.#state, performance.now())
    })
    this.#state = afterOpen(this.#state)
    this.#lastOpenFailed = false
    channel.tracer = this.#tracer
    channel.onEnd = () => {
      connection.retire()
      this.#open.delete(connection)
      this.#changed.wakeAll()
      // The attempts that it carries learn of its end first, and may change the pace.
      if (connection.carrying.size === 0) this.#dispatch()
    }
    if (channel.failure) connection.retire()
    else this.#open.add(connection)
    return connection
  }

  #openFailed(waiter: Waiter, error: AnywireError, epoch: number): void {
    this.#lastOpenFailed = true
    const attempt = { error, epoch, others: this.size, fresh: true, used: false, refusedBefore: false }
    const { verdict } = this.#judge(waiter, { ...attempt, reached: 'opening' })
    if (verdict === 'requeue') this.#waiters.unshift(waiter)
    else if (verdict === 'stop') this.#stop(error, waiter)
    else waiter.reject(error)
  }

  #grant(connection: PooledConnection, waiter: Waiter, epoch: number): void {
    const { message } = waiter
    const fresh = connection.take(message)
    const countOthers = (): number => this.size - Number(this.#open.has(connection))
    const othersAtStart = countOthers()
    const failed = (error: AnywireError): Verdict => {
      // A server that has too many connections may hang up on all of them at once.
      const others = countOthers() || othersAtStart
      const attempt = { error, epoch, others, fresh, used: connection.used, refusedBefore: connection.refused }
      const reached = message.contentStarted ? 'content' : 'envelope'
      const { verdict, keepConnection } = this.#judge(waiter, { ...attempt, reached })
      connection.refused = true
      connection.retired ||= !keepConnection
      if (verdict === 'silent') for (const other of this.#open) if (other.silent) other.retire()
      if (verdict === 'stop') this.#stop(failureOfWaiting(error))
      return verdict
    }
    const release = (error?: unknown): Verdict => {
      const verdict = error instanceof AnywireError && error.fault ? failed(error) : 'failed'
      connection.leave(message)
      this.#dispatch()
      connection.rest()
      return verdict
    }
    waiter.resolve({ pipeline: connection.pipeline, fresh, release })
  }

  #judge(
    { message, mail }: Waiter,
    attempt: Omit<Attempt, 'mail' | 'repeated' | 'isolated'>,
  ): ReturnType<typeof afterFailure> {
    const ofMail = { mail: message.id, repeated: isRepeated(mail, attempt.error), isolated: turnOf(mail) === 'new' }
    const decision = afterFailure(this.#state, { ...attempt, ...ofMail }, performance.now())
    this.#state = decision.pool
    return decision
  }

  #stop(cause: AnywireError, ...also: Waiter[]): void {
    const error = withoutStack(cause)
    this.lastStop = error
    for (const { reject } of [...also, ...this.#waiters.splice(0)]) reject(error)
  }
}
