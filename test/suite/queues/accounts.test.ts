import { createQueueConsumer } from '../../../src/adapters/queues/consumer.ts'
import { queuedMail } from '../../../src/adapters/queues/queued-mail.ts'
import { pattern } from '../data.ts'
import { describe, expect, fails, test } from '../harness.ts'
import { consume, queued, runtime } from '../smtp/consuming.ts'
import { gate, mail, scriptedServer } from '../smtp/scripted-server.ts'

const forAccount = (account, name = account, fields = {}) => queued(name, fields, { account })
const refusing = (when, reply) => scriptedServer({ script: (step) => (step === when ? reply : undefined) })
const until = async (condition) => {
  while (!condition()) await new Promise((resolve) => setTimeout(resolve, 1))
}

/** One consumer for many batches. `batch` gives what became of each message, and fills that in as it happens. */
function service(config, options = {}) {
  const consumer = createQueueConsumer(runtime, { config, onFailure() {}, ...options })
  return (bodies, attempts = 1) => {
    const fates = bodies.map(() => '')
    const settle = (id, fate) => () => fates.splice(id, 1, fate)
    const messages = bodies.map((body, id) => ({
      id,
      body,
      attempts,
      ack: settle(id, 'ack'),
      retry: settle(id, 'retry'),
    }))
    return Object.assign(
      consumer({ messages }, {}).then(() => fates),
      { fates },
    )
  }
}

describe('accounts in a queue', () => {
  test('each account is asked for once, and its mail goes to its own server over one connection', async () => {
    const servers = { a: scriptedServer(), b: scriptedServer(), undefined: scriptedServer() }
    const asked = []
    const config = (_, account) => {
      asked.push(account)
      return servers[account].config()
    }
    const bodies = await Promise.all(
      ['a', 'b', undefined, 'a', 'b'].map((account, index) => forAccount(account, index)),
    )
    expect(await service(config)(bodies)).toEqual(Array(5).fill('ack'))
    expect(asked).toEqual(['a', 'b', undefined])
    expect(Object.values(servers).map((server) => [server.subjects(), server.connections])).toEqual([
      [['0', '3'], 1],
      [['1', '4'], 1],
      [['2'], 1],
    ])
  })

  test('accounts that are locked out, slow or without a config hold up and fail no other', async () => {
    const hold = gate()
    const slow = scriptedServer({ script: (step) => (step === 'greeting' ? hold.opened : undefined) })
    const [good, locked] = [scriptedServer(), refusing('MAIL', '554 5.7.1 Sending paused')]
    const configs = {
      throws: () => Promise.reject(new Error('No such customer')),
      unknown: () => undefined,
      hangs: () => hold.opened.then(() => slow.config()),
      locked: () => locked.config(),
      good: () => good.config(),
    }
    const slowOnes = Array.from({ length: 8 }, (_, index) => `slow ${index}`)
    const bodies = await Promise.all([...slowOnes, ...Object.keys(configs)].map((account) => forAccount(account)))
    const batch = service((_, account) => (configs[account] ?? slow.config)())(bodies)
    await until(() => batch.fates.filter(Boolean).length === 4)
    expect(batch.fates.slice(8)).toEqual(['retry', 'retry', '', 'retry', 'ack'])
    hold.open()
    expect((await batch).filter((fate) => fate === 'ack')).toHaveLength(10)
  })

  test("one account's accepted mail is no evidence against another's", async () => {
    const servers = { vague: refusing('end', '554 No'), good: scriptedServer() }
    const bodies = await Promise.all(['vague', 'good', 'good'].map((account) => forAccount(account)))
    expect(await service((_, account) => servers[account].config())(bodies)).toEqual(['retry', 'ack', 'ack'])
  })

  test('at most five connections are being established at once', async () => {
    const server = scriptedServer()
    let [connecting, most] = [0, 0]
    const connect = async () => {
      most = Math.max(most, ++connecting)
      await until(() => most >= 5)
      await new Promise((resolve) => setTimeout(resolve, 2))
      connecting--
      return server.transport.connect()
    }
    const bodies = await Promise.all(Array.from({ length: 20 }, (_, index) => forAccount(`customer ${index}`)))
    expect(await service(() => server.config({ transport: { connect } }))(bodies)).toEqual(Array(20).fill('ack'))
    expect(most).toBe(5)
  })

  test(
    'a server that was silent gets a short wait in the next batch, but not on a last attempt',
    async () => {
      let delay = 3000
      const greet = () => new Promise((resolve) => setTimeout(resolve, delay))
      const server = scriptedServer({ script: (step) => (step === 'greeting' ? greet() : undefined) })
      let connectTimeout = 5
      const batch = service(() => server.config({ connectTimeout }))
      const bodies = [await forAccount('a')]
      expect(await batch(bodies)).toEqual(['retry'])
      connectTimeout = 30_000
      const [early, last] = await Promise.all([batch(bodies, 2), batch(bodies, 4)])
      expect([early, last, server.received.length]).toEqual([['retry'], ['ack'], 1])
      delay = 2200
      expect(await batch(bodies)).toEqual(['ack'])
    },
    { slow: true },
  )

  test('each account has its own rate limit, which spans batches and which its config may replace', async () => {
    const server = scriptedServer()
    const hour = { messages: 1, interval: 3_600_000 }
    const config = (_, account) => server.config(account === 'large' ? { rateLimit: { ...hour, messages: 2 } } : {})
    const times = { lastCall: 60_000, deadline: 60_000, end: 60_000 }
    const consumer = createQueueConsumer(runtime, { config, rateLimit: hour, onFailure() {} }, times)
    const send = async (...accounts) => {
      const fates = []
      const settle = { attempts: 1, ack: () => fates.push('ack'), retry: () => fates.push('retry') }
      const bodies = await Promise.all(accounts.map((account) => forAccount(account)))
      await consumer({ messages: bodies.map((body) => ({ body, ...settle })) }, {})
      return fates
    }
    expect(await send('a', 'b', 'large', 'large')).toEqual(Array(4).fill('ack'))
    expect(await send('c')).toEqual(['ack'])
    times.lastCall = 30
    expect(await send('a', 'large')).toEqual(['retry', 'retry'])
  })

  test('data comes back in both callbacks, is not mailed, and stays with unsent', async () => {
    const server = scriptedServer({ script: (_, { line }) => (line.includes('busy') ? '450 Later' : undefined) })
    const data = { job: 'job-7', tags: ['é', null, 1.5] }
    const body = await queued(1, { to: 'ada@x.example, busy@x.example' }, { account: 'a', data })
    const [failures, sent] = [[], []]
    await consume(server, [body], { failures, onSent: (_, __, message) => sent.push(message.body) })
    expect([sent, failures]).toMatchObject([[{ account: 'a', data }], [{ outcome: 'partial', account: 'a', data }]])
    expect(failures[0].unsent).toEqual({ ...body, envelope: { ...body.envelope, to: ['busy@x.example'] } })
    expect(server.received[0].data).not.toContain('job-7')
  })

  test("a config that is not a function sends no account's mail", async () => {
    const [server, failures] = [scriptedServer(), []]
    const options = { config: server.config(), attempts: 4, failures }
    const { fates, thrown } = await consume(server, [await forAccount('a'), await queued('own')], options)
    expect([fates, thrown, server.subjects()]).toEqual([['exhausted INVALID_ARGUMENT, ack', 'ack'], undefined, ['own']])
    expect(failures[0].error.message).toContain('function of (env, account)')
  })

  test('what is not queued mail is kept until its attempts are used up', async () => {
    const server = scriptedServer()
    const good = await queued()
    const bodies = [{ tenant: 'a', mail: good }, JSON.stringify(good), [good], {}]
    bodies.push(
      { ...good, version: 2, account: 7 },
      { ...good, version: 2, stored: { key: 'x', sizes: [1], generation: 0 } },
    )
    expect((await consume(server, bodies, { attempts: 3 })).fates).toEqual(bodies.map(() => 'retry 120'))
    const last = await consume(server, bodies, { attempts: 4 })
    expect([last.fates, server.connections]).toEqual([bodies.map(() => 'exhausted INVALID_ARGUMENT, ack'), 0])
  })

  test('the format is version 2 only where something new is used, and options are copied', async () => {
    const versions = [{}, { account: undefined }, { account: 'a' }, { data: null }, { data: 0 }]
    expect(await Promise.all(versions.map(async (options) => (await queued(1, {}, options)).version))).toEqual([
      1, 1, 2, 2, 2,
    ])
    const options = { account: 'a', data: { job: 1, unset: undefined } }
    const queuing = queuedMail(mail(), options)
    Object.assign(options, { account: 'b' }).data.job = 2
    expect(await queuing).toMatchObject({ account: 'a', data: { job: 1 } })
  })

  test('options that would not come back as they were given are refused', async () => {
    const circle = {}
    circle.self = circle
    const notJson = [
      new Date(0),
      { at: new Date(0) },
      Number.NaN,
      1n,
      new Map(),
      [undefined],
      () => {},
      pattern(1),
      circle,
    ]
    for (const data of notJson) await fails(queued(1, {}, { data }), 'INVALID_ARGUMENT', 'data must be JSON')
    for (const account of ['', 7, null, {}]) await fails(queued(1, {}, { account }), 'INVALID_ARGUMENT', 'account')
    await fails(queued(1, {}, { tenant: 'a' }), 'INVALID_ARGUMENT', 'account, data, store')
    await fails(queued(1, {}, { data: 'x'.repeat(128_000) }), 'LIMIT', 'shorten the data')
  })
})
