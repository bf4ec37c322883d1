// Grants at the gate, in a token and from a function. Tokens are made by hand here, from RFC 7515 and RFC 7519.
import { toBase64 } from '../../../src/core/io/bytes.ts'
import { Gate } from '../../../src/transports/bridge/server/gate.ts'
import { signGrant } from '../../../src/transports/bridge/server/signed-grant.ts'
import { bytes } from '../data.ts'
import { describe, expect, fails, test } from '../harness.ts'

const newSecret = () => toBase64(crypto.getRandomValues(new Uint8Array(32)))
const base64url = (data) => toBase64(data).replace(/=/g, '').replace(/\+/g, '-').replace(/\//g, '_')
const part = (value) => base64url(bytes(JSON.stringify(value)))
const inAnHour = () => Math.floor(Date.now() / 1000) + 3600

async function jwt(claims, secret, alg = 'HS256') {
  const input = `${part({ alg, typ: 'JWT' })}.${part(claims)}`
  const algorithm = { name: 'HMAC', hash: `SHA-${alg.slice(2)}` }
  const key = await crypto.subtle.importKey('raw', bytes(secret), algorithm, false, ['sign'])
  return `${input}.${base64url(new Uint8Array(await crypto.subtle.sign('HMAC', key, bytes(input))))}`
}

function check(options, token?, { query = '', ...headers } = {}) {
  const all = new Headers({ ...headers, ...(token && { authorization: `Bearer ${token}` }) })
  return new Gate(options).check({ url: new URL(`ws://bridge.test/${query}`), headers: all, address: '192.0.2.1' })
}

/** The status and the reason of a refusal, or else the user. */
async function outcome(...args) {
  const { refusal, grant } = await check(...args)
  if (refusal) expect(bytes(refusal.message).length).toBeLessThan(124)
  return refusal ? `${refusal.status} ${refusal.reason}` : grant.user
}

describe('bridge tokens', () => {
  test('signGrant makes the JWT that the RFCs describe', async () => {
    const [secret, exp] = [newSecret(), inAnHour()]
    const grant = { user: 'ada', expires: new Date(exp * 1000), allow: ['a.test:80'], maxStreams: 2 }
    const expected = await jwt({ sub: 'ada', exp, allow: ['a.test:80'], maxStreams: 2 }, secret)
    expect([await signGrant(grant, secret), await signGrant(grant, bytes(secret))]).toEqual([expected, expected])
    expect((await check({ secret }, expected)).grant).toMatchObject({ user: 'ada', expires: exp * 1000, maxStreams: 2 })
  })

  test('are taken under any of several secrets, from any page, and under no other secret', async () => {
    const secret = [newSecret(), newSecret()]
    const claims = { sub: 'ada', exp: inAnHour() }
    for (const each of secret) {
      expect(await outcome({ secret }, await jwt(claims, each), { origin: 'https://a.test' })).toBe('ada')
    }
    expect(await outcome({ secret }, await jwt(claims, newSecret()))).toBe('401 token')
  })

  test('are refused when expired, even by a fraction of a second', async () => {
    const secret = newSecret()
    for (const exp of [0, Math.floor(Date.now() / 1000) - 5, (Date.now() - 1) / 1000]) {
      expect(await outcome({ secret }, await jwt({ sub: 'ada', exp }, secret))).toBe('401 expired')
    }
  })

  test('are refused when altered, unsigned, or signed with another algorithm', async () => {
    const secret = newSecret()
    const claims = { sub: 'ada', exp: inAnHour() }
    const [header, body, signature] = (await jwt(claims, secret)).split('.')
    const tokens = [
      `${header}.${part({ ...claims, sub: 'grace' })}.${signature}`,
      `${header}.${body}.`,
      `${part({ alg: 'none' })}.${body}.`,
      `${part({ alg: 'none' })}.${body}.${signature}`,
      await jwt(claims, secret, 'HS512'),
      await jwt(claims, secret, 'RS256'),
      secret,
      undefined,
    ]
    for (const token of tokens) expect(await outcome({ secret }, token), token).toBe('401 token')
  })

  test('are refused for claims that are missing or malformed, or meant for another service', async () => {
    const secret = newSecret()
    const signed = (changes) => jwt({ sub: 'ada', exp: inAnHour(), ...changes }, secret)
    const bad = {
      exp: [undefined, null, '9999999999', Date.now() + 60_000],
      sub: [undefined, null, '', 7, 'x'.repeat(257)],
      allow: [null, 'a.test:80', ['a.test'], {}],
      maxStreams: [null, '2', -1],
      nbf: [inAnHour()],
      aud: ['billing', []],
    }
    for (const [claim, values] of Object.entries(bad)) {
      for (const value of values) {
        const { refusal } = await check({ secret }, await signed({ [claim]: value }))
        expect(refusal, `${claim} ${value}`).toMatchObject({ status: 401, message: expect.stringContaining(claim) })
      }
    }
    expect(await outcome({ secret }, await signed({ aud: ['billing', 'anywire-bridge'], iss: 'app' }))).toBe('ada')
  })

  test('need a long secret and an expiry, and must fit a header', async () => {
    const grant = { user: 'ada', expires: Date.now() + 60_000 }
    for (const secret of ['x'.repeat(31), new Uint8Array(31), '', null, `${newSecret()}\n`, [], [newSecret(), 'x']]) {
      await fails(() => new Gate({ secret }), 'INVALID_ARGUMENT', /secret/)
      await fails(signGrant(grant, secret), 'INVALID_ARGUMENT', /secret/)
    }
    const bad = [undefined, inAnHour(), new Date(Number.NaN), Number.POSITIVE_INFINITY, '1h']
    for (const expires of bad) await fails(signGrant({ ...grant, expires }, newSecret()), 'INVALID_ARGUMENT', /expires/)
    await fails(signGrant({ ...grant, allow: Array(300).fill('a.test:80') }, newSecret()), 'INVALID_ARGUMENT', /4000/)
  })
})

describe('bridge grant function', () => {
  test('admits whom it names, but no page that is not in origins', async () => {
    const grant = ({ headers }) => (headers.get('x-session') === '1' ? { user: 'ada' } : undefined)
    expect(await outcome({ grant }, undefined, { 'x-session': '1' })).toBe('ada')
    expect(await outcome({ grant })).toBe('403 denied')
    expect(await outcome({ grant }, undefined, { 'x-session': '1', origin: 'https://b.test' })).toBe('403 origin')
    expect(await outcome({ grant: () => ({ user: 'ada', expires: Date.now() - 1 }) })).toBe('401 expired')
  })

  test('is an outage when it throws or gives what is not a grant', async () => {
    const answers = [true, 'ada', {}, { user: 'ada', allows: [] }, { user: 'ada', expires: inAnHour() }]
    for (const grant of [() => Promise.reject(new Error('down')), ...answers.map((answer) => () => answer)]) {
      expect(await outcome({ grant })).toBe('503 outage')
    }
  })

  test('must pass together with token, secret and authorize, and the narrower grant wins', async () => {
    const [secret, exp] = [newSecret(), inAnHour()]
    const token = await jwt({ sub: 'ada', exp, maxStreams: 9, allow: ['a.test:80'] }, secret)
    const grant = ({ user }) => ({ user, maxStreams: 2, expires: exp * 2000, allow: ['*:80'] })
    const options = { token: 'shared', secret, authorize: ({ user }) => user === 'ada', grant }
    const both = { query: '?token=shared' }
    const granted = (await check(options, token, both)).grant
    expect(granted).toMatchObject({ user: 'ada', maxStreams: 2, expires: exp * 1000, allowLists: { length: 2 } })
    expect([await outcome(options, token), await outcome(options, 'shared')]).toEqual(['401 token', '401 token'])
    for (const change of [{ authorize: () => false }, { grant: () => {} }, { grant: () => ({ user: 'grace' }) }]) {
      expect(await outcome({ ...options, ...change }, token, both)).toBe('403 denied')
    }
  })
})
