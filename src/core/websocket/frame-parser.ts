import { concat, EMPTY } from '../io/bytes.ts'
import { ByteBuilder } from './byte-builder.ts'
import { CloseCode } from './close-codes.ts'
import {
  applyMask,
  decodeClose,
  decodeText,
  type FrameHead,
  MASK_LENGTH,
  MAX_CONTROL_PAYLOAD,
  Opcode,
  type Role,
  readNumber,
} from './frames.ts'
import { Violation, violation } from './violation.ts'

/** A whole message: text, or bytes that fill a buffer of their own. */
export type Message = string | Uint8Array<ArrayBuffer>

/** What one frame amounts to. A fragment is a part of a message that is not yet complete. */
export type Received =
  | { kind: 'message'; message: Message }
  | { kind: 'fragment'; length: number }
  | { kind: 'ping' | 'pong'; bytes: Uint8Array<ArrayBuffer> }
  | { kind: 'close'; code: number; reason: string }

interface Frame extends FrameHead {
  mask: number | undefined
  /** Where the frame's payload goes, and the range that it takes there. */
  payload: ByteBuilder
  start: number
  end: number
}

const OPCODES: readonly number[] = /* @__PURE__ */ Object.values(Opcode)
/** The most that is allocated on the word of a header, before the bytes have come. */
const FIRST_ALLOCATION = 65_536
/** The buffer of a text message is used again for the next, unless it is larger than this. */
const KEPT_TEXT_BUFFER = 4096

/**
 * Turns bytes into messages and control frames, for both roles and with no I/O. Call `push` with a chunk, and then
 * `next` until it returns `undefined`. It never changes a chunk, and keeps no view of it after that. It cannot be used
 * again once it has thrown.
 */
export class FrameParser {
  readonly #role: Role
  readonly #maxMessageSize: number
  #input: Uint8Array = EMPTY
  #offset = 0
  /** The frame whose header has been read. */
  #frame: Frame | undefined
  /** A copy of the message that has begun. Views would keep whole chunks alive, however few bytes they show. */
  #message: ByteBuilder | undefined
  /** The builder that text messages use. */
  #text = new ByteBuilder()

  /** `role` is the role of the side that receives. */
  constructor(role: Role, maxMessageSize: number) {
    this.#role = role
    this.#maxMessageSize = maxMessageSize
  }

  /** Whether some of the chunk has yet to be parsed. */
  get hasInput(): boolean {
    return this.#offset < this.#input.length
  }

  push(chunk: Uint8Array): void {
    this.#input = this.#input.length > 0 ? concat([this.#input, chunk]) : chunk
  }

  /** The next frame, or `undefined` if more bytes are needed. It throws a Violation for a frame that is not allowed. */
  next(): Received | undefined {
    this.#frame ??= this.#readHeader()
    if (!this.#frame) return this.#leaveChunk()
    const frame = this.#frame
    const { payload, mask, start, end } = frame
    const piece = this.#input.subarray(this.#offset, this.#offset + end - payload.length)
    this.#offset += piece.length
    const wanted = Math.max(FIRST_ALLOCATION, 2 * (payload.length + piece.length))
    payload.extend(piece.length, Math.min(wanted, frame.final ? end : this.#maxMessageSize))
    payload.buffer.set(piece, payload.length - piece.length)
    if (payload.length < end) return this.#leaveChunk()
    this.#frame = undefined
    if (mask !== undefined) applyMask(payload.buffer, start, end, mask)
    return this.#complete(frame)
  }

  /** Copies what is left of the chunk, which is at most the start of a header. */
  #leaveChunk(): undefined {
    this.#input = this.hasInput ? new Uint8Array(this.#input.subarray(this.#offset)) : EMPTY
    this.#offset = 0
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
    const mask = masked ? readNumber(input, maskAt, MASK_LENGTH) : undefined
    const payload = opcode >= Opcode.close ? new ByteBuilder() : this.#extendMessage(opcode, length)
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

  #extendMessage(opcode: number, length: number): ByteBuilder {
    this.#message ??= opcode === Opcode.text ? this.#text : new ByteBuilder()
    if (this.#message.length + length <= this.#maxMessageSize) return this.#message
    const message = `A WebSocket message is longer than the limit of ${this.#maxMessageSize} bytes (maxMessageSize).`
    throw new Violation(CloseCode.tooBig, 'LIMIT', message)
  }

  #complete({ opcode, final, payload, start, end }: Frame): Received {
    if (!final) return { kind: 'fragment', length: end - start }
    if (opcode === Opcode.close) return { kind: 'close', ...decodeClose(payload.view()) }
    if (opcode > Opcode.close) return { kind: opcode === Opcode.ping ? 'ping' : 'pong', bytes: payload.take() }
    this.#message = undefined
    return { kind: 'message', message: payload === this.#text ? this.#takeText() : payload.take() }
  }

  /** A character may be split between fragments, so only the whole message is checked (RFC 6455 §5.6). */
  #takeText(): string {
    const text = decodeText(this.#text.view())
    if (this.#text.buffer.length > KEPT_TEXT_BUFFER) this.#text = new ByteBuilder()
    else this.#text.length = 0
    return text
  }
}

/** An extended length has 2 or 8 bytes, and must need them (RFC 6455 §5.2). */
function decodeLength(bytes: Uint8Array): number {
  if (bytes.length === 8 && (bytes[0] ?? 0) >= 0x80) throw violation('a frame whose length has its top bit set')
  const length = readNumber(bytes, 0, bytes.length)
  if (length < (bytes.length === 2 ? 126 : 65_536)) throw violation('a frame whose length is not in its shortest form')
  return length
}
