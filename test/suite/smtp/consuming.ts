// A queue's side of one batch.
import { createQueueConsumer } from '../../../src/adapters/queues/consumer.ts'
import { queuedMail } from '../../../src/adapters/queues/queued-mail.ts'
import { expect } from '../harness.ts'
import { mail } from './scripted-server.ts'

// Every config here has its own transport.
export const runtime = {}

export const queued = async (name?, fields?, options?) =>
  JSON.parse(JSON.stringify(await queuedMail(mail(name, fields), options)))

/** Runs one batch, and returns what became of each message. `onFailure`'s arguments go into `failures`. */
export async function consume(server, bodies, { attempts = 1, times = undefined, failures = [], ...options } = {}) {
  const fates = bodies.map(() => [])
  const messages = bodies.map((body, id) => ({
    id,
    body,
    attempts,
    ack: () => fates[id].push('ack'),
    retry: ({ delaySeconds }) => fates[id].push(`retry ${delaySeconds}`),
  }))
  const onFailure = (failure) => {
    failures.push(failure)
    fates[failure.message.id].push(`${failure.outcome} ${failure.error.code}`)
  }
  const consumer = createQueueConsumer(runtime, { config: (env) => env.config, onFailure, ...options }, times)
  const thrown = await consumer({ messages }, { config: server.config() }).catch((error) => error)
  expect(server.open).toBe(0)
  return { fates: fates.map((fate) => fate.join(', ')), thrown }
}
