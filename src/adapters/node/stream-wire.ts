import { Buffer } from 'node:buffer'
import type { Socket as NetSocket } from 'node:net'
import type { Duplex } from 'node:stream'
import { Fifo } from '../../core/io/fifo.ts'
import type { HostAndPort } from '../../core/io/socket.ts'
import { SocketAdapter } from '../../core/io/socket-adapter.ts'
import { Condition } from '../../core/io/waiting.ts'
import { nodeError, toNodeError } from './errors.ts'

type SocketField =
  'connecting' | 'pending' | 'remoteAddress' | 'remotePort' | 'localAddress' | 'localPort' | 'localFamily'

/** Any Duplex, which may be a `net.Socket` of Node's, of the runtime's or of ours. */
export type Stream = Duplex & { [Name in SocketField]?: NetSocket[Name] | undefined } & {
  secureConnecting?: boolean
  _host?: string | null
  ref?(): unknown
  unref?(): unknown
}

/** What happens to the stream. These are called even after other code has removed all of the stream's listeners. */
export interface StreamEvents {
  onError(error: Error): void
  /** The stream was closed by someone else, before it had been read to its end. */
  onLost(): void
  onConnect?(): void
}

/** The stream stops reading while this much is unread. */
const HIGH_WATER_MARK = 262_144

/** Takes over a Node stream, such as the `socket` option of `tls.connect`, and presents it as a Socket of the core. */
export class StreamWire extends SocketAdapter {
  readonly #stream: Stream
  readonly #isSocket: boolean
  readonly #received = new Fifo()
  readonly #changed = new Condition()
  #ended: boolean
  #released = false

  constructor(stream: Stream, events: StreamEvents) {
    super()
    this.#stream = stream
    this.#isSocket = 'connecting' in stream
    this.#ended = stream.readableEnded
    // Records that are still to be decrypted when the peer has ended may call for an answer.
    stream.allowHalfOpen = true
    this.#watchEvents(events)
    if (this.#isSocket) this.#divertData()
    else this.#listenForData()
  }

  /** Whether someone else destroyed the stream without an error, before it had been read to its end. */
  get isLost(): boolean {
    return this.#stream.destroyed && !this.#stream.errored && !this.#ended && !this.#released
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
    while (this.#received.length === 0 && !this.#ended) {
      const changed = this.#changed.wait()
      if (this.#isSocket) this.#stream._read(HIGH_WATER_MARK)
      else this.#stream.resume()
      await changed
    }
    return this.#received.length === 0 ? null : this.#received.readChunk()
  }

  /** Writes a copy, because a stream may keep a chunk after its callback. */
  protected send(data: Uint8Array): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#stream.write(Buffer.from(data), (error) => (error ? reject(error) : resolve()))
    })
  }

  protected endSending(): Promise<void> {
    return new Promise((resolve) => this.#stream.end(resolve))
  }

  protected async release(): Promise<void> {
    this.#released = true
    this.#stream.destroy()
  }

  /** Wraps `emit`, because libraries such as basic-ftp call `removeAllListeners` on a socket after its upgrade. */
  #watchEvents({ onError, onLost, onConnect }: StreamEvents): void {
    const stream = this.#stream
    const emit = stream.emit.bind(stream)
    stream.emit = (name: string | symbol, ...values: unknown[]): boolean => {
      if (name === 'connect') onConnect?.()
      else if (name === 'end') this.#accept(null)
      else if (name === 'close' && !this.#ended && !this.#released) onLost()
      else if (name === 'error') {
        onError(toNodeError(values[0]))
        if (stream.listenerCount('error') === 0) return true
      }
      return emit(name, ...values)
    }
  }

  /**
   * Node takes a `net.Socket`'s connection away from it, so that nothing more reaches its listeners or the decoder that
   * `setEncoding` gave it. Replacing `push`, through which a socket delivers whatever it reads, has the same effect.
   */
  #divertData(): void {
    const stream = this.#stream
    const push = stream.push.bind(stream)
    // A TLS socket that is cut off in its own handshake has to see the end, or it never reports the failure.
    stream.push = (chunk: Uint8Array | null): boolean =>
      chunk === null && stream.secureConnecting ? push(null) : this.#accept(chunk)
    while (stream.readableLength > 0) {
      const unread: Uint8Array | string | null = stream.read()
      if (unread === null) break
      this.#accept(typeof unread === 'string' ? Buffer.from(unread) : unread)
    }
  }

  /** Any other Duplex keeps its listeners, and has to deliver bytes, as in Node. */
  #listenForData(): void {
    const stream = this.#stream
    stream.on('data', (chunk: unknown) => {
      if (!(chunk instanceof Uint8Array)) {
        stream.destroy(
          nodeError('ERR_STREAM_WRAP', 'The stream has an encoding or is in object mode, but bytes are needed.'),
        )
      } else if (!this.#accept(chunk)) stream.pause()
    })
    stream.resume()
  }

  /** Returns whether there is room for more. `null` is the end. */
  #accept(chunk: Uint8Array | null): boolean {
    // The chunk is copied, because the stream may reuse its memory before we have read it.
    if (chunk) this.#received.write(new Uint8Array(chunk))
    else this.#ended = true
    this.#changed.wakeAll()
    return !this.#ended && this.#received.length < HIGH_WATER_MARK
  }
}
