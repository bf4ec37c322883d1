// The `hostCheck` option.

import { AnywireError, invalid, messageOf, printable } from '../errors.ts'
import { bare, option, remedy, say, type Wording } from '../wording.ts'
import { type Certificate, detailsOf, labelOf } from './certificate.ts'
import { matchesCommonName, matchesHost } from './host-names.ts'
import { isPublic } from './roots/mozilla-roots.ts'
import type { TrustStore } from './roots/trust-store.ts'

/**
 * How a certificate is tied to the host. Its chain, its dates and its purpose are checked in every case.
 *
 * - `'strict'`: a subjectAltName must match.
 * - `'common-name'`: the same, but the common name counts if the certificate has no DNS name or IP address.
 * - `'none'`: any server certificate from `ca` will do.
 * - A function decides in place of those, once the chain has passed. It throws to refuse.
 *
 * `'common-name'` and `'none'` need a `ca` of your own, with no public CA in it.
 */
export type HostCheck = 'strict' | 'common-name' | 'none' | ((host: string, leaf: Certificate) => void | Promise<void>)

/** Checks the option. `ca` is `undefined` for the default roots. */
export function parseHostCheck(check: HostCheck | undefined, ca: TrustStore | undefined): HostCheck {
  if (check === undefined || check === 'strict') return 'strict'
  if (typeof check === 'function') return check
  if (check !== 'common-name' && check !== 'none') {
    throw invalid(say`${bare('hostCheck')} must be 'strict', 'common-name', 'none' or a function.`)
  }
  if (!isPublic(ca)) return check
  throw invalid(
    say`${option('hostCheck', `hostCheck: '${check}'`, check)} needs ${bare('ca')} to be your own CA, with no public one beside it: anyone can get a certificate from those.`,
  )
}

/**
 * Describes the check for the key of a stored session, as empty text for the default. All functions share one text, so
 * they must be run again on resumption.
 */
export function hostCheckKey(check: HostCheck): string {
  if (typeof check === 'function') return 'function'
  return check === 'strict' ? '' : check
}

/** Refuses a leaf, whose chain to `ca` has passed, unless it will do for `host`. */
export async function checkHost(
  leaf: Certificate,
  host: string,
  check: HostCheck,
  ca: TrustStore | undefined,
): Promise<void> {
  if (typeof check === 'function') return ask(check, host, leaf)
  if (check === 'none' || matchesHost(leaf, host)) return
  if (check === 'common-name' && matchesCommonName(leaf, host)) return
  const names = [...leaf.dnsNames, ...leaf.ipAddresses]
  throw new AnywireError('CERT_HOST_MISMATCH', names.length > 0 ? otherNames(names, host) : noNames(leaf, host, ca))
}

async function ask(
  check: (host: string, leaf: Certificate) => unknown,
  host: string,
  leaf: Certificate,
): Promise<void> {
  try {
    // Node's checkServerIdentity returns its error, and a predicate returns false. Both must count as refusals.
    const result = await check(host, leaf)
    if (result instanceof Error) throw result
    if (result === false) throw new Error('it returned false')
  } catch (cause) {
    const problem = say`The ${bare('hostCheck')} function refused the certificate ${labelOf(detailsOf(leaf))} for ${host}`
    throw new AnywireError('CERT_HOST_MISMATCH', say`${problem}: ${printable(messageOf(cause))}`, { cause })
  }
}

function otherNames(names: string[], host: string): Wording {
  const shown = names.slice(0, 5).map((name) => printable(name, 100))
  const more = names.length > shown.length ? ` and ${names.length - shown.length} more` : ''
  return say`The certificate is for ${shown.join(', ')}${more}, not ${host}. Connect by one of its names, or set ${bare('serverName')} to one.`
}

function noNames(leaf: Certificate, host: string, ca: TrustStore | undefined): Wording {
  const problem = `The certificate ${labelOf(detailsOf(leaf))} has no subjectAltName with a host`
  const set = (value: string): Wording => {
    const setting = remedy('hostCheck', `set hostCheck: '${value}'`, value)
    return isPublic(ca) ? say`give only its own CA as ${bare('ca')} and ${setting}` : setting
  }
  if (matchesCommonName(leaf, host)) {
    return say`${problem}, and by default its common name does not count. Reissue it with one, or ${set('common-name')}.`
  }
  const pinning = remedy('pins', `setting pins: ['${leaf.pin}'] together with dangerouslySkipVerification`, leaf.pin)
  return say`${problem}, and its common name is not ${host}. If its CA vouches only for servers that you trust, ${set('none')}. Otherwise trust its key alone by ${pinning}.`
}
