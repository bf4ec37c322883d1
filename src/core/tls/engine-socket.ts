import { AnywireError, hasCode, ignore } from '../errors.ts'
import { declareOwnReads, declareOwnWrites, free } from '../io/buffer-ownership.ts'
import { race } from '../io/deadline.ts'
import { withPeerOf } from '../io/peer.ts'
import { abort, closedError, SocketWrapper, type Source, writeClosedError } from '../io/socket.ts'
import { handled, Sequence } from '../io/waiting.ts'
import { checkBytes } from '../options.ts'
import { remedy, say, type Wording } from '../wording.ts'
import { checkExport, type Established } from './established.ts'
import type { TlsInfo } from './info.ts'
import type { Incoming, RecordChannel } from './record/channel.ts'
import { ContentType, MAX_PLAINTEXT } from './record/protection.ts'
import { Renegotiation } from './renegotiation.ts'
import type { TlsSocket } from './socket.ts'

/** Records that are sealed together and leave in one write. Two such batches are in flight. */
const BATCH_LENGTH = 16 * MAX_PLAINTEXT
const LINGER_TIMEOUT = 250

interface Ending {
  readonly error: unknown
}

/**
 * An ending by `close` or `abort`. Its error is made only when needed, because a stack is costly and is seldom asked
 * for.
 */
class Closing implements Ending {
  #error: AnywireError | undefined

  get error(): AnywireError {
    this.#error ??= closedError()
    return this.#error
  }
}

/** Application data over our own engine. */
export class EngineSocket extends SocketWrapper implements TlsSocket {
  readonly info: TlsInfo
  readonly #channel: RecordChannel
  readonly #established: Established
  readonly #allowTruncation: boolean
  readonly #reads = new Sequence()
  readonly #writes = new Sequence()
  #lastBatch: Promise<void> = Promise.resolve()
  /**
   * Writes wait for this during a renegotiation, when servers refuse data. It stays rejected if the renegotiation
   * fails.
   */
  #writesHeld: Promise<void> | undefined
  #renegotiation: Renegotiation | undefined
  #pendingWrites = 0
  #wroteUnheard = false
  #heard = false
  #readingEnded = false
  #writingEnded: Promise<void> | undefined
  #ending: Ending | undefined
  #closed: Promise<void> | undefined

  static {
    // Each chunk that is read is one record's plaintext, in a buffer of its own. Only ciphertext is passed on by a write.
    declareOwnReads(EngineSocket.prototype.read, free)
    declareOwnWrites(EngineSocket.prototype.write)
  }

  /** Whether `source` is an EngineSocket whose next `read` gives a short record that has come already. */
  static hasShortData(source: Source): boolean {
    return #channel in source && !source.#renegotiation && source.#channel.reader.hasShortData
  }

  constructor(channel: RecordChannel, established: Established, allowTruncation: boolean) {
    super(channel.socket)
    this.info = established.info
    this.#channel = channel
    this.#established = established
    this.#allowTruncation = allowTruncation
  }

  get refusalHint(): Wording | string | undefined {
    return this.#channel.refusalHint
  }

  get sentCertificate(): boolean {
    return this.#channel.sentCertificate
  }

  override read(): Promise<Uint8Array | null> {
    return this.#reads.run(() => this.#receive())
  }

  override async write(data: Uint8Array): Promise<void> {
    checkBytes(data, 'The data')
    this.#wroteUnheard = !this.#heard
    this.#pendingWrites++
    try {
      await this.#send(() => (data.length > BATCH_LENGTH ? this.#queueBatches(data) : this.#queueData(data)))
    } finally {
      this.#pendingWrites--
    }
  }

  override closeWrite(): Promise<void> {
    if (this.#ending) return Promise.reject(this.#ending.error)
    this.#writingEnded ??= this.#send(async () => {
      await this.#channel.sendAlert('close_notify')
      await this.inner.closeWrite().catch((error: unknown) => {
        // close_notify has already told the peer, so TLS can half-close even over a bridge that cannot.
        if (!hasCode(error, 'UNSUPPORTED')) throw error
      })
    })
    return this.#writingEnded
  }

  override close(): Promise<void> {
    // After a write that is cut short, close_notify would vouch for data that is not whole.
    if (this.#pendingWrites > 0) return this.abort()
    return this.#end(new Closing(), () => this.#channel.closeAfter(() => this.#sayGoodbye()))
  }

  override abort(): Promise<void> {
    return this.#end(new Closing(), () => abort(this.inner))
  }

  updateKeys(): Promise<void> {
    return this.#send(async () => this.#established.updateKeys())
  }

  exportKeyingMaterial(label: string, length: number, context?: Uint8Array): Uint8Array {
    checkExport(label, length)
    if (context !== undefined) checkBytes(context, 'context')
    return this.#established.exportKeyingMaterial(label, length, context)
  }

  async #queueBatches(data: Uint8Array): Promise<void> {
    for (let offset = 0; offset < data.length; offset += BATCH_LENGTH) {
      while (this.#writesHeld) await this.#writesHeld
      this.#checkOpen()
      await this.#queueData(data.subarray(offset, offset + BATCH_LENGTH))
    }
  }

  /**
   * Seals and sends one batch. It returns the write of the batch before, which must settle before another is sealed.
   */
  #queueData(batch: Uint8Array): Promise<void> {
    const previous = this.#lastBatch
    if (batch.length > 0) this.#established.beforeData()
    this.#channel.writer.queue(ContentType.applicationData, batch)
    this.#lastBatch = this.#channel.writer.flush()
    return previous
  }

  async #receive(): Promise<Uint8Array | null> {
    const channel = this.#channel
    try {
      for (this.#checkOpen(); !this.#readingEnded; this.#checkOpen()) {
        if (this.#renegotiation) {
          const data = await this.#renegotiation.read()
          this.#checkOpen()
          if (data) return data
          this.#renegotiation = undefined
        }
        const incoming = channel.take()
        if (!incoming) {
          await channel.reader.wait()
          continue
        }
        this.#heard = true
        this.#wroteUnheard = false
        if (incoming.kind === 'data' && incoming.bytes.length > 0) {
          channel.progress()
          channel.refusalHint = undefined
          return incoming.bytes
        }
        await this.#attendTo(incoming)
      }
      return null
    } catch (error) {
      if (!this.#ending) await this.#end({ error: withPeerOf(this, error) }, () => channel.fail(error))
      throw this.#ending?.error
    }
  }

  /** Handles anything but application data. Reading must wait for the promise, if it returns one. */
  #attendTo(incoming: Incoming): Promise<void> | void {
    if (incoming.kind === 'closeNotify' || incoming.kind === 'end')
      return this.#endReading(incoming.kind === 'closeNotify')
    if (incoming.kind === 'changeCipherSpec') throw this.#channel.unexpected('ChangeCipherSpec after the handshake')
    this.#channel.noProgress()
    const work = incoming.kind === 'message' ? this.#established.receive(incoming.bytes) : undefined
    return work instanceof Renegotiation ? this.#follow(work) : work
  }

  #follow(renegotiation: Renegotiation): void {
    this.#renegotiation = renegotiation
    this.#writesHeld = handled(
      renegotiation.done.then(() => {
        this.#writesHeld = undefined
      }),
    )
  }

  /** RFC 9846 §6.1: only close_notify proves that nothing was cut off. */
  #endReading(notified: boolean): void {
    const { peer, refusalHint } = this.#channel
    if (refusalHint && refusalHint === this.#established.declined)
      throw new AnywireError('CLOSED', say`The ${peer} closed the connection. ${refusalHint}`)
    if (!notified && !this.#allowTruncation) {
      const advice = say`If the protocol inside marks its own ends, ${remedy('allowTruncation', 'set `allowTruncation`')}.`
      throw new AnywireError(
        'TLS_TRUNCATED',
        say`The ${peer} closed the connection without close_notify, so data may be missing. ${advice}`,
      )
    }
    this.#readingEnded = true
  }

  /** Runs `queue` in call order, then waits for what it queued. A failure to write leaves reading alone. */
  async #send(queue: () => Promise<void>): Promise<void> {
    this.#checkOpen()
    if (this.#writingEnded) throw writeClosedError()
    try {
      const { sent } = await this.#writes.run(async () => {
        while (this.#writesHeld) await this.#writesHeld
        this.#checkOpen()
        await queue()
        return { sent: this.#channel.writer.flush() }
      })
      await sent
    } catch (error) {
      throw this.#ending ? this.#ending.error : withPeerOf(this, error)
    }
  }

  async #sayGoodbye(): Promise<void> {
    const channel = this.#channel
    await (channel.writingEnded ? channel.writer.flush() : channel.sendAlert('close_notify'))
    if (!this.#wroteUnheard || channel.peer !== 'server' || channel.version !== '1.3') return
    // The server's tickets are still on their way. If they met a closed socket, TCP would answer with a reset, which
    // can destroy the data that we have just written.
    handled(this.inner.closeWrite())
    await race(channel.reader.drain(), { timeout: LINGER_TIMEOUT }, 'lingering', ignore)
  }

  /** From the first call on, everything fails with the error of `ending`. */
  #end(ending: Ending, close: () => Promise<void>): Promise<void> {
    if (!this.#closed) {
      this.#channel.reader.cancel(ending)
      this.#renegotiation?.cancel(ending.error)
      this.#closed = close()
      this.#ending = ending
    }
    return this.#closed
  }

  #checkOpen(): void {
    if (this.#ending) throw this.#ending.error
  }
}
