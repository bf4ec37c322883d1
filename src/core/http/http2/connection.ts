import { type AnywireError, hasCode, ignore } from '../../errors.ts'
import { decodeUtf8, equal } from '../../io/bytes.ts'
import { race } from '../../io/deadline.ts'
import { Recycler } from '../../io/recycler.ts'
import { abort, type Socket } from '../../io/socket.ts'
import { ConnectionError, describeCode, Http2Code, Interruption, StreamError } from './errors.ts'
import { FloodGuard } from './flood-guard.ts'
import { FrameParser } from './frame-parser.ts'
import { FrameWriter } from './frame-writer.ts'
import { type ConnectionFrame, DEFAULT_WINDOW, type GoAway, type StreamFrame } from './frames.ts'
import { HpackDecoder } from './hpack/decoder.ts'
import { CONNECTION_WINDOW, INITIAL_STREAM_WINDOW } from './receive-window.ts'
import { Scheduler, type ServerSettings } from './scheduler.ts'
import { Stream, type StreamOwner, type StreamRequest } from './stream.ts'
import { WindowBudget } from './window-budget.ts'

/** How many ms the last frames may take to leave. */
const CLOSING_TIME = 1000

/** What a connection's owner may hear. The callbacks run inside the connection's work, so they must not throw. */
export interface ConnectionEvents {
  /** Bytes have come, and are about to be parsed. */
  onReceive?(): void
  onSettings?(settings: Readonly<ServerSettings>): void
  onGoAway?(frame: GoAway): void
  /** A stream has closed, and the connection has not. */
  onStreamEnd?(): void
  /** `failure` is given unless it was closed in good order. */
  onClose?(failure: { reason: unknown } | undefined): void
}

/** The client's side of an HTTP/2 connection (RFC 9113). It owns the socket, and always reads it (§5.2.2). */
export class Http2Connection {
  readonly scheduler: Scheduler
  /** How many HEADERS and DATA frames have come. */
  responseFrames = 0
  /** What ended the connection before the server's first SETTINGS, unless that was a mere disconnection. */
  neverWorked: { reason: unknown } | undefined
  readonly #socket: Socket
  readonly #events: ConnectionEvents
  readonly #writer: FrameWriter
  readonly #parser = new FrameParser()
  readonly #decoder = new HpackDecoder()
  readonly #guard = new FloodGuard()
  readonly #streamOwner: StreamOwner
  readonly #pings = new Set<{ payload: Uint8Array; settle(answered: boolean): void }>()
  /** DATA that has not been given back to the connection's window. */
  #uncredited = 0
  /** The highest stream that either side has broken off. */
  #lastReset = 0
  #holds = 0
  #goAway: GoAway | undefined
  #retired = false
  #closed: Promise<void> | undefined

  constructor(socket: Socket, events: ConnectionEvents = {}, budget = WindowBudget.for({})) {
    this.#socket = socket
    this.#events = events
    // After a failed write, reading goes on: responses and a GOAWAY may have come before the server hung up.
    this.#writer = new FrameWriter(socket, { fill: () => this.scheduler.fill(), failed: () => void this.close() })
    this.scheduler = new Scheduler(this.#writer, this.#guard)
    this.#streamOwner = {
      budget,
      schedule: (stream) => this.scheduler.schedule(stream),
      grant: (stream, increment) => this.#writer.windowUpdate(stream.id, increment),
      remove: (stream, code) => this.#remove(stream, code),
    }
    this.#writer.preface([
      ['enablePush', 0],
      ['initialWindowSize', INITIAL_STREAM_WINDOW],
    ])
    this.#writer.windowUpdate(0, CONNECTION_WINDOW - DEFAULT_WINDOW)
    socket.keepProcessAlive?.(false)
    void this.#read()
  }

  /** Whether it takes new requests. */
  get accepting(): boolean {
    return !this.#retired
  }

  /** Starts a stream as soon as the server's limit allows. If the connection is not `accepting`, the stream fails. */
  request(request: StreamRequest): Stream {
    const stream = new Stream(this.#streamOwner, request)
    if (this.#retired) queueMicrotask(() => stream.interrupt(this.#reasonForUnsent()))
    else this.scheduler.add(stream)
    this.#parser.maxHeadSize = Math.max(this.#parser.maxHeadSize, request.maxHeadSize)
    if (this.scheduler.exhausted) void this.close()
    return stream
  }

  /** Sends a PING (§6.7). Gives true when the server has answered these 8 bytes, and false if the connection ends first. */
  async ping(payload: Uint8Array): Promise<boolean> {
    if (this.#closed) return false
    this.#writer.ping(payload)
    return new Promise((settle) => this.#pings.add({ payload, settle }))
  }

  /** Counts the waits that depend on the connection. It keeps the process alive only while there are some. */
  hold(change: 1 | -1): void {
    this.#holds += change
    if (!this.#closed && this.#holds === (change > 0 ? 1 : 0)) this.#socket.keepProcessAlive?.(change > 0)
  }

  /** Takes no more requests, and closes after the last. Only if there is none does this wait for the closing. */
  async close(): Promise<void> {
    this.#retired = true
    if (this.scheduler.size === 0) this.#end(Http2Code.NO_ERROR, undefined)
    await this.#closed
  }

  /** Closes now. Every stream fails with `reason`. */
  destroy(reason: unknown, code: number): void {
    this.#end(code, { reason }, () => reason)
  }

  /** Closes now, as if the network had cut the connection. `why` completes "The connection was given up, because …". */
  abandon(why: string): void {
    this.#lose(`The connection was given up, because ${why}.`, undefined)
    // What is still unsent would never leave.
    void abort(this.#socket)
  }

  async #read(): Promise<void> {
    const recycler = new Recycler(this.#socket)
    try {
      for (let chunk = await recycler.read(); chunk && !this.#closed; chunk = await recycler.read()) {
        this.#events.onReceive?.()
        this.#parser.push(chunk)
        for (let frame = this.#parser.next(); frame && !this.#closed; frame = this.#parser.next()) {
          if ('streamId' in frame) this.#receiveOnStream(frame)
          else this.#receiveOnConnection(frame)
        }
        recycler.keepLast(this.#parser.held)
      }
      this.#disconnected(undefined)
    } catch (error) {
      if (hasCode(error, 'CLOSED', 'TLS_TRUNCATED')) this.#disconnected(error)
      else this.#fail(error)
    }
  }

  /** Ends the connection after a fault in HTTP/2 or TLS (§5.4.1). Unsent requests may try another, if this one ever worked. */
  #fail(reason: unknown): void {
    const code = reason instanceof ConnectionError ? reason.http2Code : Http2Code.PROTOCOL_ERROR
    if (!this.scheduler.greeted) this.neverWorked = { reason }
    this.#end(code, { reason }, ({ id }) => (id === 0 ? this.#reasonForUnsent() : reason))
  }

  #reasonForUnsent(): unknown {
    return this.neverWorked?.reason ?? this.#turnedAway(true)
  }

  #receiveOnConnection(frame: ConnectionFrame): void {
    this.#guard.noProgress()
    if (frame.type === 'WINDOW_UPDATE') this.scheduler.widenConnection(frame.increment)
    else if (frame.type === 'GOAWAY') this.#receiveGoAway(frame)
    else if (frame.type === 'SETTINGS') {
      this.scheduler.applySettings(frame.settings)
      this.#events.onSettings?.(this.scheduler.settings)
    } else if (frame.type === 'PING' && !frame.ack) this.#writer.acknowledge('PING', frame.payload)
    else if (frame.type === 'PING') {
      const ping = [...this.#pings].find(({ payload }) => equal(payload, frame.payload))
      if (ping && this.#pings.delete(ping)) ping.settle(true)
    }
  }

  #receiveOnStream(frame: StreamFrame): void {
    const id = frame.streamId
    // Only we open streams, since push is off, and ours have odd numbers (§5.1 and §5.1.1).
    if (id % 2 === 0 || id >= this.scheduler.nextId) {
      throw new ConnectionError('PROTOCOL_ERROR', `sent a frame on stream ${id}, which was never opened`)
    }
    if (frame.type === 'DATA') this.#credit(frame.size)
    const stream = this.scheduler.active.get(id)
    try {
      if (stream) this.#deliver(stream, frame)
      else this.#discard(frame)
    } catch (error) {
      if (!(error instanceof StreamError)) throw error
      stream?.reset(error, error.http2Code)
    }
  }

  #deliver(stream: Stream, frame: StreamFrame): void {
    if (frame.type === 'HEADERS' || (frame.type === 'DATA' && frame.data.length > 0)) this.#guard.progress()
    else this.#guard.noProgress()
    if (frame.type === 'HEADERS' || frame.type === 'DATA') this.responseFrames++
    if (frame.type === 'faulty') throw frame.error
    if (frame.type === 'DATA') stream.receiveData(frame.data, frame.size, frame.end)
    else if (frame.type === 'WINDOW_UPDATE') this.scheduler.widenStream(stream, frame.increment)
    else if (frame.type === 'HEADERS') {
      stream.receiveHeaders(this.#decoder.decode(frame.block, stream.request.maxHeadSize), frame.end)
    } else {
      const { code: http2Code } = frame
      const unprocessed = http2Code === Http2Code.REFUSED_STREAM && !stream.heard
      const message = `The server reset the request's stream (${describeCode(http2Code)}).`
      stream.interrupt(new Interruption(message, { by: 'RST_STREAM', http2Code, unprocessed }))
    }
  }

  /** §5.1: a frame for a closed stream may have crossed our RST_STREAM, and still changes the connection's state. */
  #discard(frame: StreamFrame): void {
    this.#guard.stray(frame.type === 'DATA' ? frame.data.length : 0)
    if (frame.type === 'HEADERS') this.#decoder.decode(frame.block, 0)
    // DATA on a stream that the server itself has ended cannot have crossed a reset of ours, so it is an error (§6.1).
    if (frame.type === 'DATA' && frame.streamId > this.#lastReset) {
      this.#lastReset = frame.streamId
      this.#writer.reset(frame.streamId, Http2Code.STREAM_CLOSED)
    }
  }

  /** Reopens the connection's window. All DATA counts against it, even what is discarded (§6.9). */
  #credit(size: number): void {
    this.#uncredited += size
    if (this.#uncredited < CONNECTION_WINDOW / 64) return
    this.#writer.windowUpdate(0, this.#uncredited)
    this.#uncredited = 0
  }

  /** The server takes no new streams, and has not acted on any above the one that it names (§6.8). */
  #receiveGoAway(frame: GoAway): void {
    this.#goAway = frame
    this.#retired = true
    this.#events.onGoAway?.(frame)
    for (const stream of this.#streams()) {
      if (stream.id === 0 || stream.id > frame.lastStreamId) stream.interrupt(this.#turnedAway(!stream.heard))
    }
    void this.close()
  }

  #turnedAway(unprocessed: boolean): Interruption {
    const reason = this.#goAway ? ` (${describeGoAway(this.#goAway)})` : ''
    const message = `The connection is closing, and the server did not take the request${reason}.`
    return new Interruption(message, { by: 'GOAWAY', http2Code: this.#goAway?.code, unprocessed })
  }

  /** The server or the network has closed the socket (§5.4.3). Frames mark their own ends, so a missing close_notify hides nothing. */
  #disconnected(cause: AnywireError | undefined): void {
    const reason = this.#goAway ? describeGoAway(this.#goAway) : cause?.code === 'CLOSED' ? cause.message : undefined
    const when = this.scheduler.greeted ? 'the response was complete' : 'the server had spoken HTTP/2'
    this.#lose(`The connection ended before ${when}${reason ? ` (${reason})` : ''}.`, cause)
  }

  #lose(message: string, cause: AnywireError | undefined): void {
    const failure = cause?.code === 'CLOSED' ? { reason: cause } : undefined
    this.#end(undefined, failure, ({ id }) => {
      const circumstances = { by: 'disconnection', http2Code: this.#goAway?.code, unprocessed: id === 0 } as const
      return new Interruption(message, circumstances, cause)
    })
  }

  #remove(stream: Stream, code: number | undefined): void {
    this.scheduler.remove(stream)
    if (this.#closed) return
    if (code !== undefined || !stream.trailers) this.#lastReset = Math.max(this.#lastReset, stream.id)
    // §6.4: a stream that has not started is idle, and must not be reset.
    if (code !== undefined && stream.id !== 0) {
      this.#writer.reset(stream.id, code)
      this.#guard.expectStray(stream.receiveWindow.open)
    }
    if (this.#retired && this.scheduler.size === 0) void this.close()
    else this.#events.onStreamEnd?.()
  }

  /** Sends GOAWAY with `code`, fails the streams and closes the socket. There is no code when the server is gone. */
  #end(
    code: number | undefined,
    failure: { reason: unknown } | undefined,
    reasonFor?: (stream: Stream) => unknown,
  ): void {
    if (this.#closed) return
    this.#retired = true
    if (code !== undefined) this.#writer.goAway(code)
    this.#socket.keepProcessAlive?.(true)
    const flushed = code === undefined ? Promise.resolve() : this.#writer.flush()
    this.#closed = race(flushed, { timeout: CLOSING_TIME }, 'closing', ignore)
      .then(() => this.#socket.close())
      .catch(() => abort(this.#socket))
    for (const stream of this.#streams()) stream.interrupt(reasonFor?.(stream))
    for (const { settle } of this.#pings) settle(false)
    this.#events.onClose?.(failure)
  }

  #streams(): Stream[] {
    return [...this.scheduler.active.values(), ...this.scheduler.waiting]
  }
}

function describeGoAway({ code, debugData }: GoAway): string {
  return `GOAWAY with ${describeCode(code, decodeUtf8(debugData))}`
}
