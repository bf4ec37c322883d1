// What RFC 9113 obliges a client to refuse, with the error code and the scope that it names.
import { concat, toHex } from '../../../src/core/io/bytes.ts'
import { describe, expect, fails, test } from '../harness.ts'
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
import { scriptedClient, underWay } from './scripted.ts'

const zeros = (length) => new Uint8Array(length)
const STATUS = block({ ':status': 200 })
const unfinished = frame('HEADERS', 0, 1, STATUS)
const MAX = 2 ** 31 - 1
const FULL = data(1, zeros(16_384))

const connectionErrors = {
  PROTOCOL_ERROR: {
    '§4.3 DATA inside a field block': [unfinished, data(1, 'a')],
    '§4.3 PING inside a field block': [unfinished, frame('PING', 0, 0, zeros(8))],
    '§4.3 HEADERS inside a field block': [unfinished, head(1)],
    '§5.1 DATA on an idle stream': [data(3, 'a')],
    '§5.1 WINDOW_UPDATE on an idle stream': [windowUpdate(3, 1)],
    '§5.1 CONTINUATION on an idle stream': [frame('CONTINUATION', END_HEADERS, 3)],
    "§5.1 HEADERS on a stream of the server's": [head(2)],
    '§5.1.1 HEADERS on a stream that the client has not opened': [head(3)],
    '§5.5 an unknown frame inside a field block': [unfinished, frame(0x42, 0, 1)],
    '§6.1 DATA on stream 0': [data(0, 'a')],
    '§6.1 padding as long as the DATA': [head(1), frame('DATA', PADDED, 1, [3, 0, 0])],
    '§6.2 HEADERS on stream 0': [head(0)],
    '§6.2 padding as long as the HEADERS': [frame('HEADERS', END_HEADERS | PADDED, 1, [2, 0x88])],
    '§6.2 padding that reaches into the priority': [
      frame('HEADERS', END_HEADERS | PADDED | PRIORITY, 1, [2], zeros(6)),
    ],
    '§6.3 PRIORITY on stream 0': [frame('PRIORITY', 0, 0, zeros(5))],
    '§6.3 PRIORITY inside a field block': [unfinished, frame('PRIORITY', 0, 1, zeros(5))],
    '§6.4 RST_STREAM on stream 0': [reset(0, 'CANCEL')],
    '§6.4 RST_STREAM on an idle stream': [reset(3, 'CANCEL')],
    '§6.5 SETTINGS on a stream': [frame('SETTINGS', 0, 1)],
    '§6.5.2 ENABLE_PUSH of 1': [settings({ push: 1 })],
    '§6.5.2 ENABLE_PUSH of 2': [settings({ push: 2 })],
    '§6.5.2 too small a MAX_FRAME_SIZE': [settings({ frameSize: 16_383 })],
    '§6.5.2 too large a MAX_FRAME_SIZE': [settings({ frameSize: 2 ** 24 })],
    '§6.6 PUSH_PROMISE': [frame('SETTINGS', ACK, 0), frame('PUSH_PROMISE', END_HEADERS, 1, u32(2), [0x82, 0x86, 0x84])],
    '§6.6 PUSH_PROMISE on stream 0': [frame('PUSH_PROMISE', END_HEADERS, 0, u32(2))],
    '§6.6 PUSH_PROMISE of an illegal stream': [frame('PUSH_PROMISE', END_HEADERS, 1, u32(1))],
    '§6.7 PING on a stream': [frame('PING', 0, 1, zeros(8))],
    '§6.8 GOAWAY on a stream': [frame('GOAWAY', 0, 1, zeros(8))],
    "§6.9 an increment of 0 to the connection's window": [windowUpdate(0, 0)],
    '§6.10 CONTINUATION on another stream': [unfinished, frame('CONTINUATION', END_HEADERS, 3)],
    '§6.10 CONTINUATION on stream 0': [unfinished, frame('CONTINUATION', END_HEADERS, 0)],
    '§6.10 CONTINUATION after END_HEADERS': [head(1), frame('CONTINUATION', END_HEADERS, 1)],
  },
  FRAME_SIZE_ERROR: {
    '§4.2 too large a DATA frame': [head(1), data(1, zeros(16_385))],
    '§4.2 too large a HEADERS frame': [head(1, { a: 'a'.repeat(16_384) })],
    '§4.2 too large an unknown frame': [frame(0x42, 0, 0, zeros(16_385))],
    '§4.2 padded DATA without a pad length': [head(1), frame('DATA', PADDED, 1)],
    '§4.2 HEADERS too short for their priority': [frame('HEADERS', END_HEADERS | PRIORITY, 1, zeros(4))],
    '§4.2 too short a GOAWAY': [frame('GOAWAY', 0, 0, zeros(7))],
    '§6.4 RST_STREAM of 3 bytes': [frame('RST_STREAM', 0, 1, zeros(3))],
    '§6.4 RST_STREAM of 5 bytes': [frame('RST_STREAM', 0, 1, zeros(5))],
    '§6.5 a SETTINGS acknowledgement with a payload': [frame('SETTINGS', ACK, 0, setting('streams', 1))],
    '§6.5 SETTINGS of 7 bytes': [frame('SETTINGS', 0, 0, zeros(7))],
    '§6.7 PING of 7 bytes': [frame('PING', 0, 0, zeros(7))],
    '§6.7 PING of 9 bytes': [frame('PING', ACK, 0, zeros(9))],
    '§6.9 WINDOW_UPDATE of 5 bytes': [frame('WINDOW_UPDATE', 0, 1, u32(1), [0])],
  },
  COMPRESSION_ERROR: {
    '§4.3 a field block that cannot be decoded': [frame('HEADERS', END_HEADERS, 1, [0x80])],
    '§4.3.1 a table larger than the setting': [frame('HEADERS', END_HEADERS, 1, [0x3f, 0xe2, 0x1f, 0x88])],
  },
  FLOW_CONTROL_ERROR: {
    "§6.9.1 too large a connection's window": [windowUpdate(0, MAX - 65_534)],
    "§6.9.2 a setting that makes a stream's window too large": [
      windowUpdate(1, MAX - 65_535),
      settings({ window: 65_536 }),
    ],
    '§6.9.2 such a setting, taken back in the same frame': [
      windowUpdate(1, 1),
      frame('SETTINGS', 0, 0, setting('window', MAX), setting('window', 1)),
    ],
  },
  ENHANCE_YOUR_CALM: {
    '§10.5 empty CONTINUATION frames': [unfinished, times(400, frame('CONTINUATION', 0, 1))],
    '§10.5.1 a field block without end': [unfinished, times(21, frame('CONTINUATION', 0, 1, zeros(16_384)))],
    '§10.5 PING frames': [times(1100, frame('PING', 0, 0, zeros(8)))],
    '§10.5 SETTINGS frames': [times(1100, settings())],
    '§10.5 PRIORITY frames': [times(1100, frame('PRIORITY', 0, 1, zeros(5)))],
    '§10.5 unknown frames': [times(1100, frame(0x42, 0, 0))],
    '§10.5 WINDOW_UPDATE frames': [times(1100, windowUpdate(1, 1))],
    '§10.5 GOAWAY frames': [times(1100, goAway(1))],
    '§10.5 empty DATA frames': [head(1), times(1100, data(1, ''))],
    '§10.5 DATA frames of only padding': [head(1), times(1100, frame('DATA', PADDED, 1, [1, 0]))],
  },
}

const streamErrors = {
  PROTOCOL_ERROR: {
    "§6.9 an increment of 0 to a stream's window": [windowUpdate(1, 0)],
    '§8.1 DATA before the head': [data(1, 'a')],
    '§8.1 DATA after an interim response': [head(1, { ':status': 103 }), data(1, 'a')],
    '§8.1 an interim response that ends the stream': [head(1, { ':status': 103 }, END_STREAM)],
    '§8.1 trailers that do not end the stream': [head(1), headers(1, { a: 'b' })],
    '§8.1 a pseudo-header in trailers': [head(1), head(1, {}, END_STREAM)],
    '§8.1.1 more than content-length': [head(1, { 'content-length': 1 }), data(1, 'ab')],
    '§8.1.1 less than content-length': [head(1, { 'content-length': 3 }), data(1, 'ab', END_STREAM)],
    '§8.1.1 less than content-length, before trailers': [head(1, { 'content-length': 3 }), headers(1, {}, END_STREAM)],
    '§8.1.1 a content-length and no DATA': [head(1, { 'content-length': 3 }, END_STREAM)],
    '§8.1.1 a content-length that is no number': [head(1, { 'content-length': '-1' })],
    '§8.1.1 two values of content-length': [head(1, { 'content-length': '1, 2' })],
    ...Object.fromEntries([
      ...['Upper', '', 'a b', 'a\0', 'a\x7f', 'a\xe9', 'a:b', 'a(b'].map((name) => [
        `§8.2.1 the name ${JSON.stringify(name)}`,
        [head(1, { [name]: 'v' })],
      ]),
      ...['a\0b', 'a\rb', 'a\nb', ' a\n', 'a\r '].map((value) => [
        `§8.2.1 the value ${JSON.stringify(value)}`,
        [head(1, { name: value })],
      ]),
      ...['connection', 'proxy-connection', 'keep-alive', 'transfer-encoding', 'upgrade', 'te'].map((name) => [
        `§8.2.2 ${name}`,
        [head(1, { [name]: 'chunked' })],
      ]),
      ...['', '20', '2000', '099', '2x0', '200 OK'].map((status) => [
        `§8.3.2 the status "${status}"`,
        [head(1, { ':status': status })],
      ]),
    ]),
    '§8.2.1 a bad field in trailers': [head(1), headers(1, { a: 'b\r\nc: d' }, END_STREAM)],
    '§8.2.1 a bad field in an interim response': [head(1, { ':status': 103, A: 'b' })],
    "§8.3 a request's pseudo-header": [head(1, { ':path': '/' })],
    '§8.3 an undefined pseudo-header': [head(1, { ':other': 'a' })],
    '§8.3 :status after a regular field': [headers(1, { a: '200', ':status': 200 })],
    '§8.3 :status twice': [frame('HEADERS', END_HEADERS, 1, STATUS, STATUS)],
    '§8.3.2 no :status': [headers(1, { a: 'b' })],
    '§8.3.2 no fields at all': [headers(1, {})],
    '§8.6 the status 101': [head(1, { ':status': 101 })],
  },
  FRAME_SIZE_ERROR: { '§6.3 PRIORITY of 4 bytes': [frame('PRIORITY', 0, 1, zeros(4))] },
  FLOW_CONTROL_ERROR: {
    "§6.9.1 too large a stream's window": [windowUpdate(1, MAX - 65_534)],
    "§6.9.1 more DATA than the stream's window": [head(1), times(16, FULL), data(1, 'a')],
    '§6.1 padding that takes DATA past the window': [
      head(1),
      times(15, FULL),
      data(1, zeros(16_383)),
      frame('DATA', PADDED, 1, [0, 1]),
    ],
  },
  ENHANCE_YOUR_CALM: {
    '§10.5.1 a head over maxHeadSize': [
      unfinished,
      times(5, frame('CONTINUATION', 0, 1, block({ a: 'a'.repeat(16_000) }))),
      frame('CONTINUATION', END_HEADERS, 1),
    ],
    '§10.5.1 a small block that expands past maxHeadSize': [
      frame('HEADERS', END_HEADERS, 1, STATUS, block({ a: 'a'.repeat(4000) }, 0x40), zeros(10_000).fill(0xbe)),
    ],
    '§10.5.1 trailers over maxHeadSize': [
      head(1),
      frame('HEADERS', END_HEADERS | END_STREAM, 1, zeros(2000).fill(0x90)),
    ],
    '§10.5 interim responses without end': [times(33, head(1, { ':status': 103 }))],
  },
}

const casesOf = (table) =>
  Object.entries(table).flatMap(([code, cases]) =>
    Object.entries(cases).map(([name, frames]) => ({
      name,
      code,
      frames,
      ours: code === 'ENHANCE_YOUR_CALM' ? 'LIMIT' : 'HTTP_PROTOCOL',
    })),
  )

describe('HTTP/2 ends the connection on', () => {
  for (const { name, code, frames, ours } of casesOf(connectionErrors)) {
    test(`${name}, with ${code}`, async () => {
      const { server, outcome } = await underWay({ init: { method: 'POST', body: streamOf(never) } })
      await server.send(...frames)
      await server.closed()
      expect(server.errors()).toEqual([`GOAWAY 0 ${code}`])
      await fails(outcome, ours, code)
    })
  }

  const prefaces = {
    'another frame': [frame('PING', 0, 0, zeros(8))],
    'an acknowledgement': [frame('SETTINGS', ACK, 0)],
    'HTTP/1.1': ['HTTP/1.1 400 Bad Request\r\n\r\n'],
  }
  for (const [name, frames] of Object.entries(prefaces)) {
    test(`§3.4 ${name} in place of the server's preface, with PROTOCOL_ERROR`, async () => {
      const { server, outcome } = await underWay({ server: null })
      await server.send(...frames)
      await fails(outcome, 'HTTP_PROTOCOL', /may speak only HTTP\/1.1/)
      await server.closed()
      expect(server.errors()).toEqual(['GOAWAY 0 PROTOCOL_ERROR'])
    })
  }

  test('§6.5.2 too large an INITIAL_WINDOW_SIZE, even with no stream open, with FLOW_CONTROL_ERROR', async () => {
    const { server } = await underWay()
    await server.send(ok(1), settings({ window: MAX + 1 }))
    await server.closed()
    expect(server.errors()).toEqual(['GOAWAY 0 FLOW_CONTROL_ERROR'])
  })

  test('§6.10 CONTINUATION on another stream that is open, with PROTOCOL_ERROR', async () => {
    const { server, fetch } = await underWay()
    fetch()
    await server.take('HEADERS')
    await server.send(unfinished, frame('CONTINUATION', END_HEADERS, 3))
    await server.closed()
    expect(server.errors()).toEqual(['GOAWAY 0 PROTOCOL_ERROR'])
  })

  test('§5.1.1 a frame on an even stream below the last that was opened', async () => {
    const { server, expectUsable } = await underWay()
    await expectUsable()
    await server.send(data(2, 'a'))
    await server.closed()
    expect(server.errors()).toEqual(['GOAWAY 0 PROTOCOL_ERROR'])
  })

  test('§4.3 a block that cannot be decoded, even for a closed stream', async () => {
    const { server } = await underWay()
    await server.send(ok(1), frame('HEADERS', END_HEADERS, 1, [0x80]))
    await server.closed()
    expect(server.errors()).toEqual(['GOAWAY 0 COMPRESSION_ERROR'])
  })

  test('§10.5 frames without end on a closed stream', async () => {
    for (const stray of [reset(1, 'CANCEL'), head(1), data(1, 'a')]) {
      const { server } = await underWay()
      await server.send(reset(1, 'CANCEL'), times(1100, stray))
      await server.closed()
      expect(server.errors()).toEqual(['GOAWAY 0 ENHANCE_YOUR_CALM'])
    }
  })

  test('§10.5 PING frames among useful ones, from a server that does not read', async () => {
    const chunks = [concat([settings(), head(1)]), times(10_001, concat([data(1, 'a'), frame('PING', 0, 0, zeros(8))]))]
    const asked = latch()
    const read = () => asked.then(() => chunks.shift() ?? never())
    const write = async (batch) => toHex(batch).includes('010500000001') && never(asked.resolve())
    const { fetch } = scriptedClient({ transport: { connect: async () => ({ read, write, close: async () => {} }) } })
    await fails(async () => (await fetch()).text(), 'LIMIT', /does not read/)
  })
})

describe('HTTP/2 ends only the stream on', () => {
  for (const { name, code, frames, ours } of casesOf(streamErrors)) {
    test(`${name}, with ${code}`, async () => {
      const { server, outcome, expectUsable } = await underWay()
      await server.send(...frames)
      await server.settle()
      expect(server.errors()).toEqual([`RST_STREAM 1 ${code}`])
      await fails(outcome, ours, code)
      await expectUsable()
    })
  }

  for (const [name, init, status] of [
    ['204', {}, 204],
    ['304', {}, 304],
    ['an answer to HEAD', { method: 'HEAD' }, 200],
  ]) {
    test(`§8.1.1 content in ${name}, with PROTOCOL_ERROR`, async () => {
      const { server } = await underWay({ init })
      await server.send(head(1, { ':status': status }), data(1, 'a', END_STREAM))
      await server.settle()
      expect(server.errors()).toEqual(['RST_STREAM 1 PROTOCOL_ERROR'])
    })
  }

  for (const [name, late] of Object.entries({ DATA: data(1, 'a'), HEADERS: headers(1, {}, END_STREAM) })) {
    test(`§5.1 ${name} in the state half-closed (remote), with STREAM_CLOSED`, async () => {
      const body = streamOf(never)
      const { server, outcome, expectUsable } = await underWay({ init: { method: 'POST', body } })
      await server.send(ok(1), late)
      await body.cancelled
      expect(await outcome()).toBe('ok')
      await expectUsable()
      expect(server.errors()).toEqual(['RST_STREAM 1 STREAM_CLOSED'])
    })
  }

  test('§8.1.1 a head that is wrong by itself, of which the caller sees nothing', async () => {
    const { server, response } = await underWay()
    await server.send(head(1, { 'content-length': 3 }, END_STREAM))
    await fails(response, 'HTTP_PROTOCOL', /shorter/)
  })

  test('§6.1 DATA on a stream that both sides have ended, with STREAM_CLOSED, once', async () => {
    const { server, expectUsable } = await underWay()
    await server.send(ok(1), data(1, 'a'), data(1, 'a'))
    await expectUsable()
    expect(server.errors()).toEqual(['RST_STREAM 1 STREAM_CLOSED'])
  })

  test('§8.5 HEADERS in a tunnel, with PROTOCOL_ERROR', async () => {
    const { server, response } = await underWay({ init: { method: 'CONNECT', target: 'b.test:25' } })
    await server.send(head(1), headers(1, {}, END_STREAM))
    await fails((await response).socket.read(), 'HTTP_PROTOCOL')
    await server.settle()
    expect(server.errors()).toEqual(['RST_STREAM 1 PROTOCOL_ERROR'])
  })
})
