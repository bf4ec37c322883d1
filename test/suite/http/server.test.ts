import { Hono } from 'hono'
import { concat } from '../../../src/core/io/bytes.ts'
import { serve } from '../../../src/http.ts'
import { bytes, expectSameBytes, pattern } from '../data.ts'
import { closing, describe, expect, fails, here, peer, test } from '../harness.ts'
import { field, latch, never, serving, streamOf } from './network.ts'

const GET = 'GET / HTTP/1.1\r\nHost: a\r\n\r\n'
const post = (headers, body = '') => `POST / HTTP/1.1\r\nHost: a\r\n${headers}\r\n\r\n${body}`
const echo = async (request) => new Response(await request.arrayBuffer())
const hello = () => new Response('hello')

/** Sends `text` on a new connection, and gives that connection. */
async function ask(handler, text, options?) {
  const served = await serving(handler, options)
  const end = await served.dial()
  end.send(text).catch(() => {})
  return { ...served, ...end }
}

describe('serve', () => {
  test('gives the handler a standard Request and its context', async () => {
    let seen
    const { response } = await ask(async (request, context) => {
      seen = { request, context, body: await request.text() }
      return new Response(null, { status: 204 })
    }, 'PUT //b/%41?\xc3\xa9 HTTP/1.1\r\nHost: a.test:81\r\nCookie: c=1\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\nSum: 1\r\n\r\n')
    const answer = await response()
    expect(answer.fields).toEqual([['Date', expect.stringMatching(/^\w{3}, \d\d \w{3} \d{4} [\d:]{8} GMT$/)]])
    const { request, context, body } = seen
    expect(request).toBeInstanceOf(Request)
    expect([request.method, request.url, request.headers.get('cookie'), body]).toEqual([
      'PUT',
      'http://a.test:81//b/%41?%C3%A9',
      'c=1',
      'hi',
    ])
    expect([context.remoteAddress, context.tls, context.trailers.get('sum')]).toEqual([
      { host: '192.0.2.7', port: 4711 },
      undefined,
      '1',
    ])
    expect(request.signal.aborted).toBe(false)
  })

  test('keeps the options that it was given, whatever happens to their object', async () => {
    const { transport } = await serving(hello)
    const listened = []
    const listen = (at) => transport.listen(listened.push(at))
    const { server: own } = await peer('certificates', 'pki')
    const options = { port: 1, transport: { ...transport, listen }, tls: { identity: { ...own } } }
    const starting = serve(options, hello)
    options.port = 2
    options.tls.identity.key = "another customer's"
    closing(await starting)
    expect(listened).toEqual([{ host: '127.0.0.1', port: 1 }])
  })

  test('builds the URL from each form of target, and passes any method on', async () => {
    const cases = [
      ['GET http://b.test/c HTTP/1.1\r\nHost: a', 200, 'GET http://b.test/c'],
      ['GET HTTPS://b.test/c HTTP/1.1\r\nHost: a', 421, ''],
      ['GET / HTTP/1.0', 200, 'GET http://127.0.0.1/'],
      ['TRACE / HTTP/1.1\r\nHost: a', 200, 'TRACE http://a/'],
      ['FROB / HTTP/1.1\r\nHost: a', 200, 'FROB http://a/'],
      ['get / HTTP/1.1\r\nHost: a', 200, 'get http://a/'],
      ['GET / HTTP/1.1\r\nHost: a:99999', 400, ''],
      ['OPTIONS * HTTP/1.1\r\nHost: a', 204, ''],
      ['CONNECT a:1 HTTP/1.1\r\nHost: a:1', 501, ''],
    ]
    for (const [head, status, body] of cases) {
      const { response } = await ask(({ method, url }) => new Response(`${method} ${new URL(url)}`), `${head}\r\n\r\n`)
      expect(await response(), head).toMatchObject({ status, body })
    }
  })

  test('answers pipelined requests in order, also after the client has half-closed', async () => {
    const { socket, response, rest } = await ask(
      echo,
      `${post('Content-Length: 1', 'a')}${post('X: no length')}${post('Content-Length: 1', 'c')}`,
    )
    await socket.closeWrite()
    for (const body of ['a', '', 'c']) expect((await response()).body).toBe(body)
    expect(await rest()).toBe('')
  })

  test('keeps or closes the connection as each version and side asks', async () => {
    const closer = () => new Response('a', { headers: { connection: 'close' } })
    const streamer = () => new Response(streamOf(new Uint8Array(70_000), 'b', 'c'))
    // HTTP/1.0 needs the length, and a busy machine may not read even a short body in time to learn it.
    const sized = () => new Response('hello', { headers: { 'content-length': '5' } })
    const keepAlive = 'GET / HTTP/1.0\r\nConnection: keep-alive\r\n\r\n'
    const cases = [
      [hello, GET],
      [sized, keepAlive, 'keep-alive'],
      [hello, 'GET / HTTP/1.0\r\n\r\n', 'close'],
      [hello, post('Connection: close'), 'close'],
      [closer, GET, 'close'],
      [streamer, keepAlive, 'close'],
    ]
    for (const [handler, request, connection] of cases) {
      const { response, rest } = await ask(handler, request + request)
      expect(field(await response(), 'connection')).toBe(connection)
      if (connection === 'close') expect(await rest()).toBe('')
      else expect((await response()).body).toBe('hello')
    }
  })

  test('omits the body for HEAD, and cancels its stream', async () => {
    const stream = streamOf('a', never)
    const responses = [new Response('hello', { headers: { 'content-length': '5' } }), new Response(stream), hello()]
    const { response } = await ask(() => responses.shift(), GET.replace('GET', 'HEAD').repeat(2) + GET)
    expect(field(await response('HEAD'), 'content-length')).toBe('5')
    await Promise.all([response('HEAD'), stream.cancelled])
    expect((await response()).body).toBe('hello')
  })

  test('sends 100 Continue when the handler first reads, and not otherwise', async () => {
    const expecting = post('Expect: 100-continue\r\nTransfer-Encoding: chunked')
    const reading = await ask(echo, expecting)
    expect((await reading.response()).status).toBe(100)
    await reading.send('2\r\nhi\r\n0\r\n\r\n')
    expect(await reading.response()).toMatchObject({ status: 200, body: 'hi' })
    const ignoring = await ask(hello, expecting)
    const answer = await ignoring.response()
    expect([answer.status, field(answer, 'connection'), await ignoring.rest()]).toEqual([200, 'close', ''])
    expect((await (await ask(hello, post('Expect: magic'))).response()).status).toBe(417)
  })

  test('drains an unread body up to maxDrainSize, and closes past it', async () => {
    const sized = (size) => post(`Content-Length: ${size}`, 'x'.repeat(size))
    const chunked = (size) => post('Transfer-Encoding: chunked', `${'1\r\nx\r\n'.repeat(size)}0\r\n\r\n`)
    for (const request of [sized, chunked]) {
      const within = await ask(hello, request(10) + GET, { maxDrainSize: 10 })
      expect([(await within.response()).body, (await within.response()).body]).toEqual(['hello', 'hello'])
      const past = await ask(hello, request(11) + GET, { maxDrainSize: 10 })
      expect([(await past.response()).body, await past.rest()]).toEqual(['hello', ''])
    }
  })

  test('lets a handler read the body after it has responded', async () => {
    let late
    const { response, send } = await ask(
      (request) => {
        late ??= request
        return hello()
      },
      post('Content-Length: 4', 'ab'),
    )
    await response()
    await send(`cd${GET}`)
    await response()
    expect(await late.text()).toBe('abcd')
  })

  test('answers 413, 414 and 431 past its limits, even if the handler swallows the error', async () => {
    const swallowing = (request) => echo(request).catch(hello)
    const head = (size) => post(`X: ${'x'.repeat(size - post('X: ').length)}`)
    const cases = [
      [post('Content-Length: 3', 'abc'), 200],
      [post('Content-Length: 4'), 413],
      [post('Transfer-Encoding: chunked', '2\r\nab\r\n2\r\ncd\r\n0\r\n\r\n'), 413],
      [head(65_536), 200],
      [head(65_537), 431],
      [`GET /${'x'.repeat(65_536)}`, 414],
    ]
    for (const [request, status] of cases)
      expect((await (await ask(swallowing, request, { maxBodySize: 3 })).response()).status).toBe(status)
  })

  test('takes a body of 1 GiB by default, and no more', async () => {
    const statusFor = async (length) => (await (await ask(hello, post(`Content-Length: ${length}`))).response()).status
    expect([await statusFor(2 ** 30), await statusFor(2 ** 30 + 1)]).toEqual([200, 413])
  })

  test('decodes request bodies only on request', async () => {
    const body = await peer('http', 'compress', 1000, 'gzip')
    const send = async (coding, options) => {
      const { fetch } = await serving(
        async (request) =>
          Response.json([(await request.arrayBuffer()).byteLength, request.headers.get('content-encoding')]),
        options,
      )
      const response = await fetch('http://a/', { method: 'POST', body, headers: { 'content-encoding': coding } })
      return response.ok ? response.json() : response.status
    }
    expect(await send('gzip', {})).toEqual([body.length, 'gzip'])
    expect(await send('gzip', { decompress: true })).toEqual([1000, null])
    expect(await send('gzip', { decompress: true, maxBodySize: 999 })).toBe(413)
    expect(await send('zstd', { decompress: true })).toBe(400)
    expect(await send('odd', { decompress: true })).toBe(415)
  })

  test('times out on a head, a body, an idle connection and a client that does not read', async () => {
    expect((await (await ask(echo, 'GET / HT', { headTimeout: 10 })).response()).status).toBe(408)
    expect(await (await ask(echo, '', { headTimeout: 10 })).rest()).toBe('')
    expect((await (await ask(echo, post('Content-Length: 2', 'a'), { bodyTimeout: 10 })).response()).status).toBe(408)
    const idle = await ask(hello, GET, { idleTimeout: 10 })
    expect([(await idle.response()).body, await idle.rest()]).toEqual(['hello', ''])
    const fault = latch()
    await ask(() => new Response(new Uint8Array(1_000_000)), GET, { bodyTimeout: 10, onConnectionError: fault.resolve })
    expect((await fault).code).toBe('TIMEOUT')
  })

  test('takes a CRLF after a body for idleness, not for the start of a head', async () => {
    const { response, rest } = await ask(echo, post('Content-Length: 1', 'a\r\n'), { idleTimeout: 10 })
    expect([(await response()).body, await rest()]).toEqual(['a', ''])
  })

  test('drops connections past maxConnections', async () => {
    const { response, dial } = await ask(hello, GET, { maxConnections: 1 })
    await response()
    await fails((await dial()).rest(), 'CLOSED')
  })

  test('aborts request.signal and cancels the stream when the client leaves', async () => {
    const aborted = latch()
    const stream = streamOf('event', never)
    const { reader, socket, errors } = await ask(
      (request) => {
        request.signal.addEventListener('abort', aborted.resolve)
        return new Response(stream)
      },
      GET,
      { bodyTimeout: 20 },
    )
    await reader.readUntil('event')
    await socket.close()
    await Promise.all([aborted, stream.cancelled])
    expect(errors).toEqual([])
  })

  test('never completes a body that it gave up on after the client half-closed', async () => {
    const { reader, socket, response } = await ask(() => new Response(streamOf('event', never)), GET, {
      bodyTimeout: 20,
    })
    await reader.peek(1)
    await socket.closeWrite()
    await fails(response(), 'CLOSED')
  })

  test("gives a bare 500 for a handler's failure, tells onError, and goes on", async () => {
    const thrown = new Error('secret')
    const handlers = [
      () => Promise.reject(thrown),
      () => 'text',
      () => new Response(null, { headers: { 'content-length': '1' } }),
      hello,
    ]
    const { response, errors } = await ask(() => handlers.shift()(), GET.repeat(4))
    for (let count = 0; count < 3; count++) expect(await response()).toMatchObject({ status: 500, body: '' })
    expect((await response()).body).toBe('hello')
    expect(errors[0]).toBe(thrown)
    expect(errors.slice(1).map(({ code }) => code)).toEqual(['INVALID_ARGUMENT', 'INVALID_ARGUMENT'])
  })

  test('breaks the connection when a body fails half way', async () => {
    const heard = latch()
    const told = latch()
    const stream = streamOf('start', () => heard.then(() => Promise.reject(new Error('disk'))))
    const { reader, rest } = await ask(() => new Response(stream), 'GET / HTTP/1.0\r\n\r\n', { onError: told.resolve })
    await reader.readUntil('start')
    heard.resolve()
    await fails(rest(), 'CLOSED')
    expect((await told).message).toMatch(/disk/)
  })

  test('close() ends idle connections at once, and waits for a request in progress', async () => {
    const [started, finish] = [latch(), latch()]
    const busy = await ask(async ({ method }) => {
      if (method === 'POST') await Promise.all([started.resolve(), finish])
      return hello()
    }, post('X: slow'))
    const idle = await busy.dial()
    await idle.send(GET)
    await Promise.all([idle.response(), started])
    const events = []
    const closed = busy.server.close().then(() => events.push('closed'))
    expect(await idle.rest()).toBe('')
    events.push('finishing')
    finish.resolve()
    expect(field(await busy.response(), 'connection')).toBe('close')
    await closed
    expect(events).toEqual(['finishing', 'closed'])
  })

  test('close() ends a connection in good order, at whatever step after a response it is called', async () => {
    for (let steps = 0; steps < 80; steps++) {
      const started = latch()
      const { server, rest } = await ask(() => started.resolve() ?? new Response(null, { status: 204 }), GET)
      await started
      for (let step = 0; step < steps; step++) await undefined
      await server.close({ timeout: 10_000 })
      expect(await rest(), `after ${steps} steps`).toMatch(/^HTTP\/1.1 204 /)
    }
  })

  test('close() gives up on a handler after its timeout, and aborts its signal', async () => {
    const started = latch()
    const { server, rest } = await ask((request) => never(started.resolve(request)), GET)
    const request = await started
    await server.close({ timeout: 10 })
    await fails(rest(), 'CLOSED')
    expect(request.signal.aborted).toBe(true)
  })

  test('streams both ways over TLS, and shows the client certificate', async () => {
    const { ca, server: identity, client } = await peer('certificates', 'pki')
    const handler = ({ body, url }, { tls }) =>
      new Response(body, { headers: { who: `${tls.peerCertificates[0].subject} ${url}` } })
    const { fetch } = await serving(handler, { tls: { identity, clientAuth: { ca } } })
    const data = pattern(600_000)
    const response = await fetch('https://localhost/', { method: 'POST', body: data, tls: { ca, identity: client } })
    expect(response.headers.get('who')).toBe('CN=test client https://localhost/')
    expectSameBytes(new Uint8Array(await response.arrayBuffer()), data)
    await expect(fetch('http://localhost/')).rejects.toThrow(/may expect TLS/)
  })

  test('runs a Hono app unchanged', async () => {
    const app = new Hono()
    app.post('/users/:id', async (c) =>
      c.json({ id: c.req.param('id'), ...(await c.req.json()), from: c.env.remoteAddress.host }, 201),
    )
    const { fetch } = await serving(app.fetch)
    const response = await fetch('http://a/users/7', { method: 'POST', body: bytes('{"name":"é"}') })
    expect([response.status, await response.json()]).toEqual([201, { id: '7', name: 'é', from: '192.0.2.7' }])
    expect((await fetch('http://a/other')).status).toBe(404)
  })

  test("serves Node's client on a real port, where the runtime can listen", async () => {
    const { ca, server: identity } = await peer('certificates', 'pki')
    const starting = serve(
      { port: 0, tls: { identity }, transport: here.transport },
      (_, { remoteAddress }) => new Response(remoteAddress.host),
    )
    if (!here.can.listen) return fails(starting, 'UNSUPPORTED')
    expect(await peer('http', 'get', closing(await starting).url, { ca })).toEqual({ status: 200, text: '127.0.0.1' })
  })

  test('refuses bad options before it listens', async () => {
    await fails(serving(hello, { cert: 'x' }), 'INVALID_ARGUMENT', /"cert"/)
    const limits = ['headTimeout', 'bodyTimeout', 'idleTimeout', 'maxHeadSize', 'maxBodySize', 'maxDrainSize']
    for (const name of [...limits, 'maxConnections', 'decompress', 'onError', 'onConnectionError'])
      await fails(serving(hello, { [name]: '1' }), 'INVALID_ARGUMENT', name)
    await fails(serving(hello, { tls: {} }), 'INVALID_ARGUMENT', /identity/)
    const { server: identity } = await peer('certificates', 'pki')
    await fails(serving(hello, { tls: { identity, alpn: ['h2', 'http/1.1'] } }), 'UNSUPPORTED', /only HTTP\/1\.1/)
    await fails(serving({ fetch: hello }), 'INVALID_ARGUMENT', /handler/)
  })

  test('lets a handler cancel a compressed body in mid-read, and still answer', async () => {
    const body = await peer('http', 'compress', bytes('hello'), 'gzip')
    const handler = async (request) => {
      const reader = request.body.getReader()
      await reader.read()
      const pending = reader.read()
      await new Promise((resolve) => setTimeout(resolve))
      await Promise.all([reader.cancel(), pending])
      await new Promise((resolve) => setTimeout(resolve))
      return new Response('enough', { status: 422 })
    }
    const head = post(`Content-Encoding: gzip\r\nContent-Length: ${body.length}`)
    const { response } = await ask(handler, concat([bytes(head), body.subarray(0, -4)]), { decompress: true })
    expect(await response()).toMatchObject({ status: 422, body: 'enough' })
  })

  test('tells onError of a result that is not a Response, or whose body is used or locked', async () => {
    const locked = hello()
    locked.body.getReader()
    const used = hello()
    await used.body.cancel()
    for (const [result, message] of [
      [{ headers: new Headers() }, /must return a Response/],
      [{ status: 200 }, /must return a Response/],
      [locked, /already been read/],
      [used, /already been read/],
    ]) {
      const { response, errors } = await ask(() => result, GET)
      expect((await response()).status).toBe(500)
      await fails(Promise.reject(errors[0]), 'INVALID_ARGUMENT', message)
    }
  })

  test('close() with bad options closes nothing', async () => {
    const { server, fetch } = await serving(hello)
    for (const options of [{ force: true }, { timeout: 'now' }]) await fails(server.close(options), 'INVALID_ARGUMENT')
    expect((await fetch('http://a/')).headers.get('connection')).toBeNull()
  })
})
