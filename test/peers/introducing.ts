// A `ws` server that tells each client how it came.
import { createServer } from 'node:http'
import { createServer as createSecureServer } from 'node:https'
import { WebSocketServer } from 'ws'
import { pki } from './certificates.ts'
import { listenOnLoopback } from './loopback.ts'

/** With `secure`, it demands a client certificate. Its first message is JSON, and after that it echoes. */
export async function start({ secure }) {
  const { ca, server: identity } = await pki()
  const server = secure ? createSecureServer({ ...identity, ca, requestCert: true }) : createServer()
  new WebSocketServer({ server }).on('connection', (socket, { headers, socket: tls }) => {
    socket.send(JSON.stringify({ client: tls.getPeerCertificate?.().subject.CN, headers }))
    socket.on('message', (data, binary) => socket.send(data, { binary })).on('error', () => {})
  })
  return listenOnLoopback(server)
}
