// Users of a real bridge server: their grants, limits and events.
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { connect as connectTcp } from 'node:net'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import WebSocket from 'ws'
import { bridge } from '../../src/bridge.ts'
import { serveBridge, signGrant } from '../../src/bridge-server.ts'
import { Reader } from '../../src/index.ts'
import { send } from '../../src/smtp.ts'
import { Users } from '../../src/transports/bridge/server/users.ts'
import { closing } from '../launch/closing.ts'
import { listenOnLoopback } from '../peers/loopback.ts'
import { echo, refusing } from '../peers/tcp.ts'

const secret = randomBytes(32)
const HOUR = 3_600_000

/** A bridge to an echo server. `as` gives a user's client, whose `dial` opens a socket. */
async function setUp(options = {}) {
  const { port, openConnections } = await closing(echo())
  const events = []
  const onEvent = (event) => events.push(event)
  const server = await closing(serveBridge({ allow: ['127.0.0.1:*'], secret, onEvent, ...options }))
  function as(user, grant = {}) {
    const token = vi.fn(() => signGrant({ user, expires: Date.now() + HOUR / 60, ...grant }, secret))
    const transport = closing(bridge(server.url, { token, linger: HOUR }))
    return { token, transport, dial: (to = port, host = '127.0.0.1') => transport.connect({ host, port: to }) }
  }
  const told = () => events.map(({ kind, type, reason }) => [kind, type, reason].join(' ').trim())
  return { server, port, events, told, as, openConnections }
}

/** Only the date is faked, so sockets and timers run as usual. */
function useClock() {
  vi.useFakeTimers({ toFake: ['Date'] })
  onTestFinished(() => vi.useRealTimers())
  return (milliseconds) => vi.setSystemTime(Date.now() + milliseconds)
}

async function expectEcho(socket) {
  await socket.write(Buffer.from('hello'))
  expect(Buffer.from(await new Reader(socket).readExactly(5)).toString()).toBe('hello')
}

const fails = (work, code, more = {}) => expect(work).rejects.toMatchObject({ code, ...more })
const eventually = (read) => expect.poll(read, { interval: 5, timeout: 20_000 })

describe('a grant', () => {
  test("narrows the server's allow, and never widens it", async () => {
    const [first, second, outside] = await Promise.all([1, 2, 3].map(() => closing(echo())))
    const { as } = await setUp({ allow: [`127.0.0.1:${first.port}`, `127.0.0.1:${second.port}`, '*:*'] })
    const narrow = as('ada', { allow: [`127.0.0.1:${first.port}`] })
    await expectEcho(await narrow.dial(first.port))
    await fails(narrow.dial(second.port), 'BRIDGE_REFUSED')
    await fails(as('grace', { allow: [] }).dial(first.port), 'BRIDGE_REFUSED')
    // Naming a host does not let it be private where the server has only a wildcard.
    const greedy = as('eve', { allow: ['*:*', `127.0.0.1:${outside.port}`, `localhost:${outside.port}`] })
    await expectEcho(await greedy.dial(second.port))
    for (const host of ['127.0.0.1', 'localhost']) await fails(greedy.dial(outside.port, host), 'BRIDGE_REFUSED')
    expect(outside.openConnections()).toBe(0)
  })

  test('that has expired is renewed once for all waiting sockets, while open ones go on', async () => {
    const skip = useClock()
    const { as, told } = await setUp()
    const ada = as('ada')
    const old = await ada.dial()
    skip(HOUR)
    for (const socket of [old, ...(await Promise.all([ada.dial(), ada.dial(), ada.dial()]))]) await expectEcho(socket)
    expect(ada.token).toHaveBeenCalledTimes(2)
    expect(told().filter((line) => line === 'socket refused expired')).toHaveLength(3)
    await old.close()
    await eventually(told).toContain('websocket closed expired')
  })

  test('is renewed on a WebSocket with no sockets too, and fails clearly when the new token is stale', async () => {
    const skip = useClock()
    const { as } = await setUp()
    const [ada, grace] = [as('ada'), as('grace', { expires: Date.now() + 1000 })]
    for (const { dial } of [ada, grace]) await (await dial()).close()
    skip(HOUR)
    for (const socket of await Promise.all([ada.dial(), ada.dial()])) await expectEcho(socket)
    await fails(grace.dial(), 'BRIDGE_REFUSED', { message: expect.stringMatching(/token has expired/) })
    expect([ada.token.mock.calls.length, grace.token.mock.calls.length]).toEqual([2, 2])
  })

  test('that has expired opens nothing for a client that does not renew', async () => {
    const skip = useClock()
    const { server, port, openConnections } = await setUp()
    const token = await signGrant({ user: 'ada', expires: Date.now() + 1000 }, secret)
    const socket = new WebSocket(`${server.url}?token=${token}`)
    await once(socket, 'message')
    skip(1000)
    socket.send(Buffer.concat([Buffer.from([1, 1, 0, 0, 0, 1, port, port >> 8]), Buffer.from('127.0.0.1')]))
    const [[answer], [code]] = await Promise.all([once(socket, 'message'), once(socket, 'close')])
    expect([answer.toString('hex'), code, openConnections()]).toEqual(['0401000000a1', 4401, 0])
  })

  test("counts sockets over all of its user's WebSockets, and nobody else's", async () => {
    const { as, server } = await setUp()
    const [tab, otherTab] = [as('ada', { maxStreams: 2 }), as('ada', { maxStreams: 2 })]
    const [first] = [await tab.dial(), await otherTab.dial()]
    await fails(otherTab.dial(), 'LIMIT', { transient: true })
    await as('grace', { maxStreams: 1 }).dial()
    await first.close()
    await eventually(() => server.stats().sockets.open).toBe(2)
    await otherTab.dial()
  })
})

describe("a user's limits", () => {
  test('on dials outlast a reconnection, count refused destinations, and pass with time', async () => {
    const skip = useClock()
    const { as, told } = await setUp({ maxDialsPerMinute: 2 })
    const ada = as('ada')
    await ada.dial()
    await fails(ada.dial(1, 'b.test'), 'BRIDGE_REFUSED')
    await ada.transport.close()
    await eventually(told).toContain('websocket closed normal')
    await fails(as('ada').dial(), 'LIMIT', { transient: true })
    expect(told()).toContain('socket refused dial-rate')
    await as('grace').dial()
    skip(60_000)
    await as('ada').dial()
  })

  test('on WebSockets hold when many come at once', async () => {
    const { as } = await setUp({ maxUserConnections: 2 })
    const outcomes = await Promise.allSettled(['ada', 'ada', 'ada', 'ada', 'grace'].map((user) => as(user).dial()))
    expect(outcomes.map(({ reason }) => reason?.code).sort()).toEqual(['LIMIT', 'LIMIT', ...Array(3).fill(undefined)])
    expect(outcomes[4].status).toBe('fulfilled')
  })

  test('are forgotten once they no longer count, even if the runtime dropped a WebSocket without a word', () => {
    const skip = useClock()
    const users = new Users({ dropsAbandoned: true })
    const [live, lost] = [{ abandoned: false }, { abandoned: true }]
    const accounts = [users.add('ada', live, 1), users.add('grace', lost, 1)]
    accounts[1].dials.tryStart(Date.now())
    skip(60_000)
    expect([users.connectionsOf('ada'), users.connectionsOf('grace'), users.connected]).toEqual([[live], [], 1])
    expect(users.add('grace', live, 1)).not.toBe(accounts[1])
  })
})

describe('disconnect', () => {
  test("ends all that a user has, and nothing of another's", async () => {
    const { as, server, events, openConnections } = await setUp()
    const [first, second, other] = [await as('ada').dial(), await as('ada').dial(), await as('grace').dial()]
    const reads = [first, second].map((socket) =>
      fails(socket.read(), 'CLOSED', { message: expect.stringMatching(/disconnected/) }),
    )
    expect([server.disconnect('ada'), server.disconnect('nobody')]).toEqual([2, 0])
    await Promise.all(reads)
    await expectEcho(other)
    await eventually(openConnections).toBe(1)
    const closed = events.filter(({ type }) => type === 'closed').map(({ user, reason }) => `${user} ${reason}`)
    expect(closed).toEqual(Array(4).fill('ada disconnected'))
    expect(() => server.disconnect(undefined)).toThrow(/user/)
  })

  test('also stops a WebSocket whose grant was being looked up', async () => {
    const [asked, answer] = [Promise.withResolvers(), Promise.withResolvers()]
    const { as, server } = await setUp({ grant: () => asked.resolve() ?? answer.promise })
    const dialling = as('ada').dial()
    await asked.promise
    server.disconnect('ada')
    answer.resolve({ user: 'ada' })
    await fails(dialling, 'BRIDGE_REFUSED')
  })
})

test.each(['authorize', 'grant'])(
  'an outage of %s is transient for mail, and its cause stays private',
  async (name) => {
    const errors = []
    const down = () => Promise.reject(new Error('postgres://hunter2'))
    const { as, port, events } = await setUp({ [name]: down, onError: (error) => errors.push(error) })
    const config = { host: '127.0.0.1', port, transport: as('ada').transport }
    const error = await send({ from: 'a@example.com', to: 'b@example.com', text: 'Hi' }, config).catch((error) => error)
    expect(error).toMatchObject({ code: 'CONNECT_FAILED', transient: true, delivery: 'no' })
    expect(events).toMatchObject([{ type: 'refused', reason: 'outage', user: 'ada' }])
    expect(error.message + JSON.stringify(events)).not.toContain('hunter2')
    expect(errors[0].cause.message).toContain('hunter2')
  },
)

describe('events', () => {
  test('say who went where with how many bytes, agree with stats(), and hold no token', async () => {
    const { as, server, port, events, told } = await setUp()
    const ada = as('ada')
    const socket = await ada.dial()
    await socket.write(new Uint8Array(100_000))
    await socket.closeWrite()
    await new Reader(socket).discard()
    await eventually(told).toContain('socket closed normal')
    await fails(ada.dial((await closing(refusing())).port), 'CONNECT_FAILED')
    await fails(ada.dial(1, 'b.test'), 'BRIDGE_REFUSED')
    expect(server.stats()).toMatchObject({ users: 1, webSockets: { open: 1 } })
    await ada.transport.close()
    await eventually(told).toContain('websocket closed normal')
    await fails(closing(bridge(`${server.url}?token=hunter2`)).connect({ host: '127.0.0.1', port }), 'BRIDGE_REFUSED')

    const who = { user: 'ada', address: '127.0.0.1', id: events[0].id, time: expect.closeTo(Date.now(), -6) }
    const bytes = { bytesUp: 100_000, bytesDown: 100_000 }
    expect(events).toMatchObject([
      { ...who, kind: 'websocket', type: 'opened' },
      { ...who, kind: 'socket', type: 'opened', stream: 1, destination: `127.0.0.1:${port}` },
      { ...who, kind: 'socket', type: 'closed', stream: 1, ...bytes },
      { ...who, kind: 'socket', type: 'refused', reason: 'unreachable' },
      { ...who, kind: 'socket', type: 'refused', reason: 'not-allowed', destination: 'b.test:1' },
      { ...who, kind: 'websocket', type: 'closed', ...bytes },
      { kind: 'websocket', type: 'refused', reason: 'token', user: undefined, address: '127.0.0.1' },
    ])
    expect(JSON.stringify(events)).not.toMatch(/hunter2|eyJ/)
    const one = { open: 0, opened: 1, closed: 1, closedBy: { normal: 1 } }
    expect(server.stats()).toEqual({
      closing: false,
      users: 0,
      webSockets: { ...one, refused: 1, refusedBy: { token: 1 } },
      sockets: { ...one, refused: 2, refusedBy: { unreachable: 1, 'not-allowed': 1 } },
      ...bytes,
    })
  })

  test('account for every socket, however it ends, and survive a listener that throws', async () => {
    const { as, server } = await setUp({ onEvent: JSON.parse })
    const { dial, transport } = as('ada')
    const [aborted] = [await dial(), await dial()]
    await aborted.abort()
    const cancelled = new AbortController()
    const attempt = transport.connect({ host: 'localhost', port: 1 }, { signal: cancelled.signal })
    cancelled.abort('enough')
    await expect(attempt).rejects.toBe('enough')
    // After a connect that got no answer, the client prefers a new WebSocket.
    await dial()
    await server.close()
    expect(server.stats()).toMatchObject({
      webSockets: { open: 0, closedBy: { shutdown: 2 } },
      sockets: { open: 0, opened: 3, refused: 1, closedBy: { broken: 1, shutdown: 2 } },
    })
  })

  test.each([
    [[], '203.0.113.1', '127.0.0.1'],
    [['10.0.0.0/8', '::1'], '203.0.113.1', '127.0.0.1'],
    [['127.0.0.1'], '198.51.100.9, 203.0.113.1', '203.0.113.1'],
    [['127.0.0.0/8', '10.0.0.0/8'], '10.9.9.9, 203.0.113.1:4711, ::ffff:10.0.0.2', '203.0.113.1'],
    [['127.0.0.1'], '[2001:db8::1]:4711', '2001:db8::1'],
    [['127.0.0.1'], '203.0.113.1, <script>', '127.0.0.1'],
  ])(
    'with trustedProxies %j and X-Forwarded-For "%s", the client is %s',
    async (trustedProxies, forwarded, address) => {
      const authorize = vi.fn(() => false)
      const { server, events } = await setUp({ secret: undefined, authorize, trustedProxies })
      await once(new WebSocket(server.url, { headers: { 'x-forwarded-for': forwarded } }), 'error')
      expect([events[0].address, authorize.mock.calls[0][0].address]).toEqual([address, address])
    },
  )

  test('trustedProxies takes only addresses and ranges', async () => {
    for (const trustedProxies of [true, '127.0.0.1', ['*'], ['localhost'], ['10.0.0.0/33'], ['10/8'], ['::1/']]) {
      await fails(serveBridge({ allow: [], trustedProxies }), 'INVALID_ARGUMENT')
    }
  })
})

describe('closing', () => {
  test('fails /healthz during its delay, and still takes clients', async () => {
    const { as, server } = await setUp()
    const health = async () => (await fetch(`http://127.0.0.1:${server.port}/healthz?probe`)).status
    expect(await health()).toBe(200)
    const patient = server.close({ delay: HOUR })
    expect([await health(), server.stats().closing]).toEqual([503, true])
    await expectEcho(await as('ada').dial())
    await Promise.all([server.close(), patient])
  })

  test('moves new sockets to the next instance, and lets open ones finish on this one', async () => {
    const { as, server } = await setUp()
    const ada = as('ada')
    const old = await ada.dial()
    const closed = server.close({ timeout: HOUR })
    const next = await setUp({ port: server.port })
    for (const socket of [await ada.dial(), old]) await expectEcho(socket)
    expect([server.stats().sockets.open, next.server.stats().sockets.open]).toEqual([1, 1])
    await old.close()
    await closed
  })

  test('drops an upgrade that was under way, so that a proxy tries its next server', async () => {
    const { as, server } = await setUp()
    const late = connectTcp(server.port, '127.0.0.1').on('error', () => {})
    late.write('GET / HTTP/1.1\r\nHost: a\r\n')
    await as('ada').dial()
    void server.close({ timeout: HOUR })
    late.write('Connection: Upgrade\r\nUpgrade: websocket\r\n\r\n')
    expect(await late.toArray().catch(() => [])).toEqual([])
  })

  test("leaves /healthz of a server that it is attached to to that server's handler", async () => {
    const server = createServer((_, response) => response.writeHead(404).end())
    const { port } = await closing(listenOnLoopback(server))
    await setUp({ server })
    expect((await fetch(`http://127.0.0.1:${port}/healthz`)).status).toBe(404)
  })
})

test('options that are changed after the call do not reach the bridge', async () => {
  const key = Buffer.from(secret)
  const options = { allow: ['127.0.0.1:*'], secret: [key], path: '/a/' }
  const starting = serveBridge(options)
  Object.assign(options, { path: '/b/' }).allow.pop()
  key.fill(0)
  const { url } = await closing(starting)
  const token = await signGrant({ user: 'ada', expires: Date.now() + HOUR }, secret)
  const { port } = await closing(echo())
  expect(url).toMatch(/\/a\/$/)
  await expectEcho(await closing(bridge(url, { token })).connect({ host: '127.0.0.1', port }))
})
