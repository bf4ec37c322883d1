import { printable } from '../../core/errors.ts'
import { isObject, itemsOf } from '../../core/mime/checks.ts'
import { type Address, LocalMailbox, parseAddresses } from '../../core/mime/headers/address.ts'
import { addressparser, type ParsedAddress } from './address-parser.ts'
import { mailError, withCode } from './errors.ts'
import { displayText, oneLine } from './text.ts'

/** Only a recipient may be a name without a domain, which the server then delivers to by itself. */
const RECIPIENT_FIELDS = ['to', 'cc', 'bcc', 'envelope.to']

/** Reads addresses, however loosely they are written. Text that holds none goes to `onName`. */
export function readAddresses(input: unknown, what: string, onName: (text: string) => void): Address[] {
  const read = (item: unknown): unknown[] => {
    if (!item) return []
    if (!isObject(item)) return readText(String(item), what).flatMap(read)
    const name = displayText(item.name)
    if (item.group) return [{ name, group: itemsOf(item.group).flatMap(read) }]
    const address = trimmed(oneLine(item.address))
    if (RECIPIENT_FIELDS.includes(what) && LocalMailbox.isValid(address)) return [new LocalMailbox(name, address)]
    if (address) return [{ name, address }]
    onName(name || 'an object with no "address"')
    return []
  }
  return withCode('EENVELOPE', () => parseAddresses(itemsOf(input).flatMap(read), what))
}

function readText(lines: string, what: string): (Address | ParsedAddress)[] {
  // If the lines were joined, one line's address would be read as part of the next one's name.
  if (/@[^@,;\r\n]*[\r\n][^@,;]*@/.test(lines)) {
    throw mailError('EENVELOPE', `${what} has addresses on several lines. Put a comma between addresses.`)
  }
  const text = oneLine(lines)
  try {
    return parseAddresses(text, what)
  } catch {
    return addressparser(text).map((entry) => checkLoose(entry, what))
  }
}

/** Refuses an item with two addresses, of which nodemailer would drop one or both. */
function checkLoose(entry: ParsedAddress, what: string): ParsedAddress {
  if (entry.group) return { ...entry, group: entry.group.map((member) => checkLoose(member, what)) }
  const { name, address } = entry
  if (address === '' && name.includes('@')) {
    const problem = `${what} has "${printable(name, 80)}", which is not one address`
    throw mailError('EENVELOPE', `${problem}. Put a comma between addresses.`)
  }
  if (address.includes('@')) return { name, address: address.replace(/^mailto:/i, '') }
  const isLocal = RECIPIENT_FIELDS.includes(what) && LocalMailbox.isValid(address) && !name.includes('@')
  if (isLocal || (address === '' && name !== '')) return entry
  // As in "Jo <see below> jo@example.org", the angle brackets held something else.
  const [other] = name.includes('@') ? addressparser(name) : []
  return other ? checkLoose(other, what) : { name: `${name} <${address}>`.trim(), address: '' }
}

/** Copying an address from a page often brings an invisible character along. */
function trimmed(address: string): string {
  return address.trim().replace(/^\p{Cf}{1,9}|\p{Cf}{1,9}$/gu, '')
}
