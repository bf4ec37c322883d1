// Puts wrappers in place of the global `fetch` and `WebSocket`, and takes them away again.
import { AnywireError } from '../../core/errors.ts'
import type { HttpClient } from '../../core/http/client/client.ts'
import { resolveUrl, type StandardInit } from '../fetch/arguments.ts'
import { WEBSOCKET_OPTION_NAMES } from '../websocket/options.ts'
import { createWebSocket, WebSocket } from '../websocket/web-socket.ts'
import { routedFetch } from './routed-fetch.ts'
import { type Matcher, pick, type RouteOptions } from './rules.ts'

/** The rules of every call of `route` that has not been undone, the latest first. */
const matchers: Matcher[] = []
/** What each wrapper stands in for. */
const originals = /* @__PURE__ */ new WeakMap<object, unknown>()

/** `ours` is anywire's own `fetch`. This returns the function that takes `matcher` out again. */
export function addRules(matcher: Matcher, ours: HttpClient['fetch']): () => void {
  wrapGlobal('fetch', globalThis.fetch, fetchHandler(ours))
  wrapGlobal('WebSocket', globalThis.WebSocket, webSocketHandler())
  matchers.unshift(matcher)
  return () => {
    const index = matchers.indexOf(matcher)
    if (index >= 0) matchers.splice(index, 1)
    if (matchers.length === 0) for (const name of ['fetch', 'WebSocket']) unwrapGlobal(name)
  }
}

/** A Proxy keeps all else that the platform's function has, such as its prototype and its constants. */
function wrapGlobal<T extends object>(name: string, original: T | undefined, handler: ProxyHandler<T>): void {
  if (!original || originals.has(original)) return
  const wrapper = new Proxy(original, handler)
  originals.set(wrapper, original)
  Object.assign(globalThis, { [name]: wrapper })
}

/** If another library has since wrapped ours, it stays where it is. With no rules it passes everything on. */
function unwrapGlobal(name: string): void {
  const original = originals.get(Reflect.get(globalThis, name))
  if (original) Object.assign(globalThis, { [name]: original })
}

function match(url: URL): RouteOptions | undefined {
  for (const matcher of matchers) {
    const options = matcher(url)
    if (options) return options
  }
  return undefined
}

/** A URL that is not valid matches nothing, and gets the platform's own error. */
function matchInput(input: unknown): RouteOptions | undefined {
  const url = input instanceof Request ? input.url : resolveUrl(String(input))
  return URL.canParse(url) ? match(new URL(url)) : undefined
}

function fetchHandler(ours: HttpClient['fetch']): ProxyHandler<typeof fetch> {
  return {
    async apply(platform, self: unknown, args: [string | URL | Request, (StandardInit | null)?]): Promise<Response> {
      const [input, init] = args
      const options = matchInput(input)
      if (!options) return Reflect.apply(platform, self, args)
      return routedFetch({ match, anywire: ours, platform }, options, input, init ?? {})
    },
  }
}

function webSocketHandler(): ProxyHandler<typeof globalThis.WebSocket> {
  return {
    construct(platform, args: ConstructorParameters<typeof WebSocket>, constructed): object {
      const [url, protocols] = args
      const options = matchInput(url)
      const isSubclass = constructed.prototype !== platform.prototype
      if (!options) return Reflect.construct(platform, args, isSubclass ? constructed : platform)
      if (!isSubclass) return new (createWebSocket(pick(options, WEBSOCKET_OPTION_NAMES)))(url, protocols)
      // Its methods would call the platform's, which work only on the platform's own sockets.
      const fix = 'Extend the class from createWebSocket(options), of "anywire/websocket", instead.'
      throw new AnywireError('UNSUPPORTED', `A subclass of the global WebSocket cannot reach a routed origin. ${fix}`)
    },
    get(platform, name, receiver): unknown {
      if (name !== Symbol.hasInstance || !originals.has(receiver)) return Reflect.get(platform, name)
      return (value: unknown) => value instanceof platform || value instanceof WebSocket
    },
  }
}
