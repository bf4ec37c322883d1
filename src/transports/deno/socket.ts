import type { HostAndPort } from '../../core/io/socket.ts'
import { SocketAdapter } from '../../core/io/socket-adapter.ts'
import { ReadBuffer } from '../read-buffer.ts'
import type { DenoConnection } from './api.ts'

/** A `Deno.Conn` as a Socket. It avoids the connection's web streams, which close both directions when either ends. */
export class DenoSocket extends SocketAdapter {
  readonly #connection: DenoConnection
  readonly #buffer = new ReadBuffer()

  constructor(connection: DenoConnection) {
    super()
    this.#connection = connection
    try {
      connection.setNoDelay?.(true)
      connection.setKeepAlive?.(true)
    } catch {
      // Some systems refuse this once the peer has reset the connection. The first read or write reports that.
    }
  }

  get remoteAddress(): HostAndPort | undefined {
    const address = this.#connection.remoteAddr
    return address.transport === 'tcp' ? { host: address.hostname, port: address.port } : undefined
  }

  keepProcessAlive(keep: boolean): void {
    if (keep) this.#connection.ref()
    else this.#connection.unref()
  }

  protected async receive(): Promise<Uint8Array | null> {
    const space = this.#buffer.lend()
    const count = await this.#connection.read(space)
    return count === null ? null : this.#buffer.keep(space.subarray(0, count))
  }

  protected async send(data: Uint8Array): Promise<void> {
    for (let sent = 0; sent < data.length; ) sent += await this.#connection.write(data.subarray(sent))
  }

  protected endSending(): Promise<void> {
    return this.#connection.closeWrite()
  }

  protected async release(): Promise<void> {
    this.#connection.close()
  }
}
