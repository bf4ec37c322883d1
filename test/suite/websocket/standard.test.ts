import { concat } from '../../../src/core/io/bytes.ts'
import { createWebSocket, WebSocket } from '../../../src/websocket.ts'
import { describe, expect, fails, test } from '../harness.ts'
import { field } from '../http/network.ts'
import { BINARY, dialling, frame, openClient, openServer, scriptedServer, TEXT, watch } from './scripted.ts'

const once = (target, type) => new Promise((resolve) => target.addEventListener(type, resolve, { once: true }))

/** The name of the DOMException that `action` throws. */
function thrownBy(action) {
  try {
    action()
  } catch (error) {
    expect(error).toBeInstanceOf(DOMException)
    return error.name
  }
}

describe('the standard WebSocket class', () => {
  test('starts as the WHATWG standard says', async () => {
    const { socket } = dialling({}, 'HTTP://A.test:80/a/../b?c')
    expect(socket).toBeInstanceOf(EventTarget)
    expect(socket).toMatchObject({ url: 'ws://a.test/b?c', readyState: 0, protocol: '', extensions: '' })
    expect(socket).toMatchObject({ bufferedAmount: 0, onopen: null, onmessage: null, onerror: null, onclose: null })
    for (const holder of [WebSocket, socket]) {
      expect([holder.CONNECTING, holder.OPEN, holder.CLOSING, holder.CLOSED]).toEqual([0, 1, 2, 3])
    }
    expect(thrownBy(() => socket.send('early'))).toBe('InvalidStateError')
    expect(dialling({}, new URL('https://a.test')).socket.url).toBe('wss://a.test/')
    expect((await openServer()).socket).toBeInstanceOf(WebSocket)
  })

  test('throws a SyntaxError for a bad URL or bad subprotocols', () => {
    const Offline = createWebSocket({ transport: scriptedServer().transport })
    for (const url of ['ws://', 'ftp://a.test/', 'ws://a.test/#b', 'ws://a.test/#', 'ws://a.test:99999/']) {
      expect(
        thrownBy(() => new Offline(url)),
        url,
      ).toBe('SyntaxError')
    }
    for (const protocols of ['', 'a b', 'a,b', 'é', 'a\r\nX: 1', ['a', 'a'], new Set(['']), { protocols: 'a b' }]) {
      expect(thrownBy(() => new Offline('ws://a.test', protocols))).toBe('SyntaxError')
    }
  })

  test('refuses at once an option that it would not honour', async () => {
    const cases = [
      [{ ca: 'PEM' }, /Unknown name "ca"/],
      [{ tls: { rejectUnauthorized: false } }, /rejectUnauthorized/],
      [{ headers: { 'sec-websocket-protocol': 'a' } }, /as protocols/],
      [{ headers: { 'Sec-WebSocket-Extensions': 'permessage-deflate' } }, /Leave it out/],
      [{ headers: { A: 'b\r\nC: d' } }, /line break/],
      [{ pingInterval: 0 }, /pingInterval/],
      [{ maxMessageSize: '1' }, /maxMessageSize/],
      [{ timeout: -1 }, /timeout/],
    ]
    const Offline = createWebSocket({ transport: scriptedServer().transport })
    for (const [options, message] of cases) {
      await fails(() => new Offline('ws://a.test', options), 'INVALID_ARGUMENT', message)
      await fails(() => new Offline('ws://a.test', 'chat', options), 'INVALID_ARGUMENT', message)
      await fails(() => createWebSocket(options), 'INVALID_ARGUMENT', message)
    }
  })

  test('checks the arguments of close() in every state, and lets a server use more codes', async () => {
    const { socket, peer } = await openClient()
    for (let round = 0; round < 2; round++) {
      for (const code of [0, null, 'x', 999, 1001, 1005, 2999, 5000, 66_536]) {
        expect(thrownBy(() => socket.close(code))).toBe('InvalidAccessError')
      }
      expect(thrownBy(() => socket.close(1000, 'é'.repeat(62)))).toBe('SyntaxError')
      socket.close(undefined, 'a'.repeat(123))
    }
    expect(await peer.hear()).toMatchObject({ code: 1000, text: 'a'.repeat(123) })
    const server = await openServer()
    for (const code of [1004, 1005, 1006, 1015]) {
      expect(thrownBy(() => server.socket.close(code))).toBe('InvalidAccessError')
    }
    server.socket.close(1011)
    expect((await server.peer.hear()).code).toBe(1011)
  })

  test('sends each kind of data in order, as it was at the call, and counts it until it has left', async () => {
    const { socket, peer } = await openClient()
    const bytes = Uint8Array.of(1, 2, 3, 4)
    const views = [bytes.buffer, bytes.subarray(1, 3), new DataView(bytes.buffer, 3), new Uint16Array(bytes.buffer, 2)]
    for (const data of [new Blob([bytes]), ...views, 'é\ud800', 42, null]) socket.send(data)
    expect([socket.bufferedAmount, bytes]).toEqual([4 + 4 + 2 + 1 + 2 + 5 + 2 + 4, Uint8Array.of(1, 2, 3, 4)])
    bytes.fill(0)
    for (const expected of [[1, 2, 3, 4], [1, 2, 3, 4], [2, 3], [4], [3, 4]]) {
      expect(await peer.hear()).toMatchObject({ opcode: BINARY, payload: Uint8Array.from(expected) })
    }
    for (const text of ['é\ufffd', '42', 'null']) expect(await peer.hear()).toMatchObject({ opcode: TEXT, text })
    await peer.say(TEXT, 'got it')
    await once(socket, 'message')
    expect(socket.bufferedAmount).toBe(0)
  })

  test('fires each event in a task of its own, so a program that awaits them in turn misses none', async () => {
    const { transport, answer } = scriptedServer()
    const socket = new WebSocket('ws://a.test:81/b', { transport })
    const slowly = async (type) => {
      for (let step = 0; step < 100; step++) await step
      return once(socket, type)
    }
    void answer({}, { after: concat([frame(BINARY, 'a'), frame(BINARY, 'b'), frame(TEXT, 'c')]) })
    await slowly('open')
    const first = await slowly('message')
    socket.binaryType = 'arraybuffer'
    socket.binaryType = 'nodebuffer'
    const [second, third] = [await slowly('message'), await slowly('message')]
    expect(first).toBeInstanceOf(MessageEvent)
    expect([await first.data.text(), first.origin]).toEqual(['a', 'ws://a.test:81'])
    expect(second.data).toBeInstanceOf(ArrayBuffer)
    expect([new Uint8Array(second.data), third.data]).toEqual([Uint8Array.of(98), 'c'])
    socket.abort()
  })

  test('calls an on… handler once, on the socket, until it is removed', async () => {
    const { socket, peer, next } = await openClient()
    const calls = []
    socket.onmessage = () => calls.push('replaced')
    socket.onmessage = function ({ data }) {
      calls.push([this === socket, data])
    }
    await peer.say(TEXT, 'a')
    await next()
    socket.onmessage = undefined
    await peer.say(TEXT, 'b')
    await next()
    socket.onerror = ({ error, message }) => calls.push([error.code, message === error.message])
    socket.onclose = ({ code }) => calls.push([code, socket.readyState])
    socket.abort()
    await once(socket, 'close')
    expect([socket.onmessage, ...calls]).toEqual([null, [true, 'a'], ['CLOSED', true], [1006, 3]])
  })

  test("createWebSocket keeps each customer's options apart, and a socket's own options win", async () => {
    const options = { headers: { Authorization: 'first', 'X-App': 'shop' }, protocols: ['old'] }
    const First = createWebSocket(options)
    options.headers.Authorization = 'second'
    options.protocols[0] = 'new'
    const Second = createWebSocket(options)
    const sent = async (Class, protocols, more?) => {
      const { transport, peer } = scriptedServer()
      const { socket } = watch(new Class('ws://a.test', protocols, { transport, ...more }))
      expect(socket).toBeInstanceOf(WebSocket)
      const request = await peer.request()
      return ['authorization', 'x-app', 'sec-websocket-protocol'].map((name) => field(request, name))
    }
    expect(await sent(First)).toEqual(['first', 'shop', 'old'])
    expect(await sent(Second, [])).toEqual(['second', 'shop', 'new'])
    expect(await sent(First, 'own', { headers: { authorization: 'third' } })).toEqual(['third', 'shop', 'own'])
  })
})
