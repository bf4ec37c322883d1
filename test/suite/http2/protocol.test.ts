// What RFC 9113 obliges a client to send, and to put up with.

import { Http2Connection } from '../../../src/core/http/http2/connection.ts'
import { concat, toHex } from '../../../src/core/io/bytes.ts'
import { socketPair } from '../../../src/index.ts'
import { bytes, expectSameBytes, pattern, text } from '../data.ts'
import { closing, describe, expect, fails, test } from '../harness.ts'
import { fakeClock } from '../http/fake-clock.ts'
import { latch, never, streamOf } from '../http/network.ts'
import {
  ACK,
  block,
  data,
  END_HEADERS,
  END_STREAM,
  frame,
  goAway,
  head,
  headers,
  ok,
  PADDED,
  PRIORITY,
  reset,
  setting,
  settings,
  times,
  u32,
  windowUpdate,
} from './frames.ts'
import { ScriptedServer, scriptedClient, underWay } from './scripted.ts'

const zeros = (length) => new Uint8Array(length)
const FULL = (stream) => data(stream, zeros(16_384))
const credit = (server, stream) =>
  server.all('WINDOW_UPDATE', stream).reduce((sum, { increment }) => sum + increment, 0)

describe('an HTTP/2 client sends', () => {
  test('§3.4 its preface, with push off, and then acknowledges each SETTINGS', async () => {
    const { server } = await underWay()
    await server.send(settings({ streams: 5 }), frame('SETTINGS', ACK, 0))
    await server.settle()
    expect(server.preface).toBe('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n')
    expect(server.frames[0].type).toBe('SETTINGS')
    const sent = server.all('SETTINGS', 0).map(({ flags, payload }) => `${flags} ${toHex(payload)}`)
    expect(sent).toEqual(['0 000200000000000400040000', '1 ', '1 '])
  })

  test('§8.2 and §8.3.1 pseudo-headers first, names in lower case, and nothing of an HTTP/1.1 connection', async () => {
    const given = {
      'X-Mixed': ' Value ',
      Connection: 'close',
      'Keep-Alive': '5',
      'Proxy-Connection': 'a',
      TE: 'gzip, Trailers',
      'Transfer-Encoding': 'chunked',
      Host: 'b.test:8',
    }
    const { client, accept } = scriptedClient({ decompress: false })
    client.fetch('http://me:pw@a.test?q#f', { method: 'POST', body: streamOf('a'), headers: given }).catch(() => {})
    expect((await (await accept()).take('HEADERS')).fields.map((field) => field.join(' '))).toEqual([
      ':method POST',
      ':scheme http',
      ':authority b.test:8',
      ':path /?q',
      'x-mixed Value',
      'authorization Basic bWU6cHc=',
      'user-agent anywire',
      'accept */*',
      'te trailers',
    ])
  })

  test('§8.2.2 no TE but trailers, and §8.3.1 * as the path of OPTIONS', async () => {
    const { request } = await underWay({ init: { method: 'OPTIONS', target: '*', headers: { TE: 'gzip' } } })
    expect(Object.fromEntries(request.fields)).toMatchObject({ ':path': '*', ':authority': 'a.test' })
    expect(request.fields.map(([name]) => name)).not.toContain('te')
    expect(request.flags).toBe(END_HEADERS | END_STREAM)
  })

  test('§8.3.1 and §8.6 no request that HTTP/2 cannot express', async () => {
    const { fetch, accept, servers } = scriptedClient({ idleTimeout: 20 })
    await fails(fetch('/', { headers: { Upgrade: 'websocket' } }), 'INVALID_ARGUMENT', /no Upgrade. Set http2: false/)
    await fails(fetch('/', { target: 'http://b.test/' }), 'INVALID_ARGUMENT', /URL as its target/)
    expect(servers).toEqual([])
    await fails(fetch('/', { headers: { Host: 'me@a.test' } }), 'INVALID_ARGUMENT', /user name/)
    const server = await accept()
    await server.closed()
    expect(server.all('HEADERS')).toEqual([])
  })

  test('§8.5 CONNECT with only an authority, and then bytes both ways', async () => {
    const { server, request, response } = await underWay({ init: { method: 'CONNECT', target: 'b.test:25' } })
    expect(request.fields.filter(([name]) => name[0] === ':').map(String)).toEqual([
      ':method,CONNECT',
      ':authority,b.test:25',
    ])
    await server.send(head(1, { 'content-length': 0 }), data(1, 'hello', END_STREAM))
    const { socket } = await response
    expect([text(await socket.read()), await socket.read()]).toEqual(['hello', null])
    await socket.write(bytes('bye'))
    await socket.close()
    expect(text(await server.body(1))).toBe('bye')
    await server.settle()
    expect(server.errors()).toEqual([])
  })

  test('§8.5 a reset for a tunnel that is aborted, and only an end for one that is closed', async () => {
    for (const [how, errors, ends] of [
      ['abort', ['RST_STREAM 1 CANCEL'], 0],
      ['close', [], 1],
    ]) {
      const { server, response } = await underWay({ init: { method: 'CONNECT', target: 'b.test:25' } })
      await server.send(head(1))
      await (await response).socket[how]()
      await server.settle()
      expect([server.errors(), server.all('DATA').length]).toEqual([errors, ends])
    }
  })

  test('§8.5 a reset for a tunnel that is closed in the middle of a write', async () => {
    const { server, response } = await underWay({ init: { method: 'CONNECT', target: 'b.test:25' } })
    await server.send(head(1))
    const { socket } = await response
    const writing = fails(socket.write(zeros(70_000)), 'CLOSED')
    await server.take('DATA')
    await socket.close()
    await Promise.all([writing, server.settle()])
    expect(server.errors()).toEqual(['RST_STREAM 1 CANCEL'])
  })

  test('§4.2 and §4.3 a large block as an unbroken run of frames that fit', async () => {
    const { fetch, server } = await underWay()
    const big = '~'.repeat(40_000)
    fetch('/', { headers: { big } })
    fetch('/', { method: 'POST', body: 'a' })
    await server.body(5)
    const run = server.frames
      .filter(({ stream }) => stream > 1)
      .map(({ type, stream, flags }) => `${type} ${stream} ${flags}`)
    expect(run).toEqual(['HEADERS 3 1', 'CONTINUATION 3 0', 'CONTINUATION 3 4', 'HEADERS 5 4', 'DATA 5 1'])
    expect(server.all('CONTINUATION')[1].fields).toContainEqual(['big', big])
    expect(Math.max(...server.frames.map(({ payload }) => payload.length))).toBe(16_384)
  })

  test('§4.3.1 a size update first, after the table has been made smaller', async () => {
    const { server, expectUsable } = await underWay()
    await server.send(frame('SETTINGS', 0, 0, setting('tableSize', 0), setting('tableSize', 100)))
    await server.settle()
    await expectUsable()
    expect(toHex(server.all('HEADERS', 3)[0].payload)).toMatch(/^203f45/)
  })

  test('§5.1.1 and §5.1.2 odd streams in rising order, and no more at once than the limit', async () => {
    const { fetch, accept } = scriptedClient()
    const responses = [1, 2, 3, 4, 5].map((index) => fetch(`/${index}`))
    const server = await accept(null)
    await server.take('HEADERS')
    const opened = async (...frames) => {
      await server.send(...frames)
      await server.settle()
      return server.all('HEADERS').map(({ stream }) => stream)
    }
    expect(await opened(settings({ streams: 2 }))).toEqual([1, 3])
    expect(await opened(head(1))).toEqual([1, 3])
    expect(await opened(ok(3))).toEqual([1, 3, 5])
    expect(await opened(settings({ streams: 0 }), data(1, 'ok', END_STREAM), ok(5))).toEqual([1, 3, 5])
    expect(await opened(settings({ streams: 9 }))).toEqual([1, 3, 5, 7, 9])
    await server.send(ok(9), ok(7))
    for (const response of responses) expect(await (await response).text()).toBe('ok')
  })

  test('§5.1.1 no stream past the last identifier', async () => {
    const [near, far] = socketPair()
    const server = new ScriptedServer(closing(far))
    const connection = new Http2Connection(near)
    connection.scheduler.nextId = 2 ** 31 - 1
    const request = { fields: [[':method', 'GET']], hasBody: false, maxHeadSize: 1000, onHead() {}, onClose() {} }
    const stream = connection.request(request)
    expect((await fails(connection.request(request).read(), 'CLOSED')).unprocessed).toBe(true)
    await server.send(settings(), ok((await server.take('HEADERS')).stream))
    expect([stream.id, text(await stream.read())]).toEqual([2 ** 31 - 1, 'ok'])
    await server.closed()
  })

  test('§5.4.2 and §6.4 nothing on a stream that the server has reset', async () => {
    const more = latch()
    const { server, outcome, expectUsable } = await underWay({
      init: { method: 'POST', body: streamOf(() => more, 'late') },
    })
    await server.send(reset(1, 'INTERNAL_ERROR'), data(1, 'a'), windowUpdate(1, 0))
    await fails(outcome, 'CLOSED', /reset .*INTERNAL_ERROR/)
    more.resolve()
    await expectUsable()
    expect(server.frames.filter(({ stream }) => stream === 1)).toHaveLength(1)
  })

  test('§6.4 no RST_STREAM for a request that is given up before its turn', async () => {
    const { server, fetch } = await underWay({ server: { streams: 1 } })
    await fails(fetch('/', { timeout: 20 }), 'TIMEOUT', /limit of streams/)
    await server.send(ok(1))
    await server.settle()
    expect([server.errors(), server.all('HEADERS').length]).toEqual([[], 1])
  })

  test('§6.7 the same bytes in answer to PING, and no answer to an answer', async () => {
    const { server } = await underWay()
    await server.send(frame('PING', ACK, 0, 'unasked!'), frame('PING', 0xfe, 0, 'question'))
    await server.settle()
    const pings = server.all('PING').map(({ flags, payload }) => `${flags} ${text(payload).trim()}`)
    expect(pings).toEqual(['1 question', '1 1', '1 2'])
  })

  test('§6.8 no new stream after GOAWAY, and GOAWAY of its own when the last has ended', async () => {
    const { server, fetch, accept, outcome } = await underWay()
    await server.send(goAway(2 ** 31 - 1))
    await server.settle()
    fetch()
    await (await accept()).take('HEADERS')
    await server.send(ok(1))
    expect(await outcome()).toBe('ok')
    await server.closed()
    expect([server.errors(), server.all('HEADERS').length]).toEqual([['GOAWAY 0 NO_ERROR'], 1])
  })

  test("§10.5.1 no head that is over the server's limit", async () => {
    const { server, fetch, expectUsable } = await underWay({ server: { listSize: 1000 } })
    await server.settle()
    await fails(fetch('/', { headers: { big: 'a'.repeat(1000) } }), 'LIMIT', /server's limit of 1000/)
    await expectUsable()
  })

  test('the frames of one turn in one write', async () => {
    const { transport, accept } = scriptedClient()
    const writes = []
    const counting = async () => {
      const socket = await transport.connect()
      const write = socket.write.bind(socket)
      return Object.assign(socket, { write: (batch) => write(batch, writes.push(batch.length)) })
    }
    const { fetch } = scriptedClient({ transport: { connect: counting } })
    fetch()
    const server = await accept()
    await server.settle()
    writes.length = 0
    for (let count = 0; count < 10; count++) fetch('/', { method: 'POST', body: 'small' })
    await server.body(21)
    expect(writes).toHaveLength(1)
  })
})

describe('an HTTP/2 client accepts', () => {
  const RESERVED = 2 ** 31
  const tolerated = {
    '§4.1 unknown frames': [
      frame(0x42, 0xff, 0, 'a'),
      head(1),
      frame(0xff, 0, 1),
      frame(0x0a, 0, 8, 'a'),
      data(1, 'ok', END_STREAM),
    ],
    '§4.1 unused flags': [head(1, {}, 0xd2), frame('SETTINGS', 0xfe, 0), data(1, 'ok', 0xf7)],
    '§4.1 the reserved bits': [
      head(RESERVED + 1),
      windowUpdate(RESERVED, RESERVED + 1),
      data(RESERVED + 1, 'ok', END_STREAM),
    ],
    '§4.2 a frame of 16,384 bytes': [frame(0x42, 0, 0, zeros(16_384)), ok(1)],
    '§6.1 and §6.2 padding and priority': [
      frame('HEADERS', END_HEADERS | PADDED | PRIORITY, 1, [2], u32(0), [9, 0x88, 0, 0]),
      frame('DATA', PADDED, 1, [2, 0, 0]),
      frame('DATA', PADDED | END_STREAM, 1, [1], 'ok', [0]),
    ],
    '§6.3 PRIORITY in every state': [
      frame('PRIORITY', 0, 1, zeros(5)),
      frame('PRIORITY', 0, 8, zeros(5)),
      ok(1),
      frame('PRIORITY', 0, 1, zeros(5)),
    ],
    '§6.5.2 unknown settings, and every known one at its bounds': [
      frame('SETTINGS', 0, 0, setting(0x42, 7), setting(0, 7), [1, 2, 0, 0, 0, 9]),
      settings({
        tableSize: 2 ** 32 - 1,
        push: 0,
        streams: 2 ** 32 - 1,
        window: 2 ** 31 - 1,
        frameSize: 2 ** 24 - 1,
        listSize: 2 ** 32 - 1,
      }),
      settings({ frameSize: 16_384 }),
      ok(1),
    ],
    '§6.9 WINDOW_UPDATE and RST_STREAM after the end': [ok(1), windowUpdate(1, 5), reset(1, 'NO_ERROR')],
    '§6.10 a block that is split anywhere': [
      frame('HEADERS', 0, 1),
      ...[...block({ ':status': 200 })].map((byte) => frame('CONTINUATION', END_STREAM | PADDED, 1, [byte])),
      frame('CONTINUATION', END_HEADERS, 1),
      data(1, 'ok', END_STREAM),
    ],
    '§8.1 interim responses': [head(1, { ':status': 100 }), head(1, { ':status': 103, link: '</a>' }), ok(1)],
    '§8.1.1 a content-length that agrees, twice': [
      head(1, { 'content-length': '2, 2' }),
      data(1, 'ok'),
      data(1, '', END_STREAM),
    ],
    '§8.2.1 empty values, inner white space and high bytes': [
      head(1, { a: '', b: 'c \td', e: '\xe9\x01' }),
      data(1, 'ok', END_STREAM),
    ],
  }
  for (const [name, frames] of Object.entries(tolerated)) {
    test(name, async () => {
      const { server, outcome, expectUsable } = await underWay()
      const all = concat(frames)
      // Byte by byte, unless that would take long.
      for (const piece of all.length > 1000 ? [all] : [...all].map((byte) => Uint8Array.of(byte)))
        await server.send(piece)
      expect(await outcome()).toBe('ok')
      await expectUsable()
      expect(server.errors()).toEqual([])
    })
  }

  test('§5.1 frames that cross its reset, and keeps their table entries', async () => {
    const controller = new AbortController()
    const { server, response, expectUsable } = await underWay({ init: { signal: controller.signal } })
    controller.abort(new Error('stop'))
    await expect(response).rejects.toThrow('stop')
    await server.send(frame('HEADERS', END_HEADERS, 1, [0x88], block({ kept: 'yes' }, 0x40)), times(5000, data(1, 'a')))
    const next = await expectUsable((id) =>
      concat([frame('HEADERS', END_HEADERS, id, [0x88, 0xbe]), data(id, 'ok', END_STREAM)]),
    )
    expect([next.headers.get('kept'), server.errors()]).toEqual(['yes', ['RST_STREAM 1 CANCEL']])
  })

  test('§7 an unknown error code, as an ordinary failure', async () => {
    const { server, outcome, expectUsable } = await underWay()
    await server.send(reset(1, 0xdead))
    await fails(outcome, 'CLOSED', /code 0xdead/)
    await expectUsable()
  })

  test('§8.1 a complete response, when RST_STREAM then stops the upload', async () => {
    const body = streamOf('a', never)
    const { server, outcome } = await underWay({ init: { method: 'POST', body } })
    await server.send(ok(1), reset(1, 'NO_ERROR'))
    await body.cancelled
    expect(await outcome()).toBe('ok')
  })

  test('§8.1 no response that RST_STREAM cuts short, even with NO_ERROR', async () => {
    const { server, outcome } = await underWay()
    await server.send(head(1), data(1, 'par'), reset(1, 'NO_ERROR'))
    await fails(outcome, 'CLOSED', /NO_ERROR/)
  })

  test('§8.1.1 a content-length where there is no content', async () => {
    for (const [init, status] of [
      [{ method: 'HEAD' }, 200],
      [{}, 304],
      [{}, 204],
    ]) {
      const { server, response } = await underWay({ init })
      await server.send(head(1, { ':status': status, 'content-length': 9 }, END_STREAM))
      expect([(await response).status, (await response).body]).toEqual([status, null])
    }
  })

  test('§8.2.1 white space around a value, which it trims, in trailers too', async () => {
    const { server, response } = await underWay()
    await server.send(head(1, { a: 'b; ', c: '\t d\t', e: ' ' }), headers(1, { f: ' g ' }, END_STREAM))
    const { rawHeaders, trailers } = await response
    expect([...rawHeaders, ...trailers].map((field) => field.join('='))).toEqual(['a=b;', 'c=d', 'e=', 'f=g'])
  })

  test('§8.2.2 fields of HTTP/1.1 only with lenient, which drops them and which the error names', async () => {
    const answer = [head(1, { connection: 'keep-alive', upgrade: 'h2', a: 'b' }), data(1, 'ok', END_STREAM)]
    const [strict, lenient] = [await underWay(), await underWay({ lenient: true })]
    for (const { server } of [strict, lenient]) await server.send(...answer)
    const error = await fails(strict.response, 'HTTP_PROTOCOL', /field connection.*pass lenient: true/)
    expect(error.mentions.map(({ option }) => option)).toEqual(['lenient'])
    expect([await lenient.outcome(), (await lenient.response).rawHeaders]).toEqual(['ok', [['a', 'b']]])
  })

  test('§8.2.3 crumbs of a cookie, which it joins', async () => {
    const { server, response } = await underWay()
    await server.send(
      headers(
        1,
        [
          [':status', 200],
          ['cookie', 'a=b'],
          ['cookie', 'c=d'],
        ],
        END_STREAM,
      ),
    )
    expect((await response).rawHeaders).toEqual([['cookie', 'a=b; c=d']])
  })
})

describe('HTTP/2 flow control', () => {
  test("§6.9.1 sends within the stream's window and the connection's", async () => {
    const body = pattern(200_000)
    const { server } = await underWay({ init: { method: 'POST', body } })
    const sentAfter = async (...frames) => {
      await server.send(...frames)
      await server.settle()
      return server.received(1).length
    }
    expect(await sentAfter()).toBe(65_535)
    expect(await sentAfter(windowUpdate(1, 10))).toBe(65_535)
    expect(await sentAfter(windowUpdate(0, 100))).toBe(65_545)
    // §6.9.2: a setting moves the stream's window, below zero too, and never the connection's.
    expect(await sentAfter(settings({ window: 65_435 }), windowUpdate(1, 100))).toBe(65_545)
    expect(await sentAfter(windowUpdate(1, 1))).toBe(65_546)
    expect(await sentAfter(settings({ window: 1e6 }))).toBe(65_635)
    await server.send(windowUpdate(0, 1e6))
    expectSameBytes(await server.body(1), body)
  })

  test('§6.9.1 ends a body without any window', async () => {
    const end = latch()
    const { server } = await underWay({ server: { window: 0 }, init: { method: 'POST', body: streamOf(() => end) } })
    await server.settle()
    end.resolve()
    expect(await server.body(1)).toHaveLength(0)
  })

  test('lets bodies take turns, and a blocked one hold up no other', async () => {
    const { server, fetch } = await underWay({ server: { window: 0 } })
    await server.settle()
    for (let count = 0; count < 3; count++) fetch('/', { method: 'POST', body: zeros(30_000) })
    await server.take('HEADERS', ({ stream }) => stream === 7)
    await server.send(windowUpdate(5, 30_000), windowUpdate(7, 30_000))
    await server.body(7)
    expect(server.all('DATA').map(({ stream }) => stream)).toEqual([5, 7, 5, 7])
  })

  test('§10.5 reads a body no faster than the socket takes it, whatever the windows', async () => {
    const clock = await fakeClock()
    let produced = 0
    const stuck = latch()
    const chunks = [concat([settings({ window: 2 ** 30 }), windowUpdate(0, 2 ** 30)])]
    const write = async (batch) => batch.length > 10_000 && never(stuck.resolve())
    const socket = { read: async () => chunks.shift() ?? never(), write, close: async () => {} }
    async function* body() {
      for (; produced < 1000; produced++) yield zeros(65_536)
    }
    const controller = new AbortController()
    const { client, fetch } = scriptedClient({ transport: { connect: async () => socket } })
    fetch('/', { method: 'POST', body: body(), signal: controller.signal })
    await stuck
    await clock.advance(50)
    controller.abort()
    expect(produced).toBeLessThan(10)
    // The last frames cannot leave, so closing takes its full second.
    await Promise.all([client.close(), clock.advance(1000)])
  })

  test('§5.2.2 gives an unread stream no more window, while another goes on', async () => {
    const { server, outcome, expectUsable } = await underWay()
    await server.send(head(1), times(16, FULL(1)))
    await expectUsable()
    expect(credit(server, 1)).toBe(0)
    await server.send(data(1, '', END_STREAM))
    expect(await outcome()).toHaveLength(262_144)
  })

  test('§6.1 gives the window of padding back unread', async () => {
    const { server } = await underWay()
    await server.send(head(1), times(300, frame('DATA', PADDED, 1, [255], 'a', zeros(255))))
    await server.settle()
    expect(credit(server, 1)).toBe(65_536)
  })

  test("§6.9 counts discarded DATA towards the connection's window", async () => {
    const { server } = await underWay()
    await server.send(head(1, { Bad: 'name' }))
    await server.settle()
    const before = credit(server, 0)
    for (let count = 0; count < 1024; count++) await server.send(FULL(1))
    await server.settle()
    expect(credit(server, 0) - before).toBe(2 ** 24)
  })

  test("gives a reader no view of another stream's bytes", async () => {
    const { server, fetch, response } = await underWay()
    fetch()
    await server.take('HEADERS')
    await server.send(head(1), head(3), data(3, 'private'), data(1, 'mine'))
    const { value } = await (await response).body.getReader().read()
    expect(text(value.buffer)).toBe('mine')
  })
})
