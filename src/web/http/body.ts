import type { HttpResponse } from '../../http.ts'
import { element } from '../dom.ts'
import { formatSize, visible } from '../format.ts'
import type { Run } from '../tool.ts'
import { badge, card, factList, textBlock } from '../views.ts'

/** How much of a body is read, and how much of one that is not text is shown. */
const READ_LIMIT = 250_000
const DUMP_LIMIT = 1024
const TEXT_TYPE = /^text\/|^[^;]*(json|xml|javascript|urlencoded)\s*(;|$)/i

type Progress = 'arriving' | 'whole' | 'too long' | 'broken'

/**
 * Shows the start of a body as it arrives: as text, or else in hexadecimal. HTML is shown as its source. If the body
 * fails or is cancelled, this rejects, and what came stays in view.
 */
export async function showBody(response: HttpResponse, show: Run['show']): Promise<void> {
  const bytes = new Uint8Array(READ_LIMIT)
  let length = 0
  let progress: Progress = 'arriving'
  let frame = 0
  const note = element('span')
  const block = textBlock('')
  const view = card('Response body', note, block)
  const draw = (): void => {
    frame = 0
    const start = bytes.subarray(0, length)
    const text = decode(start, response.headers.get('content-type') ?? '', progress !== 'whole')
    note.replaceChildren(text === undefined ? 'Not text · ' : '', ...describe(progress, formatSize(start.length)))
    block.textContent = length === 0 && progress === 'whole' ? 'The body is empty.' : visible(text ?? dump(start))
  }
  draw()
  show(view)
  try {
    const reader = response.body?.getReader()
    for (let read = await reader?.read(); read?.value; read = await reader?.read()) {
      bytes.set(read.value.subarray(0, READ_LIMIT - length), length)
      length += read.value.length
      if (length > READ_LIMIT) break
      frame ||= requestAnimationFrame(draw)
    }
    progress = length > READ_LIMIT ? 'too long' : 'whole'
    await reader?.cancel()
  } catch (error) {
    progress = 'broken'
    throw error
  } finally {
    cancelAnimationFrame(frame)
    draw()
  }
  const trailers: [string, string][] = []
  response.trailers?.forEach((value, name) => void trailers.push([name, value]))
  if (trailers.length > 0) view.append(element('header', {}, element('h2', {}, 'Trailers')), factList(trailers))
}

function describe(progress: Progress, size: string): (Node | string)[] {
  if (progress === 'whole') return [size]
  if (progress === 'too long') return [`The first ${size}; the rest was not read`]
  return progress === 'broken' ? [`${size} `, badge('bad', 'Incomplete')] : [`${size} `, badge('plain', 'Arriving')]
}

/** `undefined` if the bytes are not text. In a part of a body, an unfinished last character is no fault. */
function decode(bytes: Uint8Array, contentType: string, isPart: boolean): string | undefined {
  try {
    const decoder = new TextDecoder(charsetOf(contentType), { fatal: !TEXT_TYPE.test(contentType) })
    const text = decoder.decode(bytes, { stream: isPart })
    return text.includes('\0') ? undefined : text
  } catch {
    return undefined
  }
}

/** UTF-8 stands in for a charset that is missing, or that the browser does not know. */
function charsetOf(contentType: string): string {
  try {
    return new TextDecoder(/;\s*charset="?([\w-]+)/i.exec(contentType)?.[1]).encoding
  } catch {
    return 'utf-8'
  }
}

function dump(all: Uint8Array): string {
  const bytes = all.subarray(0, DUMP_LIMIT)
  const hex = (value: number, digits: number): string => value.toString(16).padStart(digits, '0')
  const rows = Array.from({ length: Math.ceil(bytes.length / 16) }, (_, row) => {
    const cells = Array.from(bytes.subarray(row * 16, row * 16 + 16), (byte) => hex(byte, 2))
    return `${hex(row * 16, 4)}  ${cells.join(' ')}`
  })
  return [...rows, ...(all.length > DUMP_LIMIT ? ['…'] : [])].join('\n')
}
