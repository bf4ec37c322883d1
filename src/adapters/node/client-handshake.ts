import type { ConnectionOptions } from 'node:tls'
import { runtime } from '#runtime'
import { AnywireError, ignore } from '../../core/errors.ts'
import { normalizeHost, parseIp } from '../../core/io/host.ts'
import type { Socket as Wire } from '../../core/io/socket.ts'
import { TlsConnector } from '../../core/tls/client/connector.ts'
import type { Chain } from '../../core/tls/handshake/peer-chain.ts'
import type { TlsOptions } from '../../core/tls/options.ts'
import type { TlsSocket } from '../../core/tls/socket.ts'
import { type Identity, loadIdentity } from '../../core/x509/keys/identity.ts'
import type { VerifiedChain } from '../../core/x509/verify.ts'
import { isOnWorkers } from '../../transports/workers/on-workers.ts'
import { checkType } from './arguments.ts'
import { DEADLINE } from './dial.ts'
import { contentsOf, createSecureContext, withIssuers } from './secure-context.ts'
import { connectionOptionsOf, identityCheckOf } from './tls-options.ts'
import { type Expectation, judgeServer, type Verdict } from './verdict.ts'

/** Runs one client handshake under Node's rules, and keeps its results. */
export class ClientHandshake {
  /** The name to send (SNI). Node sends none unless it is given one. Workers send the host, and so do we there. */
  servername: string | undefined
  verdict: Verdict | undefined
  identity: Identity | undefined
  socket: TlsSocket | undefined
  allowsRenegotiation = true
  /** Whether the server has a DNS name that was not sent to it, which may be why the handshake failed. */
  withheldName = false
  readonly #options: TlsOptions
  readonly #expected: Omit<Expectation, 'name'>
  readonly #rejects: boolean
  readonly #sendsHost: boolean

  /** Throws at once for bad options. */
  constructor(options: ConnectionOptions, publicRoots: Expectation['publicRoots'] = () => []) {
    const { trust, options: shared } = contentsOf(options.secureContext || createSecureContext(options))
    this.#options = { ...shared, ...connectionOptionsOf(options) }
    this.#expected = { trust, check: identityCheckOf(options), publicRoots }
    this.#rejects = options.rejectUnauthorized !== false
    if (options.servername) checkType(options.servername, 'servername', 'string')
    this.servername = options.servername || undefined
    this.#sendsHost = options.servername !== '' && isOnWorkers()
  }

  /** The certificate is checked against `servername`, or else `host`. A refusal is thrown as Node's error. */
  async run(
    wire: Wire,
    host: string | undefined,
    extras: Pick<TlsOptions, 'sessions' | 'keyLog' | 'groups'>,
  ): Promise<TlsSocket> {
    const dnsName = host && !parseIp(host) ? asHost(host) : undefined
    if (this.#sendsHost) this.servername ??= dnsName
    this.withheldName = dnsName !== undefined && this.servername === undefined
    const name = this.servername ?? host ?? 'localhost'
    const { identity } = this.#options
    this.identity = identity && (await loadIdentity(identity))
    const issuers = identity && 'pfx' in identity ? this.identity?.certificates.slice(1) : undefined
    const trust = issuers ? withIssuers(this.#expected.trust, issuers) : this.#expected.trust
    const connector = await TlsConnector.create(runtime, {
      ...this.#options,
      ca: trust.anchors,
      identity: this.identity,
      // `#judge` checks the name, by Node's rules.
      hostCheck: ignore,
      allowTruncation: true,
      // Node allows renegotiation, and does not check a stapled OCSP response.
      renegotiation: this.#options.renegotiation ?? true,
      ocsp: 'off',
      ...extras,
      groups: this.#options.groups ?? extras.groups,
    })
    const wellFormed = asHost(name)
    const judged = connector.judgedBy({
      sendsName: wellFormed !== undefined && this.servername !== undefined,
      judge: (chain, verify) => this.#judge(chain, verify, { ...this.#expected, trust, name }),
    })
    try {
      this.socket = await judged.upgrade(wire, { host: wellFormed ?? 'invalid', timeout: DEADLINE })
      return this.socket
    } catch (error) {
      throw this.verdict?.failure === error ? this.verdict?.refusal : error
    }
  }

  /** Runs during the handshake, and not after it as in Node, so a server that is refused never sees our certificate. */
  async #judge(chain: Chain, verify: (chain: Chain) => Promise<VerifiedChain>, expected: Expectation): Promise<void> {
    if (this.socket && !this.allowsRenegotiation) {
      throw new AnywireError('TLS_PROTOCOL', 'The server renegotiated after disableRenegotiation().')
    }
    this.verdict = await judgeServer(chain, verify, expected)
    if (this.verdict.failure && this.#rejects) throw this.verdict.failure
  }
}

function asHost(name: string): string | undefined {
  try {
    return normalizeHost(name)
  } catch {
    return undefined
  }
}
