import { hasCode, withPeer } from '../../errors.ts'

/** What a request's errors depend on. */
export interface Addressed {
  url: URL
  signal: AbortSignal | undefined
}

export function portOf(url: URL): number {
  return Number(url.port || (url.protocol === 'https:' ? 443 : 80))
}

/** Records the request's server on one of our errors, unless the caller caused it, and returns the error. */
export function namingPeer(error: unknown, { url, signal }: Addressed): unknown {
  if ((signal?.aborted && error === signal.reason) || hasCode(error, 'INVALID_ARGUMENT')) return error
  return withPeer(error, { host: url.hostname.replace(/^\[|\]$/g, ''), port: portOf(url) })
}
