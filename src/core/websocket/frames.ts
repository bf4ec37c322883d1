// The wire format of WebSocket frames (RFC 6455 §5.2), and the content of a Close frame.
import { concat, EMPTY } from '../io/bytes.ts'
import type { ByteBuilder } from './byte-builder.ts'
import { CloseCode, isWireCloseCode } from './close-codes.ts'
import { violation } from './violation.ts'

export const Opcode = { continuation: 0, text: 1, binary: 2, close: 8, ping: 9, pong: 10 } as const

/** A client masks the frames that it sends, and a server does not. */
export type Role = 'client' | 'server'

export const MAX_CONTROL_PAYLOAD = 125
/** The status code takes the first two bytes of a Close frame. */
export const MAX_REASON_LENGTH: number = MAX_CONTROL_PAYLOAD - 2
export const MASK_LENGTH = 4

export interface FrameHead {
  opcode: number
  /** Whether this frame ends its message. */
  final: boolean
}

/** Adds a frame to `output`. It is masked if `mask` is given, which holds the key's first byte in its top 8 bits. */
export function appendFrame(output: ByteBuilder, head: FrameHead, payload: Uint8Array, mask: number | undefined): void {
  const { length } = payload
  const lengthBytes = length < 126 ? 0 : length < 65_536 ? 2 : 8
  const start = output.length
  const payloadAt = start + 2 + lengthBytes + (mask === undefined ? 0 : MASK_LENGTH)
  const end = payloadAt + length
  output.extend(end - start, Math.max(end, 2 * start))
  const { buffer } = output
  buffer[start] = (head.final ? 0x80 : 0) | head.opcode
  buffer[start + 1] = (mask === undefined ? 0 : 0x80) | (lengthBytes === 0 ? length : lengthBytes === 2 ? 126 : 127)
  writeNumber(buffer, start + 2, lengthBytes, length)
  buffer.set(payload, payloadAt)
  if (mask === undefined) return
  writeNumber(buffer, payloadAt - MASK_LENGTH, MASK_LENGTH, mask)
  applyMask(buffer, payloadAt, end, mask)
}

/** Reads an unsigned number of `count` bytes, in network byte order. */
export function readNumber(bytes: Uint8Array, start: number, count: number): number {
  let value = 0
  for (let index = start; index < start + count; index++) value = value * 256 + (bytes[index] ?? 0)
  return value
}

/** `value` has at most 32 bits. */
function writeNumber(bytes: Uint8Array, start: number, count: number, value: number): void {
  for (let index = start + count - 1, rest = value; index >= start; index--, rest >>>= 8) bytes[index] = rest
}

/** Below this many bytes, making a view of 32-bit words costs more than it saves. */
const WORDWISE_LENGTH = 256

/** Masks or unmasks the bytes from `start` to `end` in place (RFC 6455 §5.3). `bytes` must begin its buffer. */
export function applyMask(bytes: Uint8Array, start: number, end: number, mask: number): void {
  const keyAt = (index: number): number => mask >>> (24 - 8 * ((index - start) & 3))
  let index = start
  if (end - start >= WORDWISE_LENGTH) {
    // A view of words must start at a multiple of four.
    for (; index % 4 > 0; index++) bytes[index] = (bytes[index] ?? 0) ^ keyAt(index)
    const words = new Int32Array(bytes.buffer, index, Math.floor((end - index) / 4))
    const [key = 0] = new Int32Array(Uint8Array.from([0, 1, 2, 3], keyAt).buffer)
    for (let word = 0; word < words.length; word++) words[word] = (words[word] ?? 0) ^ key
    index += words.byteLength
  }
  for (; index < end; index++) bytes[index] = (bytes[index] ?? 0) ^ keyAt(index)
}

/** The payload of a Close frame (RFC 6455 §5.5.1). It is empty for `CloseCode.none`. */
export function encodeClose(code: number, reason: Uint8Array = EMPTY): Uint8Array {
  return code === CloseCode.none ? EMPTY : concat([Uint8Array.of(code >> 8, code), reason])
}

export function decodeClose(payload: Uint8Array): { code: number; reason: string } {
  const [high, low] = payload
  if (high === undefined) return { code: CloseCode.none, reason: '' }
  if (low === undefined) throw violation('a Close frame with half a status code')
  const code = (high << 8) | low
  if (!isWireCloseCode(code)) throw violation(`a Close frame with the status code ${code}, which may not be sent`)
  return { code, reason: decodeText(payload.subarray(2)) }
}

const strictDecoder = /* @__PURE__ */ new TextDecoder('utf-8', { fatal: true, ignoreBOM: true })

/** Text that is not UTF-8 fails the connection (RFC 6455 §8.1). A byte order mark is kept. */
export function decodeText(bytes: Uint8Array): string {
  try {
    return strictDecoder.decode(bytes)
  } catch {
    throw violation('text that is not UTF-8', CloseCode.invalidData)
  }
}
