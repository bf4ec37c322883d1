// Reads a message's content after DATA, and checks its lines.
import { hasCode } from '../../errors.ts'
import { concat, encodeLatin1 } from '../../io/bytes.ts'
import type { Reader } from '../../io/reader.ts'
import { type OnMistake, Refusal } from './refusal.ts'

const [NUL, LF, CR, DOT] = [0x00, 0x0a, 0x0d, 0x2e]
/** RFC 5321 §4.5.3.1.6, without the line end. */
const MAX_LINE_LENGTH = 998

/**
 * Reads up to the line that has only a dot, and gives `undefined` if the content is longer than `limit`. Only
 * `lineEnd` counts around that dot, so that text inside a message can never end it early (RFC 5321 §4.1.1.4).
 */
export async function readData(reader: Reader, lineEnd: string, limit: number): Promise<Uint8Array | undefined> {
  const end = encodeLatin1(lineEnd)
  // The line end of DATA itself comes before the dot of an empty message.
  reader.unget(end)
  // At worst, the client has added a dot to every two bytes.
  const wireLimit = Math.ceil(limit * 1.5) + end.length
  for (let isTooLong = false; ; isTooLong = true) {
    try {
      const wire = await reader.readUntil(`${lineEnd}.${lineEnd}`, wireLimit)
      if (isTooLong || !wire) return undefined
      const content = removeAddedDots(concat([wire, end])).subarray(end.length)
      return content.length > limit ? undefined : content.slice()
    } catch (error) {
      if (!hasCode(error, 'LIMIT')) throw error
      await reader.discard(wireLimit)
    }
  }
}

/**
 * RFC 5321 §4.5.2: a dot at the start of a line is removed. After a bare LF, some clients add a dot and others do not,
 * so there only the first of two is removed. This works in place, and `wire` must start with a line end.
 */
function removeAddedDots(wire: Uint8Array): Uint8Array {
  let length = 0
  let start = 0
  for (let at = wire.indexOf(LF); at >= 0; at = wire.indexOf(LF, at + 1)) {
    if (wire[at + 1] !== DOT || (wire[at - 1] !== CR && wire[at + 2] !== DOT)) continue
    wire.copyWithin(length, start, at + 1)
    length += at + 1 - start
    start = at + 2
  }
  wire.copyWithin(length, start)
  return wire.subarray(0, length + wire.length - start)
}

/** Reports what SMTP does not allow in content, given what the client declared in MAIL. */
export function checkContent(
  content: Uint8Array,
  declared: { eightBit: boolean; utf8: boolean },
  onMistake: OnMistake,
): void {
  const found = new Set<string>()
  let lineStart = 0
  let inHeader = true
  for (let at = 0; at < content.length; at++) {
    const byte = content[at] ?? NUL
    if (byte === LF) {
      const length = at - lineStart - (content[at - 1] === CR ? 1 : 0)
      if (content[at - 1] !== CR) found.add('a line that ends in LF, not in CRLF')
      if (length === 0) inHeader = false
      lineStart = at + 1
    } else if (byte === CR) {
      if (content[at + 1] !== LF) found.add('a CR with no LF after it')
    } else if (at - lineStart === MAX_LINE_LENGTH) found.add(`a line of more than ${MAX_LINE_LENGTH} bytes`)
    if (byte === NUL) found.add('a NUL byte')
    if (byte < 0x80) continue
    if (inHeader && !declared.utf8) found.add('a header that is not ASCII, but MAIL did not say SMTPUTF8')
    if (!inHeader && !declared.eightBit) found.add('a body that is not ASCII, but MAIL did not say BODY=8BITMIME')
  }
  for (const fault of found) onMistake(new Refusal(`554 5.6.0 The message has ${fault}`))
}
