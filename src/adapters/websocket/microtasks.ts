import { yieldToEventLoop } from '../../core/io/event-loop.ts'
import { isOnWorkers } from '../../transports/workers/on-workers.ts'

interface NodeProcess {
  versions?: { node?: string }
  nextTick(callback: () => void): void
}

/**
 * Resolves when every pending microtask has run, and every one that those have queued. So a program that awaits one
 * event and then listens for the next cannot miss it. Call it from a microtask.
 *
 * Node's `nextTick` does that without a turn of the event loop. Its imitations in pages and on Workers do not.
 */
export function afterMicrotasks(): Promise<void> {
  const node: NodeProcess | undefined = Reflect.get(globalThis, 'process')
  if (!node?.versions?.node || isOnWorkers()) return yieldToEventLoop()
  return new Promise((resolve) => node.nextTick(resolve))
}
