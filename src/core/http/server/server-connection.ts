import { Closeable, checkSocket, type Socket } from '../../io/socket.ts'
import { checkOptionNames } from '../../options.ts'
import type { HttpRuntime } from '../runtime.ts'
import { CONNECTION_OPTION_NAMES, resolveLimits, type ServerConnectionOptions } from './options.ts'
import { RequestSequence } from './request-sequence.ts'
import type { ServerRequest } from './types.ts'

/** The public methods of a RequestSequence. The entry point's subclass supplies the runtime. */
export class BaseServerConnection extends Closeable implements AsyncIterable<ServerRequest> {
  readonly #connection: RequestSequence

  /** @internal */
  protected constructor(runtime: HttpRuntime, socket: Socket, options: ServerConnectionOptions) {
    super()
    checkOptionNames(options, CONNECTION_OPTION_NAMES, 'ServerConnection options')
    checkSocket(socket, 'ServerConnection')
    this.#connection = new RequestSequence(socket, resolveLimits(options), runtime)
  }

  /**
   * The next request, or `null` once the connection has ended. The last response must be complete. A request that
   * cannot be served is answered with its 4xx or 5xx, the connection is closed, and then this rejects.
   */
  receiveHead(): Promise<ServerRequest | null> {
    return this.#connection.receiveHead()
  }

  /** For a graceful shutdown: makes the request in progress the last one, and closes at once if there is none. */
  closeWhenIdle(): void {
    this.#connection.closeWhenIdle()
  }

  /**
   * Closes the connection, and breaks off a response in progress. A client that is still sending gets up to 2 s to
   * read its response. A socket that `upgrade` handed over stays open.
   */
  close(): Promise<void> {
    return this.#connection.close()
  }

  /** Gives each request in turn, and closes the connection when the loop ends. */
  async *[Symbol.asyncIterator](): AsyncIterator<ServerRequest> {
    try {
      for (let request = await this.receiveHead(); request; request = await this.receiveHead()) yield request
    } finally {
      await this.close()
    }
  }
}
