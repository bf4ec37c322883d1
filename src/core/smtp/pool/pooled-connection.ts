import { IdleTimer } from '../../io/idle-timer.ts'
import { isAccountFault } from '../delivery/fault.ts'
import { LONG_SILENCE } from '../delivery/pool-policy.ts'
import { Pipeline } from '../dialogue/pipeline.ts'
import type { SmtpSession } from '../dialogue/session.ts'
import type { Outgoing } from '../outgoing.ts'
import type { PoolSettings } from './config.ts'

/** One open connection of a pool, with the messages that hold a place on it. */
export class PooledConnection {
  readonly session: SmtpSession
  readonly pipeline: Pipeline
  readonly carrying = new Set<Outgoing>()
  /** Whether it has carried mail or stood idle, after which a server may be done with it. */
  used = false
  /** Whether an attempt on it has failed since its last delivery. */
  refused = false
  /** Whether it takes no more messages. */
  retired = false
  readonly #settings: PoolSettings
  readonly #idle = new IdleTimer(() => this.retire())
  #places = 0

  constructor(session: SmtpSession, settings: PoolSettings, onDelivery: () => void) {
    this.session = session
    this.#settings = settings
    this.pipeline = new Pipeline(session, {
      stopsAt: isAccountFault,
      onDelivery: () => {
        this.used = true
        this.refused = false
        onDelivery()
      },
    })
  }

  /** Whether a message that is placed on it now would wait behind a large one. */
  get blocked(): boolean {
    return [...this.carrying].some((message) => message.bulky)
  }

  /** Whether it is idle, and has been silent for so long that it may have died. */
  get silent(): boolean {
    return this.carrying.size === 0 && this.session.channel.silence > LONG_SILENCE
  }

  /** Gives a message a place, and returns whether that is the connection's first. */
  take(message: Outgoing): boolean {
    this.#idle.stop()
    this.session.channel.keepProcessAlive(true)
    this.carrying.add(message)
    this.retired ||= ++this.#places >= this.#settings.maxMessages
    return this.#places === 1
  }

  /** Frees a message's place. */
  leave(message: Outgoing): void {
    this.carrying.delete(message)
    if (this.retired) this.retire()
  }

  /** Starts the idle time, if it carries nothing. */
  rest(): void {
    if (this.retired || this.carrying.size > 0) return
    this.used = true
    this.session.channel.keepProcessAlive(false)
    this.#idle.start(this.#settings.idleTimeout)
  }

  /** Takes no more messages, and closes once those that it carries have left. */
  retire(): void {
    this.retired = true
    this.#idle.stop()
    if (this.carrying.size === 0) void this.session.quit(this.#settings.signal, this.pipeline.drained)
  }
}
