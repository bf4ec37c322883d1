// RFC 9113 §8.2 and §8.3.1: a request in the terms of HTTP/2.
import { invalid } from '../../../errors.ts'
import { remedy, say } from '../../../wording.ts'
import { type Field, hasField, listOf } from '../../fields.ts'
import { isConnectionSpecific } from '../../http2/messages.ts'
import type { Http2Mode } from '../options.ts'
import type { OutgoingRequest, PreparedRequest } from '../request.ts'

/** Returns the `http2` option as it applies to one request, since some requests need HTTP/1.1. */
export function http2ModeFor({ url, method, target, fields }: OutgoingRequest, wanted: Http2Mode): Http2Mode {
  if (wanted === false) return false
  const hasUrlAsTarget = method !== 'CONNECT' && target !== undefined && target !== '*' && !target.startsWith('/')
  const needsHttp1 = hasUrlAsTarget || hasField(fields, 'upgrade')
  // A tunnel is handed to the caller and may live long, so it gets an HTTP/1.1 connection of its own.
  if (wanted === true) return url.protocol === 'https:' && method !== 'CONNECT' && !needsHttp1
  if (!needsHttp1) return wanted
  const lack = hasUrlAsTarget ? 'cannot have a URL as its target' : 'has no Upgrade'
  throw invalid(say`An HTTP/2 request ${lack}. ${remedy('http2', 'Set http2: false', 'false')} for this one.`)
}

/** The request's field section. Headers that only manage an HTTP/1.1 connection are left out. */
export function toHttp2Fields({ url, method, target, fields }: PreparedRequest): Field[] {
  const host = fields[0]?.[1]
  if (!host || host.includes('@')) throw invalid('In HTTP/2 the Host header cannot be empty, or hold a user name.')
  const section: Field[] = [[':method', method]]
  if (method === 'CONNECT') section.push([':authority', target])
  else section.push([':scheme', url.protocol.slice(0, -1)], [':authority', host], [':path', target])
  for (const [given, value] of fields) {
    const name = given.toLowerCase()
    if (name !== 'host' && name !== 'te' && !isConnectionSpecific(name, value)) section.push([name, value])
  }
  if (listOf(fields, 'te').includes('trailers')) section.push(['te', 'trailers'])
  return section
}
