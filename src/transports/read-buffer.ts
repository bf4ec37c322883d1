const SMALLEST = 8192
const LARGEST = 262_144

/** Memory for APIs that read into the caller's buffer. It grows under bulk data, and shrinks when traffic is light. */
export class ReadBuffer {
  #spare: ArrayBuffer | undefined
  #size = SMALLEST

  /** The space for the next read. */
  lend(): Uint8Array<ArrayBuffer> {
    return this.#spare?.byteLength === this.#size ? new Uint8Array(this.#spare) : new Uint8Array(this.#size)
  }

  /** Turns the filled part of that space into a chunk that the caller may keep. */
  keep(filled: Uint8Array<ArrayBuffer>): Uint8Array {
    if (filled.length === this.#size) {
      this.#spare = undefined
      this.#size = Math.min(this.#size * 2, LARGEST)
      return filled
    }
    // A view of a few bytes would hold on to the whole buffer.
    this.#spare = filled.buffer
    if (filled.length < this.#size / 8) this.#size = Math.max(this.#size / 2, SMALLEST)
    return filled.slice()
  }
}
