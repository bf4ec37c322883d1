// The client's handshake, up to the point where ServerHello has chosen a version.
//
//   ClientHello        -->
//                      <--  HelloRetryRequest   (TLS 1.3, at most once)
//   ClientHello        -->
//                      <--  ServerHello

import { decodeLatin1, equal } from '../../io/bytes.ts'
import { option, say } from '../../wording.ts'
import { OLD_VERSION_HINT, restrictedVersionHint, violation } from '../alerts.ts'
import { type Established, Established12, type Renegotiator } from '../established.ts'
import { GROUPS } from '../groups.ts'
import { Handshake } from '../handshake/handshake.ts'
import { isRetryRequest, ServerHello } from '../handshake/messages.ts'
import { Renegotiation } from '../renegotiation.ts'
import type { SessionSlot, StoredSession } from '../resumption/session-slot.ts'
import type { ClientSettings } from '../settings.ts'
import { SUITES, type Suite, TLS_1_2, TLS_1_3, type Version } from '../suites.ts'
import { nameOf } from '../wire.ts'
import { finishClient12 } from './handshake12.ts'
import { finishClient13 } from './handshake13.ts'
import { firstShares, HelloWriter, makeShares, type Offer } from './hello-writer.ts'

export async function runClient(peer: Handshake, hellos: HelloWriter, slot?: SessionSlot): Promise<Established> {
  const { settings } = hellos
  const [shares, session] = await Promise.all([firstShares(settings), usableSession(settings, slot)])
  let offer = await hellos.send(peer, { shares, session })
  peer.channel.dropsChangeCipherSpec = settings.versions.includes('1.3')
  if (!settings.versions.includes('1.3')) peer.channel.version = '1.2'
  if (settings.versions.length === 1) peer.channel.versionHint = restrictedVersionHint(settings.versions.join())
  let { hello, suite } = await receiveServerHello(peer, offer)
  if (isRetryRequest(hello)) {
    offer = await retry(peer, hellos, offer, hello, suite)
    hello = await receiveHelloAfterRetry(peer, offer, suite)
  }
  if (suite.version === '1.2') {
    const completed = await finishClient12(peer, offer, hello, suite)
    return new Established12(peer.channel, completed, settings.renegotiation ? renegotiator(hellos) : undefined)
  }
  // Appendix E.4 also allows this before a second ClientHello, but there OpenSSL's stateless server chokes on it.
  peer.sendCompatibilitySignal(offer.hello)
  return finishClient13(peer, offer, hello, suite, slot)
}

/**
 * Returns the function that starts a renegotiation (RFC 5746 §3.5). The version and the application protocol may not
 * change, so no others are offered.
 */
function renegotiator({ settings, host }: HelloWriter): Renegotiator {
  const narrowed: ClientSettings = {
    ...settings,
    versions: ['1.2'],
    suites: settings.suites.filter(({ version }) => version === '1.2'),
    groups: settings.groups.filter(({ postQuantum }) => !postQuantum),
    alpn: [],
  }
  return (channel, previous, onCompleted) =>
    new Renegotiation(new Handshake(channel, settings.keyLog), async (peer) => {
      const parts = { shares: [], session: undefined, verifyData: previous.verifyData?.client }
      const offer = await new HelloWriter(narrowed, host).send(peer, parts)
      const { hello, suite } = await receiveServerHello(peer, offer)
      if (suite.version !== '1.2') throw channel.unexpected('a hello of another version')
      onCompleted(await finishClient12(peer, offer, hello, suite, previous))
    })
}

async function usableSession(
  { suites }: ClientSettings,
  slot: SessionSlot | undefined,
): Promise<StoredSession | undefined> {
  const session = await slot?.take()
  // RFC 9846 §4.7.1: a ticket resumes only with the hash that it was made with.
  return suites.some(({ version, hash }) => version === '1.3' && hash.name === session?.suite.hash.name)
    ? session
    : undefined
}

/** Receives a ServerHello or a HelloRetryRequest, and makes the checks that both need (§4.2.3, RFC 5246 §7.4.1.3). */
async function receiveServerHello(peer: Handshake, offer: Offer): Promise<{ hello: ServerHello; suite: Suite }> {
  const hello = await peer.expect(ServerHello)
  const version = agreedVersion(hello, offer.settings)
  peer.channel.version = version
  peer.channel.dropsChangeCipherSpec = version === '1.3'
  const suite = offer.settings.suites.find(({ code }) => code === hello.suite)
  if (suite?.version !== version) {
    const refused = say`RC4, 3DES, NULL and finite-field DH are refused, and CBC and RSA key exchange need ${option('cipherSuites.legacy', '`cipherSuites.legacy`')}.`
    throw violation(
      'illegal_parameter',
      say`The server chose the cipher suite ${nameOf(hello.suite, SUITES)}, which was not offered for TLS ${version}. ${refused}`,
    )
  }
  if (hello.compression !== 0)
    throw violation('illegal_parameter', 'The server chose compression, which was not offered.')
  const echoed = equal(hello.sessionId, offer.hello.sessionId)
  if (version === '1.3' && !echoed) throw violation('illegal_parameter', 'The server did not echo our session ID.')
  if (version === '1.2' && echoed && hello.sessionId.length > 0) {
    throw violation('illegal_parameter', 'The server resumed a TLS 1.2 session that does not exist.')
  }
  return { hello, suite }
}

/** Returns the version that the server chose (§4.3.1). It refuses one that we did not offer, and a forced downgrade. */
function agreedVersion(hello: ServerHello, { versions }: ClientSettings): Version {
  const selected = isRetryRequest(hello)
    ? hello.extensions.require('supported_versions', (reader) => reader.uint(2))
    : hello.extensions.get('supported_versions', (reader) => reader.uint(2))
  if (selected !== undefined && (selected !== TLS_1_3 || !versions.includes('1.3'))) {
    throw violation('illegal_parameter', 'The server chose a TLS version that was not offered.')
  }
  if (hello.version !== TLS_1_2) {
    const name = ['SSL 3.0', 'TLS 1.0', 'TLS 1.1'][hello.version - 0x0300] ?? `the version ${nameOf(hello.version, [])}`
    throw violation(
      'protocol_version',
      `The server chose ${name}, which is refused: it must speak TLS 1.2 or 1.3. ${OLD_VERSION_HINT}`,
    )
  }
  if (selected !== undefined) return '1.3'
  if (!versions.includes('1.2')) {
    throw violation(
      'protocol_version',
      say`The server chose TLS 1.2, which ${option('versions')}, ${option('cipherSuites')} or ${option('groups')} rules out.`,
    )
  }
  // A TLS 1.3 server that was offered only older versions says so in its random (§4.2.3). We did offer 1.3, so our
  // hello was altered.
  if (versions.includes('1.3') && ['DOWNGRD\x00', 'DOWNGRD\x01'].includes(decodeLatin1(hello.random.subarray(24)))) {
    throw violation(
      'illegal_parameter',
      'The server has TLS 1.3 but chose 1.2: something on the path forced a downgrade.',
    )
  }
  return '1.2'
}

/**
 * Answers a HelloRetryRequest with a second ClientHello, which has the share or the cookie that was asked for (§4.2.4).
 */
async function retry(
  peer: Handshake,
  hellos: HelloWriter,
  offer: Offer,
  { extensions }: ServerHello,
  suite: Suite,
): Promise<Offer> {
  extensions.checkResponse('HelloRetryRequest', offer.hello.extensions, ['supported_versions', 'key_share', 'cookie'])
  const cookie = extensions.get('cookie', (reader) => reader.vector(2, 1))
  const code = extensions.get('key_share', (reader) => reader.uint(2))
  const group = offer.settings.groups.find((offered) => offered.code === code)
  if (code === undefined && !cookie)
    throw violation('illegal_parameter', "The server's HelloRetryRequest asks for no change.")
  if (code !== undefined && (!group || offer.shares.some((share) => share.group === group))) {
    throw violation(
      'illegal_parameter',
      `The server asked for a share of ${nameOf(code, GROUPS)}, which it has already or was not offered.`,
    )
  }
  peer.transcript.collapseFirstHello(suite.hash)
  const shares = group ? await makeShares([group]) : offer.shares
  return hellos.send(peer, {
    shares,
    cookie,
    session: offer.session?.suite.hash.name === suite.hash.name ? offer.session : undefined,
  })
}

async function receiveHelloAfterRetry(peer: Handshake, offer: Offer, retrySuite: Suite): Promise<ServerHello> {
  const { hello, suite } = await receiveServerHello(peer, offer)
  if (isRetryRequest(hello)) throw peer.channel.unexpected('a second HelloRetryRequest')
  if (suite !== retrySuite)
    throw violation('illegal_parameter', 'The server changed its version or cipher suite after its HelloRetryRequest.')
  return hello
}
