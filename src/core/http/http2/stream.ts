import { AnywireError } from '../../errors.ts'
import { EMPTY } from '../../io/bytes.ts'
import { Fifo } from '../../io/fifo.ts'
import { Condition } from '../../io/waiting.ts'
import type { Field } from '../fields.ts'
import { Tolerance } from '../tolerance.ts'
import { Http2Code, malformedResponse, StreamError } from './errors.ts'
import { expectedLength, type Http2Head, parseFields, parseHead } from './messages.ts'
import { ReceiveWindow } from './receive-window.ts'
import type { WindowBudget } from './window-budget.ts'

const MAX_INTERIM_RESPONSES = 32

/** A request, with the callbacks that follow its progress. The callbacks run inside the connection's work, so they must not throw. */
export interface StreamRequest {
  /** Valid, in lower case, and with `:method` first. */
  fields: readonly Field[]
  /** Names of fields that must never be indexed, beside the credentials that are known by name. */
  secrets?: readonly string[] | undefined
  hasBody: boolean
  /** The most bytes in the response's head or trailers, counted as RFC 9113 §6.5.2 does. */
  maxHeadSize: number
  /** Whether to read what only a lenient client reads. */
  lenient?: boolean
  /** An interim or the final response. `end` says that nothing follows it. */
  onHead(head: Http2Head, end: boolean): void
  /** The response is complete, although the request may not be. */
  onEnd?(): void
  /** Nothing more is sent or received. `failure` is given unless both messages were complete. */
  onClose(failure: { reason: unknown } | undefined): void
}

/** What a stream asks of its connection. */
export interface StreamOwner {
  readonly budget: WindowBudget
  /** The stream has something to send. */
  schedule(stream: Stream): void
  grant(stream: Stream, increment: number): void
  /** Forgets a closed stream, and sends RST_STREAM if there is a code. */
  remove(stream: Stream, code: number | undefined): void
}

/** One request and its response (RFC 9113 §5.1 and §8.1). The first methods are for its user, the rest for its connection. */
export class Stream {
  readonly request: StreamRequest
  readonly receiveWindow: ReceiveWindow
  /** 0 while it waits for its turn. */
  id = 0
  sendWindow = 0
  /** Whether any response has come, even an interim one. */
  heard = false
  /** `undefined` until the response is complete. */
  trailers: Field[] | undefined
  readonly #owner: StreamOwner
  readonly #arrival = new Condition()
  readonly #departure = new Condition()
  #incoming: Fifo | undefined
  #outgoing = EMPTY
  #sending: 'open' | 'ending' | 'ended' = 'open'
  #interimResponses = 0
  #finalStatus: number | undefined
  #missing: number | undefined
  #closed = false
  #failure: { reason: unknown } | undefined

  constructor(owner: StreamOwner, request: StreamRequest) {
    this.#owner = owner
    this.request = request
    this.receiveWindow = new ReceiveWindow(owner.budget)
  }

  get closed(): boolean {
    return this.#closed
  }

  /** Whether `read` would settle without waiting for the server. */
  get readable(): boolean {
    return this.#closed || this.trailers !== undefined || (this.#incoming?.length ?? 0) > 0
  }

  /** Whether `write` may be called now. */
  get writable(): boolean {
    return !this.#closed && this.#sending === 'open' && !this.hasOutput
  }

  /** Settles when the request's head has been sent. */
  async started(): Promise<void> {
    while (this.id === 0) await this.#waitToSend()
  }

  /** Settles when the windows have let all of `data` through. Await each call before making the next. */
  async write(data: Uint8Array, end: boolean): Promise<void> {
    if (this.#failure) throw this.#failure.reason
    this.#outgoing = data
    if (end) this.#sending = 'ending'
    this.#owner.schedule(this)
    while (this.hasOutput) await this.#waitToSend()
  }

  /** The next piece of the response's body. What came before the server broke off is given before the error. */
  async read(): Promise<Uint8Array | null> {
    while (!this.readable) await this.#arrival.wait()
    if (!this.#incoming?.length) {
      if (this.trailers) return null
      throw this.#failure?.reason
    }
    const chunk = this.#incoming.readChunk()
    this.#consume(chunk.length, this.#incoming.length > 0 ? 0 : (this.#missing ?? Number.POSITIVE_INFINITY))
    return chunk
  }

  /** All that is unread, if the response is complete. */
  readAll(): Uint8Array | undefined {
    if (!this.trailers) return undefined
    const bytes = this.#incoming?.read() ?? EMPTY
    this.discard()
    return bytes
  }

  /** Drops what is unread, and frees its share of the window budget. Call it only when no more of the response is wanted. */
  discard(): void {
    this.#incoming = undefined
    this.#returnWindow()
  }

  /** Ends the stream from this side. Whatever is incomplete, the request or the response, fails with `reason`. */
  reset(reason: unknown, code: number = Http2Code.CANCEL): void {
    if (!this.trailers) this.discard()
    this.#close({ reason }, code)
  }

  get hasOutput(): boolean {
    return this.#outgoing.length > 0 || this.#sending === 'ending'
  }

  /** The head has been sent, as stream `id`. */
  start(id: number, sendWindow: number): void {
    this.id = id
    this.sendWindow = sendWindow
    if (!this.request.hasBody) this.#sending = 'ended'
    this.#departure.wakeAll()
  }

  /** Gives `send` the next DATA frame, of at most `limit` bytes, unless the windows allow none. */
  sendData(limit: number, send: (id: number, data: Uint8Array, end: boolean) => void): boolean {
    const size = Math.max(0, Math.min(this.#outgoing.length, this.sendWindow, limit))
    const last = size === this.#outgoing.length
    // §6.9.1: an empty frame that ends the stream needs no window.
    if (size === 0 && !last) return false
    const end = last && this.#sending === 'ending'
    send(this.id, last ? this.#outgoing : this.#outgoing.subarray(0, size), end)
    this.#outgoing = last ? EMPTY : this.#outgoing.subarray(size)
    this.sendWindow -= size
    if (last) this.#departure.wakeAll()
    if (end) this.#sending = 'ended'
    if (end && this.trailers) this.#close(undefined)
    return true
  }

  /** Takes a head or the trailers (§8.1). `fields` is `undefined` if they were over the limit. It throws a StreamError. */
  receiveHeaders(fields: Field[] | undefined, end: boolean): void {
    this.#checkReceiving('HEADERS')
    this.heard = true
    if (!fields) {
      const limit = this.request.maxHeadSize
      throw new StreamError('ENHANCE_YOUR_CALM', `sent more headers than maxHeadSize, which is ${limit} bytes`)
    }
    const tolerance = Tolerance.ofClient(this.request.lenient ?? false)
    if (this.#finalStatus === undefined) this.#receiveHead(parseHead(fields, tolerance), end)
    // A tunnel carries only DATA (§8.5).
    else if (this.#method === 'CONNECT' && this.#finalStatus < 300) throw malformedResponse('a tunnel has HEADERS')
    else if (end) this.#endReceiving(parseFields(fields, tolerance))
    else throw malformedResponse('its trailers do not end the stream')
  }

  /** Takes a DATA frame (§6.1). `size` includes the padding. It throws a StreamError. */
  receiveData(data: Uint8Array, size: number, end: boolean): void {
    this.#checkReceiving('DATA')
    if (this.#finalStatus === undefined) throw malformedResponse('its body comes before its head')
    this.receiveWindow.receive(size)
    if (this.#missing !== undefined) {
      if (data.length > this.#missing) throw malformedResponse('its body is longer than its head says')
      this.#missing -= data.length
    }
    if (data.length > 0) {
      this.#incoming ??= new Fifo()
      // A view would keep the padding alive, out of sight of the window.
      this.#incoming.write(data.length === size ? data : data.slice())
      this.#arrival.wakeAll()
    }
    if (end) this.#endReceiving([])
    else if (size > data.length) this.#consume(size - data.length, 0)
  }

  /** The server or the connection has ended the stream. §8.1: a complete response stays good. */
  interrupt(reason: unknown): void {
    this.#close({ reason })
  }

  get #method(): string | undefined {
    return this.request.fields[0]?.[1]
  }

  #receiveHead(head: Http2Head, end: boolean): void {
    if (head.status >= 200) {
      this.#finalStatus = head.status
      this.#missing = expectedLength(this.#method, head)
      if (end) this.#checkLength()
    } else if (end) throw malformedResponse('an interim response ends the stream')
    else if (++this.#interimResponses > MAX_INTERIM_RESPONSES) {
      throw new StreamError('ENHANCE_YOUR_CALM', `sent more 1xx responses than the limit of ${MAX_INTERIM_RESPONSES}`)
    }
    this.request.onHead(head, end)
    if (end && !this.#closed) this.#endReceiving([])
  }

  #endReceiving(trailers: Field[]): void {
    this.#checkLength()
    this.trailers = trailers
    this.#returnWindow()
    this.#arrival.wakeAll()
    if (this.#sending === 'ended') this.#close(undefined)
    this.request.onEnd?.()
  }

  #checkLength(): void {
    if (this.#missing) throw malformedResponse('its body is shorter than its content-length')
  }

  /** Nothing may follow the end of a response. The RFC calls this state half-closed (remote) (§5.1). */
  #checkReceiving(type: string): void {
    if (this.trailers) throw new StreamError('STREAM_CLOSED', `sent ${type} after the end of its response`)
  }

  #consume(count: number, wanted: number): void {
    if (this.#closed || this.trailers) return void this.#returnWindow()
    const increment = this.receiveWindow.consume(count, wanted)
    if (increment > 0) this.#owner.grant(this, increment)
  }

  /** Nothing more will come, but bytes that are unread count against the budget until they are read. */
  #returnWindow(): void {
    this.receiveWindow.close(this.#incoming?.length ?? 0)
  }

  #waitToSend(): Promise<void> {
    if (this.#closed) throw this.#failure?.reason ?? new AnywireError('CLOSED', 'The stream is closed.')
    return this.#departure.wait()
  }

  #close(failure: { reason: unknown } | undefined, code?: number): void {
    if (this.#closed) return
    this.#closed = true
    this.#failure = failure
    this.#returnWindow()
    this.#owner.remove(this, code)
    this.#arrival.wakeAll()
    this.#departure.wakeAll()
    this.request.onClose(failure)
  }
}
