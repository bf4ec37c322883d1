import { ignore } from '../errors.ts'
import { race } from '../io/deadline.ts'
import { Fifo } from '../io/fifo.ts'
import { Reader } from '../io/reader.ts'
import { abort, closedError, type Sink, type Socket, SocketWrapper, type Source } from '../io/socket.ts'
import { Sequence } from '../io/waiting.ts'

/** A watched connection is read ahead by up to this much. */
const READ_AHEAD = 65_536
/** Each write of this size has a deadline of its own, so that the deadline measures a stall and not a body's size. */
const PIECE = 262_144
const LINGER_TIME = 2000

/**
 * A socket as both roles use it. Between messages it can be watched: a read stays pending so that the peer's leaving
 * is noticed, and whatever that read brings is kept for `reader`.
 */
export class WatchedSocket {
  readonly socket: Socket
  readonly reader: Reader = new Reader({ read: () => this.#read() })
  /** How many bytes have come so far. */
  received = 0
  /** How many milliseconds a write may stall. */
  writeTimeout = Number.POSITIVE_INFINITY
  readonly #ahead = new Fifo()
  readonly #writes = new Sequence()
  #receiving: Promise<void> | undefined
  #watcher: (() => void) | undefined
  #ended = false
  #readFailure: { reason: unknown } | undefined
  #failure: { reason: unknown } | undefined

  constructor(socket: Socket) {
    this.socket = socket
  }

  /** Whether nothing more will come, although some bytes may be unread. */
  get ended(): boolean {
    return this.#ended
  }

  /** Whether the connection is open and has nothing unread. */
  get quiet(): boolean {
    return !this.#ended && this.#ahead.length === 0 && this.reader.buffered === 0
  }

  /** Whether nothing is left of what was read here, so that `socket` can be read directly. */
  get bypassable(): boolean {
    return this.quiet && !this.#receiving
  }

  /** Calls `watcher` whenever bytes come or the connection ends, until it is replaced by `undefined`. */
  watch(watcher: (() => void) | undefined): void {
    this.#watcher = watcher
    this.#readAhead()
  }

  /** Throws the reason for which this side ended the connection, if it has. */
  check(): void {
    if (this.#failure) throw this.#failure.reason
  }

  write(data: Uint8Array): Promise<void> {
    return this.#writes.run(async () => {
      for (let offset = 0; offset < data.length; offset += PIECE) {
        this.check()
        await this.#bounded(this.socket.write(data.subarray(offset, offset + PIECE)))
      }
    })
  }

  closeWrite(): Promise<void> {
    return this.#writes.run(() => this.#bounded(this.socket.closeWrite()))
  }

  /** Breaks the connection. Pending and later reads and writes reject with `reason`. */
  fail(reason: unknown): void {
    if (this.#end(reason)) void abort(this.socket)
  }

  /** Never rejects. */
  async close(reason: unknown = closedError()): Promise<void> {
    if (this.#end(reason)) await this.socket.close().catch(ignore)
  }

  /**
   * Closes in stages (RFC 9112 §9.6). Closing at once with bytes still coming in would send a reset, which can destroy
   * the response before the peer has read it.
   */
  async linger(reason: unknown = closedError()): Promise<void> {
    // From here on `#arrived` keeps nothing, so no read can return the bytes that follow a discarded stretch.
    this.#readFailure ??= { reason }
    this.#ahead.discard()
    const discard = async (): Promise<void> => {
      await this.closeWrite()
      while (!this.#ended) await this.#receive()
    }
    const timeout = Math.min(LINGER_TIME, this.writeTimeout)
    if (!this.#failure) await race(discard(), { timeout }, 'closing', ignore).catch(ignore)
    await this.close(reason)
  }

  /** Gives the connection over to another protocol, starting with the bytes that HTTP has not used. */
  detach(): Socket & AsyncDisposable {
    this.watch(undefined)
    return new DetachedSocket(this)
  }

  #end(reason: unknown): boolean {
    if (this.#failure) return false
    this.#failure = { reason }
    this.#ended = true
    this.#ahead.discard()
    this.reader.release()
    this.#watcher?.()
    return true
  }

  #bounded(writing: Promise<void>): Promise<void> {
    const stop = (reason: unknown): void => this.fail(reason)
    return race(writing, { timeout: this.writeTimeout }, 'waiting for the peer to take data', stop).catch((error) => {
      this.check()
      throw error
    })
  }

  async #read(): Promise<Uint8Array | null> {
    while (this.#ahead.length === 0 && !this.#ended) await this.#receive()
    this.check()
    if (this.#ahead.length === 0) {
      if (this.#readFailure) throw this.#readFailure.reason
      return null
    }
    const chunk = this.#ahead.readChunk()
    this.#readAhead()
    return chunk
  }

  #readAhead(): void {
    if (this.#watcher && !this.#ended && this.#ahead.length < READ_AHEAD) void this.#receive()
  }

  #receive(): Promise<void> {
    this.#receiving ??= this.socket.read().then(
      (chunk) => this.#arrived(chunk),
      (reason: unknown) => {
        this.#readFailure ??= { reason }
        this.#arrived(null)
      },
    )
    return this.#receiving
  }

  #arrived(chunk: Uint8Array | null): void {
    this.#receiving = undefined
    if (!chunk) this.#ended = true
    else if (!this.#readFailure) this.#ahead.write(chunk)
    this.received += chunk?.length ?? 0
    this.#watcher?.()
    this.#readAhead()
  }
}

/**
 * What the sole owner of `socket` can read in its place: the socket under a detached one, once HTTP's leftover bytes
 * have been read. That lets it free the chunks (see buffer-ownership.ts).
 */
export function bareSourceOf(socket: Socket): Source {
  const wire = DetachedSocket.wireOf(socket)
  return wire?.bypassable ? wire.socket : socket
}

/** Like `bareSourceOf`, for writing. */
export function bareSinkOf(socket: Socket): Sink {
  return DetachedSocket.wireOf(socket)?.socket ?? socket
}

class DetachedSocket extends SocketWrapper {
  readonly #wire: WatchedSocket
  readonly #reads = new Sequence()

  constructor(wire: WatchedSocket) {
    super(wire.socket)
    this.#wire = wire
  }

  static wireOf(socket: Socket): WatchedSocket | undefined {
    return #wire in socket ? socket.#wire : undefined
  }

  override read(): Promise<Uint8Array | null> {
    return this.#reads.run(async () => {
      this.#wire.check()
      return this.#wire.reader.read()
    })
  }

  override close(): Promise<void> {
    return this.#wire.close()
  }

  override async abort(): Promise<void> {
    this.#wire.fail(closedError())
  }
}
