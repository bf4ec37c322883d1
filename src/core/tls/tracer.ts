import { printable } from '../errors.ts'
import { toHex } from '../io/bytes.ts'
import type { Certificate } from '../x509/certificate.ts'
import { GROUPS } from './groups.ts'
import { ALPN, type Extensions, parseKeyShare, parseProtocols, parseServerName } from './handshake/extensions.ts'
import { isRetryRequest, type MessageKind, parseMessage } from './handshake/messages.ts'
import { parseReadable } from './handshake/peer-chain.ts'
import { SCHEMES } from './signature-schemes.ts'
import { SUITES, VERSIONS } from './suites.ts'
import { nameOf, type Parser } from './wire.ts'

/** An event that `trace` gets. Later versions may add types and fields. */
export type TlsTraceEvent = TlsMessageEvent | TlsAlertEvent

interface EventBase {
  direction: 'sent' | 'received'
  /** Milliseconds since the handshake began. */
  time: number
}

export interface TlsMessageEvent extends EventBase {
  type: 'message'
  /** The RFC's name, such as `ClientHello`, `HelloRetryRequest` or, in TLS 1.2, `ChangeCipherSpec`. */
  name: string
  /** In bytes, without record framing. */
  length: number
  encrypted: boolean
  /** The message's fields, with codes as names, bytes in hexadecimal and control characters escaped. */
  fields: Record<string, string | number | boolean | string[]>
  /** In a Certificate message: the chain as it was sent, not yet verified. */
  certificates?: Certificate[]
}

export interface TlsAlertEvent extends EventBase {
  type: 'alert'
  name: string
  fatal: boolean
}

type Direction = EventBase['direction']
type Fields = TlsMessageEvent['fields']

/** Turns what one connection sends and receives into events. */
export class Tracer {
  readonly #emit: (event: TlsTraceEvent) => void
  readonly #start = performance.now()

  constructor(emit: (event: TlsTraceEvent) => void) {
    this.#emit = emit
  }

  message<T>(direction: Direction, kind: MessageKind<T>, bytes: Uint8Array, encrypted: boolean): void {
    const parsed: Parsed = parseMessage(kind, bytes) ?? {}
    const { random, chain } = parsed
    const name = kind.name === 'ServerHello' && random && isRetryRequest({ random }) ? 'HelloRetryRequest' : kind.name
    const details = { name, length: bytes.length, encrypted, fields: describe(name, parsed) }
    this.#emit({
      type: 'message',
      direction,
      time: this.#now(),
      ...details,
      ...(chain && { certificates: chain.flatMap(parseReadable) }),
    })
  }

  changeCipherSpec(direction: Direction): void {
    this.#emit({
      type: 'message',
      direction,
      time: this.#now(),
      name: 'ChangeCipherSpec',
      length: 1,
      encrypted: false,
      fields: {},
    })
  }

  alert(direction: Direction, name: string, fatal: boolean): void {
    this.#emit({ type: 'alert', direction, time: this.#now(), name, fatal })
  }

  #now(): number {
    return performance.now() - this.#start
  }
}

/** The fields that are shown, of any message. Tickets, binders and Finished values are left out. */
interface Parsed {
  version?: number
  random?: Uint8Array
  sessionId?: Uint8Array
  suite?: number
  suites?: number[]
  group?: number
  scheme?: number
  schemes?: number[]
  signature?: Uint8Array
  chain?: Uint8Array[]
  lifetime?: number
  updateRequested?: boolean
  extensions?: Extensions
}

function describe(name: string, message: Parsed): Fields {
  const { version, random, sessionId, suite, suites, group, scheme, schemes, extensions } = message
  const fields = {
    version: version && nameOf(version, VERSIONS),
    random: random && toHex(random),
    sessionId: sessionId && toHex(sessionId),
    cipherSuite: suite && nameOf(suite, SUITES),
    cipherSuites: suites && namesOf(suites, SUITES),
    group: group && nameOf(group, GROUPS),
    signatureScheme: scheme && nameOf(scheme, SCHEMES),
    signatureSchemes: schemes && namesOf(schemes, SCHEMES),
    signatureLength: message.signature?.length,
    certificateCount: message.chain?.length,
    lifetimeSeconds: message.lifetime,
    updateRequested: message.updateRequested,
    extensions: extensions?.names,
    ...(extensions && describeExtensions(name, extensions)),
  }
  return Object.fromEntries(
    Object.entries(fields).flatMap(([key, value]) => (value === undefined ? [] : [[key, value]])),
  )
}

function describeExtensions(message: string, extensions: Extensions): Fields {
  const fields: Fields = {}
  const show = (
    field: string,
    name: Parameters<Extensions['has']>[0],
    parse: Parser<Fields[string] | undefined>,
  ): void => {
    try {
      const value = extensions.get(name, parse)
      if (value !== undefined) fields[field] = value
    } catch {
      // Whether a malformed extension matters is for the handshake to say; tracing must not change the outcome.
    }
  }
  show('alpn', ALPN, (reader) => parseProtocols(reader).map((name) => printable(name, 255)))
  show('groups', 'supported_groups', (reader) => namesOf(reader.codes(2), GROUPS))
  show('signatureSchemes', 'signature_algorithms', (reader) => namesOf(reader.codes(2), SCHEMES))
  if (message === 'ClientHello') {
    show('serverName', 'server_name', (reader) => printable(parseServerName(reader) ?? '', 255) || undefined)
    show('versions', 'supported_versions', (reader) => namesOf(reader.codes(1), VERSIONS))
    show('keyShares', 'key_share', (reader) => reader.list(2, 0, (item) => nameOf(parseKeyShare(item).group, GROUPS)))
  } else {
    show('version', 'supported_versions', (reader) => nameOf(reader.uint(2), VERSIONS))
    show('group', 'key_share', (reader) =>
      nameOf(message === 'ServerHello' ? parseKeyShare(reader).group : reader.uint(2), GROUPS),
    )
  }
  return fields
}

function namesOf(codes: number[], table: Parameters<typeof nameOf>[1]): string[] {
  return codes.map((code) => nameOf(code, table))
}
