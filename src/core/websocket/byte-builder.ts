const NO_SPACE = /* @__PURE__ */ new Uint8Array(0)

/** Bytes in a buffer that grows as they are added. */
export class ByteBuilder {
  /** The buffer, whose first `length` bytes are in use. It is replaced when it grows. */
  buffer: Uint8Array<ArrayBuffer> = NO_SPACE
  length = 0

  /** Adds `count` bytes for the caller to fill. If the buffer has no room for them, it grows to `capacity`. */
  extend(count: number, capacity: number): void {
    if (this.length + count > this.buffer.length) {
      const larger = new Uint8Array(capacity)
      if (this.length > 0) larger.set(this.buffer)
      this.buffer = larger
    }
    this.length += count
  }

  view(): Uint8Array<ArrayBuffer> {
    return this.length === this.buffer.length ? this.buffer : this.buffer.subarray(0, this.length)
  }

  /** The bytes in a buffer of exactly their size, for a caller who is done with this builder. */
  take(): Uint8Array<ArrayBuffer> {
    return this.length > 0 && this.length === this.buffer.length ? this.buffer : this.buffer.slice(0, this.length)
  }
}
