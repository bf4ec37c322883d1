import { ignore } from '../../errors.ts'
import { checkWaitOptions } from '../../io/deadline.ts'
import { Closeable, type Socket } from '../../io/socket.ts'
import type { SocketServer } from '../../io/socket-server.ts'
import { checkOptionNames } from '../../options.ts'
import type { TlsAcceptor } from '../../tls/server/acceptor.ts'
import type { HttpRuntime } from '../runtime.ts'
import { type Handler, handle, type Service } from './handler.ts'
import type { Limits } from './options.ts'
import { RequestSequence } from './request-sequence.ts'

/** A running server. */
export interface HttpServer extends AsyncDisposable {
  /** The bound port; 0 for a Unix socket. */
  readonly port: number
  /** Such as `https://127.0.0.1:8443/`. */
  readonly url: string
  /**
   * Stops accepting, closes idle connections, lets requests in progress finish, and closes each WebSocket with the
   * code 1001. After `timeout` ms (30 s by default) the connections that remain are broken.
   */
  close(options?: { timeout?: number | undefined }): Promise<void>
}

/** What `serve` has checked and loaded. */
interface Setup {
  runtime: HttpRuntime
  handler: Handler
  limits: Limits
  acceptor: TlsAcceptor | undefined
  maxConnections: number
  authority: string
  onError: ((error: unknown, request: Request) => void) | undefined
  onConnectionError: ((error: unknown) => void) | undefined
}

/** Accepts connections and serves their requests, until it is closed. */
export class Server extends Closeable implements HttpServer {
  readonly port: number
  readonly url: string
  readonly #sockets: SocketServer
  readonly #setup: Setup
  readonly #connections = new Set<RequestSequence>()
  readonly #closing = new AbortController()

  constructor(sockets: SocketServer, setup: Setup) {
    super()
    this.port = sockets.port
    this.url = `${setup.acceptor ? 'https' : 'http'}://${setup.authority}/`
    this.#sockets = sockets
    this.#setup = setup
    const onError = (error: unknown): void => this.#report(error)
    sockets.serve((socket) => this.#serve(socket), { maxConnections: setup.maxConnections, onError }).catch(onError)
  }

  async close(options: { timeout?: number | undefined } = {}): Promise<void> {
    checkOptionNames(options, ['timeout'], 'close options')
    checkWaitOptions(options)
    this.#closing.abort()
    for (const connection of this.#connections) connection.closeWhenIdle()
    await this.#sockets.close(options)
    for (const connection of this.#connections) void connection.close()
  }

  async #serve(plain: Socket): Promise<void> {
    const { acceptor, limits, runtime, handler, authority } = this.#setup
    const { remoteAddress } = plain
    const { bodyTimeout } = limits
    const { signal } = this.#closing
    const secure = await acceptor?.accept(plain, { signal, timeout: limits.headTimeout })
    const connection = new RequestSequence(secure ?? plain, limits, runtime)
    const onError = (error: unknown, request: Request): void => notify(this.#setup.onError, error, request)
    const service = { remoteAddress, tls: secure?.info, handler, onError, authority, shutdown: signal, bodyTimeout }
    connection.closing = signal.aborted
    this.#connections.add(connection)
    try {
      while (await this.#serveNext(connection, service));
    } finally {
      this.#connections.delete(connection)
    }
  }

  /** Returns whether there was a request. It is a function of its own so that an idle connection holds no request. */
  async #serveNext(connection: RequestSequence, service: Service): Promise<boolean> {
    const request = await connection.receiveHead()
    if (!request) return false
    try {
      await handle(request, service)
    } catch (error) {
      void connection.close()
      this.#report(error)
    }
    return true
  }

  #report(error: unknown): void {
    if (error !== this.#closing.signal.reason) notify(this.#setup.onConnectionError, error)
  }
}

/** A failure in an error callback has nowhere to go, and must not take the server down. */
function notify<Arguments extends unknown[]>(
  callback: ((...given: Arguments) => void) | undefined,
  ...given: Arguments
): void {
  const call = async (): Promise<void> => callback?.(...given)
  call().catch(ignore)
}
