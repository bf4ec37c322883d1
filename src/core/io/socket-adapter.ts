import { AnywireError, ignore, messageOf } from '../errors.ts'
import { checkBytes } from '../options.ts'
import { withPeerOf } from './peer.ts'
import { Closeable, closedError, type Socket, writeClosedError } from './socket.ts'

/**
 * The base of sockets over a promise-based platform API. It supplies what such APIs leave out of the Socket contract:
 * call order, a close that waits for nothing, typed errors, and failures that stay.
 */
export abstract class SocketAdapter extends Closeable implements Socket {
  readonly #reading = new Direction(this)
  readonly #writing = new Direction(this)
  #writingEnded: Promise<void> | undefined
  #closed = false

  /** Never called while an earlier call is pending. */
  protected abstract receive(): Promise<Uint8Array | null>
  /** Sends all of `data`. Never called while an earlier call is pending. */
  protected abstract send(data: Uint8Array): Promise<void>
  protected abstract endSending(): Promise<void>
  /** Frees the connection. It is called once, and nothing waits for it. */
  protected abstract release(how: 'close' | 'abort'): Promise<unknown>

  read(): Promise<Uint8Array | null> {
    return this.#reading.run(() => this.receive())
  }

  async write(data: Uint8Array): Promise<void> {
    checkBytes(data, 'The data')
    if (this.#writingEnded) throw writeClosedError()
    await this.#writing.run(() => this.send(data))
  }

  closeWrite(): Promise<void> {
    this.#writingEnded ??= this.#writing.run(() => this.endSending())
    return this.#writingEnded
  }

  async close(): Promise<void> {
    this.#end('close')
  }

  async abort(): Promise<void> {
    this.#end('abort')
  }

  /** For a subclass that is about to give the connection up to the platform's TLS. */
  protected checkIdle(): void {
    if (this.#closed) throw closedError()
    if (!this.#reading.idle || !this.#writing.idle) {
      throw new AnywireError('INVALID_ARGUMENT', 'Await every read and write on a socket before starting TLS on it.')
    }
  }

  #end(how: 'close' | 'abort'): void {
    if (this.#closed) return
    this.#closed = true
    this.#reading.close()
    this.#writing.close()
    this.release(how).catch(ignore)
  }
}

/**
 * The operations of one direction. Reading and writing fail separately, so that what a peer sent before it hung up can
 * still be read.
 */
class Direction {
  readonly #socket: Socket
  /** The operations in call order. The first is running, and the others wait for it. */
  readonly #pending: { start(): void; reject(error: AnywireError): void }[] = []
  #closed = false
  #failure: AnywireError | undefined

  constructor(socket: Socket) {
    this.#socket = socket
  }

  get idle(): boolean {
    return this.#pending.length === 0
  }

  run<T>(operation: () => Promise<T>): Promise<T> {
    if (this.#failure || this.#closed) return Promise.reject(this.#failure ?? closedError())
    return new Promise((resolve, reject) => {
      const start = async (): Promise<void> => {
        try {
          resolve(await operation())
          this.#pending.shift()
          this.#pending[0]?.start()
        } catch (cause) {
          const message = `The connection broke: ${messageOf(cause)}`
          this.#fail(cause instanceof AnywireError ? cause : new AnywireError('CLOSED', message, { cause }))
        }
      }
      if (this.#pending.push({ start, reject }) === 1) void start()
    })
  }

  /** Making an error's stack is costly, so an error is made only if an operation is pending. */
  close(): void {
    if (!this.idle) this.#fail(closedError())
    this.#closed = true
  }

  #fail(error: AnywireError): void {
    this.#failure ??= withPeerOf(this.#socket, error)
    for (const { reject } of this.#pending.splice(0)) reject(this.#failure)
  }
}
