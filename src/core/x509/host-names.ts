// Whether a certificate is for a host (RFC 9525 §6).

import { isPlain } from '../errors.ts'
import { equal } from '../io/bytes.ts'
import { parseIp } from '../io/host.ts'
import { type Certificate, type Details, detailsOf } from './certificate.ts'
import type { GeneralName } from './extensions.ts'

/** `host` is in lower case and ASCII. Only subjectAltName counts: RFC 9525 §2 forbids using the common name. */
export function matchesHost(certificate: Certificate, host: string): boolean {
  return isAmong(detailsOf(certificate).altNames ?? [], host)
}

/**
 * Whether the common name is `host`. It counts only if the certificate has no DNS name or IP address (RFC 6125 §6.4.4).
 * Of several, the most specific counts, as in curl.
 */
export function matchesCommonName(certificate: Certificate, host: string): boolean {
  if (certificate.dnsNames.length + certificate.ipAddresses.length > 0) return false
  return isAmong(commonNamesOf(detailsOf(certificate)).slice(-1), host)
}

/**
 * Returns `leaf` with each common name that could be taken for a host added to its names, so that name constraints
 * apply to it.
 */
export function withCommonNames(leaf: Details, host: string): Details {
  if (leaf.certificate.dnsNames.length > 0) return leaf
  const isHost = (name: GeneralName): boolean =>
    isAmong([name], host) || (name.form === 'dns' && /^[\w*-]+(\.[\w*-]+)+\.?$/.test(name.value))
  return { ...leaf, altNames: [...(leaf.altNames ?? []), ...commonNamesOf(leaf).filter(isHost)] }
}

function commonNamesOf({ subject }: Details): GeneralName[] {
  return subject.attributes.flatMap(({ type, text = '' }): GeneralName[] => {
    if (type !== 'CN') return []
    const address = parseIp(text)
    // Lower case would turn some other characters, such as the kelvin sign, into ASCII.
    return [address ? { form: 'ip', value: address } : { form: 'dns', value: isPlain(text) ? text : '' }]
  })
}

function isAmong(names: readonly GeneralName[], host: string): boolean {
  const reference = withoutRoot(host)
  const address = parseIp(reference)
  if (address) return names.some((name) => name.form === 'ip' && equal(name.value, address))
  // §6.3: a wildcard is the whole first label, and stands for exactly one. As in browsers, "*.com" matches nothing.
  const wildcard = /\..+\./.test(reference) ? reference.replace(/^[^.]+/, '*') : reference
  const fits = (name: string): boolean => [reference, wildcard].includes(withoutRoot(name.toLowerCase()))
  return names.some((name) => name.form === 'dns' && fits(name.value))
}

/** As in curl, "example.com." and "example.com" are one name, both in a certificate and in the host that was asked for. */
function withoutRoot(name: string): string {
  return name.replace(/\.$/, '')
}
