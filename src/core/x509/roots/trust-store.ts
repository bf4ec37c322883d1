import { BoundedCache } from '../../bounded-cache.ts'
import { sha256 } from '../../crypto/hashes.ts'
import { AnywireError } from '../../errors.ts'
import { encodeLatin1, toHex } from '../../io/bytes.ts'
import { idOf } from '../../io/object-id.ts'
import { say, type Wording } from '../../wording.ts'
import { type Authority, type Certificate, detailsOf, isSelfIssued } from '../certificate.ts'
import { type CertificateInput, type Entry, itemsOf, readEntries } from '../certificate-input.ts'
import type { Name } from '../distinguished-name.ts'
import type { Purpose } from '../extensions.ts'
import { contentKey, type FileContents, isFileContents } from '../saved-file.ts'

/** The certificates to trust, parsed and indexed. It never changes, so build it once and use it for every connection. */
export interface TrustStore {
  /** A digest of what it trusts. It is the same in every process, whatever the order and form of the input. */
  readonly id: string
  /** How many certificates it trusts. */
  readonly size: number
  /** What is wrong with each entry that could not be read, and so was left out. */
  readonly skipped?: readonly string[]
}

/** Certificates, a trust store, or a list of both: `[mozillaRoots(), myCa]` adds a CA to the default roots. */
export type TrustInput = CertificateInput | TrustStore | readonly TrustInput[]

/**
 * A store that trusts exactly `input`. Each CA in it, whether a root or an intermediate, may end a path. Any other
 * certificate, such as a server's own, is trusted for itself alone. An entry that cannot be read is left out, and
 * OpenSSL's trust settings are obeyed.
 *
 * @throws `CERT_INVALID` if a file holds no certificate, or if none can be read.
 */
export function trustStore(input: TrustInput): TrustStore {
  return storeOf(input)
}

/**
 * Returns the certificates that the store trusts for servers, as PEM. The result is `undefined` if there are none, or
 * if a list of PEMs cannot express the store. That is so when it has bundled roots, which are not whole certificates,
 * and when it distrusts an intermediate, which a server could still send.
 */
export function pemOf(store: TrustStore): string[] | undefined {
  const inside = storeOf(store)
  const refused = inside.refusedPins('server')
  const pems = inside.certificates.filter(({ pin }) => !refused.includes(pin)).map((each) => each.toPem())
  const refusesIssued = inside.notes.limited.some(
    ({ certificate }) => refused.includes(certificate.pin) && !isSelfIssued(detailsOf(certificate)),
  )
  return refusesIssued || inside.bundles.length > 0 || pems.length === 0 ? undefined : pems
}

/** An issuer that may end a path. */
export interface Anchor extends Authority {
  /** A leaf issued after this time is not trusted. */
  readonly distrustAfter?: number | undefined
}

/** Roots that are decoded only when a path asks for them. */
export interface Bundle extends TrustStore {
  find(subject: Name): Anchor[]
}

/** What a store keeps from its files beside the certificates: trust settings, and the entries that were skipped. */
interface Notes {
  /** The entries whose trust settings refuse some purpose. */
  readonly limited: readonly Entry[]
  readonly skipped: readonly string[]
}

/** The class behind the `TrustStore` interface. */
export class ParsedTrustStore implements TrustStore {
  readonly id: string
  readonly size: number
  readonly skipped: readonly string[]
  readonly #notes: Notes
  readonly #bundles: readonly Bundle[]
  readonly #byFingerprint: ReadonlyMap<string, Certificate>
  readonly #bySubject = new Map<string, Anchor[]>()

  /** A store that is made of part of another must be given that one's `notes`. */
  constructor(
    certificates: readonly Certificate[],
    bundles: readonly Bundle[],
    notes: Notes = { limited: [], skipped: [] },
  ) {
    this.#notes = notes
    this.skipped = Object.freeze(notes.skipped)
    this.#bundles = [...new Set(bundles)]
    this.#byFingerprint = new Map(certificates.map((certificate) => [certificate.fingerprint, certificate]))
    for (const details of this.certificates.map(detailsOf)) {
      // Version 1 has no extensions, so an old root cannot say that it is a CA. It counts as one because it is in the
      // store.
      const isOldRoot = details.version === 1 && details.subject.folded === details.issuer.folded
      const { folded } = details.subject
      this.#bySubject.set(folded, [
        ...(this.#bySubject.get(folded) ?? []),
        isOldRoot ? { ...details, isCa: true } : details,
      ])
    }
    const settings = notes.limited.flatMap(({ certificate, refused }) =>
      refused.map((purpose) => purpose + certificate.pin),
    )
    const contents = [...this.#byFingerprint.keys(), ...new Set(settings), ...this.#bundles.map(({ id }) => id)].sort()
    this.id = toHex(sha256.digest(encodeLatin1(contents.join())))
    this.size = this.#bundles.reduce((sum, { size }) => sum + size, this.#byFingerprint.size)
    Object.freeze(this)
  }

  get notes(): Notes {
    return this.#notes
  }

  get certificates(): Certificate[] {
    return [...this.#byFingerprint.values()]
  }

  get bundles(): readonly Bundle[] {
    return this.#bundles
  }

  /**
   * Returns the pins of the keys that trust settings refuse for this purpose. Such a key is refused anywhere in a path,
   * even if another entry trusts it.
   */
  refusedPins(purpose: Purpose): string[] {
    return this.#notes.limited
      .filter(({ refused }) => refused.includes(purpose))
      .map(({ certificate }) => certificate.pin)
  }

  has(certificate: Certificate): boolean {
    return this.#byFingerprint.has(certificate.fingerprint)
  }

  find(subject: Name): Anchor[] {
    return [...(this.#bySubject.get(subject.folded) ?? []), ...this.#bundles.flatMap((bundle) => bundle.find(subject))]
  }
}

/** Like `trustStore`, but the result's type has the methods that verification needs. */
export function storeOf(input: unknown): ParsedTrustStore {
  const items = itemsOf(input, 'ca')
  const stores = items.filter((item) => item instanceof ParsedTrustStore)
  const others = items.filter((item) => !(item instanceof ParsedTrustStore))
  if (others.length > 0) stores.push(parseStore(others))
  if (stores[0] && stores.length === 1) return stores[0]
  return new ParsedTrustStore(
    stores.flatMap((store) => store.certificates),
    stores.flatMap((store) => store.bundles),
    { limited: stores.flatMap(({ notes }) => notes.limited), skipped: stores.flatMap((store) => store.skipped) },
  )
}

/** What one item of `ca` holds. */
interface ParsedItem {
  readonly entries: readonly Entry[]
  /** What is wrong with each entry that cannot be read. Errors are not kept, since each caller must get its own. */
  readonly problems: readonly Wording[]
}

/** A file of up to this many bytes or characters holds only a few certificates. */
const SMALL_FILE = 8192

// Most programs pass the same files for every connection, and a service passes the same roots beside each customer's CA.
const smallFiles = /* @__PURE__ */ new BoundedCache<ParsedItem>(1024)
const largeFiles = /* @__PURE__ */ new BoundedCache<ParsedItem>(16)
const recentStores = /* @__PURE__ */ new BoundedCache<ParsedTrustStore>(128)

function parseStore(items: unknown[]): ParsedTrustStore {
  const parsed = items.map((item) => (isFileContents(item) ? parseFile(item) : parseItem(item)))
  if (!items.every(isFileContents)) return combine(parsed)
  const key = parsed.map(idOf).join()
  return recentStores.get(key) ?? recentStores.set(key, combine(parsed))
}

function parseFile(file: FileContents): ParsedItem {
  const key = contentKey(file)
  const cache = key.length <= SMALL_FILE ? smallFiles : largeFiles
  return cache.get(key) ?? cache.set(key, parseItem(file))
}

function parseItem(item: unknown): ParsedItem {
  const all = readEntries(item, 'ca', true)
  return {
    entries: all.flatMap((entry) => (entry instanceof AnywireError ? [] : entry)),
    problems: all.flatMap((entry) => (entry instanceof AnywireError ? say`${entry}` : [])),
  }
}

/** A system's store gathers odd certificates over the years, and one of them must not disable the rest. */
function combine(items: ParsedItem[]): ParsedTrustStore {
  const entries = items.flatMap((item) => item.entries)
  const problems = items.flatMap((item) => item.problems)
  if (entries.length === 0 && problems[0]) throw new AnywireError('CERT_INVALID', problems[0])
  const trusted = entries.filter(({ refused }) => !refused.includes('any')).map(({ certificate }) => certificate)
  const limited = entries.filter(({ refused }) => refused.length > 0)
  return new ParsedTrustStore(trusted, [], { limited, skipped: problems.map(({ message }) => message) })
}
