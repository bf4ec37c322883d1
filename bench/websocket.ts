// WebSockets over TLS against `ws`, and the memory behind a slow reader: node bench/websocket.ts [--rounds 7] [-t row]
// The other end is always `ws`, in a process of its own. It exits with 1 if a byte is wrong or memory is not flat.
import { fork } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { createServer } from 'node:https'
import { setTimeout as sleep } from 'node:timers/promises'
import { parseArgs } from 'node:util'
import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import Ws, { WebSocketServer } from 'ws'
import CompatWs from '../src/compat-ws.ts'
import { serve } from '../src/http.ts'
import { upgradeWebSocket, WebSocket } from '../src/websocket.ts'

const MB = 1_000_000
const MOST_GROWTH = 16 * MB
const block = randomBytes(65_536)
const small = 'A short message, as a chat or a price feed would send one.'.padEnd(64)

/** `window` is how many messages are on their way at once. */
const loads = {
  '64-byte text, echoed one at a time': { message: small, count: 5000, window: 1 },
  '64-byte text, echoed 100 at a time': { message: small, count: 30_000, window: 100 },
  '64 KiB binary, echoed 16 at a time': { message: block, count: 800, window: 16, unit: block.length / MB },
}

/** Each opens a client, calls `onMessage` with text or bytes, and gives the socket. */
const clients = {
  ws: (url, ca, onMessage) => emitterClient(Ws, url, ca, onMessage),
  async 'anywire, events'(url, ca, onMessage) {
    const socket = new WebSocket(url, { tls: { ca } })
    socket.binaryType = 'arraybuffer'
    socket.onmessage = ({ data }) => onMessage(typeof data === 'string' ? data : new Uint8Array(data))
    return socket.opened.then(() => socket)
  },
  async 'anywire, messages()'(url, ca, onMessage) {
    const socket = new WebSocket(url, { tls: { ca } })
    void forEachMessage(socket, onMessage)
    return socket.opened.then(() => socket)
  },
  'anywire/compat/ws': (url, ca, onMessage) => emitterClient(CompatWs, url, ca, onMessage),
}

/** Each starts an echo server, and gives its port. */
const servers = {
  ws: (identity) =>
    wsServer(identity, (socket) => socket.on('message', (data, binary) => socket.send(data, { binary }))),
  'anywire, events': (identity) =>
    ourServer(identity, (socket) => {
      socket.binaryType = 'arraybuffer'
      socket.onmessage = ({ data }) => socket.send(data)
    }),
  'anywire, messages()': (identity) =>
    ourServer(identity, (socket) => forEachMessage(socket, (message) => socket.send(message))),
}

/** What the other process can be asked to do. */
const remote = {
  echoServer: ({ identity }) => servers.ws(identity),
  pouringServer: ({ identity, count }) => wsServer(identity, (socket) => pour(socket, count)),
  client: ({ url, ca, row }) => echo(clients.ws, url, ca, loads[row]),
}

if (process.send) {
  process.on('message', async ({ task, ...given }) => process.send((await remote[task](given)) ?? null))
  process.on('disconnect', () => process.exit())
} else {
  await measure()
}

async function measure() {
  const options = { rounds: { type: 'string', default: '7' }, row: { type: 'string', short: 't', default: '' } }
  const { values } = parseArgs({ options })
  const { pki } = await import('../test/peers/certificates.ts')
  const { ca, server: identity } = await pki()
  const child = fork(import.meta.filename)
  const ask = async (message) => (await Promise.all([once(child, 'message'), child.send(message)]))[0][0]
  const urlOf = (port) => `wss://127.0.0.1:${port}`
  const theirs = urlOf(await ask({ task: 'echoServer', identity }))
  const urls = {}
  for (const [name, start] of Object.entries(servers)) urls[name] = urlOf(await start(identity))
  for (const [row, load] of Object.entries(loads)) {
    const sides = {
      client: [Object.keys(clients), (name) => echo(clients[name], theirs, ca, load)],
      server: [Object.keys(servers), (name) => ask({ task: 'client', url: urls[name], ca, row })],
    }
    for (const [side, [names, run]] of Object.entries(sides)) {
      const title = `WebSocket ${side}: ${row}`
      if (title.includes(values.row)) await compare(title, load, names, run, Number(values.rounds))
    }
  }
  if ('slow reader'.includes(values.row)) {
    const count = 8000
    await slowReader(urlOf(await ask({ task: 'pouringServer', identity, count })), ca, count)
  }
  process.exit()
}

/** Contenders take turns, and each reports its median. The first round only warms up. */
async function compare(title, { count, unit }, names, run, rounds) {
  const samples = Object.fromEntries(names.map((name) => [name, []]))
  for (let round = 0; round <= rounds; round++) {
    for (const name of names) {
      const before = process.cpuUsage()
      const seconds = await run(name)
      const { user, system } = process.cpuUsage(before)
      if (round > 0) samples[name].push({ rate: (count * (unit ?? 1)) / seconds, cpu: (user + system) / count })
    }
  }
  const median = (name, key) => samples[name].map((sample) => sample[key]).sort((a, b) => a - b)[rounds >> 1]
  console.log(title)
  for (const name of names) {
    const [rate, cpu] = [median(name, 'rate'), median(name, 'cpu')]
    const speed = `${Math.round(rate)} ${unit ? 'MB/s' : '/s'} (${(rate / median('ws', 'rate')).toFixed(2)} of ws)`
    const cost = `${cpu.toFixed(1)} µs of CPU each (${(cpu / median('ws', 'cpu')).toFixed(2)} times)`
    console.log(`  ${name.padEnd(20)} ${speed.padEnd(28)} ${cost}`)
  }
}

/** Gives the seconds from the first message to the last echo. */
async function echo(open, url, ca, { message, count, window }) {
  const done = Promise.withResolvers()
  let [sent, received] = [window, 0]
  const socket = await open(url, ca, (data) => {
    if (typeof message === 'string' ? data !== message : !message.equals(data)) throw new Error('An echo is wrong')
    if (sent++ < count) socket.send(message)
    if (++received === count) done.resolve()
  })
  const started = performance.now()
  for (let index = 0; index < window; index++) socket.send(message)
  await done.promise
  const seconds = (performance.now() - started) / 1000
  socket.close()
  return seconds
}

async function slowReader(url, ca, count) {
  setFlagsFromString('--expose-gc')
  const collectGarbage = runInNewContext('gc')
  const live = () => {
    // Buffers are freed by the collection after the one that finds them dead.
    collectGarbage()
    collectGarbage()
    const { heapUsed, arrayBuffers } = process.memoryUsage()
    return (heapUsed + arrayBuffers) / MB
  }
  const samples = [live()]
  let [received, first] = [0, undefined]
  for await (const message of new WebSocket(url, { tls: { ca } }).messages()) {
    first ??= Buffer.from(message)
    if (!first.equals(message)) throw new Error('A message is wrong')
    if (received++ % (count / 10) > 0) continue
    await sleep(300)
    samples.push(live())
  }
  const [before, most] = [samples[0], Math.max(...samples)]
  console.log(`WebSocket client: ${Math.round((received * block.length) / MB)} MB to a reader that stops ten times`)
  console.log(`  live memory ${before.toFixed(1)} MB before, and ${most.toFixed(1)} MB at most`)
  if (received !== count || (most - before) * MB > MOST_GROWTH) process.exitCode = 1
}

async function pour(socket, count) {
  for (let index = 0; index < count; index++) await new Promise((resolve) => socket.send(block, resolve))
  socket.close()
}

async function emitterClient(Class, url, ca, onMessage) {
  const socket = new Class(url, { ca, perMessageDeflate: false })
  socket.on('message', (data, binary) => onMessage(binary ? data : data.toString()))
  await once(socket, 'open')
  return socket
}

async function forEachMessage(socket, onMessage) {
  for await (const message of socket.messages()) onMessage(message)
}

async function wsServer(identity, onConnection) {
  const server = createServer(identity)
  new WebSocketServer({ server }).on('connection', onConnection)
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return server.address().port
}

async function ourServer(identity, onConnection) {
  const server = await serve({ port: 0, tls: { identity } }, (request) => {
    const { socket, response } = upgradeWebSocket(request)
    onConnection(socket)
    return response
  })
  return server.port
}
