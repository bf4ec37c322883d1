// A message's fields with their content read and their addresses parsed, for transports that post them to an API.
import { decodeUtf8, toBase64 } from '../../../core/io/bytes.ts'
import { isObject, itemsOf } from '../../../core/mime/checks.ts'
import { extensionOf, typeOfFile, UNKNOWN_TYPE } from '../../../core/mime/headers/media-type.ts'
import { type Access, asPart, loadContent, placeOf, readContent } from '../content.ts'
import { addListHeaders, HeaderList } from '../headers.ts'
import type { MessageHead } from '../message.ts'
import type { Attachment, SendMailOptions } from '../options.ts'
import { placeName } from '../parts.ts'
import { asBuffer } from './node-streams.ts'

/** Fields under nodemailer's names. Plugins add their own. */
export type Fields = Record<string, unknown>

type Part = Fields & { content: string | Uint8Array }

const BODIES = ['text', 'html', 'watchHtml', 'amp', 'raw'] as const

/** Makes each piece of content `{ content, … }` with a string or a Buffer, and each address `{ name, address }`. */
export async function resolveFields(
  data: SendMailOptions,
  { addresses }: MessageHead,
  access: Access,
): Promise<Fields> {
  const fields: Fields = { ...data }
  for (const name of [...BODIES, 'icalEvent'] as const) {
    if (data[name]) fields[name] = await resolvePart(asPart(data[name]), access)
  }
  for (const name of ['alternatives', 'attachments'] as const) {
    const parts: Part[] = []
    for (const part of itemsOf(data[name]).map(asPart)) {
      const described = name === 'attachments' && (await nameAndType(part, parts.length, access))
      parts.push({ ...(await resolvePart(part, access)), ...described })
    }
    if (data[name]) fields[name] = parts
  }
  for (const [name, list] of Object.entries(addresses)) {
    if (list.length > 0) fields[name] = name === 'from' || name === 'sender' ? list[0] : list
  }
  return fields
}

/** Makes resolved fields fit for JSON: bodies become text, and other bytes become base64. */
export function normalizeFields(resolved: Fields, data: SendMailOptions, { envelope, messageId }: MessageHead): Fields {
  const fields: Fields = { ...resolved, envelope, messageId, normalizedHeaders: normalizedHeaders(data) }
  const inBase64 = (part: unknown): unknown =>
    isObject(part) && part.content instanceof Uint8Array
      ? { ...part, content: toBase64(part.content), encoding: 'base64' }
      : part
  for (const name of BODIES) {
    const part = resolved[name]
    if (isObject(part)) fields[name] = part.content instanceof Uint8Array ? decodeUtf8(part.content) : part.content
  }
  for (const name of ['icalEvent', 'alternatives', 'attachments']) {
    const given = resolved[name]
    if (given) fields[name] = Array.isArray(given) ? given.map(inBase64) : inBase64(given)
  }
  return fields
}

async function resolvePart(part: Attachment, access: Access): Promise<Part> {
  const { path, href, httpHeaders, raw, content, ...others } = part
  const isText = typeof content === 'string' && !path && !href && !raw && /^(utf-?8)?$/i.test(part.encoding ?? '')
  return { ...others, content: isText ? content : asBuffer(await readContent(raw ? asPart(raw) : part, access)) }
}

async function nameAndType(part: Attachment, index: number, access: Access): Promise<Fields> {
  const ofUrl = /^data:/i.test(placeOf(part)) ? (await loadContent(part, access)).type : undefined
  const name = part.filename || placeName(part) || `attachment-${index + 1}`
  const contentType = part.contentType || ofUrl || typeOfFile(name) || UNKNOWN_TYPE
  const extension = part.filename || name.includes('.') ? '' : `.${extensionOf(contentType)}`
  return { contentType, filename: part.filename === false ? false : name + extension }
}

/** Gives each header that is not a field of its own with its first value, as it would be written. */
function normalizedHeaders({ headers, list, references, inReplyTo }: SendMailOptions): Record<string, string> {
  const lists = new HeaderList(undefined)
  addListHeaders(lists, list)
  const entries = [
    ...new HeaderList(headers).all.map(({ key, value }) => [key, value.value]).reverse(),
    ...lists.all.map(({ key, value }) => [key.toLowerCase(), value.value]).reverse(),
    ['references', identifiers(references)],
    ['in-reply-to', identifiers(inReplyTo)],
  ]
  return Object.fromEntries(entries.filter(([, value]) => value))
}

function identifiers(given: unknown): string {
  const words = itemsOf(given).flatMap((item) => String(item).match(/[^\s<>]+/g) ?? [])
  return words.map((word) => `<${word}>`).join(' ')
}
