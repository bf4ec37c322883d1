// The client against a scripted server. The bytes are written out from the Wisp specification and docs/conformance.md.
import { bridge } from '../../../src/bridge.ts'
import { handled } from '../../../src/core/io/waiting.ts'
import { connect, listen, Reader } from '../../../src/index.ts'
import { bytes, text } from '../data.ts'
import { describe, expect, fails, test } from '../harness.ts'
import { FULL_INFO, scriptedClient, settle } from './memory.ts'

const to = { host: 'a.test', port: 587 }
const OUR_INFO = '05 00000000 0200  05 00000000  a0 00000000  a1 08000000 00001000 00000100'

/** Starts a connect, and gives the WebSocket that it opens. */
async function dialling(options = {}, url?) {
  const client = scriptedClient(options, url)
  const controller = new AbortController()
  const attempt = handled(client.transport.connect(to, { signal: controller.signal }))
  return { ...client, attempt, controller, server: await client.sockets.next() }
}

/** Plays the server up to the first CONNECT. Without `info` it is version 1, and allows two packets. */
async function greet(server, info?) {
  server.emit('open')
  if (info) {
    server.say(info)
    await server.hears(OUR_INFO)
  }
  server.say('03 00000000 02000000')
  await server.hears('01 01000000 01 4b02', 'a.test')
}

async function opened(info?, options = {}) {
  const client = await dialling(options)
  await greet(client.server, info)
  if (info === FULL_INFO) client.server.say('03 01000000 10000000')
  return { ...client, socket: await client.attempt }
}

describe('bridge client', () => {
  test('speaks version 1: data both ways, and a voluntary close is a clean end', async () => {
    const { server, socket } = await opened()
    await socket.write(bytes('hi'))
    await server.hears('02 01000000', 'hi')
    server.say('02 01000000', 'ho')
    server.say('04 01000000 02')
    expect(text(await new Reader(socket).readToEnd())).toBe('ho')
    await fails(socket.write(bytes('late')), 'CLOSED')
  })

  test('sends only the packets that CONTINUE allows, which resets the count and does not add to it', async () => {
    const { server, socket } = await opened()
    server.say('03 01000000 01000000')
    const writes = Promise.all([socket.write(bytes('1')), socket.write(bytes('2'))])
    await server.hears('02 01000000', '1')
    await server.hearsNothing()
    server.say('03 01000000 01000000')
    await server.hears('02 01000000', '2')
    await writes
  })

  test('uses only the extensions that the server has, and skips those that it does not know', async () => {
    const { server, socket } = await opened('05 00000000 0200  01 00000000  04 02000000 6869')
    await fails(socket.closeWrite(), 'UNSUPPORTED', /half-close/)
    await socket.close()
    await server.hears('04 01000000 02')
  })

  test('gives a server without half-close time to pass on the last write, but ends reads and writes at once', async () => {
    const { server, socket } = await opened()
    const pending = [socket.read(), socket.write(new Uint8Array(200_000))]
    const closed = socket.close()
    await Promise.all(pending.map((work) => fails(work, 'CLOSED')))
    expect(server.sent.items.splice(0).map(([type]) => type)).toEqual([2, 2])
    await closed
    await server.hears('04 01000000 02')
  })

  test('keeps to the window and payload size of the server, and half-closes after its data', async () => {
    const { server, socket } = await opened(FULL_INFO)
    const done = Promise.all([socket.write(new Uint8Array(4000)), socket.closeWrite()])
    for (let count = 0; count < 3; count++) await server.hears('02 01000000', new Uint8Array(1024))
    await server.hearsNothing()
    server.say('a1 01000000 00100000')
    await server.hears('02 01000000', new Uint8Array(928))
    await server.hears('a0 01000000')
    await done
  })

  test('gives credit for what has been read, not for what has arrived', async () => {
    const { server, socket } = await opened(FULL_INFO)
    for (let count = 0; count < 4; count++) server.say('02 01000000', new Uint8Array(65_536))
    await server.hearsNothing()
    await new Reader(socket).readExactly(262_144)
    await server.hears('a1 01000000 00040400')
  })

  test("waits while the WebSocket's own buffer is full", async () => {
    const { server, socket } = await opened()
    server.bufferedAmount = 2_000_000
    const writing = socket.write(bytes('x'))
    await server.hearsNothing()
    server.bufferedAmount = 0
    await writing
    await server.hears('02 01000000', 'x')
  })

  test('holds up to maxBuffered from a server without flow control, and fails that stream past it', async () => {
    const { server, socket, transport } = await opened(undefined, { maxBuffered: 2048 })
    server.say('02 01000000', new Uint8Array(2048 - 256))
    await server.hearsNothing()
    server.say('02 01000000', 'x')
    await server.hears('04 01000000 81')
    await fails(new Reader(socket).readToEnd(), 'LIMIT', /maxBuffered \(2048 bytes\)/)
    await transport.connect(to)
    await server.hears('01 02000000 01 4b02', 'a.test')
  })

  test('reads past any number of empty packets', async () => {
    const { server, socket } = await opened()
    for (let count = 0; count < 30_000; count++) server.say('02 01000000')
    server.say('02 01000000', 'x')
    expect(text(await socket.read())).toBe('x')
  })

  const reasons = {
    '02': 'CONNECT_FAILED',
    '03': 'CONNECT_FAILED',
    41: 'BRIDGE_REFUSED',
    42: 'CONNECT_FAILED',
    43: 'TIMEOUT',
    44: 'CONNECT_FAILED',
    48: 'BRIDGE_REFUSED',
    49: 'LIMIT',
  }
  for (const [reason, code] of Object.entries(reasons)) {
    test(`reports close reason 0x${reason} before the open as ${code}`, async () => {
      const { server, attempt } = await dialling()
      await greet(server, FULL_INFO)
      server.say(`04 01000000 ${reason}`)
      await fails(attempt, code, /a\.test:587/)
    })
  }

  test('reports a refusal on the first read when the server does not confirm opens', async () => {
    const { server, socket } = await opened()
    server.say('04 01000000 48')
    await fails(socket.read(), 'BRIDGE_REFUSED', /allow list/)
  })

  test('gives what came before a broken connection, and then never a clean end', async () => {
    const { server, socket } = await opened(FULL_INFO)
    server.say('02 01000000', 'cut')
    server.say('04 01000000 03')
    expect(text(await socket.read())).toBe('cut')
    await fails(socket.read(), 'CLOSED')
    await fails(socket.read(), 'CLOSED')
  })

  test('fails every stream when the WebSocket drops, and opens another for the next connect', async () => {
    const { server, socket, transport, sockets } = await opened()
    const second = await transport.connect(to)
    const pending = [socket.read(), second.read(), second.write(new Uint8Array(500_000))]
    server.emit('close', { code: 1000 })
    await Promise.all(pending.map((work) => fails(work, 'CLOSED', /wss:\/\/bridge\.test closed/)))
    const again = transport.connect(to)
    await greet(await sockets.next())
    await again
  })

  for (const [reason, code] of Object.entries({ a0: 'CONNECT_FAILED', a1: 'BRIDGE_REFUSED' })) {
    test(`moves a connect to a new WebSocket after close reason 0x${reason}, twice at most`, async () => {
      const { transport, sockets } = scriptedClient()
      const attempt = handled(transport.connect(to))
      for (let count = 0; count < 3; count++) {
        const server = await sockets.next()
        await greet(server, FULL_INFO)
        server.say(`04 01000000 ${reason}`)
        await server.closed()
      }
      await fails(attempt, code)
      expect(sockets.items).toEqual([])
    })
  }

  test('connects again when the WebSocket goes before the socket has opened, unless the user was disconnected', async () => {
    const { server, sockets, attempt } = await dialling()
    server.emit('open')
    server.emit('close', { code: 1001 })
    const second = await sockets.next()
    await greet(second, FULL_INFO)
    second.emit('close', { code: 1006 })
    const third = await sockets.next()
    await greet(third, FULL_INFO)
    third.say('03 01000000 10000000')
    await attempt

    const unwanted = await dialling()
    await greet(unwanted.server, FULL_INFO)
    unwanted.server.emit('close', { code: 4403 })
    await fails(unwanted.attempt, 'CLOSED')
    expect(unwanted.sockets.items).toEqual([])
  })

  const violations = {
    'a short packet': (server) => server.say('02 0100'),
    'an unknown type': (server) => server.say('7f 01000000'),
    'a text message': (server) => server.emit('message', { data: 'hello' }),
    'a CONNECT': (server) => server.say('01 01000000 01 5000 61'),
    'data after its END': (server) => ['a0 01000000', '02 01000000 00'].map((hex) => server.say(hex)),
    'more than the window': (server) => server.say('02 01000000', new Uint8Array(1_048_576 - 255)),
  }
  for (const [name, misbehave] of Object.entries(violations)) {
    test(`hangs up on a server that sends ${name}`, async () => {
      const { server, socket } = await opened(FULL_INFO)
      misbehave(server)
      expect((await server.closed()).code).toBe(4002)
      await fails(socket.write(bytes('x')), 'CLOSED', /broke the Wisp protocol/)
    })
  }

  test('points to raw mode when the server does not speak Wisp', async () => {
    const { server, attempt } = await dialling()
    server.emit('open')
    server.say('', '220 mail.test ESMTP\r\n')
    await fails(attempt, 'CONNECT_FAILED', /raw: true/)
  })

  test('says so when the server wants an authentication that it lacks', async () => {
    const { server, attempt } = await dialling()
    server.say('05 00000000 0200  02 01000000 01')
    server.say('04 00000000 c2')
    await fails(attempt, 'BRIDGE_REFUSED', /password or key/)
  })

  test('tries once more without a subprotocol, and keeps the URL out of its error', async () => {
    const { server, sockets, attempt } = await dialling()
    server.emit('error')
    const second = await sockets.next()
    expect([server.protocols, second.protocols]).toEqual([['anywire-wisp'], []])
    second.emit('error', { message: `Connection to '${second.url}' failed` })
    expect((await fails(attempt, 'CONNECT_FAILED', /wss:\/\/bridge\.test/)).message).not.toContain('secret')
  })

  test('asks a token function for each WebSocket, and keeps the token out of the URL', async () => {
    const tokens = ['é1', 'é2']
    const { server, transport, sockets, attempt } = await dialling({ token: async () => tokens.shift() })
    expect(server).toMatchObject({ url: 'wss://bridge.test/secret-path/' })
    expect(server.protocols).toEqual(['anywire-wisp', 'anywire-token.c3a931'])
    server.emit('error')
    await fails(attempt, 'CONNECT_FAILED')
    handled(transport.connect(to))
    expect((await sockets.next()).protocols[1]).toBe('anywire-token.c3a932')
    await fails(
      scriptedClient({ token: () => Promise.reject(new Error('no')) }).transport.connect(to),
      'CONNECT_FAILED',
    )
    await fails(scriptedClient({ token: () => undefined }).transport.connect(to), 'INVALID_ARGUMENT')
  })

  test('closes the WebSocket when the only connect is aborted during the handshake', async () => {
    const { server, attempt, controller } = await dialling()
    controller.abort('enough')
    await expect(attempt).rejects.toBe('enough')
    await server.closed()
  })

  test('lets other connects go on when one is aborted during the handshake', async () => {
    const { server, attempt, controller, transport } = await dialling()
    const other = transport.connect(to)
    controller.abort('enough')
    await expect(attempt).rejects.toBe('enough')
    await greet(server)
    await other
  })

  test('leaves a WebSocket that was silent throughout a connect to its open streams', async () => {
    const { server, transport, sockets, socket } = await opened(FULL_INFO)
    await fails(connect({ ...to, transport, timeout: 5 }), 'TIMEOUT')
    await server.hears('01 02000000 01 4b02', 'a.test')
    await server.hears('04 02000000 03')
    handled(transport.connect(to))
    await sockets.next()
    expect(server.isClosed).toBeUndefined()
    await socket.close()
    await server.closed()
  })

  test('keeps the WebSocket for `linger` after its last socket, and no longer', async () => {
    const kept = await opened(undefined, { linger: 600_000 })
    await kept.socket.close()
    await settle()
    await kept.transport.connect(to)
    expect([kept.server.isClosed, kept.sockets.items]).toEqual([undefined, []])
    const brief = await opened(undefined, { linger: 1 })
    await brief.socket.close()
    expect((await brief.server.closed()).code).toBe(1000)
  })

  test('fails its sockets and later connects once it is closed', async () => {
    const { server, socket, transport } = await opened()
    await transport.close()
    await server.closed()
    await fails(socket.read(), 'CLOSED')
    await fails(transport.connect(to), 'CLOSED')
  })

  test('can neither listen nor reach a Unix socket', async () => {
    const { transport } = scriptedClient()
    await fails(listen({ port: 0, transport }), 'UNSUPPORTED')
    await fails(connect({ path: '/run/a.sock', transport }), 'UNSUPPORTED')
  })

  test('refuses bad URLs and options', async () => {
    for (const url of [undefined, '', 'localhost:8080', 'ftp://a.test/', 'wss://a.test/#x']) {
      await fails(() => bridge(url), 'INVALID_ARGUMENT', /ws:\/\//)
    }
    const bad = [
      { tokn: 'x' },
      { token: '' },
      { token: 'x\n' },
      { raw: 'false' },
      { maxBuffered: 1 },
      { WebSocket: {} },
    ]
    for (const options of bad) await fails(() => bridge('wss://a.test/', options), 'INVALID_ARGUMENT')
    expect((await dialling({}, new URL('https://a.test/x'))).server.url).toBe('wss://a.test/x')
  })
})

describe('bridge client in raw mode', () => {
  async function openRaw(options = {}) {
    const client = await dialling({ raw: true, ...options }, 'wss://bridge.test/{host}:{port}?again={port}')
    client.server.emit('open')
    return { ...client, socket: await client.attempt }
  }

  test('fills in the URL, sends bare bytes, and takes a normal close for a clean end', async () => {
    const { server, socket } = await openRaw({ token: 'a&b' })
    expect([server.url, server.protocols]).toEqual(['wss://bridge.test/a.test:587?again=587&token=a%26b', []])
    await socket.write(bytes('hi'))
    await server.hears('', 'hi')
    server.say('', 'ho')
    server.emit('close', { code: 1000 })
    expect(text(await new Reader(socket).readToEnd())).toBe('ho')
  })

  test('never takes a dropped WebSocket for a clean end', async () => {
    const { server, socket } = await openRaw()
    server.emit('close', { code: 1011, reason: 'no\u001b[0m' })
    await fails(socket.read(), 'CLOSED', /1011: no\\x1b/)
  })

  test('fails past maxBuffered', async () => {
    const { server, socket } = await openRaw({ maxBuffered: 1024 })
    server.say('', new Uint8Array(1025))
    await server.closed()
    await fails(new Reader(socket).readToEnd(), 'LIMIT', /maxBuffered/)
  })

  test('closes the WebSocket on close, on abort during the connect, and with the transport', async () => {
    const [first, second, third] = [await openRaw(), await dialling({ raw: true }), await openRaw()]
    await first.socket.close()
    second.controller.abort('enough')
    await expect(second.attempt).rejects.toBe('enough')
    await third.transport.close()
    await fails(third.socket.read(), 'CLOSED')
    await Promise.all([first, second, third].map(({ server }) => server.closed()))
  })
})
