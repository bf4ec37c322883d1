import { isPlain } from '../errors.ts'
import { decodeLatin1, decodeUtf8, encodeUtf8, equal, toHex } from '../io/bytes.ts'
import { DerReader, type Element, SEQUENCE, SET } from './der.ts'

/** An X.501 Name (RFC 5280 §4.1.2.4). */
export interface Name {
  /** As RFC 4514 writes it, with the most specific part first. It is safe to print. */
  readonly text: string
  /** The same with case and spacing folded (RFC 5280 §7.1): two names match if these are equal. */
  readonly folded: string
  /** The parts of `folded`, the most general first. */
  readonly parts: readonly string[]
  readonly emailAddresses: readonly string[]
  /** In the certificate's order, the most general first. `text` is `undefined` for a value that is not text. */
  readonly attributes: readonly { readonly type: string; readonly text: string | undefined }[]
  readonly encoded: Uint8Array
}

const ATTRIBUTES: Record<string, string> = {
  '2.5.4.3': 'CN',
  '2.5.4.5': 'serialNumber',
  '2.5.4.6': 'C',
  '2.5.4.7': 'L',
  '2.5.4.8': 'ST',
  '2.5.4.9': 'STREET',
  '2.5.4.10': 'O',
  '2.5.4.11': 'OU',
  '0.9.2342.19200300.100.1.1': 'UID',
  '0.9.2342.19200300.100.1.25': 'DC',
  '1.2.840.113549.1.9.1': 'emailAddress',
}

interface Attribute {
  readonly type: string
  readonly value: Element
  /** `undefined` if the value is not text. */
  readonly text: string | undefined
}

export function readName(reader: DerReader): Name {
  const { encoded } = reader.element(SEQUENCE)
  const sets = new DerReader(encoded).list(SEQUENCE, (name) => name.list(SET, readAttribute), 0)
  const write = (change: (text: string) => string): string[] =>
    sets.map((set) =>
      set
        .map(
          ({ type, value, text }) => `${type}=${text === undefined ? `#${toHex(value.encoded)}` : quote(change(text))}`,
        )
        .sort()
        .join('+'),
    )
  const parts = write(fold)
  return {
    text: write(String).reverse().join(','),
    folded: parts.toReversed().join(','),
    parts,
    emailAddresses: sets.flat().flatMap(({ type, text }) => (type === 'emailAddress' ? [text ?? ''] : [])),
    attributes: sets.flat(),
    encoded,
  }
}

function readAttribute(set: DerReader): Attribute {
  return set.within(SEQUENCE, (fields) => {
    const oid = fields.oid()
    const value = fields.element()
    return { type: ATTRIBUTES[oid] ?? oid, value, text: decodeText(value) }
  })
}

function decodeText({ tag, content }: Element): string | undefined {
  // PrintableString, TeletexString (which issuers fill with Latin-1) and IA5String.
  if (tag === 0x13 || tag === 0x14 || tag === 0x16) return decodeLatin1(content)
  if (tag === 0x0c) {
    const text = decodeUtf8(content)
    return !text.includes('\ufffd') || equal(encodeUtf8(text), content) ? text : undefined
  }
  // BMPString and UniversalString: two or four bytes for each character.
  const width = tag === 0x1e ? 2 : 4
  if ((tag !== 0x1e && tag !== 0x1c) || content.length % width !== 0) return undefined
  let text = ''
  for (let offset = 0; offset < content.length; offset += width) {
    const code = content.subarray(offset, offset + width).reduce((value, byte) => value * 256 + byte, 0)
    if (code > 0x10ffff || (code >= 0xd800 && code <= 0xdfff)) return undefined
    text += String.fromCodePoint(code)
  }
  return text
}

function fold(text: string): string {
  return (isPlain(text) ? text : text.normalize('NFKC')).toLowerCase().replace(/\s+/g, ' ').trim()
}

/** Escapes the characters that have a meaning in a name's text (RFC 4514 §2.4), and those that are unsafe to print. */
function quote(text: string): string {
  const quoted = text.replace(/["+,;<>\\]|^[ #]| $/g, '\\$&')
  if (isPlain(quoted)) return quoted
  return quoted.replace(/[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu, (character) =>
    toHex(encodeUtf8(character)).replace(/../g, '\\$&'),
  )
}
