import { startBackgroundTimer } from '../../../io/background-timer.ts'
import { EMPTY } from '../../../io/bytes.ts'
import { closedError } from '../../../io/socket.ts'
import { SocketAdapter } from '../../../io/socket-adapter.ts'
import type { Http2Connection } from '../../http2/connection.ts'
import type { Stream } from '../../http2/stream.ts'

/** How many ms a closed tunnel waits for the other side's end. */
const LINGER = 5000

/** The stream of a successful CONNECT, as a Socket (RFC 9113 §8.5). */
export class Tunnel extends SocketAdapter {
  readonly #connection: Http2Connection
  readonly #stream: Stream
  #holding = false

  constructor(connection: Http2Connection, stream: Stream) {
    super()
    this.#connection = connection
    this.#stream = stream
    this.keepProcessAlive(true)
  }

  keepProcessAlive(keep: boolean): void {
    if (keep !== this.#holding) this.#connection.hold(keep ? 1 : -1)
    this.#holding = keep
  }

  protected receive(): Promise<Uint8Array | null> {
    return this.#stream.read()
  }

  protected send(data: Uint8Array): Promise<void> {
    return this.#stream.write(data, false)
  }

  protected endSending(): Promise<void> {
    return this.#stream.write(EMPTY, true)
  }

  protected async release(how: 'close' | 'abort'): Promise<void> {
    const stream = this.#stream
    this.keepProcessAlive(false)
    if (how === 'abort' || stream.hasOutput) return stream.reset(closedError())
    // A reset makes the proxy drop what it has not yet passed on, so the proxy first gets time to end its side.
    const cancel = startBackgroundTimer(() => stream.reset(closedError()), LINGER)
    try {
      if (stream.writable) await this.endSending()
      while (await stream.read());
    } finally {
      if (stream.closed) cancel()
    }
  }
}
