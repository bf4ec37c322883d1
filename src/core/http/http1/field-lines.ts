import { FIELD_TEXT, type Field, TOKEN, trim } from '../fields.ts'
import { malformed } from '../refusal.ts'
import type { Tolerance } from '../tolerance.ts'

/** A line, or its part after a bare CR, that some parser could take for a header that frames the body. */
export const LIKE_FRAMING = /(?:^|\r)[^\w\r]*(?:content-length|transfer-encoding)(?![\w-])/i
const CONTROL = 'a header holds a bare CR or another control character'
const BAD_NAME = 'a header name is empty, or holds a space or another forbidden character'
const FOLDED = 'a header line starts with white space (line folding is obsolete)'

/** RFC 9112 §5. A line that is no header, where it is tolerated, is left out with its continuations. */
export function parseFields(lines: readonly string[], tolerance: Tolerance): Field[] {
  const fields: Field[] = []
  let previous: Field | undefined
  for (const received of lines) {
    const line = FIELD_TEXT.test(received) ? received : withoutBareCr(received, tolerance)
    if (previous && /^[ \t]/.test(line)) {
      tolerance.meet('folded line', FOLDED)
      const more = trim(line)
      if (more) previous[1] += previous[1] ? ` ${more}` : more
      continue
    }
    previous = parseField(line, tolerance)
    if (previous) fields.push(previous)
  }
  return fields
}

function parseField(line: string, tolerance: Tolerance): Field | undefined {
  const colon = line.indexOf(':')
  const name = line.slice(0, Math.max(colon, 0))
  const value = trim(line.slice(colon + 1))
  if (TOKEN.test(name)) return [name, value]
  const isIndented = /^[ \t]/.test(line)
  const fault = isIndented ? FOLDED : colon < 0 ? 'a header line has no colon' : BAD_NAME
  if (LIKE_FRAMING.test(line)) tolerance.meet('disguised framing header', fault)
  const isHeader = !isIndented && TOKEN.test(trim(name))
  tolerance.meet(isHeader ? 'space before a colon' : 'line that is no header', fault)
  return isHeader ? [trim(name), value] : undefined
}

/**
 * Turns each bare CR into a space (RFC 9112 §2.2). It refuses a NUL, as other clients do, and a CR that starts a line,
 * which curl would take for the end of the head.
 */
function withoutBareCr(line: string, tolerance: Tolerance): string {
  if (line.includes('\0') || line.startsWith('\r')) throw malformed(CONTROL)
  tolerance.meet(LIKE_FRAMING.test(line) ? 'disguised framing header' : 'control character', CONTROL)
  return line.replaceAll('\r', ' ')
}
