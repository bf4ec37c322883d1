// A WebSocket on the connection that a `node:http` server gives up in its 'upgrade' event.
import { STATUS_CODES } from 'node:http'
import type { Socket as NetSocket } from 'node:net'
import { type Field, formatFields } from '../../../core/http/fields.ts'
import { free } from '../../../core/io/buffer-ownership.ts'
import { encodeUtf8 } from '../../../core/io/bytes.ts'
import { CloseCode } from '../../../core/websocket/close-codes.ts'
import { WebSocketConnection } from '../../../core/websocket/connection.ts'
import { Opcode } from '../../../core/websocket/frames.ts'
import type { Limits } from '../../../core/websocket/limits.ts'
import { Violation } from '../../../core/websocket/violation.ts'
import { NodeSocket } from '../../node/socket.ts'
import type { WebSocketEvent, WebSocketLike } from '../websocket-channel.ts'

/** The part of the standard WebSocket that the relay uses. Unlike the standard one, it delivers messages at once. */
export class UpgradedWebSocket implements WebSocketLike {
  binaryType = 'arraybuffer'
  readonly #connection: WebSocketConnection
  readonly #listeners = new Map<string, (event: WebSocketEvent) => void>()

  /** It sends the 101 with `fields`. `head` is what Node has read past the request. */
  constructor(stream: NetSocket, head: Uint8Array, fields: readonly Field[], limits: Limits) {
    // A server can be handed any Duplex as a connection, and that may lack these two methods.
    stream.setTimeout?.(0)
    stream.setNoDelay?.(true)
    stream.write(formatHead(101, fields))
    if (head.length > 0) stream.unshift(Buffer.from(head))
    this.#connection = new WebSocketConnection(new UpgradedSocket(stream), 'server', limits, {
      message: (data) => void this.#emit({ type: 'message', data: typeof data === 'string' ? data : data.buffer }),
      closed: ({ code, error }) =>
        this.#emit({ type: 'close', code: error instanceof Violation ? error.closeCode : code }),
    })
    this.#connection.start()
  }

  get bufferedAmount(): number {
    return this.#connection.bufferedAmount
  }

  /** It takes `message` over, and frees it once it has been copied into a frame. */
  send(message: Uint8Array): void {
    if (this.#connection.isOpen) this.#connection.send({ opcode: Opcode.binary, payload: message, final: true })
    free(message)
  }

  close(code: number = CloseCode.normal, reason = ''): void {
    this.#connection.close(code, encodeUtf8(reason))
  }

  addEventListener(type: string, listener: (event: WebSocketEvent) => void): void {
    this.#listeners.set(type, listener)
  }

  #emit(event: WebSocketEvent): void {
    this.#listeners.get(event.type)?.(event)
  }
}

/** Node can reset only plain TCP, and this may be TLS. A WebSocket that ends without a Close frame is seen as broken anyway. */
class UpgradedSocket extends NodeSocket {
  override abort(): Promise<void> {
    return this.close()
  }
}

export function formatHead(status: number, fields: readonly Field[]): string {
  return `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\n${formatFields(fields)}`
}
