// Flow control for what we receive (RFC 9113 §5.2). A stream's window limits how much can wait for its reader. The
// connection's window is reopened as data arrives, read or not, so that a slow reader holds up no other stream.
import { StreamError } from './errors.ts'
import type { Claim, WindowBudget } from './window-budget.ts'

/** How many bytes any stream may have unread. */
export const INITIAL_STREAM_WINDOW = 262_144
export const CONNECTION_WINDOW = 2 ** 30
/** A WINDOW_UPDATE is sent when a quarter of the window has been read, or this many bytes if that is fewer. */
const LARGEST_UPDATE = 2 ** 20
/** Three updates in a row, each within 500 ms of the last, mark a bulk download. All three fit in the initial window. */
const BULK_UPDATES = 3
const BULK_INTERVAL = 500

/**
 * One stream's window. It grows when data comes quickly and the reader has caught up, because the window may then be
 * what limits the speed. This needs no PING, which gRPC servers punish. The window takes its whole share of the budget
 * at once, since each further step would cost a round trip. A window that has been granted cannot be taken back. So a
 * stream that only trickles never grows, and one that is over its share shrinks by not renewing what is read.
 */
export class ReceiveWindow {
  readonly #budget: WindowBudget
  /** What the window has beyond its initial size. */
  #claim: Claim | undefined
  #open = INITIAL_STREAM_WINDOW
  #consumed = 0
  #lastUpdate: number | undefined
  #quickUpdates = 0

  constructor(budget: WindowBudget) {
    this.#budget = budget
  }

  /** How much more the server may send. */
  get open(): number {
    return this.#open
  }

  receive(count: number): void {
    if (count > this.#open) throw new StreamError('FLOW_CONTROL_ERROR', 'sent more than the window allows')
    this.#open -= count
  }

  /**
   * Records that bytes have been read, and returns the increment for a WINDOW_UPDATE, or 0 if none is due. `wanted` is
   * how many more bytes the reader is waiting for. It is 0 while some are still unread.
   */
  consume(count: number, wanted: number): number {
    this.#consumed += count
    const size = INITIAL_STREAM_WINDOW + (this.#claim?.bytes ?? 0)
    if (this.#consumed < Math.min(size / 4, LARGEST_UPDATE)) return 0
    const now = Date.now()
    this.#quickUpdates = now - (this.#lastUpdate ?? now) < BULK_INTERVAL ? this.#quickUpdates + 1 : 0
    this.#lastUpdate = now
    const mostGrowth = this.#quickUpdates >= BULK_UPDATES ? Math.max(0, wanted - size) : 0
    const increment = this.#consumed + this.#approachShare(this.#consumed, mostGrowth)
    this.#open += increment
    this.#consumed = 0
    return increment
  }

  /** Nothing more will come. The budget gets back all but the `unread` bytes, and those as they are read. */
  close(unread: number): void {
    if (this.#claim) this.#budget.finish(this.#claim, unread)
  }

  /** Moves the size towards this stream's share of the budget, within these bounds, and returns the change. */
  #approachShare(mostShrinkage: number, mostGrowth: number): number {
    this.#claim ??= this.#budget.claimFor(this)
    const claim = this.#claim
    const change = Math.max(-mostShrinkage, Math.min(this.#budget.shareOf(claim) - claim.bytes, mostGrowth))
    this.#budget.resize(claim, claim.bytes + change)
    return change
  }
}
