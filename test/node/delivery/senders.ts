// The ways to send a story's mails. Each tells every mail what was reported of its recipients, and when.
import assert from 'node:assert/strict'
import { createQueueConsumer } from '../../../src/adapters/queues/consumer.ts'
import { AnywireError } from '../../../src/core/errors.ts'
import { createPool, sendAll } from '../../../src/smtp.ts'
import { sleep } from './clock.ts'

export const QUEUE_ATTEMPTS = 4

const contentOf = ({ name }) => `Subject: ${name}\r\n\r\nHello\r\n`
const envelopeOf = ({ name, to }) => ({ from: `${name}@example.com`, to })
const messageOf = (mail) => ({ raw: contentOf(mail), envelope: envelopeOf(mail) })

/** Records what a result or an error says about the recipients in `to`: 'sent', 'no' or 'unknown'. */
function report(mail, outcome, to = mail.to) {
  const { accepted = [], unknown = [], rejected = [], delivery } = outcome
  const refused = rejected.map(({ address }) => address)
  if (outcome instanceof Error) {
    assert.ok(outcome instanceof AnywireError && outcome.code !== 'INVALID_ARGUMENT', outcome)
    assert.ok(delivery === 'no' || delivery === 'unknown', 'An error says whether the mail may have been delivered')
  } else assert.deepEqual([...accepted, ...unknown, ...refused].sort(), [...to].sort(), 'Each recipient is in one list')
  for (const address of to) {
    const inDoubt = unknown.includes(address) || (delivery === 'unknown' && !refused.includes(address))
    mail.fates.set(address, accepted.includes(address) ? 'sent' : inDoubt ? 'unknown' : 'no')
  }
  mail.settled = Date.now()
}

export const senders = {
  async pool(mails, config, limits) {
    const pool = createPool({ ...config, ...limits })
    const send = async (mail) => {
      if (mail.start > 0) await sleep(mail.start)
      const stop = new AbortController()
      const timer = mail.abort === undefined ? undefined : setTimeout(() => stop.abort('stop'), mail.abort)
      let delivery
      const trace = (event) => {
        delivery ??= event.delivery
      }
      const outcome = await pool.send(messageOf(mail), timer && { signal: stop.signal, trace }).catch((error) => error)
      clearTimeout(timer)
      report(mail, outcome === 'stop' ? new AnywireError('CLOSED', 'Aborted', { delivery }) : outcome)
    }
    await Promise.all(mails.map(send))
    await pool.close()
  },

  async sendAll(mails, config) {
    const outcome = await sendAll(mails.map(messageOf), config).catch((error) => error)
    const results = outcome.results ?? outcome
    const unsent = new AnywireError('CLOSED', 'Not sent', { delivery: 'no' })
    for (const [index, mail] of mails.entries()) {
      report(mail, results[index] ?? (index === results.length ? outcome : unsent))
    }
  },

  /** Like Cloudflare's queue, it delivers again what is retried, and drops that in silence after the last attempt. */
  async queue(mails, config) {
    let retried = []
    const onFailure = ({ outcome, error, result, unsent, message }) => {
      const { mail, body, attempts } = message
      report(mail, result ?? error, body.envelope.to)
      mail.outcome = outcome
      if (unsent && attempts < QUEUE_ATTEMPTS) retried.push({ mail, body: unsent })
    }
    const onSent = (result) => {
      const mail = mails.find(({ to }) => to.includes(result.accepted[0]))
      report(mail, { accepted: result.accepted }, result.accepted)
    }
    const consumer = createQueueConsumer({}, { config, onFailure, onSent, maxAttempts: QUEUE_ATTEMPTS })
    let batch = mails.map((mail) => ({
      mail,
      body: { version: 1, envelope: envelopeOf(mail), content: contentOf(mail) },
    }))
    for (let attempts = 1; attempts <= QUEUE_ATTEMPTS && batch.length > 0; attempts++) {
      if (attempts > 1) await sleep(30_000)
      const messages = batch.map((entry) => ({ ...entry, attempts, ack() {}, retry: () => retried.push(entry) }))
      for (const { mail } of batch) Object.assign(mail, { start: Date.now(), batches: attempts })
      await consumer({ messages }, {})
      batch = retried
      retried = []
    }
  },
}
