// Where createTransport differs from nodemailer, and that it runs without Node's modules. Agreement is tested in test/workers.
import PostalMime from 'postal-mime'
import { toSettings } from '../../../src/adapters/nodemailer/config.ts'
import { toInfo } from '../../../src/adapters/nodemailer/info.ts'
import { connect } from '../../../src/index.ts'
import nodemailer, { createTestAccount, createTransport, getTestMessageUrl } from '../../../src/nodemailer.ts'
import { describe, expect, here, peer, test } from '../harness.ts'

const auth = { user: 'ada', pass: 'correct horse' }
const note = { from: 'shop@example.com', to: 'ada@example.org', text: 'Hello' }
const PLAIN = { disabledCommands: ['STARTTLS'], allowInsecureAuth: true, authMethods: ['PLAIN', 'XOAUTH2'] }

/** It has a `transport` on every runtime, so the server never counts as being on this machine. */
function mailer({ port, ca }, options = {}) {
  const transport = {
    connect: (_, how) => connect({ host: '127.0.0.1', port, transport: here.transport, signal: how?.signal }),
  }
  return createTransport({ host: 'localhost', port, tls: { ca }, transport, ...options })
}

async function refused(work, code, message?) {
  const error = await (async () => (typeof work === 'function' ? work() : work))().then(
    () => new Error('It succeeded'),
    (failure) => failure,
  )
  expect(error.code, error.message).toBe(code)
  if (message) expect(error.message).toMatch(message)
  return error
}

const settingsOf = (options) => toSettings({}, createTransport(options).options, {})
const nowhere = { port: 1, transport: { connect: () => Promise.reject(new Error('Dialled')) } }

describe('createTransport', () => {
  test('sends over STARTTLS, and logs the dialogue without its secrets', async () => {
    const inbox = await peer('inbox', 'start')
    const lines = []
    const logger = { info: (_, line) => lines.push(line), debug: (_, line) => lines.push(line) }
    const html = '<img src="data:image/png;base64,AQID">'
    const message = { ...note, html, attachDataUrls: true, subject: 'A\r\nBcc: eve@example.org' }
    const info = await mailer(inbox, { auth, logger, debug: true }).sendMail(message)
    const [{ raw, ...seen }] = await inbox.messages()
    const mail = await PostalMime.parse(raw)
    expect(seen).toMatchObject({ secure: true, user: 'ada', to: ['ada@example.org'] })
    expect(info).toMatchObject({ messageId: mail.messageId, messageSize: raw.length })
    expect(mail.subject).toBe('A Bcc: eve@example.org')
    expect([...new Uint8Array(mail.attachments[0].content)]).toEqual([1, 2, 3])
    expect(lines).toContain('C: AUTH PLAIN [hidden]')
    expect(lines.join()).not.toMatch(/correct horse|AGFkY/)
    expect(nodemailer.createTransport).toBe(createTransport)
  })

  test('goes on without STARTTLS, but keeps a password or token back unless ignoreTLS says otherwise', async () => {
    const inbox = await peer('inbox', 'start', PLAIN)
    const token = { type: 'OAuth2', user: 'ada', accessToken: 'good-token' }
    for (const options of [{ auth }, { auth: token }, { auth, ignoreTLS: 'false' }]) {
      await refused(mailer(inbox, options).sendMail(note), 'ETLS', 'set ignoreTLS: true')
    }
    await refused(mailer(inbox, { auth, ignoreTLS: true, requireTLS: true }).verify(), 'ETLS', 'leave out requireTLS')
    await refused(mailer(inbox, { service: 'SendGrid' }).verify(), 'ETLS')
    await refused(mailer(inbox, { url: 'smtp://localhost:587', secure: true }).verify(), 'ETLS')
    expect(await inbox.logins()).toEqual([])
    await mailer(inbox).sendMail(note)
    await mailer(inbox, { auth, ignoreTLS: true }).sendMail(note)
    expect((await inbox.messages()).map(({ user }) => user || 'nobody')).toEqual(['nobody', 'ada'])
  })

  test('only a loopback host that is reached directly counts as this machine', () => {
    const trusted = (options) => settingsOf(options).plainPassword
    for (const host of [undefined, 'LocalHost', '127.0.0.1', '127.8.0.1', '::1'])
      expect(trusted({ host }), host).toBe(true)
    for (const host of ['mail.example.test', 'localhost.example.test', '127.0.0.1.example.test', '192.0.2.1', '::2'])
      expect(trusted({ host }), host).toBe(false)
    expect(trusted({ host: 'localhost', proxy: 'socks://proxy.example.test:1080' })).toBe(false)
  })

  test('opportunisticTLS goes on after a refused STARTTLS', async () => {
    const replies = ['220 Hi', '250-Hi\r\n250 STARTTLS', '454 Not now', '221 Bye'].map((line) => `${line}\r\n`)
    const server = await peer('nodemailer-services', 'answering', replies)
    expect(await mailer(server, { opportunisticTLS: true }).verify()).toBe(true)
    for (const opportunisticTLS of [undefined, 'false'])
      expect((await refused(mailer(server, { opportunisticTLS }).verify(), 'ETLS')).responseCode).toBe(454)
  })

  test('forceAuth fails where no login takes place', async () => {
    const open = await peer('inbox', 'start', { disabledCommands: ['STARTTLS', 'AUTH'] })
    await refused(mailer(open, { auth, ignoreTLS: true, forceAuth: true }).sendMail(note), 'EAUTH')
    await refused(mailer(await peer('inbox', 'start', PLAIN), { forceAuth: true }).verify(), 'ENOAUTH')
  })

  test('control characters do not reach a log', async () => {
    const lines = []
    const transporter = createTransport({ ...nowhere, logger: { error: (_, line) => lines.push(line) } })
    transporter.use('compile', (_, done) => done(new Error('No template \x1b[2J\nINFO Sent')))
    await expect(transporter.sendMail(note)).rejects.toThrow('No template')
    expect(lines).toEqual([expect.stringMatching(/^No template \P{Cc}+$/u)])
  })

  test('a service gives its server, whatever else the config says', () => {
    const server = (options) => `${settingsOf(options).destination} ${settingsOf(options).encryption}`
    expect(server({ service: 'Gmail', port: 587, secure: false })).toBe('smtp.gmail.com:465 tls')
    expect(server({ service: 'jo@Outlook.com' })).toBe('smtp-mail.outlook.com:587 starttls')
    expect(server({ service: 'Outlook365' })).toBe('smtp.office365.com:587 starttls')
    expect(server({ service: 'SES-EU-WEST-1' })).toBe('email-smtp.eu-west-1.amazonaws.com:465 tls')
    expect(server({ service: 'mine', host: 'mail.example.test', port: '465' })).toBe('mail.example.test:465 tls')
    expect(server({ host: undefined, port: Number.NaN, name: 'My Shop' })).toBe('localhost:587 starttls')
  })

  test('what cannot be honoured is refused by name', async () => {
    const configs = [
      ...['sendmail', 'lmtp', 'localAddress', 'requireTls', 'send'].map((name) => [{ [name]: true }, name]),
      [{ service: 'Pigeon' }, 'Pigeon'],
      [{ auth: { type: 'custom' } }, 'custom'],
      [{ auth: { type: 'OAuth2', user: 'a', accessUrl: 'http://login.example.test/' } }, 'accessUrl'],
      [{ auth: { type: 'OAuth2', user: 'a', accessUrl: 'https://a:b@login.example.test/' } }, 'accessUrl'],
      [{ auth: { type: 'OAuth2', user: 'a', tls: {} } }, 'auth.tls'],
      [{ auth, authMethod: 'NTLM' }, 'authMethod'],
      [{ dkim: { domainName: 'example.com', keySelector: 'a', privateKey: 'k', hashAlgo: 'sha1' } }, 'hashAlgo'],
      [{ dkim: { domainName: 'example.com', keySelector: 'a' } }, 'privateKey'],
      ...['pins', 'identity', 'serverName', 'versions'].map((name) => [{ tls: { [name]: ['x'] } }, `tls.${name}`]),
      [{ tls: { renegotiation: false } }, 'tls.renegotiation'],
      [{ tls: { sigalgs: 'RSA+SHA256' } }, 'sigalgs'],
      ['smtp://ada:pass?word@localhost', 'encodeURIComponent'],
      [undefined, 'unset'],
    ]
    for (const [config, name] of configs) await refused(() => createTransport(config), 'ECONFIG', name)
    const transporter = createTransport(nowhere)
    await refused(() => transporter.use('send', () => {}), 'ECONFIG', 'send')
    await refused(createTestAccount(), 'ECONFIG', 'createTestAccount')
    const { origin } = await peer('nodemailer-services', 'site')
    const messages = [
      [{ baseBoundary: 'a' }, 'ECONFIG', 'baseBoundary'],
      [{ headers: { 'Content-Type': 'text/html' } }, 'ECONFIG', 'Content-Type'],
      [{ html: { href: `${origin}/terms.txt`, tls: {} } }, 'ECONFIG', 'tls'],
      [{ html: { href: 'file:///notes.html' } }, 'EFETCH', 'href'],
      [{ to: 'A <a@example.org> B <b@example.org>' }, 'EENVELOPE', 'comma'],
      [{ to: 'a@example.org\nb@example.org' }, 'EENVELOPE', 'comma'],
      [{ to: 'a@example.org\nB <b@example.org>' }, 'EENVELOPE', 'comma'],
      [{ to: { name: 'A', address: 'a@example.org, b@example.org' } }, 'EENVELOPE', 'not a mail address'],
      [{ cc: 'grace@example.org', maxRecipients: 1 }, 'EMAXRECIPIENTS', 'maxRecipients'],
      [{ from: undefined }, 'EENVELOPE', 'from'],
      [{ otp: { code: '1', origin: 'http://example.test' } }, 'EOTP', 'https'],
    ]
    for (const [fields, code, text] of messages) await refused(transporter.sendMail({ ...note, ...fields }), code, text)
  })

  test('neither a message nor a plugin can allow files or URLs again', async () => {
    const { origin } = await peer('nodemailer-services', 'site')
    const flags = { disableFileAccess: true, disableUrlAccess: true }
    const allowed = { disableFileAccess: false, disableUrlAccess: false }
    const [file, link] = [{ path: 'no-such-file' }, { href: `${origin}/terms.txt` }]
    for (const transporter of [createTransport({ ...nowhere, ...flags }), createTransport(nowhere, flags)]) {
      transporter.use('compile', (mail, done) => {
        Object.assign(mail.data, allowed)
        return mail.data.resolve ? mail.resolveContent(mail.data, 'html', allowed, done) : done()
      })
      for (const [part, code] of [
        [file, 'EFILEACCESS'],
        [link, 'EURLACCESS'],
        [{ path: link.href }, 'EURLACCESS'],
      ]) {
        const places = [
          { html: part },
          { html: part, resolve: true },
          { html: part, attachDataUrls: true },
          { raw: part },
        ]
        places.push(
          { icalEvent: part },
          { alternatives: [part] },
          { attachments: [{ content: part }] },
          { attachments: [{ raw: part }] },
        )
        for (const fields of places) await refused(transporter.sendMail({ ...note, ...allowed, ...fields }), code)
      }
    }
    const missing = here.can.environment ? 'Could not read' : 'has no files'
    await refused(createTransport(nowhere).sendMail({ ...note, html: file }), 'ESTREAM', missing)
  })

  test('a message gets an author and a whole Message-ID, and text that is no address is logged', async () => {
    const inbox = await peer('inbox', 'start', { disabledCommands: ['STARTTLS', 'AUTH'] })
    const warnings = []
    const logger = { warn: (_, line) => warnings.push(line) }
    const transporter = mailer(inbox, { auth: { user: 'shop@example.com', pass: 'x' }, logger })
    const info = await transporter.sendMail({ from: 'My Shop', to: 'ada@example.org, grace', messageId: 'one' })
    const mail = await PostalMime.parse((await inbox.messages())[0].raw)
    expect([mail.from, info.messageId]).toEqual([{ name: 'My Shop', address: 'shop@example.com' }, '<one@example.com>'])
    expect(warnings).toEqual([expect.stringContaining('"grace"')])
  })

  test('a recipient that is no address is rejected, and all that is left out is in the warnings', async () => {
    const transporter = mailer(await peer('inbox', 'start', PLAIN))
    const to = note.to
    for (const [fields, rejected, warnings] of [
      [
        { to: `${to}, grace.example.org`, bcc: { name: 'Al', email: 'al@example.org' } },
        ['grace.example.org', 'Al'],
        2,
      ],
      [{ to: 'Customers', envelope: { from: note.from, to, cc: 'undefined' } }, ['undefined'], 2],
      [{ to: 'Undisclosed Recipients', bcc: to }, [], 1],
      [{ from: `${note.from}, Sales`, replyTo: 'Support' }, [], 2],
      [{}, [], undefined],
    ]) {
      const info = await transporter.sendMail({ ...note, ...fields })
      expect([info.accepted, info.rejected, info.warnings?.length]).toEqual([[to], rejected, warnings])
      const errors = (info.rejectedErrors ?? []).map(({ code, recipient }) => `${code} ${recipient}`)
      expect(errors).toEqual(rejected.map((text) => `EENVELOPE ${text}`))
    }
  })

  test("the runtime's own words about a failed fetch, which may hold a token, are kept out of the error", async () => {
    const { origin } = await peer('nodemailer-services', 'site')
    const { port } = await peer('nodemailer-services', 'answering', [''])
    for (const html of [
      { href: `http://127.0.0.1:${port}/?token=hunter2` },
      { href: `${origin}/terms.txt`, httpHeaders: { authorization: 'Bearer\nhunter2' } },
    ]) {
      const failure = await refused(createTransport(nowhere).sendMail({ ...note, html }), 'EFETCH')
      for (let error = failure; error; error = error.cause)
        expect(`${error.message} ${JSON.stringify({ ...error })}`).not.toMatch(/hunter2/)
    }
  })

  test('a closed pool sends all that it has taken, unless it is forced', async () => {
    const inbox = await peer('inbox', 'start', PLAIN)
    const pool = mailer(inbox, { pool: true, maxConnections: 1 })
    const stop = new AbortController()
    const sends = Array.from({ length: 12 }, () => pool.sendMail(note))
    const stopped = pool.sendMail({ ...note, signal: stop.signal })
    stop.abort()
    pool.close()
    expect((await refused(stopped, 'EABORT')).delivery).toBe('unknown')
    await Promise.all(sends)
    const forced = mailer(inbox, { pool: true })
    const lost = forced.sendMail(note)
    forced.close({ force: true })
    await refused(lost, 'ECONNECTION')
    expect(await inbox.messages()).toHaveLength(12)
  })

  test("reads what providers' replies say of the message", () => {
    const id = (response, host) => toInfo({ accepted: [], rejected: [], response }, {}, host).serverMessageId
    expect(id('250 2.0.0 OK <A1@B2.eurprd01.prod.outlook.com> [Hostname=B2]', '')).toBe(
      '<A1@B2.eurprd01.prod.outlook.com>',
    )
    expect(id('250 Ok 0102-ab-000000', 'email-smtp.eu-west-1.amazonaws.com')).toBe(
      '<0102-ab-000000@eu-west-1.amazonses.com>',
    )
    expect(id('250 Ok 0102-ab-000000', 'mail.example.test')).toBe(undefined)
    expect(getTestMessageUrl({ response: '250 Accepted [STATUS=new MSGID=Ab.c-1]' })).toBe(
      'https://ethereal.email/message/Ab.c-1',
    )
    expect(getTestMessageUrl({ response: '250 OK' })).toBe(false)
  })
})
