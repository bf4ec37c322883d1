// Finds a client's address behind reverse proxies.
import ipaddr from 'ipaddr.js'
import { invalid, printable } from '../../../core/errors.ts'
import { parseIp } from '../../../core/io/host.ts'
import { bare, say } from '../../../core/wording.ts'

type Address = ipaddr.IPv4 | ipaddr.IPv6

export class TrustedProxies {
  readonly #ranges: readonly [Address, number][]

  constructor(entries: unknown) {
    if (!Array.isArray(entries)) throw invalid('trustedProxies must be a list, such as ["10.0.0.0/8"].')
    this.#ranges = Array.from(entries, parseRange)
  }

  /**
   * Each proxy appends the address of its own peer to X-Forwarded-For, and a client can put anything before those. So the
   * list is read from its end, and only for as long as the address reached is that of a trusted proxy.
   */
  clientAddress(peer: string | undefined, headers: Headers): string | undefined {
    const hops = headers.get('x-forwarded-for')?.split(',') ?? []
    let address = peer
    while (address !== undefined && this.#includes(address)) {
      // Some proxies add the port.
      const hop = hops
        .pop()
        ?.trim()
        .replace(/^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$/, '$1$2')
      if (hop === undefined || !parseIp(hop)) break
      address = hop
    }
    return address
  }

  #includes(text: string): boolean {
    const address = toAddress(text)
    return this.#ranges.some((range) => address?.kind() === range[0].kind() && address.match(range))
  }
}

function parseRange(entry: unknown): [Address, number] {
  const [, host = '', bits] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(String(entry).trim()) ?? []
  const address = toAddress(host)
  const length = address?.kind() === 'ipv4' ? 32 : 128
  if (address && Number(bits ?? length) <= length) return [address, Number(bits ?? length)]
  const shown = printable(String(entry))
  throw invalid(say`"${shown}" in ${bare('trustedProxies')} is not an IP address, or a range such as 10.0.0.0/8.`)
}

/** A server that listens on IPv6 sees its IPv4 peers as mapped addresses, which count as IPv4 here. */
function toAddress(text: string): Address | undefined {
  return parseIp(text) && ipaddr.process(text)
}
