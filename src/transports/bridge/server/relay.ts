import { AnywireError, printable } from '../../../core/errors.ts'
import { DEFAULT_TIMEOUT } from '../../../core/io/deadline.ts'
import { formatDestination } from '../../../core/io/host.ts'
import { IdleTimer } from '../../../core/io/idle-timer.ts'
import { Condition } from '../../../core/io/waiting.ts'
import { CloseCode } from '../../../core/websocket/close-codes.ts'
import { ByteFlow, PACKET_ALLOWANCE, ServerPacketFlow } from '../flow.ts'
import {
  CloseReason,
  decodePacket,
  type Extensions,
  encodePacket,
  HEADER_LENGTH,
  type Packet,
  type PacketBody,
  type ReceiveLimits,
  violation,
} from '../packets.ts'
import { WebSocketChannel, type WebSocketLike } from '../websocket-channel.ts'
import type { Client } from './admission.ts'
import { type Coded, DISCONNECTED, EXPIRED, explainEnd, IDLE, NORMAL, SHUTDOWN, throttled } from './endings.ts'
import { hasExpired } from './grant.ts'
import type { RelaySettings } from './relay-settings.ts'
import { Tunnel } from './tunnel.ts'
import type { Account, UserConnection } from './users.ts'

const WINDOW = 262_144
/** What a client without our flow control may have queued, over all its streams. */
const MAX_QUEUED = 33_554_432
/** How many control packets may queue up for a client that is not reading. Each stream may add a few more. */
const MAX_UNREAD_PACKETS = 4096

/** The server's side of one Wisp connection, on any runtime. The client has passed the gate. */
export class Relay implements UserConnection {
  readonly #settings: RelaySettings
  readonly #client: Client
  readonly #account: Account | undefined
  readonly #limits: ReceiveLimits
  readonly #channel: WebSocketChannel
  readonly #open = new Map<number, Tunnel>()
  /** The open tunnels, and those that the client has closed but that are still dialling or delivering. */
  readonly #running = new Set<Tunnel>()
  readonly #changed = new Condition()
  readonly #idle = new IdleTimer(() => this.#hangUp(IDLE))
  #extensions: Extensions | undefined
  #unreadPackets = 0
  #lastActive = Date.now()
  /** Set once no more streams are taken. It is why the WebSocket will close when the last has ended. */
  #draining: Coded | undefined
  #ending: Coded | undefined
  #finished = false

  constructor(socket: WebSocketLike, version: 1 | 2, settings: RelaySettings, client: Client) {
    this.#settings = settings
    this.#client = client
    this.#account = client.grant && settings.users.add(client.grant.user, this, settings.maxDialsPerMinute)
    client.activity.opened()
    this.#limits = { window: WINDOW, maxPayload: settings.maxFrameSize - HEADER_LENGTH }
    this.#channel = new WebSocketChannel(socket, {
      message: (bytes) => this.#receive(bytes),
      ended: (end) => {
        const why = explainEnd(end)
        if (why.reason === 'protocol') settings.report(end.error ?? new AnywireError('CLOSED', why.message))
        if (end.code === CloseCode.tooBig) this.#refuseLongMessage()
        else this.#hangUp(why)
      },
    })
    this.#idle.start(Math.min(settings.idleTimeout, DEFAULT_TIMEOUT))
    const extensions = { confirmsOpen: true, halfClose: true, flowControl: this.#limits }
    if (version === 1) this.#begin({})
    else this.#send(0, { type: 'info', major: 2, extensions })
  }

  get openStreams(): number {
    return this.#open.size
  }

  get runningStreams(): number {
    return this.#running.size
  }

  get abandoned(): boolean {
    return Date.now() - this.#lastActive > this.#settings.idleTimeout + 4 * DEFAULT_TIMEOUT
  }

  /** Settles when the WebSocket and every destination's socket are closed. */
  async finished(): Promise<void> {
    while (!this.#finished) await this.#changed.wait()
  }

  /** Takes no more streams, and hangs up once the open ones have ended. */
  drain(why = SHUTDOWN): void {
    this.#draining ??= why
    if (this.#open.size === 0) this.#hangUp(this.#draining)
  }

  /** Breaks everything at once. */
  destroy(why = SHUTDOWN): void {
    this.#hangUp(why)
    for (const tunnel of this.#running) tunnel.stop(why)
  }

  disconnect(): void {
    this.destroy(DISCONNECTED)
  }

  #receive(message: Uint8Array): void {
    const { maxFrameSize, maxStreams } = this.#settings
    if (message.length > maxFrameSize) {
      this.#refuseLongMessage()
      return
    }
    if (this.#unreadPackets > MAX_UNREAD_PACKETS + 8 * maxStreams)
      throw violation('requests without reading the answers')
    this.#lastActive = Date.now()
    const packet = decodePacket(message)
    if (packet.stream === 0 && packet.type === 'close') this.#hangUp(NORMAL)
    else if (!this.#extensions) this.#negotiate(packet)
    else if (packet.stream === 0) throw violation('a packet for stream 0')
    else if (packet.type === 'connect') this.#connect(packet, this.#extensions)
    else this.#deliver(packet, this.#extensions)
  }

  #refuseLongMessage(): void {
    const message = `A client sent a message over maxFrameSize (${this.#settings.maxFrameSize} bytes).`
    this.#settings.report(new AnywireError('LIMIT', message))
    this.#hangUp({ code: CloseCode.tooBig, reason: 'limit', message })
  }

  #negotiate(packet: Packet): void {
    if (packet.type !== 'info' || packet.stream !== 0) throw violation('no INFO packet')
    if (packet.major >= 2) this.#begin(packet.extensions)
    else {
      this.#send(0, { type: 'close', reason: CloseReason.incompatible })
      this.#hangUp({ ...NORMAL, reason: 'protocol', message: 'The INFO packet is not of Wisp 2.' })
    }
  }

  #begin(extensions: Extensions): void {
    this.#extensions = extensions
    this.#idle.start(this.#settings.idleTimeout)
    this.#send(0, { type: 'continue', packets: PACKET_ALLOWANCE })
  }

  #connect({ stream: id, tcp, host, port }: Packet & { type: 'connect' }, extensions: Extensions): void {
    if (this.#open.has(id)) throw violation('a CONNECT for a stream that is open')
    const activity = this.#client.activity.socket(id, printable(formatDestination({ host, port }), 300))
    const refusal = this.#checkConnect(tcp)
    if (refusal) {
      activity.refused(refusal)
      if (refusal.code === CloseReason.throttled) this.#settings.report(new AnywireError('LIMIT', refusal.message))
      this.#send(id, { type: 'close', reason: refusal.code })
      if (refusal.code === CloseReason.expired) this.drain(EXPIRED)
      return
    }
    const { flowControl, halfClose = false, confirmsOpen = false } = extensions
    const link = {
      channel: this.#channel,
      flow: flowControl ? new ByteFlow(this.#limits, flowControl) : new ServerPacketFlow(),
      halfClose,
      send: (packet: PacketBody) => this.#send(id, packet),
      release: () => this.#forget(id),
    }
    const tunnel = new Tunnel(link, this.#settings, { ...this.#client, activity })
    this.#idle.stop()
    this.#open.set(id, tunnel)
    this.#running.add(tunnel)
    void tunnel.run({ host, port }, confirmsOpen).then(() => {
      this.#running.delete(tunnel)
      this.#finishIfDone()
    })
  }

  #checkConnect(tcp: boolean): Coded | undefined {
    const { maxStreams } = this.#settings
    if (!tcp) return { code: CloseReason.invalid, reason: 'invalid', message: 'A client asked for UDP.' }
    if (this.#draining)
      return { ...this.#draining, code: this.#draining === EXPIRED ? CloseReason.expired : CloseReason.closing }
    if (hasExpired(this.#client.grant)) return { ...EXPIRED, code: CloseReason.expired }
    if (!hasRoom([this], maxStreams)) {
      return throttled('limit', `A client asked for more than maxStreams (${maxStreams}).`)
    }
    return this.#checkUserLimits()
  }

  #checkUserLimits(): Coded | undefined {
    const { grant } = this.#client
    if (!grant || !this.#account) return undefined
    const { connections, dials } = this.#account
    if (!hasRoom([...connections], grant.maxStreams)) {
      return throttled('limit', `A user asked for more than their grant's maxStreams (${grant.maxStreams}).`)
    }
    if (dials.tryStart(Date.now()) === 0) return undefined
    return throttled('dial-rate', `A user asked for more than maxDialsPerMinute (${this.#settings.maxDialsPerMinute}).`)
  }

  #deliver(packet: Packet, { flowControl }: Extensions): void {
    // Packets may have been on their way when we closed the stream.
    const stream = this.#open.get(packet.stream)?.stream
    if (!stream) return
    if (packet.type === 'close') {
      const orderly = packet.reason === CloseReason.voluntary
      stream.finish(orderly ? undefined : new AnywireError('CLOSED', 'The client aborted the stream.'))
      return
    }
    stream.receive(packet)
    if (!flowControl && this.#queued() > MAX_QUEUED) {
      const error = new AnywireError('LIMIT', `A client had more than ${MAX_QUEUED} bytes waiting for destinations.`)
      this.#settings.report(error)
      stream.finish(error, CloseReason.throttled)
    }
  }

  #queued(): number {
    let total = 0
    for (const { stream } of this.#running) total += stream.held
    return total
  }

  #forget(id: number): void {
    this.#open.delete(id)
    if (this.#open.size > 0 || this.#ending) return
    if (this.#draining) this.drain()
    else this.#idle.start(this.#settings.idleTimeout)
  }

  #send(stream: number, packet: PacketBody): void {
    this.#lastActive = Date.now()
    // Data waits until the client reads. Control packets cannot wait, so they are counted and capped.
    this.#unreadPackets = packet.type !== 'data' && this.#channel.congested ? this.#unreadPackets + 1 : 0
    this.#channel.send(encodePacket(stream, packet))
  }

  #hangUp(why: Coded): void {
    if (this.#ending) return
    this.#ending = why
    this.#idle.stop()
    this.#channel.close(why.code, why === NORMAL ? '' : why.message)
    const cut = why === NORMAL ? ({ reason: 'broken', message: 'The WebSocket closed first.' } as const) : why
    for (const tunnel of this.#open.values()) tunnel.stop(cut)
    this.#finishIfDone()
  }

  #finishIfDone(): void {
    if (!this.#ending || this.#running.size > 0) return
    this.#finished = true
    this.#account?.connections.delete(this)
    this.#client.activity.closed(this.#ending)
    this.#changed.wakeAll()
  }
}

/**
 * Whether these WebSockets may have one more stream between them. A client may open a stream as soon as it has closed
 * another, so the streams that are still ending have a separate, higher limit.
 */
function hasRoom(connections: readonly UserConnection[], maxStreams: number): boolean {
  const open = connections.reduce((sum, { openStreams }) => sum + openStreams, 0)
  const running = connections.reduce((sum, { runningStreams }) => sum + runningStreams, 0)
  return open < maxStreams && running < 2 * maxStreams + 8
}
