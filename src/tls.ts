import { runtime } from '#runtime'
import type { WaitOptions } from './core/io/deadline.ts'
import { DIAL_OPTION_NAMES, type DialOptions } from './core/io/dial.ts'
import type { Socket } from './core/io/socket.ts'
import { echoScript } from './core/runtime/echo.ts'
import { type WarmUpOptions, warmUp as warmUpWith } from './core/runtime/warm-up.ts'
import { TlsConnector } from './core/tls/client/connector.ts'
import { takeOver } from './core/tls/open.ts'
import { CLIENT_OPTION_NAMES, checkTlsOptionNames, SERVER_OPTION_NAMES } from './core/tls/option-names.ts'
import type { TlsOptions, TlsServerOptions } from './core/tls/options.ts'
import { TlsAcceptor } from './core/tls/server/acceptor.ts'
import type { TlsSocket } from './core/tls/socket.ts'
import { asWorkersSocket } from './transports/workers/rehearsal.ts'

export type { WarmUpOptions } from './core/runtime/warm-up.ts'
export type { GroupName } from './core/tls/groups.ts'
export type { RevocationInfo, TlsInfo } from './core/tls/info.ts'
export type { IdentityChooser, TlsCommonOptions, TlsOptions, TlsServerOptions } from './core/tls/options.ts'
export type { SessionStore } from './core/tls/resumption/session-slot.ts'
export type { TlsSocket } from './core/tls/socket.ts'
export { cipherSuites, type Version as TlsVersion } from './core/tls/suites.ts'
export type { TlsAlertEvent, TlsMessageEvent, TlsTraceEvent } from './core/tls/tracer.ts'
export type { HostCheck } from './core/x509/host-check.ts'
export type { OcspMode } from './core/x509/revocation/staple.ts'

/** The options of `client`. Give `host` or `serverName`: the name that the certificate must have. */
export interface TlsClientOptions extends TlsOptions, WaitOptions {
  host?: string | undefined
  /** Keeps the sessions of one host's services apart. */
  port?: number | undefined
}

const UNLIMITED = Number.POSITIVE_INFINITY

/** Connects and completes a verified handshake. `timeout` applies to each of the two, and neither it nor `signal` after. */
export async function connect(options: DialOptions & TlsOptions): Promise<TlsSocket> {
  checkTlsOptionNames(options, [...DIAL_OPTION_NAMES, ...CLIENT_OPTION_NAMES], 'TLS connect options')
  const { host, port, address, path, transport, signal, timeout, ...tls } = options
  return (await TlsConnector.create(runtime, tls)).connect({ host, port, address, path, transport, signal, timeout })
}

/** Runs a client's handshake over any Socket, which then belongs to TLS. If this fails, the socket is closed. */
export function client(socket: Socket, options: TlsClientOptions): Promise<TlsSocket> {
  return takeOver(socket, { ...options }, async () => {
    checkTlsOptionNames(options, ['host', 'port', 'signal', 'timeout', ...CLIENT_OPTION_NAMES], 'TLS client options')
    const { host, port, signal: _signal, timeout: _timeout, ...tls } = options
    return (await TlsConnector.create(runtime, tls)).upgrade(socket, { host, port, timeout: UNLIMITED })
  })
}

/** Runs a server's TLS 1.3 handshake over any Socket, which then belongs to TLS. If this fails, the socket is closed. */
export function server(socket: Socket, options: TlsServerOptions & WaitOptions): Promise<TlsSocket> {
  return takeOver(socket, { ...options }, async () => {
    checkTlsOptionNames(options, ['signal', 'timeout', ...SERVER_OPTION_NAMES], 'TLS server options')
    const { signal: _signal, timeout: _timeout, ...tls } = options
    return (await TlsAcceptor.create(tls, runtime)).accept(socket, { timeout: UNLIMITED })
  })
}

/**
 * For `await` at the top level of a Cloudflare Worker, where CPU time is not charged to a request. It runs a connection in
 * memory, so that the first real one finds its code compiled, and it reads the `ca` and `identity` that it is given. It
 * does no I/O and changes nothing about what is trusted. It rejects only if an option is invalid.
 */
export function warmUp(options?: WarmUpOptions): Promise<void> {
  return warmUpWith(runtime, echoScript, asWorkersSocket, options)
}
