import { AnywireError, ignore, withPeer } from '../../core/errors.ts'
import { yieldToEventLoop } from '../../core/io/event-loop.ts'
import { abort, type Socket } from '../../core/io/socket.ts'
import { handled, whenAborted } from '../../core/io/waiting.ts'
import { CloseCode } from '../../core/websocket/close-codes.ts'
import { closedWebSocket, type Ending, WebSocketConnection } from '../../core/websocket/connection.ts'
import type { Message } from '../../core/websocket/frame-parser.ts'
import type { Outgoing } from '../../core/websocket/frame-writer.ts'
import type { Role } from '../../core/websocket/frames.ts'
import { MessageQueue } from './message-queue.ts'
import { afterMicrotasks } from './microtasks.ts'
import type { Opening } from './opening.ts'

export const ReadyState = { CONNECTING: 0, OPEN: 1, CLOSING: 2, CLOSED: 3 } as const
export type ReadyState = (typeof ReadyState)[keyof typeof ReadyState]

/** All pending microtasks run between two calls, as they do between the standard's events. */
export interface LifecycleListener {
  opened(): void
  message(message: Message): void
  closed(ending: Ending): void
}

/** The life of one standard WebSocket: its states, what waits for it to open, and where its messages go. */
export class Lifecycle {
  readonly role: Role
  /** Resolves when the WebSocket opens, and rejects if it ends without having opened. */
  readonly opened: Promise<void>
  protocol = ''
  readonly #opening: Opening
  readonly #listener: LifecycleListener
  /** Aborts when our side gives the WebSocket up, with the error to report. */
  readonly #unwanted = new AbortController()
  readonly #stopListening: (() => void)[] = []
  /** What was asked for before the WebSocket opened. It runs in order, before the open event. */
  #whenOpen: (() => void)[] = []
  #rejectOpened: (error: unknown) => void = ignore
  #socket: Socket | undefined
  #connection: WebSocketConnection | undefined
  #queue: MessageQueue | undefined
  #ending: Ending | undefined
  #askedToClose = false
  #dropsMessages = false
  #keepsProcessAlive = true

  constructor(opening: Opening, listener: LifecycleListener) {
    this.role = opening.role
    this.#opening = opening
    this.#listener = listener
    this.opened = handled(
      new Promise((resolve, reject) => {
        this.#whenOpen.push(resolve)
        this.#rejectOpened = reject
      }),
    )
    this.#onAbort(opening.signal, () => this.abort(opening.signal?.reason))
    void this.#open()
  }

  get readyState(): ReadyState {
    if (this.#ending) return ReadyState.CLOSED
    if (this.#askedToClose || this.#unwanted.signal.aborted) return ReadyState.CLOSING
    if (!this.#connection) return ReadyState.CONNECTING
    return this.#connection.isOpen ? ReadyState.OPEN : ReadyState.CLOSING
  }

  get bufferedAmount(): number {
    return this.#connection?.bufferedAmount ?? 0
  }

  /** Call it only while the state is OPEN. */
  send(outgoing: Outgoing): void {
    this.#connection?.send(outgoing)
  }

  /** Sends once the WebSocket is open, and then waits until little is left to send. */
  async write(outgoing: Outgoing): Promise<void> {
    if (this.readyState > ReadyState.OPEN) throw this.#ending?.error ?? closedWebSocket()
    this.#onceOpen(() => this.send(outgoing))
    if (!this.#connection) await this.opened
    await this.#connection?.drained()
  }

  /** From the first call on, messages go to the result and not to the listener. */
  messages(): MessageQueue {
    if (this.#queue) return this.#queue
    this.#queue = new MessageQueue(() => this.close(CloseCode.normal))
    if (this.#ending) this.#queue.end(this.#ending, this.#dropsMessages)
    return this.#queue
  }

  /** Starts the closing handshake, and drops the messages that still come. A client that is not yet open gives up. */
  close(code: number, reason?: Uint8Array): void {
    this.#dropsMessages = true
    this.#queue?.release()
    if (this.#connection || this.role === 'server') this.finishSending(code, reason)
    else this.abort(new AnywireError('CLOSED', 'The WebSocket was closed before it had opened.'))
  }

  /** Starts the closing handshake. Messages that the peer sends before it answers are still delivered. */
  finishSending(code: number, reason?: Uint8Array): void {
    if (this.readyState > ReadyState.OPEN) return
    this.#askedToClose = true
    this.#onceOpen(() => this.#connection?.close(code, reason))
  }

  abort(error: unknown = new AnywireError('CLOSED', 'The WebSocket was aborted.')): void {
    this.#unwanted.abort(error)
    this.#connection?.abort(error)
  }

  /** Fails an open connection over something that the peer sent. */
  fail(error: AnywireError): void {
    this.#connection?.fail(error)
  }

  keepProcessAlive(keep: boolean): void {
    this.#keepsProcessAlive = keep
    this.#socket?.keepProcessAlive?.(keep)
  }

  async #open(): Promise<void> {
    const { signal } = this.#unwanted
    try {
      const { socket, protocol } = await this.#opening.establish(signal)
      this.#socket = socket
      await yieldToEventLoop()
      signal.throwIfAborted()
      this.protocol = protocol
      this.#connect(socket)
    } catch (error) {
      if (this.#socket) void abort(this.#socket)
      await this.#end({ code: CloseCode.abnormal, reason: '', error: signal.aborted ? signal.reason : error })
    }
  }

  #connect(socket: Socket): void {
    const connection = new WebSocketConnection(socket, this.role, this.#opening.limits, {
      message: (message) => this.#deliver(message),
      afterMessage: () => (this.#queue || this.#dropsMessages ? undefined : afterMicrotasks()),
      closed: (ending) => void this.#end(ending),
    })
    this.#connection = connection
    this.keepProcessAlive(this.#keepsProcessAlive)
    for (const action of this.#whenOpen.splice(0)) action()
    if (!this.#askedToClose) this.#listener.opened()
    this.#onAbort(this.#opening.shutdown, () => this.finishSending(CloseCode.goingAway))
    void yieldToEventLoop().then(() => connection.start())
  }

  #deliver(message: Message): Promise<void> | undefined {
    if (this.#dropsMessages) return undefined
    if (this.#queue) return this.#queue.push(message)
    this.#listener.message(message)
    return undefined
  }

  async #end(ending: Ending): Promise<void> {
    const { peer, onClosed } = this.#opening
    const isOurs = ending.error === this.#unwanted.signal.reason
    if (peer && !isOurs) withPeer(ending.error, peer)
    await yieldToEventLoop()
    for (const stop of this.#stopListening.splice(0)) stop()
    this.#ending = ending
    this.#whenOpen = []
    this.#rejectOpened(ending.error)
    this.#queue?.end(ending, this.#dropsMessages)
    this.#listener.closed(ending)
    onClosed?.(isOurs ? undefined : ending.error)
  }

  #onceOpen(action: () => void): void {
    if (this.#connection) action()
    else this.#whenOpen.push(action)
  }

  #onAbort(signal: AbortSignal | undefined, action: () => void): void {
    if (signal?.aborted) action()
    else if (signal) this.#stopListening.push(whenAborted(signal, action))
  }
}
