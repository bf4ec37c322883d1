// One failure of a bridge's WebSocket ends many sockets. Each must get an error that names its own host.
import { fetch } from '../../../src/http.ts'
import { AnywireError, connect } from '../../../src/index.ts'
import { describe, expect, test } from '../harness.ts'
import { scriptedClient, settle } from './memory.ts'

const PEERS = [
  { host: 'a.test', port: 1 },
  { host: 'b.test', port: 2 },
]

async function expectOwnHosts(failing, code) {
  const errors = await Promise.all(failing.map((work) => work.catch((error) => error)))
  expect(errors.map(({ code, host, port }) => ({ code, host, port }))).toEqual(PEERS.map((to) => ({ code, ...to })))
}

const dialBoth = (transport) => PEERS.map((to) => connect({ ...to, transport }))

describe('each socket of a bridge names its own host', () => {
  test('when the bridge refuses the WebSocket', async () => {
    const { transport, sockets } = scriptedClient()
    const dials = dialBoth(transport)
    const server = await sockets.next()
    server.emit('open')
    server.emit('close', { code: 4401 })
    await expectOwnHosts(dials, 'BRIDGE_REFUSED')
  })

  test('when the WebSocket drops under open sockets', async () => {
    const { transport, sockets } = scriptedClient()
    const requests = PEERS.map(({ host, port }) => fetch(`http://${host}:${port}/`, { transport }))
    const server = await sockets.next()
    server.emit('open')
    server.say('03 00000000 10000000')
    for (let packet = 0; packet < 4; packet++) await server.sent.next()
    for (const stream of ['01', '02']) server.say(`02 ${stream}000000`, 'HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\n')
    const bodies = (await Promise.all(requests)).map((response) => response.text())
    server.emit('close', { code: 1006 })
    await expectOwnHosts(bodies, 'CLOSED')
  })

  test('when the token function throws one error again and again, which is left unchanged', async () => {
    const error = new AnywireError('LIMIT', 'Signed out.', { transient: true })
    const { transport } = scriptedClient({ token: () => Promise.reject(error) })
    await expectOwnHosts(dialBoth(transport), 'LIMIT')
    await expect(connect({ ...PEERS[0], transport })).rejects.toMatchObject({ message: 'Signed out.', transient: true })
    expect(error.host).toBeUndefined()
  })

  for (const raw of [false, true]) {
    test(`while and after the transport is closed${raw ? ', in raw mode' : ''}`, async () => {
      const { transport } = scriptedClient({ raw })
      const dials = dialBoth(transport)
      await settle()
      await Promise.all([expectOwnHosts(dials, 'CLOSED'), transport.close()])
      await expectOwnHosts(dialBoth(transport), 'CLOSED')
    })
  }
})
