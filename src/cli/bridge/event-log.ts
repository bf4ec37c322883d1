import { setTimeout as sleep } from 'node:timers/promises'
import { print } from '../terminal.ts'

/** The most that may wait for a reader of standard output that has fallen behind. */
const MAX_BACKLOG = 8 * 2 ** 20
const FLUSH_TIMEOUT = 2000

/** Writes events to standard output, each as one line of JSON. A slow reader loses events, and is told how many. */
export class EventLog {
  #dropped = 0

  write<Event extends { type: string; time: number }>(event: Event): void {
    if (process.stdout.writableLength > MAX_BACKLOG) {
      this.#dropped++
      return
    }
    if (this.#dropped > 0) writeLine({ type: 'dropped', time: event.time, count: this.#dropped })
    this.#dropped = 0
    writeLine(event)
  }

  /** Gives the last lines a moment to leave before the process ends. */
  async flush(): Promise<void> {
    await Promise.race([print(''), sleep(FLUSH_TIMEOUT)]).catch(() => {})
  }
}

function writeLine<Event extends { time: number }>(event: Event): void {
  const json = JSON.stringify({ ...event, time: new Date(event.time) })
  // JSON.stringify escapes only the controls below U+0020, and a user's name may hold others that a terminal acts on.
  const escapeUnit = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`
  process.stdout.write(`${json.replace(/[^ -~]/g, escapeUnit)}\n`)
}
