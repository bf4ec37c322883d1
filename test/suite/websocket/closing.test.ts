import { concat } from '../../../src/core/io/bytes.ts'
import { pattern } from '../data.ts'
import { describe, expect, fails, test } from '../harness.ts'
import { BINARY, CLOSE, closePayload, openClient, openServer, PING, PONG, roles, settle, TEXT } from './scripted.ts'

for (const [role, open] of Object.entries(roles)) {
  describe(`closing a WebSocket ${role}`, () => {
    test("echoes the peer's Close frame, reports it, and ignores what follows it", async () => {
      const codes = [1000, 1001, 1003, 1007, 1011, 1014, 3000, 4999]
      for (const [code, reason] of [[1005, ''], ...codes.map((code) => [code, 'adiós'])]) {
        const { peer, ended, events } = await open()
        const payload = code === 1005 ? new Uint8Array() : closePayload(code, reason)
        await peer.send(concat([peer.encode(CLOSE, payload), peer.encode(TEXT, 'late'), peer.encode(PING)]))
        expect(await peer.hear()).toMatchObject({ opcode: CLOSE, payload })
        await peer.socket.closeWrite()
        expect(await peer.rest()).toBe('')
        expect([await ended, events]).toEqual([{ code, reason, wasClean: true }, ['open', 'close']])
      }
    })

    test('sends its Close frame after its messages and no data after that, but still answers pings', async () => {
      const { socket, peer, ended, events } = await open()
      socket.send(new Blob(['first']))
      socket.send('second')
      socket.close(4000, 'done')
      socket.send('dropped')
      socket.close(4001)
      expect(socket.readyState).toBe(socket.CLOSING)
      expect([await peer.hear(), await peer.hear(), await peer.hear()]).toMatchObject([
        { opcode: BINARY, text: 'first' },
        { opcode: TEXT, text: 'second' },
        { opcode: CLOSE, code: 4000, text: 'done' },
      ])
      await peer.send(concat([peer.encode(TEXT, 'unheard'), peer.encode(PING, 'p')]))
      expect(await peer.hear()).toMatchObject({ opcode: PONG, text: 'p' })
      await peer.say(CLOSE, closePayload(1001, 'theirs'))
      await peer.socket.closeWrite()
      expect(await peer.rest()).toBe('')
      expect([await ended, events]).toEqual([{ code: 1001, reason: 'theirs', wasClean: true }, ['open', 'close']])
      expect([socket.readyState, socket.bufferedAmount]).toEqual([socket.CLOSED, 'dropped'.length])
    })

    test('gives the peer closeTimeout to answer, whatever else it sends', async () => {
      const { socket, peer, ended } = await open({ closeTimeout: 10 })
      socket.close()
      expect(await peer.hear()).toMatchObject({ opcode: CLOSE, payload: new Uint8Array() })
      await peer.say(TEXT, 'more').catch(() => {})
      const error = { code: 'TIMEOUT', message: expect.stringContaining('closeTimeout') }
      expect(await ended).toMatchObject({ code: 1006, wasClean: false, error })
      await peer.ended()
    })

    test('waits for a slow peer to take the last messages, however short the time to answer is', async () => {
      for (const starter of ['we', 'peer']) {
        const { socket, peer, ended } = await open({ closeTimeout: 1 })
        socket.send(pattern(200_000))
        if (starter === 'we') socket.close(1000)
        await peer.say(CLOSE, closePayload(1000))
        await settle()
        expect([(await peer.hear()).payload.length, (await peer.hear()).code]).toEqual([200_000, 1000])
        expect(await ended).toMatchObject({ code: 1000, wasClean: true })
      }
    })

    test('fails if the connection ends with no Close frame, and delivers no part of a message', async () => {
      for (const end of ['close', 'abort']) {
        const { peer, ended, messages } = await open()
        await peer.send(concat([peer.encode(TEXT, 'whole'), peer.encode(TEXT, 'cut short').subarray(0, -1)]))
        await peer.socket[end]()
        expect(await ended).toMatchObject({ code: 1006, wasClean: false, error: { code: 'CLOSED' } })
        expect(messages).toEqual(['whole'])
      }
    })

    test('reads the last words of a peer that has hung up, although a pong could not be sent', async () => {
      const { peer, ended, messages } = await open()
      const frames = [[PING], [TEXT, 'a'], [TEXT, 'b'], [CLOSE, closePayload(4401, 'who?')]]
      void peer.send(concat(frames.map((each) => peer.encode(...each))))
      await peer.socket.close()
      expect([await ended, messages]).toEqual([{ code: 4401, reason: 'who?', wasClean: true }, ['a', 'b']])
    })

    test('is not clean if the peer hung up before it had taken our messages', async () => {
      const { socket, peer, ended } = await open()
      socket.send(pattern(200_000))
      await peer.say(CLOSE, closePayload(1000))
      await peer.socket.close()
      expect(await ended).toMatchObject({ code: 1000, wasClean: false, error: { code: 'CLOSED' } })
    })

    test('abort() breaks the connection with no Close frame', async () => {
      const { socket, peer, ended } = await open()
      socket.abort()
      await fails(peer.hear(), 'CLOSED', 'aborted')
      expect(await ended).toMatchObject({ code: 1006, wasClean: false, error: { code: 'CLOSED' } })
    })

    test('pings a quiet peer, and gives it up once it stops answering', async () => {
      const { peer, ended } = await open({ pingInterval: 5 })
      for (let round = 0; round < 3; round++) {
        const { opcode, payload } = await peer.hear()
        expect(opcode).toBe(PING)
        await peer.say(PONG, payload)
      }
      const error = { code: 'TIMEOUT', message: expect.stringContaining('pingInterval') }
      expect(await ended).toMatchObject({ code: 1006, error })
    })

    test('gives up a peer that takes no data for sendTimeout, even while closing', async () => {
      const { socket, ended } = await open({ sendTimeout: 5 })
      const writing = socket.write(pattern(1_000_000))
      socket.close()
      await fails(writing, 'TIMEOUT', 'take data')
      expect(await ended).toMatchObject({ code: 1006, error: { code: 'TIMEOUT' } })
    })
  })
}

describe('after the closing handshake of a WebSocket', () => {
  test('the server ends the connection at once', async () => {
    const { peer, ended, connectionErrors } = await openServer()
    await peer.say(CLOSE, closePayload(1000))
    await peer.hear()
    expect([await peer.rest(), (await ended).wasClean, connectionErrors]).toEqual(['', true, []])
  })

  test('the client waits for the server to end it, but not for long', async () => {
    const patient = await openClient()
    await patient.peer.say(CLOSE, closePayload(1000))
    await settle()
    expect(patient.socket.readyState).toBe(patient.socket.CLOSING)
    const { peer, ended } = await openClient({ closeTimeout: 5 })
    await peer.say(CLOSE, closePayload(1000))
    expect(await ended).toEqual({ code: 1000, reason: '', wasClean: true })
  })
})
