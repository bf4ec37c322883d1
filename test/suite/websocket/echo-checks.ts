// What a client must be able to do with any of the servers in test/peers/websocket.ts.
import { WebSocket } from '../../../src/websocket.ts'
import { expectSameBytes, pattern } from '../data.ts'
import { expect, here, peer } from '../harness.ts'
import { watch } from './scripted.ts'

export async function dial(url, options = {}) {
  const { ca, client: identity } = await peer('certificates', 'pki')
  return watch(new WebSocket(url, { transport: here.transport, tls: { ca, identity }, protocols: 'chat', ...options }))
}

/** `controls` says that the server also obeys the commands "fragments" and "ping". */
export async function checkEchoServer(url, { controls = true, connect = dial } = {}) {
  const { socket, next, ended, opened } = await connect(url)
  await opened
  expect([socket.protocol, socket.extensions ?? '']).toEqual(['chat', ''])
  const texts = ['', 'κόσμε 🌍', 'é'.repeat(200_000)]
  const lengths = [0, 1, 125, 126, 65_535, 65_536, 600_001]
  for (const message of [...texts, ...lengths.map((length) => pattern(length))]) socket.send(message)
  for (const text of texts) expect((await next()) === text).toBe(true)
  for (const length of lengths) expectSameBytes(await next(), pattern(length))
  for (const [command, answer] of controls ? Object.entries({ fragments: 'é', ping: 'pong: are you there' }) : []) {
    socket.send(command)
    expect(await next()).toBe(answer)
  }
  socket.send('close')
  expect(await ended).toEqual({ code: 4001, reason: 'asked to', wasClean: true })
  const second = await connect(url)
  await second.opened
  second.socket.close(4002)
  expect(await second.ended).toMatchObject({ code: 4002, wasClean: true })
}
