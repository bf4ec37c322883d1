// How a WebSocket gets its socket: a client dials, and a server is handed one.
import { httpRuntime } from '#http-runtime'
import { runtime } from '#runtime'
import { Client, type HttpClient } from '../../core/http/client/client.ts'
import { portOf } from '../../core/http/client/peer.ts'
import { checkWaitOptions, DEFAULT_TIMEOUT } from '../../core/io/deadline.ts'
import type { HostAndPort } from '../../core/io/socket.ts'
import { ClientHandshake, type Established } from '../../core/websocket/client-handshake.ts'
import type { Role } from '../../core/websocket/frames.ts'
import { type Limits, resolveLimits } from '../../core/websocket/limits.ts'
import { createProxy } from '../../transports/proxy/proxy.ts'
import { parseProxyUrl } from '../../transports/proxy/url.ts'
import { protocolsOf } from './arguments.ts'
import type { TakenOptions } from './options.ts'

export interface Opening {
  role: Role
  limits: Limits
  /** The server that a client dials, for its errors. */
  peer?: HostAndPort
  /** Breaks the connection when it aborts. */
  signal?: AbortSignal | undefined
  /** Makes the WebSocket close with 1001 when it aborts. */
  shutdown?: AbortSignal | undefined
  /** Runs the opening handshake. `signal` aborts if the WebSocket is no longer wanted. */
  establish(signal: AbortSignal): Promise<Established>
  /** Hears that the socket has been closed. `failure` is set if the peer or the network broke the connection. */
  onClosed?(failure: unknown): void
}

/** Checks a client's options now, and dials later. */
export function clientOpening(url: URL, options: TakenOptions): Opening {
  const { signal } = options
  checkWaitOptions({ signal })
  const handshake = new ClientHandshake(url, protocolsOf(options.protocols), options.headers ?? [])
  const client = handshakeClient(options)
  return {
    role: 'client',
    limits: resolveLimits(options),
    peer: { host: url.hostname.replace(/^\[|]$/g, ''), port: portOf(handshake.url) },
    signal,
    async establish(signal) {
      const response = await client.fetch(handshake.url, { headers: handshake.headers, redirect: 'manual', signal })
      return handshake.finish(response)
    },
  }
}

/** An HTTP client for opening handshakes. It keeps no connection, so it need not be closed. */
export function handshakeClient(options: TakenOptions): HttpClient {
  const { tls, proxy, transport, address, path, connectTimeout, maxHeadSize, lenient, trace } = options
  const { timeout = DEFAULT_TIMEOUT } = options
  const chosen = { tls, proxy, transport, address, path, timeout, connectTimeout, maxHeadSize, lenient, trace }
  const platform = { runtime, http: httpRuntime, createProxy, parseProxyUrl }
  return new Client(platform, { ...chosen, maxIdleConnections: 0, decompress: false })
}
