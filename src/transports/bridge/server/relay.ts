import { AnywireError } from '../../../core/errors.ts'
import { DEFAULT_TIMEOUT } from '../../../core/io/deadline.ts'
import { IdleTimer } from '../../../core/io/idle-timer.ts'
import { Condition } from '../../../core/io/waiting.ts'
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
import { Channel, NORMAL_CLOSURE, type WebSocketLike } from '../websocket-channel.ts'
import type { RelaySettings } from './relay-settings.ts'
import { Tunnel } from './tunnel.ts'

const WINDOW = 262_144
/** What a client without our flow control may have queued, over all its streams. */
const MAX_QUEUED = 33_554_432
/** The answers that may pile up for a client that is not reading, beside a few for each stream. */
const MAX_UNHEARD = 4096
/** RFC 6455 §7.4.1. */
const GOING_AWAY = 1001
const MESSAGE_TOO_BIG = 1009

/** The server's side of one Wisp connection, on any runtime. The client has passed the gate. */
export class Relay {
  readonly #settings: RelaySettings
  readonly #limits: ReceiveLimits
  readonly #channel: Channel
  readonly #open = new Map<number, Tunnel>()
  /** Also those that the client has closed, but that are still dialling or delivering. */
  readonly #running = new Set<Tunnel>()
  readonly #changed = new Condition()
  readonly #idle = new IdleTimer(() => this.#hangUp(NORMAL_CLOSURE, 'The connection was idle.'))
  #extensions: Extensions | undefined
  #unheard = 0
  #draining = false
  #over = false

  constructor(socket: WebSocketLike, version: 1 | 2, settings: RelaySettings) {
    this.#settings = settings
    this.#limits = { window: WINDOW, maxPayload: settings.maxFrameSize - HEADER_LENGTH }
    this.#channel = new Channel(socket, {
      message: (bytes) => this.#receive(bytes),
      ended: ({ error }) => {
        if (error) settings.report(error)
        this.#hangUp(NORMAL_CLOSURE, '')
      },
    })
    this.#idle.start(Math.min(settings.idleTimeout, DEFAULT_TIMEOUT))
    const extensions = { confirmsOpen: true, halfClose: true, flowControl: this.#limits }
    if (version === 1) this.#begin({})
    else this.#send(0, { type: 'info', major: 2, extensions })
  }

  /** Settles when the WebSocket and every destination's socket are closed. */
  async finished(): Promise<void> {
    while (!this.#over || this.#running.size > 0) await this.#changed.wait()
  }

  /** Takes no more streams, and hangs up once the open ones have ended. */
  drain(): void {
    this.#draining = true
    if (this.#open.size === 0) this.#hangUp(GOING_AWAY, 'The bridge is closing.')
  }

  /** Breaks everything at once. */
  destroy(): void {
    this.#hangUp(GOING_AWAY, 'The bridge is closing.')
    for (const tunnel of this.#running) tunnel.destroy(new AnywireError('CLOSED', 'The bridge is closing.'))
  }

  #receive(message: Uint8Array): void {
    const { maxFrameSize, maxStreams, report } = this.#settings
    if (message.length > maxFrameSize) {
      report(new AnywireError('LIMIT', `A client sent a message over maxFrameSize (${maxFrameSize} bytes).`))
      this.#hangUp(MESSAGE_TOO_BIG, 'The message is over maxFrameSize.')
      return
    }
    if (this.#unheard > MAX_UNHEARD + 8 * maxStreams) throw violation('requests without reading the answers')
    const packet = decodePacket(message)
    if (packet.stream === 0 && packet.type === 'close') this.#hangUp(NORMAL_CLOSURE, '')
    else if (!this.#extensions) this.#negotiate(packet)
    else if (packet.stream === 0) throw violation('a packet for stream 0')
    else if (packet.type === 'connect') this.#connect(packet, this.#extensions)
    else this.#deliver(packet, this.#extensions)
  }

  #negotiate(packet: Packet): void {
    if (packet.type !== 'info' || packet.stream !== 0) throw violation('no INFO packet')
    if (packet.major >= 2) this.#begin(packet.extensions)
    else {
      this.#send(0, { type: 'close', reason: CloseReason.incompatible })
      this.#hangUp(NORMAL_CLOSURE, '')
    }
  }

  #begin(extensions: Extensions): void {
    this.#extensions = extensions
    this.#idle.start(this.#settings.idleTimeout)
    this.#send(0, { type: 'continue', packets: PACKET_ALLOWANCE })
  }

  #connect({ stream: id, tcp, host, port }: Packet & { type: 'connect' }, extensions: Extensions): void {
    if (this.#open.has(id)) throw violation('a CONNECT for a stream that is open')
    const reason = this.#reasonToRefuse(tcp)
    if (reason !== undefined) {
      this.#send(id, { type: 'close', reason })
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
    const tunnel = new Tunnel(link, this.#settings)
    this.#idle.stop()
    this.#open.set(id, tunnel)
    this.#running.add(tunnel)
    void tunnel.run({ host, port }, confirmsOpen).then(() => {
      this.#running.delete(tunnel)
      this.#changed.wakeAll()
    })
  }

  #reasonToRefuse(tcp: boolean): number | undefined {
    const { maxStreams, report } = this.#settings
    if (!tcp) return CloseReason.invalid
    if (this.#draining) return CloseReason.networkError
    // A client may rightly reuse a place as soon as it has closed a stream, so those still ending get room of their own.
    if (this.#open.size < maxStreams && this.#running.size < 2 * maxStreams + 8) return undefined
    report(new AnywireError('LIMIT', `A client asked for more than maxStreams (${maxStreams}).`))
    return CloseReason.throttled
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
    if (this.#open.size > 0 || this.#over) return
    if (this.#draining) this.drain()
    else this.#idle.start(this.#settings.idleTimeout)
  }

  #send(stream: number, packet: PacketBody): void {
    // Data waits for the congestion to pass. Answers cannot wait, so they are counted.
    this.#unheard = packet.type !== 'data' && this.#channel.congested ? this.#unheard + 1 : 0
    this.#channel.send(encodePacket(stream, packet))
  }

  #hangUp(code: number, reason: string): void {
    this.#over = true
    this.#idle.stop()
    this.#channel.close(code, reason)
    for (const tunnel of this.#open.values()) tunnel.destroy(new AnywireError('CLOSED', 'The WebSocket closed.'))
    this.#changed.wakeAll()
  }
}
