// What is left of a bridge's client when its sockets, its WebSocket or the bridge itself end.
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { createServer as createHttpServer } from 'node:http'
import { createServer } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { expect, onTestFinished, test, vi } from 'vitest'
import WebSocket from 'ws'
import { bridge } from '../../src/bridge.ts'
import { serveBridge } from '../../src/bridge-server.ts'
import { closing } from '../launch/closing.ts'
import { listenOnLoopback } from '../peers/loopback.ts'
import { echo } from '../peers/tcp.ts'

const allow = ['127.0.0.1:*']
const eventually = (read) => expect.poll(read, { interval: 5, timeout: 20_000 })

function fake(...toFake) {
  vi.useFakeTimers({ toFake })
  onTestFinished(() => vi.useRealTimers())
}

/** A client of Wisp 1, which has no flow control for downloads. */
async function plainClient(url) {
  const socket = new WebSocket(url)
  onTestFinished(() => socket.terminate())
  await once(socket, 'message')
  const say = (type, stream, ...rest) => socket.send(Uint8Array.of(type, stream, 0, 0, 0, ...rest))
  const dial = (stream, host, port) => say(1, stream, 1, port & 255, port >> 8, ...Buffer.from(host))
  return { socket, say, dial }
}

/** A bridge on a server of the test's, with one client. Corking `connection` makes that client look slow. */
async function stallable() {
  const http = createHttpServer()
  await closing(listenOnLoopback(http))
  const server = await closing(serveBridge({ server: http, allow, grant: () => ({ user: 'ada' }) }))
  const [[connection], client] = await Promise.all([once(http, 'connection'), plainClient(server.url)])
  return { server, client, connection }
}

test('a jump of the clock hides no WebSocket from disconnect, or from its limits', async () => {
  fake('Date')
  const to = { host: '127.0.0.1', port: (await closing(echo())).port }
  const server = await closing(serveBridge({ allow, grant: () => ({ user: 'ada', maxStreams: 1 }) }))
  await closing(bridge(server.url)).connect(to)
  vi.setSystemTime(Date.now() + 3_600_000)
  await expect(closing(bridge(server.url)).connect(to)).rejects.toMatchObject({ code: 'LIMIT' })
  server.disconnect('ada')
  await eventually(() => server.stats().sockets.closedBy).toEqual({ disconnected: 1 })
})

test("sockets that a user has closed while they were still dialling count against the grant's maxStreams", async () => {
  const lookups = Promise.withResolvers()
  const resolve = vi.fn(() => lookups.promise)
  const grant = () => ({ user: 'ada', maxStreams: 1 })
  const server = await closing(serveBridge({ allow: ['a.test:80'], grant, resolve }))
  onTestFinished(() => lookups.resolve([]))
  for (const { dial, say, socket } of [await plainClient(server.url), await plainClient(server.url)]) {
    for (let stream = 1; stream <= 20; stream++) {
      dial(stream, 'a.test', 80)
      say(4, stream, 2)
    }
    socket.ping()
    await once(socket, 'pong')
  }
  expect(resolve).toHaveBeenCalledTimes(10)
})

test('a drain waits for the end of a download that a slow client has yet to take', async () => {
  const data = randomBytes(100_000)
  const { port } = await closing(listenOnLoopback(createServer((socket) => socket.end(data))))
  const { server, client, connection } = await stallable()
  const received = []
  client.socket.on('message', (packet) => packet[0] === 2 && received.push(packet.subarray(5)))
  connection.cork()
  client.dial(1, '127.0.0.1', port)
  await eventually(() => server.stats().sockets.closed).toBe(1)
  fake('setTimeout', 'clearTimeout')
  const closed = Promise.all([once(client.socket, 'close'), server.close({ timeout: 25_000 })])
  await vi.advanceTimersByTimeAsync(20_000)
  connection.uncork()
  const [[code]] = await closed
  expect([code, Buffer.concat(received).equals(data)]).toEqual([1001, true])
})

test('a client that takes nothing more loses its connection 30 s after the bridge has hung up', async () => {
  const { server, connection } = await stallable()
  connection.cork()
  fake('setTimeout', 'clearTimeout')
  server.disconnect('ada')
  await vi.advanceTimersByTimeAsync(30_000)
  vi.useRealTimers()
  await sleep(0)
  expect(connection.destroyed).toBe(true)
})
