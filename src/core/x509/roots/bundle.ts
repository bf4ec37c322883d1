import { sha256 } from '../../crypto/hashes.ts'
import { recoverY } from '../../crypto/p384-point.ts'
import { concat, EMPTY, encodeUtf8, fromBase64, toBase64 } from '../../io/bytes.ts'
import type { Name } from '../distinguished-name.ts'
import type { NameConstraints } from '../extensions.ts'
import { parseKeyInfo } from '../keys/public-key.ts'
import { type Anchor, ParsedTrustStore, type TrustStore } from './trust-store.ts'

/** The limits that a few roots have. */
export interface RootRules {
  readonly pathLength?: number
  /** It may vouch only for DNS names under this one. */
  readonly onlyDomain?: string
  /** It may vouch only for leaves that were issued by this time, in ISO 8601. */
  readonly distrustAfter?: string
}

const TAG_LENGTH = 6

/**
 * Returns a store that decodes a root only when a path first leads to it. `id` is a digest of the roots, and `rules`
 * are keyed by a root's index. The roots are a large part of a small Worker, so each string holds only what a path
 * needs (RFC 5280 §6.1.1 d). It starts with the `tagOf` the root's name. The rest is base64 of notBefore and notAfter,
 * each as 32 bits of seconds since 1970, and then of the key, which `unpackKey` reads.
 */
export function bundledStore(id: string, roots: readonly string[], rules: Record<number, RootRules>): TrustStore {
  const decoded: Omit<Anchor, 'subject'>[] = []
  const find = (subject: Name): Anchor[] => {
    const tag = tagOf(subject)
    return roots.flatMap((root, index) => {
      if (!root.startsWith(tag)) return []
      decoded[index] ??= decodeRoot(root, rules[index])
      return { ...decoded[index], subject }
    })
  }
  return new ParsedTrustStore([], [{ id, size: roots.length, find }])
}

/** A short digest of a name. It only finds candidates: a root's key must still have signed the certificate. */
export function tagOf({ folded }: Name): string {
  return toBase64(sha256.digest(encodeUtf8(folded))).slice(0, TAG_LENGTH)
}

export function decodeRoot(root: string, rules: RootRules = {}): Omit<Anchor, 'subject'> {
  const { pathLength, onlyDomain, distrustAfter } = rules
  const bytes = decodeBase64(root.slice(TAG_LENGTH))
  const times = new DataView(bytes.buffer)
  return {
    ...parseKeyInfo(unpackKey(bytes.subarray(8))),
    notBefore: times.getUint32(0) * 1000,
    notAfter: times.getUint32(4) * 1000,
    isCa: true,
    pathLength,
    nameConstraints: onlyDomain === undefined ? undefined : limitTo(onlyDomain),
    distrustAfter: distrustAfter === undefined ? undefined : Date.parse(distrustAfter),
  }
}

/** The SubjectPublicKeyInfo of a compressed P-384 point, or of an RSA modulus whose exponent is 65537. Other keys come whole. */
export function unpackKey(key: Uint8Array): Uint8Array {
  const rsa = (start: string): Uint8Array => concat([decodeBase64(start), key, Uint8Array.of(2, 3, 1, 0, 1)])
  if (key.length === 256) return rsa('MIIBIjANBgkqhkiG9w0BAQEFAAOCAQ8AMIIBCgKCAQEA')
  if (key.length === 512) return rsa('MIICIjANBgkqhkiG9w0BAQEFAAOCAg8AMIICCgKCAgEA')
  if (key.length !== 49) return key
  return concat([decodeBase64('MHYwEAYHKoZIzj0CAQYFK4EEACIDYgAE'), key.subarray(1), recoverY(key)])
}

function decodeBase64(text: string): Uint8Array {
  return fromBase64(text) ?? EMPTY
}

function limitTo(domain: string): NameConstraints {
  return {
    permitted: [{ form: 'dns', value: domain }],
    // 0.0.0.0/0 and ::/0.
    excluded: [8, 32].map((length) => ({ form: 'ip', value: new Uint8Array(length) })),
  }
}
