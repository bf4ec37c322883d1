import { serve } from '../../../src/http.ts'
import { upgradeWebSocket } from '../../../src/websocket.ts'
import { closing, describe, expect, fails, here, peer, test } from '../harness.ts'
import { checkEchoServer, dial } from './echo-checks.ts'
import { watch } from './scripted.ts'

describe('a WebSocket client', () => {
  test('talks to the server of ws, in plain text and with a client certificate', async () => {
    for (const secure of [false, true]) {
      const server = await peer('websocket', 'ws', { secure })
      await checkEchoServer(server.url)
      expect(await server.closes()).toEqual([
        [4001, 'asked to'],
        [4002, ''],
      ])
    }
  })

  test("talks to Deno's server", async () => {
    await checkEchoServer((await peer('websocket', 'deno')).url, { controls: false })
  })

  test('shows its certificate and headers only to a server that it trusts', async () => {
    const { url, port } = await peer('websocket', 'ws', { secure: true })
    const { ca, client: identity } = await peer('certificates', 'pki')
    const options = { address: '127.0.0.1', headers: { Cookie: 'a=1' } }
    const { socket, next } = await dial(`wss://localhost:${port}/b?c`, options)
    await socket.write('who')
    expect(JSON.parse(await next())).toMatchObject({ client: 'test client', url: '/b?c', headers: { cookie: 'a=1' } })
    const stranger = await peer('certificates', 'issue', { ca: true })
    await fails((await dial(url, { tls: { ca: stranger.cert, identity } })).socket.opened, 'CERT_UNTRUSTED')
    await fails((await dial(`wss://other.test:${port}`, options)).socket.opened, 'CERT_HOST_MISMATCH')
    expect((await (await dial(url, { tls: { ca } })).ended).code).toBe(1006)
  })

  test('goes through a proxy, by CONNECT even without TLS', async () => {
    const { url, port } = await peer('websocket', 'ws')
    const proxy = await peer('proxies', 'start', 'http')
    const { socket, next } = await dial(url, { proxy: proxy.url })
    await socket.write('hello')
    expect([await next(), await proxy.requests()]).toEqual(['hello', [`127.0.0.1:${port}`]])
  })
})

test('upgradeWebSocket serves the client of ws over TLS, with a client certificate', async () => {
  const { ca, server: identity } = await peer('certificates', 'pki')
  if (!here.can.listen)
    return fails(
      serve({ port: 0 }, () => new Response()),
      'UNSUPPORTED',
    )
  const errors = []
  const options = { port: 0, tls: { identity, clientAuth: { ca } }, onConnectionError: (error) => errors.push(error) }
  const server = await serve(options, (request) => {
    const { socket, response } = upgradeWebSocket(request, { protocol: 'chat' })
    socket.onmessage = ({ data }) => socket.send(data)
    return response
  })
  expect(await peer('websocket', 'visit', closing(server).url)).toEqual({
    protocol: 'chat',
    extensions: '',
    fragments: 'é',
    large: true,
    pong: 'hello',
    code: 4002,
  })
  await server.close()
  expect(errors).toEqual([])
})

// Under Chromium and Firefox, this is the test of our server against those browsers.
test("upgradeWebSocket serves the runtime's own WebSocket", async () => {
  const server = await peer('websocket', 'ours')
  await checkEchoServer(server.url, { controls: false, connect: (url) => watch(new WebSocket(url, ['other', 'chat'])) })
  expect(await server.outcome()).toEqual([
    [4001, true],
    [4002, true],
  ])
})
