import { BoundedCache } from '../../../bounded-cache.ts'
import { WindowBudget } from '../../http2/window-budget.ts'
import type { Attempt } from '../exchange/attempt.ts'
import { type Connected, connect, type Platform, type Route } from '../route.ts'
import type { ChangeListener, PooledConnection } from './pooled-connection.ts'
import { PooledHttp1 } from './pooled-http1.ts'
import { PooledHttp2 } from './pooled-http2.ts'

/** Makes a client's connections, and remembers what each route's server wanted of the last one. */
export class Dialler {
  readonly #platform: Platform
  readonly #budget: WindowBudget
  readonly #choseHttp1 = new BoundedCache<boolean>(1000)
  /** The longer `pingInterval` of each route whose server has complained. */
  readonly #slowedPings = new BoundedCache<number>(1000)

  constructor(platform: Platform) {
    this.#platform = platform
    this.#budget = WindowBudget.for(platform.http)
  }

  /** Whether the route's next connection may speak HTTP/2, so that several requests should wait for that one. */
  mayMultiplex({ key, http2 }: Route): boolean {
    return http2 !== false && !this.#choseHttp1.get(key)
  }

  /** Connects within the attempt's signal and `connectTimeout`. */
  connect({ route, request, settings }: Attempt): Promise<Connected> {
    return connect(this.#platform, route, request.signal, settings.connectTimeout)
  }

  /**
   * Starts to speak HTTP on a new socket. Unless another connection works, send the first request before any `await`.
   * A server which closes every connection at once then fails requests, and is not dialled for ever.
   */
  adopt({ key, http2, pingInterval: wanted }: Route, connected: Connected, onChange: ChangeListener): PooledConnection {
    if (http2 === true) this.#choseHttp1.set(key, !connected.speaksHttp2)
    if (!connected.speaksHttp2) return new PooledHttp1(connected, onChange)
    const pingInterval = this.#slowedPings.get(key) ?? wanted
    const onTooManyPings = (): void => void this.#slowedPings.set(key, pingInterval * 2)
    return new PooledHttp2(connected, onChange, { budget: this.#budget, pingInterval, onTooManyPings })
  }
}
