// Turns a received message into what the page lists, searches and shows.
import { domainToASCII } from 'node:url'
import type { InboxMessage } from '../../testing.ts'
import type { MailDetails, MailSummary } from '../../web/inbox/types.ts'

type Address = NonNullable<InboxMessage['from']>

/** More of a text than this would make the page slow. The .eml has all of it. */
const TEXT_LIMIT = 500_000
/** The subject and the addresses are shown above every view of a message. The Headers view has them whole. */
const LINE_LIMIT = 1000
const ADDRESSES_LIMIT = 10_000
const SUMMARY_LIMIT = 200

const searchTexts = new WeakMap<InboxMessage, string>()

export function summaryOf(message: InboxMessage, unread: boolean): MailSummary {
  const { id, from, envelope, subject = '', receivedAt, attachments, problems } = message
  return {
    id,
    from: (from?.name || from?.address || envelope.from).slice(0, SUMMARY_LIMIT),
    to: envelope.to.join(', ').slice(0, SUMMARY_LIMIT),
    subject: subject.slice(0, SUMMARY_LIMIT),
    receivedAt: receivedAt.getTime(),
    attachments: attachments.filter(({ related }) => !related).length,
    problems: problems.length,
    unread,
  }
}

/** Whether every word of `search` is somewhere in the addresses, the subject, the text or the attachments' names. */
export function matches(message: InboxMessage, search: string): boolean {
  const words = fold(search).match(/\S+/g) ?? []
  return words.every((word) => searchTextOf(message).includes(word))
}

export function detailsOf(message: InboxMessage, frames: MailDetails['frames']): MailDetails {
  const { id, subject = '', text, headers, raw, problems } = message
  return {
    id,
    subject: clipped(subject, LINE_LIMIT),
    addresses: addressesOf(message).map(([label, value]) => [label, clipped(value, ADDRESSES_LIMIT)]),
    envelope: envelopeOf(message),
    headers: headers.map(({ originalKey, value }) => [originalKey, value]),
    text: text === undefined ? undefined : shortened(text),
    frames,
    attachments: message.attachments.map((attachment, index) => ({
      filename: attachment.filename || `attachment-${index + 1}`,
      type: attachment.mimeType,
      size: contentOf(attachment).length,
      inline: attachment.related === true,
    })),
    source: shortened(new TextDecoder().decode(raw.subarray(0, 4 * TEXT_LIMIT))),
    size: raw.length,
    receivedAt: message.receivedAt.getTime(),
    problems,
  }
}

export function contentOf({ content }: InboxMessage['attachments'][number]): Uint8Array {
  if (typeof content === 'string') return Buffer.from(content)
  return content instanceof Uint8Array ? content : new Uint8Array(content)
}

function addressesOf({ from, to = [], cc = [], replyTo = [], envelope }: InboxMessage): MailDetails['addresses'] {
  const mailboxes = [...to, ...cc].flatMap((each) => each.group ?? each)
  const named = new Set(mailboxes.map(({ address }) => comparable(address)))
  return [
    ['From', from ? formatAddress(from) : ''],
    ['To', to.map(formatAddress).join(', ')],
    ['Cc', cc.map(formatAddress).join(', ')],
    ['Bcc', envelope.to.filter((address) => !named.has(comparable(address))).join(', ')],
    ['Reply-To', replyTo.map(formatAddress).join(', ')],
  ]
}

/** A header and the envelope may differ in case, in quoting, and in whether a domain is in punycode. */
function comparable(address: string): string {
  // No address in an envelope is this long, and punycode takes time that grows with the square of the length.
  const plain = address.slice(0, LINE_LIMIT).replaceAll('"', '')
  const domainStart = plain.lastIndexOf('@') + 1
  const domain = plain.slice(domainStart)
  return (plain.slice(0, domainStart) + (domainToASCII(domain) || domain)).toLowerCase()
}

function envelopeOf({ envelope, smtp }: InboxMessage): MailDetails['envelope'] {
  const withParameters = (address: string, parameters: object = {}): string =>
    [
      `<${address}>`,
      ...Object.entries(parameters).map(([name, value]) => (value === true ? name : `${name}=${value}`)),
    ].join(' ')
  return [
    ['MAIL FROM', withParameters(envelope.from, smtp.mailParameters)],
    [
      'RCPT TO',
      envelope.to.map((address, index) => withParameters(address, smtp.recipientParameters[index])).join('\n'),
    ],
    ['Sent with', smtp.chunked ? 'BDAT' : 'DATA'],
    ['Client name', smtp.clientName ?? ''],
    ['Login', smtp.mechanism ? `${smtp.username}, by ${smtp.mechanism}` : 'None'],
    ['Encryption', smtp.tls ? `TLS ${smtp.tls.version}, ${smtp.tls.cipherSuite}` : 'None'],
  ]
}

function formatAddress({ name, address, group }: Address): string {
  if (group) return `${name}: ${group.map(formatAddress).join(', ')};`
  return name ? `${name} <${address}>` : address
}

function searchTextOf(message: InboxMessage): string {
  let searchText = searchTexts.get(message)
  if (searchText === undefined) {
    const { subject, text, html = '', envelope, attachments } = message
    const shown = html.replace(/<(style|script)\b.*?(<\/\1|$)/gis, '<').replace(/<[^<>]*>/g, '')
    const addresses = addressesOf(message).map(([, value]) => value)
    const names = attachments.map(({ filename }) => filename)
    searchText = fold([subject, envelope.from, ...addresses, ...names, text, shown].join('\n'))
    searchTexts.set(message, searchText)
  }
  return searchText
}

function fold(text: string): string {
  return text.normalize().toLowerCase()
}

function clipped(text: string, limit: number): string {
  return text.length > limit ? `${text.slice(0, limit)}…` : text
}

function shortened(text: string): string {
  return text.length > TEXT_LIMIT ? `${text.slice(0, TEXT_LIMIT)}\n[Cut here. Save the .eml for the rest.]` : text
}
