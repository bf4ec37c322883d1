import { encodeUtf8 } from '../../io/bytes.ts'
import { Reader } from '../../io/reader.ts'
import type { Script } from '../../runtime/warm-up.ts'
import { Client } from './client.ts'
import { toResponse } from './response.ts'
import type { Platform } from './route.ts'

const RESPONSE = 'HTTP/1.1 200 OK\r\nContent-Type: application/json\r\nContent-Length: 2\r\nConnection: close\r\n\r\n{}'

/** One `fetch` over HTTPS. */
export function fetchScript(platform: Omit<Platform, 'runtime'>): Script {
  return {
    connections: 12,
    async client(runtime, { host, timeout, tls }) {
      const client = new Client({ ...platform, runtime }, { maxIdleConnections: 0 })
      const init = { tls, timeout, headers: { accept: 'application/json' } }
      // A Worker cannot make a Response with a body at start-up, so this one is presented as if it had none.
      await client.request(`https://${host}/`, init, ({ request, ...outcome }, settings) =>
        toResponse({ ...outcome, request: { ...request, method: 'HEAD' } }, settings, platform.http),
      )
    },
    async server(plain, secure) {
      const socket = await secure(plain)
      await new Reader(socket).readUntil('\r\n\r\n')
      await socket.write(encodeUtf8(RESPONSE))
      await socket.close()
    },
  }
}
