// Gives each part its transfer encoding, and puts the parts in a row.

import { invalid } from '../../errors.ts'
import { decodeLatin1, encodeLatin1, encodeUtf8 } from '../../io/bytes.ts'
import type { Awaitable } from '../../io/waiting.ts'
import { field, LONGEST_LINE, parameterField } from '../headers/field.ts'
import { parameterOf, UNKNOWN_TYPE } from '../headers/media-type.ts'
import type { TransferEncoding } from '../message.ts'
import { Input } from './content.ts'
import {
  Base64Encoder,
  base64Size,
  byteOrderMarkLength,
  LF,
  quotedPrintable,
  type Survey,
  survey,
  withCrlf,
} from './encodings.ts'
import type { Leaf, Part } from './parts.ts'
import { type Layout, Pacer, type Segment, STEP } from './render.ts'

/** A part that has been read and checked as far as need be. It is encoded once it is known if 8-bit data may go. */
type Encodable = (eightBit: boolean) => Promise<Encoded>

interface Encoded {
  fields: string
  body: Segment[]
  eightBit: boolean
}

/** In these charsets, a byte that looks like a line ending or a NUL is only part of a character. */
const WIDE = /^utf-?(16|32)/

/**
 * Reads and checks the text of a message. `fields` are those of its head that do not describe content. With `lazy`,
 * text is read only when it is first encoded, except as far as checking it needs.
 */
export async function layOut(
  fields: string,
  root: Part,
  signal: AbortSignal | undefined,
  lazy: boolean,
): Promise<(eightBit: boolean) => Promise<Layout>> {
  const pacer = new Pacer(signal)
  const encode = await load(root, (leaf) => (lazy ? loadLater : loadLeaf)(leaf, leaf === root, pacer))
  return async (allowed) => {
    const { fields: contentFields, body, eightBit } = await encode(allowed)
    const head = encodeUtf8(fields + contentFields)
    return { head, segments: [head, encodeUtf8('\r\n'), ...body], eightBit }
  }
}

async function load(part: Part, loadOne: (leaf: Leaf) => Awaitable<Encodable>): Promise<Encodable> {
  if (!('parts' in part)) return loadOne(part)
  const children: Encodable[] = []
  for (const child of part.parts) children.push(await load(child, loadOne))
  return async (allowed) => {
    const parts: Encoded[] = []
    for (const child of children) parts.push(await child(allowed))
    // RFC 2046 §5.1.1: the CRLF before a boundary belongs to the boundary.
    const body = parts.flatMap(({ fields, body }, index) => [
      encodeUtf8(`${index > 0 ? '\r\n' : ''}--${part.boundary}\r\n${fields}\r\n`),
      ...body,
    ])
    body.push(encodeUtf8(`\r\n--${part.boundary}--\r\n`))
    const eightBit = parts.some((child) => child.eightBit)
    // RFC 2045 §6.4: a multipart is labelled with the widest encoding inside it.
    return { fields: part.fields + (eightBit ? field('Content-Transfer-Encoding', ['8bit']) : ''), body, eightBit }
  }
}

/** A string is always valid text, and bytes are quick to check. A Blob is checked when it is read. */
function loadLater(leaf: Leaf, top: boolean, pacer: Pacer): Awaitable<Encodable> {
  const { input, forced } = leaf
  if (input.oneShot || forced === '7bit' || forced === '8bit') return loadLeaf(leaf, top, pacer)
  if (input.given) checkUtf8(input.given, leaf)
  let loaded: Promise<Encodable> | undefined
  return async (allowed) => {
    loaded ??= loadLeaf(leaf, top, pacer)
    return (await loaded)(allowed)
  }
}

async function loadLeaf(leaf: Leaf, top: boolean, pacer: Pacer): Promise<Encodable> {
  const { role, forced, media, what } = leaf
  // RFC 2046 §5.1 and §5.2: these may not be encoded.
  const composite = /^(multipart\/|message\/(?!global))/.test(media.type)
  if (role !== 'body' && !composite && (forced ?? 'base64') === 'base64') {
    const encoded = { fields: leafFields(leaf, 'base64'), body: [inBase64(leaf.input)], eightBit: false }
    return async () => encoded
  }
  const given = await readText(leaf)
  const found = survey(given)
  if (found.eightBit) checkUtf8(given, leaf)
  if (given.length > STEP) await pacer.pause()
  const unencoded = forced === '7bit' || forced === '8bit'
  if (unencoded && (!found.fitsLines || (found.eightBit && forced === '7bit'))) {
    const problem = found.fitsLines ? 'is not ASCII' : `has a NUL or a line over ${LONGEST_LINE} bytes`
    throw invalid(`${what} ${problem}, so it cannot be sent as ${forced}. Leave contentTransferEncoding out.`)
  }
  // An encoded attachment keeps its bytes. Text has CRLF line endings whatever its encoding (RFC 2045 §6.8).
  const wide = WIDE.test(parameterOf(media, 'charset') ?? '')
  const isText = role === 'body' && media.type.startsWith('text/') && !wide
  return async (allowed) => {
    const lines = found.size === given.length ? given : withCrlf(given)
    const exact = isText ? lines : given
    const open = top && lines.length > 0 && lines.at(-1) !== LF
    const changeable = exact === lines || composite || unencoded
    let encoding = chooseEncoding(found, allowed, changeable ? forced : (forced ?? 'base64'))
    const encoded = encoding === 'base64' || encoding === 'quoted-printable'
    if (composite && encoded) encoding = 'base64'
    const body: Segment[] = []
    if (encoding === 'base64') body.push(inBase64(Input.of(exact)))
    else if (encoding === 'quoted-printable') {
      for (const piece of quotedPrintable(exact, STEP)) if (body.push(piece) > 1) await pacer.pause()
    } else body.push(lines)
    // A message ends in CRLF. In quoted-printable a soft break gives it one without adding to the text.
    if (open && encoding !== 'base64') body.push(encodeUtf8(encoded ? '=\r\n' : '\r\n'))
    const labelled = composite && encoded ? { ...leaf, media: { type: UNKNOWN_TYPE, parameters: [] } } : leaf
    return { fields: leafFields(labelled, encoding), body, eightBit: encoding === '8bit' }
  }
}

async function readText({ input, role, media }: Leaf): Promise<Uint8Array> {
  const bytes = await input.bytes()
  if (role !== 'body') return bytes
  const charset = parameterOf(media, 'charset') ?? ''
  const html = /html/.test(media.type) && !WIDE.test(charset)
  if (charset !== 'utf-8') return html ? withoutNul(bytes, '&#xFFFD;') : bytes
  const text = bytes.subarray(byteOrderMarkLength(bytes))
  return html ? withoutNul(text, '\ufffd') : text
}

/** Refuses a body that claims to be UTF-8 and is not. */
function checkUtf8(bytes: Uint8Array, { media, what, role }: Leaf): void {
  if (role !== 'body' || parameterOf(media, 'charset') !== 'utf-8') return
  try {
    new TextDecoder('utf-8', { fatal: true }).decode(bytes)
  } catch {
    throw invalid(
      `${what} is not UTF-8. Convert it, or name its charset: { content, contentType: '${media.type}; charset=…' }.`,
    )
  }
}

/** Some mail programs show nothing of HTML that holds a NUL. HTML parsers make it U+FFFD, which few charsets have. */
function withoutNul(bytes: Uint8Array, replacement: string): Uint8Array {
  if (!bytes.includes(0)) return bytes
  return encodeLatin1(decodeLatin1(bytes).replaceAll('\0', decodeLatin1(encodeUtf8(replacement))))
}

/** The smallest encoding that is safe. A forced `8bit` gives way when the path to the server is not 8-bit. */
function chooseEncoding(text: Survey, eightBit: boolean, forced: TransferEncoding | undefined): TransferEncoding {
  if (forced === 'base64' || forced === 'quoted-printable') return forced
  if (text.fitsLines && !text.eightBit) return '7bit'
  if (text.fitsLines && eightBit) return '8bit'
  const quotedSize = ((text.size + 2 * text.escapes) * 78) / 75
  return quotedSize <= base64Size(text.size) ? 'quoted-printable' : 'base64'
}

function inBase64(input: Input): Segment {
  const size = (): number | undefined => (input.size === undefined ? undefined : base64Size(input.size))
  return { input, size, encoder: () => new Base64Encoder() }
}

function leafFields({ media, name, fields }: Leaf, encoding: TransferEncoding): string {
  const parameters = [...media.parameters.map((parameter) => [parameter]), ...(name ? [name] : [])]
  return (
    parameterField('Content-Type', media.type, parameters) + field('Content-Transfer-Encoding', [encoding]) + fields
  )
}
