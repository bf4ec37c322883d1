import { socketPair } from '../../../src/index.ts'
import { upgradeWebSocket, WebSocket } from '../../../src/websocket.ts'
import { expect, survivorsOf, test } from '../harness.ts'
import { latch, serving } from '../http/network.ts'

/** Each ends a WebSocket, given one of its two ends. */
const endings = {
  closed: (socket) => socket.close(1000),
  aborted: (socket) => socket.abort(),
  'left by its reader': async (socket) => {
    for await (const _ of socket.messages()) break
  },
  'closed as a Socket': (socket) => socket.toSocket().close(),
  'failed by a message over the limit': (socket) => socket.send('a'.repeat(101)),
  'failed by its own backlog': (socket) => Array.from({ length: 100 }, () => socket.send('a'.repeat(100))),
}

const closed = (socket) => new Promise((resolve) => socket.addEventListener('close', () => resolve()))

test('a WebSocket is freed after each way of ending, although its server and its signal live on', async () => {
  const limits = { maxMessageSize: 100, maxBufferedAmount: 5000, pingInterval: 60_000 }
  const lasting = new AbortController()
  const references = []
  let accepted = latch()
  const { transport } = await serving((request) => {
    const { socket, response } = upgradeWebSocket(request, limits)
    references.push(['a request', new WeakRef(request)])
    accepted.resolve(socket)
    return request.url.endsWith('/refused') ? new Response('no', { status: 403 }) : response
  })

  async function run(name, end, path = '/') {
    const client = new WebSocket(`ws://a.test${path}`, { ...limits, transport, signal: lasting.signal })
    const server = await accepted
    accepted = latch()
    references.push([`the client, ${name}`, new WeakRef(client)], [`the server, ${name}`, new WeakRef(server)])
    await Promise.all([closed(client), closed(server), end(client, server)])
  }

  async function timeOut() {
    const silent = { connect: async () => socketPair()[0] }
    const client = new WebSocket('ws://a.test', { transport: silent, timeout: 1, signal: lasting.signal })
    references.push(['timed out', new WeakRef(client)])
    await closed(client)
  }

  for (const [name, end] of Object.entries(endings)) {
    for (const role of ['client', 'server']) {
      await run(`${name} by the ${role}`, async (client, server) => {
        const [actor, other] = role === 'client' ? [client, server] : [server, client]
        await Promise.all([client.opened, server.opened])
        other.send('hello')
        await end(actor)
      })
    }
  }
  await run('refused', () => {}, '/refused')
  await timeOut()
  const survivors = await survivorsOf(references)
  expect(references).toHaveLength(40)
  expect(survivors).toEqual([])
  lasting.abort()
})
