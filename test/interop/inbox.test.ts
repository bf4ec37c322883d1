// Other people's clients deliver the same file to our inbox and to smtp-server, and both must hold the same.
import { execFile } from 'node:child_process'
import { join } from 'node:path'
import { promisify } from 'node:util'
import nodemailer from 'nodemailer'
import { describe, expect, test } from 'vitest'
import { serveInbox } from '../../src/cli/inbox/server.ts'
import { createInbox } from '../../src/testing.ts'
import { closing } from '../launch/closing.ts'
import { start as startSmtpServer } from '../peers/inbox.ts'
import { scratchFolder } from '../peers/loopback.ts'

const FROM = 'shop@example.com'
const TO = ['ada@example.org', 'hidden@example.org']
const ACCOUNT = { username: 'ada', password: 'correct horse', accessToken: 'good-token' }
const HEAD = `From: ${FROM}\r\nTo: ada@example.org\r\nSubject: Dots\r\n\r\n`
const DOTS = `${HEAD}.\r\n..\r\n.start\r\nend.\r\n\r\n${'x'.repeat(998)}\r\n${'.line \t\r\n'.repeat(20_000)}.\r\n`

const run = (command, args, cwd) => promisify(execFile)(command, args, { cwd, env: { PATH: process.env.PATH } })
const curlArguments = ['-q', '-sS', '--mail-from', FROM, ...TO.flatMap((to) => ['--mail-rcpt', to]), '-T', 'mail.eml']

const clients = {
  nodemailer({ port, ca }, method, raw) {
    const login =
      method === 'XOAUTH2' ? { type: 'OAuth2', accessToken: ACCOUNT.accessToken } : { method, pass: ACCOUNT.password }
    const options = { host: '127.0.0.1', port, requireTLS: true, tls: { ca }, auth: { user: 'ada', ...login } }
    return nodemailer.createTransport(options).sendMail({ raw, envelope: { from: FROM, to: TO, use8BitMime: true } })
  },
  smtplib: ({ port, checks = 'usual' }, mechanism, _, folder) =>
    run(
      'python3',
      [join(import.meta.dirname, 'send-mail.py'), port, 'ca.pem', checks, mechanism, 'mail.eml', ...TO],
      folder,
    ),
  curl({ port }, mechanism, _, folder) {
    const secret =
      mechanism === 'XOAUTH2'
        ? ['-u', 'ada:', '--oauth2-bearer', ACCOUNT.accessToken]
        : ['-u', `ada:${ACCOUNT.password}`]
    const login = [...secret, '--login-options', `AUTH=${mechanism}`, '--ssl-reqd', '--cacert', 'ca.pem']
    return run('curl', [...curlArguments, ...login, `smtp://127.0.0.1:${port}/client.example`], folder)
  },
}

/** Returns our inbox's message, once it has been compared with smtp-server's. */
async function deliverToBoth(client, mechanism, content, options = {}) {
  const inbox = await closing(createInbox({ ...ACCOUNT, login: 'required', ...options }))
  const other = await closing(startSmtpServer())
  for (const server of [{ port: (await inbox.listen()).port, ca: inbox.ca, checks: 'strict' }, other]) {
    const { path } = await closing(scratchFolder({ 'ca.pem': server.ca, 'mail.eml': content }))
    await clients[client](server, mechanism, content, path)
  }
  const [ours, theirs] = [await inbox.next(), other.messages()[0]]
  expect(Buffer.from(ours.raw).equals(Buffer.from(theirs.raw))).toBe(true)
  expect(ours.envelope).toEqual({ from: theirs.from, to: theirs.to })
  expect(ours.smtp).toMatchObject({ username: 'ada', mechanism, tls: { version: '1.3' } })
  return ours
}

describe.each(Object.keys(clients))('%s', (client) => {
  test.each(['PLAIN', 'LOGIN', 'XOAUTH2'])('delivers lines of dots with STARTTLS and %s', async (mechanism) => {
    const { raw, envelope } = await deliverToBoth(client, mechanism, DOTS)
    expect(Buffer.from(raw).toString() === DOTS).toBe(true)
    expect(envelope).toEqual({ from: FROM, to: TO })
  })

  test.each([
    ['8-bit text', `${HEAD}Grüße 👋\r\n`],
    ['no last line end', `${HEAD}Hello`],
    ['Unix line ends', `${HEAD}One\n.two\n`.replaceAll('\r', '')],
  ])('delivers a file with %s to an inbox that is not strict', async (_, content) => {
    expect((await deliverToBoth(client, 'PLAIN', content, { strict: false })).subject).toBe('Dots')
  })
})

test("a strict inbox tells curl that its file has Unix line ends, and the command's takes it with no set-up", async () => {
  const { path } = await closing(scratchFolder({ 'mail.eml': 'Subject: Hi\n\nHello\n' }))
  const strict = await closing(createInbox())
  const refused = run('curl', [...curlArguments, '-v', `smtp://127.0.0.1:${(await strict.listen()).port}`], path)
  await expect(refused).rejects.toThrow('554 5.6.0 The message has a line that ends in LF')

  const { inbox, smtpUrl } = await closing(serveInbox({ port: 0, smtpPort: 0 }, new Map()))
  await run('curl', [...curlArguments, smtpUrl], path)
  expect(inbox.messages).toMatchObject([{ subject: 'Hi', problems: [expect.stringContaining('ends in LF')] }])
})
