// Workers that reach each other through bindings, with no TCP between them.
import { readFile } from 'node:fs/promises'
import { convertV4MiniflareOptions, Miniflare } from 'miniflare'
import { afterAll, describe, expect, test } from 'vitest'
import { bundle } from '../launch/bundle.ts'
import { workerConditions } from '../launch/miniflare.ts'
import { issue, pki } from '../peers/certificates.ts'
import { start as startInbox } from '../peers/inbox.ts'

const { ca, client, server } = await pki()
const wrongCa = (await issue({ ca: true })).cert
const inbox = await startInbox()

// One script plays both Workers. The port that is dialled chooses what the handler does.
const source = `
import { DurableObject } from 'cloudflare:workers'
import { connect, Reader } from 'anywire'
import { createClient, ServerConnection } from 'anywire/http'
import { send } from 'anywire/smtp'
import * as tls from 'anywire/tls'
import { acceptSocket, bindingTransport } from 'anywire/workers'
const { ca, wrongCa, client, server } = ${JSON.stringify({ ca, wrongCa, client, server })}
const encode = (text) => new TextEncoder().encode(text)
const readText = async (socket) => new TextDecoder().decode(await new Reader(socket).readToEnd())
const secure = (socket) => tls.server(socket, { identity: server, clientAuth: { ca } })
const pipe = async (from, to) => {
  for (let chunk = await from.read(); chunk; chunk = await from.read()) await to.write(chunk)
  await to.closeWrite()
}
const services = {
  async 7(socket, address) {
    await socket.write(encode(address + ' got ' + (await new Reader(socket).discard())))
  },
  async 8443(plain) {
    const socket = await secure(plain)
    await socket.write(encode(socket.info.peerCertificates[0].subject + ' sent ' + (await new Reader(socket).discard())))
    await socket.close()
  },
  async 443(plain) {
    const connection = new ServerConnection(await secure(plain))
    for (let request; (request = await connection.receiveHead()); ) await request.respond('at ' + request.target)
  },
  async 587(socket) {
    const far = await connect({ host: '127.0.0.1', port: ${inbox.port} })
    await Promise.all([pipe(socket, far), pipe(far, socket)])
  },
}
async function accept(connection) {
  const socket = acceptSocket(connection)
  const { localAddress } = await connection.opened
  await services[localAddress.split(':').at(-1)](socket, localAddress).catch(() => socket.abort())
  await socket.close()
}
async function exchange(opening) {
  const socket = await opening
  const [answer] = await Promise.all([readText(socket), socket.write(new Uint8Array(1_000_000)), socket.closeWrite()])
  await socket.close()
  return answer
}
const calls = {
  plain: (transport) => exchange(connect({ host: '::1', port: 7, transport })),
  tls: (transport, more) => exchange(tls.connect({ host: 'localhost', port: 8443, transport, ca, identity: client, ...more })),
  wrongCa: (transport) => calls.tls(transport, { ca: wrongCa }),
  wrongHost: (transport) => calls.tls(transport, { host: 'other.test' }),
  anonymous: (transport) => calls.tls(transport, { identity: undefined }),
  platform: (transport) => tls.connect({ host: 'localhost', port: 8443, transport, engine: 'platform' }),
  async http(transport) {
    const http = createClient({ transport, tls: { ca, identity: client } })
    const get = async (path) => (await http.fetch('https://localhost' + path)).text()
    return [await get('/a'), await get('/b'), await http.close()].join(' ').trim()
  },
  async mail(transport) {
    const config = { host: 'localhost', port: 587, username: 'ada', password: 'correct horse', transport, tls: { ca } }
    return (await send({ from: 'ada@example.com', to: 'grace@example.org', text: 'Hi' }, config)).response
  },
  async cancelled() {
    const late = Promise.withResolvers()
    const transport = bindingTransport({ connect: () => late.promise })
    const { code } = await connect({ host: 'a.test', port: 7, transport, timeout: 1 }).catch((error) => error)
    const { readable, writable } = new IdentityTransformStream()
    const never = new Promise(() => {})
    await new Promise((close) => late.resolve({ readable, writable, opened: never, closed: never, close: async () => close() }))
    return code + ', and closed'
  },
  notASocket: () => acceptSocket({}),
}
export class Backend extends DurableObject {
  connect(socket) { return accept(socket) }
}
export default {
  connect: accept,
  async fetch(request, env) {
    const [, call, name] = new URL(request.url).pathname.split('/')
    try {
      return new Response(await calls[call](bindingTransport(name === 'stub' ? env.OBJECTS.getByName('a') : env[name])))
    } catch (error) {
      return new Response(error.code + ': ' + error.message)
    }
  },
}`

const code = await bundle(source, workerConditions)
const common = { modules: true, compatibilityDate: '2026-09-01', script: await readFile(code.path, 'utf8') }
const miniflare = new Miniflare(
  convertV4MiniflareOptions({
    host: '127.0.0.1',
    cf: false,
    workers: [
      {
        ...common,
        name: 'front',
        serviceBindings: { service: 'back', deaf: 'deaf' },
        durableObjects: { OBJECTS: 'Backend' },
      },
      { ...common, name: 'back' },
      { ...common, name: 'deaf', script: 'export default { fetch: () => new Response() }' },
    ],
  }),
)
afterAll(() => Promise.all([miniflare.dispose(), code.close(), inbox.close()]))
const call = async (name, binding = 'service') =>
  (await miniflare.dispatchFetch(`http://front.test/${name}/${binding}`)).text()

describe.each(['service', 'stub'])('over a binding (%s)', (binding) => {
  test('the handler learns the address, and can answer after a half-close', async () => {
    expect(await call('plain', binding)).toBe('[::1]:7 got 1000000')
  })

  test('TLS verifies both Workers', async () => {
    expect(await call('tls', binding)).toBe('CN=test client sent 1000000')
    expect(await call('wrongCa', binding)).toMatch(/^CERT_UNTRUSTED/)
    expect(await call('wrongHost', binding)).toMatch(/^CERT_HOST_MISMATCH/)
    expect(await call('anonymous', binding)).toMatch(/^(TLS_ALERT|CLOSED)/)
  })

  test('our HTTP client meets our HTTP server', async () => {
    expect(await call('http', binding)).toBe('at /a at /b')
  })

  test('mail goes out with STARTTLS, through a Worker that passes the bytes on', async () => {
    expect(await call('mail', binding)).toMatch(/^250 /)
    expect(inbox.messages().splice(0)).toMatchObject([{ user: 'ada', secure: true, to: ['grace@example.org'] }])
  })
})

test('a Worker without a connect handler fails the connection, and is never taken for a clean end', async () => {
  expect(await call('plain', 'deaf')).toMatch(/^CONNECT_FAILED: .*connect handler/)
})

test('a socket that a binding gives after the deadline is closed', async () => {
  expect(await call('cancelled')).toBe('TIMEOUT, and closed')
})

test('what is not a binding or a socket is refused, and so is the platform engine', async () => {
  expect(await call('plain', 'missing')).toMatch(/^INVALID_ARGUMENT: .*name in env/)
  expect(await call('plain', 'OBJECTS')).toMatch(/^INVALID_ARGUMENT: .*stub/)
  expect(await call('notASocket')).toMatch(/^INVALID_ARGUMENT: .*connect handler/)
  expect(await call('platform')).toMatch(/^UNSUPPORTED/)
})
