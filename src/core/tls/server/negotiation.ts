// The server's reading of a ClientHello: what it must refuse, and what it chooses (RFC 9846 §4.2.1).
import { printable } from '../../errors.ts'
import { EMPTY, equal, toHex } from '../../io/bytes.ts'
import { matchesHost } from '../../x509/host-names.ts'
import { violation } from '../alerts.ts'
import type { Group } from '../groups.ts'
import type { Signer } from '../handshake/authentication.ts'
import {
  ALPN,
  type ExtensionName,
  type KeyShareEntry,
  parseKeyShare,
  parseProtocols,
  parseServerName,
} from '../handshake/extensions.ts'
import type { ClientHello } from '../handshake/messages.ts'
import { chooseScheme } from '../signature-schemes.ts'
import { type Suite13, TLS_1_2, TLS_1_3 } from '../suites.ts'
import type { ServerSettings } from './settings.ts'

export interface Choices {
  suite: Suite13
  group: Group
  serverName: string | undefined
  alpn: string | undefined
  signer: Signer
}

export async function negotiate(hello: ClientHello, settings: ServerSettings): Promise<Choices> {
  checkHello(hello)
  const serverName = requestedName(hello)
  const choices = {
    suite: chooseSuite(hello, settings),
    group: chooseGroup(hello, settings),
    alpn: chooseProtocol(hello, settings),
  }
  return { ...choices, serverName, signer: await chooseSigner(hello, settings, serverName) }
}

/** §4.3.8: at most one share for each group, and only for groups that the client lists. */
export function keyShares({ extensions }: ClientHello): KeyShareEntry[] {
  const unused = new Set(extensions.require('supported_groups', (reader) => reader.codes(2)))
  const shares = extensions.require('key_share', (reader) => reader.list(2, 0, parseKeyShare))
  if (shares.every(({ group }) => unused.delete(group))) return shares
  throw violation(
    'illegal_parameter',
    'The client sent two key shares for one group, or one for a group that it does not list.',
  )
}

/** Reads the tickets that the client offers, each with its binder (§4.3.11). */
export function offeredTickets({ extensions }: ClientHello): { ticket: Uint8Array; binder: Uint8Array }[] {
  const { identities = [], binders = [] } =
    extensions.get('pre_shared_key', (reader) => ({
      identities: reader.list(2, 7, (item) => ({ ticket: item.vector(2, 1), obfuscatedAge: item.uint(4) })),
      binders: reader.list(2, 33, (item) => item.vector(1, 32)),
    })) ?? {}
  if (identities.length !== binders.length)
    throw violation('illegal_parameter', 'The client did not send one binder for each ticket.')
  return identities.map(({ ticket }, index) => ({ ticket, binder: binders[index] ?? EMPTY }))
}

const MAY_CHANGE: readonly ExtensionName[] = ['key_share', 'early_data', 'pre_shared_key', 'padding']

/** §4.2.2: the hello that answers our HelloRetryRequest is the first one again, with one share of our group. */
export function checkSecondHello(first: ClientHello, second: ClientHello, group: Group, suite: Suite13): Uint8Array {
  checkHello(second)
  const unchanged = (name: ExtensionName): boolean => {
    const [before, after] = [first, second].map(({ extensions }) => extensions.get(name, (reader) => reader.bytes()))
    return MAY_CHANGE.includes(name) || (before !== undefined && after !== undefined && equal(before, after))
  }
  const same =
    equal(first.random, second.random) &&
    equal(first.sessionId, second.sessionId) &&
    first.suites.join() === second.suites.join() &&
    [...first.extensions.known, ...second.extensions.known].every(unchanged) &&
    keepsTickets(first, second, suite) &&
    !second.extensions.has('early_data')
  const [entry, another] = keyShares(second)
  if (same && entry?.group === group.code && !another) return entry.share
  throw violation(
    'illegal_parameter',
    "The client's second hello is not the first one with the key share that was asked for.",
  )
}

/**
 * Whether the second hello offers the same tickets as the first (§4.2.2). It may add none, and may drop only those for
 * another hash. The length of a ticket's binder tells its hash.
 */
function keepsTickets(first: ClientHello, second: ClientHello, { hash }: Suite13): boolean {
  const remaining = new Set(offeredTickets(second).map(({ ticket }) => toHex(ticket)))
  const offered = new Map(offeredTickets(first).map(({ ticket, binder }) => [toHex(ticket), binder.length]))
  return (
    [...offered].every(([ticket, length]) => remaining.delete(ticket) || length !== hash.length) && remaining.size === 0
  )
}

function checkHello({ version, compression, extensions }: ClientHello): void {
  // A TLS 1.3 client puts 1.2 in the old version field, and lists 1.3 in supported_versions (§4.2.2, §4.3.1).
  if (version !== TLS_1_2 || !extensions.get('supported_versions', (reader) => reader.codes(1))?.includes(TLS_1_3)) {
    throw violation('protocol_version', 'The client does not offer TLS 1.3, the only version that this server speaks.')
  }
  if (compression.length !== 1 || compression[0] !== 0)
    throw violation('illegal_parameter', 'The client offers compression with TLS 1.3.')
  if (!extensions.has('pre_shared_key')) return
  // pre_shared_key must be the last extension, and must come with psk_key_exchange_modes (§4.3.9, §4.3.11).
  if (extensions.names.at(-1) !== 'pre_shared_key')
    throw violation('illegal_parameter', "The client's pre_shared_key is not its last extension.")
  extensions.require('psk_key_exchange_modes', (reader) => reader.vector(1, 1))
}

/**
 * Reads the name that the client asked for (RFC 6066 §3). It reaches the application, so it may hold only what a host
 * name can.
 */
function requestedName({ extensions }: ClientHello): string | undefined {
  const name = extensions.get('server_name', parseServerName)
  if (name === undefined) return undefined
  // Some clients send an address, or leave a trailing dot on.
  if (name.length <= 254 && /^([\w:-]+\.)*[\w:-]+\.?$/.test(name)) return name.toLowerCase().replace(/\.$/, '')
  throw violation('illegal_parameter', `The client asked for "${printable(name)}", which is not a host name.`)
}

function chooseSuite(hello: ClientHello, { suites }: ServerSettings): Suite13 {
  const suite = suites.find((ours): ours is Suite13 => ours.version === '1.3' && hello.suites.includes(ours.code))
  if (suite) return suite
  throw violation('handshake_failure', 'The client offers none of our `cipherSuites`.')
}

/** Our best group among those with a share, which spares a round trip; failing that, among those listed. */
function chooseGroup(hello: ClientHello, { groups }: ServerSettings): Group {
  const shares = keyShares(hello)
  const listed = hello.extensions.require('supported_groups', (reader) => reader.codes(2))
  const group =
    groups.find(({ code }) => shares.some((entry) => entry.group === code)) ??
    groups.find(({ code }) => listed.includes(code))
  if (group) return group
  throw violation('handshake_failure', 'The client offers none of our `groups`.')
}

/** Chooses our best application protocol among the client's (RFC 7301 §3.2). */
function chooseProtocol({ extensions }: ClientHello, { alpn }: ServerSettings): string | undefined {
  const offered = extensions.get(ALPN, parseProtocols)
  if (!offered || alpn.length === 0) return undefined
  const protocol = alpn.find((name) => offered.includes(name))
  if (protocol) return protocol
  throw violation(
    'no_application_protocol',
    `The client offers only ${printable(offered.join(', '))}, which \`alpn\` does not list.`,
  )
}

/**
 * Chooses our certificate and signature scheme (§4.5.1.2). A client that offers only a ticket may leave out
 * signature_algorithms, but then it could not fall back to a full handshake.
 */
async function chooseSigner(
  { extensions }: ClientHello,
  settings: ServerSettings,
  serverName: string | undefined,
): Promise<Signer> {
  const accepted = extensions.require('signature_algorithms', (reader) => reader.codes(2))
  const all = await settings.credentialsFor(serverName)
  if (all.length === 0)
    throw violation('unrecognized_name', `There is no identity for ${serverName ?? 'a client that names no host'}.`)
  const named =
    all.length > 1 && serverName ? all.filter(({ certificates: [leaf] }) => leaf && matchesHost(leaf, serverName)) : []
  for (const credentials of named.length > 0 ? named : all) {
    const scheme = chooseScheme(credentials.key, accepted, '1.3')
    if (scheme) return { ...credentials, scheme }
  }
  throw violation('handshake_failure', "The client accepts no signature that our identity's key can make in TLS 1.3.")
}
