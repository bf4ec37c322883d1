import type { ConnectionOptions, PeerCertificate } from 'node:tls'
import { runtime } from '#runtime'
import { AnywireError, invalid } from '../../core/errors.ts'
import { equal } from '../../core/io/bytes.ts'
import type { Socket as Wire } from '../../core/io/socket.ts'
import { type Group, type GroupName, groupsFor } from '../../core/tls/groups.ts'
import type { Certificate } from '../../core/x509/certificate.ts'
import { ClientHandshake } from '../node/client-handshake.ts'
import { readArguments, type Target } from '../node/dial.ts'
import { nodeError } from '../node/errors.ts'
import { peerCertificate } from '../node/peer-certificate.ts'
import { Socket } from '../node/socket.ts'
import { allowsPlainText, type Parameters as LibpqParameters } from './libpq-parameters.ts'

/** The SSLRequest message of PostgreSQL's protocol. */
const SSL_REQUEST = /* @__PURE__ */ Uint8Array.of(0, 0, 0, 8, 4, 210, 22, 47)
/** The first byte of a ClientHello. No message of PostgreSQL's is long enough to start with it. */
const HANDSHAKE_RECORD = 22

/** A connection to PostgreSQL that turns to TLS in place, which is what its drivers expect of a socket on Workers. */
export class PostgresSocket extends Socket {
  /** Names the parameters, if any, that would be ignored if the driver ran its own TLS over this socket. */
  protected needsOurTls: string | undefined
  readonly #parameters: LibpqParameters
  #handshake: ClientHandshake | undefined
  /** Until it is known whether there is TLS and whose it is, each write is looked at. */
  #isUndecided = true
  #isUnixSocket = false

  constructor(parameters: LibpqParameters) {
    super()
    this.#parameters = parameters
    if (!sendsName(parameters)) this.needsOurTls = 'sslsni=0'
    if (parameters.sslcertmode === 'require') this.needsOurTls = 'sslcertmode=require'
  }

  override connect(...args: unknown[]): this {
    const [target, listener] = readArguments<Target>(args)
    this.#isUnixSocket = Boolean(target.path)
    return super.connect(target, listener)
  }

  /** Starts the handshake now, for a driver that has asked the server itself. What is written from here on waits for it. */
  startTls(options: ConnectionOptions): void {
    this.#secure(options, async () => true, this.bytesWritten === 0)
  }

  /** Asks the server for TLS, unless the negotiation is direct, and then starts it. */
  negotiateTls(options: ConnectionOptions): void {
    if (this.#parameters.sslnegotiation === 'direct') this.startTls(options)
    else this.#secure(options, (wire) => this.#requestTls(wire), false)
  }

  /** For channel binding. It is empty without TLS. */
  getPeerCertificate(): Partial<PeerCertificate> {
    return this.serverCertificate ? peerCertificate(this.serverCertificate) : {}
  }

  protected get serverCertificate(): Certificate | undefined {
    return this.#handshake?.verdict?.line[0]
  }

  override _write(...[chunk, encoding, callback]: Parameters<Socket['_write']>): void {
    const refusal = this.#checkPeer() ?? (this.#isUndecided ? this.#checkOpening(chunk) : undefined)
    if (refusal) callback(refusal)
    else super._write(chunk, encoding, callback)
  }

  /** libpq checks `requirepeer` only on a Unix socket. */
  #checkPeer(): Error | undefined {
    if (!this.#isUnixSocket || !this.#parameters.requirepeer) return undefined
    return invalid(
      "requirepeer cannot be honoured, because JavaScript cannot learn who owns a Unix socket's other end.",
    )
  }

  /** `chunk` is written before our TLS has started. Returns an error if the driver is going on without it, and must not. */
  #checkOpening(chunk: Uint8Array): Error | undefined {
    if (equal(chunk, SSL_REQUEST)) return undefined
    this.#isUndecided = false
    if (chunk[0] === HANDSHAKE_RECORD) {
      const advice = "Outside Workers this driver runs the runtime's TLS. Use postgres.js 4, or leave that out."
      return this.needsOurTls ? invalid(`${this.needsOurTls} cannot be honoured here. ${advice}`) : undefined
    }
    // pg sends a CancelRequest without TLS. Only a StartupMessage, which has 3 as its major version, leads to a login.
    return chunk[5] === 3 ? this.#checkPlainText() : undefined
  }

  #checkPlainText(): Error | undefined {
    const { sslcertmode, sslmode } = this.#parameters
    if (sslcertmode === 'require') return nodeError('EPROTO', 'sslcertmode=require cannot be met without TLS.')
    return sslmode && !allowsPlainText(sslmode) ? noTls() : undefined
  }

  /** Resolves with whether the server agrees to TLS. */
  async #requestTls(wire: Wire): Promise<boolean> {
    await wire.write(SSL_REQUEST)
    const answer = await wire.read()
    if (!answer) throw new AnywireError('CLOSED', 'The server closed the connection when asked for TLS.')
    // Bytes after the answer could have been put there by anyone (CVE-2021-23222).
    const letter = answer.length === 1 ? String.fromCharCode(...answer) : ''
    if (letter === 'S') return true
    if (letter !== 'N') throw nodeError('EPROTO', 'The server did not answer the request for TLS as PostgreSQL does.')
    const refusal = allowsPlainText(this.#parameters.sslmode) ? this.#checkPlainText() : noTls()
    if (refusal) throw refusal
    return false
  }

  #secure(options: ConnectionOptions, agree: (wire: Wire) => Promise<boolean>, isDirect: boolean): void {
    this.#isUndecided = false
    const secure = async (wire: Wire): Promise<Wire> => {
      this.#handshake = new ClientHandshake({
        ...options,
        ...(!sendsName(this.#parameters) && { servername: '' }),
        ...(isDirect && { ALPNProtocols: ['postgresql'] }),
      })
      if (!(await agree(wire))) return wire
      const extras = { sessions: false as const, groups: preferredGroups() }
      const socket = await this.#handshake.run(wire, options.host ?? 'localhost', extras)
      // Without an SSLRequest, only ALPN shows that this is PostgreSQL and not another service with the same certificate.
      if (isDirect && socket.info.alpn !== 'postgresql') {
        throw nodeError(
          'EPROTO',
          'The server did not agree to "postgresql" by ALPN, which sslnegotiation=direct needs.',
        )
      }
      if (this.#parameters.sslcertmode === 'require' && !socket.sentCertificate) {
        const problem = 'the server asked for no client certificate, or there was none to send'
        throw nodeError('EPROTO', `sslcertmode=require cannot be met, because ${problem}.`)
      }
      return socket
    }
    this.layer(secure, () => this.emit('secureConnect'))
  }
}

/** libpq looks only at the first character. */
function sendsName({ sslsni = '1' }: LibpqParameters): boolean {
  return sslsni.startsWith('1')
}

function noTls(): Error {
  return nodeError('SSL_NOT_SUPPORTED', 'The server does not support SSL connections.')
}

/** Before version 18 PostgreSQL has only P-256, so a first share of X25519 would cost a round trip. */
function preferredGroups(): GroupName[] {
  const isFirst = ({ name, postQuantum }: Group): number => Number(postQuantum || name === 'secp256r1')
  const { defaults } = groupsFor(runtime.avoidSlowDefaults)
  return defaults.toSorted((a, b) => isFirst(b) - isFirst(a)).map(({ name }) => name)
}
