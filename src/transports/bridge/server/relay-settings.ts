import { AnywireError, ignore } from '../../../core/errors.ts'
import type { Transport } from '../../../core/io/socket.ts'
import { checkCallback, checkInteger, namesOf } from '../../../core/options.ts'
import type { BridgeEvent } from './events.ts'
import { Gate, type GateOptions } from './gate.ts'
import { Monitor } from './monitor.ts'
import { parseAllow, type Rule } from './policy.ts'
import { Users } from './users.ts'

/** The options that `serveBridge` and `acceptBridge` share. */
export interface RelayOptions extends GateOptions {
  /**
   * The only destinations that clients may reach, as `host:port`. The host may be `*` or `*.example.com`, and the port
   * `*` or a range. A wildcard host reaches only public addresses; a host that is named may be anywhere.
   */
  allow: readonly string[]
  /** Open sockets on each WebSocket. The default is 128. */
  maxStreams?: number | undefined
  /** WebSockets at once for each user of a grant. The default is 256. */
  maxUserConnections?: number | undefined
  /** Sockets that each user of a grant may ask for in any minute. The default is 600. */
  maxDialsPerMinute?: number | undefined
  /** Bytes in one WebSocket message. The default is 1 MiB. */
  maxFrameSize?: number | undefined
  /** Milliseconds after which a silent socket, or a WebSocket with no sockets, is closed. The default is 15 minutes. */
  idleTimeout?: number | undefined
  /** Gives a name's IP addresses, in place of the system's DNS. */
  resolve?: Resolver | undefined
  /** What dials the destinations. The default is the runtime's own TCP. */
  transport?: Transport | undefined
  /** Called for each client that is refused or breaks the protocol, and each destination that is refused or fails. */
  onError?: ((error: AnywireError) => void) | undefined
  /** Called for each WebSocket and each socket that is opened, refused or closed. */
  onEvent?: ((event: BridgeEvent) => void) | undefined
}

export type Resolver = (host: string) => Promise<readonly string[]>

export const RELAY_OPTION_NAMES = /* @__PURE__ */ namesOf<RelayOptions>({
  allow: true,
  token: true,
  secret: true,
  authorize: true,
  grant: true,
  origins: true,
  maxStreams: true,
  maxUserConnections: true,
  maxDialsPerMinute: true,
  maxFrameSize: true,
  idleTimeout: true,
  resolve: true,
  transport: true,
  onError: true,
  onEvent: true,
})

/** A bridge's options, checked and with their defaults, and what all its WebSockets share. */
export interface RelaySettings {
  readonly gate: Gate
  readonly monitor: Monitor
  readonly users: Users
  readonly rules: readonly Rule[]
  readonly maxStreams: number
  readonly maxUserConnections: number
  readonly maxDialsPerMinute: number
  readonly maxFrameSize: number
  readonly idleTimeout: number
  readonly transport: Transport
  /** The user's resolver. */
  readonly resolve: Resolver | undefined
  /** The runtime's resolver, where it has one. */
  readonly lookup: Resolver | undefined
  report(error: AnywireError): void
}

/** It ignores options that are not its own. */
export function relaySettings(options: RelayOptions, fallback: Transport, lookup?: Resolver): RelaySettings {
  const { resolve, onError, onEvent, transport = fallback } = options
  checkCallback(resolve, 'resolve')
  checkCallback(onError, 'onError')
  checkCallback(onEvent, 'onEvent')
  if (typeof transport?.connect !== 'function') {
    throw new AnywireError('INVALID_ARGUMENT', 'transport must be a Transport, such as proxy(url).')
  }
  const rules = parseAllow(options.allow)
  if (!resolve && !lookup && rules.some((rule) => rule.wildcard)) {
    const why = "A wildcard host is judged by a name's addresses, and this runtime cannot look them up."
    throw new AnywireError('INVALID_ARGUMENT', `${why} Name each host in allow, or pass resolve.`)
  }
  return {
    gate: new Gate(options),
    monitor: new Monitor(onEvent),
    users: new Users(),
    rules,
    maxStreams: checkInteger(options.maxStreams ?? 128, 'maxStreams', 1, 65_536),
    maxUserConnections: checkInteger(options.maxUserConnections ?? 256, 'maxUserConnections', 1),
    maxDialsPerMinute: checkInteger(options.maxDialsPerMinute ?? 600, 'maxDialsPerMinute', 1),
    maxFrameSize: checkInteger(options.maxFrameSize ?? 1_048_576, 'maxFrameSize', 1024, 16_777_216),
    // RFC 5321 §4.5.3.2.6 has a mail client wait 10 minutes in silence.
    idleTimeout: checkInteger(options.idleTimeout ?? 900_000, 'idleTimeout', 1),
    transport,
    resolve,
    lookup,
    // A logger that throws must not take the relay down.
    report: (error) => void Promise.resolve(error).then(onError).catch(ignore),
  }
}
