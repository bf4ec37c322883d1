import { decodeUtf8 } from '../../../io/bytes.ts'
import type { TlsInfo } from '../../../tls/info.ts'
import { type ConnectionEvents, Http2Connection } from '../../http2/connection.ts'
import { Http2Code, Interruption } from '../../http2/errors.ts'
import type { GoAway } from '../../http2/frames.ts'
import { Liveness } from '../../http2/liveness.ts'
import type { WindowBudget } from '../../http2/window-budget.ts'
import type { Attempt } from '../exchange/attempt.ts'
import { Http2Exchange } from '../exchange/http2-exchange.ts'
import type { Lifetime } from '../exchange/lifetime.ts'
import { ReplayableBody } from '../replayable-body.ts'
import { amend, type Setback } from '../resending.ts'
import type { Connected } from '../route.ts'
import type { AttemptResult, ChangeListener, PooledConnection, Readiness } from './pooled-connection.ts'

/** The most requests on one connection, whatever the server allows. One GOAWAY can turn all of them away. */
const MAX_STREAMS = 1000

export interface Http2Options {
  budget: WindowBudget
  pingInterval: number
  /** The server has hung up because of our keep-alive pings. */
  onTooManyPings(): void
}

/** An HTTP/2 connection, which carries as many requests as its server allows. */
export class PooledHttp2 implements PooledConnection {
  readonly tls: TlsInfo | undefined
  readonly idleLimit = Number.POSITIVE_INFINITY
  readonly #connected: Connected
  readonly #connection: Http2Connection
  readonly #liveness: Liveness
  /** Whether it has been used or parked, so that it was not made for the next request. */
  #reused = false
  /** Whether the server's GOAWAY said that it took no request at all. */
  #tookNone = false

  constructor(connected: Connected, onChange: ChangeListener, { budget, pingInterval, onTooManyPings }: Http2Options) {
    const changed = (): void => onChange(this, false)
    const events: ConnectionEvents = {
      onReceive: () => this.#liveness.heard(),
      onSettings: changed,
      onStreamEnd: () => onChange(this, true),
      onGoAway: (frame) => {
        this.#tookNone = frame.lastStreamId === 0
        if (complainsOfPings(frame)) onTooManyPings()
        changed()
      },
      onClose: () => {
        this.#liveness.stop()
        changed()
      },
    }
    this.tls = connected.tls
    this.#connected = connected
    this.#connection = new Http2Connection(connected.socket, events, budget)
    this.#liveness = new Liveness(this.#connection, pingInterval, changed)
  }

  get load(): number {
    return this.#connection.scheduler.size
  }

  get accepting(): boolean {
    return this.#connection.accepting
  }

  get neverWorked(): { reason: unknown } | undefined {
    return this.#connection.neverWorked
  }

  /** A request that can be repeated sets out together with the PING. Any other waits for the answer. */
  readinessFor({ repeatable }: Attempt): Readiness {
    if (!this.accepting) return 'unfit'
    const alive = this.#liveness.check()
    // The check may have retired it.
    if (!this.accepting) return 'unfit'
    const { greeted, limit } = this.#connection.scheduler
    if (!greeted) return 'soon'
    if (this.load >= Math.min(limit, MAX_STREAMS)) return 'full'
    return alive || repeatable ? 'ready' : 'soon'
  }

  async send(attempt: Attempt): Promise<AttemptResult> {
    const { request, tracer } = attempt
    const { body } = request
    const reused = this.#reused
    this.#reused = true
    if (body && body.length === undefined && !(body instanceof ReplayableBody)) request.body = new ReplayableBody(body)
    tracer?.connection(reused, this.tls)
    const exchange = new Http2Exchange(this.#connection, attempt)
    this.#doubtIfSilent(exchange.lifetime)
    try {
      return { connection: this, answer: await exchange.run() }
    } catch (error) {
      request.signal?.throwIfAborted()
      if (!(error instanceof Interruption) || exchange.heard || exchange.bodyFailed) throw error
      return { connection: this, setback: this.#setbackOf(error, reused) }
    }
  }

  /** There is nothing to do: the connection always reads, and only its streams keep the process alive. */
  park(): void {
    this.#reused = true
  }

  close(): Promise<void> {
    return this.#connection.close()
  }

  /**
   * Has the connection checked if the exchange ends with nothing heard from the server since it began. This runs as the
   * exchange ends, so that its place is not first given to a request that cannot be repeated.
   */
  #doubtIfSilent(lifetime: Lifetime): void {
    const liveness = this.#liveness
    const { heardCount } = liveness
    lifetime.onEnd(() => liveness.heardCount === heardCount && liveness.doubt())
  }

  /** Tells what an interruption means for the request (RFC 9113 §8.7). It throws if another attempt could not help. */
  #setbackOf(error: Interruption, reused: boolean): Setback {
    const needsHttp1 = error.http2Code === Http2Code.HTTP_1_1_REQUIRED
    if (error.by === 'RST_STREAM') {
      // A reset with HTTP_1_1_REQUIRED means that the server has not acted on the request, and wants it sent again.
      if (needsHttp1) return { kind: 'moved', error, needsHttp1 }
      if (!error.unprocessed) throw error
      return { kind: 'refused', error }
    }
    // A server that closes each connection after so many requests is still making progress, so that is not a refusal.
    if (error.unprocessed) return { kind: reused && !this.#tookNone ? 'moved' : 'refused', error, needsHttp1 }
    const lost = amend(error, this.#connected.refusalHint(error) || 'The server may have acted on the request.')
    if (!reused && !needsHttp1) throw lost
    return { kind: 'lost', error: lost, needsHttp1 }
  }
}

/** gRPC servers say this, and expect clients to ping less often afterwards. */
function complainsOfPings({ code, debugData }: GoAway): boolean {
  return code === Http2Code.ENHANCE_YOUR_CALM && decodeUtf8(debugData).includes('too_many_pings')
}
