import { sha256 } from '../../crypto/hashes.ts'
import { AnywireError, invalid } from '../../errors.ts'
import { encodeLatin1, equal, toHex } from '../../io/bytes.ts'
import { checkBoolean } from '../../options.ts'
import { bare, say } from '../../wording.ts'
import { Malformed, unlessMalformed } from '../der.ts'
import type { Name } from '../distinguished-name.ts'
import { unpackPkcs7 } from '../pkcs7.ts'
import { blocksOf, describeBlocks, type FileContents, isFileContents } from '../saved-file.ts'
import { type Crl, parseCrl } from './crl.ts'

/** Certificate revocation lists, parsed and indexed. It never changes: build another when the lists are renewed. */
export interface CrlStore {
  /** A digest of its lists. It is the same in every process, whatever the order and form of the input. */
  readonly id: string
  /** How many lists it holds. */
  readonly size: number
}

/** PEM text; the bytes of a PEM, DER or PKCS#7 file; a `CrlStore`; or a list of those. */
export type CrlInput = FileContents | CrlStore | readonly CrlInput[]

/**
 * Parses CRLs once, for the `crl` option. Their signatures and dates are checked when they are used.
 *
 * @throws `CERT_INVALID` if a file holds none, or one that is malformed, delta or indirect.
 */
export function crlStore(input: CrlInput): CrlStore {
  return listsOf(input)
}

/** The options `crl` and `requireCrl`, checked. They can be given again in this form. */
export interface CrlOptions {
  readonly crl: ParsedCrlStore | undefined
  readonly requireCrl: boolean
}

export function parseCrlOptions(options: { crl?: CrlInput | undefined; requireCrl?: boolean | undefined }): CrlOptions {
  const { crl, requireCrl = false } = options
  if (checkBoolean(requireCrl, 'requireCrl') && crl === undefined) {
    throw invalid(say`${bare('requireCrl')} needs ${bare('crl')}: nothing is fetched.`)
  }
  return { crl: crl === undefined ? undefined : listsOf(crl), requireCrl }
}

/** The class behind the `CrlStore` interface. */
class ParsedCrlStore implements CrlStore {
  readonly id: string
  readonly size: number
  readonly #byDigest: ReadonlyMap<string, Crl>

  constructor(lists: Iterable<readonly [string, Crl]>) {
    this.#byDigest = new Map(lists)
    this.id = toHex(sha256.digest(encodeLatin1([...this.#byDigest.keys()].sort().join())))
    this.size = this.#byDigest.size
    Object.freeze(this)
  }

  static join(stores: ParsedCrlStore[]): ParsedCrlStore {
    return stores[0] && stores.length === 1
      ? stores[0]
      : new ParsedCrlStore(stores.flatMap((store) => [...store.#byDigest]))
  }

  /** The lists of this issuer, the newest first. */
  find({ folded }: Name): Crl[] {
    const lists = [...this.#byDigest.values()].filter(({ issuer }) => issuer.folded === folded)
    return lists.sort((a, b) => b.thisUpdate - a.thisUpdate)
  }
}

function listsOf(input: unknown): ParsedCrlStore {
  const items = [input].flat(8)
  const files = items.filter(isFileContents)
  const stores = items.filter((item) => item instanceof ParsedCrlStore)
  if (items.length === 0 || files.length + stores.length < items.length) {
    throw invalid(say`${bare('crl')} must be one or more CRLs, as PEM text or bytes.`)
  }
  if (files.length > 0)
    stores.push(parseOnce(files.map((file) => (file instanceof ArrayBuffer ? new Uint8Array(file) : file))))
  return ParsedCrlStore.join(stores)
}

type File = string | Uint8Array

/**
 * Recently parsed files. They can be megabytes long, so they are compared directly: making a cache key of them would
 * cost a large part of parsing them again.
 */
let recent: { files: File[]; lists: ParsedCrlStore }[] = []
const MAX_RECENT = 4

function parseOnce(given: File[]): ParsedCrlStore {
  const isSame = (a: File, b: File | undefined): boolean =>
    typeof a === 'object' && typeof b === 'object' ? equal(a, b) : a === b
  let entry = recent.find(({ files }) => files.length === given.length && files.every((a, i) => isSame(a, given[i])))
  if (!entry) {
    // The lists keep views of these bytes, which the caller may go on to change.
    const files = given.map((file) => (typeof file === 'string' ? file : new Uint8Array(file)))
    entry = { files, lists: new ParsedCrlStore(files.flatMap(readFile)) }
  }
  recent = [...new Set([entry, ...recent])].slice(0, MAX_RECENT)
  return entry.lists
}

function readFile(file: File): (readonly [string, Crl])[] {
  const read = (): (readonly [string, Crl])[] => {
    const blocks = blocksOf(file).flatMap(unpackPkcs7)
    const encoded = blocks.filter(({ label }) => /^(X\.?509 )?CRL$/.test(label)).map((block) => block.decode())
    if (encoded.length === 0) throw new Malformed(describeBlocks(blocks))
    return encoded.map((der) => [toHex(sha256.digest(der)), parseCrl(der)])
  }
  return unlessMalformed(read, (problem) => {
    throw new AnywireError('CERT_INVALID', say`Cannot read a CRL from ${bare('crl')}: ${problem}.`)
  })
}
