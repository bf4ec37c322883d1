import { Fifo } from '../io/fifo.ts'

/** About what a chunk takes in memory beside its bytes. */
const CHUNK_OVERHEAD = 256
const TOLERATED_OVERHEAD = 65_536

/** A peer's bytes that nobody is reading yet. Unless joined now and then, tiny chunks take 100 times their length. */
export class Backlog extends Fifo {
  #overhead = 0

  override write(chunk: Uint8Array): void {
    this.#overhead = this.length === 0 ? 0 : this.#overhead + CHUNK_OVERHEAD
    super.write(chunk)
    if (this.#overhead <= this.length + TOLERATED_OVERHEAD) return
    super.write(this.read())
    this.#overhead = 0
  }
}
