// The server's side of TLS 1.3 (RFC 9846 §2). * is optional, and + is absent when resuming.
//
//   ClientHello                                    -->
//                                                  <--  HelloRetryRequest*
//   ClientHello*                                   -->
//                                                  <--  ServerHello, EncryptedExtensions, CertificateRequest*+,
//                                                       Certificate+, CertificateVerify+, Finished
//   Certificate*+, CertificateVerify*+, Finished   -->
//                                                  <--  NewSessionTicket*

import { equalSecrets } from '../../crypto/hashes.ts'
import { randomBytes } from '../../crypto/web-crypto.ts'
import { ignore } from '../../errors.ts'
import { EMPTY } from '../../io/bytes.ts'
import { violation } from '../alerts.ts'
import { PSK_DHE_KE } from '../client/hello-writer.ts'
import { type Established, Established13 } from '../established.ts'
import { invalidShare } from '../groups.ts'
import { checkChain, identityOf, receiveChain, receiveSignature, sendProof } from '../handshake/authentication.ts'
import { ALPN, Extensions, encodeExtensions, encodeKeyShare, encodeProtocols } from '../handshake/extensions.ts'
import type { Handshake } from '../handshake/handshake.ts'
import { KeyChanges13, type Secrets13 } from '../handshake/key-changes13.ts'
import { pskBinder, ticketKey } from '../handshake/key-schedule13.ts'
import {
  CertificateRequest,
  ClientHello,
  EncryptedExtensions,
  NewSessionTicket,
  RETRY_RANDOM,
  ServerHello,
} from '../handshake/messages.ts'
import type { PeerIdentity } from '../handshake/peer-chain.ts'
import { anonymousClient, type PeerProof, provenByResumption, provenBySignature } from '../handshake/peer-proof.ts'
import { MAX_WITHOUT_PROGRESS } from '../record/channel.ts'
import { type Resumption, resumableFor } from '../resumption/state.ts'
import { TicketSealer } from '../resumption/ticket-sealer.ts'
import { SCHEMES } from '../signature-schemes.ts'
import { type Suite13, TLS_1_2, TLS_1_3 } from '../suites.ts'
import { codes, uint, vector } from '../wire.ts'
import { type Choices, checkSecondHello, keyShares, negotiate, offeredTickets } from './negotiation.ts'
import type { ServerSettings } from './settings.ts'

const MAX_TICKETS_TRIED = 4
/** A ticket holds the client's chain, and must fit in its next ClientHello. */
const MAX_TICKET = 16_384

export async function runServer(peer: Handshake, settings: ServerSettings): Promise<Established> {
  const first = await peer.expect(ClientHello)
  const choices = await negotiate(first, settings)
  const { suite, group, signer, alpn, serverName } = choices
  const { hello, share } = await obtainShare(peer, first, choices)
  const sealer = await ticketSealer(hello, choices, settings)
  const resumed = sealer && (await acceptTicket(peer, hello, suite, sealer))
  const answer = await group.exchange.answer(share)
  if (!answer) throw invalidShare(group)

  const key_share = encodeKeyShare({ group: group.code, share: answer.share })
  const random = (settings.standInForRandom ?? randomBytes)(32)
  sendHello(peer, hello, suite, random, { key_share, pre_shared_key: resumed && uint(2, resumed.index) })
  if (hello === first) peer.sendCompatibilitySignal(hello)
  const keys = new KeyChanges13(peer, {
    suite,
    clientRandom: hello.random,
    sharedSecret: answer.secret,
    preSharedKey: resumed?.preSharedKey,
  })
  peer.send(
    EncryptedExtensions,
    encodeExtensions({
      server_name: !resumed && serverName !== undefined && EMPTY,
      [ALPN]: alpn !== undefined && encodeProtocols([alpn]),
    }),
  )
  if (!resumed) {
    if (settings.clientAuth)
      peer.send(CertificateRequest, vector(1), encodeExtensions({ signature_algorithms: codes(2, SCHEMES) }))
    await sendProof(peer, suite.hash, signer)
  }
  await keys.sendFinished()

  const client = resumed ? provenByResumption(resumed) : await authenticateClient(peer, suite, settings)
  const secrets = keys.finish(client, await keys.verifyFinished())
  const { identity } = client
  if (sealer && settings.tickets)
    await sendTicket(peer, sealer, secrets, resumableFor(settings.tickets.lifetime, identity))
  const info = {
    version: suite.version,
    cipherSuite: suite.name,
    group: group.name,
    signatureScheme: resumed ? undefined : signer.scheme.name,
    alpn,
    resumed: resumed !== undefined,
    serverName,
    peerCertificates: identity.certificates,
    revocation: identity.revocation,
  }
  return new Established13(peer.channel, secrets, info)
}

/** The client's share of our group: from its first hello, or from the one that answers a HelloRetryRequest (§4.2.4). */
async function obtainShare(
  peer: Handshake,
  first: ClientHello,
  { suite, group }: Choices,
): Promise<{ hello: ClientHello; share: Uint8Array }> {
  const { channel } = peer
  channel.version = '1.3'
  channel.dropsChangeCipherSpec = true
  // §4.3.10: we issue no ticket that allows early data, but a server that had this name before us may have.
  if (first.extensions.flag('early_data')) channel.reader.earlyDataAllowance = MAX_WITHOUT_PROGRESS
  const entry = keyShares(first).find((candidate) => candidate.group === group.code)
  if (entry) return { hello: first, share: entry.share }
  sendHello(peer, first, suite, RETRY_RANDOM, { key_share: uint(2, group.code) })
  peer.transcript.collapseFirstHello(suite.hash)
  peer.sendCompatibilitySignal(first)
  await peer.flush()
  const hello = await peer.expect(ClientHello)
  return { hello, share: checkSecondHello(first, hello, group, suite) }
}

/** Sends a ServerHello, or a HelloRetryRequest if `random` is the one that marks those (§4.2.3). */
function sendHello(
  peer: Handshake,
  { sessionId }: ClientHello,
  suite: Suite13,
  random: Uint8Array,
  extensions: Parameters<typeof encodeExtensions>[0],
): void {
  const encoded = encodeExtensions({ supported_versions: uint(2, TLS_1_3), ...extensions })
  peer.send(ServerHello, uint(2, TLS_1_2), random, vector(1, sessionId), uint(2, suite.code), uint(1, 0), encoded)
}

/** §4.3.9: tickets are only for clients that resume with a fresh key exchange. */
async function ticketSealer(
  { extensions }: ClientHello,
  { serverName, signer }: Choices,
  { tickets, clientAuth }: ServerSettings,
): Promise<TicketSealer | undefined> {
  if (!tickets || !extensions.get('psk_key_exchange_modes', (reader) => reader.vector(1, 1))?.includes(PSK_DHE_KE))
    return undefined
  const scope = [serverName, signer.certificates[0]?.fingerprint, clientAuth?.ca.id, clientAuth?.required]
  // CRLs join the scope only when there are some, so that tickets from earlier releases still open.
  if (clientAuth?.crl) scope.push(clientAuth.crl.id, clientAuth.requireCrl)
  return new TicketSealer(await tickets.keys(), JSON.stringify(scope))
}

/** Finds a ticket to resume with (§4.3.11). One that does not open is skipped, and one with a wrong binder is fatal. */
async function acceptTicket(
  peer: Handshake,
  hello: ClientHello,
  { hash }: Suite13,
  sealer: TicketSealer,
): Promise<(Resumption & { index: number }) | undefined> {
  const offered = offeredTickets(hello)
  for (const [index, { ticket, binder }] of offered.slice(0, MAX_TICKETS_TRIED).entries()) {
    const resumption = await sealer.open(ticket)
    if (resumption?.suite.hash.name !== hash.name) continue
    const bindersLength = offered.reduce((sum, each) => sum + 1 + each.binder.length, 2)
    const expected = pskBinder(hash, resumption.preSharedKey, peer.transcript.bytes.subarray(0, -bindersLength))
    if (equalSecrets(binder, expected)) return { ...resumption, index }
    throw violation(
      'decrypt_error',
      "The client's binder is wrong: it does not hold the key of the ticket that it sent.",
    )
  }
  return undefined
}

/**
 * Checks the client's certificate (§4.5.1.3). Where one is optional it may be left out, but one that is sent must
 * verify.
 */
async function authenticateClient(
  peer: Handshake,
  { hash }: Suite13,
  { clientAuth }: ServerSettings,
): Promise<PeerProof> {
  if (!clientAuth) return anonymousClient()
  const { ca, crl, requireCrl } = clientAuth
  const { chain } = await receiveChain(peer, new Extensions())
  if (!chain && clientAuth.required)
    throw violation('certificate_required', 'The client sent no certificate, and `clientAuth` requires one.')
  if (!chain) return anonymousClient()
  return provenBySignature(
    checkChain(chain, { ca, crl, requireCrl, purpose: 'client' }).then((verified) => identityOf(chain, verified)),
    receiveSignature(peer, hash, chain[0]),
  )
}

/**
 * Sends a session ticket (§4.7.1). The handshake is complete without it, so nothing waits for the client to take it.
 */
async function sendTicket(
  peer: Handshake,
  sealer: TicketSealer,
  { suite, resumption }: Secrets13,
  identity: PeerIdentity,
): Promise<void> {
  const ticket = await sealer.seal({ suite, identity, preSharedKey: ticketKey(suite.hash, resumption, EMPTY) })
  const lifetime = Math.ceil((identity.validUntil - Date.now()) / 1000)
  if (lifetime <= 0 || ticket.length > MAX_TICKET) return
  peer.send(NewSessionTicket, uint(4, lifetime), randomBytes(4), vector(1), vector(2, ticket), vector(2))
  peer.flush().catch(ignore)
}
