import { chooseSubprotocol, Gate } from '../../../src/transports/bridge/server/gate.ts'
import { describe, expect, fails, test } from '../harness.ts'

/** The HTTP status that a request gets. */
async function status(options, headers = {}, query = '') {
  const request = { url: new URL(`ws://127.0.0.1:1/${query}`), headers: new Headers(headers), address: '127.0.0.1' }
  return (await new Gate(options).check(request)).refusal?.status ?? 101
}

describe('bridge gate', () => {
  test('by default admits programs, and no page at all', async () => {
    expect(await status({})).toBe(101)
    for (const origin of ['https://a.test', 'http://127.0.0.1:1', 'http://localhost', 'null', '']) {
      expect(await status({}, { origin }), origin).toBe(403)
    }
    expect(await status({}, { 'sec-websocket-origin': 'https://a.test' })).toBe(403)
  })

  test('admits exactly the origins that are listed', async () => {
    const origins = ['HTTPS://App.test:443/', 'http://localhost:*', 'chrome-extension://abc']
    for (const origin of ['https://app.test', 'http://localhost', 'http://localhost:5173', 'chrome-extension://abc']) {
      expect(await status({ origins }, { origin }), origin).toBe(101)
    }
    const strangers = ['http://app.test', 'https://app.test:8443', 'https://app.test.b.test', 'https://xapp.test']
    for (const origin of [...strangers, 'http://localhost.b.test:80', 'https://localhost:1', 'null']) {
      expect(await status({ origins }, { origin }), origin).toBe(403)
    }
  })

  test('takes the token from a subprotocol, a Bearer header or the query, and nothing like it', async () => {
    const options = { token: 'abc' }
    expect(await status(options, { 'sec-websocket-protocol': 'x, anywire-token.616263' })).toBe(101)
    expect(await status(options, { authorization: 'Bearer abc' })).toBe(101)
    expect(await status(options, { origin: 'https://a.test' }, '?token=abc')).toBe(101)
    for (const query of ['', '?token=', '?token=ab', '?token=abcd', '?token=ABC']) {
      expect(await status(options, {}, query), query).toBe(401)
    }
    expect(await status(options, { 'sec-websocket-protocol': 'anywire-token.zz' })).toBe(401)
  })

  test('lets neither an origin nor a token stand in for the other', async () => {
    const options = { token: 'abc', origins: ['https://app.test'] }
    expect(await status(options, { origin: 'https://app.test' })).toBe(401)
    expect(await status(options, { origin: 'https://b.test' }, '?token=abc')).toBe(403)
  })

  test('admits only when authorize gives true, and does not ask it about strange pages or wrong tokens', async () => {
    const asked = []
    const authorize = async (request) => asked.push(request) > 0
    expect(await status({ authorize }, { cookie: 'a=b', origin: 'https://b.test' })).toBe(403)
    expect(await status({ authorize, token: 'other' }, {}, '?token=abc')).toBe(401)
    expect(await status({ authorize }, {}, '?token=abc')).toBe(101)
    expect(asked).toMatchObject([{ token: 'abc', address: '127.0.0.1' }])
    for (const refuse of [() => false, () => 'yes', async () => {}]) {
      expect(await status({ authorize: refuse })).toBe(403)
    }
    for (const broken of [() => Promise.reject(new Error('down')), JSON.parse]) {
      expect(await status({ authorize: broken })).toBe(503)
    }
  })

  test('refuses what a reverse proxy forwards, unless clients are authenticated', async () => {
    expect(await status({}, { 'x-forwarded-for': '192.0.2.1' })).toBe(403)
    expect(await status({ token: 'abc' }, { 'x-forwarded-for': '192.0.2.1' }, '?token=abc')).toBe(101)
  })

  test('refuses settings that would let anyone in, or that it cannot read', async () => {
    const origins = ['*', 'null', 'app.test', 'https://app.test/page', 'https://*.app.test'].map((origin) => [origin])
    const bad = [...origins.map((origins) => ({ origins })), { origins: 'https://a.test' }, { authorize: true }]
    for (const options of [...bad, { token: '' }, { token: null }, { token: 'abc\n' }]) {
      await fails(() => new Gate(options), 'INVALID_ARGUMENT')
    }
  })

  test('never answers with the token as the subprotocol', () => {
    const choose = (offered) => chooseSubprotocol(new Headers({ 'sec-websocket-protocol': offered }))
    expect(['anywire-token.61, x', 'anywire-token.61', 'x, anywire-wisp'].map(choose)).toEqual([
      'x',
      undefined,
      'anywire-wisp',
    ])
  })
})
