import { encodeUtf8 } from '../io/bytes.ts'
import { Reader } from '../io/reader.ts'
import { TlsConnector } from '../tls/client/connector.ts'
import type { Script } from './warm-up.ts'

/** The warm-up of `anywire/tls`: it does a handshake, sends a line, reads it back and closes. */
export const echoScript: Script = {
  connections: 8,
  async client(runtime, { tls, ...to }) {
    const socket = await (await TlsConnector.create(runtime, tls)).connect(to)
    await socket.write(encodeUtf8('Hello\r\n'))
    await new Reader(socket).readLine()
    await socket.close()
  },
  async server(plain, secure) {
    const socket = await secure(plain)
    await new Reader(socket).pump(socket)
  },
}
