// WebSocket peers that a test drives frame by frame. Their framing is written here from RFC 6455, apart from ours.
import { concat, encodeUtf8 } from '../../../src/core/io/bytes.ts'
import { socketPair } from '../../../src/index.ts'
import { upgradeWebSocket, WebSocket } from '../../../src/websocket.ts'
import { closing, onTestFinished } from '../harness.ts'
import { field, latch, serving, talk } from '../http/network.ts'

export const [CONTINUATION, TEXT, BINARY, CLOSE, PING, PONG] = [0, 1, 2, 8, 9, 10]

const toBytes = (data) => (typeof data === 'string' ? encodeUtf8(data) : Uint8Array.from(data))

/** `size` forces the length into 2 or 8 bytes, and `length` claims another than the payload's. */
export function frame(opcode, data = '', { fin = true, rsv = 0, masked = false, size, length } = {}) {
  const payload = toBytes(data)
  length ??= payload.length
  size ??= length > 65_535 ? 8 : length > 125 ? 2 : 0
  const extended = new DataView(new ArrayBuffer(8))
  extended.setBigUint64(0, BigInt(length))
  const key = masked ? [0x37, 0xfa, 0x21, 0x3d] : []
  return concat([
    Uint8Array.of((fin << 7) | (rsv << 4) | opcode, (masked << 7) | { 0: Number(length), 2: 126, 8: 127 }[size]),
    new Uint8Array(extended.buffer, 8 - size),
    Uint8Array.from(key),
    masked ? payload.map((byte, index) => byte ^ key[index % 4]) : payload,
  ])
}

export const closePayload = (code, reason = '') => concat([Uint8Array.of(code >> 8, code & 255), toBytes(reason)])

async function readFrame(reader) {
  const [first, second] = await reader.readExactly(2)
  const size = { 126: 2, 127: 8 }[second & 127] ?? 0
  const length = size ? (await reader.readExactly(size)).reduce((sum, byte) => sum * 256 + byte) : second & 127
  const key = second & 128 ? [...(await reader.readExactly(4))] : undefined
  const payload = (await reader.readExactly(length)).map((byte, index) => (key ? byte ^ key[index % 4] : byte))
  const opcode = first & 15
  const code = opcode === CLOSE && length > 0 ? payload[0] * 256 + payload[1] : undefined
  const text = new TextDecoder().decode(payload.subarray(code ? 2 : 0))
  return { fin: first >= 128, rsv: (first >> 4) & 7, opcode, size, key, payload, code, text }
}

/** Collects what a WebSocket fires. `ended` gives the close event's fields, with the error if there was one. */
export function watch(socket) {
  const events = []
  const messages = []
  const ended = latch()
  let arrived = latch()
  let error
  socket.binaryType = 'arraybuffer'
  for (const type of ['open', 'message', 'error', 'close']) socket.addEventListener(type, () => events.push(type))
  socket.addEventListener('message', ({ data }) => {
    messages.push(data instanceof ArrayBuffer ? new Uint8Array(data) : data)
    arrived.resolve()
  })
  socket.addEventListener('error', (event) => {
    error = event.error
  })
  socket.addEventListener('close', ({ code, reason, wasClean }) => {
    ended.resolve({ code, reason, wasClean, ...(error && { error }) })
    arrived.resolve()
  })
  const opened = new Promise((resolve) => socket.addEventListener('open', resolve))
  onTestFinished(() => socket.abort?.())
  async function next() {
    for (; messages.length === 0; arrived = latch()) {
      if (socket.readyState === socket.CLOSED) throw error ?? new Error('It closed with no message')
      await arrived
    }
    return messages.shift()
  }
  return { socket, events, messages, ended, next, opened: Promise.race([opened, ended]) }
}

function framed(end, masked) {
  const encode = (opcode, data?, options?) => frame(opcode, data, { masked, ...options })
  return { ...end, masked, encode, say: (...args) => end.send(encode(...args)), hear: () => readFrame(end.reader) }
}

async function acceptFor(key) {
  const digest = await crypto.subtle.digest('SHA-1', encodeUtf8(`${key}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`))
  return btoa(String.fromCharCode(...new Uint8Array(digest)))
}

const lines = (headers) =>
  Object.entries(headers)
    .flatMap(([name, value]) => [value ?? []].flat().map((each) => `${name}: ${each}\r\n`))
    .join('')

/** A transport whose one connection ends at `peer`. `answer` reads the handshake, and answers it with these changes. */
export function scriptedServer() {
  const [near, far] = socketPair()
  const peer = framed(talk(closing(far)), false)
  const dialled = []
  const transport = {
    async connect(to) {
      dialled.push(to)
      return near
    },
  }
  async function answer(changes = {}, { status = '101 Switching Protocols', after = new Uint8Array() } = {}) {
    const request = await peer.request()
    const accept = await acceptFor(field(request, 'sec-websocket-key'))
    const headers = { Upgrade: 'websocket', Connection: 'Upgrade', 'Sec-WebSocket-Accept': accept, ...changes }
    await peer.send(concat([encodeUtf8(`HTTP/1.1 ${status}\r\n${lines(headers)}\r\n`), after]))
    return request
  }
  return { peer, transport, dialled, answer }
}

/** Our client, still connecting to a scripted server. */
export function dialling(options = {}, url = 'ws://a.test/') {
  const server = scriptedServer()
  return { ...server, ...watch(new WebSocket(url, { transport: server.transport, ...options })) }
}

export async function openClient(options?) {
  const client = dialling(options)
  await client.answer()
  await client.socket.opened
  return client
}

export function handshake(changes = {}, line = 'GET /chat HTTP/1.1') {
  const headers = {
    Host: 'a.test',
    Upgrade: 'websocket',
    Connection: 'Upgrade',
    'Sec-WebSocket-Key': 'dGhlIHNhbXBsZSBub25jZQ==',
    'Sec-WebSocket-Version': '13',
  }
  return `${line}\r\n${lines({ ...headers, ...changes })}\r\n`
}

/** Our server, after a scripted client has sent `request`. `head` is its answer, and `peer` that client. */
export async function accepting(options = {}, request = handshake()) {
  const accepted = latch()
  const connectionErrors = []
  const handler = (received) => {
    const { socket, response } = upgradeWebSocket(received, options)
    accepted.resolve(watch(socket))
    return response
  }
  const served = await serving(handler, { onConnectionError: (error) => connectionErrors.push(error) })
  const peer = framed(await served.dial(), true)
  await peer.send(request)
  return { ...served, connectionErrors, peer, head: await peer.head(), ...(await accepted) }
}

export async function openServer(options?) {
  const server = await accepting(options)
  await server.socket.opened
  return server
}

/** For tests that hold in both roles. */
export const roles = { client: openClient, server: openServer }

/** Lets everything that is not waiting on a peer or a timer run. */
export async function settle() {
  for (let round = 0; round < 3; round++) await new Promise((resolve) => setTimeout(resolve))
}
