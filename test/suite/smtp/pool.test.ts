import { AnywireError } from '../../../src/index.ts'
import { createPool } from '../../../src/smtp.ts'
import { closing, describe, expect, fails, test } from '../harness.ts'
import { at, gate, mail, outcomeOf, scriptedServer } from './scripted-server.ts'

const extensions = ['PIPELINING']
const many = (pool, count) =>
  Promise.all(Array.from({ length: count }, (_, index) => outcomeOf(pool.send(mail(index)))))

describe('an SMTP pool', () => {
  test('bounds its connections, and replaces each after maxMessages', async () => {
    const server = scriptedServer({ extensions })
    const pool = createPool(server.config({ maxConnections: 2, maxMessages: 5 }))
    await many(pool, 40)
    await pool.close()
    const carried = server.received.map(
      ({ connection }) => server.received.filter((m) => m.connection === connection).length,
    )
    expect([server.received.length, Math.max(...carried), server.mostOpen, server.open]).toEqual([40, 5, 2, 0])
  })

  test('keeps one connection for sends in a row, and pipelines those that overlap', async () => {
    const server = scriptedServer({ extensions })
    const pool = closing(createPool(server.config({ maxConnections: 1 })))
    for (const n of [1, 2, 3]) await pool.send(mail(n))
    const before = server.writes.length
    await many(pool, 20)
    expect([server.connections, server.writes.length - before]).toEqual([1, 21])
  })

  test('refuses more than maxQueue, and close drains the rest', async () => {
    const server = scriptedServer({ extensions, script: at('end', '451 Later') })
    const pool = createPool(server.config({ maxConnections: 1, maxQueue: 3, retryDelay: 2 }))
    const outcomes = many(pool, 5)
    expect(pool.pending).toBe(4)
    await pool.close()
    expect([server.received.length, server.open, server.verbs().at(-1)]).toEqual([4, 0, 'QUIT'])
    expect((await outcomes)[4].error).toMatchObject({ code: 'LIMIT', delivery: 'no', transient: true })
    expect(await fails(pool.send(mail()), 'CLOSED')).toMatchObject({ delivery: 'no', transient: false })
  })

  test('cancels the streams of a message that it turns away', async () => {
    const cancelled = []
    const streamed = (name) =>
      mail(name, { attachments: [{ content: new ReadableStream({ cancel: () => void cancelled.push(name) }) }] })
    const pool = createPool(scriptedServer().config())
    await expect(pool.send(streamed('aborted'), { signal: AbortSignal.abort('stop') })).rejects.toBe('stop')
    await pool.close()
    await fails(pool.send(streamed('late')), 'CLOSED')
    expect(cancelled).toEqual(['aborted', 'late'])
  })

  test('makes do with the one connection that a server allows, even if the refusals come first', async () => {
    const refused = gate()
    const script = (step, { connection }) => {
      if (step !== 'greeting') return undefined
      if (connection === 3) setTimeout(refused.open)
      return connection > 1 ? '421 4.7.0 Too many connections' : refused.opened
    }
    const server = scriptedServer({ extensions, script })
    await many(closing(createPool(server.config({ maxConnections: 3, retries: 0 }))), 6)
    expect(server.received.map(({ connection }) => connection)).toEqual(Array(6).fill(1))
  })

  test('holds messages back under a rate limit, and lets them go as it allows', async () => {
    const server = scriptedServer({ extensions })
    const controller = new AbortController()
    const pool = createPool(
      server.config({ rateLimit: { messages: 3, interval: 3_600_000 }, signal: controller.signal }),
    )
    const sends = [1, 2, 3, 4, 5].map((n) => outcomeOf(pool.send(mail(n))))
    await Promise.all(sends.slice(0, 3))
    controller.abort('shutting down')
    expect((await Promise.all(sends)).map(({ error }) => error)).toEqual([
      ...Array(3),
      'shutting down',
      'shutting down',
    ])
    await pool.close()
    expect([server.received.length, server.open]).toEqual([3, 0])

    await many(closing(createPool(server.config({ rateLimit: { messages: 2, interval: 5 } }))), 7)
    expect(server.received).toHaveLength(10)
  })

  test('closes an idle connection, and lets the process go meanwhile', async () => {
    const quit = gate()
    const server = scriptedServer({ script: at('QUIT', quit.open) })
    const alive = []
    const connect = async () => ({
      ...(await server.transport.connect()),
      keepProcessAlive: (keep) => alive.push(keep),
    })
    const pool = closing(createPool(server.config({ idleTimeout: 5, transport: { connect } })))
    await pool.send(mail(1))
    expect(alive.at(-1)).toBe(false)
    await quit.opened
    await pool.send(mail(2))
    expect(server.received.map(({ connection }) => connection)).toEqual([1, 2])
  })

  test('replaces a kept connection that has gone stale, without using up a retry or a stream', async () => {
    const whileIdle = ['421 4.4.2 Idle', '451 4.4.2 Timeout waiting for data', 'junk', undefined]
    const onReuse = ['421 4.4.2 Idle', '451 4.4.2 Timeout waiting for data', 'cut']
    const cases = [
      ...whileIdle.map((line) => ({ line })),
      ...onReuse.map((fault) => ({ script: at('MAIL', fault, 2) })),
    ]
    for (const { line, script } of cases) {
      const server = scriptedServer({ extensions, script })
      const pool = closing(createPool(server.config({ retries: 0 })))
      await pool.send(mail(1))
      if (!script) await server.interject(line)
      await pool.send(mail(2, { attachments: [{ content: new Blob(['streamed once']).stream() }] }))
      expect(server.received.map(({ connection }) => connection)).toEqual([1, 2])
      expect(server.received[1].data).toContain(btoa('streamed once'))
    }
  })

  test('retries with the same bytes, as often as it is told to', async () => {
    const server = scriptedServer({ script: (step) => (step === 'end' ? '451 4.7.1 Greylisted' : undefined) })
    const pool = closing(createPool(server.config({ retries: 2, retryDelay: 1 })))
    const error = await fails(pool.send(mail('x', { attachments: [{ content: new Blob(['again']) }] })), 'SMTP_REPLY')
    expect(error).toMatchObject({ delivery: 'no', transient: true })
    const contents = server.writes.filter((write) => write.includes('Message-ID'))
    expect(contents).toEqual(Array(3).fill(contents[0]))
  })

  test('does not retry a stream that it has read', async () => {
    const server = scriptedServer({ script: at('end', '451 Later') })
    const pool = closing(createPool(server.config({ retryDelay: 0 })))
    await fails(
      pool.send(mail('x', { attachments: [{ content: new Blob(['once']).stream() }] })),
      'SMTP_REPLY',
      'Later',
    )
    expect(server.received).toEqual([])
  })

  test('tries a wrong password once for each connection, not for each message', async () => {
    const server = scriptedServer({
      extensions: ['AUTH PLAIN'],
      script: (step) => (step === 'AUTH' ? '535 No' : undefined),
    })
    const pool = closing(createPool(server.config({ username: 'a', password: 'b', maxConnections: 2 })))
    expect(new Set((await many(pool, 50)).map(({ error }) => error.code))).toEqual(new Set(['SMTP_AUTH']))
    expect(server.connections).toBe(2)
  })

  test('fails every message when the server stays down, and recovers when it is back', async () => {
    const server = scriptedServer()
    let down = true
    const connect = () => (down ? Promise.reject(new Error('refused')) : server.transport.connect())
    const pool = closing(createPool(server.config({ transport: { connect }, retryDelay: 1 })))
    for (const { error } of await many(pool, 30)) {
      expect(error).toBeInstanceOf(AnywireError)
      expect(error).toMatchObject({ code: 'CONNECT_FAILED', delivery: 'no', transient: true })
    }
    down = false
    await many(pool, 3)
    expect(server.received).toHaveLength(3)
  })

  test('an abort stops one message, at whatever stage, and no other', async () => {
    for (const [step, nth] of [
      ['greeting', 1],
      ['MAIL', 1],
      ['end', 1],
      ['MAIL', 2],
      ['DATA', 2],
    ]) {
      const controller = new AbortController()
      const server = scriptedServer({ extensions, script: at(step, () => controller.abort('stop'), nth) })
      const pool = createPool(server.config({ maxConnections: 1, retries: 0 }))
      const sends = [pool.send(mail(1)), pool.send(mail(2), { signal: controller.signal }), pool.send(mail(3))]
      expect((await Promise.all(sends.map(outcomeOf))).map(({ error }) => error)).toEqual([
        undefined,
        'stop',
        undefined,
      ])
      await pool.close()
      expect([server.subjects(), server.open]).toEqual([['1', '3'], 0])
    }
  })

  test('an abort ends the wait for a retry', async () => {
    const controller = new AbortController()
    const script = (step) => (step === 'RSET' ? controller.abort('stop') : { RCPT: '450 Later' }[step])
    const pool = closing(createPool(scriptedServer({ script }).config({ retryDelay: 3_600_000 })))
    await expect(pool.send(mail(), { signal: controller.signal })).rejects.toBe('stop')
  })
})
