import { AnywireError, ignore } from '../../core/errors.ts'
import { concat } from '../../core/io/bytes.ts'
import { amend } from '../../core/smtp/failure.ts'
import { bare, say } from '../../core/wording.ts'
import type { StoredContent } from './format.ts'
import { askStore, type MailStore, partKey } from './store.ts'

const READ_SIZE = 65_536

/**
 * A message in a store. It is read from there each time that it is needed: to measure it, to sign it, and for each
 * transaction. Only a few chunks of it are ever in memory.
 */
export class StoredMessage {
  /** Whether the store has said that it has no such object. */
  missing = false
  readonly #store: MailStore
  readonly #stored: StoredContent
  #failure: unknown

  constructor(store: MailStore, stored: StoredContent) {
    this.#store = store
    this.#stored = stored
  }

  /** Returns it as a message's `raw`. A Blob is the one kind of content that can be read twice without being held. */
  asBlob(): Blob {
    const size = this.#stored.sizes.reduce((sum, each) => sum + each, 0)
    const start = (_: 0, count: number) => ({ arrayBuffer: () => this.#readStart(count) })
    const members = { size: { value: size }, stream: { value: () => this.#stream() }, slice: { value: start } }
    return Object.defineProperties(new Blob([]), members)
  }

  /**
   * The core blames the mail when its content fails or stalls. Here the store is at fault, so the error becomes
   * transient.
   */
  explain(error: AnywireError): AnywireError {
    if (error.delivery !== 'no' || error.reply) return error
    if (this.#failure instanceof AnywireError) return this.#failure
    return error.code === 'TIMEOUT' ? amend(error, { transient: true }) : error
  }

  #stream(): ReadableStream<Uint8Array> {
    const chunks = this.#chunks()
    const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
      const { done, value } = await chunks.next()
      if (done) controller.close()
      else controller.enqueue(value)
    }
    return new ReadableStream({ pull, cancel: () => void chunks.return() }, { highWaterMark: 0 })
  }

  async #readStart(count: number): Promise<ArrayBuffer> {
    const chunks: Uint8Array[] = []
    let length = 0
    for await (const chunk of this.#chunks()) {
      chunks.push(chunk.subarray(0, count - length))
      length += chunk.length
      if (length >= count) break
    }
    return concat(chunks).buffer
  }

  async *#chunks(): AsyncGenerator<Uint8Array, void, void> {
    try {
      for (const [index, size] of this.#stored.sizes.entries()) yield* this.#part(partKey(this.#stored, index), size)
    } catch (error) {
      this.#failure = error
      throw error
    }
  }

  async *#part(key: string, size: number): AsyncGenerator<Uint8Array> {
    const body = await askStore('give', async () => {
      const object = await this.#store.get(key)
      return object && openBody(object.body)
    })
    if (!body) {
      this.missing = true
      const reasons = 'Either an earlier delivery of this message was finished, or the object was removed.'
      throw damaged(key, 'is missing', `${reasons} Check too that queuedMail and the consumer have the same store.`)
    }
    try {
      let length = 0
      for (let chunk = await askStore('give', body.read); chunk; chunk = await askStore('give', body.read)) {
        length += chunk.length
        if (length > size) break
        yield chunk
      }
      // Half a message must never be ended as if it were whole.
      if (length !== size) throw damaged(key, `does not have the ${size} bytes that were stored`)
    } finally {
      body.cancel().catch(ignore)
    }
  }
}

interface Body {
  read(): Promise<Uint8Array | undefined>
  cancel(): Promise<void>
}

/** On Workers, the default reader gives only 4 KiB at a time, which is several times slower than a BYOB reader. */
function openBody(stream: ReadableStream<Uint8Array>): Body {
  try {
    const reader = stream.getReader({ mode: 'byob' })
    const read = async (): Promise<Uint8Array | undefined> => {
      const { done, value } = await reader.read(new Uint8Array(READ_SIZE))
      return done ? undefined : value
    }
    return { read, cancel: () => reader.cancel() }
  } catch {
    const reader = stream.getReader()
    return { read: async () => (await reader.read()).value, cancel: () => reader.cancel() }
  }
}

function damaged(key: string, problem: string, hint = ''): AnywireError {
  const message = say`The object ${key} in the ${bare('store')} ${problem}. ${hint}`
  return new AnywireError('CLOSED', message, { delivery: 'no', transient: true })
}
