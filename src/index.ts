import { runtime } from '#runtime'
import { DIAL_OPTION_NAMES, type DialOptions, dial } from './core/io/dial.ts'
import { Closeable, type Socket, SocketWrapper } from './core/io/socket.ts'
import { listen as bind, LISTEN_OPTION_NAMES, type ListenOptions, type SocketServer } from './core/io/socket-server.ts'
import { takeOptions } from './core/options.ts'

export { AnywireError, type ErrorCode, type ErrorDetails, type Fault } from './core/errors.ts'
export { type WaitOptions, withDeadline } from './core/io/deadline.ts'
export type { DialOptions } from './core/io/dial.ts'
export { Fifo, type FifoOptions } from './core/io/fifo.ts'
export { Reader } from './core/io/reader.ts'
export type {
  ConnectOptions,
  Destination,
  HostAndPort,
  ListenAddress,
  Listener,
  Sink,
  Socket,
  Source,
  Transport,
} from './core/io/socket.ts'
export { socketPair } from './core/io/socket-pair.ts'
export type { ListenOptions, ServeSocketsOptions, SocketServer } from './core/io/socket-server.ts'
export { fromStreams, type StreamPair, toStreams } from './core/io/streams.ts'
export { Writer, type WriterOptions } from './core/io/writer.ts'
export { type Mention, reword, type Wording } from './core/wording.ts'

/** Opens a plain connection. `signal` and `timeout` cover the connecting; `withDeadline` covers what follows. */
export async function connect(options: DialOptions): Promise<Socket & AsyncDisposable> {
  const socket = await dial(takeOptions(options, DIAL_OPTION_NAMES, 'connect options'), runtime.transport)
  return socket instanceof Closeable ? socket : new SocketWrapper(socket)
}

/** Listens for plain connections, on loopback unless `host` says otherwise. */
export async function listen(options: ListenOptions): Promise<SocketServer> {
  return bind(takeOptions(options, LISTEN_OPTION_NAMES, 'listen options'), runtime.transport)
}
