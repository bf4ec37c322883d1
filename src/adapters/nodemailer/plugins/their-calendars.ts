// With `transport()`, nodemailer composes the message, and it lets a calendar's METHOD and its Content-Type differ.
import { agreeOnMethod } from '../../../core/mime/bodies/calendar.ts'
import { Inputs, isContent } from '../../../core/mime/bodies/content.ts'
import { parseMediaType } from '../../../core/mime/headers/media-type.ts'
import { asBuffer } from './node-streams.ts'

/** As much of a part of nodemailer's composed message as is needed to mend it. */
interface Node {
  readonly childNodes?: readonly Node[]
  readonly content?: unknown
  getHeader?(name: string): unknown
  setHeader?(name: string, value: string): unknown
  setContent?(content: Uint8Array): unknown
}

const STREAM_TIMEOUT = 60_000

/** Makes each calendar agree with its Content-Type, or throws. `eventMethod` is the `icalEvent.method` that was given. */
export async function mendCalendars(part: object, eventMethod: unknown): Promise<void> {
  const node: Node = part
  for (const child of node.childNodes ?? []) await mendCalendars(child, eventMethod)
  const type = String(node.getHeader?.('Content-Type'))
  if (!/^text\/calendar\b/i.test(type) || !isContent(node.content)) return
  const role = node.getHeader?.('Content-Disposition') ? 'attachment' : 'body'
  const what = role === 'body' ? 'icalEvent' : 'an attached calendar'
  const media = parseMediaType(type, `The contentType of ${what}`)
  // This one is nodemailer's default, and not the caller's choice.
  const isDefault = role === 'body' && !eventMethod && media.parameters.includes('method=PUBLISH')
  if (isDefault) media.parameters = media.parameters.filter((each) => each !== 'method=PUBLISH')
  const input = new Inputs({ timeout: STREAM_TIMEOUT }).add(node.content, what)
  await agreeOnMethod({ what, input, media, role, defaultMethod: isDefault ? 'PUBLISH' : undefined })
  node.setHeader?.('Content-Type', [media.type, ...media.parameters].join('; '))
  node.setContent?.(asBuffer(await input.bytes()))
}
