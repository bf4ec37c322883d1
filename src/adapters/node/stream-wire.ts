import { Buffer } from 'node:buffer'
import type { Socket as NetSocket } from 'node:net'
import type { Duplex } from 'node:stream'
import { Fifo } from '../../core/io/fifo.ts'
import type { HostAndPort } from '../../core/io/socket.ts'
import { SocketAdapter } from '../../core/io/socket-adapter.ts'
import { Condition } from '../../core/io/waiting.ts'

/** Any Duplex, which may be a `net.Socket` of Node's, of the runtime's or of ours. */
export type Stream = Duplex &
  Partial<Pick<NetSocket, 'connecting' | 'pending' | 'remoteAddress' | 'remotePort'>> & {
    _host?: string | null
    ref?(): unknown
    unref?(): unknown
  }

/** The stream is paused while this much is unread. */
const HIGH_WATER_MARK = 262_144

/** The `socket` option of `tls.connect`, as a Socket of the core. Its failures are for the caller to listen for. */
export class StreamWire extends SocketAdapter {
  /** Whether it is we who closed the stream. */
  isReleased = false
  readonly #stream: Stream
  readonly #received = new Fifo()
  readonly #changed = new Condition()
  #ended = false

  constructor(stream: Stream) {
    super()
    this.#stream = stream
    // Node takes a net.Socket's connection away from it, so whoever listened there hears no more.
    if ('connecting' in stream) stream.unpipe().removeAllListeners('data').removeAllListeners('end')
    // What is still to be decrypted may call for an answer.
    stream.allowHalfOpen = true
    stream.on('data', (chunk: unknown) => {
      if (!(chunk instanceof Uint8Array))
        return void stream.destroy(new Error('TLS needs a stream of bytes, not text.'))
      // The engine may reuse what it reads, and the chunk is not ours.
      this.#received.write(new Uint8Array(chunk))
      if (this.#received.length >= HIGH_WATER_MARK) stream.pause()
      this.#changed.wakeAll()
    })
    stream.on('end', () => {
      this.#ended = true
      this.#changed.wakeAll()
    })
    stream.resume()
  }

  get remoteAddress(): HostAndPort | undefined {
    const { remoteAddress: host, remotePort: port } = this.#stream
    return host && port ? { host, port } : undefined
  }

  keepProcessAlive(keep: boolean): void {
    if (keep) this.#stream.ref?.()
    else this.#stream.unref?.()
  }

  protected async receive(): Promise<Uint8Array | null> {
    while (this.#received.length === 0 && !this.#ended) await this.#changed.wait()
    if (this.#received.length === 0) return null
    const chunk = this.#received.readChunk()
    if (this.#received.length < HIGH_WATER_MARK) this.#stream.resume()
    return chunk
  }

  /** A copy, because a stream may keep a chunk after its callback. */
  protected send(data: Uint8Array): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#stream.write(Buffer.from(data), (error) => (error ? reject(error) : resolve()))
    })
  }

  protected endSending(): Promise<void> {
    return new Promise((resolve) => this.#stream.end(resolve))
  }

  protected async release(): Promise<void> {
    this.isReleased = true
    this.#stream.destroy()
  }
}
