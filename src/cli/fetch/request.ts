// The request that curl's options describe.
import type { FetchInit, Field } from '../../http.ts'
import { type Arguments, usage } from '../command.ts'
import { readBlob } from '../files.ts'
import { readSecret, warnOfExposure } from '../secrets.ts'

export const REQUEST_OPTIONS = {
  request: { short: 'X', value: 'METHOD', help: 'The method. The default is GET, or POST with -d' },
  header: { short: 'H', value: "'NAME: VALUE'", repeats: true, help: 'Add a header' },
  data: { short: 'd', value: 'DATA', repeats: true, help: 'The body: text, @FILE, or @- for standard input' },
  'data-json': { value: 'JSON', help: "The same, labelled as JSON. curl's --json '{…}' also works" },
  user: { short: 'u', value: 'NAME', help: 'Log in with Basic authentication' },
  head: { short: 'I', help: 'Ask for the headers alone' },
  location: { short: 'L', help: 'Follow redirects' },
}

export const HTTP_PASSWORD = 'ANYWIRE_HTTP_PASSWORD'

type RequestArguments = Arguments<keyof typeof REQUEST_OPTIONS>

/** `--json` asks for JSON output here, but in curl it takes a body. It has curl's meaning if the next value cannot be a URL. */
export function rewriteCurlJson(argv: readonly string[]): string[] {
  const isBody = (text = ''): boolean => /^\s*([{"@]|\[(?![\da-f.]*:[\da-f:.]*\]))/i.test(text)
  return argv.map((word, at) =>
    word.startsWith('--json=') || (word === '--json' && isBody(argv[at + 1])) ? `--data-${word.slice(2)}` : word,
  )
}

/** A URL with no scheme is taken for https. */
export function readUrl(operand: string | undefined): URL {
  if (!operand) throw usage('Give a URL, such as https://example.com/. See "anywire fetch --help".')
  const text = /^[a-z][a-z\d+.-]*:\//i.test(operand) ? operand : `https://${operand}`
  if (/^[./]/.test(operand) || !URL.canParse(text)) throw usage('The URL must look like https://example.com/path.')
  const url = new URL(text)
  if (url.password) warnOfExposure('password', `-u NAME and ${HTTP_PASSWORD}`)
  return url
}

export async function readRequest(args: RequestArguments, url: URL, signal: AbortSignal): Promise<FetchInit> {
  args.exclude('head', ['data', 'data-json', 'request'])
  args.exclude('data-json', ['data'])
  const headers = (args.all('header') ?? []).map(parseHeader)
  const lacks = (wanted: string): boolean => !headers.some(([name]) => name.toLowerCase() === wanted)
  const isJson = args.has('data-json')
  const body = await readBody(args, isJson ? 'data-json' : 'data', signal)
  const type = isJson ? 'application/json' : 'application/x-www-form-urlencoded'
  if (body && lacks('content-type')) headers.push(['Content-Type', type])
  if (isJson && lacks('accept')) headers.push(['Accept', type])
  const user = args.text('user')
  if (user !== undefined) {
    if (url.username || !lacks('authorization'))
      throw usage('Give only one of -u, a user in the URL and Authorization.')
    if (user.includes(':')) warnOfExposure('password', HTTP_PASSWORD)
    const what = `password for ${user} at ${url.host}`
    const pair = user.includes(':') ? user : `${user}:${await readSecret(HTTP_PASSWORD, what, signal)}`
    headers.push(['Authorization', `Basic ${Buffer.from(pair).toString('base64')}`])
  }
  const method = args.text('request') ?? (args.has('head') ? 'HEAD' : body ? 'POST' : 'GET')
  return { method, headers, body, redirect: args.has('location') ? 'follow' : 'manual' }
}

function parseHeader(header: string): Field {
  // A header is bytes, one for each character. As with curl, those are the UTF-8 that was typed.
  const [, name, value] = /^([^:]+):(.*)$/s.exec(Buffer.from(header).toString('latin1')) ?? []
  if (name === undefined || value === undefined) throw usage("-H must look like 'Name: value'.")
  return [name, value.replace(/^[ \t]+|[ \t]+$/g, '')]
}

/** Several parts are joined with "&", as in curl. Unlike in curl, a file keeps its line ends. */
async function readBody(
  args: RequestArguments,
  option: 'data' | 'data-json',
  signal: AbortSignal,
): Promise<Blob | undefined> {
  const data = args.all(option)
  if (!data) return undefined
  const parts: (string | Blob)[] = []
  for (const part of data) {
    if (parts.length > 0) parts.push('&')
    parts.push(part.startsWith('@') ? await readBlob({ option, path: part.slice(1) }, signal) : part)
  }
  return new Blob(parts)
}
