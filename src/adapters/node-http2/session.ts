import { Buffer } from 'node:buffer'
import { EventEmitter } from 'node:events'
import type { Settings } from 'node:http2'
import { nextTick } from 'node:process'
import { httpRuntime } from '#http-runtime'
import { DEFAULT_HEAD_LIMIT } from '../../core/http/fields.ts'
import { type ConnectionEvents, Http2Connection } from '../../core/http/http2/connection.ts'
import { Http2Code } from '../../core/http/http2/errors.ts'
import type { GoAway } from '../../core/http/http2/frames.ts'
import { CONNECTION_WINDOW, INITIAL_STREAM_WINDOW } from '../../core/http/http2/receive-window.ts'
import { WindowBudget } from '../../core/http/http2/window-budget.ts'
import { closedError } from '../../core/io/socket.ts'
import { checkOptional, checkType, checkWholeNumber, MAX_INT32, wrongType } from '../node/arguments.ts'
import { nodeError, unavailable } from '../node/errors.ts'
import { InactivityTimer } from '../node/inactivity-timer.ts'
import { type Stream as AnySocket, type StreamEvents, StreamWire } from '../node/stream-wire.ts'
import { type OutgoingHeaders, secretsOf, toRequestSection } from './headers.ts'
import { getDefaultSettings, headLimits } from './settings.ts'
import { ClientHttp2Stream, toHttp2Error } from './stream.ts'

/** A plain or a TLS socket. */
export type SessionSocket = AnySocket & {
  encrypted?: boolean
  alpnProtocol?: string | false | null
}

/** The options of `request`, as in `node:http2`. */
export interface RequestOptions {
  endStream?: boolean | undefined
  signal?: AbortSignal | undefined
  waitForTrailers?: boolean | undefined
}

type PingCallback = (error: Error | null, duration: number, payload: Buffer) => void

/** As in `node:http2`. Push is always off, and the windows size themselves. */
export class ClientHttp2Session extends EventEmitter {
  readonly type = 1
  readonly socket: SessionSocket
  connecting = true
  closed = false
  destroyed = false
  readonly #origin: URL
  readonly #maxHeadSize: number
  readonly #connection: Http2Connection
  readonly #streams = new Set<ClientHttp2Stream>()
  readonly #timer = new InactivityTimer(this)
  #holding = false
  #goAwayCode = 0

  constructor(origin: URL, socket: SessionSocket, settings: Settings = {}) {
    super()
    this.socket = socket
    this.#origin = origin
    this.#maxHeadSize = settings.maxHeaderListSize ?? DEFAULT_HEAD_LIMIT
    const connected = new Promise<void>((resolve) => {
      if (!socket.connecting && !socket.secureConnecting) nextTick(resolve)
      else socket.once(socket.encrypted ? 'secureConnect' : 'connect', resolve)
    })
    const onLost = (): void => this.#loseSocket()
    const wire = new SessionWire(socket, { onError: (error) => this.destroy(error), onLost }, connected)
    // Events are emitted on the next tick, so that a listener that throws cannot interrupt the connection.
    const events: ConnectionEvents = {
      onSettings: () => nextTick(() => this.destroyed || this.emit('remoteSettings', this.remoteSettings)),
      onGoAway: (frame) => nextTick(() => this.#receiveGoAway(frame)),
      onClose: (failure) =>
        nextTick(() => {
          if (wire.isLost) onLost()
          else if (failure) this.destroy(toHttp2Error(failure.reason))
          else this.close()
        }),
    }
    this.#connection = new Http2Connection(wire, events, WindowBudget.for(httpRuntime))
    this.ref()
    if (socket.destroyed) void wire.close()
    void connected.then(() => nextTick(() => this.#announce()))
  }

  get encrypted(): boolean | undefined {
    return this.connecting ? undefined : this.socket.encrypted === true
  }

  get alpnProtocol(): string | false | undefined {
    return this.connecting ? undefined : this.encrypted ? this.socket.alpnProtocol || false : 'h2c'
  }

  get localSettings(): Settings {
    return {
      ...getDefaultSettings(),
      ...headLimits(this.#maxHeadSize),
      enablePush: false,
      initialWindowSize: INITIAL_STREAM_WINDOW,
    }
  }

  get remoteSettings(): Settings {
    const { settings, greeted } = this.#connection.scheduler
    const numbers = Object.entries(settings).map(([name, value]) => [name, Math.min(value, 0xffff_ffff)])
    return greeted ? { ...Object.fromEntries(numbers), enablePush: false } : {}
  }

  get state(): { localWindowSize: number; remoteWindowSize: number; nextStreamID: number } {
    const { window, nextId } = this.#connection.scheduler
    return { localWindowSize: CONNECTION_WINDOW, remoteWindowSize: window, nextStreamID: nextId }
  }

  request(headers: OutgoingHeaders = {}, options: RequestOptions = {}): ClientHttp2Stream {
    this.#checkAlive()
    if (typeof headers !== 'object' || headers === null) throw wrongType('headers', 'an object or a list')
    checkRequestOptions(options)
    if (options.waitForTrailers) throw unavailable('anywire sends no trailers with a request.')
    const fields = toRequestSection(headers, this.#origin)
    const { endStream = /^(GET|HEAD|DELETE)$/.test(fields[0]?.[1] ?? ''), signal } = options
    const secrets = secretsOf(headers)
    const stream = new ClientHttp2Stream({
      session: this,
      connection: this.#connection,
      request: { fields, secrets, hasBody: !endStream, maxHeadSize: this.#maxHeadSize },
      signal,
      onActivity: () => this.#timer.touch(),
    })
    if (this.closed) {
      stream.rstCode = Http2Code.REFUSED_STREAM
      return stream.destroy(nodeError('ERR_HTTP2_GOAWAY_SESSION', 'A session that is closing takes no new streams.'))
    }
    this.#streams.add(stream)
    return stream.once('close', () => {
      this.#streams.delete(stream)
      if (this.closed) this.close()
    })
  }

  ping(callback: PingCallback): boolean
  ping(payload: ArrayBufferView, callback: PingCallback): boolean
  ping(first: ArrayBufferView | PingCallback | undefined, second?: PingCallback): boolean {
    this.#checkAlive()
    const [given, callback] = typeof first === 'function' ? [undefined, first] : [first, second]
    const view = given || crypto.getRandomValues(new Uint8Array(8))
    if (!ArrayBuffer.isView(view)) throw wrongType('payload', 'a Buffer or a typed array')
    if (view.byteLength !== 8) throw nodeError('ERR_HTTP2_PING_LENGTH', "A ping's payload has 8 bytes.", RangeError)
    if (typeof callback !== 'function') throw wrongType('callback', 'a function')
    const payload = Buffer.from(new Uint8Array(view.buffer, view.byteOffset, 8))
    const started = performance.now()
    void this.#connection.ping(payload).then((answered) => {
      const error = answered
        ? null
        : nodeError('ERR_HTTP2_PING_CANCEL', 'The session closed before the ping was answered.')
      nextTick(callback, error, performance.now() - started, payload)
    })
    return true
  }

  /** Does nothing: the connection's window is always open. */
  setLocalWindowSize(size: number): void {
    this.#checkAlive()
    checkWholeNumber(size, 'windowSize', MAX_INT32)
  }

  setTimeout(milliseconds: number, listener?: () => void): this {
    if (!this.destroyed) this.#timer.set(milliseconds, listener)
    return this
  }

  ref(): void {
    if (!this.#holding) this.#connection.hold(1)
    this.#holding = true
  }

  unref(): void {
    if (this.#holding) this.#connection.hold(-1)
    this.#holding = false
  }

  /** Takes no more streams, and closes when those that it has are read to their ends. */
  close(callback?: () => void): void {
    if (this.destroyed) return
    this.closed = true
    if (typeof callback === 'function') this.once('close', callback)
    if (this.#streams.size === 0) this.destroy()
  }

  /** `reason` may also be an HTTP/2 error code. */
  destroy(reason?: Error | number | null, code?: number): void {
    if (typeof reason === 'number') this.#end(reason === Http2Code.NO_ERROR ? undefined : sessionError(reason), reason)
    else this.#end(reason ?? undefined, code ?? (reason ? Http2Code.INTERNAL_ERROR : Http2Code.NO_ERROR))
  }

  #end(error: Error | undefined, code: number): void {
    if (this.destroyed) return
    this.destroyed = true
    this.#timer.stop()
    this.#connection.destroy(closedError(), code)
    for (const stream of this.#streams) {
      const cancelled = nodeError(
        'ERR_HTTP2_STREAM_CANCEL',
        `The stream never started${error ? `: ${error.message}` : '.'}`,
      )
      stream.rstCode ||= this.#goAwayCode || code || (error ? Http2Code.INTERNAL_ERROR : Http2Code.CANCEL)
      stream.destroy(stream.pending || this.connecting ? Object.assign(cancelled, { cause: error }) : error)
    }
    if (this.connecting) this.socket.destroy()
    void this.#connection.close().then(() => {
      this.socket.destroy()
      if (error) nextTick(() => this.emit('error', error))
      nextTick(() => this.emit('close'))
    })
  }

  /** As in Node, destroying the socket closes the session, and that is an error only before it has connected. */
  #loseSocket(): void {
    const error = this.connecting ? nodeError('ERR_SOCKET_CLOSED', 'The socket was closed.') : undefined
    this.#end(error, Http2Code.NO_ERROR)
  }

  #announce(): void {
    if (this.destroyed) return
    this.connecting = false
    this.emit('connect', this, this.socket)
  }

  #receiveGoAway({ code, lastStreamId, debugData }: GoAway): void {
    if (this.destroyed) return
    this.closed = true
    this.#goAwayCode = code
    this.emit('goaway', code, lastStreamId, debugData.length > 0 ? Buffer.from(debugData) : undefined)
    if (code === Http2Code.NO_ERROR) this.close()
    else this.#end(sessionError(code), Http2Code.NO_ERROR)
  }

  #checkAlive(): void {
    if (this.destroyed) throw nodeError('ERR_HTTP2_INVALID_SESSION', 'The session has been destroyed.')
  }
}

function sessionError(code: number): Error {
  return nodeError('ERR_HTTP2_SESSION_ERROR', `Session closed with error code ${code}`)
}

/** Priorities have no effect here, but values of the wrong type are refused as in Node. */
function checkRequestOptions(options: RequestOptions): void {
  checkType(options, 'options', 'object')
  for (const name of ['endStream', 'exclusive', 'silent']) checkOptional(Reflect.get(options, name), name, 'boolean')
  checkOptional(Reflect.get(options, 'parent'), 'parent', 'number')
  const { signal } = options
  if (signal && (typeof signal !== 'object' || !('aborted' in signal))) throw wrongType('signal', 'an AbortSignal')
}

/** Sends nothing until the socket has verified its server. It leaves closing the socket to the session. */
class SessionWire extends StreamWire {
  readonly #connected: Promise<void>

  constructor(socket: AnySocket, events: StreamEvents, connected: Promise<void>) {
    super(socket, events)
    this.#connected = connected
  }

  protected override async send(data: Uint8Array): Promise<void> {
    await this.#connected
    await super.send(data)
  }

  protected override async release(): Promise<void> {}
}
