// Transports other than SMTP: the interface of a plugin, and the two that nodemailer has built in.
import { isObject } from '../../../core/mime/checks.ts'
import type { MailMessage } from '../mail.ts'
import type { Envelope } from '../message.ts'
import type { TransportOptions } from '../options.ts'
import type { NodeReadable } from './node-streams.ts'
import type { Fields } from './resolved-fields.ts'

/** A transport plugin, which delivers messages in its own way. `Mail` is its type for a message, ours or nodemailer's. */
export interface TransportPlugin<Info = unknown, Mail = MailMessage> {
  name?: string | undefined
  version?: string | undefined
  send(mail: Mail, callback: (error: Error | null | undefined, info?: Info) => void): unknown
  verify?(...values: never[]): unknown
  close?(...values: never[]): unknown
  isIdle?(): unknown
  on?(event: string, listener: (...values: unknown[]) => void): unknown
}

/** What `sendMail` gives with `jsonTransport` or `streamTransport`, which send nothing. */
export interface WrittenMessageInfo<Message> {
  envelope: Envelope
  messageId: string
  message: Message
}

/** These fields hold secrets, or only say how to send. */
const NOT_IN_JSON = ['envelope', 'normalizedHeaders', 'auth', 'dkim', 'signal']

export function isPlugin(config: unknown): config is TransportPlugin {
  return isObject(config) && typeof config.send === 'function'
}

/** Returns the built-in transport that the options ask for, or `undefined` for SMTP. */
export function builtInTransport(options: TransportOptions): TransportPlugin | undefined {
  if (options.streamTransport) return plugin('StreamTransport', (mail) => written(mail, options))
  return options.jsonTransport ? plugin('JSONTransport', (mail) => inJson(mail, options)) : undefined
}

function plugin(name: string, write: (mail: MailMessage) => Promise<unknown>): TransportPlugin {
  return {
    name,
    version: '1',
    async send(mail, callback) {
      const info = { envelope: mail.message.getEnvelope(), messageId: mail.reportedId() }
      callback(null, { ...info, message: await write(mail) })
    },
  }
}

async function written(
  { message }: MailMessage,
  { buffer, newline }: TransportOptions,
): Promise<Uint8Array | NodeReadable> {
  message.keepBcc = true
  message.data.newline ??= newline
  return buffer ? message.build() : message.createReadStream()
}

async function inJson(mail: MailMessage, { skipEncoding }: TransportOptions): Promise<string | Fields> {
  const entries = Object.entries(await mail.normalize())
  const fields = Object.fromEntries(
    entries.filter(([name, value]) => value !== undefined && !NOT_IN_JSON.includes(name)),
  )
  return skipEncoding ? fields : JSON.stringify(fields)
}
