import { describe, expect, fails, peer, test } from '../harness.ts'
import { answering, field, nodeServer, ok, scripted, streamOf } from './network.ts'

const moved = (status, location) => `HTTP/1.1 ${status} Moved\r\nLocation: ${location}\r\nContent-Length: 0\r\n\r\n`

describe('HTTP redirects', () => {
  test('change the method as the Fetch standard says', async () => {
    const toGet = { 301: ['POST'], 302: ['POST'], 303: ['POST', 'PUT'], 307: [], 308: [] }
    for (const [status, changed] of Object.entries(toGet)) {
      for (const method of ['POST', 'PUT', 'HEAD']) {
        const { get, seen } = answering([moved(status, '/b'), ok()])
        const body = method === 'HEAD' ? undefined : 'data'
        await get({ method, body })
        const expected = changed.includes(method) ? ['GET', '', false] : [method, body ?? '', Boolean(body)]
        expect([seen[1].method, seen[1].body, Boolean(field(seen[1], 'content-type'))], `${status} ${method}`).toEqual(
          expected,
        )
      }
    }
  })

  test('resolve relative locations, and keep raw UTF-8', async () => {
    const { get } = answering([moved(302, '../c/\xc3\xa9?q#part'), moved(302, '?r'), moved(302, '//b.test/d'), ok()])
    const locations = []
    const response = await get({ trace: ({ location }) => location && locations.push(location) }, '/a/b/')
    expect(locations).toEqual(['http://a.test/a/c/%C3%A9?q', 'http://a.test/a/c/%C3%A9?r', 'http://b.test/d'])
    expect([response.url, response.redirected]).toEqual(['http://b.test/d', true])
  })

  test('can be manual or an error, and are no redirect without a location', async () => {
    const { get } = answering([moved(301, '/b'), moved(301, '/b'), 'HTTP/1.1 302 Found\r\nContent-Length: 0\r\n\r\n'])
    expect((await get({ redirect: 'manual' })).headers.get('location')).toBe('/b')
    await fails(get({ redirect: 'error' }), 'HTTP_REDIRECT', /301/)
    expect((await get()).status).toBe(302)
  })

  test('stop after 20', async () => {
    const chain = (length) => answering([...Array(length).fill(moved(302, '/')), ok()]).get()
    expect((await chain(20)).status).toBe(200)
    await fails(chain(21), 'LIMIT', /20 \(maxRedirects\)/)
  })

  test('refuse other schemes, credentials and two locations', async () => {
    for (const location of [
      'file:///notes',
      'http://[',
      'http://me@b.test/',
      'http://:pw@b.test/',
      '/a\r\nLocation: /b',
    ]) {
      await fails(answering([moved(302, location)]).get(), 'HTTP_REDIRECT')
    }
  })

  test('withhold credentials, Host and the address from another origin, and do not restore the headers', async () => {
    const { get, seen, dialled } = answering(
      [moved(302, '/b'), moved(302, 'http://a.test:81/'), moved(302, 'http://a.test/'), ok()],
      { headers: { 'X-Api-Key': 'k' } },
    )
    await get({
      headers: { Authorization: 'a', Cookie: 'c', 'Proxy-Authorization': 'p', Host: 'h', 'X-Other': 'o' },
      address: '192.0.2.1',
    })
    const sent = seen.map((request) =>
      ['authorization', 'cookie', 'proxy-authorization', 'x-api-key', 'x-other', 'host']
        .map((name) => field(request, name) ?? '')
        .join(''),
    )
    expect(sent).toEqual(['acpkoh', 'acpkoh', 'oa.test:81', 'oa.test'])
    expect(dialled).toEqual([
      { host: '192.0.2.1', port: 80 },
      { host: 'a.test', port: 81 },
    ])
  })

  test('withhold the client certificate from another origin, and after one', async () => {
    const tls = { identity: (await peer('certificates', 'pki')).client }
    const [home, other] = [await nodeServer({ secure: true }), await nodeServer({ secure: true })]
    const via = (to) => `/redirect?to=${encodeURIComponent(to)}`
    expect((await home.ask(via('/'), { tls })).client).toBe('test client')
    expect((await home.ask(via(other.origin), { tls })).client).toBeUndefined()
    expect((await home.ask(via(other.origin + via(home.origin)), { tls })).client).toBeUndefined()
  })

  test('make another origin prove its own name, not serverName', async () => {
    const [home, other] = [await nodeServer({ secure: true }), await nodeServer({ secure: true })]
    const { tls } = await home.fetch(`/redirect?to=${other.origin}`, { tls: { serverName: 'localhost' } })
    expect(tls.serverName).toBe('127.0.0.1')
  })

  test('cannot send a stream again, unless it was never sent', async () => {
    await fails(answering([moved(307, '/b')]).get({ method: 'POST', body: streamOf('a') }), 'HTTP_REDIRECT', /stream/)
    expect((await answering([moved(303, '/b'), ok()]).get({ method: 'POST', body: streamOf('a') })).status).toBe(200)
    const { get } = scripted(async (end, index) => {
      await end.head()
      await end.send(index === 0 ? moved(307, '/b') : 'HTTP/1.1 100 Continue\r\n\r\n')
      if (index > 0) await end.send(ok(await end.head()))
    })
    const init = { method: 'POST', body: streamOf('a'), headers: { expect: '100-continue' }, continueTimeout: 60_000 }
    expect(await (await get(init)).text()).toBe('1\r\na\r\n0')
  })

  test("do not wait for a redirect's endless body", async () => {
    const { get } = answering(['HTTP/1.1 302 Found\r\nLocation: /b\r\n\r\nand so on', ok('there')])
    expect(await (await get()).text()).toBe('there')
  })
})
