import { startBackgroundTimer } from '../../io/background-timer.ts'
import { isNearRenegotiationLimit } from '../../tls/established.ts'
import type { TlsInfo } from '../../tls/info.ts'
import type { Http2Connection } from '../http2/connection.ts'
import type { WatchedSocket } from '../watched-socket.ts'

/** `key` is its route's. */
export type Connection = { key: string; tls: TlsInfo | undefined } & (
  | { wire: WatchedSocket; http2?: undefined }
  | { wire?: undefined; http2: Http2Connection }
)

interface Idle {
  connection: Connection
  /** Checked on reuse as well, because timers stand still while a machine sleeps or a function is frozen. */
  expires: number
  cancelTimer: () => void
}

/**
 * The connections that can take a request: those that none is using, and those that speak HTTP/2. When too many are
 * unused, the one that has been so longest goes.
 */
export class Pool {
  readonly #idleTimeout: number
  #capacity: number
  /** The oldest first. */
  readonly #idle: Idle[] = []
  /** HTTP/2 connections that are in use. */
  readonly #shared = new Map<string, Connection>()

  constructor(capacity: number, idleTimeout: number) {
    this.#capacity = capacity
    this.#idleTimeout = idleTimeout
  }

  get keepsConnections(): boolean {
    return this.#capacity > 0
  }

  /**
   * The connection for `key` that is in use and can be shared. Failing that, and if `orIdle`, the one that was used
   * last, since the server is the least likely to be closing that one.
   */
  take(key: string, orIdle = true): Connection | undefined {
    const shared = this.#shared.get(key)
    if (shared?.http2?.accepting) return shared
    const entry = orIdle && this.#idle.findLast(({ connection }) => connection.key === key)
    if (!entry) return undefined
    if (Date.now() > entry.expires) {
      void this.#drop(entry)
      return this.take(key)
    }
    this.#remove(entry)
    entry.connection.wire?.socket.keepProcessAlive?.(true)
    this.share(entry.connection)
    return entry.connection
  }

  /** Offers a connection to other requests while it is in use, if it speaks HTTP/2. */
  share(connection: Connection): void {
    if (connection.http2 && this.#capacity > 0) this.#shared.set(connection.key, connection)
  }

  /** Keeps an unused connection for at most `lifetime` ms, or closes it. */
  put(connection: Connection, lifetime = Number.POSITIVE_INFINITY): void {
    const { wire, http2 } = connection
    const time = Math.min(lifetime, this.#idleTimeout, 86_400_000)
    if (http2) this.forget(connection)
    // RFC 9112 §6.3 and §9.2: bytes that no request asked for must never be taken for the next response.
    const usable = http2 ? http2.accepting : wire.quiet && !isNearRenegotiationLimit(connection.tls)
    if (!usable || time <= 0 || this.#capacity === 0) return void (http2 ?? wire).close()
    const drop = (): void => void this.#drop(entry)
    const entry = { connection, expires: Date.now() + time, cancelTimer: startBackgroundTimer(drop, time) }
    this.#idle.push(entry)
    wire?.watch(drop)
    wire?.socket.keepProcessAlive?.(false)
    if (this.#idle.length > this.#capacity && this.#idle[0]) void this.#drop(this.#idle[0])
  }

  /** Lets go of a connection without closing it. */
  forget(connection: Connection): void {
    if (this.#shared.get(connection.key) === connection) this.#shared.delete(connection.key)
    const entry = this.#idle.find((each) => each.connection === connection)
    if (entry) this.#remove(entry)
  }

  /** Closes what is unused now, and whatever is put here later. */
  async close(): Promise<void> {
    this.#capacity = 0
    await Promise.all([...this.#idle].map((entry) => this.#drop(entry, true)))
  }

  #drop(entry: Idle, awaited = false): Promise<void> {
    this.#remove(entry)
    const { wire, http2 } = entry.connection
    if (awaited) wire?.socket.keepProcessAlive?.(true)
    return (http2 ?? wire).close()
  }

  #remove(entry: Idle): void {
    this.#idle.splice(this.#idle.indexOf(entry), 1)
    entry.cancelTimer()
    entry.connection.wire?.watch(undefined)
  }
}
