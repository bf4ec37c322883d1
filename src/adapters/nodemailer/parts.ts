// nodemailer's bodies and attachments as our composer's.
import { decodeLatin1, decodeUtf8, encodeLatin1 } from '../../core/io/bytes.ts'
import { extensionOf, typeOfFile, UNKNOWN_TYPE } from '../../core/mime/headers/media-type.ts'
import { uniqueToken } from '../../core/mime/headers/message-head.ts'
import type * as core from '../../core/mime/message.ts'
import { splitFields } from '../../core/mime/raw.ts'
import { type Access, asPart, loadContent, placeOf, readContent } from './content.ts'
import { HeaderList } from './headers.ts'
import type { Attachment, IcalAttachment, SendMailOptions } from './options.ts'
import { displayText, oneLine, unescapeBytes } from './text.ts'

/** `text`, `html` and their like, whose type is fixed. */
export async function toBody(given: unknown, access: Access): Promise<core.BodyPart | undefined> {
  if (!given) return undefined
  const part = asPart(given)
  const { contentType, body } = await load(part, access)
  return part.raw ? { ...body, contentType } : body
}

export async function toAlternative(given: unknown, access: Access): Promise<core.BodyPart> {
  const { contentType, name, body } = await load(asPart(given), access)
  return { ...body, contentType: contentType ?? typeOfFile(name) ?? 'text/plain' }
}

/** nodemailer lets `method` differ from the calendar's METHOD, and then no invitation shows. The composer refuses that. */
export async function toCalendar(given: unknown, access: Access): Promise<core.CalendarEvent | undefined> {
  if (!given) return undefined
  const part: IcalAttachment = asPart(given)
  const content = await readContent((await load(part, access)).body as Attachment, access)
  return { content, method: oneLine(part.method).trim() || undefined, filename: part.filename || undefined }
}

export async function toAttachment(given: unknown, access: Access): Promise<core.Attachment> {
  const part = asPart(given)
  const { body, name, cid, disposition, ...found } = await load(part, access)
  const contentType = found.contentType ?? (name ? (typeOfFile(name) ?? UNKNOWN_TYPE) : undefined)
  const isMessage = /^message\//i.test(contentType ?? '')
  const unnamed = part.filename === false || (!found.filename && (isMessage || Boolean(part.raw)))
  const extension = found.filename || name.includes('.') ? '' : `.${extensionOf(contentType ?? UNKNOWN_TYPE)}`
  const inline = isMessage || (cid !== undefined && /^image\//i.test(contentType ?? 'image/'))
  return {
    ...body,
    contentType,
    cid,
    filename: unnamed ? false : name ? name + extension : undefined,
    contentDisposition: (disposition ?? (inline ? 'inline' : 'attachment')) as core.Attachment['contentDisposition'],
  }
}

/** Moves each `data:` image of the HTML to an attachment, because many mail programs show none of them. */
export async function attachDataUrls(data: SendMailOptions, access: Access): Promise<void> {
  const images: Attachment[] = []
  const attach = (_: string, before: string, path: string, type: string): string => {
    const cid = `${uniqueToken()}@localhost`
    images.push({ path, cid, filename: `image-${images.length + 1}.${extensionOf(type.toLowerCase())}` })
    return `${before}cid:${cid}`
  }
  const source = /(\ssrc\s*=\s*["']?)(data:([\w.+-]+\/[\w.+-]+);[\w;=-]{0,200},[^\s"'>]*)/i
  const html = decodeUtf8(await readContent(asPart(data.html), access))
  data.html = html.replace(/<img\b[^<>]*/gi, (tag) => tag.replace(source, attach))
  data.attachments = [data.attachments || [], images].flat()
}

/** Returns the last part of a part's path or URL. */
export function placeName(part: Attachment): string {
  const place = placeOf(part)
  return /^data:/i.test(place) ? '' : (place.split('?')[0]?.split(/[/\\]/).at(-1) ?? '')
}

interface Described {
  body: core.BodyPart
  contentType: string | undefined
  /** The name that was given. */
  filename: string
  /** The name that was given, or else the last part of the path. */
  name: string
  cid: string | undefined
  disposition: string | undefined
}

/** A part's fields win over its custom headers, which win over what its source suggests. */
async function load(given: Attachment, access: Access): Promise<Described> {
  const part = given.raw ? parseRawPart(await readContent(asPart(given.raw), access)) : given
  const { content, encoding, type } = await loadContent(part, access)
  const headers = new HeaderList(part.headers)
  const either = (own: unknown, header: string): string | undefined =>
    [own ? String(own) : undefined, ...headers.take(header)].find(Boolean)
  const contentType = either(part.contentType, 'content-type') ?? type
  const disposition = either(part.contentDisposition, 'content-disposition')
  const cid = either(part.cid, 'content-id')
  const transfer = either(part.contentTransferEncoding, 'content-transfer-encoding') as core.TransferEncoding
  const [, quoted, plain] = /;\s*filename=(?:"([^"]*)"|([^\s;]+))/i.exec(disposition ?? '') ?? []
  const filename = displayText(part.filename || quoted || plain)
  return {
    body: { content, encoding, contentTransferEncoding: transfer, headers: headers.all },
    // Programs also give a file extension as the content type.
    contentType: contentType?.includes('/') ? contentType : typeOfFile(`.${contentType ?? ''}`),
    filename,
    name: filename || placeName(part),
    cid,
    disposition: disposition?.split(';')[0]?.trim(),
  }
}

/** Takes a finished MIME part apart, for the composer to write again. */
function parseRawPart(bytes: Uint8Array): Attachment {
  const text = decodeLatin1(bytes)
  const { index = text.length, 0: gap = '' } = /(?:^|\r?\n)\r?\n/.exec(text) ?? { index: undefined }
  const fields = splitFields(decodeUtf8(bytes.subarray(0, index)).replace(/\r?\n/g, '\r\n'))
  const headers = fields.map(({ name, text: field }) => ({
    key: field.slice(0, name.length),
    value: field.replace(/^[^:]*:|\r\n/g, '').trim(),
  }))
  const [transfer = ''] = new HeaderList(headers).take('content-transfer-encoding')
  const body = text.slice(index + gap.length)
  if (/^base64$/i.test(transfer)) return { headers, content: body, encoding: 'base64' }
  const quoted = /^quoted-printable$/i.test(transfer)
  return { headers, content: quoted ? unescapeBytes(body.replace(/=\r?\n/g, ''), '=') : encodeLatin1(body) }
}
