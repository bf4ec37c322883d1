import { createPool, send, sendAll } from '../../../src/smtp.ts'
import { describe, expect, test } from '../harness.ts'
import { sweep } from './every-offset.ts'
import { expectTruthfulPool, randomCuts } from './random-cuts.ts'
import { at, DIALECTS, mail, outcomeOf, scriptedServer } from './scripted-server.ts'

const FAULTS = ['cut', 'stall', '451 4.3.0 Later', '421 4.3.2 Closing', '554 5.7.1 Never']
const login = { username: 'ada', password: 'secret' }
// In plain text this server answers without the event loop turning, so only a stall can meet this timeout.
const timeout = 5

/** The one right description of a send that met `fault` at `step`. */
function expectFailure(error, step, fault) {
  const silent = fault === 'cut' || fault === 'stall'
  const refusal = { AUTH: 'SMTP_AUTH', STARTTLS: 'SMTP_INSECURE' }[step] ?? 'SMTP_REPLY'
  const code = silent ? { cut: 'CLOSED', stall: 'TIMEOUT' }[fault] : refusal
  // The content of a small message is one write, so it has all gone out before the server meets any of it.
  const delivery = silent && (step === 'content' || step === 'end') ? 'unknown' : 'no'
  const transient = delivery === 'no' && !fault.startsWith('5')
  const actual = {
    code: error?.code,
    delivery: error?.delivery,
    transient: error?.transient,
    reply: error?.reply?.code,
  }
  const reply = silent ? undefined : Number(fault.slice(0, 3))
  expect(actual, `${fault} at ${step}`).toEqual({ code, delivery, transient, reply })
}

/** Each step of a transaction with each fault. */
function transactionFaults(extensions) {
  const steps = ['MAIL', 'RCPT', ...(extensions.includes('CHUNKING') ? [] : ['DATA']), 'content', 'end']
  return steps.flatMap((step) => FAULTS.map((fault) => [step, fault]))
}

describe('SMTP faults while connecting', () => {
  test('nothing is delivered, and the error says whether to try again', async () => {
    for (const step of ['greeting', 'EHLO', 'AUTH']) {
      for (const fault of FAULTS) {
        const script = (name) => (name === step || name === 'HELO' ? fault : undefined)
        const server = scriptedServer({ extensions: ['AUTH PLAIN'], script })
        expectFailure((await outcomeOf(send(mail(), server.config({ ...login, timeout })))).error, step, fault)
        expect([server.verbs().includes('MAIL'), server.open]).toEqual([false, 0])
      }
    }
  })

  test('a failed STARTTLS is never followed by anything in plain text', async () => {
    for (const fault of FAULTS) {
      const server = scriptedServer({ extensions: ['AUTH PLAIN', 'STARTTLS'], script: at('STARTTLS', fault) })
      const { error } = await outcomeOf(send(mail(), server.config({ ...login, encryption: 'starttls', timeout })))
      expectFailure(error, 'STARTTLS', fault)
      expect([server.verbs(), server.open]).toEqual([['EHLO', 'STARTTLS'], 0])
    }
  })
})

for (const [dialect, extensions] of Object.entries(DIALECTS)) {
  describe(`SMTP faults ${dialect}`, () => {
    test('sendAll stops at the failure, wherever it comes, and counts what was sent', async () => {
      for (const [step, fault] of transactionFaults(extensions)) {
        for (const nth of [1, 2, 4]) {
          const server = scriptedServer({ extensions, script: at(step, fault, nth) })
          const { error } = await outcomeOf(
            sendAll(
              [1, 2, 3, 4].map((n) => mail(n)),
              server.config({ timeout }),
            ),
          )
          await server.finished()
          expectFailure(error, step, fault)
          expect([error.sent, server.subjects(), server.open]).toEqual([nth - 1, ['1', '2', '3'].slice(0, nth - 1), 0])
        }
      }
    })

    test('a pool retries what was not delivered and may pass, and nothing else', async () => {
      for (const [step, fault] of transactionFaults(extensions)) {
        const server = scriptedServer({ extensions, script: at(step, fault, 2) })
        const pool = createPool(server.config({ maxConnections: 1, retryDelay: 0, timeout }))
        const outcomes = await Promise.all(
          [1, 2, 3].map((n) => outcomeOf(pool.send(mail(n, { to: `r${n}@example.org` })))),
        )
        await pool.close()
        const final = fault.startsWith('5') || (/cut|stall/.test(fault) && /content|end/.test(step))
        if (final) expectFailure(outcomes[1].error, step, fault)
        const expected = final ? ['1', '3'] : ['1', '2', '3']
        expect(server.subjects().sort(), `${fault} at ${step}`).toEqual(expected)
        expect(server.received.map(({ to }) => to)).toEqual(server.subjects().map((n) => [`r${n}@example.org`]))
        expect([outcomes.filter(({ error }) => !error).length, server.open]).toEqual([expected.length, 0])
      }
    })

    test('a message that was taken but not answered is unknown, and is not sent again', async () => {
      for (const after of ['cut', 'stall']) {
        const server = scriptedServer({ extensions, script: at('end', { after }) })
        const pool = createPool(server.config({ retryDelay: 0, timeout }))
        expectFailure((await outcomeOf(pool.send(mail()))).error, 'end', after)
        await pool.close()
        expect(server.received).toHaveLength(1)
      }
    })

    test('nothing after the final 250 fails the send or repeats it', async () => {
      const junk = ['\0\0junk\r\n', '250 again\r\n', '421 bye\r\n', '55'].map((after) => () => at('end', { after }))
      for (const script of [...junk, ...FAULTS.map((fault) => () => at('QUIT', fault))]) {
        const server = scriptedServer({ extensions, script: script() })
        expect((await send(mail(), server.config({ timeout }))).accepted).toEqual(['ada@example.org'])
        expect([server.received.length, server.open]).toEqual([1, 0])
      }
    })

    test('a pool tells the truth about 300 messages with seeded random cuts', async () => {
      const server = scriptedServer({ extensions, script: randomCuts(extensions.length + 1) })
      await expectTruthfulPool(server, server.config(), 300)
      expect([server.open, server.mostOpen]).toEqual([0, 4])
    })
  })
}

describe('SMTP at every byte offset', () => {
  for (const how of ['cut', 'stall', 'abort']) {
    test(`each ${how} ends in the whole result or in an error that is true`, async () => {
      for (const extensions of [[], ['PIPELINING'], ['PIPELINING', 'CHUNKING']]) {
        await sweep({ how, extensions, config: how === 'stall' ? { timeout } : {} })
      }
    })
  }
})
