import { concat } from '../../../src/core/io/bytes.ts'
import { Reader } from '../../../src/index.ts'
import { expectSameBytes, pattern } from '../data.ts'
import { describe, expect, fails, test } from '../harness.ts'
import { BINARY, CLOSE, closePayload, dialling, openClient, PING, roles, settle, TEXT } from './scripted.ts'

/** Runs `step` up to `most` times, and gives a function that tells how many of the calls have settled. */
function repeat(most, step) {
  let count = 0
  const run = async () => {
    for (; count < most; count++) await step(count)
  }
  const done = run()
  done.catch(() => {})
  return Object.assign(() => count, { done })
}

for (const [role, open] of Object.entries(roles)) {
  describe(`backpressure on a WebSocket ${role}`, () => {
    test('messages() makes the peer wait for a slow reader, and loses nothing', async () => {
      // Empty messages take memory too, so they must count.
      for (const [size, perWrite, writes] of [
        [30_000, 1, 40],
        [0, 20_000, 10],
      ]) {
        const { socket, peer, events } = await open()
        const messages = socket.messages()
        const batch = (index) => concat(Array(perWrite).fill(peer.encode(BINARY, new Uint8Array(size).fill(index))))
        const sent = repeat(writes, (index) => peer.send(batch(index)))
        await settle()
        expect(sent()).toBeLessThan(writes * 0.8)
        for (let index = 0; index < 40; index++) {
          const message = await messages.read()
          expect([message.length, message[0]]).toEqual([size, size > 0 ? index : undefined])
        }
        expect(events).toEqual(['open'])
      }
    })

    test('write() waits for a slow peer', async () => {
      const { socket, peer } = await open()
      const written = repeat(40, (index) => socket.write(new Uint8Array(30_000).fill(index)))
      await settle()
      expect([written() < 15, socket.bufferedAmount < 300_000]).toEqual([true, true])
      for (let index = 0; index < 40; index++) expect((await peer.hear()).payload[0]).toBe(index)
      await written.done
      socket.close()
      await fails(socket.write('late'), 'CLOSED')
    })

    test('send() fails the connection once too much is waiting, even if the messages are empty', async () => {
      for (const data of [pattern(1000), '']) {
        const { socket, ended } = await open({ maxBufferedAmount: 1500 })
        for (let count = 0; count < 1000; count++) socket.send(data)
        const error = { code: 'LIMIT', message: expect.stringContaining('maxBufferedAmount') }
        expect(await ended).toMatchObject({ code: 1006, error })
      }
    })

    test('a peer is not taken for dead while our own reader is the slow one', async () => {
      const { socket, peer } = await open({ pingInterval: 5 })
      const messages = socket.messages()
      void peer.say(BINARY, pattern(70_000))
      for (let count = 0; count < 4; count++) expect((await peer.hear()).opcode).toBe(PING)
      expect(await messages.read()).toHaveLength(70_000)
    })

    test('close() finishes although messages are unread', async () => {
      const { socket, peer, ended } = await open()
      socket.messages()
      const sent = repeat(10, () => peer.say(BINARY, pattern(50_000)))
      await settle()
      socket.close()
      await sent.done
      await peer.say(CLOSE)
      await peer.socket.closeWrite()
      expect((await ended).wasClean).toBe(true)
    })
  })
}

describe('a loop over the messages of a WebSocket', () => {
  async function collect(ending) {
    const { socket, peer } = await openClient()
    const messages = socket.messages()
    await peer.send(concat([peer.encode(TEXT, 'a'), peer.encode(TEXT, ''), peer.encode(BINARY, [1])]))
    if (ending) await peer.say(CLOSE, ending)
    await peer.socket.closeWrite()
    await settle()
    const seen = []
    try {
      for await (const message of messages) seen.push(message)
    } catch (error) {
      seen.push(`${error.code}: ${error.message}`)
    }
    expect(seen.slice(0, 3)).toEqual(['a', '', Uint8Array.of(1)])
    return seen[3]
  }

  test('ends at a normal close, and throws at any other ending, after the last message', async () => {
    for (const ending of [[], closePayload(1000), closePayload(1001)]) expect(await collect(ending)).toBeUndefined()
    expect(await collect(closePayload(4401, 'who\nare you'))).toMatch(/^CLOSED: .* 4401: who\\x0aare you$/)
    expect(await collect()).toMatch(/^CLOSED: .*without a WebSocket Close frame/)
  })

  test('closes the WebSocket when it is left early', async () => {
    const { socket, peer } = await openClient()
    void peer.say(TEXT, 'a')
    for await (const _ of socket.messages()) break
    expect(await peer.hear()).toMatchObject({ opcode: CLOSE, code: 1000 })
  })

  test('throws if the WebSocket cannot open, whenever it starts', async () => {
    const { socket, answer, ended } = dialling()
    await answer({ 'Content-Length': 0 }, { status: '404 Not Found' })
    await ended
    await fails(socket.messages().read(), 'WEBSOCKET_REFUSED')
    await fails(socket.write('a'), 'WEBSOCKET_REFUSED')
  })
})

describe('a WebSocket as a Socket', () => {
  test('carries bytes both ways, from before it opens until the closing handshake', async () => {
    const { socket, peer, answer } = dialling()
    const stream = socket.toSocket()
    const data = pattern(300_000)
    const writing = Promise.all([stream.write(data), stream.write(Uint8Array.of(7)), stream.closeWrite()])
    await answer()
    const frames = [await peer.hear(), await peer.hear(), await peer.hear(), await peer.hear()]
    expect(frames.map(({ opcode, fin }) => fin && opcode)).toEqual([BINARY, BINARY, BINARY, CLOSE])
    expectSameBytes(concat(frames.slice(0, 3).map(({ payload }) => payload)), concat([data, Uint8Array.of(7)]))
    await writing
    for (const bytes of [[1, 2], [], [3]]) await peer.say(BINARY, bytes)
    await peer.say(CLOSE, closePayload(1000))
    await peer.socket.close()
    expect(await new Reader(stream).readToEnd()).toEqual(Uint8Array.of(1, 2, 3))
    await fails(stream.write(data), 'CLOSED')
  })

  test('refuses a text message with 1003', async () => {
    const { socket, peer } = await openClient()
    const reading = socket.toSocket().read()
    await peer.say(TEXT, 'a')
    await fails(reading, 'WEBSOCKET_PROTOCOL', /text message/)
    expect((await peer.hear()).code).toBe(1003)
  })

  test('close() sends what was written and a Close frame, and abort() breaks the connection', async () => {
    const { socket, peer } = await openClient()
    const stream = socket.toSocket()
    const reading = fails(stream.read(), 'CLOSED')
    await stream.write(Uint8Array.of(1))
    await stream.close()
    await reading
    expect([await peer.hear(), await peer.hear()]).toMatchObject([{ opcode: BINARY }, { code: 1000 }])
    const other = await openClient()
    await other.socket.toSocket().abort()
    await fails(other.peer.hear(), 'CLOSED', 'aborted')
  })
})
