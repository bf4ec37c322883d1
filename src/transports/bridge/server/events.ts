// What a bridge tells its operator.

/** Why a WebSocket or a socket was refused or closed. docs/bridge-deployment.md describes each. */
export type BridgeReason =
  | 'normal'
  | 'origin'
  | 'token'
  | 'expired'
  | 'denied'
  | 'outage'
  | 'invalid'
  | 'not-allowed'
  | 'unreachable'
  | 'timeout'
  | 'cancelled'
  | 'limit'
  | 'dial-rate'
  | 'idle'
  | 'broken'
  | 'protocol'
  | 'disconnected'
  | 'shutdown'

/** A reason, for programs, with a sentence for people. */
export interface Explanation {
  reason: BridgeReason
  message: string
}

/** Each WebSocket and each socket is either refused, or opened and later closed. No event holds a token. */
export interface BridgeEvent {
  readonly type: 'opened' | 'refused' | 'closed'
  /** A `'websocket'` is a client's connection to the bridge, and a `'socket'` is the bridge's to a destination. */
  readonly kind: 'websocket' | 'socket'
  /** Milliseconds, as `Date.now()` counts them. */
  readonly time: number
  /** A random name for the WebSocket, which the events of its sockets have too. */
  readonly id: string
  /** Of a socket: the number that the client gave it. */
  readonly stream: number | undefined
  /** The user of the grant, if the client has one. */
  readonly user: string | undefined
  /** The client's IP address. */
  readonly address: string | undefined
  /** Of a socket: the `host:port` that the client asked for. */
  readonly destination: string | undefined
  /** Bytes so far from the client to destinations. A WebSocket's count is the sum of its sockets'. */
  readonly bytesUp: number
  /** Bytes so far from destinations to the client. */
  readonly bytesDown: number
  /** Unless the event is `'opened'`: why. */
  readonly reason: BridgeReason | undefined
  /** The reason as a sentence. Its wording may change. */
  readonly message: string | undefined
}

/** Counts of WebSockets, or of sockets. All but `open` are totals since the bridge started. */
export interface BridgeCounts {
  readonly open: number
  readonly opened: number
  readonly refused: number
  readonly closed: number
  readonly refusedBy: Readonly<Partial<Record<BridgeReason, number>>>
  readonly closedBy: Readonly<Partial<Record<BridgeReason, number>>>
}

export interface BridgeStats {
  /** Whether `close()` has been called. */
  readonly closing: boolean
  /** Users who have a WebSocket open. */
  readonly users: number
  readonly webSockets: BridgeCounts
  readonly sockets: BridgeCounts
  readonly bytesUp: number
  readonly bytesDown: number
}
