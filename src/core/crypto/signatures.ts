import { BoundedCache } from '../bounded-cache.ts'
import { AnywireError } from '../errors.ts'
import { toBase64, unshared } from '../io/bytes.ts'
import type { Awaitable } from '../io/waiting.ts'
import { ecdsaFromDer, ecdsaToDer } from './ecdsa-encoding.ts'
import type { KeyKind, KeyType, RsaNumbers, SignatureAlgorithm } from './key-kinds.ts'
import { verifyRsa } from './rsa-verification.ts'
import { type CryptoKey, subtle } from './web-crypto.ts'

/** A key of any size: whoever decides on trust sets the minimum. */
export interface PublicKey extends KeyKind {
  readonly spki: Uint8Array
  readonly rsa?: RsaNumbers
  /** ECDSA signatures are DER. A malformed signature, or an algorithm that does not fit the key, gives `false`. */
  verify(algorithm: SignatureAlgorithm, signature: Uint8Array, data: Uint8Array, verifier?: Verifier): Promise<boolean>
}

/** Does what Web Crypto's `verify` does, once the key has been imported and the signature's length checked. */
export type Verifier = (
  algorithm: SignatureAlgorithm,
  key: CryptoKey,
  signature: Uint8Array,
  data: Uint8Array,
) => Awaitable<boolean>

export interface PrivateKey extends KeyKind {
  /** The key as unencrypted PKCS#8. A CryptoKey that is not extractable has none. */
  readonly pkcs8: Uint8Array | undefined
  /** An RSA CryptoKey that is not extractable supports only its own padding and hash. */
  supports(algorithm: SignatureAlgorithm): boolean
  /** ECDSA signatures are DER. */
  sign(algorithm: SignatureAlgorithm, data: Uint8Array): Promise<Uint8Array>
}

/** Whether a key of this kind can make signatures with `algorithm`. */
export function fits({ type, bits, pss }: KeyKind, algorithm: SignatureAlgorithm): boolean {
  if (algorithm.name === 'Ed25519') return type === 'Ed25519'
  if (algorithm.name !== 'RSA-PSS') return algorithm.name === 'ECDSA' ? type.startsWith('P-') : type === 'RSA'
  const { hash, saltLength = hash.length } = algorithm
  if (pss && (pss.hash !== hash || pss.saltLength > saltLength)) return false
  // The key must be long enough for the digest, the salt and two more bytes (RFC 8017 §9.1.1, step 3).
  return type.startsWith('RSA') && Math.ceil((bits - 1) / 8) >= hash.length + saltLength + 2
}

/** `material` is what `spki` holds: RSA's numbers, or the encoded point of a curve. */
export function createPublicKey(kind: KeyKind, spki: Uint8Array, material: RsaNumbers | Uint8Array): PublicKey {
  const size = Math.ceil(kind.bits / 8)
  return {
    ...kind,
    spki,
    ...(material instanceof Uint8Array ? {} : { rsa: material }),
    async verify(algorithm, encoded, data, verifier = verifyWithWebCrypto) {
      if (!fits(kind, algorithm)) return false
      const signature = algorithm.name === 'ECDSA' ? ecdsaFromDer(encoded, size) : encoded
      // RFC 8017 §8.2.2, step 1: runtimes differ over RSA signatures that have lost their leading zeros.
      if (signature?.length !== (material instanceof Uint8Array ? 2 * size : size)) return false
      const webCrypto = subtle()
      try {
        return await verifier(algorithm, await importPublicKey(webCrypto, kind, material, algorithm), signature, data)
      } catch {
        return verifyInSoftware(kind, algorithm, material, signature, data)
      }
    },
  }
}

/** A private key in each of the forms that something needs. */
export interface PrivateMaterial {
  readonly pkcs8: Uint8Array
  /** For Web Crypto. It differs from `pkcs8` for an RSA-PSS key, whose identifier no runtime accepts. */
  readonly importable: Uint8Array
  /** The scalar or seed of a key on a curve. */
  readonly secret: Uint8Array | undefined
}

export function createPrivateKey(kind: KeyKind, { pkcs8, importable, secret }: PrivateMaterial): PrivateKey {
  const imported = new Map<string, CryptoKey>()
  const sign: Sign = async (algorithm, data) => {
    const parameters = importParametersOf(kind, algorithm)
    const name = JSON.stringify(parameters)
    const webCrypto = subtle()
    try {
      const key =
        imported.get(name) ?? (await webCrypto.importKey('pkcs8', unshared(importable), parameters, false, ['sign']))
      imported.set(name, key)
      return await signWith(key, algorithm, data)
    } catch (error) {
      const { softwareCurves } = await import('#software-curves')
      if (!softwareCurves || !secret) throw error
      return encodeSignature(algorithm, softwareCurves.sign(kind.type, algorithm, secret, data))
    }
  }
  return new SigningKey(kind, pkcs8, () => true, sign)
}

/** Signs with a key whose bytes stay inside Web Crypto. */
export function wrapCryptoKey(key: CryptoKey): PrivateKey {
  const own: { name: string; namedCurve?: string; modulusLength?: number; hash?: { name: string } } = key.algorithm
  const kind = kindOf(own)
  if (!kind || key.type !== 'private' || !key.usages.includes('sign')) {
    const problem = `This CryptoKey (${key.type}, ${own.name}) cannot sign.`
    throw new AnywireError('KEY_INVALID', `${problem} Give a private RSA, ECDSA or Ed25519 key with the "sign" usage.`)
  }
  const allows = (algorithm: SignatureAlgorithm): boolean =>
    algorithm.name === own.name && (!own.hash || ('hash' in algorithm && algorithm.hash.name === own.hash.name))
  return new SigningKey(kind, undefined, allows, (algorithm, data) => signWith(key, algorithm, data))
}

/** The PKCS#8 of an extractable signing key, which frees an RSA key from its one padding and hash. */
export async function exportCryptoKey(key: CryptoKey): Promise<Uint8Array> {
  return new Uint8Array(await subtle().exportKey('pkcs8', key))
}

/** Returns `key`, restricted to the type and the limits that its certificate states. */
export function restrictKey(key: PrivateKey, kind: KeyKind): PrivateKey {
  return new SigningKey(kind, key.pkcs8, key.supports.bind(key), key.sign.bind(key))
}

/** The size of each curve's keys in bits. */
export const CURVE_BITS = { 'P-256': 256, 'P-384': 384, 'P-521': 521, Ed25519: 256 } as const

type Sign = PrivateKey['sign']

/** A class, because private fields stay out of console.log and JSON. */
class SigningKey implements PrivateKey {
  readonly type: KeyType
  readonly bits: number
  readonly #kind: KeyKind
  readonly #pkcs8: Uint8Array | undefined
  readonly #allows: PrivateKey['supports']
  readonly #sign: Sign

  constructor(kind: KeyKind, pkcs8: Uint8Array | undefined, allows: PrivateKey['supports'], sign: Sign) {
    this.type = kind.type
    this.bits = kind.bits
    this.#kind = kind
    this.#pkcs8 = pkcs8
    this.#allows = allows
    this.#sign = sign
  }

  get pkcs8(): Uint8Array | undefined {
    return this.#pkcs8
  }

  supports(algorithm: SignatureAlgorithm): boolean {
    return fits(this.#kind, algorithm) && this.#allows(algorithm)
  }

  async sign(algorithm: SignatureAlgorithm, data: Uint8Array): Promise<Uint8Array> {
    if (!this.supports(algorithm)) {
      const wanted = 'hash' in algorithm ? `${algorithm.name} and ${algorithm.hash.name}` : algorithm.name
      throw new AnywireError('KEY_INVALID', `This ${this.type} key cannot sign with ${wanted}.`)
    }
    try {
      return await this.#sign(algorithm, data)
    } catch (cause) {
      if (cause instanceof AnywireError) throw cause
      const problem = `Web Crypto refused this ${this.type} key of ${this.bits} bits.`
      throw new AnywireError('KEY_INVALID', `${problem} It is damaged, or too unusual for this runtime.`, { cause })
    }
  }
}

const importedKeys = /* @__PURE__ */ new BoundedCache<CryptoKey>(128)

/** Empties the cache of imported public keys, which costs later calls only time. */
export function forgetImportedKeys(): void {
  importedKeys.clear()
}

async function importPublicKey(
  webCrypto: ReturnType<typeof subtle>,
  kind: KeyKind,
  material: RsaNumbers | Uint8Array,
  algorithm: SignatureAlgorithm,
): Promise<CryptoKey> {
  const parameters = importParametersOf(kind, algorithm)
  // These formats, unlike SPKI, also serve RSA-PSS keys, and they spare OpenSSL's slow decoders.
  const data = material instanceof Uint8Array ? unshared(material) : jwkOf(material)
  const name = JSON.stringify([parameters, data instanceof Uint8Array ? toBase64(data) : data])
  const known = importedKeys.get(name)
  if (known) return known
  const key =
    data instanceof Uint8Array
      ? await webCrypto.importKey('raw', data, parameters, true, ['verify'])
      : await webCrypto.importKey('jwk', data, parameters, true, ['verify'])
  return importedKeys.set(name, key)
}

function verifyWithWebCrypto(...[algorithm, key, signature, data]: Parameters<Verifier>): Promise<boolean> {
  return subtle().verify(parametersOf(algorithm), key, unshared(signature), unshared(data))
}

/**
 * The fallback for when Web Crypto has thrown, which may mean a point that is not on the curve, or a kind of key that
 * it lacks.
 */
async function verifyInSoftware(
  { type }: KeyKind,
  algorithm: SignatureAlgorithm,
  material: RsaNumbers | Uint8Array,
  signature: Uint8Array,
  data: Uint8Array,
): Promise<boolean> {
  if (!(material instanceof Uint8Array)) return 'hash' in algorithm && verifyRsa(material, algorithm, signature, data)
  try {
    const { softwareCurves } = await import('#software-curves')
    return softwareCurves?.verify(type, algorithm, material, signature, data) ?? false
  } catch {
    return false
  }
}

function jwkOf({ modulus, exponent }: RsaNumbers): JsonWebKey {
  const encode = (bytes: Uint8Array): string =>
    toBase64(bytes).replaceAll('+', '-').replaceAll('/', '_').replaceAll('=', '')
  return { kty: 'RSA', n: encode(modulus), e: encode(exponent) }
}

async function signWith(key: CryptoKey, algorithm: SignatureAlgorithm, data: Uint8Array): Promise<Uint8Array> {
  return encodeSignature(algorithm, new Uint8Array(await subtle().sign(parametersOf(algorithm), key, unshared(data))))
}

function encodeSignature(algorithm: SignatureAlgorithm, signature: Uint8Array): Uint8Array {
  return algorithm.name === 'ECDSA' ? ecdsaToDer(signature) : signature
}

function importParametersOf(
  { type }: KeyKind,
  algorithm: SignatureAlgorithm,
): Algorithm | EcKeyImportParams | RsaHashedImportParams {
  const { name } = algorithm
  if (name === 'Ed25519') return { name }
  return name === 'ECDSA' ? { name, namedCurve: type } : { name, hash: algorithm.hash.name }
}

function parametersOf(algorithm: SignatureAlgorithm): Algorithm | EcdsaParams | RsaPssParams {
  const { name } = algorithm
  if (name === 'RSA-PSS') return { name, saltLength: algorithm.saltLength ?? algorithm.hash.length }
  return name === 'ECDSA' ? { name, hash: algorithm.hash.name } : { name }
}

function kindOf(algorithm: { name: string; namedCurve?: string; modulusLength?: number }): KeyKind | undefined {
  const { name, namedCurve: type = name, modulusLength } = algorithm
  if (modulusLength) return { type: 'RSA', bits: modulusLength }
  const known = type === 'P-256' || type === 'P-384' || type === 'P-521' || type === 'Ed25519'
  return known ? { type, bits: CURVE_BITS[type] } : undefined
}
