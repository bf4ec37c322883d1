// Whether a certificate is for a host, by Node's rules. They are those of RFC 6125, which are laxer than the core's.

import type { PeerCertificate } from 'node:tls'
import { printable } from '../../core/errors.ts'
import { equal } from '../../core/io/bytes.ts'
import { normalizeHost, parseIp } from '../../core/io/host.ts'
import { nodeError } from './errors.ts'

/** As in `node:tls`: `undefined` if `cert` is for `hostname`, and otherwise an error, which is returned and not thrown. */
export function checkServerIdentity(hostname: string, cert: PeerCertificate): Error | undefined {
  const host = String(hostname).replace(/\.$/, '')
  const reason = mismatchOf(String(hostname), cert)
  if (reason === undefined) return undefined
  const advice = 'Connect by one of its names, set `servername` to one, or give your own `checkServerIdentity`.'
  const message = `Hostname/IP does not match certificate's altnames: ${printable(reason, 500)}. ${advice}`
  return Object.assign(nodeError('ERR_TLS_CERT_ALTNAME_INVALID', message), { reason, host, cert })
}

/** Why the names do not fit `hostname`, in the words that programs know from Node, or `undefined` if they do. */
export function mismatchOf(
  hostname: string,
  { subject, subjectaltname = '' }: Pick<PeerCertificate, 'subject' | 'subjectaltname'>,
): string | undefined {
  const listed = (prefix: string): string[] =>
    (subjectaltname.match(/(?:"(?:\\.|[^"\\])*"|[^,"])+/g) ?? [])
      .map((entry) => entry.trimStart())
      .flatMap((entry) => (entry.startsWith(prefix) ? entry.slice(prefix.length) : []))
  const host = hostname.replace(/\.$/, '')
  const address = parseIp(host)
  if (address) {
    const addresses = listed('IP Address:').map(asciiOf)
    if (addresses.some((text) => equal(parseIp(text) ?? new Uint8Array(), address))) return undefined
    return `IP: ${host} is not in the cert's list: ${addresses.join(', ')}`
  }
  const dnsNames = listed('DNS:')
  const patterns = dnsNames.length > 0 ? dnsNames : [subject?.CN || []].flat()
  if (patterns.length === 0) return 'Cert does not contain a DNS name'
  if (patterns.some((pattern) => fits(asciiOf(host), pattern))) return undefined
  return dnsNames.length > 0
    ? `Host: ${host}. is not in the cert's altnames: ${subjectaltname}`
    : `Host: ${host}. is not cert's CN: ${subject.CN}`
}

/** Drivers also pass names that are not host names, such as Cloud SQL's "project:instance". Those are only put in lower case. */
function asciiOf(host: string): string {
  try {
    return normalizeHost(host)
  } catch {
    return host.toLowerCase()
  }
}

/**
 * One wildcard may stand for all or part of the first label, if the pattern has at least three labels and the first is
 * not punycode (RFC 6125 §6.4.3).
 */
function fits(host: string, pattern: string): boolean {
  if (!/^[!#-~]+$/.test(pattern)) return false
  const labels = pattern.toLowerCase().replace(/\.$/, '').split('.')
  const [first = '', ...rest] = labels
  const [hostFirst = '', ...hostRest] = host.split('.')
  if (labels.includes('') || rest.join('.') !== hostRest.join('.')) return false
  const [before = '', after, ...more] = first.split('*')
  if (after === undefined || first.includes('xn--')) return first === hostFirst
  const hasRoom = hostFirst.length >= before.length + after.length
  return more.length === 0 && rest.length >= 2 && hasRoom && hostFirst.startsWith(before) && hostFirst.endsWith(after)
}
