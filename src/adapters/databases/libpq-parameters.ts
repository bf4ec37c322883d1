// The parameters of a PostgreSQL connection string that bear on TLS and on the login, as libpq documents them
// (PostgreSQL 18, §32.1.2). Each one is either honoured or refused.

import { invalid, printable } from '../../core/errors.ts'

const TLS_VERSIONS = ['TLSv1', 'TLSv1.1', 'TLSv1.2', 'TLSv1.3'] as const
const AUTH_METHODS = ['password', 'md5', 'gss', 'sspi', 'scram-sha-256', 'oauth', 'none'] as const

export type AuthMethod = (typeof AUTH_METHODS)[number]

/** The parameters that take one of a few values. */
const CHOICES = {
  // `no-verify` is pg's own mode.
  sslmode: ['disable', 'allow', 'prefer', 'require', 'verify-ca', 'verify-full', 'no-verify'],
  sslnegotiation: ['postgres', 'direct'],
  sslcertmode: ['disable', 'allow', 'require'],
  channel_binding: ['disable', 'prefer', 'require'],
  gssencmode: ['disable', 'prefer', 'require'],
  // This one is Prisma's. `accept_invalid_certs` turns nothing off, as in the drivers.
  sslaccept: ['strict', 'accept_invalid_certs'],
} as const

/** The parameters that take any text. An empty one counts as absent. */
const TEXTS = [
  'sslrootcert',
  'sslcert',
  'sslkey',
  'sslpassword',
  'sslcrl',
  'sslcrldir',
  'sslsni',
  'ssl_min_protocol_version',
  'ssl_max_protocol_version',
  'require_auth',
  'requiressl',
  'requirepeer',
  // This only offers compression, which PostgreSQL has declined since version 14. We never offer it.
  'sslcompression',
] as const

/** The parameters that are always refused, each with its advice. */
const UNSUPPORTED: Record<string, string> = {
  sslkeylogfile: 'Leave it out.',
  service: 'Put the settings of that service in the connection string.',
}

export type Parameters = { -readonly [Name in keyof typeof CHOICES]?: (typeof CHOICES)[Name][number] } & {
  [Name in (typeof TEXTS)[number]]?: string
}

/** Whether `readParameters` must see this one. Near misses count, so that a misspelt `sslMode` is refused and not ignored. */
export function isSecurityParameter(name: string): boolean {
  return /^(ssl|tls|channel.?binding|require.?(auth|ssl|peer)|gss.?enc|service$)/i.test(name)
}

/** Checks parameters as libpq does. In the result, `sslmode` includes what other parameters imply for it. */
export function readParameters(given: Iterable<readonly [string, string]>): Parameters {
  // As in libpq, the last of a repeated parameter counts.
  const entries = [...new Map(given)]
  for (const [name, value] of entries) checkParameter(name, value)
  const parameters: Parameters = Object.fromEntries(entries.filter(([, value]) => value !== ''))
  const mode = modeOf(parameters)
  if (mode) parameters.sslmode = mode
  if (parameters.gssencmode === 'require') {
    throw invalid('gssencmode=require cannot be honoured, because the drivers have no GSSAPI. Use sslmode=verify-full.')
  }
  if (parameters.sslnegotiation === 'direct' && mode && allowsPlainText(mode)) {
    throw invalid(`sslnegotiation=direct cannot go with sslmode=${mode}. Use require, verify-ca or verify-full.`)
  }
  versionRangeOf(parameters)
  allowedMethodsOf(parameters)
  return parameters
}

export function allowsPlainText(mode: Parameters['sslmode']): boolean {
  return mode === 'disable' || mode === 'allow' || mode === 'prefer'
}

/** Whether libpq uses TLS in this mode without checking the server's certificate, unless it has a CA. */
export function isLax(mode: Parameters['sslmode']): boolean {
  return mode === 'allow' || mode === 'prefer' || mode === 'require'
}

/** The oldest and the newest version of TLS that the parameters allow. Nothing older than 1.2 is ever used. */
export function versionRangeOf(parameters: Parameters): [min: 'TLSv1.2' | 'TLSv1.3', max: 'TLSv1.2' | 'TLSv1.3'] {
  const versionOf = (name: `ssl_${'min' | 'max'}_protocol_version`): string | undefined => {
    const value = parameters[name]
    const version = TLS_VERSIONS.find((each) => each.toLowerCase() === value?.toLowerCase())
    if (value !== undefined && !version) throw notOneOf(name, value, TLS_VERSIONS)
    return version
  }
  const min = versionOf('ssl_min_protocol_version') === 'TLSv1.3' ? 'TLSv1.3' : 'TLSv1.2'
  const max = versionOf('ssl_max_protocol_version') ?? 'TLSv1.3'
  if (max === min || max === 'TLSv1.3') return [min, max]
  throw invalid(`ssl_max_protocol_version must be at least ${min}.`)
}

/** The ways of logging in that `require_auth` allows. It lists either those that it allows, or with "!" all others. */
export function allowedMethodsOf({ require_auth: list }: Parameters): readonly AuthMethod[] {
  if (!list) return AUTH_METHODS
  const items = list.split(',')
  const excludes = list.startsWith('!')
  if (items.some((item) => item.startsWith('!') !== excludes)) {
    throw invalid('require_auth cannot mix methods that have a "!" with methods that have none.')
  }
  const names = items.map((item) => item.replace(/^!/, ''))
  const unknown = names.find((name) => !AUTH_METHODS.some((method) => method === name))
  if (unknown !== undefined) throw notOneOf('require_auth', unknown, AUTH_METHODS)
  if (new Set(names).size < names.length) throw invalid('require_auth names a method twice.')
  return AUTH_METHODS.filter((method) => names.includes(method) !== excludes)
}

function checkParameter(name: string, value: string): void {
  const choices: readonly string[] | undefined = Object.entries(CHOICES).find(([each]) => each === name)?.[1]
  if (choices && !choices.includes(value)) throw notOneOf(name, value, choices)
  if (choices || TEXTS.some((each) => each === name)) return
  const advice = UNSUPPORTED[name]
  if (advice && value === '') return
  if (advice) throw invalid(`The connection string's ${name} cannot be honoured. ${advice}`)
  const known = [...Object.keys(CHOICES), ...TEXTS].join(', ')
  throw invalid(`The connection string has the unknown parameter "${printable(name)}". Known names: ${known}.`)
}

function modeOf({ sslmode, sslrootcert, requiressl }: Parameters): Parameters['sslmode'] {
  if (sslrootcert === 'system') {
    // Anyone can get a certificate from a public CA, so only the name tells the right server from another.
    if (sslmode === undefined || sslmode === 'verify-full') return 'verify-full'
    throw invalid(`sslrootcert=system needs sslmode=verify-full, and not ${sslmode}.`)
  }
  const isRaised = requiressl?.startsWith('1') && (sslmode === undefined || allowsPlainText(sslmode))
  return isRaised ? 'require' : sslmode
}

function notOneOf(name: string, value: string, choices: readonly string[]): Error {
  return invalid(`${name} must be one of ${choices.join(', ')}, not "${printable(value)}".`)
}
