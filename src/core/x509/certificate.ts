import { BoundedCache } from '../bounded-cache.ts'
import { sha256 } from '../crypto/hashes.ts'
import type { KeyType } from '../crypto/key-kinds.ts'
import type { PublicKey } from '../crypto/signatures.ts'
import { AnywireError, printable } from '../errors.ts'
import { decodeLatin1, equal, toHex } from '../io/bytes.ts'
import { formatIp } from '../io/host.ts'
import { say, type Wording } from '../wording.ts'
import { readSigned, type Signed } from './algorithms.ts'
import {
  CONSTRUCTED,
  type DerReader,
  IMPLICIT,
  INTEGER,
  Malformed,
  readSequence,
  SEQUENCE,
  unlessMalformed,
} from './der.ts'
import { type Name, readName } from './distinguished-name.ts'
import { type Extensions, KEY_USAGE, readExtensions } from './extensions.ts'
import { type KeyInfo, parseKeyInfo } from './keys/public-key.ts'
import { readBasics } from './malformed-certificate.ts'
import { encodePem } from './pem.ts'

/** An X.509 certificate. Having one says nothing about trust. Its text has no control characters. */
export interface Certificate {
  /** As RFC 4514 writes names: `CN=example.com,O=Example,C=US`. It may be empty. */
  readonly subject: string
  readonly issuer: string
  /** In lower-case hexadecimal. */
  readonly serialNumber: string
  readonly notBefore: Date
  readonly notAfter: Date
  /** From the subjectAltName extension, as are the next three. */
  readonly dnsNames: readonly string[]
  readonly ipAddresses: readonly string[]
  readonly emailAddresses: readonly string[]
  readonly uris: readonly string[]
  readonly keyType: KeyType | 'unsupported'
  /** 0 for an unsupported key. */
  readonly keyBits: number
  /** How its issuer signed it, such as `RSA-SHA256` or `ECDSA-SHA384`. An unknown algorithm is given by its OID. */
  readonly signatureAlgorithm: string
  /** Whether its basic constraints mark it as a certificate authority. */
  readonly isCa: boolean
  /** The SHA-256 of `der`, in lower-case hexadecimal. */
  readonly fingerprint: string
  /** The base64 SHA-256 of its public key (the SubjectPublicKeyInfo), as the `pins` option takes it. */
  readonly pin: string
  readonly der: Uint8Array
  toPem(): string
  /** The same fields, with `pem` in place of `der`. */
  toJSON(): Omit<Certificate, 'der' | 'toPem' | 'toJSON'> & { readonly pem: string }
}

/** What path validation needs to know of an issuer. A bundled root has no more than this. */
export interface Authority extends KeyInfo, Readonly<Extensions> {
  readonly subject: Name
  /** In milliseconds since 1970. */
  readonly notBefore: number
  readonly notAfter: number
}

/** All that a Certificate says, for our own use. It shares nothing that a user could change. */
export interface Details extends Authority, Signed {
  readonly certificate: Certificate
  readonly version: number
  readonly issuer: Name
  /** The content of its INTEGER, which may be negative. */
  readonly serial: Uint8Array
  /** What is wrong with a certificate that `salvageCertificate` could read only in part. No path may contain it. */
  readonly flaw?: string
}

/**
 * Parses one certificate (RFC 5280 §4.1). An unsupported key or signature algorithm is refused only when it is used.
 */
export function parseCertificate(der: Uint8Array, name: Wording | string = 'A certificate'): Certificate {
  return unlessMalformed(
    () => decode(der),
    (problem) => {
      throw new AnywireError('CERT_INVALID', say`${name} is malformed: ${problem}.`)
    },
  )
}

/**
 * Like `parseCertificate`, for a peer's certificate. If it is malformed but its names and its key can be read, the result
 * has only those, and a `flaw`. Otherwise the result is `undefined`.
 */
export function salvageCertificate(der: Uint8Array): Certificate | undefined {
  const salvage = ({ message }: Malformed): Certificate | undefined =>
    unlessMalformed<Certificate | undefined>(
      () => certificateOf(readFlawed(der, message)),
      () => undefined,
    )
  return unlessMalformed(() => decode(der), salvage)
}

export function publicKeyOf(certificate: Certificate): PublicKey {
  return usableKeyOf(detailsOf(certificate))
}

/** True also where the certificate does not limit its key's uses (RFC 5280 §4.2.1.3). */
export function allowsKeyUsage(certificate: Certificate, usage: keyof typeof KEY_USAGE): boolean {
  return ((detailsOf(certificate).keyUsage ?? 0xff) & KEY_USAGE[usage]) !== 0
}

/** A copy, such as one from structuredClone, is parsed again, so that only its bytes count. */
export function detailsOf(certificate: Pick<Certificate, 'der'>): Details {
  return HiddenDetails.detailsOf(certificate) ?? detailsOf(parseCertificate(certificate.der))
}

export function usableKeyOf(authority: Authority): PublicKey {
  const { key } = authority
  if (typeof key !== 'string') return key
  const problem = `The certificate ${labelOf(authority)} has an unsupported key (${key}).`
  throw new AnywireError('CERT_INVALID', `${problem} It needs RSA, P-256, P-384, P-521 or Ed25519.`)
}

/** Names a certificate in a message. */
export function labelOf({ subject, altNames }: Authority): string {
  const name = subject.text || altNames?.find(({ form }) => form === 'dns')?.value
  return typeof name === 'string' ? `"${printable(name)}"` : 'with no subject'
}

export function isSelfIssued({ subject, issuer }: Details): boolean {
  return subject.folded === issuer.folded
}

/**
 * Freezes an object that has hidden parts, and gives it the name of a class. `copyOptions` then shares it, where it
 * would copy a plain object and so lose those parts.
 */
export function freezeAs<T extends object>(name: string, object: T): Readonly<T> {
  return Object.freeze(Object.defineProperty(object, Symbol.toStringTag, { value: name }))
}

/** Makes a subclass add its private fields to `object`. */
class ExistingObject {
  constructor(object: object) {
    // biome-ignore lint/correctness/noConstructorReturn: that is its purpose
    return object
  }
}

/**
 * Keeps a Certificate's details in a private field of it. They refer back to it, so in a WeakMap both would last until
 * a full collection.
 */
class HiddenDetails extends ExistingObject {
  readonly #details: Details

  constructor(details: Details) {
    super(details.certificate)
    this.#details = details
  }

  static detailsOf(certificate: object): Details | undefined {
    return #details in certificate ? certificate.#details : undefined
  }
}

/** What a certificate's bytes say, whoever sent them. */
interface Contents extends Omit<Details, 'certificate'> {
  readonly der: Uint8Array
  readonly fingerprint: string
  /** `altNames` as text. */
  readonly shownNames: readonly { form: string; text: string }[]
}

/**
 * Recently parsed certificates, since a server sends the same chain each time. No decision about trust is cached here.
 */
const recent = /* @__PURE__ */ new BoundedCache<Contents>(64)
const LARGEST_KEPT = 8192

/** Empties that cache, which costs later calls only time. */
export function forgetCertificates(): void {
  recent.clear()
}

function decode(der: Uint8Array): Certificate {
  const key = der.length <= LARGEST_KEPT && decodeLatin1(der)
  return certificateOf(key ? (recent.get(key) ?? recent.set(key, readContents(der))) : readContents(der))
}

function certificateOf(contents: Contents): Certificate {
  const certificate = present(contents)
  new HiddenDetails({ ...contents, certificate })
  return freezeAs('Certificate', certificate)
}

function readContents(given: Uint8Array): Contents {
  // A copy, which the caller cannot change, and which keeps no network buffer alive.
  const der = new Uint8Array(given)
  const outside = readSequence(der, readSigned)
  const body = readSequence(outside.signed, (fields) => readBody(fields, outside.identifier))
  const shownNames = (body.altNames ?? []).flatMap(({ form, value }): Contents['shownNames'] => {
    if (form === 'ip') return [{ form, text: formatIp(value) }]
    return typeof value === 'string' ? [{ form, text: printable(value, Number.POSITIVE_INFINITY) }] : []
  })
  return { ...outside, ...body, der, fingerprint: toHex(sha256.digest(der)), shownNames }
}

function readFlawed(given: Uint8Array, flaw: string): Contents {
  const der = new Uint8Array(given)
  return { ...readBasics(der), flaw, der, fingerprint: toHex(sha256.digest(der)), shownNames: [] }
}

type Body = Omit<Details, 'certificate' | keyof Signed>

function readBody(fields: DerReader, outerAlgorithm: Uint8Array): Body {
  const version = 1 + (fields.withinOptional(CONSTRUCTED, (field) => field.number()) ?? 0)
  if (version > 3) throw new Malformed('its version is unknown')
  // RFC 5280 §4.1.2.2 asks users to bear with serial numbers that are negative or zero, and some roots have one.
  const serial = fields.content(INTEGER)
  if (serial.length === 0) throw new Malformed('its serial number is empty')
  if (!equal(fields.element(SEQUENCE).encoded, outerAlgorithm)) throw new Malformed('it names two signature algorithms')
  const issuer = readName(fields)
  const validity = fields.within(SEQUENCE, (times) => ({ notBefore: times.time(), notAfter: times.time() }))
  const subject = readName(fields)
  const keyInfo = parseKeyInfo(fields.element(SEQUENCE).encoded)
  // The unique identifiers of issuer and subject (§4.1.2.8) play no part in validation.
  if (version > 1) for (const tag of [IMPLICIT + 1, IMPLICIT + 2]) fields.optional(tag)
  const extensions = version === 3 ? fields.withinOptional(CONSTRUCTED + 3, readExtensions) : undefined
  return { version, serial, issuer, subject, ...validity, ...keyInfo, ...extensions }
}

function present(contents: Contents): Certificate {
  const { der, key, shownNames } = contents
  const namesOf = (wanted: string): string[] => shownNames.filter(({ form }) => form === wanted).map(({ text }) => text)
  const fields = {
    subject: contents.subject.text,
    issuer: contents.issuer.text,
    serialNumber: toHex(contents.serial).replace(/^00(?=.)/, ''),
    notBefore: new Date(contents.notBefore),
    notAfter: new Date(contents.notAfter),
    dnsNames: namesOf('dns'),
    ipAddresses: namesOf('ip'),
    emailAddresses: namesOf('email'),
    uris: namesOf('uri'),
    keyType: typeof key === 'string' ? ('unsupported' as const) : key.type,
    keyBits: typeof key === 'string' ? 0 : key.bits,
    signatureAlgorithm: contents.signedWith.name,
    isCa: contents.isCa ?? false,
    fingerprint: contents.fingerprint,
    pin: contents.pin,
  }
  const toPem = (): string => encodePem('CERTIFICATE', der)
  return { ...fields, der: der.slice(), toPem, toJSON: () => ({ ...fields, pem: toPem() }) }
}
