import { AnywireError, ignore, invalid } from '../../errors.ts'
import { EMPTY, encodeLatin1, encodeUtf8 } from '../../io/bytes.ts'
import { Reader } from '../../io/reader.ts'
import type { Socket } from '../../io/socket.ts'
import { checkInteger, checkOptionNames } from '../../options.ts'
import { FRAMING_FIELDS, type Framing, framingFields, hasNoContent, opensTunnel, usersLength } from '../body-length.ts'
import { BodyWriter } from '../body-writer.ts'
import { codingsOf, decode, ENCODING_FIELDS } from '../codings/decode.ts'
import type { Content } from '../content.ts'
import { type Field, type FieldsInit, hasField, listOf, omit, toFields, valuesOf } from '../fields.ts'
import { isPersistent, requestFraming } from '../http1/framing.ts'
import type { HttpVersion, RequestHead } from '../http1/head.ts'
import { Refusal } from '../refusal.ts'
import type { HttpRuntime } from '../runtime.ts'
import type { WatchedSocket } from '../watched-socket.ts'
import { IncomingBody } from './incoming-body.ts'
import type { Limits } from './options.ts'
import { formatResponseHead } from './response-head.ts'
import { StreamingResponse } from './streaming-response.ts'
import type { RespondOptions, ServerRequest, StreamingOptions } from './types.ts'

/** What a request needs from its connection. */
export interface Host {
  readonly wire: WatchedSocket
  readonly limits: Limits
  readonly runtime: HttpRuntime
  /** Whether the next response is to be the last. */
  readonly closing: boolean
  /** Ends the connection, after answering with the status of `error` if it is a client's fault. */
  refuse(error: unknown): Promise<void>
}

/** One request on a server's connection, and the response to it. */
export class IncomingRequest implements ServerRequest {
  readonly method: string
  readonly target: string
  readonly httpVersion: HttpVersion
  readonly rawHeaders: readonly Field[]
  /** The headers that the handler sees. Those about the encoding are removed if the body is decompressed. */
  readonly fields: Field[]
  readonly rawBody: IncomingBody
  readonly hasBody: boolean
  state: 'unanswered' | 'responding' | 'complete' | 'upgraded' | 'failed' = 'unanswered'
  /** Whether another request may follow this one. */
  keepAlive: boolean
  readonly #host: Host
  readonly #content: Content
  #awaitsContinue: boolean
  #bodyTouched = false
  #bodyCancelled = false
  #headSent = false
  #bodyFailure: unknown
  #writeFailure: unknown
  #headers: Headers | undefined
  #body: Reader | undefined
  #controller: AbortController | undefined

  /** Throws a Refusal if the request cannot be served. */
  constructor(host: Host, head: RequestHead) {
    const { wire, limits, runtime } = host
    const framing = requestFraming(head)
    // RFC 9110 §10.1.1: an Expect header is ignored in HTTP/1.0.
    const expectations = head.version === '1.1' ? listOf(head.fields, 'expect') : []
    if (expectations.some((expectation) => expectation !== '100-continue')) {
      throw new Refusal(417, 'HTTP_PROTOCOL', 'The request has an expectation other than 100-continue.')
    }
    this.#host = host
    this.method = head.method
    this.target = head.target
    this.httpVersion = head.version
    this.rawHeaders = head.fields
    this.keepAlive = isPersistent(head) && head.method !== 'CONNECT'
    this.hasBody = framing !== 0
    this.#awaitsContinue = this.hasBody && expectations.length > 0
    this.rawBody = new IncomingBody(wire, framing, limits)
    const codings = limits.decompress && this.hasBody ? codingsOf(head.fields) : []
    const raw = { read: () => this.rawBody.read(), cancel: ignore }
    this.#content = codings.length > 0 ? decode(raw, codings, runtime, this.rawBody.limit) : raw
    this.fields = codings.length > 0 ? omit(head.fields, ENCODING_FIELDS) : head.fields
  }

  get headers(): Headers {
    this.#headers ??= new Headers(this.fields)
    return this.#headers
  }

  get body(): Reader {
    this.#body ??= new Reader({ read: () => this.readBody() })
    return this.#body
  }

  get trailers(): Headers | undefined {
    return this.rawBody.trailers && new Headers(this.rawBody.trailers)
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController()
    this.noticeDisconnect()
    return this.#controller.signal
  }

  /** Aborts the signal if the client has gone before its response is complete. */
  noticeDisconnect(): void {
    if (this.state === 'complete' || this.state === 'upgraded') return
    if (!this.#host.wire.ended && this.state !== 'failed') return
    this.#controller?.abort(new AnywireError('CLOSED', 'The connection ended before the response was complete.'))
  }

  async readBody(): Promise<Uint8Array | null> {
    if (this.#bodyFailure) throw this.#bodyFailure
    this.#bodyTouched = true
    try {
      if (this.#awaitsContinue && !this.#headSent) await this.inform(100)
      return await this.#content.read()
    } catch (error) {
      // A read that the handler itself cut short is no fault of the client's.
      if (this.#bodyCancelled) throw error
      this.#bodyFailure = error
      this.keepAlive = false
      // The client is told what it did wrong, whatever the handler makes of the error.
      if (!this.#headSent) {
        this.state = 'failed'
        void this.#host.refuse(error)
      }
      this.noticeDisconnect()
      throw error
    }
  }

  /** Frees the decompressor, if there is one. `drain` deals with the part of the body that is still to come. */
  cancelBody(): void {
    this.#bodyCancelled = true
    this.#content.cancel()
  }

  /** Whether `error` is the client's or the network's doing, and not the handler's. */
  isConnectionFault(error: unknown): boolean {
    const faults = [this.#bodyFailure, this.#writeFailure, this.#controller?.signal.reason]
    return error !== undefined && faults.includes(error)
  }

  /** Reads past an unread body if it is short enough, and returns whether the next request can be read. */
  async drain(): Promise<boolean> {
    return this.state === 'complete' && (this.#bodyTouched || !this.#bodyInTheWay) && this.rawBody.drain()
  }

  async inform(status: number, headers?: FieldsInit): Promise<void> {
    if (checkInteger(status, 'An interim status', 100, 199) === 101) throw invalid('Call upgrade() to send a 101.')
    if (this.#headSent) throw invalid('An interim response cannot follow the final one.')
    const head = formatResponseHead(status, omit(toFields(headers), FRAMING_FIELDS))
    if (status === 100) this.#awaitsContinue = false
    if (this.httpVersion === '1.1') await this.#write(encodeLatin1(head))
  }

  async respond(body?: string | Uint8Array | null, options: RespondOptions = {}): Promise<void> {
    if (!(options instanceof Response))
      checkOptionNames(options, ['status', 'statusText', 'headers'], 'response options')
    const bytes = typeof body === 'string' ? encodeUtf8(body) : (body ?? EMPTY)
    if (!(bytes instanceof Uint8Array)) {
      throw invalid('Call respond(body, { status, headers }) with text or a Uint8Array. For a Response, use serve().')
    }
    const { status = 200 } = options
    const fields = toFields(options.headers)
    if (bytes.length > 0 && (hasNoContent(status) || status === 205)) throw invalid(`A ${status} cannot have a body.`)
    // A HEAD or a 304 may give the length of the body that a GET would have had (RFC 9110 §8.6).
    const describesOther = bytes.length === 0 && (this.method === 'HEAD' || status === 304)
    const length = usersLength(fields, describesOther ? undefined : bytes.length)
    const writer = this.#begin(options, fields, length ?? 'close')
    if (this.method !== 'HEAD') writer.add(bytes)
    await writer.end()
    await this.#complete()
  }

  respondStreaming(options: StreamingOptions = {}): StreamingResponse {
    if (!(options instanceof Response))
      checkOptionNames(options, ['status', 'statusText', 'headers', 'length'], 'response options')
    const { length, status = 200 } = options
    const fields = toFields(options.headers)
    const open = length === 'chunked' || length === 'close'
    const known = usersLength(
      fields,
      open || length === undefined ? undefined : checkInteger(length, 'length', 0, Number.MAX_SAFE_INTEGER),
    )
    if (open && known !== undefined) throw invalid(`length: '${length}' cannot go with a Content-Length header.`)
    const wanted = known ?? length ?? 'chunked'
    const framing = wanted === 'chunked' && this.httpVersion === '1.0' ? 'close' : wanted
    return new StreamingResponse(this.#begin(options, fields, status === 205 ? 0 : framing), {
      omitsBody: this.method === 'HEAD',
      allowsTrailers: wanted === 'chunked',
      complete: () => this.#complete(),
      fail: (reason) => this.#fail(reason),
    })
  }

  async upgrade(headers?: FieldsInit): Promise<Socket & AsyncDisposable> {
    this.#checkUnanswered()
    const fields = omit(toFields(headers), FRAMING_FIELDS)
    if (this.method !== 'CONNECT') {
      const offered = this.httpVersion === '1.1' ? listOf(this.fields, 'upgrade') : []
      if (offered.length === 0) throw invalid('Only a CONNECT, or a request with an Upgrade header, can be upgraded.')
      if (!hasField(fields, 'upgrade')) {
        if (offered.length > 1) throw invalid('The client offers several protocols. Choose one in an Upgrade header.')
        fields.push(['Upgrade', valuesOf(this.fields, 'upgrade').join('')])
      }
      if (!hasField(fields, 'connection')) fields.push(['Connection', 'Upgrade'])
    }
    if (!this.rawBody.done) throw invalid('Read the request body to its end before upgrading.')
    this.state = 'responding'
    this.#headSent = true
    await this.#write(encodeLatin1(formatResponseHead(this.method === 'CONNECT' ? 200 : 101, fields)))
    this.state = 'upgraded'
    return this.#host.wire.detach()
  }

  /**
   * Whether an unread body rules out another request: it is too long to skip, or the client still waits for a
   * `100 Continue` and so may or may not send it.
   */
  get #bodyInTheWay(): boolean {
    return this.#awaitsContinue || (!this.#bodyTouched && this.rawBody.tooLongToDrain)
  }

  /** Chooses the response's framing, and whether the connection stays open. Nothing has changed if it throws. */
  #begin({ status = 200, statusText }: RespondOptions, given: Field[], framing: Framing): BodyWriter {
    this.#checkUnanswered()
    checkInteger(status, 'status', 200, 999)
    if (opensTunnel(this.method, status)) throw invalid('Call upgrade() to accept a CONNECT.')
    const bodyless = this.method === 'HEAD' || hasNoContent(status)
    const options = listOf(given, 'connection')
    const mustClose =
      this.#host.closing || this.#bodyInTheWay || options.includes('close') || (framing === 'close' && !bodyless)
    const keepAlive = this.keepAlive && !mustClose
    const fields = omit(given, [...FRAMING_FIELDS, 'connection', 'keep-alive'])
    if (status !== 204 && (status !== 304 || framing !== 'chunked')) fields.push(...framingFields(framing))
    const persistence = keepAlive ? (this.httpVersion === '1.0' ? ['keep-alive'] : []) : ['close']
    const connection = [...options.filter((option) => option !== 'close' && option !== 'keep-alive'), ...persistence]
    if (connection.length > 0) fields.push(['Connection', connection.join(', ')])
    const head = formatResponseHead(status, fields, statusText)
    this.state = 'responding'
    this.keepAlive = keepAlive
    const write = (data: Uint8Array): Promise<void> => {
      this.#headSent = true
      return this.#write(data)
    }
    return new BodyWriter({ write }, head, bodyless ? 0 : framing)
  }

  async #write(data: Uint8Array): Promise<void> {
    if (this.state === 'failed' && this.#bodyFailure) throw this.#bodyFailure
    try {
      await this.#host.wire.write(data)
    } catch (error) {
      this.#writeFailure = error
      this.#fail(error)
      throw error
    }
  }

  #checkUnanswered(): void {
    if (this.state === 'failed' && (this.#bodyFailure ?? this.#writeFailure))
      throw this.#bodyFailure ?? this.#writeFailure
    if (this.state !== 'unanswered') throw invalid('This request has already been answered.')
  }

  async #complete(): Promise<void> {
    this.state = 'complete'
    if (!this.keepAlive) await this.#host.wire.closeWrite().catch(ignore)
  }

  #fail(reason: unknown): void {
    if (this.state === 'failed') return
    this.state = 'failed'
    this.#host.wire.fail(reason)
    this.noticeDisconnect()
  }
}
