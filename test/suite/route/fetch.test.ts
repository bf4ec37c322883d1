// The global fetch under `route`, against node:https.
import { route } from '../../../src/route.ts'
import { describe, expect, fails, here, onTestFinished, peer, test } from '../harness.ts'

function routing(rules) {
  const undo = route(rules)
  onTestFinished(undo)
  return undo
}

/** A server, and rules for it: `trusting` has its CA, and `identified` a client certificate too. */
async function secureServer() {
  const { port } = await peer('http', 'start', { secure: true })
  const { ca, client: identity } = await peer('certificates', 'pki')
  const trusting = { tls: { ca }, transport: here.transport }
  return { origin: `https://127.0.0.1:${port}`, trusting, identified: { ...trusting, tls: { ca, identity } } }
}

async function identityOf(name) {
  const { intermediate: issuer } = await peer('certificates', 'pki')
  const { chain: cert, key } = await peer('certificates', 'issue', { issuer, subject: `CN=${name}`, names: [] })
  return { cert, key }
}

/** Puts `answer` in place of the platform's fetch, and lists its calls. Nothing that it is asked for is dialled. */
function platformIs(answer) {
  const real = globalThis.fetch
  const calls = []
  globalThis.fetch = async (...args) => {
    if (String(args[0]).startsWith(here.controlUrl)) return real(...args)
    calls.push(args)
    return answer(...args)
  }
  onTestFinished(() => Object.assign(globalThis, { fetch: real }))
  return calls
}

const json = async (...args) => (await fetch(...args)).json()
const redirect = (from, to, status = 302) => `${from}/redirect?status=${status}&to=${encodeURIComponent(to)}`
const causeOf = (work) => work.then(undefined, (error) => Promise.reject(error.cause))

describe('route', () => {
  test("gives an origin its CA, certificate and headers, with the standard's errors", async () => {
    const { origin, identified } = await secureServer()
    const undo = routing({ [origin]: { ...identified, headers: { 'x-tenant': 'a', accept: 'rule' } } })
    const request = new Request(`${origin}/x`, { method: 'POST', body: 'hi', headers: { accept: 'call' } })
    expect(await json(request)).toMatchObject({
      client: 'test client',
      body: 'hi',
      headers: { 'x-tenant': 'a', accept: 'call', 'content-length': '2' },
    })
    undo()
    const ca = (await peer('certificates', 'issue', { ca: true })).cert
    routing({ [origin]: { ...identified, tls: { ca } } })
    await expect(fetch(origin)).rejects.toMatchObject({ name: 'TypeError', cause: { code: 'CERT_UNTRUSTED' } })
    await expect(fetch(origin, { signal: AbortSignal.abort('enough') })).rejects.toBe('enough')
    await fails(causeOf(fetch(origin, { headers: { upgrade: 'websocket' } })), 'INVALID_ARGUMENT', /new WebSocket/)
  })

  test('matches the whole origin, and hands every other call to the platform as it was made', async () => {
    const answer = new Response('platform')
    const calls = platformIs(() => answer)
    const dialled = []
    const transport = { connect: (to) => Promise.reject(new Error(`dial ${dialled.push(to)}`)) }
    routing({ 'WSS://API.test:443/': { transport } })
    const others = ['http://api.test', 'https://api.test:8443', 'https://api.test.b.test', 'https://a.api.test']
    const init = { cf: { cacheTtl: 5 }, ca: 'not ours' }
    for (const url of [...others, 'https://api.test@b.test', 'blob:https://api.test/1', 'https://[']) {
      expect(await fetch(url, init), url).toBe(answer)
      expect(calls.at(-1)[0]).toBe(url)
      expect(calls.at(-1)[1]).toBe(init)
    }
    await fails(causeOf(fetch(new URL('https://api.test/a?b'))), 'CONNECT_FAILED')
    expect(dialled).toEqual([{ host: 'api.test', port: 443 }])
  })

  test('matches each hop anew, and lets no certificate or credential follow to another origin', async () => {
    const [first, second, third] = [await secureServer(), await secureServer(), await secureServer()]
    routing({
      [first.origin]: { ...first.identified, headers: { 'x-tenant': 'a' } },
      [second.origin]: second.trusting,
      [third.origin]: { ...third.trusting, tls: { ...third.trusting.tls, identity: await identityOf('third') } },
    })
    const tls = { identity: await identityOf('of the call') }
    const init = { method: 'post', body: 'hi', headers: { authorization: 'secret', 'x-trace': '1' }, tls }
    const same = await json(redirect(first.origin, '/x', 307), init)
    expect(same).toMatchObject({ client: 'of the call', body: 'hi', headers: { authorization: 'secret' } })
    expect(same.connection).toBe(here.can.sharedSockets ? 1 : 2)
    const response = await fetch(redirect(first.origin, `${second.origin}/x`, 307), init)
    expect([response.url, response.redirected]).toEqual([`${second.origin}/x`, true])
    const { client, body, headers } = await response.json()
    expect([client, body, headers['x-trace']]).toEqual([undefined, 'hi', '1'])
    expect([headers.authorization, headers['x-tenant']]).toEqual([undefined, undefined])
    expect(await json(redirect(first.origin, third.origin), init)).toMatchObject({ client: 'third', method: 'GET' })
  })

  test('gives a hop without a rule to the platform, which cannot aim our certificate', async () => {
    const { origin, identified } = await secureServer()
    const calls = platformIs((url) =>
      url.endsWith('back') ? new Response(null, { status: 302, headers: { location: origin } }) : new Response('far'),
    )
    routing({ [origin]: { ...identified, headers: { 'x-tenant': 'a' } } })
    const response = await fetch(redirect(origin, 'https://b.test/'), { headers: { cookie: 'a=1', 'x-trace': '1' } })
    expect([await response.text(), response.redirected]).toEqual(['far', true])
    expect(calls).toMatchObject([['https://b.test/', { headers: [['x-trace', '1']] }]])
    const { redirect: mode, credentials } = calls[0][1]
    expect([mode, credentials]).toEqual(here.can.defaultTransport ? ['manual', undefined] : ['follow', 'omit'])
    const { client, headers } = await json(redirect(origin, 'https://b.test/back'))
    expect([client, headers['x-tenant']]).toEqual([undefined, undefined])
  })

  test("keeps to the caller's redirect option and the rule's limit, and sends no stream twice", async () => {
    const { origin, trusting } = await secureServer()
    routing({ [origin]: { ...trusting, maxRedirects: 1 } })
    const once = redirect(origin, '/x', 307)
    const manual = await fetch(once, { redirect: 'manual' })
    expect([manual.status, await manual.text()]).toEqual([307, 'moved'])
    await fails(causeOf(fetch(once, { redirect: 'error' })), 'HTTP_REDIRECT')
    await fails(causeOf(fetch(redirect(origin, once))), 'LIMIT')
    await fails(causeOf(fetch(once, { method: 'PUT', body: new Blob(['a']).stream() })), 'HTTP_REDIRECT', /stream/)
    await fails(causeOf(fetch(once, { integrity: 'sha256-AAAA' })), 'HTTP_PROTOCOL', /integrity/)
  })

  test('lets a function choose a customer for each request, even in an object that it reuses', async () => {
    const { origin, trusting } = await secureServer()
    const identities = { '/ada': await identityOf('ada'), '/grace': await identityOf('grace') }
    routing((url) => {
      if (url.origin !== origin) return undefined
      trusting.tls.identity = identities[url.pathname]
      return trusting
    })
    const both = () => Promise.all(['ada', 'grace'].map((name) => json(`${origin}/${name}`)))
    const answers = [...(await both()), ...(await both())]
    expect(answers.map(({ client }) => client)).toEqual(['ada', 'grace', 'ada', 'grace'])
    expect(new Set(answers.map(({ connection }) => connection)).size).toBe(here.can.sharedSockets ? 2 : 4)
  })

  test('fails a request whose rule throws or is async, and never falls back on the platform', async () => {
    const calls = platformIs(() => new Response())
    routing(({ hostname }) => ({ 'async.test': async () => ({}), 'throws.test': JSON.parse })[hostname]?.())
    await fails(fetch('https://async.test'), 'INVALID_ARGUMENT', /promise/)
    await expect(fetch('https://throws.test')).rejects.toThrow(SyntaxError)
    expect(calls).toEqual([])
  })

  test('copies its rules, prefers the latest call, and is undone in any order', async () => {
    const { origin, trusting } = await secureServer()
    const before = [globalThis.fetch, globalThis.WebSocket]
    const rule = { ...trusting, headers: { 'x-call': 'first' } }
    const undoFirst = routing({ [origin]: rule })
    rule.headers['x-call'] = 'second'
    const seen = async () => (await json(origin)).headers['x-call']
    expect(await seen()).toBe('first')
    const undoSecond = routing({ [origin]: rule })
    expect(await seen()).toBe('second')
    undoFirst()
    undoFirst()
    expect(await seen()).toBe('second')
    undoSecond()
    expect(globalThis.fetch).toBe(before[0])
    expect(globalThis.WebSocket).toBe(before[1])
  })

  test('refuses rules that it cannot read, and then changes nothing', async () => {
    const before = globalThis.fetch
    const keys = ['api.test', 'api.test:443', 'https://api.test/v1', 'https://*.test', 'https://a:secret@api.test']
    const options = [{ ca: 'x' }, { idleTimeout: 5 }, { timeout: 'long' }, { proxy: 'ftp://p.test' }, undefined]
    const bad = [
      ...keys.map((key) => ({ [key]: {} })),
      ...options.map((rule) => ({ 'https://api.test': rule })),
      { 'https://api.test': {}, 'wss://api.test': {} },
      new Map(),
      undefined,
    ]
    for (const rules of bad) expect((await fails(() => route(rules), 'INVALID_ARGUMENT')).message).not.toMatch(/secret/)
    expect(globalThis.fetch).toBe(before)
  })
})
