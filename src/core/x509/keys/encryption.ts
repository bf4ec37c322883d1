// Keys and certificates that a passphrase protects: PKCS#5 (RFC 8018), PKCS#12's own schemes, and OpenSSL's old form.

import { type Cipher, decrypt } from '../../crypto/files/ciphers.ts'
import { type Derivation, type HashName, PKCS12_ID, pbkdf1, pbkdf2, pkcs12Kdf } from '../../crypto/files/derivations.ts'
import { md5 } from '../../crypto/hashes.ts'
import { concat } from '../../io/bytes.ts'
import { berToDer } from '../ber.ts'
import { type DerReader, INTEGER, Malformed, NULL, OCTET_STRING, SEQUENCE, unlessMalformed } from '../der.ts'
import type { Passphrase } from './passphrase.ts'

/** A ciphertext, with the cipher and the key derivation that decrypt it. */
export interface Encrypted extends Scheme {
  readonly data: Uint8Array
}

interface Scheme {
  readonly cipher: Cipher
  readonly form: 'utf8' | 'bmp'
  readonly rounds: number
  derive(password: Uint8Array): Promise<[key: Uint8Array, iv: Uint8Array]>
}

/** The DER of the SEQUENCE inside, or `undefined` if the passphrase does not open it. */
export async function unlock(encrypted: Encrypted, passphrase: Passphrase): Promise<Uint8Array | undefined> {
  for (const password of passphrase.attempts(encrypted.form, encrypted.rounds)) {
    const plain = await decrypt(encrypted.cipher, ...(await encrypted.derive(password)), encrypted.data)
    if (plain === 'unsupported') throw unsupported('AES-192, which this runtime lacks')
    // One wrong passphrase in 256 gives good padding by chance.
    if (plain === 'bad padding' || plain[0] !== SEQUENCE) continue
    const der = unlessMalformed<Uint8Array | undefined>(
      () => berToDer(plain),
      () => undefined,
    )
    if (der) return der
  }
  return undefined
}

/** The fields of an EncryptedPrivateKeyInfo (RFC 5958 §3). */
export function readEncryptedKey(info: DerReader): Encrypted {
  return { ...info.within(SEQUENCE, readScheme), data: info.content(OCTET_STRING) }
}

/** The fields of an AlgorithmIdentifier. */
export function readScheme(algorithm: DerReader): Scheme {
  const oid = algorithm.oid()
  if (oid === '1.2.840.113549.1.5.13') return algorithm.within(SEQUENCE, readPbes2)
  const pbes1 = PBES1_HASHES[oid]
  const cipher = pbes1 ? DES : PKCS12_CIPHERS[oid]
  if (!cipher) throw unsupported(`RC4, or another rare scheme (${oid})`)
  const derivation = { hash: pbes1 ?? 'SHA-1', ...algorithm.within(SEQUENCE, readSaltAndCount) }
  return pbes1 ? pbes1Scheme(derivation) : pkcs12Scheme(derivation, cipher)
}

/** OpenSSL's "Proc-Type" form. Its key is MD5 of the passphrase and half the IV, chained for more (EVP_BytesToKey). */
export function readProcType(header: { cipher: string; iv: string }, data: Uint8Array): Encrypted {
  const cipher = CIPHERS.find(({ name }) => name === header.cipher.toUpperCase())
  if (!cipher) throw unsupported(`${header.cipher.slice(0, 20)} in the old Proc-Type form`)
  const iv = Uint8Array.from(header.iv.match(/../g) ?? [], (pair) => Number.parseInt(pair, 16))
  const derive: Scheme['derive'] = async (password) => {
    const seed = concat([password, iv.subarray(0, 8)])
    const first = md5.digest(seed)
    return [concat([first, md5.digest(concat([first, seed]))]).subarray(0, cipher.keyLength), iv]
  }
  return { cipher, form: 'utf8', rounds: 1, derive, data }
}

/** The fields of PBKDF2's AlgorithmIdentifier (RFC 8018 §A.2). */
export function readPbkdf2(algorithm: DerReader): Derivation & { readonly keyLength: number | undefined } {
  if (algorithm.oid() !== '1.2.840.113549.1.5.12') throw unsupported('scrypt, or another function that is not PBKDF2')
  return algorithm.within(SEQUENCE, (parameters) => ({
    ...readSaltAndCount(parameters),
    keyLength: parameters.next === INTEGER ? parameters.number() : undefined,
    hash: parameters.withinOptional(SEQUENCE, readHmac) ?? 'SHA-1',
  }))
}

/** The fields of an HMAC's AlgorithmIdentifier (RFC 8018 §B.1). */
export function readHmac(algorithm: DerReader): HashName {
  const hash = hashOf(algorithm.oid())
  algorithm.optional(NULL)
  return hash
}

/** By the identifier of the hash, or of its HMAC. */
export function hashOf(oid: string): HashName {
  const known = HASHES.find(([, ...identifiers]) => identifiers.includes(oid))
  if (!known) throw unsupported(`an unusual hash (${oid})`)
  return known[0]
}

const HASHES: [HashName, ...string[]][] = [
  ['SHA-1', '1.3.14.3.2.26', '1.2.840.113549.2.7'],
  ['SHA-224', '2.16.840.1.101.3.4.2.4', '1.2.840.113549.2.8'],
  ['SHA-256', '2.16.840.1.101.3.4.2.1', '1.2.840.113549.2.9'],
  ['SHA-384', '2.16.840.1.101.3.4.2.2', '1.2.840.113549.2.10'],
  ['SHA-512', '2.16.840.1.101.3.4.2.3', '1.2.840.113549.2.11'],
  ['SHA-512/224', '2.16.840.1.101.3.4.2.5', '1.2.840.113549.2.12'],
  ['SHA-512/256', '2.16.840.1.101.3.4.2.6', '1.2.840.113549.2.13'],
]

const DES: Cipher = { family: 'DES', keyLength: 8 }

/** Each has its `name` in a Proc-Type header, and its `oid` in PBES2. */
const CIPHERS: (Cipher & { name: string; oid: string })[] = [
  { family: 'AES', keyLength: 16, name: 'AES-128-CBC', oid: '2.16.840.1.101.3.4.1.2' },
  { family: 'AES', keyLength: 24, name: 'AES-192-CBC', oid: '2.16.840.1.101.3.4.1.22' },
  { family: 'AES', keyLength: 32, name: 'AES-256-CBC', oid: '2.16.840.1.101.3.4.1.42' },
  { family: 'DES', keyLength: 24, name: 'DES-EDE3-CBC', oid: '1.2.840.113549.3.7' },
  { family: 'DES', keyLength: 8, name: 'DES-CBC', oid: '1.3.14.3.2.7' },
]

/** The ciphers of PKCS#12's own encryption schemes (RFC 7292 appendix C). */
const PKCS12_CIPHERS: Record<string, Cipher> = {
  '1.2.840.113549.1.12.1.3': { family: 'DES', keyLength: 24 },
  '1.2.840.113549.1.12.1.4': { family: 'DES', keyLength: 16 },
  '1.2.840.113549.1.12.1.5': { family: 'RC2', keyLength: 16 },
  '1.2.840.113549.1.12.1.6': { family: 'RC2', keyLength: 5 },
}

/**
 * The schemes of PBES1 that use DES (RFC 8018 §A.3). The first was the default of "openssl pkcs8 -topk8" until 1.1.0.
 */
const PBES1_HASHES: Record<string, HashName> = { '1.2.840.113549.1.5.3': 'MD5', '1.2.840.113549.1.5.10': 'SHA-1' }

/** Reads the parameters of PBES2, which name a key derivation and a cipher (RFC 8018 §A.4). */
function readPbes2(parameters: DerReader): Scheme {
  const derivation = parameters.within(SEQUENCE, readPbkdf2)
  return parameters.within(SEQUENCE, (algorithm) => {
    const oid = algorithm.oid()
    const cipher = CIPHERS.find((each) => each.oid === oid)
    if (!cipher) throw unsupported('a cipher that is neither AES-CBC nor 3DES')
    const iv = algorithm.content(OCTET_STRING)
    const derive: Scheme['derive'] = async (password) => [await pbkdf2(password, derivation, cipher.keyLength), iv]
    return { cipher, form: 'utf8', rounds: derivation.iterations, derive }
  })
}

/** PBES1, in which one derivation gives both the DES key and the IV (RFC 8018 §6.1.2). */
function pbes1Scheme(derivation: Derivation): Scheme {
  const derive: Scheme['derive'] = async (password) => {
    const derived = await pbkdf1(password, derivation)
    return [derived.subarray(0, 8), derived.subarray(8, 16)]
  }
  return { cipher: DES, form: 'utf8', rounds: derivation.iterations, derive }
}

/** PKCS#12's own scheme (RFC 7292 appendix C). The key and the IV are derived separately, so the rounds count twice. */
function pkcs12Scheme(derivation: Derivation, cipher: Cipher): Scheme {
  const derive: Scheme['derive'] = async (password) => [
    await pkcs12Kdf(password, derivation, PKCS12_ID.key, cipher.keyLength),
    await pkcs12Kdf(password, derivation, PKCS12_ID.iv, 8),
  ]
  return { cipher, form: 'bmp', rounds: 2 * derivation.iterations, derive }
}

function readSaltAndCount(fields: DerReader): Omit<Derivation, 'hash'> {
  return { salt: fields.content(OCTET_STRING), iterations: fields.number() }
}

/** An encryption scheme that we do not support. The fix depends on the kind of file, so the caller adds the advice. */
export class UnsupportedScheme extends Malformed {}

function unsupported(how: string): Malformed {
  return new UnsupportedScheme(`it is protected with ${how}`)
}
