import { AnywireError, ignore } from '../../core/errors.ts'
import { declareOwnReads } from '../../core/io/buffer-ownership.ts'
import { race } from '../../core/io/deadline.ts'
import { Closeable, closedError, type Socket, writeClosedError } from '../../core/io/socket.ts'
import { Condition, Sequence } from '../../core/io/waiting.ts'
import { checkBytes } from '../../core/options.ts'
import { type Flow, PACKET_OVERHEAD } from './flow.ts'
import { CloseReason, type PacketBody, violation } from './packets.ts'
import { dropMessage } from './spent-messages.ts'
import type { WebSocketChannel } from './websocket-channel.ts'

/** How many ms `close` waits for another project's server to pass on the last write. */
const CLOSE_GRACE = 250

/** What a stream needs from the connection that carries it. */
export interface Link {
  readonly channel: WebSocketChannel
  readonly flow: Flow
  readonly halfClose: boolean
  send(packet: PacketBody): void
  /** Called once, when no more packets will go either way. `error` is absent after an orderly close. */
  release(error: AnywireError | undefined): void
}

/** One stream as a Socket. The client hands it to its user, and the relay joins it to the destination. */
export class BridgeStream extends Closeable implements Socket {
  readonly #link: Link
  readonly #changed = new Condition()
  readonly #wake = (): void => this.#changed.wakeAll()
  readonly #writes = new Sequence()
  /** A queue in two halves: packets are added to the first, and popped from the second, which is reversed. */
  #arrived: Uint8Array[] = []
  #unread: Uint8Array[] = []
  #held = 0
  #peerEnded = false
  /** Whether we have written since the peer last sent data. */
  #unanswered = false
  #closed = false
  /** Why nothing more can be sent. What has arrived can still be read. */
  #over: AnywireError | undefined
  #writingEnded: Promise<void> | undefined

  static {
    declareOwnReads(BridgeStream.prototype.read, dropMessage)
  }

  constructor(link: Link) {
    super()
    this.#link = link
  }

  /** The memory that unread packets take, in bytes. */
  get held(): number {
    return this.#held
  }

  async read(): Promise<Uint8Array | null> {
    for (;;) {
      if (this.#closed) throw closedError()
      if (this.#unread.length === 0) this.#unread = this.#arrived.splice(0).reverse()
      const chunk = this.#unread.pop()
      if (chunk) {
        this.#held -= chunk.length + PACKET_OVERHEAD
        this.#send(this.#link.flow.consumed(chunk.length))
        if (chunk.length > 0) return chunk
      } else if (this.#peerEnded) return null
      else if (this.#over) throw this.#over
      else await this.#changed.wait()
    }
  }

  async write(data: Uint8Array): Promise<void> {
    checkBytes(data, 'The data')
    if (this.#writingEnded) throw writeClosedError()
    await this.#writes.run(() => this.#sendData(data))
  }

  closeWrite(): Promise<void> {
    if (!this.#link.halfClose && !this.#closed) {
      const message = "This bridge cannot half-close a connection. Use close(), or anywire's own bridge server."
      return Promise.reject(new AnywireError('UNSUPPORTED', message))
    }
    this.#writingEnded ??= this.#writes.run(async () => {
      this.#send({ type: 'end' })
      this.#checkOpen()
    })
    return this.#writingEnded
  }

  async close(): Promise<void> {
    this.#discard()
    // wisp-js and websockify drop what they have not yet passed on when they hear of a close, and acknowledge nothing.
    if (this.#unanswered && !this.#link.halfClose) {
      await race(this.#finished(), { timeout: CLOSE_GRACE }, 'closing', ignore).catch(ignore)
    }
    this.finish(undefined, CloseReason.voluntary)
  }

  async abort(): Promise<void> {
    this.#discard()
    this.finish(closedError(), CloseReason.networkError)
  }

  /** Handles a packet from the peer, other than CONNECT and CLOSE. It throws if the protocol does not allow that packet now. */
  receive(packet: PacketBody): void {
    if (this.#closed) return
    if (packet.type === 'data' && !this.#peerEnded) {
      this.#unanswered = false
      this.#send(this.#link.flow.received(packet.payload.length))
      this.#arrived.push(packet.payload)
      this.#held += packet.payload.length + PACKET_OVERHEAD
    } else if (packet.type === 'end' && this.#link.halfClose) this.#peerEnded = true
    else if (packet.type === 'continue' || packet.type === 'credit') this.#link.flow.granted(packet)
    else throw violation(`an unexpected ${packet.type.toUpperCase()} packet`)
    this.#wake()
  }

  /** Ends the stream, cleanly unless there is an `error`. With a `reason` it tells the peer. Only the first call counts. */
  finish(error: AnywireError | undefined, reason?: number): void {
    if (this.#over) return
    this.#over = error ?? new AnywireError('CLOSED', 'The peer closed the connection.')
    this.#peerEnded ||= !error
    if (reason !== undefined) this.#link.send({ type: 'close', reason })
    this.#link.channel.stopWaiting(this.#wake)
    this.#link.release(error)
    this.#wake()
  }

  async #sendData(data: Uint8Array): Promise<void> {
    const { channel, flow } = this.#link
    this.#checkOpen()
    for (let offset = 0; offset < data.length; this.#checkOpen()) {
      if (flow.sendable <= 0) await this.#changed.wait()
      else if (channel.congested) {
        const changed = this.#changed.wait()
        channel.whenClear(this.#wake)
        await changed
      } else {
        const payload = data.subarray(offset, offset + flow.sendable)
        offset += payload.length
        flow.sent(payload.length)
        this.#unanswered = true
        this.#send({ type: 'data', payload })
      }
    }
  }

  async #finished(): Promise<void> {
    while (!this.#over) await this.#changed.wait()
  }

  #send(packet: PacketBody | undefined): void {
    if (packet && !this.#over) this.#link.send(packet)
  }

  #checkOpen(): void {
    if (this.#closed) throw closedError()
    if (this.#over) throw this.#over
  }

  #discard(): void {
    this.#closed = true
    this.#arrived = []
    this.#unread = []
    this.#held = 0
    this.#wake()
  }
}
