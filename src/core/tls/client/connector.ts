import { copyOptions } from '../../copy-options.ts'
import { invalid } from '../../errors.ts'
import type { WaitOptions } from '../../io/deadline.ts'
import { type DialOptions, dial } from '../../io/dial.ts'
import { normalizeHost } from '../../io/host.ts'
import { idOf } from '../../io/object-id.ts'
import { peerOf, setPeer } from '../../io/peer.ts'
import type { Socket, Transport } from '../../io/socket.ts'
import { bare, say } from '../../wording.ts'
import { hostCheckKey } from '../../x509/host-check.ts'
import { mozillaRoots } from '../../x509/roots/mozilla-roots.ts'
import { open, takeOver } from '../open.ts'
import { CLIENT_OPTION_NAMES, checkTlsOptionNames } from '../option-names.ts'
import type { TlsOptions } from '../options.ts'
import { PlatformEngine } from '../platform-engine.ts'
import { SessionSlot } from '../resumption/session-slot.ts'
import { type ClientSettings, clientSettings, type ServerJudge } from '../settings.ts'
import type { TlsSocket } from '../socket.ts'
import type { TlsSupport } from '../support.ts'
import { runClient } from './handshake.ts'
import { HelloWriter } from './hello-writer.ts'

/** A client also needs a transport to dial with when its caller names none. */
type ClientSupport = TlsSupport & { readonly transport: Transport }

export interface UpgradeOptions extends WaitOptions {
  /** The name to send and verify, unless the TLS options have a `serverName`. */
  host: string | undefined
  /** Keeps the sessions of one host's services apart. */
  port?: number | undefined
}

/** Checked TLS options, ready to make any number of client connections. */
export class TlsConnector {
  /** Equal for settings that negotiate and trust alike, so that a pool can tell which connections to share. */
  readonly key: string
  readonly #runtime: ClientSupport
  readonly #settings: ClientSettings
  readonly #platform: PlatformEngine | undefined
  /** Everything that affects whom we trust and who we claim to be. Stored sessions are filed under it. */
  readonly #trust: string

  static async create(runtime: ClientSupport, given: TlsOptions = {}): Promise<TlsConnector> {
    checkTlsOptionNames(given, CLIENT_OPTION_NAMES, 'TLS options')
    const options = copyOptions({ ...given })
    const settings = await clientSettings(options, runtime)
    const { engine = 'anywire' } = options
    if (engine !== 'anywire' && engine !== 'platform')
      throw invalid(say`${bare('engine')} must be 'anywire' or 'platform'.`)
    return new TlsConnector(
      runtime,
      { ...settings, standInForRandom: runtime.standInForRandom },
      engine === 'platform' ? new PlatformEngine(runtime, options, settings) : undefined,
    )
  }

  private constructor(runtime: ClientSupport, settings: ClientSettings, platform: PlatformEngine | undefined) {
    this.#runtime = runtime
    this.#settings = settings
    this.#platform = platform
    const { serverName, alpn, allowTruncation, hostCheck } = settings
    this.#trust = trustOf(settings)
    const offered = [...settings.suites, ...settings.groups].map(({ code }) => code)
    this.key = JSON.stringify([
      this.#trust,
      serverName,
      alpn,
      allowTruncation,
      settings.renegotiation,
      // A connection that one caller's function has accepted must not be given to a caller with another function.
      typeof hostCheck === 'function' && idOf(hostCheck),
      settings.keyLogId,
      offered,
      platform !== undefined,
      settings.ca !== undefined,
    ])
  }

  /** Returns a connector that sends no client certificate, for a server that the certificate was not meant for. */
  withoutIdentity(): TlsConnector {
    return new TlsConnector(this.#runtime, { ...this.#settings, credentials: undefined }, this.#platform)
  }

  /** Returns a connector that uses `judge` to verify servers. The platform's TLS cannot do that, so it uses our engine. */
  judgedBy(judge: ServerJudge): TlsConnector {
    return new TlsConnector(this.#runtime, { ...this.#settings, judge }, undefined)
  }

  async connect(options: DialOptions): Promise<TlsSocket> {
    const { host = this.#nameFor(undefined), port, signal, timeout } = options
    return this.upgrade(await this.dial(options), { host, port, signal, timeout })
  }

  /** A plain connection that `upgrade` can take over later, as STARTTLS does. */
  dial(options: DialOptions): Promise<Socket> {
    return dial(options, this.#runtime.transport, this.#platform !== undefined)
  }

  /** Runs the handshake over `socket`, and closes it if that fails. */
  upgrade(socket: Socket, options: UpgradeOptions): Promise<TlsSocket> {
    return takeOver(socket, options, () => {
      const settings = this.#settings
      const host = this.#nameFor(options.host)
      namePeer(socket, settings.serverName === undefined ? host : (options.host ?? host), options.port)
      if (this.#platform) return this.#platform.upgrade(socket, host, settings)
      const slot =
        settings.sessions && settings.versions.includes('1.3')
          ? new SessionSlot(settings.sessions, JSON.stringify([host, options.port, this.#trust]))
          : undefined
      return open(socket, 'client', settings, (peer) => runClient(peer, new HelloWriter(settings, host), slot))
    })
  }

  #nameFor(host: string | undefined): string {
    return this.#settings.serverName ?? normalizeHost(host)
  }
}

/** A socket that was dialled by another name may be a tunnel, and then its port is not the server's. */
function namePeer(socket: Socket, host: string, port: number | undefined): void {
  const dialled = peerOf(socket)
  setPeer(socket, { host, port: port ?? (dialled?.host === host ? dialled.port : undefined) })
}

/**
 * The key under which sessions are stored. They must still be found after an upgrade, so the first four fields never
 * change, and later ones appear only when they differ from their defaults.
 */
function trustOf(settings: ClientSettings): string {
  const { ca = mozillaRoots(), pins, skipVerification, credentials, hostCheck, crl, requireCrl, ocsp, judge } = settings
  const identity = credentials?.certificates.map(({ fingerprint }) => fingerprint)
  const later = [
    hostCheckKey(hostCheck),
    crl && [crl.id, requireCrl],
    ocsp !== 'check' && !skipVerification && ocsp,
    judge && 'judged',
  ]
  return JSON.stringify([ca.id, pins, skipVerification, identity, ...later.filter(Boolean)])
}
