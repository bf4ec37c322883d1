// RFC 5545 §3.7.2 and §8.1: a calendar's METHOD line and the `method` of its Content-Type must both be there or both be
// absent, and must agree. Otherwise Outlook and others show no invitation.
import { invalid, printable } from '../../errors.ts'
import { decodeLatin1, encodeLatin1 } from '../../io/bytes.ts'
import { type MediaType, parameterOf } from '../headers/media-type.ts'
import type { Input } from './content.ts'

/** A part of the type text/calendar. */
interface CalendarPart {
  readonly what: string
  readonly input: Input
  readonly media: MediaType
  readonly role: string
  /** The method to use if neither the calendar nor its Content-Type has one. */
  readonly defaultMethod?: string | undefined
}

const BEGIN = /^(?:\xef\xbb\xbf)?BEGIN:VCALENDAR[ \t]*(\r\n|\n|\r)/gim
const METHOD = /^METHOD(?:;[^:\r\n]*)?:[ \t]*([\w-]+)/gim

/** Supplies whichever of the two is missing, and refuses a part in which they differ. */
export async function agreeOnMethod({ what, input, media, role, defaultMethod }: CalendarPart): Promise<void> {
  const text = decodeLatin1(await input.bytes())
  const unfolded = text.replace(/\r?\n[ \t]/g, '')
  const [own, ...others] = new Set(Array.from(unfolded.matchAll(METHOD), ([, name = '']) => name.toUpperCase()))
  if (defaultMethod && !own && !parameterOf(media, 'method')) media.parameters.push(`method=${defaultMethod}`)
  const given = parameterOf(media, 'method')?.toUpperCase()
  const source = what === 'icalEvent' ? 'icalEvent.method' : `The method of ${what}`
  if (given === undefined) {
    // A file with several calendars that have different methods gets no parameter.
    if (own !== undefined && others.length === 0) media.parameters.push(`method=${own}`)
  } else if (own !== undefined) {
    const other = [own, ...others].find((method) => method !== given)
    if (other === undefined) return
    throw invalid(
      `${source} must be "${printable(other, 40)}", as the calendar's METHOD line says, not "${printable(given, 40)}".`,
    )
  } else if (role === 'body') {
    input.replace(encodeLatin1(text.replace(BEGIN, (line, end: string) => `${line}METHOD:${given}${end}`)))
  } else {
    // An attachment must arrive unchanged.
    const fix = `Add "METHOD:${printable(given, 40)}" to the calendar, or leave the method out of its contentType.`
    throw invalid(`${source} is given, but the calendar has no METHOD line. ${fix}`)
  }
}
