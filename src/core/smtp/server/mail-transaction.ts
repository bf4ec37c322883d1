import { isPlain } from '../../errors.ts'
import { Fifo } from '../../io/fifo.ts'
import type { Reader } from '../../io/reader.ts'
import type { Path } from './command.ts'
import { checkContent, readData } from './content.ts'
import { checkParameters } from './parameters.ts'
import { type OnMistake, Refusal } from './refusal.ts'
import type { Extension, ServerSettings } from './settings.ts'

/** One message, from MAIL to the end of its content (RFC 5321 §3.3). Each method throws a Refusal to refuse its step. */
export class MailTransaction {
  readonly sender: Path
  readonly recipients: Path[] = []
  readonly #settings: ServerSettings
  readonly #offered: readonly Extension[]
  readonly #onMistake: OnMistake
  /** The content so far, once BDAT has been used. */
  #chunks: Fifo | undefined

  constructor(sender: Path, offered: readonly Extension[], settings: ServerSettings, onMistake: OnMistake) {
    this.sender = sender
    this.#offered = offered
    this.#settings = settings
    this.#onMistake = onMistake
    this.#checkPath('MAIL', sender)
    if (Number(sender.parameters.SIZE) > settings.maxMessageSize) throw this.#tooLarge()
    settings.permit('MAIL FROM')
  }

  get addresses(): string[] {
    return this.recipients.map(({ address }) => address)
  }

  get isChunked(): boolean {
    return this.#chunks !== undefined
  }

  addRecipient(recipient: Path): void {
    if (this.isChunked) throw new Refusal('503 5.5.1 RCPT cannot follow BDAT')
    this.#checkPath('RCPT', recipient)
    const { maxRecipients } = this.#settings
    // RFC 5321 §4.5.3.1.10: the client is to send the rest in another transaction.
    if (this.recipients.length >= maxRecipients) {
      throw new Refusal(`452 4.5.3 Too many recipients: the limit is ${maxRecipients}`)
    }
    this.#settings.permit('RCPT TO', [recipient.address])
    this.recipients.push(recipient)
  }

  /** Whether content may now come by this command. */
  checkReadyFor(verb: 'DATA' | 'BDAT'): void {
    if (this.recipients.length === 0) throw new Refusal('554 5.5.1 No recipient has been accepted')
    if (verb === 'DATA' && this.isChunked) throw new Refusal('503 5.5.1 DATA cannot follow BDAT')
    this.#settings.permit(verb, this.addresses)
  }

  async readData(reader: Reader, lineEnd: string): Promise<Uint8Array> {
    const content = await readData(reader, lineEnd, this.#settings.maxMessageSize)
    if (!content) throw this.#tooLarge()
    return this.#checked(content)
  }

  /** Reads the `size` bytes of `chunk`. After the last chunk, it gives the whole content. */
  async readChunk(chunk: Reader, size: number, last: boolean): Promise<Uint8Array | undefined> {
    this.#chunks ??= new Fifo()
    if (this.#chunks.length + size > this.#settings.maxMessageSize) throw this.#tooLarge()
    // A copy, because a tiny chunk would otherwise keep alive the whole buffer that it was read in.
    this.#chunks.write(new Uint8Array(await chunk.readExactly(size)))
    return last ? this.#checked(new Uint8Array(this.#chunks.read())) : undefined
  }

  #checkPath(verb: 'MAIL' | 'RCPT', { address, parameters }: Path): void {
    checkParameters(verb, parameters, this.#offered)
    if (isPlain(address) || this.sender.parameters.SMTPUTF8) return
    this.#onMistake(new Refusal(`553 5.6.7 The address in ${verb} is not ASCII, but MAIL did not say SMTPUTF8`))
  }

  #checked(content: Uint8Array): Uint8Array {
    const { BODY, SMTPUTF8 } = this.sender.parameters
    checkContent(content, { eightBit: /^8/.test(String(BODY)), utf8: SMTPUTF8 === true }, this.#onMistake)
    return content
  }

  #tooLarge(): Refusal {
    return new Refusal(`552 5.3.4 The message is larger than the limit of ${this.#settings.maxMessageSize} bytes`)
  }
}
