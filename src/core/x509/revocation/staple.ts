// An OCSP response that a server stapled, judged against its verified path (RFC 6960 §3.2, RFC 7633).

import { sha1 } from '../../crypto/hashes.ts'
import { AnywireError, hasCode, invalid } from '../../errors.ts'
import { equal } from '../../io/bytes.ts'
import { bare, option, remedy, say } from '../../wording.ts'
import { type Authority, type Details, detailsOf, labelOf } from '../certificate.ts'
import { DerReader, Malformed, SEQUENCE, unlessMalformed } from '../der.ts'
import { KEY_USAGE, TLS_FEATURE } from '../extensions.ts'
import { checkUnderstood, checkValidity, formatTime, hasIssuer } from '../paths/rules.ts'
import { isIssuedBy, isSignedBy } from '../paths/signed-by.ts'
import type { Verified } from '../verify.ts'
import { revocationIn } from './crl.ts'
import { type Answer, type OcspResponse, parseOcspResponse } from './ocsp-response.ts'
import { CLOCK_SKEW, revoked } from './status.ts'

/** What to do about OCSP stapling: refuse a valid response that says revoked, demand a valid good one, or not ask. */
export type OcspMode = 'check' | 'require' | 'off'

/** The result of checking a server's stapled OCSP response, or its lack of one. */
export interface Staple {
  /**
   * - `'good'`: it is authentic and current, and says that the certificate is not revoked.
   * - `'unverified'`: it says so, but its signature was not checked, because nothing depended on it.
   * - `'unusable'`: it was passed over, for the reason in `problem`.
   * - `'absent'`: none came, or none was asked for.
   */
  readonly status: 'good' | 'unverified' | 'unusable' | 'absent'
  readonly problem?: string
  /** When a staple that was demanded goes stale, in milliseconds since 1970. Otherwise Infinity. */
  readonly validUntil: number
}

export function parseOcspMode(mode: OcspMode = 'check'): OcspMode {
  if (['check', 'require', 'off'].includes(mode)) return mode
  throw invalid(say`${bare('ocsp')} must be 'check', 'require' or 'off'.`)
}

/**
 * Must-Staple makes `'check'` as strict as `'require'`: a thief of the key could otherwise staple a forgery.
 *
 * @throws `CERT_REVOKED`, or `CERT_INVALID` if a good staple is demanded and there is none.
 */
export async function checkStaple(
  verified: Verified,
  der: Uint8Array | undefined,
  mode: OcspMode,
  now = Date.now(),
): Promise<Staple> {
  const validUntil = Number.POSITIVE_INFINITY
  if (mode === 'off') return { status: 'absent', validUntil }
  const { certificates, anchor } = verified.found
  // Must-Staple in a CA's certificate applies to every certificate that it issues (RFC 7633 §4.2.2).
  const isDemanded = mode === 'require' || (!verified.isTrustedItself && [...certificates, anchor].some(mustStaple))
  let problem = 'the server sent none'
  try {
    if (der) return await judge(parseOcspResponse(der), verified, isDemanded, now)
  } catch (error) {
    if (!(error instanceof Malformed || hasCode(error, 'CERT_INVALID', 'CERT_EXPIRED', 'CERT_NOT_YET_VALID')))
      throw error
    problem = error.message.replace(/\.$/, '')
  }
  if (!isDemanded) return der ? { status: 'unusable', problem, validUntil } : { status: 'absent', validUntil }
  const isOurs = mode === 'require'
  const demand = isOurs ? option('ocsp', "ocsp: 'require'", 'require') : 'its Must-Staple extension'
  const otherwise = isOurs ? '' : say` To connect without that protection, ${remedy('ocsp', "set ocsp: 'off'", 'off')}.`
  throw new AnywireError(
    'CERT_INVALID',
    say`The certificate ${labelOf(certificates[0])} has no good OCSP staple, which ${demand} demands: ${problem}. The server must staple a current response from its CA.${otherwise}`,
  )
}

/** How long a response with no nextUpdate counts as current. */
const DEFAULT_LIFETIME = 24 * 3_600_000
/** How many of a response's certificates are looked at. */
const MAX_CERTIFICATES = 4
const STATUS_REQUEST = 5

/** Throws `Malformed`, or a certificate's error, for a response that settles nothing. */
async function judge(response: OcspResponse, verified: Verified, isDemanded: boolean, now: number): Promise<Staple> {
  const [leaf] = verified.found.certificates
  // If the leaf is in `ca` without its issuer, we know no key that may sign the response. The leaf's own may not.
  const issuer = verified.found.issuer === leaf && hasIssuer(leaf) ? undefined : verified.found.issuer
  const own = response.answers.filter((answer) => isAbout(answer, leaf, issuer))
  const answer = own.find(({ status }) => typeof status === 'object') ?? own[0]
  if (!answer) throw new Malformed('it is about another certificate')
  const { status, thisUpdate, nextUpdate = thisUpdate + DEFAULT_LIFETIME } = answer
  if (now > nextUpdate) throw new Malformed(`it expired at ${formatTime(nextUpdate)}`)
  if (now + CLOCK_SKEW < thisUpdate) throw new Malformed(`it is not valid until ${formatTime(thisUpdate)}`)
  if (status === 'unknown') throw new Malformed('its responder does not know the certificate')
  // A forged "good" gains nothing over sending no staple at all.
  if (status === 'good' && !isDemanded) return { status: 'unverified', validUntil: Number.POSITIVE_INFINITY }
  const signer = issuer && (isResponder(issuer, response) ? issuer : await delegateOf(issuer, response, verified, now))
  if (signer && !(await isSignedBy(response, signer, 'it'))) throw new Malformed('its signature is bad')
  // "Revoked" is believed even if we cannot check its signature: an attacker who could forge it could just as well end
  // the connection.
  if (status !== 'good') throw revoked(leaf, status, 'the OCSP response that the server stapled')
  if (!signer) throw new Malformed("it cannot be verified, since the certificate's issuer is not trusted")
  return { status, validUntil: Math.min(nextUpdate, signer.notAfter) }
}

/**
 * Whether an answer is about this certificate. It names one by its serial number and by hashes of its issuer (RFC 6960
 * §4.1.1).
 */
function isAbout({ hash, serial, issuerNameHash, issuerKeyHash }: Answer, leaf: Details, issuer?: Authority): boolean {
  if (!hash || !equal(serial, leaf.serial)) return false
  return (
    equal(issuerNameHash, hash.digest(leaf.issuer.encoded)) &&
    (!issuer || equal(issuerKeyHash, hash.digest(issuer.keyBytes)))
  )
}

function isResponder({ subject, keyBytes }: Authority, { responder }: OcspResponse): boolean {
  return responder instanceof Uint8Array ? equal(responder, sha1.digest(keyBytes)) : responder.folded === subject.folded
}

/** RFC 6960 §4.2.2.2: a certificate for signing responses, from the very key that issued the leaf. */
async function delegateOf(issuer: Authority, response: OcspResponse, { crl }: Verified, now: number): Promise<Details> {
  const sent = response.certificates.slice(0, MAX_CERTIFICATES).map((der) => detailsOf({ der }))
  const delegate = sent.find((candidate) => isResponder(candidate, response))
  const isAuthorized =
    delegate?.extendedKeyUsage?.includes('1.3.6.1.5.5.7.3.9') &&
    (delegate.keyUsage ?? 0xff) & (KEY_USAGE.digitalSignature | KEY_USAGE.nonRepudiation) &&
    delegate.issuer.folded === issuer.subject.folded &&
    !crl?.find(delegate.issuer).some((list) => revocationIn(list, delegate)) &&
    (await isIssuedBy(delegate, issuer))
  if (!delegate || !isAuthorized)
    throw new Malformed("its signer is neither the certificate's CA nor a responder of that CA")
  checkValidity(delegate, now)
  checkUnderstood(delegate)
  return delegate
}

/** Whether a certificate has Must-Staple, which is status_request in its list of TLS features (RFC 7633 §4.1). */
function mustStaple({ unread }: Authority): boolean {
  const value = unread?.get(TLS_FEATURE)
  if (!value) return false
  return unlessMalformed(
    () => new DerReader(value).list(SEQUENCE, (features) => features.number(), 0).includes(STATUS_REQUEST),
    () => true,
  )
}
