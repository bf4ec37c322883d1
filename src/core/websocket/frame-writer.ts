import { randomBytes } from '../crypto/web-crypto.ts'
import { ignore } from '../errors.ts'
import { EMPTY, join } from '../io/bytes.ts'
import { race } from '../io/deadline.ts'
import type { Sink } from '../io/socket.ts'
import { Condition } from '../io/waiting.ts'
import { encodeFrame, MASK_LENGTH, Opcode, type Role } from './frames.ts'

/** Hears that the socket has taken a frame, or why it never will. */
export type SendCallback = (error?: unknown) => void

/** A message, or a fragment of one. */
export interface Outgoing {
  opcode: number
  payload: Uint8Array | Blob
  final: boolean
  onSent?: SendCallback | undefined
}

interface QueuedFrame {
  frame: Uint8Array
  /** The bytes of application data in it. */
  size: number
  onSent: SendCallback | undefined
}

/** A Blob keeps its place in the queue, and is read when its turn comes. */
interface QueuedBlob extends Outgoing {
  payload: Blob
}

export interface WriterEvents {
  /** The socket has taken a write so large that the peer must have been reading. */
  progressed(): void
  /** A write failed or timed out, or a Blob could not be read. Nothing more is sent. */
  failed(error: unknown): void
}

/** A longer message is sent in fragments, so that a ping or a pong never waits behind all of it. */
const FRAGMENT_SIZE = 262_144
/** Small frames are joined into writes of about this size. */
const BATCH_SIZE = 65_536
/** `drained` waits while the queue holds more than this. */
const HIGH_WATER_MARK = 262_144
/** About what a queued frame takes in memory beside its payload. */
const FRAME_OVERHEAD = 256
const MASKS_AT_ONCE = 64

/** Sends frames in order. Those that are queued while a write is in progress leave together in the next one. */
export class FrameWriter {
  /** The bytes of application data that the socket has not yet taken. */
  bufferedAmount = 0
  readonly #sink: Sink
  readonly #role: Role
  readonly #timeout: number
  readonly #events: WriterEvents
  readonly #changed = new Condition()
  #queue: (QueuedFrame | QueuedBlob)[] = []
  /** Control frames that go ahead of the queue. */
  #urgent: QueuedFrame[] = []
  #masks: Uint8Array = EMPTY
  #running = false
  #stopped: { reason: unknown } | undefined

  constructor(sink: Sink, role: Role, timeout: number, events: WriterEvents) {
    this.#sink = sink
    this.#role = role
    this.#timeout = timeout
    this.#events = events
  }

  /** About how much memory the queue takes. Unlike `bufferedAmount`, it counts empty messages too. */
  get backlog(): number {
    return this.bufferedAmount + this.#queue.length * FRAME_OVERHEAD
  }

  /** Adds a frame at the back of the queue. The payload is copied now. */
  send(outgoing: Outgoing): void {
    const { opcode, payload, onSent } = outgoing
    if (this.#stopped) {
      onSent?.(this.#stopped.reason)
      return
    }
    const isBytes = payload instanceof Uint8Array
    if (opcode < Opcode.close) this.bufferedAmount += isBytes ? payload.length : payload.size
    if (isBytes) this.#queue.push(...this.#encode(outgoing, payload))
    else this.#queue.push({ ...outgoing, payload })
    this.#start()
  }

  /** Sends a control frame after the write in progress, even between the fragments of a message (RFC 6455 §5.4). */
  sendFirst(opcode: number, payload: Uint8Array, onSent?: SendCallback): void {
    if (this.#stopped) {
      onSent?.(this.#stopped.reason)
      return
    }
    this.#urgent.push(...this.#encode({ opcode, payload, final: true, onSent }, payload))
    this.#start()
  }

  /** Waits until the queue is short. It rejects if sending has stopped. */
  async drained(): Promise<void> {
    while (!this.#stopped && this.backlog > HIGH_WATER_MARK) await this.#changed.wait()
    if (this.#stopped) throw this.#stopped.reason
  }

  /** Drops the frames that are waiting, and tells their senders why. */
  discard(reason: unknown): void {
    const dropped = [...this.#urgent, ...this.#queue]
    this.#urgent = []
    this.#queue = []
    for (const { onSent } of dropped) onSent?.(reason)
  }

  /** Like `discard`, and it refuses all later frames too. */
  stop(reason: unknown): void {
    this.#stopped ??= { reason }
    this.discard(reason)
    this.#changed.wakeAll()
  }

  #start(): void {
    if (this.#running) return
    this.#running = true
    // Starting in a microtask lets all the messages of one synchronous loop share a write.
    void Promise.resolve().then(() => this.#run())
  }

  async #run(): Promise<void> {
    let batch: QueuedFrame[] = []
    try {
      while (this.#urgent.length > 0 || this.#queue.length > 0) {
        const [next] = this.#queue
        if (next && 'payload' in next) await this.#readBlob(next)
        batch = this.#takeBatch()
        const bytes = join(batch.map(({ frame }) => frame))
        await race(this.#sink.write(bytes), { timeout: this.#timeout }, 'waiting for the peer to take data', ignore)
        if (bytes.length >= BATCH_SIZE) this.#events.progressed()
        for (const { size, onSent } of batch.splice(0)) {
          this.bufferedAmount -= size
          onSent?.()
        }
        this.#changed.wakeAll()
      }
    } catch (error) {
      this.#events.failed(error)
      this.#urgent.unshift(...batch)
      this.stop(error)
    }
    this.#running = false
  }

  async #readBlob(queued: QueuedBlob): Promise<void> {
    const bytes = new Uint8Array(await queued.payload.arrayBuffer())
    // The queue may have been discarded meanwhile.
    if (this.#queue[0] === queued) this.#queue.splice(0, 1, ...this.#encode(queued, bytes))
  }

  #takeBatch(): QueuedFrame[] {
    const batch = this.#urgent.splice(0)
    const urgent = batch.length
    let length = 0
    for (const queued of this.#queue) {
      if (length >= BATCH_SIZE || 'payload' in queued) break
      batch.push(queued)
      length += queued.frame.length
    }
    this.#queue.splice(0, batch.length - urgent)
    return batch
  }

  #encode({ opcode, final, onSent }: Outgoing, payload: Uint8Array): QueuedFrame[] {
    const frames: QueuedFrame[] = []
    for (let start = 0; start === 0 || start < payload.length; start += FRAGMENT_SIZE) {
      const part = payload.length > FRAGMENT_SIZE ? payload.subarray(start, start + FRAGMENT_SIZE) : payload
      const isLast = start + part.length === payload.length
      frames.push({
        frame: encodeFrame(start === 0 ? opcode : Opcode.continuation, part, final && isLast, this.#nextMask()),
        size: opcode < Opcode.close ? part.length : 0,
        onSent: isLast ? onSent : undefined,
      })
    }
    return frames
  }

  /** A client needs a fresh, unpredictable key for each frame (RFC 6455 §5.3). */
  #nextMask(): Uint8Array | undefined {
    if (this.#role === 'server') return undefined
    if (this.#masks.length === 0) this.#masks = randomBytes(MASKS_AT_ONCE * MASK_LENGTH)
    const mask = this.#masks.subarray(0, MASK_LENGTH)
    this.#masks = this.#masks.subarray(MASK_LENGTH)
    return mask
  }
}
