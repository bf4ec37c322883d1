// Serves a mail's HTML for a sandboxed frame, with the images that the mail itself holds.
import { createHmac, randomBytes } from 'node:crypto'
import type { InboxMessage } from '../../testing.ts'
import { type Answer, answer } from '../web/answers.ts'
import { isSecret } from '../web/page-server.ts'
import { contentOf } from './message-views.ts'

/** `'remote'` also lets the mail load images from other servers. */
type Mode = 'local' | 'remote'

/** A link opens in a new tab, and only when the reader clicks it. */
const PREAMBLE =
  '<!doctype html><base target="_blank"><style>body{font:15px/1.5 system-ui,sans-serif;margin:16px}</style>'

export class MailFrames {
  readonly #secret = randomBytes(32)

  /** The path holds a key that fits only this message and this mode, so one mail's address opens no other. */
  pathOf(id: string, mode: Mode): string {
    const key = createHmac('sha256', this.#secret).update(`${id} ${mode}`).digest('base64url')
    return `/mail/${id}/${mode}/${key}/`
  }

  /** Answers a path from `pathOf`, or such a path with an attachment's index after it. */
  answer(url: URL, find: (id: string) => InboxMessage | undefined): Answer | undefined {
    const [, path = '', id = '', named, index] = /^(\/mail\/(\d+)\/(\w+)\/[\w-]+\/)(\d*)$/.exec(url.pathname) ?? []
    const mode = named === 'remote' ? named : 'local'
    const message = isSecret(path, this.pathOf(id, mode)) ? find(id) : undefined
    if (!message) return undefined
    if (index) return image(message.attachments[Number(index)])
    const images = `img-src data: ${url.origin}${path}${mode === 'remote' ? ' http: https:' : ''}`
    const policy = [
      'sandbox allow-popups allow-popups-to-escape-sandbox',
      "style-src 'unsafe-inline'",
      'font-src data:',
      images,
      "frame-ancestors 'self'",
    ]
    return answer(200, 'text/html', PREAMBLE + withImages(withoutLoaders(message.html ?? ''), message, path), policy)
  }
}

/**
 * A browser may open a connection for these elements whatever the policy says, so they are renamed. HTML has no escapes
 * in tag names, so the patterns find every one. Those that have no end tag become `basefont`, an obsolete element that
 * has none either and does nothing.
 */
function withoutLoaders(html: string): string {
  return html
    .replace(/<(?:link|meta|base|embed)(?=[\s/>])/gi, '<basefont')
    .replace(/<(\/?)(?=(?:i?frame|object)[\s/>])/gi, '<$1inert-')
}

/** RFC 2392 §2: a `cid:` URL names a part by its Content-ID, percent-encoded and without the angle brackets. */
function withImages(html: string, { attachments }: InboxMessage, path: string): string {
  const indexes = new Map(attachments.map(({ contentId }, index) => [contentId?.replace(/^<|>$/g, ''), index]))
  return html.replace(/\bcid:([^\s"'()<>&]+)/gi, (reference, id: string) => {
    const decoded = id.replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)))
    const index = indexes.get(id) ?? indexes.get(decoded)
    return index === undefined ? reference : `${path}${index}`
  })
}

function image(attachment: InboxMessage['attachments'][number] | undefined): Answer | undefined {
  if (!attachment) return undefined
  const type = /^image\/[\w.+-]+$/.test(attachment.mimeType) ? attachment.mimeType : 'application/octet-stream'
  const { headers, ...rest } = answer(200, type, contentOf(attachment), ['sandbox', "style-src 'unsafe-inline'"])
  // A sandboxed frame has no origin, so to the browser even our own images are foreign to it.
  return { ...rest, headers: { ...headers, 'cross-origin-resource-policy': 'cross-origin' } }
}
