import { AnywireError, printable } from '../../core/errors.ts'
import { Condition } from '../../core/io/waiting.ts'
import { CloseCode } from '../../core/websocket/close-codes.ts'
import type { Ending } from '../../core/websocket/connection.ts'
import type { Message } from '../../core/websocket/frame-parser.ts'

/** The messages of a WebSocket, read under backpressure. Leaving a `for await` loop early closes the WebSocket. */
export interface WebSocketMessages extends AsyncIterable<string | Uint8Array> {
  /**
   * The next message, or `null` after a normal close. It rejects if the connection fails, and with `CLOSED` if the peer
   * closes it with a code other than 1000 or 1001. Messages that came before that are still given first.
   */
  read(): Promise<string | Uint8Array | null>
}

/** The connection stops reading while the queue holds more than this. */
const HIGH_WATER_MARK = 65_536
/** About what a message takes in memory beside its content. */
const MESSAGE_OVERHEAD = 256
const NORMAL_CODES: readonly number[] = [CloseCode.normal, CloseCode.goingAway, CloseCode.none]

export class MessageQueue implements WebSocketMessages {
  readonly #onLeave: () => void
  readonly #messages: (string | Uint8Array)[] = []
  readonly #arrived = new Condition()
  readonly #hasRoom = new Condition()
  #size = 0
  #end: { error: unknown } | undefined

  /** `onLeave` is called when a loop over the messages ends. */
  constructor(onLeave: () => void) {
    this.#onLeave = onLeave
  }

  async read(): Promise<string | Uint8Array | null> {
    while (this.#messages.length === 0 && !this.#end) await this.#arrived.wait()
    const message = this.#messages.shift()
    if (message === undefined) return this.#end?.error === undefined ? null : Promise.reject(this.#end.error)
    this.#size -= message.length + MESSAGE_OVERHEAD
    if (this.#size <= HIGH_WATER_MARK) this.release()
    return message
  }

  async *[Symbol.asyncIterator](): AsyncIterator<string | Uint8Array> {
    try {
      for (let message = await this.read(); message !== null; message = await this.read()) yield message
    } finally {
      this.#onLeave()
    }
  }

  /** Adds a message. If the queue is then full, it returns a promise that resolves when there is room. */
  push(message: Message): Promise<void> | undefined {
    this.#messages.push(message)
    this.#size += message.length + MESSAGE_OVERHEAD
    this.#arrived.wakeAll()
    return this.#size > HIGH_WATER_MARK ? this.#hasRoom.wait() : undefined
  }

  /** Resolves the promise that `push` returned, whether or not there is room. */
  release(): void {
    this.#hasRoom.wakeAll()
  }

  /** `unwanted` says that our side has called `close()`, and so takes any answer of the peer for a normal end. */
  end({ code, reason, error }: Ending, unwanted: boolean): void {
    const isNormal = unwanted || NORMAL_CODES.includes(code)
    this.#end = { error: error ?? (isNormal ? undefined : closedWith(code, reason)) }
    this.#arrived.wakeAll()
    this.release()
  }
}

function closedWith(code: number, reason: string): AnywireError {
  const detail = reason ? `: ${printable(reason)}` : '.'
  return new AnywireError('CLOSED', `The peer closed the WebSocket with the code ${code}${detail}`)
}
