// Connections that a NAT drops in silence, and servers that punish pings.
import { createClient } from '../../../src/http.ts'
import { pattern, text } from '../data.ts'
import { describe, expect, fails, test } from '../harness.ts'
import { fakeClock } from '../http/fake-clock.ts'
import { ACK, data, END_STREAM, frame, goAway, head, ok, windowUpdate } from './frames.ts'
import { underWay } from './scripted.ts'

const POST = { method: 'POST', body: 'once' }
const isQuestion = ({ flags }) => flags === 0
const pingsOf = (server) => server.all('PING').filter(isQuestion).length
const answerPing = async (server) => server.send(frame('PING', ACK, 0, (await server.take('PING', isQuestion)).payload))

/** A client with one request under way, on a clock that the test moves. */
async function started(options?) {
  const clock = await fakeClock()
  const scripted = await underWay(options)
  await scripted.server.settle()
  /** Answers the next request on the next connection, and returns that server. */
  async function servedElsewhere(response) {
    const server = await scripted.accept()
    await server.send(ok((await server.take('HEADERS')).stream))
    expect(await (await response).text()).toBe('ok')
    return server
  }
  return { ...scripted, clock, servedElsewhere }
}

/** The same, once that request has been answered and the connection has been idle for so long. */
async function idleFor(milliseconds, options?) {
  const scripted = await started(options)
  await scripted.server.send(ok(1))
  await scripted.outcome()
  await scripted.clock.advance(milliseconds)
  return scripted
}

describe('an HTTP/2 connection that has been silent', () => {
  test('for up to 5 s takes a POST with no PING', async () => {
    const { server, fetch } = await idleFor(5000)
    fetch('/', POST)
    await server.body(3)
    expect(pingsOf(server)).toBe(0)
  })

  test('for longer gets POSTs only once it has answered one PING', async () => {
    const { server, servers, fetch, clock } = await idleFor(5001)
    const responses = [fetch('/', POST), fetch('/', POST)]
    await clock.advance(1900)
    expect([pingsOf(server), server.all('HEADERS').length]).toEqual([1, 1])
    await answerPing(server)
    await server.body(5)
    await clock.advance(10_000)
    await server.send(ok(3), ok(5))
    for (const response of responses) expect(await (await response).text()).toBe('ok')
    expect(servers).toHaveLength(1)
  })

  test('and is dead never sees a POST, which takes a new connection after 2 s', async () => {
    const { server, fetch, clock, servedElsewhere } = await idleFor(6000)
    const response = fetch('/', POST)
    await clock.advance(2000)
    expect(text((await servedElsewhere(response)).received(1))).toBe('once')
    await server.closed()
    expect(server.all('HEADERS')).toHaveLength(1)
  })

  test('while the machine slept is checked too', async () => {
    const { server, fetch, clock } = await idleFor(0)
    clock.jump(6000)
    fetch('/', POST)
    await server.take('PING', isQuestion)
    expect(server.all('HEADERS')).toHaveLength(1)
  })

  test('gets a GET together with the PING, and the GET is repeated if there is no answer', async () => {
    const { server, fetch, clock, servedElsewhere } = await idleFor(6000)
    const response = fetch()
    await Promise.all([server.take('PING', isQuestion), server.take('HEADERS')])
    await clock.advance(5000)
    await servedElsewhere(response)
  })

  test('and fails its PING takes no requests after 2 s, and fails its streams after 5', async () => {
    const { server, fetch, clock, outcome, servedElsewhere } = await started({ init: POST })
    let failed = false
    const failing = fails(outcome, 'CLOSED', /did not answer a PING within 5000 ms.*may have acted/).finally(() => {
      failed = true
    })
    await clock.advance(6000)
    const next = fetch('/', POST)
    await clock.advance(2000)
    await servedElsewhere(next)
    await clock.advance(2999)
    expect(failed).toBe(false)
    await clock.advance(1)
    expect(await failing).toMatchObject({ host: 'a.test', port: 80 })
    await server.closed()
  })

  test('but answers late keeps its streams', async () => {
    const { server, fetch, clock, outcome, servedElsewhere } = await started({ init: POST })
    await clock.advance(6000)
    const next = fetch('/', POST)
    await clock.advance(4000)
    await answerPing(server)
    await servedElsewhere(next)
    await clock.advance(10_000)
    await server.send(ok(1))
    expect(await outcome()).toBe('ok')
  })

  test('during an upload has longer to answer, since the PING travels behind the data', async () => {
    const { server, fetch, clock } = await started({ server: { window: 1e6 } })
    await server.send(windowUpdate(0, 1e6))
    await server.settle()
    const upload = fails(fetch('/', { method: 'POST', body: pattern(320_000) }), 'CLOSED', /within 15000 ms/)
    await server.body(3)
    await clock.advance(6000)
    fetch()
    await clock.advance(15_000)
    await upload
  })
})

describe('an HTTP/2 connection on which a request has met only silence', () => {
  async function timesOut({ fetch, clock }) {
    const failing = fails(fetch('/', { timeout: 50 }), 'TIMEOUT', /waiting for the response/)
    await clock.advance(50)
    await failing
  }

  test('is replaced if it ignores a PING too, even if it has never spoken', async () => {
    const clock = await fakeClock()
    const { server, response, fetch, accept } = await underWay({ server: null, init: { timeout: 50 } })
    await clock.advance(50)
    await fails(response, 'TIMEOUT', /waiting for the response/)
    await server.take('PING')
    await clock.advance(2000)
    await server.closed()
    const next = fetch()
    const second = await accept()
    await second.send(head((await second.take('HEADERS')).stream, {}, END_STREAM))
    expect((await next).status).toBe(200)
  })

  test('is kept if it answers', async () => {
    const scripted = await started()
    await timesOut(scripted)
    await answerPing(scripted.server)
    await scripted.clock.advance(4000)
    await scripted.expectUsable()
    expect(pingsOf(scripted.server)).toBe(1)
  })

  test('is replaced if its path dies soon after an answered PING', async () => {
    const scripted = await started({ init: { timeout: 60_000 } })
    await timesOut(scripted)
    await answerPing(scripted.server)
    await scripted.server.settle()
    await timesOut(scripted)
    await scripted.clock.advance(2000)
    await scripted.servedElsewhere(scripted.fetch('/', POST))
  })

  test('is pinged twice at most between responses, and is then replaced, while its quiet stream goes on', async () => {
    const scripted = await started()
    const { server, clock, fetch } = scripted
    for (let round = 0; round < 2; round++) {
      await timesOut(scripted)
      await answerPing(server)
      await server.settle()
    }
    await timesOut(scripted)
    await scripted.servedElsewhere(fetch('/', POST))
    await clock.advance(60_000)
    await server.send(ok(1))
    expect([await scripted.outcome(), pingsOf(server)]).toEqual(['ok', 2])
  })

  test('may be pinged again after each response', async () => {
    const scripted = await started()
    for (let round = 0; round < 4; round++) {
      await timesOut(scripted)
      await answerPing(scripted.server)
      await scripted.expectUsable()
    }
    expect(scripted.servers).toHaveLength(1)
  })

  test('loses only what it was sent, while 300 requests wait', async () => {
    const scripted = await started({ server: { streams: 3 }, init: POST })
    const { server, fetch, accept, clock } = scripted
    const get = fetch('/get')
    const timingOut = timesOut(scripted)
    const waiting = Array.from({ length: 300 }, () => fetch('/', POST))
    await timingOut
    // There is room for another now, but the PING has not been answered.
    await clock.advance(2000)
    const second = await accept()
    await second.body(599)
    await second.send(...waiting.map((_, index) => ok(2 * index + 1)))
    for (const response of waiting) expect((await response).status).toBe(200)
    await clock.advance(3000)
    await fails(scripted.outcome, 'CLOSED', /did not answer a PING/)
    await second.send(ok((await second.take('HEADERS', ({ fields }) => fields[3][1] === '/get')).stream))
    expect([(await get).status, server.all('HEADERS').length, second.all('HEADERS').length]).toEqual([200, 3, 301])
  })
})

describe('pingInterval', () => {
  test('is off by default, so a quiet stream is never pinged', async () => {
    const { server, clock, outcome } = await started({ timeout: Number.POSITIVE_INFINITY })
    await clock.advance(3_600_000)
    await server.send(ok(1))
    expect([await outcome(), pingsOf(server)]).toEqual(['ok', 0])
    await fails(() => createClient({ pingInterval: 0 }), 'INVALID_ARGUMENT', /pingInterval/)
  })

  test('pings only after that much silence, and gives up a connection that does not answer', async () => {
    const { server, clock, outcome } = await started({ pingInterval: 10_000 })
    await server.send(head(1))
    const failing = fails(outcome, 'CLOSED', /did not answer a PING within 10000 ms/)
    for (let round = 0; round < 3; round++) {
      await clock.advance(9000)
      await server.send(data(1, 'a'))
    }
    for (let round = 0; round < 5; round++) {
      await clock.advance(9999)
      expect(pingsOf(server)).toBe(round)
      await clock.advance(1)
      await answerPing(server)
    }
    await clock.advance(20_000)
    await failing
  })

  test('keeps an idle connection ready for a POST, and leaves no timer once the client is closed', async () => {
    const options = { pingInterval: 4000, idleTimeout: Number.POSITIVE_INFINITY }
    const { client, server, fetch, clock } = await idleFor(0, options)
    for (let round = 0; round < 10; round++) {
      await clock.advance(4000)
      await answerPing(server)
    }
    const response = fetch('/', POST)
    await server.body(3)
    await server.send(ok(3))
    expect([await (await response).text(), pingsOf(server)]).toEqual(['ok', 10])
    await client.close()
    expect(clock.pending).toBe(0)
  })

  test('doubles for the next connection when the server complains', async () => {
    const { server, clock, outcome, fetch, accept } = await started({ pingInterval: 1000 })
    await clock.advance(1000)
    await answerPing(server)
    await server.send(goAway(1, 'ENHANCE_YOUR_CALM', 'too_many_pings'))
    await server.socket.closeWrite()
    await fails(outcome, 'CLOSED', /too_many_pings/)
    fetch()
    const second = await accept()
    await second.settle()
    await clock.advance(1999)
    expect(pingsOf(second)).toBe(0)
    await clock.advance(1)
    expect(pingsOf(second)).toBe(1)
  })
})
