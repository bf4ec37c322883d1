// nodemailer's message as our composer's.
import { isObject, itemsOf } from '../../core/mime/checks.ts'
import { type Address, addressesOf, LocalMailbox } from '../../core/mime/headers/address.ts'
import { uniqueToken } from '../../core/mime/headers/message-head.ts'
import type { Message } from '../../core/mime/message.ts'
import type { SmtpMessage } from '../../core/smtp/outgoing.ts'
import { entriesAsText } from '../download.ts'
import { readAddresses } from './addresses.ts'
import { asPart, loadContent, readContent } from './content.ts'
import { mailError, unsupported } from './errors.ts'
import { addListHeaders, HeaderList, otpValue } from './headers.ts'
import type { SendMailOptions } from './options.ts'
import { toAlternative, toAttachment, toBody, toCalendar } from './parts.ts'
import { displayText, oneLine } from './text.ts'
import { toDsn } from './transport.ts'

/** Who a message is delivered to, and where bounces go. `false` is the null sender. */
export type Envelope = {
  from: string | false
  to: string[]
}

/** Text in an address field that holds no address, and so is left out. */
export interface Omission {
  text: string
  field: string
  /** Whether it stood for someone who was to get the message. */
  isRecipient: boolean
}

/** Reads an address field, and notes what it leaves out. */
type ReadField = (input: unknown, field: string) => Address[]

type AddressFields = Record<'from' | 'sender' | 'replyTo' | 'to' | 'cc' | 'bcc', Address[]>

/** All of a message that can be known without reading its content. */
export interface MessageHead {
  readonly addresses: AddressFields
  readonly envelope: Envelope
  readonly omitted: Omission[]
  /** With its angle brackets. */
  readonly messageId: string
  /** The custom headers that are left when the above have been taken from them. */
  readonly headers: HeaderList
}

const MAX_RECIPIENTS = 100_000
/** What programs put in `to` when all recipients are in `bcc`. */
const NOBODY = /^\W?undisclosed.recipients?\W*$/i

/** `account` is the author if the message names none. Fields that nodemailer does not know are left to plugins. */
export function readHead(data: SendMailOptions, account: string | undefined): MessageHead {
  for (const name of ['baseBoundary', 'boundaryPrefix', '_dkim']) {
    if (Reflect.get(data, name)) throw unsupported(name, 'Leave it out.')
  }
  const headers = new HeaderList(data.headers, data.normalizeHeaderKey)
  const omitted: Omission[] = []
  const recipientFields = namesRecipients(data.envelope) ? ['envelope.to'] : ['to', 'cc', 'bcc']
  const read: ReadField = (input, field) =>
    readAddresses(input, field, (text) => {
      omitted.push({ text, field, isRecipient: recipientFields.includes(field) && !NOBODY.test(text) })
    })
  const addresses = addressFields(data, headers, account, read)
  const envelope = toEnvelope(data, addresses, read)
  const [custom] = headers.take('message-id')
  const id = oneLine(data.messageId || custom).replace(/[\s<>]/g, '') || uniqueToken()
  // Servers refuse an identifier that has no domain.
  const domain = addressesOf(addresses.from)[0]?.replace(/^.*@/, '') ?? 'localhost'
  return { addresses, envelope, omitted, headers, messageId: id.includes('@') ? `<${id}>` : `<${id}@${domain}>` }
}

/** Returns the message for our composer. It reads the files and URLs that `data` names. */
export async function readMessage(data: SendMailOptions, head: MessageHead): Promise<Message> {
  if (data.raw) return { raw: await rawContent(data) }
  const { addresses, headers, messageId } = head
  const fields = { ...addresses, sender: senderOf(addresses), messageId, ...headerFields(data, headers) }
  return { ...fields, ...(await contentFields(data)) }
}

/** Returns what SMTP needs beside the message, and refuses one that can be written but not sent. */
export function deliveryFields(data: SendMailOptions, { addresses, envelope }: MessageHead): SmtpMessage {
  if (addresses.from.length === 0 && !data.raw) throw mailError('EENVELOPE', 'The message needs a "from" address.')
  if (envelope.to.length === 0) throw mailError('EENVELOPE', 'The message has no recipient. Give "to", "cc" or "bcc".')
  const to = envelope.to.map((address) => (address.includes('@') ? address : new LocalMailbox('', address)))
  return {
    envelope: { from: envelope.from || '', to },
    dsn: data.dsn ? toDsn(Object.fromEntries(entriesAsText(data.dsn))) : undefined,
    requireTls: Boolean(data.requireTLSExtensionEnabled),
  }
}

function addressFields(
  data: SendMailOptions,
  headers: HeaderList,
  user: string | undefined,
  readField: ReadField,
): AddressFields {
  const given = (name: keyof AddressFields, header: string = name): unknown => {
    const custom = headers.take(header)
    return data[name] || custom
  }
  const read = (name: keyof AddressFields, header?: string): Address[] => readField(given(name, header), name)
  const names: string[] = []
  const from = readAddresses(given('from'), 'from', (name) => names.push(name))
  const sender = read('sender')
  // A message must have an author (RFC 5322 §3.6). Providers such as Gmail put the account there if it has none.
  if (from.length === 0 && !data.raw) {
    const account = /^[^\s@]+@[^\s@]+$/.test(user ?? '') && user
    const [address] = addressesOf(readAddresses([sender, data.envelope?.from, account], 'from', () => {}))
    if (address) from.push({ name: names.join(', ').replace(/^"(.*)"$/, '$1'), address })
  } else
    readField(
      names.map((name) => ({ name })),
      'from',
    )
  return {
    from,
    sender,
    replyTo: read('replyTo', 'reply-to'),
    to: read('to'),
    cc: read('cc'),
    bcc: read('bcc'),
  }
}

/** RFC 5322 §3.6.2: several authors need one sender. */
function senderOf({ from, sender }: AddressFields): Message['sender'] {
  return [...sender, ...(from.length > 1 ? from : [])].flatMap((entry) => ('group' in entry ? entry.group : entry))[0]
}

function toEnvelope(data: SendMailOptions, fields: AddressFields, read: ReadField): Envelope {
  const { envelope: given, maxRecipients = MAX_RECIPIENTS } = data
  const [from = false] = addressesOf(
    given ? read(given.from === '<>' ? '' : given.from, 'envelope.from') : [...fields.from, ...fields.sender],
  )
  const { to, cc, bcc } = given && namesRecipients(given) ? given : fields
  const recipients = [...new Set(addressesOf(read([to, cc, bcc], 'envelope.to')))]
  if (maxRecipients && recipients.length > maxRecipients) {
    throw mailError('EMAXRECIPIENTS', `maxRecipients is ${maxRecipients}, and the message has ${recipients.length}.`)
  }
  return { from, to: recipients }
}

function namesRecipients(envelope: SendMailOptions['envelope']): boolean {
  return Boolean(envelope?.to || envelope?.cc || envelope?.bcc)
}

/** A field wins over a custom header of the same meaning. */
function headerFields(data: SendMailOptions, headers: HeaderList): Message {
  const either = <T>(own: T, header: string): T | string | undefined => {
    const [custom] = headers.take(header)
    return own || custom
  }
  const subject = either(data.subject, 'subject')
  const priority = (['high', 'low'] as const).find((word) => word === String(data.priority).toLowerCase())
  if (priority) for (const name of ['x-priority', 'x-msmail-priority', 'importance']) headers.take(name)
  const transfer = String(either(data.encoding, 'content-transfer-encoding'))
  const fields: Message = {
    subject: subject ? displayText(subject) : undefined,
    date: either(data.date, 'date'),
    inReplyTo: itemsOf(either(data.inReplyTo, 'in-reply-to')).map((id) => oneLine(isObject(id) ? id.address : id)),
    references: itemsOf(either(data.references, 'references')).map(oneLine),
    xMailer: oneLine(either(data.xMailer, 'x-mailer')),
    priority,
    textEncoding: [transfer, data.textEncoding].map(transferEncoding).find(Boolean),
  }
  dropMimeHeaders(data, headers)
  addListHeaders(headers, data.list)
  if (data.otp) {
    headers.take('otp-token')
    headers.add('OTP-Token', otpValue(data.otp))
  }
  return { ...fields, headers: headers.all }
}

function transferEncoding(name = ''): Message['textEncoding'] {
  return /^q(uoted-printable)?$/i.test(name) ? 'quoted-printable' : /^b(ase64)?$/i.test(name) ? 'base64' : undefined
}

/** Programs repeat what the composer writes anyway. A Content-Type that says something else cannot be honoured. */
function dropMimeHeaders(data: SendMailOptions, headers: HeaderList): void {
  headers.take('mime-version')
  for (const type of headers.take('content-type')) {
    const field = /^text\/html/i.test(type) ? data.html : /^text\/plain/i.test(type) && data.text
    if (!field && !/^multipart\/(mixed|alternative|related)/i.test(type)) {
      throw unsupported('headers: Content-Type', 'Use "html", or "alternatives" with a contentType.')
    }
  }
}

async function contentFields(data: SendMailOptions): Promise<Message> {
  const each = async <T>(
    list: unknown,
    convert: (item: unknown, data: SendMailOptions) => Promise<T>,
  ): Promise<T[]> => {
    const converted: T[] = []
    for (const item of itemsOf(list).filter(Boolean)) converted.push(await convert(item, data))
    return converted
  }
  return {
    text: await toBody(data.text, data),
    html: await toBody(data.html, data),
    watchHtml: await toBody(data.watchHtml, data),
    amp: await toBody(data.amp, data),
    icalEvent: await toCalendar(data.icalEvent, data),
    alternatives: await each(data.alternatives, toAlternative),
    attachments: await each(data.attachments, toAttachment),
  }
}

async function rawContent(data: SendMailOptions): Promise<Message['raw']> {
  const part = asPart(data.raw)
  return part.encoding ? readContent(part, data) : (await loadContent(part, data)).content
}
