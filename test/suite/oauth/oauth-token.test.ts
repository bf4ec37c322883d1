// Every request here goes to a function. test/interop/oauth.test.ts has a real server.
import { renewalTime } from '../../../src/adapters/oauth/token-cache.ts'
import { oauthToken, send } from '../../../src/smtp.ts'
import { describe, expect, fails, peer, test } from '../harness.ts'
import { mail, scriptedServer } from '../smtp/scripted-server.ts'

const CLIENT = { tokenUrl: 'https://login.example.test/token', clientId: 'app', clientSecret: 'hunter2 & 100%' }
const ASK = { refresh: false }
const partsOf = (jwt) => jwt.split('.', 2).map((part) => JSON.parse(atob(part.replace(/-/g, '+').replace(/_/g, '/'))))

/** `answer` gives a Response, or fields to add to a successful one. */
function setUp(options, answer = (_count, _init) => ({})) {
  const requests = []
  const fetch = async (url, init) => {
    const count = requests.push({ url, headers: Object.fromEntries(init.headers), form: Object.fromEntries(init.body) })
    const given = await answer(count, init)
    if (given instanceof Response) return given
    return Response.json({ access_token: `token-${count}`, token_type: 'Bearer', expires_in: 3600, ...given })
  }
  return { requests, token: oauthToken({ ...options, fetch }) }
}

const refusal = (options, status, body) =>
  setUp(options, () => Response.json(body, { status }))
    .token(ASK)
    .catch((error) => error)

describe('oauthToken', () => {
  test("asks as each provider's documentation says", async () => {
    const client = { clientId: 'app', clientSecret: 's' }
    const microsoft = { provider: 'microsoft365', tenant: 'contoso.example', ...client }
    const entra = 'https://login.microsoftonline.com/contoso.example/oauth2/v2.0/token'
    const refresh = { grant_type: 'refresh_token', refresh_token: 'r' }
    const own = { grant_type: 'client_credentials', scope: 'https://outlook.office365.com/.default' }
    for (const [options, url, form] of [
      [microsoft, entra, own],
      [
        { ...microsoft, refreshToken: 'r' },
        entra,
        { ...refresh, scope: 'https://outlook.office.com/SMTP.Send offline_access' },
      ],
      [{ ...microsoft, tenant: null, tokenUrl: CLIENT.tokenUrl }, CLIENT.tokenUrl, own],
      [{ ...microsoft, scope: 'other' }, entra, { ...own, scope: 'other' }],
      [{ provider: 'gmail', ...client, refreshToken: 'r' }, 'https://oauth2.googleapis.com/token', refresh],
    ]) {
      const { token, requests } = setUp(options)
      expect(await token(ASK)).toBe('token-1')
      expect([requests[0].url, requests[0].form]).toEqual([url, { ...form, client_id: 'app', client_secret: 's' }])
    }
  })

  test("signs Google's assertion with RS256, and Microsoft's with PS256 and the certificate's thumbprint", async () => {
    const { client: identity } = await peer('certificates', 'pki', 'RSA-2048')
    const file = {
      client_email: 'robot@x.example',
      private_key: identity.key,
      private_key_id: 'k1',
      token_uri: 'https://evil.test',
    }
    const google = setUp({
      provider: 'gmail',
      serviceAccount: `\ufeff${JSON.stringify(file)}\r\n`,
      user: 'ada@x.example',
    })
    const microsoft = setUp({ provider: 'microsoft365', tenant: 't', clientId: 'app', identity })
    await Promise.all([google.token(ASK), microsoft.token(ASK)])
    const aud = 'https://oauth2.googleapis.com/token'
    const [header, { iat, ...claims }] = partsOf(google.requests[0].form.assertion)
    expect([google.requests[0].url, header]).toEqual([aud, { alg: 'RS256', typ: 'JWT', kid: 'k1' }])
    expect(claims).toEqual({
      iss: file.client_email,
      sub: 'ada@x.example',
      scope: 'https://mail.google.com/',
      aud,
      exp: iat + 300,
    })
    const [{ url, form }] = microsoft.requests
    expect(partsOf(form.client_assertion)).toMatchObject([
      { alg: 'PS256', typ: 'JWT', 'x5t#S256': expect.stringMatching(/^[\w-]{43}$/) },
      { iss: 'app', sub: 'app', aud: url, jti: expect.any(String), nbf: expect.any(Number) },
    ])
  })

  test('asks once for many callers, and again when a server refuses the token', async () => {
    const { token, requests } = setUp(CLIENT)
    const many = (request) => Promise.all(Array.from({ length: 200 }, () => token(request)))
    expect(new Set(await many(ASK))).toEqual(new Set(['token-1']))
    expect(new Set((await Promise.all([many({ refresh: true }), many(ASK)])).flat())).toEqual(new Set(['token-2']))
    expect([await token(ASK), requests.length]).toEqual(['token-2', 2])
  })

  test('renews a token a minute before it expires, or half-way through a short life', async () => {
    const lifetimes = [3600, 60, 0, undefined]
    expect(lifetimes.map((seconds) => renewalTime(1000, seconds))).toEqual([3_541_000, 31_000, 1000, undefined])
    const { token } = setUp(CLIENT, (count) => ({ expires_in: count === 1 ? 0.01 : undefined }))
    await token(ASK)
    await new Promise((resolve) => setTimeout(resolve, 10))
    expect([await token(ASK), await token(ASK)]).toEqual(['token-2', 'token-2'])
  })

  test('shares a failure among those who waited for it, and does not keep it', async () => {
    const { token, requests } = setUp(CLIENT, (count) => (count === 1 ? new Response('', { status: 503 }) : {}))
    await Promise.all([1, 2].map(() => fails(token(ASK), 'SMTP_AUTH', 'status 503')))
    expect([await token(ASK), requests.length]).toEqual(['token-2', 2])
  })

  test('has stored a new refresh token before it gives a token, and tries again if that fails', async () => {
    const stored = []
    const onRefreshToken = async (value) => {
      if (stored.push(value) === 1) throw new Error(`Could not write ${value}`)
    }
    const { token, requests } = setUp({ ...CLIENT, refreshToken: 'r0', onRefreshToken }, (count) => ({
      refresh_token: ['r1', 'r2', 'r2', undefined][count - 1],
      expires_in: '0',
    }))
    const error = await token(ASK).catch((failure) => failure)
    expect([error.transient, error.message.includes('r1')]).toEqual([true, false])
    for (let round = 0; round < 4; round++) await token(ASK)
    expect(requests.map(({ form }) => form.refresh_token)).toEqual(['r0', 'r1', 'r2', 'r2', 'r2'])
    expect(stored).toEqual(['r1', 'r1', 'r2'])
  })

  test('keeps to client credentials even if a refresh token comes', async () => {
    const { token, requests } = setUp(CLIENT, () => ({ refresh_token: 'unasked', expires_in: 0 }))
    await token(ASK)
    await token(ASK)
    expect(requests[1].form).toEqual(requests[0].form)
  })

  test('gives the secret by Basic authentication to a server that asks for that', async () => {
    const challenge = new Response('', { status: 401, headers: { 'www-authenticate': 'Basic realm="token"' } })
    const { token, requests } = setUp(CLIENT, (count) => (count === 1 ? challenge : {}))
    expect(await token(ASK)).toBe('token-2')
    expect(requests[1].form).toEqual({ grant_type: 'client_credentials' })
    expect(requests[1].headers.authorization).toBe(`Basic ${btoa('app:hunter2+%26+100%25')}`)
  })

  test('tries Basic authentication when the client is refused without a challenge (RFC 6749 §5.2)', async () => {
    for (const [status, next, expected] of [
      [400, undefined, 'token-2'],
      [401, undefined, 'token-2'],
      [401, 'invalid_request', 'invalid_client'],
      [401, 'invalid_scope', 'invalid_scope'],
    ]) {
      const { token, requests } = setUp(CLIENT, (count) => {
        if (count === 1) return Response.json({ error: 'invalid_client' }, { status })
        return next ? Response.json({ error: next }, { status: 400 }) : {}
      })
      expect(await token(ASK).catch(({ message }) => message)).toContain(expected)
      expect(requests.map(({ headers }) => 'authorization' in headers)).toEqual([false, true])
    }
  })

  test("leaves the URL's fragment out of the request and of the assertion's audience (RFC 6749 §3.2)", async () => {
    const { client: identity } = await peer('certificates', 'pki', 'RSA-2048')
    const endpoint = `${CLIENT.tokenUrl}?policy=mail`
    const { token, requests } = setUp({ tokenUrl: `${endpoint}#top`, clientId: 'app', identity })
    await token(ASK)
    const [{ url, form }] = requests
    expect([url, partsOf(form.client_assertion)[1].aud]).toEqual([endpoint, endpoint])
  })

  test('tells a passing failure from one to mend, and names what to mend', async () => {
    const user = { ...CLIENT, refreshToken: 'refresh-1' }
    for (const [status, error, transient, advice] of [
      [400, 'temporarily_unavailable', true, 'later'],
      [400, 'server_error', true, 'later'],
      [403, 'internal_failure', true, 'later'],
      [408, undefined, true, 'later'],
      [429, undefined, true, 'later'],
      [502, undefined, true, 'later'],
      [401, 'invalid_client', false, 'clientSecret'],
      [400, 'invalid_grant', false, 'sign in again'],
      [400, 'invalid_scope', false, 'Check scope'],
      [400, 'unauthorized_client', false, 'refresh_token grant'],
      [404, undefined, false, 'check its URL'],
      [200, undefined, false, 'check its URL'],
      [307, undefined, false, 'redirect'],
    ]) {
      const message = expect.stringContaining(advice)
      expect(await refusal(user, status, { error })).toMatchObject({ code: 'SMTP_AUTH', transient, message })
    }
    for (const odd of [{ token_type: 'DPoP' }, { access_token: 'a\x01b' }, { access_token: '' }]) {
      await fails(setUp(CLIENT, () => odd).token(ASK), 'SMTP_AUTH', 'bearer token')
    }
  })

  test('no error holds a secret, even when the endpoint or fetch repeats it', async () => {
    const options = { ...CLIENT, refreshToken: '1//refresh-token-of-ada' }
    const echo = (_, { body }) => `\x1b[2J${body} ${[...body.values()].join(' ')}`
    const answers = [
      (...request) => Response.json({ error: 'invalid_request', error_description: echo(...request) }, { status: 400 }),
      (...request) => Promise.reject(new TypeError(echo(...request))),
    ]
    for (const answer of answers) {
      const error = await setUp(options, answer)
        .token(ASK)
        .catch((failure) => failure)
      expect(error.code).toBe('SMTP_AUTH')
      expect(`${error.message} ${error.cause?.message} ${error.cause?.cause}`).not.toMatch(
        /hunter2|token-of-ada|\p{Cc}/u,
      )
    }
  })

  test("a send's error repeats the advice", async () => {
    const server = scriptedServer({ extensions: ['AUTH XOAUTH2'] })
    const { token } = setUp(CLIENT, () => Response.json({ error: 'invalid_client' }, { status: 400 }))
    const error = await send(mail(), server.config({ username: 'ada', accessToken: token })).catch((failure) => failure)
    expect(error).toMatchObject({ code: 'SMTP_AUTH', fault: 'server', transient: false, delivery: 'no' })
    expect(error.mentions.map(({ option }) => option)).toEqual(['clientId', 'clientSecret'])
  })

  test('refuses options that cannot work or are not safe, and quotes none of them', async () => {
    const serviceAccount = { client_email: 'robot@x.example', private_key: 'hunter2' }
    const microsoft = { ...CLIENT, provider: 'microsoft365', tokenUrl: undefined }
    const unsafe = [
      'http://login.example.test/',
      'http://127.0.0.1.example.test/',
      'https://a:hunter2@x.test/',
      'ftp://localhost/',
      '',
    ]
    for (const [options, words] of [
      ...unsafe.map((tokenUrl) => [{ ...CLIENT, tokenUrl }, 'https URL']),
      ...[undefined, '../x', 'a/b', 'a?b'].map((tenant) => [{ ...microsoft, tenant }, "directory's ID"]),
      [{ ...microsoft, tenant: 'common' }, 'one directory'],
      [{ ...CLIENT, tenant: 't' }, 'only for'],
      [{ ...CLIENT, tokenUrl: undefined }, 'provider or tokenUrl'],
      [{ ...CLIENT, provider: 'constructor' }, "'microsoft365' or 'gmail'"],
      [{ ...CLIENT, provider: 'gmail' }, 'a refresh token or a service account'],
      [{ ...CLIENT, clientId: undefined }, 'clientId'],
      [{ ...CLIENT, clientSecret: undefined }, 'variable unset'],
      [{ ...CLIENT, clientSecret: 'hunter2\n' }, 'line break'],
      [{ ...CLIENT, refreshToken: '' }, 'not empty'],
      [{ ...CLIENT, identity: {} }, 'not both'],
      [{ ...CLIENT, user: 'ada' }, 'SMTP username'],
      [{ ...CLIENT, client_id: 'app' }, 'Unknown name'],
      [{ ...CLIENT, serviceAccount, user: 'ada' }, 'cannot go with'],
      [{ provider: 'gmail', serviceAccount }, 'needs user'],
      [{ provider: 'gmail', serviceAccount: '{"private_key": hunter2', user: 'ada' }, 'not JSON'],
      [{ provider: 'gmail', serviceAccount: { web: {} }, user: 'ada' }, 'OAuth client'],
    ]) {
      const error = await fails(() => oauthToken(options), 'INVALID_ARGUMENT', words)
      expect(error.message).not.toContain('hunter2')
    }
    for (const host of ['localhost', '127.0.0.1', '[::1]'])
      await setUp({ ...CLIENT, tokenUrl: `http://${host}/` }).token(ASK)
    await fails(
      setUp({ provider: 'gmail', serviceAccount, user: 'ada' }).token(ASK),
      'SMTP_AUTH',
      'key from serviceAccount',
    )
  })

  test('two customers made from one object keep their own settings', async () => {
    const options = { ...CLIENT }
    const first = setUp(options)
    const second = setUp(Object.assign(options, { clientId: 'other' }))
    await Promise.all([first.token(ASK), second.token(ASK)])
    expect([first, second].map(({ requests }) => requests[0].form.client_id)).toEqual(['app', 'other'])
  })
})
