import { createQueueConsumer } from '../../../src/adapters/queues/consumer.ts'
import { describe, expect, fails, peer, test } from '../harness.ts'
import { consume, queued, runtime } from '../smtp/consuming.ts'
import { at, gate, scriptedServer } from '../smtp/scripted-server.ts'
import { addresses, all, always, copiesAt, perInterval, perSession, perTransaction } from '../smtp/server-limits.ts'

const extensions = ['PIPELINING', 'AUTH PLAIN']
const batchOf = (count) => Promise.all(Array.from({ length: count }, (_, index) => queued(index)))
const HOUR = 3_600_000

describe("the queue consumer, where the failure is not the mail's", () => {
  test('retries a whole batch after a refused login, which it tries once', async () => {
    const server = scriptedServer({ extensions, script: always('AUTH', '535 5.7.8 Expired') })
    const config = server.config({ username: 'a', password: 'b' })
    expect((await consume(server, await batchOf(100), { config })).fates).toEqual(Array(100).fill('retry 30'))
    expect(server.connections).toBe(1)
  })

  test('retries after a failure of the certificate, the connection or the account', async () => {
    const { server: identity } = await peer('certificates', 'pki')
    const bodies = await batchOf(3)
    for (const [options, fields] of [
      [{ identity }, { encryption: 'starttls' }],
      [{}, { encryption: 'starttls' }],
      [{}, { username: 'a', password: 'b' }],
      [{ script: always('greeting', '554 5.7.1 Blocked') }],
      [{ script: always('greeting', 'HTTP/1.1 400 Bad') }],
      [{ script: always('MAIL', 'garbage') }],
      [{ script: always('MAIL', '530 5.7.0 Must issue a STARTTLS command first') }],
      [{ script: always('MAIL', '550 5.1.8 Access denied, bad outbound sender') }],
      [{ script: always('RCPT', '553 5.7.1 Sender address rejected: not logged in') }],
      [{ script: always('RCPT', '554 5.7.1 <ada@example.org>: Relay access denied') }],
      [{ script: always('end', '550 5.4.5 Daily user sending limit exceeded') }],
    ]) {
      const server = scriptedServer(options)
      const config = server.config(fields)
      expect((await consume(server, bodies, { config })).fates).toEqual(Array(3).fill('retry 30'))
      expect((await consume(server, bodies, { config, attempts: 4 })).fates[2]).toMatch(/^exhausted \w+, ack$/)
    }
  })

  test("tells a provider's refusal of the account from its refusal of the mail", async () => {
    const bodies = await batchOf(1)
    const exchange = 'STOREDRV.Submission.Exception'
    for (const [fate, replies] of Object.entries({
      'retry 30': [
        ['end', `554 5.2.0 ${exchange}:SubmissionQuotaExceededException`],
        ['end', `554 5.2.2 mailbox full; ${exchange}:QuotaExceededException.MapiExceptionShutoffQuotaExceeded`],
        ['end', `554 5.2.0 ${exchange}:OutboundSpamException`],
        ['end', '550 5.1.90 Reached the limit for message recipients'],
        ['end', '550 5.7.708 Access denied, traffic not accepted from this IP'],
        ['RCPT', '550 5.7.57 Anonymous mail'],
        ['RCPT', '550 5.7.1 Invalid credentials for relay'],
        ['end', '550 5.7.1 Daily SMTP relay limit exceeded for customer'],
        ['end', '554 Message rejected: Sending paused for this account'],
        ['RCPT', '554 5.7.1 Service unavailable; Client host [192.0.2.1] blocked using a list'],
        ['RCPT', '550 SMTP AUTH is required for message submission on port 587'],
        ['RCPT', '550 Domain example.com has exceeded the max emails per hour'],
        ['MAIL', '550 5.7.0 Authentication required'],
        ['MAIL', '554 5.7.1 This account is locked'],
      ],
      'permanent SMTP_REPLY, ack': [
        ['MAIL', '550 5.7.1 <shop@example.com>: Sender address rejected: not owned by user a'],
        ['MAIL', '552 Too big'],
        ['RCPT', '550 5.1.1 <"relay denied"@example.org>: User unknown'],
        ['RCPT', '552 5.2.2 Quota exceeded'],
        ['end', `554 5.6.0 ${exchange}:InvalidRecipientsException`],
        ['end', '554 5.7.1 Spam'],
      ],
    })) {
      for (const [step, reply] of replies)
        expect((await consume(scriptedServer({ script: always(step, reply) }), bodies)).fates, reply).toEqual([fate])
    }
  })

  test('keeps recipients who were refused over the account, whatever became of the others, and says so', async () => {
    const replies = { gone: '550 5.1.1 No', far: '554 5.7.1 Relay access denied', busy: '450 Later' }
    const byName = (_, { line }) => replies[/<(\w+)@/.exec(line)?.[1]]
    const lists = ['gone@x, far@x', 'ada@x, gone@x, far@x, busy@x', 'ada@x, gone@x']
    const bodies = await Promise.all(lists.map((to) => queued('x', { to })))
    for (const [script, outcome] of [
      [byName, 'partial SMTP_REPLY'],
      [all(byName, always('end', { after: 'cut' })), 'unknown CLOSED'],
    ]) {
      const failures = []
      const { fates } = await consume(scriptedServer({ script }), bodies, { failures })
      expect(fates).toEqual(['retry 30', `ack, ${outcome}`, `ack, ${outcome}`])
      expect(failures.map(({ unsent }) => unsent?.envelope.to)).toEqual([['far@x', 'busy@x'], undefined])
      expect(failures[0].error.message).toMatch(/2 of the recipients.*"unsent"/)
    }
  })

  test('does not blame a mail for what ended the connection before its turn', async () => {
    const server = scriptedServer({ extensions, script: at('end', { after: 'cut' }) })
    expect((await consume(server, await batchOf(3))).fates.slice(1)).toEqual(['ack', 'ack'])
    const rude = scriptedServer({ script: at('end', { after: '554 Go away\r\n' }) })
    expect((await consume(rude, await batchOf(3))).fates).toEqual(['ack', 'ack', 'ack'])
  })

  test('with deadLetter acknowledges only what somebody has or may have', async () => {
    const script = all(
      at('end', 'cut'),
      (_, { line }) => ({ 'RCPT TO:<busy@x>': '450 No', 'RCPT TO:<gone@x>': '550 No' })[line],
    )
    const bodies = await Promise.all(['ada@x', 'ada@x', 'busy@x', 'gone@x'].map((to) => queued('x', { to })))
    expect((await consume(scriptedServer({ script }), bodies, { deadLetter: true, attempts: 4 })).fates).toEqual([
      'ack, unknown CLOSED',
      'ack',
      'exhausted SMTP_REPLY, retry 240',
      'permanent SMTP_REPLY, retry 240',
    ])
  })
})

describe("the queue consumer, at a server's limits", () => {
  test('sends a whole batch through limits on sessions and on rate', async () => {
    for (const script of [perSession(10), perInterval(40, 50)]) {
      const server = scriptedServer({ extensions, script })
      expect((await consume(server, await batchOf(100))).fates).toEqual(Array(100).fill('ack'))
      expect([new Set(server.subjects()).size, server.received.length, server.mostOpen]).toEqual([100, 100, 1])
    }
  })

  test('replaces its connection after maxMessages', async () => {
    const server = scriptedServer({ extensions })
    await consume(server, await batchOf(5), { maxMessages: 2 })
    expect(server.received.map(({ connection }) => connection)).toEqual([1, 1, 2, 2, 3])
  })

  test('never retries a mail that some recipients have, and hands over the rest', async () => {
    const to = addresses(9)
    const body = await queued('x', { to })
    const down = (step, { received }) => (step === 'MAIL' && received === 2 ? '530 Log in' : undefined)
    const server = scriptedServer({ script: all(at('end', { after: 'cut' }, 2), down, perTransaction(3)) })
    const failures = []
    expect((await consume(server, [body], { failures, deadLetter: true })).fates).toEqual(['ack, unknown CLOSED'])
    const [{ result, unsent }] = failures
    expect([result.accepted, result.unknown]).toEqual([to.slice(0, 3), to.slice(3, 6)])
    expect(unsent).toEqual({ ...body, envelope: { ...body.envelope, to: to.slice(6) } })
    expect([...copiesAt(server).values()]).toEqual(Array(6).fill(1))
  })

  test('tries again by itself for the rest of a list', async () => {
    const server = scriptedServer({ script: all(at('MAIL', 'cut', 2), at('MAIL', 'cut', 2), perTransaction(3)) })
    expect((await consume(server, [await queued('x', { to: addresses(5) })])).fates).toEqual(['ack'])
    expect([...copiesAt(server).values()]).toEqual(Array(5).fill(1))
  })

  test('keeps to rateLimit from one batch to the next, and retries what it has no time to begin', async () => {
    const server = scriptedServer()
    const fates = []
    const options = { config: server.config(), onFailure: () => {}, rateLimit: { recipients: 3, interval: HOUR } }
    const times = { lastCall: HOUR, deadline: HOUR, end: HOUR }
    const consumer = createQueueConsumer(runtime, options, times)
    const message = (body) => ({ body, attempts: 1, ack: () => fates.push('ack'), retry: () => fates.push('retry') })
    await consumer({ messages: [message(await queued('x', { to: addresses(3) }))] }, {})
    times.lastCall = 20
    await consumer({ messages: (await batchOf(2)).map(message) }, {})
    expect([fates, server.received.length, server.open]).toEqual([['ack', 'retry', 'retry'], 1, 0])
  })

  test('ends in time whatever hangs, and tells the truth about the mail that was under way', async () => {
    const bodies = await batchOf(5)
    const retries = (count) => Array(count).fill('retry 30')
    // The scripted server answers without the event loop turning, so only a stall can meet these times.
    const times = { lastCall: 100, deadline: 120, end: HOUR }
    for (const [script, expected] of [
      [at('greeting', 'stall'), retries(5)],
      [at('RCPT', 'stall', 2), ['ack', ...retries(4)]],
      [at('end', { after: 'stall' }, 2), ['ack', 'ack, unknown TIMEOUT', ...retries(3)]],
    ]) {
      expect((await consume(scriptedServer({ extensions, script }), bodies, { times })).fates).toEqual(expected)
    }
    const never = () => gate().opened
    expect((await consume(scriptedServer(), bodies, { times, config: never })).fates).toEqual(retries(5))
    const { fates, thrown } = await consume(scriptedServer(), [bodies[0]], {
      times: { ...times, end: 140 },
      onSent: never,
    })
    expect(fates).toEqual(['ack'])
    await fails(Promise.reject(thrown), 'TIMEOUT', 'max_batch_size')
  })
})
