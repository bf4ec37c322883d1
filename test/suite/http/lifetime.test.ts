// However an exchange ends, nothing of it stays reachable from what outlives it: the client, its connections, a signal.
import { Code, createClient as createRpcClient } from '@connectrpc/connect'
import { createGrpcTransport } from '../../../src/grpc.ts'
import { createFetch } from '../../../src/http.ts'
import { sleep } from '../data.ts'
import { Words } from '../grpc/service.ts'
import { closing, collectGarbage, describe, expect, fails, survivorsOf, test } from '../harness.ts'
import { data, END_STREAM, head, headers, reset, u32 } from '../http2/frames.ts'
import { scriptedClient } from '../http2/scripted.ts'
import { scripted, streamOf } from './network.ts'

/** Lives as long as the process, like a signal for its shutdown. Made on first use, as Workers require. */
let shutdown

/** Returns a function that notes an object, and one that lists the names of those which have not been collected. */
function tracker() {
  const references = []
  shutdown ??= new AbortController()
  return {
    track(name, object) {
      references.push([name, new WeakRef(object)])
      return object
    },
    async survivors(givenUp = []) {
      // One collection finds a dropped body. Once that has been cancelled, the next frees what was held for its sake.
      // The engine may hold on to a body for a moment, so the first is repeated until the servers have been told.
      await collectGarbage()
      const told = Promise.all(givenUp.map((server) => server?.freed()))
      while (!(await Promise.race([told, sleep(1000)]))) await collectGarbage()
      return survivorsOf(references)
    },
  }
}

/** Each gives a client's options, and the server's side of its next request. `freed` settles when the client gives that up. */
const versions = {
  'HTTP/1.1'() {
    const waiting = []
    const { transport } = scripted(async (end) => {
      while (await end.request()) {
        await new Promise((finished) =>
          waiting.shift()({
            begin: () => end.send('HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nbegun'),
            finish: () => end.send('done').then(finished),
            cut: () => end.socket.abort(),
            freed: () => end.ended(),
          }),
        )
      }
    })
    return { options: { transport }, next: () => new Promise((resolve) => waiting.push(resolve)) }
  },
  'HTTP/2'() {
    const { transport, accept } = scriptedClient()
    let accepted
    async function next() {
      accepted ??= accept()
      const server = await accepted
      const { stream } = await server.take('HEADERS')
      await server.body(stream)
      return {
        server,
        stream,
        begin: () => server.send(head(stream), data(stream, 'begun')),
        finish: () => server.send(data(stream, 'done', END_STREAM)),
        cut: () => server.send(reset(stream, 'INTERNAL_ERROR')),
        freed: () => server.take('RST_STREAM', (each) => each.stream === stream),
      }
    }
    return { options: { transport, http2: 'only' }, next }
  },
}

const rejects = (promise) => expect(promise).rejects.toThrow()

/** Each is given the response, once its body has begun. */
const endings = {
  read: (response, server) => Promise.all([server.finish(), response.text()]),
  cancelled: (response) => response.body.cancel(),
  async 'left in the middle'(response) {
    const reader = response.body.getReader()
    await reader.read()
    await reader.cancel()
  },
  async 'cancelled during a read'(response) {
    const reader = response.body.getReader()
    await reader.read()
    await Promise.all([reader.read(), reader.cancel(new Error('enough'))])
  },
  aborted: (response, _, controller) => Promise.all([rejects(response.text()), controller.abort()]),
  'timed out': (response) => rejects(response.text()),
  failed: (response, server) => Promise.all([rejects(response.text()), server.cut()]),
  dropped: () => {},
}
const ENDED_BY_SERVER = ['read', 'failed']

describe('an exchange is freed', () => {
  for (const [version, start] of Object.entries(versions)) {
    test(`over ${version}, once it is ${Object.keys(endings).join(', ')}`, async () => {
      const { track, survivors } = tracker()
      const { options, next } = start()
      const { client } = scripted(undefined, options)
      const standard = createFetch({ ...options, maxIdleConnections: 8 })
      async function run(name, fetch, ending) {
        const controller = ending === 'aborted' ? new AbortController() : shutdown
        const init = {
          method: 'POST',
          body: track(`${name}: request body`, streamOf('a')),
          signal: controller.signal,
          trace: track(`${name}: options`, () => {}),
          timeout: ending === 'timed out' ? 20 : undefined,
        }
        const arriving = next()
        const pending = fetch('http://a.test/', init)
        const server = await arriving
        await server.begin()
        const response = track(`${name}: response`, await pending)
        track(`${name}: response body`, response.body)
        await endings[ending](response, server, controller)
        return ENDED_BY_SERVER.includes(ending) ? undefined : server
      }
      const givenUp = []
      for (const ending of Object.keys(endings)) givenUp.push(await run(ending, client.fetch, ending))
      if (version === 'HTTP/1.1') givenUp.push(await run('createFetch', standard, 'left in the middle'))
      // The last connection stays in the pool, or in use.
      await run('read last', client.fetch, 'read')
      expect(await survivors(givenUp)).toEqual([])
    })
  }

  test('if it never got a response, or a turn', async () => {
    const { track, survivors } = tracker()
    const { fetch, accept } = scriptedClient()
    async function run() {
      const init = (name) => ({ signal: shutdown.signal, timeout: 20, trace: track(name, () => {}) })
      const failing = ['sent', 'waiting'].map((name) => fails(fetch('/', init(name)), 'TIMEOUT'))
      await accept({ streams: 0 })
      await Promise.all(failing)
    }
    await run()
    expect(await survivors()).toEqual([])
  })

  test('for a gRPC call that is read, cancelled, timed out, failed or dropped', async () => {
    const { track, survivors } = tracker()
    const { options, next } = versions['HTTP/2']()
    const { transport } = options
    // Connect gives an interceptor the very signal and headers that it then gives to us.
    const watching = (forward) => async (request) => {
      const name = request.header.get('name')
      track(`${name}: signal`, request.signal)
      const response = await forward(request)
      track(`${name}: trailer`, response.trailer)
      return response
    }
    const grpc = createGrpcTransport({
      baseUrl: 'http://a.test',
      transport,
      maxIdleConnections: 1,
      interceptors: [watching],
    })
    const words = createRpcClient(Words, closing(grpc))
    const endsWith = (code, promise) => expect(promise).rejects.toMatchObject({ code })
    const calls = {
      read: (messages, { server, stream }) =>
        Promise.all([messages.next(), server.send(headers(stream, { 'grpc-status': 0 }, END_STREAM))]),
      cancelled: (messages, _, controller) =>
        Promise.all([endsWith(Code.Canceled, messages.next()), controller.abort()]),
      'timed out': (messages) => endsWith(Code.DeadlineExceeded, messages.next()),
      failed: (messages, server) => Promise.all([endsWith(Code.Internal, messages.next()), server.cut()]),
      dropped: () => {},
    }
    async function run(name) {
      const controller = new AbortController()
      const call = { headers: { name }, signal: controller.signal, timeoutMs: name === 'timed out' ? 50 : undefined }
      const messages = words.split({}, call)[Symbol.asyncIterator]()
      const first = messages.next()
      const side = await next()
      await side.server.send(
        head(side.stream, { 'content-type': 'application/grpc' }),
        data(side.stream, [0, ...u32(0)]),
      )
      await first
      await calls[name](messages, side, controller)
      return side
    }
    const sides = []
    for (const name of Object.keys(calls)) sides.push(await run(name))
    expect(await survivors(sides.slice(-1))).toEqual([])
  })
})
