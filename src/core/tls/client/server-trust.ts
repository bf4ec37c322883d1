// Whether a client accepts the server's certificates.
import { hasCode } from '../../errors.ts'
import { checkHost } from '../../x509/host-check.ts'
import { checkLeafPin } from '../../x509/pins.ts'
import { checkStaple, type Staple } from '../../x509/revocation/staple.ts'
import type { Verified } from '../../x509/verify.ts'
import { checkChain, identityOf, type KeyUsage, requireServerChain } from '../handshake/authentication.ts'
import type { Chain, PeerIdentity } from '../handshake/peer-chain.ts'
import type { ClientSettings } from '../settings.ts'

/** The server that we mean to reach, and the settings to check it by. */
interface Target {
  readonly host: string
  readonly settings: ClientSettings
}

/** The certificates that a server presents. */
export interface ServerCertificates {
  readonly chain: Chain
  /** The OCSP response for its leaf. */
  readonly staple: Uint8Array | undefined
}

/** Checks the server's certificates as the settings demand. `usage` is what its key is about to be used for. */
export async function checkServer(
  presented: ServerCertificates,
  target: Target,
  usage?: KeyUsage,
): Promise<PeerIdentity> {
  const { chain } = presented
  const { pins, skipVerification, judge } = target.settings
  if (judge) await judge.judge(chain, (shown) => verify({ ...presented, chain: shown }, target, usage))
  else if (skipVerification) {
    if (pins) checkLeafPin(chain[0], pins)
    await askHostCheck(chain, target)
  } else {
    const verified = await verify(presented, target, usage)
    return identityOf(chain, verified, verified.staple)
  }
  return { certificates: chain, validUntil: Number.POSITIVE_INFINITY }
}

/**
 * In a resumed handshake the earlier checks still hold. Only the caller's own functions run again, since they may now
 * decide otherwise.
 */
export async function checkResumedServer(
  { certificates: [leaf, ...rest] }: PeerIdentity,
  target: Target,
): Promise<void> {
  const { host, settings } = target
  const chain = requireServerChain(leaf && [leaf, ...rest])
  // A resumed handshake has no place for a staple.
  if (settings.judge) await checkServer({ chain, staple: undefined }, { host, settings: { ...settings, ocsp: 'off' } })
  else await askHostCheck(chain, target)
}

async function verify(
  presented: ServerCertificates,
  { host, settings }: Target,
  usage?: KeyUsage,
): Promise<Verified & { staple: Staple }> {
  const { ca, pins, hostCheck, crl, requireCrl, ocsp } = settings
  const verified = await checkChain(presented.chain, { host, hostCheck, ca, pins, crl, requireCrl }, usage)
  const staple = await checkStaple(verified, presented.staple, ocsp).catch((error: unknown) => {
    // An unusable staple has an alert of its own (RFC 6066 §8).
    throw hasCode(error, 'CERT_INVALID') ? Object.assign(error, { alert: 'bad_certificate_status_response' }) : error
  })
  return { ...verified, staple }
}

async function askHostCheck([leaf]: Chain, { host, settings: { hostCheck, ca } }: Target): Promise<void> {
  if (typeof hostCheck === 'function') await checkHost(leaf, host, hostCheck, ca)
}
