// Connections between Workers, and into a private network, through a binding's `connect()`.
import { AnywireError, invalid, messageOf } from '../../core/errors.ts'
import { race } from '../../core/io/deadline.ts'
import { formatDestination, normalizeHost } from '../../core/io/host.ts'
import type { HostAndPort, Socket, Transport } from '../../core/io/socket.ts'
import { type WorkersConnection, WorkersSocket } from './socket.ts'

/** A socket of the Workers runtime, as `connect()` returns it and as a `connect` handler receives it. */
export interface PlatformSocket {
  readonly readable: ReadableStream
  readonly writable: WritableStream
  readonly opened: Promise<unknown>
  readonly closed: Promise<void>
  close(): Promise<void>
}

/** A service binding, a Durable Object's stub, a VPC binding, or anything else with their `connect()`. */
export interface ConnectBinding {
  connect(address: string, options: { allowHalfOpen: boolean }): PlatformSocket | Promise<PlatformSocket>
}

/**
 * A Transport that connects through a binding. A service or a Durable Object gets every connection, whatever host is
 * dialled, and TLS still verifies that host. Like any socket on Workers, each belongs to the request that opened it.
 */
export function bindingTransport(binding: ConnectBinding): Transport {
  if (typeof binding?.connect !== 'function') {
    const advice = 'Check its name in env. For a Durable Object, pass a stub and not the namespace.'
    throw invalid(`bindingTransport needs a binding that has connect(). ${advice}`)
  }
  return {
    async connect(to, { signal, platformTls } = {}) {
      signal?.throwIfAborted()
      if ('path' in to) throw new AnywireError('UNSUPPORTED', 'A binding has no Unix sockets. Give host and port.')
      if (platformTls) {
        throw new AnywireError('UNSUPPORTED', "The platform's TLS cannot run over a binding. Use the default engine.")
      }
      const cancelled = new AbortController()
      const opening = open(binding, { host: normalizeHost(to.host), port: to.port }, cancelled.signal)
      return race(opening, { signal }, 'connecting', (reason) => cancelled.abort(reason))
    },
  }
}

/**
 * Turns the argument of a Worker's `connect` handler into a Socket, for `tls.server` or `ServerConnection`. The runtime
 * closes the connection when the handler returns, so await your work there.
 */
export function acceptSocket(socket: PlatformSocket): Socket & AsyncDisposable {
  if (socket?.readable?.locked !== false || socket.writable?.locked !== false || !socket.closed) {
    throw invalid("acceptSocket needs the first argument of a Worker's connect handler, with neither stream locked.")
  }
  return new WorkersSocket(withoutTls(socket), '')
}

async function open(binding: ConnectBinding, to: HostAndPort, signal: AbortSignal): Promise<Socket> {
  let socket: WorkersSocket | undefined
  try {
    const connection = await binding.connect(formatDestination(to), { allowHalfOpen: true })
    socket = new WorkersSocket(withoutTls(connection), to.host)
    // Unless `opened` is awaited, a failure to connect looks like a clean end.
    await race(connection.opened, { signal }, 'connecting', () => socket?.close())
    return socket
  } catch (cause) {
    void socket?.close()
    const reason = messageOf(cause).replace(/\.$/, '')
    const advice =
      'A Worker or a Durable Object must export a connect handler, and a VPC binding must reach that address.'
    const message = `Could not connect to ${formatDestination(to)} through the binding: ${reason}. ${advice}`
    throw new AnywireError('CONNECT_FAILED', message, { cause })
  }
}

function withoutTls(socket: PlatformSocket): WorkersConnection {
  const { readable, writable, opened, closed } = socket
  return {
    readable,
    writable,
    opened,
    closed,
    secureTransport: 'off',
    close: () => socket.close(),
    startTls() {
      throw new AnywireError('UNSUPPORTED', "The platform's TLS cannot run over a binding. Use the default engine.")
    },
  }
}
