// The global WebSocket under `route`, against the `ws` package.
import { route } from '../../../src/route.ts'
import { WebSocket as OurWebSocket } from '../../../src/websocket.ts'
import { closing, describe, expect, fails, here, onTestFinished, peer, test } from '../harness.ts'

const next = (socket, type) => new Promise((resolve) => socket.addEventListener(type, resolve, { once: true }))
const introduction = async (socket) => JSON.parse((await next(closing(socket), 'message')).data)

async function routedServer(more = {}) {
  const { port } = await peer('introducing', 'start', { secure: true })
  const { ca, client: identity } = await peer('certificates', 'pki')
  const options = { tls: { ca, identity }, transport: here.transport, maxRedirects: 1, ...more }
  onTestFinished(route({ [`https://127.0.0.1:${port}`]: options }))
  return `wss://127.0.0.1:${port}/chat`
}

describe('route, for WebSockets', () => {
  test("gives wss: the rule's certificate, headers and limits, and the caller's subprotocol", async () => {
    const url = await routedServer({ headers: { 'x-tenant': 'a' }, maxMessageSize: 2000 })
    const socket = new WebSocket(url, ['chat'])
    expect(await introduction(socket)).toMatchObject({ client: 'test client', headers: { 'x-tenant': 'a' } })
    expect([socket.protocol, socket.readyState]).toEqual(['chat', WebSocket.OPEN])
    socket.send('x'.repeat(2001))
    expect((await next(socket, 'error')).error.code).toBe('LIMIT')
  })

  test('fails under a wrong CA', async () => {
    const ca = (await peer('certificates', 'issue', { ca: true })).cert
    const url = await routedServer({ tls: { ca } })
    const socket = new WebSocket(url)
    expect((await next(socket, 'error')).error.code).toBe('CERT_UNTRUSTED')
  })

  test("leaves other origins to the platform's class, and instanceof knows both kinds", async () => {
    const Platform = globalThis.WebSocket
    const url = await routedServer({ headers: { 'x-tenant': 'a' } })
    const plainUrl = `ws://127.0.0.1:${(await peer('introducing', 'start', { secure: false })).port}/`
    class Subclass extends WebSocket {}
    const sockets = [new WebSocket(url), new WebSocket(plainUrl), new Subclass(plainUrl)]
    const tenants = await Promise.all(sockets.map(async (socket) => (await introduction(socket)).headers['x-tenant']))
    expect(tenants).toEqual(['a', undefined, undefined])
    const instancesOf = (Class) => sockets.map((socket) => socket instanceof Class)
    expect([WebSocket, OurWebSocket, Platform, Subclass].map(instancesOf)).toEqual([
      [true, true, true],
      [true, false, false],
      [false, true, true],
      [false, false, true],
    ])
    await fails(() => new Subclass(url), 'UNSUPPORTED', /createWebSocket/)
  })
})
