import { copyOptions } from '../../core/copy-options.ts'
import { ignore, messageOf } from '../../core/errors.ts'
import { checkWaitOptions, race } from '../../core/io/deadline.ts'
import type { Runtime } from '../../core/runtime/runtime.ts'
import type { SendOptions } from '../../core/smtp/outgoing.ts'
import { either } from '../../core/smtp/signals.ts'
import type { SmtpTraceEvent } from '../../core/smtp/trace.ts'
import { expandOptions } from './config.ts'
import { aborted, mailError, type NodemailerError, translate, unsupported, withCode } from './errors.ts'
import { detached, Emitter, settle } from './events.ts'
import { type SentMessageInfo, toInfo } from './info.ts'
import { createLog, type Log, logStep } from './logger.ts'
import { MailMessage, type PluginFunction } from './mail.ts'
import { toMessage } from './message.ts'
import type { OAuth2Token, TokenHooks } from './oauth2.ts'
import type { ProvisionCallback, SendMailOptions, TransportOptions } from './options.ts'
import { attachDataUrls } from './parts.ts'
import { Sender } from './sender.ts'

interface Events {
  /** A pool has a connection to spare. */
  idle: []
  /** A pool has nothing to send, and no connection. */
  clear: []
  /** An OAuth2 token has been fetched. */
  token: [token: OAuth2Token]
  /** Never emitted: each failure goes to its own call. */
  error: [error: NodemailerError]
}

type Delivery = 'no' | 'unknown'
type Callback<T> = (error: NodemailerError | null, result: T) => void

/** What `createTransport` makes. */
export class Mailer extends Emitter<Events> {
  /** The config, with what its URL says in place. */
  readonly options: TransportOptions
  readonly #defaults: SendMailOptions
  readonly #sender: Sender
  readonly #log: Log
  readonly #plugins: PluginFunction[] = []
  readonly #values = new Map<string, unknown>()
  /** Stops each send that has not settled. */
  readonly #pending = new Set<AbortController>()
  #connections = 0
  #closed = false

  /** @internal */
  constructor(runtime: Runtime, config: TransportOptions | string | URL | undefined, defaults: SendMailOptions) {
    super()
    const options = withCode('ECONFIG', () => expandOptions(config))
    const hooks: TokenHooks = {
      provisionCallback: () => this.get('oauth2_provision_cb') as ProvisionCallback | undefined,
      onToken: (token) => detached(() => this.emit('token', token)),
    }
    this.options = options
    this.#defaults = copyOptions(defaults)
    this.#log = createLog(options)
    this.#sender = withCode('ECONFIG', () => new Sender(runtime, options, hooks, (step) => this.#trace(step)))
  }

  /** Sends a message. It succeeds once the server has taken it for at least one recipient, so check `rejected`. */
  sendMail(message: SendMailOptions): Promise<SentMessageInfo>
  sendMail(message: SendMailOptions, callback: Callback<SentMessageInfo>): void
  sendMail(message: SendMailOptions, callback?: Callback<SentMessageInfo>): Promise<SentMessageInfo> | undefined {
    return settle(this.#send(message), callback)
  }

  /** Connects, logs in and quits. */
  verify(): Promise<true>
  verify(callback: Callback<true>): void
  verify(callback?: Callback<true>): Promise<true> | undefined {
    const verified = this.#sender.verify().then(
      () => true as const,
      (error: unknown) => Promise.reject(this.#report(error)),
    )
    return settle(verified, callback)
  }

  /** A pool takes no more messages, and closes once those that it has are sent. `force` fails them instead. */
  close(options?: { force?: boolean | undefined }): void {
    if (!this.options.pool) return
    this.#closed = true
    if (options?.force) for (const send of this.#pending) send.abort()
    this.#afterChange()
  }

  /** Whether this is a pool with a connection to spare. */
  isIdle(): boolean {
    return Boolean(this.options.pool) && !this.#closed && this.#pending.size < this.#sender.settings.maxConnections
  }

  /** Adds a plugin, which may change each message before it is composed. The only step is `'compile'`. */
  use(step: string, plugin: PluginFunction): this
  /** For a plugin that was written with nodemailer's own types. */
  use(step: string, plugin: (mail: never, done: never) => unknown): this
  use(step: string, plugin: (mail: never, done: never) => unknown): this {
    if (step !== 'compile') throw unsupported(`use('${step}')`, "Only 'compile' plugins run. For DKIM, set dkim.")
    this.#plugins.push(plugin as PluginFunction)
    return this
  }

  /** Stores a value. The one under `'oauth2_provision_cb'` supplies access tokens. */
  set(key: 'oauth2_provision_cb', value: ProvisionCallback): Map<string, unknown>
  set(key: string, value: unknown): Map<string, unknown>
  set(key: string, value: unknown): Map<string, unknown> {
    if (key.startsWith('proxy_handler_')) throw unsupported(key, 'HTTP and SOCKS5 proxies are built in.')
    return this.#values.set(key, value)
  }

  get(key: string): unknown {
    return this.#values.get(key)
  }

  /** A pool is idle from the start. Its first listener hears that without a timer, which a Worker's top level lacks. */
  protected override add(name: keyof Events, listener: (...values: never) => unknown, once: boolean): this {
    if (name === 'idle' && this.listenerCount(name) === 0) this.#announceIdle()
    return super.add(name, listener, once)
  }

  async #send(given: SendMailOptions): Promise<SentMessageInfo> {
    const mail = new MailMessage(given ?? {}, this.#defaults, this.options)
    const own = mail.data.signal ?? undefined
    const stop = new AbortController()
    let unlink = ignore
    let delivery: Delivery = 'no'
    const trace = (event: SmtpTraceEvent): void => {
      if (event.type === 'end') delivery = 'unknown'
      if (event.type === 'failure') delivery = event.delivery
    }
    this.#pending.add(stop)
    try {
      withCode('ECONFIG', () => checkWaitOptions({ signal: own }))
      if (this.#closed) throw poolClosed('no')
      const linked = either(own, stop.signal)
      unlink = linked.unlink
      return await this.#deliver(mail, { signal: linked.signal, trace })
    } catch (error) {
      mail.release()
      throw this.#report(own?.aborted ? aborted(own) : stop.signal.aborted ? poolClosed(delivery) : error)
    } finally {
      unlink()
      this.#pending.delete(stop)
      this.#afterChange()
    }
  }

  async #deliver(mail: MailMessage, options: SendOptions): Promise<SentMessageInfo> {
    const { signal } = options
    const sender = this.#sender
    const throwIfStopped = sender.watchForStop()
    if (mail.data.attachDataUrls && mail.data.html) await attachDataUrls(mail.data, { ...mail.access(), signal })
    for (const plugin of this.#plugins) {
      signal?.throwIfAborted()
      await race(runPlugin(plugin, mail), { signal }, 'running a plugin', ignore)
    }
    return sender.inTurn(signal, async () => {
      const data = { ...mail.data, ...mail.access(), signal }
      // A message with its own login does not go through the pool.
      if (!data.auth) throwIfStopped()
      const { message, envelope, omitted } = await toMessage(data, data.auth?.user ?? sender.user)
      if (!data.auth) throwIfStopped()
      const info = toInfo(await sender.send(message, data, options), envelope, sender.settings.dial.host, omitted)
      const { messageId, response, warnings = [] } = info
      for (const warning of warnings) this.#log('warn', 'send', warning)
      this.#log('info', 'send', `Sent ${messageId}: ${response}`, { messageId })
      return info
    })
  }

  #report(failure: unknown): unknown {
    const error = translate(failure, Boolean(this.options.proxy))
    this.#log('error', 'send', messageOf(error), { err: error })
    return error
  }

  #afterChange(): void {
    if (this.#closed && this.#pending.size === 0) void this.#sender.close()
    this.#announceIdle()
  }

  #announceIdle(): void {
    detached(() => this.isIdle() && this.emit('idle'))
  }

  #trace(step: SmtpTraceEvent): void {
    logStep(this.#log, step, Boolean(this.options.debug || this.options.transactionLog))
    if (step.type === 'connect') this.#connections++
    if (step.type === 'close' && --this.#connections === 0) {
      detached(() => this.isIdle() && this.#pending.size === 0 && this.emit('clear'))
    }
  }
}

/** A plugin may call `done`, throw, or be async and reject. */
function runPlugin(plugin: PluginFunction, mail: MailMessage): Promise<void> {
  return new Promise((resolve, reject) => {
    Promise.resolve(plugin(mail, (error) => (error ? reject(error) : resolve()))).catch(reject)
  })
}

function poolClosed(delivery: Delivery): NodemailerError {
  return mailError('ECONNECTION', 'The pool is closed.', { delivery })
}
