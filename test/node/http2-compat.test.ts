// Each scenario runs with node:http2 and with ours, against a node:http2 server, and the two must tell the same story.
import { once } from 'node:events'
import * as nodeHttp2 from 'node:http2'
import { connect as connectTcp, createServer as createTcpServer } from 'node:net'
import { Duplex } from 'node:stream'
import { buffer, text } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import { promisify } from 'node:util'
import { describe, expect, onTestFinished, test } from 'vitest'
import ours from '../../src/compat-http2.ts'
import { proxy } from '../../src/proxy.ts'
import { pki } from '../peers/certificates.ts'
import { start } from '../peers/http2.ts'
import { freePort, listenOnLoopback } from '../peers/loopback.ts'
import { start as startProxy } from '../peers/proxies.ts'
import { pattern } from '../suite/data.ts'

const { ca, client: identity } = await pki()

function closing(resource) {
  onTestFinished(() => resource.close())
  return resource
}

function open(http2, url, options?) {
  const session = http2.connect(url, options).on('error', () => {})
  onTestFinished(() => session.destroy())
  return session
}

const closeOf = (emitter) => new Promise((resolve) => emitter.once('close', resolve))

/** A session with a server that gives each stream to `handler`. */
async function served(http2, handler) {
  const server = nodeHttp2.createServer().on('stream', (stream, headers) =>
    handler(
      stream.on('error', () => {}),
      headers,
    ),
  )
  const { port } = closing(await listenOnLoopback(server))
  return open(http2, `http://127.0.0.1:${port}`)
}

/** All that a stream tells until it closes. */
async function storyOf(stream) {
  const story = { events: [], body: '' }
  for (const event of ['continue', 'headers', 'response', 'trailers']) {
    stream.on(event, (headers = {}, flags) =>
      story.events.push([event, Object.entries(headers).filter(([name]) => name !== 'date'), flags]),
    )
  }
  stream.on('error', ({ code }) => Object.assign(story, { error: code }))
  stream.on('data', (chunk) => Object.assign(story, { body: story.body + chunk }))
  await closeOf(stream)
  return { ...story, rstCode: stream.rstCode }
}

const codeOf = (work) => {
  try {
    work()
  } catch (error) {
    return error.code
  }
}

/** Options with which a session dials nothing. */
const unconnected = { createConnection: () => new Duplex({ read() {}, write() {} }) }

const scenarios = {
  async 'mutual TLS, default and secret headers, and the state of the session'(http2) {
    const { port } = closing(await start({ mutual: true, settings: { maxConcurrentStreams: 7 } }))
    const session = open(http2, `https://127.0.0.1:${port}`, { ca, ...identity })
    const before = [session.connecting, session.encrypted, session.alpnProtocol]
    const stream = session.request({
      'X-Own': ['a', 'b'],
      'x-number': 1,
      'x-none': undefined,
      [http2.sensitiveHeaders]: ['X-Own'],
    })
    const [, [{ maxConcurrentStreams }]] = await Promise.all([
      once(session, 'connect'),
      once(session, 'remoteSettings'),
    ])
    const { headers, client, neverIndexed } = JSON.parse(await text(stream))
    expect([client, headers[':authority']]).toEqual(['test client', `127.0.0.1:${port}`])
    const after = [session.connecting, session.encrypted, session.alpnProtocol, session.socket.authorized]
    return [before, after, maxConcurrentStreams, { ...headers, ':authority': 0 }, neverIndexed, stream.id]
  },

  async 'interim responses, cookies and trailers'(http2) {
    const { port } = closing(await start({ secure: false }))
    const session = open(http2, `http://127.0.0.1:${port}`)
    const expecting = session.request({ ':method': 'PUT', ':path': '/echo', expect: '100-continue' })
    expecting.on('continue', () => expecting.end('late'))
    const { events, ...rest } = await storyOf(expecting)
    return [events.map(String).sort(), rest, await storyOf(session.request([':path', '/trailers']))]
  },

  async 'megabytes both ways, over a socket of its own'(http2) {
    const { port } = closing(await start({ secure: false }))
    const session = open(http2, 'http://a.test', { createConnection: () => connectTcp(port, '127.0.0.1') })
    const body = pattern(3_000_000)
    expect((await buffer(session.request({ ':method': 'POST', ':path': '/echo' }).end(body))).equals(body)).toBe(true)
  },

  async 'resets by the server'(http2) {
    const session = await served(http2, (stream, { code }) => stream.close(Number(code)))
    return Promise.all([2, 7, 8, 11].map((code) => storyOf(session.request({ code }))))
  },

  async 'resets by the client'(http2) {
    const heard = []
    const session = await served(
      http2,
      (stream) => heard.push(closeOf(stream).then(() => stream.rstCode)) && stream.respond(),
    )
    const stories = []
    const controller = new AbortController()
    for (const end of [
      (stream) => stream.close(8),
      (stream) => stream.close(2),
      (stream) => stream.destroy(new Error('mine')),
      () => controller.abort(),
    ]) {
      const stream = session.request({}, { signal: controller.signal })
      stories.push(await storyOf(stream.on('response', () => end(stream))))
    }
    return [stories, await Promise.all(heard)]
  },

  async 'an answer that comes before the request has ended'(http2) {
    const session = await served(http2, (stream) => stream.respond({ ':status': 413 }) ?? stream.end('no'))
    const stream = session.request({ ':method': 'POST' })
    stream.write('more to come')
    return storyOf(stream)
  },

  async 'a GOAWAY, after which the response still comes'(http2) {
    const session = await served(http2, (stream) => {
      stream.session.goaway(0, 1, Buffer.from('bye'))
      stream.respond()
      stream.end('last')
    })
    const body = text(session.request())
    const [code, last, data] = await once(session, 'goaway')
    return [code, last, String(data), await body]
  },

  async 'a GOAWAY with an error'(http2) {
    const session = await served(http2, (stream) => stream.session.goaway(11, 1))
    const [[{ code }], story] = await Promise.all([once(session, 'error'), storyOf(session.request())])
    return [code, story]
  },

  async 'ping, timeouts and close'(http2) {
    const session = await served(http2, () => {})
    await once(session, 'connect')
    const answer = await new Promise((resolve) =>
      session.ping(Buffer.from('8 bytes!'), (error, _, payload) => resolve([error, String(payload)])),
    )
    const stream = session.request()
    await Promise.all([stream, session].map((each) => new Promise((resolve) => each.setTimeout(20, resolve))))
    stream.close(8)
    await new Promise((resolve) => session.close(resolve))
    return [answer, session.destroyed]
  },

  async 'a server that is not trusted, or not there'(http2) {
    const { port, seen } = closing(await start())
    const codes = []
    for (const url of [`https://127.0.0.1:${port}`, `http://127.0.0.1:${await freePort()}`]) {
      const session = open(http2, url)
      const [[{ code }], { error }] = await Promise.all([once(session, 'error'), storyOf(session.request())])
      codes.push(code, error)
    }
    expect(seen().paths).toEqual([])
    return codes
  },

  async 'a socket that is destroyed under the session'(http2) {
    const { port } = closing(
      await listenOnLoopback(nodeHttp2.createServer().on('stream', (stream) => stream.respond())),
    )
    const stories = []
    for (const moment of ['connecting', 'idle', 'busy']) {
      const socket = connectTcp(port, '127.0.0.1')
      const session = open(http2, 'http://a.test', { createConnection: () => socket })
      session.on('error', ({ code }) => stories.push(code))
      if (moment !== 'connecting') await once(session, 'remoteSettings')
      const stream = moment === 'busy' ? session.request() : undefined
      const story = stream && storyOf(stream)
      if (stream) await once(stream, 'response')
      socket.destroy()
      await closeOf(session)
      stories.push(moment, session.destroyed, await story)
    }
    return stories
  },

  async 'promisify, and an authority that is an object'(http2) {
    const { port } = closing(await start({ secure: false }))
    const connect = promisify(http2.connect)
    const session = await connect({ protocol: 'http:', host: '127.0.0.1', port })
    const refused = await connect(`http://127.0.0.1:${await freePort()}`).catch(({ code }) => code)
    const state = [session.connecting, session.listenerCount('error'), refused]
    session.destroy(11)
    return [state, (await once(session, 'error'))[0].code]
  },

  async 'a server that hangs up in the TLS handshake'(http2) {
    const { port } = closing(await listenOnLoopback(createTcpServer((tcp) => tcp.once('data', () => tcp.end()))))
    return (await once(open(http2, `https://127.0.0.1:${port}`), 'error'))[0].code
  },

  async 'arguments of the wrong kind'(http2) {
    const session = await served(http2, () => {})
    await once(session, 'connect')
    const stream = session.request().on('error', () => {})
    const twice = Object.entries(nodeHttp2.constants)
      .filter(([name]) => name.startsWith('HTTP2_HEADER_'))
      .map(
        ([, name]) =>
          () =>
            session
              .request({ [name]: ['1', '2'] })
              .on('error', () => {})
              .close(8),
      )
    const mistakes = [
      ...[1, null].map((authority) => () => http2.connect(authority)),
      ...[null, []].map(
        (options) => () => http2.connect('http://a.test', options && Object.assign(options, unconnected)),
      ),
      ...[1, null, 'a'].map((headers) => () => session.request(headers)),
      ...[1, null, { endStream: 1 }, { exclusive: 1 }, { silent: 1 }, { parent: 'a' }].map(
        (options) => () => session.request({}, options),
      ),
      ...[[], [1, () => {}], ['8 bytes!', () => {}], [Buffer.alloc(7), () => {}], [Buffer.alloc(8), 1]].map(
        (args) => () => session.ping(...args),
      ),
      ...['1', -1, 1.5, 2 ** 31].map((size) => () => session.setLocalWindowSize(size)),
      ...[['1'], [-1], [Infinity], [1, 1]].flatMap((args) =>
        [session, stream].map((each) => () => each.setTimeout(...args)),
      ),
      ...[['1'], [-1], [1.5], [0, 1]].map((args) => () => stream.close(...args)),
    ]
    const codes = mistakes.map(codeOf)
    expect(mistakes.filter((_, index) => !codes[index]).map(String)).toEqual([])
    return [codes, twice.map((work) => codeOf(work) !== undefined)]
  },

  async 'headers that cannot be sent'(http2) {
    const session = await served(http2, () => {})
    const connect = { ':method': 'CONNECT', ':authority': 'a.test:1' }
    const mistakes = [
      { connection: 'close' },
      { te: 'gzip' },
      { ':other': 'a' },
      { ':path': ['/a', '/b'] },
      { 'a b': 'c' },
      { ':method': 'CONNECT' },
      { ...connect, ':path': '/' },
      { ...connect, ':scheme': 'http' },
    ]
    return mistakes.map((headers) => codeOf(() => session.request(headers)))
  },
}

describe('anywire/compat/http2 does as node:http2 does:', () => {
  for (const [name, scenario] of Object.entries(scenarios)) {
    test(name, async () => expect(await scenario(ours)).toEqual(await scenario(nodeHttp2)))
  }

  test.each([{ maxFrameSize: 1 }, { initialWindowSize: 2 ** 32 }, { maxHeaderListSize: '1' }, { enablePush: 1 }])(
    'the settings %o are refused',
    (settings) => {
      const expected = codeOf(() => nodeHttp2.getPackedSettings(settings))
      expect([codeOf(() => ours.connect('http://a.test', { ...unconnected, settings })), typeof expected]).toEqual([
        expected,
        'string',
      ])
    },
  )

  test('constants and default settings', () => {
    expect(nodeHttp2.constants).toMatchObject(ours.constants)
    expect(
      Object.keys(nodeHttp2.constants).filter(
        (name) => /^HTTP(2_HEADER|_STATUS)_/.test(name) && !(name in ours.constants),
      ),
    ).toEqual([])
    expect(ours.getDefaultSettings()).toEqual({ ...nodeHttp2.getDefaultSettings() })
  })
})

describe('anywire/compat/http2', () => {
  test('never ends a response that was cut short', async () => {
    const cuts = { reset: (stream) => stream.destroy(new Error('cut')), dropped: (stream) => stream.session.destroy() }
    const session = await served(
      ours,
      (stream, { how }) => stream.respond() ?? stream.write('par', () => cuts[how](stream)),
    )
    for (const how of Object.keys(cuts)) await expect(text(session.request({ how }))).rejects.toThrow()
  })

  test('keeps a closing session, and its socket, until a slow reader has had its response', async () => {
    const session = await served(ours, (stream) => stream.session.close() ?? stream.respond() ?? stream.end('last'))
    const stream = session.request()
    await once(session, 'goaway')
    expect((await storyOf(session.request())).error).toBe('ERR_HTTP2_GOAWAY_SESSION')
    await sleep(100)
    expect([session.closed, session.destroyed, session.socket.destroyed]).toEqual([true, false, false])
    expect((await Promise.all([text(stream), closeOf(session)]))[0]).toBe('last')
    expect(codeOf(() => session.request())).toBe('ERR_HTTP2_INVALID_SESSION')
  })

  test('refuses what it cannot do, and text that would become another header', async () => {
    const session = await served(ours, () => {})
    for (const work of [
      () => session.request({}, { waitForTrailers: true }),
      ours.createServer,
      ours.createSecureServer,
    ]) {
      expect(codeOf(work)).toBe('ERR_FEATURE_UNAVAILABLE_ON_PLATFORM')
    }
    for (const headers of [{ a: 'b\r\nc: d' }, { ':path': '/ HTTP/1.1\r\n' }, { ':method': 'GET /' }]) {
      expect(codeOf(() => session.request(headers))).toBe('ERR_HTTP2_INVALID_HEADER_VALUE')
    }
    expect(codeOf(() => session.request({ [ours.sensitiveHeaders]: 'a' }))).toBe('ERR_INVALID_ARG_VALUE')
    expect(codeOf(() => session.request({}, { signal: {} }))).toBe('ERR_INVALID_ARG_TYPE')
    expect(codeOf(() => session.request({ host: 'a', ':authority': 'b' }))).toBe('ERR_HTTP2_HEADER_SINGLE_VALUE')
  })

  test('does not call a stream refused, which would have it sent again, when its connection is lost', async () => {
    const server = createTcpServer((tcp) => tcp.once('data', () => tcp.resume().end()))
    const { port } = closing(await listenOnLoopback(server))
    const stream = open(ours, `http://127.0.0.1:${port}`).request({ ':method': 'POST' })
    await closeOf(stream.on('error', () => {}).end('once'))
    expect(stream.rstCode).toBe(ours.constants.NGHTTP2_INTERNAL_ERROR)
  })

  test('limits the headers of a response to settings.maxHeaderListSize', async () => {
    const { port } = closing(await start({ secure: false }))
    const session = open(ours, `http://127.0.0.1:${port}`, { settings: { maxHeaderListSize: 50 } })
    await expect(text(session.request())).rejects.toMatchObject({ cause: { code: 'LIMIT' } })
  })

  test("writes nothing to the caller's socket until that has verified its server", async () => {
    const written = []
    const socket = new Duplex({ read() {}, write: (chunk, _, done) => done(null, written.push(chunk)) })
    const createConnection = () => Object.assign(socket, { encrypted: true, secureConnecting: true })
    open(ours, 'https://a.test', { createConnection })
      .request({ authorization: 'secret' })
      .on('error', () => {})
    await sleep(20)
    expect(written).toEqual([])
    socket.emit('secureConnect')
    await expect.poll(() => written.length).toBeGreaterThan(0)
  })

  test('goes where useTransport says', async () => {
    const [{ port }, tunnel] = [closing(await start()), closing(await startProxy('socks5'))]
    ours.useTransport(proxy(tunnel.url))
    onTestFinished(() => ours.useTransport(undefined))
    expect(JSON.parse(await text(open(ours, `https://127.0.0.1:${port}`, { ca }).request())).httpVersion).toBe('2.0')
    expect(tunnel.requests()).toEqual([`127.0.0.1:${port}`])
  })
})
