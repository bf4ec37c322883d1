import { AnywireError, ignore, invalid } from '../../errors.ts'
import { encodeUtf8 } from '../../io/bytes.ts'
import { isObject } from '../checks.ts'

export type Stream = ReadableStream<unknown> | AsyncIterable<unknown>

/** Wraps each wait on a stream, to add the timeout, the signal and the error for a failed read. */
export type Wait = <T>(work: Promise<T>) => Promise<T>

type Step = { done?: boolean; value?: unknown }

interface OpenStream {
  next(): Promise<Step>
  stop(): Promise<unknown>
}

/** Streams that a message has taken. A second message would find them empty, so it is refused. */
const usedStreams = /* @__PURE__ */ new WeakSet<object>()

/** Reads a web stream or an async iterable, and leaves it alone until then. */
export class StreamReader {
  readonly #stream: Stream
  readonly #what: string
  readonly #wait: Wait
  #open: OpenStream | undefined
  #state: 'open' | 'ended' | 'cancelled' = 'open'
  #halfPair = ''

  constructor(stream: Stream, what: string, wait: Wait) {
    this.#stream = stream
    this.#what = what
    this.#wait = wait
    if (isUsed(stream)) throw alreadyRead(what)
    hearErrors(stream)
  }

  async read(): Promise<Uint8Array | null> {
    if (this.#state === 'cancelled') throw cancelled()
    if (this.#state === 'ended') return null
    if (!this.#open && isUsed(this.#stream)) throw alreadyRead(this.#what)
    const { done, value } = await this.#wait(this.#next())
    // A cancelled stream also says "done", but then its content is not whole.
    if (this.#state !== 'open') throw cancelled()
    if (done) {
      this.#state = 'ended'
      return this.#halfPair ? encodeUtf8(this.#halfPair) : null
    }
    const bytes = typeof value === 'string' ? this.#encode(value) : bytesOf(value)
    if (bytes) return bytes
    throw invalid(`The stream of ${this.#what} must give bytes or strings.`)
  }

  cancel(): void {
    if (this.#state !== 'open') return
    this.#state = 'cancelled'
    ;(this.#open?.stop() ?? discard(this.#stream)).catch(ignore)
  }

  async #next(): Promise<Step> {
    this.#open ??= open(this.#stream)
    return this.#open.next()
  }

  /** A chunk of text may end in the middle of a surrogate pair. */
  #encode(chunk: string): Uint8Array {
    const text = this.#halfPair + chunk
    this.#halfPair = /[\ud800-\udbff]/.test(text.slice(-1)) ? text.slice(-1) : ''
    return encodeUtf8(this.#halfPair ? text.slice(0, -1) : text)
  }
}

/** Cancels the untouched streams of a message that will not be sent, whether or not it is valid. */
export function releaseStreams(message: unknown): void {
  for (const part of isObject(message) ? Object.values(message).flat() : []) {
    const content = isObject(part) && !isStream(part) ? part.content : part
    if (isStream(content)) discard(content).catch(ignore)
  }
}

export function isStream(value: unknown): value is Stream {
  return isObject(value) && (typeof value.getReader === 'function' || typeof value[Symbol.asyncIterator] === 'function')
}

/** A plain view of any kind of bytes. */
export function bytesOf(value: unknown): Uint8Array | undefined {
  try {
    if (ArrayBuffer.isView(value)) return new Uint8Array(value.buffer, value.byteOffset, value.byteLength)
    return value instanceof ArrayBuffer ? new Uint8Array(value) : undefined
  } catch {
    throw invalid('A buffer in the message is detached. Copy it before you transfer it.')
  }
}

export function alreadyRead(what: string): AnywireError {
  return invalid(
    `The stream of ${what} is locked or was already used. Give each message its own, or use bytes or a Blob.`,
  )
}

export function cancelled(): AnywireError {
  return new AnywireError('CLOSED', 'The message was cancelled while its content was being read.')
}

async function discard(stream: Stream): Promise<void> {
  if (isUsed(stream)) return
  hearErrors(stream)
  await open(stream).stop()
}

function open(stream: Stream): OpenStream {
  usedStreams.add(stream)
  if ('getReader' in stream) {
    const reader = stream.getReader()
    return { next: () => reader.read(), stop: async () => reader.cancel() }
  }
  const iterator = stream[Symbol.asyncIterator]()
  // Ending a Node stream's iterator does nothing before its first read, and waits for one that is under way.
  const stop = async (): Promise<unknown> =>
    'destroy' in stream && typeof stream.destroy === 'function' ? stream.destroy() : iterator.return?.()
  return { next: () => iterator.next(), stop }
}

/** A Node stream that fails before it is read, as for a missing file, would otherwise end the process. */
function hearErrors(stream: Stream): void {
  if ('on' in stream && typeof stream.on === 'function') stream.on('error', ignore)
}

function isUsed(stream: Stream): boolean {
  return usedStreams.has(stream) || ['locked', 'readableEnded'].some((flag) => Reflect.get(stream, flag) === true)
}
