import type { EventEmitter } from 'node:events'
import { Duplex, type DuplexOptions } from 'node:stream'
import { ReadyState } from '../websocket/lifecycle.ts'

/** What the stream needs of a WebSocket. */
interface Streamable extends EventEmitter {
  readonly readyState: number
  send(data: Uint8Array, callback: (error?: Error | null) => void): void
  close(): void
  terminate(): void
  pause(): void
  resume(): void
}

/** The messages of a WebSocket as a Duplex, as in `ws`. Ending the stream starts the closing handshake. */
export function createWebSocketStream(socket: Streamable, options: DuplexOptions = {}): Duplex {
  const whenOpen = (action: () => void): void => {
    if (socket.readyState === ReadyState.CONNECTING) socket.once('open', action)
    else action()
  }
  const stream = new Duplex({
    ...options,
    autoDestroy: true,
    objectMode: false,
    writableObjectMode: false,
    read: () => socket.resume(),
    write: (chunk, _encoding, done) => whenOpen(() => socket.send(chunk, done)),
    final: (done) =>
      whenOpen(() => {
        socket.close()
        done()
      }),
    destroy(error, done) {
      if (socket.readyState === ReadyState.CLOSED) return done(error)
      socket.once('close', () => done(error))
      socket.terminate()
    },
  })
  socket.on('message', (data: Uint8Array, isBinary: boolean) => {
    if (!stream.push(!isBinary && stream.readableObjectMode ? data.toString() : data)) socket.pause()
  })
  socket.on('error', (error: Error) => stream.destroy(error))
  socket.on('close', () => stream.push(null))
  return stream
}
