import { AnywireError } from '../errors.ts'
import { checkBytes, checkInteger, checkOptionNames, namesOf } from '../options.ts'
import { EMPTY } from './bytes.ts'

export interface FifoOptions {
  /** The most bytes it may hold. Without it the queue grows as needed. */
  capacity?: number | undefined
}

/** About what a chunk takes in memory beside its bytes. */
const CHUNK_OVERHEAD = 256
const TOLERATED_OVERHEAD = 65_536

interface Link {
  chunk: Uint8Array
  next: Link | undefined
}

/**
 * A queue of bytes. It keeps the chunks that it is given and copies only to join them, so do not change a chunk after
 * handing it over. Each operation takes amortised constant time for each chunk that it touches.
 */
export class Fifo {
  /** The most bytes it may hold: `Infinity` for a growable queue. */
  readonly capacity: number
  #head: Link | undefined
  #tail: Link | undefined
  #length = 0
  #chunks = 0

  constructor(options?: FifoOptions) {
    if (options !== undefined) checkOptionNames(options, namesOf<FifoOptions>({ capacity: true }), 'Fifo options')
    this.capacity = checkInteger(options?.capacity ?? Number.POSITIVE_INFINITY, 'capacity')
  }

  /** The number of bytes held. */
  get length(): number {
    return this.#length
  }

  /** Adds `chunk` at the back. If it does not fit, nothing is added and the error is `LIMIT`. */
  write(chunk: Uint8Array): void {
    if (!this.#admit(chunk)) return
    const link: Link = { chunk, next: undefined }
    if (this.#tail) this.#tail.next = link
    else this.#head = link
    this.#tail = link
    // Chunks are joined now and then. Otherwise bytes that a peer sends one by one would take hundreds of times their
    // size.
    if (this.#chunks * CHUNK_OVERHEAD > this.#length + TOLERATED_OVERHEAD) this.write(this.read())
  }

  /** Puts `chunk` back at the front. If it does not fit, nothing is added and the error is `LIMIT`. */
  unget(chunk: Uint8Array): void {
    if (!this.#admit(chunk)) return
    this.#head = { chunk, next: this.#head }
    this.#tail ??= this.#head
  }

  /** Removes and returns `count` bytes, or all that there are if that is fewer. */
  read(count: number = this.#length): Uint8Array {
    const total = Math.min(checkInteger(count, 'count'), this.#length)
    return total <= (this.#head?.chunk.length ?? 0) ? this.#shift(total) : this.readCopy(total)
  }

  /** @internal Like `read`, but the result always has a buffer of its own. There must be `count` bytes. */
  readCopy(count: number): Uint8Array {
    const copy = new Uint8Array(count)
    for (let offset = 0; offset < count && this.#head; ) {
      const part = this.#shift(count - offset)
      copy.set(part, offset)
      offset += part.length
    }
    return copy
  }

  /** Removes and returns the first chunk, or its first `limit` bytes. It never copies. */
  readChunk(limit: number = this.#length): Uint8Array {
    return this.#shift(checkInteger(limit, 'limit'))
  }

  /** Like `read`, but the bytes stay in the queue. Do not change the result. */
  peek(count: number = this.#length): Uint8Array {
    const first = this.#head?.chunk ?? EMPTY
    if (checkInteger(count, 'count') <= first.length) return first.subarray(0, count)
    const bytes = this.read(count)
    this.unget(bytes)
    return bytes
  }

  /** Drops up to `count` bytes and returns how many there were. */
  discard(count: number = this.#length): number {
    const total = Math.min(checkInteger(count, 'count'), this.#length)
    for (let missing = total; missing > 0; ) missing -= this.#shift(missing).length
    return total
  }

  #admit(chunk: Uint8Array): boolean {
    checkBytes(chunk, 'The chunk')
    if (this.#length + chunk.length > this.capacity) {
      throw new AnywireError('LIMIT', `The Fifo's capacity of ${this.capacity} bytes would be exceeded.`)
    }
    if (chunk.length === 0) return false
    this.#length += chunk.length
    this.#chunks++
    return true
  }

  #shift(limit: number): Uint8Array {
    const head = this.#head
    if (!head) return EMPTY
    const { chunk } = head
    if (limit < chunk.length) {
      head.chunk = chunk.subarray(limit)
      this.#length -= limit
      return chunk.subarray(0, limit)
    }
    this.#head = head.next
    this.#chunks--
    if (!this.#head) this.#tail = undefined
    this.#length -= chunk.length
    return chunk
  }
}
