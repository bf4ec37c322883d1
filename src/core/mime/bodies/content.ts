import { AnywireError, invalid, messageOf } from '../../errors.ts'
import { concat, encodeLatin1, encodeUtf8, fromBase64, join, lengthOf } from '../../io/bytes.ts'
import { race, type WaitOptions } from '../../io/deadline.ts'
import { checkChoice } from '../checks.ts'
import { Output } from './encodings.ts'
import { alreadyRead, bytesOf, cancelled, isStream, type Stream, StreamReader, type Wait } from './stream-reader.ts'

/** The most that is held in memory from a message's streams, unless DKIM's `bufferLimit` says otherwise. */
export const BUFFER_LIMIT = 32 * 1024 * 1024

/**
 * Makes the bytes that a string stands for, or at least the first so many. They take as much memory as the string
 * again, so that is put off until they are needed.
 */
type Decode = (atLeast?: number) => Uint8Array

/** All the content of one message, so that its streams are watched and released together. */
export class Inputs {
  readonly all: Input[] = []
  readonly #waiting = new Set<(reason: unknown) => void>()
  readonly #options: WaitOptions

  constructor(options: WaitOptions) {
    this.#options = options
  }

  /** Checks any form of `Content`. `what` names it in errors. */
  add(content: unknown, what: string, encoding?: unknown): Input {
    const input = new Input(checkContent(content, what, encoding), what, (work) => this.#wait(work, what))
    this.all.push(input)
    return input
  }

  cancel(): void {
    for (const reject of this.#waiting) reject(cancelled())
    for (const input of this.all) input.release()
  }

  #wait<T>(work: Promise<T>, what: string): Promise<T> {
    const read = new Promise<T>((resolve, reject) => {
      const fail = (cause: unknown): void =>
        reject(new AnywireError('INVALID_ARGUMENT', `Could not read ${what}: ${messageOf(cause)}`, { cause }))
      this.#waiting.add(reject)
      work.then(resolve, fail).finally(() => this.#waiting.delete(reject))
    })
    return race(read, this.#options, `waiting for the stream of ${what}`, () => this.cancel())
  }
}

/** One piece of content: the bytes that are held in memory, then whatever is still to come from a Blob or a stream. */
export class Input {
  readonly #what: string
  readonly #wait: Wait
  readonly #blobReaders = new Set<StreamReader>()
  #start: Uint8Array[] | Decode = []
  #rest: Blob | StreamReader | undefined
  #spent = false

  constructor(content: Uint8Array | Decode | Blob | Stream, what: string, wait: Wait) {
    this.#what = what
    this.#wait = wait
    if (content instanceof Uint8Array) this.#start = [content]
    else if (typeof content === 'function') this.#start = content
    else this.#rest = content instanceof Blob ? content : new StreamReader(content, what, wait)
  }

  static of(bytes: Uint8Array): Input {
    return new Input(bytes, '', (work) => work)
  }

  /** Whether `chunks` can still give all of it. */
  get replayable(): boolean {
    return !this.#spent
  }

  get oneShot(): boolean {
    return this.#rest instanceof StreamReader
  }

  /** The content, if the caller gave it as bytes and so nothing is spent on looking at it. */
  get given(): Uint8Array | undefined {
    return Array.isArray(this.#start) && !this.#rest ? join(this.#start) : undefined
  }

  get #held(): Uint8Array[] {
    if (typeof this.#start === 'function') this.#start = [this.#start()]
    return this.#start
  }

  get size(): number | undefined {
    if (this.#rest instanceof StreamReader) return undefined
    return lengthOf(this.#held) + (this.#rest?.size ?? 0)
  }

  async *chunks(): AsyncGenerator<Uint8Array> {
    const rest = this.#rest
    if (this.#spent) throw alreadyRead(this.#what)
    yield* this.#held
    if (!rest) return
    const reader = rest instanceof Blob ? new StreamReader(rest.stream(), this.#what, this.#wait) : rest
    if (reader !== rest) this.#blobReaders.add(reader)
    else if (this.#spent) throw alreadyRead(this.#what)
    else this.#spent = true
    for (let chunk = await reader.read(); chunk; chunk = await reader.read()) yield chunk
    this.#blobReaders.delete(reader)
  }

  /** Reads a one-shot stream into memory until it ends or more than `limit` bytes are held. Returns how many are. */
  async hold(limit: number): Promise<number> {
    const rest = this.#rest
    if (this.#spent) throw alreadyRead(this.#what)
    let size = lengthOf(this.#held)
    if (!(rest instanceof StreamReader)) return size
    this.#spent = true
    // Copied, because a producer may reuse its buffer; and gathered, because its chunks may be tiny.
    const gathered = new Output()
    while (this.#rest && size <= limit) {
      const chunk = await rest.read()
      if (chunk) gathered.append(chunk)
      else this.#rest = undefined
      size += chunk?.length ?? 0
      if (gathered.length >= 65_536) this.#held.push(gathered.take())
    }
    this.#held.push(gathered.take())
    this.#spent = false
    return size
  }

  /** The first `count` bytes, or all if there are fewer. They are not used up. */
  async peek(count: number): Promise<Uint8Array> {
    const rest = this.#rest
    if (rest instanceof Blob) return new Uint8Array(await this.#wait(rest.slice(0, count).arrayBuffer()))
    // The head of a long string is read without keeping the bytes of the rest.
    if (typeof this.#start === 'function') return this.#start(count).subarray(0, count)
    await this.hold(count - 1)
    return join(this.#held).subarray(0, count)
  }

  /** All of it at once, for text: which encoding suits it depends on every byte. */
  async bytes(): Promise<Uint8Array> {
    const rest = this.#rest
    if (rest instanceof Blob) return this.peek(rest.size)
    if (!rest) return join(this.#held)
    if ((await this.hold(BUFFER_LIMIT)) > BUFFER_LIMIT) {
      const problem = `The stream of ${this.#what} is over ${BUFFER_LIMIT} bytes, the most that is held to encode as text`
      throw new AnywireError('LIMIT', `${problem}. Send it as an ordinary attachment.`)
    }
    return this.replace(concat(this.#held))
  }

  /** Puts `bytes` in place of content that has been read whole, and returns them. */
  replace(bytes: Uint8Array): Uint8Array {
    this.#start = [bytes]
    this.#rest = undefined
    return bytes
  }

  release(): void {
    for (const reader of this.#blobReaders) reader.cancel()
    this.#blobReaders.clear()
    if (!(this.#rest instanceof StreamReader)) return
    this.#spent = true
    this.#rest.cancel()
  }
}

export function isContent(value: unknown): boolean {
  return typeof value === 'string' || value instanceof Blob || isStream(value) || bytesOf(value) !== undefined
}

function checkContent(content: unknown, what: string, encoding: unknown): Uint8Array | Decode | Blob | Stream {
  if (typeof content === 'string') return decodeString(content, what, encoding)
  if (content instanceof Blob || isStream(content)) return content
  const bytes = bytesOf(content)
  if (bytes) return bytes
  const hint = content instanceof Promise ? ' Await the promise first.' : ''
  throw invalid(`The content of ${what} must be a string, bytes, a Blob or a stream.${hint}`)
}

const STRING_ENCODINGS = ['utf8', 'utf-8', 'base64', 'base64url', 'hex', 'latin1', 'binary', 'ascii'] as const

function decodeString(text: string, what: string, given: unknown): Uint8Array | Decode {
  const encoding = checkChoice(given, STRING_ENCODINGS, `The encoding of ${what}`) ?? 'utf8'
  if (encoding.startsWith('utf')) return (atLeast = text.length) => encodeUtf8(text.slice(0, atLeast + 1))
  let bytes: Uint8Array | undefined
  if (encoding.startsWith('base64')) bytes = fromBase64(text.replaceAll('-', '+').replaceAll('_', '/'))
  else if (encoding === 'hex') bytes = fromHex(text.replace(/\s/g, ''))
  else if (!/[\u0100-\uffff]/.test(text)) bytes = encodeLatin1(text)
  if (bytes) return bytes
  const hint = text.startsWith('data:') ? ' Give only what follows the comma of a data: URL.' : ''
  throw invalid(`The content of ${what} is not valid ${encoding}.${hint}`)
}

function fromHex(text: string): Uint8Array | undefined {
  if (text.length % 2 > 0 || /[^\da-f]/i.test(text)) return undefined
  return new Uint8Array(text.length / 2).map((_, index) => Number.parseInt(text.slice(index * 2, index * 2 + 2), 16))
}
