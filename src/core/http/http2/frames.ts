// The vocabulary of RFC 9113 §4 and §6.
import type { StreamError } from './errors.ts'

export const FrameType = {
  DATA: 0x0,
  HEADERS: 0x1,
  PRIORITY: 0x2,
  RST_STREAM: 0x3,
  SETTINGS: 0x4,
  PUSH_PROMISE: 0x5,
  PING: 0x6,
  GOAWAY: 0x7,
  WINDOW_UPDATE: 0x8,
  CONTINUATION: 0x9,
} as const

export const Flag = { END_STREAM: 0x01, ACK: 0x01, END_HEADERS: 0x04, PADDED: 0x08, PRIORITY: 0x20 } as const

/** The settings that we know (§6.5.2). */
export const SettingId = {
  headerTableSize: 0x1,
  enablePush: 0x2,
  maxConcurrentStreams: 0x3,
  initialWindowSize: 0x4,
  maxFrameSize: 0x5,
  maxHeaderListSize: 0x6,
} as const

export type Setting = readonly [name: keyof typeof SettingId, value: number]

export const FRAME_HEADER_LENGTH = 9
/** The largest payload that we take or send. Every endpoint takes this much, and more would hold other streams up. */
export const MAX_PAYLOAD = 16_384
/** The largest stream identifier, and the largest window. */
export const MAX_UINT31 = 0x7fff_ffff
/** The size at which every window begins, until a setting or an update changes it (§6.9.2). */
export const DEFAULT_WINDOW = 65_535

export interface GoAway {
  type: 'GOAWAY'
  lastStreamId: number
  code: number
  debugData: Uint8Array
}

/** A frame that concerns one stream. HEADERS includes its CONTINUATION frames. */
export type StreamFrame = { streamId: number } & (
  | { type: 'DATA'; data: Uint8Array /** With the padding, which flow control counts. */; size: number; end: boolean }
  | { type: 'HEADERS'; block: Uint8Array; end: boolean }
  | { type: 'RST_STREAM'; code: number }
  | { type: 'WINDOW_UPDATE'; increment: number }
  | { type: 'faulty'; error: StreamError }
)

/** A frame that concerns the whole connection. */
export type ConnectionFrame =
  | { type: 'SETTINGS'; settings: Setting[] }
  | { type: 'PING'; ack: boolean; payload: Uint8Array }
  | GoAway
  | { type: 'WINDOW_UPDATE'; increment: number }
  | { type: 'ignored' }

export type Frame = StreamFrame | ConnectionFrame
