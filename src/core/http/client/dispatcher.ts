import { BoundedCache } from '../../bounded-cache.ts'
import { AnywireError, hasCode } from '../../errors.ts'
import { sleep } from '../../io/deadline.ts'
import type { TlsConnector } from '../../tls/client/connector.ts'
import type { TlsInfo } from '../../tls/info.ts'
import { remedy, say, type Wording } from '../../wording.ts'
import { acceptedCodings } from '../codings/decode.ts'
import { NO_RESPONSE } from '../http1/head.ts'
import type { Http2Connection } from '../http2/connection.ts'
import { Http2Code, Interruption } from '../http2/errors.ts'
import { probe } from '../http2/liveness.ts'
import type { WatchedSocket } from '../watched-socket.ts'
import type { Answer } from './answer.ts'
import { Dialler } from './dialler.ts'
import { Exchange } from './exchange.ts'
import { Http2Exchange } from './http2-exchange.ts'
import { http2ModeFor } from './http2-request.ts'
import type { Http2Mode, Settings } from './options.ts'
import type { Connection, Pool } from './pool.ts'
import { ReplayableBody } from './replayable-body.ts'
import { type OutgoingRequest, type PreparedRequest, prepare } from './request.ts'
import { chooseRoute, type Platform, type Route } from './route.ts'
import { hideInUrl } from './trace.ts'

/** RFC 9110 §9.2.2. */
const IDEMPOTENT_METHODS = ['GET', 'HEAD', 'OPTIONS', 'TRACE', 'PUT', 'DELETE']
/** How many ms pass before a request that was turned away is sent again, the first time and each time after. */
const PAUSES = [0, 0, 50, 200, 800]

/** The TLS settings of one hop, offering these versions. */
export type ConnectorSource = (http2: Http2Mode) => Promise<TlsConnector>

export interface Delivery {
  answer: Answer
  tls: TlsInfo | undefined
}

/** One hop, over all its attempts. */
interface Hop {
  route: Route
  request: PreparedRequest
  settings: Settings
  /** Whether this attempt is on a connection that was not made for it. */
  reused: boolean
  /** Whether it has been sent again although the server might have acted on it. That is done only once. */
  repeated: boolean
  refusals: number
}

/** Takes one hop to its server, in either version, and sends it again where that is safe. */
export class Dispatcher {
  readonly #platform: Platform
  readonly #pool: Pool
  readonly #dialler: Dialler
  /** The routes whose servers have answered HTTP_1_1_REQUIRED. */
  readonly #requiresHttp1 = new BoundedCache<true>(1000)

  constructor(platform: Platform, pool: Pool) {
    this.#platform = platform
    this.#pool = pool
    this.#dialler = new Dialler(platform, pool)
  }

  async send(request: OutgoingRequest, settings: Settings, connectorFor: ConnectorSource): Promise<Delivery> {
    const { url, signal } = request
    const http2 = http2ModeFor(request, settings.http2)
    const connector = url.protocol === 'https:' ? await connectorFor(http2) : undefined
    const route = chooseRoute(this.#platform, request, { ...settings, http2 }, connector)
    const prepared = prepare(request, {
      codings: settings.decompress ? acceptedCodings(this.#platform.http) : undefined,
      keepAlive: this.#pool.keepsConnections,
      proxyFields: route.proxyFields,
    })
    const hop: Hop = { route, request: prepared, settings, reused: false, repeated: false, refusals: 0 }
    try {
      while (http2 !== true || !this.#requiresHttp1.get(route.key)) {
        signal?.throwIfAborted()
        const kept = this.#pool.take(route.key, !hop.repeated)
        const connection = kept ?? (await this.#dialler.dial(route, signal, settings.connectTimeout))
        if (!connection) continue
        hop.reused = kept !== undefined
        const answer = await (connection.http2
          ? this.#overHttp2(hop, connection, connection.http2)
          : this.#overHttp1(hop, connection, connection.wire))
        if (answer) return { answer, tls: connection.tls }
      }
      return await this.send({ ...request, body: prepared.body }, { ...settings, http2: false }, connectorFor)
    } finally {
      if (prepared.body !== request.body) prepared.body?.discard()
    }
  }

  /** Returns `undefined` if the request is to be sent again. */
  async #overHttp1(hop: Hop, connection: Connection, wire: WatchedSocket): Promise<Answer | undefined> {
    const { request, settings } = hop
    const receivedBefore = wire.received
    try {
      traceConnection(hop, connection)
      return await new Exchange(wire, request, settings, (lifetime) => this.#pool.put(connection, lifetime)).run()
    } catch (error) {
      wire.fail(error)
      request.signal?.throwIfAborted()
      if (wire.received > receivedBefore || !hasCode(error, 'CLOSED', 'TLS_TRUNCATED')) throw error
      if (repeats(hop, hop.reused)) return undefined
      throw noResponse(request.url, hop.reused, error)
    }
  }

  /** Returns `undefined` if the request is to be sent again. */
  async #overHttp2(hop: Hop, connection: Connection, http2: Http2Connection): Promise<Answer | undefined> {
    const { request, settings } = hop
    const { chunks, heads } = http2.received
    const { body } = request
    if (body && body.length === undefined && !(body instanceof ReplayableBody)) request.body = new ReplayableBody(body)
    let exchange: Http2Exchange | undefined
    try {
      traceConnection(hop, connection)
      exchange = new Http2Exchange(http2, request, settings)
      return await exchange.run()
    } catch (error) {
      if (!exchange && http2.scheduler.size === 0) this.#pool.put(connection)
      if (exchange && http2.received.chunks === chunks) probe(http2)
      request.signal?.throwIfAborted()
      if (!(error instanceof Interruption) || exchange?.heard) throw error
      await this.#prepareToResend(hop, http2, error, http2.received.heads > heads)
      return undefined
    }
  }

  /** RFC 9113 §8.7. It throws `error`, or one that says more, unless the request is to be sent again. */
  async #prepareToResend(hop: Hop, http2: Http2Connection, error: Interruption, servedOthers: boolean): Promise<void> {
    const { route, request } = hop
    const wantsHttp1 = error.http2Code === Http2Code.HTTP_1_1_REQUIRED
    if (wantsHttp1) {
      if (route.http2 === 'only') throw amend(error, say`${remedy('http2', 'Set http2: false', 'false')}.`)
      this.#requiresHttp1.set(route.key, true)
      // It is the only thing that such a reset can mean: the server has not acted, and asks for the request anew.
      if (error.by === 'RST_STREAM') return checkReplayable(request, error)
    }
    if (!error.unprocessed) {
      if (error.by === 'RST_STREAM') throw error
      if (repeats(hop, hop.reused || wantsHttp1)) return
      throw amend(error, say`The server may have acted on the request.`)
    }
    checkReplayable(request, error)
    // A server that closes each connection after so many requests is working through the queue.
    if (error.by !== 'RST_STREAM' && servedOthers) return
    const pause = PAUSES[hop.refusals++]
    if (pause === undefined) throw amend(error, say`It did so ${hop.refusals} times.`)
    // Some servers refuse whatever comes on a connection that they are done with.
    if (hop.refusals === 2) void http2.close()
    if (pause > 0) await sleep(pause, request.signal)
  }
}

/** RFC 9112 §9.3.1: the server may have closed a kept connection just as the request set out. */
function repeats(hop: Hop, reused: boolean): boolean {
  const { method, body } = hop.request
  if (!reused || hop.repeated || !IDEMPOTENT_METHODS.includes(method) || body?.available === false) return false
  hop.repeated = true
  return true
}

function checkReplayable({ body }: PreparedRequest, error: Interruption): void {
  if (body?.available !== false) return
  throw amend(error, say`It is safe to send again, but too much of its body's stream had been read.`)
}

function amend(error: Interruption, addition: Wording): Interruption {
  return new Interruption(say`${error} ${addition}`, error, error.cause)
}

function traceConnection({ request, settings, reused }: Hop, { tls }: Connection): void {
  settings.trace?.({ type: 'connection', url: hideInUrl(request.url.href), reused, tls })
}

function noResponse(url: URL, reused: boolean, cause: AnywireError): AnywireError {
  // Our own parser and a missing close_notify have nothing to add, but a reset or a declined renegotiation has.
  const detail = cause.code === 'CLOSED' && cause.message !== NO_RESPONSE ? ` (${cause.message})` : ''
  const plain = url.protocol === 'http:' ? ' The port may expect TLS: try an https: URL.' : ''
  const hint = reused ? ' It may have acted on the request, which is not safe to repeat.' : plain
  return new AnywireError('CLOSED', `${url.origin} closed the connection without a response.${hint}${detail}`, {
    cause,
  })
}
