import { ServerConnection } from '../../../src/http.ts'
import { socketPair } from '../../../src/index.ts'
import { bytes, text } from '../data.ts'
import { closing, describe, expect, fails, test } from '../harness.ts'
import { field, talk } from './network.ts'

const GET = 'GET /a?b HTTP/1.1\r\nHost: a\r\n\r\n'
const headers = { Date: 'now' }

/** A connection that has received the head of `sent`. `writes` lists what it has written. */
async function receive(sent = GET) {
  const [near, far] = socketPair()
  const writes = []
  const write = far.write.bind(far)
  far.write = (data) => writes.push(text(data)) && write(data)
  const connection = closing(new ServerConnection(far))
  const client = talk(closing(near))
  await client.send(sent)
  return { connection, client, writes, request: await connection.receiveHead() }
}

describe('ServerConnection', () => {
  test('says how to call respond, and can still respond', async () => {
    const { request, writes } = await receive()
    for (const wrong of [new Response('hi'), { status: 404 }, 404]) {
      await fails(request.respond(wrong), 'INVALID_ARGUMENT', /respond\(body, \{ status, headers \}\)/)
    }
    await request.respond('hi')
    expect(writes).toHaveLength(1)
  })

  test('takes the status and headers of a Response as its options', async () => {
    const { request, writes } = await receive()
    await request.respond('hi', new Response(null, { status: 201, headers: { a: 'b' } }))
    expect(writes[0]).toMatch(/^HTTP\/1.1 201 .*\r\na: b\r\n/s)
  })

  test('gives the head and body, and responds in one write', async () => {
    const { request, writes } = await receive('PUT /a?b HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\n\r\nhi')
    expect([request.method, request.target, request.httpVersion, request.headers.get('host')]).toEqual([
      'PUT',
      '/a?b',
      '1.1',
      'a',
    ])
    expect(request.trailers).toBeUndefined()
    expect(text(await request.body.readToEnd())).toBe('hi')
    await request.respond('é', { status: 201, headers: { ...headers, 'Set-Cookie': ['a', 'b'] } })
    expect(writes).toEqual([
      'HTTP/1.1 201 Created\r\nDate: now\r\nSet-Cookie: a\r\nSet-Cookie: b\r\nContent-Length: 2\r\n\r\né',
    ])
  })

  test('makes chunks only on flush, and sends trailers', async () => {
    const { request, writes } = await receive()
    const writer = request.respondStreaming({ headers })
    const reused = bytes('a')
    await writer.write(reused)
    reused[0] = 0x62
    await writer.write(reused)
    expect(writes).toEqual([])
    await writer.flush()
    await writer.write('')
    await writer.flush()
    await writer.write('c')
    await writer.end({ Sum: 3 })
    expect(writes).toEqual([
      'HTTP/1.1 200 OK\r\nDate: now\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nab\r\n',
      '1\r\nc\r\n0\r\nSum: 3\r\n\r\n',
    ])
    await fails(writer.write('d'), 'CLOSED', /ended/)
  })

  test('streams with a length, until close, and to HTTP/1.0 and HEAD', async () => {
    const cases = [
      [GET, 2, 'Content-Length: 2\r\n\r\nab'],
      [GET, 'close', 'Connection: close\r\n\r\nab'],
      ['GET / HTTP/1.0\r\n\r\n', 'chunked', 'Connection: close\r\n\r\nab'],
      [GET.replace('GET', 'HEAD'), 2, 'Content-Length: 2\r\n\r\n'],
    ]
    for (const [sent, length, expected] of cases) {
      const { request, client, connection } = await receive(sent)
      const writer = request.respondStreaming({ headers, length })
      await writer.write('ab')
      await writer.end()
      if (length === 2) await connection.close()
      expect(await client.rest()).toBe(`HTTP/1.1 200 OK\r\nDate: now\r\n${expected}`)
    }
  })

  test('breaks the connection rather than send a body of the wrong length or an unfinished one', async () => {
    const endings = [
      (writer) => fails(writer.write('abc'), 'INVALID_ARGUMENT', /longer/),
      (writer) => fails(writer.end(), 'INVALID_ARGUMENT', /shorter/),
      (writer) => fails(writer.end({ a: 'b' }), 'INVALID_ARGUMENT', /Trailers/),
      (writer) => writer.abort(),
      (_, connection) => connection.close(),
    ]
    for (const ending of endings) {
      const { request, client, connection } = await receive()
      await ending(request.respondStreaming({ length: 2 }), connection)
      await fails(client.rest(), 'CLOSED')
      expect([request.signal.aborted, await connection.receiveHead()]).toEqual([true, null])
    }
  })

  test('refuses a trailer that would change the framing', async () => {
    const { request } = await receive()
    await fails(request.respondStreaming().end({ 'Content-Length': 0 }), 'INVALID_ARGUMENT', /framing/)
  })

  test('refuses a bad response before sending anything, and can still respond', async () => {
    const { request, connection, writes } = await receive()
    const cases = [
      { headers: { a: 'b\r\nEvil: 1' } },
      { headers: { 'a\n': 'b' } },
      { statusText: 'OK\r\n' },
      { status: 100 },
      { status: 204 },
      { headers: { 'content-length': 2 } },
      { header: {} },
    ]
    for (const options of cases) await fails(request.respond('a', options), 'INVALID_ARGUMENT')
    await fails(request.upgrade(), 'INVALID_ARGUMENT', /Upgrade header/)
    await fails(connection.receiveHead(), 'INVALID_ARGUMENT', /Complete the response/)
    expect(writes).toEqual([])
    await request.inform(103, { link: '</a>' })
    await request.respond(null, { status: 304, headers })
    await fails(request.respond(), 'INVALID_ARGUMENT', /already/)
    expect(writes).toEqual([
      'HTTP/1.1 103 Early Hints\r\nlink: </a>\r\n\r\n',
      'HTTP/1.1 304 Not Modified\r\nDate: now\r\n\r\n',
    ])
  })

  test('hands the socket over on Upgrade and CONNECT, with no byte lost', async () => {
    const cases = [
      ['GET / HTTP/1.1\r\nHost: a\r\nUpgrade: echo', 101, 'echo'],
      ['CONNECT a:1 HTTP/1.1\r\nHost: a:1', 200, undefined],
    ]
    for (const [head, status, protocol] of cases) {
      const { request, client, connection } = await receive(`${head}\r\n\r\nearly `)
      const tunnel = talk(closing(await request.upgrade()))
      expect(await connection.receiveHead()).toBeNull()
      await connection.close()
      const response = await client.response(request.method)
      expect([response.status, field(response, 'upgrade'), field(response, 'content-length')]).toEqual([
        status,
        protocol,
        undefined,
      ])
      await client.send('late')
      await client.socket.closeWrite()
      expect(await tunnel.rest()).toBe('early late')
    }
  })

  test('answers a malformed request itself, and then rejects', async () => {
    const { request, client, connection } = await receive(`${GET}GET / HTTP/1.1\r\n\r\n`)
    await request.respond()
    await client.socket.closeWrite()
    await fails(connection.receiveHead(), 'HTTP_PROTOCOL', /no Host/)
    expect([
      (await client.response()).status,
      (await client.response()).status,
      await connection.receiveHead(),
    ]).toEqual([200, 400, null])
  })

  test('can be iterated, until closeWhenIdle', async () => {
    const { request, client, connection } = await receive(GET.repeat(3))
    await request.respond('first')
    for await (const next of connection) {
      connection.closeWhenIdle()
      await next.respond('last')
      await client.socket.closeWrite()
    }
    expect([(await client.response()).body, (await client.response()).body, await client.rest()]).toEqual([
      'first',
      'last',
      '',
    ])
  })

  test('refuses calls that would put something wrong on the wire', async () => {
    const upgrading = (fields) => `POST / HTTP/1.1\r\nHost: a\r\n${fields}\r\n\r\n`
    for (const [call, message, sent] of [
      [(request) => request.inform(200), /interim status/],
      [(request) => request.inform(101), /upgrade\(\)/],
      [(request) => request.respond('', { status: '200 OK\r\nA: b' }), /status/],
      [(request) => request.respond({}), /Uint8Array/],
      [(request) => request.respondStreaming({ size: 1 }), /"size"/],
      [(request) => request.respondStreaming({ length: -1 }), /length/],
      [(request) => request.respondStreaming({ length: 'close', headers: { 'content-length': 1 } }), /cannot go with/],
      [(request) => request.respondStreaming().write({}), /Uint8Array/],
      [(request) => request.upgrade(), /several protocols/, upgrading('Upgrade: a, b')],
      [(request) => request.upgrade(), /body to its end/, upgrading('Upgrade: a\r\nContent-Length: 1')],
      [(request) => request.respond(), /accept a CONNECT/, 'CONNECT a:1 HTTP/1.1\r\nHost: a:1\r\n\r\n'],
    ]) {
      const { request, writes } = await receive(sent)
      await fails(() => call(request), 'INVALID_ARGUMENT', message)
      expect(writes).toEqual([])
    }
  })

  test('refuses bad arguments, and calls out of turn', async () => {
    await fails(() => new ServerConnection({}), 'INVALID_ARGUMENT', /ServerConnection/)
    await fails(() => new ServerConnection(socketPair()[0], { port: 1 }), 'INVALID_ARGUMENT', /"port"/)
    const { connection, request } = await receive()
    await request.respond()
    await fails(request.inform(103), 'INVALID_ARGUMENT', /cannot follow/)
    const waiting = connection.receiveHead()
    await fails(connection.receiveHead(), 'INVALID_ARGUMENT', /already waiting/)
    await connection.close()
    expect(await waiting).toBeNull()
  })

  test('a request whose body was refused, and a writer that was aborted, keep failing for that reason', async () => {
    const { request } = await receive('PUT / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\nx\r\n')
    await fails(request.body.read(), 'HTTP_PROTOCOL')
    await fails(request.respond('fine'), 'HTTP_PROTOCOL')
    await fails(request.inform(103), 'HTTP_PROTOCOL')
    const writer = (await receive()).request.respondStreaming()
    writer.abort()
    await fails(writer.write('more'), 'CLOSED', /aborted/)
  })
})
