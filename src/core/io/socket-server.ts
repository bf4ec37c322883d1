import { AnywireError, ignore, messageOf } from '../errors.ts'
import { checkCallback, checkInteger, checkOptionNames, namesOf, takeOptions } from '../options.ts'
import { bare, say } from '../wording.ts'
import { checkWaitOptions, DEFAULT_TIMEOUT, race } from './deadline.ts'
import { checkTransport } from './dial.ts'
import { formatDestination, normalizeHost } from './host.ts'
import { setPeer } from './peer.ts'
import { abort, BaseListener, type Listener, type Socket, type Transport } from './socket.ts'

/** Where to listen. Give `port` or `path`. */
export interface ListenOptions {
  /** The default is loopback, `127.0.0.1`. */
  host?: string | undefined
  /** 0 picks a free port. */
  port?: number | undefined
  /** The path of a Unix socket. */
  path?: string | undefined
  transport?: Transport | undefined
}

export const LISTEN_OPTION_NAMES = /* @__PURE__ */ namesOf<ListenOptions>({
  host: true,
  port: true,
  path: true,
  transport: true,
})

export interface ServeSocketsOptions {
  /** Connections past this many at once are dropped. The default is 10,000. */
  maxConnections?: number | undefined
  /** Called with whatever a handler throws. */
  onError?: ((error: unknown) => void) | undefined
}

/** Binds with `options.transport`, or else `fallback`. It ignores options that are not its own. */
export async function listen(options: ListenOptions, fallback: Transport): Promise<SocketServer> {
  const { transport = fallback, host, port, path } = options
  checkTransport(transport)
  if (!transport.listen) {
    throw new AnywireError('UNSUPPORTED', 'This transport cannot listen. Servers need Node, Deno or Bun.')
  }
  if (path !== undefined && (typeof path !== 'string' || path === '' || (port ?? host) !== undefined)) {
    throw new AnywireError(
      'INVALID_ARGUMENT',
      say`${bare('path')} must be the path of a Unix socket, and cannot go with ${bare('host')} or ${bare('port')}.`,
    )
  }
  const at =
    path === undefined
      ? { host: normalizeHost(host ?? '127.0.0.1'), port: checkInteger(port, 'port', 0, 65_535) }
      : { path }
  try {
    return new SocketServer(await transport.listen(at))
  } catch (cause) {
    if (cause instanceof AnywireError) throw cause
    throw new AnywireError('CONNECT_FAILED', `Could not listen on ${formatDestination(at)}: ${messageOf(cause)}`, {
      cause,
    })
  }
}

/** A Listener that can also run a handler for each connection, and that waits for those handlers when it closes. */
export class SocketServer extends BaseListener {
  readonly port: number
  readonly #listener: Listener
  readonly #running = new Map<Socket, Promise<void>>()
  #closed = false

  constructor(listener: Listener) {
    super()
    this.#listener = listener
    this.port = listener.port
  }

  async accept(): Promise<Socket | null> {
    const socket = await this.#listener.accept()
    // A socket that has failed may no longer know its address.
    if (socket) setPeer(socket, socket.remoteAddress)
    return socket
  }

  /**
   * Runs `handler` for each connection, concurrently, until the server is closed. A socket is closed when its handler
   * returns, and aborted when it throws.
   */
  async serve(handler: (socket: Socket) => unknown, given: ServeSocketsOptions = {}): Promise<void> {
    const options = takeOptions(
      given,
      namesOf<ServeSocketsOptions>({ maxConnections: true, onError: true }),
      'serve options',
    )
    checkCallback(handler ?? null, 'The handler')
    checkCallback(options.onError, 'onError')
    const maxConnections = checkInteger(options.maxConnections ?? 10_000, 'maxConnections', 1)
    const handle = async (socket: Socket): Promise<void> => {
      try {
        await handler(socket)
        await socket.close()
      } catch (error) {
        await abort(socket)
        await options.onError?.(error)
      }
    }
    for await (const socket of this) {
      if (this.#closed || this.#running.size >= maxConnections) {
        void abort(socket)
        continue
      }
      const forget = (): void => void this.#running.delete(socket)
      this.#running.set(socket, handle(socket).then(forget, forget))
    }
  }

  /** Stops accepting, and gives running handlers `timeout` ms (30 s by default) before their sockets are aborted. */
  async close(options: { timeout?: number | undefined } = {}): Promise<void> {
    checkOptionNames(options, ['timeout'], 'close options')
    const { timeout = DEFAULT_TIMEOUT } = options
    checkWaitOptions({ timeout })
    this.#closed = true
    await this.#listener.close()
    await race(Promise.all(this.#running.values()), { timeout }, 'draining connections', ignore).catch(() =>
      Promise.all([...this.#running.keys()].map(abort)),
    )
  }
}
