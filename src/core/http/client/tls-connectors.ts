import { copyOptions } from '../../copy-options.ts'
import { invalid } from '../../errors.ts'
import { checkCopyable } from '../../options.ts'
import type { Runtime } from '../../runtime/runtime.ts'
import { TlsConnector } from '../../tls/client/connector.ts'
import { CLIENT_OPTION_NAMES } from '../../tls/option-names.ts'
import type { TlsOptions } from '../../tls/options.ts'
import type { Http2Mode } from './options.ts'

/** One set of TLS options, loaded when it is first needed. */
export class TlsConnectors {
  readonly #runtime: Runtime
  readonly #options: TlsOptions
  readonly #firstOrigin = new Map<Http2Mode, TlsConnector>()
  readonly #otherOrigins = new Map<Http2Mode, TlsConnector>()

  constructor(runtime: Runtime, options: TlsOptions) {
    this.#runtime = runtime
    this.#options = options
  }

  /** Returns these options with a copy of `changes` laid over them. */
  with(changes: TlsOptions): TlsConnectors {
    checkCopyable(changes, CLIENT_OPTION_NAMES, 'TLS options')
    const given = Object.entries(changes).filter(([, value]) => value !== undefined)
    return new TlsConnectors(this.#runtime, { ...this.#options, ...copyOptions(Object.fromEntries(given)) })
  }

  /** The connector for the origin that the caller named. */
  async forFirstOrigin(http2: Http2Mode): Promise<TlsConnector> {
    return this.#firstOrigin.get(http2) ?? this.#create(this.#firstOrigin, this.#options, http2)
  }

  /** The connector for an origin that a redirect led to. It gets no client certificate, and must prove its own name. */
  async forOtherOrigin(http2: Http2Mode): Promise<TlsConnector> {
    const hostCheck = this.#options.hostCheck === 'none' ? undefined : this.#options.hostCheck
    const options = { ...this.#options, identity: undefined, serverName: undefined, hostCheck }
    return this.#otherOrigins.get(http2) ?? this.#create(this.#otherOrigins, options, http2)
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
      // A client must never offer this name over TLS (RFC 9113 §3.2).
      if (alpn.includes('h2c')) throw invalid('tls.alpn cannot hold "h2c", which means HTTP/2 without TLS.')
      return !http2 && alpn.includes('http/1.1') ? alpn.filter((name) => name !== 'h2') : alpn
    }
    if (alpn !== undefined || http2 === 'only') return alpn ?? ['h2']
    // Not every platform's TLS has ALPN, and without it a server speaks HTTP/1.1 anyway.
    if (engine === 'platform' && !(http2 && this.#runtime.platformTls?.options.includes('alpn'))) return undefined
    return http2 ? ['h2', 'http/1.1'] : ['http/1.1']
  }
}
