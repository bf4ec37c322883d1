import type { EventEmitter } from 'node:events'
import { IdleTimer } from '../../core/io/idle-timer.ts'
import { checkOptional, checkType } from './arguments.ts'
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
    checkType(milliseconds, 'timeout', 'number')
    if (!(milliseconds >= 0 && Number.isFinite(milliseconds))) {
      throw nodeError('ERR_OUT_OF_RANGE', 'A timeout must be finite and not negative.', RangeError)
    }
    checkOptional(listener, 'callback', 'function')
    if (listener) this.#emitter[milliseconds ? 'once' : 'off']('timeout', listener)
    if (milliseconds) this.start(milliseconds)
    else this.stop()
  }
}
