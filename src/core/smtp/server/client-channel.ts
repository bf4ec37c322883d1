import { AnywireError, hasCode, ignore } from '../../errors.ts'
import { encodeUtf8 } from '../../io/bytes.ts'
import { IdleTimer } from '../../io/idle-timer.ts'
import { Reader } from '../../io/reader.ts'
import { abort, type Socket } from '../../io/socket.ts'
import type { TlsInfo } from '../../tls/info.ts'
import type { TlsAcceptor } from '../../tls/server/acceptor.ts'
import { type OnMistake, Refusal } from './refusal.ts'

/** RFC 4954 §4 asks for this much room for a login's response. Commands are far shorter. */
const MAX_LINE_LENGTH = 12_288
/** How long a client gets to read the last reply and hang up. */
const LINGER_TIMEOUT = 2000
const CR = 0x0d

/** The server's connection to one client: its lines, our replies, the step up to TLS, and the idle timeout. */
export class ClientChannel {
  readonly reader = new Reader({ read: () => this.#read() })
  tls: TlsInfo | undefined
  /** How the last line ended. */
  lineEnd = '\r\n'
  #socket: Socket
  readonly #onMistake: OnMistake
  readonly #idle = new IdleTimer(() => this.#giveUp())
  #failRead: ((refusal: Refusal) => void) | undefined
  #isClosing = false

  constructor(socket: Socket, idleTimeout: number, onMistake: OnMistake) {
    this.#socket = socket
    this.#onMistake = onMistake
    this.#idle.start(idleTimeout)
  }

  /** The next line, without its end. If the client has gone, the error is `CLOSED`. */
  async readLine(): Promise<Uint8Array> {
    const line = await this.reader.readUntil('\n', MAX_LINE_LENGTH + 1).catch((error: unknown) => {
      if (!hasCode(error, 'LIMIT')) throw error
      throw new Refusal(`500 5.5.6 The line is longer than ${MAX_LINE_LENGTH} bytes`, { closes: true })
    })
    if (!line) throw new AnywireError('CLOSED', 'The client hung up.')
    this.lineEnd = line.at(-1) === CR ? '\r\n' : '\n'
    if (line.at(-1) === CR) return line.subarray(0, -1)
    this.#onMistake(new Refusal('500 5.5.2 A command ends in LF, not in CRLF', { closes: true }))
    return line
  }

  /** `reply` is a code, a space and text. Each "\n" in the text starts another line with that code (RFC 5321 §4.2.1). */
  reply(reply: string): Promise<void> {
    const code = reply.slice(0, 3)
    const lines = reply.slice(4).split('\n')
    const text = lines.map((line, index) => `${code}${index < lines.length - 1 ? '-' : ' '}${line}\r\n`).join('')
    return this.#socket.write(encodeUtf8(text))
  }

  async startTls(acceptor: TlsAcceptor): Promise<void> {
    const socket = await acceptor.accept(this.#socket, { timeout: Number.POSITIVE_INFINITY })
    this.#socket = socket
    this.tls = socket.info
  }

  /** Reads on until the client hangs up too, because closing on unread data could destroy our last reply. Never rejects. */
  async close(): Promise<void> {
    if (this.#isClosing) return
    this.#isClosing = true
    this.#idle.start(LINGER_TIMEOUT)
    await this.#socket
      .closeWrite()
      .then(() => this.reader.discard())
      .catch(ignore)
    await this.#socket.close().catch(ignore)
    this.#idle.stop()
  }

  abort(): Promise<void> {
    this.#isClosing = true
    this.#idle.stop()
    return abort(this.#socket)
  }

  async #read(): Promise<Uint8Array | null> {
    try {
      return await new Promise((resolve, reject) => {
        this.#failRead = reject
        this.#socket.read().then(resolve, reject)
      })
    } finally {
      this.#failRead = undefined
      if (!this.#isClosing) this.#idle.touch()
    }
  }

  /** A client that we are waiting to hear from is told why. One that does not read, or stalls in TLS, cannot be. */
  #giveUp(): void {
    if (this.#failRead && !this.#isClosing)
      this.#failRead(new Refusal('421 4.4.2 The connection was idle for too long'))
    else void this.abort()
  }
}
