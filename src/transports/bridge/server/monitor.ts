import { ignore } from '../../../core/errors.ts'
import type { BridgeCounts, BridgeEvent, BridgeReason, Explanation } from './events.ts'

type Subject = Pick<BridgeEvent, 'kind' | 'id' | 'stream' | 'user' | 'address' | 'destination'>
type ByReason = Partial<Record<BridgeReason, number>>

interface Traffic {
  bytesUp: number
  bytesDown: number
}

/** The record of one WebSocket or socket. Call `refused`, or else `opened` and later `closed`. */
export interface Activity {
  opened(): void
  refused(why: Explanation): void
  closed(why: Explanation): void
  carried(direction: keyof Traffic, bytes: number): void
  /** Starts the record of one of this WebSocket's sockets. */
  socket(stream: number, destination: string): Activity
}

/** Keeps a bridge's counters, and passes each event to `onEvent`. */
export class Monitor {
  readonly traffic: Traffic = { bytesUp: 0, bytesDown: 0 }
  readonly #onEvent: ((event: BridgeEvent) => void) | undefined
  readonly #tallies = { websocket: emptyTally(), socket: emptyTally() }

  constructor(onEvent: ((event: BridgeEvent) => void) | undefined) {
    this.#onEvent = onEvent
  }

  /** Starts the record of a WebSocket. */
  webSocket(user: string | undefined, address: string | undefined): Activity {
    const id = crypto.randomUUID()
    return this.#track({ kind: 'websocket', id, stream: undefined, user, address, destination: undefined }, [
      this.traffic,
    ])
  }

  counts(kind: BridgeEvent['kind']): BridgeCounts {
    const { opened, refused, closed } = this.#tallies[kind]
    const sum = (counts: ByReason): number => Object.values(counts).reduce((total, count) => total + count, 0)
    const totals = { open: opened - sum(closed), opened, refused: sum(refused), closed: sum(closed) }
    return { ...totals, refusedBy: { ...refused }, closedBy: { ...closed } }
  }

  /** The subject's bytes are added to each of `totals` too. */
  #track(subject: Subject, totals: readonly Traffic[]): Activity {
    const own = { bytesUp: 0, bytesDown: 0 }
    const counters = [own, ...totals]
    const tally = this.#tallies[subject.kind]
    const emit = (type: BridgeEvent['type'], why?: Explanation): void => {
      if (!this.#onEvent) return
      const event = { type, time: Date.now(), ...subject, ...own, reason: why?.reason, message: why?.message }
      // A listener that throws, or that calls `disconnect`, must not do so in the middle of the relay's work.
      Promise.resolve(event).then(this.#onEvent).catch(ignore)
    }
    const end = (type: 'refused' | 'closed', why: Explanation): void => {
      tally[type][why.reason] = (tally[type][why.reason] ?? 0) + 1
      emit(type, why)
    }
    return {
      opened() {
        tally.opened++
        emit('opened')
      },
      refused: (why) => end('refused', why),
      closed: (why) => end('closed', why),
      carried(direction, bytes) {
        for (const counter of counters) counter[direction] += bytes
      },
      socket: (stream, destination) => this.#track({ ...subject, kind: 'socket', stream, destination }, counters),
    }
  }
}

function emptyTally(): { opened: number; refused: ByReason; closed: ByReason } {
  return { opened: 0, refused: {}, closed: {} }
}
