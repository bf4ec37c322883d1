import { BoundedCache } from '../../bounded-cache.ts'
import { sha256, sha384, sha512 } from '../../crypto/hashes.ts'
import type { SignatureAlgorithm } from '../../crypto/key-kinds.ts'
import { fits, type PrivateKey, restrictKey } from '../../crypto/signatures.ts'
import { AnywireError, invalid } from '../../errors.ts'
import { encodeUtf8 } from '../../io/bytes.ts'
import { namesOf, takeOptions } from '../../options.ts'
import { bare, say } from '../../wording.ts'
import { type Certificate, type Details, detailsOf, freezeAs, labelOf, usableKeyOf } from '../certificate.ts'
import { type CertificateInput, readCertificates } from '../certificate-input.ts'
import { type FileContents, isFileContents } from '../saved-file.ts'
import { Passphrase } from './passphrase.ts'
import { readPkcs12 } from './pkcs12.ts'
import { type KeyInput, loadPrivateKey, secretKeyOf } from './private-key.ts'

/** A certificate chain with the private key of its leaf, from `loadIdentity`. The key cannot be read from it. */
export interface Identity {
  /** The leaf, then its issuers. */
  readonly certificates: readonly Certificate[]
}

interface IdentityFiles {
  /** The certificate and its intermediates, in any order. */
  cert: CertificateInput
  /** It may be left out where `cert` is a PEM file that also holds the key. */
  key?: KeyInput | undefined
  /** For an encrypted key. */
  passphrase?: string | undefined
}

interface PfxFile {
  /** A PKCS#12 file (.pfx or .p12) with one key: its bytes, or those in base64. */
  pfx: FileContents
  passphrase?: string | undefined
}

export type IdentityInput = IdentityFiles | PfxFile | Identity

const FIELD_NAMES = /* @__PURE__ */ namesOf<IdentityFiles | PfxFile>({
  cert: true,
  key: true,
  pfx: true,
  passphrase: true,
})

/**
 * Reads a certificate chain and its private key, and checks that they belong together.
 *
 * @throws `KEY_INVALID` or `CERT_INVALID`, with a message that names the form of a file that cannot be read.
 */
export async function loadIdentity(input: IdentityInput): Promise<Identity> {
  if (isLoaded(input)) return input
  const { cert, key, pfx, passphrase }: Partial<IdentityFiles & PfxFile> = takeOptions(input, FIELD_NAMES, 'identity')
  const secret = new Passphrase(passphrase)
  if (pfx !== undefined && (cert !== undefined || key !== undefined)) {
    throw invalid(say`The identity takes either ${bare('pfx')}, or ${bare('cert')} and ${bare('key')}, but not both.`)
  }
  const load = (): Promise<Identity> => (pfx === undefined ? fromFiles(cert, key, passphrase) : fromPfx(pfx, secret))
  const files = [cert, key, pfx].filter((file) => file !== undefined)
  if (!files.every(isFileContents)) return load()
  const name = [typeof cert, typeof pfx, secretKeyOf(files, passphrase)].join()
  return byContents.get(name) ?? byContents.set(name, await load())
}

export function privateKeyOf(identity: Identity): PrivateKey {
  const key = keys.get(identity)
  if (!key) throw invalid('This identity did not come from loadIdentity.')
  return key
}

const keys = /* @__PURE__ */ new WeakMap<object, PrivateKey>()
/** Loaded identities, by the contents of their files. It is large enough for a service with one for each customer. */
const byContents = /* @__PURE__ */ new BoundedCache<Identity>(512)
/**
 * Identities that were given as parsed certificates or as a list of files. This saves checking their key, which costs a
 * signature.
 */
const recent = /* @__PURE__ */ new BoundedCache<{ privateKey: PrivateKey; identity: Identity }>(16)

function isLoaded(input: IdentityInput): input is Identity {
  return keys.has(input)
}

async function fromFiles(
  cert: CertificateInput | undefined,
  key: KeyInput | undefined,
  passphrase: string | undefined,
): Promise<Identity> {
  const chain = readCertificates(cert, 'cert').map(detailsOf)
  const source = key ?? (isFileContents(cert) ? cert : undefined)
  if (source === undefined) throw invalid('The identity needs a key beside its cert.')
  const privateKey = await loadPrivateKey(source, passphrase, source === key ? 'key' : 'cert (no key was given)')
  const name = chain.map(({ certificate }) => certificate.fingerprint).join()
  const known = recent.get(name)
  if (known?.privateKey === privateKey) return known.identity
  const leaf = await leafOf(privateKey, chain)
  return recent.set(name, { privateKey, identity: identityOf(leaf, chain, privateKey) }).identity
}

async function fromPfx(pfx: unknown, passphrase: Passphrase): Promise<Identity> {
  if (!isFileContents(pfx))
    throw invalid(say`${bare('pfx')} must be the bytes of one PKCS#12 file, or those in base64.`)
  const { key, certificates } = await readPkcs12(pfx, passphrase)
  const all = certificates.map(detailsOf)
  const leaf = await leafOf(key, all)
  // A key store may also hold the CAs that its owner trusts. Only the leaf and its issuers are sent to the peer.
  const chain = new Set([leaf])
  for (const { issuer } of chain) for (const other of all) if (other.subject.folded === issuer.folded) chain.add(other)
  return identityOf(leaf, [...chain], key)
}

function identityOf(leaf: Details, chain: Details[], key: PrivateKey): Identity {
  const identity = freezeAs('Identity', { certificates: Object.freeze(inOrder(leaf, chain)) })
  keys.set(identity, restrictKey(key, usableKeyOf(leaf)))
  return identity
}

async function leafOf(key: PrivateKey, chain: Details[]): Promise<Details> {
  const owners = await ownersOf(key, chain)
  // A CA's key may have been used for its leaf too.
  const leaf = owners.find(({ isCa }) => !isCa) ?? owners[0]
  if (leaf) return leaf
  const labels = chain.slice(0, 3).map(labelOf).join(' or ')
  const problem = `The ${key.type} private key does not belong to the certificate ${labels}.`
  throw new AnywireError('KEY_INVALID', `${problem} Give the key that the certificate was requested with.`)
}

/** Signing is the one test that also works for a key that cannot be read, and it finds a damaged key too. */
async function ownersOf(key: PrivateKey, chain: Details[]): Promise<Details[]> {
  const message = encodeUtf8('anywire: does this key belong to this certificate?')
  const algorithms: SignatureAlgorithm[] = [{ name: 'Ed25519' }]
  for (const hash of [sha256, sha384, sha512]) {
    algorithms.push({ name: 'ECDSA', hash }, { name: 'RSA-PSS', hash }, { name: 'RSASSA-PKCS1-v1_5', hash })
  }
  const usable = algorithms.filter((algorithm) => key.supports(algorithm))
  if (usable.length === 0) {
    throw new AnywireError('KEY_INVALID', `This ${key.type} key cannot sign with SHA-256, SHA-384 or SHA-512.`)
  }
  const owners: Details[] = []
  for (const candidate of chain) {
    const { key: publicKey } = candidate
    if (typeof publicKey === 'string' || publicKey.bits !== key.bits) continue
    const algorithm = usable.find((each) => fits(publicKey, each))
    if (algorithm && (await publicKey.verify(algorithm, await key.sign(algorithm, message), message)))
      owners.push(candidate)
  }
  return owners
}

/**
 * Puts each certificate before its issuer (RFC 5246 §7.4.2). Those that are not in the leaf's chain go last, once each.
 */
function inOrder(leaf: Details, chain: Details[]): Certificate[] {
  const ordered = [leaf]
  for (const { issuer } of ordered) {
    const next = chain.find((other) => other.subject.folded === issuer.folded && !ordered.includes(other))
    if (next) ordered.push(next)
  }
  return [...new Map([...ordered, ...chain].map(({ certificate }) => [certificate.fingerprint, certificate])).values()]
}
