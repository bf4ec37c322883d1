// Gets content from where a part says it is: in the part, in a file, or at a URL.
import { messageOf, printable } from '../../core/errors.ts'
import { toBase64 } from '../../core/io/bytes.ts'
import { Inputs, isContent } from '../../core/mime/bodies/content.ts'
import { readDataUrl } from '../../core/mime/bodies/data-url.ts'
import { isObject } from '../../core/mime/checks.ts'
import type { Content, StringEncoding } from '../../core/mime/message.ts'
import { download, entriesAsText } from '../download.ts'
import { mailError, systemFields, unsupported, withCode } from './errors.ts'
import type { Attachment, SendMailOptions } from './options.ts'
import { unescapeBytes } from './text.ts'

/** What a message may reach, and what stops it. */
export type Access = Pick<SendMailOptions, 'disableFileAccess' | 'disableUrlAccess' | 'signal'>

interface Loaded {
  content: Content
  encoding?: StringEncoding | undefined
  /** Of a `data:` URL. */
  type?: string | undefined
}

/** The fields of a message that hold content. */
export const CONTENT_FIELDS = ['text', 'html', 'watchHtml', 'amp', 'icalEvent', 'raw', 'alternatives', 'attachments']

const DOWNLOAD_LIMIT = 64 * 1024 * 1024
const TIMEOUT = 60_000
/** A larger file is read piece by piece, as it is sent. */
const LARGE_FILE = 4 * 1024 * 1024

/** Bare content is short for `{ content }`. */
export function asPart(given: unknown): Attachment {
  return isObject(given) && !isContent(given) && !(given instanceof Promise)
    ? given
    : ({ content: given } as Attachment)
}

/** Returns a part's path or URL as text, which is empty if it has neither. */
export function placeOf({ path, href }: Attachment): string {
  return String((isObject(path) ? path.href : path) || href || '')
}

export async function loadContent(part: Attachment, access: Access): Promise<Loaded> {
  const { path, content, encoding } = part
  const place = placeOf(part)
  if (/^data:/i.test(place)) return fromDataUrl(place)
  if (path && !/^https?:\/\//i.test(place))
    return { content: await readFile(isObject(path) ? new URL(place) : place, access) }
  if (place) return { content: await readUrl(place, part, access) }
  const inner = asPart(content)
  if (inner.path || inner.href) return loadContent(inner, access)
  // The composer checks the content, and the name of its encoding.
  const name = /^(us-?)?ascii$/i.test(encoding ?? '') ? undefined : (encoding as StringEncoding) || undefined
  return { content: isObject(content) ? (content as Content) : String(content ?? ''), encoding: name }
}

/** All of a part's content at once. */
export async function readContent(part: Attachment, access: Access): Promise<Uint8Array> {
  const { content, encoding } = await loadContent(part, access)
  return new Inputs({ signal: access.signal, timeout: TIMEOUT }).add(content, 'the part', encoding).bytes()
}

function fromDataUrl(url: string): Loaded {
  const found = withCode('ESTREAM', () => readDataUrl(url, 'the part'))
  if (found) return { content: found.bytes, type: found.type }
  throw mailError('ESTREAM', `"${printable(url, 40)}" is not a valid data: URL.`)
}

async function readFile(path: string | URL, { disableFileAccess }: Access): Promise<Content> {
  const shown = printable(String(path))
  if (disableFileAccess) throw mailError('EFILEACCESS', `disableFileAccess forbids reading "${shown}".`)
  // Asked for at run time, so that a bundle for a runtime without files has nothing to resolve.
  const fs = globalThis.process?.getBuiltinModule?.('node:fs')
  if (!fs?.promises)
    throw mailError('ESTREAM', `This runtime has no files, so "path" cannot be "${shown}". Give "content".`)
  try {
    const { size } = await fs.promises.stat(path)
    return await (size > LARGE_FILE && fs.openAsBlob ? fs.openAsBlob(path) : fs.promises.readFile(path))
  } catch (cause) {
    throw mailError('ESTREAM', `Could not read "${shown}": ${printable(messageOf(cause), 400)}`, {
      ...systemFields(cause),
      cause,
    })
  }
}

async function readUrl(text: string, part: Attachment, { disableUrlAccess, signal }: Access): Promise<Uint8Array> {
  // Errors name only the host, because the rest of a URL often holds a token.
  const url = /^https?:/i.test(text) && URL.canParse(text) ? new URL(text) : undefined
  if (disableUrlAccess) throw mailError('EURLACCESS', `disableUrlAccess forbids fetching from ${url?.host ?? 'a URL'}.`)
  if (!url) throw mailError('EFETCH', '"href" must be an http:, https: or data: URL.')
  if (Reflect.get(part, 'tls')) throw unsupported('tls', 'Fetch the attachment yourself, and give it as "content".')
  const headers = entriesAsText(part.httpHeaders)
  if (url.username || url.password) {
    headers.push(['authorization', `Basic ${toBase64(unescapeBytes(`${url.username}:${url.password}`, '%'))}`])
    url.username = url.password = ''
  }
  const fail = (reason: string, cause?: unknown): never => {
    throw mailError('EFETCH', `Could not fetch "href" from ${url.host}: ${reason}`, { cause })
  }
  const { status, body } = await download(url, { headers }, DOWNLOAD_LIMIT, { signal, timeout: TIMEOUT }).catch(
    (cause: unknown) => fail(messageOf(cause), cause),
  )
  return status < 300 ? body : fail(`Its status is ${status}.`)
}
