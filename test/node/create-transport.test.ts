// What createTransport does with Node's files, keys and streams, and with a token endpoint.
import { createPrivateKey, randomBytes } from 'node:crypto'
import { createReadStream } from 'node:fs'
import { join } from 'node:path'
import nodemailer from 'nodemailer'
import PostalMime from 'postal-mime'
import { expect, test, vi } from 'vitest'
import { tokenSource } from '../../src/adapters/nodemailer/oauth2.ts'
import { polledTurns, queuedTurns } from '../../src/adapters/turns.ts'
import { createTransport, transport } from '../../src/nodemailer.ts'
import { proxy } from '../../src/proxy.ts'
import { closing } from '../launch/closing.ts'
import { dkimKey, verifyDkim } from '../peers/dkim.ts'
import { start } from '../peers/inbox.ts'
import { freePort, scratchFolder } from '../peers/loopback.ts'
import { answering, site } from '../peers/nodemailer-services.ts'
import * as proxies from '../peers/proxies.ts'

const note = { from: 'shop@example.com', to: 'ada@example.org', text: 'Hello' }

async function setUp(path = '/token', options = {}) {
  const [inbox, web] = await Promise.all([closing(start()), closing(site())])
  const secrets = { clientId: 'id', clientSecret: 'secret', refreshToken: 'refresh-1' }
  const auth = { type: 'OAuth2', user: 'ada', accessUrl: web.origin + path, ...secrets }
  const config = { host: '127.0.0.1', port: inbox.port, tls: { ca: inbox.ca }, auth, ...options }
  return { inbox, web, transporter: closing(createTransport(config)) }
}

test("a pool's connections share one token request", async () => {
  const { web, transporter } = await setUp('/token', { pool: true })
  await Promise.all(Array.from({ length: 5 }, () => transporter.sendMail(note)))
  expect(web.requests()).toHaveLength(1)
})

test('a new refresh token replaces the old one', async () => {
  const { web, transporter } = await setUp('/rotating')
  await transporter.verify()
  await transporter.verify()
  expect(web.requests().map(({ form }) => form.refresh_token)).toEqual(['refresh-1', 'next'])
})

test.each([
  ['/moved-token', 'status 307'],
  ['/endless', 'over the limit'],
  ['/terms.txt', 'status 200'],
])('a token endpoint that answers like %s is not followed', async (path, message) => {
  const { web, transporter } = await setUp(path)
  await expect(transporter.verify()).rejects.toMatchObject({ code: 'EAUTH', message: expect.stringContaining(message) })
  expect(web.requests()).toHaveLength(1)
})

test("a message's auth chooses neither the endpoint nor another user's tokens", async () => {
  const { web, transporter } = await setUp()
  await transporter.sendMail({ ...note, auth: { accessUrl: `${web.origin}/other`, refreshToken: 'refresh-2' } })
  await expect(transporter.sendMail({ ...note, auth: { user: 'grace' } })).rejects.toThrow('needs an accessToken')
  expect(web.requests()).toMatchObject([{ path: '/token', form: { refresh_token: 'refresh-2' } }])
})

test('a pool does not ask again with a revoked token', async () => {
  const { web, transporter } = await setUp('/token', { pool: true })
  transporter.options.auth.clientSecret = 'wrong'
  await expect(transporter.sendMail(note)).rejects.toThrow('invalid_grant: Revoked')
  expect(web.requests()).toHaveLength(1)
})

test('a renewal that never ends, or whose request vanished, does not hold up those after it', async () => {
  vi.useFakeTimers()
  closing({ close: () => vi.useRealTimers() })
  // Clearing the timers also winds the clock back, so that case comes first.
  for (const vanishes of [true, false]) {
    const provide = vi.fn((_, __, done) => done(null, 'token')).mockImplementationOnce(() => {})
    const getToken = tokenSource('ada', {}, { provisionCallback: () => provide })
    const outcomes = []
    const ask = () =>
      getToken({ refresh: false })
        .catch(({ code }) => code)
        .then((seen) => outcomes.push(seen))
    void ask()
    await vi.advanceTimersByTimeAsync(0)
    if (vanishes) vi.clearAllTimers()
    void ask()
    await vi.advanceTimersByTimeAsync(61_000)
    void ask()
    await vi.advanceTimersByTimeAsync(0)
    expect(outcomes).toEqual(vanishes ? ['token', 'token'] : ['SMTP_AUTH', 'SMTP_AUTH', 'token'])
  }
})

test('goes through a SOCKS proxy, and through an HTTPS proxy only if that is trusted', async () => {
  const { inbox, transporter } = await setUp()
  const [socks, https] = await Promise.all(['socks5', 'https'].map((scheme) => closing(proxies.start(scheme))))
  const send = (options) => createTransport({ ...transporter.options, ...options }).sendMail(note)
  await send({ proxy: socks.url.replace('socks5', 'socks') })
  await expect(send({ proxy: https.url })).rejects.toMatchObject({ cause: { code: 'CERT_UNTRUSTED' } })
  await send({ proxy: https.url, tls: { rejectUnauthorized: false } })
  await send({ transport: proxy(https.url, { tls: { ca: inbox.ca } }) })
  expect([socks.requests().length, https.requests().length]).toEqual([1, 2])
  expect(inbox.messages()).toMatchObject(Array(3).fill({ secure: true, user: 'ada' }))
})

test("a pool signs a message with that message's own key", async () => {
  const dkim = { domainName: 'example.com', keySelector: 'rsa-2048', privateKey: (await dkimKey()).key }
  const { inbox, transporter } = await setUp('/token', { pool: true })
  await transporter.sendMail({ ...note, dkim })
  expect(await verifyDkim(inbox.messages()[0].raw)).toMatchObject([{ result: 'pass' }])
})

test('a large file arrives whole, signed with a KeyObject', async () => {
  const content = randomBytes(4 * 1024 * 1024 + 1)
  const folder = await closing(scratchFolder({ 'big.zip': content }))
  const dkim = {
    domainName: 'example.com',
    keySelector: 'rsa-2048',
    privateKey: createPrivateKey((await dkimKey()).key),
  }
  const { inbox, transporter } = await setUp('/token', { dkim })
  await transporter.sendMail({ ...note, attachments: [{ path: join(folder.path, 'big.zip') }] })
  const [{ raw }] = inbox.messages()
  const [attachment] = (await PostalMime.parse(raw)).attachments
  expect([attachment.filename, attachment.mimeType]).toEqual(['big.zip', 'application/zip'])
  expect(content.equals(Buffer.from(attachment.content))).toBe(true)
  expect(await verifyDkim(raw)).toMatchObject([{ result: 'pass' }])
})

test("a failed fetch sends nothing, shows no token, and closes the message's streams", async () => {
  const { inbox, web, transporter } = await setUp()
  const stream = createReadStream(import.meta.filename)
  const attachments = [{ href: `${web.origin}/gone?token=hunter2` }, { content: stream }]
  const error = await transporter.sendMail({ ...note, attachments }).catch((failure) => failure)
  expect([error.code, inbox.connections(), stream.destroyed]).toEqual(['EFETCH', 0, true])
  expect(error.message).toMatch(/^(?!.*hunter2).*404/)
})

test("a closed port gives the system's fields, and `logger: true` prints it", async () => {
  const log = vi.spyOn(console, 'log').mockImplementation(() => {})
  closing({ close: () => log.mockRestore() })
  const port = await freePort()
  const verified = createTransport({ host: '127.0.0.1', port, logger: true }).verify()
  await expect(verified).rejects.toMatchObject({
    code: 'ESOCKET',
    originalCode: 'ECONNREFUSED',
    syscall: 'connect',
    port,
  })
  expect(log.mock.calls.join()).toContain('ERROR')
})

test('a pool says when its last connection has closed', async () => {
  const { inbox, transporter } = await setUp('/token', { pool: true, idleTimeout: 10 })
  const cleared = new Promise((resolve) => transporter.once('clear', () => resolve(inbox.messages().length)))
  await transporter.sendMail(note)
  expect(await cleared).toBe(1)
})

test('recipients whose transaction gets no verdict are neither accepted nor rejected', async () => {
  const replies = [220, 250, 250, 250, '452 4.5.3', 354, 250, 250, 250, 354].map((code) => `${code} Reply\r\n`)
  const server = { host: '127.0.0.1', port: (await closing(answering(replies))).port }
  for (const mailer of [
    createTransport(server),
    nodemailer.createTransport(transport({ ...server, encryption: 'none' })),
  ]) {
    const info = await mailer.sendMail({ ...note, cc: 'grace@example.org' })
    expect(info).toMatchObject({ accepted: ['ada@example.org'], rejected: [], unknown: ['grace@example.org'] })
  }
})

test('a message that stops waiting for the pool leaves its turn to the next', async () => {
  const take = queuedTurns(1)
  const stop = new AbortController()
  const end = await take()
  const [stopped, next] = [take(stop.signal), take()]
  end()
  stop.abort('enough')
  await expect(stopped).rejects.toBe('enough')
  await next
})

test("a Worker's requests keep to the rate, and outlast one that vanished", async () => {
  vi.useFakeTimers({ now: 0 })
  closing({ close: () => vi.useRealTimers() })
  const startOf = async (take) => {
    const started = take().then(() => Date.now())
    await vi.advanceTimersByTimeAsync(20_000)
    return started
  }
  const paced = polledTurns(5, { messages: 1, interval: 3000 })
  await paced()
  expect(await startOf(paced)).toBe(3000)
  vi.clearAllTimers()
  const single = polledTurns(1)
  await single()
  vi.clearAllTimers()
  const vanished = Date.now()
  expect((await startOf(single)) - vanished).toBe(10_100)
})
