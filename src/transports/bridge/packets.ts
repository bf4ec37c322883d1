// The wire format: Wisp 1.2, Wisp 2.0 draft 6, and the two extensions that docs/conformance.md specifies.
import { AnywireError } from '../../core/errors.ts'
import { concat, decodeUtf8, EMPTY, encodeUtf8 } from '../../core/io/bytes.ts'

/** One WebSocket message. Stream 0 is the handshake. */
export type Packet = { stream: number } & PacketBody

export type PacketBody =
  | { type: 'connect'; tcp: boolean; host: string; port: number }
  | { type: 'data'; payload: Uint8Array }
  | { type: 'continue'; packets: number }
  | { type: 'close'; reason: number }
  | { type: 'info'; major: number; extensions: Extensions }
  | { type: 'end' }
  | { type: 'credit'; bytes: number }

/** The extensions of an INFO packet that we know. Others are skipped. */
export interface Extensions {
  confirmsOpen?: boolean
  halfClose?: boolean
  flowControl?: ReceiveLimits
}

/** What one side is willing to receive on each stream. */
export interface ReceiveLimits {
  window: number
  maxPayload: number
}

export const CloseReason = {
  voluntary: 0x02,
  networkError: 0x03,
  incompatible: 0x04,
  invalid: 0x41,
  unreachable: 0x42,
  connectTimeout: 0x43,
  refused: 0x44,
  idle: 0x47,
  blocked: 0x48,
  throttled: 0x49,
  clientError: 0x81,
  /** Ours: the server is shutting down, so the stream should be opened on another WebSocket. */
  closing: 0xa0,
  /** Ours: the WebSocket's grant has expired, so the stream should be opened on one with a new token. */
  expired: 0xa1,
  badPassword: 0xc0,
  badSignature: 0xc1,
  credentialsRequired: 0xc2,
} as const

export const HEADER_LENGTH = 5

/** The most that we put in one DATA packet, so that streams take turns. */
export const MAX_PAYLOAD = 65_536

/** Offering any subprotocol asks for Wisp 2. This one also says that the client can read a refusal from a close frame. */
export const SUBPROTOCOL = 'anywire-wisp'

/** A second subprotocol carries the token in hex, because a page can set no other header on a WebSocket. */
export const TOKEN_PREFIX = 'anywire-token.'

/** A refusal's close code is this plus its HTTP status. RFC 6455 §7.4.2 leaves the range to applications. */
export const REFUSAL_BASE = 4000

const TYPES = { connect: 0x01, data: 0x02, continue: 0x03, close: 0x04, info: 0x05, end: 0xa0, credit: 0xa1 } as const
const EXTENSIONS = { confirmsOpen: 0x05, halfClose: 0xa0, flowControl: 0xa1 } as const
const TCP = 0x01
const UDP = 0x02
const MIN_WINDOW = 4096
const MIN_PAYLOAD = 512

export function encodePacket(stream: number, body: PacketBody): Uint8Array<ArrayBuffer> {
  return concat([Uint8Array.of(TYPES[body.type], stream, stream >>> 8, stream >>> 16, stream >>> 24), encodeBody(body)])
}

/** The result may share memory with `message`. */
export function decodePacket(message: Uint8Array): Packet {
  const stream = readUint(message, 1, 4)
  const payload = message.subarray(HEADER_LENGTH)
  switch (message[0]) {
    case TYPES.connect: {
      // A CONNECT that is too short fails only its own stream, as one with an invalid destination does.
      const port = payload.length < 3 ? 0 : readUint(payload, 1, 2)
      return { stream, type: 'connect', tcp: payload[0] === TCP, port, host: decodeUtf8(payload.subarray(3)) }
    }
    case TYPES.data:
      return { stream, type: 'data', payload }
    case TYPES.continue:
      return { stream, type: 'continue', packets: readUint(payload, 0, 4) }
    case TYPES.close:
      return { stream, type: 'close', reason: readUint(payload, 0, 1) }
    case TYPES.info:
      return { stream, type: 'info', major: readUint(payload, 0, 2) & 0xff, extensions: decodeExtensions(payload) }
    case TYPES.end:
      return { stream, type: 'end' }
    case TYPES.credit:
      return { stream, type: 'credit', bytes: readUint(payload, 0, 4) }
    default:
      throw violation(`a packet of unknown type ${message[0]}`)
  }
}

/** The error for a peer that breaks the protocol, which ends the whole WebSocket. */
export function violation(what: string): AnywireError {
  return new AnywireError('CLOSED', `The other end of the bridge broke the Wisp protocol: it sent ${what}.`)
}

function encodeBody(body: PacketBody): Uint8Array {
  switch (body.type) {
    case 'connect':
      return concat([Uint8Array.of(body.tcp ? TCP : UDP, body.port, body.port >>> 8), encodeUtf8(body.host)])
    case 'data':
      return body.payload
    case 'continue':
      return uint32(body.packets)
    case 'close':
      return Uint8Array.of(body.reason)
    case 'info':
      return concat([Uint8Array.of(body.major, 0), ...encodeExtensions(body.extensions)])
    case 'end':
      return EMPTY
    case 'credit':
      return uint32(body.bytes)
  }
}

function encodeExtensions({ confirmsOpen, halfClose, flowControl }: Extensions): Uint8Array[] {
  const entry = (id: number, data = EMPTY): Uint8Array => concat([Uint8Array.of(id), uint32(data.length), data])
  const limits = flowControl && concat([uint32(flowControl.window), uint32(flowControl.maxPayload)])
  return [
    confirmsOpen ? entry(EXTENSIONS.confirmsOpen) : EMPTY,
    halfClose ? entry(EXTENSIONS.halfClose) : EMPTY,
    limits ? entry(EXTENSIONS.flowControl, limits) : EMPTY,
  ]
}

function decodeExtensions(info: Uint8Array): Extensions {
  const extensions: Extensions = {}
  for (let offset = 2; offset < info.length; ) {
    const id = info[offset]
    const start = offset + 5
    offset = start + readUint(info, offset + 1, 4)
    if (offset > info.length) throw violation('an extension that is cut short')
    if (id === EXTENSIONS.confirmsOpen) extensions.confirmsOpen = true
    if (id === EXTENSIONS.halfClose) extensions.halfClose = true
    if (id === EXTENSIONS.flowControl) extensions.flowControl = decodeLimits(info.subarray(start, offset))
  }
  return extensions
}

function decodeLimits(data: Uint8Array): ReceiveLimits {
  const limits = { window: readUint(data, 0, 4), maxPayload: readUint(data, 4, 4) }
  if (limits.window < MIN_WINDOW || limits.maxPayload < MIN_PAYLOAD) throw violation('limits too small to work with')
  return limits
}

function uint32(value: number): Uint8Array {
  return Uint8Array.of(value, value >>> 8, value >>> 16, value >>> 24)
}

function readUint(bytes: Uint8Array, offset: number, length: number): number {
  if (offset + length > bytes.length) throw violation('a packet that is cut short')
  let value = 0
  for (let index = offset + length - 1; index >= offset; index--) value = value * 256 + (bytes[index] ?? 0)
  return value
}
