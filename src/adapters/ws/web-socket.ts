import { Buffer } from 'node:buffer'
import { ignore } from '../../core/errors.ts'
import { EMPTY, encodeUtf8 } from '../../core/io/bytes.ts'
import { race } from '../../core/io/deadline.ts'
import { yieldToEventLoop } from '../../core/io/event-loop.ts'
import { Condition, whenAborted } from '../../core/io/waiting.ts'
import { CloseCode, isWireCloseCode } from '../../core/websocket/close-codes.ts'
import type { ConnectionListener, Ending } from '../../core/websocket/connection.ts'
import type { Message } from '../../core/websocket/frame-parser.ts'
import { sizeOf } from '../../core/websocket/frame-writer.ts'
import { MAX_CONTROL_PAYLOAD, MAX_REASON_LENGTH, Opcode } from '../../core/websocket/frames.ts'
import { serverSide, toNodeError, unavailable } from '../node/errors.ts'
import { binaryOf } from '../websocket/arguments.ts'
import { ReadyState } from '../websocket/lifecycle.ts'
import { BrowserStyleEmitter } from './browser-style-emitter.ts'
import { type Dialled, dial } from './dial.ts'
import { callUser, closedEarly, errorAfterOpening, handshakeTimedOut, notOpen, toSendCallback } from './errors.ts'
import { type ClientOptions, type Settings, toSettings } from './options.ts'
import type { Channel } from './platform-channel.ts'
import { createWebSocketStream } from './stream.ts'

type Callback = (error?: Error | null) => void

export interface SendOptions {
  binary?: boolean | undefined
  /** `false` leaves the message open for more fragments. */
  fin?: boolean | undefined
  /** A client must mask its frames, so `false` is refused. */
  mask?: boolean | undefined
  /** Accepted, but nothing is compressed. */
  compress?: boolean | undefined
}

const BINARY_TYPES = ['nodebuffer', 'arraybuffer', 'fragments', 'blob']

/** Throws: there is only the client side. Serve WebSockets with `upgradeWebSocket` of anywire/websocket. */
export const WebSocketServer: () => never = /* @__PURE__ */ serverSide('WebSocketServer')

/** The client of the `ws` package, over anywire's sockets and TLS. */
export class WebSocket extends BrowserStyleEmitter {
  static readonly CONNECTING = 0
  static readonly OPEN = 1
  static readonly CLOSING = 2
  static readonly CLOSED = 3
  static readonly WebSocket: typeof WebSocket = this
  static readonly WebSocketServer: typeof WebSocketServer = WebSocketServer
  static readonly Server: typeof WebSocketServer = WebSocketServer
  static readonly createWebSocketStream: typeof createWebSocketStream = createWebSocketStream
  readonly CONNECTING = 0
  readonly OPEN = 1
  readonly CLOSING = 2
  readonly CLOSED = 3
  /** Always empty, because no extension is offered. */
  readonly extensions = ''
  readonly #settings: Settings
  /** Aborts when the opening handshake is given up, with the error to emit. */
  readonly #unwanted = new AbortController()
  readonly #resumed = new Condition()
  #url: string
  #protocol = ''
  #binaryType = 'nodebuffer'
  #channel: Channel | undefined
  #paused = false
  #closed = false
  /** Whether a message that was begun with `fin: false` is unfinished. */
  #inMessage = false
  #unsent = 0

  constructor(address: string | URL, protocols?: string | string[] | ClientOptions, options?: ClientOptions) {
    super()
    if (address === null) WebSocketServer()
    const areOptions = typeof protocols === 'object' && protocols !== null && !Array.isArray(protocols)
    this.#settings = areOptions ? toSettings(address, [], protocols) : toSettings(address, protocols, options ?? {})
    this.#url = this.#settings.href
    void this.#open()
  }

  get url(): string {
    return this.#url
  }

  get protocol(): string {
    return this.#protocol
  }

  get readyState(): 0 | 1 | 2 | 3 {
    if (this.#closed) return ReadyState.CLOSED
    if (this.#channel) return this.#channel.isOpen ? ReadyState.OPEN : ReadyState.CLOSING
    return this.#unwanted.signal.aborted ? ReadyState.CLOSING : ReadyState.CONNECTING
  }

  get bufferedAmount(): number {
    return (this.#channel?.bufferedAmount ?? 0) + this.#unsent
  }

  get isPaused(): boolean {
    return this.#paused
  }

  get binaryType(): string {
    return this.#binaryType
  }

  set binaryType(type: string) {
    if (BINARY_TYPES.includes(type)) this.#binaryType = type
  }

  send(data: unknown, second?: SendOptions | Callback, third?: Callback): void {
    const [options, callback] = typeof second === 'function' ? [undefined, second] : [second, third]
    const { binary = typeof data !== 'string' && typeof data !== 'number', fin = true, mask } = options ?? {}
    const payload = toPayload(data)
    const channel = this.#channelFor(payload, mask, callback)
    if (!channel) return
    const opcode = this.#inMessage ? Opcode.continuation : binary ? Opcode.binary : Opcode.text
    channel.send({ opcode, payload, final: fin, onSent: callback && toSendCallback(callback) })
    this.#inMessage = !fin
  }

  ping(data?: unknown, mask?: boolean | Callback, callback?: Callback): void {
    this.#sendControl(Opcode.ping, [data, mask, callback])
  }

  pong(data?: unknown, mask?: boolean | Callback, callback?: Callback): void {
    this.#sendControl(Opcode.pong, [data, mask, callback])
  }

  close(code?: number, reason?: string | Uint8Array): void {
    if (this.readyState === ReadyState.CONNECTING) this.terminate()
    if (this.readyState !== ReadyState.OPEN) return
    if (code !== undefined && !isWireCloseCode(code)) throw new TypeError(`${code} is not a valid close code.`)
    const bytes = typeof reason === 'string' ? encodeUtf8(reason) : (reason ?? EMPTY)
    if (bytes.length > MAX_REASON_LENGTH) throw new RangeError(`A close reason can have ${MAX_REASON_LENGTH} bytes.`)
    this.#channel?.close(code ?? CloseCode.none, bytes)
  }

  terminate(): void {
    this.#abort(closedEarly())
  }

  pause(): void {
    if (this.#channel && !this.#closed) this.#paused = true
  }

  resume(): void {
    this.#paused = false
    this.#resumed.wakeAll()
  }

  async #open(): Promise<void> {
    const { signal } = this.#settings
    const onAbort = (): void => this.#abort(signal?.reason)
    const stopListening = signal ? whenAborted(signal, onAbort) : ignore
    if (signal?.aborted) onAbort()
    const ending = await this.#run().catch((error: unknown) => {
      // This also frees the body of a response that was not read.
      this.#unwanted.abort(error)
      return { code: CloseCode.abnormal, reason: '', error: toNodeError(this.#unwanted.signal.reason) }
    })
    stopListening()
    await yieldToEventLoop()
    if (ending.error) this.#emit('error', ending.error)
    this.#closed = true
    this.#emit('close', ending.code, Buffer.from(ending.reason))
  }

  /** Resolves when an open WebSocket has ended, and rejects if it never opened. */
  async #run(): Promise<Ending> {
    let closed: ConnectionListener['closed'] = ignore
    const ended = new Promise<Ending>((resolve) => {
      closed = resolve
    })
    const { channel, protocol } = await this.#dial({
      message: (message) => this.#deliver('message', this.#dataOf(message), typeof message !== 'string'),
      control: (kind, bytes) => this.#deliver(kind, Buffer.from(bytes.buffer)),
      closed,
    })
    this.#channel = channel
    this.#protocol = protocol
    this.#emit('open')
    await yieldToEventLoop()
    if (this.#paused) void this.#resumed.wait().then(() => channel.start())
    else channel.start()
    const ending = await ended
    return { ...ending, error: errorAfterOpening(ending.error) }
  }

  async #dial(listener: ConnectionListener): Promise<Dialled> {
    const { signal } = this.#unwanted
    const emit = (event: string, ...values: unknown[]): boolean => {
      if (event === 'redirect') this.#url = String(values[0])
      return this.#emit(event, ...values)
    }
    const dialling = dial(this.#settings, { signal, listener, emit, terminate: () => this.terminate() })
    const timeout = this.#settings.handshakeTimeout
    const timedOut = (): void => this.#unwanted.abort(handshakeTimedOut())
    const dialled = await race(dialling, { timeout }, 'opening', timedOut)
    // As in `ws`, a listener of 'unexpected-response' must end the attempt itself.
    if (!dialled) return race(new Promise<never>(ignore), { signal }, 'opening', ignore)
    if (signal.aborted) dialled.channel.abort(signal.reason)
    signal.throwIfAborted()
    return dialled
  }

  #abort(error: unknown): void {
    if (this.#channel) this.#channel.abort(error)
    else this.#unwanted.abort(error)
  }

  #deliver(event: string, ...values: unknown[]): Promise<void> | undefined {
    if (this.#paused)
      return this.#resumed.wait().then(() => (this.#closed ? undefined : this.#deliver(event, ...values)))
    this.#emit(event, ...values)
    return this.#settings.allowSynchronousEvents ? undefined : yieldToEventLoop()
  }

  #dataOf(message: Message): unknown {
    if (typeof message === 'string') return Buffer.from(message)
    const type = this.#binaryType
    if (type === 'arraybuffer') return message.buffer
    if (type === 'blob') return new Blob([message])
    return type === 'fragments' ? [Buffer.from(message.buffer)] : Buffer.from(message.buffer)
  }

  #emit(event: string, ...values: unknown[]): boolean {
    return callUser(() => this.emit(event, ...values)) ?? true
  }

  /** The callback may stand in any place of `(data, mask, callback)`. */
  #sendControl(opcode: number, given: unknown[]): void {
    const callback = given.find((value): value is Callback => typeof value === 'function')
    const [data, mask] = given.map((value) => (value === callback ? undefined : value))
    const payload = toPayload(data)
    const channel = this.#channelFor(payload, mask, callback)
    if (!channel) return
    if (payload instanceof Blob) throw unavailable('A ping or a pong cannot be a Blob. Give its bytes.')
    if (payload.length > MAX_CONTROL_PAYLOAD)
      throw new RangeError(`A ping or pong can have ${MAX_CONTROL_PAYLOAD} bytes.`)
    channel.sendControl(opcode, payload, callback && toSendCallback(callback))
  }

  /** The channel, if it is open. Once closing has begun, the data is dropped and only the callback is told. */
  #channelFor(payload: Uint8Array | Blob, mask: unknown, callback: Callback | undefined): Channel | undefined {
    const { readyState } = this
    if (readyState === ReadyState.CONNECTING) throw notOpen(readyState)
    if (mask === false) throw unavailable('anywire cannot honour `mask: false`: a client must mask its frames.')
    if (readyState === ReadyState.OPEN) return this.#channel
    this.#unsent += sizeOf(payload)
    if (callback) queueMicrotask(() => callback(notOpen(readyState)))
    return undefined
  }
}

/** `ws` takes numbers as text, and otherwise whatever `Buffer.from` takes. */
function toPayload(data: unknown): Uint8Array | Blob {
  if (typeof data === 'string' || typeof data === 'number') return Buffer.from(String(data))
  return data ? (binaryOf(data) ?? Buffer.from(Object(data))) : EMPTY
}
