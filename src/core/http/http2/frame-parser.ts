import { join } from '../../io/bytes.ts'
import { Fifo } from '../../io/fifo.ts'
import { ConnectionError, StreamError } from './errors.ts'
import {
  Flag,
  FRAME_HEADER_LENGTH,
  type Frame,
  FrameType,
  MAX_PAYLOAD,
  MAX_UINT31,
  type Setting,
  SettingId,
} from './frames.ts'

/** A field block may be this much larger than `maxHeadSize` and cost only its stream, and not the connection. */
const BLOCK_TOLERANCE = 262_144
/** What a smaller fragment counts for, so that the limit on a block's size also caps its CONTINUATION frames. */
const LEAST_FRAGMENT_COST = 1024

interface FrameHeader {
  length: number
  type: number
  flags: number
  streamId: number
}

interface PartialBlock {
  streamId: number
  end: boolean
  fragments: Uint8Array[]
  cost: number
}

/** Turns what a server sends into frames, and makes every check that needs no knowledge of the streams. */
export class FrameParser {
  /** The largest `maxHeadSize` of any request on this connection. */
  maxHeadSize = 0
  readonly #input = new Fifo()
  #header: FrameHeader | undefined
  #block: PartialBlock | undefined
  #started = false

  /** How many of the bytes that were pushed it still needs. No frame is a view of the others. */
  get held(): number {
    return this.#input.length
  }

  push(chunk: Uint8Array): void {
    this.#input.write(chunk)
  }

  /** The next frame, or `undefined` until more bytes are pushed. It throws a ConnectionError. */
  next(): Frame | undefined {
    for (;;) {
      if (!this.#header && this.#input.length < FRAME_HEADER_LENGTH) return undefined
      const header = this.#header ?? this.#readHeader()
      const complete = this.#input.length >= header.length
      this.#header = complete ? undefined : header
      if (!complete) return undefined
      const payload = this.#input.readCopy(header.length)
      const frame =
        this.#block || header.type === FrameType.HEADERS ? this.#gather(header, payload) : parse(header, payload)
      if (frame) return frame
    }
  }

  /** Reads the nine bytes that begin every frame (RFC 9113 §4.1). */
  #readHeader(): FrameHeader {
    const bytes = this.#input.read(FRAME_HEADER_LENGTH)
    const length = uint(bytes, 0, 3)
    const header = { length, type: uint(bytes, 3, 1), flags: uint(bytes, 4, 1), streamId: uint31(bytes, 5) }
    // A server's first frame must be its SETTINGS (§3.4).
    if (!this.#started && (header.type !== FrameType.SETTINGS || header.flags & Flag.ACK)) {
      throw protocolError('did not begin with SETTINGS. It may speak only HTTP/1.1, or expect TLS')
    }
    this.#started = true
    if (length > MAX_PAYLOAD) throw new ConnectionError('FRAME_SIZE_ERROR', `sent a frame of ${length} bytes`)
    return header
  }

  /** Joins HEADERS and its CONTINUATION frames, between which no other frame may come (§4.3, §6.2 and §6.10). */
  #gather(header: FrameHeader, payload: Uint8Array): Frame | undefined {
    const { type, flags, streamId } = header
    if (!this.#block) checkStream(header, true)
    else if (type !== FrameType.CONTINUATION || streamId !== this.#block.streamId) {
      throw protocolError('sent another frame in the middle of a field block')
    }
    const fragment = this.#block ? payload : unpad(header, payload, flags & Flag.PRIORITY ? 5 : 0)
    const block = this.#block ?? { streamId, end: (flags & Flag.END_STREAM) !== 0, fragments: [], cost: 0 }
    block.fragments.push(fragment)
    block.cost += Math.max(fragment.length, LEAST_FRAGMENT_COST)
    if (block.cost > this.maxHeadSize + BLOCK_TOLERANCE) {
      throw new ConnectionError('ENHANCE_YOUR_CALM', 'sent headers far larger than maxHeadSize, or in too many frames')
    }
    this.#block = flags & Flag.END_HEADERS ? undefined : block
    return this.#block ? undefined : { type: 'HEADERS', streamId, block: join(block.fragments), end: block.end }
  }
}

/** Checks and reads one frame. The cases are in the order of §6. */
function parse(header: FrameHeader, payload: Uint8Array): Frame {
  const { length, flags, streamId } = header
  switch (header.type) {
    case FrameType.DATA: {
      checkStream(header, true)
      const end = (flags & Flag.END_STREAM) !== 0
      return { type: 'DATA', streamId, data: unpad(header, payload, 0), size: length, end }
    }
    case FrameType.PRIORITY:
      checkStream(header, true)
      if (length === 5) return { type: 'ignored' }
      return { type: 'faulty', streamId, error: new StreamError('FRAME_SIZE_ERROR', wrongSize(header)) }
    case FrameType.RST_STREAM:
      checkStream(header, true)
      checkSize(header, length === 4)
      return { type: 'RST_STREAM', streamId, code: uint(payload, 0, 4) }
    case FrameType.SETTINGS:
      checkStream(header, false)
      checkSize(header, flags & Flag.ACK ? length === 0 : length % 6 === 0)
      return flags & Flag.ACK ? { type: 'ignored' } : { type: 'SETTINGS', settings: parseSettings(payload) }
    case FrameType.PUSH_PROMISE:
      // Our SETTINGS precede every request, so the server knew that push is off.
      throw protocolError('sent PUSH_PROMISE, although push is off')
    case FrameType.PING:
      checkStream(header, false)
      checkSize(header, length === 8)
      return { type: 'PING', ack: (flags & Flag.ACK) !== 0, payload }
    case FrameType.GOAWAY: {
      checkStream(header, false)
      checkSize(header, length >= 8)
      const debugData = payload.subarray(8)
      return { type: 'GOAWAY', lastStreamId: uint31(payload, 0), code: uint(payload, 4, 4), debugData }
    }
    case FrameType.WINDOW_UPDATE:
      checkSize(header, length === 4)
      return parseWindowUpdate(streamId, uint31(payload, 0))
    case FrameType.CONTINUATION:
      throw protocolError('sent CONTINUATION outside a field block')
    default:
      return { type: 'ignored' }
  }
}

/** Checks the range of each known setting, and skips unknown ones (§6.5.2). */
function parseSettings(payload: Uint8Array): Setting[] {
  const names = Object.keys(SettingId) as Setting[0][]
  const settings: Setting[] = []
  for (let offset = 0; offset < payload.length; offset += 6) {
    const name = names[uint(payload, offset, 2) - 1]
    const value = uint(payload, offset + 2, 4)
    if (name === 'initialWindowSize' && value > MAX_UINT31) {
      throw new ConnectionError('FLOW_CONTROL_ERROR', `set ${name} to ${value}`)
    }
    if (name === 'enablePush' ? value !== 0 : name === 'maxFrameSize' && (value < MAX_PAYLOAD || value >= 2 ** 24)) {
      throw protocolError(`set ${name} to ${value}`)
    }
    if (name) settings.push([name, value])
  }
  return settings
}

/** An increment of 0 is an error, for the stream or the connection that it names (§6.9). */
function parseWindowUpdate(streamId: number, increment: number): Frame {
  const fault = 'sent a WINDOW_UPDATE of 0'
  if (streamId === 0) {
    if (increment === 0) throw protocolError(fault)
    return { type: 'WINDOW_UPDATE', increment }
  }
  if (increment === 0) return { type: 'faulty', streamId, error: new StreamError('PROTOCOL_ERROR', fault) }
  return { type: 'WINDOW_UPDATE', streamId, increment }
}

/** The payload without its padding, and without `skip` bytes of other fields at its start. */
function unpad(header: FrameHeader, payload: Uint8Array, skip: number): Uint8Array {
  const padded = header.flags & Flag.PADDED ? 1 : 0
  if (padded + skip === 0) return payload
  checkSize(header, payload.length >= padded + skip)
  const end = payload.length - uint(payload, 0, padded)
  if (end < padded + skip) throw protocolError(`sent ${nameOf(header)} with more padding than fits`)
  return payload.subarray(padded + skip, end)
}

function checkStream(header: FrameHeader, needsStream: boolean): void {
  if ((header.streamId !== 0) !== needsStream)
    throw protocolError(`sent ${nameOf(header)} on stream ${header.streamId}`)
}

function checkSize(header: FrameHeader, right: boolean): void {
  if (!right) throw new ConnectionError('FRAME_SIZE_ERROR', wrongSize(header))
}

function wrongSize(header: FrameHeader): string {
  return `sent ${nameOf(header)} with ${header.length} bytes`
}

function nameOf({ type }: FrameHeader): string {
  return Object.keys(FrameType)[type] ?? 'a frame'
}

function protocolError(fault: string): ConnectionError {
  return new ConnectionError('PROTOCOL_ERROR', fault)
}

function uint(bytes: Uint8Array, offset: number, length: number): number {
  let value = 0
  for (let index = offset; index < offset + length; index++) value = value * 256 + (bytes[index] ?? 0)
  return value
}

/** §4.1: the reserved bit is ignored. */
function uint31(bytes: Uint8Array, offset: number): number {
  return uint(bytes, offset, 4) & MAX_UINT31
}
