// What a request keeps, and where it goes next, when something breaks off half-way.
import { text } from '../data.ts'
import { describe, expect, fails, test } from '../harness.ts'
import { fakeClock } from '../http/fake-clock.ts'
import { answering, ok as okOverHttp1, scripted } from '../http/network.ts'
import { data, goAway, head, ok, reset, settings } from './frames.ts'
import { scriptedClient, underWay } from './scripted.ts'

const pathsOf = (server) => server.all('HEADERS').map(({ fields }) => fields[3][1])

describe('what came before an HTTP/2 server broke off is read before the error', () => {
  const endings = {
    'a reset': (server) => server.send(reset(1, 'INTERNAL_ERROR')).then(() => server.settle()),
    'a closed connection': (server) => server.socket.closeWrite().then(() => server.closed()),
  }
  for (const [name, breakOff] of Object.entries(endings)) {
    test(`after ${name}`, async () => {
      const { server, response } = await underWay()
      await server.send(head(1), data(1, 'last words'))
      const reader = (await response).body.getReader()
      await breakOff(server)
      expect(text((await reader.read()).value)).toBe('last words')
      await fails(reader.read(), 'CLOSED')
    })
  }
})

test('requests that a GOAWAY turned away keep their order, so that later ones cannot starve them', async () => {
  const { server, fetch, accept } = await underWay({ server: { streams: 4 } })
  for (const path of ['/a', '/b', '/c', '/d']) fetch(path)
  await server.take('HEADERS', ({ stream }) => stream === 7)
  await server.send(goAway(1))
  const second = await accept({ streams: 4 })
  await second.take('HEADERS', ({ stream }) => stream === 7)
  expect(pathsOf(second)).toEqual(['/a', '/b', '/c', '/d'])
})

describe('requests that wait for a full connection lose nothing if the server', () => {
  const refusals = {
    'closes each further connection at once': (server) => server.socket.closeWrite(),
    'answers each further connection with GOAWAY': (server) => server.send(settings(), goAway(0)),
  }
  for (const [name, refuse] of Object.entries(refusals)) {
    test(name, async () => {
      const clock = await fakeClock()
      const { server, fetch, accept } = await underWay({ server: { streams: 1 } })
      const waiting = fetch('/waiting', { method: 'POST', body: 'once' })
      await clock.advance(500)
      const second = await accept(null)
      await refuse(second)
      await second.closed()
      expect(pathsOf(second)).toEqual([])
      await server.send(ok(1))
      await server.body(3)
      await server.send(ok(3))
      expect(await (await waiting).text()).toBe('ok')
    })
  }
})

test('a body that cannot be decompressed names its server, even if all of it had come', async () => {
  const { get } = answering([okOverHttp1('this is not gzip', 'Content-Encoding: gzip\r\n')])
  await expect((await get()).text()).rejects.toMatchObject({ host: 'a.test', port: 80 })
})

describe("the failure of a body's stream is not taken for the server's, if it came from another request", () => {
  async function* failingWith(error, begun) {
    yield 'begun'
    await begun()
    throw error
  }

  test('so an HTTP/2 POST is not sent again because that other request was refused', async () => {
    const clock = await fakeClock()
    const other = scriptedClient({ maxIdleConnections: 0 })
    const refused = fails(other.fetch(), 'CLOSED', /6 times/)
    for (let count = 0; count < 6; count++) {
      const server = await other.accept()
      await server.send(reset((await server.take('HEADERS')).stream, 'REFUSED_STREAM'))
      await clock.advance(1000)
    }
    const error = await refused
    const { fetch, accept, servers } = scriptedClient()
    const response = fetch('/', { method: 'POST', body: failingWith(error, () => servers[0].take('DATA')) })
    await accept()
    await clock.advance(2000)
    expect(servers.flatMap(pathsOf)).toEqual(['/'])
    await expect(response).rejects.toBe(error)
  })

  test('so an HTTP/1.1 server is not blamed for a download that was cut', async () => {
    const source = await underWay()
    await source.server.send(head(1), data(1, 'begun'))
    const { body } = await source.response
    const { get } = scripted(async (end) => {
      await end.reader.readUntil('begun')
      await source.server.send(reset(1, 'INTERNAL_ERROR'))
      await end.ended()
    })
    const error = await fails(get({ method: 'POST', body }), 'CLOSED')
    expect(error.message).toBe("The server reset the request's stream (INTERNAL_ERROR).")
  })
})
