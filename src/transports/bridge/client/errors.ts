// What the client tells its user when a bridge ends a stream or a whole WebSocket.
import { AnywireError, type ErrorCode, printable } from '../../../core/errors.ts'
import { CloseReason, REFUSAL_BASE } from '../packets.ts'
import type { ChannelEnd } from '../websocket-channel.ts'

/** The error for a CLOSE packet whose reason is not "voluntary". */
export function streamError(reason: number, destination: string, opened: boolean): AnywireError {
  const unreached = `The bridge could not connect to ${destination}`
  const refused = `The bridge refused to connect to ${destination}`
  const known: Record<number, [ErrorCode, string]> = {
    [CloseReason.invalid]: ['BRIDGE_REFUSED', `${refused}: it takes that for an invalid destination.`],
    [CloseReason.blocked]: [
      'BRIDGE_REFUSED',
      `${refused}. It must be in the bridge's allow list, and in the user's grant if there is one. A wildcard host never reaches a private address.`,
    ],
    [CloseReason.unreachable]: ['CONNECT_FAILED', `${unreached}: the host is unknown or unreachable.`],
    [CloseReason.refused]: ['CONNECT_FAILED', `${unreached}: the connection was refused.`],
    [CloseReason.connectTimeout]: ['TIMEOUT', `${unreached}: it timed out.`],
    [CloseReason.idle]: ['TIMEOUT', `The bridge closed the connection to ${destination} after its idleTimeout.`],
    [CloseReason.throttled]: [
      'LIMIT',
      `The bridge is at a limit, and dropped ${destination}. Close other sockets or wait, or raise its maxStreams or maxDialsPerMinute.`,
    ],
    [CloseReason.closing]: ['CONNECT_FAILED', `${unreached}: the bridge is closing.`],
    [CloseReason.expired]: ['BRIDGE_REFUSED', `${refused}: the grant has expired. Hand out grants that last longer.`],
  }
  const other: [ErrorCode, string] = opened
    ? ['CLOSED', `The connection between the bridge and ${destination} failed (Wisp reason ${reason}).`]
    : ['CONNECT_FAILED', `${unreached} (Wisp reason ${reason}).`]
  const [code, message] = known[reason] ?? other
  return new AnywireError(code, message, code === 'LIMIT' && !opened ? { transient: true } : {})
}

/** The error for a CLOSE packet in place of the handshake. */
export function handshakeError(reason: number, bridge: string): AnywireError {
  const wantsCredentials = reason >= CloseReason.badPassword && reason <= CloseReason.credentialsRequired
  const why = wantsCredentials ? 'it wants Wisp password or key authentication' : `Wisp reason ${reason}`
  return new AnywireError('BRIDGE_REFUSED', `The bridge at ${bridge} refused the connection: ${why}.`)
}

/** The error for a WebSocket that ended, before or after it was `ready` to carry streams. */
export function channelError({ code, reason, error }: ChannelEnd, bridge: string, ready: boolean): AnywireError {
  // Some runtimes quote the URL, which may hold a token.
  const detail = reason === '' || reason.includes('://') ? '' : `: ${printable(reason).replace(/\.$/, '')}`
  if (ready) {
    return error ?? new AnywireError('CLOSED', `The WebSocket to the bridge at ${bridge} closed (${code}${detail}).`)
  }
  if (error) {
    const message = `${bridge} does not answer as a Wisp server does. For websockify, pass raw: true.`
    return new AnywireError('CONNECT_FAILED', message, { cause: error })
  }
  // A page cannot see an HTTP status, but other runtimes name it.
  const status =
    code > REFUSAL_BASE ? code - REFUSAL_BASE : Number(/(?:response:|code:|status) (\d{3})\b/.exec(reason)?.[1])
  const refused = `The bridge at ${bridge} refused the connection${detail}.`
  if (status === 401 || status === 403) return new AnywireError('BRIDGE_REFUSED', refused)
  if (status === 429) return new AnywireError('LIMIT', refused, { transient: true })
  if (status === 503) {
    const message = `The bridge at ${bridge} is unavailable${detail}. Try again later.`
    return new AnywireError('CONNECT_FAILED', message, { transient: true })
  }
  const message = `Could not reach the bridge at ${bridge}${detail}. Check its URL, and that it is running.`
  return new AnywireError('CONNECT_FAILED', message)
}

/** The error for a bridge without flow control that has sent more than the reader has kept up with. */
export function overflowError(maxBuffered: number): AnywireError {
  return new AnywireError(
    'LIMIT',
    `More than maxBuffered (${maxBuffered} bytes) came unread from a bridge that has no flow control. ` +
      "Read sooner, raise maxBuffered, or use anywire's own bridge server.",
  )
}
