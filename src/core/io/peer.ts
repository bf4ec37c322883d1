// Which peer a socket leads to, for the `host` and `port` of its errors.
import { withPeer } from '../errors.ts'

/** A Unix socket has no port. */
export interface Peer {
  readonly host: string | undefined
  readonly port: number | undefined
}

const peers = /* @__PURE__ */ new WeakMap<object, Peer>()

/** Records the name that a socket was dialled by, or the address of the client that it was accepted from. */
export function setPeer(socket: object, peer: Peer | undefined): void {
  // A user's transport may have given something that is no socket, which a later check reports.
  if (peer && Object(socket) === socket) peers.set(socket, peer)
}

export function peerOf(socket: object): Peer | undefined {
  return peers.get(socket)
}

/** Returns `error`, which now names the peer of `socket` unless it named one already. */
export function withPeerOf<T>(socket: object, error: T): T {
  return withPeer(error, peers.get(socket) ?? {})
}
