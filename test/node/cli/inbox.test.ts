import { createServer } from 'node:net'
import { join } from 'node:path'
import { build } from 'vite'
import { beforeAll, expect, test } from 'vitest'
import { createInbox } from '../../../src/testing.ts'
import { root } from '../../launch/bundle.ts'
import { closing } from '../../launch/closing.ts'
import { listenOnLoopback } from '../../peers/loopback.ts'
import { buildCommand, CONTROL, expectFailure, workspace } from './command.ts'

const built = buildCommand()
beforeAll(() =>
  build({ root: join(root, 'src/web'), logLevel: 'error', build: { outDir: join(built.folder(), 'dist/web') } }),
)

const MAIL = '--from a@example.com --to b@example.org --text Hello'

test('it prints where to send and where to read, notes each mail safely, and ends on a signal', async () => {
  const { start, run } = await workspace()
  const inbox = start('inbox --port 0 --smtp-port 0')
  const [, smtpUrl, url] = await inbox.waitFor(/^Send mail to (\S+)\nRead it at +(\S+)\n/)
  expect(await run(`send ${smtpUrl} ${MAIL} --subject Hi\u202e`)).toMatchObject({ status: 0 })
  expect(await (await fetch(url)).text()).toContain('<title>anywire inbox</title>')
  inbox.child.kill('SIGTERM')
  const { status, stderr } = await inbox.exited
  expect([status, stderr]).toEqual([0, expect.stringMatching(/^Mail 1 to b@example\.org: Hi\S+\n$/)])
  expect(stderr).not.toMatch(CONTROL)
})

test('with encryption, it saves the CA that a sender must trust', async () => {
  const { start, run } = await workspace()
  const [line] = await start('inbox -p 0 --smtp-port 0 --encryption tls --save-ca inbox.pem --json').waitFor(
    /^\{.*\}\n/s,
  )
  const { smtpUrl, smtpPort } = JSON.parse(line)
  expect(smtpUrl).toBe(`smtps://127.0.0.1:${smtpPort}`)
  expect(await run(`send ${smtpUrl} ${MAIL} --ca inbox.pem`)).toMatchObject({ status: 0 })
})

test('a port that is taken, or a file that cannot be written, is named with its option', async () => {
  const { run } = await workspace()
  const { port } = await closing(listenOnLoopback(createServer()))
  expectFailure(await run(`inbox --port 0 --smtp-port ${port}`), 4, 'CONNECT_FAILED', /with --smtp-port\.$/)
  expectFailure(await run(`inbox --port ${port} --smtp-port 0`), 4, 'CONNECT_FAILED', /with --port\.$/)
  expectFailure(await run('inbox --save-ca ca.pem'), 2, 'INVALID_ARGUMENT', /needs --encryption/)
  expectFailure(await run('inbox -p 0 --smtp-port 0 --encryption tls --save-ca no/ca.pem'), 3, 'FILE', /--save-ca/)
})

test('an inbox gets mail by BDAT from `anywire send` only with --chunking', async () => {
  const { run } = await workspace()
  const inbox = await closing(createInbox({ encryption: 'none' }))
  const send = `send smtp://127.0.0.1:${(await inbox.listen()).port}?encryption=none ${MAIL}`
  await run(send)
  await run(`${send} --chunking`)
  expect(inbox.messages.map(({ smtp }) => smtp.chunked)).toEqual([false, true])
})
