import { AnywireError, ignore, messageOf } from '../../../core/errors.ts'
import { writeAndFree } from '../../../core/io/buffer-ownership.ts'
import { DEFAULT_TIMEOUT } from '../../../core/io/deadline.ts'
import { IdleTimer } from '../../../core/io/idle-timer.ts'
import { Recycler } from '../../../core/io/recycler.ts'
import { abort, type HostAndPort, type Socket } from '../../../core/io/socket.ts'
import { Condition } from '../../../core/io/waiting.ts'
import { BridgeStream, type Link } from '../bridge-stream.ts'
import { PACKET_ALLOWANCE } from '../flow.ts'
import { CloseReason } from '../packets.ts'
import type { Client } from './admission.ts'
import type { Explanation } from './events.ts'
import { dialAllowed, reasonsFor } from './relay-dial.ts'
import type { RelaySettings } from './relay-settings.ts'

const IDLE: Explanation = { reason: 'idle', message: 'The socket was silent for too long.' }

/** One of a client's streams, joined to its destination. */
export class Tunnel {
  readonly stream: BridgeStream
  readonly #link: Link
  readonly #settings: RelaySettings
  readonly #client: Client
  readonly #dialling = new AbortController()
  readonly #changed = new Condition()
  readonly #idle = new IdleTimer(() => this.stop(IDLE, CloseReason.idle))
  #socket: Socket | undefined
  /** Why it was broken off, if it was. */
  #ending: Explanation | undefined
  #released = false
  #downloaded = false

  /** `client.activity` is the record of this socket. */
  constructor(link: Link, settings: RelaySettings, client: Client) {
    this.#client = client
    this.#link = link
    this.#settings = settings
    this.stream = new BridgeStream({
      ...link,
      send: (packet) => {
        this.#idle.touch()
        link.send(packet)
      },
      release: (error) => {
        link.release(error)
        this.#onRelease(error)
      },
    })
  }

  /** Settles when the destination's socket is closed. It never rejects. */
  async run(to: HostAndPort, confirmOpen: boolean): Promise<void> {
    const { grant, activity } = this.#client
    try {
      this.#socket = await dialAllowed(to, this.#settings, grant, this.#dialling.signal)
    } catch (cause) {
      return this.#refuse(asError(cause))
    }
    activity.opened()
    if (this.#dialling.signal.aborted) await abort(this.#socket)
    else await this.#relay(this.#socket, confirmOpen)
    activity.closed(this.#ending ?? { reason: 'normal', message: 'The socket was closed.' })
  }

  /** Breaks both sides at once, so that neither takes cut data for complete. With a Wisp `code`, the client is told. */
  stop(why: Explanation, code?: number): void {
    this.#ending ??= why
    const error = new AnywireError('CLOSED', why.message)
    this.stream.finish(error, code)
    void this.stream.abort()
    this.#idle.stop()
    this.#dialling.abort(error)
    if (this.#socket) void abort(this.#socket)
  }

  #refuse(error: AnywireError): void {
    const [code, reason] = reasonsFor(error)
    const cancelled = this.#released && reason !== 'not-allowed'
    const why: Explanation = cancelled
      ? { reason: 'cancelled', message: 'The socket was closed before it had opened.' }
      : { reason, message: error.message }
    if (!this.#released) this.#settings.report(error)
    this.#client.activity.refused(why)
    this.stop(why, code)
  }

  async #relay(socket: Socket, confirmOpen: boolean): Promise<void> {
    if (!this.#released) {
      if (confirmOpen) this.#link.send({ type: 'continue', packets: PACKET_ALLOWANCE })
      this.#idle.start(this.#settings.idleTimeout)
    }
    void this.#download(socket)
    const failure = await this.#upload(socket).catch(asError)
    // A destination that has stopped reading may have sent its reason first, so the download is allowed to finish.
    while (!this.#downloaded && !this.#released) await this.#changed.wait()
    if (failure) return this.stop({ reason: 'broken', message: failure.message }, CloseReason.networkError)
    this.stream.finish(undefined, CloseReason.voluntary)
    this.#idle.stop()
    await socket.close().catch(ignore)
  }

  async #upload(socket: Socket): Promise<undefined> {
    for (let chunk = await this.stream.read(); chunk; chunk = await this.stream.read()) {
      this.#idle.touch()
      const { length } = chunk
      // Each chunk is the payload of one WebSocket message, whose buffer nobody else holds.
      await writeAndFree(socket, [chunk])
      this.#client.activity.carried('bytesUp', length)
    }
    if (!this.#released) await socket.closeWrite()
  }

  async #download(socket: Socket): Promise<void> {
    const recycler = new Recycler(socket)
    try {
      // Once the client has closed, replies are read and dropped, because a destination that cannot write may stop reading.
      for (let chunk = await recycler.read(); chunk; chunk = await recycler.read()) {
        this.#client.activity.carried('bytesDown', chunk.length)
        await this.stream.write(chunk).catch(ignore)
        recycler.keepLast(0)
      }
      if (this.#link.halfClose) await this.stream.closeWrite().catch(ignore)
      else this.stream.finish(undefined, CloseReason.voluntary)
    } catch (cause) {
      this.stream.finish(asError(cause), CloseReason.networkError)
    }
    this.#downloaded = true
    this.#changed.wakeAll()
  }

  /** After an orderly close, what the client wrote before it is still delivered. */
  #onRelease(error: AnywireError | undefined): void {
    this.#released = true
    this.#changed.wakeAll()
    if (error) this.stop({ reason: error.code === 'LIMIT' ? 'limit' : 'broken', message: error.message })
    else if (this.#socket || this.stream.held > 0) {
      this.#idle.start(Math.min(this.#settings.idleTimeout, DEFAULT_TIMEOUT))
    } else this.#dialling.abort()
  }
}

function asError(cause: unknown): AnywireError {
  return cause instanceof AnywireError ? cause : new AnywireError('CLOSED', messageOf(cause), { cause })
}
