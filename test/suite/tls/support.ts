// Connections for the TLS tests: to OpenSSL, and to a peer built from our own parts that can be made to misbehave.
import { concat } from '../../../src/core/io/bytes.ts'
import { runClient } from '../../../src/core/tls/client/handshake.ts'
import { HelloWriter } from '../../../src/core/tls/client/hello-writer.ts'
import { CertificateMessage, parseMessage } from '../../../src/core/tls/handshake/messages.ts'
import { open } from '../../../src/core/tls/open.ts'
import { SessionSlot } from '../../../src/core/tls/resumption/session-slot.ts'
import { runServer } from '../../../src/core/tls/server/handshake.ts'
import { serverSettings } from '../../../src/core/tls/server/settings.ts'
import { clientSettings } from '../../../src/core/tls/settings.ts'
import { vector } from '../../../src/core/tls/wire.ts'
import { Reader, socketPair } from '../../../src/index.ts'
import * as tls from '../../../src/tls.ts'
import { expectSameBytes, pattern } from '../data.ts'
import { closing, loopback, onTestFinished, peer } from '../harness.ts'

export const record = (type, ...parts) => concat([Uint8Array.of(type, 3, 3), vector(2, ...parts)])
export const message = (type, ...parts) => concat([Uint8Array.of(type), vector(3, ...parts)])

/** OpenSSL's name for each suite that it has. */
export function opensslOptions(suite) {
  if (!suite.includes('_WITH_')) return { ciphers: suite }
  const name = suite
    .replace(/^TLS_(RSA_)?|WITH_|CBC_|(?<=POLY1305)_SHA256/g, '')
    .replace(/AES_/, 'AES')
    .replaceAll('_', '-')
  return { ciphers: name, maxVersion: 'TLSv1.2' }
}

export const only = (version) => ({ minVersion: `TLSv${version}`, maxVersion: `TLSv${version}` })

export const startServer = (options?) => peer('openssl', 'startTlsServer', options ?? {})

export async function connectTo(server, options = {}) {
  return closing(await tls.connect({ ...loopback(server.port), ca: server.ca, sessions: false, ...options }))
}

export async function expectEcho(socket, length = 100) {
  const data = pattern(length)
  const [echoed] = await Promise.all([new Reader(socket).readExactly(length), socket.write(data)])
  expectSameBytes(echoed, data)
}

let authority
export async function pki() {
  authority ??= await peer('certificates', 'pki')
  return authority
}

/** Our client and our server over a socket pair, as two promises. */
export async function startPair(clientOptions = {}, serverOptions = {}, [near, far] = socketPair()) {
  const { ca, server: identity } = await pki()
  onTestFinished(() => Promise.all([near.close(), far.close()]))
  const client = tls.client(near, { host: 'localhost', ca, sessions: false, ...clientOptions })
  const server = tls.server(far, { identity, ...serverOptions })
  for (const side of [client, server]) side.catch(() => {})
  return { client, server }
}

export async function connectPair(clientOptions?, serverOptions?, sockets?) {
  const started = await startPair(clientOptions, serverOptions, sockets)
  const [client, server] = await Promise.all([started.client, started.server])
  return { client, server }
}

/**
 * Runs the library (the victim) against a peer in the given role whose Handshake `corrupt` may change first.
 * When both sides wait for each other, the connection ends, so that a dropped message needs no timeout.
 */
export async function against(role, corrupt, { client = {}, server = {}, host = 'localhost' } = {}) {
  const { ca, server: identity } = await pki()
  const [near, far] = endingOnDeadlock()
  onTestFinished(() => Promise.all([near.close(), far.close()]))
  const options = {
    client: { ca, sessions: false, groups: ['x25519', 'secp256r1'], ...client },
    server: { identity, ...server },
  }
  const settings = await (role === 'server' ? serverSettings(options.server) : clientSettings(options.client))
  let channel
  const rogue = open(far, role, settings, (handshake) => {
    channel = handshake.channel
    corrupt(handshake)
    if (role === 'server') return runServer(handshake, settings)
    return runClient(
      handshake,
      new HelloWriter(settings, host),
      settings.sessions && new SessionSlot(settings.sessions, 'rogue'),
    )
  })
  const victim =
    role === 'server' ? tls.client(near, { host: 'localhost', ...options.client }) : tls.server(near, options.server)
  for (const side of [rogue, victim]) side.catch(() => {})
  return { victim, rogue, channel }
}

/** An established connection, and a way for its other end to send any records under the right keys. */
export async function established(role = 'server', options = {}) {
  const { victim, rogue, channel } = await against(role, () => {}, options)
  const [socket, other] = await Promise.all([victim, rogue])
  const send = (...records) => {
    for (const [type, content] of records) channel.writer.queue(type, content)
    return channel.writer.flush()
  }
  return { socket, other, send, channel }
}

function endingOnDeadlock() {
  const pair = socketPair()
  const unread = [0, 0]
  const reading = [false, false]
  return pair.map((socket, side) => ({
    async read() {
      reading[side] = true
      if (reading.every(Boolean) && unread.every((count) => count === 0))
        for (const each of pair) await each.closeWrite()
      const chunk = await socket.read().finally(() => {
        reading[side] = false
      })
      unread[side] -= chunk?.length ?? 0
      return chunk
    },
    write(data) {
      unread[1 - side] += data.length
      return socket.write(data)
    },
    closeWrite: () => socket.closeWrite(),
    close: () => socket.close(),
  }))
}

/** For `against`: passes the body of each sent message of this name through `change`. */
export function rewriting(name, change) {
  return (handshake) => {
    const send = handshake.send.bind(handshake)
    handshake.send = (kind, ...fields) =>
      kind.name === name ? send(kind, ...[change(fields)].flat()) : send(kind, ...fields)
  }
}

export function flipLast(bytes) {
  const copy = Uint8Array.from(bytes)
  copy[copy.length - 1] ^= 1
  return copy
}

export function advanceClock(milliseconds) {
  const now = Date.now
  Date.now = () => now() + milliseconds
  onTestFinished(() => {
    Date.now = now
  })
}

/** Connects with each of these options in turn, lets the ticket arrive, and tells which handshakes were resumed. */
export async function resumesWith(server, ...settings) {
  const resumed = []
  for (const options of settings) {
    const socket = await connectTo(server, options)
    await expectEcho(socket)
    resumed.push(socket.info.resumed)
    await socket.close()
  }
  return resumed
}

/** The body of a CertificateStatus. */
export const statusOf = (response) => concat([Uint8Array.of(1), vector(3, response)])

/** For `against`: gives each certificate that is sent its list of status_request extensions. */
export function stapling(lists) {
  return rewriting('Certificate', (fields) => {
    const { chain } = parseMessage(CertificateMessage, message(11, ...fields))
    const entries = chain.flatMap((der, index) => [
      vector(3, der),
      vector(2, ...lists[index].flatMap((status) => [Uint8Array.of(0, 5), vector(2, status)])),
    ])
    return [vector(1), vector(3, ...entries)]
  })
}
