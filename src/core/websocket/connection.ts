import { AnywireError, hasCode, ignore } from '../errors.ts'
import { bareSinkOf, bareSourceOf } from '../http/watched-socket.ts'
import { releaserOf } from '../io/buffer-ownership.ts'
import { EMPTY, encodeUtf8 } from '../io/bytes.ts'
import { race } from '../io/deadline.ts'
import { abort, type Socket, type Source } from '../io/socket.ts'
import { EngineSocket } from '../tls/engine-socket.ts'
import { CloseCode } from './close-codes.ts'
import { FloodGuard } from './flood-guard.ts'
import { FrameParser, type Message, type Received } from './frame-parser.ts'
import { FrameWriter, type Outgoing, type SendCallback } from './frame-writer.ts'
import { encodeClose, Opcode, type Role } from './frames.ts'
import { Heartbeat } from './heartbeat.ts'
import type { Limits } from './limits.ts'
import { Violation } from './violation.ts'

/** How a WebSocket ended. */
export interface Ending {
  /** From the peer's Close frame. The code is 1005 if that frame had none, and 1006 if none came (RFC 6455 §7.1.5). */
  code: number
  reason: string
  /** Why the connection failed. It is `undefined` if the closing handshake was completed. */
  error: unknown
}

/** None of these may throw. Nothing more is read until a promise that one of them returns has resolved. */
export interface ConnectionListener {
  message(message: Message): Promise<void> | undefined
  /** A short wait after each message, which is no backpressure. Answers are gathered into one write meanwhile. */
  afterMessage?(): Promise<void> | undefined
  /** A ping has been answered already, unless `answersPings` is false. */
  control?(kind: 'ping' | 'pong', bytes: Uint8Array<ArrayBuffer>): Promise<void> | undefined
  /** Called once, after the socket has been closed. */
  closed(ending: Ending): void
}

/** How long the peer gets to end the TCP connection once nothing more is expected of it. */
const LINGER_TIME = 2000
/** While this many pongs wait to be sent, only the latest ping is answered, as RFC 6455 §5.5.3 allows. */
const MAX_WAITING_PONGS = 128

/** An established WebSocket connection (RFC 6455 §5 to §7), in either role and over any Socket, which it then owns. */
export class WebSocketConnection {
  /** An adapter whose user sends the pongs turns this off. */
  answersPings = true
  readonly #socket: Socket
  readonly #role: Role
  readonly #limits: Limits
  readonly #listener: ConnectionListener
  readonly #writer: FrameWriter
  readonly #heartbeat: Heartbeat
  readonly #parser: FrameParser
  readonly #floodGuard = new FloodGuard()
  /** Resolves with `undefined` when our Close frame has been written, or else with the reason why it was not. */
  #closeSent: Promise<unknown> | undefined
  #closeReceived: { code: number; reason: string } | undefined
  #failure: { error: unknown } | undefined
  #cancelDeadline: () => void = ignore
  #waitingPongs = 0
  #unansweredPing: Uint8Array | undefined
  #paused = false
  #closed = false

  constructor(socket: Socket, role: Role, limits: Limits, listener: ConnectionListener) {
    this.#socket = socket
    this.#role = role
    this.#limits = limits
    this.#listener = listener
    this.#parser = new FrameParser(role, limits.maxMessageSize)
    this.#heartbeat = new Heartbeat(limits.pingInterval, {
      ping: () => this.sendControl(Opcode.ping, EMPTY),
      isPaused: () => this.#paused,
      timedOut: (error) => this.abort(error),
    })
    this.#writer = new FrameWriter(bareSinkOf(socket), role, limits.sendTimeout, {
      progressed: () => this.#heartbeat.heard(),
      failed: (error) => this.#writeFailed(error),
    })
  }

  /** Whether messages can be sent: no Close frame has gone either way, and nothing has failed. */
  get isOpen(): boolean {
    return !this.#closeSent && !this.#closed
  }

  /** The bytes of application data that the socket has not yet taken. */
  get bufferedAmount(): number {
    return this.#writer.bufferedAmount
  }

  /** Starts reading. Call it once, when the listener is ready for messages. */
  start(): void {
    if (this.isOpen) this.#heartbeat.start()
    this.#receive()
      .finally(() => this.#writer.uncork())
      .catch((error: unknown) => this.fail(error))
  }

  /** Queues a message or a fragment. Call it only while `isOpen`. */
  send(outgoing: Outgoing): void {
    const { maxBufferedAmount } = this.#limits
    if (this.#writer.backlog <= maxBufferedAmount) {
      this.#writer.send(outgoing)
      return
    }
    const message = `More than the limit of ${maxBufferedAmount} bytes (maxBufferedAmount) is waiting to be sent.`
    const error = new AnywireError('LIMIT', `${message} Await write() in place of send(), to keep pace with the peer.`)
    outgoing.onSent?.(error)
    this.abort(error)
  }

  /** Sends a ping or a pong ahead of the messages that are waiting. */
  sendControl(opcode: number, payload: Uint8Array, onSent?: SendCallback): void {
    if (opcode === Opcode.ping) this.#floodGuard.expectPong()
    this.#writer.sendFirst({ opcode, payload, final: true, onSent })
  }

  /** Waits until little is waiting to be sent, so that `send` can take more. It rejects if the connection ends first. */
  drained(): Promise<void> {
    return this.#writer.drained(this.#limits.maxBufferedAmount)
  }

  /** Starts the closing handshake, after the messages that are waiting (RFC 6455 §7.1.2). Reading goes on. */
  close(code: number, reason?: Uint8Array): void {
    if (!this.isOpen) return
    void this.#sendClose(code, reason).then((error) => {
      if (error === undefined) this.#setDeadline('waiting for the peer to answer the Close frame (closeTimeout)')
    })
  }

  /** Fails the connection (RFC 6455 §7.1.7). If `error` is a Violation, the peer is first sent its close code. */
  fail(error: unknown): void {
    if (this.#closed || this.#failure) return
    if (!(error instanceof Violation) || !this.isOpen) {
      this.abort(error)
      return
    }
    this.#failure = { error }
    this.#writer.discard(error)
    void this.#closeSocket(this.#sendClose(error.closeCode).then(() => this.#endOurSide()))
  }

  /** Breaks the connection at once, with no Close frame. */
  abort(error: unknown): void {
    if (this.#closed) return
    this.#failure ??= { error }
    void abort(this.#socket)
    this.#finish()
  }

  /** Reads until the peer's Close frame. Nothing is processed after a failure (RFC 6455 §7.1.7). */
  async #receive(): Promise<void> {
    while (!this.#failure && !this.#closeReceived) {
      const source = bareSourceOf(this.#socket)
      const release = releaserOf(source)
      // No answer may be held during a read that waits for the peer.
      if (!EngineSocket.hasShortData(source)) this.#writer.uncork()
      const chunk = await source.read().catch(endIfTruncated)
      if (!chunk) throw new AnywireError('CLOSED', 'The connection ended without a WebSocket Close frame.')
      this.#heartbeat.heard()
      this.#parser.push(chunk)
      // Most chunks of a long message complete no frame.
      const first = this.#parser.next()
      if (first) await this.#process(first, source)
      release?.(chunk)
    }
  }

  /** Handles `first` and the other frames that its chunk completes. Answers are held while more input is at hand. */
  async #process(first: Received, source: Source): Promise<void> {
    for (let next: Received | undefined = first; next && !this.#failure; next = this.#parser.next()) {
      if (next.kind === 'close') return void this.#answerClose(next)
      this.#floodGuard.count(next)
      if (this.#parser.hasInput || EngineSocket.hasShortData(source)) this.#writer.cork()
      else this.#writer.uncork()
      const pause = this.#deliver(next)
      const wait = pause ? this.#pauseUntil(pause) : next.kind === 'message' && this.#listener.afterMessage?.()
      if (wait) await wait
    }
  }

  async #pauseUntil(resumed: Promise<void>): Promise<void> {
    this.#writer.uncork()
    this.#paused = true
    await resumed
    this.#paused = false
    this.#heartbeat.heard()
  }

  #deliver(received: Received): Promise<void> | undefined {
    if (received.kind === 'message') return this.#listener.message(received.message)
    if (received.kind !== 'ping' && received.kind !== 'pong') return undefined
    if (received.kind === 'ping' && this.answersPings) this.#answerPing(received.bytes)
    return this.#listener.control?.(received.kind, received.bytes)
  }

  #answerPing(payload: Uint8Array): void {
    this.#unansweredPing = this.#waitingPongs < MAX_WAITING_PONGS ? undefined : payload
    if (this.#unansweredPing) return
    this.#waitingPongs++
    this.sendControl(Opcode.pong, payload, (error) => {
      this.#waitingPongs--
      if (error === undefined && this.#unansweredPing) this.#answerPing(this.#unansweredPing)
    })
  }

  /** Echoes the peer's Close frame, unless ours has gone already (RFC 6455 §5.5.1). */
  async #answerClose({ code, reason }: { code: number; reason: string }): Promise<void> {
    this.#closeReceived = { code, reason }
    this.#cancelDeadline()
    const sending = this.#closeSent ?? this.#sendClose(code, encodeUtf8(reason))
    const error = await sending
    // A peer that hangs up without waiting for the echo has lost nothing by it, unless messages were still waiting.
    if (error !== undefined && this.bufferedAmount > 0) return this.abort(error)
    // The server ends the TCP connection first, and the client waits for that (RFC 6455 §7.1.1).
    await this.#closeSocket(this.#role === 'client' && error === undefined ? this.#discardInput() : Promise.resolve())
  }

  #sendClose(code: number, reason?: Uint8Array): Promise<unknown> {
    this.#heartbeat.stop()
    this.#closeSent = new Promise((onSent) => {
      this.#writer.send({ opcode: Opcode.close, payload: encodeClose(code, reason), final: true, onSent })
    })
    return this.#closeSent
  }

  /** Closing a socket with unread input would send a TCP reset, which can destroy our Close frame on its way. */
  async #endOurSide(): Promise<void> {
    await this.#socket.closeWrite()
    await this.#discardInput()
  }

  async #discardInput(): Promise<void> {
    while (await this.#socket.read());
  }

  /** Closes the socket when `lingering` has settled, or has taken too long. */
  async #closeSocket(lingering: Promise<void>): Promise<void> {
    const timeout = Math.min(LINGER_TIME, this.#limits.closeTimeout)
    await race(lingering, { timeout }, 'closing', ignore).catch(ignore)
    await this.#socket.close().catch(ignore)
    this.#finish()
  }

  /** A peer that has hung up may have sent messages and a Close frame first, so those are still read. */
  #writeFailed(error: unknown): void {
    if (!hasCode(error, 'CLOSED')) {
      this.abort(error)
      return
    }
    this.#heartbeat.stop()
    this.#closeSent ??= Promise.resolve(error)
    this.#setDeadline('reading the last messages of a broken connection (closeTimeout)')
  }

  /** Breaks the connection unless the peer's Close frame is read within `closeTimeout`. */
  #setDeadline(doing: string): void {
    if (this.#closed || this.#closeReceived) return
    this.#cancelDeadline()
    const cancelled = new Promise<void>((resolve) => {
      this.#cancelDeadline = resolve
    })
    race(cancelled, { timeout: this.#limits.closeTimeout }, doing, (error) => this.abort(error)).catch(ignore)
  }

  #finish(): void {
    if (this.#closed) return
    this.#closed = true
    this.#heartbeat.stop()
    this.#cancelDeadline()
    const error = this.#failure?.error
    this.#writer.stop(error ?? closedWebSocket())
    this.#listener.closed({ code: CloseCode.abnormal, reason: '', ...this.#closeReceived, error })
  }
}

/** The Close frame marks the end of a WebSocket, so the lack of TLS's close_notify tells nothing more. */
function endIfTruncated(error: unknown): null {
  if (hasCode(error, 'TLS_TRUNCATED')) return null
  throw error
}

/** The error for sending on a WebSocket that has begun to close. */
export function closedWebSocket(): AnywireError {
  return new AnywireError('CLOSED', 'The WebSocket is closed.')
}
