// `engine: 'platform'`: the runtime's own TLS behind the same options and the same socket.

import { AnywireError, hasCode } from '../errors.ts'
import { peerOf, setPeer } from '../io/peer.ts'
import { type Socket, SocketWrapper } from '../io/socket.ts'
import { option, say, type Wording } from '../wording.ts'
import { encodePem } from '../x509/pem.ts'
import { pemOf } from '../x509/roots/trust-store.ts'
import { parseReadable } from './handshake/peer-chain.ts'
import type { TlsInfo } from './info.ts'
import type { TlsOptions } from './options.ts'
import type { ClientSettings } from './settings.ts'
import type { TlsSocket } from './socket.ts'
import type { PlatformRequest, PlatformTls, TlsSupport } from './support.ts'

export class PlatformEngine {
  readonly #platform: PlatformTls
  readonly #request: Omit<PlatformRequest, 'serverName'>

  /** Refuses every option that the platform would not honour. */
  constructor(
    { platformTls, whyNoPlatformTls = 'This runtime has no TLS of its own for sockets.' }: TlsSupport,
    options: TlsOptions,
    settings: ClientSettings,
  ) {
    if (!platformTls) throw new AnywireError('UNSUPPORTED', `${whyNoPlatformTls} Leave out \`engine: 'platform'\`.`)
    this.#platform = platformTls
    const refused = Object.entries(options).find(
      ([name, value]) => value !== undefined && !isFree(name, value) && !platformTls.options.includes(name),
    )
    if (refused) throw this.#cannotHonour(say`the ${option(refused[0])} option`)
    const ca = settings.ca && pemOf(settings.ca)
    if (settings.ca && !ca) throw this.#cannotHonour(say`the bundled roots or trust settings in ${option('ca')}`)
    this.#request = {
      ca,
      identity: this.#identityOf(settings),
      alpn: options.alpn && settings.alpn,
      versions: (options.versions ?? options.cipherSuites ?? options.groups) && settings.versions,
      cipherSuites: options.cipherSuites && settings.suites.map(({ name }) => name),
      groups: options.groups && settings.groups.map(({ name }) => name),
      keyLog: settings.keyLog,
      dangerouslySkipVerification: settings.skipVerification,
    }
  }

  async upgrade(
    plain: Socket,
    serverName: string,
    { credentials, allowTruncation }: ClientSettings,
  ): Promise<TlsSocket> {
    const identity = credentials && this.#request.identity
    const { socket, info } = await this.#platform.upgrade(plain, { ...this.#request, identity, serverName })
    setPeer(socket, peerOf(plain))
    const { version, cipherSuite, group, alpn, resumed = false } = info
    const peerCertificates = info.peerCertificates?.flatMap(parseReadable) ?? []
    return new PlatformSocket(
      socket,
      { version, cipherSuite, group, signatureScheme: undefined, alpn, resumed, serverName, peerCertificates },
      allowTruncation,
    )
  }

  #identityOf({ credentials }: ClientSettings): PlatformRequest['identity'] {
    if (!credentials) return undefined
    const { certificates, key } = credentials
    if (!key.pkcs8) throw this.#cannotHonour(say`a CryptoKey in ${option('identity')}`)
    return {
      cert: certificates.map((certificate) => certificate.toPem()).join(''),
      key: encodePem('PRIVATE KEY', key.pkcs8),
    }
  }

  #cannotHonour(what: Wording | string): AnywireError {
    return new AnywireError(
      'UNSUPPORTED',
      say`${this.#platform.name}'s own TLS cannot honour ${what}. Leave it out, or use the default engine.`,
    )
  }
}

/**
 * Whether an option asks for what every platform does anyway. `renegotiation: false` does not, since some always allow
 * it.
 */
function isFree(name: string, value: unknown): boolean {
  return name === 'engine' || (name === 'ocsp' && value === 'off') || (value === false && name !== 'renegotiation')
}

class PlatformSocket extends SocketWrapper implements TlsSocket {
  readonly info: TlsInfo
  readonly #allowTruncation: boolean

  constructor(socket: Socket, info: TlsInfo, allowTruncation: boolean) {
    super(socket)
    this.info = info
    this.#allowTruncation = allowTruncation
  }

  override read(): Promise<Uint8Array | null> {
    return super.read().catch((error: unknown) => {
      if (this.#allowTruncation && hasCode(error, 'TLS_TRUNCATED')) return null
      throw error
    })
  }

  exportKeyingMaterial(): Uint8Array {
    throw new AnywireError('UNSUPPORTED', "exportKeyingMaterial needs the default engine, not `engine: 'platform'`.")
  }

  async updateKeys(): Promise<void> {
    throw new AnywireError('UNSUPPORTED', "updateKeys needs the default engine, not `engine: 'platform'`.")
  }
}
