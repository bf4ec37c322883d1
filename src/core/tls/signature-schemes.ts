import { sha256, sha384, sha512 } from '../crypto/hashes.ts'
import type { KeyType, SignatureAlgorithm } from '../crypto/key-kinds.ts'
import type { PrivateKey } from '../crypto/signatures.ts'
import type { Version } from './suites.ts'

export interface SignatureScheme {
  readonly code: number
  readonly name: string
  readonly keyType: KeyType
  readonly algorithm: SignatureAlgorithm
}

/** The signature schemes (RFC 9846 §4.3.3), in our order of preference. None uses SHA-1 or MD5 (RFC 9155). */
export const SCHEMES: readonly SignatureScheme[] = [
  { code: 0x0403, name: 'ecdsa_secp256r1_sha256', keyType: 'P-256', algorithm: { name: 'ECDSA', hash: sha256 } },
  { code: 0x0503, name: 'ecdsa_secp384r1_sha384', keyType: 'P-384', algorithm: { name: 'ECDSA', hash: sha384 } },
  { code: 0x0603, name: 'ecdsa_secp521r1_sha512', keyType: 'P-521', algorithm: { name: 'ECDSA', hash: sha512 } },
  { code: 0x0807, name: 'ed25519', keyType: 'Ed25519', algorithm: { name: 'Ed25519' } },
  { code: 0x0804, name: 'rsa_pss_rsae_sha256', keyType: 'RSA', algorithm: { name: 'RSA-PSS', hash: sha256 } },
  { code: 0x0805, name: 'rsa_pss_rsae_sha384', keyType: 'RSA', algorithm: { name: 'RSA-PSS', hash: sha384 } },
  { code: 0x0806, name: 'rsa_pss_rsae_sha512', keyType: 'RSA', algorithm: { name: 'RSA-PSS', hash: sha512 } },
  { code: 0x0809, name: 'rsa_pss_pss_sha256', keyType: 'RSA-PSS', algorithm: { name: 'RSA-PSS', hash: sha256 } },
  { code: 0x080a, name: 'rsa_pss_pss_sha384', keyType: 'RSA-PSS', algorithm: { name: 'RSA-PSS', hash: sha384 } },
  { code: 0x080b, name: 'rsa_pss_pss_sha512', keyType: 'RSA-PSS', algorithm: { name: 'RSA-PSS', hash: sha512 } },
  { code: 0x0401, name: 'rsa_pkcs1_sha256', keyType: 'RSA', algorithm: { name: 'RSASSA-PKCS1-v1_5', hash: sha256 } },
  { code: 0x0501, name: 'rsa_pkcs1_sha384', keyType: 'RSA', algorithm: { name: 'RSASSA-PKCS1-v1_5', hash: sha384 } },
  { code: 0x0601, name: 'rsa_pkcs1_sha512', keyType: 'RSA', algorithm: { name: 'RSASSA-PKCS1-v1_5', hash: sha512 } },
]

/** Whether a key of this type may sign a handshake with `scheme`. */
export function schemeFits(scheme: SignatureScheme, keyType: KeyType, version: Version): boolean {
  // §4.5.2: PKCS#1 v1.5 is for certificates only.
  if (version === '1.3') return scheme.keyType === keyType && scheme.algorithm.name !== 'RSASSA-PKCS1-v1_5'
  // In TLS 1.2 an ECDSA code names only the hash, so a P-384 key may sign with SHA-256.
  return scheme.keyType === keyType || (scheme.algorithm.name === 'ECDSA' && keyType.startsWith('P-'))
}

/** The best of the peer's schemes that `key` can sign with. */
export function chooseScheme(
  key: PrivateKey,
  accepted: readonly number[],
  version: Version,
): SignatureScheme | undefined {
  const usable = SCHEMES.filter(
    (scheme) =>
      accepted.includes(scheme.code) && schemeFits(scheme, key.type, version) && key.supports(scheme.algorithm),
  )
  return usable.find((scheme) => scheme.keyType === key.type) ?? usable[0]
}
