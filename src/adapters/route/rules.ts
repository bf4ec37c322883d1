// Which origins are routed, and with what options.
import { invalid, printable } from '../../core/errors.ts'
import { CLIENT_OPTION_NAMES, type RequestOptions } from '../../core/http/client/options.ts'
import { checkCopyable, takeOptions } from '../../core/options.ts'
import { LIMIT_NAMES, resolveLimits, type WebSocketLimits } from '../../core/websocket/limits.ts'

/** The options for one origin: those of an HTTP request, such as `tls`, `proxy`, `transport` and `headers`, and a WebSocket's limits. */
export type RouteOptions = RequestOptions & WebSocketLimits

/**
 * Options by origin, or a function that is asked about each request, each hop of a redirect and each WebSocket. The
 * function sees `wss:` as `https:` and `ws:` as `http:`, and returns `undefined` to leave that URL to the platform.
 */
export type RouteRules = Readonly<Record<string, RouteOptions>> | ((url: URL) => RouteOptions | undefined)

/** Gives the options for a URL, or `undefined` if it is not routed. */
export type Matcher = (url: URL) => RouteOptions | undefined

/** Routed requests share one pool of connections, so a rule cannot size it. */
const POOL_OPTION_NAMES: readonly string[] = ['maxIdleConnections', 'idleTimeout']

/** `check` throws if HTTP options have a bad value. It runs at once for listed origins, so that mistakes show at start-up. */
export function toMatcher(rules: RouteRules, check: (options: RouteOptions) => unknown): Matcher {
  const names = [...new Set([...CLIENT_OPTION_NAMES, ...LIMIT_NAMES])].filter(
    (name) => !POOL_OPTION_NAMES.includes(name),
  )
  const take = (options: RouteOptions): RouteOptions => takeOptions(options, names, "route's options")
  if (typeof rules === 'function') {
    return (url) => {
      const httpUrl = toHttpUrl(url)
      const options = httpUrl && rules(httpUrl)
      return options === undefined || options === null ? undefined : take(options)
    }
  }
  checkCopyable(rules, [], 'rules of route')
  const byOrigin = new Map<string | undefined, RouteOptions>()
  for (const [key, given] of Object.entries(rules)) {
    const origin = parseOrigin(key)
    if (byOrigin.has(origin)) throw invalid(`route has two rules for ${origin}. Note that wss: counts as https:.`)
    const options = take(given)
    check(pick(options, CLIENT_OPTION_NAMES))
    resolveLimits(options)
    byOrigin.set(origin, options)
  }
  return (url) => byOrigin.get(toHttpUrl(url)?.origin)
}

/** The part of a rule that `fetch`, or that a WebSocket, takes. */
export function pick(options: RouteOptions, names: readonly string[]): RouteOptions {
  return Object.fromEntries(Object.entries(options).filter(([name]) => names.includes(name)))
}

/** A copy of `url` with an HTTP scheme. Other schemes give `undefined`, although a `blob:` URL has an origin too. */
function toHttpUrl(url: URL): URL | undefined {
  return /^(http|ws)s?:$/.test(url.protocol) ? new URL(url.href.replace(/^ws/, 'http')) : undefined
}

function parseOrigin(key: string): string {
  const url = URL.canParse(key) ? toHttpUrl(new URL(key)) : undefined
  if (url && url.href === `${url.origin}/` && !key.includes('*')) return url.origin
  // A user name, a password or a query may be a secret.
  const shown = printable(key.replace(/^.*@/s, '…@').replace(/\?.*/s, '?…'))
  const advice = 'Write it like https://api.internal:8443. To match paths or many hosts, give a function.'
  throw invalid(`"${shown}" in the rules of route is not an origin. ${advice}`)
}
