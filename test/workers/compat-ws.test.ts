import { afterAll, beforeAll, expect, test } from 'vitest'
import { startProject } from '../launch/worker-project.ts'
import { pki } from '../peers/certificates.ts'
import { ws } from '../peers/websocket.ts'

// A package that calls `require('ws')` needs the class itself, which the manual's one-line file gives it.
const files = {
  'ws.cjs': "module.exports = require('anywire/compat/ws').default",
  'library.cjs': "exports.Required = require('ws')",
  'worker.ts': `
import { route } from 'anywire/route'
import { WebSocket } from 'ws'
import { Required } from './library.cjs'

async function talk({ url, options, rules, commands }) {
  const undo = rules && route(rules)
  const socket = new Required(url, ['chat'], options)
  const seen = []
  const closed = new Promise((resolve) => socket.on('close', (code, reason) => resolve([code, String(reason)])))
  socket.on('error', (error) => seen.push(error.code ?? error.message))
  socket.on('message', (data, isBinary) => seen.push(isBinary ? [...data] : String(data)))
  socket.on('open', () => {
    seen.push(socket instanceof WebSocket && socket.protocol)
    try {
      socket.ping()
    } catch (error) {
      seen.push(error.message.split('.')[0])
    }
    socket.pause()
    for (const command of commands) {
      if (typeof command === 'number') socket.close(command, 'ours')
      else socket.send(Array.isArray(command) ? new Blob([Uint8Array.from(command)]) : command)
    }
    setTimeout(() => socket.resume(), 20)
  })
  seen.push(await closed)
  undo?.()
  return seen
}

export default { fetch: async (request) => Response.json(await talk(await request.json())) }`,
}

let worker
let plain
let secure
beforeAll(async () => {
  ;[worker, plain, secure] = await Promise.all([
    startProject(files, { alias: { ws: './ws.cjs' } }),
    ws(),
    ws({ secure: true }),
  ])
}, 120_000)
afterAll(() => Promise.all([worker, plain, secure].map((each) => each?.close())))

const talk = async (script) => (await worker.fetch('/', { method: 'POST', body: JSON.stringify(script) })).json()
const NO_PING = 'ping() is not available over the WebSocket of Cloudflare Workers'

test('with no TLS option, compat/ws goes by the platform, headers included', async () => {
  const options = { headers: { Authorization: 'Bearer a' }, origin: 'https://a.test', rejectUnauthorized: true }
  const [protocol, ping, who, ...rest] = await talk({
    url: plain.url,
    options,
    commands: ['who', [1, 2], 'é', 'close'],
  })
  expect([protocol, ping, ...rest]).toEqual(['chat', NO_PING, [1, 2], 'é', [4001, 'asked to']])
  const { headers } = JSON.parse(who)
  expect([headers.authorization, headers.origin, headers['user-agent']]).toEqual([
    'Bearer a',
    'https://a.test',
    undefined,
  ])
})

test('over the platform, each way of ending is reported as by ws', async () => {
  const end = async (commands, options?) => (await talk({ url: plain.url, commands, options })).slice(2)
  expect(await end(['crossed', 4002])).toEqual(['crossed', [4002, 'ours']])
  expect(await end(['terminate'])).toEqual([[1006, '']])
  expect(await end(['12345'], { maxPayload: 4 })).toEqual(['WS_ERR_UNSUPPORTED_MESSAGE_LENGTH', [1006, '']])
  expect(await talk({ url: `${plain.url}/status/401` })).toEqual(['Unexpected server response: 401', [1006, '']])
  const silent = { url: `${plain.url}/silent`, options: { handshakeTimeout: 20 } }
  expect(await talk(silent)).toEqual(['Opening handshake has timed out', [1006, '']])
})

test('with a TLS option, or under route, it goes by anywire with the client certificate', async () => {
  const { ca, client } = await pki()
  const rules = { [secure.url.replace('wss', 'https')]: { tls: { ca, identity: client } } }
  for (const way of [{ options: { ca, ...client } }, { rules }]) {
    const [protocol, who, close] = await talk({ url: secure.url, commands: ['who', 'close'], ...way })
    expect([protocol, JSON.parse(who).client, close]).toEqual(['chat', 'test client', [4001, 'asked to']])
  }
})
