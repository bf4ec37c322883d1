// The connections of one transporter.
import type { AnywireError } from '../../core/errors.ts'
import { type DkimSigner, loadDkim } from '../../core/mime/dkim.ts'
import type { DkimOptions } from '../../core/mime/message.ts'
import type { Runtime } from '../../core/runtime/runtime.ts'
import type { Account } from '../../core/smtp/config/credentials.ts'
import { isAccountFault } from '../../core/smtp/delivery/fault.ts'
import { failureOfWaiting } from '../../core/smtp/delivery/pool-policy.ts'
import type { SendResult } from '../../core/smtp/dialogue/transaction.ts'
import type { SendOptions, SmtpMessage } from '../../core/smtp/outgoing.ts'
import type { PoolSettings } from '../../core/smtp/pool/config.ts'
import { SmtpPool } from '../../core/smtp/pool/pool.ts'
import { sendWith, verifyWith } from '../../core/smtp/send.ts'
import type { SmtpTraceEvent } from '../../core/smtp/trace.ts'
import { polledTurns, queuedTurns, type TakeTurn } from '../turns.ts'
import { poolConfig, toSettings } from './config.ts'
import { mailError } from './errors.ts'
import { toDkim } from './keys.ts'
import { toAccount } from './login.ts'
import type { TokenHooks } from './oauth2.ts'
import type { SendMailOptions, TransportOptions } from './options.ts'

/** How many messages for each of a pool's connections have their files and URLs read. The rest wait for that. */
const READ_AHEAD = 8

export class Sender {
  readonly settings: PoolSettings
  readonly #options: TransportOptions
  readonly #hooks: TokenHooks
  readonly #account: Account | undefined
  readonly #freshSettings: () => PoolSettings
  readonly #ownKeys = new WeakMap<object, DkimOptions[]>()
  readonly #takeTurn: TakeTurn | undefined
  readonly #pool: SmtpPool | undefined
  /** Why the pool last stopped offering mail. It is a new object each time, which is how a send tells that it has. */
  #stop: { readonly error: AnywireError } | undefined

  constructor(runtime: Runtime, options: TransportOptions, hooks: TokenHooks, trace: (step: SmtpTraceEvent) => void) {
    const signersOf = (message: object): Promise<DkimSigner[]> | undefined => {
      const own = this.#ownKeys.get(message)
      return own && loadDkim(own)
    }
    this.#options = options
    this.#hooks = hooks
    this.#account = toAccount(options, hooks)
    // Settings cache their keys in a promise, and on Workers one request cannot await another's. So they can be made
    // afresh.
    this.#freshSettings = () => toSettings(runtime, options, { signersOf, trace })
    this.settings = this.#freshSettings()
    if (!options.pool) return
    const { maxConnections } = this.settings
    if (isWorkerStarting()) {
      this.#takeTurn = polledTurns(maxConnections, poolConfig(options).rateLimit)
      return
    }
    const onStop = (error: AnywireError): void => {
      this.#stop = { error }
    }
    this.#pool = new SmtpPool({ ...this.settings, account: this.#account, onStop })
    this.#takeTurn = queuedTurns(maxConnections * READ_AHEAD)
  }

  get user(): string | undefined {
    return this.#account?.username
  }

  /** Runs `work` once the pool is ready for more. */
  async inTurn<T>(signal: AbortSignal | undefined, work: () => Promise<T>): Promise<T> {
    const end = await this.#takeTurn?.(signal)
    return work().finally(end)
  }

  /**
   * Returns a function that throws once the pool has stopped offering mail, as after a refused login. Most mail waits
   * here and not in the pool, and must not try that login again.
   */
  watchForStop(): () => void {
    const earlier = this.#stop
    return () => {
      if (this.#stop && this.#stop !== earlier) throw this.#stop.error
    }
  }

  async send(message: SmtpMessage, { auth, dkim }: SendMailOptions, options: SendOptions): Promise<SendResult> {
    if (dkim) this.#ownKeys.set(message, toDkim(dkim))
    if (this.#pool && !auth) return this.#pool.send(message, options)
    const account = auth ? toAccount(this.#options, this.#hooks, auth) : this.#account
    try {
      return await sendWith({ ...this.#freshSettings(), account, signal: options.signal }, message, options.trace)
    } catch (error) {
      if (this.#options.pool && !auth && isAccountFault(error)) this.#stop = { error: failureOfWaiting(error) }
      throw error
    }
  }

  async verify(): Promise<void> {
    const { extensions } = await verifyWith({ ...this.#freshSettings(), account: this.#account })
    if (this.#options.forceAuth && !this.#account && extensions.has('AUTH')) {
      throw mailError('ENOAUTH', 'forceAuth is set, and the config has no auth.')
    }
  }

  async close(): Promise<void> {
    await this.#pool?.close()
  }
}

/**
 * Whether this is a Worker's top level, which alone has no randomness. What is made there serves many requests, and
 * they cannot share a socket.
 */
function isWorkerStarting(): boolean {
  try {
    crypto.getRandomValues(new Uint8Array(1))
    return false
  } catch {
    return true
  }
}
