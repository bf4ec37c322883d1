import type { AnywireError } from '../../index.ts'
import { describeFailure } from '../failure.ts'
import { note } from '../terminal.ts'

/** Any client can cause a refusal, so only this much may wait for a reader of standard error that has fallen behind. */
const MAX_BACKLOG = 2 ** 20

/** Writes refusals and failures to standard error. A slow reader loses lines, and is told how many. */
export class ErrorLog {
  #dropped = 0

  readonly write = (error: AnywireError): void => {
    if (process.stderr.writableLength > MAX_BACKLOG) {
      this.#dropped++
      return
    }
    const time = new Date().toISOString()
    if (this.#dropped > 0) note(`${time} The reader of this log fell behind. Lines dropped: ${this.#dropped}.`)
    this.#dropped = 0
    const { code, message } = describeFailure(error)
    note(`${time} ${code}: ${message}`)
  }
}
