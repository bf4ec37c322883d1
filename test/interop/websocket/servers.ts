// Servers of three protocols that run over WebSockets. Each demands a client certificate.
import { createRequire } from 'node:module'
import { userInfo } from 'node:os'
import { useServer } from 'graphql-ws/use/ws'
import { Server } from 'socket.io'
import { WebSocketServer } from 'ws'
import { listenOnLoopback } from '../../peers/loopback.ts'
import { mutualTlsServer, startWithCertificates } from '../../peers/websocket.ts'

// vitest would import another build of graphql than the one that graphql-ws gets.
const { buildSchema } = createRequire(import.meta.url)('graphql')

const clientOf = (request) => request.socket.getPeerCertificate().subject.CN

async function listen(server) {
  const { port, close } = await listenOnLoopback(server)
  return { url: `wss://127.0.0.1:${port}`, close }
}

export async function graphql() {
  const server = await mutualTlsServer()
  const schema = buildSchema('type Query { unused: Int } type Subscription { greetings: String }')
  async function* greetings(_, { client }) {
    for (const word of ['Hello', 'Hola']) yield { greetings: `${word}, ${client}` }
  }
  const context = ({ extra }) => ({ client: clientOf(extra.request) })
  useServer({ schema, context, roots: { subscription: { greetings } } }, new WebSocketServer({ server }))
  return listen(server)
}

export async function socketIo() {
  const server = await mutualTlsServer()
  new Server(server).on('connection', (socket) => {
    socket.on('reverse', (bytes, answer) => answer({ client: clientOf(socket.request), bytes: bytes.reverse() }))
  })
  return listen(server)
}

export function mosquitto() {
  const settings = (port) => `user ${userInfo().username}
# Mosquitto 2.0 does not start with only WebSocket listeners.
listener 0 unused.sock
listener ${port} 127.0.0.1
protocol websockets
socket_domain ipv4
cafile ca.pem
certfile cert.pem
keyfile key.pem
require_certificate true
use_identity_as_username true
`
  const files = (port) => ({ 'mosquitto.conf': settings(port) })
  return startWithCertificates('/usr/sbin/mosquitto', () => ['-c', 'mosquitto.conf'], files, /running/)
}
