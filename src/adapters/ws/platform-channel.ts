import { AnywireError, ignore } from '../../core/errors.ts'
import { decodeUtf8 } from '../../core/io/bytes.ts'
import { race } from '../../core/io/deadline.ts'
import { Condition, Sequence } from '../../core/io/waiting.ts'
import { CloseCode } from '../../core/websocket/close-codes.ts'
import type { ConnectionListener, Ending, WebSocketConnection } from '../../core/websocket/connection.ts'
import { type Outgoing, sizeOf } from '../../core/websocket/frame-writer.ts'
import { Opcode } from '../../core/websocket/frames.ts'
import type { Limits } from '../../core/websocket/limits.ts'
import { Violation } from '../../core/websocket/violation.ts'
import { unavailable } from '../node/errors.ts'

/** An open WebSocket: anywire's own connection, or the platform's. */
export type Channel = Pick<
  WebSocketConnection,
  'isOpen' | 'bufferedAmount' | 'start' | 'send' | 'sendControl' | 'close' | 'abort'
>

/** The `webSocket` of a Response on Cloudflare Workers. */
export interface PlatformWebSocket extends WebSocket {
  accept(): void
}

/** The platform cannot be made to stop reading, so what comes during a pause is held, up to this many bytes. */
const MAX_HELD = 33_554_432
/** About what a held message takes in memory beside its content. */
const MESSAGE_OVERHEAD = 256

/** A WebSocket of Cloudflare Workers behind the interface of our connection. */
export class PlatformChannel implements Channel {
  /** The platform does not tell. */
  readonly bufferedAmount = 0
  readonly #socket: PlatformWebSocket
  readonly #limits: Limits
  readonly #listener: ConnectionListener
  readonly #sends = new Sequence()
  readonly #deliveries = new Sequence()
  readonly #started = new Condition()
  #state: 'open' | 'closing' | 'closed' = 'open'
  #held = 0
  #cancelDeadline: () => void = ignore

  constructor(socket: PlatformWebSocket, limits: Limits, listener: ConnectionListener) {
    this.#socket = socket
    this.#limits = limits
    this.#listener = listener
    socket.binaryType = 'arraybuffer'
    socket.addEventListener('message', ({ data }) => this.#receive(data))
    socket.addEventListener('close', ({ code, reason }) => this.#peerClosed(code, reason))
    socket.addEventListener('error', () => this.#peerClosed(CloseCode.abnormal, ''))
    // Messages wait behind this until `start` is called.
    void this.#deliveries.run(() => this.#started.wait())
    socket.accept()
  }

  get isOpen(): boolean {
    return this.#state === 'open'
  }

  start(): void {
    this.#started.wakeAll()
  }

  send({ opcode, payload, final, onSent }: Outgoing): void {
    if (!final) throw notOnPlatform('send() with `fin: false`')
    const copy = payload instanceof Uint8Array ? new Uint8Array(payload) : payload
    const sending = this.#sends.run(async () => {
      const data = copy instanceof Blob ? new Uint8Array(await copy.arrayBuffer()) : copy
      this.#socket.send(opcode === Opcode.text && typeof data !== 'string' ? decodeUtf8(data) : data)
    })
    sending.then(() => onSent?.(), onSent ?? ignore)
  }

  sendControl(opcode: number): void {
    throw notOnPlatform(opcode === Opcode.ping ? 'ping()' : 'pong()')
  }

  close(code: number, reason?: Uint8Array): void {
    if (!this.isOpen) return
    this.#state = 'closing'
    void this.#sends.run(async () => this.#closeSocket(code, reason ? decodeUtf8(reason) : ''))
    const answered = new Promise<void>((resolve) => {
      this.#cancelDeadline = resolve
    })
    race(answered, { timeout: this.#limits.closeTimeout }, 'closing', (error) => this.abort(error)).catch(ignore)
  }

  /** The platform has no way to break a connection, so it is closed and nothing more is heard of it. */
  abort(error: unknown): void {
    this.#closeSocket(error instanceof Violation ? error.closeCode : CloseCode.none, '')
    this.#finish({ code: CloseCode.abnormal, reason: '', error })
  }

  #receive(data: string | ArrayBuffer): void {
    if (this.#state === 'closed') return
    const received = typeof data === 'string' ? data : new Uint8Array(data)
    const length = sizeOf(received)
    const size = length + MESSAGE_OVERHEAD
    if (length > this.#limits.maxMessageSize) {
      this.abort(new Violation(CloseCode.tooBig, 'LIMIT', 'A WebSocket message is longer than `maxPayload`.'))
    } else if (this.#held > MAX_HELD) {
      const message = `Over ${MAX_HELD} bytes came while the WebSocket was paused, and Workers cannot stop reading.`
      this.abort(new Violation(CloseCode.internalError, 'LIMIT', message))
    } else {
      this.#held += size
      void this.#deliveries.run(async () => {
        this.#held -= size
        if (this.#state !== 'closed') await this.#listener.message(received)
      })
    }
  }

  #peerClosed(code: number, reason: string): void {
    if (this.#state === 'closed') return
    this.#state = 'closing'
    this.#cancelDeadline()
    const isLost = code === CloseCode.abnormal
    this.#closeSocket(isLost ? CloseCode.none : code, '')
    const error = isLost ? new AnywireError('CLOSED', 'The WebSocket connection was lost.') : undefined
    void this.#deliveries.run(async () => this.#finish({ code, reason: isLost ? '' : reason, error }))
  }

  #closeSocket(code: number, reason: string): void {
    try {
      if (code === CloseCode.none) this.#socket.close()
      else this.#socket.close(code, reason)
    } catch {
      // Workers throw if the WebSocket has closed already.
    }
  }

  #finish(ending: Ending): void {
    if (this.#state === 'closed') return
    this.#state = 'closed'
    this.#cancelDeadline()
    this.#listener.closed(ending)
  }
}

function notOnPlatform(what: string): Error {
  const advice = "Give a TLS option, such as `minVersion: 'TLSv1.2'`, to connect through anywire's own sockets."
  return unavailable(`${what} is not available over the WebSocket of Cloudflare Workers. ${advice}`)
}
