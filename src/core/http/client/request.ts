import { AnywireError, invalid, printable } from '../../errors.ts'
import { encodeUtf8, toBase64 } from '../../io/bytes.ts'
import { checkWaitOptions } from '../../io/deadline.ts'
import { remedy, say } from '../../wording.ts'
import { FRAMING_FIELDS, type Framing, framingFields, usersLength } from '../body-length.ts'
import { type Field, hasField, listOf, omit, TOKEN, toRequestFields, valuesOf } from '../fields.ts'
import { isValidTarget } from '../http1/head.ts'
import type { FetchInit } from './options.ts'
import { portOf } from './peer.ts'
import { bodyOfRequest, type RequestBody, toRequestBody } from './request-body.ts'

/** One hop of a `fetch`. */
export interface OutgoingRequest {
  /** It has no user name, password or fragment. */
  url: URL
  method: string
  /** The request target, if it is not the URL's. */
  target: string | undefined
  /** The caller's headers. */
  fields: Field[]
  body: RequestBody | undefined
  redirect: 'follow' | 'manual' | 'error'
  signal: AbortSignal | undefined
  /** Held only because on Node a Request's signal stops following its source once the Request is collected. */
  sources: unknown[]
}

/** A request as it goes over one connection. */
export interface PreparedRequest extends OutgoingRequest {
  target: string
  framing: Framing
}

/** Checks the arguments of `fetch`. `defaults` are the client's headers. */
export async function toOutgoing(
  input: string | URL | Request,
  init: FetchInit,
  defaults: readonly Field[],
): Promise<OutgoingRequest> {
  const request = input instanceof Request ? input : undefined
  const url = parseUrl(request ? request.url : String(input))
  const method = normalizeMethod(init.method ?? request?.method ?? 'GET')
  const { target, redirect = request?.redirect ?? 'follow' } = init
  const signal = init.signal === undefined ? request?.signal : (init.signal ?? undefined)
  checkWaitOptions({ signal })
  checkExtras(method, target, redirect, init.integrity ?? request?.integrity)
  const fields = toRequestFields(init.headers ?? request?.headers)
  const authorization = takeCredentials(url)
  if (authorization) addMissing(fields, [['Authorization', authorization]])
  addMissing(fields, defaults)
  signal?.throwIfAborted()
  const body = (await bodyOfInit(init)) ?? (request && (await bodyOfRequest(request)))
  if (body && (method === 'GET' || method === 'HEAD' || method === 'CONNECT')) {
    body.discard()
    throw invalid(say`A ${method} request cannot have a body. ${remedy('method', 'Set method, for example to POST')}.`)
  }
  if (body?.type) addMissing(fields, toRequestFields([['Content-Type', body.type]]))
  return { url, method, target, fields, body, redirect, signal, sources: [input, init] }
}

/** What the client and the route add to a request. */
export interface Additions {
  /** The value of Accept-Encoding, if compression is wanted. */
  codings: string | undefined
  keepAlive: boolean
  /** If the connection leads to a proxy that forwards requests: the headers that are meant for it. */
  proxyFields: Field[] | undefined
}

/** Chooses the target, the framing and the final headers. */
export function prepare(request: OutgoingRequest, { codings, keepAlive, proxyFields }: Additions): PreparedRequest {
  const { url, method, body } = request
  const path = url.href.slice(url.origin.length)
  const target = request.target ?? (method === 'CONNECT' ? `${url.hostname}:${portOf(url)}` : path)
  const framing = chooseFraming(request)
  const [host = method === 'CONNECT' ? target : url.host, extraHost] = valuesOf(request.fields, 'host')
  if (extraHost !== undefined) throw invalid('A request can have only one Host header.')
  const fields: Field[] = [['Host', host], ...omit(request.fields, ['host', ...FRAMING_FIELDS])]
  const defaults: Field[] = [['User-Agent', 'anywire'], ['Accept', '*/*'], ...(proxyFields ?? [])]
  // A range of a compressed body cannot be decoded.
  if (codings) defaults.push(['Accept-Encoding', hasField(fields, 'range') ? 'identity' : codings])
  if (hasField(fields, 'upgrade')) defaults.push(['Connection', 'Upgrade'])
  else if (!keepAlive && method !== 'CONNECT') defaults.push(['Connection', 'close'])
  addMissing(fields, defaults)
  // RFC 9110 §8.6: these methods state a length even when there is no content.
  if (body || /^(POST|PUT|PATCH)$/.test(method)) fields.push(...framingFields(framing))
  return { ...request, target: proxyFields ? url.origin + target : target, fields, framing }
}

/** Parses an `http:` or `https:` URL and drops its fragment. No error quotes it, since it may hold a secret. */
export function parseUrl(text: string, base?: URL): URL {
  let url: URL
  try {
    url = base ? new URL(text, base) : new URL(text)
  } catch {
    throw invalid('The URL is not valid. It must be absolute, such as https://example.com/path.')
  }
  if (url.protocol !== 'http:' && url.protocol !== 'https:')
    throw invalid('The URL must start with http:// or https://.')
  if (text.includes('#')) url.hash = ''
  return url
}

/** Returns the value of an Authorization header for Basic authentication (RFC 7617). */
export function basicCredentials(username: string, password: string): string {
  return `Basic ${toBase64(encodeUtf8(`${username}:${password}`))}`
}

/** A Request may serve as the options, and in Firefox it has no `body`. */
function bodyOfInit(init: FetchInit): RequestBody | Promise<RequestBody | undefined> | undefined {
  if (init instanceof Request) return bodyOfRequest(init)
  return init.body === undefined || init.body === null ? undefined : toRequestBody(init.body)
}

function chooseFraming({ fields, body }: OutgoingRequest): Framing {
  const length = body ? body.length : 0
  const declared = usersLength(fields, length)
  return body && listOf(fields, 'transfer-encoding').length > 0 ? 'chunked' : (declared ?? 'chunked')
}

/** Appends those of `defaults` whose names `fields` does not have. */
function addMissing(fields: Field[], defaults: readonly Field[]): void {
  fields.push(...defaults.filter(([name]) => !hasField(fields, name.toLowerCase())))
}

/** Removes the user name and password from `url`, and returns them as the value for Authorization. */
function takeCredentials(url: URL): string | undefined {
  const { username, password } = url
  if (!username && !password) return undefined
  url.username = ''
  url.password = ''
  try {
    return basicCredentials(decodeURIComponent(username), decodeURIComponent(password))
  } catch {
    throw invalid("The URL's user name or password has a stray %. Encode them with encodeURIComponent.")
  }
}

/** Methods are case-sensitive, but the Fetch standard puts the common ones in upper case. We do the same for PATCH. */
function normalizeMethod(method: unknown): string {
  if (typeof method !== 'string' || !TOKEN.test(method)) {
    throw invalid(`"${printable(String(method), 40)}" is not a valid method.`)
  }
  return /^(get|head|post|put|patch|delete|options|connect|trace)$/i.test(method) ? method.toUpperCase() : method
}

function checkExtras(method: string, target: unknown, redirect: string, integrity: string | undefined): void {
  if (!['follow', 'manual', 'error'].includes(redirect))
    throw invalid("redirect must be 'follow', 'manual' or 'error'.")
  if (integrity) throw new AnywireError('UNSUPPORTED', 'integrity is not supported. Hash the body and compare it.')
  if (target === undefined) return
  if (typeof target !== 'string' || !/^[!-~]+$/.test(target) || !isValidTarget(method, target)) {
    throw invalid('target must be host:port for CONNECT, * for OPTIONS, or else an encoded path or URL.')
  }
}
