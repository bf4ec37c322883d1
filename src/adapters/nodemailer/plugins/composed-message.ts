import { concat } from '../../../core/io/bytes.ts'
import { CR } from '../../../core/mime/bodies/encodings.ts'
import { itemsOf } from '../../../core/mime/checks.ts'
import { loadDkim } from '../../../core/mime/dkim.ts'
import type { CheckedMailbox } from '../../../core/mime/headers/address.ts'
import type { DkimOptions, Message } from '../../../core/mime/message.ts'
import { type DraftOptions, prepareDraft } from '../../../core/mime/prepare.ts'
import { translate, unsupported } from '../errors.ts'
import { settle } from '../events.ts'
import { headerEntries } from '../headers.ts'
import { type Envelope, type MessageHead, readHead, readMessage } from '../message.ts'
import type { Headers, SendMailOptions } from '../options.ts'
import { asBuffer, type NodeReadable, type StreamStep, through, toNodeStream } from './node-streams.ts'

/** The headers that are fields of a message, by their names in lower case. */
const FIELDS = new Map<string, keyof SendMailOptions>([
  ['from', 'from'],
  ['sender', 'sender'],
  ['to', 'to'],
  ['cc', 'cc'],
  ['bcc', 'bcc'],
  ['reply-to', 'replyTo'],
  ['subject', 'subject'],
  ['date', 'date'],
  ['message-id', 'messageId'],
  ['in-reply-to', 'inReplyTo'],
  ['references', 'references'],
])
const ADDRESS_HEADERS = ['from', 'sender', 'to', 'cc', 'bcc', 'reply-to'] as const

/**
 * A message that is ready to be written, as `mail.message` and `MailComposer.compile()` give it. It has the methods of
 * nodemailer's MimeNode for the message as a whole, and no tree of parts.
 */
export class ComposedMessage {
  /** Whether the Bcc header is written. */
  keepBcc = false
  /** @internal Its fields, with the changes that plugins have made. */
  readonly data: SendMailOptions
  readonly #account: string | undefined
  readonly #dkim: readonly DkimOptions[]
  readonly #transforms: StreamStep[] = []
  readonly #processors: StreamStep[] = []

  /** @internal */
  constructor(
    data: SendMailOptions,
    { account, dkim = [] }: { account?: string | undefined; dkim?: DkimOptions[] } = {},
  ) {
    this.data = { ...data }
    this.#account = account
    this.#dkim = dkim
    // Both are fixed now, so that they are the same each time that the message is written.
    this.data.messageId = this.#head.messageId
    if (!this.getHeader('date')) this.data.date = new Date()
  }

  /** @internal Whether a plugin changes its bytes. */
  get isTransformed(): boolean {
    return this.#transforms.length + this.#processors.length > 0
  }

  get #head(): MessageHead {
    return readHead(this.data, this.#account)
  }

  messageId(): string {
    return this.#head.messageId
  }

  getEnvelope(): Envelope {
    return this.#head.envelope
  }

  setEnvelope(envelope: SendMailOptions['envelope']): this {
    this.data.envelope = envelope
    return this
  }

  /** Returns the mailboxes of each address header that has any, with groups opened. */
  getAddresses(): Partial<Record<(typeof ADDRESS_HEADERS)[number], CheckedMailbox[]>> {
    const { addresses } = this.#head
    const entries = ADDRESS_HEADERS.map((header) => {
      const list = addresses[header === 'reply-to' ? 'replyTo' : header]
      return [header, list.flatMap((entry) => ('group' in entry ? entry.group : entry))] as const
    })
    return Object.fromEntries(entries.filter(([, list]) => list.length > 0))
  }

  /** Returns a header's value as it was given, or the first if there are several. */
  getHeader(name: string): unknown {
    const key = name.toLowerCase()
    const field = FIELDS.get(key)
    const custom = headerEntries(this.data.headers).find(([other]) => other.toLowerCase() === key)
    return (field && this.data[field]) || itemsOf(custom?.[1])[0]
  }

  /** Sets a header, or several, in place of any of the same name. */
  setHeader(name: string | Headers, value?: unknown): this {
    for (const [key, each] of entriesOf(name, value)) {
      const field = FIELDS.get(key.toLowerCase())
      const others = headerEntries(this.data.headers).filter(([other]) => other.toLowerCase() !== key.toLowerCase())
      this.#setCustom(field ? others : [...others, [key, each]])
      if (field) Reflect.set(this.data, field, each)
    }
    return this
  }

  /** Adds a header, or several. A header that a message may have only once is replaced, or its addresses are added to. */
  addHeader(name: string | Headers, value?: unknown): this {
    for (const [key, each] of entriesOf(name, value)) {
      if (/^(to|cc|bcc|reply-to|references)$/i.test(key)) this.setHeader(key, itemsOf([this.getHeader(key), each]))
      else if (FIELDS.has(key.toLowerCase())) this.setHeader(key, each)
      else this.#setCustom([...headerEntries(this.data.headers), [key, each]])
    }
    return this
  }

  /** Passes the message's bytes through a Transform stream, or through the one that a function makes. */
  transform(transform: NodeReadable | (() => NodeReadable)): void {
    this.#transforms.push((input) => input.pipe(typeof transform === 'function' ? transform() : transform))
  }

  /** Adds a function that takes the message's stream, after all transforms, and returns another. */
  processFunc(step: StreamStep): void {
    this.#processors.push(step)
  }

  /** Gives the whole message, as a Buffer where the runtime has those. */
  build(): Promise<Uint8Array>
  build(callback: (error: Error | null, message: Uint8Array) => void): void
  build(callback?: (error: Error | null, message: Uint8Array) => void): Promise<Uint8Array> | undefined {
    return settle(gather(this.#written()).then(asBuffer), callback)
  }

  /** Gives the message as a Node stream. */
  createReadStream(): NodeReadable {
    return toNodeStream(this.#written(), 'createReadStream')
  }

  /** @internal The bytes that the plugins make of it, for a server that signs them and needs CRLF. */
  transformed(): Promise<Uint8Array> {
    return gather(this.#unsigned(false))
  }

  #setCustom(entries: readonly [string, unknown][]): void {
    if (this.data.raw) throw unsupported('setHeader on a raw message', 'It is sent as it is. Use transform.')
    this.data.headers = entries.map(([key, value]) => ({ key, value }))
  }

  async *#unsigned(keepBcc: boolean): AsyncGenerator<Uint8Array> {
    const { signal } = this.data
    const chunks = write(await readMessage(this.data, this.#head), { keepBcc, optionalAuthor: true, signal })
    yield* this.isTransformed ? through(chunks, [...this.#transforms, ...this.#processors]) : chunks
  }

  async *#written(): AsyncGenerator<Uint8Array> {
    const { signal, newline = '' } = this.data
    try {
      const dkim = await loadDkim(this.#dkim)
      const raw = this.#unsigned(this.keepBcc)
      for await (const chunk of dkim.length > 0 ? write({ raw }, { dkim, signal }) : raw) {
        yield /^(unix|linux|lf|\n)$/i.test(newline) ? chunk.filter((byte) => byte !== CR) : chunk
      }
    } catch (error) {
      throw translate(error, false)
    }
  }
}

function entriesOf(name: string | Headers, value: unknown): [string, unknown][] {
  return typeof name === 'string' ? [[name, value]] : headerEntries(name)
}

async function* write(message: Message, options: DraftOptions): AsyncGenerator<Uint8Array> {
  const draft = await prepareDraft(message, options)
  try {
    const { content } = await draft.render({ eightBit: false })
    for (let chunk = await content.read(); chunk; chunk = await content.read()) yield chunk
  } finally {
    draft.cancel()
  }
}

async function gather(chunks: AsyncIterable<Uint8Array>): Promise<Uint8Array> {
  const parts: Uint8Array[] = []
  for await (const chunk of chunks) parts.push(chunk)
  return concat(parts)
}
