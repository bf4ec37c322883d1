// A NAT or a firewall can drop a connection without telling either side. Only a PING finds that out (RFC 9113 §6.7).
import { ignore } from '../../errors.ts'
import { startBackgroundTimer } from '../../io/background-timer.ts'
import { IdleTimer } from '../../io/idle-timer.ts'
import type { Http2Connection } from './connection.ts'

/** A connection is taken to be alive for this many ms after the server was last heard. */
const TRUSTED_SILENCE = 5000
/** After this many ms without an answer to a PING, new requests go elsewhere. */
const RETIRE_AFTER = 2000
/** After this many ms, the streams fail as well. A keep-alive PING has its interval, within these two bounds. */
const SHORTEST_PATIENCE = 5000
const LONGEST_PATIENCE = 20_000
/** A PING travels behind any upload, so it gets the time which that takes at this many bytes a ms, up to a minute. */
const SLOW_UPLINK = 32
const LONGEST_UPLOAD_DELAY = 60_000
/**
 * A gRPC server forgives one PING after each HEADERS or DATA frame that it sends. It counts the others as strikes, and
 * hangs up at the third strike. We stay at one strike, and replace a connection that would need another check.
 */
const CHECKS_PER_RESPONSE = 2

/** Decides when a connection must answer a PING, and gives the connection up if it does not. */
export class Liveness {
  readonly #connection: Http2Connection
  readonly #onVerdict: () => void
  readonly #keepAlive = new IdleTimer(() => this.#ping(Math.min(this.#interval, LONGEST_PATIENCE)))
  readonly #interval: number
  #heardAt = Date.now()
  #heardCount = 0
  /** How many bytes of DATA had been sent when the server was last heard. */
  #sentWhenHeard = 0
  #doubted = false
  /** How many checks have been made since the server sent the response frame with this number. */
  #checks = { count: 0, since: 0 }
  /** Set while a PING is unanswered. */
  #cancelDeadline: (() => void) | undefined

  /** `onVerdict` is called when a PING has been answered, and when the connection stops taking requests. */
  constructor(connection: Http2Connection, pingInterval: number, onVerdict: () => void) {
    this.#connection = connection
    this.#interval = pingInterval
    this.#onVerdict = onVerdict
    if (Number.isFinite(pingInterval)) this.#keepAlive.start(pingInterval)
  }

  /** How many times the server has been heard. */
  get heardCount(): number {
    return this.#heardCount
  }

  /** Bytes have come. Any will do as the answer to a PING, whose own answer may be queued behind much data. */
  heard(): void {
    this.#heardAt = Date.now()
    this.#heardCount++
    this.#sentWhenHeard = this.#connection.scheduler.sent
    this.#doubted = false
    this.#keepAlive.touch()
    if (!this.#cancelDeadline) return
    this.#cancelDeadline()
    this.#cancelDeadline = undefined
    this.#onVerdict()
  }

  /** Returns true if the connection is known to be alive. Otherwise it starts to find out, or retires the connection. */
  check(): boolean {
    if (!this.#doubted && Math.abs(Date.now() - this.#heardAt) <= TRUSTED_SILENCE) return true
    if (!this.#startCheck()) this.#retire()
    return false
  }

  /** A request was given up without a byte from the server. If the path is dead, later ones would go the same way. */
  doubt(): void {
    this.#doubted = true
    if (this.#connection.accepting) this.#startCheck()
  }

  /** Call it when the connection has closed. */
  stop(): void {
    this.#keepAlive.stop()
    this.#cancelDeadline?.()
  }

  /** Returns false if the server might punish another PING. */
  #startCheck(): boolean {
    if (this.#cancelDeadline) return true
    const { responseFrames } = this.#connection
    if (this.#checks.since !== responseFrames) this.#checks = { count: 0, since: responseFrames }
    if (this.#checks.count >= CHECKS_PER_RESPONSE) return false
    this.#checks.count++
    this.#ping(SHORTEST_PATIENCE)
    return true
  }

  #ping(patience: number): void {
    if (this.#cancelDeadline) return
    const uploaded = this.#connection.scheduler.sent - this.#sentWhenHeard
    const uploadDelay = Math.min(Math.floor(uploaded / SLOW_UPLINK), LONGEST_UPLOAD_DELAY)
    const deadline = Math.max(patience, SHORTEST_PATIENCE) + uploadDelay
    const abandon = (): void => this.#connection.abandon(`it did not answer a PING within ${deadline} ms`)
    // The second timer starts only now, so that a pause of our own process cannot use up both before we read again.
    const retire = (): void => {
      this.#cancelDeadline = startBackgroundTimer(abandon, deadline - RETIRE_AFTER)
      this.#retire()
    }
    this.#cancelDeadline = startBackgroundTimer(retire, RETIRE_AFTER)
    this.#connection.ping(new Uint8Array(8)).catch(ignore)
  }

  #retire(): void {
    void this.#connection.close()
    this.#onVerdict()
  }
}
