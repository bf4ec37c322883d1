// npm run test:live, against loopback.
import { execFile } from 'node:child_process'
import { createServer } from 'node:http'
import { expect, test } from 'vitest'
import { root } from '../launch/bundle.ts'
import { closing } from '../launch/closing.ts'
import { startExample } from '../launch/example.ts'
import { start as startInbox } from '../peers/inbox.ts'
import { listenOnLoopback } from '../peers/loopback.ts'

const run = (env) =>
  new Promise((resolve) => {
    execFile(process.execPath, ['test/live/main.ts'], { cwd: root, env }, (error, stdout, stderr) =>
      resolve({ status: error?.code ?? 0, stdout, stderr }),
    )
  })

const account = (inbox, more = {}) => ({
  SMTP_HOST: '127.0.0.1',
  SMTP_PORT: String(inbox.port),
  SMTP_CA: inbox.ca,
  SMTP_USERNAME: 'ada',
  SMTP_PASSWORD: 'correct horse',
  MAIL_FROM: 'me@example.com',
  MAIL_TO: 'you@example.org',
  ...more,
})

test('it sends one mail from here and one from the Worker, and reports both', async () => {
  const inbox = await closing(startInbox())
  const worker = await closing(startExample('worker', { bindings: account(inbox) }))
  const { status, stdout } = await run(account(inbox, { WORKER_URL: worker.url.href, WORKER_TOKEN: worker.token }))
  expect([status, stdout.match(/^(ok|FAILED)/gm)], stdout).toEqual([0, ['ok', 'ok', 'ok']])
  expect(stdout).toMatch(/TLS 1\.3.*logged in.*250 Queued as 1.*answered 200.*250 Queued as 2/s)
  expect(inbox.messages()).toHaveLength(2)
})

test('a wrong password costs one login, and the report can be shared', async () => {
  const refusal = Object.assign(new Error('ada (me@example.com) may not use hunter2222'), { responseCode: 535 })
  let logins = 0
  const inbox = await closing(startInbox({ onAuth: (_auth, _session, done) => done(++logins && refusal) }))
  const { status, stdout } = await run(account(inbox, { SMTP_PASSWORD: 'hunter2222' }))
  expect([status, logins]).toEqual([1, 1])
  expect(stdout).toMatch(/FAILED: Connecting.*535.*code: SMTP_AUTH/s)
  expect(stdout).not.toMatch(/hunter|example\.com|\bada\b/)
})

test('it follows no redirect, and dials nothing without its variables', async () => {
  const paths = []
  const server = createServer((request, response) => {
    paths.push(request.url)
    response.writeHead(307, { location: '/elsewhere' }).end()
  })
  const WORKER_URL = `http://127.0.0.1:${(await closing(listenOnLoopback(server))).port}/`
  expect(await run({})).toMatchObject({ status: 2, stderr: expect.stringContaining('SMTP_HOST') })
  expect(await run({ WORKER_URL })).toMatchObject({ status: 2, stderr: 'Set WORKER_TOKEN too.\n' })
  expect(await run({ WORKER_URL, WORKER_TOKEN: 'secret' })).toMatchObject({ status: 1 })
  expect(paths).toEqual(['/'])
})
