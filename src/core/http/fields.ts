import { AnywireError, printable } from '../errors.ts'
import { isPromise } from '../options.ts'

/** The most bytes in a head, or in a trailer section, unless `maxHeadSize` says otherwise. */
export const DEFAULT_HEAD_LIMIT = 65_536

/** A header or trailer as it is on the wire: the name keeps its case, and each character of the value is one byte. */
export type Field = [name: string, value: string]

/** Headers or trailers to send: a `Headers`, a list of pairs or an object. A list of values makes one line of each. */
export type FieldsInit =
  Headers | Iterable<readonly string[]> | Readonly<Record<string, string | number | readonly string[] | undefined>>

/** What a method or a header's name may consist of (RFC 9110 §5.6.2). */
export const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/
/** RFC 9110 §5.5: what a field value or a reason phrase may hold. */
export const FIELD_TEXT = /^[\t\x20-\x7e\x80-\xff]*$/

/** The values of every field called `name`, which is given in lower case. */
export function valuesOf(fields: readonly Field[], name: string): string[] {
  const values: string[] = []
  for (const field of fields) if (isNamed(field, name)) values.push(field[1])
  return values
}

export function hasField(fields: readonly Field[], name: string): boolean {
  return fields.some((field) => isNamed(field, name))
}

/** The members of a comma-separated list (RFC 9110 §5.6.1), in lower case, over all its lines. */
export function listOf(fields: readonly Field[], name: string): string[] {
  const values = valuesOf(fields, name)
  return values.length === 0
    ? values
    : values
        .join()
        .toLowerCase()
        .split(',')
        .map((member) => trim(member))
        .filter(Boolean)
}

/** `fields` without those whose lower-case name is in `names`. */
export function omit(fields: readonly Field[], names: readonly string[]): Field[] {
  return fields.filter((field) => !names.some((name) => isNamed(field, name)))
}

/** The lines of a header or trailer section, with the empty line that ends it. */
export function formatFields(fields: readonly Field[]): string {
  let text = ''
  for (const [name, value] of fields) text += `${name}: ${value}\r\n`
  return `${text}\r\n`
}

/** Checks a user's fields. It makes no `Headers`, which would lose the case of names, and in a browser some fields. */
export function toFields(init: FieldsInit | null | undefined): Field[] {
  const fields: Field[] = []
  for (const [name, value] of pairsOf(init)) {
    if (Array.isArray(value)) for (const item of value) fields.push(toField(name, item))
    else if (value !== undefined) fields.push(toField(name, value))
  }
  return fields
}

/** Like `toFields`, but it first makes text of names and values, and trims line breaks off, as the standard `fetch` does. */
export function toRequestFields(init: FieldsInit | null | undefined): Field[] {
  const tidy = (value: unknown): unknown => {
    const text = textOf(value)
    return text === undefined ? value : trim(text, '\t\n\r ')
  }
  return pairsOf(init).flatMap(([name, value]) =>
    value === undefined ? [] : [value].flat().map((item) => toField(textOf(name), tidy(item))),
  )
}

/** The entries of headers in any form, unchecked. */
export function pairsOf(init: unknown): [name: unknown, value: unknown][] {
  if (init === undefined || init === null) return []
  if (typeof init !== 'object' || isPromise(init)) throw invalidShape()
  return Array.from(isIterable(init) ? init : Object.entries(init), (entry) => {
    const pair = isIterable(entry) ? [...entry] : []
    if (pair.length !== 2) throw invalidShape()
    return [pair[0], pair[1]]
  })
}

/** `value` as text, unless it has none of its own: "[object Object]" and "1,2" are never what a caller means. */
export function textOf(value: unknown): string | undefined {
  if (typeof value === 'symbol' || typeof value === 'function' || Array.isArray(value)) return undefined
  if (typeof value !== 'object' || value === null) return String(value)
  const text = 'toString' in value ? String(value) : undefined
  return text === Object.prototype.toString.call(value) ? undefined : text
}

/** Percent-encodes the bytes of a received URL that are not ASCII. A URL parser would take them for characters. */
export function escapeHighBytes(url: string): string {
  return url.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`)
}

/** Removes spaces and tabs from both ends. `String.trim` would also remove the byte 0xA0. */
export function trim(text: string, blanks = ' \t'): string {
  let start = 0
  let end = text.length
  while (start < end && blanks.includes(text.charAt(start))) start++
  while (end > start && blanks.includes(text.charAt(end - 1))) end--
  return text.slice(start, end)
}

function toField(name: unknown, value: unknown): Field {
  if (typeof name !== 'string' || !TOKEN.test(name)) {
    // A whole "Name: value" line given as a name may hold a secret.
    const shown = printable(String(name).replace(/([:\s]).+/s, '$1…'), 60)
    throw new AnywireError('INVALID_ARGUMENT', `"${shown}" is not a valid header name.`)
  }
  if (typeof value !== 'string' && typeof value !== 'number' && typeof value !== 'boolean') {
    throw new AnywireError('INVALID_ARGUMENT', `The value of the header ${name} must be text.`)
  }
  const text = String(value)
  if (FIELD_TEXT.test(text)) return [name, trim(text)]
  const fault = /[\r\n]/.test(text)
    ? 'a line break. If it came from a file, trim it'
    : 'a control character or a character above U+00FF. Encode it, for example with encodeURIComponent'
  throw new AnywireError('INVALID_ARGUMENT', `The value of the header ${name} holds ${fault}.`)
}

function invalidShape(): AnywireError {
  return new AnywireError('INVALID_ARGUMENT', 'Headers must be a Headers, an object or a list of [name, value] pairs.')
}

function isNamed([actual]: Field, name: string): boolean {
  return actual.length === name.length && actual.toLowerCase() === name
}

function isIterable(value: unknown): value is Iterable<unknown> {
  return typeof value === 'object' && value !== null && Symbol.iterator in value
}
