import { AnywireError, ignore } from '../../errors.ts'
import { race } from '../../io/deadline.ts'
import { Reader } from '../../io/reader.ts'
import { Closeable } from '../../io/socket.ts'
import { checkInteger, checkOptionNames, takeOptions } from '../../options.ts'
import { type Field, toRequestFields } from '../fields.ts'
import type { Answer } from './answer.ts'
import { Dispatcher, type HopContext } from './dispatcher.ts'
import {
  CLIENT_OPTION_NAMES,
  type ClientOptions,
  FETCH_OPTION_NAMES,
  type FetchInit,
  resolveSettings,
  type Settings,
} from './options.ts'
import { namingPeer } from './peer.ts'
import { Pool } from './pool/pool.ts'
import { nextRequest, tooManyRedirects } from './redirect.ts'
import { type OutgoingRequest, toOutgoing } from './request.ts'
import { type HttpResponse, type Outcome, toResponse } from './response.ts'
import type { Platform } from './route.ts'
import { TlsConnectors } from './tls-connectors.ts'
import { Tracer } from './tracer.ts'

/** A pool of connections and a set of default options. */
export interface HttpClient extends AsyncDisposable {
  /** Like the standard `fetch`. It is bound to its client, so it can be handed to another library. */
  readonly fetch: (input: string | URL | Request, init?: FetchInit) => Promise<HttpResponse>
  /** Closes the unused connections now and the others when their requests end. Later requests fail with `CLOSED`. */
  close(): Promise<void>
}

type Presenter<T> = (outcome: Outcome, settings: Settings) => T

/** What all the hops of one `fetch` share. */
interface RequestContext {
  settings: Settings
  connectors: TlsConnectors
  tracer: Tracer | undefined
}

/** A redirect's body is read so that its connection can be kept, but only up to this many bytes and ms. */
const SKIP_SIZE = 65_536
const SKIP_TIME = 250

export class Client extends Closeable implements HttpClient {
  readonly #platform: Platform
  readonly #options: ClientOptions
  readonly #headers: Field[]
  readonly #connectors: TlsConnectors
  readonly #pool: Pool
  readonly #dispatcher: Dispatcher
  #closed = false

  constructor(platform: Platform, given: ClientOptions) {
    super()
    const options = takeOptions(given, CLIENT_OPTION_NAMES, 'client options')
    const { proxy } = resolveSettings(options, {})
    if (proxy !== false && proxy !== 'env') platform.parseProxyUrl(proxy)
    const { tls = {}, headers, maxIdleConnections = 64, idleTimeout = 15_000 } = options
    this.#platform = platform
    this.#options = options
    this.#headers = toRequestFields(headers)
    this.#connectors = new TlsConnectors(platform.runtime, {}).with(tls)
    const capacity = checkInteger(maxIdleConnections, 'maxIdleConnections')
    this.#pool = new Pool(platform, capacity, checkInteger(idleTimeout, 'idleTimeout', 1))
    this.#dispatcher = new Dispatcher(platform, this.#pool)
  }

  readonly fetch = (input: string | URL | Request, options?: FetchInit): Promise<HttpResponse> =>
    this.request(input, options, this.#toResponse)

  /** `fetch` for adapters that have no use for a Response. `present` makes the result from the last hop. */
  async request<T>(input: string | URL | Request, options: FetchInit | undefined, present: Presenter<T>): Promise<T> {
    if (this.#closed) throw new AnywireError('CLOSED', 'This HTTP client is closed. Create another.')
    const init: FetchInit = options ?? {}
    if (init === options && !(options instanceof Request)) checkOptionNames(init, FETCH_OPTION_NAMES, 'fetch options')
    const settings = resolveSettings(this.#options, init)
    const connectors = init.tls === undefined ? this.#connectors : this.#connectors.with(init.tls)
    const request = await toOutgoing(input, init, this.#headers)
    const tracer = settings.trace && new Tracer(settings.trace, request.url)
    try {
      tracer?.start(request.method)
      return await this.#follow(request, { settings, connectors, tracer }, present)
    } catch (error) {
      tracer?.failure(error)
      throw error
    } finally {
      request.body?.discard()
    }
  }

  async close(): Promise<void> {
    this.#closed = true
    await this.#pool.close()
  }

  readonly #toResponse: Presenter<HttpResponse> = (outcome, settings) =>
    toResponse(outcome, settings, this.#platform.http)

  async #follow<T>(
    first: OutgoingRequest,
    { settings, connectors, tracer }: RequestContext,
    present: Presenter<T>,
  ): Promise<T> {
    // Loaded even for an http: URL, so that a mistake in the TLS options always shows.
    if (first.url.protocol === 'http:') await connectors.forFirstOrigin(false)
    let request = first
    let hasLeft = false
    for (let redirects = 0; ; redirects++) {
      const atFirstOrigin = request.url.origin === first.url.origin
      hasLeft ||= !atFirstOrigin
      const connectorFor: HopContext['connectorFor'] = (http2) => {
        if (!atFirstOrigin) return connectors.forOtherOrigin(http2)
        // Otherwise another origin could choose a request to the first one that carries the client certificate.
        return hasLeft
          ? connectors.forFirstOrigin(http2).then((connector) => connector.withoutIdentity())
          : connectors.forFirstOrigin(http2)
      }
      const hopSettings = atFirstOrigin ? settings : { ...settings, address: undefined, path: undefined }
      const { answer, tls } = await this.#dispatcher.send(request, { settings: hopSettings, tracer, connectorFor })
      try {
        const next = nextRequest(request, answer.head)
        if (!next) {
          const result = present({ request, answer, tls, redirected: redirects > 0 }, settings)
          tracer?.endWith(answer)
          return result
        }
        if (redirects >= settings.maxRedirects) throw tooManyRedirects(settings.maxRedirects)
        tracer?.redirect(answer.head.status, next.url)
        await skipBody(answer)
        request = next
      } catch (error) {
        if (!(answer.body instanceof Uint8Array)) answer.body.cancel()
        throw namingPeer(error, request)
      }
    }
  }
}

async function skipBody({ body }: Answer): Promise<void> {
  if (body instanceof Uint8Array) return
  await race(new Reader(body).discard(SKIP_SIZE), { timeout: SKIP_TIME }, 'skipping a body', ignore).catch(ignore)
  body.cancel()
}
