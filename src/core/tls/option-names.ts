// The names of the TLS options, and what to tell someone who uses Node's names for them.
import { invalid } from '../errors.ts'
import { checkOptionNames, namesOf } from '../options.ts'
import { option, remedy, say, type Wording } from '../wording.ts'
import type { TlsCommonOptions, TlsOptions, TlsServerOptions } from './options.ts'

const COMMON: Record<keyof TlsCommonOptions, true> = {
  alpn: true,
  versions: true,
  cipherSuites: true,
  groups: true,
  keyLog: true,
  trace: true,
  allowTruncation: true,
}

export const CLIENT_OPTION_NAMES = /* @__PURE__ */ namesOf<TlsOptions>({
  ...COMMON,
  ca: true,
  serverName: true,
  hostCheck: true,
  identity: true,
  pins: true,
  crl: true,
  requireCrl: true,
  ocsp: true,
  sessions: true,
  renegotiation: true,
  dangerouslySkipVerification: true,
  engine: true,
})

export const SERVER_OPTION_NAMES = /* @__PURE__ */ namesOf<TlsServerOptions>({
  ...COMMON,
  identity: true,
  clientAuth: true,
  sessions: true,
  ticketKeys: true,
  ticketLifetime: true,
})

const IDENTITY_FIELDS = ['cert', 'key', 'pfx', 'passphrase']

/** Options of `node:tls`, each with the one of ours that does its job. */
const NODE_NAMES: readonly (readonly [string, keyof TlsOptions | keyof TlsServerOptions])[] = [
  ['ALPNProtocols', 'alpn'],
  ['minVersion', 'versions'],
  ['maxVersion', 'versions'],
  ['ciphers', 'cipherSuites'],
  ['ecdhCurve', 'groups'],
  ['checkServerIdentity', 'hostCheck'],
  ['requestCert', 'clientAuth'],
  ['ca', 'clientAuth'],
]

/** Like `checkOptionNames`, for options that include TLS options. It says where an option of `node:tls` belongs here. */
export function checkTlsOptionNames(options: unknown, known: readonly string[], what: string): void {
  const unknown = Object.entries(Object(options)).filter(
    ([name, value]) => value !== undefined && !known.includes(name),
  )
  const names = unknown.map(([name]) => name)
  const advice = adviceOn(names, known, what)
  if (advice) throw invalid(advice)
  checkOptionNames(options, known, what)
}

function adviceOn(unknown: string[], known: readonly string[], what: string): Wording | undefined {
  const fields = IDENTITY_FIELDS.filter((name) => unknown.includes(name))
  if (fields.length > 0) {
    const [noun, pronoun] = fields.length > 1 ? ['names', 'them'] : ['name', 'it']
    const fix = remedy('identity', `Put ${pronoun} in \`identity\`, as in \`identity: { ${fields.join(', ')} }\``)
    return say`Unknown ${noun} "${fields.join('" and "')}" in the ${what}. ${fix}.`
  }
  const [theirs, ours] = NODE_NAMES.find(([name, own]) => unknown.includes(name) && known.includes(own)) ?? []
  return theirs && ours ? say`Unknown name "${theirs}" in the ${what}. Use ${option(ours)}.` : undefined
}
