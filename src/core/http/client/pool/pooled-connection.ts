import type { TlsInfo } from '../../../tls/info.ts'
import type { Answer } from '../answer.ts'
import type { Attempt } from '../exchange/attempt.ts'
import type { Setback } from '../resending.ts'

/**
 * Whether a connection can take a request.
 *
 * - `'ready'`: it can, now.
 * - `'soon'`: it is waiting for the server's first SETTINGS, or for the answer to a PING.
 * - `'full'`: it can when one of its requests has ended.
 * - `'unfit'`: it never will.
 */
export type Readiness = 'ready' | 'soon' | 'full' | 'unfit'

/** How an attempt went, unless it failed for good. */
export type AttemptResult = { connection: PooledConnection } & (
  | { answer: Answer; setback?: undefined }
  | { answer?: undefined; setback: Setback }
)

/** How a connection tells its pool to look at it again. It may be called from inside the connection's work. */
export type ChangeListener = (connection: PooledConnection, requestEnded: boolean) => void

/** A connection as the pool sees it, whichever version of HTTP it speaks. */
export interface PooledConnection {
  readonly tls: TlsInfo | undefined
  /** How many requests it is carrying. */
  readonly load: number
  /** Whether it is worth offering a request to. An HTTP/1.1 connection is not while it carries one. */
  readonly accepting: boolean
  /** How many ms the server lets it stay unused. */
  readonly idleLimit: number
  /** What ended it before it ever worked, if a new connection to the same server would most likely end so too. */
  readonly neverWorked: { reason: unknown } | undefined
  /** Asking may start a PING, whose outcome is reported as a change. */
  readinessFor(attempt: Attempt): Readiness
  /** Starts the exchange, which counts in `load` as soon as this returns. It settles when the response's head has come. */
  send(attempt: Attempt): Promise<AttemptResult>
  /** The pool is putting it aside, unused. From now on it must not keep the process alive. */
  park(): void
  /** Takes no more requests, and closes after the last. Never rejects. */
  close(): Promise<void>
}
