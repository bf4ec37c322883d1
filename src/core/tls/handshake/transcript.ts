import type { Hash, RunningHash } from '../../crypto/hashes.ts'
import { concat } from '../../io/bytes.ts'
import { encodeMessage } from './messages.ts'

const MESSAGE_HASH = { type: 254 }

/**
 * The messages of a handshake so far (RFC 9846 §4.1). They are kept whole, because the hash is not known at first, and
 * TLS 1.2 signs them unhashed.
 */
export class Transcript {
  #messages: Uint8Array[] = []
  #running: { hash: Hash; state: RunningHash; count: number } | undefined

  add(message: Uint8Array): void {
    this.#messages.push(message)
  }

  get bytes(): Uint8Array {
    return concat(this.#messages)
  }

  digest(hash: Hash): Uint8Array {
    return this.#stateOf(hash).digest()
  }

  /** A transcript that goes on from here. It can give only digests with `hash`, as it keeps no earlier message. */
  fork(hash: Hash): Transcript {
    const fork = new Transcript()
    fork.#running = { hash, state: this.#stateOf(hash), count: 0 }
    return fork
  }

  /** Once a HelloRetryRequest has been added, the first ClientHello is replaced by its hash. */
  collapseFirstHello(hash: Hash): void {
    this.#messages = this.#messages.map((message, index) =>
      index === 0 ? encodeMessage(MESSAGE_HASH, hash.digest(message)) : message,
    )
    this.#running = undefined
  }

  #stateOf(hash: Hash): RunningHash {
    if (this.#running?.hash !== hash) this.#running = { hash, state: hash.create(), count: 0 }
    const running = this.#running
    for (const message of this.#messages.slice(running.count)) running.state.update(message)
    running.count = this.#messages.length
    return running.state.clone()
  }
}
