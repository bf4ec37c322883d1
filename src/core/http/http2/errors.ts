import { AnywireError, printable } from '../../errors.ts'
import { say, type Wording } from '../../wording.ts'

/** The error codes of RST_STREAM and GOAWAY (RFC 9113 §7). */
export const Http2Code = {
  NO_ERROR: 0x0,
  PROTOCOL_ERROR: 0x1,
  INTERNAL_ERROR: 0x2,
  FLOW_CONTROL_ERROR: 0x3,
  SETTINGS_TIMEOUT: 0x4,
  STREAM_CLOSED: 0x5,
  FRAME_SIZE_ERROR: 0x6,
  REFUSED_STREAM: 0x7,
  CANCEL: 0x8,
  COMPRESSION_ERROR: 0x9,
  CONNECT_ERROR: 0xa,
  ENHANCE_YOUR_CALM: 0xb,
  INADEQUATE_SECURITY: 0xc,
  HTTP_1_1_REQUIRED: 0xd,
} as const

type CodeName = keyof typeof Http2Code

/** A fault of the server's, with the code that we tell it. ENHANCE_YOUR_CALM means that it passed one of our caps. */
abstract class Violation extends AnywireError {
  readonly http2Code: number

  /** `fault` completes "The HTTP/2 server …". */
  constructor(name: CodeName, fault: string, advice: Wording | string = '') {
    super(
      name === 'ENHANCE_YOUR_CALM' ? 'LIMIT' : 'HTTP_PROTOCOL',
      say`The HTTP/2 server ${fault} (${name}). ${advice}`,
    )
    this.http2Code = Http2Code[name]
  }
}

/** RFC 9113 §5.4.1: it ends the connection, with GOAWAY. */
export class ConnectionError extends Violation {}

/** RFC 9113 §5.4.2: it ends one stream, with RST_STREAM. */
export class StreamError extends Violation {}

interface Circumstances {
  by: 'RST_STREAM' | 'GOAWAY' | 'disconnection'
  /** The server's code, if it gave one. */
  http2Code: number | undefined
  /** RFC 9113 §8.7: the server has provably not acted on the request. */
  unprocessed: boolean
}

/** The server, or the network, ended a stream before the response was complete. */
export class Interruption extends AnywireError implements Circumstances {
  readonly by: Circumstances['by']
  readonly http2Code: number | undefined
  readonly unprocessed: boolean

  constructor(message: string | Wording, { by, http2Code, unprocessed }: Circumstances, cause?: unknown) {
    super('CLOSED', message, { cause })
    this.by = by
    this.http2Code = http2Code
    this.unprocessed = unprocessed
  }
}

/** A code's name, and what the server said with it. */
export function describeCode(code: number, remark = ''): string {
  const name = Object.keys(Http2Code)[code] ?? `code 0x${code.toString(16)}`
  return remark ? `${name}, "${printable(remark, 100)}"` : name
}

/** RFC 9113 §4.3: once a field block cannot be decoded, the two sides' tables differ. */
export function undecodable(fault: string): ConnectionError {
  return new ConnectionError('COMPRESSION_ERROR', `sent headers that cannot be decoded: ${fault}`)
}

/** The error for a response that breaks the rules of RFC 9113 §8.1.1. It ends only that stream. */
export function malformedResponse(fault: string, advice?: Wording | string): StreamError {
  return new StreamError('PROTOCOL_ERROR', `sent a malformed response: ${fault}`, advice)
}
