import { AnywireError, messageOf } from '../../core/errors.ts'
import { CloseCode } from '../../core/websocket/close-codes.ts'
import { violation } from './packets.ts'

/** What the bridge needs of a WebSocket. The standard one has it, and so has the `ws` package's. */
export interface WebSocketLike {
  binaryType: string
  readonly bufferedAmount: number
  send(data: Uint8Array<ArrayBuffer>): void
  close(code?: number, reason?: string): void
  addEventListener(type: 'open' | 'message' | 'error' | 'close', listener: (event: WebSocketEvent) => void): void
}

export interface WebSocketEvent {
  readonly type: string
  readonly data?: unknown
  readonly code?: number
  readonly reason?: string
  readonly message?: string
}

/** How a WebSocket ended. */
export interface ChannelEnd {
  /** The close code. */
  code: number
  /** The peer's reason, or the runtime's account of a failure. It may be empty. */
  reason: string
  /** Set when we hung up, because of what the peer sent. */
  error?: AnywireError
}

export interface ChannelListener {
  opened?(): void
  /** If this throws, the channel ends with that error. */
  message(bytes: Uint8Array): void
  /** Called at most once, and not after `close()`. */
  ended(end: ChannelEnd): void
}

/** Pages may send no standard close code but 1000, so this stands in for 1002. */
const PROTOCOL_ERROR = 4002

/** Data waits while the WebSocket holds more than this. */
const HIGH_WATER_MARK = 1_048_576
const LONGEST_POLL = 100

/** A WebSocket as binary messages, with backpressure on sending. */
export class WebSocketChannel {
  readonly #socket: WebSocketLike
  readonly #listener: ChannelListener
  readonly #waiting = new Set<() => void>()
  #poll: ReturnType<typeof setTimeout> | undefined
  #over = false

  constructor(socket: WebSocketLike, listener: ChannelListener) {
    this.#socket = socket
    this.#listener = listener
    socket.binaryType = 'arraybuffer'
    socket.addEventListener('open', () => this.#over || listener.opened?.())
    socket.addEventListener('message', ({ data }) => this.#over || this.#receive(data))
    socket.addEventListener('error', ({ message = '' }) => this.#end({ code: CloseCode.abnormal, reason: message }))
    socket.addEventListener('close', ({ code = CloseCode.abnormal, reason = '' }) => this.#end({ code, reason }))
  }

  get congested(): boolean {
    return !this.#over && this.#socket.bufferedAmount > HIGH_WATER_MARK
  }

  /** Calls `wake` once, when the congestion has passed. */
  whenClear(wake: () => void): void {
    this.#waiting.add(wake)
    if (this.#poll === undefined) this.#check(1)
  }

  /** Cancels a `whenClear`. Without this, a peer that never reads would keep the callback and the timer alive. */
  stopWaiting(wake: () => void): void {
    this.#waiting.delete(wake)
    if (this.#waiting.size > 0) return
    clearTimeout(this.#poll)
    this.#poll = undefined
  }

  send(message: Uint8Array<ArrayBuffer>): void {
    if (this.#over) return
    try {
      this.#socket.send(message)
    } catch (error) {
      this.#end({ code: CloseCode.abnormal, reason: messageOf(error) })
    }
  }

  /** Closes the WebSocket after the messages that are waiting have gone out. */
  close(code: number = CloseCode.normal, reason = ''): void {
    if (this.#over) return
    this.#over = true
    clearTimeout(this.#poll)
    try {
      this.#socket.close(code, reason)
    } catch {
      // Workers throws if the WebSocket has closed already.
    }
  }

  #receive(data: unknown): void {
    try {
      if (!(data instanceof ArrayBuffer)) throw violation('a text message')
      this.#listener.message(new Uint8Array(data))
    } catch (cause) {
      const error = cause instanceof AnywireError ? cause : new AnywireError('CLOSED', messageOf(cause), { cause })
      this.#end({ code: PROTOCOL_ERROR, reason: '', error })
    }
  }

  #end(end: ChannelEnd): void {
    if (this.#over) return
    this.close(end.error ? end.code : CloseCode.normal)
    this.#listener.ended(end)
  }

  /** Polls, because a WebSocket has no event for a buffer that has drained. */
  #check(delay: number): void {
    this.#poll = this.congested ? setTimeout(() => this.#check(Math.min(delay * 2, LONGEST_POLL)), delay) : undefined
    if (this.#poll !== undefined) return
    const waiting = [...this.#waiting]
    this.#waiting.clear()
    for (const wake of waiting) wake()
  }
}
