import { describe, expect, fails, test } from '../harness.ts'
import { answering, field, latch, ok, scripted, streamOf } from './network.ts'

/** Each connection answers its first request, and closes when it has read the second. */
const closingOnReuse = (partial = '') =>
  scripted(async (end, index) => {
    await end.request()
    await end.send(ok(String(index)))
    await end.request()
    await end.send(partial)
    await end.socket.close()
  })

describe('the HTTP pool', () => {
  test('retries an idempotent request once if a kept connection closes', async () => {
    const { get } = closingOnReuse()
    await get()
    expect(await (await get({ method: 'PUT', body: 'again' })).text()).toBe('1')
  })

  test('does not retry a POST, a stream, after a response byte, or on a new connection', async () => {
    for (const [init, partial] of [[{ method: 'POST' }], [{ method: 'PUT', body: streamOf('a') }], [{}, 'H']]) {
      const { get, dialled } = closingOnReuse(partial)
      await get()
      await fails(get(init), 'CLOSED')
      expect(dialled).toHaveLength(1)
    }
    const { get, dialled } = scripted((end) => end.socket.close())
    await fails(get(), 'CLOSED', /may expect TLS/)
    expect(dialled).toHaveLength(1)
  })

  test('keeps a connection only when the response allows it', async () => {
    const cases = [
      ['HTTP/1.0 200 OK\r\nConnection: Keep-Alive\r\nContent-Length: 0\r\n\r\n', 1],
      ['HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n0\r\n\r\n', 1],
      ['HTTP/1.0 200 OK\r\nContent-Length: 0\r\n\r\n', 2],
      ['HTTP/1.0 304 Same\r\nConnection: Keep-Alive\r\nTransfer-Encoding: chunked\r\n\r\n', 2],
      [ok('', 'Connection: x, close\r\n'), 2],
      [ok('', 'Keep-Alive: timeout=1, max=5\r\n'), 2],
      [ok() + ok('smuggled'), 2],
    ]
    for (const [answer, connections] of cases) {
      const { get, dialled } = answering([answer, ok('real')])
      await (await get()).text()
      expect([await (await get()).text(), dialled.length], answer).toEqual(['real', connections])
    }
  })

  test('drops an idle connection that speaks, ends or expires', async () => {
    const endings = [
      [(end) => end.send(ok('smuggled'))],
      [(end) => end.socket.closeWrite()],
      [() => {}, { idleTimeout: 5 }],
    ]
    for (const [act, options] of endings) {
      const idle = latch()
      const dropped = latch()
      const { get } = scripted(async (end, index) => {
        await end.request()
        await end.send(ok(String(index)))
        if (index === 0)
          await idle
            .then(() => act(end))
            .then(end.ended)
            .then(dropped.resolve)
      }, options)
      await get()
      idle.resolve()
      await dropped
      expect(await (await get({ method: 'POST' })).text()).toBe('1')
    }
  })

  test('evicts the connection that has been unused longest', async () => {
    const { client, dialled } = answering([ok()], { maxIdleConnections: 2 })
    for (const host of 'abacab') await client.fetch(`http://${host}.test/`)
    expect(dialled.map(({ host }) => host[0]).join('')).toBe('abcb')
  })

  test('keeps ports, addresses and transports apart', async () => {
    const { client, get, dialled } = answering([ok()])
    const other = answering([ok()])
    await get()
    await client.fetch('http://a.test:81/')
    await get({ address: '192.0.2.1' })
    await get({ transport: other.transport })
    expect([dialled.length, other.dialled.length]).toEqual([3, 1])
  })

  test('says Connection: close when it keeps nothing', async () => {
    const { get, seen, finished } = answering([ok()], { maxIdleConnections: 0 })
    await get()
    await finished()
    expect(field(seen[0], 'connection')).toBe('close')
  })

  test('closes the connection of a cancelled body', async () => {
    const { get, finished } = answering(['HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\npart'])
    await (await get()).body.cancel()
    expect(await finished()).toHaveLength(1)
  })

  test('close() lets a response finish, then closes its connection and refuses more', async () => {
    const { client, get, finished } = answering([
      'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n0\r\n\r\n',
    ])
    const [first, second] = await Promise.all([get(), get()])
    await first.text()
    await client.close()
    expect(await second.text()).toBe('a')
    expect(await finished()).toHaveLength(2)
    await fails(get(), 'CLOSED', /client is closed/)
  })
})
