import { SocketAdapter } from '../../core/io/socket-adapter.ts'
import { CloseCode } from '../../core/websocket/close-codes.ts'
import { violation } from '../../core/websocket/violation.ts'
import { toOutgoing } from './arguments.ts'
import type { Lifecycle } from './lifecycle.ts'

/** Writes are cut into messages of at most this size, so that a large one stays under the peer's limit. */
const MESSAGE_SIZE = 262_144

/** A WebSocket's binary messages as a stream of bytes. */
export class MessageSocket extends SocketAdapter {
  readonly #lifecycle: Lifecycle

  constructor(lifecycle: Lifecycle) {
    super()
    this.#lifecycle = lifecycle
    lifecycle.messages()
  }

  keepProcessAlive(keep: boolean): void {
    this.#lifecycle.keepProcessAlive(keep)
  }

  protected async receive(): Promise<Uint8Array | null> {
    const messages = this.#lifecycle.messages()
    for (;;) {
      const message = await messages.read()
      if (typeof message === 'string') throw this.#refuseText()
      if (message?.length !== 0) return message
    }
  }

  protected async send(data: Uint8Array): Promise<void> {
    for (let start = 0; start < data.length; start += MESSAGE_SIZE) {
      await this.#lifecycle.write(toOutgoing(data.subarray(start, start + MESSAGE_SIZE)))
    }
  }

  /** A WebSocket cannot be half closed. Reading goes on only until the peer answers the Close frame. */
  protected async endSending(): Promise<void> {
    await this.#lifecycle.opened
    this.#lifecycle.finishSending(CloseCode.normal)
  }

  protected async release(how: 'close' | 'abort'): Promise<void> {
    if (how === 'close') this.#lifecycle.close(CloseCode.normal)
    else this.#lifecycle.abort()
  }

  #refuseText(): Error {
    const error = violation('a text message where a stream of bytes was expected', CloseCode.unsupportedData)
    this.#lifecycle.fail(error)
    return error
  }
}
