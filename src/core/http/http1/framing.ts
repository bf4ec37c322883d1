import { printable } from '../../errors.ts'
import { contentLength, type Framing, hasNoContent, opensTunnel } from '../body-length.ts'
import { type Field, hasField, listOf, valuesOf } from '../fields.ts'
import { malformed, Refusal } from '../refusal.ts'
import type { Tolerance } from '../tolerance.ts'
import type { Head, RequestHead, ResponseHead } from './head.ts'

/** RFC 9112 §6.3: a request with neither length nor chunks has no body. */
export function requestFraming(head: RequestHead): Framing {
  const framing = declaredFraming(head)
  if (framing instanceof Refusal) throw framing
  return framing ?? 0
}

/** Tells how the end of a response's body is known (RFC 9112 §6.3). */
export function responseFraming(method: string, head: ResponseHead, tolerance: Tolerance): Framing {
  if (method === 'HEAD' || hasNoContent(head.status) || opensTunnel(method, head.status)) return 0
  const framing = declaredFraming(head)
  if (!(framing instanceof Refusal)) return framing ?? 'close'
  const likely = likelyFraming(head.fields)
  if (likely === undefined) throw framing
  tolerance.meet('ambiguous framing headers', framing)
  return likely
}

/** Whether the sender of this head lets the connection carry another exchange (RFC 9112 §9.3). */
export function isPersistent({ version, fields }: Head): boolean {
  const options = listOf(fields, 'connection')
  if (options.includes('close')) return false
  // RFC 9112 §6.1: Transfer-Encoding in HTTP/1.0 ends the connection, even where the message can have no body.
  return version === '1.1' || (options.includes('keep-alive') && !hasField(fields, 'transfer-encoding'))
}

/** What the headers say, or what is wrong with them. */
function declaredFraming({ version, fields }: Head): Framing | Refusal | undefined {
  const length = contentLength(fields)
  if (Number.isNaN(length)) return malformed('its Content-Length is not one whole number')
  if (!hasField(fields, 'transfer-encoding')) return length
  if (length !== undefined) return malformed('it has both Content-Length and Transfer-Encoding')
  if (version === '1.0') return malformed('HTTP/1.0 has no Transfer-Encoding')
  const codings = listOf(fields, 'transfer-encoding')
  if (codings.length === 0 || codings.indexOf('chunked') !== codings.length - 1) {
    return malformed('its Transfer-Encoding does not end in a single "chunked"')
  }
  if (codings.length > 1) {
    return new Refusal(
      501,
      'HTTP_PROTOCOL',
      `The transfer coding "${printable(codings[0] ?? '', 40)}" is not supported.`,
    )
  }
  return 'chunked'
}

/** What a server most likely means by faulty headers. As in curl, chunks win over a length and are undone only once. */
function likelyFraming(fields: readonly Field[]): Framing | undefined {
  const codings = listOf(fields, 'transfer-encoding').filter((coding) => coding !== 'identity' && coding !== 'none')
  if (codings.length > 0) return codings.every((coding) => coding === 'chunked') ? 'chunked' : undefined
  const values = valuesOf(fields, 'content-length').map((value) => value.replace(/,$/, ''))
  const members = values.join().split(',')
  const lengths = members.map((member) => Number(/^[ \t]*\+?(\d+)(?!\w)/.exec(member)?.[1]))
  const [length = Number.NaN] = lengths
  // A length that is not a number, or that overflows 64 bits, is ignored. Two different lengths are refused, because
  // either could cut the body short.
  if (lengths.length === 1 && !(length < 2 ** 63)) return 'close'
  return Number.isSafeInteger(length) && lengths.every((other) => other === length) ? length : undefined
}
