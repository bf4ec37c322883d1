/// <reference lib="esnext.disposable" preserve="true" />

import { AnywireError, ignore } from '../errors.ts'
import { peerOf, setPeer } from './peer.ts'

/** Anything that bytes can be read from. */
export interface Source {
  /** The next chunk, which then belongs to the caller, or `null` at a clean end. */
  read(): Promise<Uint8Array | null>
}

/** Anything that bytes can be written to. */
export interface Sink {
  /** Writes in call order and settles under backpressure. `data` may be reused once it has settled. */
  write(data: Uint8Array): Promise<void>
}

/** A two-way byte stream. TLS runs over a Socket, and gives another. */
export interface Socket extends Source, Sink {
  /** Tells the peer, after the writes so far, that no more will come. Reading goes on. */
  closeWrite(): Promise<void>
  /**
   * Idempotent and prompt. Pending and later reads and writes reject with `CLOSED`. Settled writes are still sent,
   * unless incoming data is left unread, which makes TCP reset the connection.
   */
  close(): Promise<void>
  /** Like `close`, but shows the peer a broken connection and not a clean end, where the socket is able to. */
  abort?(): Promise<void>
  /** Sets whether this socket keeps the process alive, where the runtime has that notion. At first it does. */
  keepProcessAlive?(keep: boolean): void
  /** The other end, where the transport knows it. */
  readonly remoteAddress?: HostAndPort | undefined
}

export interface HostAndPort {
  host: string
  port: number
}

/** A TCP endpoint, or the path of a Unix socket. */
export type Destination = HostAndPort | { path: string }

/** Where to listen. `host` defaults to loopback, and port 0 picks a free one. */
export type ListenAddress = { host?: string | undefined; port: number } | { path: string }

export interface ConnectOptions {
  /** Cancels the attempt. It has no effect on a socket that is already open. */
  signal?: AbortSignal | undefined
  /** The runtime's own TLS will take this socket over. Some runtimes must be told before they connect. */
  platformTls?: boolean | undefined
}

/** Whatever carries bytes: a runtime's TCP, a bridge or a proxy. */
export interface Transport {
  connect(to: Destination, options?: ConnectOptions): Promise<Socket>
  listen?(at: ListenAddress): Promise<Listener>
}

/** A bound address. Iterating over it gives each connection until it is closed. */
export interface Listener extends AsyncIterable<Socket> {
  /** The bound port; 0 for a Unix socket. */
  readonly port: number
  /** The next connection, or `null` once the listener is closed. */
  accept(): Promise<Socket | null>
  /** Stops accepting. Sockets that `accept` has returned stay open. */
  close(): Promise<void>
}

// Compilers that rewrite `await using` for older runtimes use this registered symbol where the runtime has none.
const asyncDispose: typeof Symbol.asyncDispose = Symbol.asyncDispose ?? Symbol.for('Symbol.asyncDispose')

/** The base of everything that has `close()`: it adds `await using`. */
export abstract class Closeable implements AsyncDisposable {
  abstract close(): Promise<void>

  [asyncDispose](): Promise<void> {
    return this.close()
  }
}

/** The base of listeners: it adds async iteration. */
export abstract class BaseListener extends Closeable implements Listener {
  abstract readonly port: number
  abstract accept(): Promise<Socket | null>

  async *[Symbol.asyncIterator](): AsyncIterator<Socket> {
    for (let socket = await this.accept(); socket; socket = await this.accept()) yield socket
  }
}

/** The base of sockets that wrap another: it passes on whatever a subclass leaves alone. */
export class SocketWrapper extends Closeable implements Socket {
  protected readonly inner: Socket

  constructor(inner: Socket) {
    super()
    this.inner = inner
    setPeer(this, peerOf(inner))
  }

  get remoteAddress(): HostAndPort | undefined {
    return this.inner.remoteAddress
  }

  read(): Promise<Uint8Array | null> {
    return this.inner.read()
  }

  write(data: Uint8Array): Promise<void> {
    return this.inner.write(data)
  }

  closeWrite(): Promise<void> {
    return this.inner.closeWrite()
  }

  close(): Promise<void> {
    return this.inner.close()
  }

  abort(): Promise<void> {
    return abort(this.inner)
  }

  keepProcessAlive(keep: boolean): void {
    this.inner.keepProcessAlive?.(keep)
  }
}

/** Ends a socket after a failure, so that the peer cannot take cut data for complete. Never rejects. */
export function abort(socket: Socket): Promise<void> {
  return (socket.abort ? socket.abort() : socket.close()).catch(ignore)
}

/** Refuses anything but a Socket. `who` is the function that needs one. */
export function checkSocket(socket: Socket, who: string): void {
  if ([socket?.read, socket?.write, socket?.close].some((method) => typeof method !== 'function')) {
    const advice =
      'If it is a promise, await it; for web streams use fromStreams, after Duplex.toWeb for a Node stream.'
    throw new AnywireError('INVALID_ARGUMENT', `${who} needs a Socket. ${advice}`)
  }
}

/** The error for using a socket after `close()`. */
export function closedError(): AnywireError {
  return new AnywireError('CLOSED', 'The socket is closed.')
}

/** The error for writing after `closeWrite()`. */
export function writeClosedError(): AnywireError {
  return new AnywireError('CLOSED', 'Cannot write after closeWrite().')
}

/** Gives back bytes that were read too early: the result yields `unread`, then goes on with `socket`. */
export function withUnread(socket: Socket, unread: Uint8Array): Socket {
  return unread.length === 0 ? socket : new PrefixedSocket(socket, unread)
}

class PrefixedSocket extends SocketWrapper {
  #unread: Uint8Array | undefined

  constructor(socket: Socket, unread: Uint8Array) {
    super(socket)
    this.#unread = unread
  }

  override read(): Promise<Uint8Array | null> {
    const unread = this.#unread
    this.#unread = undefined
    return unread ? Promise.resolve(unread) : super.read()
  }

  override close(): Promise<void> {
    this.#unread = undefined
    return super.close()
  }

  override abort(): Promise<void> {
    this.#unread = undefined
    return super.abort()
  }
}
