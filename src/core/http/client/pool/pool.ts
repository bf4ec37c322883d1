import type { Attempt } from '../exchange/attempt.ts'
import type { Platform } from '../route.ts'
import { Dialler } from './dialler.ts'
import { IdleConnections } from './idle-connections.ts'
import type { AttemptResult, ChangeListener, PooledConnection } from './pooled-connection.ts'
import { RoutePool } from './route-pool.ts'

/** A client's connections. Only requests with the same route share them. */
export class Pool {
  /** If false, each request has a connection of its own, and nothing here refers to it. Workers need that. */
  readonly keepsConnections: boolean
  readonly #dialler: Dialler
  readonly #idle: IdleConnections
  /** The routes that have a connection to offer, or a request that waits. */
  readonly #routes = new Map<string, RoutePool>()

  constructor(platform: Platform, maxIdleConnections: number, idleTimeout: number) {
    this.keepsConnections = maxIdleConnections > 0
    this.#dialler = new Dialler(platform)
    this.#idle = new IdleConnections(maxIdleConnections, idleTimeout)
  }

  /** Finds, waits for or makes a connection, and sends the request on it. */
  send(attempt: Attempt): Promise<AttemptResult> {
    return this.keepsConnections ? this.#routeFor(attempt.route.key).send(attempt) : this.#sendOnNew(attempt)
  }

  /** Closes the unused connections now, and the others once their requests, and those that wait, have ended. */
  close(): Promise<void> {
    return this.#idle.close()
  }

  readonly #sendOnNew = async (attempt: Attempt): Promise<AttemptResult> => {
    const onChange = this.keepsConnections ? this.#listenerFor(attempt.route.key) : closeIfUnused
    const connection = this.#dialler.adopt(attempt.route, await this.#dialler.connect(attempt), onChange)
    const result = connection.send(attempt)
    onChange(connection, false)
    return result
  }

  #listenerFor(key: string): ChangeListener {
    return (connection, requestEnded) => this.#routeFor(key).update(connection, requestEnded)
  }

  #routeFor(key: string): RoutePool {
    const known = this.#routes.get(key)
    if (known) return known
    const route: RoutePool = new RoutePool({
      dialler: this.#dialler,
      idle: this.#idle,
      onChange: this.#listenerFor(key),
      sendOnNew: this.#sendOnNew,
      onEmpty: () => {
        if (this.#routes.get(key) === route) this.#routes.delete(key)
      },
    })
    this.#routes.set(key, route)
    return route
  }
}

function closeIfUnused(connection: PooledConnection): void {
  if (connection.load === 0) void connection.close()
}
