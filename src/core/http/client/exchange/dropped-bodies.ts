// Cancels the bodies that callers drop unread, once the garbage collector has found them.
import { ignore } from '../../../errors.ts'
import { startBackgroundTimer } from '../../../io/background-timer.ts'
import type { Content } from '../../content.ts'
import type { HttpRuntime } from '../../runtime.ts'

/**
 * On Workers, the milliseconds until a body is first checked. The wait then doubles each time, up to `SLOWEST_LOOK`.
 */
const FIRST_LOOK = 25
const SLOWEST_LOOK = 2000

let registry: FinalizationRegistry<Content> | undefined

/**
 * Cancels `body` after `handle` has been collected. Returns the function that ends the watch, which must be called when
 * the exchange ends. Until then `body` is held, and an ended one may refer to `handle` through the stack trace of a
 * stored error, so that neither would ever be freed.
 */
export function watchForDrop(handle: object, body: Content, { sharesSockets }: HttpRuntime): () => void {
  // A Worker with an older compatibility date has no weak references.
  if (typeof WeakRef !== 'function') return ignore
  return sharesSockets ? byFinalizer(handle, body) : byTimer(new WeakRef(handle), body)
}

function byFinalizer(handle: object, body: Content): () => void {
  registry ??= new FinalizationRegistry(cancel)
  registry.register(handle, body, body)
  return () => registry?.unregister(body)
}

/**
 * On Workers a finalizer runs outside any request, where it cannot touch a socket. A timer runs in the request that
 * owns the socket.
 */
function byTimer(handle: WeakRef<object>, body: Content): () => void {
  let stop = ignore
  const lookAfter = (delay: number): void => {
    const look = (): void => (handle.deref() ? lookAfter(Math.min(2 * delay, SLOWEST_LOOK)) : cancel(body))
    stop = startBackgroundTimer(look, delay)
  }
  lookAfter(FIRST_LOOK)
  return () => stop()
}

function cancel(body: Content): void {
  body.cancel()
}
