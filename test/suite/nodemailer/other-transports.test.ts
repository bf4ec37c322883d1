// What createTransport does beyond nodemailer's behaviour, which test/interop/nodemailer compares.
import { createTransport, transport } from '../../../src/nodemailer.ts'
import MailComposer from '../../../src/nodemailer-lib-mail-composer.ts'
import { send } from '../../../src/smtp.ts'
import { text } from '../data.ts'
import { closing, describe, expect, fails, peer, test } from '../harness.ts'
import { gate, mail, scriptedServer } from '../smtp/scripted-server.ts'

const smtp = (server, options = {}) =>
  closing(createTransport({ host: 'localhost', transport: server.transport, ignoreTLS: true, ...options }))

describe('createTransport without SMTP', () => {
  test('writes JSON without the secrets of a message, and bytes that are signed', async () => {
    const { key, domain, selector } = await peer('dkim', 'dkimKey')
    const dkim = { domainName: domain, keySelector: selector, privateKey: key }
    const { message } = await createTransport({ jsonTransport: true }).sendMail(
      mail('x', { dkim, auth: { pass: 'hunter2' } }),
    )
    expect([JSON.parse(message).subject, /hunter2|PRIVATE/.test(message)]).toEqual(['x', false])
    const written = await createTransport({ streamTransport: true, buffer: true, dkim }).sendMail(mail())
    expect(await peer('dkim', 'verifyDkim', new Uint8Array(written.message))).toMatchObject([{ result: 'pass' }])
  })

  test('keeps to disableFileAccess and disableUrlAccess', async () => {
    for (const options of [{ jsonTransport: true }, { streamTransport: true, buffer: true }]) {
      const transporter = createTransport({ ...options, disableFileAccess: true, disableUrlAccess: true })
      const sending = (part) => expect(transporter.sendMail(mail('x', { attachments: [part] }))).rejects
      await sending({ path: 'secret.txt' }).toMatchObject({ code: 'EFILEACCESS' })
      await sending({ href: 'http://localhost:1/' }).toMatchObject({ code: 'EURLACCESS' })
    }
  })

  test("takes anywire's own transport as a plugin", async () => {
    const server = scriptedServer()
    const info = await createTransport(transport(server.config())).sendMail(mail('x', { bcc: 'jo@example.org' }))
    expect([info.accepted, server.received[0].data.includes('jo@')]).toEqual([
      ['ada@example.org', 'jo@example.org'],
      false,
    ])
  })

  test("stops waiting for a plugin at an abort, and passes the plugin's events on", async () => {
    const [called, listeners, stop] = [gate(), {}, new AbortController()]
    const transporter = createTransport({
      send: called.open,
      on: (name, listener) => Reflect.set(listeners, name, listener),
    })
    const sending = transporter.sendMail(mail('x', { signal: stop.signal }))
    await called.opened
    stop.abort()
    await expect(sending).rejects.toMatchObject({ code: 'EABORT', delivery: 'unknown' })
    const heard = []
    transporter.on('idle', () => heard.push('second')).prependOnceListener('idle', () => heard.push('first'))
    for (const _ of [1, 2]) listeners.idle()
    expect(heard).toEqual(['first', 'second', 'second'])
  })

  test('a composed message is the same each time, and a header that is set on it stays one header', async () => {
    const message = new MailComposer(mail()).compile().setHeader({ 'X-A': 'a\r\nX-Added: yes', Subject: 'b\r\n\r\nc' })
    const [first, second] = (await Promise.all([message.build(), message.build()])).map(text)
    expect([second, first.includes(message.messageId())]).toEqual([first, true])
    expect(first).toMatch(/^Subject: b {2}c\r\n.*^X-A: a X-Added: yes\r\n/ms)
  })
})

describe('createTransport over SMTP', () => {
  test('sends to a recipient without a domain, which a direct call refuses', async () => {
    const server = scriptedServer()
    const to = ['Operator <backup>', { address: 'root' }]
    expect((await smtp(server).sendMail(mail('x', { to }))).accepted).toEqual(['backup', 'root'])
    expect([server.commands[2], server.received[0].data]).toEqual([
      'RCPT TO:<backup>',
      expect.stringContaining('To: Operator <backup>, root\r\n'),
    ])
    await expect(smtp(server).sendMail(mail('x', { to: { address: 'a> NOTIFY=NEVER' } }))).rejects.toThrow(
      'not a mail address',
    )
    for (const each of to) await fails(send(mail('x', { to: each }), server.config()), 'INVALID_ARGUMENT')
  })

  test('gives advice that can be followed for xoauth2 and for an encrypted DKIM key', async () => {
    const server = scriptedServer({ extensions: ['AUTH PLAIN XOAUTH2'] })
    for (const auth of [{ xoauth2: {} }, { user: 'a', accessToken: 't' }])
      await expect(smtp(server, { auth }).sendMail(mail())).rejects.toThrow("type: 'OAuth2'")
    const key = await peer('nodemailer-services', 'encryptedKey', 'open sesame')
    const signing = (privateKey) => smtp(server, { dkim: { domainName: 'example.com', keySelector: 's', privateKey } })
    await expect(signing(key).sendMail(mail())).rejects.toThrow('privateKey: { key, passphrase }')
    await signing({ key, passphrase: 'open sesame' }).sendMail(mail())
    expect(server.received[0].data).toMatch(/^DKIM-Signature/)
  })

  test('once getSocket is set, no mail goes round it, not even on a connection that a pool had kept', async () => {
    for (const holderOf of [(transporter) => transporter, ({ transporter }) => transporter]) {
      const server = scriptedServer()
      const transporter = smtp(server, { pool: true, maxRequeues: 0 })
      await transporter.sendMail(mail())
      const answers = [[new Error('The tunnel is down')], [null, { secured: true }], [null, false]]
      holderOf(transporter).getSocket = (_, done) => done(...answers.shift())
      await expect(transporter.sendMail(mail())).rejects.toThrow('The tunnel is down')
      await expect(transporter.sendMail(mail())).rejects.toThrow('secured')
      await transporter.sendMail(mail())
      expect([server.received.map(({ connection }) => connection), server.open]).toEqual([[1, 2], 1])
    }
  })
})
