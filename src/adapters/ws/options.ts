// The arguments of `ws` as ours. Names that `ws` and Node do not know are ignored, as they ignore them.
import type { ConnectionOptions } from 'node:tls'
import { type Field, type FieldsInit, hasField, omit, toRequestFields } from '../../core/http/fields.ts'
import { encodeUtf8, toBase64 } from '../../core/io/bytes.ts'
import { checkWaitOptions, DEFAULT_TIMEOUT } from '../../core/io/deadline.ts'
import type { Transport } from '../../core/io/socket.ts'
import { checkInteger } from '../../core/options.ts'
import { checkHeaders } from '../../core/websocket/client-handshake.ts'
import { type Limits, resolveLimits } from '../../core/websocket/limits.ts'
import { isOnWorkers } from '../../transports/workers/on-workers.ts'
import { chosenTransport } from '../node/dial.ts'
import { unavailable } from '../node/errors.ts'
import { refuse, toTlsOptions } from '../node/tls-options.ts'
import { parseUrl, protocolsOf } from '../websocket/arguments.ts'
import { mergeOptions, type TakenOptions } from '../websocket/options.ts'

/** The client options of `ws`, with Node's TLS options, and two of anywire's own in place of an `agent`. */
export interface ClientOptions extends Omit<ConnectionOptions, 'host' | 'port' | 'path' | 'socket' | 'timeout'> {
  headers?: FieldsInit | undefined
  origin?: string | undefined
  /** `user:password`, for Basic authentication. */
  auth?: string | undefined
  /** Milliseconds for the whole opening handshake. The default is 30 s, where `ws` has none. */
  handshakeTimeout?: number | undefined
  closeTimeout?: number | undefined
  maxPayload?: number | undefined
  maxHeaderSize?: number | undefined
  followRedirects?: boolean | undefined
  maxRedirects?: number | undefined
  autoPong?: boolean | undefined
  allowSynchronousEvents?: boolean | undefined
  /** Accepted, but compression is never offered. */
  perMessageDeflate?: boolean | object | undefined
  protocolVersion?: number | undefined
  signal?: AbortSignal | undefined
  /** A proxy's URL, or `'env'`. */
  proxy?: string | URL | false | undefined
  transport?: Transport | undefined
}

/** Where one opening handshake goes. */
export interface Target {
  url: URL
  headers: Field[]
  /** For anywire's HTTP client. It is `undefined` where the platform's `fetch` is to connect. */
  client: TakenOptions | undefined
}

export interface Settings {
  /** The address, as the `url` property shows it. */
  href: string
  target: Target
  protocols: string[]
  limits: Limits
  handshakeTimeout: number
  /** `undefined` if redirects are not followed. */
  maxRedirects: number | undefined
  autoPong: boolean
  allowSynchronousEvents: boolean
  signal: AbortSignal | undefined
}

const UNAVAILABLE = [
  'createConnection',
  'family',
  'finishRequest',
  'generateMask',
  'localAddress',
  'localPort',
  'lookup',
  'maxFragments',
  'skipUTF8Validation',
]

/** Any of these needs anywire's own TLS, because the `fetch` of Workers would ignore it. */
const TLS_NAMES = [
  'ALPNProtocols',
  'ca',
  'cert',
  'checkServerIdentity',
  'ciphers',
  'crl',
  'ecdhCurve',
  'key',
  'maxVersion',
  'minVersion',
  'pfx',
  'secureOptions',
  'secureProtocol',
  'servername',
] as const

/** The handshake sets these itself, and `ws` too replaces them without a word. */
const REPLACED_HEADERS = ['upgrade', 'connection', 'sec-websocket-key', 'sec-websocket-version']

export function toSettings(address: string | URL, protocols: unknown, options: ClientOptions): Settings {
  checkAvailable(options)
  const { maxPayload = 104_857_600, closeTimeout, signal } = options
  const handshakeTimeout = options.handshakeTimeout || DEFAULT_TIMEOUT
  checkWaitOptions({ signal, timeout: handshakeTimeout })
  const { url, path } = parseAddress(address)
  const href = path === undefined ? url.href : String(address)
  const headers = headersOf(url, options)
  const unlimited = Number.POSITIVE_INFINITY
  return {
    href,
    target: { url, headers, client: clientOptionsOf(options, path, handshakeTimeout) },
    protocols: asSyntaxError(() => protocolsOf(protocols)),
    limits: resolveLimits({ maxMessageSize: maxPayload || unlimited, maxBufferedAmount: unlimited, closeTimeout }),
    handshakeTimeout,
    maxRedirects: options.followRedirects ? checkInteger(options.maxRedirects ?? 10, 'maxRedirects') : undefined,
    autoPong: options.autoPong ?? true,
    allowSynchronousEvents: options.allowSynchronousEvents ?? true,
    signal,
  }
}

function checkAvailable(options: ClientOptions): void {
  if (Reflect.get(options, 'agent')) {
    throw unavailable(
      'anywire cannot honour the `agent` option. Give its TLS options directly, and a proxy as `proxy`.',
    )
  }
  refuse(options, UNAVAILABLE)
  if ((options.protocolVersion ?? 13) !== 13) throw unavailable('anywire speaks only `protocolVersion` 13.')
}

/** `ws+unix:/run/app.sock:/path` names a Unix socket, and then the path to ask for. */
function parseAddress(address: string | URL): { url: URL; path: string | undefined } {
  const [, path, resource = '/'] = /^ws\+unix:(?:\/\/)?([^:]+)(?::(\/.*))?$/.exec(String(address)) ?? []
  return { url: asSyntaxError(() => parseUrl(path ? `ws://localhost${resource}` : address)), path }
}

/** `ws` throws JavaScript's own SyntaxError where the standard throws a DOMException of that name. */
function asSyntaxError<T>(parse: () => T): T {
  try {
    return parse()
  } catch (error) {
    throw error instanceof DOMException ? new SyntaxError(error.message) : error
  }
}

/** It also moves the user name and password out of `url`. */
function headersOf(url: URL, { headers: given, origin, auth }: ClientOptions): Field[] {
  const headers = omit(toRequestFields(given), origin ? [...REPLACED_HEADERS, 'origin'] : REPLACED_HEADERS)
  checkHeaders(headers)
  if (origin) headers.push(...toRequestFields({ Origin: origin }))
  const { username, password } = url
  const login = username || password ? decodeURIComponent(`${username}:${password}`) : auth
  if (login && !hasField(headers, 'authorization')) {
    headers.push(['Authorization', `Basic ${toBase64(encodeUtf8(login))}`])
  }
  url.username = ''
  url.password = ''
  return headers
}

/** Workers cannot dial the hosts that Cloudflare proxies, so the platform connects unless an option rules that out. */
function clientOptionsOf(options: ClientOptions, path: string | undefined, timeout: number): TakenOptions | undefined {
  const tls = toTlsOptions(options)
  const { proxy, transport = chosenTransport(), maxHeaderSize: maxHeadSize } = options
  const hasTlsOption = options.rejectUnauthorized === false || TLS_NAMES.some((name) => options[name])
  const answersPings = options.autoPong ?? true
  if (isOnWorkers() && !hasTlsOption && !proxy && !transport && !path && answersPings) return undefined
  return mergeOptions({}, { tls, proxy, transport, path, maxHeadSize, timeout })
}
