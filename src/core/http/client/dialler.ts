import { BoundedCache } from '../../bounded-cache.ts'
import { hasCode, ignore } from '../../errors.ts'
import { race } from '../../io/deadline.ts'
import { Http2Connection } from '../http2/connection.ts'
import { WatchedSocket } from '../watched-socket.ts'
import type { Connection, Pool } from './pool.ts'
import { connect, type Platform, type Route } from './route.ts'

interface Attempt {
  connecting: Promise<Connection>
  signal: AbortSignal | undefined
  timeout: number
}

/** Makes a client's connections. Requests that may share one wait for the first of them to make it (RFC 9113 §9.1). */
export class Dialler {
  readonly #platform: Platform
  readonly #pool: Pool
  readonly #attempts = new Map<string, Attempt>()
  /** Whether each route's server chose HTTP/1.1 the last time, so that waiting for another's connection gains nothing. */
  readonly #choseHttp1 = new BoundedCache<boolean>(1000)

  constructor(platform: Platform, pool: Pool) {
    this.#platform = platform
    this.#pool = pool
  }

  /** A new connection; or `undefined` once another request has made one, which may be in the pool now. */
  async dial(route: Route, signal: AbortSignal | undefined, timeout: number): Promise<Connection | undefined> {
    const { key } = route
    const sharing = route.http2 !== false && this.#pool.keepsConnections && !this.#choseHttp1.get(key)
    if (!sharing) return this.#connect(route, signal, timeout)
    const other = this.#attempts.get(key)
    if (other) return waitFor(other, route, signal, timeout)
    const connecting = this.#connect(route, signal, timeout).finally(() => this.#attempts.delete(key))
    this.#attempts.set(key, { connecting, signal, timeout })
    return connecting
  }

  async #connect(route: Route, signal: AbortSignal | undefined, timeout: number): Promise<Connection> {
    const { key } = route
    const pool = this.#pool
    const { socket, tls, speaksHttp2 } = await connect(this.#platform, route, signal, timeout)
    if (route.http2 === true) this.#choseHttp1.set(key, !speaksHttp2)
    if (!speaksHttp2) return { key, tls, wire: new WatchedSocket(socket) }
    const events = { onIdle: () => pool.put(connection), onClose: () => pool.forget(connection) }
    const http2 = new Http2Connection(socket, events, this.#platform.http.shortOfMemory)
    const connection: Connection = { key, tls, http2 }
    pool.share(connection)
    return connection
  }
}

/** The other attempt's failure is this one's too, unless that attempt only ran out of patience. */
async function waitFor(
  other: Attempt,
  { to }: Route,
  signal: AbortSignal | undefined,
  timeout: number,
): Promise<undefined> {
  const settled = other.connecting.catch((error: unknown) => {
    if (!other.signal?.aborted && !(hasCode(error, 'TIMEOUT') && timeout > other.timeout)) throw error
  })
  const wait = { signal, timeout: timeout < other.timeout ? timeout : undefined }
  await race(settled, wait, `connecting to ${to.host}:${to.port}`, ignore)
  return undefined
}
