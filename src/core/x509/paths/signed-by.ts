// Whether an issuer signed a certificate, a CRL or an OCSP response.

import { BoundedCache } from '../../bounded-cache.ts'
import { AnywireError } from '../../errors.ts'
import type { Signed } from '../algorithms.ts'
import { type Authority, type Details, labelOf } from '../certificate.ts'
import { strongKeyOf } from './rules.ts'

/** Throws `CERT_INVALID` for an algorithm or a key that is not accepted. `what` starts that message. */
export async function isSignedBy(item: Signed, issuer: Authority, what: string): Promise<boolean> {
  const { name, algorithm } = item.signedWith
  if (algorithm) return strongKeyOf(issuer).verify(algorithm, item.signature, item.signed)
  const problem = `${what} is signed with ${name}, which is not accepted.`
  throw new AnywireError('CERT_INVALID', `${problem} Reissue it with SHA-256 and RSA or ECDSA, or with Ed25519.`)
}

/** Like `isSignedBy`, for a certificate. Signatures that proved good are cached. */
export async function isIssuedBy(certificate: Details, issuer: Authority): Promise<boolean> {
  const link = linkOf(certificate, issuer)
  if (goodLinks.get(link)) return true
  const isGood = await isSignedBy(certificate, issuer, `The certificate ${labelOf(certificate)}`)
  if (isGood) goodLinks.set(link, true)
  return isGood
}

export function linkOf({ certificate }: Details, issuer: Authority): string {
  return certificate.fingerprint + issuer.pin
}

export function namesAnotherKey(
  { authorityKeyId }: Pick<Details, 'authorityKeyId'>,
  { subjectKeyId }: Authority,
): boolean {
  return authorityKeyId !== undefined && subjectKeyId !== undefined && authorityKeyId !== subjectKeyId
}

/** Signatures that proved good. That depends on the certificate's bytes and the issuer's key, and on nothing else. */
const goodLinks = /* @__PURE__ */ new BoundedCache<true>(256)

/** Empties that cache, which costs later calls only time. */
export function forgetSignatures(): void {
  goodLinks.clear()
}
