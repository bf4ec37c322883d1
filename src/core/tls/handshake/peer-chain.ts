// The certificates that a peer sent.
import { type Certificate, parseCertificate, salvageCertificate } from '../../x509/certificate.ts'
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

/** Returns `undefined` for an empty chain. The leaf's key must be readable. Servers send all sorts of things after it. */
export function parseChain([leaf, ...rest]: readonly Uint8Array[]): Chain | undefined {
  // Where nothing can be salvaged, `parseCertificate` throws the reason.
  return leaf && [salvageCertificate(leaf) ?? parseCertificate(leaf), ...rest.flatMap(parseReadable)]
}

/** The certificate, or nothing if not even its names and its key can be read. */
export function parseReadable(der: Uint8Array): Certificate[] {
  const certificate = salvageCertificate(der)
  return certificate ? [certificate] : []
}
