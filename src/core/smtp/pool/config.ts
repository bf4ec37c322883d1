import type { AnywireError } from '../../errors.ts'
import { checkInteger, namesOf } from '../../options.ts'
import type { Runtime } from '../../runtime/runtime.ts'
import {
  asObject,
  type ConfigInput,
  checkConfig,
  type Settings,
  type SmtpConfig,
  type WithTextPort,
  withoutNulls,
} from '../config/config.ts'
import { DAY } from '../signals.ts'
import { RateQueue, type RecipientRate, rateLimiterFor } from './rate-queue.ts'

/** A pool's config. Its `signal` stops the whole pool at once. */
export interface PoolConfig extends SmtpConfig {
  /** The default is 5, or 3 with the `'microsoft365'` preset. */
  maxConnections?: number | undefined
  /** How many messages a connection carries before it is replaced. The default is 100. */
  maxMessages?: number | undefined
  /** How many sends may wait, beyond one for each connection. More fail with `LIMIT`. The default is 10,000. */
  maxQueue?: number | undefined
  /** Starts at most `messages` attempts, or attempts for `recipients`, in any `interval` ms: 1,000 by default. */
  rateLimit?: { messages: number; interval?: number | undefined } | RecipientRate | undefined
  /** Milliseconds until an unused connection is closed. The default is 30,000, and `Infinity` keeps it open. */
  idleTimeout?: number | undefined
  /** How often a transient failure is tried again. The default is 3. */
  retries?: number | undefined
  /**
   * The longest wait, in ms, before the first retry. It doubles with each one. The pool's waits for a server's limits
   * scale with it too. The default is 1,000.
   */
  retryDelay?: number | undefined
}

export interface PoolSettings extends Settings {
  readonly maxConnections: number
  readonly maxMessages: number
  readonly maxQueue: number
  readonly limiter: RateQueue | undefined
  readonly idleTimeout: number
  readonly retries: number
  readonly retryDelay: number
  /** In place of `retries`, for a message that some recipients already have. */
  readonly retriesOfRest?: number
  /** No attempt begins after `lastCall`, and none goes on after `deadline`. Their reasons are the sends' failures. */
  readonly budget?: { readonly lastCall: AbortSignal; readonly deadline: AbortSignal }
  /** Called when a send fails for good because the pool stopped, so that mail which waits outside it can fail too. */
  readonly onStop?: (error: AnywireError) => void
}

export const POOL_OPTION_NAMES = /* @__PURE__ */ namesOf<Omit<PoolConfig, keyof SmtpConfig>>({
  maxConnections: true,
  maxMessages: true,
  maxQueue: true,
  rateLimit: true,
  idleTimeout: true,
  retries: true,
  retryDelay: true,
})

export function checkPoolConfig(runtime: Runtime, input: ConfigInput<PoolConfig>): PoolSettings {
  const settings = checkConfig(runtime, input, POOL_OPTION_NAMES)
  const config: WithTextPort<PoolConfig> = withoutNulls(asObject(input))
  const { maxConnections = settings.preset?.maxConnections ?? 5, maxMessages = 100, maxQueue = 10_000 } = config
  const { rateLimit, idleTimeout = 30_000, retries = 3, retryDelay = 1000 } = config
  return {
    ...settings,
    maxConnections: checkInteger(maxConnections, 'maxConnections', 1),
    maxMessages: checkInteger(maxMessages, 'maxMessages', 1),
    maxQueue: checkInteger(maxQueue, 'maxQueue'),
    limiter: rateLimit === undefined ? undefined : new RateQueue(rateLimiterFor(rateLimit)),
    idleTimeout: checkInteger(idleTimeout, 'idleTimeout'),
    retries: checkInteger(retries, 'retries'),
    retryDelay: checkInteger(retryDelay, 'retryDelay', 0, DAY),
  }
}
