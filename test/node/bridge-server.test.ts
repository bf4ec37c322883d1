import { execFile } from 'node:child_process'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { createServer as createHttpsServer } from 'node:https'
import { connect as connectTcp, createServer as createTcpServer } from 'node:net'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { promisify } from 'node:util'
import { client as wisp } from '@mercuryworkshop/wisp-js/client'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import WebSocket, { WebSocketServer } from 'ws'
import { bridge } from '../../src/bridge.ts'
import { serveBridge } from '../../src/bridge-server.ts'
import { connect, Reader } from '../../src/index.ts'
import { createWebSocket } from '../../src/websocket.ts'
import { bundle, root } from '../launch/bundle.ts'
import { closing } from '../launch/closing.ts'
import { findNode20 } from '../launch/node20.ts'
import { pki } from '../peers/certificates.ts'
import { listenOnLoopback } from '../peers/loopback.ts'
import { echo, socketPath } from '../peers/tcp.ts'

const allow = ['127.0.0.1:*']

const through = async (url, port, options = {}) =>
  closing(connect({ host: '127.0.0.1', port, transport: await closing(bridge(url, options)) }))

async function expectEcho(socket) {
  await socket.write(Buffer.from('hello'))
  expect(Buffer.from(await new Reader(socket).readExactly(5)).toString()).toBe('hello')
}

/** The HTTP status that an upgrade gets. */
function statusOf(url, options = {}) {
  const socket = new WebSocket(url, options).on('error', () => {})
  onTestFinished(() => socket.terminate())
  return new Promise((resolve) => {
    socket.on('open', () => resolve(101)).on('unexpected-response', (_, response) => resolve(response.statusCode))
  })
}

describe('serveBridge', () => {
  test('binds loopback, reaches a host by its name, and tells plain HTTP to upgrade', async () => {
    const { port } = await closing(echo())
    const server = await closing(serveBridge({ allow: [`localhost:${port}`] }))
    expect(server.url).toBe(`ws://127.0.0.1:${server.port}/`)
    await expectEcho(await closing(connect({ host: 'localhost', port, transport: await closing(bridge(server.url)) })))
    expect((await fetch(`http://127.0.0.1:${server.port}/`)).status).toBe(426)
  })

  test('keeps a wildcard from loopback after a real lookup', async () => {
    const target = await closing(echo())
    const { url } = await closing(serveBridge({ allow: [`*:${target.port}`] }))
    const transport = await closing(bridge(url))
    for (const host of ['localhost', '127.0.0.1']) {
      await expect(connect({ host, port: target.port, transport })).rejects.toMatchObject({ code: 'BRIDGE_REFUSED' })
    }
    expect(target.openConnections()).toBe(0)
  })

  test('will not bind another address without token or authorize, whatever the origins', async () => {
    for (const host of ['0.0.0.0', '::']) {
      const attempt = serveBridge({ allow, host, origins: ['https://app.test'] })
      await expect(attempt).rejects.toMatchObject({
        code: 'INVALID_ARGUMENT',
        message: expect.stringMatching(/token or authorize/),
      })
    }
  })

  test('refuses bad options, and a port that is taken', async () => {
    const server = createServer()
    const bad = [
      { allow: undefined },
      { origin: 'x' },
      { port: '80' },
      { path: 'x' },
      { maxStreams: 0 },
      { server: {} },
    ]
    for (const options of [...bad, { server }, { server, token: 'x', port: 0 }, { transport: {} }]) {
      await expect(serveBridge({ allow, ...options })).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' })
    }
    const { port } = await closing(echo())
    await expect(serveBridge({ allow, port })).rejects.toMatchObject({ code: 'CONNECT_FAILED' })
  })

  test('answers other clients with HTTP statuses, and reports no token', async () => {
    const errors = []
    const options = { token: 'right-secret', origins: ['https://app.test'], onError: (error) => errors.push(error) }
    const { url } = await closing(serveBridge({ allow, maxConnections: 1, ...options }))
    expect(await statusOf(`${url}?token=wrong-secret`)).toBe(401)
    expect(await statusOf(`${url}?token=right-secret`, { origin: 'https://b.test' })).toBe(403)
    expect(await statusOf(url, { headers: { host: 'a b' } })).toBe(400)
    expect(await statusOf(`${url}?token=right-secret`, { origin: 'https://app.test' })).toBe(101)
    expect(await statusOf(`${url}?token=right-secret`)).toBe(429)
    await expect(through(url, 1, { token: 'right-secret' })).rejects.toMatchObject({ code: 'LIMIT' })
    expect(errors.map(({ code }) => code)).toEqual(['BRIDGE_REFUSED', 'BRIDGE_REFUSED', 'LIMIT', 'LIMIT'])
    expect(errors.join()).not.toContain('secret')
  })

  test('keeps to maxConnections when many are authorized at once', async () => {
    const all = Promise.withResolvers()
    let waiting = 0
    const authorize = () => {
      if (++waiting === 4) all.resolve(true)
      return all.promise
    }
    const { url } = await closing(serveBridge({ allow, authorize, maxConnections: 2 }))
    expect((await Promise.all([1, 2, 3, 4].map(() => statusOf(url)))).sort()).toEqual([101, 101, 429, 429])
  })

  test('relays nothing for a refused client that ignores the close frame', async () => {
    const dialled = []
    const transport = { connect: async (to) => dialled.push(to) }
    const { url } = await closing(serveBridge({ allow, token: 'secret', transport }))
    const socket = new WebSocket(url, 'anywire-wisp')
    socket.on('open', () => {
      socket.send(Buffer.from('05000000000200', 'hex'))
      socket.send(Buffer.concat([Buffer.from('0101000000015000', 'hex'), Buffer.from('127.0.0.1')]))
    })
    expect([(await once(socket, 'close'))[0], dialled]).toEqual([4401, []])
  })

  test('closes on a message over maxFrameSize, which our own client never sends', async () => {
    const { port } = await closing(echo())
    const errors = []
    const { url } = await closing(serveBridge({ allow, maxFrameSize: 1024, onError: (error) => errors.push(error) }))
    const socket = new WebSocket(url)
    await once(socket, 'open')
    socket.ping()
    await once(socket, 'pong')
    socket.send(Buffer.alloc(1025, 2))
    expect((await once(socket, 'close'))[0]).toBe(1009)
    await expect.poll(() => errors).toMatchObject([{ code: 'LIMIT', message: expect.stringMatching(/maxFrameSize/) }])
    const ours = await through(url, port)
    await ours.write(new Uint8Array(10_000))
    await new Reader(ours).readExactly(10_000)
  })

  test('takes frames that came with the upgrade, and reports a client that breaks the WebSocket protocol', async () => {
    const failed = Promise.withResolvers()
    const server = await closing(serveBridge({ allow, onError: failed.resolve }))
    const fields = 'Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ=='
    const answerTo = async (version, frames) => {
      const head = `GET / HTTP/1.1\r\nHost: a\r\n${fields}\r\nSec-WebSocket-Version: ${version}\r\n\r\n`
      const socket = connectTcp(server.port, '127.0.0.1')
      socket.write(head + frames, 'latin1')
      return Buffer.concat(await socket.toArray()).toString('latin1')
    }
    // The key and its answer are the example of RFC 6455 §1.3. The frame lacks its mask, so the close code is 1002.
    const answer = await answerTo(13, '\x82\x00')
    expect(answer).toMatch(/^HTTP\/1.1 101 .*s3pPLMBiTxaQ9kYGzzhZRbK\+xOo=/s)
    expect(answer.slice(-4)).toBe('\x88\x02\x03\xea')
    expect((await failed.promise).message).toMatch(/1002/)
    expect(await answerTo(14, '')).toMatch(/^HTTP\/1.1 426 .*Sec-WebSocket-Version: 13/s)
  })

  test('is reached again by the same transport after a restart', async () => {
    const { port } = await closing(echo())
    const first = await closing(serveBridge({ allow }))
    const transport = await closing(bridge(first.url, { WebSocket }))
    const reading = (await connect({ host: '127.0.0.1', port, transport })).read()
    await Promise.all([first.close(), expect(reading).rejects.toMatchObject({ code: 'CLOSED' })])
    await closing(serveBridge({ allow, port: first.port }))
    await expectEcho(await connect({ host: '127.0.0.1', port, transport }))
  })

  test('lets open sockets finish when close is given a timeout', async () => {
    const { port } = await closing(echo())
    const server = await serveBridge({ allow })
    const socket = await through(server.url, port)
    const closed = server.close({ timeout: 600_000 })
    await expectEcho(socket)
    await expect(through(server.url, port)).rejects.toMatchObject({ code: 'CONNECT_FAILED' })
    await socket.close()
    await closed
  })

  test('breaks open sockets when a second close has no timeout', async () => {
    const server = await serveBridge({ allow })
    const { url } = server
    const socket = await through(url, (await closing(echo())).port)
    const patient = server.close({ timeout: 600_000 })
    await Promise.all([expect(socket.read()).rejects.toMatchObject({ code: 'CLOSED' }), server.close(), patient])
    expect(server.url).toBe(url)
  })

  test('closes while authorize is still thinking', async () => {
    const asked = Promise.withResolvers()
    const server = await serveBridge({ allow, authorize: () => new Promise(asked.resolve) })
    const failed = once(new WebSocket(server.url), 'error')
    await asked.promise
    await server.close()
    await failed
  })
})

describe('serveBridge on an existing server', () => {
  test('takes only its own path, and leaves the server running', async () => {
    const { port } = await closing(echo())
    const server = createServer((_, response) => response.end('site'))
    const site = await closing(listenOnLoopback(server))
    const attached = await serveBridge({ server, path: '/bridge/', allow })
    expect(attached.url).toBe(`ws://127.0.0.1:${site.port}/bridge/`)
    expect(await statusOf(`ws://127.0.0.1:${site.port}/chat`)).toBe(404)
    const chat = new WebSocketServer({ noServer: true })
    server.on(
      'upgrade',
      (request, ...rest) => request.url === '/chat' && chat.handleUpgrade(request, ...rest, () => {}),
    )
    expect(await statusOf(`ws://127.0.0.1:${site.port}/chat`)).toBe(101)
    await expectEcho(await through(`ws://127.0.0.1:${site.port}/bridge?x`, port))
    await attached.close()
    expect(await (await fetch(`http://127.0.0.1:${site.port}/`)).text()).toBe('site')
    expect(server.listenerCount('upgrade')).toBe(1)
  })

  test('answers an upgrade that neither of two bridges takes', async () => {
    const server = createServer()
    const { port } = await closing(listenOnLoopback(server))
    for (const path of ['/a/', '/b/']) await closing(serveBridge({ server, path, allow }))
    const statuses = ['a', 'b', 'c'].map((path) => statusOf(`ws://127.0.0.1:${port}/${path}/`))
    expect(await Promise.all(statuses)).toEqual([101, 101, 404])
  })

  test('survives the reset of an upgrade that it left to a listener that ignores it', async () => {
    // Not listenOnLoopback, whose own error listener would hide the fault.
    const server = await closing(createServer().listen(0, '127.0.0.1'))
    await once(server, 'listening')
    await closing(serveBridge({ server, path: '/bridge/', allow }))
    statusOf(`ws://127.0.0.1:${server.address().port}/other`)
    const [, socket] = await once(server, 'upgrade')
    expect(() => socket.emit('error', new Error('ECONNRESET'))).not.toThrow()
    socket.destroy()
  })

  test('works over HTTPS, and may be attached before the server listens', async () => {
    const { ca, server: identity } = await pki()
    const server = createHttpsServer(identity)
    const attached = await closing(serveBridge({ server, allow, token: 'secret' }))
    const site = await closing(listenOnLoopback(server))
    expect(attached.url).toBe(`wss://127.0.0.1:${site.port}/`)
    class Trusting extends WebSocket {
      constructor(url, protocols) {
        super(url, protocols, { ca, servername: 'localhost' })
      }
    }
    await expectEcho(
      await through(attached.url, (await closing(echo())).port, { token: 'secret', WebSocket: Trusting }),
    )
  })

  test('drops a client that does not answer a ping, over HTTPS too, and serves our own WebSocket class', async () => {
    const { ca, server: identity } = await pki()
    const server = createHttpsServer(identity)
    await closing(listenOnLoopback(server))
    const impatient = await closing(serveBridge({ server, path: '/a/', allow, pingInterval: 10 }))
    const deaf = new WebSocket(impatient.url, { ca, autoPong: false })
    await Promise.all([once(deaf, 'ping'), once(deaf, 'close')])
    await expect.poll(() => impatient.stats().webSockets.closedBy).toEqual({ broken: 1 })
    const { url } = await closing(serveBridge({ server, path: '/b/', allow }))
    await expectEcho(await through(url, (await closing(echo())).port, { WebSocket: createWebSocket({ tls: { ca } }) }))
  })

  test('stops admitting without credentials once the server has left loopback', async () => {
    const server = createServer()
    const site = await listenOnLoopback(server)
    await closing(serveBridge({ server, allow }))
    site.close()
    const { path } = await closing(socketPath())
    await once((await closing(server)).listen(path), 'listening')
    expect(await statusOf(`ws+unix:${path}:/`)).toBe(403)
  })
})

describe('backpressure through the bridge', () => {
  const BLOCK = Buffer.alloc(262_144, 1)
  /** Far more than the buffers of every hop together. */
  const TOTAL = 400 * BLOCK.length

  /** Writes TOTAL bytes. `stalled` settles, with the count so far, once the writes have stopped being taken. */
  function flood(write) {
    let accepted = 0
    const done = (async () => {
      for (; accepted < TOTAL; accepted += BLOCK.length) await write(BLOCK)
    })()
    const stalled = (async () => {
      for (let before = -1; before !== accepted; await sleep(100)) before = accepted
      return accepted
    })()
    return { done, stalled }
  }

  async function destination() {
    const server = createTcpServer()
    const { port } = await closing(listenOnLoopback(server))
    const { url } = await closing(serveBridge({ allow }))
    return { url, port, accepted: once(server, 'connection').then(([far]) => far) }
  }

  const writerOf = (far) => (block) => new Promise((resolve) => far.write(block, resolve))

  test('holds the destination back while the client does not read', async () => {
    const { url, port, accepted } = await destination()
    const socket = await through(url, port)
    const { done, stalled } = flood(writerOf(await accepted))
    expect(await stalled).toBeLessThan(TOTAL / 2)
    await expectEcho(await through(url, (await closing(echo())).port))
    expect(await new Reader(socket).discard(TOTAL)).toBe(TOTAL)
    await done
  })

  test('holds the client back while the destination does not read', async () => {
    const { url, port, accepted } = await destination()
    const socket = await through(url, port)
    const { done, stalled } = flood((block) => socket.write(block))
    expect(await stalled).toBeLessThan(TOTAL / 2)
    done.then(() => socket.close())
    expect(await (await accepted).reduce((sum, chunk) => sum + chunk.length, 0)).toBe(TOTAL)
  })

  test('holds the destination back while a plain client does not read its WebSocket', async () => {
    const { url, port, accepted } = await destination()
    const socket = new WebSocket(url)
    await once(socket, 'message')
    socket.send(Buffer.concat([Buffer.from([1, 1, 0, 0, 0, 1, port, port >> 8]), Buffer.from('127.0.0.1')]))
    socket.pause()
    const { done, stalled } = flood(writerOf(await accepted))
    expect(await stalled).toBeLessThan(TOTAL / 2)
    socket.resume()
    await done
  })
})

describe("wisp-js's client against our server", () => {
  for (const version of [1, 2]) {
    test(`echoes, and is refused outside allow, in version ${version}`, async () => {
      const { port } = await closing(echo())
      const { url } = await closing(serveBridge({ allow: [`127.0.0.1:${port}`], token: 'secret' }))
      const connection = await closing(new wisp.ClientConnection(`${url}?token=secret&/`, { wisp_version: version }))
      await new Promise((onopen) => Object.assign(connection, { onopen }))
      const parts = Array.from({ length: 500 }, (_, index) => Buffer.alloc(2000, index))
      const received = []
      const stream = connection.create_stream('127.0.0.1', port)
      await new Promise((resolve) => {
        let length = 0
        stream.onmessage = (data) => {
          received.push(data)
          length += data.length
          if (length === 1_000_000) resolve()
        }
        for (const part of parts) stream.send(part)
      })
      expect(Buffer.concat(received).equals(Buffer.concat(parts))).toBe(true)
      const refused = connection.create_stream('localhost', port)
      expect(await new Promise((onclose) => Object.assign(refused, { onclose }))).toBe(0x48)
    })
  }
})

test('on Node 20 it asks for a WebSocket class, works with one, and leaves nothing that keeps the process alive', async () => {
  const { port } = await closing(echo())
  const source = `
    import WebSocket from 'ws'
    import { bridge } from ${JSON.stringify(join(root, 'src/bridge.ts'))}
    import { serveBridge } from ${JSON.stringify(join(root, 'src/bridge-server.ts'))}
    const server = await serveBridge({ allow: ['127.0.0.1:*'] })
    try { bridge(server.url) } catch (error) { console.log(error.code) }
    const socket = await bridge(server.url, { WebSocket }).connect({ host: '127.0.0.1', port: ${port} })
    await socket.write(Uint8Array.of(42))
    console.log(...await socket.read())
    await server.close()`
  const code = await closing(bundle(source, ['node']))
  const env = { ...process.env, WS_NO_BUFFER_UTIL: '1', WS_NO_UTF_8_VALIDATE: '1', FORCE_COLOR: '0' }
  expect((await promisify(execFile)(findNode20(), [code.path], { env })).stdout).toBe('UNSUPPORTED\n42\n')
})

test.each([false, true])('the client gives up on a server that never answers the upgrade (raw: %s)', async (raw) => {
  const server = createTcpServer()
  const { port } = await closing(listenOnLoopback(server))
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] })
  onTestFinished(() => vi.useRealTimers())
  const attempt = bridge(`ws://127.0.0.1:${port}/`, { raw, WebSocket }).connect({ host: '127.0.0.1', port })
  const [far] = await once(server, 'connection')
  vi.advanceTimersByTime(30_000)
  await expect(attempt).rejects.toMatchObject({ code: 'TIMEOUT' })
  await new Promise((resolve) => far.on('close', resolve).resume())
  expect(vi.getTimerCount()).toBe(0)
})

test('traffic keeps a socket open past idleTimeout, and silence ends it', async () => {
  const { port } = await closing(echo())
  const { url } = await closing(serveBridge({ allow, idleTimeout: 1000 }))
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'Date'] })
  onTestFinished(() => vi.useRealTimers())
  const socket = await through(url, port, { WebSocket })
  for (let round = 0; round < 3; round++) {
    vi.advanceTimersByTime(999)
    await expectEcho(socket)
  }
  vi.advanceTimersByTime(1000)
  await expect(socket.read()).rejects.toMatchObject({ code: 'TIMEOUT' })
})
