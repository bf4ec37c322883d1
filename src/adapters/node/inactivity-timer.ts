import type { EventEmitter } from 'node:events'
import { IdleTimer } from '../../core/io/idle-timer.ts'
import { nodeError } from './errors.ts'

/** The `setTimeout` of Node's sockets, sessions and streams: it emits 'timeout' after a time without activity. */
export class InactivityTimer extends IdleTimer {
  readonly #emitter: EventEmitter

  constructor(emitter: EventEmitter) {
    super(() => emitter.emit('timeout'))
    this.#emitter = emitter
  }

  /** 0 turns it off. */
  set(milliseconds: number, listener?: () => void): void {
    if (!(milliseconds >= 0)) throw nodeError('ERR_OUT_OF_RANGE', 'A timeout must not be negative.', RangeError)
    if (listener) this.#emitter[milliseconds ? 'once' : 'off']('timeout', listener)
    if (milliseconds) this.start(milliseconds)
    else this.stop()
  }
}
