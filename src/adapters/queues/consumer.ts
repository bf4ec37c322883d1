import { AnywireError, ignore, invalid } from '../../core/errors.ts'
import { race } from '../../core/io/deadline.ts'
import { checkBoolean, checkCallback, checkInteger, checkOptionNames } from '../../core/options.ts'
import type { Runtime } from '../../core/runtime/runtime.ts'
import { checkConfig, type SmtpConfig, type WithTextPort } from '../../core/smtp/config/config.ts'
import { mayTakeItLater } from '../../core/smtp/delivery/fault.ts'
import { nextOnQueue } from '../../core/smtp/delivery/mail-policy.ts'
import { recipientsRefused } from '../../core/smtp/dialogue/refusals.ts'
import type { SendResult } from '../../core/smtp/dialogue/transaction.ts'
import { amend, asSendError } from '../../core/smtp/failure.ts'
import type { PoolConfig, PoolSettings } from '../../core/smtp/pool/config.ts'
import { SmtpPool } from '../../core/smtp/pool/pool.ts'
import { RateQueue, rateLimiterFor } from '../../core/smtp/pool/rate-queue.ts'
import { fromQueuedMail, type QueuedMail, readdressed } from './queued-mail.ts'
import { BUDGET, startBudget } from './time-budget.ts'

/** As much of a Cloudflare queue's message as the consumer uses. */
export interface QueueMessage {
  readonly id: string
  readonly body: unknown
  readonly attempts: number
  ack(): void
  retry(options?: { delaySeconds?: number }): void
}

/** A message, or some of its recipients, that the consumer has given up on. */
export interface QueueFailure {
  /**
   * - `'permanent'`: not delivered, and it would fail again. If `error.unclear` is set, every attempt was refused, or
   *   the server went on to accept other mail.
   * - `'exhausted'`: not delivered in `maxAttempts` attempts.
   * - `'unknown'`: it may have been delivered: to the recipients in `result.unknown`, if there is a `result`.
   * - `'partial'`: delivered, but not to the recipients in `error.rejected`.
   */
  readonly outcome: 'permanent' | 'exhausted' | 'unknown' | 'partial'
  readonly error: AnywireError
  /** The queue's own message. Its `body` is what was queued. */
  readonly message: QueueMessage
  /** Set if some recipients have the message. */
  readonly result?: SendResult | undefined
  /**
   * Of a `'partial'` or `'unknown'` outcome: the same mail, for just those recipients who do not have it and may take it
   * later. A retry would reach the others twice, so put this on the queue instead.
   */
  readonly unsent?: QueuedMail | undefined
}

export interface QueueConsumerOptions<Env> {
  /** The SMTP config, or a function that makes it from the Worker's bindings. */
  config: Config | ((env: Env) => Config | Promise<Config>)
  /** Record the failure here. If it throws, so does the consumer, and a message that was not delivered is kept. */
  onFailure(failure: QueueFailure, env: Env): unknown
  /** Called for each message that the server has accepted, after it has been acknowledged. */
  onSent?: ((result: SendResult, env: Env) => unknown) | undefined
  /** At most the queue's `max_retries` plus one, or the queue drops a message first. The default of 4 fits its 3. */
  maxAttempts?: number | undefined
  /** Seconds before the first retry. It doubles with each one. The default is 30. */
  retryDelaySeconds?: number | undefined
  /**
   * Never acknowledges a mail that nobody got, so that the queue moves it to its dead-letter queue after `max_retries`.
   * `onFailure` then hears of each attempt that is `'permanent'` or `'exhausted'`. It must still queue any `unsent`.
   */
  deadLetter?: boolean | undefined
  /** How many messages a connection carries before it is replaced. By default, as many as the server takes. */
  maxMessages?: number | undefined
  /** As a pool's. It spans the batches of one isolate, so set the queue's `max_concurrency` too. */
  rateLimit?: PoolConfig['rateLimit']
}

type Config = SmtpConfig | WithTextPort<SmtpConfig> | string | URL

/** A Worker's `queue` handler. */
export type QueueConsumer<Env> = (batch: { readonly messages: readonly QueueMessage[] }, env: Env) => Promise<void>

/** Seconds. It is well within the day for which Cloudflare Queues can delay a retry. */
const LONGEST_DELAY = 43_200
const UNLIMITED = Number.POSITIVE_INFINITY
// biome-ignore format: a table
const OPTION_NAMES = [
  'config', 'onFailure', 'onSent', 'maxAttempts', 'retryDelaySeconds', 'deadLetter', 'maxMessages', 'rateLimit',
]

export function createQueueConsumer<Env>(
  runtime: Runtime,
  options: QueueConsumerOptions<Env>,
  times = BUDGET,
): QueueConsumer<Env> {
  checkOptionNames(options, OPTION_NAMES, 'queue consumer options')
  const { config, onFailure, onSent, maxAttempts = 4, retryDelaySeconds = 30 } = options
  const { deadLetter = false, maxMessages = UNLIMITED, rateLimit } = options
  if (config === undefined || typeof onFailure !== 'function') {
    throw invalid('A queue consumer needs config, and an onFailure function so that no failure goes unseen.')
  }
  checkCallback(onSent, 'onSent')
  checkInteger(maxAttempts, 'maxAttempts', 1)
  checkInteger(retryDelaySeconds, 'retryDelaySeconds', 0, LONGEST_DELAY)
  checkBoolean(deadLetter, 'deadLetter')
  checkInteger(maxMessages, 'maxMessages', 1)
  // A limiter can pass from one request to another. The queue in front of it holds promises, and cannot.
  const limiter = rateLimit === undefined ? undefined : rateLimiterFor(rateLimit)

  const retry = (message: QueueMessage): void => {
    const doublings = Math.min(message.attempts - 1, 16)
    message.retry({ delaySeconds: Math.min(retryDelaySeconds * 2 ** doublings, LONGEST_DELAY) })
  }

  /** Acknowledged first: whatever the callbacks do, a mail that somebody has or may have must not come again. */
  async function sent(message: QueueMessage, result: SendResult, env: Env): Promise<void> {
    message.ack()
    try {
      await onSent?.(result, env)
    } finally {
      const failure = shortfall(result)
      if (failure) await onFailure(withUnsent({ ...failure, message, result }), env)
    }
  }

  async function failed(message: QueueMessage, error: AnywireError, acceptedSince: boolean, env: Env): Promise<void> {
    const outcome = nextOnQueue(error, { lastAttempt: message.attempts >= maxAttempts, acceptedSince })
    if (outcome === 'retry') return retry(message)
    if (outcome === 'unknown') {
      message.ack()
      await onFailure(withUnsent({ outcome, error, message }), env)
      return
    }
    try {
      await onFailure({ outcome, error, message }, env)
    } catch (thrown) {
      retry(message)
      throw thrown
    }
    if (deadLetter) retry(message)
    else message.ack()
  }

  async function consume(messages: readonly QueueMessage[], opening: Promise<SmtpPool>, env: Env): Promise<void> {
    const sends = messages.map((message) => ({
      message,
      sending: opening.then((pool) => pool.send(fromQueuedMail(message.body))),
    }))
    const finished = Promise.allSettled(sends.map(({ sending }) => sending))
    /** Waits for the rest of the batch, and tells whether the server accepted any more of it. */
    const acceptsMore = async (): Promise<boolean> => {
      const pool = await opening
      const before = pool.deliveries
      await finished
      return pool.deliveries > before
    }
    const outcomes = await Promise.allSettled(
      sends.map(({ message, sending }) =>
        sending.then(
          (result) => sent(message, result, env),
          async (thrown: unknown) => {
            const error = asSendError(thrown)
            return failed(message, error, error.unclear === true && (await acceptsMore()), env)
          },
        ),
      ),
    )
    await (await opening).close()
    for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason
  }

  return async ({ messages }, env) => {
    const budget = startBudget(times)
    const configOf = async (): Promise<Config> => (typeof config === 'function' ? config(env) : config)
    const opening = openPool(runtime, configOf, { maxMessages, limiter: limiter && new RateQueue(limiter), budget })
    try {
      await race(
        consume(messages, race(opening, { signal: budget.lastCall }, 'starting', ignore), env),
        { signal: budget.end },
        'consuming',
        ignore,
      )
    } finally {
      budget.cancel()
    }
  }
}

/** One connection at a time. The queue does the retrying, except for the rest of a list, which it cannot. */
async function openPool(
  runtime: Runtime,
  config: () => Promise<Config>,
  own: Pick<PoolSettings, 'maxMessages' | 'limiter' | 'budget'>,
): Promise<SmtpPool> {
  try {
    const settings = checkConfig(runtime, await config())
    if (settings.signal) {
      throw invalid("A queue consumer's config takes no signal, which would hide what was sent. Use timeout.")
    }
    await settings.load()
    const limits = { maxConnections: 1, maxQueue: UNLIMITED, idleTimeout: 30_000 }
    return new SmtpPool({ ...settings, ...limits, ...own, retries: 0, retriesOfRest: 3, retryDelay: 100 })
  } catch (error) {
    // A bad config is no fault of the messages.
    throw amend(error, { delivery: 'no', transient: true })
  }
}

/** What to report of a mail that not all of its recipients are known to have. */
function shortfall({ rejected, unknown }: SendResult): Pick<QueueFailure, 'outcome' | 'error'> | undefined {
  if (unknown) {
    const message = `The server never answered for ${unknown.length} of the recipients, who may or may not have the message.`
    const error = new AnywireError('CLOSED', message, { delivery: 'unknown', transient: false, rejected })
    return { outcome: 'unknown', error }
  }
  return rejected.length > 0 ? { outcome: 'partial', error: recipientsRefused(rejected, 'some') } : undefined
}

/** The error says so too, because a callback that only logs it must not hide that these recipients are now its care. */
function withUnsent(failure: QueueFailure): QueueFailure {
  const { error, message } = failure
  const to = (error.rejected ?? []).filter(mayTakeItLater).map(({ address }) => address)
  const unsent = readdressed(message.body, to)
  if (!unsent) return failure
  const hint = `${to.length} of the recipients could still get this mail, but will not unless onFailure puts its "unsent" on the queue.`
  return { ...failure, error: amend(error, {}, hint), unsent }
}
