// The key derivation of TLS 1.2.
import type { Hash } from '../../crypto/hashes.ts'
import { concat, encodeUtf8 } from '../../io/bytes.ts'
import { encryptThenMac, macThenEncrypt } from '../record/cbc-protection.ts'
import { aeadProtection12, type Protection } from '../record/protection.ts'
import type { Suite12 } from '../suites.ts'
import { WireReader } from '../wire.ts'

export interface Randoms {
  client: Uint8Array
  server: Uint8Array
}

/** The pseudorandom function, from which every secret of TLS 1.2 is derived (RFC 5246 §5). */
export function prf(hash: Hash, secret: Uint8Array, label: string, seed: Uint8Array[], length: number): Uint8Array {
  const labelled = concat([encodeUtf8(label), ...seed])
  const blocks: Uint8Array[] = []
  for (let chain: Uint8Array = labelled; blocks.length * hash.length < length; ) {
    chain = hash.hmac(secret, chain)
    blocks.push(hash.hmac(secret, concat([chain, labelled])))
  }
  return concat(blocks).slice(0, length)
}

/**
 * Derives the master secret (§8.1). Given the hash of the handshake so far, it derives the extended one (RFC 7627 §4).
 */
export function masterSecret(
  hash: Hash,
  premaster: Uint8Array,
  randoms: Randoms,
  sessionHash?: Uint8Array,
): Uint8Array {
  return sessionHash
    ? prf(hash, premaster, 'extended master secret', [sessionHash], 48)
    : prf(hash, premaster, 'master secret', [randoms.client, randoms.server], 48)
}

/**
 * Derives both directions' record keys (§6.3). The key block has the MAC keys, then the cipher keys, then the fixed
 * IVs, each with the client's first.
 */
export function protections12(
  { hash, cipher }: Suite12,
  master: Uint8Array,
  randoms: Randoms,
  macLast: boolean,
): { client: Protection; server: Protection } {
  const [first, second] =
    'aead' in cipher ? [cipher.aead.keyLength, cipher.explicitNonce ? 4 : 12] : [cipher.mac.length, cipher.keyLength]
  const block = new WireReader(
    prf(hash, master, 'key expansion', [randoms.server, randoms.client], 2 * (first + second)),
    'key block',
  )
  const protect = (one: Uint8Array, other: Uint8Array): Protection => {
    if ('aead' in cipher) return aeadProtection12(cipher, one, other)
    return (macLast ? encryptThenMac : macThenEncrypt)({ mac: cipher.mac, macKey: one, key: other })
  }
  const [client, server] = [block.bytes(first), block.bytes(first)]
  return { client: protect(client, block.bytes(second)), server: protect(server, block.bytes(second)) }
}
