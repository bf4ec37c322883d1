// The one header encoder. A value is a list of words, and a line may be folded between any two.
import { AnywireError } from '../../errors.ts'
import { encodeUtf8, toBase64 } from '../../io/bytes.ts'
import { isAscii } from '../checks.ts'
import type { Address, CheckedMailbox } from './address.ts'

/** RFC 5322 §2.1.1: the most bytes in a line, without its CRLF. */
export const LONGEST_LINE = 998
/** RFC 2047 §2 limits lines with encoded-words to this length. RFC 5322 would allow the others two characters more. */
const FOLD_AT = 76
/** Leaves room on its line for a header's name, a parameter's name and quotes. */
const LONGEST_WORD = 900

/** A whole field, with its CRLF. The first word stays on the name's line, where some filters look for it. */
export function field(name: string, words: readonly string[], foldAt = FOLD_AT): string {
  let lines = ''
  let line = `${name}:`
  for (const [index, word] of words.entries()) {
    if (index > 0 && line.length + 1 + word.length > foldAt) {
      lines += checkLength(line, name)
      line = ''
    }
    line += ` ${word}`
  }
  return lines + checkLength(line, name)
}

/** A field of free text, which is read back exactly as given. */
export function textField(name: string, text: string): string {
  const words = splitWords(text)
  const plain =
    isPlain(text) && text === text.trim() && words.every((word) => word.length + name.length + 2 <= LONGEST_LINE)
  return field(name, plain ? words : encodedWords(text, FOLD_AT - name.length - 2))
}

export function addressField(name: string, list: readonly Address[]): string {
  return field(name, commaSeparated(list.map(addressWords)))
}

/** Cuts ASCII text at spaces that stand alone, because some parsers shorten a run of spaces at a fold. */
export function splitWords(text: string): string[] {
  return text.split(/(?<=\S) (?=\S)/)
}

export function commaSeparated(items: readonly string[][]): string[] {
  return items.flatMap((words, index) => (index < items.length - 1 ? withSuffix(words, ',') : words))
}

/** A value and its parameters, as in Content-Type. Each parameter is a list of words. */
export function parameterField(name: string, value: string, parameters: readonly string[][]): string {
  const words = [[value], ...parameters].flatMap((item, index) =>
    index < parameters.length ? withSuffix(item, ';') : item,
  )
  return field(name, words)
}

/** A display name (RFC 5322 §3.2.5). Gmail strips needless quotes, which would break a DKIM signature. */
export function phrase(name: string): string[] {
  if (name === '') return []
  if (!isPlain(name) || quote(name).length > LONGEST_WORD) return encodedWords(name)
  return /[()<>[\]:;@\\,."\t]| {2}/.test(name) ? [quote(name)] : name.split(' ')
}

/** Writes text as a comment, in parentheses (RFC 5322 §3.2.2). */
export function comment(text: string): string[] {
  if (text === '') return []
  return enclose('(', isPlain(text) ? splitWords(text.replace(/[()\\]/g, '\\$&')) : encodedWords(text), ')')
}

/** The `filename` of a Content-Disposition: quoted, or else as RFC 2231 §4.1's numbered pieces. */
export function filenameParameters(filename: string): string[][] {
  if (isQuotable(filename)) return [[`filename=${quote(filename)}`]]
  const pieces = ["utf-8''"]
  for (const character of filename) {
    const encoded = /[\w.-]/.test(character) ? character : escapeBytes(character, '%')
    const last = pieces.length - 1
    // Some parsers decode each piece by itself, so no character is cut in two.
    if (`${pieces[last]}${encoded}`.length > 60) pieces.push(encoded)
    else pieces[last] += encoded
  }
  return pieces.map((piece, index) => [`filename*${pieces.length > 1 ? `${index}*` : ''}=${piece}`])
}

/** The `name` of a Content-Type. RFC 2047 §5 forbids encoded-words here, but Outlook reads nothing else. */
export function nameParameter(filename: string): string[] {
  return isQuotable(filename) ? [`name=${quote(filename)}`] : enclose('name="', encodedWords(filename), '"')
}

function addressWords(entry: Address): string[] {
  if (!('group' in entry)) return mailboxWords(entry)
  const name = phrase(entry.name)
  // RFC 2047 §5: white space must part an encoded-word from a special character.
  const opening = withSuffix(name, name.at(-1)?.endsWith('?=') ? ' :' : ':')
  return withSuffix([...opening, ...commaSeparated(entry.group.map(mailboxWords))], ';')
}

function mailboxWords({ name, address }: CheckedMailbox): string[] {
  return name === '' ? [address] : [...phrase(name), `<${address}>`]
}

/** Writes text as encoded-words (RFC 2047) of at most `width`, in the shorter encoding. No character is cut in two. */
function encodedWords(text: string, width = 66): string[] {
  const room = Math.max(width, 30) - '=?UTF-8?Q??='.length
  const useQ = encodeQ(text).length <= (encodeUtf8(text).length * 4) / 3
  const pieces = ['']
  let used = 0
  for (const character of text) {
    const cost = useQ ? encodeQ(character).length : utf8Length(character)
    used += cost
    if (used <= (useQ ? room : Math.floor(room / 4) * 3)) pieces[pieces.length - 1] += character
    else {
      pieces.push(character)
      used = cost
    }
  }
  return pieces.map((piece) => `=?UTF-8?${useQ ? `Q?${encodeQ(piece)}` : `B?${toBase64(encodeUtf8(piece))}`}?=`)
}

/** It leaves alone only what RFC 2047 §5 allows in a phrase, so the result is safe anywhere. */
function encodeQ(text: string): string {
  return text.replace(/[^A-Za-z\d!*+/ -]+/g, (run) => escapeBytes(run, '=')).replaceAll(' ', '_')
}

function escapeBytes(text: string, mark: string): string {
  let escaped = ''
  for (const byte of encodeUtf8(text)) escaped += mark + byte.toString(16).toUpperCase().padStart(2, '0')
  return escaped
}

function utf8Length(character: string): number {
  if (character.length > 1) return 4
  return character < '\x80' ? 1 : character < '\u0800' ? 2 : 3
}

/** Whether text can go as it is. What looks like an encoded-word cannot: the reader would decode it. */
function isPlain(text: string): boolean {
  return !/[^\t -~]|=\?/.test(text)
}

/** Parsers disagree about backslashes in a file name, and trim its ends. */
function isQuotable(filename: string): boolean {
  return isPlain(filename) && !/["\\\t]|^ | $| {2}/.test(filename) && filename.length <= LONGEST_WORD
}

function quote(text: string): string {
  return `"${text.replace(/["\\]/g, '\\$&')}"`
}

function withSuffix(words: readonly string[], suffix: string): string[] {
  return [...words.slice(0, -1), `${words.at(-1)}${suffix}`]
}

function enclose(before: string, [first, ...others]: string[], after: string): string[] {
  return withSuffix([`${before}${first}`, ...others], after)
}

function checkLength(line: string, name: string): string {
  if ((isAscii(line) ? line : encodeUtf8(line)).length <= LONGEST_LINE) return `${line}\r\n`
  const problem = `The ${name} header has an item that does not fit in a line of ${LONGEST_LINE} bytes`
  throw new AnywireError('LIMIT', `${problem}, the most that mail allows. Shorten it.`)
}
