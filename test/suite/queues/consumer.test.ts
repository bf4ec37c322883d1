import { createQueueConsumer } from '../../../src/adapters/queues/consumer.ts'
import { pattern } from '../data.ts'
import { describe, expect, fails, test } from '../harness.ts'
import { consume, queued, runtime } from '../smtp/consuming.ts'
import { at, mail, scriptedServer } from '../smtp/scripted-server.ts'

const extensions = ['PIPELINING']

const byRecipient = (_, { line }) =>
  line.includes('busy') ? '450 Later' : line.includes('unknown') ? '550 No' : undefined

describe('the queue consumer', () => {
  test('sends a batch over one connection, and gives each outcome its due', async () => {
    const server = scriptedServer({ extensions, script: byRecipient })
    const recipients = ['ada@x.example', 'busy@x.example', 'unknown@x.example', 'ada@x.example, busy@x.example']
    const bodies = await Promise.all(recipients.map((to, index) => queued(index, { to })))
    const sent = []
    const onSent = ({ messageId }) => sent.push(messageId)
    const { fates } = await consume(server, [...bodies, mail(), null, { ...bodies[0], version: 3 }], { onSent })
    expect(fates).toEqual([
      'ack',
      'retry 30',
      'permanent SMTP_REPLY, ack',
      'ack, partial SMTP_REPLY',
      'retry 30',
      'retry 30',
      'retry 30',
    ])
    expect([server.subjects(), server.connections]).toEqual([['0', '3'], 1])
    expect(sent).toEqual([bodies[0].messageId, bodies[3].messageId])
  })

  test('never retries an unknown outcome, and sends the rest on a new connection', async () => {
    const server = scriptedServer({ extensions, script: at('end', { after: 'cut' }) })
    expect((await consume(server, [await queued(1), await queued(2)])).fates).toEqual(['ack, unknown CLOSED', 'ack'])
    expect(server.subjects()).toEqual(['1', '2'])
  })

  test('backs off, and reports the last attempt before the queue would drop it', async () => {
    const server = scriptedServer({ script: (step) => (step === 'greeting' ? '421 Busy' : undefined) })
    const bodies = [await queued(1), await queued(2)]
    expect((await consume(server, bodies, { attempts: 3 })).fates).toEqual(['retry 120', 'retry 120'])
    expect(server.connections).toBe(1)
    expect((await consume(server, bodies, { attempts: 4 })).fates).toEqual(Array(2).fill('exhausted SMTP_REPLY, ack'))
  })

  test('keeps an undelivered message if the callback or the config fails', async () => {
    const server = scriptedServer({ script: (step, context) => (step === 'end' ? 'cut' : byRecipient(step, context)) })
    const bodies = [await queued(1, { to: 'unknown@x.example' }), await queued(2)]
    const failure = new Error('database down')
    const onFailure = () => Promise.reject(failure)
    expect(await consume(server, bodies, { onFailure })).toEqual({ fates: ['retry 30', 'ack'], thrown: failure })
    const { fates, thrown } = await consume(server, bodies, { config: server.config({ username: 'no password' }) })
    expect([fates, thrown.code]).toEqual([['retry 30', 'retry 30'], 'INVALID_ARGUMENT'])
    await fails(() => createQueueConsumer(runtime, { config: server.config() }), 'INVALID_ARGUMENT', 'onFailure')
  })

  test('a redelivered message is the same to the byte, and keeps its options and its Bcc', async () => {
    const server = scriptedServer({ extensions: ['DSN'] })
    const attachments = [{ filename: 'a.bin', content: pattern(5000) }]
    const body = await queued('Grüße', { bcc: 'hidden@x.example', attachments, dsn: { id: 'order-7' } })
    for (const attempts of [1, 2]) await consume(server, [body], { attempts })
    expect(server.received.map(({ data }) => data)).toEqual([body.content, body.content])
    expect(body.content).toContain(`Message-ID: ${body.messageId}`)
    expect(server.received[0].to).toEqual(['ada@example.org', 'hidden@x.example'])
    expect(server.commands[1]).toBe('MAIL FROM:<shop@example.com> ENVID=order-7')
  })

  test('reads version 1 of the format', async () => {
    const server = scriptedServer()
    const body = {
      version: 1,
      envelope: { from: 'a@x.example', to: ['b@x.example'] },
      content: 'Subject: old\r\n\r\nhi\r\n',
    }
    await consume(server, [body])
    expect(server.received).toMatchObject([{ ...body.envelope, data: body.content }])
  })

  test('a message that is invalid, or too large for a queue, fails when it is queued', async () => {
    await fails(queued('x', { to: 'nobody' }), 'INVALID_ARGUMENT')
    await fails(queued('x', { attachments: [{ content: pattern(100_000) }] }), 'LIMIT')
    expect((await queued('x', { attachments: [{ content: pattern(85_000) }] })).content.length).toBeGreaterThan(110_000)
  })

  test('refuses bad options, and a config with a signal', async () => {
    const server = scriptedServer()
    for (const options of [
      { retries: 1 },
      { config: undefined },
      { onSent: 1 },
      { maxAttempts: 0 },
      { deadLetter: 'no' },
      { maxMessages: 0 },
      { rateLimit: { recipients: 0 } },
      { retryDelaySeconds: 43_201 },
    ])
      await fails(consume(server, [], options), 'INVALID_ARGUMENT', Object.keys(options)[0])
    const config = server.config({ signal: new AbortController().signal })
    const { thrown } = await consume(server, [await queued()], { config })
    await fails(Promise.reject(thrown), 'INVALID_ARGUMENT', /takes no signal/)
    const wrong = await consume(server, [], { config: server.config({ secure: true }) })
    await fails(Promise.reject(wrong.thrown), 'INVALID_ARGUMENT', /no "secure"/)
  })
})
