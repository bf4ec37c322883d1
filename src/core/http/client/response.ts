import { unshared } from '../../io/bytes.ts'
import { race } from '../../io/deadline.ts'
import type { Socket } from '../../io/socket.ts'
import type { TlsInfo } from '../../tls/info.ts'
import { hasNoContent } from '../body-length.ts'
import { codingsOf, decode, ENCODING_FIELDS } from '../codings/decode.ts'
import { type Content, prepend, toWebBody } from '../content.ts'
import { type Field, hasField, omit } from '../fields.ts'
import type { HttpRuntime } from '../runtime.ts'
import { Tolerance } from '../tolerance.ts'
import { withProperties } from '../with-properties.ts'
import type { Answer, HttpVersion } from './answer.ts'
import type { Settings } from './options.ts'
import { namingPeer } from './peer.ts'
import type { OutgoingRequest } from './request.ts'

/** A standard Response, with what the platform's own leaves out. */
export interface HttpResponse extends Response {
  readonly httpVersion: HttpVersion
  /** The headers as they came: in order, with their case, and with those that decompression removes from `headers`. */
  readonly rawHeaders: readonly Field[]
  /** `undefined` until the whole body has come. */
  readonly trailers: Headers | undefined
  /** For an `https:` URL. */
  readonly tls: TlsInfo | undefined
  /** After a 101 or a successful CONNECT: the connection, which is now yours to use and to close. */
  readonly socket: (Socket & AsyncDisposable) | undefined
  clone(): HttpResponse
}

/** The last hop of a `fetch`. */
export interface Outcome {
  request: OutgoingRequest
  answer: Answer
  tls: TlsInfo | undefined
  redirected: boolean
}

export function toResponse(outcome: Outcome, settings: Settings, runtime: HttpRuntime): HttpResponse {
  const { request, answer, tls, redirected } = outcome
  const { version, status, statusText, fields } = answer.head
  const hasBody = request.method !== 'HEAD' && !hasNoContent(status) && status !== 205 && !answer.socket
  let body = answer.body
  const isEmpty = body instanceof Uint8Array && body.length === 0
  const tolerance = Tolerance.ofClient(settings.lenient)
  const codings = hasBody && !isEmpty && settings.decompress ? codingsOf(fields, tolerance) : []
  if (codings.length > 0) {
    const limit = { size: settings.maxDecodedSize, option: 'maxDecodedSize' }
    const { read, cancel } = decode(
      body instanceof Uint8Array ? prepend([body]) : body,
      codings,
      runtime,
      limit,
      tolerance,
    )
    body = { read: () => read().catch((error: unknown) => Promise.reject(namingPeer(error, request))), cancel }
  }
  if (!hasBody && !(body instanceof Uint8Array)) body.cancel()
  const headers = codings.length > 0 ? omit(fields, ENCODING_FIELDS) : fields
  const standard = status >= 200 && status <= 599
  // Without `encodeBody`, a Worker that passes on a body that is still compressed would compress it again.
  const init = { status: standard ? status : 500, statusText, headers, encodeBody: 'manual' }
  const web =
    hasBody && !(body instanceof Uint8Array)
      ? toWebBody(answer.lifetime.cancelIfDropped(abortable(body, request.signal), runtime))
      : undefined
  const response = new Response(web?.stream ?? (hasBody && body instanceof Uint8Array ? unshared(body) : null), init)
  const properties = {
    type: 'basic' as const,
    url: request.url.href,
    redirected,
    httpVersion: version,
    rawHeaders: fields,
    tls,
    socket: answer.socket,
    ...web?.methods,
    ...(!standard && { status }),
    // A browser drops Set-Cookie from a Response, but not from a bare Headers.
    ...(hasField(headers, 'set-cookie') && !response.headers.has('set-cookie') && { headers: new Headers(headers) }),
  }
  let trailers: Headers | undefined
  return withProperties(response, properties, {
    trailers() {
      const received = answer.trailers()
      trailers ??= received && new Headers(received)
      return trailers
    },
  })
}

/** An abort fails the body even after its exchange has ended, while it is still being read or decoded. */
function abortable(content: Content, signal: AbortSignal | undefined): Content {
  if (!signal) return content
  return {
    read: () => race(content.read(), { signal }, 'reading the body', (reason) => content.cancel(reason)),
    cancel: (reason) => content.cancel(reason),
  }
}
