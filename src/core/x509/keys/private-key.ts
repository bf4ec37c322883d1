import { BoundedCache } from '../../bounded-cache.ts'
import { copyOptions } from '../../copy-options.ts'
import { sha256 } from '../../crypto/hashes.ts'
import { createPrivateKey, exportCryptoKey, type PrivateKey, wrapCryptoKey } from '../../crypto/signatures.ts'
import type { CryptoKey } from '../../crypto/web-crypto.ts'
import { AnywireError, invalid } from '../../errors.ts'
import { concat, encodeUtf8, toHex } from '../../io/bytes.ts'
import { bare, say } from '../../wording.ts'
import { parseKeyAlgorithm } from '../algorithms.ts'
import {
  CONSTRUCTED,
  type DerReader,
  encodeDer,
  INTEGER,
  Malformed,
  NULL,
  OCTET_STRING,
  OID,
  readAll,
  readSequence,
  SEQUENCE,
} from '../der.ts'
import type { PemBlock } from '../pem.ts'
import { blocksOf, contentKey, describeBlocks, type FileContents, isFileContents, labelOfDer } from '../saved-file.ts'
import { readEncryptedKey, readProcType, UnsupportedScheme, unlock } from './encryption.ts'
import { Passphrase } from './passphrase.ts'
import { bitLength, readRsaNumbers } from './public-key.ts'

/** A private key: PEM text, the bytes of a PEM or DER file, or a CryptoKey, which need not be extractable. */
export type KeyInput = FileContents | CryptoKey

/** Reads PKCS#8, PKCS#1 or SEC1, plain or encrypted. `name` is how messages refer to the input. */
export async function loadPrivateKey(key: KeyInput, passphrase?: string, name = 'key'): Promise<PrivateKey> {
  const secret = new Passphrase(passphrase)
  if (isFileContents(key)) {
    const digest = secretKeyOf([key], passphrase)
    // The caller may overwrite the bytes while they are being read, and the result is cached under their digest.
    return recent.get(digest) ?? recent.set(digest, await readFile(copyOptions(key), secret, name))
  }
  if (!globalThis.CryptoKey || !(key instanceof globalThis.CryptoKey)) {
    throw invalid(`${name} must be a private key as PEM text, bytes or a CryptoKey.`)
  }
  const wrapped = wrapCryptoKey(key)
  return key.extractable ? loadPrivateKey(await exportCryptoKey(key)) : wrapped
}

/** For a cache: it tells files and passphrases apart, and holds neither. */
export function secretKeyOf(files: readonly FileContents[], passphrase: string | undefined): string {
  return toHex(sha256.digest(encodeUtf8(files.map(contentKey).join() + JSON.stringify([passphrase]))))
}

/** Most programs pass the same PEM with every message, and decrypting or importing it is slow. */
const recent = /* @__PURE__ */ new BoundedCache<PrivateKey>(16)

async function readFile(file: FileContents, passphrase: Passphrase, name: string): Promise<PrivateKey> {
  try {
    const blocks = blocksOf(file)
    const [block, ...others] = blocks.filter(({ label }) => /^((RSA|EC|ENCRYPTED) )?PRIVATE KEY$/.test(label))
    if (!block) throw new Malformed(describeBlocks(blocks))
    if (others.length > 0) throw new Malformed(`it holds ${others.length + 1} private keys. Keep only the one to use`)
    return parseKey(await unlockKey(block, passphrase))
  } catch (error) {
    if (!(error instanceof Malformed)) throw error
    const fix =
      error instanceof UnsupportedScheme ? ' Convert it with "openssl pkcs8 -topk8 -v2 aes256 -in key.pem".' : ''
    throw new AnywireError('KEY_INVALID', say`Cannot read a private key from ${bare(name)}: ${error}.${fix}`)
  }
}

/** The DER of the key in `block`, decrypted if it needs to be. */
async function unlockKey(block: PemBlock, passphrase: Passphrase): Promise<Uint8Array> {
  const der = block.decode()
  if (!block.encryption && block.label !== 'ENCRYPTED PRIVATE KEY') return der
  const encrypted = block.encryption ? readProcType(block.encryption, der) : readSequence(der, readEncryptedKey)
  const plain = await unlock(encrypted, passphrase)
  if (!plain) throw passphrase.refused()
  return plain
}

/** Goes by the structure, because labels are often typed by hand around the wrong form. */
export function parseKey(der: Uint8Array): PrivateKey {
  const form = readSequence(der, (fields) => labelOfDer(fields.rest()))
  if (form === 'PRIVATE KEY') return readSequence(der, readPkcs8)
  if (form === 'RSA PRIVATE KEY') return keyOf(rsaIdentifier(), der)
  if (form === 'EC PRIVATE KEY') return keyOf(readSequence(der, readSec1Identifier), der)
  throw new Malformed(`it is labelled as a private key, but holds ${form}`)
}

/** Reads a PKCS#8 key, which names its algorithm and then holds the key itself (RFC 5958 §2). */
function readPkcs8(fields: DerReader): PrivateKey {
  if (fields.number() > 1) throw new Malformed('its version is unknown')
  const key = keyOf(fields.element(SEQUENCE).encoded, fields.content(OCTET_STRING))
  // Attributes and a copy of the public key may follow. Some runtimes refuse them, and nothing needs them.
  fields.rest()
  return key
}

/** RFC 5915 §3: the curve is named inside the key. */
function readSec1Identifier(fields: DerReader): Uint8Array {
  for (const tag of [INTEGER, OCTET_STRING]) fields.element(tag)
  const curve = fields.optional(CONSTRUCTED)
  if (!curve) throw new Malformed('it does not name its curve')
  fields.rest()
  // id-ecPublicKey
  return encodeDer(SEQUENCE, encodeDer(OID, Uint8Array.of(0x2a, 0x86, 0x48, 0xce, 0x3d, 2, 1)), curve)
}

function keyOf(identifier: Uint8Array, key: Uint8Array): PrivateKey {
  const algorithm = parseKeyAlgorithm(identifier)
  if (typeof algorithm === 'string') {
    const fix = algorithm.includes('explicit')
      ? 'Convert it with "openssl ec -param_enc named_curve -in key.pem"'
      : 'Use RSA, P-256, P-384, P-521 or Ed25519'
    throw new Malformed(`its type (${algorithm}) is not supported. ${fix}`)
  }
  const { type, bits } = algorithm
  const pkcs8 = encodePkcs8(identifier, key)
  if (bits === undefined) {
    const material = { pkcs8, importable: encodePkcs8(rsaIdentifier(), key), secret: undefined }
    return createPrivateKey({ ...algorithm, bits: readSequence(key, readRsaBits) }, material)
  }
  const written =
    type === 'Ed25519' ? readAll(key, (seed) => seed.content(OCTET_STRING)) : readSequence(key, readScalar)
  // Old OpenSSL dropped a scalar's leading zeros.
  const missing = Math.ceil(bits / 8) - written.length
  if (missing < 0 || (missing > 0 && type === 'Ed25519')) throw new Malformed(`it has the wrong length for ${type}`)
  return createPrivateKey(
    { type, bits },
    { pkcs8, importable: pkcs8, secret: concat([new Uint8Array(missing), written]) },
  )
}

/** Reads the secret number of an elliptic-curve key (RFC 5915 §3). */
function readScalar(fields: DerReader): Uint8Array {
  fields.number()
  const scalar = fields.content(OCTET_STRING)
  fields.rest()
  return scalar
}

/** Reads the size of an RSA private key from its modulus (RFC 8017 §A.1.2). */
function readRsaBits(fields: DerReader): number {
  fields.number()
  const { modulus } = readRsaNumbers(fields)
  fields.rest()
  return bitLength(modulus)
}

function rsaIdentifier(): Uint8Array {
  return encodeDer(
    SEQUENCE,
    encodeDer(OID, Uint8Array.of(0x2a, 0x86, 0x48, 0x86, 0xf7, 0x0d, 1, 1, 1)),
    encodeDer(NULL),
  )
}

function encodePkcs8(identifier: Uint8Array, key: Uint8Array): Uint8Array {
  return encodeDer(SEQUENCE, encodeDer(INTEGER, Uint8Array.of(0)), identifier, encodeDer(OCTET_STRING, key))
}
