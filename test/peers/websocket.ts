// WebSocket servers, and a client. Every server echoes, and obeys the same few text commands.
import { once } from 'node:events'
import { createServer as createHttpServer } from 'node:http'
import { createServer as createHttpsServer } from 'node:https'
import { join } from 'node:path'
import { WebSocket, WebSocketServer } from 'ws'
import { serve } from '../../src/http.ts'
import { upgradeWebSocket } from '../../src/websocket.ts'
import { pki } from './certificates.ts'
import { freePort, listenOnLoopback, scratchFolder, startProgram } from './loopback.ts'

/** A node:https server that demands a client certificate. */
export async function mutualTlsServer(handler?) {
  const { ca, server } = await pki()
  return createHttpsServer({ ...server, ca, requestCert: true, rejectUnauthorized: true }, handler)
}

const commands = {
  who(socket, request) {
    const client = request.socket.getPeerCertificate?.().subject?.CN
    socket.send(JSON.stringify({ client, url: request.url, headers: request.headers }))
  },
  fragments(socket) {
    socket.send(Buffer.from('é').subarray(0, 1), { binary: false, fin: false })
    socket.ping('between')
    socket.send(Buffer.from('é').subarray(1))
  },
  ping(socket) {
    socket.ping('are you there')
    socket.on('pong', (data) => String(data) === 'between' || socket.send(`pong: ${data}`))
  },
  close: (socket) => socket.close(4001, 'asked to'),
  terminate: (socket) => socket.terminate(),
  garble: (socket) => socket.send(Buffer.of(0xff), { binary: false }),
}

/**
 * The server of `ws`, with compression on offer. With `secure` it demands a client certificate. The path /status/N gets
 * that status, /redirect?to=URL a 302, and /silent no answer. `closes` gives the codes and reasons that it has seen.
 */
export async function ws({ secure = false } = {}) {
  const server = secure ? await mutualTlsServer() : createHttpServer()
  const sockets = new WebSocketServer({ noServer: true, perMessageDeflate: true })
  const closes = []
  server.on('upgrade', (request, stream, head) => {
    const { pathname, searchParams } = new URL(request.url, 'http://localhost')
    const refuse = (status, more = '') => stream.end(`HTTP/1.1 ${status} No\r\n${more}Content-Length: 4\r\n\r\nbody`)
    if (pathname === '/silent') return
    if (pathname === '/redirect') return refuse(302, `Location: ${searchParams.get('to') ?? request.url}\r\n`)
    if (pathname.startsWith('/status/')) return refuse(pathname.slice(8), 'Set-Cookie: a=1\r\n')
    sockets.handleUpgrade(request, stream, head, (socket) => {
      closes.push(once(socket, 'close').then(([code, reason]) => [code, String(reason)], String))
      socket.on('message', (data, binary) => {
        if (!binary && Object.hasOwn(commands, String(data))) commands[data](socket, request)
        else socket.send(data, { binary })
      })
    })
  })
  const listening = await listenOnLoopback(server)
  const url = `${secure ? 'wss' : 'ws'}://127.0.0.1:${listening.port}`
  return { ...listening, url, closes: () => Promise.all(closes) }
}

const DENO_SERVER = `
const [port, cert, key] = [Number(Deno.args[0]), ...['cert.pem', 'key.pem'].map((name) => Deno.readTextFileSync(name))]
Deno.serve({ hostname: '127.0.0.1', port, cert, key }, (request) => {
  const { socket, response } = Deno.upgradeWebSocket(request, { protocol: 'chat' })
  socket.onmessage = ({ data }) => (data === 'close' ? socket.close(4001, 'asked to') : socket.send(data))
  return response
})`

const PYTHON_SERVER = `
import asyncio, ssl, sys, websockets

async def echo(socket, *_):
    async for message in socket:
        if message == 'close':
            await socket.close(4001, 'asked to')
        elif message == 'fragments':
            await socket.send(['', 'é', ''])
        elif message == 'ping':
            await (await socket.ping('are you there'))
            await socket.send('pong: are you there')
        else:
            await socket.send(message)

async def main():
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile='ca.pem')
    context.load_cert_chain('cert.pem', 'key.pem')
    context.verify_mode = ssl.CERT_REQUIRED
    async with websockets.serve(echo, '127.0.0.1', int(sys.argv[1]), ssl=context, subprotocols=['chat'], max_size=None):
        print('ready', flush=True)
        await asyncio.Future()

asyncio.run(main())`

/** Starts a program in a folder that holds `files(port)` and the server's certificate, key and CA. */
export async function startWithCertificates(command, argsFor, files, ready?) {
  const { ca, server } = await pki()
  const port = await freePort()
  const folder = await scratchFolder({ 'ca.pem': ca, 'cert.pem': server.cert, 'key.pem': server.key, ...files(port) })
  const env = { ...process.env, DENO_NO_UPDATE_CHECK: '1' }
  const program = await startProgram(command, argsFor(String(port)), { port, ready, cwd: folder.path, env })
  return { port, url: `wss://127.0.0.1:${port}`, close: () => program.close().finally(folder.close) }
}

/** Deno's server, over TLS. It cannot ask for a client certificate. */
export function deno() {
  const command = join(import.meta.dirname, '../../node_modules/.bin/deno')
  const args = (port) => ['run', '--allow-net=127.0.0.1', '--allow-read=.', 'server.js', port]
  return startWithCertificates(command, args, () => ({ 'server.js': DENO_SERVER }), /Listening/)
}

/** The server of Python's websockets, which demands a client certificate. It needs Debian's python3-websockets. */
export function python() {
  const files = () => ({ 'server.py': PYTHON_SERVER })
  return startWithCertificates('/usr/bin/python3', (port) => ['server.py', port], files, /ready/)
}

/** Our own server, for other people's clients. It echoes, and `outcome` closes it and gives what it has seen. */
export async function ours({ secure = false } = {}) {
  const seen = []
  const tls = secure ? { identity: (await pki()).server } : undefined
  const server = await serve({ port: 0, tls }, (request) => {
    if (!request.headers.has('upgrade')) return new Response('A page')
    const { socket, response } = upgradeWebSocket(request, { protocol: 'chat' })
    socket.onmessage = ({ data }) => (data === 'close' ? socket.close(4001, 'asked to') : socket.send(data))
    socket.onclose = ({ code, wasClean }) => seen.push([code, wasClean])
    return response
  })
  const outcome = () => server.close().then(() => seen.sort())
  return { url: server.url.replace('http', 'ws'), outcome, close: () => server.close({ timeout: 1 }) }
}

/** Has the client of `ws` talk to an echo server, with a client certificate, and gives what it saw. */
export async function visit(url) {
  const { ca, client } = await pki()
  const socket = new WebSocket(url, ['other', 'chat'], { ca, ...client })
  await once(socket, 'open')
  const ask = async (event, action) => (await Promise.all([once(socket, event), action()]))[0][0]
  const large = Buffer.alloc(600_001, 'abcdefg')
  const seen = {
    protocol: socket.protocol,
    extensions: socket.extensions,
    fragments: String(await ask('message', () => commands.fragments(socket))),
    large: large.equals(await ask('message', () => socket.send(large))),
    pong: String(await ask('pong', () => socket.ping('hello'))),
  }
  return { ...seen, code: await ask('close', () => socket.close(4002)) }
}
