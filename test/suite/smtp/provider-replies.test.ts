// Every reply that real servers are known to give, through a send, a pool and the queue consumer.
import { createPool, send } from '../../../src/smtp.ts'
import { text } from '../data.ts'
import { describe, expect, test, vector } from '../harness.ts'
import { consume, queued } from './consuming.ts'
import { mail, outcomeOf, scriptedServer } from './scripted-server.ts'
import { always } from './server-limits.ts'

const STEPS = { 'MAIL FROM': 'MAIL', 'RCPT TO': 'RCPT', 'end of DATA': 'end' }
const extensions = ['PIPELINING', 'AUTH PLAIN']
const login = { username: 'shop', password: 'correct horse' }

async function rowsOf(...faults) {
  const rows = JSON.parse(text(await vector('smtp-replies/replies.json'))).filter(({ fault }) => faults.includes(fault))
  expect(rows.length).toBeGreaterThan(0)
  return rows.map((row) => ({ ...row, name: `${row.server} at ${row.step}: ${row.reply}` }))
}

/** A server that always gives this row's reply. In the file, a reply's later lines leave out the code. */
function refusing({ step, reply }) {
  const lines = reply.slice(4).split('\n')
  const written = lines.map((line, index) => `${reply.slice(0, 3)}${index < lines.length - 1 ? '-' : ' '}${line}`)
  return scriptedServer({ extensions, script: always(STEPS[step] ?? step, written.join('\r\n')) })
}

async function fateOnQueue(row, attempts = 1) {
  const server = refusing(row)
  const { fates } = await consume(server, [await queued()], { config: server.config(login), attempts })
  return fates[0].replace(/ [A-Z_]+| \d+/g, '')
}

async function failureOf(row) {
  return (await outcomeOf(send(mail(), refusing(row).config(login)))).error
}

/** Sends `count` mails through a pool, and returns their errors and how many of them the server was offered. */
async function throughPool(row, count) {
  const server = refusing(row)
  const pool = createPool(server.config({ ...login, maxConnections: 1, retries: 0 }))
  const outcomes = await Promise.all(Array.from({ length: count }, (_, index) => outcomeOf(pool.send(mail(index)))))
  await pool.close()
  const offers = server.verbs().filter((verb) => verb === 'MAIL').length
  return { errors: outcomes.map(({ error }) => error), offers, connections: server.connections }
}

describe("real servers' replies", () => {
  test("a fault of the account is the server's, and stays on the queue until its attempts are used up", async () => {
    for (const row of await rowsOf('account')) {
      const { fault, unclear, delivery } = await failureOf(row)
      expect([fault, unclear, delivery], row.name).toEqual(['server', undefined, 'no'])
      expect([await fateOnQueue(row), await fateOnQueue(row, 4)], row.name).toEqual(['retry', 'exhausted, ack'])
    }
  })

  test('a fault of the account stops a pool, at whatever step it comes', async () => {
    for (const row of await rowsOf('account')) {
      const { errors, offers, connections } = await throughPool(row, 12)
      expect(new Set(errors.map(({ fault, delivery }) => `${fault} ${delivery}`))).toEqual(new Set(['server no']))
      expect([offers <= 5, connections], row.name).toEqual([true, 1])
    }
  })

  test('a fault of the account stays on the queue even if its words mean nothing', async () => {
    for (const row of await rowsOf('account')) {
      const [codes] = /^\d{3}( \d\.\d+\.\d+)?/.exec(row.reply)
      const garbled = { ...row, reply: `${codes} Zorp blick frum` }
      expect(await fateOnQueue(garbled), row.name).toBe('retry')
    }
  })

  test("a limit is the server's, and is transient", async () => {
    for (const row of await rowsOf('limit')) {
      expect(await failureOf(row), row.name).toMatchObject({ fault: 'server', transient: true, delivery: 'no' })
      expect(await fateOnQueue(row), row.name).toBe('retry')
    }
  })

  test('a refusal of one mail or recipient for now is transient', async () => {
    for (const row of await rowsOf('message-later', 'recipient-later')) {
      // After a 421 the server hangs up, whatever its reason.
      const fault = row.reply.startsWith('421') ? 'server' : row.fault.split('-')[0]
      expect(await failureOf(row), row.name).toMatchObject({ fault, transient: true })
      expect(await fateOnQueue(row), row.name).toBe('retry')
    }
  })

  test('a refusal of one mail or recipient for good is not tried twice, and stops no pool', async () => {
    for (const row of await rowsOf('message', 'recipient')) {
      // "Local policy" may be about the account just as well.
      const vague = /local policy/.test(row.reply)
      expect((await failureOf(row)).fault, row.name).toBe(row.fault)
      expect(await fateOnQueue(row), row.name).toBe(vague ? 'retry' : 'permanent, ack')
      expect((await throughPool(row, 5)).offers, row.name).toBe(5)
    }
  })

  test('a refusal whose words do not tell keeps the mail, and stops no pool', async () => {
    for (const row of await rowsOf('ambiguous')) {
      expect((await failureOf(row)).unclear, row.name).toBe(true)
      expect([await fateOnQueue(row), await fateOnQueue(row, 4)], row.name).toEqual(['retry', 'permanent, ack'])
      expect((await throughPool(row, 20)).offers, row.name).toBe(20)
    }
  })
})
