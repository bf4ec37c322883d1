import { AnywireError, ignore } from '../../../errors.ts'
import { EMPTY } from '../../../io/bytes.ts'
import { race } from '../../../io/deadline.ts'
import { closedError } from '../../../io/socket.ts'
import { opensTunnel } from '../../body-length.ts'
import { BodyWriter } from '../../body-writer.ts'
import { formatFields, hasField, listOf } from '../../fields.ts'
import { BodyReader } from '../../http1/body-reader.ts'
import { isPersistent, responseFraming } from '../../http1/framing.ts'
import { type ResponseHead, readResponseHead } from '../../http1/head.ts'
import { malformed } from '../../refusal.ts'
import { Tolerance } from '../../tolerance.ts'
import type { WatchedSocket } from '../../watched-socket.ts'
import type { Answer } from '../answer.ts'
import type { Attempt } from './attempt.ts'
import { type Breakage, Lifetime } from './lifetime.ts'
import { Upload } from './upload.ts'

const MAX_INTERIM_RESPONSES = 32

/**
 * One request and its response on one connection. The two run side by side, since a server may answer before it has
 * read the whole request (RFC 9112 §9.5). When both have ended well, the connection goes to `release`.
 */
export class Http1Exchange {
  readonly #wire: WatchedSocket
  readonly #attempt: Attempt
  readonly #release: (idleLimit: number) => void
  readonly #lifetime: Lifetime
  readonly #upload: Upload
  readonly #tolerance: Tolerance
  #head: ResponseHead | undefined
  #sent: Promise<void> | undefined
  #reusable = false
  #received = false
  #handedOver = false

  constructor(wire: WatchedSocket, attempt: Attempt, release: (idleLimit: number) => void) {
    const { request, settings } = attempt
    this.#wire = wire
    this.#attempt = attempt
    this.#release = release
    const { method, target, fields, framing } = request
    // A failed write only stops the upload. The response may still have come, so reading decides whether the request
    // fails.
    const sink = { write: (data: Uint8Array) => wire.write(data).catch((error) => this.#upload.stop(error)) }
    const writer = new BodyWriter(sink, `${method} ${target} HTTP/1.1\r\n${formatFields(fields)}`, framing)
    this.#upload = new Upload(writer, request, settings)
    this.#tolerance = Tolerance.ofClient(settings.lenient)
    this.#lifetime = new Lifetime(request)
    this.#lifetime.onEnd((breakage) => this.#finish(breakage))
  }

  /** Whether it was the request's own body that failed. */
  get bodyFailed(): boolean {
    return this.#upload.failed
  }

  async run(): Promise<Answer> {
    const { request, settings, tracer } = this.#attempt
    const { method } = request
    const { timeout, maxHeadSize } = settings
    const lifetime = this.#lifetime
    const wire = this.#wire
    wire.writeTimeout = timeout
    try {
      tracer?.request(request)
      const arriving = this.#receiveHead()
      this.#sent = this.#upload.run().catch(lifetime.fail)
      // The server's time to answer starts when it has the whole request.
      this.#sent.then(() => race(arriving, { timeout }, 'waiting for the response', lifetime.fail)).catch(ignore)
      const head = await arriving
      if (opensTunnel(method, head.status)) return await this.#handOver(head)
      const framing = responseFraming(method, head, this.#tolerance)
      this.#accept(head, framing !== 'close')
      const reader = new BodyReader(wire.reader, framing, maxHeadSize, this.#tolerance)
      if (typeof framing !== 'number' || framing > wire.reader.buffered) return this.#stream(head, reader)
      const body = framing === 0 ? EMPTY : await wire.reader.readExactly(framing)
      this.#endReceiving()
      return { head, body, trailers: () => [], lifetime }
    } catch (error) {
      lifetime.fail(error)
      throw error
    }
  }

  /** RFC 9110 §15.2: any number of interim responses may come before the final one. */
  async #receiveHead(): Promise<ResponseHead> {
    const { settings, tracer } = this.#attempt
    for (let count = 0; count <= MAX_INTERIM_RESPONSES; count++) {
      const head = await readResponseHead(this.#wire.reader, settings.maxHeadSize, this.#tolerance)
      const { status } = head
      tracer?.response(head)
      if (status >= 200 || status === 101) return head
      if (status === 100) this.#upload.permit(true)
    }
    throw new AnywireError('LIMIT', `The server sent more 1xx responses than the limit of ${MAX_INTERIM_RESPONSES}.`)
  }

  #accept(head: ResponseHead, delimited: boolean): void {
    const persistent = isPersistent(head)
    this.#head = head
    this.#reusable = delimited && persistent && isPersistent({ version: '1.1', fields: this.#attempt.request.fields })
    this.#upload.permit(head.status < 300)
    if (head.status >= 300 && !persistent) this.#upload.stop()
  }

  async #handOver(head: ResponseHead): Promise<Answer> {
    if (head.status === 101 && !hasField(this.#attempt.request.fields, 'upgrade')) {
      throw malformed('it is a 101, but the request asked for no upgrade')
    }
    // RFC 9110 §7.8: the new protocol starts after the whole request.
    this.#upload.permit(true)
    await this.#sent
    this.#wire.check()
    this.#handedOver = true
    this.#lifetime.complete()
    return { head, body: EMPTY, trailers: () => [], lifetime: this.#lifetime, socket: this.#wire.detach() }
  }

  #stream(head: ResponseHead, reader: BodyReader): Answer {
    const { socket } = this.#wire
    const lifetime = this.#lifetime
    const wait = { timeout: this.#attempt.settings.timeout }
    let reading = false
    // Only a read or an upload in progress holds the process, so a program that ignores a body still ends.
    const holdProcess = (): void => {
      if (!this.#received) socket.keepProcessAlive?.(reading || this.#upload.state === 'running')
    }
    const read = async (): Promise<Uint8Array | null> => {
      if (this.#received) return null
      try {
        this.#wire.check()
        reading = true
        holdProcess()
        const chunk = await race(reader.read(), wait, 'waiting for the response body', ignore)
        this.#wire.check()
        reading = false
        if (reader.done) this.#endReceiving()
        holdProcess()
        return chunk
      } catch (error) {
        lifetime.fail(error)
        this.#wire.check()
        throw error
      }
    }
    const cancel = (reason: unknown): void => {
      if (!this.#received) lifetime.cancel(reason)
    }
    holdProcess()
    void this.#sent?.then(holdProcess)
    return { head, body: { read, cancel }, trailers: () => reader.trailers, lifetime }
  }

  #endReceiving(): void {
    this.#received = true
    if (this.#tolerance.endsConnection) this.#reusable = false
    // A server that has accepted the request and stays connected still wants the rest of it.
    if (!this.#reusable || (this.#head?.status ?? 0) >= 300) this.#upload.stop()
    if (this.#upload.state === 'running') void this.#sent?.then(() => this.#lifetime.complete())
    else this.#lifetime.complete()
  }

  #finish(breakage: Breakage | undefined): void {
    if (this.#handedOver) return
    if (breakage) {
      this.#upload.stop(breakage.reason)
      this.#wire.fail(breakage.reason)
    } else if (this.#upload.state === 'stopped') this.#wire.fail(closedError())
    else if (this.#reusable && this.#head) this.#release(idleLimitOf(this.#head))
    else void this.#wire.close()
  }
}

/** Returns a second less than the server's `Keep-Alive: timeout`, so that the server does not close while a request is on its way. */
function idleLimitOf({ fields }: ResponseHead): number {
  const seconds = /(?:^|,)timeout=(\d+)/.exec(listOf(fields, 'keep-alive').join())?.[1]
  return seconds === undefined ? Number.POSITIVE_INFINITY : (Number(seconds) - 1) * 1000
}
