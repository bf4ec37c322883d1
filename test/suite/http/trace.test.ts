// A request's first and last events, and what its errors say about the server.
import { createClient } from '../../../src/http.ts'
import { closing, describe, expect, fails, here, peer, test } from '../harness.ts'
import { data, END_STREAM, head } from '../http2/frames.ts'
import { underWay } from '../http2/scripted.ts'
import { answering, never, ok, scripted, streamOf } from './network.ts'

const PARTIAL = 'HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\npart'

function recording() {
  const events = []
  return { events, trace: (event) => events.push(event), types: () => events.map(({ type }) => type).join(' ') }
}

describe('an HTTP trace', () => {
  test('gives each request an id of its own, and times that start at 0 and never go back', async () => {
    const { events, trace } = recording()
    const { get } = answering([ok()], { trace })
    await Promise.all([get({}, '/a'), get({ method: 'PUT' }, '/b')])
    const [first, second] = ['/a', '/b'].map((path) => events.filter(({ url }) => url.endsWith(path)))
    for (const own of [first, second]) {
      const times = own.map(({ time }) => time)
      expect(own.map(({ type }) => type)).toEqual(['start', 'connection', 'request', 'response', 'end'])
      expect([new Set(own.map(({ id }) => id)).size, times]).toEqual([1, times.toSorted((a, b) => a - b)])
      expect(times[0]).toBeGreaterThanOrEqual(0)
    }
    expect(first[0].id).not.toBe(second[0].id)
    expect(second[0]).toMatchObject({ method: 'PUT' })
  })

  test('ends in a failure when the connection is refused', async () => {
    const { events, trace, types } = recording()
    const transport = { connect: () => Promise.reject(new Error('refused')) }
    const error = await fails(scripted(undefined, { transport, trace }).get(), 'CONNECT_FAILED')
    expect([types(), error.host, error.port]).toEqual(['start failure', 'a.test', 80])
    expect(events[1].error).toBe(error)
  })

  test('ends only when the body does, and says how', async () => {
    const cancel = (response) => response.body.cancel()
    const read = (response) => response.text().catch(() => {})
    const endings = [
      [read, (end) => end.send('-rest'), { type: 'end', cancelled: false }],
      [cancel, () => {}, { type: 'end', cancelled: true }],
      [read, (end) => end.socket.close(), { type: 'failure', error: { code: 'CLOSED', host: 'a.test', port: 80 } }],
      [(_, controller) => controller.abort('stop'), () => {}, { type: 'failure', error: 'stop' }],
    ]
    for (const [client, server, last] of endings) {
      const { events, trace, types } = recording()
      const controller = new AbortController()
      let serverEnd
      const { get } = scripted((end) => {
        serverEnd = end
        return end.request().then(() => end.send(PARTIAL))
      })
      const response = await get({ trace, signal: controller.signal })
      expect(types()).toBe('start connection request response')
      await Promise.all([client(response, controller), server(serverEnd)])
      controller.abort()
      expect(events.slice(4)).toMatchObject([last])
    }
  })

  test('ends well when a complete response cuts an upload short', async () => {
    const { trace, types } = recording()
    const { server, outcome } = await underWay({ init: { method: 'POST', body: streamOf('a', never), trace } })
    await server.send(head(1, { ':status': 413 }), data(1, 'no', END_STREAM))
    expect([await outcome(), types()]).toEqual(['no', 'start connection request response end'])
  })

  test('that throws on the last event harms nothing', async () => {
    const trace = ({ type }) => {
      if (type === 'end') throw new Error('mine')
    }
    const { server, outcome, expectUsable } = await underWay({ trace })
    await server.send(head(1))
    await server.settle()
    await server.send(data(1, 'ok', END_STREAM))
    expect(await outcome()).toBe('ok')
    await expectUsable()
  })

  test("shows CORS's header about credentials, which is none", async () => {
    const { events, trace } = recording()
    await answering([ok('', 'Access-Control-Allow-Credentials: true\r\n')]).get({ trace })
    expect(events[3].headers[0]).toEqual(['Access-Control-Allow-Credentials', 'true'])
  })
})

describe('an HTTP error', () => {
  test('names the server of the hop that failed', async () => {
    const { get } = answering([
      'HTTP/1.1 302 Found\r\nLocation: http://[::1]:81/\r\nContent-Length: 0\r\n\r\n',
      'SSH-2.0\r\n\r\n',
    ])
    expect(await fails(get(), 'HTTP_PROTOCOL')).toMatchObject({ host: '::1', port: 81 })
  })

  for (const http2 of [false, true]) {
    test(`mentions our certificate when a Node server hangs up on it, with http2: ${http2}`, async () => {
      const { ca } = await peer('certificates', 'pki')
      const { cert, key } = await peer('certificates', 'issue', {})
      const { port } = await peer('http2', 'start', { mutual: true })
      const { fetch } = closing(
        createClient({ transport: here.transport, http2, tls: { ca, identity: { cert, key } } }),
      )
      const error = await fails(fetch(`https://127.0.0.1:${port}/`), 'CLOSED', /our client certificate/)
      expect(error.mentions.map(({ option }) => option)).toEqual(['identity'])
    })
  }
})
