import { AnywireError, invalid } from '../errors.ts'
import { decodeLatin1, decodeUtf8, encodeLatin1, encodeUtf8, equal } from '../io/bytes.ts'
import { remedy, say } from '../wording.ts'
import type { Input } from './bodies/content.ts'
import { byteOrderMarkLength, CR, LF, LineEncoder, type Output, survey } from './bodies/encodings.ts'
import { type Layout, Pacer, STEP } from './bodies/render.ts'
import { isAscii } from './checks.ts'
import { addressesOf, envelopeRecipients, parseAddresses } from './headers/address.ts'
import type { Summary } from './headers/message-head.ts'
import type { Message } from './message.ts'

/** The most bytes of a raw message that are searched for the end of its header. */
const HEAD_LIMIT = 1024 * 1024
const FIELDS_BESIDE_RAW = ['raw', 'envelope', 'from', 'to', 'cc', 'bcc', 'disableFileAccess', 'disableUrlAccess']

type Measure = { size: number; eightBit: boolean }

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
  const addresses = (given: unknown, what: string): string[] => addressesOf(parseAddresses(given, what))
  const beside = [message.to, message.cc, message.bcc]
  const from = addresses(message.from, 'from')
  const to = envelopeRecipients(beside, 'to, cc or bcc')
  const { head, skip } = await readHead(input)
  const headText = decodeUtf8(head)
  const fields = splitFields(headText)
  const values = (...names: string[]): string[] =>
    fields.filter(({ name }) => names.includes(name)).map(({ text }) => text.replace(/^[^:]*:|\r\n/g, '').trim())
  let known: Measure | undefined
  const segments = [{ input, encoder: () => new RawEncoder(skip), size: () => known?.size }]
  return {
    messageId: values('message-id')[0] || undefined,
    needsUtf8: values('from', 'sender', 'reply-to', 'to', 'cc').some(hasUtf8LocalPart),
    // Bytes of an older charset are not UTF-8, and must not be declared as such.
    utf8Head: !isAscii(headText) && equal(encodeUtf8(headText), head),
    sender: () => from[0] ?? addresses(values('from'), "The raw message's From")[0],
    recipients: () => {
      if (beside.some((given) => given !== undefined)) return to
      if (values('bcc').some(Boolean)) {
        throw invalid(
          say`Every recipient would see the Bcc header of this raw message. Remove it, and ${remedy('envelope', 'give "envelope"')}.`,
        )
      }
      return addresses(values('to', 'cc'), "The raw message's To or Cc")
    },
    layOut: async (allowed) => {
      if (!input.oneShot) known ??= await measure(input, skip, new Pacer(signal))
      // What a stream holds is unknown, and declaring 8-bit data is harmless where the server takes it.
      return { head, segments, eightBit: known?.eightBit ?? allowed }
    },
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
    const bytes = await input.peek(count)
    const start = decodeLatin1(bytes)
    const skip = byteOrderMarkLength(bytes)
    if (start.length === skip) throw invalid('The "raw" message is empty.')
    if (/^(\xff\xfe|\xfe\xff)/.test(start)) throw invalid('The "raw" message is in UTF-16. Save it as UTF-8.')
    const text = start.slice(skip).replace(/\r\n?|\n/g, '\r\n')
    const end = `\r\n${text}`.indexOf('\r\n\r\n')
    if (end >= 0) return { head: encodeLatin1(text.slice(0, end)), skip }
    if (start.length < count) return { head: encodeLatin1(text.endsWith('\n') ? text : `${text}\r\n`), skip }
  }
  throw new AnywireError(
    'LIMIT',
    `The "raw" message has no empty line to end its header in its first ${HEAD_LIMIT} bytes.`,
  )
}

function hasUtf8LocalPart(value: string): boolean {
  return value.split(/[\s<,;]/).some((word) => /\P{ASCII}/u.test(word.slice(0, word.lastIndexOf('@') + 1)))
}

async function measure(input: Input, skip: number, pacer: Pacer): Promise<Measure> {
  let size = 0
  let eightBit = false
  let last: number | undefined
  let toSkip = skip
  for await (const chunk of input.chunks()) {
    for (let offset = toSkip; offset < chunk.length; offset += STEP) {
      const piece = chunk.subarray(offset, offset + STEP)
      const found = survey(piece)
      // A CRLF that was cut in two has been counted as two line endings.
      size += found.size - (last === CR && piece[0] === LF ? 2 : 0)
      eightBit ||= found.eightBit
      if (last !== undefined) await pacer.pause()
      last = piece.at(-1)
    }
    toSkip = Math.max(toSkip - chunk.length, 0)
  }
  return { size: size + (last === CR || last === LF ? 0 : 2), eightBit }
}

class RawEncoder extends LineEncoder {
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
