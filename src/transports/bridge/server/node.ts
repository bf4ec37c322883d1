import { lookup } from 'node:dns/promises'
import { createServer, type IncomingMessage, type Server, STATUS_CODES } from 'node:http'
import type { Duplex } from 'node:stream'
import { Server as TlsServer } from 'node:tls'
import { type WebSocket, WebSocketServer } from '#ws'
import { AnywireError, ignore } from '../../../core/errors.ts'
import { free } from '../../../core/io/buffer-ownership.ts'
import { race } from '../../../core/io/deadline.ts'
import { formatDestination, normalizeHost } from '../../../core/io/host.ts'
import { Closeable } from '../../../core/io/socket.ts'
import { checkInteger, checkOptionNames } from '../../../core/options.ts'
import { option, say, type Wording } from '../../../core/wording.ts'
import { nodeTransport } from '../../node/transport.ts'
import { REFUSAL_BASE, SUBPROTOCOL } from '../packets.ts'
import { chooseSubprotocol, type Refusal } from './gate.ts'
import { isLoopbackAddress } from './policy.ts'
import { Relay } from './relay.ts'
import {
  RELAY_OPTION_NAMES,
  type RelayOptions,
  type RelaySettings,
  relaySettings,
  reportRefusal,
} from './relay-settings.ts'

export interface ServeBridgeOptions extends RelayOptions {
  /** The default is 0, which picks a free port. */
  port?: number | undefined
  /** The default is loopback, `127.0.0.1`. Any address but loopback needs `token` or `authorize`. */
  host?: string | undefined
  /** A `node:http` or `node:https` server to attach to, in place of `host` and `port`. */
  server?: Server | undefined
  /** The only URL path to answer on, such as `/bridge/`. The default is any. */
  path?: string | undefined
  /** WebSockets at once. The default is 1,024. */
  maxConnections?: number | undefined
}

export interface BridgeServer extends AsyncDisposable {
  /** What to pass to `bridge()` on this machine. It does not hold the token. */
  readonly url: string
  readonly port: number
  /**
   * Stops accepting, gives open sockets `timeout` ms (none by default) to end, and breaks the rest. A server that was
   * attached to goes on running.
   */
  close(options?: { timeout?: number | undefined }): Promise<void>
}

/** Runs a Wisp server, through which `bridge()` reaches the TCP destinations in `allow` and no others. */
export async function serveBridge(options: ServeBridgeOptions): Promise<BridgeServer> {
  const names = [...RELAY_OPTION_NAMES, 'port', 'host', 'server', 'path', 'maxConnections']
  checkOptionNames(options, names, 'serveBridge options')
  const settings = relaySettings(options, nodeTransport, addressesOf)
  const { server, path } = options
  if (path !== undefined && !(typeof path === 'string' && /^\/[\w.~/-]*$/.test(path))) {
    throw new AnywireError('INVALID_ARGUMENT', 'path must be a plain URL path, such as "/bridge/".')
  }
  const maxConnections = checkInteger(options.maxConnections ?? 1024, 'maxConnections', 1)
  const http = server === undefined ? await listen(options, settings) : checkServer(server, options, settings)
  return new NodeBridge(http, settings, { path, maxConnections, owned: server === undefined })
}

interface Hosting {
  path: string | undefined
  maxConnections: number
  /** Whether the HTTP server is ours to close. */
  owned: boolean
}

const needsCredentials = (): Wording =>
  say`A bridge on any address but loopback needs ${option('token', 'token or authorize')}.`
/** How long a client gets to answer our close frame. */
const CLOSE_TIMEOUT = 1000
const MAX_PONG_BACKLOG = 65_536

/** Each bridge's path by its upgrade listener, so that bridges on one server do not leave a request to each other. */
const paths = /* @__PURE__ */ new WeakMap<object, string | undefined>()

class NodeBridge extends Closeable implements BridgeServer {
  readonly #http: Server
  readonly #settings: RelaySettings
  readonly #hosting: Hosting
  readonly #upgrader: WebSocketServer
  readonly #sockets = new Set<Duplex>()
  readonly #relays = new Set<Relay>()
  #lastAddress: ReturnType<Server['address']> = null
  #closing = false

  constructor(http: Server, settings: RelaySettings, hosting: Hosting) {
    super()
    this.#http = http.on('upgrade', this.#onUpgrade)
    paths.set(this.#onUpgrade, hosting.path)
    this.#settings = settings
    this.#hosting = hosting
    this.#upgrader = new WebSocketServer({
      noServer: true,
      clientTracking: false,
      autoPong: false,
      maxPayload: settings.maxFrameSize,
      handleProtocols: (_, request) => chooseSubprotocol(headersOf(request)) ?? false,
    })
  }

  get port(): number {
    return this.#address().port
  }

  get url(): string {
    const scheme = this.#http instanceof TlsServer ? 'wss' : 'ws'
    return `${scheme}://${formatDestination(this.#address())}${this.#hosting.path ?? '/'}`
  }

  async close(options: { timeout?: number | undefined } = {}): Promise<void> {
    checkOptionNames(options, ['timeout'], 'close options')
    await this.#shutDown(checkInteger(options.timeout ?? 0, 'timeout'))
  }

  readonly #onUpgrade = (request: IncomingMessage, socket: Duplex, head: Buffer): void => {
    // Node has taken its own listener off. If nobody takes this upgrade, a reset would end the process.
    socket.on('error', ignore)
    if (takes(this.#onUpgrade, request)) {
      this.#admit(request, socket, head).catch(() => answer(socket, { status: 400, message: 'Bad request.' }))
    } else if (socket.writable && !this.#http.listeners('upgrade').some((listener) => takes(listener, request))) {
      answer(socket, { status: 404, message: 'There is no bridge at this path.' })
    }
  }

  async #admit(request: IncomingMessage, socket: Duplex, head: Buffer): Promise<void> {
    const gone = new AbortController()
    this.#sockets.add(socket)
    socket.once('close', () => {
      this.#sockets.delete(socket)
      gone.abort()
    })
    const headers = headersOf(request)
    // Nothing may be awaited between counting the relays and adding this one.
    const refusal = (await this.#check(request, headers, gone.signal)) ?? this.#checkRoom()
    if (this.#closing || socket.destroyed) return void socket.destroy()
    const subprotocol = chooseSubprotocol(headers)
    if (refusal) reportRefusal(this.#settings, refusal)
    if (refusal && subprotocol !== SUBPROTOCOL) return answer(socket, refusal)
    this.#upgrader.handleUpgrade(request, socket, head, (webSocket) => {
      if (!refusal) return this.#relay(webSocket, subprotocol ? 2 : 1)
      // A page is not shown the HTTP status of a failed upgrade, so our own client is told in a close frame.
      webSocket.on('error', ignore).close(REFUSAL_BASE + refusal.status, refusal.message)
      const timer = setTimeout(() => socket.destroy(), CLOSE_TIMEOUT)
      socket.once('close', () => clearTimeout(timer))
    })
  }

  async #check(request: IncomingMessage, headers: Headers, signal: AbortSignal): Promise<Refusal | undefined> {
    const { gate } = this.#settings
    const { localAddress = '', remoteAddress: address } = request.socket
    // A server that we are attached to may have moved since we looked.
    if (!gate.authenticates && !isLoopbackAddress(localAddress)) return { status: 403, ...needsCredentials() }
    const url = new URL(request.url ?? '/', `ws://${headers.get('host') ?? 'localhost'}`)
    return gate.check({ url, headers, address }, signal)
  }

  #checkRoom(): Refusal | undefined {
    const { maxConnections } = this.#hosting
    if (this.#relays.size < maxConnections) return undefined
    return { status: 429, message: `The bridge is at its maxConnections (${maxConnections}).` }
  }

  #relay(webSocket: WebSocket, version: 1 | 2): void {
    // RFC 6455 §5.5.3 lets pongs be skipped, and a client that never reads must not pile them up.
    webSocket.on('ping', (data) => webSocket.bufferedAmount < MAX_PONG_BACKLOG && webSocket.pong(data))
    webSocket.on('error', (cause: NodeJS.ErrnoException) => {
      const tooBig = cause.code === 'WS_ERR_UNSUPPORTED_MESSAGE_LENGTH'
      const what = tooBig ? `sent a message over maxFrameSize (${this.#settings.maxFrameSize} bytes)` : 'failed'
      this.#settings.report(new AnywireError(tooBig ? 'LIMIT' : 'CLOSED', `A client ${what}.`, { cause }))
    })
    // Left to the collector, the messages of a download bring on one full collection after another.
    const send = webSocket.send.bind(webSocket)
    webSocket.send = (message: Uint8Array) => send(message, () => free(message))
    const relay = new Relay(webSocket, version, this.#settings)
    this.#relays.add(relay)
    void relay.finished().then(() => this.#relays.delete(relay))
  }

  /** A later call with a shorter timeout cuts an earlier one short. */
  async #shutDown(timeout: number): Promise<void> {
    this.#closing = true
    this.#lastAddress ??= this.#http.address()
    this.#http.off('upgrade', this.#onUpgrade)
    if (this.#hosting.owned && this.#http.listening) this.#http.close()
    const relays = [...this.#relays]
    for (const relay of relays) relay.drain()
    await within(timeout, Promise.all(relays.map((relay) => relay.finished())))
    for (const relay of relays) relay.destroy()
    const sockets = [...this.#sockets]
    await within(CLOSE_TIMEOUT, Promise.all(sockets.map((socket) => new Promise((done) => socket.once('close', done)))))
    for (const socket of sockets) socket.destroy()
    if (this.#hosting.owned) this.#http.closeAllConnections()
  }

  #address(): { host: string; port: number } {
    const bound = this.#http.address() ?? this.#lastAddress
    if (typeof bound !== 'object' || !bound) return { host: '127.0.0.1', port: 0 }
    return {
      host: bound.address === '0.0.0.0' || bound.address === '::' ? '127.0.0.1' : bound.address,
      port: bound.port,
    }
  }
}

async function listen(options: ServeBridgeOptions, { gate }: RelaySettings): Promise<Server> {
  const host = normalizeHost(options.host ?? '127.0.0.1')
  const port = checkInteger(options.port ?? 0, 'port', 0, 65_535)
  if (!gate.authenticates && host !== 'localhost' && !isLoopbackAddress(host)) {
    throw new AnywireError('INVALID_ARGUMENT', say`${needsCredentials()} Origin alone authenticates nobody.`)
  }
  const http = createServer((_, response) => {
    response.writeHead(426, { upgrade: 'websocket', connection: 'close', 'content-type': 'text/plain' })
    response.end('This is a WebSocket bridge.\n')
  })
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

/** Whether an upgrade listener may want this request. One that is not a bridge's may want any. */
function takes(listener: object, { url = '' }: IncomingMessage): boolean {
  const path = paths.get(listener)
  const trimmed = (text: string): string => text.replace(/\/?(\?.*)?$/s, '')
  return path === undefined || trimmed(url) === trimmed(path)
}

async function addressesOf(host: string): Promise<string[]> {
  return (await lookup(host, { all: true })).map(({ address }) => address)
}

function headersOf(request: IncomingMessage): Headers {
  return new Headers(Object.entries(request.headers).map(([name, value]): [string, string] => [name, String(value)]))
}

function answer(socket: Duplex, { status, message }: Refusal): void {
  const head = [`HTTP/1.1 ${status} ${STATUS_CODES[status]}`, 'Connection: close', 'Content-Type: text/plain']
  if (status === 401) head.push('WWW-Authenticate: Bearer')
  socket.end(`${head.join('\r\n')}\r\nContent-Length: ${message.length}\r\n\r\n${message}`, () => socket.destroy())
}

function within(timeout: number, work: Promise<unknown>): Promise<unknown> {
  return race(work, { timeout }, 'closing', ignore).catch(ignore)
}
