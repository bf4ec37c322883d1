import { AnywireError, printable } from '../../errors.ts'
import { decodeLatin1 } from '../../io/bytes.ts'
import { parseIp } from '../../io/host.ts'
import type { Reader } from '../../io/reader.ts'
import { DEFAULT_HEAD_LIMIT, type Field, TOKEN, trim, valuesOf } from '../fields.ts'
import { cutShort, malformed, Refusal } from '../refusal.ts'
import { Tolerance, type Untidiness } from '../tolerance.ts'
import { LIKE_FRAMING, parseFields } from './field-lines.ts'

/** A later minor version is read as 1.1 (RFC 9110 §2.5). */
export type HttpVersion = '1.0' | '1.1'

export interface Head {
  version: HttpVersion
  fields: Field[]
}

export interface RequestHead extends Head {
  method: string
  target: string
}

export interface ResponseHead extends Head {
  status: number
  statusText: string
}

export const NO_RESPONSE = 'The server closed the connection without a response.'

const CR = 0x0d
const LF = 0x0a
const MAX_EMPTY_LINES = 4
const STATUS_LINE = /^HTTP\/(1\.\d) ([1-9]\d\d)(?: ([\t\x20-\x7e\x80-\xff]*))?$/
/**
 * A status line in any case, with any version and spacing. Unlike a browser, we do not assume 200 if the code is
 * missing.
 */
const LOOSE_STATUS_LINE = /^HTTP(?:\/(\d(?:\.\d+)?))?[ \t]+([1-9]\d\d)(?!\d)([^\0]*)$/i
/** White space, and the bytes of a byte order mark. */
const BLANK = /[ \t\r\n\xef\xbb\xbf]/
const MAX_BLANKS = 4
/** A target has no space, control character or fragment. */
const REQUEST_LINE = /^([^ ]+) ([!"$-~\x80-\xff]+) HTTP\/(\d)\.(\d)$/
/** RFC 9110 §7.2, without the percent-encoding and delimiters that no real name has and that parsers disagree on. */
const AUTHORITY = /^(?:[\w.~-]+|\[([\da-f:.]+)\])(?::\d{0,5})?$/i

/** Reads one response head (RFC 9112 §4), which may be a 1xx. What follows it stays in `reader`. */
export async function readResponseHead(
  reader: Reader,
  limit: number = DEFAULT_HEAD_LIMIT,
  tolerance: Tolerance = new Tolerance('proxy handshake'),
): Promise<ResponseHead> {
  const first = await skipEmptyLines(reader)
  if (first === undefined) throw new AnywireError('CLOSED', NO_RESPONSE)
  if (BLANK.test(String.fromCharCode(first)) && tolerance.takes('blanks before the status line'))
    await skipBlanks(reader)
  // Another protocol may never send an empty line, so its first bytes must be enough to give up.
  const start = decodeLatin1(await reader.peek(5))
  const isLoose = /^HTTP[/ ]/i.test(start) && tolerance.takes('loose status line')
  if (!'HTTP/'.startsWith(start) && !isLoose) throw notHttp(start)
  const [line = '', ...lines] = await readSection(reader, limit, 'response head', tolerance)
  return { ...parseStatusLine(line, tolerance), fields: parseFields(lines, tolerance) }
}

function parseStatusLine(line: string, tolerance: Tolerance): Omit<ResponseHead, 'fields'> {
  const tidy = STATUS_LINE.exec(line)
  const [, version, status, reason = ''] = tidy ?? LOOSE_STATUS_LINE.exec(line) ?? []
  if (!tidy) {
    const fault = malformed(`"${printable(line, 60)}" is not an HTTP/1.1 status line`)
    if (!status) throw fault
    tolerance.meet(LIKE_FRAMING.test(line) ? 'disguised framing header' : 'loose status line', fault)
  }
  // A Response refuses control characters in its status text.
  const statusText = tidy ? reason : trim(reason.replace(/[^\x20-\x7e\x80-\xff]/g, ' '))
  return { version: Number(version) > 1 ? '1.1' : '1.0', status: Number(status), statusText }
}

/** Waits until a request begins, and returns false if the source ends first. A CRLF after a body begins none. */
export async function requestBegins(reader: Reader): Promise<boolean> {
  const first = (await reader.peek(1))[0]
  return first === CR ? (await reader.peek(3)).length === 3 : first !== undefined
}

/** Reads one request head (RFC 9112 §3), or returns `null` if the source ends before one begins. */
export async function readRequestHead(reader: Reader, limit: number = DEFAULT_HEAD_LIMIT): Promise<RequestHead | null> {
  const first = await skipEmptyLines(reader)
  if (first === undefined) return null
  if (first === 0x16) throw malformed('it looks like a TLS handshake, but this port speaks plain HTTP')
  if (!TOKEN.test(String.fromCharCode(first))) throw malformed('it does not start with a method')
  const tolerance = new Tolerance('server')
  const [line = '', ...lines] = await readSection(reader, limit, 'request head', tolerance)
  const [, method = '', target = '', major, minor] = REQUEST_LINE.exec(line) ?? []
  if (!TOKEN.test(method)) throw malformed('the request line is not "method target HTTP/1.1"')
  if (major !== '1') throw new Refusal(505, 'HTTP_PROTOCOL', `The client speaks HTTP/${major}, not HTTP/1.1.`)
  if (!isValidTarget(method, target)) throw malformed(`the request target has a form that ${method} does not allow`)
  const version = minor === '0' ? '1.0' : '1.1'
  const head: RequestHead = { version, method, target, fields: parseFields(lines, tolerance) }
  checkHost(head)
  return head
}

/** Reads lines up to and including an empty one. */
export async function readSection(
  reader: Reader,
  limit: number,
  what: 'request head' | 'response head' | 'trailer section',
  tolerance: Tolerance,
): Promise<string[]> {
  const bareLf: Untidiness = what === 'trailer section' ? 'LF ends the lines of chunks' : 'LF ends a line of the head'
  const lines: string[] = []
  let line = ''
  for (let left = limit; left > 0; ) {
    const chunk = await reader.read(left)
    if (!chunk) throw cutShort(`inside the ${what}`)
    left -= chunk.length
    let start = 0
    for (let end = chunk.indexOf(LF); end >= 0; end = chunk.indexOf(LF, start)) {
      line += decodeLatin1(chunk.subarray(start, end))
      start = end + 1
      if (line.endsWith('\r')) line = line.slice(0, -1)
      else tolerance.meet(bareLf, `a line of the ${what} ends in LF without CR`)
      if (line === '') {
        reader.unget(chunk.subarray(start))
        return lines
      }
      lines.push(line)
      line = ''
    }
    line += decodeLatin1(chunk.subarray(start))
  }
  const status = what === 'request head' && lines.length === 0 ? 414 : 431
  throw new Refusal(status, 'LIMIT', `The ${what} is longer than the limit of ${limit} bytes (maxHeadSize).`)
}

/** RFC 9112 §3.2: the origin, absolute, authority and asterisk forms. */
export function isValidTarget(method: string, target: string): boolean {
  if (method === 'CONNECT') return isValidAuthority(target) && /:\d+$/.test(target)
  if (target === '*') return method === 'OPTIONS'
  return target.startsWith('/') || isValidAuthority(/^https?:\/\/([^/?]*)/i.exec(target)?.[1] ?? '')
}

/** An HTTP/1.1 request must have exactly one valid Host header (RFC 9112 §3.2). */
function checkHost({ version, fields }: RequestHead): void {
  const [host, ...others] = valuesOf(fields, 'host')
  if (host === undefined && version === '1.1') throw malformed('it has no Host header')
  if (others.length > 0) throw malformed('it has more than one Host header')
  if (host && !isValidAuthority(host)) throw malformed('its Host header is not a host and a port')
}

function isValidAuthority(text: string): boolean {
  const [whole, literal] = AUTHORITY.exec(text) ?? []
  return whole !== undefined && (literal === undefined || parseIp(literal)?.length === 16)
}

/** RFC 9112 §2.2: some peers send a CRLF after a body. Returns the byte that follows, and leaves it unread. */
async function skipEmptyLines(reader: Reader): Promise<number | undefined> {
  for (let skipped = 0; ; skipped++) {
    const first = (await reader.peek(1))[0]
    if (first !== CR || skipped === MAX_EMPTY_LINES || (await reader.peek(2))[1] !== LF) return first
    await reader.discard(2)
  }
}

async function skipBlanks(reader: Reader): Promise<void> {
  for (let left = MAX_BLANKS; left > 0 && BLANK.test(decodeLatin1(await reader.peek(1))); left--)
    await reader.discard(1)
}

function notHttp(start: string): AnywireError {
  const isTlsRecord = (start[0] === '\x15' || start[0] === '\x16') && start[1] === '\x03'
  const message = isTlsRecord
    ? 'The server answered with a TLS record: this port may expect TLS. Use an https: URL.'
    : `The server does not speak HTTP: its answer starts with "${printable(start)}". Check the port.`
  return new AnywireError('HTTP_PROTOCOL', message)
}
