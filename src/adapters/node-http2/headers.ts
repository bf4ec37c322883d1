// Converts between Node's objects of headers and HTTP/2's lists of fields.
import { type Field, TOKEN, toFields } from '../../core/http/fields.ts'
import { isConnectionSpecific } from '../../core/http/http2/messages.ts'
import { nodeError, toNodeError } from '../node/errors.ts'

/** As in `node:http2`: under this key, a request's headers may list those of them that must never be indexed. */
export const sensitiveHeaders: unique symbol = /* @__PURE__ */ Symbol.for('nodejs.http2.sensitiveHeaders')

/** An object, or a list in which names and values alternate. */
export type OutgoingHeaders = (Record<string, string | number | readonly string[] | undefined> | readonly string[]) & {
  [sensitiveHeaders]?: readonly string[]
}

export type IncomingHeaders = Record<string, string | string[] | number | undefined>

const PSEUDO_HEADERS = [':method', ':scheme', ':authority', ':path']

/** The field section of a request to `origin`, with Node's defaults for the pseudo-headers. */
export function toRequestSection(headers: OutgoingHeaders, origin: URL): Field[] {
  const entries = Array.isArray(headers)
    ? headers.flatMap((name, index) => (index % 2 ? [] : [[name, headers[index + 1]]]))
    : Object.entries(headers)
  const pseudo = new Map<string, string>()
  const fields: Field[] = []
  for (const [given, value] of entries) {
    const name = String(given).toLowerCase()
    if (value === undefined) continue
    // HTTP/2 carries the Host header as :authority (RFC 9113 §8.3.1).
    if (name === 'host' || name.startsWith(':')) setPseudoHeader(pseudo, name === 'host' ? ':authority' : name, value)
    else fields.push(...toRegularFields(name, value))
  }
  checkSingleValues(fields)
  const method = pseudo.get(':method') ?? 'GET'
  const authority = pseudo.get(':authority')
  if (method !== 'CONNECT') {
    const scheme = pseudo.get(':scheme') ?? origin.protocol.slice(0, -1)
    const path = pseudo.get(':path') ?? '/'
    return [
      [':method', method],
      [':scheme', scheme],
      [':authority', authority ?? origin.host],
      [':path', path],
      ...fields,
    ]
  }
  if (!authority) throw nodeError('ERR_HTTP2_CONNECT_AUTHORITY', 'CONNECT needs an :authority.')
  if (pseudo.has(':scheme')) throw nodeError('ERR_HTTP2_CONNECT_SCHEME', 'CONNECT cannot have a :scheme.')
  if (pseudo.has(':path')) throw nodeError('ERR_HTTP2_CONNECT_PATH', 'CONNECT cannot have a :path.')
  return [[':method', method], [':authority', authority], ...fields]
}

/** The names under `sensitiveHeaders`, in lower case. */
export function secretsOf(headers: OutgoingHeaders): string[] | undefined {
  const names = headers[sensitiveHeaders]
  if (names === undefined || Array.isArray(names)) return names?.map((name) => name.toLowerCase())
  throw nodeError('ERR_INVALID_ARG_VALUE', '`sensitiveHeaders` must be a list of names.', TypeError)
}

/** Repeated fields are joined, except set-cookie, which is always a list. */
export function toIncomingHeaders(fields: readonly Field[]): IncomingHeaders {
  const headers: IncomingHeaders = Object.create(null)
  for (const [name, value] of fields) {
    const before = headers[name]
    if (Array.isArray(before)) before.push(value)
    else if (name === 'set-cookie') headers[name] = [value]
    else headers[name] = name === ':status' ? Number(value) : before === undefined ? value : `${before}, ${value}`
  }
  return headers
}

/** The headers that Node allows only once in a request. */
const SINGLE_VALUED = `access-control-allow-credentials access-control-max-age access-control-request-method age
  authorization content-encoding content-language content-length content-location content-md5 content-range content-type
  date dnt etag expires from if-match if-modified-since if-none-match if-range if-unmodified-since last-modified location
  max-forwards proxy-authorization range referer retry-after tk upgrade-insecure-requests user-agent x-content-type-options`

function checkSingleValues(fields: readonly Field[]): void {
  const seen = new Set<string>()
  for (const [name] of fields) {
    if (seen.has(name) && SINGLE_VALUED.split(/\s+/).includes(name)) throw repeated(name)
    seen.add(name)
  }
}

function repeated(name: string): Error {
  return nodeError('ERR_HTTP2_HEADER_SINGLE_VALUE', `${name} can have only one value.`, TypeError)
}

function setPseudoHeader(pseudo: Map<string, string>, name: string, value: unknown): void {
  if (!PSEUDO_HEADERS.includes(name)) {
    throw nodeError(
      'ERR_HTTP2_INVALID_PSEUDOHEADER',
      `A request can have only ${PSEUDO_HEADERS.join(', ')}.`,
      TypeError,
    )
  }
  const text = String(value)
  if (Array.isArray(value) ? value.length > 1 : (pseudo.get(name) ?? text) !== text) throw repeated(name)
  if (!(name === ':method' ? TOKEN : /^[!-~\x80-\xff]+$/).test(text)) {
    throw nodeError('ERR_HTTP2_INVALID_HEADER_VALUE', `The value of ${name} is empty, or needs escaping.`, TypeError)
  }
  pseudo.set(name, text)
}

function toRegularFields(name: string, value: string | number | readonly string[]): Field[] {
  let fields: Field[]
  try {
    fields = toFields({ [name]: value })
  } catch (error) {
    const code = TOKEN.test(name) ? 'ERR_HTTP2_INVALID_HEADER_VALUE' : 'ERR_INVALID_HTTP_TOKEN'
    throw nodeError(code, toNodeError(error).message, TypeError)
  }
  if (name !== 'http2-settings' && !fields.some((field) => isConnectionSpecific(...field))) return fields
  throw nodeError('ERR_HTTP2_INVALID_CONNECTION_HEADERS', `The header ${name} belongs to HTTP/1.1.`, TypeError)
}
