import { Buffer } from 'node:buffer'
import type { EventEmitter } from 'node:events'
import { nextTick } from 'node:process'
import { addAbortSignal, Duplex } from 'node:stream'
import { hasCode, ignore } from '../../core/errors.ts'
import type { Field } from '../../core/http/fields.ts'
import type { Http2Connection } from '../../core/http/http2/connection.ts'
import { describeCode, Http2Code, Interruption, StreamError } from '../../core/http/http2/errors.ts'
import { Flag } from '../../core/http/http2/frames.ts'
import type { Http2Head } from '../../core/http/http2/messages.ts'
import type { Stream, StreamRequest } from '../../core/http/http2/stream.ts'
import { EMPTY } from '../../core/io/bytes.ts'
import { closedError } from '../../core/io/socket.ts'
import { checkOptional, checkWholeNumber, MAX_UINT32 } from '../node/arguments.ts'
import { type NodeError, nodeError, toNodeError } from '../node/errors.ts'
import { InactivityTimer } from '../node/inactivity-timer.ts'
import { type IncomingHeaders, toIncomingHeaders } from './headers.ts'

type Callback = (error?: Error | null) => void

/** What a session gives to each of its streams. */
export interface StreamOrigin {
  session: EventEmitter
  connection: Http2Connection
  request: Pick<StreamRequest, 'fields' | 'secrets' | 'hasBody' | 'maxHeadSize'>
  signal: AbortSignal | undefined
  onActivity(): void
}

/** As in `node:http2`, except that a response which is cut short never emits 'end'. */
export class ClientHttp2Stream extends Duplex {
  /** The code with which either side reset it, or NO_ERROR. */
  rstCode: number = Http2Code.NO_ERROR
  /** Whether it closed before its request had been ended. */
  aborted = false
  endAfterHeaders = false
  readonly #origin: StreamOrigin
  readonly #stream: Stream
  readonly #timer = new InactivityTimer(this)
  #reading = false

  /** @internal */
  constructor(origin: StreamOrigin) {
    super({ allowHalfOpen: true })
    this.#origin = origin
    // Events are emitted on the next tick, so that a listener that throws cannot interrupt the connection.
    this.#stream = origin.connection.request({
      ...origin.request,
      onHead: (head, end) => nextTick(() => this.#announce(head, end)),
      onClose: (failure) => nextTick(() => this.#conclude(failure)),
    })
    this.#stream.started().then(() => nextTick(() => this.destroyed || this.emit('ready')), ignore)
    this.once('end', () => this.#stream.closed && this.destroy())
    if (!origin.request.hasBody) this.end()
    if (origin.signal) addAbortSignal(origin.signal, this)
  }

  get id(): number | undefined {
    return this.#stream.id || undefined
  }

  get pending(): boolean {
    return this.#stream.id === 0
  }

  get session(): EventEmitter | undefined {
    return this.destroyed ? undefined : this.#origin.session
  }

  get sentHeaders(): IncomingHeaders {
    return toIncomingHeaders(this.#origin.request.fields)
  }

  /** Resets the stream. With NO_ERROR, what has been written is sent first. */
  close(code: number = Http2Code.NO_ERROR, callback?: () => void): void {
    checkWholeNumber(code, 'code', MAX_UINT32)
    checkOptional(callback, 'callback', 'function')
    if (this.destroyed) return
    if (callback) this.once('close', callback)
    if (code !== Http2Code.NO_ERROR) this.#closeWith(code)
    else if (this.writableFinished) this.destroy()
    else this.end(() => this.destroy())
  }

  setTimeout(milliseconds: number, listener?: () => void): this {
    if (!this.destroyed) this.#timer.set(milliseconds, listener)
    return this
  }

  override _read(): void {
    if (this.#reading) return
    this.#reading = true
    // `#conclude` reports any failure.
    this.#stream.read().then((chunk) => nextTick(() => this.#deliver(chunk)), ignore)
  }

  override _write(chunk: Buffer, _encoding: string, callback: Callback): void {
    this.#send(chunk, false, callback)
  }

  override _writev(chunks: { chunk: Buffer }[], callback: Callback): void {
    this.#send(Buffer.concat(chunks.map(({ chunk }) => chunk)), false, callback)
  }

  override _final(callback: Callback): void {
    if (this.#origin.request.hasBody) this.#send(EMPTY, true, callback)
    else callback()
  }

  override _destroy(error: Error | null, callback: Callback): void {
    this.#timer.stop()
    if (!this.#stream.closed && error) {
      this.rstCode ||= error.name === 'AbortError' ? Http2Code.CANCEL : Http2Code.INTERNAL_ERROR
    }
    this.#stream.reset(closedError(), this.rstCode)
    this.aborted = !this.writableEnded && !this.#stream.trailers
    if (this.aborted) this.emit('aborted')
    callback(error)
  }

  /** As in Node, a write does not fail when the stream is reset. The stream's 'error' and `rstCode` report the reset. */
  #send(data: Uint8Array, end: boolean, callback: Callback): void {
    const done = (): void => {
      this.#noteActivity()
      nextTick(callback)
    }
    this.#stream.write(data, end).then(done, done)
  }

  #announce({ status, fields }: Http2Head, end: boolean): void {
    if (this.destroyed) return
    this.#noteActivity()
    this.endAfterHeaders = end
    this.#emitFields(status < 200 ? 'headers' : 'response', [[':status', String(status)], ...fields], end)
    if (status === 100) this.emit('continue')
    // Trailers come after the data, so the data must be fetched even if nobody is reading yet.
    if (status >= 200) this.read(0)
  }

  #deliver(chunk: Uint8Array | null): void {
    if (this.destroyed) return
    this.#noteActivity()
    this.#reading = false
    const { trailers } = this.#stream
    if (!chunk && trailers?.length) this.#emitFields('trailers', trailers, true)
    this.push(chunk && Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length))
    if (!chunk) this.read(0)
  }

  #emitFields(event: string, fields: Field[], end: boolean): void {
    this.emit(event, toIncomingHeaders(fields), Flag.END_HEADERS | (end ? Flag.END_STREAM : 0), fields.flat())
  }

  #conclude(failure: { reason: unknown } | undefined): void {
    if (this.destroyed || !failure) return
    const { reason } = failure
    // A server may reset a stream after a complete response, which must then still be delivered (RFC 9113 §8.1).
    if (this.#stream.trailers) return void (this.readableEnded && this.destroy())
    if (reason instanceof Interruption && reason.unprocessed) this.#closeWith(Http2Code.REFUSED_STREAM, reason)
    else if (reason instanceof StreamError || (reason instanceof Interruption && reason.by === 'RST_STREAM')) {
      this.#closeWith(reason.http2Code ?? Http2Code.INTERNAL_ERROR, reason)
    } else {
      this.rstCode = Http2Code.INTERNAL_ERROR
      this.destroy(toHttp2Error(reason))
    }
  }

  #closeWith(code: number, cause?: unknown): void {
    this.rstCode = code
    if (code === Http2Code.NO_ERROR || code === Http2Code.CANCEL) return void this.destroy()
    const error = nodeError('ERR_HTTP2_STREAM_ERROR', `Stream closed with error code NGHTTP2_${describeCode(code)}`)
    this.destroy(Object.assign(error, { cause }))
  }

  #noteActivity(): void {
    this.#timer.touch()
    this.#origin.onActivity()
  }
}

/** What Node would report for the failure of a connection. */
export function toHttp2Error(reason: unknown): NodeError {
  const error = toNodeError(reason)
  return hasCode(reason, 'HTTP_PROTOCOL', 'LIMIT') ? Object.assign(error, { code: 'ERR_HTTP2_ERROR' }) : error
}
