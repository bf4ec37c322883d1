// The certificates that a peer sent.
import { AnywireError } from '../../errors.ts'
import { type Certificate, parseCertificate } from '../../x509/certificate.ts'
import type { RevocationInfo } from '../info.ts'

/** Who the peer is, according to a chain that has been accepted. */
export interface PeerIdentity {
  /** As the peer sent them, the leaf first. Empty for a client that sent none. */
  readonly certificates: readonly Certificate[]
  /** When the verified path, or a CRL or staple that was relied on, first expires, in milliseconds since 1970. */
  readonly validUntil: number
  readonly revocation?: RevocationInfo | undefined
}

export type Chain = readonly [Certificate, ...Certificate[]]

/** Returns `undefined` for an empty chain. The leaf must be readable; servers send all sorts after it. */
export function parseChain([leaf, ...rest]: readonly Uint8Array[]): Chain | undefined {
  return leaf && [parseCertificate(leaf), ...rest.flatMap(parseReadable)]
}

/** The certificate, or nothing if it is malformed. */
export function parseReadable(der: Uint8Array): Certificate[] {
  try {
    return [parseCertificate(der)]
  } catch (error) {
    if (error instanceof AnywireError) return []
    throw error
  }
}
