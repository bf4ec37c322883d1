import { ignore } from '../errors.ts'
import { Fifo } from '../io/fifo.ts'
import { Condition, handled } from '../io/waiting.ts'
import type { Handshake } from './handshake/handshake.ts'

/** How many bytes of data may wait for the application before the handshake waits too. */
const MAX_UNREAD = 262_144

/**
 * A TLS 1.2 handshake on a connection that is in use. It runs by itself, since the application may be waiting to write
 * and not reading, and it keeps the data that comes between its messages (RFC 5246 §6.2.1).
 */
export class Renegotiation {
  /** Settles when data may be written again. */
  readonly done: Promise<void>
  readonly #unread = new Fifo()
  readonly #changed = new Condition()
  #over = false
  #reject: (error: unknown) => void = ignore

  constructor(peer: Handshake, run: (peer: Handshake) => Promise<void>) {
    peer.onData = async (data) => {
      this.#unread.write(data)
      this.#changed.wakeAll()
      while (this.#unread.length >= MAX_UNREAD && !this.#over) await this.#changed.wait()
    }
    const outcome = new Promise<void>((resolve, reject) => {
      this.#reject = reject
      run(peer).then(resolve, async (error: unknown) => {
        if (!this.#over) await peer.channel.fail(error)
        reject(error)
      })
    })
    this.done = handled(outcome.finally(() => this.#finish()))
  }

  /** The next data, or `undefined` once there is no more and the handshake has succeeded. */
  async read(): Promise<Uint8Array | undefined> {
    while (this.#unread.length === 0 && !this.#over) await this.#changed.wait()
    this.#changed.wakeAll()
    return this.#unread.length > 0 ? this.#unread.readChunk() : this.done.then(() => undefined)
  }

  /** For a connection that is closing: `done` fails at once, whatever the handshake is waiting for. */
  cancel(error: unknown): void {
    this.#reject(error)
    this.#finish()
  }

  #finish(): void {
    this.#over = true
    this.#changed.wakeAll()
  }
}
