// Signed JWTs that stand in for a secret (RFC 7523). They are signed with our own keys, and not by a JWT library, because
// those keys also come from PKCS#12 files, encrypted PEM and CryptoKeys that cannot be exported.
import { ecdsaFromDer } from '../../core/crypto/ecdsa-encoding.ts'
import { sha256, sha384, sha512 } from '../../core/crypto/hashes.ts'
import type { KeyType, SignatureAlgorithm } from '../../core/crypto/key-kinds.ts'
import type { PrivateKey } from '../../core/crypto/signatures.ts'
import { randomBytes } from '../../core/crypto/web-crypto.ts'
import { AnywireError, wordingOf } from '../../core/errors.ts'
import { EMPTY, encodeUtf8, toBase64, toHex } from '../../core/io/bytes.ts'
import { type IdentityInput, loadIdentity, privateKeyOf } from '../../core/x509/keys/identity.ts'
import { type Fields, tokenFailure } from './endpoint.ts'

/** Who a service account is, and whom it acts for. */
export interface Delegation {
  readonly email: string
  readonly key: () => Promise<PrivateKey>
  readonly keyId?: string | undefined
  readonly user: string
  readonly scope: string | undefined
  /** How long the assertion is good for, in seconds. */
  readonly lifetime?: number | undefined
}

/** In seconds. Microsoft asks for 5 to 10 minutes at most, and Google for an hour at most. */
const LIFETIME = 300

/** The algorithms of RFC 7518 §3.1 and RFC 8037 §3.1, best first. Microsoft asks for PS256, and Google for RS256. */
const ALGORITHMS: readonly { alg: string; algorithm: SignatureAlgorithm; curve?: KeyType }[] = [
  { alg: 'PS256', algorithm: { name: 'RSA-PSS', hash: sha256 } },
  { alg: 'RS256', algorithm: { name: 'RSASSA-PKCS1-v1_5', hash: sha256 } },
  { alg: 'ES256', algorithm: { name: 'ECDSA', hash: sha256 }, curve: 'P-256' },
  { alg: 'ES384', algorithm: { name: 'ECDSA', hash: sha384 }, curve: 'P-384' },
  { alg: 'ES512', algorithm: { name: 'ECDSA', hash: sha512 }, curve: 'P-521' },
  { alg: 'EdDSA', algorithm: { name: 'Ed25519' } },
]

/** Returns the fields with which a client proves that it has its certificate's key (§2.2). */
export async function clientAssertion(clientId: string, input: IdentityInput, url: URL): Promise<Fields> {
  try {
    const identity = await loadIdentity(input)
    // Microsoft finds the registered certificate by this thumbprint (RFC 7515 §4.1.8).
    const header = { 'x5t#S256': base64Url(sha256.digest(identity.certificates[0]?.der ?? EMPTY)) }
    const times = validFor(LIFETIME)
    const claims = {
      iss: clientId,
      sub: clientId,
      aud: url.href,
      jti: toHex(randomBytes(16)),
      nbf: times.iat,
      ...times,
    }
    return {
      client_assertion_type: 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer',
      client_assertion: await sign(privateKeyOf(identity), header, claims),
    }
  } catch (cause) {
    throw tokenFailure(wordingOf(cause), false, cause)
  }
}

/** Returns the grant with which a service account asks to act for a user (§2.1). */
export async function serviceAccountGrant(delegation: Delegation, url: URL): Promise<Fields> {
  const { email, key, keyId, user, scope, lifetime = LIFETIME } = delegation
  try {
    const claims = { iss: email, sub: user, scope, aud: url.href, ...validFor(lifetime) }
    const assertion = await sign(await key(), { kid: keyId }, claims, 'RS256')
    return { grant_type: 'urn:ietf:params:oauth:grant-type:jwt-bearer', assertion }
  } catch (cause) {
    throw tokenFailure(wordingOf(cause), false, cause)
  }
}

/** Returns a JWT in the compact form of RFC 7515 §7.1. */
async function sign(key: PrivateKey, header: Fields, claims: Fields, required?: string): Promise<string> {
  const row = ALGORITHMS.find(
    ({ alg, algorithm, curve = key.type }) =>
      alg === (required ?? alg) && curve === key.type && key.supports(algorithm),
  )
  if (!row) throw new AnywireError('KEY_INVALID', `This ${key.type} key cannot sign with ${required ?? 'SHA-256'}.`)
  const signed = [{ alg: row.alg, typ: 'JWT', ...header }, claims]
    .map((part) => base64Url(encodeUtf8(JSON.stringify(part))))
    .join('.')
  const signature = await key.sign(row.algorithm, encodeUtf8(signed))
  // A JWT has ECDSA's two numbers side by side, and not in DER (RFC 7518 §3.4).
  const raw = row.curve && ecdsaFromDer(signature, Math.ceil(key.bits / 8))
  return `${signed}.${base64Url(raw ?? signature)}`
}

function validFor(seconds: number): { iat: number; exp: number } {
  const now = Math.floor(Date.now() / 1000)
  return { iat: now, exp: now + seconds }
}

function base64Url(bytes: Uint8Array): string {
  return toBase64(bytes).replaceAll('+', '-').replaceAll('/', '_').replaceAll('=', '')
}
