import type { Socket } from '../../core/io/socket.ts'
import { checkHeaders } from '../../core/websocket/client-handshake.ts'
import type { Ending } from '../../core/websocket/connection.ts'
import type { Message } from '../../core/websocket/frame-parser.ts'
import { sizeOf } from '../../core/websocket/frame-writer.ts'
import { resolveLimits } from '../../core/websocket/limits.ts'
import {
  closeArguments,
  optionsOf,
  type ProtocolsOrOptions,
  parseUrl,
  toOutgoing,
  type WebSocketData,
} from './arguments.ts'
import { closeEvent, errorEvent, fire, WebSocketEventTarget } from './events.ts'
import { Lifecycle, ReadyState } from './lifecycle.ts'
import type { WebSocketMessages } from './message-queue.ts'
import { MessageSocket } from './message-socket.ts'
import { clientOpening, handshakeClient, type Opening } from './opening.ts'
import { mergeOptions, type WebSocketOptions } from './options.ts'

/** The servers' sockets that are being constructed, by the object that stands for their options. */
const accepted = /* @__PURE__ */ new WeakMap<object, Opening>()

/** The standard `WebSocket` over anywire's own sockets, so it takes `tls`, `proxy`, `transport` and `headers`. */
export class WebSocket extends WebSocketEventTarget {
  static readonly CONNECTING = 0
  static readonly OPEN = 1
  static readonly CLOSING = 2
  static readonly CLOSED = 3
  readonly #url: string
  readonly #origin: string
  readonly #lifecycle: Lifecycle
  #binaryType: 'blob' | 'arraybuffer' = 'blob'
  /** The standard counts what is sent after closing has begun as buffered for ever. */
  #unsent = 0
  #socket: MessageSocket | undefined

  /** The second argument is the subprotocols, or options. Options may also follow the subprotocols. */
  constructor(url: string | URL, protocols?: ProtocolsOrOptions, options?: WebSocketOptions) {
    super()
    const parsed = parseUrl(url)
    const opening = accepted.get(Object(protocols)) ?? clientOpening(parsed, optionsOf({}, protocols, options))
    this.#url = parsed.href
    this.#origin = parsed.origin
    this.#lifecycle = new Lifecycle(opening, {
      opened: () => fire(this, new Event('open')),
      message: (message) => this.#fireMessage(message),
      closed: (ending) => this.#fireClose(ending),
    })
  }

  get CONNECTING(): 0 {
    return ReadyState.CONNECTING
  }

  get OPEN(): 1 {
    return ReadyState.OPEN
  }

  get CLOSING(): 2 {
    return ReadyState.CLOSING
  }

  get CLOSED(): 3 {
    return ReadyState.CLOSED
  }

  get url(): string {
    return this.#url
  }

  get readyState(): 0 | 1 | 2 | 3 {
    return this.#lifecycle.readyState
  }

  /** The bytes of the messages that have been given to `send` and have not yet left. */
  get bufferedAmount(): number {
    return this.#lifecycle.bufferedAmount + this.#unsent
  }

  /** The subprotocol that the server chose, or the empty string. */
  get protocol(): string {
    return this.#lifecycle.protocol
  }

  /** Always empty, because no extension is offered or accepted. */
  get extensions(): string {
    return ''
  }

  /** The form of binary data in message events. The default is `'blob'`. */
  get binaryType(): 'blob' | 'arraybuffer' {
    return this.#binaryType
  }

  set binaryType(type: 'blob' | 'arraybuffer') {
    if (type === 'blob' || type === 'arraybuffer') this.#binaryType = type
  }

  /** Resolves when the WebSocket opens, and rejects with the error if it cannot. This is not in the standard. */
  get opened(): Promise<void> {
    return this.#lifecycle.opened
  }

  /** Queues a message. It throws before the WebSocket has opened, and drops the message once closing has begun. */
  send(data: WebSocketData): void {
    const { readyState } = this.#lifecycle
    if (readyState === ReadyState.CONNECTING) {
      throw new DOMException('The WebSocket is still connecting. Wait for its open event.', 'InvalidStateError')
    }
    const outgoing = toOutgoing(data)
    if (readyState === ReadyState.OPEN) this.#lifecycle.send(outgoing)
    else this.#unsent += sizeOf(outgoing.payload)
  }

  /** Starts the closing handshake, after the messages that have been sent. Messages that still come are dropped. */
  close(code?: number, reason?: string): void {
    const checked = closeArguments(this.#lifecycle.role, code, reason)
    this.#lifecycle.close(checked.code, checked.reason)
  }

  /**
   * Like `send`, but it waits for the WebSocket to open and for a slow peer, and it rejects once closing has begun.
   * `data` may be reused when it has settled. This is not in the standard.
   */
  async write(data: WebSocketData): Promise<void> {
    await this.#lifecycle.write(toOutgoing(data))
  }

  /**
   * From this call on, messages go to the result and fire no events, and the peer is made to wait while they are
   * unread. Call it before the first message can come. This is not in the standard.
   */
  messages(): WebSocketMessages {
    return this.#lifecycle.messages()
  }

  /**
   * The binary messages as one stream of bytes, for protocols such as MQTT. It takes the messages over as `messages`
   * does, and it can be used before the WebSocket has opened. This is not in the standard.
   */
  toSocket(): Socket & AsyncDisposable {
    this.#socket ??= new MessageSocket(this.#lifecycle)
    return this.#socket
  }

  /** Breaks the connection at once, with no closing handshake. This is not in the standard. */
  abort(reason?: unknown): void {
    this.#lifecycle.abort(reason ?? undefined)
  }

  #fireMessage(message: Message): void {
    const data =
      typeof message === 'string' ? message : this.#binaryType === 'blob' ? new Blob([message]) : message.buffer
    fire(this, new MessageEvent('message', { data, origin: this.#origin }))
  }

  #fireClose({ code, reason, error }: Ending): void {
    if (error !== undefined) fire(this, errorEvent(error))
    fire(this, closeEvent({ code, reason, wasClean: error === undefined }))
  }
}

/** The `WebSocket` class with `options` built in, for an SDK that takes a constructor. A socket's own options win. */
export function createWebSocket(options: WebSocketOptions = {}): typeof WebSocket {
  const defaults = mergeOptions({}, options)
  // A mistake is reported here, and not later from inside an SDK.
  resolveLimits(defaults)
  checkHeaders(defaults.headers ?? [])
  handshakeClient(defaults)
  return class extends WebSocket {
    constructor(url: string | URL, protocols?: ProtocolsOrOptions, more?: WebSocketOptions) {
      super(url, optionsOf(defaults, protocols, more))
    }
  }
}

/** The server's end of a WebSocket. */
export function acceptedWebSocket(url: string, opening: Opening): WebSocket {
  const token = {}
  accepted.set(token, opening)
  return new WebSocket(url, token)
}
