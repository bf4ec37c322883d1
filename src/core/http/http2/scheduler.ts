import { AnywireError } from '../../errors.ts'
import { ConnectionError, StreamError } from './errors.ts'
import type { FloodGuard } from './flood-guard.ts'
import type { FrameWriter } from './frame-writer.ts'
import { DEFAULT_WINDOW, MAX_PAYLOAD, MAX_UINT31, type Setting } from './frames.ts'
import { HpackEncoder } from './hpack/encoder.ts'
import { DEFAULT_TABLE_SIZE, sizeOf } from './hpack/table.ts'
import type { Stream } from './stream.ts'

export type ServerSettings = Record<Setting[0], number>

/** Decides which stream starts or sends next, within the server's settings and windows (RFC 9113 §5.1.2 and §6.9). */
export class Scheduler {
  /** The server's settings, which begin as the defaults of §6.5.2. */
  readonly settings: ServerSettings = {
    headerTableSize: DEFAULT_TABLE_SIZE,
    enablePush: 0,
    maxConcurrentStreams: Number.POSITIVE_INFINITY,
    initialWindowSize: DEFAULT_WINDOW,
    maxFrameSize: MAX_PAYLOAD,
    maxHeaderListSize: Number.POSITIVE_INFINITY,
  }
  /** The streams that have started and not closed, by identifier. */
  readonly active = new Map<number, Stream>()
  /** Those that have not started, in order. */
  readonly waiting = new Set<Stream>()
  nextId = 1
  /** How much more DATA the connection may send. */
  window = DEFAULT_WINDOW
  /** How many bytes of DATA have been sent. */
  sent = 0
  /** Whether the server's first SETTINGS have come. */
  greeted = false
  readonly #writer: FrameWriter
  readonly #guard: FloodGuard
  readonly #encoder = new HpackEncoder()
  /** The active streams that have something to send, in the order of their turns. */
  readonly #ready = new Set<Stream>()

  constructor(writer: FrameWriter, guard: FloodGuard) {
    this.#writer = writer
    this.#guard = guard
  }

  get size(): number {
    return this.active.size + this.waiting.size
  }

  /** §5.1.1: identifiers are never used twice. */
  get exhausted(): boolean {
    return this.nextId + 2 * this.waiting.size > MAX_UINT31
  }

  /** How many streams may be open. The first goes without waiting for the server's settings, but more could be over its limit. */
  get limit(): number {
    return this.greeted ? this.settings.maxConcurrentStreams : 1
  }

  /** Whether a stream that is added now may have to wait. */
  get saturated(): boolean {
    return this.size >= this.limit || this.#writer.full
  }

  add(stream: Stream): void {
    this.waiting.add(stream)
    void this.#writer.flush()
  }

  schedule(stream: Stream): void {
    if (stream.id === 0 || !stream.hasOutput) return
    this.#ready.add(stream)
    void this.#writer.flush()
  }

  remove(stream: Stream): void {
    this.waiting.delete(stream)
    this.active.delete(stream.id)
    this.#ready.delete(stream)
    if (this.waiting.size > 0) void this.#writer.flush()
  }

  /** Applies the server's settings in order, and acknowledges them (§6.5.3). */
  applySettings(settings: readonly Setting[]): void {
    const before = this.settings.initialWindowSize
    let highest = before
    for (const [name, value] of settings) {
      this.settings[name] = value
      if (name === 'headerTableSize') this.#encoder.limitTable(value)
      if (name === 'initialWindowSize') highest = Math.max(highest, value)
    }
    this.greeted = true
    this.#writer.acknowledge('SETTINGS')
    // A new initial size moves the window of every open stream, even below zero (§6.9.2).
    for (const stream of this.active.values()) {
      if (stream.sendWindow + highest - before > MAX_UINT31) throw new ConnectionError('FLOW_CONTROL_ERROR', OVERFLOW)
      stream.sendWindow += this.settings.initialWindowSize - before
      this.schedule(stream)
    }
  }

  /** The server lets the connection send more. A window may never pass 2^31-1 (§6.9.1). */
  widenConnection(increment: number): void {
    this.window += increment
    if (this.window > MAX_UINT31) throw new ConnectionError('FLOW_CONTROL_ERROR', OVERFLOW)
    if (this.#ready.size > 0) void this.#writer.flush()
  }

  widenStream(stream: Stream, increment: number): void {
    stream.sendWindow += increment
    if (stream.sendWindow > MAX_UINT31) throw new StreamError('FLOW_CONTROL_ERROR', OVERFLOW)
    this.schedule(stream)
  }

  /** Gives the writer all that may go now. Bodies take turns, a frame each. */
  fill(): void {
    for (const stream of this.waiting) {
      if (this.active.size >= this.limit || this.#writer.full) break
      this.#start(stream)
    }
    for (const stream of this.#ready) {
      if (this.#writer.full) break
      const sent = stream.sendData(Math.min(this.window, MAX_PAYLOAD), this.#sendData)
      // One that waits only for the connection's window keeps its place.
      if (sent || stream.sendWindow <= 0) this.#ready.delete(stream)
      if (sent && stream.hasOutput) this.#ready.add(stream)
    }
  }

  #start(stream: Stream): void {
    const { fields, secrets, hasBody } = stream.request
    const { maxHeaderListSize, initialWindowSize } = this.settings
    // Some servers end the whole connection over headers that pass their limit (§10.5.1).
    if (fields.reduce((size, [name, value]) => size + sizeOf(name, value), 0) > maxHeaderListSize) {
      const message = `The request's headers are larger than the server's limit of ${maxHeaderListSize} bytes.`
      stream.interrupt(new AnywireError('LIMIT', message))
      return
    }
    const id = this.nextId
    this.nextId += 2
    this.waiting.delete(stream)
    this.active.set(id, stream)
    this.#writer.headers(id, this.#encoder.encode(fields, secrets), !hasBody)
    this.#guard.progress()
    stream.start(id, initialWindowSize)
    this.schedule(stream)
  }

  readonly #sendData = (id: number, data: Uint8Array, end: boolean): void => {
    this.window -= data.length
    this.sent += data.length
    this.#writer.data(id, data, end)
    this.#guard.progress()
  }
}

const OVERFLOW = 'made a window larger than 2^31-1'
