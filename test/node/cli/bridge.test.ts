// `anywire bridge` as it is deployed: with a secret, events, metrics and a drain.
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { createServer } from 'node:https'
import { expect, test } from 'vitest'
import WebSocket from 'ws'
import { bridge } from '../../../src/bridge.ts'
import { serveBridge, signGrant } from '../../../src/bridge-server.ts'
import { closing } from '../../launch/closing.ts'
import { pki } from '../../peers/certificates.ts'
import { listenOnLoopback } from '../../peers/loopback.ts'
import { echo } from '../../peers/tcp.ts'
import { buildCommand, CONTROL, expectFailure, HOSTILE, httpsServer, workspace } from './command.ts'

buildCommand()

const [secret, older] = [1, 2].map(() => randomBytes(32).toString('base64'))

/** Starts the command with --events. `dial` opens a socket to an echo server as a user. */
async function deploy(flags = '', files = {}, env = { ANYWIRE_BRIDGE_SECRET: secret }) {
  const { port } = await closing(echo())
  const command = (await workspace(files)).start(`bridge --allow 127.0.0.1:${port} --events ${flags}`, env)
  const { url, metricsUrl } = JSON.parse((await command.waitFor(/^.*\n/))[0])
  async function dial(user = 'ada', key = secret) {
    const token = await signGrant({ user, expires: Date.now() + 600_000 }, key)
    return closing(bridge(url, { token })).connect({ host: '127.0.0.1', port })
  }
  return {
    ...command,
    url,
    metricsUrl,
    dial,
    health: async () => (await fetch(new URL('/healthz', metricsUrl))).status,
  }
}

async function expectEcho(socket) {
  await socket.write(Uint8Array.of(42))
  expect([...(await socket.read())]).toEqual([42])
}

test('writes each event as a line of JSON, counts them for Prometheus, and drains on SIGTERM', async () => {
  const { child, exited, waitFor, url, metricsUrl, dial, health } = await deploy('--metrics-port 0')
  const user = `Zoë\n${HOSTILE}`
  const socket = await dial(user)
  await expectEcho(socket)
  await expect(dial('eve', older)).rejects.toMatchObject({ code: 'BRIDGE_REFUSED' })
  const metrics = await (await fetch(metricsUrl)).text()
  for (const line of metrics.trimEnd().split('\n')) {
    expect(line).toMatch(/^(# HELP \w+ .+|# TYPE \w+ (counter|gauge)|\w+(\{\w+="[\w-]+"\})? \d+)$/)
  }
  const samples = ['users 1', 'sockets_open 1', 'websockets_refused_total{reason="token"} 1']
  for (const sample of [...samples, 'bytes_total{direction="up"} 1']) {
    expect(metrics).toContain(`\nanywire_bridge_${sample}\n`)
  }
  expect([await health(), (await fetch(`${url.replace('ws', 'http')}metrics`)).status]).toEqual([200, 426])

  child.kill('SIGTERM')
  await waitFor(/"draining"/)
  expect(await health()).toBe(503)
  await expect(dial()).rejects.toMatchObject({ code: 'CONNECT_FAILED' })
  await expectEcho(socket)
  await socket.close()
  const { status, stdout, stderr } = await exited
  expect([status, stderr]).toEqual([0, ''])
  expect(stdout).not.toMatch(CONTROL)
  expect(stdout).not.toContain('eyJ')
  const events = stdout
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line))
  expect(events).toMatchObject([
    { type: 'listening', time: expect.stringMatching(/^\d{4}-.*Z$/) },
    { kind: 'websocket', type: 'opened', user, address: '127.0.0.1' },
    { kind: 'socket', type: 'opened', user },
    { kind: 'websocket', type: 'refused', reason: 'token' },
    { type: 'draining' },
    { kind: 'socket', type: 'closed', reason: 'normal', bytesUp: 2, bytesDown: 2 },
    { kind: 'websocket', type: 'closed', reason: 'shutdown' },
  ])
})

test('breaks open sockets after --drain-timeout, and at once on Ctrl-C', async () => {
  for (const [signal, seconds] of [
    ['SIGTERM', 0],
    ['SIGINT', 3600],
  ]) {
    const { child, exited, dial } = await deploy(`--drain-timeout ${seconds}`)
    const reading = (await dial()).read()
    child.kill(signal)
    await expect(reading).rejects.toMatchObject({ code: 'CLOSED' })
    expect((await exited).status).toBe(0)
  }
})

test('takes clients during --drain-delay, until a second signal ends it', async () => {
  const { child, exited, waitFor, dial, health } = await deploy('--drain-delay 3600 --metrics-port 0')
  child.kill('SIGTERM')
  await waitFor(/"draining"/)
  expect(await health()).toBe(503)
  await expectEcho(await dial())
  child.kill('SIGTERM')
  expect((await exited).signal).toBe('SIGTERM')
})

test('goes on serving when the reader of its events has gone', async () => {
  const { child, dial } = await deploy()
  child.stdout.destroy()
  await expectEcho(await dial())
  await expectEcho(await dial())
})

test('holds only so many refusals for a reader of its log that has stalled, and says how many it dropped', async () => {
  const { child, waitFor } = (await workspace()).start('bridge --allow a.test:80 --max-streams 65536')
  const client = closing(new WebSocket((await waitFor(/ws:\S+/))[0]))
  await once(client, 'message')
  let stream = 0
  async function beRefused(times) {
    for (let count = 0; count < times; count++) {
      const packet = Buffer.from(`\x01....\x01P\0${'b'.repeat(60).concat('.').repeat(4)}test`)
      packet.writeUInt32LE(++stream, 1)
      client.send(packet)
    }
    await new Promise((resolve) => client.on('message', () => --times === 0 && resolve()))
    client.removeAllListeners('message')
  }
  child.stderr.pause()
  await beRefused(5000)
  const chunks = []
  child.stderr.on('data', (chunk) => chunks.push(chunk)).resume()
  const counts = () => [...chunks.join('').matchAll(/BRIDGE_REFUSED|dropped: (\d+)/g)].map(([, n = 1]) => Number(n))
  // The count comes before the next line that is written.
  while (counts().reduce((sum, count) => sum + count, 0) < 5000) await beRefused(1)
  expect(Math.max(...counts())).toBeGreaterThan(100)
})

test('reads secrets from files as people save them, and never takes a comment for one', async () => {
  const comment = `#${randomBytes(32).toString('base64')}`
  const files = {
    'new.txt': `\ufeff${comment}\r\n# Made in May, by the people who run this bridge\r\n\r\n ${secret} \r\n`,
    'old.txt': Buffer.from(`\ufeff${older}\r\n`, 'utf16le'),
  }
  const { dial } = await deploy('--secret-file new.txt --secret-file old.txt', files, {})
  for (const key of [secret, older]) await expectEcho(await dial('ada', key))
  await expect(dial('ada', comment)).rejects.toMatchObject({ code: 'BRIDGE_REFUSED' })
})

test('refuses a secret that it cannot be sure of, without showing it', async () => {
  const files = {
    empty: ['\n', /no secret/],
    short: ['hunter2\n', /line 1 has fewer than the 32 bytes/],
    pem: [`-----BEGIN ENCRYPTED PRIVATE KEY-----\n${secret}`, /line 1 has a space/],
    quoted: [`"${secret}"`, /quotes/],
    env: [`ANYWIRE_BRIDGE_SECRET=${secret}`, /sets a variable/],
    binary: [Buffer.alloc(32, 0xff), /not valid UTF-8/],
  }
  const { run } = await workspace(Object.fromEntries(Object.entries(files).map(([name, [text]]) => [name, text])))
  const cases = [
    ...Object.entries(files).map(([name, [, message]]) => [`--secret-file ${name}`, {}, 3, 'FILE', message]),
    ['', { ANYWIRE_BRIDGE_SECRET: '' }, 2, 'INVALID_ARGUMENT', /ANYWIRE_BRIDGE_SECRET.*no secret/],
    [`--secret ${secret}`, {}, 2, 'INVALID_ARGUMENT', /--secret-file/],
    ['--trust-proxy nginx', {}, 2, 'INVALID_ARGUMENT', /in --trust-proxy/],
  ]
  for (const [flags, env, ...failure] of cases) {
    const result = await run(`bridge --allow localhost:1 ${flags}`, { env })
    expectFailure(result, ...failure)
    for (const hidden of [secret, 'hunter2']) expect(result.stderr).not.toContain(hidden)
  }
})

test('--bridge reaches a wss: bridge under the roots that Node trusts, and under no others', async () => {
  const site = await httpsServer((_, response) => response.end('through'))
  const server = createServer((await pki()).server)
  await closing(listenOnLoopback(server))
  const { url } = await closing(serveBridge({ server, allow: [new URL(site).host] }))
  const { run } = await workspace()
  const command = `fetch ${site} --ca ca.pem --bridge ${url}`
  expect(await run(command, { env: { NODE_EXTRA_CA_CERTS: 'ca.pem' } })).toMatchObject({ status: 0, stdout: 'through' })
  expectFailure(await run(command), 4, 'CONNECT_FAILED', /certificate/)
})
