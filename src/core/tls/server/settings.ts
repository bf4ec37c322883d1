import { AnywireError } from '../../errors.ts'
import { checkBoolean, checkInteger, checkOptionNames, namesOf } from '../../options.ts'
import type { IdentityInput } from '../../x509/keys/identity.ts'
import { type CrlOptions, parseCrlOptions } from '../../x509/revocation/crl-store.ts'
import { type TrustStore, trustStore } from '../../x509/roots/trust-store.ts'
import type { TlsServerOptions } from '../options.ts'
import { MAX_TICKET_LIFETIME } from '../resumption/state.ts'
import { checkTicketKeys, ONE_DAY, processTicketKeys, type TicketKeys } from '../resumption/ticket-sealer.ts'
import { type CommonSettings, type Credentials, callbackFailed, commonSettings, loadCredentials } from '../settings.ts'
import type { Algorithms } from '../support.ts'

export interface ServerSettings extends CommonSettings {
  /** The credentials to choose among for a name. None refuses the client. */
  credentialsFor(serverName: string | undefined): Promise<readonly Credentials[]>
  readonly clientAuth: ({ ca: TrustStore; required: boolean } & CrlOptions) | undefined
  /** `undefined` where resumption is off. */
  readonly tickets: { keys(): Promise<TicketKeys>; lifetime: number } | undefined
}

const CLIENT_AUTH_NAMES = /* @__PURE__ */ namesOf<TlsServerOptions['clientAuth']>({
  ca: true,
  required: true,
  crl: true,
  requireCrl: true,
})

/** Checks a server's options, whose names have been checked, and loads its certificates. */
export async function serverSettings(
  options: TlsServerOptions,
  algorithms?: () => Algorithms,
): Promise<ServerSettings> {
  const common = commonSettings(options, { algorithms })
  if (!common.versions.includes('1.3')) {
    throw new AnywireError(
      'UNSUPPORTED',
      'The server speaks only TLS 1.3, which `versions` or `cipherSuites` rules out.',
    )
  }
  return {
    ...common,
    clientAuth: clientAuthOf(options),
    tickets: ticketsOf(options),
    credentialsFor: await credentialsOf(options),
  }
}

async function credentialsOf({ identity }: TlsServerOptions): Promise<ServerSettings['credentialsFor']> {
  if (typeof identity === 'function') {
    return async (serverName) => {
      const chosen = await call('identity', () => identity(serverName))
      return chosen ? [await loadCredentials(chosen)] : []
    }
  }
  const inputs: IdentityInput[] = [identity ?? []].flat()
  if (inputs.length === 0) throw new AnywireError('INVALID_ARGUMENT', 'A TLS server needs `identity: { cert, key }`.')
  const loaded = await Promise.all(inputs.map(loadCredentials))
  return async () => loaded
}

function clientAuthOf({ clientAuth }: TlsServerOptions): ServerSettings['clientAuth'] {
  if (clientAuth === undefined) return undefined
  checkOptionNames(clientAuth, CLIENT_AUTH_NAMES, 'clientAuth options')
  const { ca, required = true } = clientAuth
  if (ca === undefined)
    throw new AnywireError('INVALID_ARGUMENT', "clientAuth needs `ca`: the issuer of the clients' certificates.")
  return { ca: trustStore(ca), required: checkBoolean(required, 'clientAuth.required'), ...parseCrlOptions(clientAuth) }
}

function ticketsOf({ sessions, ticketKeys, ticketLifetime }: TlsServerOptions): ServerSettings['tickets'] {
  if (sessions === false && ticketKeys === undefined && ticketLifetime === undefined) return undefined
  if (sessions !== undefined) {
    throw new AnywireError(
      'INVALID_ARGUMENT',
      'A server stores no sessions. Give either `ticketKeys` and `ticketLifetime`, or `sessions: false`.',
    )
  }
  const lifetime = checkInteger(ticketLifetime ?? ONE_DAY, 'ticketLifetime', 1000, MAX_TICKET_LIFETIME)
  if (typeof ticketKeys === 'function')
    return { lifetime, keys: async () => checkTicketKeys(await call('ticketKeys', ticketKeys)) }
  const fixed = ticketKeys === undefined ? undefined : checkTicketKeys(ticketKeys)
  return { lifetime, keys: async () => fixed ?? processTicketKeys() }
}

async function call<T>(name: string, callback: () => T | Promise<T>): Promise<T> {
  try {
    return await callback()
  } catch (cause) {
    throw callbackFailed(name, cause)
  }
}
