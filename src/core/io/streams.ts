import { AnywireError } from '../errors.ts'
import { checkBytes } from '../options.ts'
import { abort, checkSocket, closedError, type Socket } from './socket.ts'
import { SocketAdapter } from './socket-adapter.ts'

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
  checkSocket(socket, 'toStreams')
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
  if (streams?.readable?.locked !== false || streams.writable?.locked !== false) {
    throw new AnywireError(
      'INVALID_ARGUMENT',
      'fromStreams needs { readable, writable }: two web streams, neither locked.',
    )
  }
  return new StreamSocket(streams)
}

class StreamSocket extends SocketAdapter {
  readonly #reader: ReadableStreamDefaultReader<Uint8Array>
  readonly #writer: WritableStreamDefaultWriter<Uint8Array>

  constructor({ readable, writable }: StreamPair) {
    super()
    this.#reader = readable.getReader()
    this.#writer = writable.getWriter()
  }

  protected async receive(): Promise<Uint8Array | null> {
    for (;;) {
      const { done, value } = await this.#reader.read()
      if (done) return null
      checkBytes(value, "The readable stream's chunk")
      if (value.length > 0) return value
    }
  }

  protected send(data: Uint8Array): Promise<void> {
    // A stream may keep a chunk after its write has settled, but our caller may reuse `data`.
    return this.#writer.write(new Uint8Array(data))
  }

  protected endSending(): Promise<void> {
    return this.#writer.close()
  }

  protected release(how: 'close' | 'abort'): Promise<unknown> {
    // The writer goes first: where both streams are one connection, cancelling the reader would end it cleanly.
    const writing = how === 'close' ? this.#writer.close() : this.#writer.abort(closedError())
    return Promise.all([writing, this.#reader.cancel()])
  }
}
