// node-postgres. On Workers it never loads `tls`: it calls `startTls` on whatever its `stream` option made.
//
// pg lets a connection string replace the whole `ssl` option, and ignores several of libpq's parameters. So withTls takes
// the security parameters out of the string, and applies them itself.

import type { Duplex } from 'node:stream'
import type { ConnectionOptions } from 'node:tls'
import { invalid } from '../../core/errors.ts'
import { isSecurityParameter, type Parameters, readParameters } from './libpq-parameters.ts'
import { LoginGuard, type PgConnection } from './login-guard.ts'
import { PostgresSocket } from './postgres-socket.ts'
import { copySsl, rootFileOf, withParameters } from './tls-options.ts'

type Ssl = boolean | string | ConnectionOptions | undefined

/** The options of pg that matter here. All others pass through. */
export interface PgOptions {
  ssl?: Ssl
  stream?: unknown
}

/** A connection string, taken apart. */
interface ParsedString {
  /** The string without the parameters below. */
  rest: string | undefined
  parameters: Parameters
  /** Whether `uselibpqcompat=true` applies to the mode. Without it, pg 8 takes every mode but `no-verify` for `verify-full`. */
  hasLibpqModes: boolean
}

/**
 * Takes the options of pg's `Client` or `Pool`, or a connection string, and returns options under which `ssl` and the
 * string's TLS parameters are honoured, on Workers too: `new Client(withTls({ host, ssl: { ca, cert, key } }))`.
 */
export function withTls<Options extends object>(options: Options & PgOptions): Options & { stream: () => Duplex }
export function withTls(connectionString: string): { connectionString: string; stream: () => Duplex }
export function withTls(given: (PgOptions & { connectionString?: unknown }) | string): object {
  if (typeof given === 'string') return withTls({ connectionString: given })
  if (given.stream) {
    throw invalid('withTls sets the `stream` option of pg, so leave it out. See useTransport for a proxy.')
  }
  const string = parse(given.connectionString)
  const { parameters } = string
  // Beside an sslmode, `ssl: true` insists on every check.
  const own = given.ssl === true && parameters.sslmode ? { rejectUnauthorized: true } : optionsOf(given.ssl)
  const ssl = combine(own, string)

  // pg calls this as a method of its connection, and then reads `ssl` from `settled`.
  function stream(this: PgConnection | undefined, settled: { ssl?: Ssl } = {}): Duplex {
    const current = settled.ssl === ssl ? ssl : replace(own, settled.ssl, string)
    if (current) settled.ssl = hideKey(withParameters(copySsl(current), parameters))
    LoginGuard.watch(this, parameters)
    return new PostgresSocket(parameters)
  }

  const { sslmode, sslnegotiation, channel_binding: binding } = parameters
  const changes = {
    stream,
    ...(string.rest !== undefined && { connectionString: string.rest }),
    ...((ssl || sslmode === 'disable') && { ssl: ssl ?? false }),
    ...(sslnegotiation && { sslnegotiation }),
    ...((binding === 'prefer' || binding === 'require') && { enableChannelBinding: true }),
  }
  // A pool hides `password` from copies of its own options, and those may be what we were given.
  const fields = { ...Object.getOwnPropertyDescriptors(given), ...Object.getOwnPropertyDescriptors(changes) }
  return Object.create(Object.getPrototypeOf(given), fields)
}

function parse(connectionString: unknown): ParsedString {
  if (typeof connectionString !== 'string') return { rest: undefined, parameters: {}, hasLibpqModes: false }
  // Like any URL parser, pg's drops line breaks, such as the one at the end of a file that holds a secret.
  const [, start, query = ''] = /^([^?]*)\?([^#]*)/.exec(connectionString.replace(/[\t\r\n]/g, '').trim()) ?? []
  const pairs = query.split('&').flatMap((text) => [...new URLSearchParams(text)].map((entry) => ({ text, entry })))
  const isOurs = ({ entry: [name] }: (typeof pairs)[number]): boolean => isSecurityParameter(name)
  const values = new Map(pairs.filter(isOurs).map(({ entry }) => entry))
  const isCompatible = new URLSearchParams(query).getAll('uselibpqcompat').at(-1) === 'true'
  const written = values.get('sslmode')
  const flag = values.get('ssl')
  // pg ignores its flag beside a file, and `no-verify` among libpq's modes. It then makes every check, and so must we.
  const hasFile = ['sslrootcert', 'sslcert', 'sslkey'].some((name) => values.get(name))
  if (flag && written === undefined) values.set('sslmode', (!hasFile && MODES_OF_FLAG[flag]) || 'verify-full')
  if (isCompatible && written === 'no-verify') values.set('sslmode', 'verify-full')
  values.delete('ssl')
  const others = pairs.filter((pair) => !isOurs(pair)).map(({ text }) => text)
  return {
    rest: pairs.some(isOurs) ? [start, others.join('&')].filter(Boolean).join('?') : connectionString,
    parameters: readParameters(values),
    // A mode that only `requiressl` implies does not count, because pg would check more without it.
    hasLibpqModes: isCompatible && written !== undefined && written !== 'allow' && written !== 'disable',
  }
}

/** pg's own parameter `ssl`. Any other value asks for TLS with every check. */
const MODES_OF_FLAG: Record<string, string> = { 0: 'disable', false: 'disable', 'no-verify': 'no-verify' }

/** The `ssl` option as an object of our own, or `undefined` if it does not ask for TLS. */
function optionsOf(ssl: Ssl): ConnectionOptions | undefined {
  if (!ssl) return undefined
  if (typeof ssl === 'object') return copySsl(ssl)
  return ssl === 'no-verify' ? { rejectUnauthorized: false } : {}
}

/** What `ssl` and the string's `sslmode` ask for together. The stricter wins. `undefined` is no TLS. */
function combine(
  own: ConnectionOptions | undefined,
  { parameters, hasLibpqModes }: ParsedString,
): ConnectionOptions | undefined {
  const { sslmode, sslrootcert, sslcert, sslkey, sslcrl, sslcrldir, sslnegotiation, sslaccept } = parameters
  if (sslmode === 'disable') {
    if (own) throw turnedOff()
    return undefined
  }
  // Like pg, we take a file or direct negotiation as a request for TLS with every check.
  if (!sslmode && !sslrootcert && !sslcert && !sslkey && sslnegotiation !== 'direct') return own
  const checked = own ? { ...own, rejectUnauthorized: true } : {}
  const hasCa = Boolean(own?.ca || own?.secureContext || rootFileOf(parameters))
  const withoutName = { ...checked, checkServerIdentity: own?.checkServerIdentity ?? acceptAnyName }
  if (sslaccept === 'strict') return checked
  if (hasLibpqModes && sslmode === 'verify-ca') {
    if (hasCa) return withoutName
    throw invalid('sslmode=verify-ca needs a CA, in sslrootcert or in `ssl.ca`. For a public CA use verify-full.')
  }
  const isUnchecked = sslmode === 'no-verify' || (hasLibpqModes && (sslmode === 'prefer' || sslmode === 'require'))
  if (!isUnchecked) return checked
  if (sslmode === 'no-verify' && own?.rejectUnauthorized === true) return checked
  // As in libpq, a CA turns `require` into `verify-ca`.
  if (rootFileOf(parameters)) return withoutName
  if (own?.rejectUnauthorized !== undefined) return { ...own, rejectUnauthorized: own.rejectUnauthorized !== false }
  if (own?.ca) return withoutName
  return { ...own, rejectUnauthorized: Boolean(sslcrl || sslcrldir || (own && hasCheck(own))) }
}

/**
 * pg has settled on another `ssl` than withTls gave it. Either the program changed the options afterwards, or pg has read
 * PGSSLMODE, or a library made a deep copy. The new value counts, but it may not silently undo a check that was asked for.
 */
function replace(
  own: ConnectionOptions | undefined,
  replacement: Ssl,
  string: ParsedString,
): ConnectionOptions | undefined {
  // This is what pg makes of the `sslmode` in a connection string that was added later. It adds up with our `ssl`.
  const isOnlyMode = typeof replacement === 'object' && Object.keys(replacement ?? {}).length === 0
  const next = replacement && isOnlyMode ? (own ?? {}) : optionsOf(replacement)
  if (!next) {
    if (combine(own, string)) throw turnedOff()
    return undefined
  }
  if (own && hasCheck(own) && own.rejectUnauthorized !== false && next.rejectUnauthorized === false) {
    throw invalid('`ssl` or `connectionString` was changed after withTls, and turns its checks off. Call withTls last.')
  }
  const { sslmode } = string.parameters
  if (sslmode === 'disable') return next
  if (!sslmode) return combine(next, string)
  const strict = { ...next, rejectUnauthorized: isOnlyMode || next.rejectUnauthorized !== false }
  return combine(strict, string)
}

function hasCheck({ ca, crl, secureContext, checkServerIdentity }: ConnectionOptions): boolean {
  return Boolean(ca || crl || secureContext || checkServerIdentity)
}

function acceptAnyName(): undefined {}

function turnedOff(): Error {
  return invalid(
    'The options ask for TLS, but the connection string or a later `ssl` turns TLS off. Leave one of them out.',
  )
}

/** pg keeps the key out of logs in this way, and reads it by name. */
function hideKey(options: ConnectionOptions): ConnectionOptions {
  return options.key ? Object.defineProperty(options, 'key', { enumerable: false }) : options
}
