import { ignore } from '../errors.ts'

interface Schedulers {
  setImmediate?(task: () => void): unknown
  scheduler?: { postTask?(task: () => void): unknown }
}

/** Lets timers and I/O run. Long work on bytes in memory calls this now and then, because its awaits alone would not. */
export function yieldToEventLoop(): Promise<void> {
  // A timer is the last choice: it waits at least 1 ms on Node, and 4 ms in a page.
  const { setImmediate, scheduler }: Schedulers = Object(globalThis)
  const yielded = new Promise<void>((resolve) => {
    if (setImmediate) setImmediate(resolve)
    else if (scheduler?.postTask) scheduler.postTask(resolve)
    else setTimeout(resolve)
  })
  // These throw at a Worker's top level, where there is no other work to wait for.
  return yielded.catch(ignore)
}
