import { expectSameBytes, pattern, text } from '../data.ts'
import { describe, expect, fails, test } from '../harness.ts'
import { fakeClock } from '../http/fake-clock.ts'
import { latch, never, streamOf } from '../http/network.ts'
import { data, goAway, head, ok, reset, windowUpdate } from './frames.ts'
import { scriptedClient, underWay } from './scripted.ts'

const POST = { method: 'POST', body: 'once' }
const pathOf = ({ fields }) => fields[3][1]

describe('HTTP/2 sends again', () => {
  test('§8.7 a POST that was refused', async () => {
    const { server, outcome } = await underWay({ init: POST })
    await server.send(reset(1, 'REFUSED_STREAM'))
    expect(text(await server.body(3))).toBe('once')
    await server.send(ok(3))
    expect(await outcome()).toBe('ok')
  })

  test('§6.8 what was above a GOAWAY or still waiting, and nothing below it', async () => {
    const { server, fetch, accept, outcome } = await underWay({ init: POST, server: { streams: 2 } })
    const others = ['/above', '/waiting'].map((path) => fetch(path, POST))
    await server.body(3)
    await server.send(goAway(2 ** 31 - 1), goAway(1), goAway(3))
    const second = await accept()
    await second.body(3)
    await Promise.all([server.send(ok(1)), second.send(ok(1), ok(3))])
    expect([await outcome(), ...(await Promise.all(others)).map(({ status }) => status)]).toEqual(['ok', 200, 200])
    expect(second.all('HEADERS').map(pathOf).sort()).toEqual(['/above', '/waiting'])
  })

  test('a stream from its start, even if its producer reuses its array', async () => {
    const more = latch()
    async function* body() {
      const array = Uint8Array.of(97)
      yield array
      yield array.fill(98)
      await more
      yield array.fill(99)
    }
    const { server, outcome } = await underWay({ init: { method: 'POST', body: body() } })
    await server.take('DATA', ({ payload }) => payload[0] === 98)
    await server.send(reset(1, 'REFUSED_STREAM'))
    await server.take('HEADERS')
    more.resolve()
    expect(text(await server.body(3))).toBe('abc')
    await server.send(ok(3))
    expect([await outcome(), text(server.received(1))]).toEqual(['ok', 'ab'])
  })

  test('no stream of which more than 1 MiB has gone', async () => {
    const body = streamOf(pattern(1_100_000), 'tail', never)
    const { server, outcome } = await underWay({ init: { method: 'POST', body }, server: { window: 2e6 } })
    await server.send(windowUpdate(0, 2e6))
    await server.take('DATA', ({ payload }) => payload.length === 4)
    await server.send(reset(1, 'REFUSED_STREAM'))
    await fails(outcome, 'CLOSED', /safe to send again, but/)
    await body.cancelled
  })

  test('nor such a stream in a PUT whose kept connection closes', async () => {
    const { server, fetch, servers } = await underWay({ server: { window: 2e6 } })
    await server.send(windowUpdate(0, 2e6))
    const put = fetch('/', { method: 'PUT', body: streamOf(pattern(1_100_000), 'tail', never), timeout: 20_000 })
    await server.take('DATA', ({ payload }) => payload.length === 4)
    await server.socket.close()
    await fails(put, 'CLOSED', /may have acted/)
    expect(servers).toHaveLength(1)
  })

  test('a Blob of any size', async () => {
    const content = pattern(1_200_000)
    const { server } = await underWay({ init: { method: 'POST', body: new Blob([content]) }, server: { window: 2e6 } })
    await server.send(windowUpdate(0, 4e6))
    await server.body(1)
    await server.send(reset(1, 'REFUSED_STREAM'))
    expectSameBytes(await server.body(3), content)
  })

  test('five times at most, and on a new connection after the second refusal', async () => {
    const clock = await fakeClock()
    const body = streamOf(never)
    const { fetch, accept } = scriptedClient()
    const response = fetch('/', { method: 'POST', body })
    for (const count of [2, 4]) {
      const server = await accept()
      for (let left = count; left > 0; left--) {
        await server.send(reset((await server.take('HEADERS')).stream, 'REFUSED_STREAM'))
        await clock.advance(800)
      }
    }
    await fails(response, 'CLOSED', /REFUSED_STREAM.* 6 times/)
    await body.cancelled
  })

  test('five times at most to a server that always says GOAWAY', async () => {
    const clock = await fakeClock()
    const { fetch, accept } = scriptedClient()
    const response = fetch()
    for (let count = 0; count < 6; count++) {
      await (await accept()).send(goAway(0, 'ENHANCE_YOUR_CALM', 'busy\n'))
      await clock.advance(800)
    }
    await fails(response, 'CLOSED', 'ENHANCE_YOUR_CALM, "busy\\x0a"')
  })

  test('as often as it takes, while each connection serves some', async () => {
    const { fetch, accept } = scriptedClient()
    const responses = Array.from({ length: 12 }, () => fetch('/', POST))
    for (const _ of responses) {
      const server = await accept({ streams: 1 })
      await server.take('HEADERS')
      await server.send(ok(1), goAway(1))
    }
    for (const response of responses) expect((await response).status).toBe(200)
  })

  test('what was still waiting when the server broke the protocol, unless it never spoke it', async () => {
    const { server, fetch, accept, outcome } = await underWay({ server: { streams: 1 } })
    const waiting = [fetch('/', POST), fetch('/', POST)]
    await server.settle()
    await server.send(data(0, 'a'))
    await fails(outcome, 'HTTP_PROTOCOL', /DATA on stream 0/)
    const second = await accept(null)
    await second.body(1)
    await second.send('HTTP/1.1 400 Bad Request')
    for (const response of waiting) await fails(response, 'HTTP_PROTOCOL', /only HTTP\/1.1/)
  })

  const hangUps = {
    'closes a kept connection': (server) => server.socket.close(),
    'breaks a kept connection': (server) => server.socket.abort(),
    'closes it after a GOAWAY that covers the request': (server) =>
      server.send(goAway(3)).then(() => server.socket.close()),
  }
  for (const [name, hangUp] of Object.entries(hangUps)) {
    test(`§5.4.3 a GET but no POST, if the server ${name}`, async () => {
      const { server, fetch, accept, servers } = await underWay()
      const get = fetch()
      await server.take('HEADERS')
      await hangUp(server)
      const second = await accept()
      await second.take('HEADERS')
      const post = fetch('/', POST)
      await second.take('HEADERS')
      await hangUp(second)
      await fails(post, 'CLOSED', /may have acted/)
      // The GET has had its second chance.
      await fails(get, 'CLOSED')
      expect(servers).toHaveLength(2)
    })
  }

  test('a GET only once, even if its second connection is a shared one too', async () => {
    const { server, fetch, accept, servers } = await underWay()
    const get = fetch()
    await server.take('HEADERS')
    await server.send(goAway(3))
    await server.settle()
    fetch('/', POST)
    const second = await accept()
    await second.take('HEADERS')
    await server.socket.close()
    await second.take('HEADERS')
    await second.socket.close()
    await fails(get, 'CLOSED')
    expect(servers).toHaveLength(2)
  })

  test('no GET whose own, new connection closes', async () => {
    const { server, servers, outcome } = await underWay()
    await server.socket.closeWrite()
    await fails(outcome, 'CLOSED', /before the response was complete/)
    expect(servers).toHaveLength(1)
  })

  const interim = head(3, { ':status': 103 })
  const answered = {
    'that was reset for another reason': [[reset(3, 'INTERNAL_ERROR')], /INTERNAL_ERROR/],
    'that has had an interim response': [[interim], /before the response was complete/],
    'that was refused after an interim response': [[interim, reset(3, 'REFUSED_STREAM')], /REFUSED/],
    'that a GOAWAY disowns after an interim response': [[interim, goAway(1)], /GOAWAY/],
    'whose body is cut off': [[head(3), data(3, 'par'), goAway(3, 'INTERNAL_ERROR', 'oops')], /INTERNAL_ERROR, "oops"/],
  }
  for (const [name, [frames, message]] of Object.entries(answered)) {
    test(`no GET on a shared connection ${name}`, async () => {
      const { server, servers, fetch } = await underWay()
      const get = fetch()
      await server.take('HEADERS')
      await server.send(...frames)
      await server.socket.closeWrite()
      await fails(async () => (await get).text(), 'CLOSED', message)
      expect([servers.length, server.all('HEADERS').length]).toEqual([1, 2])
    })
  }

  test("nothing over HTTP/1.1 with http2: 'only'", async () => {
    const { server, outcome } = await underWay()
    await server.send(reset(1, 'HTTP_1_1_REQUIRED'))
    await fails(outcome, 'CLOSED', /HTTP_1_1_REQUIRED.*Set http2: false/)
  })
})
