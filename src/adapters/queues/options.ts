import { type AnywireError, invalid } from '../../core/errors.ts'
import { checkBoolean, checkCallback, checkInteger, namesOf, takeOptions } from '../../core/options.ts'
import type { SmtpConfig, WithTextPort } from '../../core/smtp/config/config.ts'
import type { SendResult } from '../../core/smtp/dialogue/transaction.ts'
import type { PoolConfig } from '../../core/smtp/pool/config.ts'
import { rateLimiterFor } from '../../core/smtp/pool/rate-queue.ts'
import type { QueuedMail } from './format.ts'
import type { MailStore } from './store.ts'

/** As much of a Cloudflare queue's message as the consumer uses. */
export interface QueueMessage {
  readonly id: string
  readonly body: unknown
  readonly attempts: number
  ack(): void
  retry(options?: { delaySeconds?: number }): void
}

/** A queue's message whose body is known to be queued mail. */
export interface MailMessage extends QueueMessage {
  readonly body: QueuedMail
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
  /** The `account` that was given to `queuedMail`. */
  readonly account?: string | undefined
  /** The `data` that was given to `queuedMail`. */
  readonly data?: unknown
  /** Set if some recipients have the message. */
  readonly result?: SendResult | undefined
  /**
   * For a `'partial'` or `'unknown'` outcome, this is the same mail, for just those recipients who do not have it and
   * may take it later. A retry would reach the others twice, so put this on the queue instead.
   */
  readonly unsent?: QueuedMail | undefined
  /** Set if the mail is in the store. Call it if you keep `message.body` to queue again, so that it is not deleted there. */
  readonly keepStored?: (() => void) | undefined
}

export interface QueueConsumerOptions<Env> {
  /**
   * The SMTP config, or a function that makes it. The function is called once for each account in a batch, and with
   * `undefined` for mail that names none. A `rateLimit` in the config replaces the consumer's.
   */
  config: Config | ((env: Env, account: string | undefined) => Config | Promise<Config>)
  /** Gives the store that `queuedMail` had. */
  store?: ((env: Env) => MailStore | Promise<MailStore>) | undefined
  /** Record the failure here. If it throws, so does the consumer, and a message that was not delivered is kept. */
  onFailure(failure: QueueFailure, env: Env): unknown
  /** Called for each message that the server has accepted, after it has been acknowledged. `message.body` has its `data`. */
  onSent?: ((result: SendResult, env: Env, message: MailMessage) => unknown) | undefined
  /**
   * How often a mail is tried. Keep it at or below the queue's `max_retries` plus one, or the queue drops a message
   * first. The default is 4, which fits the queue's default of 3 retries.
   */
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
  /** As a pool's, for each account. It spans the batches of one isolate, so set the queue's `max_concurrency` too. */
  rateLimit?: PoolConfig['rateLimit']
}

export type Config = SmtpConfig | WithTextPort<SmtpConfig> | RateLimitedConfig | string | URL

type RateLimitedConfig = WithTextPort<SmtpConfig> & Pick<PoolConfig, 'rateLimit'>

/** Checked options, with their defaults. */
export interface ConsumerSettings<Env> extends QueueConsumerOptions<Env> {
  maxAttempts: number
  retryDelaySeconds: number
  deadLetter: boolean
  maxMessages: number
}

/** In seconds. It is well within the day for which Cloudflare Queues can delay a retry. */
export const LONGEST_DELAY = 43_200

const OPTION_NAMES = /* @__PURE__ */ namesOf<QueueConsumerOptions<unknown>>({
  config: true,
  store: true,
  onFailure: true,
  onSent: true,
  maxAttempts: true,
  retryDelaySeconds: true,
  deadLetter: true,
  maxMessages: true,
  rateLimit: true,
})

export function checkConsumerOptions<Env>(given: QueueConsumerOptions<Env>): ConsumerSettings<Env> {
  const options = takeOptions(given, OPTION_NAMES, 'queue consumer options')
  const { config, store, onFailure, onSent, rateLimit } = options
  const {
    maxAttempts = 4,
    retryDelaySeconds = 30,
    deadLetter = false,
    maxMessages = Number.POSITIVE_INFINITY,
  } = options
  if (config === undefined || typeof onFailure !== 'function') {
    throw invalid('A queue consumer needs config, and an onFailure function so that no failure goes unseen.')
  }
  checkCallback(onSent, 'onSent')
  checkCallback(store, 'store')
  if (rateLimit !== undefined) rateLimiterFor(rateLimit)
  return {
    ...options,
    maxAttempts: checkInteger(maxAttempts, 'maxAttempts', 1),
    retryDelaySeconds: checkInteger(retryDelaySeconds, 'retryDelaySeconds', 0, LONGEST_DELAY),
    deadLetter: checkBoolean(deadLetter, 'deadLetter'),
    maxMessages: checkInteger(maxMessages, 'maxMessages', 1),
  }
}
