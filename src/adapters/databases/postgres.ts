// postgres.js 3 and 4. On Workers neither loads `tls`, but both take a `socket` function.

import type { ConnectionOptions } from 'node:tls'
import { ignore, invalid } from '../../core/errors.ts'
import { isOnWorkers } from '../../transports/workers/on-workers.ts'
import { isIP } from '../node/dial.ts'
import { isLax, isSecurityParameter, type Parameters, readParameters } from './libpq-parameters.ts'
import { LoginRules } from './login-rules.ts'
import { PostgresSocket } from './postgres-socket.ts'
import { copySsl, hasTlsOptions, missingKey, withParameters } from './tls-options.ts'
import { Version3Socket } from './version3-socket.ts'

/** The parameters that we have taken out of `connection`. A symbol survives the driver's copies, and is not sent. */
const TAKEN: unique symbol = /* @__PURE__ */ Symbol('security parameters')

/** The driver's options once it has read the URL and the environment. */
interface Settled {
  host: readonly string[]
  port: readonly number[]
  path?: string | false | undefined
  ssl: boolean | string | ConnectionOptions
  pass?: string | null | (() => string | Promise<string>)
  sslnegotiation?: string | null | undefined
  /** Holds the URL's parameters that the driver does not know, which it would send to the server as settings. */
  connection?: Record<string, unknown> & { [TAKEN]?: [string, string][] }
}

/** The options of postgres.js that matter here. All others pass through. */
export interface PostgresOptions {
  ssl?: boolean | 'require' | 'allow' | 'prefer' | 'verify-full' | 'disable' | ConnectionOptions | undefined
  socket?: unknown
}

/** The `ssl` option that withTls was given. */
type OwnSsl = PostgresOptions['ssl']

type SocketHook = (settled: Settled, host?: string, port?: number) => PostgresSocket

/**
 * Takes the options of postgres.js and returns them with `socket` set, so that `ssl` and the URL's TLS parameters are
 * honoured, on Workers too: `postgres(url, withTls({ ssl: { ca, cert, key } }))`.
 */
export function withTls<const Options extends object>(
  options?: Options & PostgresOptions,
): Options & { socket: SocketHook }
export function withTls(options: PostgresOptions = {}): object {
  if (typeof options !== 'object') throw invalid('Give the URL to postgres.js itself: postgres(url, withTls(options)).')
  if (options.socket) {
    throw invalid('withTls sets the `socket` option of postgres.js, so leave it out. See useTransport for a proxy.')
  }
  const { ssl, ...others } = options
  const own = ssl && typeof ssl === 'object' ? copySsl(ssl) : ssl
  let turn = 0
  const socket: SocketHook = (settled, host, port) => {
    if (host !== undefined) return forVersion4(settled, own, host, port)
    // Version 3 leaves the choice among several hosts to this function. We stay with one until a connection to it ends.
    const mine = turn
    return forVersion3(settled, own, mine % settled.host.length, () => {
      turn = Math.max(turn, mine + 1)
    })
  }
  // In version 3 even `ssl: undefined` would override the URL's sslmode.
  return { ...others, ...(ssl !== undefined && { ssl: own }), socket }
}

/** Version 4 lets us do all of the negotiation. It enforces `channel_binding` and `require_auth` itself. */
function forVersion4(settled: Settled, own: OwnSsl, host: string, port: number | undefined): PostgresSocket {
  const parameters = parametersOf(settled)
  const options = parameters.sslmode === 'disable' ? undefined : tlsOptionsOf(settled, own, parameters, host)
  const socket = new PostgresSocket(parameters).connect({ host, port, path: settled.path || undefined })
  if (options) socket.negotiateTls(options)
  return Object.assign(socket, { negotiated: true })
}

function forVersion3(settled: Settled, own: OwnSsl, index: number, onEnd: () => void): PostgresSocket {
  const [host = 'localhost', port] = [settled.host[index], settled.port[index]]
  const target = { host, port, path: settled.path || undefined }
  const password = (): string | Promise<string> =>
    typeof settled.pass === 'function' ? settled.pass() : (settled.pass ?? '')
  try {
    const parameters = parametersOf(settled)
    const rules = LoginRules.of(parameters)
    // If the server declined the driver's request for TLS, the driver would log in where the rules are not enforced.
    if (rules && settled.ssl && isLax(parameters.sslmode)) parameters.sslmode = 'require'
    const options =
      parameters.sslmode === 'disable' && !settled.ssl ? undefined : tlsOptionsOf(settled, own, parameters, host)
    const socket = new Version3Socket(parameters, onEnd, options ?? {}, hasTlsOptions(parameters)).connect(target)
    // The driver does not know that these parameters ask for TLS, so it will not ask the server itself.
    if (options && !settled.ssl) socket.negotiateTls(options)
    if (rules && settled.ssl) socket.guardAfterTls({ rules, password })
    else if (rules) socket.guard({ rules, password })
    return Object.assign(socket, { host, port, _host: host })
  } catch (error) {
    // If this function threw, the driver would never free the place of this connection in its pool.
    return Object.assign(new Version3Socket({}, ignore, {}, false).refuse(error), { host, port })
  }
}

/** The URL's security parameters. The driver has already turned `sslmode` into `ssl`. */
function parametersOf({ connection = {}, ssl, sslnegotiation }: Settled): Parameters {
  const found = Object.keys(connection).filter(isSecurityParameter)
  const taken = [
    ...(connection[TAKEN] ?? []),
    ...found.map((name): [string, string] => [name, String(connection[name])]),
  ]
  connection[TAKEN] = taken
  for (const name of found) delete connection[name]
  const values = new Map(taken)
  if (sslnegotiation) values.set('sslnegotiation', sslnegotiation)
  if (ssl) values.set('sslmode', typeof ssl === 'string' && !/^(true|1|no-verify)$/.test(ssl) ? ssl : 'verify-full')
  else if (values.get('sslrootcert') !== 'system') {
    // Like version 4, we take a file as a request for TLS.
    values.set('sslmode', ['sslrootcert', 'sslcert', 'sslkey'].some((name) => values.get(name)) ? 'require' : 'disable')
  }
  return readParameters(values)
}

/** The modes mean what they do in the driver: on Workers each verifies the server, and elsewhere they are libpq's. */
function tlsOptionsOf({ ssl }: Settled, own: OwnSsl, parameters: Parameters, host: string): ConnectionOptions {
  const given = ssl && typeof ssl === 'object' ? copySsl(ssl) : {}
  const isOwn = typeof own === 'object' && own !== null
  if (!isOwn && given.cert && !given.key) throw missingKey()
  const isStrict = isOnWorkers() || parameters.sslaccept === 'strict'
  const options = {
    host,
    servername: isIP(host) ? undefined : host,
    ...withParameters(!isOwn && isStrict ? withChecksRestored(given) : given, parameters),
  }
  if (isStrict || !isLax(parameters.sslmode)) return options
  // As in libpq, a CA turns these modes into `verify-ca`.
  if (options.ca) return { ...options, checkServerIdentity: () => undefined }
  return { ...options, rejectUnauthorized: Boolean(options.crl) }
}

/**
 * When the URL names files, version 4 replaces the mode in `ssl` with their bytes. For every mode but `verify-full` it
 * adds an option that turns a check off. This removes that option, and leaves any other `ssl` as it is.
 */
function withChecksRestored(ssl: ConnectionOptions): ConnectionOptions {
  const { rejectUnauthorized: _, checkServerIdentity, ...files } = ssl
  const isFile = ([name, value]: [string, unknown]): boolean =>
    /^(ca|cert|key)$/.test(name) && value instanceof Uint8Array
  const entries = Object.entries(files)
  // The driver's `checkServerIdentity` takes no arguments, and one that checks anything has to.
  const isFromUrl = entries.length > 0 && entries.every(isFile) && !checkServerIdentity?.length
  return isFromUrl ? files : ssl
}
