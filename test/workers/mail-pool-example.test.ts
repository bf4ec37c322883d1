import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { bundle, root } from '../launch/bundle.ts'
import { startWorker, workerConditions } from '../launch/miniflare.ts'
import { start as startInbox } from '../peers/inbox.ts'

test('the pool in a Durable Object serves many requests with two logins', async () => {
  const inbox = await startInbox()
  onTestFinished(inbox.close)
  const source = `export { default, Mailer } from ${JSON.stringify(join(root, 'examples/mail-pool/worker.ts'))}`
  const script = await bundle(source, workerConditions)
  const SMTP_URL = `smtp://ada:correct%20horse@127.0.0.1:${inbox.port}`
  const worker = await startWorker(script.path, {
    bindings: { SMTP_URL, SMTP_CA: inbox.ca, MAIL_FROM: 'shop@example.com', API_TOKEN: 'token' },
    durableObjects: { MAILER: { className: 'Mailer', useSQLite: true } },
  }).finally(script.close)
  onTestFinished(worker.close)
  const headers = { authorization: 'Bearer token' }
  const post = (to) => worker.fetch('/', { method: 'POST', headers, body: JSON.stringify({ to, text: 'Hello' }) })
  const accepted = async (to) => (await (await post(to)).json()).accepted

  const readers = Array.from({ length: 12 }, (_, index) => `reader-${index}@example.org`)
  for (const to of readers.slice(0, 3)) expect(await accepted(to)).toEqual([to])
  expect(inbox.logins()).toHaveLength(1)
  expect((await Promise.all(readers.slice(3).map(accepted))).flat()).toEqual(readers.slice(3))
  expect(inbox.messages().flatMap(({ to }) => to)).toEqual(expect.arrayContaining(readers))
  expect([inbox.messages().length, inbox.logins().length <= 2]).toEqual([12, true])

  expect(await (await post('unknown@example.org')).json()).toMatchObject({ fault: 'recipient', delivery: 'no' })
  expect((await post('nobody')).status).toBe(400)
  expect(await (await worker.fetch('/', { headers })).json()).toMatchObject({ waiting: 0, sent: 12, failed: 2 })
  expect((await worker.fetch('/')).status).toBe(401)
})
