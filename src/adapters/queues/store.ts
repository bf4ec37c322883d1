// Puts the content of large mail in a store, and deletes it once no message on a queue can need it.
import { randomBytes } from '../../core/crypto/web-crypto.ts'
import { AnywireError, ignore, invalid, messageOf, printable } from '../../core/errors.ts'
import { toHex } from '../../core/io/bytes.ts'
import { race } from '../../core/io/deadline.ts'
import type { Reader } from '../../core/io/reader.ts'
import { isObject } from '../../core/mime/checks.ts'
import { bare, say } from '../../core/wording.ts'
import { KEY_PREFIX, type StoredContent } from './format.ts'

/** An R2 bucket, or anything with these of its methods. */
export interface MailStore {
  /** `value` is a stream only on Workers, and is then one of a known length. */
  put(key: string, value: Uint8Array | ReadableStream<Uint8Array>): Promise<unknown>
  /** Resolves with `null` if there is no such object. */
  get(key: string): Promise<{ readonly body: ReadableStream } | null | undefined>
  delete(key: string): Promise<unknown>
}

/** Workers' stream that tells its reader how long it is. */
type FixedLengthStream = new (length: number) => TransformStream<Uint8Array, Uint8Array>

/** A limit for a stream that never ends. 25 MB of attachments make a message of about 35 MB. */
const LARGEST_MESSAGE = 100_000_000
/** How much is held in memory of content that cannot be streamed to the store. */
const PART_SIZE = 4 * 1024 * 1024
const PUT_TIMEOUT = 300_000
const TIMEOUT = 30_000

export function checkStore(store: MailStore): MailStore {
  if (isObject(store) && [store.put, store.get, store.delete].every((method) => typeof method === 'function'))
    return store
  throw invalid(say`${bare('store')} must be an R2 bucket, or have its put, get and delete. Is a binding missing?`)
}

/** Makes one call to a store, with a deadline. Whatever goes wrong, the failure is transient. */
export async function askStore<T>(verb: string, call: () => Promise<T>, timeout = TIMEOUT): Promise<T> {
  try {
    return await race(Promise.resolve(call()), { timeout }, 'waiting for it', ignore)
  } catch (cause) {
    const message = say`The ${bare('store')} could not ${verb} the mail's content: ${printable(messageOf(cause))}`
    throw new AnywireError('CONNECT_FAILED', message, { cause, delivery: 'no', transient: true })
  }
}

/**
 * Stores a message. R2 takes a stream only if its length is known beforehand, so a message whose `size` is unknown goes
 * in parts. If this fails, it deletes what it has stored.
 */
export async function putContent(store: MailStore, content: Reader, size: number | undefined): Promise<StoredContent> {
  const sizes: number[] = []
  const stored = { key: KEY_PREFIX + toHex(randomBytes(16)), sizes, generation: 0 }
  const put = (value: Uint8Array | ReadableStream<Uint8Array>, length: number): Promise<unknown> => {
    const key = partKey(stored, sizes.push(length) - 1)
    return askStore('take', () => store.put(key, value), PUT_TIMEOUT)
  }
  const { FixedLengthStream }: { FixedLengthStream?: FixedLengthStream } = Object(globalThis)
  try {
    checkSize(size ?? 0)
    if (FixedLengthStream && size !== undefined) {
      const { readable, writable } = new FixedLengthStream(size)
      await Promise.all([put(readable, size), copy(content, writable.getWriter())])
      return stored
    }
    for (let total = 0, part = await nextPart(content); part.length > 0; part = await nextPart(content)) {
      total += part.length
      checkSize(total)
      await put(part, part.length)
    }
    return stored
  } catch (error) {
    await deleteAll(store, partKeys(stored))
    throw error
  }
}

/**
 * Records that a mail's `unsent` needs the content now. The queue may deliver the mail itself a second time, and that
 * delivery must not delete the content.
 */
export async function handOn(store: MailStore, stored: StoredContent): Promise<void> {
  await askStore('mark', () => store.put(markKey(stored, stored.generation), new Uint8Array(1))).catch(ignore)
}

/** Deletes a mail's content, unless it has been handed on. It never rejects: a failure only leaves objects behind. */
export async function release(store: MailStore, stored: StoredContent): Promise<void> {
  const isHandedOn = async (): Promise<boolean> => {
    const mark = await store.get(markKey(stored, stored.generation))
    mark?.body.cancel().catch(ignore)
    return Boolean(mark)
  }
  if (await askStore('look for', isHandedOn).catch(() => true)) return
  const marks = Array.from({ length: stored.generation }, (_, generation) => markKey(stored, generation))
  await deleteAll(store, [...partKeys(stored), ...marks])
}

export function partKey({ key }: StoredContent, index: number): string {
  return `${key}/${index}`
}

function partKeys(stored: StoredContent): string[] {
  return stored.sizes.map((_, index) => partKey(stored, index))
}

function markKey({ key }: StoredContent, generation: number): string {
  return `${key}/handed-on-${generation}`
}

async function deleteAll(store: MailStore, keys: readonly string[]): Promise<void> {
  await Promise.allSettled(keys.map((key) => askStore('delete', () => store.delete(key))))
}

async function nextPart(content: Reader): Promise<Uint8Array> {
  const part = new Uint8Array(PART_SIZE)
  let length = 0
  while (length < PART_SIZE) {
    const chunk = await content.read(PART_SIZE - length)
    if (!chunk) return part.slice(0, length)
    part.set(chunk, length)
    length += chunk.length
  }
  return part
}

/** It rejects with a failure of the content before the store can report that failure as its own. */
async function copy(content: Reader, writer: WritableStreamDefaultWriter<Uint8Array>): Promise<void> {
  try {
    for await (const chunk of content) await askStore('take', () => writer.write(chunk))
    await askStore('take', () => writer.close())
  } catch (error) {
    writer.abort(error).catch(ignore)
    throw error
  }
}

function checkSize(size: number): void {
  if (size <= LARGEST_MESSAGE) return
  throw new AnywireError('LIMIT', `The message is over ${LARGEST_MESSAGE} bytes. Link to its large attachments.`)
}
