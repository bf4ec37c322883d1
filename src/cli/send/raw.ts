// Reads the file of `anywire send --raw`. The library sends it unchanged, so a file that is not a message is refused here.
import { isUtf8 } from 'node:buffer'
import { Failure } from '../failure.ts'
import { type NamedFile, nameOf, readBlob } from '../files.ts'
import { warn } from '../terminal.ts'
import { decodeText, firstLine } from '../text-file.ts'

/** How much of a message is looked at. */
const SAMPLE = 2 ** 20

export async function readRaw(path: string, signal: AbortSignal): Promise<Blob> {
  const file = { option: 'raw', path }
  const blob = await withoutUtf16(await readBlob(file, signal), file)
  const bytes = Buffer.from(await blob.slice(0, SAMPLE).arrayBuffer())
  const start = bytes.toString('latin1')
  if (start === '') throw refusal(file, 'it is empty')
  if (start.slice(0, 4).includes('\0')) throw refusal(file, 'it is binary, or in UTF-16 or UTF-32. Save it as UTF-8')
  if (start.startsWith('From ')) throw refusal(file, 'it is an mbox file. Take one message, without its "From " line')
  // A message starts with a field's name and a colon. Old mail may have spaces between them (RFC 5322 §3.6.8 and §4.5).
  if (!/^(\xef\xbb\xbf)?[!-9;-~]+[ \t]*:/.test(start)) {
    throw refusal(file, 'line 1 is not a header, such as "From: ada@example.com". For a body alone, use --text-file')
  }
  // This is only a warning, because forwarded mail must stay as it came. A longer file is not checked, because its
  // sample may end inside a character.
  if (blob.size <= SAMPLE && !isUtf8(bytes) && !declaresOtherCharset(start)) {
    const line = firstLine(bytes, (each) => !isUtf8(each))
    warn(`Line ${line} of ${nameOf(file)} is not UTF-8, and the message names no other charset. It may look garbled.`)
  }
  return blob
}

/** PowerShell's `>` saves UTF-16. Such a file is converted to UTF-8, unless the message declares another charset. */
async function withoutUtf16(blob: Blob, file: NamedFile): Promise<Blob> {
  if (!/^(fffe|feff)/.test(Buffer.from(await blob.slice(0, 2).arrayBuffer()).toString('hex'))) return blob
  const text = decodeText(Buffer.from(await blob.arrayBuffer()), file, undefined)
  if (/\P{ASCII}/u.test(text) && declaresOtherCharset(text)) {
    throw refusal(file, 'it is in UTF-16, but declares another charset. Save it in that one')
  }
  return new Blob([text])
}

function declaresOtherCharset(message: string): boolean {
  return /;\s*charset\s*=\s*"?(?!utf-8\b)[a-z]/i.test(message)
}

function refusal(file: NamedFile, problem: string): Failure {
  return new Failure('FILE', `Cannot send ${nameOf(file)}: ${problem}.`)
}
