// The workbench server's responses, each with its Content-Security-Policy.
import { extname } from 'node:path'

export interface Answer {
  status: number
  headers: Record<string, string>
  body: string | Uint8Array
}

const TYPES: Record<string, string> = {
  '.html': 'text/html',
  '.js': 'text/javascript',
  '.css': 'text/css',
  '.svg': 'image/svg+xml',
}

const NOTHING = ["default-src 'none'", "base-uri 'none'", "form-action 'none'"]
const UNFRAMED = "frame-ancestors 'none'"
/** Links lead nowhere: they take no clicks, and the sandbox refuses the new window that a key press asks for. */
const MAIL_PREAMBLE =
  '<!doctype html><base target="_blank"><style>body{font:15px/1.5 system-ui,sans-serif;margin:16px}a,area{pointer-events:none!important}</style>'

/** One of the page's own files. */
export function file(name: string, body: Answer['body'], host: string): Answer {
  return answer(200, TYPES[extname(name)] ?? 'text/plain', body, [
    ...['script', 'style', 'img', 'frame'].map((kind) => `${kind}-src 'self'`),
    `connect-src 'self' ws://${host}`,
    "require-trusted-types-for 'script'",
    UNFRAMED,
  ])
}

/** The HTML of a mail. It keeps its inline styles and embedded images, and can run and load nothing. */
export function mailFrame(html: string): Answer {
  // A browser may open a connection for these elements whatever the policy says, so they are renamed.
  // HTML has no escapes in tag names, so the pattern finds every one.
  const inert = html.replace(/<(\/?)(?=(?:link|meta|base|i?frame|object|embed)[\s/>])/gi, '<$1inert-')
  const policy = ['sandbox', "style-src 'unsafe-inline'", 'img-src data:', "frame-ancestors 'self'"]
  return answer(200, 'text/html', MAIL_PREAMBLE + inert, policy)
}

export function json(value: unknown): Answer {
  return answer(200, 'application/json', JSON.stringify(value), [UNFRAMED])
}

export function refusal(status: number, message: string): Answer {
  return answer(status, 'text/plain', `${message}\n`, [UNFRAMED])
}

function answer(status: number, type: string, body: Answer['body'], policy: string[]): Answer {
  const headers = {
    'content-type': `${type}; charset=utf-8`,
    'content-security-policy': [...NOTHING, ...policy].join('; '),
    'cross-origin-resource-policy': 'same-origin',
    'cross-origin-opener-policy': 'same-origin',
    'referrer-policy': 'no-referrer',
    'x-content-type-options': 'nosniff',
    'x-dns-prefetch-control': 'off',
    'cache-control': 'no-store',
  }
  return { status, headers, body }
}
