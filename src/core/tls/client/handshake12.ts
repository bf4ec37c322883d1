// The client's side of TLS 1.2 after ServerHello (RFC 5246 §7.3). * is optional, and + is absent with RSA key exchange.
//
//                                                         <--  Certificate, CertificateStatus*, ServerKeyExchange+,
//                                                              CertificateRequest*, ServerHelloDone
//   Certificate*, ClientKeyExchange, CertificateVerify*,
//   ChangeCipherSpec, Finished                            -->
//                                                         <--  ChangeCipherSpec, Finished

import { encryptPkcs1 } from '../../crypto/rsa-encryption.ts'
import { randomBytes } from '../../crypto/web-crypto.ts'
import { concat, EMPTY, equal } from '../../io/bytes.ts'
import { option, say } from '../../wording.ts'
import { publicKeyOf } from '../../x509/certificate.ts'
import { violation } from '../alerts.ts'
import type { Completed12 } from '../established.ts'
import { GROUPS, invalidShare } from '../groups.ts'
import {
  checkSignature,
  clientSigner,
  requireServerChain,
  type Signer,
  sendSignature,
} from '../handshake/authentication.ts'
import { ALPN, type ExtensionName } from '../handshake/extensions.ts'
import type { Handshake } from '../handshake/handshake.ts'
import { masterSecret, prf, protections12, type Randoms } from '../handshake/key-schedule12.ts'
import {
  Certificate12,
  CertificateRequest12,
  CertificateStatus,
  ClientKeyExchange,
  Finished,
  type ServerHello,
  ServerHelloDone,
  ServerKeyExchange,
} from '../handshake/messages.ts'
import { type Chain, parseChain } from '../handshake/peer-chain.ts'
import { type PeerProof, provenByDecryption, provenBySignature } from '../handshake/peer-proof.ts'
import { type Suite12, TLS_1_2 } from '../suites.ts'
import { nameOf, uint, vector } from '../wire.ts'
import { agreedProtocol, type Offer } from './hello-writer.ts'
import { checkServer, type ServerCertificates } from './server-trust.ts'

/** A premaster secret that only the authenticated server can know, and the ClientKeyExchange that carries it. */
interface Exchange extends PeerProof {
  group: string | undefined
  premaster: Uint8Array
  message: Uint8Array
}

/** `previous` is the handshake that this one renegotiates. */
export async function finishClient12(
  peer: Handshake,
  offer: Offer,
  hello: ServerHello,
  suite: Suite12,
  previous?: Completed12,
): Promise<Completed12> {
  const { hash } = suite
  const randoms = { client: offer.hello.random, server: hello.random }
  const { alpn, extendedMasterSecret, encryptThenMac, mayStaple } = readExtensions(offer, hello, suite)
  const secureRenegotiation = checkBinding(hello, previous)
  const chain = await receiveChain(peer, offer, suite)
  if (previous) checkUnchanged(previous, chain, extendedMasterSecret, 'mac' in suite.cipher && !encryptThenMac)
  // RFC 6066 §8: a server that has promised a staple may still send none.
  const status = mayStaple ? await peer.optional(CertificateStatus) : undefined
  // Some servers, such as Node's, staple only in the first handshake. The certificate is the same, so that staple is
  // checked again.
  const presented = { chain, staple: status ? new Uint8Array(status.response) : previous?.staple }
  const exchange = await (suite.keyExchange === 'RSA'
    ? exchangeWithRsa(offer, presented)
    : exchangeWithEcdhe(peer, offer, presented, randoms))
  const request = await peer.optional(CertificateRequest12)
  await peer.expect(ServerHelloDone)

  const signer = request && sendCertificate(peer, offer, request)
  peer.send(ClientKeyExchange, exchange.message)
  const master = masterSecret(
    hash,
    exchange.premaster,
    randoms,
    extendedMasterSecret ? peer.transcript.digest(hash) : undefined,
  )
  peer.logSecret('CLIENT_RANDOM', randoms.client, master)
  if (signer) await sendSignature(peer, signer, peer.transcript.bytes)
  const keys = protections12(suite, master, randoms, encryptThenMac)
  const finished = (label: string): Uint8Array => prf(hash, master, label, [peer.transcript.digest(hash)], 12)
  peer.sendChangeCipherSpec()
  peer.protectWriting(keys.client)
  const client = finished('client finished')
  peer.send(Finished, client)
  await peer.flush()

  await peer.expectChangeCipherSpec()
  peer.channel.protectReading(keys.server)
  const server = finished('server finished')
  const serverFinished = await peer.expectFinished(server)
  peer.channel.refusalHint = undefined
  const { group, signatureScheme, identity } = exchange
  const info = {
    version: suite.version,
    cipherSuite: suite.name,
    group,
    signatureScheme,
    alpn: previous ? previous.info.alpn : alpn,
    resumed: false,
    serverName: offer.host,
    peerCertificates: identity.certificates,
    revocation: identity.revocation,
  }
  const verifyData = secureRenegotiation ? { client, server } : undefined
  return {
    hash,
    master,
    randoms,
    extendedMasterSecret,
    encryptThenMac,
    verifyData,
    staple: presented.staple,
    info,
    serverFinished,
  }
}

/**
 * RFC 5746 §3.4 and §3.5: both sides must mean the same earlier handshake, or none. Returns whether the server has the
 * extension. Like browsers, we finish a first handshake with one that lacks it.
 */
function checkBinding({ extensions }: ServerHello, previous: Completed12 | undefined): boolean {
  const binding = extensions.get('renegotiation_info', (reader) => reader.vector(1))
  const { client = EMPTY, server = EMPTY } = previous?.verifyData ?? {}
  if (equal(binding ?? EMPTY, concat([client, server]))) return binding !== undefined
  throw violation(
    'handshake_failure',
    'The server disagrees on whether, or what, we renegotiate: someone may have put data before ours.',
  )
}

/** Refuses a renegotiation that changes the server's certificate, or that protects data less well than before. */
function checkUnchanged(previous: Completed12, [leaf]: Chain, extendedMasterSecret: boolean, macFirst: boolean): void {
  if (leaf.fingerprint !== previous.info.peerCertificates[0]?.fingerprint)
    throw violation('illegal_parameter', 'The server changed its certificate in a renegotiation.')
  // A renegotiation may not go back from encrypt-then-MAC to MAC-then-encrypt (RFC 7366 §3.1).
  if ((previous.extendedMasterSecret && !extendedMasterSecret) || (previous.encryptThenMac && macFirst))
    throw violation(
      'handshake_failure',
      'The server dropped extended master secret or encrypt-then-MAC in a renegotiation.',
    )
}

/** Some servers repeat supported_groups, which has no meaning here. */
const SERVER_EXTENSIONS: readonly ExtensionName[] = [
  'server_name',
  'status_request',
  'supported_groups',
  'ec_point_formats',
  ALPN,
  'encrypt_then_mac',
  'extended_master_secret',
  'renegotiation_info',
]

function readExtensions(
  offer: Offer,
  { extensions }: ServerHello,
  suite: Suite12,
): { alpn: string | undefined; extendedMasterSecret: boolean; encryptThenMac: boolean; mayStaple: boolean } {
  extensions.checkResponse('ServerHello', offer.hello.extensions, SERVER_EXTENSIONS)
  extensions.flag('server_name')
  // A server that lists its point formats must include 0, the uncompressed one (RFC 8422 §5.2).
  if (extensions.get('ec_point_formats', (reader) => !reader.vector(1, 1).includes(0))) {
    throw violation('illegal_parameter', 'The server does not take uncompressed points.')
  }
  // Encrypt-then-MAC applies only to CBC suites (RFC 7366 §3).
  const encryptThenMac = extensions.flag('encrypt_then_mac')
  if (encryptThenMac && 'aead' in suite.cipher)
    throw violation('illegal_parameter', 'The server chose encrypt-then-MAC with an AEAD.')
  return {
    alpn: agreedProtocol(offer, extensions),
    extendedMasterSecret: extensions.flag('extended_master_secret'),
    encryptThenMac,
    mayStaple: extensions.flag('status_request'),
  }
}

/** RFC 5246 §7.4.2 and RFC 8422 §5.3: the key must be of the kind that the suite names, on a curve that we listed. */
async function receiveChain(peer: Handshake, { settings }: Offer, { keyExchange, name }: Suite12): Promise<Chain> {
  const chain = requireServerChain(parseChain((await peer.expect(Certificate12)).chain))
  const { type, bits } = publicKeyOf(chain[0])
  if (type.startsWith('RSA') === (keyExchange === 'ECDHE_ECDSA'))
    throw violation('illegal_parameter', `The server's ${type} key does not go with ${name}.`)
  const curve = `secp${bits}r1`
  if (type.startsWith('P-') && !settings.groups.some((group) => group.name === curve))
    throw violation(
      'illegal_parameter',
      say`In TLS 1.2 the server's ${type} key needs ${curve} to be in ${option('groups')}.`,
    )
  return chain
}

/** Receives the server's signed share, verifies the server, and makes our own share (RFC 8422 §5.4, §5.7). */
async function exchangeWithEcdhe(
  peer: Handshake,
  offer: Offer,
  presented: ServerCertificates,
  randoms: Randoms,
): Promise<Exchange> {
  const server = await peer.expect(ServerKeyExchange)
  const group = offer.settings.groups.find(({ code, postQuantum }) => code === server.group && !postQuantum)
  if (!group)
    throw violation(
      'illegal_parameter',
      `The server chose the group ${nameOf(server.group, GROUPS)}, which was not offered for TLS 1.2.`,
    )
  const signed = concat([randoms.client, randoms.server, server.parameters])
  const [proof, answer] = await Promise.all([
    provenBySignature(
      checkServer(presented, offer),
      checkSignature(presented.chain[0], server, signed, '1.2', offer.settings.verifier),
    ),
    group.exchange.answer(server.share),
  ])
  if (!answer) throw invalidShare(group)
  return { ...proof, group: group.name, premaster: answer.secret, message: vector(1, answer.share) }
}

/**
 * Encrypts a premaster secret to the server's key (RFC 5246 §7.4.7.1). A right Finished proves that the server holds
 * the key.
 */
async function exchangeWithRsa(offer: Offer, presented: ServerCertificates): Promise<Exchange> {
  const proof = await provenByDecryption(checkServer(presented, offer, 'keyEncipherment'))
  const { type, rsa } = publicKeyOf(presented.chain[0])
  const premaster = concat([uint(2, TLS_1_2), randomBytes(46)])
  const encrypted = type === 'RSA' && rsa && encryptPkcs1(rsa, premaster)
  if (!encrypted) throw violation('unsupported_certificate', "The server's key cannot be used for RSA key exchange.")
  return { ...proof, group: undefined, premaster, message: vector(2, encrypted) }
}

/**
 * Sends our Certificate, which is empty if the server accepts none that we have (RFC 5246 §7.4.6). Ed25519 counts as
 * ecdsa_sign (RFC 8422 §5.5).
 */
function sendCertificate(
  peer: Handshake,
  { settings: { credentials } }: Offer,
  request: { keyKinds: Uint8Array; schemes: number[] },
): Signer | undefined {
  const [RSA_SIGN, ECDSA_SIGN] = [1, 64]
  const accepted = request.keyKinds.includes(credentials?.key.type.startsWith('RSA') ? RSA_SIGN : ECDSA_SIGN)
  const signer = clientSigner(peer, credentials, accepted ? request.schemes : [])
  peer.send(Certificate12, vector(3, ...(signer?.certificates ?? []).map(({ der }) => vector(3, der))))
  return signer
}
