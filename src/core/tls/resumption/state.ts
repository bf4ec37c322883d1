// What a resumed handshake inherits from the full one. Clients keep it in sessions, and servers in tickets.
import { concat, EMPTY } from '../../io/bytes.ts'
import { type PeerIdentity, parseChain } from '../handshake/peer-chain.ts'
import { SUITES, type Suite13 } from '../suites.ts'
import { uint, vector, type WireReader } from '../wire.ts'

/** RFC 9846 §4.7.1: seven days, in milliseconds. */
export const MAX_TICKET_LIFETIME = 604_800_000

export interface Resumption {
  readonly suite: Suite13
  readonly preSharedKey: Uint8Array
  /** Its `validUntil` also ends resumption, so that a chain of tickets cannot outlive the one real check. */
  readonly identity: PeerIdentity
}

/** Part of version 1 of both stored formats, which docs/conformance.md describes. */
export function encodeResumption({ suite, preSharedKey, identity }: Resumption): Uint8Array {
  const chain = identity.certificates.map(({ der }) => vector(3, der))
  return concat([
    uint(2, suite.code),
    vector(1, preSharedKey),
    uint(8, identity.validUntil),
    vector(3, ...chain),
    encodeRevocation(identity),
  ])
}

export function parseResumption(reader: WireReader): Resumption {
  const code = reader.uint(2)
  const suite = SUITES.find((known) => known.code === code)
  if (suite?.version !== '1.3') throw reader.malformed('its cipher suite is unknown')
  const preSharedKey = reader.vector(1, suite.hash.length, suite.hash.length)
  const validUntil = reader.uint(8)
  const certificates = parseChain(reader.list(3, 0, (item) => item.vector(3, 1))) ?? []
  return {
    suite,
    preSharedKey,
    identity: { certificates, validUntil, revocation: parseRevocation(reader, certificates) },
  }
}

/** In the order of their stored codes. */
const OCSP_STATUSES = ['absent', 'good', 'unverified', 'unusable'] as const

/**
 * Encodes what was learned of revocation, which is no bytes if nothing was. Certificates are given by their index in
 * the chain.
 */
function encodeRevocation({ certificates, revocation }: PeerIdentity): Uint8Array {
  if (!revocation) return EMPTY
  const places = revocation.checkedByCrl.map((checked) =>
    certificates.findIndex(({ fingerprint }) => fingerprint === checked.fingerprint),
  )
  return Uint8Array.of(OCSP_STATUSES.indexOf(revocation.ocsp), places.length, ...places)
}

function parseRevocation(reader: WireReader, certificates: PeerIdentity['certificates']): PeerIdentity['revocation'] {
  if (reader.done) return undefined
  const known = <T>(value: T | undefined): T => {
    if (value === undefined) throw reader.malformed('its revocation status is unknown')
    return value
  }
  const ocsp = known(OCSP_STATUSES[reader.uint(1)])
  return { ocsp, checkedByCrl: reader.list(1, 0, (item) => known(certificates[item.uint(1)])) }
}

/** The identity of a full handshake, with its resumption limited to `lifetime` milliseconds from now. */
export function resumableFor(lifetime: number, identity: PeerIdentity): PeerIdentity {
  return { ...identity, validUntil: Math.min(identity.validUntil, Math.floor(Date.now() + lifetime)) }
}
