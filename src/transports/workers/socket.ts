import { ignore } from '../../core/errors.ts'
import { SocketAdapter } from '../../core/io/socket-adapter.ts'
import { ReadBuffer } from '../read-buffer.ts'

/** The part of a `cloudflare:sockets` socket that we use. */
export interface WorkersConnection {
  readonly readable: ReadableStream<Uint8Array>
  readonly writable: WritableStream<Uint8Array>
  readonly opened: Promise<unknown>
  readonly closed: Promise<void>
  readonly secureTransport: 'on' | 'off' | 'starttls'
  close(): Promise<void>
  startTls(): WorkersConnection
}

/** A `cloudflare:sockets` socket, opened with `allowHalfOpen`, as a Socket. */
export class WorkersSocket extends SocketAdapter {
  /** The name or address that was dialled. */
  readonly host: string
  #connection: WorkersConnection
  // The default reader gives 4 KiB at a time, which is several times slower.
  readonly #reader: ReadableStreamBYOBReader
  readonly #writer: WritableStreamDefaultWriter<Uint8Array>
  readonly #buffer = new ReadBuffer()

  constructor(connection: WorkersConnection, host: string) {
    super()
    this.host = host
    this.#connection = connection
    this.#reader = connection.readable.getReader({ mode: 'byob' })
    this.#writer = connection.writable.getWriter()
    connection.closed.catch(ignore)
  }

  get canStartTls(): boolean {
    return this.#connection.secureTransport === 'starttls'
  }

  /** Hands the connection to the runtime's TLS. This socket is then of no use, except that closing it ends that too. */
  async startTls(): Promise<WorkersSocket> {
    this.checkIdle()
    this.#reader.releaseLock()
    this.#writer.releaseLock()
    this.#connection = this.#connection.startTls()
    const secure = new WorkersSocket(this.#connection, this.host)
    await this.#connection.opened
    return secure
  }

  protected async receive(): Promise<Uint8Array | null> {
    const { done, value } = await this.#reader.read(this.#buffer.lend())
    return done ? null : this.#buffer.keep(value)
  }

  protected send(data: Uint8Array): Promise<void> {
    return this.#writer.write(data)
  }

  protected endSending(): Promise<void> {
    return this.#writer.close()
  }

  /** The platform's `close()` waits for the connect and for a flush, and so may never settle. */
  protected release(): Promise<unknown> {
    return this.#connection.close()
  }
}
