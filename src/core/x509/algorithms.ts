// AlgorithmIdentifiers of signatures and keys (RFC 4055, RFC 5480, RFC 5758, RFC 8410).
import { type Hash, sha1, sha256, sha384, sha512 } from '../crypto/hashes.ts'
import type { KeyKind, SignatureAlgorithm } from '../crypto/key-kinds.ts'
import { CURVE_BITS } from '../crypto/signatures.ts'
import { CONSTRUCTED, type DerReader, NULL, OID, readSequence, SEQUENCE, unlessMalformed } from './der.ts'

/** `algorithm` is absent for one that is not accepted. */
interface NamedSignature {
  readonly name: string
  readonly algorithm?: SignatureAlgorithm
}

/** The signed bytes and the signature of a certificate, a CRL or an OCSP response. */
export interface Signed {
  readonly signed: Uint8Array
  /** The AlgorithmIdentifier that `signedWith` was read from. */
  readonly identifier: Uint8Array
  readonly signedWith: NamedSignature
  readonly signature: Uint8Array
}

/** An RSA key's size is not in its identifier. A string names an algorithm that is not supported. */
export type KeyAlgorithm = (Omit<KeyKind, 'bits'> & { readonly bits?: number }) | string

const RSA_PSS = '1.2.840.113549.1.1.10'
const ED25519 = '1.3.101.112'

const SIGNATURES: Record<string, NamedSignature> = {
  '1.2.840.113549.1.1.11': { name: 'RSA-SHA256', algorithm: { name: 'RSASSA-PKCS1-v1_5', hash: sha256 } },
  '1.2.840.113549.1.1.12': { name: 'RSA-SHA384', algorithm: { name: 'RSASSA-PKCS1-v1_5', hash: sha384 } },
  '1.2.840.113549.1.1.13': { name: 'RSA-SHA512', algorithm: { name: 'RSASSA-PKCS1-v1_5', hash: sha512 } },
  '1.2.840.10045.4.3.2': { name: 'ECDSA-SHA256', algorithm: { name: 'ECDSA', hash: sha256 } },
  '1.2.840.10045.4.3.3': { name: 'ECDSA-SHA384', algorithm: { name: 'ECDSA', hash: sha384 } },
  '1.2.840.10045.4.3.4': { name: 'ECDSA-SHA512', algorithm: { name: 'ECDSA', hash: sha512 } },
  '1.3.101.112': { name: 'Ed25519', algorithm: { name: 'Ed25519' } },
  '1.2.840.113549.1.1.4': { name: 'RSA-MD5' },
  '1.2.840.113549.1.1.5': { name: 'RSA-SHA1' },
  '1.2.840.10045.4.1': { name: 'ECDSA-SHA1' },
  '1.2.840.10040.4.3': { name: 'DSA-SHA1' },
}

const HASHES: Record<string, Hash> = {
  '1.3.14.3.2.26': sha1,
  '2.16.840.1.101.3.4.2.1': sha256,
  '2.16.840.1.101.3.4.2.2': sha384,
  '2.16.840.1.101.3.4.2.3': sha512,
}

const CURVES: Record<string, keyof typeof CURVE_BITS> = {
  '1.2.840.10045.3.1.7': 'P-256',
  '1.3.132.0.34': 'P-384',
  '1.3.132.0.35': 'P-521',
}

const OTHER_KEYS: Record<string, string> = {
  '1.2.840.10040.4.1': 'DSA',
  '1.3.101.110': 'X25519',
  '1.3.101.113': 'Ed448',
  '1.3.132.0.10': 'secp256k1',
}

export function readSigned(fields: DerReader): Signed {
  const signed = fields.element(SEQUENCE).encoded
  const identifier = fields.element(SEQUENCE).encoded
  return { signed, identifier, signature: fields.bits(), signedWith: parseSignatureAlgorithm(identifier) }
}

export function parseSignatureAlgorithm(identifier: Uint8Array): NamedSignature {
  return readSequence(identifier, (fields) => {
    const oid = fields.oid()
    if (oid === RSA_PSS) {
      const pss = parsePss(fields.rest())
      if (!pss) return { name: 'RSA-PSS with SHA-1 or unusual parameters' }
      return { name: `RSA-PSS-${pss.hash.name.replace('-', '')}`, algorithm: { name: 'RSA-PSS', ...pss } }
    }
    const known = SIGNATURES[oid] ?? { name: oid }
    if (!known.algorithm) fields.rest()
    // RFC 4055 §5: with RSA, the NULL must be accepted whether it is there or not. ECDSA should have none
    // (RFC 5758 §3.2), but older Java wrote one, and OpenSSL takes it.
    else if (known.algorithm.name !== 'Ed25519') skipNull(fields)
    return known
  })
}

export function parseKeyAlgorithm(identifier: Uint8Array): KeyAlgorithm {
  return readSequence(identifier, (fields): KeyAlgorithm => {
    const oid = fields.oid()
    if (oid === ED25519) return { type: 'Ed25519', bits: CURVE_BITS.Ed25519 }
    if (oid === '1.2.840.113549.1.1.1') {
      skipNull(fields)
      return { type: 'RSA' }
    }
    if (oid === '1.2.840.10045.2.1' && fields.next === OID) {
      const curve = fields.oid()
      const type = CURVES[curve]
      return type ? { type, bits: CURVE_BITS[type] } : (OTHER_KEYS[curve] ?? `curve ${curve}`)
    }
    const parameters = fields.rest()
    if (oid === '1.2.840.10045.2.1') return 'EC with explicit curve parameters'
    if (oid !== RSA_PSS) return OTHER_KEYS[oid] ?? oid
    if (parameters.length === 0) return { type: 'RSA-PSS' }
    const pss = parsePss(parameters)
    return pss ? { type: 'RSA-PSS', pss } : 'RSA-PSS with SHA-1 or unusual parameters'
  })
}

/**
 * Reads the parameters of RSA-PSS (RFC 4055 §3.1). Web Crypto masks with the message's own hash, so no other pairing
 * can be checked.
 */
function parsePss(parameters: Uint8Array): KeyKind['pss'] {
  const read = (fields: DerReader): KeyKind['pss'] => {
    const hash = fields.within(CONSTRUCTED, readDigestAlgorithm)
    const maskHash = fields.within(CONSTRUCTED + 1, (field) =>
      field.within(SEQUENCE, (mask) => (mask.oid() === '1.2.840.113549.1.1.8' ? readDigestAlgorithm(mask) : undefined)),
    )
    const saltLength = fields.withinOptional(CONSTRUCTED + 2, (field) => field.number()) ?? 20
    const trailer = fields.withinOptional(CONSTRUCTED + 3, (field) => field.number()) ?? 1
    return hash && hash !== sha1 && hash === maskHash && trailer === 1 ? { hash, saltLength } : undefined
  }
  return unlessMalformed(
    () => readSequence(parameters, read),
    () => undefined,
  )
}

/** SHA-1 is among them, so this is not for signatures without a further check. */
export function readDigestAlgorithm(reader: DerReader): Hash | undefined {
  return reader.within(SEQUENCE, (fields) => {
    const hash = HASHES[fields.oid()]
    skipNull(fields)
    return hash
  })
}

function skipNull(fields: DerReader): void {
  fields.withinOptional(NULL, () => undefined)
}
