import { AnywireError } from '../errors.ts'
import { checkInteger, namesOf, takeOptions } from '../options.ts'
import { bare, say } from '../wording.ts'
import { withPeerOf } from './peer.ts'
import { abort, checkSocket, type Socket, SocketWrapper } from './socket.ts'
import { handled, whenAborted } from './waiting.ts'

/** How long connecting, and a TLS handshake, may each take unless `timeout` says otherwise. */
export const DEFAULT_TIMEOUT = 30_000

/** Timers overflow past this many milliseconds, almost 25 days, and fire at once. */
const LONGEST_TIMER = 2_147_483_647

export interface WaitOptions {
  /** Cancels the wait, which then rejects with the signal's reason. */
  signal?: AbortSignal | undefined
  /** Milliseconds until the wait fails with `TIMEOUT`. `Infinity` waits for ever. */
  timeout?: number | undefined
}

/** Refuses a `signal` or `timeout` of the wrong kind. */
export function checkWaitOptions({ signal, timeout }: WaitOptions): void {
  if (timeout !== undefined) checkInteger(typeof timeout === 'number' ? Math.ceil(timeout) : timeout, 'timeout', 1)
  if (
    signal !== undefined &&
    [signal?.addEventListener, signal?.throwIfAborted].some((method) => typeof method !== 'function')
  ) {
    throw new AnywireError('INVALID_ARGUMENT', say`${bare('signal')} must be an AbortSignal.`)
  }
}

/**
 * Settles like `work`, unless the signal aborts or the time runs out first. Then it calls `stop`, which must end the
 * work, and rejects without waiting for it. `doing` completes the message "Timed out after 5 ms …".
 */
export function race<T>(
  work: Promise<T>,
  { signal, timeout = Number.POSITIVE_INFINITY }: WaitOptions,
  doing: string,
  stop: (reason: unknown) => void,
): Promise<T> {
  if (!signal && timeout > LONGEST_TIMER) return work
  return new Promise((resolve, reject) => {
    const cleanUp = (): void => {
      clearTimeout(timer)
      stopListening?.()
    }
    const giveUp = (reason: unknown): void => {
      cleanUp()
      reject(reason)
      stop(reason)
    }
    const onAbort = (): void => giveUp(signal?.reason)
    const onTimeout = (): void => giveUp(new AnywireError('TIMEOUT', `Timed out after ${timeout} ms ${doing}.`))
    const timer = timeout > LONGEST_TIMER ? undefined : setTimeout(onTimeout, timeout)
    const stopListening = signal && whenAborted(signal, onAbort)
    work.then(
      (value) => {
        cleanUp()
        resolve(value)
      },
      (error: unknown) => {
        cleanUp()
        reject(error)
      },
    )
    if (signal?.aborted) onAbort()
  })
}

/**
 * Wraps a socket so that each read and write fails with `TIMEOUT` after `timeout` ms, or with the signal's reason once
 * it aborts. Either ends the connection, and later calls fail the same way.
 */
export function withDeadline(socket: Socket, options: WaitOptions): Socket & AsyncDisposable {
  checkSocket(socket, 'withDeadline')
  const limits = takeOptions(options, namesOf<WaitOptions>({ signal: true, timeout: true }), 'deadline options')
  checkWaitOptions(limits)
  return new DeadlineSocket(socket, limits)
}

class DeadlineSocket extends SocketWrapper {
  readonly #options: WaitOptions
  #failure: Promise<never> | undefined

  constructor(socket: Socket, options: WaitOptions) {
    super(socket)
    this.#options = options
  }

  override read(): Promise<Uint8Array | null> {
    return this.#guard(() => super.read(), 'waiting for data')
  }

  override write(data: Uint8Array): Promise<void> {
    return this.#guard(() => super.write(data), 'waiting for the peer to take data')
  }

  override closeWrite(): Promise<void> {
    return this.#guard(() => super.closeWrite(), 'waiting for the peer to take data')
  }

  /**
   * If the signal has aborted, even between two writes, the data may be incomplete. So this aborts instead of closing.
   */
  override close(): Promise<void> {
    return this.#options.signal?.aborted ? this.abort() : super.close()
  }

  #guard<T>(start: () => Promise<T>, doing: string): Promise<T> {
    const { signal } = this.#options
    if (signal?.aborted) this.#fail(signal.reason)
    if (this.#failure) return this.#failure
    // If a read's timeout closes the socket under a write, or the reverse, both report the timeout and not the close.
    const work = start().catch((error: unknown) => this.#failure ?? Promise.reject(error))
    return race(work, this.#options, doing, (reason) => this.#fail(reason))
  }

  #fail(reason: unknown): void {
    if (reason !== this.#options.signal?.reason) withPeerOf(this, reason)
    this.#failure ??= handled(Promise.reject(reason))
    void abort(this.inner)
  }
}

/** Rejects with the signal's reason if it aborts first. */
export function sleep(milliseconds: number, signal: AbortSignal | undefined): Promise<void> {
  let timer: ReturnType<typeof setTimeout>
  const passed = new Promise<void>((resolve) => {
    timer = setTimeout(resolve, milliseconds)
  })
  return race(passed, { signal }, 'sleeping', () => clearTimeout(timer))
}
