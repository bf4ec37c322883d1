import { type AnywireError, ignore, invalid } from '../../core/errors.ts'
import { encodeLatin1 } from '../../core/io/bytes.ts'
import { race } from '../../core/io/deadline.ts'
import type { Runtime } from '../../core/runtime/runtime.ts'
import { asObject, checkConfig, type Settings } from '../../core/smtp/config/config.ts'
import type { SendResult } from '../../core/smtp/dialogue/transaction.ts'
import { amend, asSendError } from '../../core/smtp/failure.ts'
import type { PoolConfig } from '../../core/smtp/pool/config.ts'
import { SmtpPool } from '../../core/smtp/pool/pool.ts'
import { RateQueue } from '../../core/smtp/pool/rate-queue.ts'
import type { SmtpTraceEvent } from '../../core/smtp/trace.ts'
import { bare, say } from '../../core/wording.ts'
import type { TakeTurn } from '../turns.ts'
import type { AccountMemory } from './account-memory.ts'
import { type StoredContent, version2Fields } from './format.ts'
import type { Config, ConsumerSettings, MailMessage } from './options.ts'
import { Settlement } from './settlement.ts'
import { handOn, type MailStore, release } from './store.ts'
import { StoredMessage } from './stored-message.ts'
import type { Budget } from './time-budget.ts'

/** What the accounts of one batch share. */
export interface Batch<Env> {
  readonly runtime: Runtime
  readonly settings: ConsumerSettings<Env>
  readonly env: Env
  readonly budget: Budget
  readonly turnToConnect: TakeTurn
  readonly turnToStream: TakeTurn
  store(): Promise<MailStore>
}

/** One message of the account, on its way. */
interface Job<Env> {
  readonly message: MailMessage
  readonly settlement: Settlement<Env>
  /** Where its content is, if that is in the store. */
  readonly location: StoredContent | undefined
  stored?: StoredMessage
}

/** How long a server that has just been silent gets to connect, and then to greet. */
const SHORT_WAIT = 2000
/** How long an account's `config` may take, since the other accounts' next batch waits for it. */
const CONFIG_TIMEOUT = 30_000

/** Sends the mail that one account has in a batch, over one connection at a time. */
export class AccountBatch<Env> {
  readonly #batch: Batch<Env>
  readonly #account: string | undefined
  readonly #memory: AccountMemory
  readonly #jobs: readonly Job<Env>[]
  #endTurnToConnect = ignore
  #endTurnToStream = ignore

  constructor(batch: Batch<Env>, account: string | undefined, memory: AccountMemory, messages: readonly MailMessage[]) {
    this.#batch = batch
    this.#account = account
    this.#memory = memory
    this.#jobs = inSendingOrder(messages).map((message) => ({
      message,
      location: version2Fields(message.body).stored,
      settlement: new Settlement(batch.settings, batch.env, message, message.body),
    }))
  }

  /** Settles every message. It rejects if a callback threw, or if there is no config for mail that names no account. */
  async run(): Promise<void> {
    const opening = this.#open()
    const sends = this.#jobs.map((job) => ({ job, sending: opening.then((pool) => this.#send(pool, job)) }))
    const finished = Promise.allSettled(sends.map(({ sending }) => sending)).then(() => {
      this.#connected()
      this.#endTurnToStream()
    })
    /** Waits for the rest of the account's mail, and tells whether the server accepted any more of it. */
    const acceptsMore = async (): Promise<boolean> => {
      const pool = await opening
      const before = pool.deliveries
      await finished
      return pool.deliveries > before
    }
    const outcomes = await Promise.allSettled(
      sends.map(({ job, sending }) =>
        sending.then(
          (result) => job.settlement.sent(result, job.message),
          async (error: AnywireError) => {
            const acceptedSince = error.unclear === true && (await acceptsMore())
            return job.settlement.failed(error, { acceptedSince, contentMissing: job.stored?.missing ?? false })
          },
        ),
      ),
    )
    await Promise.all([opening.then((pool) => pool.close(), ignore), this.#tidyStore()])
    // One customer's settings must not make the Worker fail. The Worker's own config does, so that it is noticed.
    if (this.#account === undefined) await opening
    throwFirst(outcomes)
  }

  /** The queue does the retrying, except for the rest of a long list of recipients, which it cannot retry alone. */
  async #open(): Promise<SmtpPool> {
    const { settings, budget, turnToConnect, turnToStream } = this.#batch
    const wait = { signal: budget.lastCall, timeout: this.#account === undefined ? undefined : CONFIG_TIMEOUT }
    try {
      const { smtp, rateLimit } = await race(this.#configure(), wait, 'waiting for the config', ignore)
      const limiter = rateLimit && new RateQueue(this.#memory.limiterFor(rateLimit))
      if (this.#jobs.some(({ location }) => location)) this.#endTurnToStream = await turnToStream(budget.lastCall)
      this.#endTurnToConnect = await turnToConnect(budget.lastCall)
      const limits = { maxConnections: 1, maxQueue: Number.POSITIVE_INFINITY, maxMessages: settings.maxMessages }
      const retries = { retries: 0, retriesOfRest: 3, retryDelay: 100 }
      return new SmtpPool({ ...this.#withTimeouts(smtp), ...limits, ...retries, idleTimeout: 30_000, limiter, budget })
    } catch (error) {
      // A bad config is no fault of the messages.
      throw amend(error, { delivery: 'no', transient: true })
    }
  }

  async #configure(): Promise<{ smtp: Settings; rateLimit: PoolConfig['rateLimit'] }> {
    const { runtime, settings } = this.#batch
    const config = await this.#config()
    const smtp = checkConfig(runtime, config, ['rateLimit'])
    const own: PoolConfig['rateLimit'] = Reflect.get(asObject(config), 'rateLimit')
    const rateLimit = own ? { ...own } : settings.rateLimit
    if (smtp.signal) {
      throw invalid("A queue consumer's config takes no signal, which would hide what was sent. Use timeout.")
    }
    await smtp.load()
    return { smtp, rateLimit }
  }

  #config(): Config | Promise<Config> {
    const { config } = this.#batch.settings
    if (typeof config === 'function') return config(this.#batch.env, this.#account)
    if (this.#account === undefined) return config
    throw invalid(say`This mail names an account, so ${bare('config')} must be a function of (env, account).`)
  }

  /**
   * The next batch cannot start until this one ends, so a server that has just been silent gets only a short wait. A mail's
   * last attempt always gets the full one.
   */
  #withTimeouts(smtp: Settings): Settings {
    const { settings } = this.#batch
    const isLastChance = this.#jobs.some(({ message }) => message.attempts >= settings.maxAttempts)
    if (this.#account === undefined || !this.#memory.wasSilent || isLastChance) return smtp
    const timeout = Math.min(smtp.timeouts.greeting, SHORT_WAIT)
    return { ...smtp, dial: { ...smtp.dial, timeout }, timeouts: { ...smtp.timeouts, greeting: timeout } }
  }

  async #send(pool: SmtpPool, job: Job<Env>): Promise<SendResult> {
    const { envelope, dsn, requireTls, requireAllRecipients } = job.message.body
    const trace = ({ type }: SmtpTraceEvent): void => {
      if (type === 'connect') this.#connected()
      if (type === 'end') this.#memory.noteAnswer()
    }
    try {
      const raw = await this.#contentOf(job)
      return await pool.send({ raw, envelope, dsn, requireTls, requireAllRecipients }, { trace })
    } catch (thrown) {
      const error = asSendError(thrown)
      if (error.code === 'TIMEOUT' && error.fault === 'server') this.#memory.noteSilence()
      throw job.stored?.explain(error) ?? error
    }
  }

  async #contentOf(job: Job<Env>): Promise<Uint8Array | Blob> {
    if (!job.location) return encodeLatin1(job.message.body.content)
    job.stored = new StoredMessage(await this.#batch.store(), job.location)
    return job.stored.asBlob()
  }

  #connected(): void {
    this.#endTurnToConnect()
    this.#endTurnToConnect = ignore
  }

  /**
   * Deletes the stored content that nothing needs any more. A batch may hold the same mail twice, so this comes after all
   * the sends, and first marks the content that an `unsent` needs.
   */
  async #tidyStore(): Promise<void> {
    const neededBy = (who: Settlement<Env>['contentNeededBy']): StoredContent[] =>
      this.#jobs.flatMap(({ location, settlement }) => (settlement.contentNeededBy === who && location) || [])
    const [handedOn, spent] = [neededBy('unsent'), neededBy('nobody')]
    const store = handedOn.length + spent.length > 0 && (await this.#batch.store().catch(ignore))
    if (!store) return
    await Promise.all(handedOn.map((stored) => handOn(store, stored)))
    await Promise.all(spent.map((stored) => release(store, stored)))
  }
}

/**
 * After a refusal that seems to be about the account, the mails behind it are retried without being offered. If it was
 * really about that one mail, they would come back behind it each time and never be sent. So the third attempt, the
 * fifth and so on go in reverse order.
 */
function inSendingOrder(messages: readonly MailMessage[]): MailMessage[] {
  const isReversed = ({ attempts }: MailMessage): boolean => attempts > 1 && attempts % 2 === 1
  return [...messages.filter((message) => !isReversed(message)), ...messages.filter(isReversed).reverse()]
}

export function throwFirst(outcomes: readonly PromiseSettledResult<unknown>[]): void {
  for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason
}
