// A TLS 1.3 client's answer to a request for its certificate (RFC 9846 §4.4.2), and to one that comes late (§4.7.2).
//
//                                                <--  CertificateRequest
//   Certificate, CertificateVerify*, Finished    -->
import type { Hash } from '../../crypto/hashes.ts'
import { ignore } from '../../errors.ts'
import type { RequestHandler } from '../established.ts'
import { clientSigner, sendProof } from '../handshake/authentication.ts'
import type { Extensions } from '../handshake/extensions.ts'
import { Handshake } from '../handshake/handshake.ts'
import { finishedData } from '../handshake/key-schedule13.ts'
import { CertificateRequest, Finished } from '../handshake/messages.ts'
import type { Credentials } from '../settings.ts'

/** The signature schemes that a CertificateRequest accepts. */
export function requestedSchemes({ extensions }: { extensions: Extensions }): number[] {
  extensions.checkPlacement('CertificateRequest', ['signature_algorithms', 'server_name', 'status_request'])
  return extensions.require('signature_algorithms', (reader) => reader.codes(2))
}

/** Answers the requests that follow a handshake, whose transcript must end with our Finished. */
export function lateAuthenticator(
  { channel, transcript }: Handshake,
  hash: Hash,
  credentials: Credentials,
): RequestHandler {
  const base = transcript.fork(hash)
  let lastAnswer: Promise<void> | undefined
  return async (message, trafficSecret) => {
    const peer = new Handshake(channel, undefined, base.fork(hash))
    const request = peer.accept(CertificateRequest, message)
    const schemes = requestedSchemes(request)
    // Reading goes on while one answer waits behind our data, but a server that does not read cannot pile them up.
    await lastAnswer
    await sendProof(peer, hash, clientSigner(peer, credentials, schemes), request.context)
    // Our keys may have been updated during the signing. Nothing is awaited between taking this secret and queueing the
    // record.
    peer.send(Finished, finishedData(hash, trafficSecret(), peer.transcript.digest(hash)))
    lastAnswer = peer.flush().catch(ignore)
  }
}
