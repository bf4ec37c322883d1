import { AnywireError, hasCode, messageOf, printable } from '../../core/errors.ts'
import { checkWaitOptions } from '../../core/io/deadline.ts'
import { abort, Closeable, checkSocket, type Socket } from '../../core/io/socket.ts'
import { socketPair } from '../../core/io/socket-pair.ts'
import { listen, type SocketServer } from '../../core/io/socket-server.ts'
import { checkOptionNames, namesOf } from '../../core/options.ts'
import { throwawayChain } from '../../core/runtime/rehearsal-certificates.ts'
import type { Runtime } from '../../core/runtime/runtime.ts'
import { Refusal } from '../../core/smtp/server/refusal.ts'
import { ServerSession } from '../../core/smtp/server/server-session.ts'
import { EXTENSIONS, type ReceivedMail, type ServerSettings } from '../../core/smtp/server/settings.ts'
import { TlsAcceptor } from '../../core/tls/server/acceptor.ts'
import { Mailbox } from './mailbox.ts'
import { type InboxMessage, parseMessage } from './message.ts'
import { checkInboxOptions, type InboxOptions, type InboxSettings } from './options.ts'
import { recipientFilter } from './recipient-filter.ts'
import { RefusalScript, type RefuseOptions } from './refusal-script.ts'
import type { Inbox, InboxConfig, InboxListener, NextOptions } from './types.ts'

const LOOPBACK = '127.0.0.1'
/** Most test runners give a test 5 seconds. This is shorter, so that our error, which says more, comes first. */
const NEXT_TIMEOUT = 4000
/** With TLS from the first byte, a connection that is one too many gets this long to finish its handshake and be told. */
const TURN_AWAY_TIMEOUT = 3000
const NEXT_NAMES = /* @__PURE__ */ namesOf<NextOptions>({ to: true, timeout: true, signal: true })

/** Joins the SMTP server's sessions to a mailbox and a script of refusals. `Inbox` documents its members. */
export class MemoryInbox extends Closeable implements Inbox {
  readonly ca: string
  readonly config: InboxConfig
  readonly #runtime: Runtime
  readonly #settings: InboxSettings
  readonly #server: ServerSettings
  readonly #mailbox: Mailbox
  readonly #script = new RefusalScript()
  readonly #sessions = new Set<ServerSession>()
  readonly #listeners = new Set<SocketServer>()
  /** The sessions that count against `maxConnections`: those that were let in, and whose dialogue is not over. */
  #active = 0
  #lastId = 0
  /** Why mail may not have come, for the message of a timeout. */
  #lastTrouble = ''
  #isClosed = false

  static async create(runtime: Runtime, options: InboxOptions): Promise<MemoryInbox> {
    const settings = checkInboxOptions(options)
    const { root, credentials, cryptoKey } = await throwawayChain(['localhost', LOOPBACK])
    const identity = { cert: credentials.certificates, key: cryptoKey }
    return new MemoryInbox(
      runtime,
      settings,
      root.toPem(),
      await TlsAcceptor.create({ identity, sessions: false }, runtime),
    )
  }

  private constructor(runtime: Runtime, settings: InboxSettings, ca: string, acceptor: TlsAcceptor) {
    super()
    this.#runtime = runtime
    this.#settings = settings
    this.#mailbox = new Mailbox(settings)
    this.#server = this.#serverSettings(acceptor)
    this.ca = ca
    const port = settings.encryption === 'tls' ? 465 : 587
    this.config = { ...this.#configFor('localhost', port), transport: { connect: async () => this.#connect() } }
  }

  get messages(): readonly InboxMessage[] {
    return this.#mailbox.messages
  }

  get dropped(): number {
    return this.#mailbox.dropped
  }

  async next(options: NextOptions = {}): Promise<InboxMessage> {
    checkOptionNames(options, NEXT_NAMES, 'options of next')
    checkWaitOptions(options)
    const { to, signal, timeout = NEXT_TIMEOUT } = options
    const fits = recipientFilter(to)
    const doing = `waiting for a message${to ? ` to ${printable(String(to))}` : ''}`
    try {
      return await this.#mailbox.next(({ envelope }) => fits(envelope.to), { signal, timeout }, doing)
    } catch (error) {
      if (!hasCode(error, 'TIMEOUT') || signal?.aborted) throw error
      throw new AnywireError('TIMEOUT', `${error.message} ${this.#lastTrouble}`.trim())
    }
  }

  refuse(options: RefuseOptions): () => void {
    return this.#script.add(options)
  }

  delete(id: string): boolean {
    return this.#mailbox.delete(id)
  }

  clear(): void {
    this.#mailbox.clear()
    this.#script.clear()
    this.#lastTrouble = ''
  }

  async listen(options: { port?: number | undefined } = {}): Promise<InboxListener> {
    checkOptionNames(options, ['port'], 'options of listen')
    const server = await listen({ host: LOOPBACK, port: options.port ?? 0 }, this.#runtime.transport)
    if (this.#isClosed) {
      await server.close()
      throw new AnywireError('CLOSED', 'The inbox is closed.')
    }
    this.#listeners.add(server)
    server.serve((socket) => this.accept(socket)).catch((error: unknown) => this.#noteFailure(error))
    return {
      port: server.port,
      config: this.#configFor(LOOPBACK, server.port),
      close: () => this.#stopListening(server),
    }
  }

  async accept(socket: Socket): Promise<void> {
    checkSocket(socket, 'accept')
    if (this.#isClosed) return abort(socket)
    const isLetIn = this.#active < this.#settings.maxConnections
    const settings = isLetIn ? this.#server : { ...this.#server, permit: turnAway, idleTimeout: TURN_AWAY_TIMEOUT }
    const session = new ServerSession(socket, settings)
    this.#sessions.add(session)
    if (isLetIn) this.#active++
    await session.run().catch((error: unknown) => this.#noteFailure(error))
    if (isLetIn) this.#active--
    await session.close()
    this.#sessions.delete(session)
  }

  async close(): Promise<void> {
    this.#isClosed = true
    this.#mailbox.close()
    await Promise.all([...this.#sessions].map((session) => session.abort()))
    await Promise.all([...this.#listeners].map((server) => this.#stopListening(server)))
  }

  #connect(): Socket {
    if (this.#isClosed)
      throw new AnywireError('CONNECT_FAILED', 'Could not connect to the inbox, because it is closed.')
    const [near, far] = socketPair()
    void this.accept(far)
    return near
  }

  async #stopListening(server: SocketServer): Promise<void> {
    if (this.#listeners.delete(server)) await server.close({ timeout: 1 })
  }

  #configFor(host: string, port: number): InboxConfig {
    const { encryption, username, password, accessToken, authMechanisms, withoutExtensions } = this.#settings
    const secret = authMechanisms.every((each) => each === 'XOAUTH2') ? { accessToken } : { password }
    return {
      host,
      port,
      ...(encryption === 'none' ? { encryption: 'insecure' } : { encryption, tls: { ca: this.ca } }),
      ...(!withoutExtensions.includes('AUTH') && { username, ...secret }),
    }
  }

  #serverSettings(acceptor: TlsAcceptor): ServerSettings {
    const { encryption, login, strict, maxMessageSize, maxRecipients, idleTimeout, ...settings } = this.#settings
    return {
      strict,
      maxMessageSize,
      maxRecipients,
      idleTimeout,
      extensions: EXTENSIONS.filter((each) => !settings.withoutExtensions.includes(each)),
      mechanisms: settings.authMechanisms,
      tls: encryption === 'none' ? undefined : { acceptor, implicit: encryption === 'tls' },
      requireLogin: login === 'required',
      acceptsLogin: ({ mechanism, username, secret }) =>
        login === 'any' ||
        (username === settings.username &&
          secret === (mechanism === 'XOAUTH2' ? settings.accessToken : settings.password)),
      permit: (step, recipients) => {
        const played = this.#script.take(step, recipients)
        if (played) throw played.refusal
      },
      deliver: (mail) => this.#deliver(mail),
      onRefusal: (reply) => {
        this.#lastTrouble = `The inbox's last refusal was "${printable(reply)}".`
        notify(settings.onRefusal, reply)
      },
    }
  }

  async #deliver(mail: ReceivedMail): Promise<string> {
    const played = this.#script.take('.', mail.envelope.to)
    if (played && !played.keep) throw played.refusal
    const parsed = await parseMessage(mail)
    if (this.#settings.strict && parsed.problems[0]) throw new Refusal(`554 5.6.0 ${parsed.problems[0]}`)
    const message = { ...parsed, id: String(++this.#lastId), receivedAt: new Date() }
    this.#mailbox.add(message)
    notify(this.#settings.onMessage, message)
    if (played) throw played.refusal
    return message.id
  }

  /** A client that simply hangs up has done nothing wrong. */
  #noteFailure(error: unknown): void {
    if (!hasCode(error, 'CLOSED', 'TLS_TRUNCATED')) this.#lastTrouble = `A connection failed: ${messageOf(error)}`
  }
}

function turnAway(): never {
  throw new Refusal('421 4.7.0 Too many connections')
}

/** Calls a user's function apart from the dialogue, so that what it throws is reported as uncaught and changes no reply. */
function notify<Value>(callback: ((value: Value) => void) | undefined, value: Value): void {
  if (callback) queueMicrotask(() => callback(value))
}
