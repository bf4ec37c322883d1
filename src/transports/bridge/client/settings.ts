import { AnywireError } from '../../../core/errors.ts'
import { checkBoolean, checkCallback, checkInteger, namesOf, takeOptions } from '../../../core/options.ts'
import type { WebSocketLike } from '../websocket-channel.ts'

export interface BridgeOptions {
  /** The server's token, or a function that is asked for one each time a WebSocket is opened, as after a grant has expired. */
  token?: string | (() => string | Promise<string>) | undefined
  /** A WebSocket class, such as that of `anywire/websocket` or of `ws`. Node 20 has none of its own. */
  WebSocket?: WebSocketConstructor | undefined
  /** One WebSocket for each socket and no framing, as websockify wants. `{host}` and `{port}` in the URL are filled in. */
  raw?: boolean | undefined
  /** The unread bytes that one socket may hold when the server has no flow control. The default is 16 MiB. */
  maxBuffered?: number | undefined
  /** Milliseconds for which the WebSocket stays open after its last socket has closed. The default is 1,000. */
  linger?: number | undefined
}

type WebSocketConstructor = new (url: string, protocols: string[]) => WebSocketLike

/** The client's options, checked and with their defaults. */
export interface ClientSettings {
  readonly url: string
  /** The bridge as messages name it: without the path and query, which may be secret. */
  readonly name: string
  readonly raw: boolean
  readonly maxBuffered: number
  readonly linger: number
  token(): Promise<string | undefined>
  open(url: string, protocols: string[]): WebSocketLike
}

const MAX_TOKEN_LENGTH = 4096

export function clientSettings(url: string | URL, given: BridgeOptions): ClientSettings {
  const names = namesOf<BridgeOptions>({ token: true, WebSocket: true, raw: true, maxBuffered: true, linger: true })
  const options = takeOptions(given, names, 'bridge options')
  checkCallback(options.WebSocket, 'WebSocket')
  const { token, WebSocket = globalThis.WebSocket } = options
  if (token !== undefined && typeof token !== 'function') checkToken(token)
  const { href, origin: name } = parseUrl(url)
  if (!WebSocket) {
    const fix = 'Pass one, such as that of "anywire/websocket": bridge(url, { WebSocket }).'
    throw new AnywireError('UNSUPPORTED', `This runtime has no WebSocket class. ${fix}`)
  }
  return {
    url: href,
    name,
    raw: checkBoolean(options.raw ?? false, 'raw'),
    maxBuffered: checkInteger(options.maxBuffered ?? 16_777_216, 'maxBuffered', 1024),
    linger: checkInteger(options.linger ?? 1000, 'linger', 0, 86_400_000),
    token: async () => (typeof token === 'function' ? checkToken(await token()) : token),
    open(target, protocols) {
      try {
        return new WebSocket(target, protocols)
      } catch {
        // The runtime's own error quotes the URL.
        const hint = "A page served over HTTPS needs wss:, and its Content-Security-Policy must allow the bridge's URL."
        throw new AnywireError('CONNECT_FAILED', `The runtime would not open a WebSocket to ${name}. ${hint}`)
      }
    },
  }
}

/** Returns `token` if it can be one. White space at its ends is nearly always a file's line ending. */
export function checkToken(token: unknown): string {
  if (typeof token === 'string' && token !== '' && token === token.trim() && token.length <= MAX_TOKEN_LENGTH) {
    return token
  }
  const rule = `text of 1 to ${MAX_TOKEN_LENGTH} characters, with no space or line break at either end`
  throw new AnywireError('INVALID_ARGUMENT', `token must be ${rule}.`)
}

function parseUrl(given: string | URL): URL {
  try {
    const url = new URL(given, String(given).startsWith('/') ? globalThis.location?.href : undefined)
    if (/^(ws|http)s?:$/.test(url.protocol) && !url.href.includes('#')) return new URL(url.href.replace(/^http/, 'ws'))
  } catch {
    // Reported below, without the URL.
  }
  throw new AnywireError('INVALID_ARGUMENT', "The bridge's URL must start with ws:// or wss://, and have no fragment.")
}
