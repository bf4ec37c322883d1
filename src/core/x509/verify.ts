import { AnywireError, hasCode, invalid, withPeer } from '../errors.ts'
import { normalizeHost } from '../io/host.ts'
import { checkOptionNames, namesOf } from '../options.ts'
import { bare, say } from '../wording.ts'
import { type Certificate, detailsOf } from './certificate.ts'
import { type CertificateInput, readCertificates } from './certificate-input.ts'
import type { Purpose } from './extensions.ts'
import { checkHost, type HostCheck, parseHostCheck } from './host-check.ts'
import { withCommonNames } from './host-names.ts'
import type { Policy } from './paths/rules.ts'
import { findPath, type ValidPath } from './paths/search.ts'
import { parsePins } from './pins.ts'
import { type CrlInput, type CrlOptions, parseCrlOptions } from './revocation/crl-store.ts'
import { DISTRUSTED_KEYS } from './roots/distrusted-keys.ts'
import { mozillaRoots } from './roots/mozilla-roots.ts'
import { storeOf, type TrustInput } from './roots/trust-store.ts'

export interface VerifyOptions {
  /** The name or IP address that the leaf must be for. A server's needs one, unless `hostCheck` is `'none'`. */
  host?: string | undefined
  /** How the leaf is tied to `host`. The default is `'strict'`. */
  hostCheck?: HostCheck | undefined
  /** What to trust, in place of the Mozilla roots. */
  ca?: TrustInput | undefined
  /** The time at which the chain must be valid, as a Date or in milliseconds since 1970. The default is the present. */
  now?: Date | number | undefined
  /** The use that the chain's key usages must allow. The default is `'server'`. */
  purpose?: Purpose | undefined
  /** Base64 SHA-256 digests of public keys. One of them must be on the path, or be the root's. */
  pins?: readonly string[] | undefined
  /** Revocation lists. Each certificate below the root whose issuer has one here is checked against it. */
  crl?: CrlInput | undefined
  /** Refuses a certificate below the root that no list in `crl` covers. */
  requireCrl?: boolean | undefined
}

export interface VerifiedChain {
  /** The leaf, then each issuer up to but not including `root`. A leaf that is itself trusted is alone here. */
  readonly path: readonly Certificate[]
  /** What the path ends at in the trust store. */
  readonly root: { readonly subject: string; readonly pin: string }
  /** The earliest `notAfter` of the path and the root, or next update of a CRL that was relied on. */
  readonly validUntil: Date
  /** With `crl`: the certificates of `path` that a current list covers, and so are known not to be revoked. */
  readonly checkedByCrl?: readonly Certificate[]
}

/** A verified chain, with the further details that a handshake needs. */
export interface Verified extends VerifiedChain {
  readonly checkedByCrl: readonly Certificate[]
  readonly found: ValidPath
  readonly crl: CrlOptions['crl']
  /** The leaf is itself in `ca`, so its key usages do not count. */
  readonly isTrustedItself: boolean
}

const OPTION_NAMES = /* @__PURE__ */ namesOf<VerifyOptions>({
  host: true,
  hostCheck: true,
  ca: true,
  now: true,
  purpose: true,
  pins: true,
  crl: true,
  requireCrl: true,
})

const MAX_CERTIFICATES = 16

/**
 * Checks that the first certificate of `chain` leads to a trusted one (RFC 5280) and is for `host` (RFC 9525). The rest
 * may be in any order, and may include some that are not needed. Nothing is fetched.
 *
 * @throws `CERT_UNTRUSTED`, `CERT_INVALID`, `CERT_EXPIRED`, `CERT_NOT_YET_VALID`, `CERT_HOST_MISMATCH`,
 * `CERT_PIN_MISMATCH`, `CERT_REVOKED` or `LIMIT`.
 */
export async function verifyChain(chain: CertificateInput, options: VerifyOptions = {}): Promise<VerifiedChain> {
  const host = options?.host
  const { path, root, validUntil, crl, checkedByCrl } = await verifyPath(chain, options).catch((error: unknown) => {
    throw hasCode(error, 'INVALID_ARGUMENT') ? error : withPeer(error, { host })
  })
  return { path, root, validUntil, ...(crl && { checkedByCrl }) }
}

/** Like `verifyChain`, but the result also has the details that a handshake needs. */
export async function verifyPath(chain: CertificateInput, options: VerifyOptions): Promise<Verified> {
  checkOptionNames(options, OPTION_NAMES, 'options of verifyChain')
  const policy = { ...policyOf(options), ...parseCrlOptions(options) }
  const store = storeOf(options.ca === undefined ? mozillaRoots() : options.ca)
  const hostCheck = parseHostCheck(options.hostCheck, store)
  const host = hostOf(options, policy.purpose)
  const sent = readCertificates(chain, 'the chain')
  const [leaf, ...pool] = new Map(sent.map((each) => [each.fingerprint, detailsOf(each)])).values()
  if (!leaf || sent.length > MAX_CERTIFICATES) {
    throw new AnywireError('LIMIT', `The chain has ${sent.length} certificates. The limit is ${MAX_CERTIFICATES}.`)
  }
  const mayUseCommonName = hostCheck === 'common-name' || typeof hostCheck === 'function'
  const named = mayUseCommonName && host !== undefined ? withCommonNames(leaf, host) : leaf
  const found = await findPath(named, pool, store, {
    ...policy,
    refusedPins: store.refusedPins(policy.purpose),
  })
  if (host !== undefined) await checkHost(leaf.certificate, host, hostCheck, store)
  const { certificates, anchor, cleared } = found
  return {
    found,
    crl: policy.crl,
    checkedByCrl: certificates.filter((member) => cleared.has(member)).map(({ certificate }) => certificate),
    isTrustedItself: anchor === named,
    path: certificates.map(({ certificate }) => certificate),
    root: { subject: anchor.subject.text, pin: anchor.pin },
    validUntil: new Date(
      Math.min(anchor.notAfter, ...certificates.map(({ notAfter }) => notAfter), ...cleared.values()),
    ),
  }
}

function hostOf({ host, hostCheck }: VerifyOptions, purpose: Purpose): string | undefined {
  if (host !== undefined) return normalizeHost(host)
  if (hostCheck === 'none') return undefined
  if (hostCheck !== undefined) throw invalid(say`${bare('hostCheck')} has nothing to check without ${bare('host')}.`)
  if (purpose !== 'server') return undefined
  throw invalid("Without host, any site's certificate would pass. Give host, or set purpose to 'client' or 'any'.")
}

function policyOf({ now = Date.now(), purpose = 'server', pins }: VerifyOptions): Policy {
  if (!['server', 'client', 'any'].includes(purpose)) {
    throw invalid("purpose must be 'server', 'client' or 'any'.")
  }
  const time = typeof now === 'number' || now instanceof Date ? new Date(now).getTime() : Number.NaN
  if (Number.isNaN(time)) throw invalid('now must be a Date, or milliseconds since 1970.')
  return { now: time, purpose, pins: pins === undefined ? undefined : parsePins(pins), distrustedKeys: DISTRUSTED_KEYS }
}
