import { invalid, printable } from '../../errors.ts'
import { checkBoolean } from '../../options.ts'
import { checkFields, checkLine, isAscii, isObject, itemsOf } from '../checks.ts'
import type { ListHeaders } from '../message.ts'
import { commaSeparated, comment, field, phrase } from './field.ts'

const LINKS = ['unsubscribe', 'subscribe', 'help', 'post', 'owner', 'archive'] as const

/** Writes the List-* headers (RFC 2369, 2919 and 8058). Each header appears once, however many links it has. */
export function listFields(given: ListHeaders): string[] {
  const advice = { 'unsubscribe-post': 'Use oneClick: true.' }
  const list = checkFields(given, ['id', 'oneClick', ...LINKS], 'list', advice)
  const fields = list.id === undefined ? [] : [idField(list.id)]
  for (const key of LINKS) {
    const links = itemsOf(list[key]).map((item) => linkWords(item, `list.${key}`))
    if (links.length > 0)
      fields.push(field(`List-${key.charAt(0).toUpperCase()}${key.slice(1)}`, commaSeparated(links)))
    if (key !== 'unsubscribe' || !checkBoolean(list.oneClick ?? false, 'list.oneClick')) continue
    if (!links.some(([url = '']) => /^<https:/i.test(url))) {
      throw invalid('list.oneClick needs an https URL in list.unsubscribe (RFC 8058).')
    }
    fields.push(field('List-Unsubscribe-Post', ['List-Unsubscribe=One-Click']))
  }
  return fields
}

function idField(item: unknown): string {
  const { url, note } = parseLink(item, 'list.id')
  if (!/^[\w!#$%&'*+/=?^`{|}~-]+(\.[\w!#$%&'*+/=?^`{|}~-]+)*$/.test(url)) {
    throw invalid(`list.id must be like news.example.com, not "${printable(url, 80)}".`)
  }
  return field('List-ID', [...phrase(note), `<${url}>`])
}

function linkWords(item: unknown, what: string): string[] {
  const { url, note } = parseLink(item, what)
  return [what === 'list.post' && url === 'NO' ? url : `<${asciiUrl(url, what)}>`, ...comment(note)]
}

function parseLink(item: unknown, what: string): { url: string; note: string } {
  const link = isObject(item) ? checkFields(item, ['url', 'comment'], what) : { url: item }
  const url = checkLine(link.url, what).trim()
  return { url: url.replace(/^<(.*)>$/s, '$1'), note: checkLine(link.comment ?? '', `The comment of ${what}`).trim() }
}

function asciiUrl(text: string, what: string): string {
  const url = /^[^:/]+@/.test(text) ? `mailto:${text}` : text
  // The URL is not quoted in the error: it often holds a token.
  if (!URL.canParse(url))
    throw invalid(`${what} must be a whole URL, such as https://example.com/…, or a mail address.`)
  // A URL that is ASCII already keeps its spelling, because it may be signed.
  return (isAscii(url) ? url : new URL(url).href).replace(/[^!#-;=?-~]/g, encodeURIComponent)
}
