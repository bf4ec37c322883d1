// The responses of the workbench's and the inbox's servers, each with its Content-Security-Policy.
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

/** One of the page's own files. */
export function file(name: string, body: Answer['body'], host: string): Answer {
  return answer(200, TYPES[extname(name)] ?? 'text/plain', body, [
    ...['script', 'style', 'img', 'frame'].map((kind) => `${kind}-src 'self'`),
    `connect-src 'self' ws://${host}`,
    "require-trusted-types-for 'script'",
    UNFRAMED,
  ])
}

/** Bytes to be saved. Their type is withheld, so that no browser can be led to show them as a page. */
export function download(body: Uint8Array): Answer {
  return answer(200, 'application/octet-stream', body, ['sandbox', UNFRAMED])
}

export function json(value: unknown): Answer {
  return answer(200, 'application/json', JSON.stringify(value), [UNFRAMED])
}

export function refusal(status: number, message: string): Answer {
  return answer(status, 'text/plain', `${message}\n`, [UNFRAMED])
}

/** `policy` lists what is allowed. Nothing else is. */
export function answer(status: number, type: string, body: Answer['body'], policy: string[]): Answer {
  const headers = {
    'content-type': type.startsWith('text/') ? `${type}; charset=utf-8` : type,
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
