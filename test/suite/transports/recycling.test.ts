import { FrameParser } from '../../../src/core/http/http2/frame-parser.ts'
import { declareOwnReads, releaserOf, writeAndFree } from '../../../src/core/io/buffer-ownership.ts'
import { concat } from '../../../src/core/io/bytes.ts'
import { Recycler } from '../../../src/core/io/recycler.ts'
import { connect, Reader, socketPair } from '../../../src/index.ts'
import { dropMessage } from '../../../src/transports/bridge/spent-messages.ts'
import { bytes, expectSameBytes, pattern } from '../data.ts'
import { closing, expect, here, loopback, peer, test } from '../harness.ts'
import { END_HEADERS, frame, settings } from '../http2/frames.ts'
import { connectPair } from '../tls/support.ts'

test("a bridge's spent message is freed in Chromium, and nowhere else", () => {
  const payload = new Uint8Array(65_541).subarray(5)
  dropMessage(payload)
  expect(payload.length).toBe(here.runtime === 'chromium' ? 0 : 65_536)
})

test('recycling a part of a chunk leaves the rest alone', async () => {
  const { port } = await peer('openssl', 'startTlsServer', {})
  const socket = closing(await connect(loopback(port)))
  const chunk = new Uint8Array(65_536)
  for (const part of [chunk.subarray(0, 20_000), chunk.subarray(20_000)]) releaserOf(socket)?.(part)
  expect(chunk.length).toBe(65_536)
})

test('TLS inside TLS keeps the bytes that follow a record in the same outer one', async () => {
  const { client, server } = await connectPair()
  // Each outer record is one inner record's body and the first bytes of the next header.
  let unsent = new Uint8Array(0)
  const recutting = {
    read: () => server.read(),
    close: () => server.close(),
    async write(data) {
      if (data.length < 9000) return server.write(concat([unsent, data]))
      await server.write(concat([unsent, data.subarray(0, 1)]))
      await server.write(data.subarray(1, 5))
      unsent = data.slice(5)
    },
  }
  const inner = await connectPair({}, {}, [client, recutting])
  const data = pattern(30_000)
  const sending = async () => {
    for (let offset = 0; offset < data.length; offset += 10_000)
      await inner.server.write(data.subarray(offset, offset + 10_000))
    await inner.server.write(Uint8Array.of(0))
  }
  const [received] = await Promise.all([new Reader(inner.client).readExactly(data.length), sending()])
  expectSameBytes(received, data)
})

test('an HTTP/2 frame outlives the chunks that it came in', () => {
  const parser = new FrameParser()
  const chunks = [
    concat([settings({}), frame('HEADERS', 0, 1, pattern(9000))]),
    frame('CONTINUATION', END_HEADERS, 1, 'end'),
    frame('DATA', 0, 1, pattern(9000)),
  ]
  const frames = chunks.map((chunk) => {
    parser.push(chunk)
    const parsed = [parser.next(), parser.next()]
    expect(parser.held).toBe(0)
    chunk.fill(0)
    return parsed[0]
  })
  expectSameBytes(frames[1].block, concat([pattern(9000), bytes('end')]))
  expectSameBytes(frames[2].data, pattern(9000))
})

test('a chunk is given back only when the parser is past all of it', async () => {
  const given = []
  const lengths = [10_000, 10, 20_000]
  const source = { read: async () => new Uint8Array(lengths.shift()) }
  declareOwnReads(source.read, (chunk) => given.push(chunk.length))
  const recycler = new Recycler(source)
  while (lengths.length > 0) await recycler.read()
  const after = (count) => recycler.keepLast(count) ?? [...given]
  expect([20_011, 20_010, 1, 0].map(after)).toEqual([[], [10_000], [10_000], [10_000, 20_000]])
})

/** Ways in which a user's code comes to see what passes through one of our sockets. Each puts `spy` in place of `name`. */
const spies = {
  'a proxy': (socket, name, spy) =>
    new Proxy(socket, { get: (_, key) => (key === name ? spy : (socket[key]?.bind?.(socket) ?? socket[key])) }),
  'a replaced method': (socket, name, spy) => Object.assign(socket, { [name]: spy }),
  'a wrapper with a method named recycle': (socket, name, spy) => ({
    ...Object.fromEntries(['read', 'write', 'close'].map((key) => [key, socket[key].bind(socket)])),
    [name]: spy,
    recycle: (chunk) => chunk.fill(0),
  }),
}

function keepingReads(socket, install) {
  const read = socket.read.bind(socket)
  const kept = []
  const spied = install(socket, 'read', async () => {
    const chunk = await read()
    if (chunk) kept.push({ chunk, copy: chunk.slice() })
    return chunk
  })
  return { spied, kept }
}

async function expectKeptThrough({ client, server }, kept) {
  await Promise.all([server.write(pattern(100_000)), new Reader(client).discard(100_000)])
  expect(concat(kept.map(({ chunk }) => chunk)).length).toBeGreaterThan(100_000)
  for (const { chunk, copy } of kept) expectSameBytes(chunk, copy)
}

for (const [kind, install] of Object.entries(spies)) {
  test(`TLS leaves alone the chunks that ${kind} has kept`, async () => {
    const outer = await connectPair()
    const { spied, kept } = keepingReads(outer.client, install)
    await expectKeptThrough(await connectPair({}, {}, [spied, outer.server]), kept)
  })

  test(`written buffers are not freed once ${kind} has seen them`, async () => {
    const { client, server } = await connectPair()
    const write = client.write.bind(client)
    const data = pattern(20_000)
    const spied = install(client, 'write', (bytes) => write(bytes))
    await Promise.all([writeAndFree(spied, [data]), new Reader(server).discard(20_000)])
    expectSameBytes(data, pattern(20_000))
  })
}

test('TLS stops freeing chunks when `read` is replaced after the handshake', async () => {
  const outer = await connectPair()
  const inner = await connectPair({}, {}, [outer.client, outer.server])
  await expectKeptThrough(inner, keepingReads(outer.client, spies['a replaced method']).kept)
})

test('a buffer of ours is freed after a write to our TLS, and not after one to another socket', async () => {
  const { client, server } = await connectPair()
  const [near, far] = socketPair()
  const [freed, kept] = [pattern(20_000), pattern(20_000)]
  const arriving = [server, far].map((socket) => new Reader(socket).readExactly(20_000))
  await Promise.all([writeAndFree(client, [freed]), writeAndFree(near, [kept])])
  for (const received of await Promise.all(arriving)) expectSameBytes(received, kept)
  expect([freed.length, kept.length]).toEqual([ArrayBuffer.prototype.transfer ? 0 : 20_000, 20_000])
})
