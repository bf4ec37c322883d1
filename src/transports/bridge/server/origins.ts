// Which web pages may use a bridge.
import { invalid, printable } from '../../../core/errors.ts'
import { bare, say } from '../../../core/wording.ts'

export function parseOrigins(origins: unknown): string[] {
  if (Array.isArray(origins)) return Array.from(origins, parseOrigin)
  throw invalid('origins must be a list, such as ["https://app.example.com"].')
}

/** `origins` is the result of `parseOrigins`, and `origin` is the value of a request's header. */
export function includesOrigin(origins: readonly string[], origin: string): boolean {
  const anyPort = `${origin.replace(/:\d+$/, '')}:*`
  return origins.some((allowed) => allowed === '*' || allowed === origin || allowed === anyPort)
}

/** Spells an origin as browsers do (RFC 6454 §6.2). "null" is refused, because any page can give itself that origin. */
function parseOrigin(entry: unknown): string {
  if (entry === '*') return entry
  const [, base, port] = /^([a-z][\w+.-]*:\/\/[^/?#@*\s]+?)(:\*)?\/?$/i.exec(String(entry).trim()) ?? []
  try {
    const url = new URL(base ?? '')
    return `${url.protocol}//${port ? url.hostname + port : url.host}`
  } catch {
    const shown = printable(String(entry).replace(/^.*@/s, '…@'))
    const forms = 'https://app.example.com or http://localhost:*'
    throw invalid(say`"${shown}" in ${bare('origins')} is not an origin. Write it like ${forms}.`)
  }
}
