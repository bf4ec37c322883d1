import { AnywireError } from '../../core/errors.ts'
import type { PlatformTls } from '../../core/tls/support.ts'
import { platformFailure } from '../platform-failure.ts'
import { WorkersSocket } from './socket.ts'

/** The Workers runtime's own TLS. It takes no options, and tells nothing about the connection. */
export const workersTls: PlatformTls = {
  name: 'Workers',
  options: [],
  async upgrade(socket, { serverName }) {
    if (!(socket instanceof WorkersSocket) || !socket.canStartTls) {
      throw unsupported('a socket from another transport, or one that was opened without it')
    }
    // The runtime verifies the name that was dialled. It has `expectedServerHostname`, but may ignore or refuse it.
    if (socket.host !== serverName) throw unsupported('address, serverName or a proxy')
    try {
      return { socket: await socket.startTls(), info: {} }
    } catch (cause) {
      throw platformFailure(cause)
    }
  },
}

function unsupported(what: string): AnywireError {
  return new AnywireError(
    'UNSUPPORTED',
    `On Workers, engine: 'platform' cannot go with ${what}. Use the default engine.`,
  )
}
