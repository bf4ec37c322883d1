// Checks a path against the CRLs that the user gave (RFC 5280 §6.3.3).

import { type AnywireError, printable } from '../../errors.ts'
import { bare, say } from '../../wording.ts'
import { type Authority, type Details, labelOf } from '../certificate.ts'
import type { Name } from '../distinguished-name.ts'
import { KEY_USAGE } from '../extensions.ts'
import { type Fault, faulty } from '../paths/fault.ts'
import { formatTime, hasIssuer, type Path } from '../paths/rules.ts'
import { isSignedBy, namesAnotherKey } from '../paths/signed-by.ts'
import { type Crl, covers, revocationIn } from './crl.ts'
import type { CrlOptions } from './crl-store.ts'
import { CLOCK_SKEW, revoked } from './status.ts'

export interface CrlContext extends CrlOptions {
  readonly now: number
  /** The trusted certificates with this name. */
  anchors(name: Name): readonly Authority[]
  /** Certificates that were sent, have this name, and have a valid path of their own to the same anchor (step f). */
  otherSigners(name: Name): AsyncIterable<Authority>
}

/** Each certificate that a CRL cleared, with the time until which that holds. */
export type Cleared = ReadonlyMap<Details, number>

/** Refuses a path with a certificate that is revoked, or whose status should be known and is not. */
export async function checkCrls({ certificates, anchor }: Path, context: CrlContext): Promise<Cleared> {
  if (hasIssuer(anchor)) checkUnlisted(anchor, context)
  const cleared = new Map<Details, number>()
  const above = [anchor]
  // The path is checked from the root down, so that a key has been cleared before its own list is believed.
  for (const member of anchor === certificates[0] ? [] : certificates.toReversed()) {
    const until = await checkMember(member, above, context)
    if (until !== undefined) cleared.set(member, until)
    else if (context.requireCrl) {
      const problem = say`${bare('crl')} has no complete list from "${printable(member.issuer.text)}" that covers the certificate ${labelOf(member)}`
      throw faulty('crl-missing', say`${problem}, and ${bare('requireCrl')} demands one. Add that CA's CRL.`)
    }
    above.unshift(member)
  }
  return cleared
}

const CERTIFICATE_HOLD = 6

/** With no issuer in `ca`, nothing can verify a list, so it clears nothing. But the user gave it, and it still revokes. */
function checkUnlisted(anchor: Details, { crl }: CrlContext): void {
  let hasNewer = false
  for (const list of crl?.find(anchor.issuer) ?? []) {
    const revocation = revocationIn(list, anchor)
    if (revocation && (revocation.reason !== CERTIFICATE_HOLD || !hasNewer))
      throw revoked(anchor, revocation, 'its CRL')
    hasNewer ||= covers(list, anchor) && !list.scope?.onlySomeReasons
  }
}

/** `above` starts with the member's issuer. Gives the next update of the list that cleared it, if one did. */
async function checkMember(member: Details, above: Authority[], context: CrlContext): Promise<number | undefined> {
  let until: number | undefined
  /** A fault in one list. It is reported only if no other list clears the certificate. */
  let doubt: AnywireError | undefined
  for (const list of context.crl?.find(member.issuer) ?? []) {
    // A serial number is unique under its issuer, so an entry counts whatever the scope of its list.
    const revocation = revocationIn(list, member)
    if (!revocation && !covers(list, member)) continue
    if (!(await isAuthentic(list, above, context))) {
      const error = refusal(list, 'crl-signature', 'was not signed by a key of that CA that may sign CRLs (cRLSign)')
      if (!(await isOfAnotherKey(list, above, context))) throw error
      doubt ??= error
    } else if (revocation) {
      // A certificate on hold is accepted again once a newer list leaves it out.
      if (revocation.reason !== CERTIFICATE_HOLD || until === undefined) throw revoked(member, revocation, 'its CRL')
    } else {
      const outOfDate = dateFault(list, context.now)
      doubt ??= outOfDate
      if (!outOfDate && !list.scope?.onlySomeReasons) until ??= list.nextUpdate
    }
  }
  if (doubt && until === undefined) throw doubt
  return until
}

/**
 * Checks the list's signature (steps f and g). A CA that changed its key, or keeps one for lists, has several
 * certificates of one name.
 */
async function isAuthentic(list: Crl, above: Authority[], context: CrlContext): Promise<boolean> {
  for (const signer of above) {
    if (signer.subject.folded === list.issuer.folded && (await signs(signer, list))) return true
  }
  for await (const signer of context.otherSigners(list.issuer)) if (await signs(signer, list)) return true
  return false
}

/** Whether the list comes from another CA with the same name. Such a list is skipped, and not treated as a forgery. */
async function isOfAnotherKey(list: Crl, [issuer]: Authority[], context: CrlContext): Promise<boolean> {
  if (issuer && namesAnotherKey(list, issuer)) return true
  for (const namesake of context.anchors(list.issuer)) if (await signs(namesake, list)) return true
  return false
}

/**
 * The results of signature checks on each list, by the signer's pin. Only keys that a trusted CA vouches for are
 * checked, so there are few.
 */
const verdicts = /* @__PURE__ */ new WeakMap<Crl, Map<string, boolean>>()

async function signs(signer: Authority, list: Crl): Promise<boolean> {
  if (!((signer.keyUsage ?? 0xff) & KEY_USAGE.cRLSign)) return false
  const known = verdicts.get(list) ?? new Map<string, boolean>()
  const verdict = known.get(signer.pin) ?? (await isSignedBy(list, signer, labelOfList(list)))
  verdicts.set(list, known.set(signer.pin, verdict))
  return verdict
}

function dateFault(list: Crl, now: number): AnywireError | undefined {
  const clock = `and the clock says ${formatTime(now)}`
  if (now > list.nextUpdate) return refusal(list, 'crl-expired', `expired at ${formatTime(list.nextUpdate)}, ${clock}`)
  if (now + CLOCK_SKEW >= list.thisUpdate) return undefined
  return refusal(list, 'crl-not-yet-valid', `is not valid until ${formatTime(list.thisUpdate)}, ${clock}`)
}

function refusal(list: Crl, fault: Fault, problem: string): AnywireError {
  return faulty(fault, say`${labelOfList(list)} ${problem}. Give that CA's current list as ${bare('crl')}.`)
}

function labelOfList({ issuer }: Crl): string {
  return `The CRL of "${printable(issuer.text)}"`
}
