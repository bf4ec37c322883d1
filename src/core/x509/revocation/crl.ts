// One certificate revocation list (RFC 5280 §5).

import { decodeLatin1, EMPTY, equal } from '../../io/bytes.ts'
import { readSigned, type Signed } from '../algorithms.ts'
import type { Details } from '../certificate.ts'
import {
  CONSTRUCTED,
  DerReader,
  ENUMERATED,
  encodeDer,
  IMPLICIT,
  INTEGER,
  Malformed,
  readAll,
  readSequence,
  SEQUENCE,
  unlessMalformed,
} from '../der.ts'
import { type Name, readName } from '../distinguished-name.ts'
import { forEachExtension, readAuthorityKeyId } from '../extensions.ts'
import type { Revocation } from './status.ts'

export interface Crl extends Signed, CrlExtensions {
  readonly issuer: Name
  /** In milliseconds since 1970. */
  readonly thisUpdate: number
  /** Infinity if it names none. */
  readonly nextUpdate: number
  /** The `revokedCertificates` field, and where in it each serial number's entry starts. */
  readonly entries: Uint8Array
  readonly offsets: ReadonlyMap<string, number>
}

interface CrlExtensions {
  authorityKeyId?: string | undefined
  scope?: Scope
}

/** Which certificates a list covers, from its issuing distribution point extension (§5.2.5). */
interface Scope {
  readonly names: readonly Uint8Array[] | undefined
  readonly onlyUsers: boolean
  readonly onlyCas: boolean
  readonly onlySomeReasons: boolean
  readonly onlyAttributes: boolean
}

/** Parses a CRL (§5.1). It throws `Malformed`, also for a list that cannot be used. */
export function parseCrl(der: Uint8Array): Crl {
  const outside = readSequence(der, readSigned)
  return readSequence(outside.signed, (fields) => {
    if (fields.next === INTEGER && fields.number() > 1) throw new Malformed('its version is unknown')
    if (!equal(fields.element(SEQUENCE).encoded, outside.identifier)) {
      throw new Malformed('it names two signature algorithms')
    }
    const issuer = readName(fields)
    const thisUpdate = fields.time()
    const nextUpdate = fields.isAtTime ? fields.time() : Number.POSITIVE_INFINITY
    const entries = fields.optional(SEQUENCE) ?? EMPTY
    const extensions = fields.withinOptional(CONSTRUCTED, readCrlExtensions)
    return { ...outside, issuer, thisUpdate, nextUpdate, entries, offsets: indexEntries(entries), ...extensions }
  })
}

/** The list's entry for a certificate of its issuer, if it has one. */
export function revocationIn({ entries, offsets }: Crl, { serial }: Details): Revocation | undefined {
  const offset = offsets.get(keyOf(serial))
  if (offset === undefined) return undefined
  const { date, reason } = new DerReader(entries.subarray(offset)).within(SEQUENCE, readEntry)
  // Being listed is what counts, so a date that cannot be read must not hide the entry.
  const time = unlessMalformed(
    () => new DerReader(date).time(),
    () => 0,
  )
  return { time, reason }
}

/** §6.3.3 (b)(2): whether the list is meant for this certificate of its issuer. */
export function covers({ scope }: Crl, certificate: Details): boolean {
  if (!scope) return true
  if (scope.onlyAttributes || (certificate.isCa ? scope.onlyUsers : scope.onlyCas)) return false
  const own = [encodeDer(CONSTRUCTED + 4, certificate.issuer.encoded), ...distributionPointsOf(certificate)]
  return scope.names?.some((name) => own.some((other) => equal(name, other))) ?? true
}

/** §6.3.3 (k): an entry with this reason revokes nothing. */
const REMOVE_FROM_CRL = 8

function indexEntries(entries: Uint8Array): Map<string, number> {
  const offsets = new Map<string, number>()
  const reader = new DerReader(entries)
  for (let offset = 0; offset < entries.length; ) {
    const { content, encoded } = reader.element(SEQUENCE)
    const { serial, reason } = readAll(content, readEntry)
    if (reason !== REMOVE_FROM_CRL) offsets.set(keyOf(serial), offset)
    offset += encoded.length
  }
  return offsets
}

/**
 * Reads one entry of the list (§5.1.2.6, §5.3). Its date is left undecoded, since decoding each would cost more than
 * all the rest.
 */
function readEntry(fields: DerReader): { serial: Uint8Array; date: Uint8Array; reason: number | undefined } {
  const serial = fields.content(INTEGER)
  const date = fields.element().encoded
  let reason: number | undefined
  if (fields.next === undefined) return { serial, date, reason }
  forEachExtension(fields, (oid, critical, value) => {
    if (oid === '2.5.29.21') reason = readAll(value, (code) => code.content(ENUMERATED)[0])
    else if (oid === '2.5.29.29') throw indirect()
    else if (critical) throw unknownCritical(oid)
  })
  return { serial, date, reason }
}

/** Some CAs pad serial numbers with zeros, and not always alike in the certificate and in the list. */
function keyOf(serial: Uint8Array): string {
  let start = 0
  while (serial[start] === 0 && (serial[start + 1] ?? 0x80) < 0x80) start++
  return decodeLatin1(serial.subarray(start))
}

/** Reads the extensions of the list as a whole (§5.2). */
function readCrlExtensions(reader: DerReader): CrlExtensions {
  const extensions: CrlExtensions = {}
  forEachExtension(reader, (oid, critical, value) => {
    if (oid === '2.5.29.35') Object.assign(extensions, readSequence(value, readAuthorityKeyId))
    else if (oid === '2.5.29.28') extensions.scope = readSequence(value, readScope)
    else if (oid === '2.5.29.27')
      throw new Malformed('it is a delta CRL, which is not supported. Give the complete one')
    else if (critical) throw unknownCritical(oid)
  })
  return extensions
}

function readScope(fields: DerReader): Scope {
  const names = fields.withinOptional(CONSTRUCTED, readPointNames)
  const onlyUsers = fields.flag(IMPLICIT + 1)
  const onlyCas = fields.flag(IMPLICIT + 2)
  const onlySomeReasons = fields.optional(IMPLICIT + 3) !== undefined
  if (fields.flag(IMPLICIT + 4)) throw indirect()
  return { names, onlyUsers, onlyCas, onlySomeReasons, onlyAttributes: fields.flag(IMPLICIT + 5) }
}

/**
 * Reads a certificate's CRL distribution points (§4.2.1.13). A point for only some reasons, or with another issuer, is
 * left out, since its list cannot clear the certificate.
 */
function distributionPointsOf({ unread }: Details): Uint8Array[] {
  const readPoint = (fields: DerReader): Uint8Array[] => {
    const names = fields.withinOptional(CONSTRUCTED, readPointNames) ?? []
    return fields.rest().length > 0 ? [] : names
  }
  return unlessMalformed(
    () => new DerReader(unread?.get('2.5.29.31') ?? EMPTY).list(SEQUENCE, (list) => list.within(SEQUENCE, readPoint)),
    () => [],
  ).flat()
}

/** A DistributionPointName. §5.2.5 has certificates and lists encode these alike, so they are compared as bytes. */
function readPointNames(choice: DerReader): Uint8Array[] {
  const readEncoded = (reader: DerReader): Uint8Array => reader.element().encoded
  return choice.next === CONSTRUCTED ? choice.list(CONSTRUCTED, readEncoded) : [readEncoded(choice)]
}

function indirect(): Malformed {
  return new Malformed('it is an indirect CRL, which is not supported. Give one that the CA itself issued')
}

function unknownCritical(oid: string): Malformed {
  return new Malformed(`it has a critical extension that is not supported (${oid})`)
}
