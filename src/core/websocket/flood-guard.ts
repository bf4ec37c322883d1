import { CloseCode } from './close-codes.ts'
import type { Received } from './frame-parser.ts'
import { Violation } from './violation.ts'

const BURST = 10_000
const PER_SECOND = 100
/** A peer may well send a ping and a pong for each message. */
const PER_DATA_FRAME = 2

/** Limits the frames that carry no data: pings, pongs and empty fragments. Time and data both earn more of them. */
export class FloodGuard {
  #allowance = BURST
  #countedAt = Date.now()
  #expectedPongs = 0

  /** Call it for each ping that we send. The answer to it does not count. */
  expectPong(): void {
    this.#expectedPongs++
  }

  /** Throws a Violation once there have been too many. */
  count(received: Received): void {
    if (received.kind === 'message' || (received.kind === 'fragment' && received.length > 0)) {
      this.#earn(PER_DATA_FRAME)
      return
    }
    if (received.kind === 'pong' && this.#expectedPongs > 0) {
      this.#expectedPongs--
      return
    }
    const now = Date.now()
    this.#earn((Math.max(0, now - this.#countedAt) * PER_SECOND) / 1000)
    this.#countedAt = now
    if (--this.#allowance >= 0) return
    const message = `The WebSocket peer sent a flood of over ${BURST} frames that carry no data.`
    throw new Violation(CloseCode.policyViolation, 'LIMIT', message)
  }

  #earn(frames: number): void {
    this.#allowance = Math.min(BURST, this.#allowance + frames)
  }
}
