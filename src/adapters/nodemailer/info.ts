import { printable } from '../../core/errors.ts'
import type { SendResult } from '../../core/smtp/dialogue/transaction.ts'
import { type NodemailerError, rejectionFields } from './errors.ts'
import type { Envelope, Omission } from './message.ts'

/** What `sendMail` gives once the server has accepted the message for at least one recipient. */
export interface SentMessageInfo {
  accepted: string[]
  /** Those whom the server refused, and then any text among the recipients that holds no address. */
  rejected: string[]
  /** One for each of `rejected`, if there are any. */
  rejectedErrors?: NodemailerError[]
  /** Of a long list: recipients who may or may not get it, because no verdict came. They are in neither list above. */
  unknown?: string[]
  /** anywire's own: what was left out of the message, if anything was. */
  warnings?: string[]
  /** Always empty: it is here because programs look for it. */
  pending?: string[]
  envelope: Envelope
  /** Empty for a `raw` message that has none. */
  messageId: string
  /** The Message-ID that Microsoft or SES has put in place of ours. */
  serverMessageId?: string
  response: string
  /** What the server offers, in upper case. */
  ehlo: string[]
  /** In milliseconds. */
  envelopeTime: number
  messageTime: number
  /** In bytes. */
  messageSize: number
}

/** What an SMTP transporter's `sendMail` gives. Unlike ours, @types/nodemailer's own type requires `pending`. */
export type SmtpInfo = SentMessageInfo & { pending: string[] }

export function toInfo(result: SendResult, envelope: Envelope, host: string, omitted: Omission[] = []): SmtpInfo {
  const { accepted, rejected, unknown, response, messageId = '', measures } = result
  const serverMessageId = replacedId(response, host)
  const unaddressed = omitted.filter(({ isRecipient }) => isRecipient).map(({ text }) => text)
  const warnings = omitted.map(
    ({ text, field }) => `Left "${printable(text, 80)}" out of ${field}: it holds no address`,
  )
  const info = {
    pending: [],
    accepted,
    ...rejectionFields(rejected, unaddressed),
    ...(warnings.length > 0 && { warnings }),
    ...(unknown && { unknown }),
    ehlo: [...(measures?.extensions ?? [])].map(([keyword, parameters]) => [keyword, ...parameters].join(' ')),
    envelopeTime: measures?.envelopeTime ?? 0,
    messageTime: measures?.messageTime ?? 0,
    messageSize: measures?.size ?? 0,
    response,
    ...(serverMessageId && { serverMessageId }),
    envelope,
    messageId,
  }
  // nodemailer's own results lack it, so it stays out of what programs print or compare.
  return Object.defineProperty(info, 'pending', { enumerable: false })
}

/** Ethereal's page for a message that it has caught, or `false` for the reply of any other server. */
export function getTestMessageUrl(info?: { response?: unknown } | false | null): string | false {
  const id = info && /\[STATUS=\w+ MSGID=([\w.-]+)\]$/.exec(String(info.response))?.[1]
  return id ? `https://ethereal.email/message/${id}` : false
}

function replacedId(response: string, host: string): string | undefined {
  const [, last = '', ...others] = response.split(/ (?:2\.0\.0 )?OK |\s/i)
  if (/^<[^<>]+\.prod\.outlook\.com>$/i.test(last)) return last
  const region = /^email-smtp(?:-fips)?\.([a-z\d-]+)\.amazonaws\.com$/.exec(host)?.[1]
  if (!region || others.length > 0 || !/^[\da-f]+-[\da-f-]+$/.test(last)) return undefined
  return `<${last}@${region === 'us-east-1' ? 'email' : region}.amazonses.com>`
}
