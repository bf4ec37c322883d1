// Reads the arguments of Node's `connect`, and opens the connection that they ask for.

import type { TcpSocketConnectOpts } from 'node:net'
import { runtime } from '#runtime'
import { printable } from '../../core/errors.ts'
import { checkTransport, dial } from '../../core/io/dial.ts'
import { parseIp } from '../../core/io/host.ts'
import type { Transport, Socket as Wire } from '../../core/io/socket.ts'
import { checkType, wrongType } from './arguments.ts'
import { nodeError } from './errors.ts'
import { refuse } from './tls-options.ts'

/** The time allowed for connecting, and again for a handshake. Node has no limit, but the system gives up about as soon. */
export const DEADLINE = 120_000

export interface Target extends Pick<TcpSocketConnectOpts, 'host' | 'lookup' | 'family'> {
  port?: number | string | undefined
  path?: string | undefined
}

let chosen: Transport | undefined

/**
 * Sends every connection that `anywire/compat` opens from now on through `transport`, such as a proxy or a bridge.
 * `undefined` goes back to the runtime's own TCP.
 */
export function useTransport(transport: Transport | undefined): void {
  if (transport !== undefined) checkTransport(transport)
  chosen = transport
}

/** The transport that `useTransport` was last given. */
export function chosenTransport(): Transport | undefined {
  return chosen
}

/** Reads `(options)`, `(path)` and `(port, host)`. Each may be followed by options, and by a listener. */
export function readArguments<Options extends Target>(args: unknown[]): [Options, (() => void) | undefined] {
  const [first, second] = args
  const listener = args.findLast((argument): argument is () => void => typeof argument === 'function')
  const objects = args.slice(0, 3).filter((argument) => typeof argument === 'object' && argument !== null)
  const isPath = typeof first === 'string' && !(Number(first) >= 0)
  const place = isPath ? { path: first } : { port: first, ...(typeof second === 'string' && { host: second }) }
  const [base = place, more] = objects[0] === first ? objects : [place, ...objects]
  if (!more) return [base as Options, listener]
  // Spreading the objects would lose the inherited and hidden fields that some drivers pass.
  const get = (_: object, name: string | symbol): unknown => Reflect.get(more, name) ?? Reflect.get(base, name)
  return [new Proxy({}, { get }) as Options, listener]
}

/** Throws at once, as Node does, if `target` names no place. */
export function checkTarget(target: Target): void {
  refuse(target, ['localAddress', 'localPort', 'blockList', 'onread', 'fd'])
  const { host, port, path, lookup } = target
  if (path) {
    checkType(path, 'path', 'string')
    return
  }
  if (host) checkType(host, 'host', 'string')
  if (lookup) checkType(lookup, 'lookup', 'function')
  if (port === undefined) throw nodeError('ERR_MISSING_ARGS', 'Give `port` or `path` to connect to.', TypeError)
  if (typeof port !== 'number' && typeof port !== 'string') throw wrongType('port', 'a number or a string')
  if (/^\d+$/.test(String(port).trim()) && Number(port) <= 65_535) return
  const message = `\`port\` must be a whole number below 65536, not "${printable(String(port))}".`
  throw nodeError('ERR_SOCKET_BAD_PORT', message, RangeError)
}

export async function dialTarget({ host, port, path, lookup, family }: Target, signal: AbortSignal): Promise<Wire> {
  const common = { transport: chosen, signal, timeout: DEADLINE }
  if (path) return dial({ ...common, path }, runtime.transport)
  const name = host || 'localhost'
  const address =
    lookup && !parseIp(name)
      ? await new Promise<string | undefined>((resolve, reject) => {
          lookup(name, { family: family ?? 0 }, (error, found) =>
            error ? reject(error) : resolve(typeof found === 'string' ? found : (found[0]?.address ?? '')),
          )
        })
      : undefined
  return dial({ ...common, host: name, port: Number(port), address }, runtime.transport)
}

/** 4 or 6 for an IP address, and 0 for any other text. */
export function isIP(input: string): 0 | 4 | 6 {
  const address = parseIp(String(input).replace(/(?<=:.*)%[\w.:-]+$/, ''))
  if (!address) return 0
  return address.length === 4 ? 4 : 6
}
