import { randomBytes } from '../crypto/web-crypto.ts'
import { AnywireError } from '../errors.ts'
import { writeAndFree } from '../io/buffer-ownership.ts'
import { EMPTY, encodeUtf8 } from '../io/bytes.ts'
import { IdleTimer } from '../io/idle-timer.ts'
import type { Sink } from '../io/socket.ts'
import { Condition } from '../io/waiting.ts'
import { ByteBuilder } from './byte-builder.ts'
import { appendFrame, type FrameHead, MASK_LENGTH, Opcode, type Role, readNumber } from './frames.ts'

/** Hears that the socket has taken a frame, or why it never will. */
export type SendCallback = (error?: unknown) => void

/** A message, a fragment of one, or a control frame. A string is sent as UTF-8. */
export interface Outgoing extends FrameHead {
  payload: string | Uint8Array | Blob
  onSent?: SendCallback | undefined
}

export interface WriterEvents {
  /** The socket has taken a write so large that the peer must have been reading. */
  progressed(): void
  /** A write failed or timed out, or a Blob could not be read. Nothing more is sent. */
  failed(error: unknown): void
}

/** The frames of one write. */
interface Batch {
  frames: ByteBuilder
  /** The bytes of application data among them. */
  size: number
  callbacks: SendCallback[]
  /** A Blob keeps its place in the queue with a batch of its own, and is read when its turn comes. */
  unread?: { head: FrameHead; blob: Blob }
}

/** A longer message is sent in fragments, so that a ping or a pong never waits behind all of it. */
const FRAGMENT_SIZE = 262_144
/** Small frames are joined into writes of about this size. */
const BATCH_SIZE = 65_536
/** `drained` waits while the queue holds more than this. */
const HIGH_WATER_MARK = 262_144
const MASKS_AT_ONCE = 256

/** Sends frames in order. Those that are queued while a write is in progress leave together in the next one. */
export class FrameWriter {
  /** The bytes of application data that the socket has not yet taken. */
  bufferedAmount = 0
  /** The same with the frames' headers, so that empty messages count too. */
  backlog = 0
  readonly #sink: Sink
  readonly #role: Role
  readonly #timeout: number
  readonly #events: WriterEvents
  readonly #changed = new Condition()
  readonly #stallTimer = new IdleTimer(() => this.#checkStall())
  readonly #queue: Batch[] = []
  /** Control frames that go ahead of the queue. */
  readonly #urgent: Batch[] = []
  #writing: Batch | undefined
  #masks: Uint8Array = EMPTY
  #masksUsed = 0
  #running = false
  #corked = false
  #stopped: { reason: unknown } | undefined

  constructor(sink: Sink, role: Role, timeout: number, events: WriterEvents) {
    this.#sink = sink
    this.#role = role
    this.#timeout = timeout
    this.#events = events
    this.#stallTimer.start(timeout)
  }

  /** Adds frames at the back of the queue. The payload is copied now. */
  send(outgoing: Outgoing): void {
    this.#add(this.#queue, outgoing)
  }

  /** Sends a control frame after the write in progress, even between the fragments of a message (RFC 6455 §5.4). */
  sendFirst(outgoing: Outgoing): void {
    this.#add(this.#urgent, outgoing)
  }

  /** Holds small frames back until `uncork`, so that the answers to messages that came together leave together. */
  cork(): void {
    this.#corked = true
  }

  uncork(): void {
    this.#corked = false
    this.#start()
  }

  /** Waits until `backlog` is small, and at most `limit`. It rejects if sending has stopped. */
  async drained(limit: number): Promise<void> {
    while (!this.#stopped && this.backlog > Math.min(limit, HIGH_WATER_MARK)) await this.#changed.wait()
    if (this.#stopped) throw this.#stopped.reason
  }

  /** Drops the frames that are waiting, and tells their senders why. */
  discard(reason: unknown): void {
    for (const batch of [...this.#urgent.splice(0), ...this.#queue.splice(0)]) notify(batch, reason)
  }

  /** Like `discard`, and it refuses all later frames too. */
  stop(reason: unknown): void {
    this.#stopped ??= { reason }
    this.#stallTimer.stop()
    if (this.#writing) notify(this.#writing, reason)
    this.discard(reason)
    this.#changed.wakeAll()
  }

  #add(queue: Batch[], outgoing: Outgoing): void {
    const { payload, onSent } = outgoing
    if (this.#stopped) {
      onSent?.(this.#stopped.reason)
      return
    }
    if (typeof payload === 'string') this.#encode(queue, outgoing, borrowUtf8(payload))
    else if (payload instanceof Uint8Array) this.#encode(queue, outgoing, payload)
    else this.#reserve(queue, outgoing, payload)
    if (onSent) queue.at(-1)?.callbacks.push(onSent)
    this.#start()
  }

  #encode(queue: Batch[], { opcode, final }: FrameHead, payload: Uint8Array): void {
    for (let start = 0; start === 0 || start < payload.length; start += FRAGMENT_SIZE) {
      const part = payload.length > FRAGMENT_SIZE ? payload.subarray(start, start + FRAGMENT_SIZE) : payload
      const isLast = start + part.length === payload.length
      const head = { opcode: start === 0 ? opcode : Opcode.continuation, final: final && isLast }
      const batch = batchWithRoom(queue, part.length)
      const before = batch.frames.length
      appendFrame(batch.frames, head, part, this.#nextMask())
      const size = opcode < Opcode.close ? part.length : 0
      batch.size += size
      this.#count(size, batch.frames.length - before)
    }
  }

  #reserve(queue: Batch[], head: FrameHead, blob: Blob): void {
    queue.push({ frames: new ByteBuilder(), size: blob.size, callbacks: [], unread: { head, blob } })
    this.#count(blob.size, blobBacklog(blob))
  }

  #count(size: number, backlog: number): void {
    this.bufferedAmount += size
    this.backlog += backlog
  }

  /** A client needs a fresh, unpredictable key for each frame (RFC 6455 §5.3). */
  #nextMask(): number | undefined {
    if (this.#role === 'server') return undefined
    const index = this.#masksUsed++ % MASKS_AT_ONCE
    if (index === 0) this.#masks = randomBytes(MASKS_AT_ONCE * MASK_LENGTH)
    return readNumber(this.#masks, index * MASK_LENGTH, MASK_LENGTH)
  }

  /** The batch to write now, if there is one. */
  get #next(): Batch | undefined {
    return this.#corked && this.backlog < BATCH_SIZE ? undefined : (this.#urgent[0] ?? this.#queue[0])
  }

  #start(): void {
    if (this.#running || !this.#next) return
    this.#running = true
    // Starting in a microtask lets all the messages of one synchronous loop share a write.
    void Promise.resolve().then(() => this.#run())
  }

  async #run(): Promise<void> {
    try {
      for (let batch = this.#next; batch; batch = this.#next) {
        if (batch.unread) await this.#readBlob(batch, batch.unread.head, batch.unread.blob)
        else await this.#write(batch)
      }
    } catch (error) {
      this.#fail(error)
    }
    this.#running = false
  }

  /** Puts the Blob's frames in the place that it has kept. */
  async #readBlob(place: Batch, head: FrameHead, blob: Blob): Promise<void> {
    const bytes = new Uint8Array(await blob.arrayBuffer())
    // The queue may have been discarded meanwhile.
    if (this.#queue[0] !== place) return
    const batches: Batch[] = []
    this.#count(-blob.size, -blobBacklog(blob))
    this.#encode(batches, head, bytes)
    batches.at(-1)?.callbacks.push(...place.callbacks)
    this.#queue.splice(0, 1, ...batches)
  }

  async #write(batch: Batch): Promise<void> {
    const { length } = batch.frames
    this.#writing = this.#urgent.shift() ?? this.#queue.shift()
    this.#stallTimer.touch()
    await writeAndFree(this.#sink, [batch.frames.view()])
    this.#writing = undefined
    this.#count(-batch.size, -length)
    if (length >= BATCH_SIZE / 2) this.#events.progressed()
    notify(batch)
    this.#changed.wakeAll()
  }

  #checkStall(): void {
    if (!this.#writing) return
    const message = `Timed out after ${this.#timeout} ms waiting for the peer to take data (sendTimeout).`
    this.#fail(new AnywireError('TIMEOUT', message))
  }

  #fail(error: unknown): void {
    if (this.#stopped) return
    this.#events.failed(error)
    this.stop(error)
  }
}

/** The number of bytes that a payload has on the wire. */
export function sizeOf(payload: Outgoing['payload']): number {
  if (typeof payload === 'string') return borrowUtf8(payload).length
  return payload instanceof Uint8Array ? payload.length : payload.size
}

/** The last batch if `length` more bytes fit in it, or else a new last one. */
function batchWithRoom(queue: Batch[], length: number): Batch {
  const last = queue.at(-1)
  if (last && !last.unread && last.frames.length + length <= BATCH_SIZE) return last
  const batch = { frames: new ByteBuilder(), size: 0, callbacks: [] }
  queue.push(batch)
  return batch
}

/** A waiting Blob takes about a kilobyte of memory, however small it is. */
function blobBacklog(blob: Blob): number {
  return blob.size + 1024
}

function notify(batch: Batch, error?: unknown): void {
  for (const callback of batch.callbacks.splice(0)) callback(error)
}

const encoder = /* @__PURE__ */ new TextEncoder()
const scratch = /* @__PURE__ */ new Uint8Array(4096)

/** `text` as UTF-8, valid only until the next call. For short text a new array costs more than all the framing. */
function borrowUtf8(text: string): Uint8Array {
  if (text.length * 3 > scratch.length) return encodeUtf8(text)
  return scratch.subarray(0, encoder.encodeInto(text, scratch).written)
}
