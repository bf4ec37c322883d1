import { AnywireError, invalid } from '../../errors.ts'
import { encodeUtf8 } from '../../io/bytes.ts'
import type { Source } from '../../io/socket.ts'
import { checkBytes } from '../../options.ts'
import { FRAMING_FIELDS } from '../body-length.ts'
import type { BodyWriter } from '../body-writer.ts'
import { type FieldsInit, omit, toFields } from '../fields.ts'
import type { ResponseWriter } from './types.ts'

const BUFFER_SIZE = 65_536

/** How a response's writer is tied to its request. */
export interface ResponseOwner {
  /** Whether the body is dropped, as for HEAD. */
  omitsBody: boolean
  /** Whether the caller chose chunks, even if this client cannot have them. */
  allowsTrailers: boolean
  complete(): Promise<void>
  fail(reason: unknown): void
}

/** Writes a response's body in pieces. A failure breaks the connection, and every later call fails the same way. */
export class StreamingResponse implements ResponseWriter {
  readonly #writer: BodyWriter
  readonly #owner: ResponseOwner
  #ended = false
  #failure: { reason: unknown } | undefined

  constructor(writer: BodyWriter, owner: ResponseOwner) {
    this.#writer = writer
    this.#owner = owner
  }

  write(data: Uint8Array | string): Promise<void> {
    return this.#attempt(async () => {
      const bytes = typeof data === 'string' ? encodeUtf8(data) : data
      checkBytes(bytes, 'The data')
      if (this.#owner.omitsBody) return
      const full = this.#writer.buffered + bytes.length >= BUFFER_SIZE
      // The caller may reuse `data` once we settle, so bytes that are not sent now must be copied.
      this.#writer.add(full || bytes !== data ? bytes : new Uint8Array(bytes))
      if (full) await this.#writer.flush()
    })
  }

  flush(): Promise<void> {
    return this.#attempt(() => this.#writer.flush())
  }

  /** Sends each piece of `source` as it comes. */
  pump(source: Source): Promise<void> {
    return this.#attempt(() => this.#writer.pump(source))
  }

  end(trailers?: FieldsInit): Promise<void> {
    return this.#attempt(async () => {
      const fields = toFields(trailers)
      if (fields.length > 0 && !this.#owner.allowsTrailers) throw invalid("Trailers need length: 'chunked'.")
      if (omit(fields, FRAMING_FIELDS).length < fields.length) throw invalid('A trailer cannot change the framing.')
      this.#ended = true
      await this.#writer.end(fields)
      await this.#owner.complete()
    })
  }

  abort(reason: unknown = new AnywireError('CLOSED', 'The response was aborted.')): void {
    if (!this.#ended) this.#fail(reason)
  }

  async #attempt(step: () => Promise<void>): Promise<void> {
    if (this.#failure) throw this.#failure.reason
    if (this.#ended) throw new AnywireError('CLOSED', 'The response has already ended.')
    try {
      await step()
    } catch (error) {
      this.#fail(error)
      throw error
    }
  }

  #fail(reason: unknown): void {
    this.#failure ??= { reason }
    this.#owner.fail(reason)
  }
}
