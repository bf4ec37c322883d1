// A program that keeps to the rules must not run into a WebSocket's limits, or miss the peer's refusal.
import { concat, EMPTY } from '../../../src/core/io/bytes.ts'
import { WebSocketConnection } from '../../../src/core/websocket/connection.ts'
import { resolveLimits } from '../../../src/core/websocket/limits.ts'
import { Reader, socketPair } from '../../../src/index.ts'
import { pattern } from '../data.ts'
import { describe, expect, fails, here, onTestFinished, test } from '../harness.ts'
import { connectPair } from '../tls/support.ts'
import { CLOSE, closePayload, frame, PING, PONG, roles, settle, TEXT } from './scripted.ts'

for (const [role, open] of Object.entries(roles)) {
  describe(`a WebSocket ${role}`, () => {
    test('makes write() wait for a slow peer, however small maxBufferedAmount is', async () => {
      const { socket, peer } = await open({ maxBufferedAmount: 1000 })
      const writeAll = async () => {
        for (let count = 0; count < 12; count++) await socket.write(pattern(20_000))
      }
      const readAll = async () => {
        await settle()
        for (let count = 0; count < 12; count++) expect((await peer.hear()).payload).toHaveLength(20_000)
      }
      await Promise.all([writeAll(), readAll()])
    })

    test('as a Socket, takes no failure of the peer for a clean end after closeWrite()', async () => {
      const { socket, peer } = await open()
      const stream = socket.toSocket()
      await stream.write(pattern(10))
      await stream.closeWrite()
      await peer.say(CLOSE, closePayload(1009, 'too big'))
      await Promise.all([peer.hear(), peer.socket.closeWrite()])
      await fails(stream.read(), 'CLOSED', /1009: too big/)
    })
  })
}

test('the pongs that answer our own pings are no flood, but as many more are', async () => {
  const [near, far] = socketPair()
  const messages = []
  const ending = await new Promise((closed) => {
    const listener = { message: (message) => void messages.push(message), closed }
    const connection = new WebSocketConnection(near, 'client', resolveLimits({ closeTimeout: 1 }), listener)
    connection.start()
    for (let count = 0; count < 12_000; count++) connection.sendControl(PING, EMPTY)
    const pongs = concat(Array(12_000).fill(frame(PONG)))
    far.write(concat([pongs, frame(TEXT, 'heard'), pongs, frame(CLOSE)])).catch(() => {})
  })
  expect([messages, ending.error?.code]).toEqual([['heard'], 'LIMIT'])
})

describe('the answers to messages in TLS records that came together', () => {
  const lastRecords = {
    'nothing else': async () => {},
    'half a frame': (server) => server.write(frame(TEXT, 'unfinished').subarray(0, 5)),
    'a key update': (server) => server.updateKeys(),
  }
  for (const [name, sendLast] of Object.entries(lastRecords)) {
    test(`are sent without waiting for more, when they are followed by ${name}`, async () => {
      const [near, far] = socketPair()
      const { client, server } = await connectPair({}, {}, [near, far])
      const connection = new WebSocketConnection(client, 'client', resolveLimits({}), {
        message: (payload) => void connection.send({ opcode: TEXT, payload, final: true }),
        afterMessage: settle,
        closed: () => {},
      })
      onTestFinished(() => connection.abort(new Error('The test is over')))
      const records = []
      far.write = async (record) => void records.push(record)
      for (const text of ['a', 'b']) await server.write(frame(TEXT, text))
      await sendLast(server)
      delete far.write
      await far.write(concat(records))
      connection.start()
      const answerLength = frame(TEXT, 'a', { masked: true }).length
      const reader = new Reader(server)
      await reader.peek(1)
      // Only a cipher that answers at once shows that the next record holds data.
      if (here.can.nativeCrypto) expect(reader.buffered).toBe(2 * answerLength)
      const answers = await reader.readExactly(2 * answerLength)
      expect([answers[6] ^ answers[2], answers[13] ^ answers[9]]).toEqual([0x61, 0x62])
    })
  }
})
