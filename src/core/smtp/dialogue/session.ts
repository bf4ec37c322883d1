import { AnywireError, hasCode, ignore, withPeer } from '../../errors.ts'
import { race } from '../../io/deadline.ts'
import { dial } from '../../io/dial.ts'
import { parseIp } from '../../io/host.ts'
import type { Socket } from '../../io/socket.ts'
import type { TlsConnector } from '../../tls/client/connector.ts'
import type { TlsInfo } from '../../tls/info.ts'
import { bare, remedy, say } from '../../wording.ts'
import type { Settings } from '../config/config.ts'
import type { Account } from '../config/credentials.ts'
import { amend, withoutStack } from '../failure.ts'
import type { Tracer } from '../tracer.ts'
import { authenticate } from './auth.ts'
import { CommandChannel } from './command-channel.ts'
import type { Receiver } from './envelope.ts'
import { parseExtensions, type SmtpExtensions } from './extensions.ts'
import { isPositive, quoteReply, refusal } from './reply.ts'

/** The reply to QUIT changes nothing, so no result waits long for it. */
const FAREWELL_TIMEOUT = 1000

export interface OpenOptions {
  /** The first message's sender, whose domain is the default name in EHLO. */
  readonly sender?: string | undefined
  readonly signal?: AbortSignal | undefined
  readonly tracer: Tracer
  /** The connection's number in the trace. */
  readonly connection?: number
}

/** A connection that has been greeted, secured and logged in to. */
export class SmtpSession implements Receiver {
  readonly channel: CommandChannel
  readonly settings: Settings
  extensions: SmtpExtensions = new Map()
  tls: TlsInfo | undefined
  authenticated = false
  #quitting: Promise<void> | undefined

  /**
   * Connects, and takes these steps:
   *
   * ```
   * [TLS]  220  EHLO  [STARTTLS  TLS  EHLO]  [AUTH]
   * ```
   */
  static open(settings: Settings, options: OpenOptions): Promise<SmtpSession> {
    return SmtpSession.#open(settings, options).catch((error: unknown) => {
      const { signal } = options
      throw signal?.aborted && error === signal.reason
        ? error
        : withPeer(amend(error, { fault: 'server' }), settings.dial)
    })
  }

  static async #open(settings: Settings, opening: OpenOptions): Promise<SmtpSession> {
    const { sender, signal, tracer, connection = 1 } = opening
    const { tls } = await settings.load()
    const options = { ...settings.dial, signal }
    const socket = await (tls ? tls.dial(options) : dial(options, settings.runtime.transport))
    const session = new SmtpSession(settings, new CommandChannel(socket, settings.timeouts.command, tracer, connection))
    session.channel.trace({ type: 'connect', destination: settings.destination })
    const established = session.#establish(tls, settings.clientName ?? defaultName(settings, sender))
    await race(established, { signal }, 'connecting', () => session.drop()).catch(async (error: unknown) => {
      await session.quit(signal)
      throw error
    })
    return session
  }

  private constructor(settings: Settings, channel: CommandChannel) {
    this.settings = settings
    this.channel = channel
  }

  get verified(): boolean {
    return this.tls !== undefined && this.settings.verifies
  }

  /** Says EHLO (RFC 5321 §4.1.1.1), and then HELO to a server that does not know it (§3.2). */
  async hello(name: string): Promise<void> {
    const reply = await this.channel.ask(`EHLO ${name}`)
    if (isPositive(reply)) {
      this.extensions = parseExtensions(reply, this.settings.ignoredExtensions)
      return
    }
    const failure = amend(
      refusal(reply, `EHLO ${name}`, 'EHLO'),
      {},
      say`If it objects to the name, set ${bare('clientName')}.`,
    )
    if (reply.code < 500) throw failure
    const fallback = await this.channel.ask(`HELO ${name}`).catch(() => reply)
    if (!isPositive(fallback)) throw failure
    this.extensions = new Map()
  }

  async auth(account: Account): Promise<void> {
    const { dial, encryption, plainPassword } = this.settings
    const offered = this.extensions.get('AUTH') ?? []
    const trusted = this.tls !== undefined || encryption === 'insecure' || plainPassword
    await authenticate(this.channel, account, { ...dial, offered, trusted, verified: this.verified })
    this.authenticated = true
  }

  /**
   * Says QUIT, once `ready` has settled, and closes. It is soon over, and never rejects. QUIT never goes out together
   * with a message, because some servers then answer it first, or hang up without judging the message.
   */
  quit(signal?: AbortSignal, ready?: Promise<void>): Promise<void> {
    const farewell = async (): Promise<void> => {
      await ready
      const reply = this.channel.queue('QUIT')
      void this.channel.flush()
      await reply
    }
    const timeout = Math.min(FAREWELL_TIMEOUT, this.settings.timeouts.command)
    this.#quitting ??= race(farewell(), { signal, timeout }, 'quitting', ignore)
      .catch(ignore)
      .then(() => this.channel.close())
    return this.#quitting
  }

  /** Breaks the connection: the only way to stop a message once its content is due. */
  drop(): void {
    const error = new AnywireError('CLOSED', 'The SMTP connection was dropped in order to stop a message or a command.')
    this.channel.fail(withoutStack(error))
  }

  async #establish(tls: TlsConnector | undefined, name: string): Promise<void> {
    const { encryption, account, optionalLogin } = this.settings
    if (tls && encryption === 'tls') await this.channel.secure(this.#handshake(tls)).catch(explainPlainPort)
    await this.#greeting()
    await this.hello(name)
    if (tls && encryption === 'starttls') await this.#startTls(tls)
    // RFC 3207 §4.2: all that was learned in plain text is forgotten.
    if (this.tls && encryption === 'starttls') await this.hello(name)
    if (account && (this.extensions.has('AUTH') || !optionalLogin)) await this.auth(account)
  }

  async #greeting(): Promise<void> {
    const { channel, settings } = this
    const greeting = channel.expectReply()
    channel.startReading()
    const reply = await channel.replyTo('greeting', greeting, settings.timeouts.greeting).catch((error: unknown) => {
      // The parser has advice of its own for a server that speaks another protocol.
      if (this.tls || advises(error, 'port')) throw error
      throw amend(
        error,
        {},
        say`If ${settings.destination} expects TLS from the first byte, ${remedy('encryption', "set encryption: 'tls'", 'tls')}.`,
      )
    })
    if (reply.code !== 220) throw refusal(reply, 'the connection', 'CONN')
  }

  /** Upgrades to TLS (RFC 3207 §4). Only the `plainText` setting, which no config can set, lets it go on without. */
  async #startTls(tls: TlsConnector): Promise<void> {
    const command = 'STARTTLS'
    const { plainText } = this.settings
    if (!this.extensions.has(command)) {
      if (plainText !== 'never') return
      const fix = say`Use another ${bare('port')}, or ${remedy('encryption', "set encryption: 'none'", 'none')} if plain text is safe there.`
      throw new AnywireError('SMTP_INSECURE', say`${this.settings.destination} does not offer STARTTLS. ${fix}`, {
        command,
      })
    }
    const reply = await this.channel.askLast(command)
    if (reply.code !== 220) {
      if (plainText === 'if-refused' && !this.channel.failure) return this.channel.startReading()
      await this.channel.close()
      throw new AnywireError('SMTP_INSECURE', `The server refused STARTTLS: ${quoteReply(reply)}.`, { reply, command })
    }
    await this.channel.secure(this.#handshake(tls)).catch((error: unknown) => Promise.reject(amend(error, { command })))
    this.channel.startReading()
  }

  #handshake(tls: TlsConnector): (socket: Socket, signal: AbortSignal) => Promise<Socket> {
    const { host, port, timeout } = this.settings.dial
    return async (socket, signal) => {
      const secured = await tls.upgrade(socket, { host, port, timeout, signal })
      this.tls = secured.info
      this.channel.trace({ type: 'tls', info: secured.info })
      return secured
    }
  }
}

function explainPlainPort(error: unknown): never {
  if (!hasCode(error, 'TLS_NOT_TLS') || advises(error, 'encryption')) throw error
  throw amend(
    error,
    {},
    say`If this port starts in plain text, ${remedy('encryption', "set encryption: 'starttls'", 'starttls')}.`,
  )
}

function advises(error: unknown, name: string): boolean {
  return error instanceof AnywireError && error.mentions.some(({ option }) => option === name)
}

/** Relays such as Gmail's refuse "localhost" and address literals, so this is a real domain wherever one is at hand. */
function defaultName({ account, dial }: Settings, sender: string | undefined): string {
  const domains = [sender, account?.username].map((address) => address?.match(/@([^@]+)$/)?.[1])
  const isDomain = (name = ''): boolean => /^[a-z\d-]+(\.[a-z\d-]+)+$/i.test(name) && !parseIp(name)
  return [...domains, dial.host].find(isDomain) ?? 'anywire.invalid'
}
