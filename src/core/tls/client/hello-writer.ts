import type { OwnShare } from '../../crypto/key-exchange.ts'
import { randomBytes } from '../../crypto/web-crypto.ts'
import { concat, EMPTY } from '../../io/bytes.ts'
import { parseIp } from '../../io/host.ts'
import { remedy, say } from '../../wording.ts'
import { violation } from '../alerts.ts'
import type { Group } from '../groups.ts'
import {
  ALPN,
  type Extensions,
  encodeExtensions,
  encodeKeyShare,
  encodeProtocols,
  encodeServerName,
  parseProtocols,
} from '../handshake/extensions.ts'
import type { Handshake } from '../handshake/handshake.ts'
import { pskBinder } from '../handshake/key-schedule13.ts'
import { ClientHello, encodeMessage, MESSAGE_HEADER_LENGTH, OCSP } from '../handshake/messages.ts'
import type { StoredSession } from '../resumption/session-slot.ts'
import type { ClientSettings } from '../settings.ts'
import { SCHEMES } from '../signature-schemes.ts'
import { TLS_1_2, VERSIONS } from '../suites.ts'
import { codes, parseAll, uint, vector } from '../wire.ts'

export const PSK_DHE_KE = 1

/** A ClientHello that has been sent, with the secrets behind it. The server's answers are checked against this. */
export interface Offer {
  readonly settings: ClientSettings
  /** The name or IP address to verify. */
  readonly host: string
  readonly hello: ClientHello
  readonly shares: readonly { group: Group; own: OwnShare }[]
  readonly session: StoredSession | undefined
}

/** What may differ in the ClientHello that answers a HelloRetryRequest or a HelloRequest. */
export interface HelloParts extends Pick<Offer, 'shares' | 'session'> {
  readonly cookie?: Uint8Array | undefined
  /** In a renegotiation: our last Finished (RFC 5746 §3.5). */
  readonly verifyData?: Uint8Array | undefined
}

/** Writes the ClientHellos of one connection: one, or two after a HelloRetryRequest (RFC 9846 §4.2.2). */
export class HelloWriter {
  readonly settings: ClientSettings
  readonly host: string
  readonly #random: Uint8Array
  readonly #sessionId: Uint8Array

  constructor(settings: ClientSettings, host: string) {
    this.settings = settings
    this.host = host
    const random = (settings.standInForRandom ?? randomBytes)(64)
    this.#random = random.subarray(0, 32)
    // Appendix E.4: middleboxes expect TLS 1.3 to look like a resumed TLS 1.2 session.
    this.#sessionId = settings.versions.includes('1.3') ? random.subarray(32) : EMPTY
  }

  async send(peer: Handshake, parts: HelloParts): Promise<Offer> {
    const body = this.encode(parts, peer.transcript.bytes)
    peer.send(ClientHello, body)
    if (parts.shares.some(({ group }) => group.postQuantum)) {
      const fix = remedy('groups', "set `groups: ['x25519', 'secp256r1', 'secp384r1']`", 'x25519,secp256r1,secp384r1')
      peer.channel.explainSilence(say`Nothing answered our post-quantum hello, whose size some firewalls drop: ${fix}.`)
    }
    await peer.flush()
    const hello = parseAll(body, ClientHello.name, ClientHello.parse)
    return { settings: this.settings, host: this.host, hello, shares: parts.shares, session: parts.session }
  }

  /** The body of a ClientHello that follows the messages in `transcript`. */
  protected encode(parts: HelloParts, transcript: Uint8Array): Uint8Array {
    const start = concat([
      uint(2, TLS_1_2),
      this.#random,
      vector(1, this.#sessionId),
      codes(2, this.settings.suites),
      vector(1, uint(1, 0)),
    ])
    let body = concat([start, this.#extensions(parts, undefined)])
    // RFC 7685: some load balancers hang on a hello of 256 to 511 bytes.
    const length = MESSAGE_HEADER_LENGTH + body.length
    if (length >= 256 && length < 512)
      body = concat([start, this.#extensions(parts, new Uint8Array(Math.max(1, 512 - length - 4)))])
    if (parts.session) {
      // §4.3.11.2: the binder covers everything before the list of binders, and is the last thing in the message.
      const { suite, preSharedKey } = parts.session
      const truncated = encodeMessage(ClientHello, body).subarray(0, -(suite.hash.length + 3))
      body.set(pskBinder(suite.hash, preSharedKey, concat([transcript, truncated])), body.length - suite.hash.length)
    }
    return body
  }

  #extensions(
    { shares, session, cookie, verifyData = EMPTY }: HelloParts,
    padding: Uint8Array | undefined,
  ): Uint8Array {
    const { versions, suites, groups, alpn, sessions, credentials, judge, ocsp } = this.settings
    const [tls12, tls13] = [versions.includes('1.2'), versions.includes('1.3')]
    const entries = shares.map(({ group, own }) => encodeKeyShare({ group: group.code, share: own.share }))
    return encodeExtensions({
      // The name that is sent may not be an IP address, and has no trailing dot (RFC 6066 §3).
      server_name: !parseIp(this.host) && judge?.sendsName !== false && encodeServerName(this.host.replace(/\.$/, '')),
      // We take a response from any OCSP responder, and send no nonce (§8).
      status_request: ocsp !== 'off' && concat([uint(1, OCSP), vector(2), vector(2)]),
      extended_master_secret: tls12 && EMPTY,
      renegotiation_info: tls12 && vector(1, verifyData),
      encrypt_then_mac: suites.some((suite) => suite.version === '1.2' && 'mac' in suite.cipher) && EMPTY,
      supported_groups: groups.length > 0 && codes(2, groups),
      ec_point_formats: tls12 && vector(1, uint(1, 0)),
      [ALPN]: alpn.length > 0 && encodeProtocols(alpn),
      signature_algorithms: codes(2, SCHEMES),
      supported_versions:
        tls13 &&
        codes(
          1,
          VERSIONS.filter(({ name }) => versions.includes(name)),
        ),
      key_share: tls13 && vector(2, ...entries),
      psk_key_exchange_modes: tls13 && sessions && vector(1, uint(1, PSK_DHE_KE)),
      post_handshake_auth: tls13 && credentials && EMPTY,
      cookie: cookie && vector(2, cookie),
      padding,
      pre_shared_key: session && offerSession(session),
    })
  }
}

/** A share for our first group, and beside a post-quantum one also a classical share, to spare older servers a retry. */
export function firstShares({ versions, groups }: ClientSettings): Promise<Offer['shares']> {
  const classical = groups.find((group) => !group.postQuantum)
  return makeShares(versions.includes('1.3') ? groups.filter((group, index) => index === 0 || group === classical) : [])
}

export function makeShares(groups: readonly Group[]): Promise<Offer['shares']> {
  return Promise.all(groups.map(async (group) => ({ group, own: await group.exchange.offer() })))
}

/** RFC 7301 §3.1: the server names exactly one protocol, and it is one of ours. */
export function agreedProtocol({ settings }: Offer, extensions: Extensions): string | undefined {
  const [chosen, another] = extensions.get(ALPN, parseProtocols) ?? []
  if (chosen === undefined || (another === undefined && settings.alpn.includes(chosen))) return chosen
  throw violation('illegal_parameter', 'The server chose an application protocol that was not offered.')
}

/** The pre_shared_key extension (§4.3.11), with room for the binder. */
function offerSession({ ticket, receivedAt, ageAdd, suite }: StoredSession): Uint8Array {
  const obfuscatedAge = (Date.now() - receivedAt + ageAdd) >>> 0
  return concat([
    vector(2, vector(2, ticket), uint(4, obfuscatedAge)),
    vector(2, vector(1, new Uint8Array(suite.hash.length))),
  ])
}
