// Proving who we are, and checking who the peer is, with certificates.

import type { Hash } from '../../crypto/hashes.ts'
import type { Verifier } from '../../crypto/signatures.ts'
import { AnywireError } from '../../errors.ts'
import { concat, EMPTY, encodeUtf8 } from '../../io/bytes.ts'
import { option, say } from '../../wording.ts'
import { allowsKeyUsage, type Certificate, publicKeyOf } from '../../x509/certificate.ts'
import type { Staple } from '../../x509/revocation/staple.ts'
import { type Verified, type VerifyOptions, verifyPath } from '../../x509/verify.ts'
import { violation } from '../alerts.ts'
import type { Role } from '../record/channel.ts'
import type { Credentials } from '../settings.ts'
import { chooseScheme, SCHEMES, type SignatureScheme, schemeFits } from '../signature-schemes.ts'
import type { Version } from '../suites.ts'
import { nameOf, uint, vector } from '../wire.ts'
import type { Extensions } from './extensions.ts'
import type { Handshake } from './handshake.ts'
import { CertificateMessage, CertificateStatus, CertificateVerify, type Signed } from './messages.ts'
import { type Chain, type PeerIdentity, parseChain } from './peer-chain.ts'

/** Our credentials, and the scheme that was agreed for them. */
export interface Signer extends Credentials {
  readonly scheme: SignatureScheme
}

/** Refuses an empty chain, which only a client may send (RFC 9846 §4.5.1.3). */
export function requireServerChain(chain: Chain | undefined): Chain {
  if (!chain) throw violation('decode_error', 'The server sent no certificate.')
  return chain
}

/** What a peer's key is about to be used for. */
export type KeyUsage = 'digitalSignature' | 'keyEncipherment'

export async function checkChain(
  chain: Chain,
  options: VerifyOptions,
  usage: KeyUsage = 'digitalSignature',
): Promise<Verified> {
  const verified = await verifyPath(chain, options)
  if (!verified.isTrustedItself && !allowsKeyUsage(chain[0], usage)) {
    throw new AnywireError(
      'CERT_INVALID',
      `The peer's certificate does not allow ${usage}, which this handshake needs of its key.`,
    )
  }
  return verified
}

/** Describes a peer whose `chain`, and whose `staple` if it is a server, have passed their checks. */
export function identityOf(chain: Chain, { validUntil, checkedByCrl }: Verified, staple?: Staple): PeerIdentity {
  const ocsp = staple?.status ?? 'absent'
  const learned = ocsp !== 'absent' || checkedByCrl.length > 0
  return {
    certificates: chain,
    validUntil: Math.min(validUntil.getTime(), staple?.validUntil ?? Number.POSITIVE_INFINITY),
    revocation: learned ? { ocsp, ocspProblem: staple?.problem, checkedByCrl } : undefined,
  }
}

/** Checks that the holder of `leaf` signed `content`, with a scheme that we offered. Returns the scheme's name. */
export async function checkSignature(
  leaf: Certificate,
  signed: Signed,
  content: Uint8Array,
  version: Version,
  verifier: Verifier | undefined,
): Promise<string> {
  const key = publicKeyOf(leaf)
  const scheme = SCHEMES.find(({ code }) => code === signed.scheme)
  if (!scheme || !schemeFits(scheme, key.type, version)) {
    const name = nameOf(signed.scheme, SCHEMES)
    throw violation(
      'illegal_parameter',
      `The peer signed with ${name}, which TLS ${version} and its ${key.type} key do not allow. SHA-1 is refused.`,
    )
  }
  if (await key.verify(scheme.algorithm, signed.signature, content, verifier)) return scheme.name
  throw violation(
    'decrypt_error',
    "The peer's handshake signature is wrong: it does not hold its certificate's key, or the handshake was altered.",
  )
}

/**
 * Receives the peer's Certificate (§4.5.1), with the OCSP response for its leaf (§4.5.1.1). `request` holds the
 * extensions that we sent, which are all that it may answer.
 */
export async function receiveChain(
  peer: Handshake,
  request: Extensions,
): Promise<{ chain: Chain | undefined; staple: Uint8Array | undefined }> {
  const { context, chain, entryExtensions } = await peer.expect(CertificateMessage)
  if (context.length > 0)
    throw violation('illegal_parameter', "The peer's Certificate has a context that was not asked for.")
  for (const extensions of entryExtensions) extensions.checkResponse('Certificate', request, ['status_request'])
  const [status] = entryExtensions.map((extensions) => extensions.get('status_request', CertificateStatus.parse))
  return { chain: parseChain(chain), staple: status?.response }
}

/** Receives and checks the peer's CertificateVerify (§4.5.2), and returns the name of its signature scheme. */
export async function receiveSignature(
  peer: Handshake,
  hash: Hash,
  leaf: Certificate,
  verifier?: Verifier,
): Promise<string> {
  const content = signedContent(peer.channel.peer, peer.transcript.digest(hash))
  return checkSignature(leaf, await peer.expect(CertificateVerify), content, '1.3', verifier)
}

/**
 * Chooses the client's key and scheme, if the server accepts any that we have. It also prepares the advice for a later
 * refusal.
 */
export function clientSigner(
  { channel }: Handshake,
  credentials: Credentials | undefined,
  accepted: readonly number[],
): Signer | undefined {
  const scheme = credentials && chooseScheme(credentials.key, accepted, channel.version ?? '1.3')
  channel.sentCertificate ||= scheme !== undefined
  if (scheme)
    channel.refusalHint = say`It may not accept our client certificate: check ${option('identity')} and its chain.`
  else if (credentials)
    channel.refusalHint = say`It asked for a client certificate, but accepts no signature that the ${credentials.key.type} key of ${option('identity')} can make.`
  else channel.refusalHint = say`It asked for a client certificate: pass ${option('identity')}.`
  return credentials && scheme && { ...credentials, scheme }
}

/** Sends our Certificate and CertificateVerify (§4.5.1, §4.5.2). A client with no signer sends an empty Certificate. */
export async function sendProof(
  peer: Handshake,
  hash: Hash,
  signer: Signer | undefined,
  context: Uint8Array = EMPTY,
): Promise<void> {
  const entries = (signer?.certificates ?? []).flatMap(({ der }) => [vector(3, der), vector(2, EMPTY)])
  peer.send(CertificateMessage, vector(1, context), vector(3, ...entries))
  if (signer) await sendSignature(peer, signer, signedContent(peer.channel.role, peer.transcript.digest(hash)))
}

export async function sendSignature(peer: Handshake, { key, scheme }: Signer, content: Uint8Array): Promise<void> {
  peer.send(CertificateVerify, uint(2, scheme.code), vector(2, await key.sign(scheme.algorithm, content)))
}

function signedContent(signer: Role, transcriptHash: Uint8Array): Uint8Array {
  return concat([encodeUtf8(`${' '.repeat(64)}TLS 1.3, ${signer} CertificateVerify\0`), transcriptHash])
}
