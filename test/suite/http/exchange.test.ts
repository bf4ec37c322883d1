import { bytes, detached, text } from '../data.ts'
import { describe, expect, fails, test } from '../harness.ts'
import { answering, field, latch, never, ok, scripted, streamOf } from './network.ts'

describe('fetch on the wire', () => {
  test('sends a small request in one write', async () => {
    let first
    const { get } = scripted(async (end) => {
      first = text(await end.socket.read())
      await end.send(ok())
    })
    await get({ method: 'POST', body: bytes('hi'), headers: [['X-Case', 'Kept']], decompress: false })
    expect(first).toBe(
      'POST / HTTP/1.1\r\nHost: a.test\r\nX-Case: Kept\r\nUser-Agent: anywire\r\nAccept: */*\r\nContent-Length: 2\r\n\r\nhi',
    )
  })

  test('refuses bad arguments before it connects, and quotes no secret', async () => {
    const { client, get, dialled } = answering([ok()])
    const cases = [
      [{ headers: { a: 'hunter2\r\nEvil: 1' } }, /line break/],
      [{ headers: { a: 'hunter2\n1' } }, /line break/],
      [{ headers: { a: '€' } }, /U\+00FF/],
      [{ headers: { 'Authorization: hunter2': '' } }, /header name/],
      [{ headers: { a: {} } }, /must be text/],
      [{ headers: 'a: b' }, /Headers must be/],
      [{ method: 'GET / HTTP/1.1\r\n' }, /method/],
      [{ target: '/a b' }, /target/],
      [{ body: 'a' }, /GET request cannot have a body/],
      [{ method: 'POST', body: { a: 1 } }, /JSON.stringify/],
      [{ method: 'POST', body: [1, 2] }, /JSON.stringify/],
      [{ method: 'POST', body: 'abc', headers: { 'content-length': 2 } }, /has 3 bytes/],
      [{ method: 'POST', body: 'abc', headers: { 'transfer-encoding': 'gzip' } }, /Transfer-Encoding/],
      [{ method: 'POST', body: streamOf('a'), headers: { 'content-length': 'x' } }, /one whole number/],
      [{ method: 'POST', body: detached() }, /detached/],
      [{ method: 'POST', body: detached().buffer }, /detached/],
      [
        { method: 'POST', body: Object.assign((async function* () {})(), { readableEnded: true }) },
        /already been read/,
      ],
      [{ headers: { host: ['a', 'b'] } }, /one Host/],
      [{ headers: ['ab'] }, /Headers must be/],
      [{ headers: [['a', 'b', 'c']] }, /Headers must be/],
      [{ headers: [[{}, 'b']] }, /header name/],
      [{ method: 1 }, /method/],
      [{ target: ['/'] }, /target must/],
      [{ target: '*' }, /target must/],
      [{ signal: {} }, /signal/],
      [{ trace: true }, /trace/],
      [{ maxRedirects: -1 }, /maxRedirects/],
      [{ continueTimeout: 0 }, /continueTimeout/],
      [{ decompress: 'no' }, /decompress/],
      [{ lenient: 'no' }, /lenient/],
      [{ proxy: {} }, /Give a Transport as transport/],
      [{ proxy: 'http://proxy.test', path: '/socket' }, /either proxy or path/],
      [{ redirect: 'never' }, /redirect/],
      [{ ca: 'x' }, /Unknown name "ca"/],
      [{ tls: { rejectUnauthorized: false } }, /rejectUnauthorized/],
      [{ tls: true }, /must be an object/],
      [{ timeout: '5' }, /timeout/],
      [{ proxy: 'ftp://me:hunter2@proxy.test' }, /proxy URL/],
      [{ proxy: '' }, /proxy URL/],
      [{ proxy: 'socks5://proxy.test', headers: { 'proxy-authorization': 'hunter2' } }, /through the tunnel/],
    ]
    for (const [init, message] of cases)
      expect((await fails(get(init), 'INVALID_ARGUMENT', message)).message).not.toContain('hunter2')
    for (const url of ['/relative', 'ftp://a.test/', undefined])
      await fails(client.fetch(url), 'INVALID_ARGUMENT', /URL/)
    await fails(client.fetch('http://me:%@a.test/'), 'INVALID_ARGUMENT', /stray %/)
    for (const options of [{ ca: 'x' }, { transport: {} }, { maxIdleConnections: -1 }, { idleTimeout: 0 }])
      await fails(() => answering([], options), 'INVALID_ARGUMENT', Object.keys(options)[0])
    await fails(get({ integrity: 'sha256-x' }), 'UNSUPPORTED')
    expect(dialled).toEqual([])
  })

  test("turns a URL's user name and password into Basic authentication", async () => {
    const { client, seen } = answering([ok()])
    expect((await client.fetch('http://Aladdin:open%20sesame@a.test/')).url).toBe('http://a.test/')
    expect(field(seen[0], 'authorization')).toBe('Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ==')
  })

  test('does not wait for the body of a 204, a 304 or an answer to HEAD', async () => {
    for (const length of ['', 'Content-Length: 9\r\n']) {
      const { get, dialled } = answering(
        [204, 304, 200].map((status) => `HTTP/1.1 ${status} X\r\n${length}Content-Encoding: odd\r\n\r\n`),
      )
      for (const method of ['GET', 'GET', 'HEAD', 'HEAD']) expect((await get({ method })).body).toBeNull()
      expect(dialled).toHaveLength(1)
    }
  })

  test('gives statuses that a Response would refuse', async () => {
    const { get } = answering([
      'HTTP/1.1 999 Denied\r\nContent-Length: 2\r\n\r\nno',
      'HTTP/1.1 205 Reset\r\nContent-Length: 0\r\n\r\n',
    ])
    const response = await get()
    expect([response.status, response.ok, await response.text(), (await get()).status]).toEqual([999, false, 'no', 205])
  })

  test('takes 32 interim responses and no more, nor a 101 that it did not ask for', async () => {
    const interim = 'HTTP/1.1 102 Processing\r\n\r\n'
    const { get } = answering([interim.repeat(32) + ok(), interim.repeat(33) + ok(), 'HTTP/1.1 101 X\r\n\r\n'])
    expect((await get()).status).toBe(200)
    await fails(get(), 'LIMIT', /32/)
    await fails(get(), 'HTTP_PROTOCOL', /no upgrade/)
  })

  test('holds the body back until 100 Continue, or until continueTimeout', async () => {
    for (const answers of [true, false]) {
      const events = []
      const body = streamOf(() => events.push('body read'), 'data')
      const { get } = scripted(async (end) => {
        await end.head()
        if (answers) {
          events.push('continue')
          await end.send('HTTP/1.1 100 Continue\r\n\r\n')
        }
        await end.send(ok(await end.head()))
      })
      const response = await get({
        method: 'PUT',
        body,
        headers: { expect: '100-continue' },
        continueTimeout: answers ? 60_000 : 5,
      })
      expect([await response.text(), events]).toEqual([
        '4\r\ndata\r\n0',
        answers ? ['continue', 'body read'] : ['body read'],
      ])
    }
  })

  test('sends no body when the expectation is refused, and drops the connection', async () => {
    const { get, finished } = scripted(async (end) => {
      await end.head()
      await end.send('HTTP/1.1 401 No\r\nContent-Length: 0\r\n\r\n')
      await fails(end.reader.read(), 'CLOSED')
    })
    const body = streamOf('data')
    expect(
      (await get({ method: 'PUT', body, headers: { expect: '100-continue' }, continueTimeout: 60_000 })).status,
    ).toBe(401)
    await Promise.all([finished(), body.cancelled])
  })

  test('gives a refusal that comes before the upload ends, and stops uploading', async () => {
    for (const closes of [true, false]) {
      for (const body of [streamOf('a', never), new Uint8Array(2_000_000)]) {
        const { get } = scripted(async (end) => {
          await end.head()
          await end.send('HTTP/1.1 413 Big\r\nContent-Length: 3\r\n\r\nbig')
          if (closes) await end.socket.close()
        })
        expect(await (await get({ method: 'POST', body })).text()).toBe('big')
        await body.cancelled
      }
    }
  })

  test('finishes the upload after an early success', async () => {
    const answered = latch()
    const { get, finished } = scripted(async (end) => {
      await end.head()
      await end.send(ok())
      expect(await end.head()).toBe('1\r\na\r\n1\r\nb\r\n0')
      return 'whole'
    })
    await get({ method: 'POST', body: streamOf('a', () => answered, 'b') })
    answered.resolve()
    expect(await finished()).toEqual(['whole'])
  })

  test('never lets a failed or mis-sized stream look complete', async () => {
    const cause = new Error('disk')
    const cases = [
      [streamOf('a', () => Promise.reject(cause)), {}, /stream failed: disk/],
      [streamOf('ab', 'c'), { 'content-length': 2 }, /longer/],
      [streamOf('a'), { 'content-length': 2 }, /shorter/],
      [streamOf(7), {}, /neither bytes nor text/],
    ]
    for (const [body, headers, message] of cases) {
      const { get, seen, finished } = answering([ok()])
      await fails(get({ method: 'POST', body, headers }), 'INVALID_ARGUMENT', message)
      await finished()
      expect(seen).toEqual([])
    }
  })

  test('reads and writes only as fast as the other side', async () => {
    let pulled = 0
    let written = 0
    const piece = new Uint8Array(65_536)
    const stopped = latch()
    const body = new ReadableStream({
      pull: (controller) => ++pulled && controller.enqueue(piece),
      cancel: stopped.resolve,
    })
    const { get } = scripted(async (end) => {
      await end.send('HTTP/1.1 200 OK\r\n\r\n')
      for (; written < 500; written++) await end.send(piece)
    })
    const response = await get({ method: 'POST', body, timeout: 50 })
    await stopped
    expect(Math.max(pulled, written)).toBeLessThan(10)
    await fails(response.body.getReader().read(), 'TIMEOUT', /take data/)
  })

  test('traces each hop, with credentials hidden', async () => {
    const events = []
    const { get } = answering([
      'HTTP/1.1 302 Found\r\nLocation: /b?x=1&access_token=hunter2\r\nSet-Cookie: s=hunter2\r\nContent-Length: 0\r\n\r\n',
      ok(),
    ])
    await get(
      { trace: (event) => events.push(event), headers: { Authorization: 'Bearer hunter2', 'X-Api-Key': 'hunter2' } },
      '/?key=hunter2',
    )
    expect(events.map(({ type }) => type)).toEqual([
      'start',
      'connection',
      'request',
      'response',
      'redirect',
      'connection',
      'request',
      'response',
      'end',
    ])
    expect(events[4]).toEqual({
      id: events[0].id,
      time: expect.any(Number),
      type: 'redirect',
      url: 'http://a.test/?key=[hidden]',
      status: 302,
      location: 'http://a.test/b?x=1&access_token=[hidden]',
    })
    expect(events[7]).toMatchObject({ status: 200, headers: [['Content-Length', '0']] })
    expect(JSON.stringify(events)).not.toContain('hunter2')
  })

  test('sends the whole stream when a 200 comes in place of 100 Continue', async () => {
    const { get } = scripted(async (end) => {
      await end.head()
      await end.send('HTTP/1.1 200 OK\r\n\r\n')
      await end.send(await end.head())
      await end.socket.close()
    })
    const init = { method: 'PUT', body: streamOf('a'), headers: { expect: '100-continue' }, continueTimeout: 60_000 }
    expect(await (await get(init)).text()).toBe('1\r\na\r\n0')
  })

  test('refuses a stream that has been read, instead of sending what is left of it', async () => {
    const body = streamOf('a', 'b')
    const reader = body.getReader()
    await reader.read()
    reader.releaseLock()
    await fails(answering([ok()]).get({ method: 'PUT', body }), 'INVALID_ARGUMENT', /already been read/)
  })

  test("a file's type cannot add a header to a form", async () => {
    const body = new FormData()
    body.append('file', new Blob(['x'], { type: 'a/b\r\nx-added: 1' }), 'name')
    const { get, seen } = answering([ok()])
    await get({ method: 'POST', body })
    expect(seen[0].body).not.toContain('\nx-added')
  })
})
