import type { Interceptor } from '@connectrpc/connect'
import { invalid } from '../../core/errors.ts'
import type { ClientOptions } from '../../core/http/client/options.ts'
import { parseUrl } from '../../core/http/client/request.ts'
import { DEFAULT_TIMEOUT } from '../../core/io/deadline.ts'
import { checkCallback, checkInteger, namesOf, takeOptions } from '../../core/options.ts'
import { bare, say } from '../../core/wording.ts'

/** `tls`, `transport`, `proxy` and the rest are those of `anywire/http`. `headers` are metadata for every call. */
export interface GrpcTransportOptions
  extends Pick<
    ClientOptions,
    | 'tls'
    | 'transport'
    | 'proxy'
    | 'address'
    | 'path'
    | 'headers'
    | 'maxHeadSize'
    | 'trace'
    | 'idleTimeout'
    | 'pingInterval'
    | 'lenient'
  > {
  /** Such as `https://api.example.com:50051`. An `http:` URL means gRPC without TLS. */
  baseUrl: string | URL
  /** Milliseconds to connect, and again for the TLS handshake. The default is 30 s. */
  connectTimeout?: number | undefined
  /**
   * 0 gives each call a connection of its own. That is the default on Workers, where a transport that is made for one
   * request, or in a Durable Object, may set 1 so that its calls share one.
   */
  maxIdleConnections?: number | undefined
  /** The deadline of a call without `timeoutMs`, or 0 for none. By default a unary call has 5 minutes, and a stream none. */
  defaultTimeoutMs?: number | undefined
  /** The most bytes in a message from the server, before or after decompression. The default is 4 MiB. */
  readMaxBytes?: number | undefined
  /** The most bytes in a message to the server. The default is all that gRPC can carry. */
  writeMaxBytes?: number | undefined
  /** Compresses messages to the server. Those from it may always be in gzip. */
  sendCompression?: 'gzip' | undefined
  /** Smaller messages are not compressed. The default is 1 KiB. */
  compressMinBytes?: number | undefined
  interceptors?: Interceptor[] | undefined
}

const OPTION_NAMES = /* @__PURE__ */ namesOf<GrpcTransportOptions>({
  baseUrl: true,
  defaultTimeoutMs: true,
  readMaxBytes: true,
  writeMaxBytes: true,
  sendCompression: true,
  compressMinBytes: true,
  interceptors: true,
  tls: true,
  transport: true,
  proxy: true,
  address: true,
  path: true,
  headers: true,
  maxHeadSize: true,
  trace: true,
  idleTimeout: true,
  pingInterval: true,
  lenient: true,
  connectTimeout: true,
  maxIdleConnections: true,
})
/** A message's length has 32 bits. */
const LARGEST_MESSAGE = 0xffff_ffff

export interface GrpcSettings {
  http: ClientOptions
  defaultTimeoutMs: number | undefined
  compress: boolean
  /** In the terms of Connect's own transport. */
  protocol: {
    baseUrl: string
    readMaxBytes: number
    writeMaxBytes: number
    compressMinBytes: number
    interceptors: Interceptor[]
  }
}

export function grpcSettings(options: GrpcTransportOptions, sharesSockets: boolean): GrpcSettings {
  const {
    baseUrl,
    defaultTimeoutMs,
    readMaxBytes,
    writeMaxBytes,
    sendCompression,
    compressMinBytes,
    interceptors = [],
    ...http
  } = takeOptions(options, OPTION_NAMES, 'gRPC options')
  const url = parseUrl(String(baseUrl))
  if (url.href.includes('?')) throw invalid(say`${bare('baseUrl')} cannot have a query.`)
  if (url.protocol === 'http:' && http.tls !== undefined) {
    throw invalid(say`${bare('tls')} has no effect with an http: URL. Begin ${bare('baseUrl')} with https://.`)
  }
  if (sendCompression !== undefined && sendCompression !== 'gzip')
    throw invalid(say`${bare('sendCompression')} can only be 'gzip'.`)
  if (!Array.isArray(interceptors)) throw invalid(say`${bare('interceptors')} must be a list of functions.`)
  for (const interceptor of interceptors) checkCallback(interceptor, 'Each of the interceptors')
  const size = (value: number, name: string): number => Math.min(checkInteger(value, name, 1), LARGEST_MESSAGE)
  return {
    http: {
      ...http,
      http2: 'only',
      decompress: false,
      // A stream may be silent for as long as it likes. What limits a call is its deadline.
      timeout: Number.POSITIVE_INFINITY,
      connectTimeout: http.connectTimeout ?? DEFAULT_TIMEOUT,
      maxIdleConnections: http.maxIdleConnections ?? (sharesSockets ? 1 : 0),
    },
    defaultTimeoutMs: defaultTimeoutMs === undefined ? undefined : checkInteger(defaultTimeoutMs, 'defaultTimeoutMs'),
    compress: sendCompression === 'gzip',
    protocol: {
      baseUrl: url.href,
      readMaxBytes: size(readMaxBytes ?? 4 * 2 ** 20, 'readMaxBytes'),
      writeMaxBytes: size(writeMaxBytes ?? LARGEST_MESSAGE, 'writeMaxBytes'),
      compressMinBytes: checkInteger(compressMinBytes ?? 1024, 'compressMinBytes'),
      interceptors,
    },
  }
}
