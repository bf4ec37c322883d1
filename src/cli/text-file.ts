// Reads text files. A file that declares its encoding is read in it. Any other must be UTF-8, unless --charset is given.
import { isUtf8 } from 'node:buffer'
import { usage } from './command.ts'
import { Failure } from './failure.ts'
import { type NamedFile, nameOf, readBytes } from './files.ts'

/** UTF-32LE comes before UTF-16LE, whose mark begins its own. */
const BYTE_ORDER_MARKS = [
  ['efbbbf', 'utf-8'],
  ['fffe0000', 'utf-32le'],
  ['0000feff', 'utf-32be'],
  ['fffe', 'utf-16le'],
  ['feff', 'utf-16be'],
] as const

const META_CHARSET = /(<meta\s[^<>]{0,200}?charset\s*=\s*["']?)([\w:.-]+)/i

export const CHARSET_OPTION = {
  charset: { value: 'NAME', help: 'The encoding of a text file that is not UTF-8 and has no byte-order mark' },
}

/** The text of a file. `charset` is the value of --charset, and a byte-order mark wins over it. */
export async function readText(file: NamedFile, charset: string | undefined, signal: AbortSignal): Promise<string> {
  return decodeText(await readBytes(file, signal), file, charset)
}

/** Like `readText`, but also follows `<meta charset>`, and makes that agree with the UTF-8 that will be sent. */
export async function readHtml(file: NamedFile, charset: string | undefined, signal: AbortSignal): Promise<string> {
  const bytes = await readBytes(file, signal)
  const declared = META_CHARSET.exec(bytes.toString('latin1', 0, 4096))?.[2]
  // An editor that converts a file to UTF-8 leaves its old declaration. ISO-2022-JP, with its escapes, passes for UTF-8.
  const applies =
    declared && decoderFor(declared) && !/^utf/i.test(declared) && (!isUtf8(bytes) || bytes.includes(0x1b))
  const html = decodeText(bytes, file, charset ?? (applies ? declared : undefined))
  return html.replace(META_CHARSET, (whole, start, name) => (/^utf-8$/i.test(name) ? whole : `${start}utf-8`))
}

/** A decoder, or `undefined` for a name that the Encoding standard does not have. */
export function decoderFor(charset: string, fatal = false): TextDecoder | undefined {
  try {
    return new TextDecoder(charset.replace(/^cp932$/i, 'shift_jis').replace(/^latin-1$/i, 'latin1'), { fatal })
  } catch {
    return undefined
  }
}

/** The number of the first line that `test` is true of, or 0. */
export function firstLine(bytes: Buffer, test: (line: Buffer) => boolean): number {
  const lines = bytes.toString('latin1').split(/\r\n?|\n/)
  return lines.findIndex((line) => test(Buffer.from(line, 'latin1'))) + 1
}

/** `readText` for bytes that have been read. */
export function decodeText(bytes: Buffer, file: NamedFile, charset: string | undefined): string {
  const refuse = (problem: string): Failure => new Failure('FILE', `Cannot read ${nameOf(file)}: ${problem}.`)
  if (charset !== undefined && !decoderFor(charset)) {
    throw usage('--charset must name an encoding, such as windows-1252, shift_jis or utf-16le.')
  }
  const start = bytes.toString('hex', 0, 4)
  const encoding = BYTE_ORDER_MARKS.find(([mark]) => start.startsWith(mark))?.[1] ?? charset
  if (encoding?.startsWith('utf-32')) throw refuse('it is in UTF-32. Save it as UTF-8')
  const text = decodeStrictly(bytes, encoding ?? 'utf-8')
  // A file that was put together from others has their marks too. DOS ended a file with Ctrl-Z.
  if (text !== undefined && !text.includes('\0')) return text.replace(/^\ufeff+/gm, '').replace(/\cZ$/, '')
  if (bytes.includes(0) && !encoding?.startsWith('utf-16')) throw refuse(explainZeros(bytes))
  if (encoding) throw refuse(`it is not valid ${encoding.toUpperCase()} text`)
  const line = firstLine(bytes, (each) => !isUtf8(each))
  throw refuse(
    `line ${line} is not UTF-8. If the file is in a legacy encoding, name that, as in --charset windows-1252 or --charset shift_jis`,
  )
}

function decodeStrictly(bytes: Uint8Array, encoding: string): string | undefined {
  const decoder = decoderFor(encoding, true)
  try {
    // Without `stream`, some versions of Node read windows-1252 as ISO 8859-1, and lose the euro sign and the quotes.
    return decoder && decoder.decode(bytes, { stream: true }) + decoder.decode()
  } catch {
    return undefined
  }
}

/** In UTF-16, the zeros are the high bytes of ASCII characters: nearly all at odd places, or nearly all at even ones. */
function explainZeros(bytes: Buffer): string {
  const zerosAt = (parity: number): number =>
    bytes.subarray(0, 4096).filter((byte, index) => byte === 0 && index % 2 === parity).length
  const [even, odd] = [zerosAt(0), zerosAt(1)]
  const [fewer, more] = [Math.min(even, odd), Math.max(even, odd)]
  if (bytes.length % 2 === 1 || fewer * 4 >= more || more * 8 < Math.min(bytes.length, 4096)) {
    const line = firstLine(bytes, (each) => each.includes(0))
    return `line ${line} has a zero byte, so it is binary, damaged, or UTF-16 with no byte-order mark`
  }
  const name = odd > even ? 'utf-16le' : 'utf-16be'
  return `it looks like ${name.toUpperCase()} with no byte-order mark. If it is, pass --charset ${name}`
}
