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
import { type SmtpInfo, toInfo } from './info.ts'
import { toDkim } from './keys.ts'
import { createLog, type Log, logStep, type PluginLogger, pluginLogger } from './logger.ts'
import { MailMessage, type PluginFunction } from './mail.ts'
import { deliveryFields, readHead, readMessage } from './message.ts'
import type { OAuth2Token, TokenHooks } from './oauth2.ts'
import type { GetSocket, ProvisionCallback, SendMailOptions, TransportOptions } from './options.ts'
import { attachDataUrls } from './parts.ts'
import { ComposedMessage } from './plugins/composed-message.ts'
import { builtInTransport, isPlugin, type TransportPlugin } from './plugins/transports.ts'
import { Sender } from './sender.ts'

interface Events {
  /** A pool has a connection to spare. */
  idle: []
  /** A pool has nothing to send, and no connection. */
  clear: []
  /** An OAuth2 token has been fetched. */
  token: [token: OAuth2Token]
  /** Only a transport plugin emits it. Any other failure goes to its own call. */
  error: [error: NodemailerError]
}

type Delivery = 'no' | 'unknown'
type Callback<T> = (error: NodemailerError | null, result: T) => void

/** A member that nodemailer's two sets of types each describe with their own classes, so that no type fits both. */
// biome-ignore lint/suspicious/noExplicitAny: with any other type, a transporter could not be assigned to nodemailer's `Mail`
type Untyped = any

/** What `createTransport` makes. `Info` is what its transport gives for each message. */
export class Mailer<Info = SmtpInfo> extends Emitter<Events> {
  /** The config, with what its URL says in place. */
  readonly options: Untyped
  /** The fields for every message. Plugins read them under this name. */
  readonly _defaults: Untyped
  /** The transport plugin, or an object that names the built-in transport. */
  readonly transporter: Untyped
  /** nodemailer keeps its signer here. Ours is not exposed, so this says nothing about whether mail is signed. */
  readonly dkim: Untyped = false
  /** The class of a plugin's `mail`. */
  readonly MailMessage: Untyped = MailMessage
  /** The values of `set`. */
  readonly meta = new Map<string, unknown>()
  readonly logger: PluginLogger
  readonly #options: TransportOptions
  readonly #newSender: () => Sender
  readonly #log: Log
  readonly #plugins = { compile: [] as PluginFunction[], stream: [] as PluginFunction[] }
  /** Stops each send that has not settled. */
  readonly #pending = new Set<AbortController>()
  /** Senders that have been replaced, and are closed once no mail is under way. */
  readonly #retired: Sender[] = []
  #transport: Sender | TransportPlugin
  #connections = 0
  #closed = false

  /** @internal */
  constructor(runtime: Runtime, config: unknown, defaults: SendMailOptions) {
    super()
    const options = isPlugin(config) ? {} : withCode('ECONFIG', () => expandOptions(config as TransportOptions))
    const hooks: TokenHooks = {
      provisionCallback: () => this.get('oauth2_provision_cb') as ProvisionCallback | undefined,
      onToken: (token) => detached(() => this.emit('token', token)),
    }
    this.options = this.#options = options
    this._defaults = copyOptions(defaults)
    this.#log = createLog(options)
    this.logger = pluginLogger(this.#log)
    this.#newSender = () => withCode('ECONFIG', () => new Sender(runtime, options, hooks, (step) => this.#trace(step)))
    const plugin = isPlugin(config) ? config : builtInTransport(options)
    this.#transport = plugin ?? this.#newSender()
    this.transporter = plugin ? this.#adopt(plugin) : this.#describeSmtp()
  }

  /** Supplies each SMTP connection from now on, as through a tunnel. */
  get getSocket(): Untyped {
    return this.#options.getSocket
  }

  set getSocket(getSocket: GetSocket | undefined) {
    this.#reconfigure({ getSocket })
  }

  /** Sends through a proxy from now on. */
  setupProxy(url: string): void {
    this.#reconfigure({ proxy: url })
  }

  getVersionString(): string {
    return `anywire (${this.transporter.name}/${this.transporter.version})`
  }

  /** Sends a message. Over SMTP it succeeds once the server has taken it for at least one recipient, so check `rejected`. */
  sendMail(message: SendMailOptions): Promise<Info>
  sendMail(message: SendMailOptions, callback: Callback<Info>): void
  sendMail(message: SendMailOptions, callback?: Callback<Info>): Promise<Info> | undefined {
    return settle(this.#send(message) as Promise<Info>, callback)
  }

  /** Connects, logs in and quits. A transport plugin answers for itself, and one that cannot gives `false`. */
  verify(): Promise<true>
  verify(callback: Callback<true>): void
  verify(callback?: Callback<true>): unknown {
    const transport = this.#transport
    if (!(transport instanceof Sender)) {
      const values = callback ? [callback] : []
      return transport.verify
        ? Reflect.apply(transport.verify, transport, values)
        : settle(Promise.resolve(false as never), callback)
    }
    const verified = transport.verify().then(
      () => true as const,
      (error: unknown) => Promise.reject(this.#report(error)),
    )
    return settle(verified, callback)
  }

  /** A pool takes no more messages, and closes once those that it has are sent. `force` fails them instead. */
  close(options?: { force?: boolean | undefined }): void {
    const transport = this.#transport
    if (!(transport instanceof Sender)) Reflect.apply(transport.close ?? ignore, transport, [options])
    else if (this.#options.pool) {
      this.#closed = true
      if (options?.force) for (const send of this.#pending) send.abort()
      this.#afterChange()
    }
  }

  /** Whether this is a pool with a connection to spare. */
  isIdle(): boolean {
    const transport = this.#transport
    if (!(transport instanceof Sender)) return Boolean(transport.isIdle?.())
    return Boolean(this.#options.pool) && !this.#closed && this.#pending.size < transport.settings.maxConnections
  }

  /** Adds a plugin, which may change each message before it is composed (`'compile'`) or after (`'stream'`). */
  use(step: string, plugin: PluginFunction): this
  /** For a plugin that was written with nodemailer's own types. */
  use(step: string, plugin: (mail: never, done: never) => unknown): this
  use(step: string, plugin: (mail: never, done: never) => unknown): this {
    if (step !== 'compile' && step !== 'stream') throw unsupported(`use('${step}')`, "Use 'compile' or 'stream'.")
    this.#plugins[step].push(plugin as PluginFunction)
    return this
  }

  /** Stores a value. The one under `'oauth2_provision_cb'` supplies access tokens. */
  set(key: 'oauth2_provision_cb', value: ProvisionCallback): Map<string, unknown>
  set(key: string, value: unknown): Map<string, unknown>
  set(key: string, value: unknown): Map<string, unknown> {
    if (key.startsWith('proxy_handler_')) throw unsupported(key, 'HTTP and SOCKS5 proxies are built in.')
    return this.meta.set(key, value)
  }

  get(key: string): Untyped {
    return this.meta.get(key)
  }

  /** A pool is idle from the start. Its first listener hears that without a timer, which a Worker's top level lacks. */
  protected override add(name: keyof Events, listener: (...values: never) => unknown, once: boolean): this {
    if (name === 'idle' && this.listenerCount(name) === 0) this.#announceIdle()
    return super.add(name, listener, once)
  }

  async #send(given: SendMailOptions): Promise<unknown> {
    const mail = Object.assign(new MailMessage(given ?? {}, this._defaults, this.#options), { mailer: this })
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

  async #deliver(mail: MailMessage, options: SendOptions): Promise<unknown> {
    const { signal } = options
    const transport = this.#transport
    const throwIfStopped = transport instanceof Sender ? transport.watchForStop() : ignore
    if (mail.data.attachDataUrls && mail.data.html) await attachDataUrls(mail.data, { ...mail.access(), signal })
    for (const plugin of this.#plugins.compile) await runPlugin(plugin, mail, signal)
    const data = { ...mail.data, ...mail.access(), signal }
    if (transport instanceof Sender)
      mail.message = new ComposedMessage(data, { account: data.auth?.user ?? transport.user })
    else {
      const dkim = data.dkim || this.#options.dkim
      mail.message = new ComposedMessage(data, { dkim: dkim ? toDkim(dkim) : [] })
    }
    for (const plugin of this.#plugins.stream) await runPlugin(plugin, mail, signal)
    if (!(transport instanceof Sender)) return runPlugin((given, done) => transport.send(given, done), mail, signal)
    return transport.inTurn(signal, () => this.#sendBySmtp(transport, mail, options, throwIfStopped))
  }

  async #sendBySmtp(
    sender: Sender,
    mail: MailMessage,
    options: SendOptions,
    throwIfStopped: () => void,
  ): Promise<SmtpInfo> {
    const { data, isTransformed } = mail.message
    // A message with its own login does not go through the pool.
    const checkPool = data.auth ? ignore : throwIfStopped
    checkPool()
    const head = readHead(data, data.auth?.user ?? sender.user)
    const delivery = deliveryFields(data, head)
    const content = isTransformed ? { raw: await mail.message.transformed() } : await readMessage(data, head)
    checkPool()
    const result = await sender.send({ ...content, ...delivery }, data, options)
    const info = toInfo(result, head.envelope, sender.settings.dial.host, head.omitted)
    const { messageId, response, warnings = [] } = Object.assign(info, { messageId: mail.reportedId(info.messageId) })
    for (const warning of warnings) this.#log('warn', 'send', warning)
    this.#log('info', 'send', `Sent ${messageId}: ${response}`, { messageId })
    return info
  }

  /** Gives a transport plugin its `mailer`, and passes its events on. */
  #adopt(plugin: TransportPlugin): TransportPlugin {
    Reflect.set(plugin, 'mailer', this)
    for (const name of ['idle', 'clear', 'error'] as const) {
      plugin.on?.(name, (...values) => Reflect.apply(this.emit, this, [name, ...values]))
    }
    return plugin
  }

  /** Programs set `getSocket` on this object too. */
  #describeSmtp(): object {
    const description = { name: this.#options.pool ? 'SMTP (pool)' : 'SMTP', version: '1', options: this.#options }
    const get = (): GetSocket | undefined => this.getSocket
    return Object.defineProperty(description, 'getSocket', {
      get,
      set: (getSocket) => this.#reconfigure({ getSocket }),
    })
  }

  /** Later mail must not use a connection that went another way, so a pool is replaced. Earlier mail ends on the old one. */
  #reconfigure(changes: TransportOptions): void {
    const old = this.#transport
    Object.assign(this.#options, changes)
    if (!(old instanceof Sender)) return
    this.#transport = this.#newSender()
    this.#retired.push(old)
    this.#afterChange()
  }

  #report(failure: unknown): unknown {
    const error = translate(failure, Boolean(this.#options.proxy))
    this.#log('error', 'send', messageOf(error), { err: error })
    return error
  }

  #afterChange(): void {
    if (this.#pending.size === 0) {
      for (const sender of this.#retired.splice(0)) void sender.close()
      if (this.#closed && this.#transport instanceof Sender) void this.#transport.close()
    }
    this.#announceIdle()
  }

  #announceIdle(): void {
    if (this.#transport instanceof Sender) detached(() => this.isIdle() && this.emit('idle'))
  }

  #trace(step: SmtpTraceEvent): void {
    logStep(this.#log, step, Boolean(this.#options.debug || this.#options.transactionLog))
    if (step.type === 'connect') this.#connections++
    if (step.type === 'close' && --this.#connections === 0) {
      detached(() => this.isIdle() && this.#pending.size === 0 && this.emit('clear'))
    }
  }
}

/** A plugin may call `done`, throw, or be async and reject. */
function runPlugin(
  plugin: (mail: MailMessage, done: (error?: Error | null, result?: unknown) => void) => unknown,
  mail: MailMessage,
  signal: AbortSignal | undefined,
): Promise<unknown> {
  signal?.throwIfAborted()
  const finished = new Promise((resolve, reject) => {
    Promise.resolve(plugin(mail, (error, result) => (error ? reject(error) : resolve(result)))).catch(reject)
  })
  return race(finished, { signal }, 'running a plugin', ignore)
}

function poolClosed(delivery: Delivery): NodemailerError {
  return mailError('ECONNECTION', 'The pool is closed.', { delivery })
}
