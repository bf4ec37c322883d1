import type { Buffer } from 'node:buffer'
import { EventEmitter } from 'node:events'
import { CloseCode } from '../../core/websocket/close-codes.ts'

/** What a browser-style listener is given. Each type of event has the fields that go with it. */
export interface WsEvent {
  type: string
  target: BrowserStyleEmitter
  data?: unknown
  error?: Error
  message?: string
  code?: number
  reason?: string
  wasClean?: boolean
}

type Handler = (event: WsEvent) => void
type Listener = Handler | { handleEvent: Handler }
type Wrapper = (...values: unknown[]) => void

/** The arguments of each of Node's events, as the fields of a browser's. */
const FIELDS: Record<string, ((...values: never[]) => Partial<WsEvent>) | undefined> = {
  open: () => ({}),
  message: (data: Buffer, isBinary: boolean) => ({ data: isBinary ? data : data.toString() }),
  error: (error: Error) => ({ error, message: error.message }),
  close: (code: number, reason: Buffer) => ({ code, reason: reason.toString(), wasClean: code !== CloseCode.abnormal }),
}

/** An EventEmitter that also has `addEventListener` and the `on…` properties, as a WebSocket of `ws` does. */
export class BrowserStyleEmitter extends EventEmitter {
  /** The browser-style listener behind each wrapper, and whether it was given to an `on…` property. */
  readonly #wrapped = new WeakMap<object, { listener: Listener; isProperty: boolean }>()

  addEventListener(type: string, listener: Listener, options?: { once?: boolean | undefined }): void {
    if (!this.#find(type, listener)) this.#add(type, listener, false, options?.once)
  }

  removeEventListener(type: string, listener: Listener): void {
    this.#remove(type, this.#find(type, listener))
  }

  get onopen(): Listener | null {
    return this.#property('open')
  }

  set onopen(handler: Listener | null) {
    this.#setProperty('open', handler)
  }

  get onmessage(): Listener | null {
    return this.#property('message')
  }

  set onmessage(handler: Listener | null) {
    this.#setProperty('message', handler)
  }

  get onerror(): Listener | null {
    return this.#property('error')
  }

  set onerror(handler: Listener | null) {
    this.#setProperty('error', handler)
  }

  get onclose(): Listener | null {
    return this.#property('close')
  }

  set onclose(handler: Listener | null) {
    this.#setProperty('close', handler)
  }

  #property(type: string): Listener | null {
    const wrapper = this.#find(type)
    return (wrapper && this.#wrapped.get(wrapper)?.listener) ?? null
  }

  #setProperty(type: string, handler: Listener | null): void {
    this.#remove(type, this.#find(type))
    if (typeof handler === 'function') this.#add(type, handler, true)
  }

  /** The wrapper of a listener that was added, or with none given, that of the `on…` property. */
  #find(type: string, listener?: Listener): Wrapper | undefined {
    return this.listeners(type).find((wrapper): wrapper is Wrapper => {
      const found = this.#wrapped.get(wrapper)
      return listener ? found?.listener === listener && !found.isProperty : found?.isProperty === true
    })
  }

  #add(type: string, listener: Listener, isProperty: boolean, once = false): void {
    const fieldsOf = Object.hasOwn(FIELDS, type) ? FIELDS[type] : undefined
    if (!fieldsOf) return
    const wrapper: Wrapper = (...values) => {
      const event = { type, target: this, ...Reflect.apply(fieldsOf, undefined, values) }
      if (typeof listener === 'function') listener.call(this, event)
      else listener.handleEvent(event)
    }
    this.#wrapped.set(wrapper, { listener, isProperty })
    this[once ? 'once' : 'on'](type, wrapper)
  }

  #remove(type: string, wrapper: Wrapper | undefined): void {
    if (wrapper) this.off(type, wrapper)
  }
}
