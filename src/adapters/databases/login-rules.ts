import { type NodeError, nodeError } from '../node/errors.ts'
import { type AuthMethod, allowedMethodsOf, type Parameters } from './libpq-parameters.ts'

/**
 * What `channel_binding=require` and `require_auth` demand of a login, for the drivers that do not know those parameters.
 * The errors have the codes of postgres.js 4, which does know them, so that all drivers fail alike.
 */
export class LoginRules {
  readonly needsBinding: boolean
  readonly #allowed: readonly AuthMethod[]

  /** Returns `undefined` if the parameters demand nothing. */
  static of(parameters: Parameters): LoginRules | undefined {
    return parameters.channel_binding === 'require' || parameters.require_auth ? new LoginRules(parameters) : undefined
  }

  private constructor(parameters: Parameters) {
    this.needsBinding = parameters.channel_binding === 'require'
    this.#allowed = allowedMethodsOf(parameters)
  }

  /** Returns the error if the server may not ask for `method`. */
  refusalOf(method: AuthMethod): NodeError | undefined {
    const choice = method === 'none' ? 'asked for no login' : `asked for the "${method}" login`
    if (this.needsBinding && method !== 'scram-sha-256') return unbound(`the server ${choice}`)
    if (this.#allowed.includes(method)) return undefined
    return nodeError('AUTH_METHOD_REFUSED', `The server ${choice}, which require_auth does not allow.`)
  }
}

/** The error for a SCRAM login that has to be bound to the channel, and cannot be. */
export function bindingUnavailable(hasTls: boolean): NodeError {
  return unbound(hasTls ? 'the server did not offer it' : 'there is no TLS. Add sslmode=verify-full')
}

export function serverUnproven(): NodeError {
  const problem = 'The server ended the SCRAM login without proving that it knows the password.'
  return nodeError('AUTH_METHOD_REFUSED', problem)
}

export function unbound(reason: string): NodeError {
  return nodeError('CHANNEL_BINDING_REQUIRED', `channel_binding=require cannot be met, because ${reason}.`)
}
