// RFC 9113 §8.2 and §8.3: what the fields of a message may be.
import { printable } from '../../errors.ts'
import { contentLength } from '../body-length.ts'
import { type Field, omit, trim, valuesOf } from '../fields.ts'
import type { Tolerance, Untidiness } from '../tolerance.ts'
import { malformedResponse } from './errors.ts'

/** These manage an HTTP/1.1 connection, and HTTP/2 forbids them (§8.2.2). */
const CONNECTION_FIELDS = ['connection', 'proxy-connection', 'keep-alive', 'transfer-encoding', 'upgrade']

const NAME = /^[a-z\d_!#$%&'*+.^`|~-]+$/
const FORBIDDEN_IN_VALUE = /[\0\r\n]/

/** An interim or final response, without its pseudo-header. */
export interface Http2Head {
  status: number
  fields: Field[]
}

/** Checks a response's head (§8.3.2). */
export function parseHead(block: Field[], tolerance: Tolerance): Http2Head {
  const [name, status = ''] = block[0] ?? []
  if (name !== ':status') throw malformedResponse('it does not begin with :status')
  // §8.6: there is no switching of protocols.
  if (!/^[1-9]\d\d$/.test(status) || status === '101')
    throw malformedResponse(`its status is "${printable(status, 20)}"`)
  return { status: Number(status), fields: parseFields(block.slice(1), tolerance) }
}

/** Checks trailers, or the fields after `:status`. A pseudo-header is out of place in either. */
export function parseFields(block: Field[], tolerance: Tolerance): Field[] {
  const meet = (untidiness: Untidiness, fault: string): void => {
    if (!tolerance.takes(untidiness)) throw malformedResponse(fault, tolerance.advice)
  }
  const fields: Field[] = []
  let cookies = 0
  for (const [name, given] of block) {
    if (!NAME.test(name)) throw malformedResponse(`a field is called "${printable(name, 40)}"`)
    if (FORBIDDEN_IN_VALUE.test(given))
      throw malformedResponse(`the value of ${printable(name, 40)} holds NUL, CR or LF`)
    // With this field, we could not tell whether the DATA is the body itself or its chunked form.
    if (name === 'transfer-encoding')
      throw malformedResponse('it has the field transfer-encoding, which is for HTTP/1.1')
    const value = trim(given)
    if (value !== given)
      meet('blanks around an HTTP/2 value', `the value of ${printable(name, 40)} has white space at an end`)
    if (isConnectionSpecific(name, value))
      meet('HTTP/1.1 field in HTTP/2', `it has the field ${name}, which is for HTTP/1.1`)
    else fields.push([name, value])
    if (name === 'cookie') cookies++
  }
  // A cookie may come in several fields, which must be joined before anything else sees it (§8.2.3).
  return cookies < 2 ? fields : [...omit(fields, ['cookie']), ['cookie', valuesOf(fields, 'cookie').join('; ')]]
}

/** Whether HTTP/2 forbids this field, whose `name` is in lower case (§8.2.2). */
export function isConnectionSpecific(name: string, value: string): boolean {
  return name === 'te' ? value.toLowerCase() !== 'trailers' : CONNECTION_FIELDS.includes(name)
}

/** §8.1.1: how many bytes of DATA must follow this final response, if that is known. */
export function expectedLength(method: string | undefined, { status, fields }: Http2Head): number | undefined {
  if (method === 'CONNECT' && status < 300) return undefined
  if (method === 'HEAD' || status === 204 || status === 304) return 0
  const length = contentLength(fields)
  if (Number.isNaN(length)) throw malformedResponse('its content-length is not one whole number')
  return length
}
