import { connect, createPool, send, sendAll } from '../../../src/smtp.ts'
import { closing, describe, expect, fails, peer, test } from '../harness.ts'
import { at, DIALECTS, mail, outcomeOf, scriptedServer } from './scripted-server.ts'
import { addresses, all, always, perSession, perTransaction } from './server-limits.ts'

const to = addresses(250)
const letter = (fields = {}) => mail('list', { to: undefined, bcc: to, ...fields })
const extensions = ['PIPELINING']
const sizes = (server) => server.received.map((message) => message.to.length)
const refusals = ({ rejected }) => [...new Set(rejected.map(({ reply, transient }) => `${reply.code} ${transient}`))]
const namesIn = (rejected) => rejected.map(({ address }) => address)

function expectEveryone(server, result, expected) {
  expect([result.accepted, result.rejected, result.unknown]).toEqual([to, [], undefined])
  expect([sizes(server), server.received.flatMap((message) => message.to)]).toEqual([expected, to])
  expect(new Set(server.received.map(({ data }) => data)).size).toBe(1)
}

describe('a long list of recipients (RFC 5321 §4.5.3.1.8 and §4.5.3.1.10)', () => {
  for (const [dialect, extensions] of Object.entries(DIALECTS)) {
    test(`goes in three transactions of the same bytes, before the next message, ${dialect}`, async () => {
      const server = scriptedServer({ extensions, script: perTransaction(100) })
      const [result] = await sendAll([letter(), mail('next')], server.config())
      expect([server.received.pop().to, server.connections]).toEqual([['ada@example.org'], 1])
      expectEveryone(server, result, [100, 100, 50])
    })
  }

  test('from send, a client and a pool, signed once', async () => {
    const dkim = { domain: 'example.com', selector: 's', key: await peer('certificates', 'generateKey', 'Ed25519') }
    const message = letter({ attachments: [{ content: new Blob(['twice']) }] })
    for (const sender of [
      (config) => send(message, config),
      async (config) => closing(await connect(config)).send(message),
      (config) => closing(createPool(config)).send(message),
    ]) {
      const server = scriptedServer({ extensions, script: perTransaction(130) })
      expectEveryone(server, await sender(server.config({ dkim })), [130, 120])
    }
  })

  test('after a 552, or a reply that does not say why', async () => {
    for (const reply of [
      '552 5.5.3 No more',
      '552 Too many recipients',
      '451 Too many recipients',
      '452 No',
      '552 No',
    ]) {
      const server = scriptedServer({ extensions, script: perTransaction(125, reply) })
      expectEveryone(server, await send(letter(), server.config()), [125, 125])
    }
  })

  test('to a server that hangs up on those who offer too many', async () => {
    let errors = 0
    const strict = (step, { recipients }) => {
      if (step === 'MAIL') errors = 0
      if (step === 'RCPT' && recipients >= 70) return ++errors > 10 ? '421 Goodbye' : '452 Too many recipients'
    }
    for (const script of [strict, perTransaction(70, '421 Too many recipients')]) {
      const server = scriptedServer({ extensions, script })
      expectEveryone(server, await send(letter(), server.config()), [70, 70, 70, 40])
    }
  })

  test('keeps its bytes on a new connection that offers more', async () => {
    const hello = (step, { connection }) => (step === 'EHLO' && connection > 1 ? '250-hi\r\n250 8BITMIME' : undefined)
    const server = scriptedServer({ script: all(hello, perSession(1, 'end'), perTransaction(125)) })
    expectEveryone(server, await send(letter({ text: 'Grüße' }), server.config()), [125, 125])
  })

  test('is not split for a full mailbox, nor against a policy', async () => {
    for (const [script, count, expected] of [
      [at('RCPT', '552 5.2.2 Over its limit', 7), 249, '552 false'],
      [at('RCPT', '452 4.2.2 Over its limit', 7), 249, '452 true'],
      [at('RCPT', '450 4.7.1 <ratelimit@example.org>: Later', 7), 249, '450 true'],
      [perTransaction(100, '550 5.5.3 Too many recipients'), 100, '550 false'],
    ]) {
      const server = scriptedServer({ extensions, script })
      expect([refusals(await send(letter(), server.config())), sizes(server)]).toEqual([[expected], [count]])
    }
    const server = scriptedServer({ extensions, script: all(perTransaction(100), always('DATA', '503 Too many')) })
    expect(await fails(send(letter(), server.config()), 'SMTP_REPLY', '503')).toMatchObject({
      delivery: 'no',
      transient: false,
    })
    expect(server.verbs().filter((verb) => verb === 'MAIL')).toHaveLength(1)
  })

  test("a 552 that turns out to be the recipient's own is permanent, and stops nobody else", async () => {
    const server = scriptedServer({ script: (_, { line }) => (line.includes('<r7@') ? '552 No' : undefined) })
    const [result] = await sendAll([letter(), mail()], server.config())
    expect([namesIn(result.rejected), refusals(result), sizes(server)]).toEqual([[to[7]], ['552 false'], [249, 1]])
  })

  test('a later transaction that fails leaves a result that is true, and stops sendAll', async () => {
    for (const [step, fault, expected] of [
      ['end', '554 5.7.1 Spam', ['452 true', '554 false']],
      ['MAIL', '530 5.7.0 Log in again', ['530 true']],
      ['MAIL', '354 Out of turn', ['452 true']],
    ]) {
      const server = scriptedServer({ extensions, script: all(at(step, fault, 2), perTransaction(100)) })
      // The server answers without the event loop turning, so the timeout only ends the wait after its reply out of turn.
      const { sent, results, delivery } = await fails(
        sendAll([letter(), mail()], server.config({ timeout: 20 })),
        'CLOSED',
        'earlier',
      )
      expect([sent, delivery, sizes(server), results[0].accepted]).toEqual([1, 'no', [100], to.slice(0, 100)])
      expect([namesIn(results[0].rejected), refusals(results[0]).sort()]).toEqual([to.slice(100), expected])
    }
  })

  test('a client reports those who have it when a later transaction fails', async () => {
    const server = scriptedServer({ script: all(at('end', '554 No', 2), perTransaction(100)) })
    const { accepted, rejected } = await closing(await connect(server.config())).send(letter())
    expect([accepted, namesIn(rejected)]).toEqual([to.slice(0, 100), to.slice(100)])
  })

  test('an abort in mid-list gives no result, which would call those in doubt unsent', async () => {
    const controller = new AbortController()
    const abort = () => controller.abort('stop') ?? { after: 'stall' }
    const server = scriptedServer({ extensions, script: all(at('end', abort, 2), perTransaction(100)) })
    expect(await outcomeOf(send(letter(), server.config({ signal: controller.signal })))).toEqual({ error: 'stop' })
    await server.finished()
    expect(sizes(server)).toEqual([100, 100])
  })

  test('goes on in the same transaction if the server turns out to have room', async () => {
    const server = scriptedServer({ extensions, script: at('RCPT', '452 4.5.3 Not that domain too', 7) })
    expect([(await send(letter(), server.config())).rejected, sizes(server)]).toEqual([[], [249, 1]])
  })

  test('a pool retries only those who do not have it', async () => {
    const script = all(at('MAIL', 'cut', 2), at('end', '451 Later', 2), at('end', '451 Later', 2), perTransaction(100))
    const server = scriptedServer({ extensions, script })
    expectEveryone(server, await closing(createPool(server.config({ retryDelay: 1 }))).send(letter()), [100, 100, 50])
  })

  test('the recipients of an unanswered transaction are unknown, and the rest still get it', async () => {
    for (const nth of [1, 2, 3]) {
      const server = scriptedServer({ extensions, script: all(at('end', { after: 'cut' }, nth), perTransaction(100)) })
      const { accepted, rejected, unknown } = await closing(createPool(server.config({ retries: 0 }))).send(letter())
      expect([unknown, rejected, sizes(server)]).toEqual([to.slice(nth * 100 - 100, nth * 100), [], [100, 100, 50]])
      expect(accepted).toEqual(to.filter((address) => !unknown.includes(address)))
    }
  })

  test('it fails as unknown if nobody is known to have it, whatever happened last', async () => {
    const down = (step, { connection }) => (step === 'greeting' && connection > 1 ? '421 Down' : undefined)
    const server = scriptedServer({ script: all(down, always('end', { after: 'cut' }), perTransaction(100)) })
    const error = await fails(send(letter(), server.config()), 'CLOSED')
    expect([error.delivery, error.transient, namesIn(error.rejected)]).toEqual(['unknown', false, to.slice(100)])
    const mute = scriptedServer({ script: all(always('end', { after: 'cut' }), perTransaction(100)) })
    expect(await fails(send(letter(), mute.config()), 'CLOSED')).toMatchObject({ delivery: 'unknown', rejected: [] })
    expect(sizes(mute)).toEqual([100, 100, 50])
  })

  test('content that cannot be read twice leaves the rest as transient rejections', async () => {
    const server = scriptedServer({ extensions, script: perTransaction(100, '552 Too many recipients') })
    const message = letter({ attachments: [{ content: new Blob(['once']).stream() }] })
    const result = await closing(createPool(server.config())).send(message)
    expect([sizes(server), namesIn(result.rejected), refusals(result)]).toEqual([[100], to.slice(100), ['552 true']])
  })

  test('content that cannot be read twice is not offered on another connection', async () => {
    for (const sender of [send, (message, config) => closing(createPool(config)).send(message)]) {
      const server = scriptedServer({ script: all(always('end', { after: 'cut' }), perTransaction(100)) })
      const message = letter({ attachments: [{ content: new Blob(['once']).stream() }] })
      const { delivery, rejected } = await fails(sender(message, server.config()), 'CLOSED')
      expect([delivery, namesIn(rejected), server.connections]).toEqual(['unknown', to.slice(100), 1])
    }
  })

  test('requireAllRecipients still means all or nobody', async () => {
    const server = scriptedServer({ extensions, script: perTransaction(200) })
    const pool = closing(createPool(server.config({ requireAllRecipients: true, retryDelay: 1 })))
    const error = await fails(pool.send(letter()), 'SMTP_REPLY', 'one transaction')
    expect([error.delivery, namesIn(error.rejected), server.received]).toEqual(['no', to.slice(200), []])
    await pool.send(letter({ bcc: to.slice(50) }))
    expect(sizes(server)).toEqual([200])
    // The server is not busy, so waiting for it would not help.
    const strict = closing(createPool(server.config({ requireAllRecipients: true, retryDelay: 1, retries: 0 })))
    await strict.send(mail())
    const before = server.connections
    await fails(strict.send(letter()), 'SMTP_REPLY', 'one transaction')
    expect(server.connections - before).toBeLessThan(2)
  })
})
