// Checks the options, and turns their names into the rows of our tables.

import type { PrivateKey, Verifier } from '../crypto/signatures.ts'
import { AnywireError, ignore, invalid, messageOf, printable } from '../errors.ts'
import { encodeUtf8 } from '../io/bytes.ts'
import { normalizeHost } from '../io/host.ts'
import { idOf } from '../io/object-id.ts'
import { checkBoolean, checkCallback } from '../options.ts'
import { bare, option, say } from '../wording.ts'
import type { Certificate } from '../x509/certificate.ts'
import { type HostCheck, parseHostCheck } from '../x509/host-check.ts'
import { type IdentityInput, loadIdentity, privateKeyOf } from '../x509/keys/identity.ts'
import { parsePins } from '../x509/pins.ts'
import { type CrlOptions, parseCrlOptions } from '../x509/revocation/crl-store.ts'
import { type OcspMode, parseOcspMode } from '../x509/revocation/staple.ts'
import { type TrustStore, trustStore } from '../x509/roots/trust-store.ts'
import type { VerifiedChain } from '../x509/verify.ts'
import { type Group, groupsFor } from './groups.ts'
import type { Chain } from './handshake/peer-chain.ts'
import type { TlsCommonOptions, TlsOptions } from './options.ts'
import { defaultSessionStore, type SessionStore } from './resumption/session-slot.ts'
import { SUITES, type Suite, VERSIONS, type Version } from './suites.ts'
import type { Cryptography } from './support.ts'
import type { TlsTraceEvent } from './tracer.ts'

export interface CommonSettings {
  /** Only those versions, suites and groups that can be used together. */
  readonly versions: readonly Version[]
  readonly suites: readonly Suite[]
  readonly groups: readonly Group[]
  readonly alpn: readonly string[]
  readonly keyLog: ((line: string) => void) | undefined
  readonly trace: ((event: TlsTraceEvent) => void) | undefined
  readonly allowTruncation: boolean
  /** Replaces the random bytes during `warmUp`. It comes from the `Runtime`, and no option sets it. */
  readonly standInForRandom?: ((length: number) => Uint8Array) | undefined
}

export interface ClientSettings extends CommonSettings, CrlOptions {
  /** `undefined` for Mozilla's roots. */
  readonly ca: TrustStore | undefined
  readonly serverName: string | undefined
  readonly hostCheck: HostCheck
  readonly ocsp: OcspMode
  readonly credentials: Credentials | undefined
  readonly pins: readonly string[] | undefined
  readonly sessions: SessionStore | undefined
  readonly skipVerification: boolean
  readonly renegotiation: boolean
  /** Tells one caller's `keyLog` function from another's. */
  readonly keyLogId: number | undefined
  readonly judge?: ServerJudge
  /** The runtime's faster check of signatures, if its `Algorithms` have one. */
  readonly verifier: Verifier | undefined
}

/** For adapters that keep another library's rules of trust. No public option reaches it. */
export interface ServerJudge {
  /** Whether to send the host as SNI. */
  readonly sendsName: boolean
  /**
   * Decides on the server's chain before anything of ours is sent, in resumed handshakes too, and throws to refuse.
   * `verify` runs the settings' own checks.
   */
  judge(chain: Chain, verify: (chain: Chain) => Promise<VerifiedChain>): Promise<void>
}

export interface Credentials {
  readonly certificates: readonly Certificate[]
  readonly key: PrivateKey
}

/** Checks a client's options, whose names have been checked, and loads its certificates. */
export async function clientSettings(options: TlsOptions, cryptography?: Cryptography): Promise<ClientSettings> {
  const {
    ca,
    serverName,
    identity,
    pins,
    sessions = defaultSessionStore(),
    renegotiation = false,
    dangerouslySkipVerification = false,
  } = options
  if (sessions !== false && (typeof sessions?.get !== 'function' || typeof sessions.set !== 'function')) {
    throw invalid(say`${bare('sessions')} must be false, or a store with get and set, such as a Map.`)
  }
  const common = commonSettings(options, cryptography)
  const roots = ca === undefined ? undefined : trustStore(ca)
  const ocsp = parseOcspMode(options.ocsp)
  if (checkBoolean(dangerouslySkipVerification, 'dangerouslySkipVerification')) refuseSkippedChecks(options)
  return {
    ...common,
    ...parseCrlOptions(options),
    ocsp: dangerouslySkipVerification ? 'off' : ocsp,
    ca: roots,
    keyLogId: options.keyLog && idOf(options.keyLog),
    verifier: cryptography?.algorithms?.()?.verifier,
    hostCheck: parseHostCheck(options.hostCheck, roots),
    serverName: serverName === undefined ? undefined : normalizeHost(serverName, 'serverName'),
    pins: pins === undefined ? undefined : parsePins(pins),
    sessions: sessions || undefined,
    skipVerification: dangerouslySkipVerification,
    renegotiation: checkBoolean(renegotiation, 'renegotiation'),
    credentials: identity === undefined ? undefined : await loadCredentials(identity),
  }
}

/** Refuses `dangerouslySkipVerification` beside an option that it would silently turn off. */
function refuseSkippedChecks({ hostCheck, crl, ocsp = 'off' }: TlsOptions): void {
  const asked = { hostCheck: typeof hostCheck === 'string', crl: crl !== undefined, ocsp: ocsp !== 'off' }
  const [name] = Object.entries(asked).find(([, given]) => given) ?? []
  if (name)
    throw invalid(say`${option('dangerouslySkipVerification')} would turn ${option(name)} off. Leave one of them out.`)
}

export function commonSettings(options: TlsCommonOptions, cryptography: Cryptography = {}): CommonSettings {
  const native = cryptography.algorithms?.()
  const known = native?.suites ?? SUITES
  const { all, defaults } = groupsFor(cryptography.avoidSlowDefaults, native?.groups)
  const allowed = choose('versions', options.versions, VERSIONS) ?? VERSIONS
  const groups = choose('groups', options.groups, all) ?? defaults
  const named =
    choose('cipherSuites', options.cipherSuites, known) ?? known.filter(({ standing }) => standing === 'recommended')
  const hasGroup = (suite: Suite): boolean =>
    suite.version === '1.3' || suite.keyExchange === 'RSA' || groups.some((group) => !group.postQuantum)
  const suites = named.filter((suite) => allowed.some(({ name }) => name === suite.version) && hasGroup(suite))
  const versions = VERSIONS.map(({ name }) => name).filter((version) =>
    suites.some((suite) => suite.version === version),
  )
  if (versions.length === 0) {
    throw invalid(
      say`None of ${option('cipherSuites')} can be used with these ${option('versions')} and ${option('groups')}.`,
    )
  }
  const { allowTruncation = false } = options
  return {
    versions,
    suites,
    groups: versions.includes('1.3') ? groups : groups.filter((group) => !group.postQuantum),
    alpn: checkProtocols(options.alpn),
    keyLog: guarded(options.keyLog, 'keyLog'),
    trace: guarded(options.trace, 'trace'),
    allowTruncation: checkBoolean(allowTruncation, 'allowTruncation'),
  }
}

export async function loadCredentials(input: IdentityInput): Promise<Credentials> {
  const identity = await loadIdentity(input)
  return { certificates: identity.certificates, key: privateKeyOf(identity) }
}

/** The error for a user's callback that threw. */
export function callbackFailed(name: string, cause: unknown): AnywireError {
  if (cause instanceof AnywireError) return cause
  return new AnywireError('INVALID_ARGUMENT', `The ${name} function failed: ${messageOf(cause)}`, { cause })
}

const REFUSED = /^(TLSv?)?1(\.[01])?$|^SSL|RC4|DES|NULL|EXPORT|anon|(^|_)DHE?[_-]|^ffdhe/i

/** The rows that `names` asks for, in its order and each once. */
function choose<Row extends { name: string }>(
  setting: string,
  names: readonly string[] | undefined,
  table: readonly Row[],
): Row[] | undefined {
  if (names === undefined) return undefined
  if (!Array.isArray(names) || names.length === 0) {
    throw invalid(say`${bare(setting)} must be a list with at least one name, such as ['${table[0]?.name ?? ''}'].`)
  }
  return [...new Set(names)].map((name) => {
    const row = table.find((candidate) => candidate.name === name)
    if (row) return row
    const shown = say`"${printable(String(name), 60)}" in ${bare(setting)}`
    if (REFUSED.test(String(name))) {
      throw new AnywireError(
        'UNSUPPORTED',
        say`${shown} is refused: TLS 1.0 and 1.1, RC4, 3DES, NULL and finite-field DH are not offered.`,
      )
    }
    throw invalid(say`Unknown name ${shown}. Known names: ${table.map((known) => known.name).join(', ')}.`)
  })
}

function checkProtocols(alpn: readonly string[] = []): readonly string[] {
  const fits = (name: unknown): boolean => typeof name === 'string' && name !== '' && encodeUtf8(name).length < 256
  if (Array.isArray(alpn) && alpn.every(fits)) return [...alpn]
  throw invalid(say`${bare('alpn')} must be a list of names of 1 to 255 bytes, such as ['http/1.1'].`)
}

/** A callback that throws fails the connection with an error that names it. It is not awaited. */
function guarded<T>(callback: ((value: T) => unknown) | undefined, name: string): ((value: T) => void) | undefined {
  checkCallback(callback, name)
  if (!callback) return undefined
  return (value) => {
    try {
      Promise.resolve(callback(value)).catch(ignore)
    } catch (cause) {
      throw callbackFailed(name, cause)
    }
  }
}
