import { createPool, send, verify } from '../../../src/smtp.ts'
import { createInbox } from '../../../src/testing.ts'
import { expectSameBytes, pattern, text } from '../data.ts'
import { closing, describe, expect, fails, here, test } from '../harness.ts'
import { ENVELOPE, greeted, openInbox } from './dialogue.ts'

const mail = (more?) => ({ from: 'shop@example.com', to: 'ada@example.org', subject: 'Hi', text: 'Hello', ...more })
const subjects = (inbox) => inbox.messages.map(({ subject }) => subject)

describe('createInbox', () => {
  test('its config sends through verified STARTTLS and a login, and the message comes parsed', async () => {
    const inbox = await openInbox({ login: 'required' })
    const content = pattern(100_000)
    const attachments = [{ filename: 'a.bin', content }]
    for (const chunking of [false, true]) {
      const arrival = inbox.next({ timeout: 40_000 })
      const sent = mail({ subject: 'Grüße', html: '<b>Hello</b>', bcc: 'zoë@example.org', attachments })
      const result = await send(sent, { ...inbox.config, chunking })
      const message = await arrival
      expect(message).toMatchObject({
        subject: 'Grüße',
        from: { address: 'shop@example.com' },
        messageId: result.messageId,
        html: expect.stringContaining('<b>Hello</b>'),
        problems: [],
        smtp: { username: 'inbox', mechanism: 'PLAIN', tls: { version: '1.3' }, chunked: chunking },
      })
      expect(message.envelope).toEqual({ from: 'shop@example.com', to: ['ada@example.org', 'zoë@example.org'] })
      expect(result.response).toBe(`250 2.0.0 Queued as ${message.id}`)
      expect(text(message.raw)).not.toContain('zoë')
      expectSameBytes(new Uint8Array(message.attachments[0].content), content)
    }
  })

  test('each inbox has its own CA and credentials', async () => {
    const [inbox, other] = await Promise.all([openInbox({ password: 'one' }), openInbox({ login: 'any' })])
    await fails(verify({ ...inbox.config, tls: other.config.tls }), 'CERT_UNTRUSTED')
    await fails(inbox.next({ timeout: 20 }), 'TIMEOUT')
    await fails(verify({ ...inbox.config, password: 'two' }), 'SMTP_AUTH')
    await send(mail(), { ...other.config, username: 'anyone', password: 'two' })
    expect([inbox.messages.length, other.messages[0].smtp.username]).toEqual([0, 'anyone'])
  })

  test('its config follows the encryption, the mechanisms and the extensions', async () => {
    for (const [options, smtp] of [
      [
        { encryption: 'tls', authMechanisms: ['LOGIN'] },
        { mechanism: 'LOGIN', tls: { version: '1.3' } },
      ],
      [
        { encryption: 'none', authMechanisms: ['XOAUTH2'], accessToken: 't' },
        { mechanism: 'XOAUTH2', tls: undefined },
      ],
      [{ encryption: 'none', withoutExtensions: ['AUTH', 'PIPELINING', 'SIZE', '8BITMIME'] }, { username: undefined }],
    ]) {
      const inbox = await openInbox(options)
      await send(mail({ text: 'Grüße' }), inbox.config)
      expect(inbox.messages).toMatchObject([{ smtp }])
    }
  })

  test('next gives each message once, can choose by recipient, and explains a timeout', async () => {
    const inbox = await openInbox({ encryption: 'none' })
    const forGrace = inbox.next({ to: 'GRACE@example.org', timeout: 40_000 })
    for (const name of ['ada', 'grace', 'alan'])
      await send(mail({ to: `${name}@example.org`, subject: name }), inbox.config)
    const given = [await forGrace, await inbox.next({ to: /^alan/g }), await inbox.next()]
    expect(given.map(({ subject }) => subject)).toEqual(['grace', 'alan', 'ada'])
    expect(subjects(inbox)).toEqual(['ada', 'grace', 'alan'])

    inbox.refuse({ at: 'RCPT TO', times: 1 })
    await fails(send(mail(), inbox.config), 'SMTP_REPLY')
    await fails(inbox.next({ timeout: 1 }), 'TIMEOUT', /waiting for a message\. The inbox's last refusal was "55/)
    const controller = new AbortController()
    const cancelled = inbox.next({ signal: controller.signal }).catch((reason) => reason)
    controller.abort('stop')
    expect(await cancelled).toBe('stop')
    await send(mail({ subject: 'later' }), inbox.config)
    expect((await inbox.next()).subject).toBe('later')
  })

  test('refuses or cuts at each step that an error can name', async () => {
    const inbox = await openInbox()
    for (const at of ['CONN', 'EHLO', 'STARTTLS', 'AUTH PLAIN', 'MAIL FROM', 'RCPT TO', 'DATA', '.']) {
      inbox.refuse({ at, reply: '451 4.3.0 Not now', times: 1 })
      const refused = await send(mail(), inbox.config).catch((error) => error)
      expect(refused, at).toMatchObject({ command: at, reply: { code: 451 }, delivery: 'no' })
      const undo = inbox.refuse({ at, reply: 'cut' })
      const cut = await fails(send(mail(), inbox.config), 'CLOSED')
      expect(cut.delivery, at).toBe(at === '.' ? 'unknown' : 'no')
      undo()
    }
    expect(inbox.messages).toEqual([])
  })

  test('a refusal can be for one recipient, come late, have several lines, or keep the message', async () => {
    const inbox = await openInbox({ encryption: 'none' })
    inbox.refuse({ at: 'RCPT TO', to: 'gone@example.org', reply: '550-5.1.1 No such\r\n550 5.1.1 user' })
    const { rejected } = await send(mail({ cc: 'gone@example.org', subject: 'partly' }), inbox.config)
    expect(rejected).toMatchObject([
      { address: 'gone@example.org', reply: { code: 550, text: '5.1.1 No such\n5.1.1 user' } },
    ])
    inbox.refuse({ at: 'AUTH', after: 1, times: 1 })
    await verify(inbox.config)
    await fails(verify(inbox.config), 'SMTP_AUTH')
    inbox.refuse({ at: '.', reply: 'cut', keep: true, to: /^ada@/ })
    expect((await fails(send(mail({ subject: 'kept' }), inbox.config), 'CLOSED')).delivery).toBe('unknown')
    expect(subjects(inbox)).toEqual(['partly', 'kept'])
    inbox.refuse({ at: 'CONN', reply: 'silence' })
    await fails(send(mail(), { ...inbox.config, timeout: 20 }), 'TIMEOUT')
    inbox.clear()
    await send(mail({ to: 'gone@example.org' }), inbox.config)
    expect(subjects(inbox)).toEqual(['Hi'])
  })

  test('a long list of recipients goes in parts, and only the newest mail is kept', async () => {
    const seen = []
    const inbox = await openInbox({
      maxRecipients: 2,
      maxMessages: 3,
      maxKeptSize: 5000,
      onMessage: ({ id }) => seen.push(id),
    })
    const pool = closing(createPool(inbox.config))
    await pool.send(mail({ to: [...'abcdefg'].map((name) => `${name}@example.org`) }))
    expect(inbox.messages.map(({ envelope }) => envelope.to.length)).toEqual([2, 2, 1])
    expect([seen, inbox.dropped, (await inbox.next()).id]).toEqual([['1', '2', '3', '4'], 1, '2'])
    expect([inbox.delete('3'), inbox.delete('3'), (await inbox.next()).id]).toEqual([true, false, '4'])
    await pool.send(mail({ subject: 'large', text: 'word '.repeat(1000) }))
    expect([subjects(inbox), inbox.dropped]).toEqual([['large'], 3])
  })

  test('a message that cannot be parsed is refused, or without strict is kept as bytes', async () => {
    const nested = Array.from(
      { length: 300 },
      (_, n) => `Content-Type: multipart/mixed; boundary=b${n}\r\n\r\n--b${n}\r\n`,
    ).join('')
    for (const strict of [true, false]) {
      const inbox = await openInbox({ strict })
      const codes = await (await greeted(inbox)).codes(`${ENVELOPE}BDAT ${nested.length} LAST\r\n${nested}`, 3)
      expect(codes).toBe(strict ? '250 250 554' : '250 250 250')
      const kept = inbox.messages.map(({ raw, problems }) => [text(raw), problems.join()])
      expect(kept).toEqual(strict ? [] : [[nested, expect.stringMatching(/cannot be parsed/)]])
    }
  })

  test('closing ends connections and waits, and leaves the messages', async () => {
    const inbox = await openInbox({ encryption: 'none' })
    await send(mail(), inbox.config)
    const smtp = await greeted(inbox)
    const waiting = fails(inbox.next({ to: 'nobody@example.org' }), 'CLOSED')
    await inbox.close()
    await Promise.all([
      waiting,
      smtp.served,
      fails(smtp.reply(), 'CLOSED'),
      fails(verify(inbox.config), 'CONNECT_FAILED'),
    ])
    expect((await inbox.next()).subject).toBe('Hi')
    await fails(inbox.next(), 'CLOSED')
  })

  test('listens on loopback where the runtime can, and says so where it cannot', async () => {
    const inbox = await openInbox()
    if (!here.can.listen) return void (await fails(inbox.listen(), 'UNSUPPORTED'))
    const listener = await inbox.listen()
    await send(mail(), JSON.parse(JSON.stringify(listener.config)))
    expect(inbox.messages).toMatchObject([{ smtp: { username: 'inbox', tls: { version: '1.3' } } }])
    await fails(inbox.listen({ port: listener.port }), 'CONNECT_FAILED')
    await listener.close()
    await inbox.listen({ port: listener.port })
    await inbox.close()
    await fails(inbox.listen(), 'CLOSED')
  })

  test('wrong options are refused by name', async () => {
    for (const [options, message] of [
      [{ port: 25 }, /"port"/],
      [{ encryption: 'ssl' }, /encryption must be one of/],
      [{ withoutExtensions: ['STARTTLS'] }, /withoutExtensions/],
      [{ authMechanisms: [] }, /authMechanisms is empty/],
      [{ login: 'required', withoutExtensions: ['AUTH'] }, /needs the AUTH/],
      [{ maxMessages: 0 }, /maxMessages/],
    ]) {
      await fails(createInbox(options), 'INVALID_ARGUMENT', message)
    }
    const inbox = await openInbox()
    for (const [options, message] of [
      [{ at: 'RCPT' }, /'RCPT TO'/],
      [{ at: 'DATA', reply: '250 OK' }, /4xx or 5xx/],
      [{ at: 'EHLO', to: 'a@example.org' }, /No recipient is known/],
      [{ at: 'RCPT TO', to: ['a@example.org'] }, /one address/],
      [{ at: 'DATA', keep: true }, /keep needs/],
      [{ at: 'DATA', times: 0 }, /times/],
    ]) {
      await fails(() => inbox.refuse(options), 'INVALID_ARGUMENT', message)
    }
  })
})
