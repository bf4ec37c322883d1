import { ignore } from '../errors.ts'
import type { SmtpStep, SmtpTraceEvent } from './trace.ts'

type Callback = (event: SmtpTraceEvent) => void

interface Pending {
  readonly tracer: Tracer
  readonly event: SmtpTraceEvent
}

/**
 * Hands the events of one message, call or pool to the user's callbacks.
 *
 * A pool's connections work for many requests, and each event must be heard in the async context of its own. Code
 * after an `await` runs in the context in which it began, so each tracer of a pool keeps a loop of its own, and the
 * loops take turns at one queue, which keeps the events in order.
 */
export class Tracer {
  readonly #callbacks: readonly Callback[]
  readonly #queue: Pending[] | undefined
  readonly #parent: Tracer | undefined
  readonly #id: number | undefined
  readonly #began = performance.now()
  readonly #listening: Promise<void> | undefined
  #connection = 0
  #ended = false
  #wake = ignore

  /** For work that has one caller. Its events are heard as they happen. */
  static direct(callback: Callback | undefined): Tracer {
    return new Tracer(callback ? [callback] : [], undefined)
  }

  /** For a pool or a connection, which many callers may share. */
  static shared(callback: Callback | undefined): Tracer {
    return new Tracer(callback ? [callback] : [], [])
  }

  private constructor(callbacks: readonly Callback[], queue: Pending[] | undefined, parent?: Tracer, id?: number) {
    this.#callbacks = callbacks
    this.#queue = queue
    this.#parent = parent
    this.#id = id
    this.#listening = queue && callbacks.length > 0 ? this.#listen(queue) : undefined
  }

  /** Makes the tracer of one call, in the present async context. `own` hears only that call's events. */
  child(own: Callback | undefined, id?: number): Tracer {
    return new Tracer(own ? [...this.#callbacks, own] : this.#callbacks, this.#queue, this, id)
  }

  emit(step: SmtpStep, connection = this.#connection): void {
    if (this.#ended) this.#parent?.emit(step, connection)
    if (this.#ended || this.#callbacks.length === 0) return
    this.#connection = connection
    const event = { ...step, connection, id: this.#id, time: performance.now() - this.#began }
    if (!this.#queue) this.#deliver(event)
    else if (this.#queue.push({ tracer: this, event }) === 1) this.#wake()
  }

  /** Sends a last event, and settles once all have been heard. Whatever follows, such as RSET, goes to the parent. */
  end(last?: SmtpStep): Promise<void> | undefined {
    if (last && !this.#ended) this.emit(last)
    this.#ended = true
    this.#wake()
    return this.#listening
  }

  async #listen(queue: Pending[]): Promise<void> {
    do {
      await new Promise<void>((resolve) => {
        this.#wake = resolve
      })
      for (; queue[0]?.tracer === this; queue.shift()) this.#deliver(queue[0].event)
      if (queue[0]) queue[0].tracer.#wake()
    } while (!this.#ended || queue.some(({ tracer }) => tracer === this))
  }

  #deliver(event: SmtpTraceEvent): void {
    for (const callback of this.#callbacks) {
      try {
        Promise.resolve(callback(event)).catch(ignore)
      } catch {
        // A broken logger must not change what becomes of a message.
      }
    }
  }
}
