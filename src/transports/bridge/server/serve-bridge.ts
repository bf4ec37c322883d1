// Checks the options of a bridge on Node, and finds it an HTTP server.
import { lookup } from 'node:dns/promises'
import { createServer, type Server } from 'node:http'
import { AnywireError } from '../../../core/errors.ts'
import { formatDestination, normalizeHost } from '../../../core/io/host.ts'
import { checkInteger, namesOf, takeOptions } from '../../../core/options.ts'
import { resolveLimits } from '../../../core/websocket/limits.ts'
import { say } from '../../../core/wording.ts'
import { nodeTransport } from '../../node/transport.ts'
import { type BridgeServer, NodeBridge, needsCredentials } from './node-bridge.ts'
import { isLoopbackAddress } from './policy.ts'
import { RELAY_OPTION_NAMES, type RelayOptions, type RelaySettings, relaySettings } from './relay-settings.ts'
import { TrustedProxies } from './trusted-proxies.ts'

export interface ServeBridgeOptions extends RelayOptions {
  /** The default is 0, which picks a free port. */
  port?: number | undefined
  /** The default is loopback, `127.0.0.1`. Any address but loopback needs `secret`, `grant`, `token` or `authorize`. */
  host?: string | undefined
  /** A `node:http` or `node:https` server to attach to, in place of `host` and `port`. */
  server?: Server | undefined
  /** The only URL path to answer on, such as `/bridge/`. The default is any. */
  path?: string | undefined
  /** WebSockets at once. The default is 1,024. */
  maxConnections?: number | undefined
  /** The addresses or ranges, such as `10.0.0.0/8`, of the reverse proxies whose X-Forwarded-For is believed. */
  trustedProxies?: readonly string[] | undefined
  /** Pings a client that has been silent for this many ms, and drops it if it stays so as long again. The default is 30 s. */
  pingInterval?: number | undefined
}

const HOSTING_OPTION_NAMES = /* @__PURE__ */ namesOf<Omit<ServeBridgeOptions, keyof RelayOptions>>({
  port: true,
  host: true,
  server: true,
  path: true,
  maxConnections: true,
  trustedProxies: true,
  pingInterval: true,
})

/** Runs a Wisp server, through which `bridge()` reaches the TCP destinations in `allow` and no others. */
export async function serveBridge(given: ServeBridgeOptions): Promise<BridgeServer> {
  const options = takeOptions(given, [...RELAY_OPTION_NAMES, ...HOSTING_OPTION_NAMES], 'serveBridge options')
  const settings = relaySettings(options, nodeTransport, addressesOf)
  const { server, path } = options
  if (path !== undefined && !(typeof path === 'string' && /^\/[\w.~/-]*$/.test(path))) {
    throw new AnywireError('INVALID_ARGUMENT', 'path must be a plain URL path, such as "/bridge/".')
  }
  const maxConnections = checkInteger(options.maxConnections ?? 1024, 'maxConnections', 1)
  const proxies = new TrustedProxies(options.trustedProxies ?? [])
  const limits = resolveLimits({ maxMessageSize: settings.maxFrameSize, pingInterval: options.pingInterval ?? 30_000 })
  const http = server === undefined ? await listen(options, settings) : checkServer(server, options, settings)
  return new NodeBridge(http, settings, { path, maxConnections, proxies, limits, owned: server === undefined })
}

async function listen(options: ServeBridgeOptions, { gate }: RelaySettings): Promise<Server> {
  const host = normalizeHost(options.host ?? '127.0.0.1')
  const port = checkInteger(options.port ?? 0, 'port', 0, 65_535)
  if (!gate.authenticates && host !== 'localhost' && !isLoopbackAddress(host)) {
    throw new AnywireError('INVALID_ARGUMENT', say`${needsCredentials()} Origin alone authenticates nobody.`)
  }
  const http = createServer()
  await new Promise<void>((resolve, reject) => {
    http.listen(port, host, resolve).on('error', (cause: NodeJS.ErrnoException) => {
      const message = `Could not listen on ${formatDestination({ host, port })}: ${cause.code ?? cause.message}.`
      reject(new AnywireError('CONNECT_FAILED', message, { cause }))
    })
  })
  return http
}

function checkServer(server: Server, { host, port }: ServeBridgeOptions, { gate }: RelaySettings): Server {
  if (typeof server?.address !== 'function' || host !== undefined || port !== undefined) {
    throw new AnywireError('INVALID_ARGUMENT', 'server must be a Node HTTP server, and cannot go with host or port.')
  }
  const bound = server.address()
  if (gate.authenticates || (typeof bound === 'object' && bound && isLoopbackAddress(bound.address))) return server
  throw new AnywireError('INVALID_ARGUMENT', say`${needsCredentials()} This server is not listening on loopback.`)
}

async function addressesOf(host: string): Promise<string[]> {
  return (await lookup(host, { all: true })).map(({ address }) => address)
}
