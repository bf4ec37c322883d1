import { toHex } from '../../../src/core/io/bytes.ts'
import { createClient } from '../../../src/http.ts'
import { expectSameBytes, pattern, sleep, text } from '../data.ts'
import { describe, expect, fails, here, peer, test } from '../harness.ts'
import { fakeClock } from '../http/fake-clock.ts'
import { latch, never, nodeServer, streamOf } from '../http/network.ts'
import { END_STREAM, head, ok } from './frames.ts'
import { scriptedClient, underWay } from './scripted.ts'
import { clientOf, http2Server } from './servers.ts'

const sha256 = async (data) => toHex(new Uint8Array(await crypto.subtle.digest('SHA-256', data)))
const many = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)))

async function until(check) {
  while (!(await check())) await sleep(10)
}

describe('the http2 option', () => {
  test('is off by default, and each request may choose', async () => {
    const { fetch } = await http2Server({}, { http2: undefined })
    const versions = []
    for (const http2 of [undefined, true, false, 'only']) {
      const response = await fetch('/', { http2 })
      versions.push(`${response.httpVersion} ${(await response.json()).httpVersion} ${response.tls.alpn}`)
    }
    expect(versions).toEqual(['1.1 1.1 http/1.1', '2 2.0 h2', '1.1 1.1 http/1.1', '2 2.0 h2'])
    await fails(() => createClient({ http2: 'true' }), 'INVALID_ARGUMENT', /true, false or 'only'/)
  })

  test("speaks HTTP/1.1 to a server that has nothing else, unless it is 'only'", async () => {
    const { fetch, ask } = await nodeServer({ secure: true }, { http2: true })
    expect(new Set(await many(3, async () => (await ask()).connection)).size).toBe(3)
    expect((await fetch('/')).httpVersion).toBe('1.1')
    await fails(fetch('/', { http2: 'only' }), 'UNSUPPORTED', /did not agree to HTTP\/2/)
  })

  test("uses plain TCP only with 'only'", async () => {
    expect((await (await http2Server({ secure: false })).ask()).httpVersion).toBe('2.0')
    const { fetch } = await nodeServer({}, { http2: true })
    expect((await fetch('/')).httpVersion).toBe('1.1')
    await expect(fetch('/', { http2: 'only' })).rejects.toThrow(/only HTTP\/1.1|before the server had spoken HTTP\/2/)
  })

  test('§3.2 and §3.3 never offers h2c, and speaks over TLS only what ALPN chose', async () => {
    const { fetch } = await http2Server()
    await fails(fetch('/', { tls: { alpn: ['h2c', 'h2'] } }), 'INVALID_ARGUMENT', /h2c/)
    await fails(fetch('/', { http2: 'only', tls: { alpn: ['http/1.1'] } }), 'UNSUPPORTED', /did not agree/)
    await fails(fetch('/', { http2: false, tls: { alpn: ['h2'] } }), 'UNSUPPORTED', /Set http2: true/)
  })

  test('§9.2 names the server, and has the suite and curve that TLS 1.2 must', async () => {
    const { ca, server } = await peer('certificates', 'pki', 'RSA-2048')
    const tls = { ...server, maxVersion: 'TLSv1.2', ciphers: 'ECDHE-RSA-AES128-GCM-SHA256', ecdhCurve: 'P-256' }
    const { ask } = await http2Server({ tls }, { tls: { ca } })
    expect(await ask()).toMatchObject({ httpVersion: '2.0', servername: 'localhost' })
  })

  test('§9.2.1 ends the connection if the server renegotiates, even where that is allowed', async () => {
    const { fetch } = await clientOf(await peer('http2', 'startRenegotiating'), { tls: { renegotiation: true } })
    await fails(fetch('/'), 'TLS_PROTOCOL', /HTTP\/2/)
  })

  test("works over the platform's TLS, where that has ALPN", async () => {
    const { ask } = await http2Server({}, { tls: { engine: 'platform' } })
    if (here.can.platformOptions.includes('alpn')) expect((await ask()).httpVersion).toBe('2.0')
    else await fails(ask('/', { http2: 'only' }), 'UNSUPPORTED')
  })

  test('leaves an upgrade to HTTP/1.1', async () => {
    const { ask } = await http2Server()
    expect(await ask('/', { headers: { Upgrade: 'other' } })).toMatchObject({ httpVersion: '1.1' })
  })

  test('falls back when the server requires HTTP/1.1, with a streamed body too, and remembers', async () => {
    const { ask, seen } = await http2Server()
    expect(await ask('/old', { method: 'POST', body: streamOf('ab', 'cd') })).toMatchObject({
      httpVersion: '1.1',
      length: 4,
    })
    expect((await ask()).httpVersion).toBe('1.1')
    expect(await seen()).toMatchObject({ sessions: 1, paths: ['/old', '/'] })
  })
})

describe('fetch over HTTP/2', () => {
  test('gives headers, trailers and a trace that hides credentials', async () => {
    const events = []
    const { fetch, port } = await http2Server({}, { trace: (event) => events.push(event) })
    const response = await fetch('/trailers?token=hush', { headers: { Authorization: 'hush' } })
    expect([response.status, response.statusText, await response.text()]).toEqual([200, '', 'body'])
    expect([response.headers.getSetCookie(), response.trailers.get('x-sum')]).toEqual([['a=1', 'b=2'], '42'])
    expect(events.map(({ type, version, status }) => [type, version, status].join(' ').trim())).toEqual([
      'start',
      'connection',
      'request 2',
      'response 2 103',
      'response 2 200',
      'end',
    ])
    expect(events[2].headers).toContainEqual([':authority', `localhost:${port}`])
    expect(JSON.stringify(events.filter(({ tls }) => !tls))).not.toContain('hush')
  })

  test('marks credentials as never indexed', async () => {
    const { ask } = await http2Server()
    const { neverIndexed } = await ask('/', { headers: { Authorization: 'a', Cookie: 'b=c', 'X-Plain': 'd' } })
    expect(neverIndexed).toEqual(['authorization', 'cookie'])
  })

  test('decodes, and follows redirects to either version', async () => {
    const { fetch, ask, seen } = await http2Server({}, { address: undefined })
    const other = await nodeServer({ secure: true })
    const init = { method: 'POST', body: 'again', address: '127.0.0.1' }
    expect(await ask('/redirect?to=/next', init)).toMatchObject({ method: 'POST', length: 5, session: 1 })
    expect(await (await fetch('/gzip', init)).text()).toBe('unpacked')
    const response = await fetch(`/redirect?to=${other.origin}/echo`, init)
    expect([response.httpVersion, await response.text(), (await seen()).sessions]).toEqual(['1.1', 'again', 1])
  })

  for (const [scheme, secure] of [
    ['http', true],
    ['http', false],
    ['socks5', true],
  ]) {
    test(`goes through a ${scheme} proxy, ${secure ? 'with' : 'without'} TLS`, async () => {
      const proxy = await peer('proxies', 'start', scheme)
      const { client, port } = await http2Server({ secure }, { proxy: proxy.url, address: undefined })
      const versions = await many(
        3,
        async () => (await client.fetch(`${secure ? 'https' : 'http'}://127.0.0.1:${port}`)).httpVersion,
      )
      expect([versions, await proxy.requests()]).toEqual([['2', '2', '2'], [`127.0.0.1:${port}`]])
    })
  }

  test('shares a connection only between requests that trust, and are, the same', async () => {
    const { client: identity } = await peer('certificates', 'pki')
    const { ask } = await http2Server({ mutual: true, tls: { rejectUnauthorized: false } })
    const answers = await many(6, (index) => ask('/', index % 2 ? { tls: { identity } } : {}))
    const [anonymous, known] = answers
    expect([anonymous.client, known.client]).toEqual([undefined, 'test client'])
    expect(answers.map(({ session }) => session)).toEqual([0, 1, 0, 1, 0, 1].map((index) => answers[index].session))
    const { cert: ca } = await peer('certificates', 'issue', { ca: true })
    await fails(ask('/', { tls: { ca } }), 'CERT_UNTRUSTED')
  })

  test('is full duplex', async () => {
    const { fetch } = await http2Server()
    const heard = latch()
    const response = await fetch('/echo', { method: 'POST', body: streamOf('one', () => heard, 'two') })
    const reader = response.body.getReader()
    expect(text((await reader.read()).value)).toBe('one')
    heard.resolve()
    expect([text((await reader.read()).value), (await reader.read()).done]).toEqual(['two', true])
  })

  test('carries megabytes both ways at once', async () => {
    const { fetch } = await http2Server()
    const body = pattern(3_000_001)
    expectSameBytes(new Uint8Array(await (await fetch('/echo', { method: 'POST', body })).arrayBuffer()), body)
  })

  test('sends through a window of 1 byte', async () => {
    const { ask } = await http2Server({ settings: { initialWindowSize: 1 } })
    const body = pattern(150)
    await ask()
    expect((await ask('/', { method: 'POST', body })).sha256).toBe(await sha256(body))
  })

  test('makes 1,000 requests at once that take turns, under a limit of 10 streams', async () => {
    const { fetch, seen } = await http2Server({ settings: { maxConcurrentStreams: 10 } })
    const answers = await many(1000, async (index) =>
      (await fetch('/echo', { method: 'POST', body: `${index}` })).text(),
    )
    expect(answers).toEqual(answers.map((_, index) => `${index}`))
    const { sessions, resets, paths } = await seen()
    expect([resets, paths.length]).toEqual([[], 1000])
    // There is one, unless the machine stalls for half a second. pool.test.ts has the exact rule.
    expect(sessions).toBeLessThan(5)
  })

  test('loses no POST, and runs none twice, while the server replaces its connections', async () => {
    const { fetch, seen } = await http2Server({ rotateAfter: 25, settings: { maxConcurrentStreams: 10 } })
    const post = (index) =>
      fetch(`/echo?${index}`, { method: 'POST', body: index % 2 ? `${index}` : streamOf(`${index}`) })
    const answers = await many(200, async (index) => (await post(index)).text())
    expect(answers).toEqual(answers.map((_, index) => `${index}`))
    const { paths, sessions } = await seen()
    expect([paths.length, new Set(paths).size]).toEqual([200, 200])
    expect(sessions).toBeGreaterThan(4)
  })

  test('lets no unread response hold up another', async () => {
    const { fetch } = await http2Server()
    const unread = await many(4, () => fetch('/bytes?length=100000000'))
    expect((await (await fetch('/bytes?length=2000000')).arrayBuffer()).byteLength).toBe(2_000_000)
    for (const response of unread) await response.body.cancel()
  })

  test('resets only the stream on an abort or a cancelled body', async () => {
    const { fetch, ask, seen } = await http2Server()
    await ask()
    const controller = new AbortController()
    const reading = (await fetch('/stall', { signal: controller.signal })).text()
    controller.abort(new Error('stop'))
    await expect(reading).rejects.toThrow('stop')
    await (await fetch('/stall')).body.cancel()
    await until(async () => (await seen()).resets.length === 2)
    expect(await seen()).toMatchObject({ sessions: 1, resets: ['/stall 8', '/stall 8'] })
  })

  test('waits for 100 Continue, and keeps the body back if the server refuses', async () => {
    const { fetch, ask } = await http2Server({}, { continueTimeout: 60_000, headers: { Expect: '100-continue' } })
    expect((await ask('/', { method: 'PUT', body: 'four' })).length).toBe(4)
    let wasRead = false
    const body = streamOf(() => (wasRead = true), 'secret')
    const response = await fetch('/reject', { method: 'PUT', body })
    expect([response.status, await response.text(), wasRead]).toEqual([413, 'too much', false])
    await body.cancelled
  })
})

describe('an HTTP/2 exchange', () => {
  const bodies = {
    'a stream that fails': [
      () => streamOf('a', () => Promise.reject(new Error('disk'))),
      {},
      'INVALID_ARGUMENT',
      /disk/,
    ],
    'a stream shorter than its length': [() => streamOf('a'), { 'Content-Length': 2 }, 'INVALID_ARGUMENT', /shorter/],
    'a stream longer than its length': [
      () => streamOf('ab', 'c'),
      { 'Content-Length': 2 },
      'INVALID_ARGUMENT',
      /longer/,
    ],
    'a stream that stalls': [() => streamOf('a', never), {}, 'TIMEOUT', /request body's stream/],
    'a body that the server does not take': [() => pattern(100_000), {}, 'TIMEOUT', /peer to take data/],
  }
  for (const [name, [body, headers, code, message]] of Object.entries(bodies)) {
    test(`is reset, and never ended, after ${name}`, async () => {
      const timeout = code === 'TIMEOUT' ? 20 : undefined
      const { server, response, expectUsable } = await underWay({
        init: { method: 'POST', body: body(), headers, timeout },
      })
      await fails(response, code, message)
      await expectUsable()
      expect([server.errors(), server.all('DATA', 1).filter(({ flags }) => flags)]).toEqual([
        ['RST_STREAM 1 CANCEL'],
        [],
      ])
    })
  }

  test('times a stalled response body', async () => {
    const { server, outcome } = await underWay({ init: { timeout: 20 } })
    await server.send(head(1))
    await fails(outcome, 'TIMEOUT', /waiting for the response/)
  })

  test('stops uploading after a complete refusal, and goes on after a complete success', async () => {
    const refused = streamOf('a', never)
    const first = await underWay({ init: { method: 'POST', body: refused } })
    await first.server.send(head(1, { ':status': 400 }, END_STREAM))
    await refused.cancelled
    expect((await first.server.take('RST_STREAM')).code).toBe('CANCEL')
    const more = latch()
    const second = await underWay({ init: { method: 'POST', body: streamOf('a', () => more, 'b') } })
    await second.server.send(ok(1))
    await second.outcome()
    more.resolve()
    expect(text(await second.server.body(1))).toBe('ab')
  })

  test('goes on uploading after a 204 that leaves the stream open, and then frees it', async () => {
    const more = latch()
    const { server, response } = await underWay({ init: { method: 'POST', body: streamOf('a', () => more, 'b') } })
    await server.send(head(1, { ':status': 204 }))
    await response
    more.resolve()
    expect([text(await server.body(1)), (await server.take('RST_STREAM')).code]).toEqual(['ab', 'CANCEL'])
  })

  test('fails alone if its trace throws', async () => {
    const trace = ({ type }) => {
      if (type === 'response') throw new Error('mine')
    }
    const { server, response, expectUsable } = await underWay({ init: { trace } })
    await server.send(ok(1))
    await expect(response).rejects.toThrow('mine')
    await expectUsable()
  })
})

describe('HTTP/2 connections', () => {
  test('are not shared between a request that goes straight and one that has a proxy', async () => {
    const { fetch, accept } = await underWay()
    fetch('/', { proxy: 'http://proxy.test:3128', connectTimeout: 20_000 })
    // The transport is the test's own, so the proxy is a second scripted server.
    const proxy = await accept(null)
    while (!proxy.preface) await sleep(5)
    expect(proxy.preface).toMatch(/^CONNECT a\.test:80 /)
  })

  test('close with the client, after their requests and those that wait for a turn', async () => {
    const { client, server, fetch, outcome } = await underWay({ server: { streams: 1 } })
    const waiting = fetch()
    await server.settle()
    await client.close()
    await server.send(ok(1))
    await server.send(ok((await server.take('HEADERS')).stream))
    expect([await outcome(), await (await waiting).text()]).toEqual(['ok', 'ok'])
    await server.closed()
    expect(server.errors()).toEqual(['GOAWAY 0 NO_ERROR'])
  })

  test('close when idle for long, and not while in use', async () => {
    const clock = await fakeClock()
    const { server, expectUsable } = await underWay()
    await expectUsable()
    await clock.advance(20_000)
    await server.settle()
    await server.send(ok(1))
    await clock.advance(15_000)
    await server.closed()
  })

  test('are replaced once the server has closed an idle one', async () => {
    const { server, outcome, fetch, accept } = await underWay()
    await server.send(ok(1))
    await outcome()
    await server.socket.closeWrite()
    await server.closed()
    fetch('/', { method: 'POST', body: 'new' })
    expect(text(await (await accept()).body(1))).toBe('new')
  })

  test('are not shared with maxIdleConnections: 0, whether open or still being dialled', async () => {
    const { transport, accept } = scriptedClient()
    const dials = [transport.connect, never, transport.connect]
    const { fetch } = scriptedClient({ maxIdleConnections: 0, transport: { connect: () => dials.shift()() } })
    const controller = new AbortController()
    const first = fetch()
    const servers = [await accept()]
    await servers[0].settle()
    fetch('/', { signal: controller.signal })
    const third = fetch()
    servers.push(await accept())
    controller.abort()
    for (const server of servers) {
      await server.send(ok((await server.take('HEADERS')).stream))
      await server.closed()
    }
    for (const response of [first, third]) expect(await (await response).text()).toBe('ok')
  })

  test("are dialled once for many requests, whose failure is everyone's", async () => {
    let dials = 0
    const connect = () => sleep(20, dials++).then(() => Promise.reject(new Error('down')))
    const { fetch } = scriptedClient({ transport: { connect } })
    await many(3, () => fails(fetch(), 'CONNECT_FAILED', /down/))
    expect(dials).toBe(1)
  })

  for (const name of ['signal', 'connectTimeout']) {
    test(`are dialled again for those that waited, if the first gives up by its ${name}`, async () => {
      const clock = await fakeClock()
      const working = scriptedClient()
      const dialling = latch()
      const dials = [() => never(dialling.resolve()), working.transport.connect]
      const { fetch } = scriptedClient({ transport: { connect: () => dials.shift()() } })
      const controller = new AbortController()
      const first = fetch('/', name === 'signal' ? { signal: controller.signal } : { connectTimeout: 300 })
      await dialling
      const patient = fetch()
      const hurried = fails(fetch('/', { connectTimeout: 10 }), 'TIMEOUT', /after 10 ms connecting/)
      await clock.advance(300)
      await hurried
      controller.abort()
      await expect(first).rejects.toThrow()
      const server = await working.accept()
      await server.send(ok((await server.take('HEADERS')).stream))
      expect((await patient).status).toBe(200)
    })
  }
})
