// A passphrase as the bytes that each tool makes of it, and the cap on the work that one file may ask for.

import { AnywireError } from '../../errors.ts'
import { decodeLatin1, EMPTY, encodeLatin1, encodeUtf8 } from '../../io/bytes.ts'
import { bare, remedy, say } from '../../wording.ts'
import { Malformed } from '../der.ts'

const MAX_ROUNDS = 10_000_000

/**
 * The passphrase for one file. If none was given, the empty one is tried, since tools use that for a file without one.
 */
export class Passphrase {
  readonly #text: string | undefined
  #rounds = 0

  constructor(text: string | undefined) {
    if (text !== undefined && typeof text !== 'string') {
      throw new AnywireError('INVALID_ARGUMENT', say`${bare('passphrase')} must be a string.`)
    }
    this.#text = text
  }

  /** The passwords to try on something that takes `rounds` of key derivation, for as long as the file's cap allows. */
  *attempts(form: 'utf8' | 'bmp', rounds: number): Generator<Uint8Array> {
    if (rounds === 0) throw new Malformed('it asks for no rounds of key derivation')
    if (this.#rounds + rounds > MAX_ROUNDS) {
      const problem = `The file asks for ${this.#rounds + rounds} rounds of key derivation.`
      throw new AnywireError('LIMIT', `${problem} The limit is ${MAX_ROUNDS}.`)
    }
    for (const password of this.#encodings(form)) {
      if (this.#rounds + rounds > MAX_ROUNDS) return
      this.#rounds += rounds
      yield password
    }
  }

  /**
   * What to try, the standard form first: UTF-8 for PKCS#5 and PBMAC1, or a BMPString (RFC 7292 §B.1) for PKCS#12's own
   * functions. A passphrase in ASCII has one BMPString, unless it is empty.
   */
  #encodings(form: 'utf8' | 'bmp'): Uint8Array[] {
    const text = this.#text ?? ''
    // Keyboards differ over whether an accent is a character of its own.
    const spellings = [...new Set([text, text.normalize('NFC'), text.normalize('NFD')])]
    const utf8 = spellings.map(encodeUtf8)
    // Before 1.1.0, OpenSSL took each byte of UTF-8 for a character. An empty passphrase may lack even its terminator.
    if (form === 'bmp')
      return [...new Set([...spellings, ...utf8.map(decodeLatin1)])].map(toBmp).concat(text ? [] : EMPTY)
    // OpenSSL takes the bytes that a Latin-1 terminal gives it, and old NSS used the BMPString here too.
    const latin1 = spellings.filter((each) => /^[ -\xff]*$/.test(each) && /[^ -~]/.test(each)).map(encodeLatin1)
    return text ? [...utf8, ...latin1, toBmp(text)] : utf8
  }

  /** The error for when no encoding worked. `otherwise` is another possible cause. */
  refused(otherwise = ''): Malformed {
    const text = this.#text
    if (text === undefined) return new Malformed(say`it is encrypted. ${remedy('passphrase', 'Give its passphrase')}`)
    const hint = text === text.trim() ? '' : '. The one given has a line break or a space at one end'
    return new Malformed(`the passphrase is wrong${otherwise}${hint}`)
  }
}

function toBmp(text: string): Uint8Array {
  return new Uint8Array(2 * text.length + 2).map((_, index) => text.charCodeAt(index >> 1) >> (index % 2 ? 0 : 8))
}
