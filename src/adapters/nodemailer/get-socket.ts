// nodemailer's `getSocket`, with which a program supplies each connection, as through an SSH tunnel.
import { ignore } from '../../core/errors.ts'
import type { Transport } from '../../core/io/socket.ts'
import { SocketAdapter } from '../../core/io/socket-adapter.ts'
import { unsupported } from './errors.ts'
import type { GetSocket, NodeDuplex, SocketOptions, TransportOptions } from './options.ts'

/** Returns a Transport that asks `getSocket` for each connection, and uses `fallback` if it is given none. */
export function socketTransport(getSocket: GetSocket, options: TransportOptions, fallback: Transport): Transport {
  return {
    async connect(to, how) {
      const answer = await new Promise<SocketOptions>((resolve, reject) => {
        getSocket({ ...options, ...('path' in to ? { port: undefined } : to) }, (error, given) =>
          error ? reject(error) : resolve(given || {}),
        )
      })
      const { connection, host, port, ...others } = answer
      // Others, such as `secured` and `tls`, would change what is checked about the server.
      const [name] = Object.entries(others).find(([, value]) => value) ?? []
      if (name) {
        connection?.destroy()
        throw unsupported(`${name} from getSocket`, 'Give a plain connection, and put TLS options in the config.')
      }
      if (connection) return new DuplexSocket(connection)
      return fallback.connect('path' in to ? to : { host: host ?? to.host, port: port ?? to.port }, how)
    },
  }
}

/** A Node stream as a Socket. It imports nothing of Node's, so a bundle for another runtime can hold it. */
class DuplexSocket extends SocketAdapter {
  readonly #stream: NodeDuplex
  readonly #chunks: AsyncIterator<Uint8Array>

  constructor(stream: NodeDuplex) {
    super()
    this.#stream = stream
    this.#chunks = stream[Symbol.asyncIterator]()
    // The next read or write reports it.
    stream.on('error', ignore)
  }

  keepProcessAlive(keep: boolean): void {
    this.#stream[keep ? 'ref' : 'unref']?.()
  }

  protected async receive(): Promise<Uint8Array | null> {
    const { done, value } = await this.#chunks.next()
    return done ? null : new Uint8Array(value)
  }

  /** Writes a copy, because a stream may keep a chunk after its callback. */
  protected send(data: Uint8Array): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#stream.write(data.slice(), (error) => (error ? reject(error) : resolve()))
    })
  }

  protected endSending(): Promise<void> {
    return new Promise((resolve) => this.#stream.end(resolve))
  }

  protected async release(): Promise<void> {
    this.#stream.destroy()
  }
}
