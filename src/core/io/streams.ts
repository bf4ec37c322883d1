import { AnywireError, ignore, messageOf } from '../errors.ts'
import { checkBytes } from '../options.ts'
import { abort, Closeable, closedError, type Socket, writeClosedError } from './socket.ts'

/** The two directions of a connection as web streams. */
export interface StreamPair {
  readable: ReadableStream<Uint8Array>
  writable: WritableStream<Uint8Array>
}

/**
 * Presents a Socket as web streams. Closing `writable` half-closes, and the socket is closed once both directions have
 * ended. Cancelling `readable`, aborting `writable` or any failure ends the whole connection.
 */
export function toStreams(socket: Socket): StreamPair {
  let openDirections = 2
  const endDirection = async (): Promise<void> => {
    if (--openDirections === 0) await socket.close()
  }
  const fail = async (error: unknown): Promise<never> => {
    await abort(socket)
    throw error
  }
  const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
    let chunk = await socket.read()
    while (chunk?.length === 0) chunk = await socket.read()
    if (chunk) return controller.enqueue(chunk)
    controller.close()
    await endDirection()
  }
  return {
    readable: new ReadableStream(
      { pull: (controller) => pull(controller).catch(fail), cancel: () => socket.close() },
      { highWaterMark: 0 },
    ),
    writable: new WritableStream({
      // A stream calls `abort` only after the write in progress, which a stalled peer may never take.
      start: (controller) => controller.signal?.addEventListener('abort', () => abort(socket)),
      write: (chunk) => socket.write(chunk).catch(fail),
      close: () => socket.closeWrite().then(endDirection, fail),
      abort: () => abort(socket),
    }),
  }
}

/** Presents web streams as a Socket, and locks both. */
export function fromStreams(streams: StreamPair): Socket & AsyncDisposable {
  return new StreamSocket(streams)
}

class StreamSocket extends Closeable implements Socket {
  readonly #reader: ReadableStreamDefaultReader<Uint8Array>
  readonly #writer: WritableStreamDefaultWriter<Uint8Array>
  readonly #pending = new Set<(error: AnywireError) => void>()
  #writingEnded: Promise<void> | undefined
  #closed = false

  constructor({ readable, writable }: StreamPair) {
    super()
    this.#reader = readable.getReader()
    this.#writer = writable.getWriter()
  }

  async read(): Promise<Uint8Array | null> {
    for (;;) {
      const { done, value } = await this.#untilClosed(() => this.#reader.read())
      if (done) return null
      checkBytes(value, "The readable stream's chunk")
      if (value.length > 0) return value
    }
  }

  async write(data: Uint8Array): Promise<void> {
    checkBytes(data, 'The data')
    if (this.#writingEnded) throw writeClosedError()
    // A stream may keep a chunk after its write has settled, but our caller may reuse `data`.
    await this.#untilClosed(() => this.#writer.write(new Uint8Array(data)))
  }

  closeWrite(): Promise<void> {
    this.#writingEnded ??= this.#untilClosed(() => this.#writer.close())
    return this.#writingEnded
  }

  async close(): Promise<void> {
    this.#end(() => this.#writer.close())
  }

  async abort(): Promise<void> {
    this.#end(() => this.#writer.abort(closedError()))
  }

  #end(endWriting: () => Promise<void>): void {
    if (this.#closed) return
    this.#closed = true
    for (const reject of this.#pending) reject(closedError())
    this.#reader.cancel().catch(ignore)
    endWriting().catch(ignore)
  }

  #untilClosed<T>(start: () => Promise<T>): Promise<T> {
    if (this.#closed) return Promise.reject(closedError())
    return new Promise((resolve, reject) => {
      this.#pending.add(reject)
      start()
        .then(resolve, (cause: unknown) => {
          const message = `The stream failed: ${messageOf(cause)}`
          reject(cause instanceof AnywireError ? cause : new AnywireError('CLOSED', message, { cause }))
        })
        .finally(() => this.#pending.delete(reject))
    })
  }
}
