import { createPool, sendAll } from '../../../src/smtp.ts'
import { sleep } from '../data.ts'
import { closing, describe, expect, fails, test } from '../harness.ts'
import { mail, outcomeOf, scriptedServer } from './scripted-server.ts'
import { addresses, all, always, perInterval, perSession } from './server-limits.ts'

const extensions = ['PIPELINING', 'AUTH PLAIN']
const names = (count) => Array.from({ length: count }, (_, index) => String(index))
const many = (pool, count) => Promise.all(names(count).map((name) => outcomeOf(pool.send(mail(name)))))

async function expectAllSent(server, config, count, where = '') {
  const pool = createPool(server.config({ username: 'a', password: 'b', retryDelay: 1, ...config }))
  const errors = (await many(pool, count)).flatMap(({ error }) => error?.message ?? [])
  await pool.close()
  expect([errors, server.subjects().sort(), server.open], where).toEqual([[], names(count).sort(), 0])
}

describe('a server that takes only so many messages in a session', () => {
  test('gets them all from a pool with no retries, however and wherever it says so', async () => {
    await expectAllSent(scriptedServer({ extensions, script: perSession(10) }), { retries: 0 }, 100)
    for (const step of ['MAIL', 'RCPT', 'DATA', 'end']) {
      for (const reply of ['452 4.4.5 Enough', '421 4.7.0 Goodbye', '451 Later', '450 4.7.1 Later']) {
        const server = scriptedServer({ extensions, script: perSession(3, step, reply) })
        await expectAllSent(server, { retries: 0, maxConnections: 1 }, 7, `${reply} at ${step}`)
      }
    }
  })

  test('even if that is one, or its words blame the recipient', async () => {
    await expectAllSent(scriptedServer({ extensions, script: perSession(1) }), { retries: 0 }, 40)
    await expectAllSent(scriptedServer({ extensions, script: perSession(3, 'RCPT', '450 Later') }), {}, 30)
  })

  test('gets them all from sendAll, in order', async () => {
    for (const script of [
      perSession(10),
      perSession(10, 'MAIL', '421 Too many messages'),
      perSession(10, 'end', '451 Later'),
    ]) {
      const server = scriptedServer({ extensions, script })
      expect(
        await sendAll(
          names(25).map((name) => mail(name)),
          server.config(),
        ),
      ).toHaveLength(25)
      expect([server.subjects(), server.connections, server.open]).toEqual([names(25), 3, 0])
    }
  })

  test('sendAll still stops when the new connection is refused too', async () => {
    const script = (step, { received }) => (step === 'DATA' && received >= 2 ? '452 4.4.5 Enough' : undefined)
    const server = scriptedServer({ extensions, script })
    const error = await fails(
      sendAll(
        names(5).map((name) => mail(name)),
        server.config(),
      ),
      'SMTP_REPLY',
    )
    expect([error.sent, error.transient, server.subjects(), server.connections]).toEqual([2, true, ['0', '1'], 2])
  })
})

describe('a server that takes only so many connections', () => {
  const crowded = (where, reply, limit = { most: 3 }) => {
    const server = scriptedServer({
      extensions,
      script: (step) => (step === where && server.open > limit.most ? reply : undefined),
    })
    return server
  }

  test('gets all mail, wherever in the dialogue it says so', async () => {
    for (const step of ['greeting', 'EHLO', 'AUTH', 'MAIL', 'RCPT', 'DATA', 'end']) {
      await expectAllSent(crowded(step, '432 4.3.2 Concurrent connections limit exceeded'), { retries: 0 }, 30, step)
    }
    for (const step of ['MAIL', 'RCPT', 'end']) await expectAllSent(crowded(step, '451 4.3.0 No'), {}, 30, step)
  })

  test('is asked for more later, and the pool grows when the limit lifts', async () => {
    const limit = { most: 2 }
    const server = crowded('end', '432 4.3.2 No', limit)
    const pool = closing(createPool(server.config({ retryDelay: 1, retries: 0 })))
    await many(pool, 20)
    expect(server.received).toHaveLength(20)
    limit.most = 5
    while (server.open < 5) {
      await sleep(50)
      await many(pool, 6)
    }
    expect(server.mostOpen).toBe(5)
  })
})

describe('a server that takes mail only so fast', () => {
  test('gets it all, and is not hammered', async () => {
    for (const [where, reply, retries] of [
      ['end', undefined, 0],
      ['MAIL', '450 4.7.1 Error: too much mail from 127.0.0.1', 0],
      ['RCPT', '451 4.7.1 Rate limit exceeded', 0],
      ['RCPT', '450 4.2.1 Peak SMTP relay limit exceeded for customer', 0],
      ['MAIL', '451 4.7.1 Not now', 8],
    ]) {
      const server = scriptedServer({ extensions, script: perInterval(25, 60, where, reply) })
      await expectAllSent(server, { retries }, 75, where)
      expect(server.verbs().filter((verb) => verb === 'MAIL').length).toBeLessThan(250)
    }
  })

  test('or connections only so fast', async () => {
    const script = all(perInterval(2, 50, 'greeting', '421 4.7.0 Connection rate limit exceeded'), perSession(2))
    await expectAllSent(scriptedServer({ extensions, script }), { retries: 0, maxConnections: 1 }, 10)
  })

  test('rateLimit can count recipients, and a list that is over it goes alone', async () => {
    for (const [counts, sent] of [
      [[2, 3, 1], 2],
      [[7, 1], 1],
      [[1, 7], 1],
    ]) {
      const server = scriptedServer()
      const controller = new AbortController()
      const config = { rateLimit: { recipients: 5, interval: 3_600_000 }, signal: controller.signal, maxConnections: 1 }
      const pool = closing(createPool(server.config(config)))
      const sends = counts.map((count) => outcomeOf(pool.send(mail('x', { to: addresses(count) }))))
      await sends[sent - 1]
      await sleep(5)
      controller.abort('stop')
      expect([(await sends[sent]).error, server.received.length]).toEqual(['stop', sent])
    }
  })
})

describe('a server that keeps saying 4xx', () => {
  test('gives transient failures, and fewer attempts than there are messages', async () => {
    for (const [step, reply] of [
      ['greeting', '421 Too many connections'],
      ['MAIL', '451 4.3.0 Later'],
      ['RCPT', '452 4.5.3 Too many recipients'],
      ['RCPT', '451 4.3.0 Later'],
      ['end', '454 Throttling'],
      ['end', '451 Later'],
    ]) {
      const server = scriptedServer({ extensions, script: always(step, reply) })
      const outcomes = await many(closing(createPool(server.config({ retryDelay: 1, retries: 0 }))), 80)
      expect(new Set(outcomes.map(({ error }) => `${error.delivery} ${error.transient}`))).toEqual(new Set(['no true']))
      expect(server.connections + server.verbs().filter((verb) => verb === 'MAIL').length, reply).toBeLessThan(80)
    }
  })

  test('is tried no more often for a long queue than for a short one', async () => {
    const connectionsFor = async (count) => {
      const server = scriptedServer({ extensions, script: always('greeting', '421 Closing') })
      await many(closing(createPool(server.config({ retries: 0, maxConnections: 1 }))), count)
      return server.connections
    }
    expect(await connectionsFor(1000)).toBe(await connectionsFor(5))
  })

  test(
    'is waited for only so long after its last delivery',
    async () => {
      const script = perInterval(3, 3_600_000, 'end', '451 4.3.0 Later')
      const server = scriptedServer({ extensions, script })
      const outcomes = await many(closing(createPool(server.config({ retryDelay: 1, retries: 1 }))), 30)
      expect([server.received.length, outcomes.filter(({ error }) => error?.transient).length]).toEqual([3, 27])
    },
    { slow: true },
  )

  test('to one message, naming a limit, is not excused for as long as other mail flows', async () => {
    const script = (_, { line }) => (line.includes('slow@') ? '451 4.7.1 Limit exceeded' : undefined)
    const server = scriptedServer({ extensions, script })
    const pool = closing(createPool(server.config({ retryDelay: 1, retries: 0, maxConnections: 1 })))
    await many(pool, 1)
    let outcome
    void outcomeOf(pool.send(mail('x', { to: 'slow@example.org' }))).then((settled) => {
      outcome = settled
    })
    while (!outcome) await many(pool, 8)
    expect(outcome.error).toMatchObject({ delivery: 'no', transient: true })
  })

  test('to one message costs that one its retries, and the others nothing', async () => {
    const script = (_, { line }) => (line.includes('full@') ? '452 4.2.2 Mailbox full' : undefined)
    const server = scriptedServer({ extensions, script })
    const pool = closing(createPool(server.config({ retryDelay: 1, retries: 2, maxConnections: 1 })))
    await Promise.all([fails(pool.send(mail('x', { to: 'full@example.org' })), 'SMTP_REPLY'), many(pool, 20)])
    expect([server.received.length, server.commands.filter((line) => line.includes('full@')).length]).toEqual([20, 3])
  })
})
