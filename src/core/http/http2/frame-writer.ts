import { EMPTY, encodeLatin1 } from '../../io/bytes.ts'
import type { Sink } from '../../io/socket.ts'
import { ConnectionError } from './errors.ts'
import { Flag, FRAME_HEADER_LENGTH, FrameType, MAX_PAYLOAD, type Setting, SettingId } from './frames.ts'

/** Requests and their bodies wait while this much is gathered. Other frames never wait. */
const BATCH = 245_760
/** RFC 9113 §10.5: how many acknowledgements may pile up for a server that asks for them and does not read. */
const MAX_UNSENT_ACKS = 10_000

/** What a FrameWriter asks of its owner. */
export interface FrameSupply {
  /** Called before and during each write, to add whatever was waiting for room. */
  fill(): void
  /** The sink has failed, and all frames from now on are dropped. */
  failed(): void
}

/** Gathers a client's frames. Those of one turn, and those that come during a write, leave together. */
export class FrameWriter {
  readonly #sink: Sink
  readonly #supply: FrameSupply
  #buffer = EMPTY
  #spare = EMPTY
  #length = 0
  #unsentAcks = 0
  #flushing: Promise<void> | undefined
  #fillDue = false
  #failed = false

  constructor(sink: Sink, supply: FrameSupply) {
    this.#sink = sink
    this.#supply = supply
  }

  get full(): boolean {
    return this.#failed || this.#length >= BATCH
  }

  /** Makes sure that a write is coming, and settles when nothing is left to send. Never rejects. */
  flush(): Promise<void> {
    if (this.#flushing && !this.#fillDue) void this.#fillSoon()
    this.#flushing ??= this.#drain()
    return this.#flushing
  }

  /** Begins the connection with the fixed text and our settings (§3.4). */
  preface(settings: readonly Setting[]): void {
    this.#bytes(encodeLatin1('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n'))
    this.#header(FrameType.SETTINGS, 0, 0, settings.length * 6)
    for (const [name, value] of settings) {
      this.#uint(SettingId[name], 2)
      this.#uint(value, 4)
    }
  }

  data(streamId: number, data: Uint8Array, end: boolean): void {
    this.#frame(FrameType.DATA, end ? Flag.END_STREAM : 0, streamId, data)
  }

  /** §4.3: HEADERS, and at once as many CONTINUATION frames as the block needs. */
  headers(streamId: number, block: Uint8Array, end: boolean): void {
    for (let offset = 0; offset === 0 || offset < block.length; offset += MAX_PAYLOAD) {
      const last = offset + MAX_PAYLOAD >= block.length
      const flags = (last ? Flag.END_HEADERS : 0) | (end && offset === 0 ? Flag.END_STREAM : 0)
      const fragment = block.length > MAX_PAYLOAD ? block.subarray(offset, offset + MAX_PAYLOAD) : block
      this.#frame(offset === 0 ? FrameType.HEADERS : FrameType.CONTINUATION, flags, streamId, fragment)
    }
  }

  reset(streamId: number, code: number): void {
    this.#header(FrameType.RST_STREAM, 0, streamId, 4)
    this.#uint(code, 4)
  }

  ping(payload: Uint8Array): void {
    this.#frame(FrameType.PING, 0, 0, payload)
  }

  acknowledge(type: 'SETTINGS' | 'PING', payload = EMPTY): void {
    if (++this.#unsentAcks > MAX_UNSENT_ACKS) {
      throw new ConnectionError('ENHANCE_YOUR_CALM', 'asks for acknowledgements, but does not read them')
    }
    this.#frame(FrameType[type], Flag.ACK, 0, payload)
  }

  /** The last stream is always 0, since the server can start none. */
  goAway(code: number): void {
    this.#header(FrameType.GOAWAY, 0, 0, 8)
    this.#uint(0, 4)
    this.#uint(code, 4)
  }

  windowUpdate(streamId: number, increment: number): void {
    this.#header(FrameType.WINDOW_UPDATE, 0, streamId, 4)
    this.#uint(increment, 4)
  }

  /** Fills the buffer after one microtask, so that frames which are queued together leave in one write. */
  async #fillSoon(): Promise<void> {
    this.#fillDue = true
    await undefined
    this.#fill()
  }

  #fill(): void {
    this.#fillDue = true
    this.#supply.fill()
    this.#fillDue = false
  }

  async #drain(): Promise<void> {
    await this.#fillSoon()
    for (this.#fill(); this.#length > 0; this.#fill()) {
      const buffer = this.#buffer
      const batch = buffer.subarray(0, this.#length)
      this.#buffer = this.#spare
      this.#length = 0
      this.#unsentAcks = 0
      try {
        if (!this.#failed) await this.#sink.write(batch)
      } catch {
        this.#failed = true
        this.#supply.failed()
      }
      this.#spare = buffer
    }
    this.#flushing = undefined
  }

  #frame(type: number, flags: number, streamId: number, payload: Uint8Array): void {
    this.#header(type, flags, streamId, payload.length)
    this.#bytes(payload)
  }

  /** Writes a frame's header (§4.1), and makes room for its payload. */
  #header(type: number, flags: number, streamId: number, length: number): void {
    this.#reserve(FRAME_HEADER_LENGTH + length)
    this.#uint(length, 3)
    this.#uint(type, 1)
    this.#uint(flags, 1)
    this.#uint(streamId, 4)
    void this.flush()
  }

  #bytes(bytes: Uint8Array): void {
    this.#reserve(bytes.length)
    this.#buffer.set(bytes, this.#length)
    this.#length += bytes.length
  }

  #uint(value: number, length: number): void {
    for (let shift = 8 * (length - 1); shift >= 0; shift -= 8) this.#buffer[this.#length++] = value >>> shift
  }

  #reserve(count: number): void {
    if (this.#length + count <= this.#buffer.length) return
    const larger = new Uint8Array(Math.max(1024, 2 * this.#buffer.length, this.#length + count))
    larger.set(this.#buffer.subarray(0, this.#length))
    this.#buffer = larger
  }
}
