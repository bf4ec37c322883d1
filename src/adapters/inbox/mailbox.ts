import { AnywireError } from '../../core/errors.ts'
import { race, type WaitOptions } from '../../core/io/deadline.ts'
import type { InboxMessage } from './message.ts'
import type { InboxSettings } from './options.ts'

interface Waiter {
  wants(message: InboxMessage): boolean
  resolve(message: InboxMessage): void
  reject(error: AnywireError): void
}

/** Keeps the newest messages, and hands each to at most one caller of `next`. */
export class Mailbox {
  /** Oldest first. It is always the same array, so a test can hold on to it. */
  readonly messages: InboxMessage[] = []
  dropped = 0
  readonly #limits: Pick<InboxSettings, 'maxMessages' | 'maxKeptSize'>
  /** The messages that `next` has not given yet, oldest first. */
  readonly #unread = new Set<InboxMessage>()
  readonly #waiters = new Set<Waiter>()
  #size = 0
  #isClosed = false

  constructor(limits: Pick<InboxSettings, 'maxMessages' | 'maxKeptSize'>) {
    this.#limits = limits
  }

  add(message: InboxMessage): void {
    const { maxMessages, maxKeptSize } = this.#limits
    for (const oldest of [...this.messages]) {
      if (this.messages.length < maxMessages && this.#size + message.raw.length <= maxKeptSize) break
      this.delete(oldest.id)
      this.dropped++
    }
    this.messages.push(message)
    this.#size += message.raw.length
    const waiter = [...this.#waiters].find(({ wants }) => wants(message))
    if (waiter && this.#waiters.delete(waiter)) waiter.resolve(message)
    else this.#unread.add(message)
  }

  async next(wants: Waiter['wants'], wait: WaitOptions, doing: string): Promise<InboxMessage> {
    wait.signal?.throwIfAborted()
    const ready = [...this.#unread].find(wants)
    if (ready && this.#unread.delete(ready)) return ready
    if (this.#isClosed) throw closed()
    let waiter: Waiter
    const arrival = new Promise<InboxMessage>((resolve, reject) => {
      waiter = { wants, resolve, reject }
      this.#waiters.add(waiter)
    })
    return race(arrival, wait, doing, () => this.#waiters.delete(waiter))
  }

  delete(id: string): boolean {
    const message = this.messages.find((each) => each.id === id)
    if (!message) return false
    this.messages.splice(this.messages.indexOf(message), 1)
    this.#unread.delete(message)
    this.#size -= message.raw.length
    return true
  }

  clear(): void {
    this.messages.length = 0
    this.#unread.clear()
    this.#size = 0
    this.dropped = 0
  }

  /** Fails those who wait. The messages stay. */
  close(): void {
    this.#isClosed = true
    for (const { reject } of this.#waiters) reject(closed())
    this.#waiters.clear()
  }
}

function closed(): AnywireError {
  return new AnywireError('CLOSED', 'The inbox is closed, so no more mail can come.')
}
