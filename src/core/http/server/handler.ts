// Turns a connection's request into a standard Request for the handler, and sends the Response that it returns.
import { AnywireError, hasCode, ignore } from '../../errors.ts'
import { race } from '../../io/deadline.ts'
import type { HostAndPort, Source } from '../../io/socket.ts'
import { handled } from '../../io/waiting.ts'
import type { TlsInfo } from '../../tls/info.ts'
import { hasNoContent } from '../body-length.ts'
import { type Content, contentOf, gather, toWebBody } from '../content.ts'
import { escapeHighBytes, type Field, hasField, valuesOf } from '../fields.ts'
import type { HttpVersion } from '../http1/head.ts'
import { withProperties } from '../with-properties.ts'
import type { IncomingRequest } from './incoming-request.ts'
import { type UpgradeOffer, whileOffered } from './upgrade-offer.ts'
import { createRequest } from './web-request.ts'

/** The handler's second argument: facts that a Request cannot hold. Frameworks such as Hono pass it on as `env`. */
export interface RequestContext {
  /** The client, where the transport knows it. */
  readonly remoteAddress: HostAndPort | undefined
  /** Set under TLS. The client's certificate, if `clientAuth` obtained one, is `tls.peerCertificates[0]`. */
  readonly tls: TlsInfo | undefined
  readonly httpVersion: HttpVersion
  /** The headers as they came: in order, and with their case. */
  readonly rawHeaders: readonly Field[]
  /** `undefined` until the whole body has come. */
  readonly trailers: Headers | undefined
}

export type Handler = (request: Request, context: RequestContext) => Response | Promise<Response>

/** What all the requests of one connection share. */
export interface Service extends Pick<RequestContext, 'remoteAddress' | 'tls'> {
  handler: Handler
  onError: (error: unknown, request: Request) => void
  /** The host and port for a request that names none. */
  authority: string
  /** Aborts when the server starts to close. */
  shutdown: AbortSignal
  bodyTimeout: number
}

/** A response body that is complete within this many milliseconds and bytes is sent with a Content-Length. */
const GATHER_TIME = 1
const GATHER_SIZE = 65_536
/**
 * A client that has closed its sending side may still be reading. So its response goes on until the body pauses for
 * this long, or for `bodyTimeout` if that is shorter.
 */
const HALF_CLOSE_GRACE = 1000

/** Answers one request. It rejects only if the connection has failed. */
export async function handle(incoming: IncomingRequest, service: Service): Promise<void> {
  if (incoming.method === 'CONNECT') return incoming.respond(null, { status: 501 })
  // `OPTIONS *` asks about the server as a whole (RFC 9110 §9.3.7), so there is no URL to give the handler.
  if (incoming.target === '*') return incoming.respond(null, { status: 204 })
  // RFC 9110 §7.4: an https resource is never served without TLS.
  if (!service.tls && /^https:/i.test(incoming.target)) return incoming.respond(null, { status: 421 })
  const request = toRequest(incoming, service)
  if (!request) return incoming.respond(null, { status: 400, headers: { connection: 'close' } })
  const { remoteAddress, tls, handler, onError, shutdown } = service
  const { method, httpVersion, rawHeaders } = incoming
  const context = {
    remoteAddress,
    tls,
    httpVersion,
    rawHeaders,
    get trailers(): Headers | undefined {
      return incoming.trailers
    },
  }
  const offer: UpgradeOffer | undefined = hasField(rawHeaders, 'upgrade')
    ? { method, httpVersion, fields: rawHeaders, shutdown }
    : undefined
  try {
    const response = await (offer
      ? whileOffered(request, offer, () => handler(request, context))
      : handler(request, context))
    if (offer?.takeover && response?.status === 101) await offer.takeover.run(await incoming.upgrade(response.headers))
    else await send(incoming, response, service)
  } catch (error) {
    if (incoming.state === 'upgraded' || incoming.isConnectionFault(error)) throw error
    const answered = incoming.state === 'unanswered' ? handled(incoming.respond(null, { status: 500 })) : undefined
    onError(error, request)
    await answered
  } finally {
    if (incoming.state !== 'upgraded') offer?.takeover?.cancel(notUpgraded())
  }
}

function notUpgraded(): AnywireError {
  return new AnywireError('CLOSED', 'The connection was not upgraded: the client left, or the handler returned no 101.')
}

/** Builds the URL as in RFC 9112 §3.3, with the connection's own scheme. Returns `undefined` if there is no such URL. */
function toRequest(incoming: IncomingRequest, { tls, authority }: Service): Request | undefined {
  const { method, target, fields, signal } = incoming
  const rest = target.startsWith('/')
    ? (valuesOf(fields, 'host')[0] || authority) + target
    : target.replace(/^\w+:\/\//, '')
  const url = `${tls ? 'https' : 'http'}://${escapeHighBytes(rest)}`
  // A Request refuses some methods and changes the case of others, and each runtime has its own list.
  const usual = /^(GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS)$/.test(method)
  const hasBody = incoming.hasBody && method !== 'GET' && method !== 'HEAD'
  const body = hasBody ? toWebBody({ read: () => incoming.readBody(), cancel: () => incoming.cancelBody() }) : undefined
  const init = { method, headers: fields, body: body?.stream ?? null, signal, duplex: 'half' }
  const build = (spelling: string): Request | undefined => {
    try {
      return createRequest(url, { ...init, method: spelling })
    } catch {
      return undefined
    }
  }
  const request = build(method) ?? (usual ? undefined : build('POST'))
  // A browser drops Host, Cookie and others from a Request, but not from a bare Headers.
  const intact = request?.method === method && request.headers.has('host')
  if (!request || intact) return request
  return withProperties(request, { method, headers: incoming.headers, ...body?.methods })
}

async function send(incoming: IncomingRequest, response: Response, { bodyTimeout }: Service): Promise<void> {
  if (typeof response?.status !== 'number' || typeof response.headers?.get !== 'function') {
    throw new AnywireError('INVALID_ARGUMENT', 'The handler must return a Response.')
  }
  const { status, statusText, headers } = response
  const options = { status, statusText, headers }
  const content = await contentOf(response)
  try {
    const body = content && !hasNoContent(status) ? await gather(content, GATHER_TIME, GATHER_SIZE) : undefined
    if (!body || body instanceof Uint8Array) return await incoming.respond(body, options)
    const writer = incoming.respondStreaming(options)
    const grace = Math.min(HALF_CLOSE_GRACE, bodyTimeout)
    if (incoming.method !== 'HEAD') await writer.pump(untilGone(body, incoming.signal, grace))
    await writer.end()
  } finally {
    content?.cancel()
  }
}

/** Reads `content` with no time limit until `signal` aborts. After that, a pause of `grace` ms is a failure. */
function untilGone(content: Content, signal: AbortSignal, grace: number): Source {
  return {
    async read() {
      const reading = content.read()
      await race(reading, { signal }, 'waiting for the body', ignore).catch(ignore)
      if (!signal.aborted) return reading
      return race(reading, { timeout: grace }, 'waiting for the body', ignore).catch((error: unknown) => {
        throw hasCode(error, 'TIMEOUT') ? signal.reason : error
      })
    },
  }
}
