import { connect, createPool, send, sendAll, verify } from '../../../src/smtp.ts'
import { closing, describe, expect, fails, test } from '../harness.ts'
import { at, DIALECTS, gate, mail, scriptedServer } from './scripted-server.ts'

describe('SMTP reply codes', () => {
  for (const [dialect, extensions] of Object.entries(DIALECTS).slice(0, 2)) {
    test(`content follows only a 354, ${dialect} (RFC 5321 §3.3)`, async () => {
      for (const reply of ['250 Ok', '350 Perhaps']) {
        const server = scriptedServer({ extensions, script: at('DATA', reply) })
        expect((await fails(send(mail(), server.config()), 'SMTP_PROTOCOL', reply)).delivery).toBe('no')
        expect(server.writes.join()).not.toContain('Subject')
      }
    })
  }

  test('an unknown one counts by its first digit (RFC 5321 §4.2)', async () => {
    for (const step of ['EHLO', 'MAIL', 'RCPT', 'end']) {
      const server = scriptedServer({
        script: (name) => (name === step ? '299 Fine' : { DATA: '354 Go', RCPT: '250 Ok', end: '250 Ok' }[name]),
      })
      expect((await send(mail(), server.config())).accepted).toHaveLength(1)
    }
    await verify(scriptedServer({ script: (step) => ({ EHLO: '599 No', HELO: '299 Fine' })[step] }).config())
  })

  test('a passing refusal of EHLO does not bring HELO, which would lose the extensions', async () => {
    const server = scriptedServer({ script: at('EHLO', '450 Later') })
    expect((await fails(verify(server.config()), 'SMTP_REPLY')).transient).toBe(true)
    expect(server.verbs()).not.toContain('HELO')
  })

  test('a 3xx or a 421 to RCPT ends the send, and is no verdict on the recipient', async () => {
    for (const [reply, code] of [
      ['350 Perhaps', 'SMTP_PROTOCOL'],
      ['421 Closing', 'SMTP_REPLY'],
    ]) {
      const server = scriptedServer({ script: at('RCPT', reply) })
      const error = await fails(send(mail('x', { cc: 'jo@example.org' }), server.config()), code)
      expect([error.rejected, server.received]).toEqual([undefined, []])
    }
  })

  test('a CRAM-MD5 challenge with a space or misplaced padding is cancelled (RFC 4954 §4)', async () => {
    for (const challenge of ['AAAA AAAA', '=AAA', 'AAA=BBB']) {
      const server = scriptedServer({ extensions: ['AUTH CRAM-MD5'], script: at('AUTH', `334 ${challenge}`) })
      await fails(verify(server.config({ username: 'a', password: 'b' })), 'SMTP_AUTH')
      expect(server.commands[2]).toBe('*')
    }
  })

  test('to() takes a bare Postmaster, and rejects if nobody is accepted', async () => {
    const server = scriptedServer({ script: at('RCPT', '550 Who?') })
    const client = closing(await connect(server.config()))
    await client.from('')
    await fails(client.to('jo@example.org'), 'SMTP_REPLY', 'Who?')
    await client.to('postmaster')
    await client.data('Subject: x\n\nHello')
    expect(server.commands).toContain('RCPT TO:<Postmaster>')
    expect(server.received).toHaveLength(1)
  })

  test('no chunk follows one that has been refused, even with PIPELINING (RFC 3030 §2)', async () => {
    const server = scriptedServer({ extensions: ['CHUNKING', 'PIPELINING'], script: at('BDAT', '452 Disk full') })
    const refused = gate()
    async function* content() {
      yield `A: b\r\n\r\n${'x\r\n'.repeat(200_000)}`
      await refused.opened
      yield 'x\r\n'.repeat(200_000)
    }
    const events = []
    const trace = (event) => {
      events.push(event)
      if (event.reply?.code === 452) refused.open()
    }
    const message = { raw: content(), envelope: { from: '', to: 'ada@example.org' } }
    await fails(send(message, server.config({ trace })), 'SMTP_REPLY', 'Disk full')
    const later = events.slice(events.findIndex(({ reply }) => reply?.code === 452))
    expect(later.filter(({ line }) => line?.startsWith('BDAT'))).toEqual([])
  })

  test('a pool gives up on a message after replacing ten stale connections', async () => {
    let attempts = 0
    const script = (_, { line }) => (line.includes('late@') && ++attempts ? '421 Closing' : undefined)
    const pool = closing(createPool(scriptedServer({ script }).config({ maxConnections: 12, retries: 0 })))
    await Promise.all(Array.from({ length: 12 }, () => pool.send(mail())))
    await fails(pool.send(mail('x', { from: 'late@example.com' })), 'SMTP_REPLY')
    expect(attempts).toBe(11)
  })

  test('a new connection that is closed at once counts against the retries', async () => {
    const server = scriptedServer({ script: (step) => (step === 'MAIL' ? '421 Closing' : undefined) })
    await fails(closing(createPool(server.config({ retries: 0 }))).send(mail()), 'SMTP_REPLY')
    expect(server.connections).toBe(1)
  })
})

describe('a wrong SMTP argument is named, and nothing is sent', () => {
  test('in a config', async () => {
    const server = scriptedServer()
    for (const [fields, message] of [
      [{ timeout: '5' }, /timeout/],
      [{ transport: {} }, /transport/],
      [{ requireAllRecipients: 'no' }, /requireAllRecipients/],
      [{ username: 'a', password: '' }, /password.*not empty/],
      [{ preset: 'ses', region: 'a.example/' }, /needs a region/],
      [{ preset: 'ses', region: ['eu-west-1'] }, /needs a region/],
      [{ region: 'eu-west-1' }, /only with preset/],
      [{ url: 'smtp://' }, /must look like/],
      [{ url: 'smtp://localhost:25/rest@a.example' }, /must look like/],
      [{ url: 'smtp://localhost:25?clientName=rest@a.example' }, /must look like/],
      [{ url: 'smtp://localhost?encryption=tls&encryption=insecure' }, /once each/],
      [{ maxMessages: 0 }, /maxMessages/],
      [{ maxQueue: -1 }, /maxQueue/],
      [{ retryDelay: -1 }, /retryDelay/],
      [{ rateLimit: { messages: 1, per: 1 } }, /"per"/],
      [{ rateLimit: { messages: 1, interval: 0 } }, /rateLimit.interval/],
    ]) {
      await fails(() => createPool(server.config(fields)), 'INVALID_ARGUMENT', message)
    }
    const config = server.config({ secure: true })
    for (const call of [verify, connect, () => sendAll([mail()], config)])
      await fails(call(config), 'INVALID_ARGUMENT', /no "secure"/)
    expect(server.connections).toBe(0)
  })

  test('in a call', async () => {
    const server = scriptedServer({ extensions: ['DSN', 'AUTH PLAIN'] })
    const client = closing(await connect(server.config()))
    for (const message of ['text', null, [mail()]]) await fails(client.send(message), 'INVALID_ARGUMENT', /sendAll/)
    await fails(client.send(mail('x', { requireAllRecipients: 'no' })), 'INVALID_ARGUMENT', /requireAllRecipients/)
    await fails(client.send(mail('x', { dsn: { ret: 'full' } })), 'INVALID_ARGUMENT', /"ret"/)
    await fails(client.send(mail(), { timeout: 5 }), 'INVALID_ARGUMENT', /"timeout"/)
    await fails(client.send(mail(), { signal: {} }), 'INVALID_ARGUMENT', /signal must/)
    await fails(client.auth({ user: 'a', pass: 'b' }), 'INVALID_ARGUMENT', /"user"/)
    await fails(client.auth({ username: 'a\0b', password: 'c' }), 'INVALID_ARGUMENT', /control character/)
    expect(server.verbs()).toEqual(['EHLO'])
  })
})
