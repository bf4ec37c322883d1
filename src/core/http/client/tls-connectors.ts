import { invalid } from '../../errors.ts'
import { checkCopyable } from '../../options.ts'
import type { Runtime } from '../../runtime/runtime.ts'
import { TlsConnector } from '../../tls/client/connector.ts'
import type { TlsOptions } from '../../tls/options.ts'
import { CLIENT_OPTION_NAMES } from '../../tls/settings.ts'
import type { Http2Mode } from './options.ts'

/** One set of TLS options, loaded when it is first needed. */
export class Connectors {
  readonly #runtime: Runtime
  readonly #options: TlsOptions
  readonly #home = new Map<Http2Mode, TlsConnector>()
  readonly #abroad = new Map<Http2Mode, TlsConnector>()

  constructor(runtime: Runtime, options: TlsOptions) {
    this.#runtime = runtime
    this.#options = options
  }

  /** These options with `changes` laid over them. */
  with(changes: TlsOptions): Connectors {
    checkCopyable(changes, CLIENT_OPTION_NAMES, 'TLS options')
    const given = Object.entries(changes).filter(([, value]) => value !== undefined)
    return new Connectors(this.#runtime, { ...this.#options, ...Object.fromEntries(given) })
  }

  /** For the origin that the caller named. */
  async home(http2: Http2Mode): Promise<TlsConnector> {
    return this.#home.get(http2) ?? this.#create(this.#home, this.#options, http2)
  }

  /** For any other origin, which gets no client certificate and must prove its own name. */
  async abroad(http2: Http2Mode): Promise<TlsConnector> {
    const hostCheck = this.#options.hostCheck === 'none' ? undefined : this.#options.hostCheck
    const options = { ...this.#options, identity: undefined, serverName: undefined, hostCheck }
    return this.#abroad.get(http2) ?? this.#create(this.#abroad, options, http2)
  }

  /** Only a finished connector is kept, because on Workers one request cannot wait for another's promise. */
  async #create(kept: Map<Http2Mode, TlsConnector>, options: TlsOptions, http2: Http2Mode): Promise<TlsConnector> {
    const connector = await TlsConnector.create(this.#runtime, { ...options, alpn: this.#offer(http2) })
    kept.set(http2, connector)
    return connector
  }

  #offer(http2: Http2Mode): TlsOptions['alpn'] {
    const { alpn, engine } = this.#options
    if (Array.isArray(alpn)) {
      // RFC 9113 §3.2.
      if (alpn.includes('h2c')) throw invalid('tls.alpn cannot hold "h2c", which means HTTP/2 without TLS.')
      return !http2 && alpn.includes('http/1.1') ? alpn.filter((name) => name !== 'h2') : alpn
    }
    if (alpn !== undefined || http2 === 'only') return alpn ?? ['h2']
    // Not every platform's TLS has ALPN, and without it a server speaks HTTP/1.1 anyway.
    if (engine === 'platform' && !(http2 && this.#runtime.platformTls?.options.includes('alpn'))) return undefined
    return http2 ? ['h2', 'http/1.1'] : ['http/1.1']
  }
}
