import { element } from '../dom.ts'
import { formatSize } from '../format.ts'
import { card, textBlock } from '../views.ts'

/** How much of a body is read, and how much of one that is not text is shown. */
const READ_LIMIT = 250_000
const DUMP_LIMIT = 1024

/** Shows the start of a body as text, or else in hexadecimal. HTML is shown as its source. */
export async function bodyCard(response: Response): Promise<HTMLElement> {
  const { bytes, cut } = await readStart(response)
  const size = formatSize(bytes.length)
  if (bytes.length === 0) return card('Response body', size, element('p', { class: 'note' }, 'The body is empty.'))
  const text = decode(bytes, response.headers.get('content-type') ?? '', cut)
  const note = cut ? `The first ${size}; the rest was not read` : size
  if (text !== undefined) return card('Response body', note, textBlock(text))
  const rest = bytes.length > DUMP_LIMIT ? '\n…' : ''
  return card('Response body', `Not text · ${note}`, textBlock(dump(bytes.subarray(0, DUMP_LIMIT)) + rest))
}

async function readStart({ body }: Response): Promise<{ bytes: Uint8Array; cut: boolean }> {
  const reader = body?.getReader()
  const bytes = new Uint8Array(READ_LIMIT)
  let length = 0
  for (let read = await reader?.read(); read?.value; read = await reader?.read()) {
    bytes.set(read.value.subarray(0, READ_LIMIT - length), length)
    length += read.value.length
    if (length > READ_LIMIT) {
      await reader?.cancel()
      return { bytes, cut: true }
    }
  }
  return { bytes: bytes.subarray(0, length), cut: false }
}

function decode(bytes: Uint8Array, contentType: string, cut: boolean): string | undefined {
  const charset = /;\s*charset="?([\w-]+)/i.exec(contentType)?.[1] ?? 'utf-8'
  try {
    // As a stream, a character that the cut fell inside is not an error.
    const text = new TextDecoder(charset, { fatal: !/^text\//i.test(contentType) }).decode(bytes, { stream: cut })
    return text.includes('\0') ? undefined : text
  } catch {
    return undefined
  }
}

function dump(bytes: Uint8Array): string {
  const hex = (value: number, digits: number): string => value.toString(16).padStart(digits, '0')
  return Array.from({ length: Math.ceil(bytes.length / 16) }, (_, row) => {
    const cells = Array.from(bytes.subarray(row * 16, row * 16 + 16), (byte) => hex(byte, 2))
    return `${hex(row * 16, 4)}  ${cells.join(' ')}`
  }).join('\n')
}
