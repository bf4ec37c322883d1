import { AnywireError } from '../errors.ts'
import { IdleTimer } from '../io/idle-timer.ts'

export interface HeartbeatOwner {
  ping(): void
  /** Whether our side has stopped reading. The peer's answer could not be seen then, so its silence proves nothing. */
  isPaused(): boolean
  timedOut(error: AnywireError): void
}

/** Pings a peer after an interval with no sign of life, and gives it up after another. */
export class Heartbeat {
  readonly #interval: number
  readonly #owner: HeartbeatOwner
  readonly #timer = new IdleTimer(() => this.#onSilence())
  #pinged = false

  constructor(interval: number, owner: HeartbeatOwner) {
    this.#interval = interval
    this.#owner = owner
  }

  start(): void {
    if (Number.isFinite(this.#interval)) this.#timer.start(this.#interval)
  }

  heard(): void {
    this.#pinged = false
    this.#timer.touch()
  }

  stop(): void {
    this.#timer.stop()
  }

  #onSilence(): void {
    if (this.#pinged && !this.#owner.isPaused()) {
      const message = `The WebSocket peer did not answer a ping within ${this.#interval} ms (pingInterval).`
      this.#owner.timedOut(new AnywireError('TIMEOUT', message))
      return
    }
    this.#pinged = true
    this.#timer.touch()
    this.#owner.ping()
  }
}
