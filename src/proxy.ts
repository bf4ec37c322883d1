import { runtime } from '#runtime'
import type { Transport } from './core/io/socket.ts'
import { createProxy, type ProxyOptions } from './transports/proxy/proxy.ts'

export type { ProxyOptions }

/**
 * A Transport through an HTTP CONNECT proxy (`http:`, `https:`) or a SOCKS5 proxy (`socks5:`, `socks5h:`). Credentials
 * go in the URL, percent-encoded. The proxy looks up the destination's name.
 */
export function proxy(url: string | URL, options?: ProxyOptions): Transport {
  return createProxy(runtime, url, options)
}
