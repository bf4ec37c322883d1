// The relay in workerd, as examples/bridge-worker hosts it.
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { afterAll, expect, onTestFinished, test } from 'vitest'
import WebSocket from 'ws'
import { bridge } from '../../src/bridge.ts'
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
    for (let before = -1; before !== taken; await sleep(500)) before = taken
    expect(taken).toBeLessThan(tooMuch)
  })
}
