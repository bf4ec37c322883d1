type Listener<Values extends unknown[]> = (...values: Values) => unknown

/** Node's EventEmitter, which not every runtime has. */
export class Emitter<Events extends Record<keyof Events, unknown[]>> {
  #entries: { name: keyof Events; listener: Listener<never>; once: boolean }[] = []
  #maxListeners = 10

  on<Name extends keyof Events>(name: Name, listener: Listener<Events[Name]>): this {
    return this.add(name, listener, false)
  }

  addListener<Name extends keyof Events>(name: Name, listener: Listener<Events[Name]>): this {
    return this.on(name, listener)
  }

  once<Name extends keyof Events>(name: Name, listener: Listener<Events[Name]>): this {
    return this.add(name, listener, true)
  }

  prependListener<Name extends keyof Events>(name: Name, listener: Listener<Events[Name]>): this {
    return this.on(name, listener).#lastToFront()
  }

  prependOnceListener<Name extends keyof Events>(name: Name, listener: Listener<Events[Name]>): this {
    return this.once(name, listener).#lastToFront()
  }

  off<Name extends keyof Events>(name: Name, listener: Listener<Events[Name]>): this {
    const last = this.#entries.findLast((entry) => entry.name === name && entry.listener === listener)
    this.#entries = this.#entries.filter((entry) => entry !== last)
    return this
  }

  removeListener<Name extends keyof Events>(name: Name, listener: Listener<Events[Name]>): this {
    return this.off(name, listener)
  }

  removeAllListeners(name?: keyof Events): this {
    this.#entries = this.#entries.filter((entry) => name !== undefined && entry.name !== name)
    return this
  }

  listenerCount(name: keyof Events): number {
    return this.listeners(name).length
  }

  listeners(name: PropertyKey): Listener<unknown[]>[] {
    return this.#entries.filter((entry) => entry.name === name).map(({ listener }) => listener as Listener<unknown[]>)
  }

  rawListeners(name: keyof Events): Listener<unknown[]>[] {
    return this.listeners(name)
  }

  eventNames(): (keyof Events)[] {
    return [...new Set(this.#entries.map(({ name }) => name))]
  }

  /** In Node this only sets when a warning is printed, and none ever is here. */
  setMaxListeners(count: number): this {
    this.#maxListeners = count
    return this
  }

  getMaxListeners(): number {
    return this.#maxListeners
  }

  emit<Name extends keyof Events>(name: Name, ...values: Events[Name]): boolean {
    const called = this.#entries.filter((entry) => entry.name === name)
    this.#entries = this.#entries.filter((entry) => entry.name !== name || !entry.once)
    for (const { listener } of called) Reflect.apply(listener, this, values)
    return called.length > 0
  }

  protected add(name: keyof Events, listener: Listener<never>, once: boolean): this {
    this.#entries.push({ name, listener, once })
    return this
  }

  #lastToFront(): this {
    this.#entries.unshift(...this.#entries.splice(-1))
    return this
  }
}

/** Runs the user's code outside our promises: what it throws is then uncaught, as with Node's own callbacks. */
export function detached(work: () => unknown): void {
  queueMicrotask(work)
}

/** Gives a promise's outcome to `callback` if there is one, and otherwise returns it. */
export function settle<T>(
  promise: Promise<T>,
  callback: ((error: Error | null, value: T) => void) | undefined,
): Promise<T> | undefined {
  if (typeof callback !== 'function') return promise
  promise.then(
    (value) => detached(() => callback(null, value)),
    (error: unknown) => detached(() => Reflect.apply(callback, undefined, [error])),
  )
  return undefined
}
