import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'
import { startService } from '../../examples/queue/local.ts'
import { bundle, root } from '../launch/bundle.ts'
import { closing } from '../launch/closing.ts'
import { startWorker, workerConditions } from '../launch/miniflare.ts'
import { start as startInbox } from '../peers/inbox.ts'

const patience = { timeout: 60_000 }

test('npm run start:queue sends for three customers, and leaves the bucket empty', async () => {
  const options = { cwd: root, env: { PATH: process.env.PATH } }
  const { stdout, stderr } = await promisify(execFile)(process.execPath, ['examples/queue/start.ts'], options)
  expect(stdout).toMatch(
    /studio received "Your photos" \(27\d{5} bytes\).*clinic is waiting.*clinic received.*empty\.\n$/s,
  )
  expect([stdout.match(/received/g).length, stderr]).toEqual([3, ''])
}, 180_000)

test('the service tests settings, keeps customers apart, and says which job failed', async () => {
  const service = await closing(startService())
  const [bakery, studio] = await Promise.all(['bakery', 'studio'].map((name) => service.addCustomer(name)))
  const wrong = await bakery.save({ password: 'not it' })
  expect([wrong.status, (await wrong.json()).message]).toEqual([400, expect.stringContaining('Check the username')])
  expect(await (await bakery.save({ perSecond: 5 })).json()).toEqual({})
  for (const [key, method, path] of [
    [studio.key, 'POST', '/accounts/bakery/mail'],
    [studio.key, 'PUT', '/accounts/studio'],
    [studio.key, 'POST', '/'],
    ['', 'POST', '/accounts/nobody/mail'],
  ]) {
    expect((await service.call(key, method, path, '{}')).status).toBe(401)
  }
  bakery.inbox.refuse({ at: 'RCPT TO', reply: '550 5.1.1 No such user' })
  const { job } = await bakery.send({ to: 'nobody@example.org', text: 'Hi' })
  await expect.poll(() => bakery.status(job), patience).toMatchObject({ state: 'permanent' })
  expect(await studio.status(job)).toEqual({ state: 'waiting' })
}, 180_000)

test('mail of a known length goes to R2 as one object, which serves it from a dead-letter queue', async () => {
  const inbox = await closing(startInbox())
  const config = { host: '127.0.0.1', port: inbox.port, tls: { ca: inbox.ca } }
  const source = `import { queueConsumer, queuedMail } from ${JSON.stringify(`${root}/src/workers.ts`)}
    const shared = { store: (env) => env.BUCKET, onFailure() {}, retryDelaySeconds: 0, maxAttempts: 1, deadLetter: true }
    const consumers = {
      mail: queueConsumer({ ...shared, config: () => Promise.reject(new Error('Locked')) }),
      dead: queueConsumer({ ...shared, config: () => (${JSON.stringify(config)}) }),
    }
    export default {
      async fetch(request, env) {
        const message = { from: 'a@example.com', to: 'b@example.org', attachments: [{ content: await request.blob() }] }
        const mail = await queuedMail(message, { account: 'a', store: env.BUCKET })
        await env.MAIL.send(mail)
        return Response.json(mail.stored.sizes)
      },
      queue: (batch, env) => consumers[batch.queue](batch, env),
    }`
  const script = await closing(bundle(source, workerConditions))
  const queueConsumers = {
    mail: { maxBatchTimeout: 0, maxRetries: 0, deadLetterQueue: 'dead' },
    dead: { maxBatchTimeout: 0 },
  }
  const bindings = { r2Buckets: ['BUCKET'], queueProducers: { MAIL: 'mail' }, queueConsumers }
  const worker = await closing(startWorker(script.path, bindings))
  const sizes = await (await worker.fetch('/', { method: 'POST', body: Buffer.alloc(4_000_000, 1) })).json()
  await expect.poll(() => inbox.messages().map(({ raw }) => raw.length), patience).toEqual(sizes)
  const bucket = await worker.miniflare.getR2Bucket('BUCKET')
  await expect.poll(async () => (await bucket.list()).objects, patience).toEqual([])
}, 180_000)
