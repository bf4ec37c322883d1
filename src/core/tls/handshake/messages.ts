// The syntax of each handshake message. What the fields may hold is checked where the handshake uses them.
import { concat, encodeLatin1, equal } from '../../io/bytes.ts'
import { violation } from '../alerts.ts'
import { type Parser, parseAll, uint, vector, type WireReader } from '../wire.ts'
import { Extensions } from './extensions.ts'

export interface MessageKind<T> {
  readonly type: number
  readonly name: string
  readonly parse: Parser<T>
}

export const MESSAGE_HEADER_LENGTH = 4
const MAX_CERTIFICATES = 16

export function encodeMessage({ type }: { type: number }, ...fields: Uint8Array[]): Uint8Array {
  return concat([uint(1, type), vector(3, ...fields)])
}

/** Parses a whole message, header included, that is known to be of this kind. */
export function parseMessage<T>(kind: MessageKind<T>, message: Uint8Array): T {
  return parseAll(message.subarray(MESSAGE_HEADER_LENGTH), kind.name, kind.parse)
}

export interface ClientHello {
  version: number
  random: Uint8Array
  sessionId: Uint8Array
  suites: number[]
  compression: Uint8Array
  extensions: Extensions
}

/** What the client offers (RFC 9846 §4.2.2). Before TLS 1.3, a hello may end without extensions. */
export const ClientHello: MessageKind<ClientHello> = {
  type: 1,
  name: 'ClientHello',
  parse: (reader) => ({
    ...parseHelloStart(reader),
    suites: reader.codes(2),
    compression: reader.vector(1, 1),
    extensions: new Extensions(reader.done ? undefined : reader),
  }),
}

export interface ServerHello {
  version: number
  random: Uint8Array
  sessionId: Uint8Array
  suite: number
  compression: number
  extensions: Extensions
}

/** What the server has chosen (§4.2.3). A HelloRetryRequest has the same form. */
export const ServerHello: MessageKind<ServerHello> = {
  type: 2,
  name: 'ServerHello',
  parse: (reader) => ({
    ...parseHelloStart(reader),
    suite: reader.uint(2),
    compression: reader.uint(1),
    extensions: new Extensions(reader.done ? undefined : reader),
  }),
}

/** The random that marks a ServerHello as a HelloRetryRequest. It is the SHA-256 of that word (§4.2.3). */
export const RETRY_RANDOM: Uint8Array = /* @__PURE__ */ encodeLatin1(
  '\xcf\x21\xad\x74\xe5\x9a\x61\x11\xbe\x1d\x8c\x02\x1e\x65\xb8\x91\xc2\xa2\x11\x16\x7a\xbb\x8c\x5e\x07\x9e\x09\xe2\xc8\xa8\x33\x9c',
)

export function isRetryRequest(hello: { random: Uint8Array }): boolean {
  return equal(hello.random, RETRY_RANDOM)
}

/** The server's answers to the extensions that are not needed to agree on keys (§4.4.1). */
export const EncryptedExtensions: MessageKind<{ extensions: Extensions }> = {
  type: 8,
  name: 'EncryptedExtensions',
  parse: (reader) => ({ extensions: new Extensions(reader) }),
}

/** The server asks the client for a certificate (§4.4.2). */
export const CertificateRequest: MessageKind<{ context: Uint8Array; extensions: Extensions }> = {
  type: 13,
  name: 'CertificateRequest',
  parse: (reader) => ({ context: reader.vector(1), extensions: new Extensions(reader) }),
}

export interface CertificateMessage {
  context: Uint8Array
  chain: Uint8Array[]
  entryExtensions: Extensions[]
}

/** A certificate chain, in which each certificate may have extensions such as an OCSP response (§4.5.1). */
export const CertificateMessage: MessageKind<CertificateMessage> = {
  type: 11,
  name: 'Certificate',
  parse(reader) {
    const context = reader.vector(1)
    const entryExtensions: Extensions[] = []
    const chain = parseChain(reader, (entry) => entryExtensions.push(new Extensions(entry)))
    return { context, chain, entryExtensions }
  },
}

export interface Signed {
  scheme: number
  signature: Uint8Array
}

/** A signature of the handshake, which proves that the sender holds its certificate's key (§4.5.2, RFC 5246 §7.4.8). */
export const CertificateVerify: MessageKind<Signed> = { type: 15, name: 'CertificateVerify', parse: parseSigned }

/** A MAC of the handshake, which proves that both sides saw the same messages (§4.5.3, RFC 5246 §7.4.9). */
export const Finished: MessageKind<{ verifyData: Uint8Array }> = {
  type: 20,
  name: 'Finished',
  parse: (reader) => ({ verifyData: reader.bytes() }),
}

export interface NewSessionTicket {
  /** In seconds. */
  lifetime: number
  ageAdd: number
  nonce: Uint8Array
  ticket: Uint8Array
  extensions: Extensions
}

/** A ticket with which the client can resume later (§4.7.1). */
export const NewSessionTicket: MessageKind<NewSessionTicket> = {
  type: 4,
  name: 'NewSessionTicket',
  parse: (reader) => ({
    lifetime: reader.uint(4),
    ageAdd: reader.uint(4),
    nonce: reader.vector(1),
    ticket: reader.vector(2, 1),
    extensions: new Extensions(reader),
  }),
}

/** The sender moves on to its next keys, and may ask the receiver to do the same (§4.7.3). */
export const KeyUpdate: MessageKind<{ updateRequested: boolean }> = {
  type: 24,
  name: 'KeyUpdate',
  parse(reader) {
    const request = reader.uint(1)
    if (request > 1) throw violation('illegal_parameter', `The peer's KeyUpdate has the unknown request ${request}.`)
    return { updateRequested: request === 1 }
  },
}

/** A TLS 1.2 server asks the client to renegotiate (RFC 5246 §7.4.1.1). */
export const HelloRequest: MessageKind<object> = { type: 0, name: 'HelloRequest', parse: () => ({}) }

/** A certificate chain in TLS 1.2, which has no extensions (RFC 5246 §7.4.2). */
export const Certificate12: MessageKind<{ chain: Uint8Array[] }> = {
  type: 11,
  name: 'Certificate',
  parse: (reader) => ({ chain: parseChain(reader) }),
}

/** RFC 6066 §8: the only type of status that we ask for. */
export const OCSP = 1

/** A stapled OCSP response (RFC 6066 §8). In TLS 1.3 it is an extension of a certificate. */
export const CertificateStatus: MessageKind<{ response: Uint8Array }> = {
  type: 22,
  name: 'CertificateStatus',
  parse(reader) {
    if (reader.uint(1) !== OCSP) throw reader.malformed('its type is not OCSP')
    return { response: reader.vector(3, 1) }
  },
}

/** A TLS 1.2 server's signed key share (RFC 8422 §5.4). `parameters` is what the signature covers. */
export const ServerKeyExchange: MessageKind<Signed & { group: number; share: Uint8Array; parameters: Uint8Array }> = {
  type: 12,
  name: 'ServerKeyExchange',
  parse(reader) {
    if (reader.uint(1) !== 3) throw violation('illegal_parameter', 'The server did not choose a named curve.')
    return { group: reader.uint(2), share: reader.vector(1, 1), parameters: reader.consumed, ...parseSigned(reader) }
  },
}

/**
 * A TLS 1.2 server asks for a certificate, and lists the kinds of key and signature that it takes (RFC 5246 §7.4.4).
 */
export const CertificateRequest12: MessageKind<{ keyKinds: Uint8Array; schemes: number[]; authorities: Uint8Array[] }> =
  {
    type: 13,
    name: 'CertificateRequest',
    parse: (reader) => ({
      keyKinds: reader.vector(1, 1),
      schemes: reader.codes(2),
      authorities: reader.list(2, 0, (item) => item.vector(2, 1)),
    }),
  }

/** The end of a TLS 1.2 server's first flight (RFC 5246 §7.4.5). */
export const ServerHelloDone: MessageKind<object> = { type: 14, name: 'ServerHelloDone', parse: () => ({}) }

/** A TLS 1.2 client's key share, or its encrypted premaster secret (RFC 5246 §7.4.7). */
export const ClientKeyExchange: MessageKind<{ exchangeKeys: Uint8Array }> = {
  type: 16,
  name: 'ClientKeyExchange',
  parse: (reader) => ({ exchangeKeys: reader.bytes() }),
}

/** The name of a message type, for errors. */
export function messageName(type: number | undefined): string {
  const kinds = [
    ...[HelloRequest, ClientHello, ServerHello, NewSessionTicket, EncryptedExtensions, CertificateMessage, KeyUpdate],
    ...[ServerKeyExchange, CertificateRequest, ServerHelloDone, CertificateVerify, ClientKeyExchange, Finished],
    CertificateStatus,
  ]
  return kinds.find((kind) => kind.type === type)?.name ?? `a message of type ${type}`
}

function parseHelloStart(reader: WireReader): { version: number; random: Uint8Array; sessionId: Uint8Array } {
  return { version: reader.uint(2), random: reader.bytes(32), sessionId: reader.vector(1, 0, 32) }
}

function parseSigned(reader: WireReader): Signed {
  return { scheme: reader.uint(2), signature: reader.vector(2) }
}

function parseChain(reader: WireReader, parseRestOfEntry?: Parser<unknown>): Uint8Array[] {
  let count = 0
  return reader.list(3, 0, (entry) => {
    if (++count > MAX_CERTIFICATES) {
      throw violation(
        'bad_certificate',
        `The peer sent more than the limit of ${MAX_CERTIFICATES} certificates.`,
        'LIMIT',
      )
    }
    const certificate = entry.vector(3, 1)
    parseRestOfEntry?.(entry)
    return certificate
  })
}
