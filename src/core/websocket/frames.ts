// The wire format of WebSocket frames (RFC 6455 §5.2), and the content of a Close frame.
import { concat, EMPTY } from '../io/bytes.ts'
import { CloseCode, isWireCloseCode } from './close-codes.ts'
import { violation } from './violation.ts'

export const Opcode = { continuation: 0, text: 1, binary: 2, close: 8, ping: 9, pong: 10 } as const

/** A client masks the frames that it sends, and a server does not. */
export type Role = 'client' | 'server'

export const MAX_CONTROL_PAYLOAD = 125
/** The status code takes the first two bytes of a Close frame. */
export const MAX_REASON_LENGTH: number = MAX_CONTROL_PAYLOAD - 2
export const MASK_LENGTH = 4

/** Makes a frame in a new array. It is masked if `mask` is given. */
export function encodeFrame(opcode: number, payload: Uint8Array, final: boolean, mask?: Uint8Array): Uint8Array {
  const { length } = payload
  const extension = length < 126 ? 0 : length < 65_536 ? 2 : 8
  const start = 2 + extension + (mask ? MASK_LENGTH : 0)
  const frame = new Uint8Array(start + length)
  frame[0] = (final ? 0x80 : 0) | opcode
  frame[1] = (mask ? 0x80 : 0) | (extension === 0 ? length : extension === 2 ? 126 : 127)
  for (let index = 1 + extension, rest = length; index > 1; index--, rest = Math.floor(rest / 256)) frame[index] = rest
  frame.set(payload, start)
  if (!mask) return frame
  frame.set(mask, start - MASK_LENGTH)
  applyMask(frame, start, frame.length, mask)
  return frame
}

/** Below this many bytes, making a view of 32-bit words costs more than it saves. */
const WORDWISE_LENGTH = 256

/** Masks or unmasks the bytes from `start` to `end` in place (RFC 6455 §5.3). `bytes` must begin its buffer. */
export function applyMask(bytes: Uint8Array, start: number, end: number, mask: Uint8Array): void {
  const maskBytes = (from: number, to: number): void => {
    for (let index = from; index < to; index++) bytes[index] = (bytes[index] ?? 0) ^ (mask[(index - start) & 3] ?? 0)
  }
  if (end - start < WORDWISE_LENGTH) {
    maskBytes(start, end)
    return
  }
  // A view of words must start at a multiple of four, so the mask is rotated to match that place.
  const aligned = Math.ceil(start / 4) * 4
  const words = new Int32Array(bytes.buffer, aligned, Math.floor((end - aligned) / 4))
  const rotated = mask.map((_, index) => mask[(aligned - start + index) & 3] ?? 0)
  const [key = 0] = new Int32Array(rotated.buffer)
  for (let index = 0; index < words.length; index++) words[index] = (words[index] ?? 0) ^ key
  maskBytes(start, aligned)
  maskBytes(aligned + words.byteLength, end)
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
