import { AnywireError, ignore, messageOf, withPeer } from '../errors.ts'
import { checkInteger, namesOf } from '../options.ts'
import { bare, say } from '../wording.ts'
import { checkWaitOptions, DEFAULT_TIMEOUT, race, type WaitOptions } from './deadline.ts'
import { formatDestination, normalizeHost } from './host.ts'
import { setPeer } from './peer.ts'
import type { Destination, Socket, Transport } from './socket.ts'

/** What everything that dials takes. Give `host` and `port`, or `path`. */
export interface DialOptions extends WaitOptions {
  /** A host name, in any script, or an IP address. */
  host?: string | undefined
  port?: number | undefined
  /** Dial this instead of looking `host` up. Certificates are still checked against `host`. */
  address?: string | undefined
  /** Dial this Unix socket. Certificates are still checked against `host`. */
  path?: string | undefined
  /** What carries the bytes. The default is the runtime's own TCP. */
  transport?: Transport | undefined
}

export const DIAL_OPTION_NAMES = /* @__PURE__ */ namesOf<DialOptions>({
  host: true,
  port: true,
  address: true,
  path: true,
  transport: true,
  signal: true,
  timeout: true,
})

/** Connects within the deadline, over `options.transport` or else `fallback`. It ignores options that are not its own. */
export async function dial(options: DialOptions, fallback: Transport, platformTls = false): Promise<Socket> {
  checkWaitOptions(options)
  const { transport = fallback, signal, timeout = DEFAULT_TIMEOUT } = options
  checkTransport(transport)
  const to = destinationOf(options)
  const peer =
    'path' in to ? { host: options.host, port: undefined } : { host: normalizeHost(options.host), port: to.port }
  signal?.throwIfAborted()
  const controller = new AbortController()
  const attempt = connectOver(transport, to, controller.signal, platformTls)
  const giveUp = (reason: unknown): void => {
    controller.abort(reason)
    attempt.then((late) => late.close()).catch(ignore)
  }
  try {
    const socket = await race(attempt, { signal, timeout }, `connecting to ${formatDestination(to)}`, giveUp)
    setPeer(socket, peer)
    return socket
  } catch (error) {
    throw error === signal?.reason ? error : withPeer(error, peer)
  }
}

/** Refuses anything but a Transport. */
export function checkTransport(transport: Transport): void {
  if (typeof transport?.connect !== 'function') {
    throw new AnywireError(
      'INVALID_ARGUMENT',
      say`${bare('transport')} must be a Transport, such as bridge(url) or proxy(url).`,
    )
  }
}

/** Checks the options that say where to connect. */
export function destinationOf({ host, port, address, path }: DialOptions): Destination {
  if (path === undefined) {
    const name = normalizeHost(host)
    return {
      host: address === undefined ? name : normalizeHost(address, 'address'),
      port: checkInteger(port, 'port', 1, 65_535),
    }
  }
  if (typeof path !== 'string' || path === '' || address !== undefined) {
    throw new AnywireError(
      'INVALID_ARGUMENT',
      say`${bare('path')} must be the path of a Unix socket, and cannot go with ${bare('address')}.`,
    )
  }
  return { path }
}

async function connectOver(
  transport: Transport,
  to: Destination,
  signal: AbortSignal,
  platformTls: boolean,
): Promise<Socket> {
  try {
    return await transport.connect(to, platformTls ? { signal, platformTls } : { signal })
  } catch (cause) {
    if (cause instanceof AnywireError) throw cause
    throw new AnywireError('CONNECT_FAILED', `Could not connect to ${formatDestination(to)}: ${messageOf(cause)}`, {
      cause,
    })
  }
}
