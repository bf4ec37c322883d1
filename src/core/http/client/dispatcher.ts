import { BoundedCache } from '../../bounded-cache.ts'
import { sleep } from '../../io/deadline.ts'
import type { TlsConnector } from '../../tls/client/connector.ts'
import type { TlsInfo } from '../../tls/info.ts'
import { remedy, say } from '../../wording.ts'
import { acceptedCodings } from '../codings/decode.ts'
import type { Answer } from './answer.ts'
import { http2ModeFor } from './exchange/http2-request.ts'
import type { Http2Mode, Settings } from './options.ts'
import { namingPeer } from './peer.ts'
import type { Pool } from './pool/pool.ts'
import { type OutgoingRequest, prepare } from './request.ts'
import { amend, Resending } from './resending.ts'
import { chooseRoute, type Platform } from './route.ts'
import type { Tracer } from './tracer.ts'

/** What a hop has beside its request. */
export interface HopContext {
  settings: Settings
  tracer: Tracer | undefined
  /** Gives the hop's TLS settings, offering these versions of HTTP. */
  connectorFor(http2: Http2Mode): Promise<TlsConnector>
}

export interface Delivery {
  answer: Answer
  tls: TlsInfo | undefined
}

/** Takes one hop to its server, in either version of HTTP, and sends it again where that is safe. */
export class Dispatcher {
  readonly #platform: Platform
  readonly #pool: Pool
  /** The routes whose servers have answered HTTP_1_1_REQUIRED. */
  readonly #requiresHttp1 = new BoundedCache<true>(1000)

  constructor(platform: Platform, pool: Pool) {
    this.#platform = platform
    this.#pool = pool
  }

  async send(given: OutgoingRequest, context: HopContext): Promise<Delivery> {
    const { settings, tracer } = context
    const { url, signal } = given
    const http2 = http2ModeFor(given, settings.http2)
    const connector = url.protocol === 'https:' ? await context.connectorFor(http2) : undefined
    const route = chooseRoute(this.#platform, given, { ...settings, http2 }, connector)
    const request = prepare(given, {
      codings: settings.decompress ? acceptedCodings(this.#platform.http) : undefined,
      keepAlive: this.#pool.keepsConnections,
      proxyFields: route.proxyFields,
    })
    const resending = new Resending(request)
    try {
      for (let resent = false; http2 !== true || !this.#requiresHttp1.get(route.key); resent = true) {
        signal?.throwIfAborted()
        const { repeatable, repeated } = resending
        const attempt = { route, request, settings, tracer, repeatable, repeated, resent }
        const { connection, answer, setback } = await this.#pool.send(attempt)
        if (answer) return { answer, tls: connection.tls }
        signal?.throwIfAborted()
        if (setback.needsHttp1) {
          if (http2 === 'only') throw amend(setback.error, say`${remedy('http2', 'Set http2: false', 'false')}.`)
          this.#requiresHttp1.set(route.key, true)
        }
        const pause = resending.pauseAfter(setback)
        if (setback.kind === 'refused' && resending.wantsNewConnection) void connection.close()
        if (pause > 0) await sleep(pause, signal)
      }
      return await this.send({ ...given, body: request.body }, { ...context, settings: { ...settings, http2: false } })
    } catch (error) {
      throw namingPeer(error, given)
    } finally {
      if (request.body !== given.body) request.body?.discard()
    }
  }
}
