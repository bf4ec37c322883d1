import { AnywireError, ignore } from '../../errors.ts'
import { startBackgroundTimer } from '../../io/background-timer.ts'
import { EMPTY } from '../../io/bytes.ts'
import { race } from '../../io/deadline.ts'
import { closedError } from '../../io/socket.ts'
import { SocketAdapter } from '../../io/socket-adapter.ts'
import { whenAborted } from '../../io/waiting.ts'
import { hasNoContent, opensTunnel } from '../body-length.ts'
import { BodyWriter } from '../body-writer.ts'
import type { Field } from '../fields.ts'
import type { Http2Connection } from '../http2/connection.ts'
import type { Http2Head } from '../http2/messages.ts'
import type { Stream } from '../http2/stream.ts'
import type { Answer, AnswerHead } from './answer.ts'
import { toHttp2Fields } from './http2-request.ts'
import type { Settings } from './options.ts'
import type { PreparedRequest } from './request.ts'
import { traceRequest, traceResponse } from './trace.ts'
import { type RequestWriter, Upload } from './upload.ts'

/** Each piece of this size has a deadline of its own, so that the deadline measures a stall and not a body's size. */
const PIECE = 262_144
/** How many ms a closed tunnel waits for the other side's end. */
const LINGER = 5000

/** One request and its response on one stream. The two run side by side, and a failure resets only that stream. */
export class Http2Exchange {
  readonly #connection: Http2Connection
  readonly #request: PreparedRequest
  readonly #settings: Settings
  readonly #stream: Stream
  readonly #upload: Upload | undefined
  readonly #arriving: Promise<AnswerHead>
  #arrived: (head: AnswerHead) => void = ignore
  #failed: (reason: unknown) => void = ignore
  #stopListening: () => void = ignore
  /** Whether the stream has to wait for its turn. */
  readonly #queued: boolean
  #status = 0

  constructor(connection: Http2Connection, request: PreparedRequest, settings: Settings) {
    const { method, body, signal } = request
    const fields = toHttp2Fields(request)
    const hasBody = body !== undefined && body.length !== 0
    traceRequest(settings.trace, { ...request, fields }, '2')
    signal?.throwIfAborted()
    this.#connection = connection
    this.#request = request
    this.#settings = settings
    this.#queued = connection.scheduler.saturated
    this.#stream = connection.request({
      fields,
      hasBody: hasBody || method === 'CONNECT',
      maxHeadSize: settings.maxHeadSize,
      onHead: (head) => this.#receiveHead(head),
      onEnd: () => this.#endReceiving(),
      onClose: (failure) => this.#close(failure),
    })
    this.#arriving = new Promise((resolve, reject) => {
      this.#arrived = resolve
      this.#failed = reject
    })
    this.#upload = hasBody ? new Upload(this.#createWriter(), request, settings) : undefined
    if (signal) this.#stopListening = whenAborted(signal, () => this.#fail(signal.reason))
  }

  /** Whether the server has begun to answer, even with an interim response. */
  get heard(): boolean {
    return this.#stream.heard
  }

  async run(): Promise<Answer> {
    const stream = this.#stream
    const sent = this.#send().catch(this.#fail)
    // It has no deadline yet, since the body may be waiting for this very response.
    const head = await this.#holding(this.#arriving)
    if (opensTunnel(this.#request.method, head.status)) {
      this.#stopListening()
      return { head, body: EMPTY, trailers: () => [], socket: new Tunnel(this.#connection, stream) }
    }
    const read = (): Promise<Uint8Array | null> =>
      stream.readable ? stream.read() : this.#wait(stream.read(), 'waiting for the response body')
    const cancel = (): void => {
      if (!stream.trailers) this.#fail(new AnywireError('CLOSED', 'The response body was cancelled.'))
    }
    const trailers = (): Field[] | undefined => stream.trailers
    if (!hasNoContent(head.status)) return { head, body: stream.readAll() ?? { read, cancel }, trailers }
    // There is nothing to read, but the server may still be taking the request.
    void sent.then(cancel)
    return { head, body: EMPTY, trailers }
  }

  async #send(): Promise<void> {
    if (this.#queued)
      await this.#wait(this.#stream.started(), "waiting for a turn within the server's limit of streams")
    if (this.#upload) await this.#upload.run()
    // The server's time to answer starts when it has the whole request.
    if (this.#status === 0) await this.#wait(this.#arriving, 'waiting for the response')
  }

  /** The head is on its way already. Bytes in hand end the stream with their last frame, and so go in the same write. */
  #createWriter(): RequestWriter {
    const { framing } = this.#request
    let last = EMPTY
    return {
      flush: async () => {},
      add(data) {
        last = data
      },
      pump: async (source) => {
        const sink = { write: (data: Uint8Array) => this.#write(data, false) }
        const measured = new BodyWriter(sink, '', framing === 'chunked' ? 'close' : framing)
        await measured.pump(source)
        await measured.end()
      },
      end: () => this.#write(last, true),
    }
  }

  async #write(data: Uint8Array, end: boolean): Promise<void> {
    for (let offset = 0; offset === 0 || offset < data.length; offset += PIECE) {
      const writing = this.#stream.write(data.subarray(offset, offset + PIECE), end && offset + PIECE >= data.length)
      await this.#wait(writing, 'waiting for the peer to take data')
    }
  }

  #receiveHead({ status, fields }: Http2Head): void {
    const head: AnswerHead = { version: '2', status, statusText: '', fields }
    try {
      traceResponse(this.#settings.trace, this.#request.url, head)
      if (status === 100 || status >= 200) this.#upload?.permit(status < 300)
    } catch (error) {
      this.#fail(error)
    }
    if (status < 200) return
    this.#status = status
    this.#arrived(head)
  }

  /** A server that has accepted the request, and does not reset the stream, still wants the rest of it. */
  #endReceiving(): void {
    if (this.#status >= 300 && !this.#stream.closed) {
      this.#fail(new AnywireError('CLOSED', 'The server answered without waiting for the rest of the body.'))
    }
  }

  #close(failure: { reason: unknown } | undefined): void {
    this.#stopListening()
    if (!failure) return
    this.#upload?.stop(failure.reason)
    this.#failed(failure.reason)
  }

  #wait<T>(work: Promise<T>, doing: string): Promise<T> {
    return this.#holding(race(work, { timeout: this.#settings.timeout }, doing, this.#fail))
  }

  /** Only a wait in progress holds the process, so a program that ignores a body still ends. */
  async #holding<T>(work: Promise<T>): Promise<T> {
    this.#connection.hold(1)
    try {
      return await work
    } finally {
      this.#connection.hold(-1)
    }
  }

  readonly #fail = (reason: unknown): void => this.#stream.reset(reason)
}

/** RFC 9113 §8.5: the stream of a successful CONNECT. */
class Tunnel extends SocketAdapter {
  readonly #connection: Http2Connection
  readonly #stream: Stream
  #holding = false

  constructor(connection: Http2Connection, stream: Stream) {
    super()
    this.#connection = connection
    this.#stream = stream
    this.keepProcessAlive(true)
  }

  keepProcessAlive(keep: boolean): void {
    if (keep !== this.#holding) this.#connection.hold(keep ? 1 : -1)
    this.#holding = keep
  }

  protected receive(): Promise<Uint8Array | null> {
    return this.#stream.read()
  }

  protected send(data: Uint8Array): Promise<void> {
    return this.#stream.write(data, false)
  }

  protected endSending(): Promise<void> {
    return this.#stream.write(EMPTY, true)
  }

  protected async release(how: 'close' | 'abort'): Promise<void> {
    const stream = this.#stream
    this.keepProcessAlive(false)
    if (how === 'abort' || stream.hasOutput) return stream.reset(closedError())
    // A reset makes the proxy drop what it has not yet passed on, so the proxy first gets time to end its side.
    const cancel = startBackgroundTimer(() => stream.reset(closedError()), LINGER)
    try {
      if (stream.writable) await this.endSending()
      while (await stream.read());
    } finally {
      if (stream.closed) cancel()
    }
  }
}
