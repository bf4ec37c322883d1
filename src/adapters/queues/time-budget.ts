import { AnywireError } from '../../core/errors.ts'

/** Milliseconds from the start of a batch. */
export interface BudgetTimes {
  /** No attempt begins after this. */
  readonly lastCall: number
  /** The connections are broken. */
  readonly deadline: number
  /** The handler stops waiting for the user's callbacks. */
  readonly end: number
}

/** Cloudflare kills a consumer after 15 minutes, and then delivers again what it had sent but not acknowledged. */
export const BUDGET: BudgetTimes = { lastCall: 480_000, deadline: 720_000, end: 780_000 }

/** One signal for each of those times. It aborts with a transient `TIMEOUT`, with which the work that it stops fails. */
export type Budget = Record<keyof BudgetTimes, AbortSignal> & { cancel(): void }

export function startBudget({ lastCall, deadline, end }: BudgetTimes): Budget {
  const timers: ReturnType<typeof setTimeout>[] = []
  const after = (milliseconds: number): AbortSignal => {
    const controller = new AbortController()
    const message = `The batch ran out of time after ${milliseconds} ms. Lower the queue's max_batch_size.`
    timers.push(setTimeout(() => controller.abort(new AnywireError('TIMEOUT', message)), milliseconds))
    return controller.signal
  }
  const cancel = (): void => {
    for (const timer of timers) clearTimeout(timer)
  }
  return { lastCall: after(lastCall), deadline: after(deadline), end: after(end), cancel }
}
