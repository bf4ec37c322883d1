// A call of the global `fetch` to a routed origin. Redirects are followed here, because each hop has a rule of its own.
import { copyOptions } from '../../core/copy-options.ts'
import { ignore, invalid } from '../../core/errors.ts'
import type { HttpClient } from '../../core/http/client/client.ts'
import { CLIENT_OPTION_NAMES, type FetchInit } from '../../core/http/client/options.ts'
import { type Hop, nextRequest, tooManyRedirects } from '../../core/http/client/redirect.ts'
import type { HttpResponse } from '../../core/http/client/response.ts'
import { fromStream, gather } from '../../core/http/content.ts'
import { hasField, listOf, toRequestFields } from '../../core/http/fields.ts'
import { withProperties } from '../../core/http/with-properties.ts'
import { bodyOf, type StandardInit, toCall } from '../fetch/arguments.ts'
import { checkIntegrity } from '../fetch/integrity.ts'
import { toStandardError, withStandardErrors } from '../fetch/standard-fetch.ts'
import { type Matcher, pick, type RouteOptions } from './rules.ts'

/** The two ways that a hop can go, and how to choose between them. */
export interface Fetchers {
  match: Matcher
  anywire: HttpClient['fetch']
  platform: typeof fetch
}

/** One request of a call, with what the rules of redirects need to know about it. */
interface RoutedHop extends Hop {
  body: { readonly available: boolean; readonly content: FetchInit['body'] } | undefined
  signal: AbortSignal | null | undefined
}

/** The Fetch standard's limit. */
const MAX_REDIRECTS = 20
/** A redirect's body is read for this many ms and bytes, so that its connection can be used again. */
const SKIP_TIME = 250
const SKIP_SIZE = 65_536

/** `options` are those of the rule that matched `input`. It has the conventions of `createFetch`. */
export async function routedFetch(
  fetchers: Fetchers,
  options: RouteOptions,
  input: string | URL | Request,
  given: StandardInit,
): Promise<Response> {
  let signal: AbortSignal | null | undefined
  try {
    const { url, init, lender, integrity } = toCall(input, given)
    signal = init.signal
    const { method = 'GET', redirect = 'follow' } = init
    const fields = toRequestFields(init.headers)
    // Workers' own fetch would make the handshake, and give `response.webSocket`. A caller that makes it gets `socket`.
    if (listOf(fields, 'upgrade').includes('websocket') && !hasField(fields, 'sec-websocket-key')) {
      throw invalid('fetch cannot open a WebSocket to a routed origin. Use new WebSocket(url).')
    }
    // On Workers, node:https asks in this way for the body as it came.
    const encoded = Reflect.get(given, 'encodeResponseBody') === 'manual'
    const ofCall = copyOptions({ tls: init.tls, proxy: init.proxy, transport: init.transport })
    const body = toHopBody(lender ? await bodyOf(lender) : copyOptions(init.body))
    const first = { url: new URL(url), method: normalizeMethod(method), fields, redirect, body, signal }
    const response = await follow(fetchers, first, options, { ofCall, encoded, sources: init })
    if (integrity) await checkIntegrity(response, integrity)
    return isOurs(response) ? withStandardErrors(response, signal) : response
  } catch (error) {
    throw toStandardError(error, signal)
  }
}

/** What the caller asked for beside the request itself. */
interface Extras {
  /** These are meant for the origin that the caller named, and for no other. */
  ofCall: Pick<RouteOptions, 'tls' | 'proxy' | 'transport'>
  encoded: boolean
  /** The caller's whole `init`, which keeps a Request's signal following its source. */
  sources: FetchInit
}

async function follow(fetchers: Fetchers, first: RoutedHop, rule: RouteOptions, extras: Extras): Promise<Response> {
  const { maxRedirects = MAX_REDIRECTS } = rule
  let hop = first
  let options: RouteOptions | undefined = rule
  let leftOrigin = false
  let leftRules = false
  for (let redirects = 0; ; redirects++) {
    const response = options
      ? await fetchers.anywire(hop.url, toInit(hop, leftOrigin ? options : overlay(options, extras.ofCall), extras))
      : await fetchByPlatform(fetchers.platform, hop, extras)
    let next: RoutedHop | undefined
    try {
      next = nextRequest(hop, { status: response.status, fields: [...fieldsOf(response)] })
      if (next && redirects >= maxRedirects) throw tooManyRedirects(maxRedirects)
    } catch (error) {
      response.body?.cancel().catch(ignore)
      throw error
    }
    if (!next) return redirects > 0 ? withProperties(response, { redirected: true }) : response
    await skipBody(response)
    hop = next
    leftOrigin ||= hop.url.origin !== first.url.origin
    leftRules ||= !options
    options = fetchers.match(hop.url)
    // An origin that has no rule must not be able to aim a request that carries our credentials.
    if (options && leftRules) options = withoutCredentials(options)
  }
}

async function skipBody({ body }: Response): Promise<void> {
  const rest = body && (await gather(fromStream(body), SKIP_TIME, SKIP_SIZE).catch(ignore))
  if (rest && !(rest instanceof Uint8Array)) rest.cancel()
}

function toInit({ method, fields, body, signal }: RoutedHop, options: RouteOptions, extras: Extras): FetchInit {
  const defaults = toRequestFields(options.headers).filter(([name]) => !hasField(fields, name.toLowerCase()))
  const { tls, proxy, transport, http2 = true } = options
  return {
    ...extras.sources,
    ...pick(options, CLIENT_OPTION_NAMES),
    ...(extras.encoded && { decompress: false }),
    ...{ tls, proxy, transport, http2 },
    ...{ method, headers: [...fields, ...defaults], body: body?.content, signal, redirect: 'manual' },
  }
}

function fetchByPlatform(platform: typeof fetch, hop: RoutedHop, { encoded }: Extras): Promise<Response> {
  const { url, method, fields, body, signal = null } = hop
  // A page is never shown where a redirect leads, so there the browser has to follow the rest.
  const inPage = 'document' in globalThis || typeof Reflect.get(globalThis, 'importScripts') === 'function'
  // A body that is sent a second time is never a stream or an iterable, so the standard has its type.
  const content = (body?.content ?? null) as BodyInit | null
  const init = { method, headers: fields, body: content, signal, ...(encoded && { encodeResponseBody: 'manual' }) }
  // The browser takes this for a request of the page's own. It would add the user's cookies, wherever we were sent.
  return platform(url.href, {
    ...init,
    ...(inPage ? { redirect: 'follow', credentials: 'omit' } : { redirect: 'manual' }),
  })
}

function overlay(options: RouteOptions, { tls, proxy, transport }: Extras['ofCall']): RouteOptions {
  const changes = Object.entries(tls ?? {}).filter(([, value]) => value !== undefined)
  return {
    ...options,
    tls: tls ? { ...options.tls, ...Object.fromEntries(changes) } : options.tls,
    proxy: proxy ?? options.proxy,
    transport: transport ?? options.transport,
  }
}

function withoutCredentials(options: RouteOptions): RouteOptions {
  return { ...options, headers: undefined, tls: { ...options.tls, identity: undefined } }
}

function toHopBody(content: FetchInit['body']): RoutedHop['body'] {
  if (content === undefined || content === null) return undefined
  const isStream = typeof content === 'object' && (content instanceof ReadableStream || Symbol.asyncIterator in content)
  return { available: !isStream, content }
}

/** The rules of redirects go by these methods, which the standard takes in any case. */
function normalizeMethod(method: string): string {
  return /^(head|post)$/i.test(method) ? method.toUpperCase() : method
}

function fieldsOf(response: Response): HttpResponse['rawHeaders'] {
  return isOurs(response) ? response.rawHeaders : [...response.headers]
}

function isOurs(response: Response): response is HttpResponse {
  return 'rawHeaders' in response
}
