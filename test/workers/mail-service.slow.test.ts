// examples/queue under load, with miniflare's own queue and bucket.
import { createHash, randomBytes } from 'node:crypto'
import { expect, test } from 'vitest'
import { startService } from '../../examples/queue/local.ts'
import { closing } from '../launch/closing.ts'
import { dkimKey, verifyDkim } from '../peers/dkim.ts'

const patience = { timeout: 400_000, interval: 250 }
const hashOf = (bytes) => createHash('sha256').update(Buffer.from(bytes)).digest('hex')
const subjectsAt = ({ inbox }) => inbox.messages.map(({ subject }) => subject).sort()
const subjectsOf = ({ name }) => Array.from({ length: 15 }, (_, index) => `${name} ${index}`).sort()

test('300 mails for 20 accounts arrive once each, while two are locked out and one server is mute', async () => {
  const service = await closing(startService())
  const dkim = await dkimKey()
  const customers = []
  for (let index = 0; index < 20; index++) {
    customers.push(await service.addCustomer(`customer-${index}`, {}, index % 2 === 0 ? { dkim } : {}))
  }
  const [locked, alsoLocked, mute, ...healthy] = customers
  const mends = [
    locked.inbox.refuse({ at: 'AUTH', reply: '535 5.7.8 Username and Password not accepted' }),
    alsoLocked.inbox.refuse({ at: 'AUTH', reply: '535 5.7.139 Authentication unsuccessful, account locked' }),
    mute.inbox.refuse({ at: 'CONN', reply: 'silence' }),
  ]
  const large = randomBytes(10_000_000)
  const withLarge = [locked, mute, ...healthy.slice(0, 4)]
  const jobs = []
  for (let index = 0; index < 15; index++) {
    const posts = customers.map(async (customer) => {
      const fields = { to: 'ada@example.org', subject: `${customer.name} ${index}`, text: 'Hello' }
      const attached = withLarge.indexOf(customer) === index
      const { job } = await (attached ? customer.send({ ...fields, filename: 'a.zip' }, large) : customer.send(fields))
      jobs.push(() => customer.status(job))
    })
    await Promise.all(posts)
  }

  await expect.poll(() => healthy.map(subjectsAt), patience).toEqual(healthy.map(subjectsOf))
  expect([locked, alsoLocked, mute].flatMap(subjectsAt)).toEqual([])
  expect(await service.storedObjects()).toBeGreaterThan(0)
  for (const mend of mends) mend()
  await expect.poll(() => customers.flatMap(subjectsAt).length, patience).toBe(300)
  await expect.poll(service.storedObjects, patience).toBe(0)
  const states = async () => new Set(await Promise.all(jobs.map(async (status) => (await status()).state)))
  await expect.poll(states, patience).toEqual(new Set(['sent']))

  expect(customers.map(subjectsAt)).toEqual(customers.map(subjectsOf))
  expect((await (await service.miniflare.getKVNamespace('FAILURES')).list()).keys).toEqual([])
  for (const customer of withLarge) {
    const { attachments, raw } = customer.inbox.messages.find((message) => message.attachments.length > 0)
    expect(hashOf(attachments[0].content)).toBe(hashOf(large))
    if (customers.indexOf(customer) % 2 === 0) expect(await verifyDkim(raw)).toMatchObject([{ result: 'pass' }])
  }
}, 900_000)

test('an attachment of 25 MB arrives whole and signed', async () => {
  const service = await closing(startService())
  const customer = await service.addCustomer('studio', {}, { dkim: await dkimKey() })
  const content = randomBytes(25_000_000)
  await customer.send({ to: 'ada@example.org', filename: 'film.mp4' }, content)
  const { attachments, raw } = await customer.inbox.next({ timeout: patience.timeout })
  expect(hashOf(attachments[0].content)).toBe(hashOf(content))
  expect(await verifyDkim(raw)).toMatchObject([{ result: 'pass' }])
  await expect.poll(service.storedObjects, patience).toBe(0)
}, 600_000)
