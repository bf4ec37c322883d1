// `npm run start:queue`: three customers send mail through the service, and one of them is locked out at first.
// With --serve, the service then keeps running for your own requests.
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import type { InboxOptions } from '../../src/testing.ts'
import { startService } from './local.ts'

const service = await startService()

function addCustomer(name: string) {
  const onMessage: InboxOptions['onMessage'] = ({ subject, raw }) =>
    console.log(`The server of ${name} received "${subject}" (${raw.length} bytes).`)
  return service.addCustomer(name, { onMessage })
}

async function until(condition: () => Promise<boolean>): Promise<void> {
  for (const deadline = Date.now() + 120_000; !(await condition()); await sleep(100)) {
    if (Date.now() > deadline) throw new Error('The mail did not arrive.')
  }
}

try {
  const [bakery, studio, clinic] = await Promise.all(['bakery', 'studio', 'clinic'].map(addCustomer))
  const unlock = clinic.inbox.refuse({ at: 'AUTH', reply: '535 5.7.8 Account locked' })
  console.log('The server of clinic refuses its login for now.')

  const to = 'ada@example.org'
  const [photos, reminder, order] = await Promise.all([
    studio.send(
      { to, subject: 'Your photos', text: 'They are attached.', filename: 'photos.zip' },
      randomBytes(2_000_000),
    ),
    clinic.send({ to, subject: 'Your appointment', text: 'It is on Monday.' }),
    bakery.send({ to, subject: 'Your order', text: 'It is ready.' }),
  ])
  const isSent = async (customer: typeof clinic, job: string) => (await customer.status(job)).state === 'sent'
  await until(async () => (await isSent(bakery, order.job)) && isSent(studio, photos.job))

  console.log(`The mail of clinic is ${(await clinic.status(reminder.job)).state}. Its login now works again.`)
  unlock()
  await until(async () => (await isSent(clinic, reminder.job)) && (await service.storedObjects()) === 0)
  console.log('Every job is sent, and the bucket is empty.')

  if (process.argv.includes('--serve')) {
    const body = JSON.stringify({ to, subject: 'Hello', text: 'Hello' })
    console.log(`\ncurl ${service.url}accounts/bakery/mail -H 'authorization: Bearer ${bakery.key}' -d '${body}'`)
    await once(process, 'SIGINT')
  }
} finally {
  await service.close()
}
