import { type Release, releaserOf, SMALLEST_FREED } from './buffer-ownership.ts'
import type { Source } from './socket.ts'

/** Reads a source for a parser, and frees each chunk once the parser is past it, where buffer-ownership.ts allows that. */
export class Recycler {
  readonly #source: Source
  /** Each chunk that may be freed, and how many bytes had been read up to its end. */
  readonly #chunks: { chunk: Uint8Array; end: number }[] = []
  #release: Release | undefined
  #received = 0

  constructor(source: Source) {
    this.#source = source
    this.#release = releaserOf(source)
  }

  /** The source's next chunk. */
  async read(): Promise<Uint8Array | null> {
    // A user may replace `read` on an open socket.
    if (!releaserOf(this.#source)) this.stop()
    const chunk = await this.#source.read()
    if (!chunk) return null
    this.#received += chunk.length
    if (this.#release && chunk.length >= SMALLEST_FREED) this.#chunks.push({ chunk, end: this.#received })
    return chunk
  }

  /**
   * Frees all chunks but those that hold the last `count` bytes. Do not call it while a `read` is pending, because the
   * new chunk would change which bytes are last.
   */
  keepLast(count: number): void {
    this.freeFirst(this.#received - count)
  }

  /** Frees the chunks that lie within the source's first `count` bytes. The parser must hold no view of those. */
  freeFirst(count: number): void {
    for (let first = this.#chunks[0]; first && first.end <= count; first = this.#chunks[0]) {
      this.#release?.(first.chunk)
      this.#chunks.shift()
    }
  }

  /** Frees `bytes` if they fill their buffer, as a whole chunk does, or a copy that the parser made to join two. */
  freeIfWhole(bytes: Uint8Array): void {
    if (bytes.length >= SMALLEST_FREED && bytes.length === bytes.buffer.byteLength) this.#release?.(bytes)
  }

  /** Leaves all chunks, those so far and those to come, to the garbage collector. */
  stop(): void {
    this.#release = undefined
    this.#chunks.length = 0
  }
}
