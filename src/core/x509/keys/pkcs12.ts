// The key and the certificates of a .pfx or .p12 file (RFC 7292 §4).

import { hmac, PKCS12_ID, pbkdf2, pkcs12Kdf } from '../../crypto/files/derivations.ts'
import { equalSecrets } from '../../crypto/hashes.ts'
import type { PrivateKey } from '../../crypto/signatures.ts'
import { AnywireError } from '../../errors.ts'
import { concat } from '../../io/bytes.ts'
import { yieldToEventLoop } from '../../io/event-loop.ts'
import { bare, say } from '../../wording.ts'
import { berToDer } from '../ber.ts'
import { type Certificate, parseCertificate } from '../certificate.ts'
import {
  CONSTRUCTED,
  type DerReader,
  IMPLICIT,
  INTEGER,
  Malformed,
  NULL,
  OCTET_STRING,
  readAll,
  readSequence,
  SEQUENCE,
  SET,
} from '../der.ts'
import { blocksOf, describeBlocks, type FileContents, isPkcs12 } from '../saved-file.ts'
import {
  type Encrypted,
  hashOf,
  readEncryptedKey,
  readHmac,
  readPbkdf2,
  readScheme,
  UnsupportedScheme,
  unlock,
} from './encryption.ts'
import type { Passphrase } from './passphrase.ts'
import { parseKey } from './private-key.ts'

/** @throws `KEY_INVALID`, `CERT_INVALID` or `LIMIT`. */
export async function readPkcs12(
  file: FileContents,
  passphrase: Passphrase,
): Promise<{ key: PrivateKey; certificates: Certificate[] }> {
  try {
    // berToDer copies, so the caller may change its bytes while we wait.
    const { contents, mac } = readSequence(berToDer(bytesOf(file)), readPfx)
    // Nothing inside is parsed or decrypted until the MAC has passed.
    if (mac) await checkMac(mac, contents, passphrase)
    const open = async (safe: Safe): Promise<Uint8Array> => {
      const plain = safe instanceof Uint8Array ? berToDer(safe) : await unlock(safe, passphrase)
      if (plain) return plain
      throw mac
        ? new Malformed(`the passphrase fits the file, but a part of it has another, or is malformed. ${CONVERT}`)
        : passphrase.refused()
    }
    const bags: Bags = { keys: [], certificates: [] }
    const safes = readSequences(berToDer(contents), readSafe)
    checkCount(safes, MAX_CERTIFICATES, 'parts')
    for (const [index, safe] of safes.entries()) {
      if (index > 1) await yieldToEventLoop()
      readBags(await open(safe), bags)
    }
    const key = parseKey(await open(onlyKeyOf(bags)))
    if (bags.certificates.length === 0) throw new Malformed('it holds a key, but no certificate')
    checkCount(bags.certificates, MAX_CERTIFICATES, 'certificates')
    const parse = (der: Uint8Array, index: number): Certificate =>
      parseCertificate(der, say`Certificate ${index + 1} of ${bare('pfx')}`)
    return { key, certificates: bags.certificates.map(parse) }
  } catch (error) {
    if (!(error instanceof Malformed)) throw error
    const fix = error instanceof UnsupportedScheme ? ` ${CONVERT}.` : ''
    throw new AnywireError('KEY_INVALID', say`Cannot read an identity from ${bare('pfx')}: ${error}.${fix}`)
  }
}

/**
 * Enough for a key store that also holds all public roots. There is a limit because each certificate may cost a
 * signature, and is compared with the others.
 */
const MAX_CERTIFICATES = 256
/**
 * The largest file, which is enough for `MAX_CERTIFICATES`. Reading BER takes many times its size in memory, before any
 * passphrase is checked.
 */
const MAX_BYTES = 1_048_576
const CONVERT = 'Convert it to PEM with "openssl pkcs12 -legacy -in file.pfx -out file.pem -nodes"'
const DATA = '1.2.840.113549.1.7.1'
const ENCRYPTED_DATA = '1.2.840.113549.1.7.6'
const PBMAC1 = '1.2.840.113549.1.5.14'
const X509_CERTIFICATE = '1.2.840.113549.1.9.22.1'
const BAG = {
  key: '1.2.840.113549.1.12.10.1.1',
  shroudedKey: '1.2.840.113549.1.12.10.1.2',
  certificate: '1.2.840.113549.1.12.10.1.3',
  safeContents: '1.2.840.113549.1.12.10.1.6',
}

/** A SafeContents or a key, as it is or encrypted. */
type Safe = Uint8Array | Encrypted

interface Bags {
  readonly keys: Safe[]
  readonly certificates: Uint8Array[]
}

interface Mac {
  readonly expected: Uint8Array
  readonly form: 'utf8' | 'bmp'
  readonly rounds: number
  compute(password: Uint8Array, data: Uint8Array): Promise<Uint8Array>
}

function checkCount({ length }: ArrayLike<unknown>, limit: number, what: string): void {
  if (length > limit) throw new AnywireError('LIMIT', `The PKCS#12 file has ${length} ${what}. The limit is ${limit}.`)
}

/** Goes by the structure, because Windows's "certutil -encode" labels any file as a certificate. */
function bytesOf(file: FileContents): Uint8Array {
  const blocks = blocksOf(file)
  const [bytes, ...others] = blocks.map((block) => block.decode()).filter(isPkcs12)
  if (others.length > 0) throw new Malformed('it holds several PKCS#12 files')
  checkCount(bytes ?? [], MAX_BYTES, 'bytes')
  if (bytes) return bytes
  throw new Malformed(
    say`it is not PKCS#12: ${describeBlocks(blocks)}. Give such files as ${bare('cert')} and ${bare('key')}`,
  )
}

function readPfx(fields: DerReader): { contents: Uint8Array; mac: Mac | undefined } {
  fields.element(INTEGER)
  const contents = fields.within(SEQUENCE, (contentInfo) => readData(contentInfo.oid(), contentInfo))
  return { contents, mac: fields.withinOptional(SEQUENCE, readMacData) }
}

function readData(type: string, contentInfo: DerReader): Uint8Array {
  if (type !== DATA)
    throw new Malformed('it is protected with a public key, which is not supported. Export it with a passphrase')
  return contentInfo.within(CONSTRUCTED, (content) => content.content(OCTET_STRING))
}

function readMacData(fields: DerReader): Mac {
  const digestInfo = fields.content(SEQUENCE)
  const salt = fields.content(OCTET_STRING)
  const readAlgorithm = (algorithm: DerReader): Omit<Mac, 'expected'> => {
    const oid = algorithm.oid()
    if (oid === PBMAC1) {
      // With PBMAC1, MacData's own iteration count is ignored (RFC 9879 §4).
      fields.optional(INTEGER)
      return algorithm.within(SEQUENCE, readPbmac1)
    }
    algorithm.optional(NULL)
    const iterations = fields.next === INTEGER ? fields.number() : 1
    const hash = hashOf(oid)
    const compute: Mac['compute'] = async (password, data) =>
      hmac(hash, await pkcs12Kdf(password, { hash, salt, iterations }, PKCS12_ID.mac), data)
    return { form: 'bmp', rounds: iterations, compute }
  }
  return readAll(digestInfo, (info) => ({
    ...info.within(SEQUENCE, readAlgorithm),
    expected: info.content(OCTET_STRING),
  }))
}

/**
 * Reads a MAC that uses PBMAC1 (RFC 9879 §4 to §6). Nothing protects the key's length, and a short key could be
 * guessed.
 */
function readPbmac1(parameters: DerReader): Omit<Mac, 'expected'> {
  const { keyLength = 0, ...derivation } = parameters.within(SEQUENCE, readPbkdf2)
  const hash = parameters.within(SEQUENCE, readHmac)
  if (keyLength < 20 || keyLength > 64) throw new Malformed('the key of its MAC is not of 20 to 64 bytes')
  const compute: Mac['compute'] = async (password, data) =>
    hmac(hash, await pbkdf2(password, derivation, keyLength), data)
  return { form: 'utf8', rounds: derivation.iterations, compute }
}

async function checkMac(mac: Mac, contents: Uint8Array, passphrase: Passphrase): Promise<void> {
  for (const password of passphrase.attempts(mac.form, mac.rounds)) {
    if (equalSecrets(await mac.compute(password, contents), mac.expected)) return
  }
  throw passphrase.refused(', or the file is damaged')
}

/** One ContentInfo of the AuthenticatedSafe (§4.1): Data, or EncryptedData (RFC 5652 §8). */
function readSafe(contentInfo: DerReader): Safe {
  const type = contentInfo.oid()
  if (type !== ENCRYPTED_DATA) return readData(type, contentInfo)
  return readSequence(contentInfo.content(CONSTRUCTED), (fields) => {
    fields.element(INTEGER)
    const encrypted = fields.within(SEQUENCE, readEncryptedContent)
    fields.rest()
    return encrypted
  })
}

function readEncryptedContent(fields: DerReader): Encrypted {
  fields.oid()
  const scheme = fields.within(SEQUENCE, readScheme)
  // BER may have the ciphertext in pieces.
  const data = fields.optional(IMPLICIT) ?? concat(fields.list(CONSTRUCTED, (pieces) => pieces.content(OCTET_STRING)))
  return { ...scheme, data }
}

/**
 * Collects the keys and certificates of a SafeContents (§4.2). Bags of CRLs and secrets are skipped, and so are
 * attributes. `berToDer` has capped the nesting.
 */
function readBags(safeContents: Uint8Array, bags: Bags): void {
  readSequences(safeContents, (bag) => {
    const type = bag.oid()
    const value = bag.content(CONSTRUCTED)
    bag.optional(SET)
    if (type === BAG.key) bags.keys.push(value)
    if (type === BAG.shroudedKey) bags.keys.push(readSequence(value, readEncryptedKey))
    if (type === BAG.certificate) bags.certificates.push(...readSequence(value, readCertBag))
    if (type === BAG.safeContents) readBags(value, bags)
  })
}

function readCertBag(fields: DerReader): Uint8Array[] {
  const type = fields.oid()
  const { content } = fields.within(CONSTRUCTED, (value) => value.element())
  return type === X509_CERTIFICATE ? [content] : []
}

function onlyKeyOf({ keys }: Bags): Safe {
  if (keys[0] && keys.length === 1) return keys[0]
  if (keys.length === 0) throw new Malformed('it holds no private key. Export it again with its key')
  throw new Malformed(
    `it holds ${keys.length} private keys. Export only the one to use, as "keytool -importkeystore -srcalias" does`,
  )
}

function readSequences<T>(der: Uint8Array, read: (fields: DerReader) => T): T[] {
  return readAll(der, (reader) => reader.list(SEQUENCE, (list) => list.within(SEQUENCE, read), 0))
}
