import { ignore } from '../errors.ts'
import { isPromise } from '../options.ts'

/** A result that some runtimes give at once, and others only later. */
export type Awaitable<T> = T | Promise<T>

/** Like `then`, but it makes no promise if `value` is there already. */
export function andThen<T, U>(value: Awaitable<T>, next: (value: T) => U): Awaitable<U> {
  return isPromise(value) ? value.then(next) : next(value)
}

/** Lets tasks sleep until some state changes. Always wait in a loop that checks the state. */
export class Condition {
  #sleepers: (() => void)[] = []

  wait(): Promise<void> {
    return new Promise((resolve) => this.#sleepers.push(resolve))
  }

  wakeAll(): void {
    if (this.#sleepers.length > 0) for (const wake of this.#sleepers.splice(0)) wake()
  }
}

/**
 * Runs tasks one at a time, in call order. A task that fails rejects only its own caller, and the next one still runs.
 */
export class Sequence {
  #last: Promise<unknown> | undefined

  /** Whether no task is running or waiting. */
  get idle(): boolean {
    return this.#last === undefined
  }

  /** Starts `task` at once if the sequence is idle. */
  run<T>(task: () => Promise<T>): Promise<T> {
    const result = this.#last ? this.#last.then(task) : task()
    const finish = (): void => {
      if (this.#last === last) this.#last = undefined
    }
    const last = result.then(finish, finish)
    this.#last = last
    return result
  }
}

/** Marks a promise that will be awaited later, or not at all, so that its failure is not an unhandled rejection. */
export function handled<T>(promise: T): T {
  if (isPromise(promise)) promise.catch(ignore)
  return promise
}

const watches = /* @__PURE__ */ new WeakMap<AbortSignal, { callbacks: Set<() => void>; listener: () => void }>()

/**
 * Calls `callback` if `signal` aborts from now on, and returns a function that cancels this. All callbacks share one
 * listener, because Node prints a warning when a signal has more than ten.
 */
export function whenAborted(signal: AbortSignal, callback: () => void): () => void {
  const callbacks = watches.get(signal)?.callbacks ?? new Set()
  const listener =
    watches.get(signal)?.listener ??
    ((): void => {
      for (const each of [...callbacks]) each()
    })
  if (callbacks.size === 0) {
    watches.set(signal, { callbacks, listener })
    signal.addEventListener('abort', listener)
  }
  callbacks.add(callback)
  return () => {
    if (!callbacks.delete(callback) || callbacks.size > 0) return
    signal.removeEventListener('abort', listener)
    // The listener refers to the signal and to the first callback, so the entry would keep both until a full
    // collection.
    watches.delete(signal)
  }
}
