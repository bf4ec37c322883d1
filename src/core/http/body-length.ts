// Whether a message has a body, and how long it is. Both versions of HTTP follow these rules.
import { AnywireError } from '../errors.ts'
import { type Field, listOf, trim, valuesOf } from './fields.ts'

/** How the end of a body is known: by its length in bytes, by chunks, or by the end of the connection. */
export type Framing = number | 'chunked' | 'close'

/** The headers that say how a body is framed. They are always ours to write. */
export const FRAMING_FIELDS = ['content-length', 'transfer-encoding'] as const

/** Whether a response with this status ends with its head, whatever the headers say. */
export function hasNoContent(status: number): boolean {
  return status < 200 || status === 204 || status === 304
}

/** Whether HTTP ends on the connection after the head of this response. */
export function opensTunnel(method: string, status: number): boolean {
  return status === 101 || (method === 'CONNECT' && status >= 200 && status < 300)
}

/** The header that announces `framing`, if it needs one. */
export function framingFields(framing: Framing): Field[] {
  if (framing === 'close') return []
  return [framing === 'chunked' ? ['Transfer-Encoding', 'chunked'] : ['Content-Length', String(framing)]]
}

/** The length of a user's body, if it is known: `actual`, which their headers must agree with, or what they declare. */
export function usersLength(fields: readonly Field[], actual: number | undefined): number | undefined {
  const declared = contentLength(fields)
  const codings = listOf(fields, 'transfer-encoding').join()
  if (codings !== '' && (codings !== 'chunked' || declared !== undefined)) {
    const message = 'Transfer-Encoding can only be "chunked", and cannot go with Content-Length. Leave it out.'
    throw new AnywireError('INVALID_ARGUMENT', message)
  }
  if (Number.isNaN(declared)) throw new AnywireError('INVALID_ARGUMENT', 'Content-Length must be one whole number.')
  if (declared !== undefined && actual !== undefined && declared !== actual) {
    const message = `Content-Length is ${declared}, but the body has ${actual} bytes. Leave the header out.`
    throw new AnywireError('INVALID_ARGUMENT', message)
  }
  return actual ?? declared
}

/** The Content-Length, `undefined` without one, or NaN unless every value is the same number (RFC 9112 §6.3). */
export function contentLength(fields: readonly Field[]): number | undefined {
  const values = valuesOf(fields, 'content-length')
  if (values.length === 0) return undefined
  const [first = '', ...others] = values
    .join()
    .split(',')
    .map((member) => trim(member))
  const valid = /^\d+$/.test(first) && Number.isSafeInteger(Number(first)) && others.every((other) => other === first)
  return valid ? Number(first) : Number.NaN
}
