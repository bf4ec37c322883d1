import { ignore } from '../errors.ts'

/** Lets timers and I/O run. Long work on bytes in memory calls this now and then, because its awaits alone would not. */
export function yieldToEventLoop(): Promise<void> {
  // `setTimeout` throws at a Worker's top level, where there is no other work to wait for.
  return new Promise<void>((resolve) => setTimeout(resolve)).catch(ignore)
}
