// The bridge with other people's software: tokens from jsonwebtoken, and nginx in front of two instances.
import { randomBytes } from 'node:crypto'
import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import jwt from 'jsonwebtoken'
import { expect, test } from 'vitest'
import WebSocket from 'ws'
import { bridge } from '../../src/bridge.ts'
import { serveBridge, signGrant } from '../../src/bridge-server.ts'
import { Reader } from '../../src/index.ts'
import { root } from '../launch/bundle.ts'
import { closing } from '../launch/closing.ts'
import { freePort, scratchFolder, startProgram } from '../peers/loopback.ts'
import { echo } from '../peers/tcp.ts'

const secret = randomBytes(32).toString('base64')
const host = '127.0.0.1'

test("jsonwebtoken's tokens are accepted, narrowed or refused, and it accepts ours", async () => {
  const [own, other, outside] = await Promise.all([1, 2, 3].map(async () => (await closing(echo())).port))
  const { url } = await closing(serveBridge({ allow: [`${host}:${own}`, `${host}:${other}`], secret }))
  const outcome = (token, port = own) =>
    closing(bridge(url, { token }))
      .connect({ host, port })
      .then(
        () => 'open',
        ({ code, message }) => `${code}: ${message}`,
      )
  const sign = (claims, options = {}, key = secret) => jwt.sign(claims, key, { subject: 'ada', ...options })
  const valid = sign({ allow: [`${host}:${own}`] }, { expiresIn: '5m' })
  expect(await outcome(valid)).toBe('open')
  expect(await outcome(valid, other)).toMatch(/^BRIDGE_REFUSED/)

  const greedy = sign({ allow: ['*:*', `${host}:${outside}`] }, { expiresIn: '5m' })
  expect(await outcome(greedy)).toBe('open')
  expect(await outcome(greedy, outside)).toMatch(/^BRIDGE_REFUSED/)

  const altered = valid.replace(valid.split('.')[1], greedy.split('.')[1])
  const unsigned = sign({}, { expiresIn: '5m', algorithm: 'none' }, null)
  for (const token of [altered, unsigned, sign({}, { expiresIn: '5m', algorithm: 'HS384' })]) {
    expect(await outcome(token)).toMatch(/^BRIDGE_REFUSED.*HS256/)
  }
  expect(await outcome(sign({}, { expiresIn: -1 }))).toMatch(/^BRIDGE_REFUSED.*expired/)
  expect(await outcome(sign({}))).toMatch(/^BRIDGE_REFUSED.*exp claim/)

  const ours = await signGrant({ user: 'ada', allow: ['a.test:25'], expires: Date.now() + 600_000 }, secret)
  expect(jwt.verify(ours, secret, { algorithms: ['HS256'] })).toMatchObject({ sub: 'ada', allow: ['a.test:25'] })
})

/** The command, as an operator would run it. */
async function startInstance(port, destination) {
  const flags = `--port ${port} --allow ${host}:${destination} --trust-proxy ${host} --events --drain-timeout 600 --max-dials 1000000`
  const args = [join(root, 'src/cli/main.ts'), 'bridge', ...flags.split(' ')]
  const env = { ANYWIRE_BRIDGE_SECRET: secret }
  const program = await closing(startProgram(process.execPath, args, { ready: /listening/, env, grace: 600_000 }))
  const events = () => (program.output().match(/^\{.*\}$/gm) ?? []).map((line) => JSON.parse(line))
  return { ...program, events }
}

/** The `upstream` and `location` are those of docs/bridge-deployment.md. */
async function startNginx(ports) {
  const [folder, port] = [await closing(scratchFolder()), await freePort()]
  const file = (name) => join(folder.path, name)
  const kinds = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi']
  const config = `daemon off; master_process off; pid ${file('pid')}; events { worker_connections 4096; }
    http { access_log off; ${kinds.map((kind) => `${kind}_temp_path ${file(kind)};`).join(' ')}
      upstream bridges { ${ports.map((each) => `server ${host}:${each} max_fails=0;`).join(' ')} }
      server { listen ${host}:${port};
        location /bridge/ { proxy_pass http://bridges; proxy_http_version 1.1;
          proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection upgrade; proxy_set_header Host $host;
          proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for; } } }`
  await writeFile(file('config'), config)
  await closing(startProgram('nginx', ['-e', 'stderr', '-c', file('config')], { port }))
  return `ws://${host}:${port}/bridge/`
}

test('behind nginx, 200 clients lose nothing while one of two instances is restarted', async () => {
  const { port } = await closing(echo())
  const ports = [await freePort(), await freePort()]
  const [first, second] = await Promise.all(ports.map((each) => startInstance(each, port)))
  const url = await startNginx(ports)
  // The clients come from another loopback address than nginx's, and claim a third.
  class FromElsewhere extends WebSocket {
    constructor(target, protocols) {
      super(target, protocols, { localAddress: '127.0.0.2', headers: { 'x-forwarded-for': '192.0.2.1' } })
    }
  }
  const client = (user, linger) => {
    const token = () => signGrant({ user, expires: Date.now() + 600_000 }, secret)
    return closing(bridge(url, { token, linger, WebSocket: FromElsewhere }))
  }
  const clients = Array.from({ length: 200 }, (_, index) => client(`user ${index}`, 600_000))
  const half = randomBytes(20_000)
  async function finish(socket, expected) {
    const [echoed] = await Promise.all([new Reader(socket).readToEnd(), socket.write(half), socket.closeWrite()])
    expect(expected.equals(echoed)).toBe(true)
    await socket.close()
  }
  const transfer = async (transport) => finish(await transport.connect({ host, port }), half)

  // Every other client has a transfer under way, and the rest have a WebSocket with nothing on it.
  await Promise.all(clients.map(transfer))
  const open = await Promise.all(
    clients.filter((_, index) => index % 4 < 2).map((each) => each.connect({ host, port })),
  )
  for (const socket of open) await socket.write(half)

  let restarted = false
  const newcomers = [1, 2, 3].map(async () => {
    for (const transport = client('newcomer', 0); !restarted; ) await transfer(transport)
  })
  const meeting = Promise.all(clients.map(transfer))
  const stopped = first.close()
  await Promise.all([meeting, first.waitFor('"draining"').then(() => Promise.all(clients.map(transfer)))])
  // The old instance has given up its port, so its successor can start while it still drains.
  const successor = await startInstance(ports[0], port)
  await Promise.all(open.map((socket) => finish(socket, Buffer.concat([half, half]))))
  await stopped
  restarted = true
  await Promise.all([...newcomers, ...clients.map(transfer), ...[1, 2].map(() => transfer(client('last', 0)))])

  const drained = first.events().slice(first.events().findIndex(({ type }) => type === 'draining'))
  const closed = drained.filter(({ kind, type }) => kind === 'socket' && type === 'closed')
  expect(new Set(closed.map(({ reason }) => reason))).toEqual(new Set(['normal']))
  expect(closed.filter(({ bytesUp }) => bytesUp === 2 * half.length).length).toBeGreaterThan(10)
  expect(drained).toContainEqual(expect.objectContaining({ kind: 'socket', type: 'refused', reason: 'shutdown' }))
  await expect.poll(() => successor.events().length, { timeout: 20_000 }).toBeGreaterThan(1)
  const addresses = second.events().flatMap(({ address }) => address ?? [])
  expect(new Set(addresses)).toEqual(new Set(['127.0.0.2']))
})
