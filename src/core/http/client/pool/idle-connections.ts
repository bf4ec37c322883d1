import { startBackgroundTimer } from '../../../io/background-timer.ts'
import type { ChangeListener, PooledConnection } from './pooled-connection.ts'

/** Timers overflow past about 25 days, so even `idleTimeout: Infinity` ends after a day. */
const LONGEST_IDLE_TIME = 86_400_000

interface Entry {
  /** Checked on reuse as well, because timers stand still while a machine sleeps or a function is frozen. */
  expires: number
  cancelTimer(): void
  onChange: ChangeListener
}

/** A client's unused connections, over all its routes. When there are too many, the one unused for longest is closed. */
export class IdleConnections {
  readonly #timeout: number
  #capacity: number
  /** The oldest first. */
  readonly #entries = new Map<PooledConnection, Entry>()

  constructor(capacity: number, timeout: number) {
    this.#capacity = capacity
    this.#timeout = Math.min(timeout, LONGEST_IDLE_TIME)
  }

  /** Keeps a connection, or closes it. `onChange` is called when it has been closed, now or later. */
  add(connection: PooledConnection, onChange: ChangeListener): void {
    if (this.#entries.has(connection)) return
    const time = Math.min(connection.idleLimit, this.#timeout)
    const cancelTimer = startBackgroundTimer(() => void this.#drop(connection), time)
    this.#entries.set(connection, { expires: Date.now() + time, cancelTimer, onChange })
    connection.park()
    if (time <= 0) void this.#drop(connection)
    const [oldest] = this.#entries.keys()
    if (oldest && this.#entries.size > this.#capacity) void this.#drop(oldest)
  }

  /** Lets go of a connection without closing it. */
  delete(connection: PooledConnection): void {
    this.#entries.get(connection)?.cancelTimer()
    this.#entries.delete(connection)
  }

  closeIfExpired(connection: PooledConnection): void {
    const entry = this.#entries.get(connection)
    if (entry && Date.now() > entry.expires) void this.#drop(connection)
  }

  /** Closes what is unused now, and whatever is added later. */
  async close(): Promise<void> {
    this.#capacity = 0
    await Promise.all([...this.#entries.keys()].map((connection) => this.#drop(connection)))
  }

  #drop(connection: PooledConnection): Promise<void> {
    const entry = this.#entries.get(connection)
    this.delete(connection)
    const closed = connection.close()
    entry?.onChange(connection, false)
    return closed
  }
}
