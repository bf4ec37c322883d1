// Requests that find every connection full.
import { describe, expect, fails, test } from '../harness.ts'
import { fakeClock } from '../http/fake-clock.ts'
import { data, END_STREAM, goAway, head, ok } from './frames.ts'
import { scriptedClient, underWay } from './scripted.ts'

const POST = { method: 'POST', body: 'once' }
const many = (count, make) => Array.from({ length: count }, (_, index) => make(index))
const pathsOf = (server) => server.all('HEADERS').map(({ fields }) => fields[3][1])

describe('a full HTTP/2 connection', () => {
  test('whose responses go unread is joined by another after half a second, and then their number doubles', async () => {
    const clock = await fakeClock()
    const { fetch, accept, servers } = scriptedClient()
    const responses = many(16, () => fetch())
    for (const count of [1, 2, 4, 8]) {
      for (let left = Math.ceil(count / 2); left > 0; left--) {
        const server = await accept({ streams: 2 })
        await server.take('HEADERS', ({ stream }) => stream === 3)
        await server.send(head(1), head(3))
      }
      await clock.advance(499)
      expect(servers).toHaveLength(count)
      await clock.advance(1)
    }
    const bodies = (await Promise.all(responses)).map((response) => response.text())
    for (const server of servers) await server.send(data(1, 'ok', END_STREAM), data(3, 'ok', END_STREAM))
    expect(await Promise.all(bodies)).toEqual(many(16, () => 'ok'))
  })

  test('is joined by none while its requests keep ending, and starts those that wait in order', async () => {
    const clock = await fakeClock()
    const { server, servers, fetch } = await underWay({ server: { streams: 1 } })
    const responses = many(8, (index) => fetch(`/${index}`))
    for (let stream = 1; stream <= 17; stream += 2) {
      await clock.advance(400)
      await server.send(ok(stream))
    }
    await Promise.all(responses)
    expect([servers.length, pathsOf(server).join('')]).toEqual([1, '//0/1/2/3/4/5/6/7'])
  })

  test('is joined by another if nearly all of its streams are long ones', async () => {
    const clock = await fakeClock()
    const { server, servers, fetch } = await underWay({ server: { streams: 10 } })
    many(20, () => fetch())
    for (const stream of [19, 21]) {
      await clock.advance(250)
      await server.send(ok(stream))
    }
    expect(servers).toHaveLength(2)
  })

  test('that has been so for a while does not make a request wait at all', async () => {
    const clock = await fakeClock()
    const { server, fetch, accept } = await underWay({ server: { streams: 1 } })
    await server.settle()
    await clock.advance(500)
    const hurried = fetch('/', { timeout: 100 })
    const second = await accept()
    await second.send(ok((await second.take('HEADERS')).stream))
    expect((await hurried).status).toBe(200)
  })

  test('still serves those that wait, if the server takes no second connection', async () => {
    const clock = await fakeClock()
    const working = scriptedClient()
    let dials = 0
    const connect = () => (dials++ === 0 ? working.transport.connect() : Promise.reject(new Error('too many')))
    const { fetch } = scriptedClient({ transport: { connect } })
    const responses = [fetch(), fetch()]
    const server = await working.accept({ streams: 1 })
    await clock.advance(1200)
    await server.send(ok(1))
    await server.send(ok((await server.take('HEADERS', ({ stream }) => stream === 3)).stream))
    expect([(await Promise.all(responses)).map(({ status }) => status), dials]).toEqual([[200, 200], 3])
  })

  test('turns away only what it was sent, and that goes first on the next', async () => {
    let attempts = 0
    const trace = ({ type }) => type === 'request' && attempts++
    const { server, fetch, accept } = await underWay({ server: { streams: 2 }, trace })
    many(200, (index) => fetch(`/${index}`, POST))
    await server.body(3)
    await server.send(goAway(1))
    const second = await accept({ streams: 500 })
    await second.body(399)
    expect([attempts, pathsOf(second)]).toEqual([202, many(200, (index) => `/${index}`)])
  })

  test('lets a request that waits be aborted, and leaves no timer behind', async () => {
    const clock = await fakeClock()
    const { client, server, fetch, outcome } = await underWay({ server: { streams: 1 } })
    const controller = new AbortController()
    const aborted = many(3, () => fetch('/', { signal: controller.signal }))
    const timedOut = fails(fetch('/', { timeout: 100 }), 'TIMEOUT', /limit of streams/)
    await clock.advance(100)
    expect(await timedOut).toMatchObject({ host: 'a.test', port: 80 })
    controller.abort(new Error('stop'))
    for (const response of aborted) await expect(response).rejects.toThrow('stop')
    await server.send(ok(1))
    await outcome()
    await client.close()
    expect([server.all('HEADERS').length, clock.pending]).toEqual([1, 0])
  })

  test(
    'carries 1,000 requests at most, whatever its server allows',
    async () => {
      await fakeClock()
      const { server, fetch } = await underWay()
      many(1005, () => fetch())
      await server.take('HEADERS', ({ stream }) => stream === 1999)
      await server.settle()
      expect(server.all('HEADERS')).toHaveLength(1000)
      await server.send('not a frame')
    },
    { slow: true },
  )
})
