// How the WHATWG WebSocket standard reads the arguments of the constructor, `send` and `close`.
import { printable } from '../../core/errors.ts'
import { encodeUtf8 } from '../../core/io/bytes.ts'
import { CloseCode, isWireCloseCode } from '../../core/websocket/close-codes.ts'
import type { Outgoing } from '../../core/websocket/frame-writer.ts'
import { MAX_REASON_LENGTH, Opcode, type Role } from '../../core/websocket/frames.ts'
import { areValidProtocols } from '../../core/websocket/handshake-fields.ts'
import { mergeOptions, type TakenOptions, type WebSocketOptions } from './options.ts'

/** What can be sent: a string as a text message, and the others as binary messages. */
export type WebSocketData = string | ArrayBufferLike | ArrayBufferView | Blob

/** The second argument of the constructor. */
export type ProtocolsOrOptions = string | Iterable<string> | WebSocketOptions

/** `http:` and `https:` stand for `ws:` and `wss:`, and a page may give a relative URL. No error quotes the URL. */
export function parseUrl(given: string | URL): URL {
  let url: URL
  try {
    url = new URL(String(given), globalThis.location?.href)
  } catch {
    throw syntaxError('The URL is not valid. It must be absolute, such as wss://example.com/path.')
  }
  if (!/^(ws|http)s?:$/.test(url.protocol)) throw syntaxError('The URL must start with ws:// or wss://.')
  if (url.href.includes('#')) throw syntaxError('A WebSocket URL cannot have a fragment. Write # as %23.')
  return new URL(url.href.replace(/^http/, 'ws'))
}

/** Lays the constructor's arguments over `base`. Code that was written for `ws` gives its options in third place. */
export function optionsOf(base: TakenOptions, second?: ProtocolsOrOptions, third?: WebSocketOptions): TakenOptions {
  const isOptions = typeof second === 'object' && second !== null && !(Symbol.iterator in second)
  const protocols = isOptions ? [] : listProtocols(second)
  const options = mergeOptions(base, isOptions ? second : { protocols: protocols.length > 0 ? protocols : undefined })
  return third === undefined || third === null ? options : mergeOptions(options, third)
}

export function protocolsOf(given: unknown): string[] {
  const protocols = listProtocols(given)
  if (areValidProtocols(protocols)) return protocols
  const shown = printable(protocols.join(', '), 60)
  throw syntaxError(`Each subprotocol must be a token, such as "chat.v2", and be given once. These are not: ${shown}.`)
}

function listProtocols(given: unknown): string[] {
  if (given === undefined || given === null) return []
  return isIterableObject(given) ? Array.from(given, String) : [String(given)]
}

function isIterableObject(value: unknown): value is Iterable<unknown> {
  return typeof value === 'object' && value !== null && Symbol.iterator in value
}

/** Anything that is not binary is sent as text. The result may share memory with `data`. */
export function toOutgoing(data: WebSocketData): Outgoing {
  const payload = typeof data === 'string' ? undefined : binaryOf(data)
  if (payload) return { opcode: Opcode.binary, payload, final: true }
  return { opcode: Opcode.text, payload: `${data}`, final: true }
}

/** The bytes of a buffer or a view, or a Blob as it is. Buffers of other realms, such as a test runner's, count too. */
export function binaryOf(data: unknown): Uint8Array | Blob | undefined {
  if (data instanceof Uint8Array || data instanceof Blob) return data
  if (ArrayBuffer.isView(data)) return new Uint8Array(data.buffer, data.byteOffset, data.byteLength)
  return isBuffer(data) ? new Uint8Array(data) : undefined
}

function isBuffer(data: unknown): data is ArrayBufferLike {
  return /^\[object (Shared)?ArrayBuffer]$/.test(Object.prototype.toString.call(data))
}

/** A client may give only 1000, or 3000 to 4999. A server may give any code that a Close frame can hold. */
export function closeArguments(role: Role, code?: number, reason?: string): { code: number; reason: Uint8Array } {
  const rounded = code === undefined ? undefined : Math.round(Number(code))
  if (rounded !== undefined && !isAllowedCode(role, rounded)) {
    const allowed = role === 'client' ? '1000' : '1000 to 1003, 1007 to 1014'
    throw new DOMException(`The close code must be ${allowed}, or 3000 to 4999, not ${rounded}.`, 'InvalidAccessError')
  }
  const bytes = encodeUtf8(reason === undefined ? '' : `${reason}`)
  if (bytes.length > MAX_REASON_LENGTH) throw syntaxError(`A close reason can have at most ${MAX_REASON_LENGTH} bytes.`)
  // A reason can only follow a code.
  return { code: rounded ?? (bytes.length > 0 ? CloseCode.normal : CloseCode.none), reason: bytes }
}

function isAllowedCode(role: Role, code: number): boolean {
  return isWireCloseCode(code) && (role === 'server' || code === CloseCode.normal || code >= 3000)
}

function syntaxError(message: string): DOMException {
  return new DOMException(message, 'SyntaxError')
}
