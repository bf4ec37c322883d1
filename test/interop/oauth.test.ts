// Tokens from oidc-provider log in to smtp-server, which asks oidc-provider whether each is one of its own.
import { createPublicKey, randomUUID, X509Certificate } from 'node:crypto'
import { createServer } from 'node:http'
import { jwtVerify } from 'jose'
import Provider from 'oidc-provider'
import { afterAll, expect, test } from 'vitest'
import { createFetch } from '../../src/http.ts'
import { createTransport } from '../../src/nodemailer.ts'
import { createPool, oauthToken, send, verify } from '../../src/smtp.ts'
import { loadIdentity } from '../../src/x509.ts'
import { closing } from '../launch/closing.ts'
import { startProject } from '../launch/worker-project.ts'
import { issue } from '../peers/certificates.ts'
import { start as startInbox } from '../peers/inbox.ts'
import { listenOnLoopback } from '../peers/loopback.ts'

const JWT_BEARER = 'urn:ietf:params:oauth:grant-type:jwt-bearer'
const ALGORITHMS = { 'RSA-2048': 'PS256', 'P-256': 'ES256', 'P-384': 'ES384', 'P-521': 'ES512', Ed25519: 'EdDSA' }
const note = { from: 'shop@example.com', to: 'ada@example.org', text: 'Hello' }
const clientSecret = `${randomUUID()} &+%~`
const identities = {}
for (const keyType of Object.keys(ALGORITHMS)) {
  const { cert, key } = await issue({ keyType })
  identities[keyType] = { cert, key }
}
const robot = { client_email: 'robot@example.com', private_key: identities['RSA-2048'].key }

const client = (client_id, more) => ({
  client_id,
  grant_types: ['client_credentials', 'authorization_code', 'refresh_token'],
  redirect_uris: ['https://app.example.test/'],
  ...more,
})

const web = createServer()
const { port, close } = await listenOnLoopback(web)
afterAll(close)
const tokenUrl = `http://127.0.0.1:${port}/token`
const provider = new Provider(`http://127.0.0.1:${port}`, {
  clients: [
    client('secret', { client_secret: clientSecret, token_endpoint_auth_method: 'client_secret_post' }),
    client('public', { token_endpoint_auth_method: 'none', grant_types: ['authorization_code', 'refresh_token'] }),
    ...Object.entries(identities).map(([type, { cert }]) =>
      client(type, {
        token_endpoint_auth_method: 'private_key_jwt',
        token_endpoint_auth_signing_alg: ALGORITHMS[type],
        jwks: { keys: [new X509Certificate(cert).publicKey.export({ format: 'jwk' })] },
      }),
    ),
  ],
  scopes: ['offline_access', 'smtp'],
  features: { clientCredentials: { enabled: true }, devInteractions: { enabled: false } },
  enabledJWA: { clientAuthSigningAlgValues: Object.values(ALGORITHMS) },
  findAccount: (_, accountId) => ({ accountId, claims: () => ({ sub: accountId }) }),
  rotateRefreshToken: true,
  ttl: { AccessToken: 3600, ClientCredentials: 3600, Grant: 3600, RefreshToken: 3600 },
})
let issued = 0
provider.on('grant.success', () => issued++)
web.on('request', provider.callback())

const find = async (token) => (await provider.AccessToken.find(token)) ?? provider.ClientCredentials.find(token)

/** What a user's sign-in would leave the application with. */
async function signIn(clientId) {
  const grant = new provider.Grant({ accountId: 'ada', clientId })
  grant.addOIDCScope('offline_access smtp')
  const fields = {
    accountId: 'ada',
    grantId: await grant.save(),
    scope: 'offline_access smtp',
    gty: 'authorization_code',
  }
  return new provider.RefreshToken({ ...fields, client: await provider.Client.find(clientId) }).save()
}

async function setUp() {
  const tokens = []
  const inbox = await closing(
    startInbox({
      authOptional: false,
      async onAuth({ username, accessToken }, _, done) {
        const token = await find(accessToken)
        if (token) tokens.push(token)
        done(null, token ? { user: username } : { data: { status: '401' } })
      },
    }),
  )
  const server = { host: '127.0.0.1', port: inbox.port, tls: { ca: inbox.ca } }
  const config = (options) => ({ ...server, username: 'ada', accessToken: oauthToken({ tokenUrl, ...options }) })
  return { inbox, tokens, server, config }
}

test("client credentials: one token serves a pool's connections, and a revoked one is replaced", async () => {
  const { inbox, tokens, config } = await setUp()
  const before = issued
  const settings = config({ clientId: 'secret', clientSecret, scope: 'smtp' })
  const pool = closing(createPool(settings))
  await Promise.all(Array.from({ length: 10 }, () => pool.send(note)))
  expect([issued - before, inbox.connections() > 1, tokens[0].scope]).toEqual([1, true, 'smtp'])
  await tokens[0].destroy()
  await send(note, settings)
  expect([issued - before, inbox.messages().length]).toEqual([2, 11])
})

test.each(Object.keys(identities))('client credentials with a %s certificate, twice', async (clientId) => {
  const { tokens, config } = await setUp()
  for (const identity of [identities[clientId], await loadIdentity(identities[clientId])]) {
    await send(note, config({ clientId, identity }))
  }
  expect(tokens).toMatchObject([{ clientId }, { clientId }])
})

test.each([
  ['secret', { clientSecret }],
  ['public', {}],
  ['RSA-2048', { identity: identities['RSA-2048'] }],
])('a refresh token of the client "%s" rotates, and the stored one serves after a restart', async (clientId, more) => {
  const { tokens, config } = await setUp()
  const stored = [await signIn(clientId)]
  const start = (refreshToken) =>
    config({ clientId, ...more, refreshToken, onRefreshToken: (next) => stored.push(next) })
  const settings = start(stored[0])
  // This server revokes the whole grant if a refresh token is used twice, as parallel requests would use it.
  await Promise.all([send(note, settings), send(note, settings), send(note, settings)])
  await tokens[0].destroy()
  await send(note, settings)
  await send(note, start(stored.at(-1)))
  expect([new Set(stored).size, tokens.at(-1).accountId]).toEqual([4, 'ada'])
  await expect(verify(start(stored[0]))).rejects.toMatchObject({
    transient: false,
    message: expect.stringMatching(/invalid_grant.*sign in again/),
  })
})

test("a wrong secret, a stranger's certificate and a dead endpoint each say so", async () => {
  const { config } = await setUp()
  const failure = (options) => verify(config(options)).catch(({ transient, message }) => [transient, message])
  expect(await failure({ clientId: 'secret', clientSecret: 'hunter2' })).toEqual([
    false,
    expect.stringMatching(/^(?!.*hunter2).*invalid_client.*clientSecret/),
  ])
  const { cert, key } = await issue()
  expect(await failure({ clientId: 'P-256', identity: { cert, key } })).toEqual([
    false,
    expect.stringMatching(/invalid_client.*certificate/),
  ])
  const cut = await closing(listenOnLoopback(createServer((request) => request.destroy())))
  const dead = { tokenUrl: `http://127.0.0.1:${cut.port}/`, clientId: 'secret', clientSecret }
  expect(await failure(dead)).toEqual([true, expect.stringContaining('did not answer')])
})

test("anywire's own fetch and anywire/nodemailer get tokens too", async () => {
  const { tokens, server, config } = await setUp()
  await send(note, config({ clientId: 'secret', clientSecret, fetch: createFetch() }))
  const oauth = { accessUrl: tokenUrl, clientId: 'secret', clientSecret, refreshToken: await signIn('secret') }
  await closing(createTransport({ ...server, auth: { type: 'OAuth2', user: 'ada', ...oauth } })).sendMail(note)
  expect(tokens.map(({ kind }) => kind)).toEqual(['ClientCredentials', 'AccessToken'])
})

// oidc-provider does not have this grant, so jose checks the assertion.
test("a service account's assertion is a valid JWT for its user", async () => {
  const { tokens, config } = await setUp()
  const fetch = async (url, { body }) => {
    const expected = {
      algorithms: ['RS256'],
      issuer: robot.client_email,
      audience: url,
      subject: 'ada',
      maxTokenAge: 60,
    }
    const { payload } = await jwtVerify(body.get('assertion'), createPublicKey(robot.private_key), expected)
    expect([body.get('grant_type'), payload.scope]).toEqual([JWT_BEARER, 'https://mail.google.com/'])
    const token = new provider.ClientCredentials({ client: await provider.Client.find('secret') })
    return Response.json({ access_token: await token.save() })
  }
  await send(note, config({ serviceAccount: robot, user: 'ada', fetch }))
  expect(tokens).toHaveLength(1)
})

test("made at a Worker's top level, it asks once for requests that come together", async () => {
  const { inbox, server } = await setUp()
  const options = { tokenUrl, clientId: 'RSA-2048', identity: identities['RSA-2048'] }
  const source = `import { oauthToken, send } from 'anywire/smtp'
    const config = { ...${JSON.stringify(server)}, username: 'ada', accessToken: oauthToken(${JSON.stringify(options)}) }
    export default { fetch: async () => Response.json((await send(${JSON.stringify(note)}, config)).accepted) }`
  const worker = await closing(startProject({ 'worker.ts': source }, { compatibility_flags: [] }))
  const before = issued
  const answers = await Promise.all([1, 2, 3, 4].map(async () => (await worker.fetch()).json()))
  expect([answers.flat(), issued - before, inbox.messages().length]).toEqual([Array(4).fill(note.to), 1, 4])
}, 120_000)
