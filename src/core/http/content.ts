// Bodies as users hand them over and take them: web streams on their side, Sources on ours.
import { AnywireError, ignore, messageOf } from '../errors.ts'
import { concat, encodeUtf8, join, unshared } from '../io/bytes.ts'
import type { Source } from '../io/socket.ts'
import { handled } from '../io/waiting.ts'

/** A Source that its reader may give up on. */
export interface Content extends Source {
  /** Frees whatever produces the bytes. It does nothing after the end. */
  cancel(reason?: unknown): void
}

const usedIterators = /* @__PURE__ */ new WeakSet<object>()
export const BODY_METHODS = ['arrayBuffer', 'blob', 'bytes', 'formData', 'json', 'text']

/** The bytes of text or of any binary type, without a copy, or `undefined` for anything else. */
export function bytesOf(data: unknown): Uint8Array | undefined {
  if (data instanceof Uint8Array && data.length > 0) return data
  if (typeof data === 'string') return encodeUtf8(data)
  try {
    if (ArrayBuffer.isView(data)) return new Uint8Array(data.buffer, data.byteOffset, data.byteLength)
    return isA<ArrayBuffer>(data, 'ArrayBuffer') ? new Uint8Array(data) : undefined
  } catch {
    throw new AnywireError('INVALID_ARGUMENT', "The body's buffer is detached. Copy it before you transfer it.")
  }
}

/** Like `instanceof`, but also true for the class of that name from another realm or from a package. */
export function isA<T>(value: unknown, className: string): value is T {
  // The name alone would not do: on Workers with an older compatibility date, the platform's classes have none.
  const own: unknown = Reflect.get(globalThis, className)
  if (typeof own === 'function' && value instanceof own) return true
  return Object.prototype.toString.call(value) === `[object ${className}]`
}

/** Reads a user's stream, which it locks. */
export function fromStream(stream: ReadableStream<unknown>): Content {
  if (stream.locked) throw bodyUsed()
  const reader = stream.getReader()
  return {
    read: () => reader.read().then(checkChunk, streamFailed),
    cancel: (reason) => void reader.cancel(reason).catch(ignore),
  }
}

/**
 * Refuses a stream that has been read from, which would look like a shorter body. Making a Response is the only
 * standard way to find that out.
 */
export function unread(stream: ReadableStream): ReadableStream<unknown> {
  try {
    return new Response(stream).body ?? stream
  } catch {
    throw bodyUsed()
  }
}

/** What a Node stream has beside iteration. */
interface NodeStream extends AsyncIterable<unknown> {
  on?(event: 'error', listener: () => void): unknown
  destroy?(): unknown
  readableEnded?: boolean
}

/** Reads a user's async iterable, such as a Node stream. */
export function fromIterable(iterable: NodeStream): Content {
  // Until its first read, a Node stream's failure would end the process, and `return` would not close its file.
  iterable.on?.('error', ignore)
  const iterator = iterable[Symbol.asyncIterator]()
  // A finished Node stream or a used iterator would silently give an empty body.
  if (iterable.readableEnded || usedIterators.has(iterator)) throw bodyUsed()
  usedIterators.add(iterator)
  const next = async (): Promise<IteratorResult<unknown>> => iterator.next()
  const stop = async (): Promise<unknown> => (iterable.destroy ? iterable.destroy() : iterator.return?.())
  return { read: () => next().then(checkChunk, streamFailed), cancel: () => void stop().catch(ignore) }
}

/** The body of a Request or Response, or `undefined` if it has none. */
export async function contentOf(message: Request | Response): Promise<Content | undefined> {
  if (message.bodyUsed) throw bodyUsed()
  // Firefox has no `Request.body`.
  const stream =
    message.body === undefined ? await message.blob().then((blob) => (blob.size ? blob.stream() : null)) : message.body
  return stream ? fromStream(stream) : undefined
}

/** Gives `chunks`, and then goes on with `rest`. */
export function prepend(chunks: (Uint8Array | Promise<Uint8Array | null>)[], rest?: Content): Content {
  return {
    read: async () => chunks.shift() ?? rest?.read() ?? null,
    cancel: (reason) => rest?.cancel(reason),
  }
}

/**
 * A Request or Response shows its body only as a stream, even when it was made from a string. This returns the bytes
 * if they all come within `wait` ms and about `limit` bytes, so that they can go out with a length. Otherwise it
 * returns content that starts from the beginning.
 */
export async function gather(content: Content, wait: number, limit: number): Promise<Uint8Array | Content> {
  let timer: ReturnType<typeof setTimeout> | undefined
  const late = new Promise<'late'>((resolve) => {
    timer = setTimeout(resolve, wait, 'late')
  })
  const chunks: Uint8Array[] = []
  try {
    // The first chunk may have any size: it is in memory already, and is often all there is.
    for (let size = 0; chunks.length < 2 || size <= limit; ) {
      const reading = handled(content.read())
      const chunk = await Promise.race([reading, late])
      if (chunk === 'late') return prepend([concat(chunks), reading], content)
      if (!chunk) return join(chunks)
      chunks.push(chunk)
      size += chunk.length + 1
    }
    return prepend([concat(chunks)], content)
  } catch (error) {
    content.cancel(error)
    throw error
  } finally {
    clearTimeout(timer)
  }
}

/** What makes `content` the body of a Request or Response. */
export interface WebBody {
  /** It reads only on demand. */
  stream: ReadableStream<Uint8Array<ArrayBuffer>>
  /** `text()` and its kin, rejecting with the stream's own error: Chromium's say only "Failed to fetch". */
  methods: object
}

export function toWebBody(content: Content): WebBody {
  let failure: { reason: unknown } | undefined
  const pull = async (controller: ReadableStreamDefaultController<Uint8Array<ArrayBuffer>>): Promise<void> => {
    try {
      const chunk = await content.read()
      if (chunk) controller.enqueue(unshared(chunk))
      else controller.close()
    } catch (reason) {
      failure = { reason }
      throw reason
    }
  }
  const method = (name: string): object =>
    function (this: Body): Promise<unknown> {
      const reading: Promise<unknown> = Object.getPrototypeOf(this)[name].call(this)
      return reading.catch((error: unknown) => Promise.reject(failure ? failure.reason : error))
    }
  const names = BODY_METHODS.filter((name) => name in Response.prototype)
  return {
    stream: new ReadableStream({ pull, cancel: (reason) => content.cancel(reason) }, { highWaterMark: 0 }),
    methods: Object.fromEntries(names.map((name) => [name, method(name)])),
  }
}

function checkChunk({ done, value }: { done?: boolean | undefined; value?: unknown }): Uint8Array | null {
  const bytes = done ? null : bytesOf(value)
  if (bytes !== undefined) return bytes
  throw new AnywireError('INVALID_ARGUMENT', "The body's stream gave a chunk that is neither bytes nor text.")
}

function streamFailed(cause: unknown): never {
  if (cause instanceof AnywireError) throw cause
  throw new AnywireError('INVALID_ARGUMENT', `The body's stream failed: ${messageOf(cause)}`, { cause })
}

function bodyUsed(): AnywireError {
  return new AnywireError('INVALID_ARGUMENT', 'The body has already been read, or is locked. Clone it before using it.')
}
