import { randomBytes } from '../../crypto/web-crypto.ts'
import { invalid, printable } from '../../errors.ts'
import { toHex } from '../../io/bytes.ts'
import { checkChoice, checkLine, isAscii, itemsOf } from '../checks.ts'
import type { Message } from '../message.ts'
import { addressesOf, parseAddresses } from './address.ts'
import { type CustomHeader, parseCustomHeaders, withCustomHeaders } from './custom.ts'
import { addressField, field, textField } from './field.ts'
import { listFields } from './list.ts'

/** What the top of a message says, whether we wrote it or it came as `raw`. */
export interface Summary {
  /** The envelope's sender and recipients, unless `envelope` overrides them. */
  sender(): string | undefined
  recipients(): string[]
  messageId: string | undefined
  /** Whether an address in a header has a local part that is not ASCII. */
  needsUtf8: boolean
  /** Whether the header of a raw message has UTF-8 anywhere. A header that we write has it only in addresses. */
  utf8Head?: boolean
}

export interface HeadOptions {
  /** Writes the Bcc header. */
  keepBcc?: boolean | undefined
  /** Allows a draft with no From header, which the API that it is given to fills in. */
  optionalAuthor?: boolean | undefined
}

/** Fields that people often set through `headers`. */
const FIELD_OF_HEADER = {
  'reply-to': 'replyTo',
  subject: 'subject',
  date: 'date',
  'message-id': 'messageId',
  'in-reply-to': 'inReplyTo',
  references: 'references',
} as const

/** Writes the message's header fields (RFC 5322 §3.6), except those that describe its content. */
export function writeHead(given: Message, options: HeadOptions, token: () => string): Summary & { fields: string } {
  const { message, custom } = adoptCustomHeaders(given)
  const written: string[] = []
  const addresses = (name: string, key: keyof Message, shown = true): string[] => {
    const list = parseAddresses(message[key], key)
    if (shown && list.length > 0) written.push(addressField(name, list))
    return addressesOf(list)
  }
  const authors = addresses('From', 'from')
  const senders = addresses('Sender', 'sender')
  const [author] = authors
  if (author === undefined && !options.optionalAuthor) throw invalid('The message needs a "from" address.')
  if (senders.length > 1 || (authors.length > 1 && senders.length === 0)) {
    throw invalid('sender must be one address, and is required when from has several (RFC 5322 §3.6.2).')
  }
  addresses('Reply-To', 'replyTo')
  const recipients = [
    ...addresses('To', 'to'),
    ...addresses('Cc', 'cc'),
    ...addresses('Bcc', 'bcc', options.keepBcc ?? false),
  ]
  const needsUtf8 = !written.every(isAscii)
  const messageId = checkMessageId(
    message.messageId ?? `${token()}${author?.slice(author.lastIndexOf('@')) ?? '@localhost'}`,
  )
  if (message.subject !== undefined) written.push(textField('Subject', checkLine(message.subject, 'subject')))
  written.push(
    field('Date', [formatDate(message.date ?? new Date())]),
    field('Message-ID', [messageId]),
    ...identifierFields('In-Reply-To', message.inReplyTo, 'inReplyTo'),
    ...identifierFields('References', message.references, 'references'),
    ...priorityFields(message.priority),
    ...(message.list === undefined ? [] : listFields(message.list)),
  )
  if (message.xMailer) written.push(textField('X-Mailer', checkLine(message.xMailer, 'xMailer')))
  const fields = withCustomHeaders(written, custom) + field('MIME-Version', ['1.0'])
  return { fields, messageId, needsUtf8, sender: () => author, recipients: () => recipients }
}

/** A Message-ID or Content-ID in its angle brackets, whether or not it came with them (RFC 5322 §3.6.4). */
export function identifier(value: unknown, what: string): string {
  const text = checkLine(value, what).trim()
  const bare = text.replace(/^<(.*)>$/, '$1')
  if (/^[!-;=?-~]+$/.test(bare)) return `<${bare}>`
  throw invalid(`${what} must be ASCII with no spaces, like <id@example.com>, not "${printable(text, 80)}".`)
}

/** 128 random bits, which no text that was written beforehand can hold. */
export function uniqueToken(random: (length: number) => Uint8Array = randomBytes): string {
  return toHex(random(16))
}

function adoptCustomHeaders(given: Message): { message: Message; custom: CustomHeader[] } {
  const message = { ...given }
  const custom = parseCustomHeaders(given.headers).filter(({ name, value, prepared }) => {
    const key = Object.entries(FIELD_OF_HEADER).find(([header]) => header === name.toLowerCase())?.[1]
    if (key === undefined || message[key] !== undefined || (prepared && key === 'subject')) return true
    message[key] = value
    return false
  })
  return { message, custom }
}

function checkMessageId(value: unknown): string {
  const id = identifier(value, 'messageId')
  if (/^<[^@]+@[^@]+>$/.test(id)) return id
  throw invalid(`messageId needs an @ and a domain, like <id@example.com>: servers refuse ${printable(id, 80)}.`)
}

function identifierFields(name: string, value: unknown, what: string): string[] {
  const ids = itemsOf(value).flatMap((item) => {
    const unfolded = typeof item === 'string' ? item.replace(/\r?\n(?=[ \t]|$)/g, '') : item
    return identifiersIn(checkLine(unfolded, what))
  })
  return ids.length > 0 ? [field(name, ids)] : []
}

/**
 * RFC 5322 §3.6.4 and §4.5.4: a received header may have comments and phrases among its identifiers, and white space
 * in them. Whatever cannot be written as an identifier is left out, because the user who replies did not choose it.
 */
function identifiersIn(text: string): string[] {
  const words: string[] = []
  const lastClose = text.lastIndexOf(')')
  let depth = 0
  for (const { 0: token, index } of text.matchAll(/<[^<>]*>|"[^"]*"(?!@)|\\.|[()]|[^\s,;<>()\\]+/g)) {
    if (token === '(') depth += Number(index < lastClose)
    else if (token === ')') depth = Math.max(depth - 1, 0)
    else if (depth === 0 || index > lastClose) words.push(token)
  }
  const angled = words.filter((word) => word.startsWith('<'))
  const likely = words.filter((word) => /^<|.@./.test(word))
  // In "Message from jo@example.org <id@example.org>", the bare address belongs to the phrase.
  const noPhrase = likely.length === words.length || (words.length === 1 && !text.includes('"'))
  const ids = noPhrase ? words : angled.length > 0 ? angled : likely
  return ids.map((id) => `<${id.replace(/[<>\s]/g, '')}>`).filter((id) => /^<[!-~]+>$/.test(id))
}

function priorityFields(value: unknown): string[] {
  const priority = checkChoice(value, ['high', 'normal', 'low'], 'priority') ?? 'normal'
  if (priority === 'normal') return []
  const [rank, word] = priority === 'high' ? ['1 (Highest)', 'High'] : ['5 (Lowest)', 'Low']
  return [field('X-Priority', [rank]), field('X-MSMail-Priority', [word]), field('Importance', [word])]
}

/** Writes a date in UTC, in the form of RFC 5322 §3.3. */
function formatDate(value: unknown): string {
  const given = typeof value === 'string' ? checkLine(value, 'date') : value
  const date = new Date(
    given instanceof Date || typeof given === 'string' || typeof given === 'number' ? given : Number.NaN,
  )
  const year = date.getUTCFullYear()
  if (year >= 1900 && year <= 9999) return date.toUTCString().replace('GMT', '+0000')
  throw invalid('date must be a valid Date, or text such as 2030-01-31T12:00:00Z, in the years 1900 to 9999.')
}
