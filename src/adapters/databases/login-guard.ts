import type { EventEmitter } from 'node:events'
import type { Duplex } from 'node:stream'
import { invalid } from '../../core/errors.ts'
import type { NodeError } from '../node/errors.ts'
import type { AuthMethod, Parameters } from './libpq-parameters.ts'
import { bindingUnavailable, LoginRules, serverUnproven } from './login-rules.ts'

/** pg's connection object. It emits an event for each message from the server, which pg's client then answers. */
export interface PgConnection extends EventEmitter {
  ssl: unknown
  stream: Duplex
  sendSASLInitialResponseMessage(mechanism: string, response: string): void
}

const REQUESTS: Record<string, AuthMethod> = {
  authenticationCleartextPassword: 'password',
  authenticationMD5Password: 'md5',
  authenticationSASL: 'scram-sha-256',
}

/**
 * Enforces `channel_binding=require` and `require_auth`, which pg does not know. It sees each of the server's messages
 * before pg's client does, so a request that is refused is never answered. It works on messages and not on bytes,
 * because outside Workers pg runs its own TLS over our socket.
 */
export class LoginGuard {
  readonly #rules: LoginRules
  #method: AuthMethod = 'none'
  #isServerProven = false
  #isLoggedIn = false
  #hasFailed = false

  /** Does nothing if the parameters ask for neither. */
  static watch(connection: PgConnection | undefined, parameters: Parameters): void {
    const rules = LoginRules.of(parameters)
    if (!rules) return
    if (typeof connection?.sendSASLInitialResponseMessage !== 'function') {
      throw invalid('channel_binding=require and require_auth cannot be enforced with this version of pg.')
    }
    new LoginGuard(rules).#attach(connection)
  }

  private constructor(rules: LoginRules) {
    this.#rules = rules
  }

  #attach(connection: PgConnection): void {
    const emit = connection.emit.bind(connection)
    const send = connection.sendSASLInitialResponseMessage.bind(connection)
    const fail = (error: unknown): boolean => {
      this.#hasFailed = true
      connection.stream.destroy()
      return emit('error', error)
    }
    connection.emit = (name: string | symbol, ...values: unknown[]): boolean => {
      if (this.#hasFailed) return name === 'end' && emit(name)
      // pg reports a wrong signature from the server as an error, but would then go on and send the waiting queries.
      if (name === 'error' && !this.#isLoggedIn) return fail(values[0])
      const refusal = this.#check(String(name))
      return refusal ? fail(refusal) : emit(name, ...values)
    }
    connection.sendSASLInitialResponseMessage = (mechanism, response): void => {
      const isBound = mechanism === 'SCRAM-SHA-256-PLUS' && Boolean(connection.ssl)
      if (isBound || !this.#rules.needsBinding) send(mechanism, response)
      else fail(bindingUnavailable(Boolean(connection.ssl)))
    }
  }

  /** Follows the login, and returns the error if `message` breaks a requirement. */
  #check(message: string): NodeError | undefined {
    const requested = REQUESTS[message]
    if (requested) {
      this.#method = requested
      this.#isServerProven = false
      return this.#rules.refusalOf(requested)
    }
    if (message === 'authenticationSASLFinal') this.#isServerProven = true
    if (this.#isLoggedIn || (message !== 'authenticationOk' && message !== 'readyForQuery')) return undefined
    this.#isLoggedIn = true
    if (this.#method === 'scram-sha-256' && !this.#isServerProven) return serverUnproven()
    return this.#rules.refusalOf(this.#method)
  }
}
