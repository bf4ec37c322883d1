import { AnywireError, printable } from '../../errors.ts'
import { decodeLatin1 } from '../../io/bytes.ts'
import { Fifo } from '../../io/fifo.ts'
import { Recycler } from '../../io/recycler.ts'
import type { Source } from '../../io/socket.ts'
import { type Awaitable, Condition, handled } from '../../io/waiting.ts'
import { isPromise } from '../../options.ts'
import { remedy, say, type Wording } from '../../wording.ts'
import { violation } from '../alerts.ts'
import {
  ContentType,
  MAX_PLAINTEXT,
  type Plaintext,
  type Protection,
  RECORD_HEADER_LENGTH,
  recordOverflow,
} from './protection.ts'

/** RFC 5246 §6.2.3: the longest body that any version allows. */
const MAX_BODY = MAX_PLAINTEXT + 2048
/**
 * How many records are decrypted at once. It starts small under each key, since work past a change of keys is wasted.
 */
const FIRST_WINDOW = 4
const FULL_WINDOW = 32

export interface IncomingRecord extends Plaintext {
  encrypted: boolean
}

interface Arrival {
  header: Uint8Array
  body: Uint8Array
  /** Whether the current keys cover it. */
  encrypted: boolean
  /** `undefined` if it is not authentic. */
  plaintext: Awaitable<Plaintext | undefined>
}

/** Cuts bytes into records and opens several at once, but gives them out in order, and only when authentic. */
export class RecordReader {
  /**
   * How many records to drop if they fail to decrypt, before the first that does. They are rejected early data (RFC
   * 9846 §4.3.10).
   */
  earlyDataAllowance = 0
  /** How many bytes have come. */
  received = 0
  readonly #quoted: number
  readonly #bytes = new Fifo()
  readonly #arrivals: Arrival[] = []
  readonly #recycler: Recycler
  /** How many bytes the records that have been given out took. */
  #spent = 0
  readonly #changed = new Condition()
  #protection: Protection | undefined
  #sequence = 0
  #window = FIRST_WINDOW
  #fetching = false
  #ended = false
  #started = false
  /** A failure to read. It is thrown once the records that arrived before it have been given out. */
  #failure: { readonly error: unknown } | undefined

  /** `quoted` is how many bytes an error may show of a source that does not speak TLS. */
  constructor(source: Source, quoted: number) {
    this.#quoted = quoted
    this.#recycler = new Recycler(source)
  }

  get isProtected(): boolean {
    return this.#protection !== undefined
  }

  /** Whether a whole record has ever arrived. */
  get started(): boolean {
    return this.#started
  }

  /** Whether the next record has been opened already, and holds application data but is not full. */
  get hasShortData(): boolean {
    const next = this.#arrivals[0]?.plaintext
    if (!next || isPromise(next) || next.type !== ContentType.applicationData) return false
    return next.content.length > 0 && next.content.length < MAX_PLAINTEXT
  }

  /** Applies from the next record that is given out, so those that were opened ahead are opened again. */
  protect(protection: Protection | undefined): void {
    this.#protection = protection
    this.#sequence = 0
    this.#window = FIRST_WINDOW
    for (const { header, body } of this.#arrivals.splice(0).reverse()) {
      this.#bytes.unget(body)
      this.#bytes.unget(header)
    }
  }

  /** The next record, `null` if the bytes have ended between records, or `undefined` until after a `wait`. */
  take(): IncomingRecord | null | undefined {
    this.#advance()
    const arrival = this.#arrivals[0]
    if (!arrival) {
      if (this.#failure) throw this.#failure.error
      return this.#ended ? this.#end() : undefined
    }
    if (isPromise(arrival.plaintext)) return undefined
    this.#arrivals.shift()
    this.#recycle(arrival.body)
    return this.#check(arrival.plaintext, arrival.encrypted) ?? this.take()
  }

  /** Settles when `take` may have more to give. It rejects for a record that breaks a rule of its cipher. */
  wait(): Promise<void> {
    const arrival = this.#arrivals[0]
    if (arrival && isPromise(arrival.plaintext)) {
      return arrival.plaintext.then((plaintext) => {
        arrival.plaintext = plaintext
      })
    }
    const changed = this.#changed.wait()
    this.#fetch()
    return changed
  }

  /** Ends a `wait`, and makes `take` fail from now on. */
  cancel(failure: { readonly error: unknown }): void {
    this.#failure = failure
    this.#recycler.stop()
    this.#arrivals.length = 0
    this.#bytes.discard()
    this.#changed.wakeAll()
  }

  /** Drops whatever comes, until the bytes end or fail. Call `cancel` first. */
  async drain(): Promise<void> {
    while (!this.#ended) {
      this.#fetch()
      await this.#changed.wait()
      this.#bytes.discard()
    }
  }

  /** Frees this record's body, and the chunks that end with it or before it. */
  #recycle(body: Uint8Array): void {
    this.#spent += RECORD_HEADER_LENGTH + body.length
    this.#recycler.freeIfWhole(body)
    this.#recycler.freeFirst(this.#spent)
  }

  #check(plaintext: Plaintext | undefined, encrypted: boolean): IncomingRecord | undefined {
    const unreadable = !plaintext || (!encrypted && plaintext.type === ContentType.applicationData)
    if (unreadable && this.earlyDataAllowance > 0) {
      this.earlyDataAllowance--
      this.protect(this.#protection)
      return undefined
    }
    if (!plaintext)
      throw violation('bad_record_mac', 'A record failed authentication: it was damaged or altered on its way.')
    if (plaintext.content.length > MAX_PLAINTEXT) throw recordOverflow()
    if (plaintext.type !== ContentType.changeCipherSpec) this.earlyDataAllowance = 0
    if (encrypted && this.#window < FULL_WINDOW) this.#window++
    return { type: plaintext.type, content: plaintext.content, encrypted }
  }

  /** Starts opening the records that are whole, and reads ahead if more is evidently on its way. */
  #advance(): void {
    while (this.#arrivals.length < this.#window) {
      const arrival = this.#cut()
      if (!arrival) {
        const inBulk = (this.#arrivals.at(-1)?.body.length ?? 0) >= MAX_PLAINTEXT
        if (inBulk && !this.#failure) this.#fetch()
        return
      }
      this.#arrivals.push(arrival)
    }
  }

  #cut(): Arrival | undefined {
    if (this.#bytes.length === 0) return undefined
    const header = this.#bytes.peek(RECORD_HEADER_LENGTH)
    const length = (header[3] ?? 0) * 256 + (header[4] ?? 0)
    const error = this.#checkHeader(header, length)
    if (error) this.#failure ??= { error }
    if (error || this.#bytes.length < RECORD_HEADER_LENGTH + length) return undefined
    this.#started = true
    this.#bytes.discard(RECORD_HEADER_LENGTH)
    return this.#open(header, this.#bytes.read(length))
  }

  #open(header: Uint8Array, body: Uint8Array): Arrival {
    const type = header[0] ?? 0
    // Nothing that is given out is a view of a chunk, so that chunks can be recycled.
    if (!this.#protection?.covers(type))
      return { header, body, encrypted: false, plaintext: { type, content: new Uint8Array(body) } }
    let plaintext: Arrival['plaintext']
    try {
      plaintext = this.#protection.open(this.#sequence++, header, body)
    } catch (error) {
      // The error is thrown when this record's turn comes, and not at all if the keys change before then.
      plaintext = Promise.reject(error)
    }
    return { header, body, encrypted: true, plaintext: handled(plaintext) }
  }

  /** Judges as much of a header as has come, so that a short greeting in plain text is not waited on. */
  #checkHeader(header: Uint8Array, length: number): Error | undefined {
    const type = header[0] ?? 0
    const knownType = type >= ContentType.changeCipherSpec && type <= ContentType.applicationData
    if (!this.#started && (!knownType || (header[1] ?? 3) !== 3))
      return notTls(decodeLatin1(this.#bytes.peek(this.#quoted)))
    if (!knownType) return violation('unexpected_message', `The peer sent a record of the unknown type ${type}.`)
    return length > MAX_BODY ? recordOverflow() : undefined
  }

  #fetch(): void {
    if (this.#fetching || this.#ended) return
    this.#fetching = true
    void this.#read()
  }

  async #read(): Promise<void> {
    try {
      const chunk = await this.#recycler.read()
      this.received += chunk?.length ?? 0
      if (chunk) this.#bytes.write(chunk)
      else this.#ended = true
    } catch (error) {
      this.#failure ??= { error }
      this.#ended = true
    }
    this.#fetching = false
    if (!this.#failure) this.#advance()
    this.#changed.wakeAll()
  }

  #end(): null {
    if (this.#bytes.length === 0) return null
    throw new AnywireError('TLS_TRUNCATED', 'The connection ended in the middle of a TLS record, so data is missing.')
  }
}

function notTls(start: string): AnywireError {
  let hint: Wording | string = 'Check the port.'
  if (/^[245]\d\d[ -]/.test(start))
    hint = say`It looks like SMTP in plain text: ${remedy('encryption', "use STARTTLS (`encryption: 'starttls'`)", 'starttls')}.`
  else if (/^(HTTP\/|[A-Z]{3,7} \S)/.test(start))
    hint = 'It looks like a plain-text protocol such as HTTP: check the port and the scheme.'
  // A request in plain text may hold a secret in its path or its arguments.
  const shown = start.replace(/^([A-Z]{3,7}) .*/is, '$1 …')
  return violation(
    'unexpected_message',
    say`The peer does not speak TLS: it began with "${printable(shown)}". ${hint}`,
    'TLS_NOT_TLS',
  )
}
