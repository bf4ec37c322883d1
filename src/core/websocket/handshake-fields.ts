// The parts of the opening handshake that both roles use.
import { sha1 } from '../crypto/hashes.ts'
import { type Field, TOKEN, trim, valuesOf } from '../http/fields.ts'
import { encodeLatin1, toBase64 } from '../io/bytes.ts'

export const VERSION = '13'

/** The value of Sec-WebSocket-Accept that answers a client's key (RFC 6455 §4.2.2). */
export function acceptValue(key: string): string {
  return toBase64(sha1.digest(encodeLatin1(`${key}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`)))
}

/** The members of a comma-separated header, over all its lines, with their case kept. */
export function membersOf(fields: readonly Field[], name: string): string[] {
  const members = valuesOf(fields, name).flatMap((value) => value.split(','))
  return members.map((member) => trim(member)).filter(Boolean)
}

/** Whether these can be a client's subprotocols: each is a token, and none comes twice (RFC 6455 §4.1). */
export function areValidProtocols(protocols: readonly string[]): boolean {
  return protocols.every((name) => TOKEN.test(name)) && new Set(protocols).size === protocols.length
}
