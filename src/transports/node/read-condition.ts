import { versions } from 'node:process'
import { scheduler } from 'node:timers/promises'
import { Condition } from '../../core/io/waiting.ts'
import { isOnWorkers } from '../workers/on-workers.ts'

/** How many sockets have a reader that waits. */
let awaited = 0
const due: ReadCondition[] = []

/** What the reader of one socket waits on. */
export class ReadCondition extends Condition {
  #awaited = false

  override wait(): Promise<void> {
    if (!this.#awaited) awaited++
    this.#awaited = true
    return super.wait()
  }

  override wakeAll(): void {
    if (this.#awaited) awaited--
    this.#awaited = false
    super.wakeAll()
  }

  /**
   * Wakes the reader once the event loop has read every socket that is ready. Otherwise Node runs the whole program for
   * each message before it reads the next one, and 1 kB HTTPS responses, 16 at a time, take 32% more CPU time.
   */
  wakeWithOthers(): void {
    // On Workers, one request's callback cannot wake another's reader. And reading must not wait for a test runner's fake
    // timers, which replace setImmediate, and on Bun the scheduler's too.
    if (!this.#awaited || awaited === 1 || isOnWorkers() || versions.bun) this.wakeAll()
    else if (due.push(this) === 1) void scheduler.yield().then(wakeDue)
  }
}

function wakeDue(): void {
  for (const condition of due.splice(0)) condition.wakeAll()
}
