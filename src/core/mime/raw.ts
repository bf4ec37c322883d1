import { AnywireError } from '../errors.ts'
import { concat, decodeLatin1, decodeUtf8, encodeLatin1, encodeUtf8 } from '../io/bytes.ts'
import { addressesOf, parseAddresses } from './address.ts'
import { invalid } from './checks.ts'
import type { Input } from './content.ts'
import { CR, type Encoder, LF, LineEncoder, type Output, survey } from './encodings.ts'
import type { Summary } from './head.ts'
import type { Message } from './message.ts'
import { type Layout, Pacer, STEP } from './render.ts'

/** The most bytes of a raw message that are searched for the end of its header. */
const HEAD_LIMIT = 1024 * 1024
/** What editors on Windows put at the start of a file. It is no part of the first header's name. */
const BYTE_ORDER_MARK = '\xef\xbb\xbf'
const FIELDS_BESIDE_RAW = ['raw', 'envelope', 'from', 'to', 'cc', 'bcc', 'disableFileAccess', 'disableUrlAccess']

/** A header field as it was written, and its name in lower case. */
export interface WrittenField {
  name: string
  text: string
}

/** Reads the header of a finished message. Address fields beside `raw` stand in for `envelope`, as in nodemailer. */
export async function readRaw(
  message: Message,
  input: Input,
  signal: AbortSignal | undefined,
): Promise<Summary & { layOut(eightBit: boolean): Promise<Layout> }> {
  const lost = Object.keys(message).find((name) => !FIELDS_BESIDE_RAW.includes(name))
  if (lost) throw invalid(`A "raw" message is sent as it is, so "${lost}" would be lost. Leave one of them out.`)
  const { head, skip } = await readHead(input)
  const fields = splitFields(decodeUtf8(head))
  const values = (...names: string[]): string[] =>
    fields.filter(({ name }) => names.includes(name)).map(({ text }) => text.replace(/^[^:]*:|\r\n/g, '').trim())
  const addresses = (given: unknown, what: string): string[] => addressesOf(parseAddresses(given, what))
  const beside = [message.to, message.cc, message.bcc]
  const from = addresses(message.from, 'from')
  const to = addresses(beside, 'to, cc or bcc')
  const known = input.oneShot ? undefined : await measure(input, new Pacer(signal))
  const segments = [{ input, encoder: () => new RawEncoder(skip), size: () => known && known.size - skip }]
  return {
    messageId: values('message-id')[0] || undefined,
    needsUtf8: values('from', 'sender', 'reply-to', 'to', 'cc').some(hasUtf8LocalPart),
    sender: () => from[0] ?? addresses(values('from'), "The raw message's From")[0],
    recipients: () => {
      if (beside.some((given) => given !== undefined)) return to
      if (values('bcc').some(Boolean)) {
        throw invalid('Every recipient would see the Bcc header of this raw message. Remove it, and give "envelope".')
      }
      return addresses(values('to', 'cc'), "The raw message's To or Cc")
    },
    // What a stream holds is unknown, and declaring 8-bit data is harmless where the server takes it.
    layOut: async (allowed) => ({ head, segments, eightBit: known?.eightBit ?? allowed }),
  }
}

/** Cuts a header, whose lines end in CRLF, into fields. Each keeps its folds and loses its last CRLF. */
export function splitFields(head: string): WrittenField[] {
  return head.split(/\r\n(?![ \t])/).map((text) => {
    const colon = Math.max(text.indexOf(':'), 0)
    return { name: text.slice(0, colon).trimEnd().toLowerCase(), text }
  })
}

async function readHead(input: Input): Promise<{ head: Uint8Array; skip: number }> {
  for (let count = 4096; count <= HEAD_LIMIT; count *= 4) {
    const start = decodeLatin1(await input.peek(count))
    const skip = start.startsWith(BYTE_ORDER_MARK) ? BYTE_ORDER_MARK.length : 0
    if (start.length === skip) throw invalid('The "raw" message is empty.')
    if (/^(\xff\xfe|\xfe\xff)/.test(start)) throw invalid('The "raw" message is in UTF-16. Save it as UTF-8.')
    const text = start.slice(skip).replace(/\r\n?|\n/g, '\r\n')
    const end = `\r\n${text}`.indexOf('\r\n\r\n')
    if (end >= 0) return { head: encodeLatin1(text.slice(0, end)), skip }
    if (start.length < count)
      return { head: concat([encodeLatin1(text), encodeUtf8(text.endsWith('\n') ? '' : '\r\n')]), skip }
  }
  throw new AnywireError(
    'LIMIT',
    `The "raw" message has no empty line to end its header in its first ${HEAD_LIMIT} bytes.`,
  )
}

function hasUtf8LocalPart(value: string): boolean {
  return value.split(/[\s<,;]/).some((word) => /\P{ASCII}/u.test(word.slice(0, word.lastIndexOf('@') + 1)))
}

async function measure(input: Input, pacer: Pacer): Promise<{ size: number; eightBit: boolean }> {
  let size = 0
  let eightBit = false
  let last: number | undefined
  for await (const chunk of input.chunks()) {
    for (let offset = 0; offset < chunk.length; offset += STEP) {
      const piece = chunk.subarray(offset, offset + STEP)
      const marked = last === undefined && decodeLatin1(piece.subarray(0, 3)) === BYTE_ORDER_MARK
      const found = survey(marked ? piece.subarray(3) : piece)
      // A CRLF that was cut in two has been counted as two line endings.
      size += found.size + (marked ? 3 : 0) - (last === CR && piece[0] === LF ? 2 : 0)
      eightBit ||= found.eightBit
      if (last !== undefined) await pacer.breathe()
      last = piece.at(-1)
    }
  }
  return { size: size + (last === CR || last === LF ? 0 : 2), eightBit }
}

class RawEncoder extends LineEncoder implements Encoder {
  #skip: number

  constructor(skip: number) {
    super()
    this.#skip = skip
  }

  override write(input: Uint8Array, output: Output): void {
    super.write(input.subarray(this.#skip), output)
    this.#skip = Math.max(this.#skip - input.length, 0)
  }
}
