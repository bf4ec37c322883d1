// The ways in which a peer can be authenticated. Application keys cannot be had without the result of one of them.
import { handled } from '../../io/waiting.ts'
import type { Resumption } from '../resumption/state.ts'
import type { PeerIdentity } from './peer-chain.ts'

const AUTHENTICATED = /* @__PURE__ */ Symbol('authenticated')

/** Proof that the peer has passed the checks that the settings ask for. No other file can make one. */
export interface PeerProof {
  readonly [AUTHENTICATED]: true
  readonly identity: PeerIdentity
  /** The scheme that the peer signed with, if it signed. */
  readonly signatureScheme: string | undefined
}

/** Awaits the checks of the peer's chain and of its signature. If both fail, the chain's error is the one thrown. */
export async function provenBySignature(chain: Promise<PeerIdentity>, signature: Promise<string>): Promise<PeerProof> {
  handled(signature)
  return proof(await chain, await signature)
}

/** For RSA key exchange, where only the holder of the certificate's key can get Finished right (RFC 5246 §7.4.7.1). */
export async function provenByDecryption(chain: Promise<PeerIdentity>): Promise<PeerProof> {
  return proof(await chain)
}

/** For a resumed handshake, where only the peer that was verified earlier knows the session's key (RFC 9846 §2.2). */
export function provenByResumption({ identity }: Resumption): PeerProof {
  return proof(identity)
}

/** For a client without a certificate, where the server does not require one. */
export function anonymousClient(): PeerProof {
  return proof({ certificates: [], validUntil: Number.POSITIVE_INFINITY })
}

function proof(identity: PeerIdentity, signatureScheme?: string): PeerProof {
  return { [AUTHENTICATED]: true, identity, signatureScheme }
}
