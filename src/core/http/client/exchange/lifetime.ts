import { AnywireError, ignore } from '../../../errors.ts'
import { whenAborted } from '../../../io/waiting.ts'
import type { Content } from '../../content.ts'
import type { HttpRuntime } from '../../runtime.ts'
import { type Addressed, namingPeer } from '../peer.ts'
import { watchForDrop } from './dropped-bodies.ts'

/** Why an exchange ended before both of its messages were complete. */
export interface Breakage {
  reason: unknown
  /** Whether the caller gave the response's body up, as opposed to something going wrong. */
  cancelled?: boolean
}

/**
 * The life of one exchange, in either version of HTTP. It ends exactly once: when both messages are complete, or on a
 * failure, a timeout, an abort, or a body that is cancelled or dropped. Whatever outlives the exchange (its signal, its
 * connection, the garbage collector's registry) refers to it only until then.
 */
export class Lifetime {
  readonly #request: Addressed
  #listeners: ((breakage: Breakage | undefined) => void)[] | undefined = []
  #breakage: Breakage | undefined
  #stopListening: () => void = ignore

  /** It throws if the request's signal has aborted already. */
  constructor({ url, signal }: Addressed) {
    signal?.throwIfAborted()
    this.#request = { url, signal }
    if (signal) this.#stopListening = whenAborted(signal, () => this.fail(signal.reason))
  }

  /** Calls `listener` when the exchange ends, or at once if it has. The listener must not throw. */
  onEnd(listener: (breakage: Breakage | undefined) => void): void {
    if (this.#listeners) this.#listeners.push(listener)
    else listener(this.#breakage)
  }

  complete(): void {
    this.#end(undefined)
  }

  readonly fail = (reason: unknown): void => this.#end({ reason: namingPeer(reason, this.#request) })

  /** The response's body is no longer wanted. If one of our own errors is the reason, such as bad gzip, that is a failure. */
  cancel(reason: unknown): void {
    if (!this.#listeners) return
    if (reason instanceof AnywireError) this.fail(reason)
    else this.#end({ reason: new AnywireError('CLOSED', 'The response body was cancelled.'), cancelled: true })
  }

  /**
   * Returns the object through which the caller is to read `body`. A body that is dropped unread would hold its stream
   * or connection for ever, so it is cancelled once that object has been garbage collected.
   */
  cancelIfDropped(body: Content, runtime: HttpRuntime): Content {
    if (!this.#listeners) return body
    const handle: Content = { read: () => body.read(), cancel: (reason) => body.cancel(reason) }
    this.onEnd(watchForDrop(handle, body, runtime))
    return handle
  }

  #end(breakage: Breakage | undefined): void {
    const listeners = this.#listeners
    if (!listeners) return
    this.#listeners = undefined
    this.#breakage = breakage
    this.#stopListening()
    for (const listener of listeners) listener(breakage)
  }
}
