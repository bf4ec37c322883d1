// How servers' refusals are read, and what a pool and the queue consumer do about them.
import { createTransport } from '../../../src/nodemailer.ts'
import { connect, createPool, send, sendAll } from '../../../src/smtp.ts'
import { closing, describe, expect, fails, test } from '../harness.ts'
import { consume, queued } from './consuming.ts'
import { at, DIALECTS, gate, mail, outcomeOf, scriptedServer } from './scripted-server.ts'
import { addresses, all, always, perTransaction } from './server-limits.ts'

const extensions = ['PIPELINING']
const PAUSED = '554 Message rejected: Sending paused for this account'
const many = (pool, count) =>
  Promise.all(Array.from({ length: count }, (_, index) => outcomeOf(pool.send(mail(index)))))
const uploads = (server) => server.writes.filter((write) => write.includes('Message-ID')).length
const to = (name, reply) => (step, context) => (step === 'RCPT' && context.line.includes(name) ? reply : undefined)

describe('reading a refusal', () => {
  const verdict = async (step, reply) => {
    const { error } = await outcomeOf(send(mail(), scriptedServer({ script: always(step, reply) }).config()))
    return `${error.fault}${error.unclear ? '?' : ''} ${error.command}`
  }

  test('a specific enhanced code wins over words', async () => {
    expect(await verdict('RCPT', '452 4.3.1 Insufficient system storage')).toBe('server RCPT TO')
    expect(await verdict('end', '452 4.3.1 No room in the mailbox store')).toBe('server .')
    expect(await verdict('RCPT', '550 5.1.1 Relay access denied')).toBe('recipient RCPT TO')
    expect(await verdict('RCPT', '450 4.2.1 Rate limit exceeded')).toBe('recipient RCPT TO')
    expect(await verdict('RCPT', '550 5.4.5 User unknown')).toBe('server RCPT TO')
  })

  test("an address, a domain, a URL or another server's reply is never a word", async () => {
    for (const quoted of ['ratelimit@example.org', '<ratelimit@x>', '"slow down"@x', 'rate.example', 'https://x/limit'])
      expect(await verdict('RCPT', `450 4.7.1 ${quoted}: try later`), quoted).toBe('recipient RCPT TO')
    expect(await verdict('RCPT', '550 host mx said: 554 Relay access denied')).toBe('recipient? RCPT TO')
  })

  test('a 5xx that does not say whose fault it is gets a guess from the step, marked as unclear', async () => {
    const guesses = await Promise.all(['MAIL', 'RCPT', 'DATA', 'end'].map((step) => verdict(step, '550 5.7.1 No')))
    expect(guesses).toEqual(['server? MAIL FROM', 'recipient? RCPT TO', 'server? DATA', 'message? .'])
  })

  test('a failure names the server, from a send and from a step of a connection', async () => {
    const expected = { fault: 'recipient', command: 'RCPT TO', host: 'localhost', port: 587 }
    const config = scriptedServer({ script: always('RCPT', '550 5.1.1 Who?') }).config()
    expect(await fails(send(mail(), config), 'SMTP_REPLY')).toMatchObject(expected)
    const client = closing(await connect(config))
    await client.from('shop@example.com')
    expect(await fails(client.to('ada@example.org'), 'SMTP_REPLY')).toMatchObject(expected)
    const down = scriptedServer({ script: always('greeting', 'cut') }).config()
    expect(await fails(send(mail(), down), 'CLOSED')).toMatchObject({ fault: 'server', host: 'localhost', port: 587 })
  })

  for (const [dialect, extensions] of Object.entries(DIALECTS)) {
    test(`a server's last words before it hangs up are the error, ${dialect}`, async () => {
      const lastWords = async (reply) => {
        const script = (step, { line }) => (step !== 'RCPT' ? undefined : line.includes('ada') ? reply : 'cut')
        const config = scriptedServer({ extensions, script }).config()
        return fails(send(mail('x', { cc: 'jo@example.org' }), config), 'SMTP_REPLY', reply)
      }
      const blocked = await lastWords('550 5.7.1 Your address is on a block list')
      expect(blocked).toMatchObject({ reply: { code: 550 }, fault: 'server', transient: false, delivery: 'no' })
      // The second recipient was never judged, so the mail is kept for them.
      expect(await lastWords('550 5.1.1 Who?')).toMatchObject({ fault: 'connection', transient: true })
    })
  }

  test('so are the first lines of a reply that is cut short', async () => {
    const server = scriptedServer({ script: at('MAIL', () => server.interject('550-Blocked').then(() => 'cut')) })
    await fails(send(mail(), server.config()), 'CLOSED', 'Blocked')
  })
})

describe('only the reply to a message accepts or refuses it', () => {
  test('QUIT waits for the verdict, so a server cannot answer it first', async () => {
    for (const extensions of [['PIPELINING'], ['PIPELINING', 'CHUNKING']]) {
      for (const reply of [undefined, '554 5.6.0 No']) {
        const script = at('end', () => {
          expect(server.writes.join()).not.toContain('QUIT')
          return reply
        })
        const server = scriptedServer({ extensions, script })
        const { error, response } = await outcomeOf(send(mail(), server.config()))
        expect([response ?? error.reply.code, server.writes.at(-1)]).toEqual([
          reply ? 554 : '250 2.0.0 Queued as 1',
          'QUIT\r\n',
        ])
      }
    }
  })

  test('a 221 in its place leaves delivery unknown', async () => {
    const server = scriptedServer({ extensions, script: at('end', '221 Bye') })
    expect((await fails(send(mail(), server.config()), 'SMTP_PROTOCOL')).delivery).toBe('unknown')
  })

  test("so does a 503 that may answer the next message's MAIL FROM", async () => {
    const server = () => scriptedServer({ extensions, script: at('end', '503 Bad sequence') })
    const error = await fails(sendAll([mail(1), mail(2)], server().config()), 'SMTP_PROTOCOL', "['PIPELINING']")
    expect([error.delivery, error.sent]).toEqual(['unknown', 0])
    expect((await fails(send(mail(), server().config()), 'SMTP_REPLY')).delivery).toBe('no')
  })
})

describe('a pool that meets a refusal for good', () => {
  test("uploads one mail for each connection when it is the account's, and works again once that is mended", async () => {
    let paused = true
    const server = scriptedServer({ extensions, script: (step) => (step === 'end' && paused ? PAUSED : undefined) })
    const pool = closing(createPool(server.config()))
    const errors = (await many(pool, 200)).map(({ error }) => `${error.fault} ${error.delivery} ${error.reply.code}`)
    expect([new Set(errors), uploads(server)]).toEqual([new Set(['server no 554']), 5])
    paused = false
    await many(pool, 20)
    expect(server.received).toHaveLength(20)
  })

  test('does not offer a mail that was waiting for its retry', async () => {
    const script = all(to('ada', '450 4.2.1 Later'), to('jo', '550 5.2.251 Sender throttled'))
    const server = scriptedServer({ script })
    const pool = closing(createPool(server.config({ maxConnections: 1, retryDelay: 40 })))
    const sends = [mail(), mail('x', { to: 'jo@example.org' })].map((message) => outcomeOf(pool.send(message)))
    expect((await Promise.all(sends)).map(({ error }) => error.reply.code)).toEqual([550, 550])
    expect(server.commands.filter((line) => line.includes('ada'))).toHaveLength(1)
  })

  test('goes on after any number of unclear ones, and after two domains that it may not relay to', async () => {
    for (const [reply, count] of [
      ['550 No', 30],
      ['554 5.7.1 Relay access denied', 2],
    ]) {
      const server = scriptedServer({ extensions, script: to('bad', reply) })
      const pool = closing(createPool(server.config({ maxConnections: 1 })))
      const list = [...addresses(count, 'bad'), 'ada@example.org', ...addresses(count, 'bad'), 'jo@example.org']
      await Promise.all(list.map((address) => outcomeOf(pool.send(mail('x', { to: address })))))
      expect([server.received.length, server.connections]).toEqual([2, 1])
    }
  })

  test("does not take one recipient's rate for the server's", async () => {
    const server = scriptedServer({ extensions, script: to('fast', '450 User is receiving mail too quickly') })
    const pool = closing(createPool(server.config({ maxConnections: 1, retryDelay: 1 })))
    await many(pool, 3)
    const [error] = await Promise.all([fails(pool.send(mail('x', { to: 'fast@x' })), 'SMTP_REPLY'), many(pool, 10)])
    const offers = server.commands.filter((line) => line.includes('fast@')).length
    // A connection that refuses twice in a row is replaced once, in case it was spent.
    expect([error.fault, offers <= 5, server.connections <= 2]).toEqual(['recipient', true, true])
  })
})

describe('the queue consumer, when a 5xx is unclear', () => {
  test('gives a mail up only if other mail was accepted after it', async () => {
    const bodies = await Promise.all(['bad1@x', 'ada@x', 'bad2@x', 'bad3@x'].map((to) => queued('x', { to })))
    const { fates } = await consume(scriptedServer({ extensions, script: to('bad', '550 No') }), bodies)
    expect(fates).toEqual(['permanent SMTP_REPLY, ack', 'ack', 'retry 30', 'retry 30'])
  })

  test('hands over the rest of a list that it stopped', async () => {
    const failures = []
    const script = all(at('end', '554 5.7.1 Zorp', 2), perTransaction(2))
    await consume(scriptedServer({ script }), [await queued('x', { to: addresses(4) })], { failures })
    expect(failures.map(({ outcome, unsent }) => [outcome, unsent.envelope.to])).toEqual([
      ['partial', addresses(4).slice(2)],
    ])
  })
})

describe("createTransport's pool", () => {
  const transporter = (server, options = {}) =>
    closing(
      createTransport({ host: 'localhost', ignoreTLS: true, transport: server.transport, pool: true, ...options }),
    )

  test('tries a wrong password as seldom as createPool does', async () => {
    const server = scriptedServer({ extensions: ['AUTH PLAIN'], script: always('AUTH', '535 No') })
    const pool = transporter(server, { auth: { user: 'a', pass: 'b' } })
    const sends = Array.from({ length: 300 }, () => outcomeOf(pool.sendMail(mail())))
    expect(new Set((await Promise.all(sends)).map(({ error }) => error.code))).toEqual(new Set(['EAUTH']))
    expect(server.connections).toBe(5)
    await outcomeOf(pool.sendMail(mail()))
    expect(server.connections, 'a later mail tries again').toBe(6)
  })

  test('calls only the mail that had set out unknown when it is forced to close', async () => {
    const ended = gate()
    const server = scriptedServer({ extensions, script: at('end', () => ended.open() ?? { after: 'stall' }) })
    const pool = transporter(server, { maxConnections: 1 })
    const sends = Array.from({ length: 12 }, () => outcomeOf(pool.sendMail(mail())))
    await ended.opened
    pool.close({ force: true })
    expect((await Promise.all(sends)).map(({ error }) => error.delivery)).toEqual(['unknown', ...Array(11).fill('no')])
  })
})
