// When a request that got no response is sent again (RFC 9112 §9.3.1 and RFC 9113 §8.7). There is no I/O here.
import { AnywireError } from '../../errors.ts'
import { say, type Wording } from '../../wording.ts'
import { Interruption } from '../http2/errors.ts'
import type { PreparedRequest } from './request.ts'

/** Doing one of these twice has the same effect as doing it once (RFC 9110 §9.2.2). */
const IDEMPOTENT_METHODS = ['GET', 'HEAD', 'OPTIONS', 'TRACE', 'PUT', 'DELETE']
/** How many ms pass before a request that was refused is sent again, the first time and each time after. */
const PAUSES = [0, 0, 50, 200, 800]

/** An attempt that got no response, for a reason that another attempt may not meet. */
export interface Setback {
  /**
   * - `'lost'`: a connection that had worked before ended, and the server may have acted on the request.
   * - `'refused'`: the server did not act on it.
   * - `'moved'`: the server did not act on it, but is working, and only wants it on another connection.
   */
  kind: 'lost' | 'refused' | 'moved'
  /** What the request fails with, if it is not sent again. */
  error: AnywireError
  /** Whether the server said HTTP_1_1_REQUIRED. */
  needsHttp1?: boolean
}

/** Counts the setbacks of one request, and decides after each whether it is sent again. */
export class Resending {
  /** Whether it has been sent again although the server might have acted on it. That is done only once. */
  repeated = false
  #refusals = 0
  readonly #request: Pick<PreparedRequest, 'method' | 'body'>

  constructor(request: Pick<PreparedRequest, 'method' | 'body'>) {
    this.#request = request
  }

  /** Whether the request is sure to survive the loss of its connection. A body that is a stream may be used up by then. */
  get repeatable(): boolean {
    const { body } = this.#request
    return this.#mayRepeat && (!body || body.length !== undefined)
  }

  /** Some servers refuse whatever comes on a connection that they are done with. The third try takes a new one. */
  get wantsNewConnection(): boolean {
    return this.#refusals === 2
  }

  /** Returns how many ms to wait before the next attempt. If there is to be none, it throws the request's error. */
  pauseAfter({ kind, error }: Setback): number {
    const bodyIsUsedUp = this.#request.body?.available === false
    if (kind === 'lost') {
      if (!this.#mayRepeat || bodyIsUsedUp) throw error
      this.repeated = true
      return 0
    }
    if (bodyIsUsedUp) throw amend(error, "It is safe to send again, but too much of its body's stream had been read.")
    const pause = kind === 'moved' ? 0 : PAUSES[this.#refusals++]
    if (pause === undefined) throw amend(error, `It did so ${this.#refusals} times.`)
    return pause
  }

  get #mayRepeat(): boolean {
    return !this.repeated && IDEMPOTENT_METHODS.includes(this.#request.method)
  }
}

/** Returns a copy of `error` whose message goes on with `addition`. */
export function amend(error: AnywireError, addition: Wording | string): AnywireError {
  const message = say`${error} ${addition}`
  if (error instanceof Interruption) return new Interruption(message, error, error.cause)
  return new AnywireError(error.code, message, { cause: error.cause })
}
