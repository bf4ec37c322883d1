import { handled } from '../../io/waiting.ts'
import type { Content } from '../content.ts'
import type { RequestBody } from './request-body.ts'

/**
 * How much of a stream is kept. A server that refuses a request never enlarges its initial window, so little has been
 * sent.
 */
const REPLAY_LIMIT = 1_048_576
/** About what keeping a chunk costs beside its bytes. */
const CHUNK_OVERHEAD = 256

/** A streamed body that keeps its beginning, so that a request which the server did not process can be sent again. */
export class ReplayableBody implements RequestBody {
  readonly type: string | undefined
  readonly length = undefined
  readonly #source: RequestBody
  #content: Content | undefined
  /** Every read so far, of which the last may be pending; or `undefined` once the body can no longer be sent again. */
  #reads: Promise<Uint8Array | null>[] | undefined = []
  #size = 0
  #inUse = false

  constructor(source: RequestBody) {
    this.type = source.type
    this.#source = source
  }

  get available(): boolean {
    return this.#reads !== undefined
  }

  open(): Content {
    this.#content ??= this.#source.open() as Content
    this.#inUse = true
    const content = this.#content
    const past = [...(this.#reads ?? [])]
    const cancel = (reason: unknown): void => {
      this.#inUse = false
      if (!this.#reads) content.cancel(reason)
    }
    return { read: () => past.shift() ?? this.#read(content), cancel }
  }

  /** No further attempt will be made. One that is still sending goes on. */
  discard(reason?: unknown): void {
    this.#reads = undefined
    if (!this.#inUse) this.#content?.cancel(reason)
  }

  #read(content: Content): Promise<Uint8Array | null> {
    if (this.#size > REPLAY_LIMIT) this.#reads = undefined
    if (!this.#reads) return content.read()
    const reading = content.read().then((chunk) => {
      this.#size += (chunk?.length ?? 0) + CHUNK_OVERHEAD
      // A producer may reuse its array for the next chunk, so kept chunks are copied. The one that passes the limit need
      // not be, because the next read gives up on replaying.
      return chunk && this.#size <= REPLAY_LIMIT ? new Uint8Array(chunk) : chunk
    })
    this.#reads.push(handled(reading))
    return reading
  }
}
