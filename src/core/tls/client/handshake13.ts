// The client's side of TLS 1.3 after ServerHello (RFC 9846 §2). * is optional, and + is absent when resuming.
//
//                                                  <--  EncryptedExtensions, CertificateRequest*+,
//                                                       Certificate+, CertificateVerify+, Finished
//   Certificate*+, CertificateVerify*+, Finished   -->

import { violation } from '../alerts.ts'
import { type Established, Established13, type TicketHandler } from '../established.ts'
import { GROUPS, type Group, invalidShare } from '../groups.ts'
import {
  clientSigner,
  receiveChain,
  receiveSignature,
  requireServerChain,
  sendProof,
} from '../handshake/authentication.ts'
import { ALPN, parseKeyShare } from '../handshake/extensions.ts'
import type { Handshake } from '../handshake/handshake.ts'
import { KeyChanges13 } from '../handshake/key-changes13.ts'
import { CertificateRequest, EncryptedExtensions, type ServerHello } from '../handshake/messages.ts'
import { type PeerProof, provenByResumption, provenBySignature } from '../handshake/peer-proof.ts'
import type { SessionSlot, StoredSession } from '../resumption/session-slot.ts'
import { MAX_TICKET_LIFETIME, resumableFor } from '../resumption/state.ts'
import type { Suite13 } from '../suites.ts'
import { nameOf } from '../wire.ts'
import { agreedProtocol, type Offer } from './hello-writer.ts'
import { lateAuthenticator, requestedSchemes } from './late-authentication.ts'
import { checkResumedServer, checkServer } from './server-trust.ts'

export async function finishClient13(
  peer: Handshake,
  offer: Offer,
  hello: ServerHello,
  suite: Suite13,
  slot: SessionSlot | undefined,
): Promise<Established> {
  hello.extensions.checkResponse('ServerHello', offer.hello.extensions, [
    'supported_versions',
    'key_share',
    'pre_shared_key',
  ])
  const session = acceptedSession(offer, hello, suite)
  const { group, sharedSecret } = await finishKeyExchange(offer, hello)
  const keys = new KeyChanges13(peer, {
    suite,
    clientRandom: offer.hello.random,
    sharedSecret,
    preSharedKey: session?.preSharedKey,
  })
  const alpn = await receiveExtensions(peer, offer)
  const { credentials } = offer.settings
  const schemes = session ? undefined : await receiveCertificateRequest(peer)
  const server = session ? provenByResumption(session) : await authenticateServer(peer, offer, suite)
  const { identity, signatureScheme } = server
  const finished = await keys.verifyFinished()
  if (session) await checkResumedServer(identity, offer)
  if (schemes) await sendProof(peer, suite.hash, clientSigner(peer, credentials, schemes))
  await keys.sendFinished()
  const secrets = keys.finish(server, finished)

  // Some servers, Node's among them, issue no ticket when they resume. So the old one is stored again until a new one
  // comes.
  if (session) slot?.put(session)
  const resumable = resumableFor(MAX_TICKET_LIFETIME, identity)
  const onTicket: TicketHandler | undefined =
    slot && ((ticket, preSharedKey) => slot.save(ticket, { suite, preSharedKey, identity: resumable }))
  const info = {
    version: suite.version,
    cipherSuite: suite.name,
    group: group.name,
    signatureScheme,
    alpn,
    resumed: session !== undefined,
    serverName: offer.host,
    peerCertificates: identity.certificates,
    revocation: identity.revocation,
  }
  const onRequest = credentials && lateAuthenticator(peer, suite.hash, credentials)
  return new Established13(peer.channel, secrets, info, { onTicket, onRequest })
}

/** Returns the session that the server resumed, if any. It must be the one that we offered (§4.3.11). */
function acceptedSession({ session }: Offer, { extensions }: ServerHello, suite: Suite13): StoredSession | undefined {
  const selected = extensions.get('pre_shared_key', (reader) => reader.uint(2))
  if (selected === undefined) return undefined
  if (selected === 0 && session?.suite.hash.name === suite.hash.name && extensions.has('key_share')) return session
  throw violation('illegal_parameter', 'The server resumed a session in a way that was not offered.')
}

/** Computes the shared secret from the server's key share, which must answer one of ours (§4.3.8). */
async function finishKeyExchange(
  { shares }: Offer,
  { extensions }: ServerHello,
): Promise<{ group: Group; sharedSecret: Uint8Array }> {
  const answer = extensions.require('key_share', parseKeyShare)
  const offered = shares.find(({ group }) => group.code === answer.group)
  if (!offered)
    throw violation(
      'illegal_parameter',
      `The server chose the group ${nameOf(answer.group, GROUPS)}, for which we sent no share.`,
    )
  const sharedSecret = await offered.own.finish(answer.share)
  if (!sharedSecret) throw invalidShare(offered.group)
  return { group: offered.group, sharedSecret }
}

/** Receives EncryptedExtensions (§4.4.1), and returns the application protocol. */
async function receiveExtensions(peer: Handshake, offer: Offer): Promise<string | undefined> {
  const { extensions } = await peer.expect(EncryptedExtensions)
  extensions.checkResponse('EncryptedExtensions', offer.hello.extensions, ['server_name', 'supported_groups', ALPN])
  extensions.flag('server_name')
  return agreedProtocol(offer, extensions)
}

/** If the server asks for a certificate (§4.4.2), returns the signature schemes that it accepts. */
async function receiveCertificateRequest(peer: Handshake): Promise<number[] | undefined> {
  const request = await peer.optional(CertificateRequest)
  if (!request) return undefined
  if (request.context.length > 0)
    throw violation('illegal_parameter', "The server's CertificateRequest has a context during the handshake.")
  return requestedSchemes(request)
}

/** Receives and checks the server's Certificate (§4.5.1) and CertificateVerify (§4.5.2). */
async function authenticateServer(peer: Handshake, offer: Offer, { hash }: Suite13): Promise<PeerProof> {
  const { chain: sent, staple } = await receiveChain(peer, offer.hello.extensions)
  const chain = requireServerChain(sent)
  const { verifier } = offer.settings
  return provenBySignature(checkServer({ chain, staple }, offer), receiveSignature(peer, hash, chain[0], verifier))
}
