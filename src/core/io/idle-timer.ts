import { ignore } from '../errors.ts'
import { startBackgroundTimer } from './background-timer.ts'

/** Timers overflow past about 25 days, so a longer wait is made of several. */
const LONGEST_SLEEP = 86_400_000

/**
 * Calls back when nothing has happened for a while, and again after each later pause of that length. Activity costs a
 * clock reading, not a new timer. It does not keep the process alive.
 */
export class IdleTimer {
  readonly #onIdle: () => void
  #timeout: number | undefined
  #lastActive = 0
  #sleeping = false
  #cancel = ignore

  constructor(onIdle: () => void) {
    this.#onIdle = onIdle
  }

  /** Starts counting from now, whatever was set before. */
  start(timeout: number): void {
    this.stop()
    this.#timeout = timeout
    this.touch()
  }

  /** Records activity. It does nothing while the timer is stopped. */
  touch(): void {
    if (this.#timeout === undefined) return
    this.#lastActive = Date.now()
    if (!this.#sleeping) this.#sleep(this.#timeout, this.#timeout)
  }

  stop(): void {
    this.#cancel()
    this.#sleeping = false
    this.#timeout = undefined
  }

  #sleep(milliseconds: number, timeout: number): void {
    const wake = (): void => {
      this.#sleeping = false
      // The clock may have been set back.
      this.#lastActive = Math.min(this.#lastActive, Date.now())
      const left = this.#lastActive + timeout - Date.now()
      if (left > 0) this.#sleep(left, timeout)
      else this.#onIdle()
    }
    this.#sleeping = true
    this.#cancel = startBackgroundTimer(wake, Math.min(milliseconds, LONGEST_SLEEP))
  }
}
