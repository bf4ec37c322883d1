// An independent Wisp server, which may reach only 127.0.0.1.
import { createServer } from 'node:http'
import { logging, server as wisp } from '@mercuryworkshop/wisp-js/server'
import { listenOnLoopback } from './loopback.ts'

/** Its options are global, so run one at a time. */
export async function startServer(kind) {
  logging.set_level(logging.NONE)
  Object.assign(wisp.options, {
    allow_loopback_ips: true,
    hostname_whitelist: [/^127\.0\.0\.1$/],
    wisp_version: kind === 'version 2' ? 2 : 1,
    wisp_motd: 'An extension that our client has to skip.',
  })
  const server = createServer().on('upgrade', (request, socket, head) => {
    // As a server does that was written before version 2.
    if (kind.endsWith('without subprotocols')) delete request.headers['sec-websocket-protocol']
    wisp.routeRequest(request, socket, head)
  })
  const { port, close } = await listenOnLoopback(server)
  return { url: `ws://127.0.0.1:${port}/`, close }
}
