import { AnywireError, ignore, messageOf, type SmtpReply } from '../../errors.ts'
import { writeAndFree } from '../../io/buffer-ownership.ts'
import { encodeUtf8, lengthOf } from '../../io/bytes.ts'
import { race } from '../../io/deadline.ts'
import { abort, type Socket } from '../../io/socket.ts'
import { handled } from '../../io/waiting.ts'
import type { SmtpStep } from '../trace.ts'
import type { Tracer } from '../tracer.ts'
import { censor } from './censor.ts'
import { isNegative, quoteReply } from './reply.ts'
import { ReplyParser } from './reply-parser.ts'

/** How long we read on after a failed write, for the reply that says why; and how long closing may take. */
const LAST_WORDS_TIMEOUT = 1000

interface Awaited {
  readonly tracer: Tracer
  resolve(reply: SmtpReply): void
  reject(error: AnywireError): void
}

/**
 * Commands out and replies in, matched by counting (RFC 2920 §3.1). It reads all the time, so a large group of commands
 * cannot deadlock, and a server that speaks out of turn or hangs up is noticed at once. A failed channel stays failed.
 */
export class CommandChannel {
  /** What must not show in replies. */
  secrets: readonly string[] = []
  /** Called once, when the channel fails or is closed. */
  onEnd: () => void = ignore
  /** Hears whatever is not done for a message with a tracer of its own. */
  tracer: Tracer
  readonly #number: number
  readonly #timeout: number
  readonly #awaited: Awaited[] = []
  readonly #guarded = new Set<(error: AnywireError) => void>()
  #socket: Socket
  #unsent: Uint8Array[] = []
  #reading: Promise<void> = Promise.resolve()
  #upgrading = false
  #failure: AnywireError | undefined
  /** By the wall clock, which goes on while the machine sleeps. */
  #lastHeard = Date.now()
  #promptTimer: ReturnType<typeof setTimeout> | undefined

  /** `number` tells the connection from others in a trace. */
  constructor(socket: Socket, timeout: number, tracer: Tracer, number: number) {
    this.#socket = socket
    this.#timeout = timeout
    this.tracer = tracer
    this.#number = number
  }

  /** How many replies are still owed. */
  get unanswered(): number {
    return this.#awaited.length
  }

  /** Milliseconds since the server last sent anything. */
  get silence(): number {
    return Date.now() - this.#lastHeard
  }

  get failure(): AnywireError | undefined {
    return this.#failure
  }

  trace(step: SmtpStep, tracer = this.tracer): void {
    tracer.emit(step, this.#number)
  }

  /** Fails the channel unless the server sends something within `timeout` ms. */
  expectPromptly(timeout: number): void {
    if (this.#failure) return
    const message = `Timed out after ${timeout} ms waiting for a sign of life on a connection that had been silent.`
    this.#promptTimer ??= setTimeout(() => this.fail(new AnywireError('TIMEOUT', message)), timeout)
  }

  startReading(): void {
    this.#upgrading = false
    this.#reading = this.#read()
  }

  /** Adds a command to the next write, and returns its reply. `shown` is what the trace gets. */
  queue(line: string, tracer = this.tracer, shown = line): Promise<SmtpReply> {
    if (!this.#failure) {
      this.#unsent.push(encodeUtf8(`${line}\r\n`))
      this.trace({ type: 'command', line: shown }, tracer)
    }
    return this.expectReply(tracer)
  }

  /** Adds message content to the next write. The memory behind `parts` is the channel's from now on. */
  queueContent(parts: readonly Uint8Array[], tracer = this.tracer): void {
    if (this.#failure) return
    for (const part of parts) this.#unsent.push(part)
    this.trace({ type: 'content', bytes: lengthOf(parts) }, tracer)
  }

  /** Claims the next reply that nobody has claimed. */
  expectReply(tracer = this.tracer): Promise<SmtpReply> {
    return handled(
      new Promise((resolve, reject) =>
        this.#failure ? reject(this.#failure) : this.#awaited.push({ tracer, resolve, reject }),
      ),
    )
  }

  /** Writes what is queued, and settles under backpressure. It never rejects: a failure fails the channel. */
  async flush(): Promise<void> {
    if (this.#unsent.length === 0) return
    try {
      await writeAndFree(this.#socket, this.#unsent.splice(0))
    } catch (error) {
      await race(this.#reading, { timeout: LAST_WORDS_TIMEOUT }, 'reading', ignore).catch(ignore)
      this.fail(error)
    }
  }

  /** Writes what is queued, and waits for `reply`. */
  replyTo(what: string, reply: Promise<SmtpReply>, timeout = this.#timeout): Promise<SmtpReply> {
    void this.flush()
    // The replies to a group of commands mostly come together, and then need no timers.
    if (this.#awaited.length === 0) return reply
    return race(reply, { timeout }, `waiting for the server's ${what}`, (error) => this.fail(error))
  }

  /** Sends a command and waits for its reply. */
  ask(line: string, shown = line): Promise<SmtpReply> {
    return this.replyTo(replyName(shown), this.queue(line, this.tracer, shown))
  }

  /** Waits for other work, but no longer than the channel lives. Running out of time fails the channel. */
  guard<T>(work: Promise<T>, doing: string, timeout = this.#timeout): Promise<T> {
    const outcome = new Promise<T>((resolve, reject) => {
      if (this.#failure) reject(this.#failure)
      this.#guarded.add(reject)
      work.then(resolve, reject).finally(() => this.#guarded.delete(reject))
    })
    return race(outcome, { timeout }, doing, (error) => this.fail(error))
  }

  /** Like `ask`, but reading stops after the reply, and any byte that came with it fails the channel. */
  askLast(line: string): Promise<SmtpReply> {
    this.#upgrading = true
    return this.ask(line)
  }

  /** Moves to the socket that `handshake` makes of the present one, while nothing is reading. */
  async secure(handshake: (socket: Socket, signal: AbortSignal) => Promise<Socket>): Promise<void> {
    this.check()
    const controller = new AbortController()
    const stop = (error: AnywireError): void => controller.abort(error)
    this.#guarded.add(stop)
    try {
      this.#socket = await handshake(this.#socket, controller.signal)
      if (this.#failure) void abort(this.#socket)
    } catch (error) {
      // The handshake has closed the socket, and a reset could destroy the alert that it sent.
      this.#end(asFailure(error))
    }
    this.#guarded.delete(stop)
    this.check()
  }

  /** Throws if the channel has failed. */
  check(): void {
    if (this.#failure) throw this.#failure
  }

  keepProcessAlive(keep: boolean): void {
    if (!this.#failure) this.#socket.keepProcessAlive?.(keep)
  }

  /** Breaks the connection, and fails whatever waits on it. The server discards a message that has not ended. */
  fail(cause: unknown): void {
    if (this.#end(asFailure(cause))) void abort(this.#socket)
  }

  /** Ends the connection in good order. It never rejects, nor waits long for a socket that is slow to close. */
  async close(): Promise<void> {
    const error = new AnywireError('CLOSED', 'The SMTP connection is closed.')
    if (this.#end(error))
      await race(this.#socket.close(), { timeout: LAST_WORDS_TIMEOUT }, 'closing', ignore).catch(ignore)
  }

  #end(error: AnywireError): boolean {
    if (this.#failure) return false
    this.#failure = error
    this.#unsent = []
    clearTimeout(this.#promptTimer)
    for (const { reject } of this.#awaited.splice(0)) reject(error)
    for (const reject of this.#guarded) reject(error)
    this.trace({ type: 'close' })
    this.onEnd()
    return true
  }

  async #read(): Promise<void> {
    const parser = new ReplyParser((line) => censor(line, this.secrets))
    try {
      while (!this.#failure) {
        const chunk = await this.#socket.read()
        if (!chunk) throw parser.closed()
        this.#lastHeard = Date.now()
        clearTimeout(this.#promptTimer)
        this.#promptTimer = undefined
        for (const { reply, followed } of parser.parse(chunk)) {
          if (this.#failure) return
          this.#accept(reply)
          if (!this.#upgrading) continue
          // Bytes that came before the handshake may have been put there by an attacker (RFC 3207 §6).
          if (!followed) return
          throw new AnywireError(
            'SMTP_PROTOCOL',
            'More bytes came after the reply to STARTTLS, before TLS began. Someone may be tampering with the connection.',
          )
        }
      }
    } catch (error) {
      this.fail(error)
    }
  }

  #accept(reply: SmtpReply): void {
    const awaited = this.#awaited.shift()
    this.trace({ type: 'reply', reply }, awaited?.tracer)
    awaited?.resolve(reply)
    // RFC 5321 §3.8: the server hangs up after a 421, whatever it answers.
    if (!awaited || reply.code === 421) throw interruption(reply)
  }
}

/** Completes "waiting for the server's …" for a command. */
export function replyName(line: string): string {
  return `reply to ${/^[A-Z]+/.exec(line)?.[0] ?? 'AUTH'}`
}

function interruption(reply: SmtpReply): AnywireError {
  return isNegative(reply)
    ? new AnywireError('SMTP_REPLY', `The server ended the session: ${quoteReply(reply)}.`, { reply, command: 'CONN' })
    : new AnywireError('SMTP_PROTOCOL', `The server sent ${quoteReply(reply)} when nothing had been asked.`)
}

/** A transport of the user's own may throw anything. */
function asFailure(cause: unknown): AnywireError {
  if (cause instanceof AnywireError) return cause
  return new AnywireError('CLOSED', `The connection broke: ${messageOf(cause)}`, { cause })
}
