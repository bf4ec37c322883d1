import process from 'node:process'
import { Duplex } from 'node:stream'
import { scheduler } from 'node:timers/promises'
import type { ConnectionOptions, TLSSocket } from 'node:tls'
import { AnywireError, hasCode, ignore, printable } from '../../core/errors.ts'
import { decodeLatin1 } from '../../core/io/bytes.ts'
import { race } from '../../core/io/deadline.ts'
import { Fifo } from '../../core/io/fifo.ts'
import { abort, closedError, type HostAndPort, type Socket } from '../../core/io/socket.ts'
import { SocketAdapter } from '../../core/io/socket-adapter.ts'
import { Condition } from '../../core/io/waiting.ts'
import { remedy, say } from '../../core/wording.ts'
import { platformFailure } from '../platform-failure.ts'

/** How long close_notify may wait, after `close()`, for a peer that is not reading. */
const CLOSE_NOTIFY_TIMEOUT = 1000
const ALERT = 21
const HANDSHAKE = 22

/**
 * `node:tls` over any Socket. Ciphertext is fed in only while plaintext is wanted, which gives backpressure. Its end is
 * never fed in, because node:tls would take that for a clean end. So here the 'end' event means close_notify.
 */
export class NodeTlsSocket extends SocketAdapter {
  readonly stream: TLSSocket
  readonly #inner: Socket
  readonly #wire: Duplex
  readonly #plaintext = new Fifo()
  readonly #changed = new Condition()
  #state: 'silent' | 'handshaking' | 'open' | 'ended' = 'silent'
  /** Ends both directions. */
  #failure: unknown
  /** Ends writing alone: what the peer sent before it hung up can still be read. */
  #writeFailure: unknown
  /** Ends reading alone. */
  #truncated = false
  #feeding = false
  #sending = false

  constructor(inner: Socket, options: ConnectionOptions) {
    super()
    this.#inner = inner
    this.#wire = new Duplex({
      read: ignore,
      write: (chunk: Uint8Array, _, done) => this.#forward(inner.write(chunk), done),
      final: (done) => this.#forward(inner.closeWrite().catch(unlessUnsupported), done),
    }).on('error', this.#fail)
    // Not imported, because a bundler may have been told to put anywire/compat/tls in its place.
    this.stream = process.getBuiltinModule('node:tls').connect({ ...options, socket: this.#wire })
    this.stream.allowHalfOpen = true
    this.stream.on('secureConnect', () => this.#enter('open'))
    this.stream.on('end', () => this.#enter('ended'))
    this.stream.on('error', (cause) => this.#fail(platformFailure(cause)))
    this.stream.on('data', (chunk: Uint8Array) => {
      this.#plaintext.write(new Uint8Array(chunk))
      this.#changed.wakeAll()
    })
  }

  get remoteAddress(): HostAndPort | undefined {
    return this.#inner.remoteAddress
  }

  keepProcessAlive(keep: boolean): void {
    this.#inner.keepProcessAlive?.(keep)
  }

  /** What `listener` throws fails the connection, and not the process. */
  onKeyLog(listener: (line: Uint8Array) => void): void {
    this.stream.on('keylog', (line: Uint8Array) => {
      try {
        listener(line)
      } catch (error) {
        this.#fail(error)
      }
    })
  }

  async handshake(): Promise<void> {
    await this.#feedUntil(() => this.#state === 'open' || this.#state === 'ended')
    if (this.#failure) throw this.#failure
  }

  protected async receive(): Promise<Uint8Array | null> {
    await this.#feedUntil(() => this.#plaintext.length > 0 || this.#state === 'ended')
    return this.#plaintext.length > 0 ? this.#plaintext.readChunk() : null
  }

  protected async send(data: Uint8Array): Promise<void> {
    // Deno fails an empty write.
    if (data.length > 0) await this.#output((done) => this.stream.write(data, done))
  }

  protected endSending(): Promise<void> {
    return this.#output((done) => this.stream.end(done))
  }

  protected async release(how: 'close' | 'abort'): Promise<void> {
    // After a write that was cut short, close_notify would make the data look complete.
    const clean = how === 'close' && !this.#sending && !this.#failure
    if (clean && !this.stream.writableEnded) {
      await race(this.endSending(), { timeout: CLOSE_NOTIFY_TIMEOUT }, 'closing', ignore).catch(ignore)
    }
    const closing = clean ? this.#inner.close() : abort(this.#inner)
    this.#fail(closedError())
    this.stream.destroy()
    this.#wire.destroy()
    await closing
  }

  async #output(start: (done: (error?: Error | null) => void) => void): Promise<void> {
    this.#checkWritable()
    this.#sending = true
    let taken = false
    start((error) => {
      if (error) this.#writeFailure ??= platformFailure(error)
      taken = true
      this.#changed.wakeAll()
    })
    // Bun calls back without waiting for the wire.
    while (!taken || this.#wire.writableLength > 0) {
      await this.#changed.wait()
      this.#checkWritable()
    }
    this.#checkWritable()
    this.#sending = false
  }

  #checkWritable(): void {
    if (this.#failure || this.#writeFailure) throw this.#failure ?? this.#writeFailure
  }

  #forward(sending: Promise<void>, done: () => void): void {
    sending
      .catch((error: unknown) => {
        this.#writeFailure ??= error
      })
      .then(() => done())
      .then(() => this.#changed.wakeAll(), this.#fail)
  }

  async #feedUntil(isDone: () => boolean): Promise<void> {
    while (!isDone()) {
      if (this.#failure) throw this.#failure
      if (this.#truncated) throw truncated(this.#state === 'open')
      const changed = this.#changed.wait()
      if (!this.#feeding) this.#feed().catch(this.#fail)
      await changed
    }
  }

  async #feed(): Promise<void> {
    this.#feeding = true
    const chunk = await this.#inner.read()
    if (!chunk) {
      // The events that the last chunk caused may still be queued.
      await scheduler.yield()
      this.#truncated = true
    } else if (chunk.length > 0) {
      if (this.#state === 'silent') this.#checkFirstBytes(chunk)
      this.#wire.push(chunk)
    }
    this.#feeding = false
    this.#changed.wakeAll()
  }

  #checkFirstBytes(chunk: Uint8Array): void {
    this.#state = 'handshaking'
    if (chunk[0] === HANDSHAKE || chunk[0] === ALERT) return
    const start = printable(decodeLatin1(chunk.subarray(0, 60)))
    throw new AnywireError('TLS_NOT_TLS', `The peer does not speak TLS on this port. It sent "${start}".`)
  }

  #enter(state: 'open' | 'ended'): void {
    if (state === 'ended' && this.#state !== 'open') this.#fail(truncated(false))
    else if (!this.#failure) this.#state = state
    this.#changed.wakeAll()
  }

  readonly #fail = (error: unknown): void => {
    this.#failure ??= error
    this.#changed.wakeAll()
  }
}

/** close_notify has already told the peer, so TLS can half-close even over a bridge that cannot. */
function unlessUnsupported(error: unknown): void {
  if (!hasCode(error, 'UNSUPPORTED')) throw error
}

function truncated(established: boolean): AnywireError {
  if (!established) return new AnywireError('CLOSED', 'The peer closed the connection during the TLS handshake.')
  return new AnywireError(
    'TLS_TRUNCATED',
    say`The peer closed the connection without close_notify, so data may be missing. If that cannot matter, ${remedy('allowTruncation', 'set allowTruncation')}.`,
  )
}
