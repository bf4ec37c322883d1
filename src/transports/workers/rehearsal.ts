import type { Socket } from '../../core/io/socket.ts'
import { type WorkersConnection, WorkersSocket } from './socket.ts'

/**
 * Wraps a socket in memory in the same streams and class as a Worker's real socket, so that `warmUp` runs that code
 * too.
 */
export function asWorkersSocket(inner: Socket): Socket {
  const readable = new ReadableStream({
    type: 'bytes',
    async pull(controller) {
      const chunk = await inner.read()
      if (chunk) return controller.enqueue(new Uint8Array(chunk))
      controller.close()
      controller.byobRequest?.respond(0)
    },
  })
  const writable = new WritableStream<Uint8Array>({
    write: (data) => inner.write(data),
    close: () => inner.closeWrite(),
  })
  const settled = Promise.resolve()
  const connection: WorkersConnection = {
    readable,
    writable,
    opened: settled,
    closed: settled,
    secureTransport: 'off',
    close: () => inner.close(),
    startTls: () => connection,
  }
  return new WorkersSocket(connection, '')
}
