import { BoundedCache } from '../bounded-cache.ts'
import { AnywireError, invalid } from '../errors.ts'
import { decodeLatin1 } from '../io/bytes.ts'
import { bare, say, type Wording } from '../wording.ts'
import { type Certificate, detailsOf, parseCertificate, salvageCertificate } from './certificate.ts'
import { Malformed, unlessMalformed } from './der.ts'
import type { Purpose } from './extensions.ts'
import { pinAdvice } from './malformed-certificate.ts'
import type { PemBlock } from './pem.ts'
import { unpackPkcs7 } from './pkcs7.ts'
import { splitTrustSettings } from './roots/trust-settings.ts'
import { blocksOf, describeBlocks, type FileContents, isFileContents } from './saved-file.ts'

/** PEM text; the bytes of a PEM, DER or PKCS#7 file; a parsed certificate; or a list of those. */
export type CertificateInput = FileContents | Certificate | readonly CertificateInput[]

/**
 * Every certificate in `input`, in order. Text and keys between them are skipped. This checks their form, not whether
 * they can be trusted.
 *
 * @throws `CERT_INVALID` if one is malformed, or if a file holds none.
 */
export function parseCertificates(input: CertificateInput): Certificate[] {
  return readCertificates(input, 'the input')
}

/** `parseCertificates`, with messages that name the option at fault. */
export function readCertificates(input: unknown, name: string): Certificate[] {
  return readEntries(input, name).map((entry) => {
    if (entry instanceof AnywireError) throw entry
    if (entry.refused.length === 0) return entry.certificate
    // If the settings were dropped, the caller would trust the certificate for more purposes than the file allows.
    throw unreadable(
      name,
      say`it has OpenSSL trust settings, which only ${bare('ca')} obeys. "openssl x509 -in file" removes them`,
    )
  })
}

/** A certificate, with the purposes that its trust settings refuse. */
export interface Entry {
  readonly certificate: Certificate
  readonly refused: readonly Purpose[]
}

/**
 * Returns each entry of `input`, or what is wrong with it. It throws for a file with no entry at all. Entries that
 * p11-kit marks as distrusted are returned only for a trust store (`isStore`).
 */
export function readEntries(input: unknown, name: string, isStore = false): (Entry | AnywireError)[] {
  return itemsOf(input, name).flatMap((item) => {
    if (isFileContents(item)) return readFile(item, name, isStore)
    if (typeof item === 'object' && item && 'der' in item && hasBytes(item)) {
      const { certificate, flaw } = detailsOf(item)
      // A peer's chain may hold a malformed certificate, but a store may not.
      return flaw && isStore ? unreadable(name, say`one is malformed: ${flaw}`) : { certificate, refused: [] }
    }
    const given = item === undefined || item === null ? String(item) : `of type ${typeof item}`
    throw invalid(`Expected certificates as PEM text or bytes, but ${name} is ${given}.`)
  })
}

/** A value, or the items of nested lists, as one list that is not empty. */
export function itemsOf(input: unknown, name: string): unknown[] {
  const items = [input].flat(8)
  if (items.length > 0) return items
  throw invalid(`Expected at least one certificate, but ${name} is an empty list.`)
}

function hasBytes(item: { der: unknown }): item is { der: Uint8Array } {
  return item.der instanceof Uint8Array
}

function readFile(file: FileContents, name: string, isStore: boolean): (Entry | AnywireError)[] {
  let count = 0
  const attempt = (read: () => (Entry | AnywireError)[]): (Entry | AnywireError)[] => {
    try {
      return read()
    } catch (error) {
      if (error instanceof Malformed) return [unreadable(name, error)]
      if (error instanceof AnywireError) return [error]
      throw error
    }
  }
  const readEntry = ({ label, decode }: PemBlock): Entry[] => {
    const isDistrusted = isStore && label === 'DISTRUSTED CERTIFICATE'
    if (!isDistrusted && !/^(X\.?509 |TRUSTED )?CERTIFICATE$/.test(label)) return []
    count++
    const { der, refused } = label.startsWith('TRUSTED') ? splitTrustSettings(decode()) : { der: decode(), refused: [] }
    const certificate = (isStore ? parseTrusted : parseCertificate)(der, say`Certificate ${count} of ${bare(name)}`)
    return [{ certificate, refused: isDistrusted ? ['server', 'client', 'any'] : refused }]
  }
  return unlessMalformed(
    () => {
      const blocks = blocksOf(file)
      const entries = blocks.flatMap((block) =>
        attempt(() => unpackPkcs7(block).flatMap((inner) => attempt(() => readEntry(inner)))),
      )
      if (entries.length === 0) throw new Malformed(describeBlocks(blocks.flatMap(unpackPkcs7)))
      return entries
    },
    (problem) => {
      throw unreadable(name, problem)
    },
  )
}

/** Customers' stores have most of their roots in common, so each root is parsed and kept once. */
const trusted = /* @__PURE__ */ new BoundedCache<Certificate>(1024)

function parseTrusted(der: Uint8Array, name: Wording): Certificate {
  const key = decodeLatin1(der)
  try {
    return trusted.get(key) ?? trusted.set(key, parseCertificate(der, name))
  } catch (error) {
    if (!(error instanceof AnywireError) || !salvageCertificate(der)) throw error
    throw new AnywireError(error.code, say`${error} ${pinAdvice()}`)
  }
}

function unreadable(name: string, problem: Wording): AnywireError {
  return new AnywireError('CERT_INVALID', say`Cannot read certificates from ${bare(name)}: ${problem}.`)
}
