import { AnywireError } from '../../errors.ts'
import { formatDestination, normalizeHost } from '../../io/host.ts'
import { LISTEN_OPTION_NAMES, type ListenOptions, listen } from '../../io/socket-server.ts'
import { checkCallback, checkInteger, checkOptionNames, namesOf, takeOptions } from '../../options.ts'
import type { Runtime } from '../../runtime/runtime.ts'
import { SERVER_OPTION_NAMES } from '../../tls/option-names.ts'
import type { TlsServerOptions } from '../../tls/options.ts'
import { TlsAcceptor } from '../../tls/server/acceptor.ts'
import type { HttpRuntime } from '../runtime.ts'
import type { Handler } from './handler.ts'
import { CONNECTION_OPTION_NAMES, resolveLimits, type ServerConnectionOptions } from './options.ts'
import { type HttpServer, Server } from './server.ts'

export type { HttpServer }

export interface ServeOptions extends ListenOptions, ServerConnectionOptions {
  /** Serves HTTPS: `identity`, and `clientAuth` to ask for client certificates. `headTimeout` covers the handshake. */
  tls?: TlsServerOptions | undefined
  /** Connections past this many at once are dropped. The default is 10,000. */
  maxConnections?: number | undefined
  /**
   * Called with what the handler, or the body of its Response, throws. The client gets a bare 500 or a broken
   * connection.
   */
  onError?: ((error: unknown, request: Request) => void) | undefined
  /**
   * Called for the errors that clients and the network cause: failed handshakes, malformed requests, timeouts, lost
   * connections.
   */
  onConnectionError?: ((error: unknown) => void) | undefined
}

const OWN_OPTION_NAMES = /* @__PURE__ */ namesOf<
  Omit<ServeOptions, keyof ListenOptions | keyof ServerConnectionOptions>
>({
  tls: true,
  maxConnections: true,
  onError: true,
  onConnectionError: true,
})

export async function serve(
  base: Runtime,
  runtime: HttpRuntime,
  given: ServeOptions,
  handler: Handler,
): Promise<HttpServer> {
  const names = [...LISTEN_OPTION_NAMES, ...CONNECTION_OPTION_NAMES, ...OWN_OPTION_NAMES]
  const options = takeOptions(given, names, 'serve options')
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
