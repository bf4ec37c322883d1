import { listen, socketPair } from '../../../src/index.ts'
import { bytes, sleep, text } from '../data.ts'
import { describe, expect, fails, test } from '../harness.ts'

/** A server in memory, so that these tests run where nothing can listen. `dial` gives a client's socket. */
async function inMemory(options = { port: 0 }) {
  const { readable, writable } = new TransformStream()
  const [arrivals, door] = [readable.getReader(), writable.getWriter()]
  const accept = async () => (await arrivals.read()).value ?? null
  let address
  const transport = {
    connect() {},
    async listen(at) {
      address = at
      return { port: 7, accept, close: () => door.close() }
    },
  }
  const server = await listen({ ...options, transport })
  async function dial() {
    const [client, accepted] = socketPair()
    await door.write(accepted)
    return client
  }
  return { server, dial, address }
}

async function echoOnce(socket) {
  await socket.write(await socket.read())
}

async function expectServed(client) {
  await client.write(bytes('hi'))
  expect([text(await client.read()), await client.read()]).toEqual(['hi', null])
}

describe('listen', () => {
  test('binds loopback unless told otherwise', async () => {
    expect((await inMemory()).address).toEqual({ host: '127.0.0.1', port: 0 })
    expect((await inMemory({ host: '[::1]', port: 9 })).address).toEqual({ host: '::1', port: 9 })
  })

  test('refuses wrong options, and a transport that cannot listen', async () => {
    for (const options of [
      {},
      { port: -1 },
      { path: '/a', port: 1 },
      { path: '/a', host: 'a' },
      { port: 0, tls: {} },
    ]) {
      await fails(inMemory(options), 'INVALID_ARGUMENT')
    }
    await fails(listen({ port: 0, transport: null }), 'INVALID_ARGUMENT')
    await fails(listen({ port: 0, transport: { connect() {} } }), 'UNSUPPORTED')
    await fails((await inMemory()).server.serve(), 'INVALID_ARGUMENT', /handler/)
  })

  test('serves connections concurrently, and closes each when its handler returns', async () => {
    const { server, dial } = await inMemory()
    const serving = server.serve(echoOnce)
    const [first, second] = [await dial(), await dial()]
    await expectServed(second)
    await expectServed(first)
    await Promise.all([server.close(), serving])
  })

  test('aborts the socket of a handler that throws, reports it, and goes on', async () => {
    const { server, dial } = await inMemory()
    const errors = []
    const onError = async (error) => {
      errors.push(error)
      throw new Error('even this is survived')
    }
    void server.serve(() => Promise.reject('oops'), { onError })
    for (const client of [await dial(), await dial()]) await fails(client.read(), 'CLOSED', /aborted/)
    await server.close()
    await sleep(0)
    expect(errors).toEqual(['oops', 'oops'])
  })

  test('drops connections past maxConnections, until one ends', async () => {
    const { server, dial } = await inMemory()
    void server.serve(echoOnce, { maxConnections: 1 })
    const first = await dial()
    await fails((await dial()).read(), 'CLOSED')
    await expectServed(first)
    await sleep(0)
    await expectServed(await dial())
    await server.close()
  })

  test('on close, lets a running handler finish', async () => {
    const { server, dial } = await inMemory()
    void server.serve(echoOnce)
    const client = await dial()
    await sleep(0)
    const closing = server.close().then(() => 'closed')
    expect(await Promise.race([closing, sleep(5)])).toBeUndefined()
    await expectServed(client)
    expect(await closing).toBe('closed')
  })

  test('on close, aborts handlers that outlast the timeout', async () => {
    const { server, dial } = await inMemory()
    void server.serve(echoOnce)
    const client = await dial()
    await sleep(0)
    await server.close({ timeout: 5 })
    await fails(client.read(), 'CLOSED', /aborted/)
  })
})
