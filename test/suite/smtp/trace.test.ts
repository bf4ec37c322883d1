import { connect, createPool, send, sendAll } from '../../../src/smtp.ts'
import { closing, describe, expect, fails, test } from '../harness.ts'
import { at, mail, outcomeOf, scriptedServer } from './scripted-server.ts'

const extensions = ['PIPELINING']
const stepOf = ({ type, line, reply }) => line?.split(' ')[0] ?? reply?.code ?? type
const DIALOGUE = ['MAIL', 'RCPT', 'DATA', 250, 250, 354, 'content', '.', 250]

function recorder() {
  const events = []
  return { events, trace: (event) => events.push(event) }
}

describe('an SMTP trace', () => {
  test('of a send has one id and rising times, from its start to its end', async () => {
    const { events, trace } = recorder()
    const result = await send(mail(), scriptedServer({ extensions }).config({ trace }))
    expect(events.map(stepOf)).toEqual(['start', 'connect', 220, 'EHLO', 250, ...DIALOGUE, 'QUIT', 221, 'close', 'end'])
    expect([...new Set(events.map(({ id }) => id))]).toEqual([expect.any(Number)])
    const times = events.map(({ time }) => time)
    expect([times, times[0] >= 0]).toEqual([times.toSorted((a, b) => a - b), true])
    expect(events.at(-1)).toMatchObject({ result, connection: 1 })
  })

  test('has the failure of a send that never got a connection', async () => {
    const { events, trace } = recorder()
    const transport = { connect: () => Promise.reject(new Error('refused')) }
    const error = await fails(send(mail(), { host: 'localhost', transport, trace }), 'CONNECT_FAILED')
    expect(events).toMatchObject([{ type: 'start' }, { type: 'failure', error, delivery: 'no', connection: 0 }])
  })

  test('tells whether an aborted mail may have been delivered', async () => {
    for (const [step, delivery] of [
      ['DATA', 'no'],
      ['end', 'unknown'],
    ]) {
      const { events, trace } = recorder()
      const stop = new AbortController()
      const server = scriptedServer({ script: at(step, () => stop.abort('stop') ?? 'stall') })
      await outcomeOf(closing(createPool(server.config())).send(mail(), { signal: stop.signal, trace }))
      expect(events.at(-1)).toMatchObject({ type: 'failure', error: 'stop', delivery })
    }
  })

  test("of one send on a pool or a connection has that message's events alone, and the config's has all in order", async () => {
    for (const open of [(config) => createPool({ ...config, maxConnections: 1 }), connect]) {
      const whole = recorder()
      const server = scriptedServer({ extensions })
      const sender = await open(server.config({ trace: whole.trace }))
      await sender.send(mail())
      const own = [1, 2, 3, 4, 5].map(recorder)
      await Promise.all(own.map(({ trace }, n) => sender.send(mail(n, { to: `r${n}@example.org` }), { trace })))
      await sender.close()
      for (const [n, { events }] of own.entries()) {
        expect(events.map(stepOf)).toEqual(['start', ...DIALOGUE, 'end'])
        expect(events[2].line).toContain(`r${n}@`)
        expect(whole.events.filter(({ id }) => id === events[0].id)).toEqual(events)
      }
      expect(whole.events.flatMap(({ line }) => (line && line !== '.' ? line : []))).toEqual(server.commands)
      expect(whole.events.slice(-3).map((event) => [stepOf(event), event.id])).toEqual([
        ['QUIT', undefined],
        [221, undefined],
        ['close', undefined],
      ])
    }
  })

  test('of sendAll ends every message that it started, and gives the error to the one that failed', async () => {
    const { events, trace } = recorder()
    const server = scriptedServer({ extensions, script: at('end', '554 5.6.0 No', 2) })
    const streamed = mail(4, { attachments: [{ content: new Blob(['x']).stream() }] })
    await fails(sendAll([mail(1), mail(2), mail(3), streamed], server.config({ trace })), 'SMTP_REPLY')
    const ends = events.filter(({ type }) => type === 'end' || type === 'failure')
    expect(ends.map(({ type, error }) => error?.code ?? type).sort()).toEqual(['CLOSED', 'CLOSED', 'SMTP_REPLY', 'end'])
    const second = events.findLast(({ line }) => line === '.').id
    expect(ends.find(({ error }) => error?.reply).id).toBe(second)
  })

  test('that throws changes nothing, and one that is no function is refused', async () => {
    const trace = () => {
      throw new Error('broken')
    }
    const pool = closing(createPool(scriptedServer().config({ trace })))
    expect((await pool.send(mail(), { trace: async () => trace() })).accepted).toHaveLength(1)
    await fails(pool.send(mail(), { trace: true }), 'INVALID_ARGUMENT', 'trace')
  })
})
