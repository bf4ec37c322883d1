import { AnywireError, hasCode } from '../../../errors.ts'
import { isNearRenegotiationLimit } from '../../../tls/established.ts'
import type { TlsInfo } from '../../../tls/info.ts'
import { say } from '../../../wording.ts'
import { NO_RESPONSE } from '../../http1/head.ts'
import { WatchedSocket } from '../../watched-socket.ts'
import type { Attempt } from '../exchange/attempt.ts'
import { Http1Exchange } from '../exchange/http1-exchange.ts'
import type { Connected } from '../route.ts'
import type { AttemptResult, ChangeListener, PooledConnection, Readiness } from './pooled-connection.ts'

/** An HTTP/1.1 connection, which carries one request at a time. */
export class PooledHttp1 implements PooledConnection {
  readonly tls: TlsInfo | undefined
  readonly neverWorked = undefined
  load = 0
  idleLimit = Number.POSITIVE_INFINITY
  readonly #connected: Connected
  readonly #wire: WatchedSocket
  readonly #onChange: ChangeListener
  /** Whether it has been used or parked, so that the server may have closed it since. */
  #reused = false
  #closing = false

  constructor(connected: Connected, onChange: ChangeListener) {
    this.tls = connected.tls
    this.#connected = connected
    this.#wire = new WatchedSocket(connected.socket)
    this.#onChange = onChange
  }

  /** RFC 9112 §6.3 and §9.2: bytes that no request asked for must never be taken for the next response. */
  get accepting(): boolean {
    return this.load === 0 && !this.#closing && this.#wire.quiet && !isNearRenegotiationLimit(this.tls)
  }

  /** A request that was lost with a kept connection has one try left. It gets a new one, since the other kept ones may be dead too. */
  readinessFor({ repeated }: Attempt): Readiness {
    return this.accepting && !(repeated && this.#reused) ? 'ready' : 'unfit'
  }

  async send(attempt: Attempt): Promise<AttemptResult> {
    const wire = this.#wire
    const reused = this.#reused
    const receivedBefore = wire.received
    this.load = 1
    wire.watch(undefined)
    if (reused) wire.socket.keepProcessAlive?.(true)
    this.#reused = true
    let exchange: Http1Exchange | undefined
    try {
      attempt.tracer?.connection(reused, this.tls)
      exchange = new Http1Exchange(wire, attempt, this.#release)
      return { connection: this, answer: await exchange.run() }
    } catch (cause) {
      wire.fail(cause)
      attempt.request.signal?.throwIfAborted()
      if (wire.received > receivedBefore || exchange?.bodyFailed || !hasCode(cause, 'CLOSED', 'TLS_TRUNCATED'))
        throw cause
      const error = this.#noResponse(attempt.request.url, reused, cause)
      if (!reused) throw error
      return { connection: this, setback: { kind: 'lost', error } }
    }
  }

  park(): void {
    this.#reused = true
    this.#wire.watch(() => this.#onChange(this, false))
    this.#wire.socket.keepProcessAlive?.(false)
  }

  async close(): Promise<void> {
    this.#closing = true
    if (this.load > 0) return
    this.#wire.watch(undefined)
    this.#wire.socket.keepProcessAlive?.(true)
    await this.#wire.close()
  }

  readonly #release = (idleLimit: number): void => {
    this.load = 0
    this.idleLimit = idleLimit
    this.#onChange(this, true)
  }

  #noResponse(url: URL, reused: boolean, cause: AnywireError): AnywireError {
    // The cause is quoted for a reset or a declined renegotiation. For a plain end or a missing close_notify it would
    // add nothing.
    const detail = cause.code === 'CLOSED' && cause.message !== NO_RESPONSE ? say` (${cause})` : ''
    const likelyCause =
      url.protocol === 'http:' ? 'The port may expect TLS: try an https: URL.' : this.#connected.refusalHint(cause)
    const hint = reused ? 'It may have acted on the request, which is not safe to repeat.' : likelyCause
    const closed = say`${url.origin} closed the connection without a response. ${hint}`
    return new AnywireError('CLOSED', say`${closed}${detail}`, { cause })
  }
}
