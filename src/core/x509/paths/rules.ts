// What RFC 5280 §6.1 asks of one path, apart from its signatures.
import type { PublicKey } from '../../crypto/signatures.ts'
import { AnywireError } from '../../errors.ts'
import { EMPTY, fromBase64, toHex } from '../../io/bytes.ts'
import { bare, say } from '../../wording.ts'
import { type Authority, type Details, isSelfIssued, labelOf, usableKeyOf } from '../certificate.ts'
import { ANY_PURPOSE, KEY_USAGE, PURPOSES, type Purpose } from '../extensions.ts'
import { checkPins } from '../pins.ts'
import type { Anchor } from '../roots/trust-store.ts'
import type { Budget } from './budget.ts'
import { type Fault, faulty } from './fault.ts'
import { checkNameConstraints } from './name-constraints.ts'

export interface Path {
  /** The leaf, then each issuer below the anchor. */
  readonly certificates: readonly [Details, ...Details[]]
  /** The trusted certificate at the end of the path. If the store holds the leaf, this is the leaf. */
  readonly anchor: Anchor
}

export interface Policy {
  /** In milliseconds since 1970. */
  readonly now: number
  readonly purpose: Purpose
  readonly pins: readonly string[] | undefined
  /** The SHA-256 of each SubjectPublicKeyInfo, in hexadecimal. */
  readonly distrustedKeys: readonly string[]
  /** The pins of keys that trust settings in `ca` refuse for this purpose. */
  readonly refusedPins?: readonly string[]
}

/** An anchor's own dates and constraints bind it like any other CA's (RFC 5937 §3). */
export function checkPath({ certificates, anchor }: Path, policy: Policy, comparisons: Budget): void {
  const [leaf, ...intermediates] = certificates
  const issuers = anchor === leaf ? [] : [...intermediates, anchor]
  const all = [leaf, ...issuers]
  for (const member of all) checkNotDistrusted(member, policy)
  checkIssuedInTime(leaf, anchor)
  for (const [index, issuer] of issuers.entries()) {
    // §6.1.3 (b), §6.1.4 (l): a CA's certificates for its own new keys are exempt from name and length constraints.
    const between = intermediates.slice(0, index).filter((certificate) => !isSelfIssued(certificate))
    checkMayIssue(issuer, between.length)
    for (const certificate of [leaf, ...between]) checkNameConstraints(issuer, certificate, comparisons)
  }
  for (const member of all) {
    checkValidity(member, policy.now)
    // Extensions are an issuer's limits on a key. They are ignored for a leaf that is itself trusted, since no issuer
    // is relied on.
    if (anchor === leaf) continue
    checkUnderstood(member)
    checkPurpose(member, policy.purpose, member !== leaf)
  }
  strongKeyOf(leaf)
  if (policy.pins) checkPins(all, policy.pins)
}

/** Whether an anchor is an intermediate or a leaf, and not a root. */
export function hasIssuer(anchor: Anchor | Details): anchor is Details {
  return 'certificate' in anchor && !isSelfIssued(anchor)
}

export function strongKeyOf(authority: Authority): PublicKey {
  const key = usableKeyOf(authority)
  if (!key.rsa || key.bits >= 2048) return key
  throw invalid(authority, `has an RSA key of ${key.bits} bits. Reissue it with at least 2048`)
}

function checkNotDistrusted(member: Authority, { distrustedKeys, refusedPins }: Policy): void {
  if (refusedPins?.includes(member.pin)) {
    throw new AnywireError(
      'CERT_UNTRUSTED',
      say`The trust settings of ${labelOf(member)} in ${bare('ca')} forbid this use.`,
    )
  }
  if (!distrustedKeys.includes(toHex(fromBase64(member.pin) ?? EMPTY))) return
  const problem = `The key of ${labelOf(member)} is known to be compromised, and is never trusted.`
  throw new AnywireError('CERT_UNTRUSTED', `${problem} The peer needs a certificate from another CA.`)
}

function checkIssuedInTime(leaf: Details, anchor: Anchor): void {
  if (anchor.distrustAfter === undefined || leaf.notBefore <= anchor.distrustAfter) return
  const problem = `The root ${labelOf(anchor)} is not trusted for certificates issued after ${formatTime(anchor.distrustAfter)}.`
  throw new AnywireError('CERT_UNTRUSTED', `${problem} The peer needs a certificate from another CA.`)
}

/** Refuses an issuer that is not a CA, may not sign certificates, or has too many CAs below it (§6.1.4, k to n). */
function checkMayIssue(issuer: Authority, authoritiesBelow: number): void {
  const { isCa, keyUsage = KEY_USAGE.keyCertSign, pathLength = authoritiesBelow } = issuer
  if (!isCa) throw invalid(issuer, 'signed another, but is not a CA: its basicConstraints do not say CA:TRUE', 'not-ca')
  if (!(keyUsage & KEY_USAGE.keyCertSign))
    throw invalid(issuer, 'signed another, but its keyUsage lacks keyCertSign', 'not-ca')
  if (authoritiesBelow > pathLength) {
    throw invalid(
      issuer,
      `has a path length of ${pathLength}, but there are ${authoritiesBelow} CAs below it`,
      'path-length',
    )
  }
}

/** §4.1.2.5: both ends are inclusive, and count in whole seconds. */
function isCurrent({ notBefore, notAfter }: Authority, now: number): boolean {
  return notBefore <= now && now < notAfter + 1000
}

export function checkValidity(member: Authority, now: number): void {
  if (isCurrent(member, now)) return
  const second = Math.floor(now / 1000) * 1000
  if (second > member.notAfter) {
    const problem = `The certificate ${labelOf(member)} expired at ${formatTime(member.notAfter)}.`
    throw new AnywireError('CERT_EXPIRED', `${problem} Renew it, or check the clock, which says ${formatTime(second)}.`)
  }
  const problem = `The certificate ${labelOf(member)} is not valid until ${formatTime(member.notBefore)}.`
  throw new AnywireError('CERT_NOT_YET_VALID', `${problem} Check the clock, which says ${formatTime(second)}.`)
}

/** Refuses a certificate with a critical extension that we do not understand (§6.1.4 o, §6.1.5 f). */
export function checkUnderstood(member: Authority): void {
  if (member.unknownCritical)
    throw invalid(member, `has a critical extension that is not supported (${member.unknownCritical})`)
}

/**
 * Checks the key usages (§4.2.1.12). As in browsers, a CA's purposes limit all that it issues, and a leaf must name its
 * purpose exactly.
 */
function checkPurpose(member: Authority, purpose: Purpose, isIssuer: boolean): void {
  if (purpose === 'any') return
  const { extendedKeyUsage: purposes, keyUsage = 0xff } = member
  if (purposes && !purposes.includes(PURPOSES[purpose]) && !(isIssuer && purposes.includes(ANY_PURPOSE))) {
    throw invalid(member, `is not for TLS ${purpose}s: its extendedKeyUsage lacks ${purpose}Auth`, 'purpose')
  }
  // Both extensions must allow the purpose, and only a server's key is ever encrypted to.
  const usable = KEY_USAGE.digitalSignature | (purpose === 'server' ? KEY_USAGE.keyEncipherment : 0)
  if (!isIssuer && !(keyUsage & usable)) {
    throw invalid(member, `is not for TLS ${purpose}s: its keyUsage lacks digitalSignature`, 'purpose')
  }
}

function invalid(member: Authority, problem: string, fault?: Fault): AnywireError {
  return faulty(fault, `The certificate ${labelOf(member)} ${problem}.`)
}

export function formatTime(time: number): string {
  return new Date(time).toISOString().replace(/\.\d+/, '')
}
