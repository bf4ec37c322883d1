// Node's `net.Socket`, built on a Socket of the core. To tell the two apart, this folder calls the core's Socket a wire.

import { Buffer } from 'node:buffer'
import { nextTick } from 'node:process'
import { addAbortSignal, Duplex, type DuplexOptions } from 'node:stream'
import { ignore } from '../../core/errors.ts'
import { race } from '../../core/io/deadline.ts'
import { type HostAndPort, SocketWrapper, type Socket as Wire } from '../../core/io/socket.ts'
import { handled } from '../../core/io/waiting.ts'
import { checkTarget, dialTarget, isIP, readArguments, type Target } from './dial.ts'
import { nodeError, toNodeError, unavailable } from './errors.ts'
import { InactivityTimer } from './inactivity-timer.ts'
import { refuse } from './tls-options.ts'

export interface SocketOptions {
  allowHalfOpen?: boolean | undefined
  highWaterMark?: number | undefined
  signal?: AbortSignal | undefined
}

type Callback = (error?: Error | null) => void

/** A long write is sent in pieces of this size, so that its progress keeps 'timeout' from being emitted. */
const SLICE = 1_048_576
/** In milliseconds: how long `destroy` waits for a write in progress, and a failed write for a read in progress. */
const GRACE = 250

/** The client side of Node's `net.Socket`, over the runtime's TCP or what `useTransport` chose. */
export class Socket extends Duplex {
  connecting = false
  bytesRead = 0
  /** The value that `setTimeout` was given. */
  timeout: number | undefined
  /** The name that was dialled. `tls.connect({ socket })`, Node's too, checks the certificate against it. */
  _host: string | null = null
  readonly #stop = new AbortController()
  /** Settles when data can flow. */
  #ready: Promise<Wire> | undefined
  /** The connection under any TLS. */
  #bottom: Wire | undefined
  #top: Wire | undefined
  #peer: HostAndPort | undefined
  #reading: Promise<Uint8Array | null> | undefined
  #writing: Promise<void> | undefined
  #written = 0
  #keepsAlive = true
  readonly #timer = new InactivityTimer(this)

  constructor(options: SocketOptions = {}) {
    refuse(options, ['onread', 'fd', 'blockList'])
    const { allowHalfOpen, highWaterMark, signal } = options
    // 'close' has an argument here, so the stream must not emit its own.
    super({ allowHalfOpen: Boolean(allowHalfOpen), highWaterMark, emitClose: false } as DuplexOptions)
    // A signal that is already aborted destroys the socket at once, which cannot be done until the fields above exist.
    if (signal) addAbortSignal(signal, this)
  }

  connect(options: Target & { timeout?: number | undefined }, listener?: () => void): this
  connect(port: number, host?: string, listener?: () => void): this
  connect(portOrPath: number | string, listener?: () => void): this
  connect(...args: unknown[]): this {
    const [target, listener] = readArguments(args)
    checkTarget(target)
    if (this.#ready) throw unavailable('A socket of anywire connects only once. Make a new one.')
    if (listener) this.once('connect', listener)
    const host = target.host || 'localhost'
    if (!target.path && !isIP(host)) this._host = host
    this.attach(dialTarget(target, this.#stop.signal), target.path ? undefined : { host, port: Number(target.port) })
    return this
  }

  get pending(): boolean {
    return !this.#bottom || this.connecting || this.destroyed
  }

  get readyState(): 'opening' | 'open' | 'readOnly' | 'writeOnly' | 'closed' {
    if (this.connecting) return 'opening'
    if (this.readable) return this.writable ? 'open' : 'readOnly'
    return this.writable ? 'writeOnly' : 'closed'
  }

  /** Where the transport does not tell the peer's address, this is the host that was dialled. */
  get remoteAddress(): string | undefined {
    return this.#peer?.host
  }

  get remotePort(): number | undefined {
    return this.#peer?.port
  }

  get remoteFamily(): string | undefined {
    const version = isIP(this.remoteAddress ?? '')
    return version ? `IPv${version}` : undefined
  }

  get bytesWritten(): number {
    return this.#written + this.writableLength
  }

  get bufferSize(): number {
    return this.writableLength
  }

  /** It is empty, because transports do not report the local address. */
  address(): Record<string, never> {
    return {}
  }

  setTimeout(milliseconds: number, listener?: () => void): this {
    if (this.destroyed) return this
    this.#timer.set(milliseconds, listener)
    this.timeout = milliseconds
    return this
  }

  /** Does nothing: transports always send at once. */
  setNoDelay(_noDelay?: boolean): this {
    return this
  }

  /** Does nothing: TCP keep-alive is always on where the transport has it. */
  setKeepAlive(_enable?: boolean, _delay?: number): this {
    return this
  }

  ref(): this {
    return this.#keepProcessAlive(true)
  }

  unref(): this {
    return this.#keepProcessAlive(false)
  }

  destroySoon(): void {
    if (this.writable) this.end()
    if (this.writableFinished) this.destroy()
    else this.once('finish', () => this.destroy())
  }

  resetAndDestroy(): this {
    this.#bottom?.abort?.().catch(ignore)
    return this.destroy()
  }

  override write(chunk: unknown, encoding?: BufferEncoding | Callback, callback?: Callback): boolean {
    if (!this.readableEnded || this.allowHalfOpen || !this.writableEnded) {
      return super.write(chunk, encoding as BufferEncoding, callback)
    }
    const error = nodeError('EPIPE', 'This socket has been ended by the other party')
    nextTick((typeof encoding === 'function' ? encoding : callback) ?? ignore, error)
    this.destroy(error)
    return false
  }

  /** Gives the socket its connection. If that is still being opened, 'connect' is emitted once it is open. */
  protected attach(wire: Wire | Promise<Wire>, dialled?: HostAndPort): void {
    const adopt = (bottom: Wire): Wire => {
      this.#bottom = bottom
      this.#peer = bottom.remoteAddress ?? dialled
      this.#keepProcessAlive(this.#keepsAlive)
      if (this.destroyed) bottom.close().catch(ignore)
      return bottom
    }
    this.connecting = wire instanceof Promise && !this.destroyed
    this.#timer.touch()
    const announce = (): void => {
      this.connecting = false
      this.emit('connect')
      this.emit('ready')
    }
    if (wire instanceof Promise) this.#use(wire.then(adopt), announce)
    else this.#use(Promise.resolve(adopt(wire)))
  }

  /** Replaces the wire with the result of `wrap`, such as TLS over it. Writes wait until then, and `announce` is called. */
  protected layer(wrap: (wire: Wire) => Promise<Wire>, announce: () => void): void {
    const [reading, writing, below] = [this.#reading, this.#writing, this.#wire()]
    this.#reading = this.#top = undefined
    // Unread plain text would be delivered later, as if it had come through TLS.
    if (this.readableLength > 0) this.destroy(nodeError('EPROTO', 'The server sent plain text where TLS was to start.'))
    const wrapped = below.then(async (wire) => {
      await writing
      this.#stop.signal.throwIfAborted()
      return wrap(reading ? new AfterRead(wire, reading) : wire)
    })
    this.#use(wrapped, announce)
  }

  /** Ends the socket because its wire could not be made. */
  protected fail(error: unknown): void {
    this.destroy(toNodeError(error))
  }

  /** The most bytes that go to the wire in one write. */
  protected sliceLength: number = SLICE

  override _read(): void {
    if (!this.#top || this.#reading) return
    const reading = this.#top.read()
    this.#reading = reading
    reading.then(
      (chunk) => this.#reading === reading && this.#deliver(chunk),
      (error: unknown) => this.#reading === reading && this.destroy(toNodeError(error)),
    )
  }

  override _write(chunk: Buffer, _encoding: string, callback: Callback): void {
    const sent = this.#top ? this.#send(this.#top, chunk) : this.#wire().then((wire) => this.#send(wire, chunk))
    sent.then(
      () => callback(),
      async (error: unknown) => {
        // When a write fails, the peer has often sent an alert that says why. Reading it gives the better error.
        if (!this.destroyed) await briefly(this.#reading)
        const unsent = nodeError('ERR_SOCKET_CLOSED_BEFORE_CONNECTION', 'The socket closed before it had connected.')
        callback(this.errored ?? (error === this.#stop.signal.reason ? unsent : toNodeError(error)))
      },
    )
  }

  override _writev(chunks: { chunk: Buffer }[], callback: Callback): void {
    this._write(Buffer.concat(chunks.map(({ chunk }) => chunk)), 'buffer', callback)
  }

  /** As in Node, a failure to shut down is not reported. If the connection is broken, reading finds that. */
  override _final(callback: Callback): void {
    this.#wire()
      .then((wire) => wire.closeWrite())
      .catch(ignore)
      .then(() => callback())
  }

  override _destroy(error: Error | null, callback: Callback): void {
    this.connecting = false
    this.#timer.stop()
    this.#stop.abort()
    // In Node, `write` followed by `destroy` still sends the data, so we wait for it briefly. We close the connection
    // under TLS, not TLS itself: a close_notify would tell the peer that it has all the data, which may not be true.
    const close = (): Promise<void> | undefined => this.#bottom?.close().catch(ignore)
    const closed = this.#writing && !error ? briefly(this.#writing).then(close) : close()
    callback(error)
    Promise.resolve(closed).then(() => nextTick(() => this.emit('close', Boolean(error))))
  }

  #wire(): Promise<Wire> {
    return this.#ready ?? Promise.reject(nodeError('ERR_SOCKET_CLOSED', 'The socket is not connected.'))
  }

  #use(pending: Promise<Wire>, announce = ignore): void {
    this.#ready = pending
    pending.then(
      (wire) => {
        if (this.destroyed) return
        if (this.#ready === pending) this.#top = wire
        this.#timer.touch()
        // Like Node, it reads before anybody listens, so that an end or a reset is noticed.
        nextTick(() => this.destroyed || this._read())
        announce()
      },
      (error: unknown) => this.#ready === pending && !this.destroyed && this.fail(error),
    )
  }

  #deliver(chunk: Uint8Array | null): void {
    if (this.destroyed) return
    this.#reading = undefined
    this.#timer.touch()
    this.bytesRead += chunk?.length ?? 0
    this.push(chunk && Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length))
    if (!chunk) this.read(0)
  }

  #send(wire: Wire, data: Uint8Array): Promise<void> {
    const send = async (): Promise<void> => {
      for (let offset = 0; offset < data.length; offset += this.sliceLength) {
        this.#timer.touch()
        await wire.write(data.subarray(offset, offset + this.sliceLength))
      }
      this.#timer.touch()
      this.#written += data.length
    }
    this.#writing = handled(send())
    return this.#writing
  }

  #keepProcessAlive(keep: boolean): this {
    this.#keepsAlive = keep
    this.#bottom?.keepProcessAlive?.(keep)
    return this
  }
}

/** Waits for `work`, but no longer than `GRACE`. It never rejects. */
function briefly(work: Promise<unknown> | undefined): Promise<unknown> {
  return race(work ?? Promise.resolve(), { timeout: GRACE }, 'closing', ignore).catch(ignore)
}

/** A wire whose first `read` returns a read that had been started before the wire was handed over. */
class AfterRead extends SocketWrapper {
  #first: Promise<Uint8Array | null> | undefined

  constructor(wire: Wire, first: Promise<Uint8Array | null>) {
    super(wire)
    this.#first = first
  }

  override read(): Promise<Uint8Array | null> {
    const first = this.#first
    this.#first = undefined
    return first ?? super.read()
  }
}
