// A Worker that uses other people's libraries over our WebSockets. `ws` is an alias of anywire/compat/ws in it.
import { Duplex } from 'node:stream'
import { toStreams } from 'anywire'
import { createWebSocket, WebSocket } from 'anywire/websocket'
import { createClient } from 'graphql-ws'
import mqtt from 'mqtt'
import { io, WebSocket as SocketIoTransport } from 'socket.io-client'
import AliasedWebSocket from 'ws'

async function subscribe(url, webSocketImpl) {
  const client = createClient({ url, webSocketImpl, retryAttempts: 0 })
  const greetings = []
  for await (const { data } of client.iterate({ query: 'subscription { greetings }' })) greetings.push(data.greetings)
  await client.dispose()
  return greetings
}

async function publish(client) {
  try {
    const received = new Promise((resolve, reject) => {
      client.on('message', (topic, payload) => resolve([topic, payload.length])).on('error', reject)
    })
    const sending = client.subscribeAsync('a/#').then(() => client.publishAsync('a/b', 'x'.repeat(100_000), { qos: 1 }))
    return (await Promise.all([received, sending]))[0]
  } finally {
    client.end(true)
  }
}

/** Rejects with the socket's error. Libraries tend to report no more than that the connection closed. */
const failureOf = (socket) => socket.opened.then(() => new Promise(() => {}))

const programs = {
  'graphql-ws': (url, tls) => subscribe(url, createWebSocket({ tls })),

  'graphql-ws over the alias of ws'(url, { ca, identity }) {
    class WithCertificate extends AliasedWebSocket {
      constructor(address, protocols) {
        super(address, protocols, { ca, ...identity })
      }
    }
    return subscribe(url, WithCertificate)
  },

  async 'socket.io-client'(url, tls) {
    class Transport extends SocketIoTransport {
      createSocket(uri, protocols) {
        return new WebSocket(uri, protocols, { tls })
      }
    }
    const socket = io(url, { transports: [Transport], reconnection: false })
    await new Promise((resolve, reject) => {
      socket.on('connect', resolve).on('connect_error', ({ description }) => reject(description))
    })
    const { client, bytes } = await socket.emitWithAck('reverse', Uint8Array.of(1, 2, 3))
    socket.close()
    return [client, [...new Uint8Array(bytes)]]
  },

  mqtt(url, tls) {
    let socket
    const createWebsocket = (address, protocols) => {
      socket = new WebSocket(address, protocols, { tls })
      return socket
    }
    return Promise.race([publish(mqtt.connect(url, { createWebsocket, reconnectPeriod: 0 })), failureOf(socket)])
  },

  'mqtt over a Socket'(url, tls) {
    const socket = new WebSocket(url, { protocols: 'mqtt', tls })
    const client = new mqtt.MqttClient(() => Duplex.fromWeb(toStreams(socket.toSocket())), { reconnectPeriod: 0 })
    return Promise.race([publish(client), failureOf(socket)])
  },
}

export default {
  async fetch(request) {
    const { name, url, tls } = await request.json()
    try {
      return Response.json({ result: await programs[name](url, tls) })
    } catch (thrown) {
      const error = thrown.error ?? thrown
      return Response.json({ failure: error.cause?.code ?? error.code ?? String(error.stack) })
    }
  },
}
