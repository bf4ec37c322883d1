// Which destinations a bridge may dial. Nothing here does I/O.

import ipaddr from 'ipaddr.js'
import { AnywireError, printable } from '../../../core/errors.ts'
import { formatIp, normalizeHost, parseIp } from '../../../core/io/host.ts'
import type { HostAndPort } from '../../../core/io/socket.ts'
import { bare, say } from '../../../core/wording.ts'

/** One entry of `allow`. */
export interface Rule {
  /** The host. For a wildcard it is what follows the `*`: either nothing, or a suffix such as `.example.com`. */
  readonly host: string
  readonly wildcard: boolean
  readonly firstPort: number
  readonly lastPort: number
}

/** Azure serves its platform's private endpoints from this address, which is public by its range. */
const AZURE_PLATFORM = '168.63.129.16'

export function parseAllow(allow: unknown): Rule[] {
  if (Array.isArray(allow)) return Array.from(allow, parseRule)
  throw new AnywireError('INVALID_ARGUMENT', 'allow must list the destinations, such as ["smtp.example.com:587"].')
}

/** The rule that admits `to`, whose host is normalised. One that names the host comes before any wildcard. */
export function findRule(rules: readonly Rule[], to: HostAndPort): Rule | undefined {
  const host = comparable(to.host)
  const onPort = rules.filter((rule) => to.port >= rule.firstPort && to.port <= rule.lastPort)
  return (
    onPort.find((rule) => !rule.wildcard && comparable(rule.host) === host) ??
    onPort.find((rule) => rule.wildcard && host.endsWith(rule.host))
  )
}

/** Whether a wildcard may reach this address. Forms that embed an IPv4 address in IPv6 never pass. */
export function isPublicAddress(text: string): boolean {
  const bytes = parseIp(text)
  if (!bytes || text === AZURE_PLATFORM) return false
  // RFC 4291 §2.4: only 2000::/3 is handed out as global unicast.
  if (bytes.length === 16 && (bytes[0] ?? 0) >> 5 !== 1) return false
  return ipaddr.fromByteArray([...bytes]).range() === 'unicast'
}

export function isLoopbackAddress(text: string): boolean {
  return parseIp(text) !== undefined && ipaddr.process(text).range() === 'loopback'
}

function parseRule(entry: unknown): Rule {
  const [, host, ports] = (typeof entry === 'string' && /^(\[.*\]|[^:]+):(\*|\d+(?:-\d+)?)$/.exec(entry.trim())) || []
  const [firstPort = 0, lastPort = firstPort] = ports === '*' ? [1, 65_535] : (ports?.split('-').map(Number) ?? [])
  const wildcard = host === '*' || host?.startsWith('*.') === true
  const name = wildcard ? host?.slice(2) : host
  if (name === undefined || name.includes('*') || firstPort < 1 || lastPort < firstPort || lastPort > 65_535) {
    throw badRule(entry)
  }
  if (host === '*') return { host: '', wildcard, firstPort, lastPort }
  const normal = normalizeHost(name, 'In allow, the host')
  if (wildcard && parseIp(normal)) throw badRule(entry)
  return { host: wildcard ? `.${comparable(normal)}` : normal, wildcard, firstPort, lastPort }
}

function badRule(entry: unknown): AnywireError {
  const shown = printable(String(entry).replace(/^.*@/s, '…@'))
  const forms = 'smtp.example.com:587, *.example.com:443, *:443, localhost:*, 10.0.0.5:8000-8099 or [::1]:25'
  return new AnywireError(
    'INVALID_ARGUMENT',
    say`"${shown}" in ${bare('allow')} is not host:port. Write it like ${forms}.`,
  )
}

function comparable(host: string): string {
  const address = parseIp(host)
  return address ? formatIp(address) : host.replace(/\.$/, '')
}
