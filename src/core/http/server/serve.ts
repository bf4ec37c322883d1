import { AnywireError, ignore } from '../../errors.ts'
import { checkWaitOptions } from '../../io/deadline.ts'
import { formatDestination, normalizeHost } from '../../io/host.ts'
import { Closeable, type Socket } from '../../io/socket.ts'
import { LISTEN_OPTION_NAMES, type ListenOptions, listen, type SocketServer } from '../../io/socket-server.ts'
import { checkCallback, checkInteger, checkOptionNames } from '../../options.ts'
import type { Runtime } from '../../runtime/runtime.ts'
import type { TlsServerOptions } from '../../tls/options.ts'
import { TlsAcceptor } from '../../tls/server/acceptor.ts'
import { SERVER_OPTION_NAMES } from '../../tls/server/settings.ts'
import type { HttpRuntime } from '../runtime.ts'
import { type Handler, handle } from './handler.ts'
import { CONNECTION_OPTION_NAMES, type Limits, resolveLimits, type ServerConnectionOptions } from './options.ts'
import { Connection } from './request-sequence.ts'

export interface ServeOptions extends ListenOptions, ServerConnectionOptions {
  /** Serves HTTPS: `identity`, and `clientAuth` to ask for client certificates. `headTimeout` covers the handshake. */
  tls?: TlsServerOptions | undefined
  /** Connections past this many at once are dropped. The default is 10,000. */
  maxConnections?: number | undefined
  /** Hears what the handler, or the body of its Response, throws. The client gets a bare 500 or a broken connection. */
  onError?: ((error: unknown, request: Request) => void) | undefined
  /** Hears what clients and the network cause: failed handshakes, malformed requests, timeouts, lost connections. */
  onConnectionError?: ((error: unknown) => void) | undefined
}

/** A running server. */
export interface HttpServer extends AsyncDisposable {
  /** The bound port; 0 for a Unix socket. */
  readonly port: number
  /** Such as `https://127.0.0.1:8443/`. */
  readonly url: string
  /**
   * Stops accepting, closes idle connections, and lets requests in progress finish. After `timeout` ms (30 s by
   * default) their connections are broken.
   */
  close(options?: { timeout?: number | undefined }): Promise<void>
}

const OPTION_NAMES = [
  ...LISTEN_OPTION_NAMES,
  ...CONNECTION_OPTION_NAMES,
  ...['tls', 'maxConnections', 'onError', 'onConnectionError'],
]

/** What `serve` has checked and loaded. */
interface Setup extends Pick<ServeOptions, 'onError' | 'onConnectionError'> {
  runtime: HttpRuntime
  handler: Handler
  limits: Limits
  acceptor: TlsAcceptor | undefined
  maxConnections: number
  authority: string
}

export async function serve(
  base: Runtime,
  runtime: HttpRuntime,
  options: ServeOptions,
  handler: Handler,
): Promise<HttpServer> {
  checkOptionNames(options, OPTION_NAMES, 'serve options')
  const { tls, onError, onConnectionError, host = '127.0.0.1', path } = options
  if (typeof handler !== 'function') {
    throw new AnywireError('INVALID_ARGUMENT', 'serve needs a handler: a function from a Request to a Response.')
  }
  checkCallback(onError, 'onError')
  checkCallback(onConnectionError, 'onConnectionError')
  const limits = resolveLimits(options)
  const maxConnections = checkInteger(options.maxConnections ?? 10_000, 'maxConnections', 1)
  const acceptor = tls === undefined ? undefined : await createAcceptor(tls, base)
  const sockets = await listen(options, base.transport)
  const authority = path ? 'localhost' : formatDestination({ host: normalizeHost(host), port: sockets.port })
  return new Server(sockets, {
    runtime,
    handler,
    limits,
    acceptor,
    maxConnections,
    authority,
    onError,
    onConnectionError,
  })
}

async function createAcceptor(tls: TlsServerOptions, runtime: Runtime): Promise<TlsAcceptor> {
  checkOptionNames(tls, SERVER_OPTION_NAMES, 'TLS server options')
  const alpn = tls.alpn ?? ['http/1.1', 'http/1.0']
  const acceptor = await TlsAcceptor.create({ ...tls, alpn }, runtime)
  if (!alpn.includes('h2')) return acceptor
  throw new AnywireError('UNSUPPORTED', 'tls.alpn offers "h2", but this server speaks only HTTP/1.1. Leave it out.')
}

class Server extends Closeable implements HttpServer {
  readonly port: number
  readonly url: string
  readonly #sockets: SocketServer
  readonly #setup: Setup
  readonly #connections = new Set<Connection>()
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
    const { signal } = this.#closing
    const secure = await acceptor?.accept(plain, { signal, timeout: limits.headTimeout })
    const connection = new Connection(secure ?? plain, limits, runtime)
    const onError = (error: unknown, request: Request): void => notify(this.#setup.onError, error, request)
    const service = { remoteAddress, tls: secure?.info, handler, onError, authority }
    connection.closing = signal.aborted
    this.#connections.add(connection)
    try {
      for (let request = await connection.receiveHead(); request; request = await connection.receiveHead()) {
        await handle(request, service).catch((error: unknown) => {
          void connection.close()
          this.#report(error)
        })
      }
    } finally {
      this.#connections.delete(connection)
    }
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
