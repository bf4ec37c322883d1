import { concat, decodeLatin1, decodeUtf8, encodeUtf8 } from '../../io/bytes.ts'
import { violation } from '../alerts.ts'
import { type Parser, parseAll, uint, vector, type WireReader } from '../wire.ts'

const CODES = {
  server_name: 0,
  status_request: 5,
  supported_groups: 10,
  ec_point_formats: 11,
  signature_algorithms: 13,
  application_layer_protocol_negotiation: 16,
  padding: 21,
  encrypt_then_mac: 22,
  extended_master_secret: 23,
  pre_shared_key: 41,
  early_data: 42,
  supported_versions: 43,
  cookie: 44,
  psk_key_exchange_modes: 45,
  post_handshake_auth: 49,
  key_share: 51,
  renegotiation_info: 0xff01,
} as const

export type ExtensionName = keyof typeof CODES

export const ALPN = 'application_layer_protocol_negotiation'

/** One message's extensions, in their order. Each is parsed only when asked for. */
export class Extensions {
  readonly #data = new Map<number, Uint8Array>()

  /** Without a reader, there are none. */
  constructor(reader?: WireReader) {
    reader?.list(2, 0, (item) => {
      const code = item.uint(2)
      // RFC 9846 §4.3: at most one of each type.
      if (this.#data.has(code))
        throw violation('illegal_parameter', `The peer sent the ${label(code)} extension twice.`)
      this.#data.set(code, item.vector(2))
    })
  }

  get names(): string[] {
    return [...this.#data.keys()].map(label)
  }

  /** The names of those that we implement. */
  get known(): ExtensionName[] {
    return [...this.#data.keys()].flatMap((code) => knownName(code) ?? [])
  }

  has(name: ExtensionName): boolean {
    return this.#data.has(CODES[name])
  }

  get<T>(name: ExtensionName, parse: Parser<T>): T | undefined {
    const data = this.#data.get(CODES[name])
    return data && parseAll(data, `${name} extension`, parse)
  }

  require<T>(name: ExtensionName, parse: Parser<T>): T {
    const value = this.get(name, parse)
    if (value === undefined) throw violation('missing_extension', `The peer left out the ${name} extension.`)
    return value
  }

  /** Whether an extension that must be empty is there. */
  flag(name: ExtensionName): boolean {
    return this.get(name, () => true) ?? false
  }

  /** §4.3: an extension that we know must be one that belongs in this message. Others are ignored. */
  checkPlacement(message: string, allowed: readonly ExtensionName[]): void {
    const misplaced = this.known.find((name) => !allowed.includes(name))
    if (misplaced) throw violation('illegal_parameter', `The ${misplaced} extension does not belong in ${message}.`)
  }

  /** §4.3: a response holds only extensions that were asked for, except for a cookie, and only in their place. */
  checkResponse(message: string, request: Extensions, allowed: readonly ExtensionName[]): void {
    for (const code of this.#data.keys()) {
      if (request.#data.has(code) || (code === CODES.cookie && allowed.includes('cookie'))) continue
      throw violation(
        'unsupported_extension',
        `The peer's ${message} has the ${label(code)} extension, which was not offered.`,
      )
    }
    this.checkPlacement(message, allowed)
  }
}

/** Encodes a block of extensions in the order given, leaving out those with no data. */
export function encodeExtensions(extensions: { [Name in ExtensionName]?: Uint8Array | false | undefined }): Uint8Array {
  const codes: Record<string, number> = CODES
  const encoded = Object.entries(extensions).flatMap(([name, data]) =>
    data ? [uint(2, codes[name] ?? 0), vector(2, data)] : [],
  )
  return vector(2, ...encoded)
}

export interface KeyShareEntry {
  group: number
  share: Uint8Array
}

export function parseKeyShare(reader: WireReader): KeyShareEntry {
  return { group: reader.uint(2), share: reader.vector(2, 1) }
}

export function encodeKeyShare({ group, share }: KeyShareEntry): Uint8Array {
  return concat([uint(2, group), vector(2, share)])
}

/** Reads ALPN's list of protocol names (RFC 7301 §3.1). */
export function parseProtocols(reader: WireReader): string[] {
  return reader.list(2, 2, (item) => decodeUtf8(item.vector(1, 1)))
}

export function encodeProtocols(names: readonly string[]): Uint8Array {
  return vector(2, ...names.map((name) => vector(1, encodeUtf8(name))))
}

/** RFC 6066 §3: at most one name of each type, and type 0 is a host name. */
export function parseServerName(reader: WireReader): string | undefined {
  const entries = reader.list(2, 1, (item) => ({ type: item.uint(1), name: decodeLatin1(item.vector(2, 1)) }))
  if (new Set(entries.map(({ type }) => type)).size < entries.length)
    throw reader.malformed('it has two names of one type')
  return entries.find(({ type }) => type === 0)?.name
}

export function encodeServerName(name: string): Uint8Array {
  return vector(2, uint(1, 0), vector(2, encodeUtf8(name)))
}

function knownName(code: number): ExtensionName | undefined {
  return NAMES.find((name) => CODES[name] === code)
}

function label(code: number): string {
  return knownName(code) ?? `type ${code}`
}

const NAMES = /* @__PURE__ */ Object.keys(CODES).filter((name): name is ExtensionName => name in CODES)
