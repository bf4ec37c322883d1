import { AnywireError, hasCode, ignore } from '../errors.ts'
import { checkWaitOptions, DEFAULT_TIMEOUT, race, type WaitOptions } from '../io/deadline.ts'
import { peerOf, setPeer, withPeerOf } from '../io/peer.ts'
import { abort, checkSocket, type Socket } from '../io/socket.ts'
import { say } from '../wording.ts'
import { EngineSocket } from './engine-socket.ts'
import type { Established } from './established.ts'
import { Handshake } from './handshake/handshake.ts'
import { RecordChannel, type Role } from './record/channel.ts'
import type { CommonSettings } from './settings.ts'
import type { TlsSocket } from './socket.ts'
import { Tracer } from './tracer.ts'

/** The channel of each handshake in progress, so that a timeout can say why the handshake may have stalled. */
const channels = /* @__PURE__ */ new WeakMap<Socket, RecordChannel>()

/** Runs a handshake over `socket`. On failure the peer gets the right alert, and the socket is closed. */
export async function open(
  socket: Socket,
  role: Role,
  settings: CommonSettings,
  handshake: (peer: Handshake) => Promise<Established>,
): Promise<TlsSocket> {
  const channel = new RecordChannel(socket, role, settings.trace && new Tracer(settings.trace))
  channels.set(socket, channel)
  try {
    const established = await handshake(new Handshake(channel, settings.keyLog))
    // The channel refers to the socket, so this entry would keep the whole connection until a full collection.
    channels.delete(socket)
    return new EngineSocket(channel, established, settings.allowTruncation)
  } catch (error) {
    await channel.fail(error)
    throw error
  }
}

/** Takes `socket` over for a handshake with a deadline: however that fails, the socket ends up closed. */
export async function takeOver(
  socket: Socket,
  { signal, timeout = DEFAULT_TIMEOUT }: WaitOptions,
  start: () => Promise<TlsSocket>,
): Promise<TlsSocket> {
  checkSocket(socket, 'TLS')
  setPeer(socket, peerOf(socket) ?? socket.remoteAddress)
  try {
    checkWaitOptions({ signal, timeout })
    signal?.throwIfAborted()
    return await race(start(), { signal, timeout }, 'in the TLS handshake', () => abort(socket))
  } catch (error) {
    const hint = hasCode(error, 'TIMEOUT') && channels.get(socket)?.silenceHint
    channels.delete(socket)
    await socket.close().catch(ignore)
    if (error === signal?.reason) throw error
    throw withPeerOf(socket, hint ? new AnywireError('TIMEOUT', say`${error} ${hint}`) : error)
  }
}
