import { Buffer } from 'node:buffer'
import { X509Certificate } from 'node:crypto'
import { nextTick } from 'node:process'
import type {
  CipherNameAndProtocol,
  DetailedPeerCertificate,
  EphemeralKeyInfo,
  ConnectionOptions as NodeOptions,
  PeerCertificate,
} from 'node:tls'
import { hasCode } from '../../core/errors.ts'
import { equal } from '../../core/io/bytes.ts'
import type { Socket as Wire } from '../../core/io/socket.ts'
import type { SessionStore } from '../../core/tls/resumption/session-slot.ts'
import type { Certificate } from '../../core/x509/certificate.ts'
import { openSslName } from './ciphers.ts'
import { readArguments, type Target } from './dial.ts'
import { nodeError, serverSide, toNodeError, unavailable } from './errors.ts'
import { ClientHandshake } from './handshake.ts'
import { detailedCertificate, peerCertificate } from './peer-certificate.ts'
import { publicRoots } from './public-roots.ts'
import { Socket, type SocketOptions } from './socket.ts'
import { type Stream, StreamWire } from './stream-wire.ts'

/** The options of `connect`, as in `node:tls`. */
export interface ConnectionOptions extends Omit<NodeOptions, 'port' | 'lookup'>, SocketOptions, Target {}

/** As in `node:tls`: connects, or takes over `options.socket`, and verifies the server. */
export function connect(options: ConnectionOptions, listener?: () => void): TLSSocket
export function connect(port: number, host?: string, options?: ConnectionOptions, listener?: () => void): TLSSocket
export function connect(portOrPath: number | string, options?: ConnectionOptions, listener?: () => void): TLSSocket
export function connect(...args: unknown[]): TLSSocket {
  const [options, listener] = readArguments<ConnectionOptions>(args)
  const socket = new TLSSocket(options.socket, options)
  if (listener) socket.once('secureConnect', listener)
  if (options.socket) return socket
  if (options.timeout) socket.setTimeout(options.timeout)
  return socket.connect(options)
}

/** The client side of Node's `tls.TLSSocket`. Unlike Node's, one that is made with `new` verifies the server too. */
export class TLSSocket extends Socket {
  readonly encrypted = true
  secureConnecting = true
  authorized = false
  /** The code, or else the message, of the error that `rejectUnauthorized: false` let pass. */
  authorizationError: string | null = null
  alpnProtocol: string | false | null = null
  servername: string | false | null = null
  readonly #handshake: ClientHandshake
  readonly #host: string | null | undefined
  #session: Buffer | undefined

  constructor(stream?: Stream | null, options: ConnectionOptions & { isServer?: boolean | undefined } = {}) {
    if (options.isServer) serverSide('A TLSSocket with `isServer`')()
    const handshake = new ClientHandshake(options as NodeOptions, publicRoots)
    super(options)
    this.#handshake = handshake
    this.#host = options.host || stream?._host
    this.#session = options.session
    if (stream) this.#takeOver(stream)
  }

  getPeerCertificate(detailed: true): DetailedPeerCertificate
  getPeerCertificate(detailed?: boolean): PeerCertificate
  /** As in Node, it is empty before the handshake, and `null` once the socket is destroyed. */
  getPeerCertificate(detailed = false): object | null {
    if (this.destroyed) return null
    const [leaf, ...issuers] = this.#handshake.verdict?.line ?? []
    if (!leaf) return {}
    return detailed ? detailedCertificate(leaf, issuers) : peerCertificate(leaf)
  }

  getCertificate(): PeerCertificate | Record<string, never> | null {
    if (this.destroyed) return null
    const own = this.#handshake.identity?.certificates[0]
    return own ? peerCertificate(own) : {}
  }

  getPeerX509Certificate(): X509Certificate | undefined {
    return this.#asX509(this.#handshake.verdict?.line[0])
  }

  getX509Certificate(): X509Certificate | undefined {
    return this.#asX509(this.#handshake.identity?.certificates[0])
  }

  getCipher(): CipherNameAndProtocol | null | undefined {
    if (this.destroyed) return null
    const standardName = this.#handshake.socket?.info.cipherSuite
    if (!standardName) return undefined
    // This is the oldest version that has the suite, and not the one in use.
    const oldest = standardName.includes('ECDHE') ? 'TLSv1.0' : 'SSLv3'
    const version = standardName.endsWith('_SHA') ? oldest : `TLSv${this.#handshake.socket?.info.version}`
    return { name: openSslName(standardName), standardName, version }
  }

  getProtocol(): string | null {
    return this.destroyed ? null : `TLSv${this.#handshake.socket?.info.version ?? '1.3'}`
  }

  getEphemeralKeyInfo(): Partial<EphemeralKeyInfo> | null {
    return this.destroyed ? null : { ...KEY_INFO[this.#handshake.socket?.info.group ?? ''] }
  }

  isSessionReused(): boolean {
    return this.#handshake.socket?.info.resumed ?? false
  }

  /** The latest session. It is a secret, and only anywire can read it. */
  getSession(): Buffer | undefined {
    return this.#session
  }

  setSession(session: Buffer): void {
    this.#session = session
  }

  setServername(name: string): void {
    this.#handshake.servername = name
  }

  setMaxSendFragment(size: number): boolean {
    const fits = Number.isInteger(size) && size >= 512 && size <= 16_384
    // Each write to the engine starts a new record.
    if (fits) this.sliceLength = size
    return fits
  }

  exportKeyingMaterial(length: number, label: string, context?: Uint8Array): Buffer {
    const { socket } = this.#handshake
    if (!socket) throw nodeError('ERR_TLS_INVALID_STATE', 'The TLS handshake is not done yet.')
    try {
      return Buffer.from(socket.exportKeyingMaterial(label, length, context))
    } catch (error) {
      throw toNodeError(error)
    }
  }

  disableRenegotiation(): void {
    this.#handshake.allowsRenegotiation = false
  }

  renegotiate(): never {
    throw unavailable('anywire does not start a renegotiation.')
  }

  getFinished(): never {
    throw unavailable('anywire does not keep the Finished messages. Bind to exportKeyingMaterial() instead (RFC 9266).')
  }

  getPeerFinished(): never {
    return this.getFinished()
  }

  protected override attach(...connection: [wire: Wire | Promise<Wire>]): void {
    super.attach(...connection)
    this.layer(
      (wire) => this.#shakeHands(wire),
      () => this.#announce(),
    )
  }

  /** Node lets a server's hanging up show as 'end' before it reports that as an error. */
  protected override fail(error: unknown): void {
    if (!hasCode(error, 'CLOSED', 'TLS_TRUNCATED') || error.cause) {
      super.fail(error)
      return
    }
    const known = 'Client network socket disconnected before secure TLS connection was established.'
    const reset = Object.assign(nodeError('ECONNRESET', `${known} ${toNodeError(error).message}`), { cause: error })
    this.prependListener('end', () => this.destroy(reset)).push(null)
    this.read(0)
  }

  #takeOver(stream: Stream): void {
    this.allowHalfOpen = stream.allowHalfOpen
    const wire = new StreamWire(stream)
    stream.on('error', (error) => this.destroy(error))
    // After a clean end, what has come is still to be read. And where we closed it, our own reason is on its way.
    const closed = (): unknown => stream.readableEnded || wire.isReleased || this.destroy()
    stream.on('close', closed)
    if (stream.destroyed) nextTick(() => this.destroy(nodeError('ERR_SOCKET_CLOSED', 'The `socket` is closed.')))
    this.once('close', () => wire.close())
    const isConnected = !stream.connecting && !stream.pending
    this.attach(isConnected ? wire : new Promise((resolve) => stream.once('connect', () => resolve(wire))))
  }

  #shakeHands(wire: Wire): Promise<Wire> {
    const sessions: SessionStore = {
      get: () => this.#session,
      set: (_key, entry) => {
        if (this.#session && equal(this.#session, entry)) return
        const session = Buffer.from(entry)
        this.#session = session
        this.emit('session', session)
      },
    }
    const log = (line: string): boolean => this.emit('keylog', Buffer.from(`${line}\n`))
    const keyLog = this.listenerCount('keylog') > 0 ? log : undefined
    return this.#handshake.run(wire, this.#host || this._host || 'localhost', { sessions, keyLog })
  }

  #announce(): void {
    const { verdict, socket, servername } = this.#handshake
    const refusal = verdict?.refusal
    this.alpnProtocol = socket?.info.alpn ?? false
    this.servername = servername ?? false
    this.authorized = verdict !== undefined && !refusal
    this.authorizationError = refusal ? refusal.code || refusal.message : null
    this.secureConnecting = false
    this.emit('secureConnect')
    this.emit('secure')
  }

  #asX509(certificate: Certificate | undefined): X509Certificate | undefined {
    return certificate && !this.destroyed ? new X509Certificate(certificate.der) : undefined
  }
}

const KEY_INFO: Record<string, Partial<EphemeralKeyInfo>> = {
  X25519MLKEM768: { type: 'TLSGroup', name: 'X25519MLKEM768' },
  x25519: { type: 'ECDH', name: 'X25519', size: 253 },
  secp256r1: { type: 'ECDH', name: 'prime256v1', size: 256 },
  secp384r1: { type: 'ECDH', name: 'secp384r1', size: 384 },
  secp521r1: { type: 'ECDH', name: 'secp521r1', size: 521 },
}
