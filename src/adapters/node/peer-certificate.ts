// A certificate in the shape that Node's `getPeerCertificate` gives.

import type { X509Certificate } from 'node:crypto'
import type { DetailedPeerCertificate, PeerCertificate } from 'node:tls'
import { sha1, sha256, sha512 } from '../../core/crypto/hashes.ts'
import { decodeLatin1, toHex } from '../../core/io/bytes.ts'
import { type Certificate, type Details, detailsOf, isSelfIssued } from '../../core/x509/certificate.ts'
import {
  CONSTRUCTED,
  DerReader,
  IMPLICIT,
  OCTET_STRING,
  readSequence,
  SEQUENCE,
  unlessMalformed,
} from '../../core/x509/der.ts'
import type { Name } from '../../core/x509/distinguished-name.ts'
import type { GeneralName } from '../../core/x509/extensions.ts'
import { unavailable } from './errors.ts'

/** `leaf`, with each `issuerCertificate` that `others` holds. As in Node, a root is its own issuer. */
export function detailedCertificate(leaf: Certificate, others: readonly Certificate[]): DetailedPeerCertificate {
  const details = detailsOf(leaf)
  const shape = peerCertificate(leaf) as DetailedPeerCertificate
  const issuer = others.find((other) => other !== leaf && detailsOf(other).subject.folded === details.issuer.folded)
  const rest = others.filter((other) => other !== leaf)
  if (isSelfIssued(details)) shape.issuerCertificate = shape
  else if (issuer) shape.issuerCertificate = detailedCertificate(issuer, rest)
  return shape
}

export function peerCertificate(certificate: Certificate): PeerCertificate {
  const details = detailsOf(certificate)
  const { der } = certificate
  const infoAccess = unlessMalformed(
    () => infoAccessOf(details),
    () => undefined,
  )
  return {
    ...namesOf(certificate),
    issuer: attributesOf(details.issuer),
    ...(infoAccess && { infoAccess }),
    ca: certificate.isCa,
    ...keyOf(details),
    valid_from: formatTime(certificate.notBefore),
    valid_to: formatTime(certificate.notAfter),
    fingerprint: withColons(sha1.digest(der)),
    fingerprint256: withColons(sha256.digest(der)),
    fingerprint512: withColons(sha512.digest(der)),
    ...(details.extendedKeyUsage && { ext_key_usage: [...details.extendedKeyUsage] }),
    serialNumber: certificate.serialNumber.toUpperCase(),
    raw: copyOf(der),
  }
}

/** The first of `chain` as Node's `X509Certificate`. Each one's `issuerCertificate` is the next. */
export function x509Certificate([first, ...issuers]: readonly Certificate[]): X509Certificate | undefined {
  if (!first) return undefined
  // An import would put a stand-in for all of node:crypto into every page's bundle, and none of those has this class.
  const Native = globalThis.process?.getBuiltinModule?.('node:crypto').X509Certificate
  if (!Native) throw unavailable('This runtime has no X509Certificate. Use getPeerCertificate() instead.')
  return Object.defineProperty(new Native(first.der), 'issuerCertificate', { value: x509Certificate(issuers) })
}

/** The fields that say whom a certificate is for. */
export function namesOf(certificate: Certificate): Pick<PeerCertificate, 'subject' | 'subjectaltname'> {
  const { subject, altNames } = detailsOf(certificate)
  return { subject: attributesOf(subject), ...(altNames && { subjectaltname: altNames.map(formatName).join(', ') }) }
}

/** OpenSSL's short names, where they are not ours. */
const SHORT_NAMES: Record<string, string> = {
  STREET: 'street',
  '2.5.4.4': 'SN',
  '2.5.4.12': 'title',
  '2.5.4.13': 'description',
  '2.5.4.15': 'businessCategory',
  '2.5.4.17': 'postalCode',
  '2.5.4.42': 'GN',
  '2.5.4.46': 'dnQualifier',
  '2.5.4.97': 'organizationIdentifier',
  '1.3.6.1.4.1.311.60.2.1.1': 'jurisdictionL',
  '1.3.6.1.4.1.311.60.2.1.2': 'jurisdictionST',
  '1.3.6.1.4.1.311.60.2.1.3': 'jurisdictionC',
}

/** An attribute that comes more than once is a list. */
function attributesOf({ attributes }: Name): PeerCertificate['subject'] {
  const found = Object.create(null)
  for (const { type, text = '' } of attributes) {
    const key = SHORT_NAMES[type] ?? type
    found[key] = key in found ? [found[key], text].flat() : text
  }
  return found
}

function formatName(name: GeneralName): string {
  switch (name.form) {
    case 'ip':
      return `IP Address:${formatAddress(name.value)}`
    case 'directory':
      return `DirName:${quoteIfUnsafe(name.value.text)}`
    case 'other':
      return 'othername:<unsupported>'
    default:
      return `${{ dns: 'DNS', email: 'email', uri: 'URI' }[name.form]}:${quoteIfUnsafe(name.value)}`
  }
}

/** Quotes a name with special characters, so that one with a comma in it cannot pass for two (CVE-2021-44532). */
function quoteIfUnsafe(text: string): string {
  if (!/[^ -~]|["\\,']/.test(text)) return text
  const unicode = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`
  return `"${text.replace(/["\\]/g, '\\$&').replace(/[^ -~]|,/g, unicode)}"`
}

function formatAddress(bytes: Uint8Array): string {
  if (bytes.length === 4) return bytes.join('.')
  return toHex(bytes)
    .toUpperCase()
    .replace(/0{0,3}(\w{1,4}?)(?=(\w{4})*$)/g, ':$1')
    .slice(1)
}

const CURVES: Record<string, string> = { 'P-256': 'prime256v1', 'P-384': 'secp384r1', 'P-521': 'secp521r1' }

function keyOf({ key }: Details): Partial<PeerCertificate> {
  if (typeof key === 'string') return {}
  const { type, bits, rsa, spki } = key
  if (rsa) {
    const exponent = `0x${toHex(rsa.exponent).toUpperCase().replace(/^0/, '')}`
    return { modulus: toHex(rsa.modulus).toUpperCase(), bits, exponent, pubkey: copyOf(spki) }
  }
  const asn1Curve = CURVES[type]
  const point = readSequence(spki, (fields) => fields.element(SEQUENCE) && fields.bits())
  return asn1Curve ? { bits, pubkey: copyOf(point), asn1Curve, nistCurve: type } : {}
}

const ACCESS_METHODS: Record<string, string> = { '1.3.6.1.5.5.7.48.1': 'OCSP', '1.3.6.1.5.5.7.48.2': 'CA Issuers' }

/** Reads the Authority Information Access extension (RFC 5280 §4.2.2.1). Verification does not need it, so only this file reads it. */
function infoAccessOf({ signed }: Details): Record<string, string[]> | undefined {
  const fields = new DerReader(new DerReader(signed).content(SEQUENCE))
  while (fields.next !== undefined && fields.next !== CONSTRUCTED + 3) fields.element()
  const readExtension = (list: DerReader): { oid: string; value: Uint8Array } =>
    list.within(SEQUENCE, (each) => ({ oid: each.oid(), critical: each.flag(), value: each.content(OCTET_STRING) }))
  const extensions = fields.withinOptional(CONSTRUCTED + 3, (inside) => inside.list(SEQUENCE, readExtension, 0))
  const extension = extensions?.find(({ oid }) => oid === '1.3.6.1.5.5.7.1.1')
  if (!extension) return undefined
  const found: Record<string, string[]> = Object.create(null)
  new DerReader(extension.value).list(SEQUENCE, (list) => {
    const { method, tag, content } = list.within(SEQUENCE, (each) => ({ method: each.oid(), ...each.element() }))
    const key = `${ACCESS_METHODS[method] ?? method} - URI`
    if (tag === IMPLICIT + 6) found[key] = [...(found[key] ?? []), decodeLatin1(content)]
  })
  return found
}

/** Writes a time as OpenSSL does: "Dec  1 04:11:21 2026 GMT". */
function formatTime(time: Date): string {
  const [, day, month, year, clock] = time.toUTCString().split(' ')
  return `${month} ${String(Number(day)).padStart(2)} ${clock} ${year} GMT`
}

function withColons(digest: Uint8Array): string {
  return toHex(digest)
    .toUpperCase()
    .replace(/..(?!$)/g, '$&:')
}

/** Gives a Buffer if the runtime has that class. The nodemailer adapter also uses this file, on runtimes that lack it. */
function copyOf(bytes: Uint8Array): Buffer<ArrayBuffer> {
  return typeof Buffer === 'function' ? Buffer.from(bytes) : (bytes.slice() as Buffer<ArrayBuffer>)
}
