// Checks the destination of a client's CONNECT against the allow lists, and dials it.

import { AnywireError, hasCode, ignore, messageOf } from '../../../core/errors.ts'
import { DEFAULT_TIMEOUT, race } from '../../../core/io/deadline.ts'
import { dial } from '../../../core/io/dial.ts'
import { formatDestination, normalizeHost, parseIp } from '../../../core/io/host.ts'
import type { HostAndPort, Socket } from '../../../core/io/socket.ts'
import { checkInteger } from '../../../core/options.ts'
import { bare, say, type Wording } from '../../../core/wording.ts'
import { CloseReason } from '../packets.ts'
import type { BridgeReason } from './events.ts'
import type { CheckedGrant } from './grant.ts'
import { findRule, isPublicAddress } from './policy.ts'
import type { RelaySettings, Resolver } from './relay-settings.ts'

const MAX_ADDRESSES = 8
/** How long to try one of a name's addresses when there are more to try. */
const ATTEMPT_TIMEOUT = 3000

/** Dials what a client asked for, if the policy allows it. A name is looked up once, so the address that was checked is the one dialled. */
export async function dialAllowed(
  asked: HostAndPort,
  settings: RelaySettings,
  grant: CheckedGrant | undefined,
  signal: AbortSignal,
): Promise<Socket> {
  const to = { host: normalizeHost(asked.host), port: checkInteger(asked.port, 'port', 1, 65_535) }
  const addresses = (await permittedAddresses(to, settings, grant)).slice(0, MAX_ADDRESSES)
  for (;;) {
    const host = addresses.shift()
    const timeout = addresses.length > 0 ? ATTEMPT_TIMEOUT : DEFAULT_TIMEOUT
    try {
      return await dial({ host, port: to.port, signal, timeout }, settings.transport)
    } catch (error) {
      if (addresses.length === 0) throw error
    }
  }
}

/** How a failure of `dialAllowed` is told to the client, as a Wisp code, and to the operator. */
export function reasonsFor(error: AnywireError): [code: number, reason: BridgeReason] {
  if (error.code === 'INVALID_ARGUMENT') return [CloseReason.invalid, 'invalid']
  if (error.code === 'BRIDGE_REFUSED') return [CloseReason.blocked, 'not-allowed']
  if (error.code === 'TIMEOUT') return [CloseReason.connectTimeout, 'timeout']
  const refused = /ECONNREFUSED|connection refused/i.test(error.message)
  return [refused ? CloseReason.refused : CloseReason.unreachable, 'unreachable']
}

async function permittedAddresses(
  to: HostAndPort,
  { rules, resolve, lookup }: RelaySettings,
  grant: CheckedGrant | undefined,
): Promise<string[]> {
  const refuse = (why: Wording | string): AnywireError =>
    new AnywireError('BRIDGE_REFUSED', say`Refused to connect to ${formatDestination(to)}: ${why}.`)
  const rule = findRule(rules, to)
  if (!rule) throw refuse(say`it is not in ${bare('allow')}`)
  // A grant only takes destinations away. The server's own rule still decides which addresses a name may have.
  if (grant?.allowLists.some((list) => !findRule(list, to))) throw refuse("it is not in the user's grant")
  // The name is dialled as the operator spelt it, because a trailing dot changes what a name means to DNS.
  if (!rule.wildcard) return addressesOf(rule.host, resolve)
  const addresses = (await addressesOf(to.host, resolve ?? lookup)).filter(isPublicAddress)
  if (addresses.length === 0) throw refuse('a wildcard reaches only public addresses')
  return addresses
}

/** A lookup cannot be cancelled. This waits for it even if the client has left, so that it counts against their streams. */
async function addressesOf(host: string, resolve: Resolver | undefined): Promise<string[]> {
  if (!resolve || parseIp(host)) return [host]
  try {
    const found = await race(Promise.resolve(resolve(host)), { timeout: DEFAULT_TIMEOUT }, `looking up ${host}`, ignore)
    const addresses = found.filter((address) => parseIp(address))
    if (addresses.length > 0) return addresses
  } catch (cause) {
    if (hasCode(cause, 'TIMEOUT')) throw cause
    throw new AnywireError('CONNECT_FAILED', `Could not look up ${host}: ${messageOf(cause)}`, { cause })
  }
  throw new AnywireError('CONNECT_FAILED', `${host} has no IP address.`)
}
