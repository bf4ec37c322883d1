// The relay in workerd, as examples/bridge-worker hosts it.
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { afterAll, describe, expect, onTestFinished, test } from 'vitest'
import WebSocket from 'ws'
import { bridge } from '../../src/bridge.ts'
import { signGrant } from '../../src/bridge-server.ts'
import { connect, Reader } from '../../src/index.ts'
import { bundle, root } from '../launch/bundle.ts'
import { closing } from '../launch/closing.ts'
import { startWorker, workerConditions } from '../launch/miniflare.ts'
import { listenOnLoopback } from '../peers/loopback.ts'
import { echo, refusing } from '../peers/tcp.ts'

const code = await bundle(
  `export { default } from ${JSON.stringify(join(root, 'examples/bridge-worker/worker.ts'))}`,
  workerConditions,
)
const bindings = { ALLOW: ['127.0.0.1:*'], ORIGINS: ['https://app.test'], BRIDGE_TOKEN: 'secret' }
const worker = await startWorker(code.path, { bindings, compatibilityFlags: ['no_web_socket_compression'] })
const url = `ws://${worker.url.host}/`
afterAll(() => Promise.all([worker.close(), code.close()]))

const through = async (port, options = {}, host = '127.0.0.1') =>
  connect({ host, port, transport: await closing(bridge(url, { token: 'secret', ...options })) })

async function destination() {
  const server = createServer()
  const { port } = await closing(listenOnLoopback(server))
  return { port, accepted: once(server, 'connection').then(([far]) => far) }
}

test('relays megabytes both ways, with half-close', async () => {
  const socket = await through((await closing(echo())).port)
  const data = Buffer.from(Uint32Array.from({ length: 1_000_000 }, (_, index) => index).buffer)
  const [echoed] = await Promise.all([new Reader(socket).readToEnd(), socket.write(data), socket.closeWrite()])
  expect(data.equals(echoed)).toBe(true)
})

test('delivers what a client wrote just before it left', async () => {
  const { port, accepted } = await destination()
  const socket = await through(port, { linger: 0 })
  await socket.write(new Uint8Array(200_000))
  await socket.close()
  expect(Buffer.concat(await (await accepted).toArray()).length).toBe(200_000)
})

test('refuses a wrong token, a strange page and a destination outside allow', async () => {
  const { port } = await closing(refusing())
  await expect(through(port, { token: 'wrong' })).rejects.toMatchObject({ code: 'BRIDGE_REFUSED' })
  await expect(through(port, {}, 'localhost')).rejects.toMatchObject({ code: 'BRIDGE_REFUSED' })
  await expect(through(port)).rejects.toMatchObject({ code: 'CONNECT_FAILED' })
  const [missing] = await once(new WebSocket(url), 'error')
  const [strange] = await once(new WebSocket(`${url}?token=secret`, { origin: 'https://b.test' }), 'error')
  expect(`${missing.message} ${strange.message}`).toMatch(/401.*403/)
  expect((await worker.fetch('/')).status).toBe(426)
})

test('serves nobody when the secret has not been set', async () => {
  const unset = await closing(
    startWorker(code.path, { bindings: { ALLOW: bindings.ALLOW, ORIGINS: bindings.ORIGINS } }),
  )
  const [error] = await once(new WebSocket(`ws://${unset.url.host}/`), 'error')
  expect(error.message).toMatch(/500/)
})

describe('with grants', async () => {
  const secret = randomBytes(32).toString('base64')
  const source = `import { acceptBridge } from 'anywire/workers'
    const events = []
    const grant = ({ user }) => (user === 'unlucky' ? Promise.reject(new Error('down')) : { user, maxStreams: 2 })
    const options = { allow: ['127.0.0.1:*'], secret: '${secret}', grant, onEvent: (event) => events.push(event) }
    export default {
      fetch: (request, _, context) =>
        request.url.endsWith('/events') ? Response.json(events) : acceptBridge(request, options, context),
    }`
  const script = await bundle(source, workerConditions)
  const granting = await startWorker(script.path).finally(script.close)
  afterAll(granting.close)
  function as(user, grant = () => ({})) {
    const token = () => signGrant({ user, expires: Date.now() + 600_000, ...grant() }, secret)
    const transport = closing(bridge(`ws://${granting.url.host}/`, { token, linger: 600_000 }))
    return (port) => connect({ host: '127.0.0.1', port, transport })
  }
  const eventsOf = async (name) => (await (await granting.fetch('/events')).json()).filter(({ user }) => user === name)

  test('keeps a user to their destinations, and tells of each socket', async () => {
    const [own, other] = [await closing(echo()), await closing(echo())]
    const dial = as('ada', () => ({ allow: [`127.0.0.1:${own.port}`] }))
    await expect(dial(other.port)).rejects.toMatchObject({ code: 'BRIDGE_REFUSED' })
    const socket = await dial(own.port)
    await Promise.all([socket.write(new Uint8Array(5)), socket.closeWrite(), new Reader(socket).discard()])
    await expect
      .poll(() => eventsOf('ada'), { timeout: 20_000 })
      .toMatchObject([
        { kind: 'websocket', type: 'opened' },
        { kind: 'socket', type: 'refused', reason: 'not-allowed' },
        { kind: 'socket', type: 'opened', destination: `127.0.0.1:${own.port}` },
        { kind: 'socket', type: 'closed', bytesUp: 5, bytesDown: 5 },
      ])
  })

  test("counts a user's sockets over the isolate's requests, and takes a failure for an outage", async () => {
    const { port } = await closing(echo())
    await Promise.all([as('grace')(port), as('grace')(port)])
    await expect(as('grace')(port)).rejects.toMatchObject({ code: 'LIMIT' })
    await expect(as('unlucky')(port)).rejects.toMatchObject({ code: 'CONNECT_FAILED', transient: true })
  })

  test('has the client renew a grant that has expired', async () => {
    const { port } = await closing(echo())
    let expires = 0
    // A slow machine may need a second try to connect in time.
    for (let lifetime = 200; ; lifetime *= 4) {
      expires = Date.now() + lifetime
      const dial = as('eve', () => (Date.now() < expires ? { expires } : {}))
      const first = await dial(port).catch(() => undefined)
      if (first && Date.now() < expires) {
        await sleep(expires - Date.now() + 20)
        await first.close()
        await dial(port)
        break
      }
      await first?.close()
    }
    expect(await eventsOf('eve')).toContainEqual(expect.objectContaining({ kind: 'socket', reason: 'expired' }))
  })
})

const stalledReaders = {
  'our client': (port) => through(port),
  async 'a plain client'(port) {
    const socket = new WebSocket(`${url}?token=secret`)
    onTestFinished(() => socket.terminate())
    await once(socket, 'message')
    socket.send(Buffer.concat([Buffer.from([1, 1, 0, 0, 0, 1, port, port >> 8]), Buffer.from('127.0.0.1')]))
    socket.pause()
  },
}
for (const [name, open] of Object.entries(stalledReaders)) {
  test(`holds the destination back while ${name} does not read`, async () => {
    const { port, accepted } = await destination()
    await open(port)
    const far = await accepted
    const block = randomBytes(262_144)
    const tooMuch = 100_000_000
    let taken = 0
    const pour = (error?) => {
      taken += block.length
      if (!error && taken < tooMuch) far.write(block, pour)
    }
    pour()
    for (let before = -1; before !== taken; await sleep(200)) before = taken
    expect(taken).toBeLessThan(tooMuch)
  })
}
