import { expect, survivorsOf, test } from '../harness.ts'
import { latch, never, serving, streamOf } from './network.ts'

const GET = 'GET / HTTP/1.1\r\nHost: a\r\n\r\n'
const post = (length, body) => `POST / HTTP/1.1\r\nHost: a\r\nContent-Length: ${length}\r\n\r\n${body}`
const echo = async (request) => new Response(await request.text())
const fail = () => Promise.reject(new Error('oops'))
const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds))
const whenGone = ({ signal }) => new Promise((resolve) => signal.addEventListener('abort', resolve))

const readsAnswer = (client) => client.response()
const isCutOff = (client) => client.response().catch(() => {})
const hangsUp = (client) => client.socket.abort()

/** What the client sends, what the handler does, and what the client does next. */
const endings = {
  read: [post(2, 'hi'), echo, readsAnswer],
  streamed: [GET, () => new Response(streamOf('a'.repeat(70_000), 'b')), readsAnswer],
  'with its body unread': [post(2, 'hi'), () => new Response('no'), readsAnswer],
  'with its body cancelled': [
    post(2, 'hi'),
    (request) => request.body.cancel().then(() => new Response()),
    readsAnswer,
  ],
  'failed in the handler': [GET, fail, readsAnswer],
  'failed in the response': [
    GET,
    () => new Response(streamOf('a'.repeat(70_000), () => pause(5).then(fail))),
    isCutOff,
  ],
  'timed out in its body': [post(2, 'h'), echo, isCutOff],
  'aborted in its body': [post(2, 'h'), echo, hangsUp],
  'aborted in the handler': [GET, (request) => whenGone(request).then(() => new Response()), hangsUp],
  'dropped by a client that stops reading': [
    GET,
    () => new Response(streamOf('a'.repeat(200_000), never)),
    () => pause(30),
  ],
  'read after all those': [post(2, 'hi'), echo, readsAnswer],
}

test("a server's request is freed after each way of ending, even while its connection stays open", async () => {
  const references = []
  let current
  const handler = async (request, context) => {
    const { name, respond, called } = current
    references.push([`${name}: request`, new WeakRef(request)], [`${name}: context`, new WeakRef(context)])
    references.push([`${name}: headers`, new WeakRef(context.rawHeaders)])
    called.resolve()
    const response = await respond(request)
    references.push([`${name}: response`, new WeakRef(response)])
    return response
  }
  const { dial } = await serving(handler, { bodyTimeout: 10, onError() {} })
  for (const [name, [text, respond, next]] of Object.entries(endings)) {
    current = { name, respond, called: latch() }
    const client = await dial()
    await client.send(text)
    await current.called
    await next(client)
  }
  const survivors = await survivorsOf(references)
  expect(references.length).toBeGreaterThan(30)
  expect(survivors).toEqual([])
})
