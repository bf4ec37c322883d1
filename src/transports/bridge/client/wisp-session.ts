import { AnywireError, ignore, messageOf } from '../../../core/errors.ts'
import { encodeUtf8, toHex } from '../../../core/io/bytes.ts'
import { DEFAULT_TIMEOUT, race } from '../../../core/io/deadline.ts'
import { formatDestination } from '../../../core/io/host.ts'
import type { HostAndPort } from '../../../core/io/socket.ts'
import { CloseCode } from '../../../core/websocket/close-codes.ts'
import { BridgeStream } from '../bridge-stream.ts'
import { ByteFlow, ClientPacketFlow } from '../flow.ts'
import {
  CloseReason,
  decodePacket,
  type Extensions,
  encodePacket,
  MAX_PAYLOAD,
  type Packet,
  REFUSAL_BASE,
  SUBPROTOCOL,
  TOKEN_PREFIX,
  violation,
} from '../packets.ts'
import { type ChannelEnd, WebSocketChannel } from '../websocket-channel.ts'
import { channelError, handshakeError, overflowError, streamError } from './errors.ts'
import type { ClientSettings } from './settings.ts'

const RECEIVE_LIMITS = { window: 1_048_576, maxPayload: MAX_PAYLOAD }
const LAST_STREAM_ID = 0xffff_ffff

/** What the handshake agreed. */
interface Terms {
  channel: WebSocketChannel
  extensions: Extensions
  /** The packets that a new stream may send, unless flow control is in bytes. */
  allowance: number
}

interface Entry {
  stream: BridgeStream
  destination: string
  /** Present until the server has confirmed that the stream is open. */
  confirm: (() => void) | undefined
}

/** The client's side of one Wisp connection. It closes itself when nobody is using it. */
export class WispSession {
  readonly #settings: ClientSettings
  readonly #onEnd: () => void
  readonly #streams = new Map<number, Entry>()
  /** The connects that are waiting for the handshake. */
  readonly #waiting = new Set<(outcome: Terms | AnywireError) => void>()
  /** Failures of a connect that say nothing about its destination, so that another WebSocket may succeed. */
  readonly #retryable = new WeakSet<object>()
  #channel: WebSocketChannel | undefined
  #extensions: Extensions | undefined
  #terms: Terms | undefined
  #failure: AnywireError | undefined
  #timer: ReturnType<typeof setTimeout> | undefined
  /** Open streams and pending connects. The WebSocket closes when none is left. */
  #uses = 0
  #lastId = 0
  #messages = 0
  /** Set when this WebSocket should only finish the streams that it has. */
  #retired = false

  constructor(settings: ClientSettings, onEnd: () => void) {
    this.#settings = settings
    this.#onEnd = onEnd
    const late = `Timed out after ${DEFAULT_TIMEOUT} ms waiting for the bridge at ${settings.name}.`
    this.#timer = setTimeout(() => this.end(new AnywireError('TIMEOUT', late)), DEFAULT_TIMEOUT)
    settings.token().then(
      (token) => this.#dial(token ? [SUBPROTOCOL, TOKEN_PREFIX + toHex(encodeUtf8(token))] : [SUBPROTOCOL]),
      (cause: unknown) => {
        const message = `Could not get the bridge's token: ${messageOf(cause)}`
        this.end(cause instanceof AnywireError ? cause : new AnywireError('CONNECT_FAILED', message, { cause }))
      },
    )
  }

  /** Whether new streams should go here. */
  get usable(): boolean {
    return !this.#failure && !this.#retired && this.#lastId + this.#uses < LAST_STREAM_ID
  }

  async connect(to: HostAndPort, signal: AbortSignal | undefined): Promise<BridgeStream> {
    this.#uses++
    if (this.#terms) clearTimeout(this.#timer)
    try {
      const terms = this.#terms ?? (await this.#handshake(signal))
      if (this.#failure) throw this.#copyOf(this.#failure)
      return await this.#open(terms, to, signal)
    } finally {
      this.#leave()
    }
  }

  /** Whether a connect that failed with `error` should be made again on a new WebSocket. It has sent no data. */
  mayRetry(error: unknown): boolean {
    return error instanceof AnywireError && this.#retryable.has(error)
  }

  /** Closes the WebSocket, and fails every stream with `error`. */
  end(error: AnywireError): void {
    if (this.#failure) return
    this.#failure = error
    clearTimeout(this.#timer)
    this.#channel?.close()
    for (const wake of this.#waiting) wake(this.#copyOf(error))
    for (const { stream } of this.#streams.values()) stream.finish(this.#copyOf(error))
    this.#onEnd()
  }

  /** Each socket needs an error of its own, because the layers above write that socket's host and port on it. */
  #copyOf(error: AnywireError): AnywireError {
    const { name, code, cause, ...details } = error
    const copy = new AnywireError(code, error, { cause, ...details })
    if (this.#retryable.has(error)) this.#retryable.add(copy)
    return copy
  }

  #dial(protocols: string[]): void {
    if (this.#failure) return
    const { url, name, open } = this.#settings
    let opened = false
    const ended = (end: ChannelEnd): void => {
      const error = channelError(end, name, this.#terms !== undefined)
      const refused = end.error !== undefined || end.code === REFUSAL_BASE + 403
      if (this.#terms ? !refused : end.code === CloseCode.goingAway) this.#retryable.add(error)
      // A Wisp 1 server may ignore the subprotocol, which fails the WebSocket (WHATWG WebSockets §2.2). So try without one.
      if (!opened && protocols.length === 1 && error.code === 'CONNECT_FAILED') this.#dial([])
      else this.end(error)
    }
    try {
      const channel: WebSocketChannel = new WebSocketChannel(open(url, protocols), {
        opened: () => {
          opened = true
        },
        message: (bytes) => this.#receive(channel, decodePacket(bytes)),
        ended,
      })
      this.#channel = channel
    } catch (cause) {
      this.end(cause instanceof AnywireError ? cause : new AnywireError('CONNECT_FAILED', messageOf(cause), { cause }))
    }
  }

  async #handshake(signal: AbortSignal | undefined): Promise<Terms> {
    let wake: (outcome: Terms | AnywireError) => void = ignore
    const settled = new Promise<Terms | AnywireError>((resolve) => {
      wake = resolve
    })
    this.#waiting.add(wake)
    const outcome = await race(settled, { signal }, 'connecting', ignore).finally(() => this.#waiting.delete(wake))
    if (outcome instanceof AnywireError) throw outcome
    return outcome
  }

  async #open(terms: Terms, to: HostAndPort, signal: AbortSignal | undefined): Promise<BridgeStream> {
    const { channel, extensions, allowance } = terms
    const id = ++this.#lastId
    const messages = this.#messages
    const opening = new Promise<BridgeStream>((resolve, reject) => {
      const stream = new BridgeStream({
        channel,
        flow: extensions.flowControl
          ? new ByteFlow(RECEIVE_LIMITS, extensions.flowControl)
          : new ClientPacketFlow(allowance),
        halfClose: extensions.halfClose === true,
        send: (packet) => channel.send(encodePacket(id, packet)),
        release: (error) => {
          this.#streams.delete(id)
          this.#leave()
          reject(error)
        },
      })
      const confirm = extensions.confirmsOpen ? () => resolve(stream) : undefined
      this.#uses++
      this.#streams.set(id, { stream, destination: formatDestination(to), confirm })
      channel.send(encodePacket(id, { type: 'connect', tcp: true, ...to }))
      if (!confirm) resolve(stream)
    })
    return race(opening, { signal }, 'connecting', () => {
      // A WebSocket whose network has gone can stay silent for many minutes. Retries must not queue up behind it.
      this.#retired ||= this.#messages === messages
      void this.#streams.get(id)?.stream.abort()
    })
  }

  #receive(channel: WebSocketChannel, packet: Packet): void {
    this.#messages++
    if (!this.#terms) this.#negotiate(channel, packet)
    else if (packet.stream === 0 && packet.type === 'close')
      this.end(handshakeError(packet.reason, this.#settings.name))
    else this.#deliver(this.#terms, packet)
  }

  /** Wisp 2, "Handshake Steps": INFO both ways and then CONTINUE. In version 1 there is only the CONTINUE. */
  #negotiate(channel: WebSocketChannel, packet: Packet): void {
    if (packet.stream !== 0) throw violation('a stream before the handshake')
    if (packet.type === 'info' && !this.#extensions) {
      this.#extensions = packet.extensions
      const extensions = { confirmsOpen: true, halfClose: true, flowControl: RECEIVE_LIMITS }
      channel.send(encodePacket(0, { type: 'info', major: 2, extensions }))
    } else if (packet.type === 'continue') {
      clearTimeout(this.#timer)
      this.#terms = { channel, extensions: this.#extensions ?? {}, allowance: packet.packets }
      for (const wake of this.#waiting) wake(this.#terms)
    } else if (packet.type === 'close') this.end(handshakeError(packet.reason, this.#settings.name))
    else throw violation('no handshake')
  }

  #deliver({ extensions }: Terms, packet: Packet): void {
    const entry = this.#streams.get(packet.stream)
    // Packets may have been on their way when we closed the stream.
    if (!entry) return
    const { stream, destination, confirm } = entry
    if (packet.type === 'close') {
      const clean = packet.reason === CloseReason.voluntary && !confirm
      const error = clean ? undefined : streamError(packet.reason, destination, !confirm)
      if (error && (packet.reason === CloseReason.expired || packet.reason === CloseReason.closing)) {
        this.#retired = true
        this.#retryable.add(error)
      }
      stream.finish(error)
      return
    }
    entry.confirm = undefined
    confirm?.()
    stream.receive(packet)
    const { maxBuffered } = this.#settings
    if (!extensions.flowControl && stream.held > maxBuffered) {
      stream.finish(overflowError(maxBuffered), CloseReason.clientError)
    }
  }

  #leave(): void {
    if (--this.#uses > 0 || this.#failure) return
    const close = (): void => this.end(new AnywireError('CLOSED', 'The WebSocket to the bridge is closed.'))
    const { linger } = this.#settings
    if (this.#terms && this.usable && linger > 0) this.#timer = setTimeout(close, linger)
    else close()
  }
}
