// Certificate extensions (RFC 5280 §4.2).
import { decodeLatin1, toHex } from '../io/bytes.ts'
import {
  CONSTRUCTED,
  type DerReader,
  IMPLICIT,
  INTEGER,
  Malformed,
  OCTET_STRING,
  readAll,
  SEQUENCE,
  unlessMalformed,
} from './der.ts'
import { type Name, readName } from './distinguished-name.ts'

/**
 * One name of a subject or of a constraint (RFC 5280 §4.2.1.6). The forms that are not understood keep only their tag.
 */
export type GeneralName =
  | { readonly form: 'dns' | 'email' | 'uri'; readonly value: string }
  | { readonly form: 'ip'; readonly value: Uint8Array }
  | { readonly form: 'directory'; readonly value: Name }
  | { readonly form: 'other'; readonly value: number }

export interface NameConstraints {
  readonly permitted: readonly GeneralName[]
  readonly excluded: readonly GeneralName[]
}

/** A field is absent where the certificate lacks the extension. */
export interface Extensions {
  isCa?: boolean
  pathLength?: number | undefined
  /** The first eight bits, as in `KEY_USAGE`. */
  keyUsage?: number
  extendedKeyUsage?: readonly string[]
  altNames?: readonly GeneralName[]
  nameConstraints?: NameConstraints | undefined
  subjectKeyId?: string
  authorityKeyId?: string | undefined
  /** The identifier of a critical extension that is not understood, or whose content is not. */
  unknownCritical?: string
  /** The values of the other extensions, by identifier. The code that needs one parses it. */
  unread?: ReadonlyMap<string, Uint8Array>
}

export const KEY_USAGE = {
  digitalSignature: 0x80,
  nonRepudiation: 0x40,
  keyEncipherment: 0x20,
  keyAgreement: 0x08,
  keyCertSign: 0x04,
  cRLSign: 0x02,
}

/** What the leaf is to be used for: as a TLS server, as a TLS client, or for anything. */
export type Purpose = 'server' | 'client' | 'any'

/** The extended key usages of TLS servers and clients (§4.2.1.12). */
export const PURPOSES = { server: '1.3.6.1.5.5.7.3.1', client: '1.3.6.1.5.5.7.3.2' }
export const ANY_PURPOSE = '2.5.29.37.0'

/**
 * The extension that holds Must-Staple (RFC 7633 §4). It binds only a handshake that asks for the feature, so a path
 * may have it as critical.
 */
export const TLS_FEATURE = '1.3.6.1.5.5.7.1.24'

const READERS: Record<string, (value: DerReader) => Extensions> = {
  '2.5.29.14': (value) => ({ subjectKeyId: toHex(value.content(OCTET_STRING)) }),
  '2.5.29.15': (value) => ({ keyUsage: value.bits(true)[0] ?? 0 }),
  '2.5.29.17': (value) => ({ altNames: value.list(SEQUENCE, (names) => readGeneralName(names, 1)) }),
  '2.5.29.19': (value) => value.within(SEQUENCE, readBasicConstraints),
  '2.5.29.30': (value) => ({ nameConstraints: value.within(SEQUENCE, readNameConstraints) }),
  '2.5.29.35': (value) => value.within(SEQUENCE, readAuthorityKeyId),
  '2.5.29.37': (value) => ({ extendedKeyUsage: value.list(SEQUENCE, (purposes) => purposes.oid()) }),
}

/**
 * Checks for certificatePolicies, policyMappings and inhibitAnyPolicy. Each says whether a critical extension of that
 * kind can be processed, as RFC 5280 §4.2 demands. We accept any policy, so a well-formed one could fail a path only
 * together with policyConstraints (§6.1.5). We do not process that extension, and refuse it if it is critical.
 */
const POLICY_CHECKS: Record<string, (value: DerReader) => boolean> = {
  '2.5.29.32': (value) => sequencesOf(value, hasKnownQualifiers).every(Boolean),
  // §6.1.4 (a): nothing maps to or from anyPolicy.
  '2.5.29.33': (value) =>
    !sequencesOf(value, (pair) => [pair.oid(), pair.oid()].includes('2.5.29.32.0')).includes(true),
  '2.5.29.54': (value) => Boolean(value.unsigned()),
}

export function readExtensions(reader: DerReader): Extensions {
  const unread = new Map<string, Uint8Array>()
  const extensions: Extensions = { unread }
  forEachExtension(reader, (oid, critical, value) => {
    const read = READERS[oid]
    if (read) Object.assign(extensions, readAll(value, read))
    else unread.set(oid, value)
    if (!read && critical && oid !== TLS_FEATURE && !canProcess(oid, value)) extensions.unknownCritical = oid
  })
  return extensions
}

/** Reads the Extensions of a certificate, a CRL, a CRL's entry or an OCSP response. */
export function forEachExtension(
  reader: DerReader,
  visit: (oid: string, critical: boolean, value: Uint8Array) => void,
): void {
  const seen = new Set<string>()
  const readExtension = (fields: DerReader): void => {
    const oid = fields.oid()
    if (seen.has(oid)) throw new Malformed(`extension ${oid} appears twice`)
    seen.add(oid)
    visit(oid, fields.flag(), fields.content(OCTET_STRING))
  }
  reader.list(SEQUENCE, (list) => list.within(SEQUENCE, readExtension), 0)
}

function canProcess(oid: string, value: Uint8Array): boolean {
  const check = POLICY_CHECKS[oid]
  return unlessMalformed(
    () => check !== undefined && readAll(value, check),
    () => false,
  )
}

/** Whether a policy has only the two qualifiers of §4.2.1.4, a link and a notice. Those are only for display. */
function hasKnownQualifiers(policy: DerReader): boolean {
  policy.oid()
  const isKnown = (qualifier: DerReader): boolean => {
    const id = qualifier.oid()
    qualifier.element()
    return id === '1.3.6.1.5.5.7.2.1' || id === '1.3.6.1.5.5.7.2.2'
  }
  return policy.next === undefined || sequencesOf(policy, isKnown).every(Boolean)
}

function sequencesOf<T>(reader: DerReader, read: (fields: DerReader) => T): T[] {
  return reader.list(SEQUENCE, (list) => list.within(SEQUENCE, read))
}

function readBasicConstraints(fields: DerReader): Extensions {
  return { isCa: fields.flag(), pathLength: fields.next === INTEGER ? fields.number() : undefined }
}

export function readAuthorityKeyId(fields: DerReader): Extensions {
  const id = fields.optional(IMPLICIT)
  fields.rest()
  return { authorityKeyId: id && toHex(id) }
}

/**
 * Reads name constraints (RFC 5280 §4.2.1.10). A subtree with a minimum or a maximum has bytes left over, and so is
 * refused.
 */
function readNameConstraints(fields: DerReader): NameConstraints {
  if (fields.next === undefined) throw new Malformed('its name constraints are empty')
  const readSubtree = (list: DerReader): GeneralName => list.within(SEQUENCE, (subtree) => readGeneralName(subtree, 2))
  const readSubtrees = (tag: number): GeneralName[] => (fields.next === tag ? fields.list(tag, readSubtree) : [])
  return { permitted: readSubtrees(CONSTRUCTED), excluded: readSubtrees(CONSTRUCTED + 1) }
}

/** In a constraint an IP address has two `halves`, the second being a mask. */
function readGeneralName(reader: DerReader, halves: 1 | 2): GeneralName {
  const { tag, content } = reader.element()
  switch (tag) {
    case IMPLICIT + 1:
      return { form: 'email', value: decodeLatin1(content) }
    case IMPLICIT + 2:
      return { form: 'dns', value: decodeLatin1(content) }
    case CONSTRUCTED + 4:
      return { form: 'directory', value: readAll(content, readName) }
    case IMPLICIT + 6:
      return { form: 'uri', value: decodeLatin1(content) }
    case IMPLICIT + 7:
      if (![4, 16].includes(content.length / halves)) throw new Malformed('an IP address has the wrong length')
      return { form: 'ip', value: content }
    case CONSTRUCTED:
    case CONSTRUCTED + 3:
    case CONSTRUCTED + 5:
    case IMPLICIT + 8:
      return { form: 'other', value: tag }
    default:
      throw new Malformed('a name has the wrong type')
  }
}
