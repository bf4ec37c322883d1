// Runs worker.ts in miniflare, with its queue, its bucket, and inboxes on loopback in place of mail servers.
import { randomUUID } from 'node:crypto'
import { createInbox, type InboxOptions } from '../../src/testing.ts'
import { startExample } from '../../test/launch/example.ts'

export async function startService() {
  const own = await startInbox({})
  const inboxes = [own.inbox]
  const { host, port, username, password } = own.config
  const worker = await startExample('queue', {
    bindings: {
      SMTP_URL: `smtp://${username}:${password}@${host}:${port}`,
      SMTP_CA: own.inbox.ca,
      MAIL_FROM: 'Service <service@example.com>',
    },
    kvNamespaces: ['ACCOUNTS', 'JOBS', 'FAILURES'],
    r2Buckets: ['BUCKET'],
    queueProducers: { MAIL: 'mail' },
    queueConsumers: {
      mail: { maxBatchSize: 20, maxBatchTimeout: 1, maxRetries: 14, deadLetterQueue: 'mail-dead-letters' },
    },
  })
  const call = (token: string, method: string, path: string, body?: string | Uint8Array) =>
    worker.fetch(path, { method, headers: { authorization: `Bearer ${token}` }, body })

  /** Starts an inbox for a new customer, and registers it. `more` is added to the customer's settings. */
  async function addCustomer(name: string, options: InboxOptions = {}, more = {}) {
    const { inbox, config } = await startInbox({ username: name, ...options })
    inboxes.push(inbox)
    const { host, port, username, password } = config
    const settings = { from: `${name}@example.com`, host, port, username, password, ca: inbox.ca, ...more }
    const save = (changes = {}) =>
      call(worker.token, 'PUT', `/accounts/${name}`, JSON.stringify({ ...settings, ...changes }))
    const { key } = await expectOk(save())
    const path = `/accounts/${name}/mail`
    const send = (fields: Record<string, string>, attachment?: Uint8Array) =>
      attachment
        ? call(key, 'POST', `${path}?${new URLSearchParams(fields)}`, attachment)
        : call(key, 'POST', path, JSON.stringify(fields))
    return {
      name,
      key,
      inbox,
      save,
      send: (fields: Record<string, string>, attachment?: Uint8Array) => expectOk(send(fields, attachment)),
      status: (job: string) => expectOk(call(key, 'GET', `${path}/${job}`)),
    }
  }

  return {
    ...worker,
    inbox: own.inbox,
    call,
    addCustomer,
    storedObjects: async (): Promise<number> =>
      (await (await worker.miniflare.getR2Bucket('BUCKET')).list()).objects.length,
    close: () => Promise.all([worker.close(), ...inboxes.map((inbox) => inbox.close())]),
  }
}

async function startInbox(options: InboxOptions) {
  const sizes = { maxMessageSize: 40_000_000, maxKeptSize: 100_000_000 }
  const inbox = await createInbox({ login: 'required', password: randomUUID(), ...sizes, ...options })
  return { inbox, config: (await inbox.listen()).config }
}

async function expectOk(answer: Promise<Response>) {
  const response = await answer
  if (!response.ok) throw new Error(`The service answered ${response.status}: ${await response.text()}`)
  return response.json()
}
