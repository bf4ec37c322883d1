import { AnywireError, ignore, messageOf } from '../../../core/errors.ts'
import { DEFAULT_TIMEOUT } from '../../../core/io/deadline.ts'
import { IdleTimer } from '../../../core/io/idle-timer.ts'
import { abort, type HostAndPort, type Socket } from '../../../core/io/socket.ts'
import { Condition } from '../../../core/io/waiting.ts'
import { PACKET_ALLOWANCE } from '../flow.ts'
import { CloseReason } from '../packets.ts'
import { BridgeStream, type Link } from '../stream.ts'
import { dialAllowed, reasonFor } from './relay-dial.ts'
import type { RelaySettings } from './relay-settings.ts'

/** One of a client's streams, joined to its destination. */
export class Tunnel {
  readonly stream: BridgeStream
  readonly #link: Link
  readonly #settings: RelaySettings
  readonly #dialling = new AbortController()
  readonly #changed = new Condition()
  readonly #idle = new IdleTimer(() => this.destroy(new AnywireError('TIMEOUT', 'Idle too long.'), CloseReason.idle))
  #socket: Socket | undefined
  #released = false
  #downloaded = false

  constructor(link: Link, settings: RelaySettings) {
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
    try {
      this.#socket = await dialAllowed(to, this.#settings, this.#dialling.signal)
    } catch (cause) {
      const error = asError(cause)
      if (!this.#released) this.#settings.report(error)
      return this.destroy(error, reasonFor(error))
    }
    const socket = this.#socket
    if (this.#dialling.signal.aborted) return abort(socket)
    if (!this.#released) {
      if (confirmOpen) this.#link.send({ type: 'continue', packets: PACKET_ALLOWANCE })
      this.#idle.start(this.#settings.idleTimeout)
    }
    void this.#download(socket)
    const failure = await this.#upload(socket).catch(asError)
    // Even a destination that takes no more may have said why, and the client should get to read that.
    while (!this.#downloaded && !this.#released) await this.#changed.wait()
    if (failure) return this.destroy(failure, CloseReason.networkError)
    this.stream.finish(undefined, CloseReason.voluntary)
    this.#idle.stop()
    await socket.close().catch(ignore)
  }

  /** Breaks both sides at once, so that neither takes cut data for complete. */
  destroy(error: AnywireError, reason?: number): void {
    this.stream.finish(error, reason)
    void this.stream.abort()
    this.#idle.stop()
    this.#dialling.abort(error)
    if (this.#socket) void abort(this.#socket)
  }

  async #upload(socket: Socket): Promise<undefined> {
    for (let chunk = await this.stream.read(); chunk; chunk = await this.stream.read()) {
      this.#idle.touch()
      await socket.write(chunk)
    }
    if (!this.#released) await socket.closeWrite()
  }

  async #download(socket: Socket): Promise<void> {
    try {
      // Once the client has closed, replies are dropped: the destination may read on only if it can write.
      for (let chunk = await socket.read(); chunk; chunk = await socket.read()) {
        await this.stream.write(chunk).catch(ignore)
        socket.recycle?.(chunk)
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
    if (error) this.destroy(error)
    else if (this.#socket || this.stream.held > 0) {
      this.#idle.start(Math.min(this.#settings.idleTimeout, DEFAULT_TIMEOUT))
    } else this.#dialling.abort()
  }
}

function asError(cause: unknown): AnywireError {
  return cause instanceof AnywireError ? cause : new AnywireError('CLOSED', messageOf(cause), { cause })
}
