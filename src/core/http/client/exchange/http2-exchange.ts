import { AnywireError, ignore } from '../../../errors.ts'
import { EMPTY } from '../../../io/bytes.ts'
import { race } from '../../../io/deadline.ts'
import { hasNoContent, opensTunnel } from '../../body-length.ts'
import { BodyWriter } from '../../body-writer.ts'
import type { Field } from '../../fields.ts'
import type { Http2Connection } from '../../http2/connection.ts'
import type { Http2Head } from '../../http2/messages.ts'
import type { Stream } from '../../http2/stream.ts'
import type { Answer, AnswerHead } from '../answer.ts'
import type { Attempt } from './attempt.ts'
import { toHttp2Fields } from './http2-request.ts'
import { Lifetime } from './lifetime.ts'
import { Tunnel } from './tunnel.ts'
import { type RequestWriter, Upload } from './upload.ts'

/** Each piece of this size has a deadline of its own, so that the deadline measures a stall and not a body's size. */
const PIECE = 262_144

/** One request and its response on one stream. The two run side by side, and a failure resets only that stream. */
export class Http2Exchange {
  readonly lifetime: Lifetime
  readonly #connection: Http2Connection
  readonly #attempt: Attempt
  readonly #stream: Stream
  readonly #upload: Upload | undefined
  readonly #arriving: Promise<AnswerHead>
  #arrived: (head: AnswerHead) => void = ignore
  #failed: (reason: unknown) => void = ignore
  /** Whether the stream has to wait for the frames ahead of it to leave. */
  readonly #queued: boolean
  #status = 0

  constructor(connection: Http2Connection, attempt: Attempt) {
    const { request, settings, tracer } = attempt
    const { method, target, body } = request
    const fields = toHttp2Fields(request)
    const hasBody = body !== undefined && body.length !== 0
    tracer?.request({ method, target, fields }, '2')
    this.lifetime = new Lifetime(request)
    this.#connection = connection
    this.#attempt = attempt
    this.#queued = connection.scheduler.saturated
    this.#stream = connection.request({
      fields,
      hasBody: hasBody || method === 'CONNECT',
      maxHeadSize: settings.maxHeadSize,
      lenient: settings.lenient,
      onHead: (head) => this.#receiveHead(head),
      onEnd: () => this.#endReceiving(),
      onClose: (failure) => (failure ? this.lifetime.fail(failure.reason) : this.lifetime.complete()),
    })
    this.#arriving = new Promise((resolve, reject) => {
      this.#arrived = resolve
      this.#failed = reject
    })
    this.#upload = hasBody ? new Upload(this.#createWriter(), request, settings) : undefined
    this.lifetime.onEnd((breakage) => breakage && this.#breakOff(breakage.reason))
  }

  /** Whether the server has begun to answer, even with an interim response. */
  get heard(): boolean {
    return this.#stream.heard
  }

  /** Whether it was the request's own body that failed. */
  get bodyFailed(): boolean {
    return this.#upload?.failed ?? false
  }

  async run(): Promise<Answer> {
    const stream = this.#stream
    const lifetime = this.lifetime
    const sent = this.#send().catch(lifetime.fail)
    // It has no deadline yet, since the body may be waiting for this very response.
    const head = await this.#holding(this.#arriving)
    if (opensTunnel(this.#attempt.request.method, head.status)) {
      lifetime.complete()
      return { head, body: EMPTY, trailers: () => [], lifetime, socket: new Tunnel(this.#connection, stream) }
    }
    const read = (): Promise<Uint8Array | null> =>
      stream.readable ? stream.read() : this.#wait(stream.read(), 'waiting for the response body')
    const cancel = (reason?: unknown): void => {
      // Once the response is complete, an upload that is still under way goes on.
      if (!stream.trailers) lifetime.cancel(reason)
      stream.discard()
    }
    const trailers = (): Field[] | undefined => stream.trailers
    if (!hasNoContent(head.status)) return { head, body: stream.readAll() ?? { read, cancel }, trailers, lifetime }
    // There is nothing to read, but the server may still be taking the request.
    void sent.then(() => cancel())
    return { head, body: EMPTY, trailers, lifetime }
  }

  async #send(): Promise<void> {
    if (this.#queued) await this.#wait(this.#stream.started(), 'waiting for the connection to take the request')
    if (this.#upload) await this.#upload.run()
    // The server's time to answer starts when it has the whole request.
    if (this.#status === 0) await this.#wait(this.#arriving, 'waiting for the response')
  }

  /** The head is on its way already. A body that is all in memory is held until `end`, so that its last frame ends the stream. */
  #createWriter(): RequestWriter {
    const { framing } = this.#attempt.request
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
      this.#attempt.tracer?.response(head)
      if (status === 100 || status >= 200) this.#upload?.permit(status < 300)
    } catch (error) {
      this.lifetime.fail(error)
    }
    if (status < 200) return
    this.#status = status
    this.#arrived(head)
  }

  /** A server that has accepted the request, and does not reset the stream, still wants the rest of it. */
  #endReceiving(): void {
    if (this.#status >= 300 && !this.#stream.closed) {
      this.lifetime.fail(new AnywireError('CLOSED', 'The server answered without waiting for the rest of the body.'))
    }
  }

  #breakOff(reason: unknown): void {
    // A reset drops what is unread. If it was the server that broke off, what came before is still to be read.
    if (!this.#stream.closed) this.#stream.reset(reason)
    this.#upload?.stop(reason)
    this.#failed(reason)
  }

  #wait<T>(work: Promise<T>, doing: string): Promise<T> {
    return this.#holding(race(work, { timeout: this.#attempt.settings.timeout }, doing, this.lifetime.fail))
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
}
