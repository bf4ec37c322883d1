import { AnywireError, ignore } from '../../core/errors.ts'
import { DEFAULT_TIMEOUT, race, type WaitOptions } from '../../core/io/deadline.ts'
import { checkTransport, destinationOf, dial } from '../../core/io/dial.ts'
import { formatDestination } from '../../core/io/host.ts'
import { Reader } from '../../core/io/reader.ts'
import {
  abort,
  type ConnectOptions,
  type Destination,
  type HostAndPort,
  type Socket,
  SocketWrapper,
  type Transport,
  withUnread,
} from '../../core/io/socket.ts'
import { namesOf, takeOptions } from '../../core/options.ts'
import type { Runtime } from '../../core/runtime/runtime.ts'
import { TlsConnector } from '../../core/tls/client/connector.ts'
import type { TlsOptions } from '../../core/tls/options.ts'
import { say } from '../../core/wording.ts'
import { httpConnect } from './http-connect.ts'
import { socks5Connect } from './socks5.ts'
import { type ProxyUrl, parseProxyUrl } from './url.ts'

export interface ProxyOptions {
  /** How to reach the proxy: a bridge, another proxy, or by default the runtime's own TCP. */
  transport?: Transport | undefined
  /** For the connection to an `https:` proxy itself. It has no effect on TLS to the destination. */
  tls?: TlsOptions | undefined
}

/** A Transport through the proxy at `url`. It does no I/O until the first connect. */
export function createProxy(runtime: Runtime, url: string | URL, given: ProxyOptions = {}): Transport {
  const options = takeOptions(given, namesOf<ProxyOptions>({ transport: true, tls: true }), 'proxy options')
  if (options.transport !== undefined) checkTransport(options.transport)
  const proxy = parseProxyUrl(url)
  if (options.tls !== undefined && proxy.protocol !== 'https') {
    const message =
      'The tls option of a proxy needs an https:// proxy URL. Give TLS options for the destination where you connect.'
    throw new AnywireError('INVALID_ARGUMENT', message)
  }
  return new ProxyTransport(runtime, proxy, options)
}

class ProxyTransport implements Transport {
  readonly #runtime: Runtime
  readonly #url: ProxyUrl
  readonly #options: ProxyOptions
  #connector: TlsConnector | undefined

  constructor(runtime: Runtime, url: ProxyUrl, options: ProxyOptions) {
    this.#runtime = runtime
    this.#url = url
    this.#options = options
  }

  async connect(destination: Destination, { signal, platformTls = false }: ConnectOptions = {}): Promise<Socket> {
    // Checked again because a direct caller's host goes into a request line.
    const to = destinationOf(destination)
    if ('path' in to) throw new AnywireError('UNSUPPORTED', 'A proxy cannot reach a Unix socket. Give host and port.')
    // A caller with a signal keeps the deadline itself, and it may be longer than the default.
    const wait = { signal, timeout: signal ? Number.POSITIVE_INFINITY : DEFAULT_TIMEOUT }
    let socket: Socket | undefined
    try {
      socket = await this.#reachProxy(wait, platformTls)
      return await race(this.#openTunnel(socket, to), wait, 'waiting for its answer', ignore)
    } catch (error) {
      if (socket) void abort(socket)
      signal?.throwIfAborted()
      throw this.#explain(error, to)
    }
  }

  async #reachProxy(wait: WaitOptions, platformTls: boolean): Promise<Socket> {
    const { host, port, protocol } = this.#url
    const options = { host, port, transport: this.#options.transport, ...wait }
    if (protocol !== 'https') return dial(options, this.#runtime.transport, platformTls)
    this.#connector ??= await TlsConnector.create(this.#runtime, this.#options.tls)
    // Wrapped, so that nobody takes the proxy's TLS for the destination's.
    return new SocketWrapper(await this.#connector.connect(options))
  }

  async #openTunnel(socket: Socket, to: HostAndPort): Promise<Socket> {
    const reader = new Reader(socket)
    const request = this.#url.protocol === 'socks5' ? socks5Connect : httpConnect
    await request(reader, socket, to, this.#url.credentials)
    return withUnread(socket, reader.release())
  }

  /** Names the proxy, since a refusal or a bad certificate would otherwise look like the destination's. */
  #explain(cause: unknown, to: HostAndPort): unknown {
    if (!(cause instanceof AnywireError)) return cause
    const garbled = cause.code === 'CLOSED' || cause.code === 'HTTP_PROTOCOL'
    const route = `${formatDestination(to)} through the proxy ${formatDestination(this.#url)}`
    const message = say`Could not connect to ${route}. ${cause}${garbled ? " Check the proxy URL's scheme and port." : ''}`
    return new AnywireError(garbled ? 'CONNECT_FAILED' : cause.code, message, {
      cause,
      ...(cause.transient !== undefined && { transient: cause.transient }),
      ...(cause.alert && { alert: cause.alert }),
    })
  }
}
