import { fromBase64 } from '../../../src/core/io/bytes.ts'
import { upgradeWebSocket } from '../../../src/websocket.ts'
import { describe, expect, fails, test } from '../harness.ts'
import { field, latch, serving } from '../http/network.ts'
import {
  accepting,
  CLOSE,
  closePayload,
  dialling,
  frame,
  handshake,
  openServer,
  settle,
  TEXT,
  watch,
} from './scripted.ts'

describe("a WebSocket client's handshake", () => {
  test('is the request of RFC 6455 §4.1, with a fresh key and no extension', async () => {
    const options = { protocols: ['chat', 'Chat.v2'], headers: { Origin: 'https://b.test' } }
    const { peer, dialled } = dialling(options, 'ws://me:s%40crt@a.test:81/a b?c=é')
    const [line, ...headers] = (await peer.head()).split('\r\n')
    expect([line, dialled]).toEqual(['GET /a%20b?c=%C3%A9 HTTP/1.1', [{ host: 'a.test', port: 81 }]])
    expect(headers).toEqual([
      'Host: a.test:81',
      'Upgrade: websocket',
      'Connection: Upgrade',
      expect.stringMatching(/^Sec-WebSocket-Key: /),
      'Sec-WebSocket-Version: 13',
      'Origin: https://b.test',
      'Sec-WebSocket-Protocol: chat, Chat.v2',
      `Authorization: Basic ${btoa('me:s@crt')}`,
      'User-Agent: anywire',
      'Accept: */*',
    ])
    const other = await dialling().answer()
    const key = field(other, 'sec-websocket-key')
    expect([fromBase64(key).length, field(other, 'host')]).toEqual([16, 'a.test'])
    expect(headers[3]).not.toContain(key)
  })

  test('sends nothing before the answer, and loses no message that comes with it', async () => {
    const { socket, peer, answer, next } = dialling({ protocols: ['a', 'b'] })
    const writing = socket.write('early')
    await settle()
    const changes = { Upgrade: 'WebSocket', Connection: 'keep-alive, UPGRADE', 'Sec-WebSocket-Protocol': 'b' }
    const before = (await peer.reader.peek(1)) && peer.reader.buffered
    expect(new TextDecoder().decode(await peer.reader.peek(before))).toMatch(/^GET .*\r\n\r\n$/s)
    await answer(changes, { after: frame(TEXT, 'welcome') })
    await writing
    expect([await next(), (await peer.hear()).text, socket.protocol]).toEqual(['welcome', 'early', 'b'])
  })

  const faults = [
    [{ Upgrade: undefined }, /Upgrade: websocket/],
    [{ Upgrade: 'h2c' }, /Upgrade: websocket/],
    [{ Upgrade: 'websocket, h2c' }, /Upgrade: websocket/],
    [{ Connection: undefined }, /Connection/],
    [{ Connection: 'upgraded' }, /Connection/],
    [{ 'Sec-WebSocket-Accept': undefined }, /Accept/],
    [{ 'Sec-WebSocket-Accept': 's3pPLMBiTxaQ9kYGzzhZRbK+xOo=' }, /Accept/],
    [{ 'sec-websocket-accept': 'a second one' }, /Accept/],
    [{ 'Sec-WebSocket-Extensions': 'permessage-deflate' }, /extension "permessage-deflate"/],
    [{ 'Sec-WebSocket-Protocol': 'a' }, /"a", which was not offered/],
    [{ 'Sec-WebSocket-Protocol': 'A' }, /not offered/, ['a']],
    [{ 'Sec-WebSocket-Protocol': ['a', 'b'] }, /not offered/, ['a', 'b']],
    [{}, /none of the subprotocols/, ['a']],
  ]
  test('fails for an answer that breaks a rule, and reads nothing after it', async () => {
    for (const [changes, message, protocols] of faults) {
      const { socket, peer, answer, ended, events } = dialling({ protocols })
      await answer(changes, { after: frame(TEXT, 'unheard') })
      const error = await fails(socket.opened, 'WEBSOCKET_PROTOCOL', message)
      expect([await ended, events]).toEqual([{ code: 1006, reason: '', wasClean: false, error }, ['error', 'close']])
      await peer.ended()
    }
  })

  test('fails for any other status, follows no redirect, and leaves no connection open', async () => {
    const advice = { 200: /path/, 302: /no redirects/, 401: /credentials/, 426: /passes upgrades/, 503: /failed/ }
    for (const [status, message] of Object.entries(advice)) {
      const { socket, peer, answer, dialled } = dialling({}, 'ws://a.test/?token=secret')
      await answer({ Location: 'http://b.test/', 'Content-Length': 100 }, { status })
      const error = await fails(socket.opened, 'WEBSOCKET_REFUSED', message)
      expect(error.message).toContain(`status ${status}`)
      expect(error.message).not.toContain('secret')
      expect([error.host, error.port, dialled.length]).toEqual(['a.test', 80, 1])
      await peer.ended()
    }
  })

  test('ends at its timeout, at close() and at its signal', async () => {
    await fails(dialling({ timeout: 5 }).socket.opened, 'TIMEOUT')
    const { socket, peer, ended, events } = dialling()
    await peer.head()
    socket.close()
    expect([socket.readyState, events]).toEqual([socket.CLOSING, []])
    expect(await ended).toMatchObject({ code: 1006, error: { code: 'CLOSED', message: /before it had opened/ } })
    await peer.ended()
    const reason = new Error('enough')
    const early = dialling({ signal: AbortSignal.abort(reason) })
    expect([(await early.ended).error, early.dialled]).toEqual([reason, []])
    const controller = new AbortController()
    const late = dialling({ signal: controller.signal })
    await late.answer()
    await late.socket.opened
    controller.abort(reason)
    expect((await late.ended).error).toBe(reason)
  })

  test('fails if the transport cannot connect', async () => {
    const transport = { connect: () => Promise.reject(new Error('no route')) }
    expect((await dialling({ transport }).ended).error).toMatchObject({ code: 'CONNECT_FAILED', host: 'a.test' })
  })
})

describe('upgradeWebSocket', () => {
  test('answers the example of RFC 6455 §1.3, agrees to no extension, and keeps a frame that came early', async () => {
    const request = handshake({
      Upgrade: 'h2c, WebSocket',
      Connection: 'keep-alive, upgrade',
      'Sec-WebSocket-Extensions': ['permessage-deflate; client_max_window_bits', 'x ; a = "\\1"; b=c'],
    })
    const early = String.fromCharCode(...frame(TEXT, 'early', { masked: true }))
    const { head, socket, next } = await accepting({}, request + early)
    expect(head.split('\r\n').map((line) => line.replace(/^[^:]+:/, (name) => name.toLowerCase()))).toEqual([
      'HTTP/1.1 101 Switching Protocols',
      'connection: Upgrade',
      'sec-websocket-accept: s3pPLMBiTxaQ9kYGzzhZRbK+xOo=',
      'upgrade: websocket',
    ])
    expect([await next(), socket.url, socket.extensions]).toEqual(['early', 'ws://a.test/chat', ''])
  })

  test('chooses only a subprotocol that the client offered', async () => {
    const cases = [
      ['a, b', 'b', 'b'],
      [['a', 'b'], ['c', 'b', 'a'], 'b'],
      ['a', 'A', undefined],
      [undefined, 'a', undefined],
      ['a', undefined, undefined],
    ]
    for (const [offered, protocol, chosen] of cases) {
      const { head, socket } = await accepting({ protocol }, handshake({ 'Sec-WebSocket-Protocol': offered }))
      await socket.opened
      expect([/protocol: (.*)/i.exec(head)?.[1], socket.protocol]).toEqual([chosen, chosen ?? ''])
    }
  })

  test('answers a request that breaks RFC 6455 §4.2.1 with 400, or with 426 and the version', async () => {
    const cases = [
      [400, {}, 'POST / HTTP/1.1'],
      [400, {}, 'GET / HTTP/1.0'],
      [426, { Upgrade: undefined }],
      [426, { Upgrade: 'h2c' }],
      [400, { Connection: 'keep-alive' }],
      [400, { 'Content-Length': 5 }],
      ...[undefined, '8', '013', ['13', '8']].map((version) => [426, { 'Sec-WebSocket-Version': version }]),
      ...[undefined, 'c2hvcnQ=', `${'A'.repeat(23)}=`, Array(2).fill(`${'A'.repeat(22)}==`)].map((key) => [
        400,
        { 'Sec-WebSocket-Key': key },
      ]),
      ...['a b', 'a, a', 'a/1'].map((list) => [400, { 'Sec-WebSocket-Protocol': list }]),
      ...['a b', 'a;', 'a; b="c d"', 'a; b=c=d'].map((list) => [400, { 'Sec-WebSocket-Extensions': list }]),
    ]
    for (const [status, changes, line] of cases) {
      const { head, ended, errors } = await accepting({}, handshake(changes, line))
      expect(head, JSON.stringify(changes)).toContain(`HTTP/1.1 ${status} `)
      if (status === 426) expect(head).toMatch(/sec-websocket-version: 13\r\n/i)
      expect([await ended, errors]).toMatchObject([{ code: 1006, error: { code: 'WEBSOCKET_PROTOCOL' } }, []])
    }
  })

  /** Serves one handshake. `respond` gets the result of upgradeWebSocket and the request. */
  async function handling(respond) {
    const accepted = latch()
    const served = await serving((request) => {
      const upgrade = upgradeWebSocket(request)
      accepted.resolve(watch(upgrade.socket))
      return respond(upgrade, request)
    })
    const client = await served.dial()
    await client.send(handshake())
    return { ...served, client, ...(await accepted) }
  }

  test('sends the headers that the handler adds, and what it wrote and closed before returning', async () => {
    const { client } = await handling(({ socket, response }) => {
      response.headers.append('Set-Cookie', 'a=1')
      void socket.write('no entry')
      socket.close(1008)
      return response
    })
    expect(await client.head()).toMatch(/^HTTP\/1.1 101 .*set-cookie: a=1/is)
    const expected = [...frame(TEXT, 'no entry'), ...frame(CLOSE, closePayload(1008))]
    expect([...(await client.reader.readExactly(expected.length))]).toEqual(expected)
  })

  test('closes the socket if the handler answers otherwise, throws, or upgrades twice', async () => {
    const cases = [
      [403, () => new Response(null, { status: 403 })],
      [500, () => Promise.reject(new Error('oops'))],
      [500, (_, request) => upgradeWebSocket(request).response],
    ]
    for (const [status, respond] of cases) {
      const { client, ended, events } = await handling(respond)
      expect((await client.response()).status).toBe(status)
      expect([await ended, events]).toMatchObject([{ error: { code: 'CLOSED' } }, ['error', 'close']])
    }
  })

  test('refuses a copy of the request, a request that has been answered, and bad options', async () => {
    const seen = latch()
    const { client, ended } = await handling((_, request) => {
      seen.resolve(request)
      return new Response()
    })
    await Promise.all([client.response(), ended])
    const request = await seen
    await fails(() => upgradeWebSocket(request), 'INVALID_ARGUMENT', /before its handler has returned/)
    await fails(() => upgradeWebSocket({ url: request.url }), 'INVALID_ARGUMENT', /needs the Request/)
    await fails(() => upgradeWebSocket(request, { idleTimeout: 30 }), 'INVALID_ARGUMENT', /pingInterval/)
    await fails(() => upgradeWebSocket(request, { protocol: 'a b' }), 'INVALID_ARGUMENT', /token/)
  })

  test("reports a client's fault to onConnectionError, and not the handler's own abort", async () => {
    const faulty = await openServer({ closeTimeout: 1 })
    await faulty.peer.say(3)
    const aborted = await openServer()
    aborted.socket.abort()
    await Promise.all([faulty.server.close(), aborted.server.close()])
    expect([faulty.connectionErrors, faulty.errors]).toEqual([[(await faulty.ended).error], []])
    expect([aborted.connectionErrors, aborted.errors]).toEqual([[], []])
  })

  test("the server's close() sends what is queued and 1001, hears the client out, and waits for it", async () => {
    const { server, socket, peer, ended, messages } = await openServer()
    socket.send('last')
    let closed = false
    const closing = server.close().then(() => {
      closed = true
    })
    expect([await peer.hear(), await peer.hear()]).toMatchObject([{ text: 'last' }, { opcode: CLOSE, code: 1001 }])
    await peer.say(TEXT, 'crossed')
    await settle()
    expect(closed).toBe(false)
    await peer.say(CLOSE, closePayload(1001))
    await closing
    expect([socket.readyState, messages]).toEqual([socket.CLOSED, ['crossed']])
    expect(await ended).toEqual({ code: 1001, reason: '', wasClean: true })
  })

  test("the server's close() breaks a WebSocket that does not answer, and closes one that opens late", async () => {
    const silent = await openServer()
    await silent.server.close({ timeout: 5 })
    expect(await silent.ended).toMatchObject({ code: 1006 })
    const proceed = latch()
    const { server, client } = await handling(({ response }) => proceed.then(() => response))
    void server.close()
    proceed.resolve()
    await client.head()
    expect(await client.reader.readExactly(4)).toEqual(frame(CLOSE, closePayload(1001)))
  })
})
