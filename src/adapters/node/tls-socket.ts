import { Buffer } from 'node:buffer'
import type { X509Certificate } from 'node:crypto'
import { nextTick } from 'node:process'
import { addAbortSignal } from 'node:stream'
import type {
  CipherNameAndProtocol,
  DetailedPeerCertificate,
  EphemeralKeyInfo,
  ConnectionOptions as NodeOptions,
  PeerCertificate,
} from 'node:tls'
import { copyOptions } from '../../core/copy-options.ts'
import { hasCode, ignore } from '../../core/errors.ts'
import { equal } from '../../core/io/bytes.ts'
import type { Socket as Wire } from '../../core/io/socket.ts'

import type { SessionStore } from '../../core/tls/resumption/session-slot.ts'

import { openSslName } from './ciphers.ts'
import { ClientHandshake } from './client-handshake.ts'
import { readArguments, type Target } from './dial.ts'
import { type NodeError, nodeError, serverSide, toNodeError, unavailable } from './errors.ts'
import { detailedCertificate, peerCertificate, x509Certificate } from './peer-certificate.ts'
import { publicRoots } from './public-roots.ts'
import { Socket, type SocketOptions } from './socket.ts'
import { type Stream, StreamWire } from './stream-wire.ts'
import { refuse } from './tls-options.ts'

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
  /** With `rejectUnauthorized: false`, the code of the error that would have refused the server, or else its message. */
  authorizationError: string | null = null
  alpnProtocol: string | false | null = null
  servername: string | false | null = null
  readonly #handshake: ClientHandshake
  readonly #host: string | null | undefined
  readonly #target: Pick<Target, 'host' | 'port' | 'path'>
  /** The socket that this one took over. */
  readonly #stream: Stream | undefined
  #session: Buffer | undefined

  constructor(stream?: Stream | null, options: ConnectionOptions & { isServer?: boolean | undefined } = {}) {
    if (options.isServer) serverSide('A TLSSocket with `isServer`')()
    const handshake = new ClientHandshake(options as NodeOptions, publicRoots)
    refuse(options, ['onread', 'fd', 'blockList'])
    super({ allowHalfOpen: options.allowHalfOpen, highWaterMark: options.highWaterMark })
    this.#handshake = handshake
    this.#host = options.host || stream?._host
    this.#target = { path: options.path, host: options.host, port: options.port }
    this.#stream = stream ?? undefined
    this.#session = copyOptions(options.session)
    if (stream) this.#takeOver(stream)
    // This comes last, because a signal that is already aborted destroys the socket at once.
    if (options.signal) addAbortSignal(options.signal, this)
  }

  /** The local address is known only from a socket that was taken over, because transports do not report it. */
  get localAddress(): string | undefined {
    return this.#stream?.localAddress
  }

  get localPort(): number | undefined {
    return this.#stream?.localPort
  }

  get localFamily(): string | undefined {
    return this.#stream?.localFamily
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
    return this.destroyed ? undefined : x509Certificate(this.#handshake.socket?.info.peerCertificates ?? [])
  }

  getX509Certificate(): X509Certificate | undefined {
    return this.destroyed ? undefined : x509Certificate(this.#handshake.identity?.certificates.slice(0, 1) ?? [])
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
    this.#session = copyOptions(session)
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

  /** As in Node, a server that hangs up during the handshake causes an 'end' event first, and then the error. */
  protected override fail(error: unknown): void {
    const failure = toNodeError(error)
    if (!hasCode(error, 'CLOSED', 'TLS_TRUNCATED') || error.cause) {
      this.destroy(this.#withAdvice(failure))
      return
    }
    const known = 'Client network socket disconnected before secure TLS connection was established.'
    const reset = Object.assign(nodeError('ECONNRESET', `${known} ${failure.message}`), this.#target, { cause: error })
    this.prependListener('end', () => this.destroy(this.#withAdvice(reset))).push(null)
    this.read(0)
  }

  #withAdvice(error: NodeError): NodeError {
    if (this.#handshake.withheldName && CAUSED_BY_MISSING_NAME.test(error.code ?? '')) {
      error.message += ' No server name (SNI) was sent. If the server needs one, set `servername`.'
    }
    return error
  }

  #takeOver(stream: Stream): void {
    this.allowHalfOpen = stream.allowHalfOpen
    let onConnect = ignore
    const wire = new StreamWire(stream, {
      onError: (error) => this.destroy(this.secureConnecting ? this.#withAdvice(error) : error),
      onLost: () => this.destroy(),
      onConnect: () => onConnect(),
    })
    if (stream.destroyed) nextTick(() => this.destroy(nodeError('ERR_SOCKET_CLOSED', 'The `socket` is closed.')))
    if (!stream.connecting && !stream.pending) {
      this.attach(wire)
      return
    }
    this.attach(
      new Promise((resolve) => {
        onConnect = () => resolve(wire)
      }),
    )
  }

  override _destroy(...args: Parameters<Socket['_destroy']>): void {
    // A stream that has not connected yet is not the wire yet, so nothing else would close it.
    if (this.connecting || this.#stream?.pending) this.#stream?.destroy()
    super._destroy(...args)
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
    return this.#handshake.run(wire, this.#host || this._host || undefined, { sessions, keyLog })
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
}

/** A front end that routes by name answers a client that sends none with an alert, a hang-up or another site's certificate. */
const CAUSED_BY_MISSING_NAME =
  /^(ECONNRESET|ERR_TLS_CERT_ALTNAME_INVALID|DEPTH_ZERO_SELF_SIGNED_CERT|ERR_SSL_.*(UNRECOGNIZED_NAME|HANDSHAKE_FAILURE|INTERNAL_ERROR|ACCESS_DENIED))$/

const KEY_INFO: Record<string, Partial<EphemeralKeyInfo>> = {
  X25519MLKEM768: { type: 'TLSGroup', name: 'X25519MLKEM768' },
  x25519: { type: 'ECDH', name: 'X25519', size: 253 },
  secp256r1: { type: 'ECDH', name: 'prime256v1', size: 256 },
  secp384r1: { type: 'ECDH', name: 'secp384r1', size: 384 },
  secp521r1: { type: 'ECDH', name: 'secp521r1', size: 521 },
}
