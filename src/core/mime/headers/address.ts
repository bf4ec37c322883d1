import { type AnywireError, invalid, isPlain, printable } from '../../errors.ts'
import { encodeUtf8 } from '../../io/bytes.ts'
import { normalizeHost, parseIp } from '../../io/host.ts'
import { bare, say } from '../../wording.ts'
import { checkFields, checkLine, isObject, itemsOf } from '../checks.ts'
import type { Mailbox } from '../message.ts'

/** A mailbox whose address is safe in a header and in an SMTP command. */
export interface CheckedMailbox {
  name: string
  address: string
}

export type Address = CheckedMailbox | { name: string; group: CheckedMailbox[] }

/**
 * A recipient without a domain, such as <backup>. RFC 5321 §4.1.2 forbids that, so no text is ever read as one, but many
 * servers deliver it to their own user of that name. An adapter makes one to match a library that allows it.
 */
export class LocalMailbox implements CheckedMailbox {
  readonly name: string
  readonly address: string

  static isValid(address: string): boolean {
    return /^\w[\w.+-]{0,63}$/.test(address)
  }

  constructor(name: string, address: string) {
    this.name = name
    this.address = address
  }
}

/** The one address in `input`, as it goes between the angle brackets of MAIL FROM. */
export function envelopeAddress(input: string | Mailbox, what = 'The address'): string {
  const [first, ...others] = addressesOf(parseAddresses(input, what))
  if (first === undefined || others.length > 0) throw invalid(`${what} must be exactly one mail address.`)
  return first
}

/** The addresses for RCPT TO. There alone, Postmaster needs no domain (RFC 5321 §4.1.1.3). */
export function envelopeRecipients(input: unknown, what: string): string[] {
  return itemsOf(input).flatMap((item) =>
    typeof item === 'string' && /^(postmaster|<postmaster>)$/i.test(item)
      ? 'Postmaster'
      : addressesOf(parseAddresses(item, what)),
  )
}

/** Reads any form of `Addresses`. `what` names the field in errors. */
export function parseAddresses(input: unknown, what: string): Address[] {
  return itemsOf(input).flatMap((item): Address[] => {
    if (typeof item === 'string') return parseList(checkLine(item, what), what)
    if (!isObject(item)) throw invalid(`${what} must be a string, { name, address } or a list of those.`)
    const fields = checkFields(item, item.group ? ['name', 'group'] : ['name', 'address'], `address in ${what}`)
    const name = checkLine(fields.name ?? '', `The name in ${what}`).trim()
    if (item instanceof LocalMailbox && LocalMailbox.isValid(item.address))
      return [new LocalMailbox(name, item.address)]
    if (!fields.group)
      return [{ name, address: checkAddress(checkLine(fields.address, `The address in ${what}`), what) }]
    const members = itemsOf(fields.group)
    if (name === '' || members.some((member) => isObject(member) && member.group)) {
      throw invalid(`A group in ${what} needs a name, and cannot hold another group.`)
    }
    return [{ name, group: mailboxesOf(parseAddresses(members, what)) }]
  })
}

/** The bare addresses, with groups opened. */
export function addressesOf(list: readonly Address[]): string[] {
  return mailboxesOf(list).map(({ address }) => address)
}

function mailboxesOf(list: readonly Address[]): CheckedMailbox[] {
  return list.flatMap((entry) => ('group' in entry ? entry.group : entry))
}

/**
 * Reads an address list (RFC 5322 §3.4). It also takes what people type: semicolons between addresses, empty items,
 * and names that lack their quotes.
 */
function parseList(text: string, what: string): Address[] {
  const tokens = tokenize(text, what)
  const lastSemicolon = tokens.lastIndexOf(';')
  const list: Address[] = []
  let group: CheckedMailbox[] | undefined
  let start = 0
  for (let end = 0; end <= tokens.length; end++) {
    const separator = tokens[end] ?? ';'
    if (separator !== ',' && separator !== ';') continue
    let item = tokens.slice(start, end)
    start = end + 1
    // With no semicolon to end a group, "Sales: North <north@example.org>" is one mailbox.
    const colon = group || lastSemicolon < end ? -1 : item.indexOf(':')
    if (colon > 0) {
      const name = displayName(item.slice(0, colon))
      if (name === '' || item.slice(0, colon).some(isAngled)) throw notAnAddress(item.join(''), what)
      group = []
      list.push({ name, group })
      item = item.slice(colon + 1)
    }
    if (item.some((token) => token.trim() !== '')) (group ?? list).push(parseMailbox(item, what))
    if (separator === ';') group = undefined
  }
  return list
}

/** Cuts text into quoted strings, <addresses>, [literals], (comments), separators, and runs of anything else. */
function tokenize(text: string, what: string): string[] {
  const tokens: string[] = []
  for (let start = 0, end = 0; start < text.length; start = end) {
    const first = text.charAt(start)
    end = start + 1
    if ('"<(['.includes(first)) end = endOfEnclosed(text, start)
    else if (!',;:'.includes(first)) while (end < text.length && !'"<([,;:'.includes(text.charAt(end))) end++
    if (end < 0) throw notAnAddress(text, what, `Its ${first} is never closed.`)
    tokens.push(text.slice(start, end))
  }
  return tokens
}

function endOfEnclosed(text: string, start: number): number {
  const opener = text.charAt(start)
  const closer = '">)]'.charAt('"<(['.indexOf(opener))
  for (let index = start + 1, depth = 1; index < text.length; index++) {
    const character = text[index]
    if (character === '\\') index++
    else if (character === '(' && opener === '(') depth++
    else if (character === closer && --depth === 0) return index + 1
  }
  return -1
}

function parseMailbox(tokens: string[], what: string): CheckedMailbox {
  const angled = tokens.findIndex(isAngled)
  if (angled < 0) {
    // The old form: "jo@example.org (Jo Doe)".
    const comments = tokens.filter(isComment).map((comment) => unquote(comment).trim())
    const address = tokens.filter((token) => !isComment(token)).join('')
    return { name: comments.join(' '), address: checkAddress(address, what) }
  }
  if (tokens.slice(angled + 1).some((token) => token.trim() !== '' && !isComment(token))) {
    throw notAnAddress(tokens.join(''), what, 'Put a comma between addresses.')
  }
  const address = checkAddress(tokens[angled]?.slice(1, -1) ?? '', what)
  return { name: displayName(tokens.slice(0, angled)), address }
}

function displayName(tokens: string[]): string {
  return tokens
    .map((token) => (token.startsWith('"') ? unquote(token) : token.replace(/[ \t]+/g, ' ')))
    .join('')
    .trim()
}

function isAngled(token: string): boolean {
  return token.startsWith('<')
}

function isComment(token: string): boolean {
  return token.startsWith('(')
}

function unquote(token: string): string {
  return token.slice(1, -1).replace(/\\(.)/gs, '$1')
}

const DOT_STRING = /^[^ ()<>[\]:;@\\,."]+(\.[^ ()<>[\]:;@\\,."]+)*$/
// RFC 5321 allows angle brackets in quotes, but some servers take the first ">" for the end of the path.
const QUOTED_STRING = /^"([^"\\<>]|\\[ -;=?-~])+"$/

/** Checks an address against RFC 5321 §4.1.2 and RFC 6531 §3.3, and returns it with its domain lower-cased and punycoded. */
function checkAddress(input: string, what: string): string {
  const text = input.trim()
  const at = text.lastIndexOf('@')
  if (at < 1)
    throw notAnAddress(text, what, 'Write it like "Doe, Jo" <jo@example.org>: a comma in a name needs quotes.')
  if (text.length > 254) throw notAnAddress(text, what, 'It is longer than 254 bytes.')
  if (!isPlain(text) && /[\p{Cc}\p{Cf}\p{Cs}]|[^\S ]/u.test(text))
    throw notAnAddress(text, what, 'It holds an invisible character.')
  let local = text.slice(0, at)
  if (QUOTED_STRING.test(local)) local = DOT_STRING.test(unquote(local)) ? unquote(local) : local
  else if (!DOT_STRING.test(local)) {
    // Mobile carriers gave out addresses with dots doubled or at an end, which only a quoted string may hold.
    if (!DOT_STRING.test(local.replaceAll('.', ''))) throw notAnAddress(text, what)
    local = `"${local}"`
  }
  // RFC 2047 §5 forbids these here. Programs that decode them anyway would deliver to some other address.
  if (/=\?.*\?[bq]\?/i.test(local)) throw notAnAddress(text, what, 'It holds an encoded-word.')
  const domain = asciiDomain(text.slice(at + 1))
  if (!domain) throw notAnAddress(text, what, 'What follows the @ is not a domain.')
  const address = `${local}@${domain}`
  if (encodeUtf8(address).length > 254) throw notAnAddress(text, what, 'It is longer than 254 bytes.')
  return address
}

function asciiDomain(domain: string): string | undefined {
  const literal = /^\[(?:([\d.]+)|IPv6:([\da-f]*:[\da-f:.]+))\]$/i.exec(domain)
  if (literal) return parseIp(literal[1] ?? literal[2] ?? '') && domain
  try {
    const name = normalizeHost(domain)
    return /:|\.$/.test(name) ? undefined : name
  } catch {
    return undefined
  }
}

function notAnAddress(text: string, what: string, why = 'Write it like Jo Doe <jo@example.org>.'): AnywireError {
  return invalid(say`${bare(what)} has "${printable(text.trim(), 80)}", which is not a mail address. ${why}`)
}
