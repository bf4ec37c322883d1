import { concat, EMPTY } from '../io/bytes.ts'
import { CloseCode } from './close-codes.ts'
import { applyMask, decodeClose, decodeText, MASK_LENGTH, MAX_CONTROL_PAYLOAD, Opcode, type Role } from './frames.ts'
import { Violation, violation } from './violation.ts'

/** A whole message. Its bytes fill a buffer that nothing else refers to. */
export interface Message {
  kind: 'message'
  bytes: Uint8Array<ArrayBuffer>
  /** The same bytes as text, or `undefined` for a binary message. */
  text: string | undefined
}

/** What one frame amounts to. A fragment is a part of a message that is not yet complete. */
export type Received =
  | Message
  | { kind: 'fragment'; length: number }
  | { kind: 'ping' | 'pong'; bytes: Uint8Array<ArrayBuffer> }
  | { kind: 'close'; code: number; reason: string }

interface Frame {
  opcode: number
  final: boolean
  mask: Uint8Array | undefined
  /** Where the frame's payload goes, and the range that it takes there. */
  payload: Payload
  start: number
  end: number
}

const OPCODES: readonly number[] = /* @__PURE__ */ Object.values(Opcode)

/**
 * Turns bytes into messages and control frames, for both roles and with no I/O. Call `push` with a chunk, and then
 * `next` until it returns `undefined`. It never changes a chunk, and it cannot be used again after it has thrown.
 */
export class FrameParser {
  readonly #role: Role
  readonly #maxMessageSize: number
  #input: Uint8Array = EMPTY
  #offset = 0
  /** The frame whose header has been read. */
  #frame: Frame | undefined
  /** The message whose first frame has begun. */
  #message: { isText: boolean; payload: Payload } | undefined

  /** `role` is the role of the side that receives. */
  constructor(role: Role, maxMessageSize: number) {
    this.#role = role
    this.#maxMessageSize = maxMessageSize
  }

  push(chunk: Uint8Array): void {
    // What is left over is at most the start of a header.
    this.#input = this.#offset < this.#input.length ? concat([this.#input.subarray(this.#offset), chunk]) : chunk
    this.#offset = 0
  }

  /** The next frame, or `undefined` if more bytes are needed. It throws a Violation for a frame that is not allowed. */
  next(): Received | undefined {
    this.#frame ??= this.#readHeader()
    if (!this.#frame) return undefined
    const frame = this.#frame
    const { payload, mask, start, end } = frame
    const piece = this.#input.subarray(this.#offset, this.#offset + end - payload.length)
    this.#offset += piece.length
    payload.append(piece, frame.final ? end : this.#maxMessageSize)
    if (payload.length < end) return undefined
    this.#frame = undefined
    if (mask) applyMask(payload.bytes, start, end, mask)
    return this.#complete(frame)
  }

  /** Reads the fields of RFC 6455 §5.2 once the whole header has come. */
  #readHeader(): Frame | undefined {
    const input = this.#input
    const first = input[this.#offset]
    const second = input[this.#offset + 1]
    if (first === undefined || second === undefined) return undefined
    const final = (first & 0x80) !== 0
    const opcode = first & 0x0f
    const masked = (second & 0x80) !== 0
    const shortLength = second & 0x7f
    if (first & 0x70) throw violation('a frame with a reserved bit set, although no extension was agreed')
    this.#checkFrame(opcode, final, masked, shortLength)
    const lengthAt = this.#offset + 2
    const maskAt = lengthAt + (shortLength === 127 ? 8 : shortLength === 126 ? 2 : 0)
    const payloadAt = maskAt + (masked ? MASK_LENGTH : 0)
    if (payloadAt > input.length) return undefined
    this.#offset = payloadAt
    const length = shortLength < 126 ? shortLength : decodeLength(input.subarray(lengthAt, maskAt))
    const mask = masked ? new Uint8Array(input.subarray(maskAt, payloadAt)) : undefined
    const payload = opcode >= Opcode.close ? new Payload() : this.#extendMessage(opcode, length)
    return { opcode, final, mask, payload, start: payload.length, end: payload.length + length }
  }

  /** The rules for masking (RFC 6455 §5.1), for fragments (§5.4) and for control frames (§5.5). */
  #checkFrame(opcode: number, final: boolean, masked: boolean, shortLength: number): void {
    if (!OPCODES.includes(opcode)) throw violation(`a frame with the unknown opcode ${opcode}`)
    if (masked && this.#role === 'client') throw violation('a masked frame, which only a client may send')
    if (!masked && this.#role === 'server') throw violation('an unmasked frame, which only a server may send')
    if (opcode >= Opcode.close) {
      if (!final) throw violation('a fragmented control frame')
      if (shortLength > MAX_CONTROL_PAYLOAD) throw violation(`a control frame of over ${MAX_CONTROL_PAYLOAD} bytes`)
    } else if (opcode === Opcode.continuation) {
      if (!this.#message) throw violation('a continuation frame with no message to continue')
    } else if (this.#message) {
      throw violation('a new message before the last fragment of another')
    }
  }

  #extendMessage(opcode: number, length: number): Payload {
    this.#message ??= { isText: opcode === Opcode.text, payload: new Payload() }
    const { payload } = this.#message
    if (payload.length + length <= this.#maxMessageSize) return payload
    const message = `A WebSocket message is longer than the limit of ${this.#maxMessageSize} bytes (maxMessageSize).`
    throw new Violation(CloseCode.tooBig, 'LIMIT', message)
  }

  #complete({ opcode, final, payload, start, end }: Frame): Received {
    if (!final) return { kind: 'fragment', length: end - start }
    const bytes = payload.finish()
    if (opcode === Opcode.close) return { kind: 'close', ...decodeClose(bytes) }
    if (opcode > Opcode.close) return { kind: opcode === Opcode.ping ? 'ping' : 'pong', bytes }
    // A character may be split between fragments, so only the whole message is checked (RFC 6455 §5.6).
    const text = this.#message?.isText ? decodeText(bytes) : undefined
    this.#message = undefined
    return { kind: 'message', bytes, text }
  }
}

/** An extended length has 2 or 8 bytes, and must need them (RFC 6455 §5.2). */
function decodeLength(bytes: Uint8Array): number {
  if (bytes.length === 8 && (bytes[0] ?? 0) >= 0x80) throw violation('a frame whose length has its top bit set')
  const length = bytes.reduce((sum, byte) => sum * 256 + byte, 0)
  if (length < (bytes.length === 2 ? 126 : 65_536)) throw violation('a frame whose length is not in its shortest form')
  return length
}

/** The most that is allocated on the word of a header, before the bytes have come. */
const FIRST_ALLOCATION = 65_536
const NO_SPACE = /* @__PURE__ */ new Uint8Array(0)

/** A growing copy of a payload. Views would keep whole chunks alive, however few of their bytes they show. */
class Payload {
  bytes: Uint8Array<ArrayBuffer> = NO_SPACE
  length = 0

  /** `most` is the greatest length that the whole payload can reach. */
  append(piece: Uint8Array, most: number): void {
    const needed = this.length + piece.length
    if (needed > this.bytes.length) {
      const larger = new Uint8Array(Math.min(most, Math.max(FIRST_ALLOCATION, 2 * needed)))
      if (this.length > 0) larger.set(this.bytes)
      this.bytes = larger
    }
    this.bytes.set(piece, this.length)
    this.length = needed
  }

  /** The bytes, in a buffer of exactly their size. */
  finish(): Uint8Array<ArrayBuffer> {
    return this.length > 0 && this.length === this.bytes.length ? this.bytes : this.bytes.slice(0, this.length)
  }
}
