import { AnywireError, messageOf } from '../../errors.ts'
import { remedy, say, type Wording } from '../../wording.ts'
import { FRAMING_FIELDS } from '../body-length.ts'
import { isCredential } from '../credentials.ts'
import { escapeHighBytes, omit, valuesOf } from '../fields.ts'
import type { AnswerHead } from './answer.ts'
import { type OutgoingRequest, parseUrl } from './request.ts'

const REDIRECT_STATUSES = [301, 302, 303, 307, 308]
const BODY_FIELDS = ['content-type', 'content-encoding', 'content-language', 'content-location', 'expect']

/** What a redirect reads and changes of a request. */
export interface Hop extends Pick<OutgoingRequest, 'url' | 'method' | 'fields' | 'redirect'> {
  body: { readonly available: boolean } | undefined
}

/** The request that a response leads to (RFC 9110 §15.4), or `undefined` if that response is the result. */
export function nextRequest<T extends Hop>(
  request: T,
  { status, fields }: Pick<AnswerHead, 'status' | 'fields'>,
): T | undefined {
  if (!REDIRECT_STATUSES.includes(status) || request.redirect === 'manual' || request.method === 'CONNECT') {
    return undefined
  }
  if (request.redirect === 'error') throw refused(request, status, "but redirect is set to 'error'.")
  const [location, ...others] = valuesOf(fields, 'location')
  if (location === undefined) return undefined
  if (others.some((other) => other !== location)) throw refused(request, status, say`to several places. ${manual()}`)
  const next = { ...request, url: resolve(location, request, status), target: undefined }
  if (status === 303 ? request.method !== 'HEAD' : status < 303 && request.method === 'POST') {
    next.method = 'GET'
    next.body = undefined
    next.fields = omit(next.fields, [...BODY_FIELDS, ...FRAMING_FIELDS])
  }
  if (next.url.origin !== request.url.origin) {
    next.fields = omit(next.fields, ['host']).filter(([name]) => !isCredential(name))
  }
  if (next.body?.available === false) {
    const fix = 'Use the final URL, or give the body as text, bytes or a Blob.'
    throw refused(request, status, `but the body was a stream, which cannot be sent again. ${fix}`)
  }
  return next
}

export function tooManyRedirects(limit: number): AnywireError {
  return new AnywireError('LIMIT', `There were more redirects than the limit of ${limit} (maxRedirects).`)
}

function resolve(location: string, request: Hop, status: number): URL {
  // Servers send unescaped UTF-8 here. Escaping byte by byte keeps it, whatever the encoding was.
  const escaped = escapeHighBytes(location)
  let url: URL
  try {
    url = parseUrl(escaped, request.url)
  } catch (error) {
    throw refused(request, status, say`to a bad location. ${messageOf(error)} ${manual()}`)
  }
  if (url.username || url.password) throw refused(request, status, say`to a URL with a user name in it. ${manual()}`)
  return url
}

function refused({ url }: Hop, status: number, problem: Wording | string): AnywireError {
  return new AnywireError('HTTP_REDIRECT', say`${url.origin} redirected with ${status}, ${problem}`)
}

function manual(): Wording {
  return say`${remedy('redirect', "Pass redirect: 'manual'", 'manual')} to get the response itself.`
}
