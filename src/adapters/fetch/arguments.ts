import { copyOptions } from '../../core/copy-options.ts'
import { invalid } from '../../core/errors.ts'
import type { FetchInit, RequestOptions } from '../../core/http/client/options.ts'
import { contentOf, gather, isA, toWebBody } from '../../core/http/content.ts'
import { type Field, pairsOf, trim } from '../../core/http/fields.ts'
import { CLIENT_OPTION_NAMES } from '../../core/tls/option-names.ts'
import { option, remedy, say } from '../../core/wording.ts'

/** The standard `RequestInit`, and those of anywire's options that say whom to trust and which way to go. */
export interface StandardInit extends RequestInit, Pick<RequestOptions, 'tls' | 'proxy' | 'transport'> {}

/** A call of the standard `fetch`, in the client's terms. */
export interface Call {
  url: string
  init: FetchInit
  /** The Request whose body is to be sent, if `init` has none. */
  lender: Request | undefined
  integrity: string
}

/**
 * The key under which the caller's Request is kept in the options, which the client holds. On Node, a Request's signal
 * stops following its source once the Request is garbage collected.
 */
const SOURCES = /* @__PURE__ */ Symbol('sources')
const GATHER_TIME = 250
const GATHER_SIZE = 16_777_216
const BODY_CLASSES = ['ArrayBuffer', 'Blob', 'File', 'FormData', 'ReadableStream', 'URLSearchParams']

/** Names of TLS options that an SDK may well use for something else. */
const COMMON_WORDS = ['trace', 'engine', 'sessions', 'groups', 'versions']

/** What the standard asks of caches on the way, by the `cache` option. */
const CACHE_FIELDS: Readonly<Record<string, Readonly<Record<string, string>>>> = {
  'no-cache': { 'Cache-Control': 'max-age=0' },
  'no-store': { 'Cache-Control': 'no-cache', Pragma: 'no-cache' },
  reload: { 'Cache-Control': 'no-cache', Pragma: 'no-cache' },
}

/** Reads options by name, as the standard does: they may be inherited, and SDKs leave their own among them. */
export function toCall(input: string | URL | Request, given: StandardInit): Call {
  if (typeof given !== 'object') throw invalid('The options must be an object.')
  const request = input instanceof Request ? input : undefined
  const url = request?.url ?? resolveUrl(String(input))
  const {
    method = request?.method ?? 'GET',
    headers = request?.headers,
    redirect = request?.redirect ?? 'follow',
  } = given
  const { signal = request?.signal, cache = request?.cache, integrity = request?.integrity ?? '' } = given
  if (/^(connect|trace|track)$/i.test(method)) throw invalid(`The standard forbids the method ${method}.`)
  if (/^https?:\/\/[^/]*@/.test(url)) throw invalid('The URL holds credentials. Send an Authorization header instead.')
  const init = {
    method: String(method),
    headers: toHeaders(headers, CACHE_FIELDS[String(cache)]),
    redirect,
    signal,
    ...ownOptions(given),
    [SOURCES]: [input, given],
  }
  // A Request may serve as the options. In Firefox its `body` is undefined, whether it has one or not.
  const lender = given instanceof Request && given.body !== null ? given : undefined
  const body = lender ? undefined : toBody(given.body)
  return {
    url,
    init: { ...init, body },
    lender: lender ?? (body === undefined ? request : undefined),
    integrity: `${integrity}`,
  }
}

/**
 * Reads a Request's body into memory if it is small and ready. SDKs wrap every body in a Request, which shows it only
 * as a stream. Once it is in memory, it has a length and can be sent again after a 307.
 */
export async function bodyOf(request: Request): Promise<FetchInit['body']> {
  const content = await contentOf(request)
  const gathered = content && (await gather(content, GATHER_TIME, GATHER_SIZE))
  return !gathered || gathered instanceof Uint8Array ? gathered : toWebBody(gathered).stream
}

/** In a page, a URL may be relative. The client explains one that is not valid. */
export function resolveUrl(url: string): string {
  const { document, location }: { document?: { baseURI: string }; location?: { href: string } } = globalThis
  const base = document?.baseURI ?? location?.href
  return URL.canParse(url, base) ? new URL(url, base).href : url
}

/**
 * Picks out the options that affect security, since ignoring one would silently weaken the request. A `proxy` or
 * `transport` of another shape is taken to be the SDK's own.
 */
function ownOptions(given: StandardInit): RequestOptions {
  const stray = CLIENT_OPTION_NAMES.find(
    (name) => !COMMON_WORDS.includes(name) && Reflect.get(given, name) !== undefined,
  )
  if (stray) throw invalid(say`${option(stray)} is a TLS option. ${remedy('tls', `Pass it as tls: { ${stray} }`)}.`)
  const { tls, proxy, transport } = given
  return {
    // The client sees these only after a Request's body has been gathered, and the caller may have changed them by then.
    tls: copyOptions(tls),
    proxy: typeof proxy === 'string' || proxy instanceof URL ? String(proxy) : undefined,
    transport: typeof transport?.connect === 'function' ? transport : undefined,
  }
}

/** One line for each name, with every value made text. Host follows from the URL, so a request can be passed on. */
function toHeaders(headers: unknown, defaults: Readonly<Record<string, string>> = {}): Field[] {
  const fields = new Map<string, Field>()
  for (const [name, value] of pairsOf(headers)) {
    const key = `${name}`.toLowerCase()
    const text = trim(`${value}`, '\t\n\r ')
    const earlier = fields.get(key)
    if (earlier) earlier[1] += `${key === 'cookie' ? ';' : ','} ${text}`
    else if (key !== 'host') fields.set(key, [`${name}`, text])
  }
  return [...fields.values(), ...Object.entries(defaults).filter(([name]) => !fields.has(name.toLowerCase()))]
}

/** The client refuses an object that has no text of its own, and the standard sends "[object Object]". */
function toBody(body: StandardInit['body']): FetchInit['body'] {
  if (typeof body !== 'object' || body === null) return body ?? undefined
  const isBody =
    ArrayBuffer.isView(body) || Symbol.asyncIterator in body || BODY_CLASSES.some((name) => isA(body, name))
  return isBody ? body : `${body}`
}
