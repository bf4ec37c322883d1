// Each program runs against the same server with `ws` and with anywire/compat/ws, and must see the same.
import { once } from 'node:events'
import { createServer } from 'node:http'
import { Agent } from 'node:https'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import { afterAll, expect, onTestFinished, test } from 'vitest'
import Theirs, { createWebSocketStream, WebSocketServer } from 'ws'
import { useTransport } from '../../src/compat-tls.ts'
import Ours, * as named from '../../src/compat-ws.ts'
import { issue, pki } from '../peers/certificates.ts'
import { freePort, scratchFolder } from '../peers/loopback.ts'
import * as proxies from '../peers/proxies.ts'
import { ws } from '../peers/websocket.ts'

const [plain, other, secure, otherSecure] = await Promise.all([ws(), ws(), ws({ secure: true }), ws({ secure: true })])
afterAll(() => Promise.all([plain, other, secure, otherSecure].map((server) => server.close())))
const { ca, client } = await pki()

function same(name, program, expected?) {
  test(name, async () => {
    const ours = await program(Ours)
    expect(ours).toStrictEqual(await program(Theirs))
    if (expected) expect(ours).toMatchObject(expected)
  })
}

async function open(WebSocket, ...args) {
  const socket = new WebSocket(...(args.length > 0 ? args : [plain.url]))
  onTestFinished(() => socket.terminate())
  await once(socket, 'open')
  return socket
}

async function ask(socket, ...args) {
  socket.send(...args)
  return once(socket, 'message')
}

const who = async (socket) => JSON.parse((await ask(socket, 'who'))[0])

/** The events until 'close', each with the state that it came in. */
function story(socket, describe = (error) => error.code ?? error.message) {
  const events = []
  socket.on('open', () => events.push(['open', socket.readyState]))
  socket.on('message', (data) => events.push(['message', String(data), socket.readyState]))
  socket.on('error', (error) => events.push(['error', describe(error), socket.readyState]))
  return new Promise((resolve) => {
    socket.on('close', (code, reason) => resolve([...events, ['close', code, reason, socket.readyState]]))
  })
}

function thrownBy(action) {
  try {
    action()
  } catch (error) {
    return error.constructor
  }
}

same('sends each kind of data, and gives Buffers back', async (WebSocket) => {
  const socket = await open(WebSocket, plain.url, ['a', 'b'])
  const bytes = Uint8Array.of(1, 2, 3)
  const kinds = ['é', '', 0, undefined, Buffer.from('a'), bytes.buffer, bytes.subarray(1), [4, 5], new Blob(['b'])]
  const seen = [socket.url, socket.protocol, socket.binaryType, socket.isPaused, socket.OPEN, WebSocket.CLOSED]
  for (const data of kinds) seen.push(await ask(socket, data))
  seen.push(await ask(socket, 'a', { binary: true }), await ask(socket, Buffer.from('b'), { binary: false }))
  socket.send('c', { fin: false })
  socket.send(Buffer.from('d'), { fin: false })
  seen.push(await ask(socket, 'e'), await ask(socket, 'fragments'))
  for (const type of ['arraybuffer', 'fragments', 'wrong']) {
    socket.binaryType = type
    seen.push(await ask(socket, bytes), await ask(socket, 'text'))
  }
  seen.push(Boolean(await new Promise((resolve) => socket.send('f', resolve))))
  return seen
})

same('pings, and answers pings unless autoPong is off', async (WebSocket) => {
  const socket = await open(WebSocket)
  socket.ping('a')
  const seen = [await once(socket, 'pong')]
  socket.ping(() => seen.push('sent'))
  seen.push(await once(socket, 'pong'), await ask(socket, 'ping'))
  const manual = await open(WebSocket, plain.url, { autoPong: false })
  manual.on('ping', (data) => manual.pong(`${data}? yes`))
  return [...seen, await ask(manual, 'ping')]
})

for (const command of ['close', 'terminate', 'garble', 'a'.repeat(11)]) {
  same(`ends after the server's answer to "${command}"`, async (WebSocket) => {
    const socket = await open(WebSocket, plain.url, { maxPayload: 10, perMessageDeflate: false })
    socket.send(command)
    return story(socket)
  })
}

same('drops what is sent after close(), and terminates with no error', async (WebSocket) => {
  const socket = await open(WebSocket)
  socket.send('crossed')
  socket.close(1008, Buffer.from('why'))
  const late = new Promise((resolve) => socket.send('late', (error) => resolve(error.message)))
  const terminated = await open(WebSocket).then((second) => [second.terminate(), story(second)][1])
  return [await late, terminated]
})

same('hears a message that crossed its Close frame', async (WebSocket) => {
  const socket = await open(WebSocket)
  socket.send('crossed')
  socket.close(1008, Buffer.from('why'))
  return story(socket)
})

same('throws the same kinds of error for mistakes', async (WebSocket) => {
  const connecting = new WebSocket(plain.url).on('error', () => {})
  const early = [() => connecting.send('a'), () => connecting.ping()].map(thrownBy)
  connecting.close()
  const sockets = await Promise.all([open(WebSocket), open(WebSocket), open(WebSocket)])
  const mistakes = [
    () => new WebSocket('nonsense'),
    () => new WebSocket('ftp://127.0.0.1'),
    () => new WebSocket(`${plain.url}#a`),
    () => new WebSocket(plain.url, ['a', 'a']),
    () => sockets[0].close(1005),
    () => sockets[1].close(1000, 'a'.repeat(124)),
    () => sockets[2].ping('a'.repeat(126)),
    () => sockets[2].send({}),
  ]
  return [...early, ...mistakes.map(thrownBy)]
})

same('reports each way of not opening', async (WebSocket) => {
  const abandoned = new WebSocket(plain.url)
  abandoned.close()
  const sockets = [
    abandoned,
    new WebSocket(`${plain.url}/status/401`),
    new WebSocket(`${plain.url}/redirect`),
    new WebSocket(`${plain.url}/redirect`, { followRedirects: true, maxRedirects: 2 }),
    new WebSocket(`${plain.url}/silent`, { handshakeTimeout: 20 }),
  ]
  const stories = sockets.map((socket) => story(socket))
  return [await Promise.all(stories), await story(new WebSocket(`ws://127.0.0.1:${await freePort()}`))]
})

same("shows the server's responses to listeners", async (WebSocket) => {
  const [{ statusCode, headers }] = await once(
    new WebSocket(plain.url).on('open', function () {
      this.close()
    }),
    'upgrade',
  )
  const refused = new WebSocket(`${plain.url}/status/429`)
  const [, response] = await once(refused, 'unexpected-response')
  const seen = [statusCode, headers.upgrade, response.statusCode, response.headers, await text(response)]
  return [...seen.with(3, { ...seen[3] }), refused.readyState, await [story(refused), refused.terminate()][0]]
})

same(
  'sends headers, an origin and a login',
  async (WebSocket) => {
    const options = { origin: 'https://a.test', headers: { 'X-A': 'b', Connection: 'close' }, auth: 'me:pw' }
    const { headers } = await who(await open(WebSocket, plain.url, options))
    return [headers.origin, headers['x-a'], headers.connection, headers.authorization]
  },
  ['https://a.test', 'b', 'Upgrade', `Basic ${btoa('me:pw')}`],
)

same(
  'follows redirects on request, and keeps credentials from another origin',
  async (WebSocket) => {
    const options = { followRedirects: true, headers: { Authorization: 'secret', Cookie: 'a=1', 'X-A': 'b' } }
    const seen = []
    for (const to of ['/here', `${other.url}/there`]) {
      const socket = await open(WebSocket, `${plain.url}/redirect?to=${to}`, options)
      const { headers } = await who(socket)
      seen.push([new URL(socket.url).pathname, headers.authorization, headers.cookie, headers['x-a']])
    }
    return seen
  },
  [
    ['/here', 'secret', 'a=1', 'b'],
    ['/there', undefined, undefined, 'b'],
  ],
)

same("takes Node's TLS options", async (WebSocket) => {
  const seen = []
  for (const options of [{ ca }, { ca, maxVersion: 'TLSv1.2' }, { rejectUnauthorized: false }]) {
    seen.push((await who(await open(WebSocket, secure.url, { ...client, ...options }))).client)
  }
  const stranger = await issue({ ca: true })
  const checkServerIdentity = () => new Error('no')
  for (const options of [{}, { ca: stranger.cert }, { ca, checkServerIdentity }]) {
    seen.push(await story(new WebSocket(secure.url, { ...client, ...options }), () => 'refused'))
  }
  return [...seen, await story(new WebSocket(secure.url, { ca, ...client, servername: 'other.test' }))]
})

same('has browser-style listeners', async (WebSocket) => {
  const socket = await open(WebSocket)
  const seen = []
  const listener = ({ type, data, target }) => seen.push([type, data, target === socket])
  socket.onmessage = () => seen.push('replaced')
  socket.onmessage = listener
  socket.addEventListener('message', listener)
  socket.addEventListener('message', listener)
  socket.addEventListener('message', { handleEvent: () => seen.push('once') }, { once: true })
  await ask(socket, 'a')
  socket.removeEventListener('message', listener)
  await ask(socket, Buffer.from('b'))
  socket.onclose = ({ code, reason, wasClean }) => seen.push([code, reason, wasClean])
  socket.send('close')
  await once(socket, 'close')
  return [...seen, socket.onmessage === listener, socket.onopen]
})

same('pauses and resumes', async (WebSocket) => {
  const socket = await open(WebSocket)
  const seen = []
  socket.on('message', (data) => seen.push(String(data)))
  socket.pause()
  socket.send('held')
  await sleep(30)
  seen.push(socket.isPaused)
  socket.resume()
  await once(socket, 'message')
  return seen
})

same(
  'is a stream, with backpressure',
  async (WebSocket) => {
    const socket = new WebSocket(plain.url, { perMessageDeflate: false })
    const stream = (WebSocket.createWebSocketStream ?? createWebSocketStream)(socket)
    for (let count = 0; count < 10; count++) stream.write(Buffer.alloc(100_000, 97 + count))
    while (!socket.isPaused) await sleep(1)
    stream.end()
    return [(await text(stream)).replace(/(.)\1{99999}/g, '$1'), socket.readyState]
  },
  ['abcdefghij', 3],
)

same('reaches a Unix socket', async (WebSocket) => {
  const folder = await scratchFolder()
  const server = createServer().listen(join(folder.path, 'ws.sock'))
  onTestFinished(() => folder.close().then(() => void server.close()))
  new WebSocketServer({ server }).on('connection', (socket, { url }) => socket.send(url))
  return (
    await once(
      new WebSocket(`ws+unix:${server.address()}:/a?b`).on('message', function () {
        this.close()
      }),
      'message',
    )
  ).map(String)
})

test('sends no client certificate after a redirect to another origin', async () => {
  const options = { ca, ...client, followRedirects: true }
  expect((await who(await open(Ours, `${secure.url}/redirect?to=/`, options))).client).toBe('test client')
  const events = await story(new Ours(`${secure.url}/redirect?to=${otherSecure.url}`, options))
  expect(events.map(([name]) => name)).toEqual(['error', 'close'])
})

test('goes through `proxy`, and through the transport of useTransport', async () => {
  const proxy = await proxies.start('http')
  onTestFinished(() => proxy.close())
  await open(Ours, plain.url, { proxy: proxy.url })
  expect(proxy.requests()).toEqual([`127.0.0.1:${plain.port}`])
  useTransport({ connect: () => Promise.reject(new Error('my transport')) })
  onTestFinished(() => useTransport(undefined))
  await expect(open(Ours)).rejects.toThrow('my transport')
})

test('refuses by name what it cannot honour', async () => {
  const options = {
    agent: new Agent(),
    createConnection() {},
    finishRequest() {},
    generateMask() {},
    localAddress: '127.0.0.1',
    lookup() {},
    protocolVersion: 8,
    secureContext: {},
    skipUTF8Validation: true,
  }
  for (const [name, value] of Object.entries(options)) {
    expect(() => new Ours(plain.url, { [name]: value })).toThrow(`\`${name}\``)
  }
  const socket = await open(Ours, plain.url, { agent: false, perMessageDeflate: true, unknown: 1 })
  expect(() => socket.send('a', { mask: false })).toThrow('`mask: false`')
  for (const Server of [named.WebSocketServer, named.Server, Ours.Server])
    expect(() => new Server()).toThrow('client side')
  expect([named.WebSocket, Ours.WebSocket, named.createWebSocketStream]).toEqual([
    Ours,
    Ours,
    Ours.createWebSocketStream,
  ])
})
