import { Readable, Transform } from 'node:stream'
import nodemailer from 'nodemailer'
import services from 'nodemailer/lib/well-known/services.json' with { type: 'json' }
import PostalMime from 'postal-mime'
import { expect, onTestFinished, test } from 'vitest'
import { findService } from '../../src/adapters/nodemailer/services.ts'
import { transport } from '../../src/nodemailer.ts'
import { dkimKey, verifyDkim } from '../peers/dkim.ts'
import { start as startInbox } from '../peers/inbox.ts'

const message = { from: 'Shop <shop@example.com>', to: 'ada@example.org', subject: 'Grüße', text: 'Hello' }

async function start(fields = {}) {
  const inbox = await startInbox({ hideDSN: false })
  const config = {
    host: '127.0.0.1',
    port: inbox.port,
    tls: { ca: inbox.ca },
    username: 'ada',
    password: 'correct horse',
  }
  const mailer = nodemailer.createTransport(transport({ ...config, ...fields }))
  onTestFinished(async () => {
    await mailer.close()
    inbox.close()
  })
  return { inbox, mailer }
}

test('nodemailer sends through the transport, with its plugins, and gets the result that it knows', async () => {
  const { inbox, mailer } = await start()
  mailer.use('compile', (mail, done) => done(void Object.assign(mail.data, { subject: `[shop] ${mail.data.subject}` })))
  const info = await mailer.sendMail({
    ...message,
    bcc: ['hidden@example.org', 'unknown@example.org'],
    html: '<img src="data:image/png;base64,AQID">',
    attachDataUrls: true,
    attachments: [{ filename: 'a.txt', content: Readable.from(['strea', 'med']) }],
    dsn: { envid: 'order-7', ret: 'HDRS', notify: ['failure'], recipient: 'shop@example.com' },
  })
  const accepted = ['ada@example.org', 'hidden@example.org']
  expect(info).toMatchObject({
    accepted,
    rejected: ['unknown@example.org'],
    rejectedErrors: [{ recipient: 'unknown@example.org', responseCode: 550 }],
    envelope: { from: 'shop@example.com' },
    response: '250 Queued as 1',
  })
  const [received] = inbox.messages()
  expect(received).toMatchObject({ to: accepted, mailParameters: { ENVID: 'order-7', RET: 'HDRS' } })
  expect(received.raw).not.toContain('hidden')
  const parsed = await PostalMime.parse(received.raw)
  expect(parsed).toMatchObject({ subject: '[shop] Grüße', messageId: info.messageId })
  expect(parsed.attachments.map(({ content }) => Buffer.from(content).toString())).toEqual(['\x01\x02\x03', 'streamed'])
})

test('content from a path or a URL is an error that says what to do', async () => {
  const { inbox, mailer } = await start()
  const path = import.meta.filename
  const href = `http://127.0.0.1:${inbox.port}/`
  const forms = [
    { attachments: [{ path }] },
    { attachments: { href } },
    { html: { path } },
    { raw: { path } },
    { icalEvent: { href } },
  ]
  forms.push(
    { alternatives: [{ content: { path } }] },
    { attachments: [{ raw: { path } }] },
    { attachments: [{ path: href }] },
  )
  for (const fields of forms) {
    const error = { code: 'INVALID_ARGUMENT', delivery: 'no', message: expect.stringContaining('give content:') }
    await expect(mailer.sendMail({ ...message, ...fields })).rejects.toMatchObject(error)
  }
  await expect(mailer.sendMail({ ...message, auth: { user: 'jo' } })).rejects.toThrow('its own "auth"')
  const bare = await new Promise((resolve) => transport({ host: 'localhost' }).send({ data: message }, resolve))
  expect(bare.message).toContain('createTransport')
  expect(inbox.connections()).toBe(0)
  expect(() => transport({ host: 'localhost', secure: true })).toThrow('encryption')
  expect(() => transport({ host: 'localhost', pool: 'no' })).toThrow(/pool/)
  expect(() => transport({ host: 'localhost', pool: true, maxMessages: 0 })).toThrow(/maxMessages/)
  expect(() => transport(undefined)).toThrow(expect.objectContaining({ code: 'INVALID_ARGUMENT' }))
})

test('a message that nodemailer cannot compose was not delivered, and its error says so', async () => {
  const { mailer } = await start()
  mailer.use('stream', (mail, done) => {
    mail.message.transform(() => new Transform({ transform: (_chunk, _encoding, next) => next(new Error('no key')) }))
    done()
  })
  await expect(mailer.sendMail(message)).rejects.toMatchObject({ name: 'AnywireError', delivery: 'no' })
})

test('pool: true keeps a connection, and the config signs', async () => {
  const { inbox, mailer } = await start({ pool: true, maxConnections: 1, dkim: await dkimKey() })
  await Promise.all([1, 2, 3].map(() => mailer.sendMail(message)))
  expect([inbox.messages().length, inbox.connections()]).toEqual([3, 1])
  expect(await verifyDkim(inbox.messages()[0].raw)).toMatchObject([{ result: 'pass' }])
})

test('verify and failures work with promises and callbacks', async () => {
  expect(await (await start()).mailer.verify()).toBe(true)
  const { mailer } = await start({ password: 'not it at all' })
  const refused = { code: 'SMTP_AUTH', responseCode: 535 }
  expect(await new Promise((resolve) => mailer.verify(resolve))).toMatchObject(refused)
  expect(await new Promise((resolve) => mailer.sendMail(message, resolve))).toMatchObject({
    ...refused,
    delivery: 'no',
  })
})

test('a stream that fails, or an abort, delivers nothing', async () => {
  const { inbox, mailer } = await start()
  const controller = new AbortController()
  const failure = new Error('stop')
  const attachments = (finish) => {
    async function* chunks() {
      yield Buffer.alloc(1_000_000)
      await finish()
    }
    return [{ content: Readable.from(chunks()) }]
  }
  const failing = attachments(() => Promise.reject(failure))
  await expect(mailer.sendMail({ ...message, attachments: failing })).rejects.toMatchObject({
    delivery: 'no',
    cause: failure,
  })
  const aborting = attachments(() => controller.abort(failure))
  await expect(mailer.sendMail({ ...message, attachments: aborting, signal: controller.signal })).rejects.toBe(failure)
  expect(inbox.messages()).toEqual([])
})

test('a prepared header cannot add another, though it may be folded', async () => {
  const { inbox, mailer } = await start()
  const headers = (value) => ({ 'X-A': { prepared: true, value } })
  for (const value of ['a\r\nBcc: eve@example.org', 'a\nX-B: b', 'a\r\n \r\nText']) {
    for (const fields of [{ headers: headers(value) }, { attachments: [{ content: 'a', headers: headers(value) }] }])
      await expect(mailer.sendMail({ ...message, ...fields })).rejects.toThrow('prepared X-A header holds a line break')
  }
  await mailer.sendMail({ ...message, headers: headers('a\r\n b') })
  expect(inbox.messages()).toHaveLength(1)
})

test('nodemailer itself reads html from a path for attachDataUrls, unless the defaults of the manual forbid it', async () => {
  const { inbox, mailer } = await start()
  const fromFile = { ...message, html: { path: import.meta.filename }, attachDataUrls: true, disableFileAccess: false }
  await mailer.sendMail(fromFile)
  const guarded = nodemailer.createTransport(mailer.transporter, { disableFileAccess: true, disableUrlAccess: true })
  await expect(guarded.sendMail(fromFile)).rejects.toMatchObject({ code: 'EFILEACCESS' })
  expect(inbox.messages()).toHaveLength(1)
})

test('every other name that nodemailer has for a service that we know leads to the same server', () => {
  const known = Object.entries(services).filter(([name]) => findService(name))
  expect(known.length).toBeGreaterThan(55)
  for (const [name, { aliases = [], domains = [] }] of known) {
    for (const other of [...aliases, ...domains]) expect(findService(other), other).toEqual(findService(name))
  }
})

test("a calendar's METHOD line and its Content-Type agree, or it is refused by name", async () => {
  const { inbox, mailer } = await start()
  const content = 'BEGIN:VCALENDAR\r\nMETHOD:REQUEST\r\nEND:VCALENDAR\r\n'
  for (const fields of [
    { attachments: [{ filename: 'meeting.ics', content }] },
    { attachments: [{ filename: 'meeting.ics', content: Readable.from([content]) }] },
    { icalEvent: content },
    { icalEvent: { method: 'request', content: content.replace('METHOD:REQUEST\r\n', '') } },
  ]) {
    await mailer.sendMail({ ...message, ...fields })
    const { attachments } = await PostalMime.parse(inbox.messages().at(-1).raw, { attachmentEncoding: 'utf8' })
    expect(attachments[0]).toMatchObject({ method: 'REQUEST', content: expect.stringContaining('METHOD:REQUEST') })
  }
  const differing = mailer.sendMail({ ...message, icalEvent: { method: 'cancel', content } })
  await expect(differing).rejects.toMatchObject({
    delivery: 'no',
    message: expect.stringContaining('icalEvent.method'),
  })
})
