import type { ConnectionOptions } from 'node:tls'
import { ignore } from '../../core/errors.ts'
import { toNodeError } from '../node/errors.ts'
import { isLax, type Parameters as LibpqParameters } from './libpq-parameters.ts'
import { type Login, LoginWire } from './login-wire.ts'
import { PostgresSocket } from './postgres-socket.ts'

/**
 * The socket for postgres.js 3, which asks the server for TLS itself. On Workers the driver then treats the socket as one
 * of its own: it calls `raw.startTls()` and swaps the socket's web streams. This socket upgrades in place, so the streams
 * that it shows to the driver do nothing.
 */
export class Version3Socket extends PostgresSocket {
  readonly #never = new Promise(ignore)
  reader: object = { releaseLock: ignore, ready: this.#never }
  writer: object = this.reader
  raw: object = { startTls: (): object => this.#upgrade() }
  readonly #onEnd: () => void
  readonly #options: ConnectionOptions
  #refusal: Error | undefined
  #login: Login | undefined

  /** `addsOptions` says that `options` hold more than the driver would give to its own TLS. */
  constructor(parameters: LibpqParameters, onEnd: () => void, options: ConnectionOptions, addsOptions: boolean) {
    super(parameters)
    this.#onEnd = onEnd
    this.#options = options
    if (addsOptions) this.needsOurTls ??= "The connection string's TLS files and versions"
    if (parameters.sslaccept === 'strict' && isLax(parameters.sslmode)) this.needsOurTls ??= 'sslaccept=strict'
  }

  /** Enforces the rules of `login` from now on. The driver must not be going to ask the server for TLS. */
  guard(login: Login): void {
    this.layer(async (wire) => new LoginWire(wire, login, this.serverCertificate), ignore)
  }

  /** Enforces the rules of `login` once the driver has asked for TLS, which then has to be ours for us to see the login. */
  guardAfterTls(login: Login): void {
    this.#login = login
    this.needsOurTls ??= login.rules.needsBinding ? 'channel_binding=require' : 'require_auth'
  }

  /** Fails with `error` when the driver first uses the socket. Before that, the driver is not listening for errors. */
  refuse(error: unknown): this {
    this.#refusal = toNodeError(error)
    return this
  }

  /** The driver assigns to this during the upgrade, and says goodbye to the server only if it is 'open'. */
  override get readyState(): PostgresSocket['readyState'] {
    return super.readyState
  }

  override set readyState(_state: string) {}

  override _write(...[chunk, encoding, callback]: Parameters<PostgresSocket['_write']>): void {
    if (this.#refusal) callback(this.#refusal)
    else super._write(chunk, encoding, callback)
  }

  /** A 'close' listener would not do, because the driver removes all listeners. */
  override _destroy(...args: Parameters<PostgresSocket['_destroy']>): void {
    this.#onEnd()
    super._destroy(...args)
  }

  #upgrade(): object {
    if (this.#refusal) this.destroy(this.#refusal)
    else this.startTls(this.#options)
    if (this.#login) this.guard(this.#login)
    return {
      closed: this.#never,
      writable: { getWriter: () => this.writer },
      readable: { getReader: () => this.reader },
    }
  }
}
