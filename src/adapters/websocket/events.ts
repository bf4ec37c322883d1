// The events of the WHATWG WebSocket standard, the same on runtimes that lack their classes or differ in dispatch.
import { messageOf } from '../../core/errors.ts'

export interface WebSocketCloseEvent extends Event {
  /** The peer's close code: 1005 if it gave none, and 1006 if the connection failed or was lost. */
  readonly code: number
  readonly reason: string
  /** Whether the closing handshake was completed. */
  readonly wasClean: boolean
}

export interface WebSocketErrorEvent extends Event {
  /** An AnywireError, or the reason of the `signal` that aborted. */
  readonly error: unknown
  readonly message: string
}

export interface WebSocketEventMap {
  open: Event
  message: MessageEvent
  error: WebSocketErrorEvent
  close: WebSocketCloseEvent
}

type EventType = keyof WebSocketEventMap
type Listener<Type extends EventType> = { listen(event: WebSocketEventMap[Type]): unknown }['listen']
type PlainListener = { listen(event: Event): unknown }['listen']
type AddArguments = Parameters<EventTarget['addEventListener']>
type RemoveArguments = Parameters<EventTarget['removeEventListener']>

/** An EventTarget with the `on…` properties of a WebSocket. */
export class WebSocketEventTarget extends EventTarget {
  declare addEventListener: (<Type extends EventType>(
    type: Type,
    listener: Listener<Type>,
    options?: AddArguments[2],
  ) => void) &
    EventTarget['addEventListener']
  declare removeEventListener: (<Type extends EventType>(
    type: Type,
    listener: Listener<Type>,
    options?: RemoveArguments[2],
  ) => void) &
    EventTarget['removeEventListener']
  readonly #handlers: { [Type in EventType]?: Listener<Type> | undefined } = {}

  get onopen(): Listener<'open'> | null {
    return this.#handlers.open ?? null
  }

  set onopen(handler: Listener<'open'> | null) {
    this.#handlers.open = this.#register('open', handler)
  }

  get onmessage(): Listener<'message'> | null {
    return this.#handlers.message ?? null
  }

  set onmessage(handler: Listener<'message'> | null) {
    this.#handlers.message = this.#register('message', handler)
  }

  /** It is read as the standard's type, which takes any Event, so that this class can stand in for the standard one. */
  get onerror(): PlainListener | null {
    return this.#handlers.error ?? null
  }

  set onerror(handler: Listener<'error'> | null) {
    this.#handlers.error = this.#register('error', handler)
  }

  get onclose(): Listener<'close'> | null {
    return this.#handlers.close ?? null
  }

  set onclose(handler: Listener<'close'> | null) {
    this.#handlers.close = this.#register('close', handler)
  }

  /** As in HTML, a handler that replaces another keeps its place among the listeners. Returns what is to be stored. */
  #register<Handler>(type: EventType, handler: Handler | null): Handler | undefined {
    if (typeof handler !== 'function') {
      this.removeEventListener(type, this.#callHandler)
      return undefined
    }
    if (platformCallsHandlers()) return handler.bind(this)
    this.addEventListener(type, this.#callHandler)
    return handler
  }

  readonly #callHandler = (event: Event): void => {
    Reflect.apply(Reflect.get(this.#handlers, event.type), this, [event])
  }
}

let callsHandlers: boolean | undefined

/** On Cloudflare Workers an EventTarget calls its `on…` properties by itself, and with no `this`. */
function platformCallsHandlers(): boolean {
  if (callsHandlers === undefined) {
    callsHandlers = false
    const onopen = (): void => {
      callsHandlers = true
    }
    Object.assign(new EventTarget(), { onopen }).dispatchEvent(new Event('open'))
  }
  return callsHandlers
}

/** Dispatches an event. Workers throw a listener's exception from here, where the standard only reports it. */
export function fire(target: EventTarget, event: Event): void {
  try {
    target.dispatchEvent(event)
  } catch (error) {
    reportError(error)
  }
}

export function closeEvent(init: Pick<WebSocketCloseEvent, 'code' | 'reason' | 'wasClean'>): Event {
  return typeof CloseEvent === 'function' ? new CloseEvent('close', init) : Object.assign(new Event('close'), init)
}

export function errorEvent(error: unknown): Event {
  const init = { error, message: messageOf(error) }
  return typeof ErrorEvent === 'function' ? new ErrorEvent('error', init) : Object.assign(new Event('error'), init)
}
