import { ignore } from '../../errors.ts'
import type { Socket } from '../../io/socket.ts'
import { ClientChannel } from './client-channel.ts'
import { type Command, type Path, parseCommand } from './command.ts'
import { receiveLogin } from './login.ts'
import { MailTransaction } from './mail-transaction.ts'
import { type OnMistake, Refusal } from './refusal.ts'
import type { Extension, Login, ServerSettings } from './settings.ts'

const OK = '250 2.0.0 OK'
/** After this many lines in a row that are not commands, the peer is taken not to speak SMTP. */
const MAX_BAD_LINES = 20
/** RFC 2920 §3.1, RFC 3207 §4.2 and RFC 4954 §4: even with PIPELINING, a client must wait for the reply to these. */
const ENDS_A_GROUP = ['EHLO', 'HELO', 'DATA', 'VRFY', 'NOOP', 'STARTTLS', 'AUTH']

/** The receiving side of one SMTP connection (RFC 5321). */
export class ServerSession {
  readonly #settings: ServerSettings
  readonly #channel: ClientChannel
  #hello: { name: string; offered: readonly Extension[] } | undefined
  #login: Omit<Login, 'secret'> | undefined
  #transaction: MailTransaction | undefined
  /** The mistakes that were let pass since the last message. */
  readonly #problems = new Set<string>()
  #badLines = 0

  constructor(socket: Socket, settings: ServerSettings) {
    this.#settings = settings
    this.#channel = new ClientChannel(socket, settings.idleTimeout, this.#onMistake)
  }

  /** Runs the dialogue until it is over, and rejects if the connection fails. Either way, call `close` after it. */
  async run(): Promise<void> {
    const { tls } = this.#settings
    if (tls?.implicit) await this.#channel.startTls(tls.acceptor)
    let goesOn = await this.#greet().catch((error: unknown) => this.#refuse(error).then(() => false))
    while (goesOn) goesOn = await this.#serveCommand().catch((error: unknown) => this.#refuse(error))
  }

  close(): Promise<void> {
    return this.#channel.close()
  }

  abort(): Promise<void> {
    return this.#channel.abort()
  }

  readonly #onMistake: OnMistake = (refusal) => {
    if (this.#settings.strict) throw refusal
    this.#problems.add(refusal.reply.replace(/^\S+ \S+ /, ''))
  }

  async #greet(): Promise<boolean> {
    this.#settings.permit('CONN')
    await this.#channel.reply('220 localhost ESMTP anywire inbox')
    return true
  }

  /** Answers one command, and says whether the dialogue goes on. */
  async #serveCommand(): Promise<boolean> {
    if (this.#badLines >= MAX_BAD_LINES) throw new Refusal('421 4.7.0 Too many lines that are not SMTP commands')
    const line = await this.#channel.readLine()
    this.#badLines++
    const command = parseCommand(line, this.#onMistake)
    this.#badLines = 0
    this.#checkPipelining(command)
    if (command.verb === 'STARTTLS') await this.#startTls()
    else await this.#channel.reply(await this.#answer(command))
    return command.verb !== 'QUIT'
  }

  /** Acts on a Refusal, and says whether the dialogue goes on. Any other error is passed on. */
  async #refuse(error: unknown): Promise<boolean> {
    if (!(error instanceof Refusal)) throw error
    const { reply, closes } = error
    this.#settings.onRefusal(reply)
    if (reply !== 'cut' && reply !== 'silence') return this.#channel.reply(reply).then(() => !closes)
    if (reply === 'silence') await this.#channel.reader.discard().catch(ignore)
    await this.abort()
    return false
  }

  #checkPipelining(command: Command): void {
    const { verb } = command
    if (this.#channel.reader.buffered === 0 || verb === 'BDAT' || verb === 'QUIT') return
    // A login that is sure to take only one round trip is exempt.
    const isWholeLogin = verb === 'AUTH' && command.mechanism === 'PLAIN' && command.response !== undefined
    if (this.#offers('PIPELINING') && (isWholeLogin || !ENDS_A_GROUP.includes(verb))) return
    const refusal = new Refusal(`554 5.5.0 The client did not wait for the reply to ${verb}`, { closes: true })
    // What came before the handshake must never be taken for encrypted, however lenient we are.
    if (verb === 'STARTTLS') throw refusal
    this.#onMistake(refusal)
  }

  async #answer(command: Command): Promise<string> {
    switch (command.verb) {
      case 'EHLO':
      case 'HELO':
        return this.#receiveHello(command.verb, command.name)
      case 'AUTH':
        return this.#receiveLogin(command.mechanism, command.response)
      case 'MAIL':
        return this.#startTransaction(command.path)
      case 'RCPT':
        this.#openTransaction().addRecipient(command.path)
        return '250 2.1.5 OK'
      case 'DATA':
        return this.#receiveData()
      case 'BDAT':
        return this.#receiveChunk(command.size, command.last)
      case 'RSET':
        this.#settings.permit('RSET')
        this.#endTransaction()
        return OK
      case 'NOOP':
        this.#settings.permit('NOOP')
        return OK
      case 'QUIT':
        this.#settings.permit('QUIT')
        return '221 2.0.0 Bye'
      case 'VRFY':
        return '252 2.1.5 This inbox takes mail for any address'
      default:
        return '214 2.0.0 This is an inbox for tests. It passes no mail on'
    }
  }

  #receiveHello(verb: 'EHLO' | 'HELO', name: string): string {
    const { extensions, mechanisms, tls, strict, maxMessageSize } = this.#settings
    this.#settings.permit(verb)
    const canUpgrade = tls !== undefined && !this.#channel.tls
    // As at a mail provider, no login is offered until the connection is encrypted.
    const offered = verb === 'HELO' ? [] : extensions.filter((each) => each !== 'AUTH' || !(canUpgrade && strict))
    this.#hello = { name, offered }
    this.#transaction = undefined
    const details: Partial<Record<Extension, string>> = { SIZE: ` ${maxMessageSize}`, AUTH: ` ${mechanisms.join(' ')}` }
    const lines = offered.map((each) => each + (details[each] ?? ''))
    return ['250 localhost', ...lines, ...(canUpgrade && verb === 'EHLO' ? ['STARTTLS'] : [])].join('\n')
  }

  /** RFC 3207 §4.2: after the handshake, all that the client has said is forgotten. */
  async #startTls(): Promise<void> {
    const { tls } = this.#settings
    if (!tls) throw new Refusal('502 5.5.1 This server does not offer STARTTLS')
    if (this.#channel.tls) throw new Refusal('503 5.5.1 The connection is encrypted already')
    this.#expectHello()
    this.#settings.permit('STARTTLS')
    await this.#channel.reply('220 2.0.0 Ready for TLS')
    await this.#channel.startTls(tls.acceptor)
    this.#hello = this.#login = this.#transaction = undefined
  }

  async #receiveLogin(name: string, firstResponse: string | undefined): Promise<string> {
    if (!this.#hello) throw new Refusal('503 5.5.1 Send EHLO first')
    if (this.#login) throw new Refusal('503 5.5.1 You have logged in already')
    if (this.#transaction) throw new Refusal('503 5.5.1 AUTH cannot come in the middle of a message')
    if (!this.#offers('AUTH')) {
      const needsTls = this.#settings.tls && !this.#channel.tls
      throw new Refusal(needsTls ? '530 5.7.0 Send STARTTLS before you log in' : '502 5.5.1 No login is offered')
    }
    const mechanism = this.#settings.mechanisms.find((each) => each === name)
    if (!mechanism) throw new Refusal(`504 5.5.4 This server does not offer ${name}`)
    const { username } = await receiveLogin(this.#channel, mechanism, firstResponse, this.#settings)
    this.#login = { mechanism, username }
    return '235 2.7.0 Logged in'
  }

  #startTransaction(sender: Path): string {
    this.#expectHello()
    if (this.#transaction) throw new Refusal('503 5.5.1 A message has been started. Finish it, or send RSET')
    if (this.#settings.requireLogin && !this.#login) throw new Refusal('530 5.7.0 Authentication required')
    this.#transaction = new MailTransaction(sender, this.#hello?.offered ?? [], this.#settings, this.#onMistake)
    return '250 2.1.0 OK'
  }

  async #receiveData(): Promise<string> {
    const transaction = this.#openTransaction()
    transaction.checkReadyFor('DATA')
    await this.#channel.reply('354 Send the message, and end it with a dot on a line of its own')
    try {
      return await this.#deliver(transaction, await transaction.readData(this.#channel.reader, this.#channel.lineEnd))
    } finally {
      this.#endTransaction()
    }
  }

  /** RFC 3030 §2: a refused chunk is still read to its end, and its refusal ends the transaction. */
  async #receiveChunk(size: number, last: boolean): Promise<string> {
    const chunk = this.#channel.reader.take(size)
    try {
      if (!this.#offers('CHUNKING')) throw new Refusal('502 5.5.1 This server did not offer CHUNKING')
      const transaction = this.#openTransaction()
      transaction.checkReadyFor('BDAT')
      const content = await transaction.readChunk(chunk, size, last)
      if (!content) return `250 2.0.0 ${size} bytes received`
      const reply = await this.#deliver(transaction, content)
      this.#endTransaction()
      return reply
    } catch (error) {
      this.#endTransaction()
      if (error instanceof Refusal && !error.closes) await chunk.discard()
      throw error
    }
  }

  async #deliver({ sender, recipients, addresses, isChunked }: MailTransaction, raw: Uint8Array): Promise<string> {
    const smtp = {
      clientName: this.#hello?.name,
      username: this.#login?.username,
      mechanism: this.#login?.mechanism,
      tls: this.#channel.tls,
      chunked: isChunked,
      mailParameters: sender.parameters,
      recipientParameters: recipients.map(({ parameters }) => parameters),
    }
    const envelope = { from: sender.address, to: addresses }
    return `250 2.0.0 Queued as ${await this.#settings.deliver({ envelope, raw, smtp, problems: [...this.#problems] })}`
  }

  #endTransaction(): void {
    this.#transaction = undefined
    this.#problems.clear()
  }

  #openTransaction(): MailTransaction {
    if (!this.#transaction) throw new Refusal('503 5.5.1 Send MAIL first')
    return this.#transaction
  }

  #expectHello(): void {
    if (!this.#hello) this.#onMistake(new Refusal('503 5.5.1 EHLO must come first, and again after STARTTLS'))
  }

  #offers(extension: Extension): boolean {
    return this.#hello?.offered.includes(extension) ?? false
  }
}
