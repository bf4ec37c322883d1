import { AnywireError, invalid } from '../../errors.ts'
import { checkWaitOptions, DEFAULT_TIMEOUT } from '../../io/deadline.ts'
import { checkTransport } from '../../io/dial.ts'
import type { Transport } from '../../io/socket.ts'
import { checkBoolean, checkCallback, checkInteger, namesOf } from '../../options.ts'
import type { TlsOptions } from '../../tls/options.ts'
import { bare, say } from '../../wording.ts'
import { DEFAULT_BODY_LIMIT } from '../codings/decode.ts'
import type { FieldsInit } from '../fields.ts'
import { DEFAULT_HEAD_LIMIT } from '../fields.ts'
import type { HttpTraceEvent } from './tracer.ts'

export type Http2Mode = boolean | 'only'

/** What both `createClient` and a single `fetch` take. A request's options win over its client's. */
export interface RequestOptions {
  /** For `https:` URLs: `ca`, `identity`, `pins` and the rest. */
  tls?: TlsOptions | undefined
  /** What carries the bytes. The default is the runtime's own TCP. */
  transport?: Transport | undefined
  /** A proxy's URL; `'env'` for `http_proxy`, `https_proxy`, `all_proxy` and `no_proxy`; or `false`, the default. */
  proxy?: string | URL | false | undefined
  /** Dial this instead of looking the URL's host up. Certificates are still checked against that host. */
  address?: string | undefined
  /** Dial this Unix socket. */
  path?: string | undefined
  headers?: FieldsInit | undefined
  /**
   * `true` speaks HTTP/2 to an `https:` server that agrees to it, and HTTP/1.1 otherwise. `'only'` speaks nothing else,
   * even for an `http:` URL. The default is `false`, except in `createFetch`.
   */
  http2?: boolean | 'only' | undefined
  /**
   * Milliseconds that any one wait may take: for the response's head, or for the next piece of either body. The default
   * is 5 minutes. To limit the whole request, pass `signal: AbortSignal.timeout(…)`.
   */
  timeout?: number | undefined
  /** Milliseconds to connect, and again for the TLS handshake. The default is `timeout` if that is given, or 30 s. */
  connectTimeout?: number | undefined
  /** With `Expect: 100-continue`, milliseconds to wait before sending the body anyway. The default is 1 s. */
  continueTimeout?: number | undefined
  /**
   * Over HTTP/2, milliseconds of silence after which a PING is sent. It keeps a NAT from forgetting the connection, and
   * a connection that does not answer is given up. By default there is none. Most gRPC servers allow one in 5 minutes.
   */
  pingInterval?: number | undefined
  /** The default is 20. */
  maxRedirects?: number | undefined
  /** The most bytes in a response's head or trailers. The default is 64 KiB, or 256 KiB with `lenient`. */
  maxHeadSize?: number | undefined
  /** The most bytes that a compressed body may expand to. The default is 1 GiB. */
  maxDecodedSize?: number | undefined
  /** `false` asks for no compression, and gives the body as it came. */
  decompress?: boolean | undefined
  /**
   * Reads a response whose framing is ambiguous, such as one with both a length and chunks, and then closes its
   * connection. Over HTTP/2 it drops headers that belong to HTTP/1.1, such as `Connection`. Use it only for a server that you trust.
   */
  lenient?: boolean | undefined
  /**
   * Called for a request's start, its connections, heads and redirects, and its end or failure. Credentials are hidden.
   */
  trace?: ((event: HttpTraceEvent) => void) | undefined
}

export interface ClientOptions extends RequestOptions {
  /** How many unused connections to keep, over all origins. The default is 64, and 0 gives each request its own. */
  maxIdleConnections?: number | undefined
  /** Milliseconds to keep an unused connection, unless the server names a shorter time. The default is 15 s. */
  idleTimeout?: number | undefined
}

/** The standard `RequestInit`, with more kinds of body and anywire's own options. */
export interface FetchInit extends Omit<RequestInit, 'body' | 'headers' | 'signal' | 'duplex'>, RequestOptions {
  body?: RequestInit['body'] | Uint8Array | AsyncIterable<Uint8Array | string> | undefined
  signal?: AbortSignal | null | undefined
  /** Accepted, but never needed: the response can be read while the request is still being sent. */
  duplex?: 'half' | 'full' | undefined
  /** Replaces the URL's path in the request line: `host:port` for CONNECT, or `*` for OPTIONS. */
  target?: string | undefined
}

/** The longest head that Chromium reads. */
const BROWSER_HEAD_LIMIT = 262_144

const SHARED_NAMES = {
  tls: true,
  transport: true,
  proxy: true,
  address: true,
  path: true,
  headers: true,
  http2: true,
  timeout: true,
  connectTimeout: true,
  continueTimeout: true,
  pingInterval: true,
  maxRedirects: true,
  maxHeadSize: true,
  maxDecodedSize: true,
  decompress: true,
  lenient: true,
  trace: true,
} as const satisfies Record<keyof RequestOptions, true>

/** These concern a browser's cache, cookie jar and page. They are accepted, and have no effect. */
const BROWSER_NAMES = {
  cache: true,
  credentials: true,
  keepalive: true,
  mode: true,
  priority: true,
  referrer: true,
  referrerPolicy: true,
  window: true,
} as const

export const CLIENT_OPTION_NAMES = /* @__PURE__ */ namesOf<ClientOptions>({
  ...SHARED_NAMES,
  maxIdleConnections: true,
  idleTimeout: true,
})

/** A runtime's types may add names of their own to `RequestInit`, such as Node's `dispatcher`. Those are refused. */
type StandardName = 'method' | 'body' | 'signal' | 'redirect' | 'duplex' | 'integrity' | keyof typeof BROWSER_NAMES

export const FETCH_OPTION_NAMES = /* @__PURE__ */ namesOf<
  Omit<FetchInit, keyof RequestInit> & Record<StandardName | 'headers', unknown>
>({
  method: true,
  body: true,
  signal: true,
  redirect: true,
  target: true,
  duplex: true,
  integrity: true,
  ...SHARED_NAMES,
  ...BROWSER_NAMES,
})

/** The options of one request, checked, with its client's and the defaults filled in. */
export interface Settings extends Pick<RequestOptions, 'transport' | 'address' | 'path' | 'trace'> {
  proxy: string | false
  http2: Http2Mode
  timeout: number
  connectTimeout: number
  continueTimeout: number
  pingInterval: number
  maxRedirects: number
  maxHeadSize: number
  maxDecodedSize: number
  decompress: boolean
  lenient: boolean
}

export function resolveSettings(client: RequestOptions, request: RequestOptions): Settings {
  const { transport = client.transport, trace = client.trace, timeout = client.timeout } = request
  const { address = client.address, path = client.path, proxy = client.proxy ?? false } = request
  if (transport !== undefined) checkTransport(transport)
  checkCallback(trace, 'trace')
  checkWaitOptions({ timeout })
  if (proxy !== false && typeof proxy !== 'string' && !(proxy instanceof URL)) {
    throw new AnywireError('INVALID_ARGUMENT', "proxy must be a URL, 'env' or false. Give a Transport as transport.")
  }
  const http2 = request.http2 ?? client.http2 ?? false
  if (typeof http2 !== 'boolean' && http2 !== 'only')
    throw invalid(say`${bare('http2')} must be true, false or 'only'.`)
  const limit = (name: `max${'Redirects' | 'HeadSize' | 'DecodedSize'}`, fallback: number, min: number): number =>
    checkInteger(request[name] ?? client[name] ?? fallback, name, min)
  const time = (name: 'connectTimeout' | 'continueTimeout' | 'pingInterval', fallback: number): number =>
    checkInteger(request[name] ?? client[name] ?? Math.ceil(fallback), name, 1)
  const lenient = checkBoolean(request.lenient ?? client.lenient ?? false, 'lenient')
  return {
    lenient,
    http2,
    transport,
    address,
    path,
    trace,
    proxy: proxy === false ? false : String(proxy),
    timeout: timeout ?? 300_000,
    connectTimeout: time('connectTimeout', timeout ?? DEFAULT_TIMEOUT),
    continueTimeout: time('continueTimeout', 1000),
    pingInterval: time('pingInterval', Number.POSITIVE_INFINITY),
    maxRedirects: limit('maxRedirects', 20, 0),
    maxHeadSize: limit('maxHeadSize', lenient ? BROWSER_HEAD_LIMIT : DEFAULT_HEAD_LIMIT, 1),
    maxDecodedSize: limit('maxDecodedSize', DEFAULT_BODY_LIMIT, 0),
    decompress: checkBoolean(request.decompress ?? client.decompress ?? true, 'decompress'),
  }
}
