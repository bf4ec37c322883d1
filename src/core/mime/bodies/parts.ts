// Decides which parts a message has, and how they nest.
import { invalid, printable } from '../../errors.ts'
import { checkChoice, checkFields, checkLine, isAscii, isObject, itemsOf } from '../checks.ts'
import { parseCustomHeaders, withCustomHeaders } from '../headers/custom.ts'
import { field, filenameParameters, nameParameter, parameterField } from '../headers/field.ts'
import {
  extensionOf,
  type MediaType,
  parameterOf,
  parseMediaType,
  typeOfFile,
  UNKNOWN_TYPE,
} from '../headers/media-type.ts'
import { identifier } from '../headers/message-head.ts'
import type { Message, TransferEncoding } from '../message.ts'
import { agreeOnMethod } from './calendar.ts'
import { type Input, type Inputs, isContent } from './content.ts'
import { readDataUrl } from './data-url.ts'

export type Part = Leaf | Multipart

interface Multipart {
  /** Its Content-Type field. */
  fields: string
  boundary: string
  parts: Part[]
}

export interface Leaf {
  what: string
  input: Input
  media: MediaType
  /** The words of Content-Type's `name` parameter. */
  name?: string[] | undefined
  /** Its header fields other than Content-Type and Content-Transfer-Encoding. */
  fields: string
  /** A body is lines of text. An attachment is bytes, which must arrive unchanged. */
  role: 'body' | 'attachment' | 'inline'
  forced: TransferEncoding | undefined
  /** Of a calendar: its method, if it names none. */
  defaultMethod?: string
}

/** The leaves of a message, checked but not yet read. */
export interface Leaves {
  bodies: Leaf[]
  attachments: Leaf[]
}

type Fields = Record<string, unknown>

/** In rising order of preference (RFC 2046 §5.1.4). Programs that know no AMP show the last part, so HTML follows it. */
const BODIES = [
  ['text', 'text/plain'],
  ['watchHtml', 'text/watch-html'],
  ['amp', 'text/x-amp-html'],
  ['html', 'text/html'],
] as const
const BODY_FIELDS = ['content', 'encoding', 'contentType', 'contentTransferEncoding', 'headers']
const PART_ADVICE = {
  path: 'Files are never read: pass "content", such as await fs.openAsBlob(path). An attachment also needs its "filename".',
  href: 'URLs are never fetched: pass "content", such as (await fetch(url)).body. An attachment also needs its "filename".',
  httpHeaders: 'URLs are never fetched: pass "content", such as (await fetch(url, { headers })).body.',
  raw: 'Pass "content" with "contentType" and "headers", or send the whole message as "raw".',
}

export function collectLeaves(message: Message, inputs: Inputs): Leaves {
  const attachments = itemsOf(message.attachments).map((item, index) => attachmentLeaf(item, index, inputs))
  const forced = checkChoice(message.textEncoding, ['quoted-printable', 'base64'], 'textEncoding')
  const body = (given: unknown, what: string, type?: string): Leaf => {
    const part = partFields(given, BODY_FIELDS, what)
    const input = inputs.add(part.content, what, part.encoding)
    const media = mediaTypeOf(part, part.contentType ?? type, what, true)
    const fields = withCustomHeaders([], parseCustomHeaders(part.headers))
    return { what, input, media, fields, role: 'body', forced: forcedEncoding(part, what) ?? forced }
  }
  // An empty string is how forms and templates say "none", and an empty HTML part would hide the text.
  const bodies = BODIES.filter(([key]) => (message[key] ?? '') !== '').map(([key, type]) =>
    body(message[key], key, type),
  )
  bodies.push(...itemsOf(message.alternatives).map((item, index) => body(item, `alternatives[${index}]`)))
  if ((message.icalEvent ?? '') === '') {
    if (bodies.length === 0 && attachments.length === 0) bodies.push(body('', 'text', 'text/plain'))
    return { bodies, attachments }
  }
  const event = partFields(message.icalEvent, ['content', 'encoding', 'method', 'filename'], 'icalEvent')
  const { method, filename = '', ...content } = event
  const leaf = body(content, 'icalEvent', 'text/calendar')
  if (method !== undefined) leaf.media.parameters.push(`method=${checkMethod(method)}`)
  bodies.push({ ...leaf, defaultMethod: 'PUBLISH' })
  // Programs that do not show invitations can still open this copy. Its other type keeps them from showing it twice.
  if (filename !== false) {
    const name = checkLine(filename, 'icalEvent.filename') || 'invite.ics'
    const media = { type: 'application/ics', parameters: [] }
    const fields = parameterField('Content-Disposition', 'attachment', filenameParameters(name))
    attachments.push({ ...leaf, media, name: nameParameter(name), fields, role: 'attachment', forced: 'base64' })
  }
  return { bodies, attachments }
}

export function rawInput(message: Message, inputs: Inputs): Input {
  const { content, encoding } = partFields(message.raw, ['content', 'encoding'], 'raw')
  return inputs.add(content, 'raw', encoding)
}

/**
 * Nests the parts as mixed(alternative(text, related(html, images), calendar), attachments). A level that would have
 * only one part is left out.
 */
export async function arrange({ bodies, attachments }: Leaves, token: () => string): Promise<Part> {
  for (const leaf of [...bodies, ...attachments]) if (leaf.media.type === 'text/calendar') await agreeOnMethod(leaf)
  const html = bodies.findLast(({ media }) => media.type === 'text/html')
  const images = attachments.filter(({ role }) => html && role === 'inline')
  const files = attachments.filter(({ role }) => !html || role !== 'inline')
  const versions = bodies.map((leaf) =>
    leaf === html && images.length > 0 ? multipart('related', [leaf, ...images], token()) : leaf,
  )
  const body = versions.length > 1 ? [multipart('alternative', versions, token())] : versions
  return body[0] && files.length === 0 ? body[0] : multipart('mixed', [...body, ...files], token())
}

function multipart(subtype: string, parts: Part[], token: string): Multipart {
  // Neither base64 nor quoted-printable can hold "=_" (RFC 2045 §6.7), and the token is random, so no other text holds
  // the boundary.
  const boundary = `=_${token}`
  // RFC 2387 §3.1 requires the type of the root.
  const parameters = [...(subtype === 'related' ? [['type="text/html"']] : []), [`boundary="${boundary}"`]]
  return { fields: parameterField('Content-Type', `multipart/${subtype}`, parameters), boundary, parts }
}

function attachmentLeaf(given: unknown, index: number, inputs: Inputs): Leaf {
  const what = `attachments[${index}]`
  if (typeof given === 'string') throw invalid(`${what} must be an object, such as { filename, content }.`)
  const part = openDataUrl(partFields(given, [...BODY_FIELDS, 'filename', 'cid', 'contentDisposition'], what), what)
  const { content } = part
  const input = inputs.add(content, what, part.encoding)
  const blob = content instanceof Blob ? content : undefined
  const named = part.filename === false ? '' : checkLine(part.filename ?? ownName(blob), `${what}.filename`)
  const guess = blob?.type || typeOfFile(named) || (isText(part) && named === '' ? 'text/plain' : UNKNOWN_TYPE)
  const media = mediaTypeOf(part, part.contentType || guess, what, isText(part))
  const filename = named || (part.filename === false ? '' : `attachment-${index + 1}.${extensionOf(media.type)}`)
  const cid = part.cid === undefined ? [] : [field('Content-ID', [identifier(part.cid, `${what}.cid`)])]
  const disposition =
    checkChoice(part.contentDisposition, ['attachment', 'inline'], `${what}.contentDisposition`) ??
    (cid.length > 0 ? 'inline' : 'attachment')
  const written = [
    parameterField('Content-Disposition', disposition, filename ? filenameParameters(filename) : []),
    ...cid,
  ]
  return {
    what,
    input,
    media,
    name: filename && parameterOf(media, 'name') === undefined ? nameParameter(filename) : undefined,
    fields: withCustomHeaders(written, parseCustomHeaders(part.headers)),
    role: cid.length > 0 && disposition === 'inline' ? 'inline' : 'attachment',
    forced: forcedEncoding(part, what),
  }
}

/** Canvases and FileReader give files as data: URLs. In a text file, the same characters may be just what is meant. */
function openDataUrl(part: Fields, what: string): Fields {
  const { content, contentType, filename, encoding = 'base64' } = part
  if (typeof content !== 'string' || !/^data:/i.test(content) || !/^base64/i.test(String(encoding))) return part
  const declared = contentType || (typeof filename === 'string' ? typeOfFile(filename) : undefined)
  const textual = /^(text|message)\/|^application\/(.*[+-])?(json|ndjson|yaml|toml|xml|javascript)\b/i.test(
    String(declared),
  )
  // Even in a text file, content that is a single base64 URL of the file's own type is decoded.
  const own = /^data:([^;,]+)(?:;[^,\s]*)?;base64,\S*$/i.exec(content)?.[1]?.toLowerCase()
  if (textual && part.encoding === undefined && own !== String(declared).split(';')[0]) return part
  const url = readDataUrl(content, what)
  if (!url) return part
  // The name says more than the URL of a file whose type the browser did not know.
  return {
    ...part,
    content: url.bytes,
    encoding: undefined,
    contentType: contentType || (url.type?.startsWith(UNKNOWN_TYPE) ? declared : (url.type ?? declared)),
  }
}

/** Bun's files have their whole path for a name, which is not for the recipient to see. */
function ownName(blob: Blob | undefined): string {
  return blob && 'name' in blob && typeof blob.name === 'string' ? (blob.name.split(/[/\\]/).at(-1) ?? '') : ''
}

/** Bare content is short for `{ content }`. */
function partFields(given: unknown, known: readonly string[], what: string): Fields {
  const bare = isContent(given) || given instanceof Promise || !isObject(given)
  return bare ? { content: given } : checkFields(given, known, `part ${what}`, PART_ADVICE)
}

/** Whether the content is a string that becomes UTF-8. */
function isText({ content, encoding = 'utf8' }: Fields): boolean {
  return typeof content === 'string' && /^utf/i.test(String(encoding))
}

function mediaTypeOf(part: Fields, contentType: unknown, what: string, utf8: boolean): MediaType {
  const media = parseMediaType(contentType, `${what}.contentType`)
  const charset = parameterOf(media, 'charset')
  if (charset === undefined && utf8 && media.type.startsWith('text/')) media.parameters.push('charset=utf-8')
  if (charset !== undefined && !/^utf-?8$/.test(charset) && isText(part) && !isAscii(String(part.content))) {
    throw invalid(`${what} is a string, which is sent as UTF-8. For charset ${charset}, pass bytes in that encoding.`)
  }
  return media
}

function forcedEncoding(part: Fields, what: string): TransferEncoding | undefined {
  const choices = ['7bit', '8bit', 'quoted-printable', 'base64'] as const
  return checkChoice(part.contentTransferEncoding, choices, `${what}.contentTransferEncoding`)
}

function checkMethod(given: unknown): string {
  const method = checkLine(given, 'icalEvent.method').toUpperCase()
  if (/^[\w-]+$/.test(method)) return method
  throw invalid(`icalEvent.method must be a word such as REQUEST, not "${printable(method, 40)}".`)
}
