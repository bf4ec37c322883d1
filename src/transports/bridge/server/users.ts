import { RateLimiter } from '../../../core/io/rate-limiter.ts'

/** What the limits need to know of one of a user's WebSockets. */
export interface UserConnection {
  readonly openStreams: number
  /** The open streams, and those that the client has closed but that are still dialling or delivering. */
  readonly runningStreams: number
  /** Whether it has been silent for so long that it would have closed itself, had it still been running. */
  readonly abandoned: boolean
  disconnect(): void
}

/** What counts against one user's limits. */
export interface Account {
  readonly connections: Set<UserConnection>
  readonly dials: RateLimiter
}

const MINUTE = 60_000

/**
 * Each user's WebSockets and recent dials. A user is remembered until their last dial stops counting, so that
 * reconnecting does not reset the rate limit. There is no timer here, so the requests of a Worker can share one.
 */
export class Users {
  readonly #accounts = new Map<string, Account>()
  readonly #dropsAbandoned: boolean
  #sweptAt = 0

  /**
   * Workers can stop a request without letting it clean up, so there `dropsAbandoned` stops counting a WebSocket that
   * has long been silent. Elsewhere it stays off, because a jump of the clock would hide a live one from `disconnect`.
   */
  constructor({ dropsAbandoned = false } = {}) {
    this.#dropsAbandoned = dropsAbandoned
  }

  /** How many users have a WebSocket. */
  get connected(): number {
    return [...this.#accounts.values()].filter(({ connections }) => connections.size > 0).length
  }

  /** The caller removes `connection` from the account when it has ended. */
  add(user: string, connection: UserConnection, maxDialsPerMinute: number): Account {
    const account = this.#accounts.get(user) ?? {
      connections: new Set(),
      dials: new RateLimiter({ count: maxDialsPerMinute, interval: MINUTE }),
    }
    account.connections.add(connection)
    this.#accounts.set(user, account)
    return account
  }

  connectionsOf(user: string): UserConnection[] {
    this.#sweep()
    return [...(this.#accounts.get(user)?.connections ?? [])]
  }

  #sweep(): void {
    const now = Date.now()
    if (Math.abs(now - this.#sweptAt) < MINUTE) return
    this.#sweptAt = now
    for (const [user, { connections, dials }] of this.#accounts) {
      for (const connection of connections) {
        if (this.#dropsAbandoned && connection.abandoned) connections.delete(connection)
      }
      if (connections.size === 0 && dials.isIdle(now)) this.#accounts.delete(user)
    }
  }
}
