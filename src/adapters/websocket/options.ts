import type { RequestOptions } from '../../core/http/client/options.ts'
import { type Field, omit, toRequestFields } from '../../core/http/fields.ts'
import { namesOf, takeOptions } from '../../core/options.ts'
import { CLIENT_OPTION_NAMES as TLS_OPTION_NAMES } from '../../core/tls/option-names.ts'
import type { WebSocketLimits } from '../../core/websocket/limits.ts'

type HttpOptions = Pick<
  RequestOptions,
  | 'headers'
  | 'tls'
  | 'proxy'
  | 'transport'
  | 'address'
  | 'path'
  | 'connectTimeout'
  | 'maxHeadSize'
  | 'lenient'
  | 'trace'
>

/** The options of a WebSocket client. Those that it shares with `fetch` mean the same as there. */
export interface WebSocketOptions extends HttpOptions, WebSocketLimits {
  /** The subprotocols to offer, best first. The server must choose one of them. */
  protocols?: string | readonly string[] | undefined
  /** Milliseconds for each step of opening: connecting, the TLS handshake and the server's answer. The default is 30 s. */
  timeout?: number | undefined
  /** Breaks the connection when it aborts, whether that is still opening or already open. */
  signal?: AbortSignal | undefined
}

export const WEBSOCKET_OPTION_NAMES: readonly (keyof WebSocketOptions)[] = /* @__PURE__ */ namesOf<WebSocketOptions>({
  protocols: true,
  headers: true,
  tls: true,
  proxy: true,
  transport: true,
  address: true,
  path: true,
  timeout: true,
  connectTimeout: true,
  signal: true,
  maxHeadSize: true,
  lenient: true,
  trace: true,
  maxMessageSize: true,
  maxBufferedAmount: true,
  pingInterval: true,
  sendTimeout: true,
  closeTimeout: true,
})

/** Options whose names have been checked, in a copy that the caller cannot change. */
export interface TakenOptions extends WebSocketOptions {
  headers?: Field[] | undefined
}

/** Lays a copy of `given` over `base`. The TLS options and the headers are merged by name, as they are for `fetch`. */
export function mergeOptions(base: TakenOptions, given: WebSocketOptions): TakenOptions {
  const own = takeOptions(given, WEBSOCKET_OPTION_NAMES, 'WebSocket options')
  const headers = toRequestFields(own.headers)
  const names = headers.map(([name]) => name.toLowerCase())
  const tls = own.tls === undefined ? {} : takeOptions(own.tls, TLS_OPTION_NAMES, 'TLS options')
  return {
    ...overlay<WebSocketOptions>(base, own),
    tls: overlay(base.tls ?? {}, tls),
    headers: [...omit(base.headers ?? [], names), ...headers],
  }
}

function overlay<T extends object>(base: T, changes: T): T {
  return { ...base, ...Object.fromEntries(Object.entries(changes).filter(([, value]) => value !== undefined)) }
}
