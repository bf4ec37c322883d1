import { AnywireError, ignore, messageOf } from '../errors.ts'
import { concat, encodeLatin1, encodeUtf8, fromBase64, join } from '../io/bytes.ts'
import { race, type WaitOptions } from '../io/deadline.ts'
import { checkChoice, invalid, isObject } from './checks.ts'
import { Output } from './encodings.ts'

/** The most that is held in memory from a message's streams, unless DKIM's `bufferLimit` says otherwise. */
export const BUFFER_LIMIT = 32 * 1024 * 1024

type Stream = ReadableStream<unknown> | AsyncIterable<unknown>

/** A second message would find these empty, and must not go out like that. */
const usedStreams = /* @__PURE__ */ new WeakSet<object>()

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

type Wait = <T>(work: Promise<T>) => Promise<T>

/** One piece of content: the bytes that are held in memory, then whatever is still to come from a Blob or a stream. */
export class Input {
  readonly #what: string
  readonly #wait: Wait
  readonly #blobReaders = new Set<StreamReader>()
  #held: Uint8Array[] = []
  #rest: Blob | StreamReader | undefined
  #spent = false

  constructor(content: Uint8Array | Blob | Stream, what: string, wait: Wait) {
    this.#what = what
    this.#wait = wait
    if (content instanceof Uint8Array) this.#held = [content]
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

  get size(): number | undefined {
    if (this.#rest instanceof StreamReader) return undefined
    return this.#held.reduce((sum, chunk) => sum + chunk.length, this.#rest?.size ?? 0)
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
    let size = this.#held.reduce((sum, chunk) => sum + chunk.length, 0)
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
    this.#held = [concat(this.#held)]
    return join(this.#held)
  }

  release(): void {
    for (const reader of this.#blobReaders) reader.cancel()
    this.#blobReaders.clear()
    if (!(this.#rest instanceof StreamReader)) return
    this.#spent = true
    this.#rest.cancel()
  }
}

/** Reads a web stream or an async iterable, and leaves it alone until then. */
class StreamReader {
  readonly #stream: Stream
  readonly #what: string
  readonly #wait: Wait
  #source: { next(): Promise<{ done?: boolean; value?: unknown }>; stop(): unknown } | undefined
  #state: 'open' | 'ended' | 'cancelled' = 'open'
  #halfPair = ''

  constructor(stream: Stream, what: string, wait: Wait) {
    this.#stream = stream
    this.#what = what
    this.#wait = wait
    if (isUsed(stream)) throw alreadyRead(what)
    // A Node stream that fails before it is read, as for a missing file, would otherwise end the process.
    if ('on' in stream && typeof stream.on === 'function') stream.on('error', ignore)
  }

  async read(): Promise<Uint8Array | null> {
    if (this.#state === 'cancelled') throw cancelled()
    if (this.#state === 'ended') return null
    if (!this.#source && isUsed(this.#stream)) throw alreadyRead(this.#what)
    const { done, value } = await this.#wait(this.#next())
    // A cancelled stream also says "done", but then its content is not whole.
    if (this.#state !== 'open') throw cancelled()
    if (done) this.#state = 'ended'
    if (done) return this.#halfPair ? encodeUtf8(this.#halfPair) : null
    if (typeof value !== 'string') {
      const bytes = bytesOf(value)
      if (bytes) return bytes
      throw invalid(`The stream of ${this.#what} must give bytes or strings.`)
    }
    const text = this.#halfPair + value
    this.#halfPair = /[\ud800-\udbff]/.test(text.slice(-1)) ? text.slice(-1) : ''
    return encodeUtf8(this.#halfPair ? text.slice(0, -1) : text)
  }

  cancel(): void {
    if (this.#state !== 'open') return
    this.#state = 'cancelled'
    if (this.#source || !isUsed(this.#stream)) this.#stop().catch(ignore)
  }

  async #next(): Promise<{ done?: boolean; value?: unknown }> {
    this.#source ??= open(this.#stream)
    return this.#source.next()
  }

  async #stop(): Promise<unknown> {
    this.#source ??= open(this.#stream)
    return this.#source.stop()
  }
}

function open(stream: Stream): { next(): Promise<{ done?: boolean; value?: unknown }>; stop(): unknown } {
  usedStreams.add(stream)
  if ('getReader' in stream) {
    const reader = stream.getReader()
    return { next: () => reader.read(), stop: () => reader.cancel() }
  }
  const iterator = stream[Symbol.asyncIterator]()
  // Ending a Node stream's iterator does nothing before its first read, and waits for one that is under way.
  const stop = (): unknown =>
    'destroy' in stream && typeof stream.destroy === 'function' ? stream.destroy() : iterator.return?.()
  return { next: () => iterator.next(), stop }
}

function isUsed(stream: Stream): boolean {
  return (
    usedStreams.has(stream) || Reflect.get(stream, 'locked') === true || Reflect.get(stream, 'readableEnded') === true
  )
}

export function isContent(value: unknown): boolean {
  return typeof value === 'string' || value instanceof Blob || isStream(value) || bytesOf(value) !== undefined
}

function checkContent(content: unknown, what: string, encoding: unknown): Uint8Array | Blob | Stream {
  if (typeof content === 'string') return decodeString(content, what, encoding)
  if (content instanceof Blob || isStream(content)) return content
  const bytes = bytesOf(content)
  if (bytes) return bytes
  const hint = content instanceof Promise ? ' Await the promise first.' : ''
  throw invalid(`The content of ${what} must be a string, bytes, a Blob or a stream.${hint}`)
}

function isStream(value: unknown): value is Stream {
  return isObject(value) && (typeof value.getReader === 'function' || typeof value[Symbol.asyncIterator] === 'function')
}

function bytesOf(value: unknown): Uint8Array | undefined {
  if (ArrayBuffer.isView(value)) return new Uint8Array(value.buffer, value.byteOffset, value.byteLength)
  return value instanceof ArrayBuffer ? new Uint8Array(value) : undefined
}

const STRING_ENCODINGS = ['utf8', 'utf-8', 'base64', 'base64url', 'hex', 'latin1', 'binary', 'ascii'] as const

function decodeString(text: string, what: string, given: unknown): Uint8Array {
  const encoding = checkChoice(given, STRING_ENCODINGS, `The encoding of ${what}`) ?? 'utf8'
  if (encoding.startsWith('utf')) return encodeUtf8(text)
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

function alreadyRead(what: string): AnywireError {
  return invalid(
    `The stream of ${what} is locked or was already used. Give each message its own, or use bytes or a Blob.`,
  )
}

function cancelled(): AnywireError {
  return new AnywireError('CLOSED', 'The message was cancelled while its content was being read.')
}
