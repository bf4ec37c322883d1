import type { IncomingMessage, Server, ServerResponse } from 'node:http'
import type { Socket as NetSocket } from 'node:net'
import { Server as TlsServer } from 'node:tls'
import { ignore, invalid } from '../../../core/errors.ts'
import type { Field } from '../../../core/http/fields.ts'
import { race, sleep } from '../../../core/io/deadline.ts'
import { formatDestination } from '../../../core/io/host.ts'
import { Closeable } from '../../../core/io/socket.ts'
import { checkInteger, checkOptionNames } from '../../../core/options.ts'
import type { Limits } from '../../../core/websocket/limits.ts'
import { answerHandshake } from '../../../core/websocket/server-handshake.ts'
import { say, type Wording } from '../../../core/wording.ts'
import { REFUSAL_BASE, SUBPROTOCOL } from '../packets.ts'
import { admit } from './admission.ts'
import { DISCONNECTED } from './endings.ts'
import type { BridgeStats } from './events.ts'
import { chooseSubprotocol, credentials, type Refusal, type Verdict } from './gate.ts'
import { isLoopbackAddress } from './policy.ts'
import { Relay } from './relay.ts'
import type { RelaySettings } from './relay-settings.ts'
import type { TrustedProxies } from './trusted-proxies.ts'
import { formatHead, UpgradedWebSocket } from './upgraded-websocket.ts'

export interface BridgeServer extends AsyncDisposable {
  /** What to pass to `bridge()` on this machine. It does not hold the token. */
  readonly url: string
  readonly port: number
  /**
   * Stops accepting, gives open sockets `timeout` ms (none by default) to end, and breaks the rest. A server that was
   * attached to goes on running. With `delay`, it first serves on for that many ms while only `/healthz` fails, so that a
   * load balancer can notice.
   */
  close(options?: { timeout?: number | undefined; delay?: number | undefined }): Promise<void>
  /**
   * Breaks all of a user's WebSockets and sockets on this instance, and returns how many WebSockets there were. It does
   * not keep the user from connecting again: `grant` or `authorize` must refuse them.
   */
  readonly disconnect: (user: string) => number
  /** The counters of this instance. */
  readonly stats: () => BridgeStats
}

interface Hosting {
  path: string | undefined
  maxConnections: number
  proxies: TrustedProxies
  limits: Limits
  /** Whether the HTTP server is ours to close. */
  owned: boolean
}

export const needsCredentials = (): Wording => say`A bridge on any address but loopback needs ${credentials()}.`
/** How long a client that is refused, or is cut off by `close`, gets to answer our close frame. */
const CLOSE_TIMEOUT = 1000
/** How long any other client gets to take its last data. It no longer counts against a limit, so this must end. */
const LAST_DATA_TIMEOUT = 30_000
const MAX_DELAY = 3_600_000

/** Each bridge's path by its upgrade listener, so that bridges on one server do not leave a request to each other. */
const paths = /* @__PURE__ */ new WeakMap<object, string | undefined>()

/** A bridge on a `node:http` server. */
export class NodeBridge extends Closeable implements BridgeServer {
  readonly #http: Server
  readonly #settings: RelaySettings
  readonly #hosting: Hosting
  readonly #sockets = new Set<NetSocket>()
  readonly #relays = new Set<Relay>()
  #lastAddress: ReturnType<Server['address']> = null
  /** The connections that the gate is still checking, each with the users who have been disconnected meanwhile. */
  readonly #checking = new Map<NetSocket, Set<string>>()
  /** Aborts once no more clients are admitted. */
  readonly #stopped = new AbortController()
  #closing = false

  constructor(http: Server, settings: RelaySettings, hosting: Hosting) {
    super()
    this.#http = http.on('upgrade', this.#onUpgrade)
    if (hosting.owned) http.on('request', this.#onRequest)
    paths.set(this.#onUpgrade, hosting.path)
    this.#settings = settings
    this.#hosting = hosting
  }

  get port(): number {
    return this.#address().port
  }

  get url(): string {
    const scheme = this.#http instanceof TlsServer ? 'wss' : 'ws'
    return `${scheme}://${formatDestination(this.#address())}${this.#hosting.path ?? '/'}`
  }

  async close(options: { timeout?: number | undefined; delay?: number | undefined } = {}): Promise<void> {
    checkOptionNames(options, ['timeout', 'delay'], 'close options')
    const timeout = checkInteger(options.timeout ?? 0, 'timeout')
    const delay = checkInteger(options.delay ?? 0, 'delay', 0, MAX_DELAY)
    this.#closing = true
    if (delay > 0) await sleep(delay, this.#stopped.signal).catch(ignore)
    await this.#shutDown(timeout)
  }

  readonly disconnect = (user: string): number => {
    if (typeof user !== 'string') throw invalid('disconnect takes the user of a grant, as text.')
    for (const disconnected of this.#checking.values()) disconnected.add(user)
    const connections = this.#settings.users.connectionsOf(user)
    for (const connection of connections) connection.disconnect()
    return connections.length
  }

  readonly stats = (): BridgeStats => {
    const { monitor, users } = this.#settings
    const counts = { webSockets: monitor.counts('websocket'), sockets: monitor.counts('socket') }
    return { closing: this.#closing, users: users.connected, ...counts, ...monitor.traffic }
  }

  readonly #onRequest = (request: IncomingMessage, response: ServerResponse): void => {
    const headers = { 'content-type': 'text/plain', 'cache-control': 'no-store' }
    if (/^\/healthz(\?|$)/.test(request.url ?? '') && /^(GET|HEAD)$/.test(request.method ?? '')) {
      response.writeHead(this.#closing ? 503 : 200, headers).end(this.#closing ? 'closing\n' : 'ok\n')
    } else if (this.#stopped.signal.aborted) {
      // This may be a late upgrade. A proxy takes a dropped connection to its next server, but passes an answer on.
      request.socket.destroy()
    } else {
      response.writeHead(426, { ...headers, upgrade: 'websocket', connection: 'close' })
      response.end('This is a WebSocket bridge.\n')
    }
  }

  readonly #onUpgrade = (request: IncomingMessage, socket: NetSocket, head: Buffer): void => {
    // Node has taken its own listener off. If nobody takes this upgrade, a reset would end the process.
    socket.on('error', ignore)
    if (takes(this.#onUpgrade, request)) {
      this.#admit(request, socket, head).catch(() => answer(socket, { status: 400, message: 'Bad request.' }))
    } else if (socket.writable && !this.#http.listeners('upgrade').some((listener) => takes(listener, request))) {
      answer(socket, { status: 404, message: 'There is no bridge at this path.' })
    }
  }

  async #admit(request: IncomingMessage, socket: NetSocket, head: Buffer): Promise<void> {
    const gone = new AbortController()
    this.#sockets.add(socket)
    socket.once('close', () => {
      this.#sockets.delete(socket)
      gone.abort()
    })
    const headers = headersOf(request)
    const subprotocol = chooseSubprotocol(headers)
    const { method = '', httpVersion } = request
    const handshake = answerHandshake({ method, httpVersion, fields: [...headers] }, subprotocol ? [subprotocol] : [])
    if (handshake.fault) return answer(socket, { status: handshake.status, message: handshake.fault }, handshake.fields)
    const address = this.#hosting.proxies.clientAddress(request.socket.remoteAddress, headers)
    const disconnected = new Set<string>()
    this.#checking.set(socket, disconnected)
    const verdict = await this.#check(request, headers, address, gone.signal).finally(() =>
      this.#checking.delete(socket),
    )
    if (this.#stopped.signal.aborted || !socket.readable || !socket.writable) return void socket.destroy()
    // The grant may have been read just before it was withdrawn.
    if (verdict.grant && disconnected.has(verdict.grant.user)) verdict.refusal ??= { ...DISCONNECTED, status: 403 }
    // Nothing may be awaited between counting the relays and adding this one.
    const { client, refusal } = admit(
      this.#settings,
      { ...verdict, refusal: verdict.refusal ?? this.#checkRoom() },
      address,
    )
    if (refusal && subprotocol !== SUBPROTOCOL) return answer(socket, refusal)
    const webSocket = new UpgradedWebSocket(socket, head, handshake.fields, this.#hosting.limits)
    if (!refusal) return this.#keep(new Relay(webSocket, subprotocol ? 2 : 1, this.#settings, client), socket)
    // A page is not shown the HTTP status of a failed upgrade, so our own client is told in a close frame.
    webSocket.close(REFUSAL_BASE + refusal.status, refusal.message)
    destroyAfter(socket, CLOSE_TIMEOUT)
  }

  async #check(
    request: IncomingMessage,
    headers: Headers,
    address: string | undefined,
    signal: AbortSignal,
  ): Promise<Verdict> {
    const { gate } = this.#settings
    const { localAddress = '' } = request.socket
    // A server that we are attached to may have moved since we looked.
    if (!gate.authenticates && !isLoopbackAddress(localAddress))
      return { refusal: { status: 403, reason: 'denied', ...needsCredentials() } }
    const url = new URL(request.url ?? '/', `ws://${headers.get('host') ?? 'localhost'}`)
    return gate.check({ url, headers, address }, signal)
  }

  #checkRoom(): Refusal | undefined {
    const { maxConnections } = this.#hosting
    if (this.#relays.size < maxConnections) return undefined
    return { status: 429, reason: 'limit', message: `The bridge is at its maxConnections (${maxConnections}).` }
  }

  #keep(relay: Relay, socket: NetSocket): void {
    this.#relays.add(relay)
    void relay.finished().then(() => {
      this.#relays.delete(relay)
      destroyAfter(socket, LAST_DATA_TIMEOUT)
    })
  }

  /** A later call with a shorter timeout cuts an earlier one short. */
  async #shutDown(timeout: number): Promise<void> {
    this.#stopped.abort()
    this.#lastAddress ??= this.#http.address()
    this.#http.off('upgrade', this.#onUpgrade)
    if (this.#hosting.owned && this.#http.listening) this.#http.close()
    for (const socket of this.#checking.keys()) socket.destroy()
    const relays = [...this.#relays]
    const sockets = [...this.#sockets]
    const closed = Promise.all(sockets.map((socket) => new Promise((done) => socket.once('close', done))))
    for (const relay of relays) relay.drain()
    // When a relay has finished, the end of a download may still be on its way to a slow client.
    await within(timeout, Promise.all([closed, ...relays.map((relay) => relay.finished())]))
    for (const relay of relays) relay.destroy()
    await within(CLOSE_TIMEOUT, closed)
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

/** Whether an upgrade listener may want this request. One that is not a bridge's may want any. */
function takes(listener: object, { url = '' }: IncomingMessage): boolean {
  const path = paths.get(listener)
  const trimmed = (text: string): string => text.replace(/\/?(\?.*)?$/s, '')
  return path === undefined || trimmed(url) === trimmed(path)
}

function headersOf(request: IncomingMessage): Headers {
  return new Headers(Object.entries(request.headers).map(([name, value]): [string, string] => [name, String(value)]))
}

function answer(socket: NetSocket, { status, message }: Pick<Refusal, 'status' | 'message'>, more: Field[] = []): void {
  const fields: Field[] = [
    ...more,
    ['Connection', 'close'],
    ['Content-Type', 'text/plain'],
    ['Content-Length', String(message.length)],
  ]
  if (status === 401) fields.push(['WWW-Authenticate', 'Bearer'])
  socket.end(formatHead(status, fields) + message, () => socket.destroy())
}

function destroyAfter(socket: NetSocket, milliseconds: number): void {
  if (socket.destroyed) return
  const timer = setTimeout(() => socket.destroy(), milliseconds)
  socket.once('close', () => clearTimeout(timer))
}

function within(timeout: number, work: Promise<unknown>): Promise<unknown> {
  return race(work, { timeout }, 'closing', ignore).catch(ignore)
}
