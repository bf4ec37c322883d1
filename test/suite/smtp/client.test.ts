import { connect, send, sendAll } from '../../../src/smtp.ts'
import { sleep } from '../data.ts'
import { closing, describe, expect, fails, test } from '../harness.ts'
import { at, DIALECTS, gate, mail, outcomeOf, scriptedServer } from './scripted-server.ts'

const raw = (name) => `Subject: ${name}\r\n\r\nbody\r\n`

describe('the SMTP client', () => {
  test('says how to call auth when given a name and a password', async () => {
    const client = closing(await connect(scriptedServer().config()))
    await fails(client.auth('ada', 'secret'), 'INVALID_ARGUMENT', /auth\(\{ username, password \}\)/)
  })

  for (const [dialect, extensions] of Object.entries(DIALECTS)) {
    test(`keeps calls that overlap in order and apart, ${dialect}`, async () => {
      const server = scriptedServer({ extensions, script: at('end', '550 5.7.1 Spam', 2) })
      const client = await connect(server.config())
      const to = (n) => `r${n}@example.org`
      const steps = (n) => [client.from('a@example.com'), client.to(to(n)), client.data(raw(n))]
      const whole = (n, fields?) => client.send(mail(n, { to: to(n), ...fields }))
      const calls = [
        whole(1),
        whole(2),
        whole(3),
        whole(4, { to: 'not an address' }),
        ...steps(5),
        whole(6),
        client.quit(),
      ]
      const codes = (await Promise.all(calls.map(outcomeOf))).map((outcome) => outcome?.error?.code)
      expect(codes.filter(Boolean)).toEqual(['SMTP_REPLY', 'INVALID_ARGUMENT'])
      expect(server.received.map((message) => message.to)).toEqual([1, 3, 5, 6].map((n) => [to(n)]))
      expect(server.subjects()).toEqual(['1', '3', '5', '6'])
      expect([server.verbs().at(-1), client.closed]).toEqual(['QUIT', true])
    })
  }

  test('a send waits for an open transaction to end', async () => {
    const server = scriptedServer()
    const client = closing(await connect(server.config()))
    await client.from('a@example.com')
    const later = client.send(mail('later'))
    await client.to('b@example.org')
    await client.data(raw('first'))
    await later
    expect(server.subjects()).toEqual(['first', 'later'])
  })

  test('a send gives up on a transaction that never ends', async () => {
    const client = closing(await connect(scriptedServer().config({ timeout: 5 })))
    await client.from('a@example.com')
    await fails(client.send(mail()), 'TIMEOUT', 'reset()')
    await client.reset()
    await client.send(mail())
  })

  test('calls out of order, or with a line break, are refused and send nothing', async () => {
    const server = scriptedServer({ extensions: ['AUTH PLAIN'] })
    const client = closing(await connect(server.config({ username: 'a', password: 'b' })))
    await client.auth()
    await fails(client.auth({ username: 'c', password: 'd' }), 'INVALID_ARGUMENT', 'already')
    await fails(client.to('b@example.org'), 'INVALID_ARGUMENT', 'from()')
    await fails(client.data(raw(1)), 'INVALID_ARGUMENT', 'from()')
    await fails(client.hello('a.example\r\nRSET'), 'INVALID_ARGUMENT')
    await fails(client.from('a@example.com>\r\nRCPT TO:<x@example.org'), 'INVALID_ARGUMENT')
    await client.from('')
    await fails(client.from('a@example.com'), 'INVALID_ARGUMENT', 'is open')
    await fails(client.to('b@example.org\r\nDATA'), 'INVALID_ARGUMENT')
    await fails(client.to('é@example.org'), 'UNSUPPORTED')
    await fails(client.data(raw(1)), 'INVALID_ARGUMENT', 'no recipient')
    expect(server.commands.slice(2)).toEqual(['MAIL FROM:<>', 'RSET'])
  })

  test('a failed connection stays failed', async () => {
    const client = await connect(scriptedServer({ script: at('MAIL', '421 4.4.2 Idle too long') }).config())
    for (const call of [() => client.send(mail()), () => client.send(mail()), () => client.from('a@example.com')]) {
      expect(await fails(call, 'SMTP_REPLY', 'Idle too long')).toMatchObject({ delivery: 'no', transient: true })
    }
    expect(client.closed).toBe(true)
    await client.quit()
  })

  test('aborting a waiting send leaves the one before it unharmed', async () => {
    for (const extensions of Object.values(DIALECTS)) {
      const controller = new AbortController()
      const server = scriptedServer({ extensions, script: at('end', () => controller.abort('stop')) })
      const client = await connect(server.config())
      const sends = [client.send(mail(1)), client.send(mail(2), { signal: controller.signal })]
      expect(await Promise.all(sends.map(outcomeOf))).toMatchObject([
        { accepted: ['ada@example.org'] },
        { error: 'stop' },
      ])
      await client.quit()
      await server.finished()
      expect(server.subjects()).toEqual(['1'])
    }
  })

  test('close fails what is under way, truthfully', async () => {
    const reached = gate()
    const server = scriptedServer({ script: at('end', () => reached.open() ?? 'stall') })
    const client = await connect(server.config())
    const sends = [1, 2].map((n) => outcomeOf(client.send(mail(n))))
    await reached.opened
    await client.close()
    expect((await Promise.all(sends)).map(({ error }) => `${error.code} ${error.delivery}`)).toEqual([
      'CLOSED unknown',
      'CLOSED no',
    ])
    expect(server.open).toBe(0)
  })

  test('a message is read when it is handed over, and a trace that throws changes nothing', async () => {
    const server = scriptedServer()
    const client = closing(await connect(server.config({ trace: () => JSON.parse('') })))
    const message = mail('x', { to: [] })
    await Promise.all(
      ['a@example.org', 'b@example.org'].map((address) => {
        message.to[0] = address
        return client.send(message)
      }),
    )
    expect(server.received.map(({ to }) => to)).toEqual([['a@example.org'], ['b@example.org']])
  })

  test('a trace that rejects leaves no unhandled rejection', async () => {
    const trace = () => Promise.reject(new Error('the log is down'))
    expect((await send(mail(), scriptedServer().config({ trace }))).accepted).toHaveLength(1)
    // The harness hears of such a rejection only once the event loop has turned.
    await sleep(0)
  })

  test('an abort from the trace never ends a message without its last piece', async () => {
    const server = scriptedServer()
    const controller = new AbortController()
    const trace = ({ line }) => line === '.' && controller.abort('stop')
    await expect(send(mail(), server.config({ trace, signal: controller.signal }))).rejects.toBe('stop')
    await server.finished()
    expect(server.writes.at(-1)).toBe('DATA\r\n')
  })
})

describe('sendAll', () => {
  test('does not connect for no messages, or for a first one that is invalid', async () => {
    const server = scriptedServer()
    expect(await sendAll([], server.config())).toEqual([])
    expect((await fails(sendAll([mail('a\r\nBcc: x@example.org')], server.config()), 'INVALID_ARGUMENT')).sent).toBe(0)
    await fails(sendAll(mail(), server.config()), 'INVALID_ARGUMENT', 'array')
    expect(server.connections).toBe(0)
  })

  test('cancels the streams of messages that it does not send', async () => {
    let cancelled = 0
    const streamed = () =>
      mail('x', { attachments: [{ content: new ReadableStream({ cancel: () => void cancelled++ }) }] })
    const server = scriptedServer({ script: at('MAIL', '550 No') })
    await fails(sendAll([mail(), ...Array.from({ length: 6 }, streamed)], server.config()), 'SMTP_REPLY')
    await fails(send(streamed(), server.config({ port: 0 })), 'INVALID_ARGUMENT')
    await fails(sendAll([streamed()], server.config({ port: 0 })), 'INVALID_ARGUMENT')
    await server.finished()
    expect(cancelled).toBe(8)
  })

  test('stops at an invalid message, or at an iterator that throws', async () => {
    function* failing() {
      yield* [mail(1), mail(2)]
      throw new Error('no more rows')
    }
    for (const messages of [[mail(1), mail(2), mail(3, { to: [] }), mail(4)], failing()]) {
      const server = scriptedServer({ extensions: ['PIPELINING'] })
      expect(await fails(sendAll(messages, server.config()), 'INVALID_ARGUMENT')).toMatchObject({
        sent: 2,
        results: [{ response: '250 2.0.0 Queued as 1' }, { response: '250 2.0.0 Queued as 2' }],
        delivery: 'no',
      })
      await server.finished()
      expect(server.subjects()).toEqual(['1', '2'])
    }
  })
})
