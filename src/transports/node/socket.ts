import type { Socket as NetSocket } from 'node:net'
import { AnywireError } from '../../core/errors.ts'
import { declareOwnReads, declareOwnWrites, free } from '../../core/io/buffer-ownership.ts'
import { EMPTY } from '../../core/io/bytes.ts'
import { Fifo } from '../../core/io/fifo.ts'
import { withPeerOf } from '../../core/io/peer.ts'
import { Closeable, closedError, type HostAndPort, type Socket, writeClosedError } from '../../core/io/socket.ts'
import { checkBytes } from '../../core/options.ts'
import { ReadCondition } from './read-condition.ts'

/** The stream is paused while more than this is unread. */
const HIGH_WATER_MARK = 262_144
/** Once this much is unread, the reader is woken at once, so that a download does not reach the high-water mark. */
const BULK = 16_384

/** A `node:net` socket, opened with `allowHalfOpen`, as a Socket. */
export class NodeSocket extends Closeable implements Socket {
  readonly #stream: NetSocket
  readonly #received = new Fifo()
  readonly #changed = new ReadCondition()
  readonly #pendingWrites = new Set<(error: AnywireError) => void>()
  #ended = false
  #closed = false
  #failure: AnywireError | undefined
  #writingEnded: Promise<void> | undefined

  static {
    // Left to the collector, the buffers of a download take a quarter of its CPU time.
    declareOwnReads(NodeSocket.prototype.read, (chunk) => {
      if (chunk.length === chunk.buffer.byteLength) free(chunk)
    })
    declareOwnWrites(NodeSocket.prototype.write)
  }

  constructor(stream: NetSocket) {
    super()
    this.#stream = stream
    stream.on('data', (chunk: Buffer) => this.receive(new Uint8Array(chunk.buffer, chunk.byteOffset, chunk.length)))
    stream.on('end', () => this.#confirmEnd())
    stream.on('error', (cause) => this.#fail(broken(cause)))
    stream.on('close', () => this.#closed || this.#fail(closedError()))
  }

  get remoteAddress(): HostAndPort | undefined {
    const { remoteAddress: host, remotePort: port } = this.#stream
    return host && port ? { host, port } : undefined
  }

  /** Takes bytes that have come. A stream with `onread` has no 'data' events, so its opener must call this. */
  receive(chunk: Uint8Array): void {
    this.#received.write(chunk)
    if (this.#received.length > HIGH_WATER_MARK) this.#stream.pause()
    if (this.#received.length < BULK) this.#changed.wakeWithOthers()
    else this.#changed.wakeAll()
  }

  async read(): Promise<Uint8Array | null> {
    while (this.#received.length === 0 && !this.#ended && !this.#failure && !this.#closed) await this.#changed.wait()
    if (this.#closed) throw closedError()
    if (this.#received.length === 0) {
      if (this.#ended) return null
      throw this.#failure
    }
    const chunk = this.#received.readChunk()
    if (this.#received.length <= HIGH_WATER_MARK && this.#stream.isPaused()) this.#stream.resume()
    return chunk
  }

  async write(data: Uint8Array): Promise<void> {
    checkBytes(data, 'The data')
    if (this.#writingEnded) throw writeClosedError()
    await this.#send((done) => this.#stream.write(data, done))
  }

  closeWrite(): Promise<void> {
    this.#writingEnded ??= this.#send((done) => this.#stream.end(done))
    return this.#writingEnded
  }

  async close(): Promise<void> {
    this.#closed = true
    this.#received.discard()
    if (this.#pendingWrites.size > 0) this.#fail(closedError())
    this.#changed.wakeAll()
    this.#stream.destroy()
  }

  abort(): Promise<void> {
    // Only TCP has a reset, and libuv refuses one once a shutdown has begun, which is after the last write.
    const shuttingDown = this.#writingEnded && this.#stream.writableLength === 0
    if (!this.#stream.destroyed && !shuttingDown && this.remoteAddress) this.#stream.resetAndDestroy()
    return this.close()
  }

  keepProcessAlive(keep: boolean): void {
    if (keep) this.#stream.ref()
    else this.#stream.unref()
  }

  /**
   * Node 20 reports a reset that comes with the last data as an end. The system still has the error, and an empty write
   * fetches it, unless writing is over or busy. A reset that follows a real end is EPIPE instead.
   */
  #confirmEnd(): void {
    if (this.#failure || this.#closed) return
    const conclude = (error?: NodeJS.ErrnoException | null): void => {
      if (error?.code === 'ECONNRESET') this.#fail(broken(error))
      else this.#ended = true
      this.#changed.wakeAll()
    }
    if (this.#stream.writable && this.#stream.writableLength === 0) this.#stream.write(EMPTY, conclude)
    else conclude()
  }

  #send(start: (done: (error?: Error | null) => void) => void): Promise<void> {
    if (this.#failure || this.#closed) return Promise.reject(this.#failure ?? closedError())
    return new Promise((resolve, reject) => {
      this.#pendingWrites.add(reject)
      start((error) => {
        this.#pendingWrites.delete(reject)
        if (error) reject(withPeerOf(this, broken(error)))
        else resolve()
      })
    })
  }

  #fail(error: AnywireError): void {
    this.#failure ??= withPeerOf(this, error)
    for (const reject of this.#pendingWrites) reject(this.#failure)
    this.#changed.wakeAll()
  }
}

function broken(cause: NodeJS.ErrnoException): AnywireError {
  return new AnywireError('CLOSED', `The connection broke: ${cause.code ?? cause.message}.`, { cause })
}
