import { isObject, itemsOf } from '../../core/mime/checks.ts'
import { comment, phrase } from '../../core/mime/headers/field.ts'
import { isLoopback } from '../download.ts'
import { mailError } from './errors.ts'
import type { SendMailOptions } from './options.ts'
import { isEncoded, oneLine } from './text.ts'

type Header = { key: string; value: { value: string; prepared: boolean } }

/** Custom headers, from which those that are fields of their own in our composer can be taken. */
export class HeaderList {
  all: Header[]

  constructor(given: unknown, rename?: SendMailOptions['normalizeHeaderKey']) {
    this.all = headerEntries(given).flatMap(([name, values]) =>
      itemsOf(values)
        .map(toValue)
        .filter(({ value }) => value.trim() !== '')
        .map((value) => ({ key: rename?.(name, value.value) || name.trim(), value })),
    )
  }

  /** Removes the headers of this name, and returns their values. */
  take(name: string): string[] {
    const taken = this.all.filter(({ key }) => key.toLowerCase() === name)
    this.all = this.all.filter((header) => !taken.includes(header))
    return taken.map(({ value }) => value.value)
  }

  add(key: string, value: string): void {
    this.all.push({ key, value: { value, prepared: true } })
  }
}

/** The names and values of headers that are given by name, as a list, as one `{ key, value }`, or in a Map. */
export function headerEntries(given: unknown): [string, unknown][] {
  if (typeof given !== 'object' || given === null) return []
  if (!(Symbol.iterator in given))
    return 'key' in given && 'value' in given ? headerEntries([given]) : Object.entries(given)
  return Array.from(given as Iterable<unknown>)
    .filter(isObject)
    .map((item) => (Array.isArray(item) ? [String(item[0]), item[1]] : [String(item.key), item.value]))
}

/** Adds the List-* headers (RFC 2369 and RFC 2919) for nodemailer's `list` field. */
export function addListHeaders(headers: HeaderList, list: SendMailOptions['list']): void {
  for (const [key, entries] of Object.entries(list ?? {})) {
    const name = key.trim().toLowerCase()
    const title = name === 'id' ? 'ID' : name.replace(/\b[a-z]/g, (letter) => letter.toUpperCase())
    for (const links of [entries].flat()) {
      const values = itemsOf(links).flatMap((link) => listValue(name, link))
      if (values.length > 0) headers.add(`List-${title}`, values.join(', '))
    }
  }
}

/** The OTP-Token header, which lets a mail program offer a one-time code to the site that it is for. */
export function otpValue({ code, origin }: NonNullable<SendMailOptions['otp']>): string {
  const url = URL.canParse(origin) ? new URL(origin) : undefined
  const secure = url?.protocol === 'https:' || (url?.protocol === 'http:' && isLoopback(url.hostname))
  if (!secure || url.username || url.password || typeof code !== 'string' || !/^[ -~]+$/.test(code)) {
    throw mailError('EOTP', 'otp needs a code of printable ASCII, and an https URL for its origin.')
  }
  return `${JSON.stringify(code)}; origin=${JSON.stringify(url.origin)}`
}

function listValue(name: string, link: unknown): string[] {
  const { url, comment: note }: Record<string, unknown> = isObject(link) ? link : { url: link }
  const target = oneLine(url)
    .replace(/[\s<>]/g, '')
    .replace(/[^!-~]+/g, encodeURIComponent)
  if (target === '') return []
  if (name === 'id') return [[...phrase(oneLine(note)), `<${target.replace(/^\w+:\/*/, '')}>`].join(' ')]
  // RFC 8058 §3.1 and RFC 2369 §3.4: these two are no links.
  if (name === 'unsubscribe-post' || (name === 'post' && target === 'NO')) return [target]
  const scheme = /^(mailto:|\w+:\/\/)/i.test(target) ? '' : /^[^/]+@/.test(target) ? 'mailto:' : 'http://'
  return [[`<${scheme}${target}>`, ...comment(oneLine(note))].join(' ')]
}

function toValue(given: unknown): Header['value'] {
  const { value, prepared }: Record<string, unknown> = isObject(given) && 'value' in given ? given : { value: given }
  if (value instanceof Date) return { value: value.toUTCString().replace('GMT', '+0000'), prepared: false }
  const text = oneLine(isObject(value) ? JSON.stringify(value) : value)
  return { value: text, prepared: Boolean(prepared) || isEncoded(text) }
}
