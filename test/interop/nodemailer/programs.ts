// Ordinary nodemailer programs. They are bundled once as they are, and once with "nodemailer" aliased to anywire's.
import { Buffer } from 'node:buffer'
import { createReadStream, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { connect } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { Readable, Transform } from 'node:stream'
import { Auth, skipCSRFCheck } from '@auth/core'
import Nodemailer from '@auth/core/providers/nodemailer'
import nodemailer, { createTransport } from 'nodemailer'
import addressparser from 'nodemailer/lib/addressparser'
import MailComposer from 'nodemailer/lib/mail-composer'
import PostalMime from 'postal-mime'

const host = '127.0.0.1'
const auth = { user: 'ada', pass: 'correct horse' }
const note = { from: 'shop@example.com', to: 'ada@example.org', subject: 'Hello', text: 'Hello\n' }
const pixel = 'iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg=='

const mailer = ({ ports }, options = {}, defaults = undefined) =>
  createTransport({ host, port: ports.plain, auth, ...options }, defaults)

/** What a program would look at in a result or an error. */
function outcome(sending) {
  const failure = ({ code, command, response, responseCode, permanent, recipient, rejected, rejectedErrors }) => ({
    ...{ code, command, response, responseCode, permanent, recipient, rejected },
    rejectedErrors: rejectedErrors?.map(failure),
  })
  const success = ({ accepted, rejected, rejectedErrors, envelope, response, ehlo, ...rest }) => ({
    ...{ accepted, rejected, envelope, ehlo, response: response.replace(/\d+$/, '') },
    rejectedErrors: rejectedErrors?.map(failure),
    others: Object.entries(rest)
      .map(([name, value]) => `${name}: ${typeof value}`)
      .sort(),
  })
  return sending.then(
    (info) => (info === true ? info : success(info)),
    (error) => ({ failed: error instanceof Error, ...failure(error) }),
  )
}

const codeOf = (sending) =>
  sending.then(
    () => 'sent',
    (error) => error.code,
  )

async function each(transporter, messages, report = outcome) {
  const results = []
  for (const message of messages) results.push(await report(transporter.sendMail({ ...note, ...message })))
  return results
}

async function withFiles(files, work) {
  const folder = mkdtempSync(join(tmpdir(), 'anywire-'))
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content)
  return work((name) => join(folder, name)).finally(() => rmSync(folder, { recursive: true }))
}

/** A message with a field of every kind. */
const everything = () => ({
  from: 'Shop <shop@example.com>',
  sender: 'clerk@example.com',
  to: 'Team:a@example.org,b@example.org;, "Jo" <JO@Bücher.example>',
  bcc: ['hidden@example.org'],
  replyTo: 'help@example.com',
  subject: 'Grüße',
  messageId: 'order-7@example.test',
  date: new Date(0),
  text: Buffer.from('Hello\n'),
  html: Readable.from(['<p>Hello</p>']),
  alternatives: [{ contentType: 'text/markdown', content: '*a*' }],
  attachments: [
    { filename: 'a.txt', content: 'abc' },
    { filename: 'b.bin', content: 'YWJj', encoding: 'base64' },
    { content: Buffer.from('xyz'), contentType: 'application/pdf' },
    { path: `data:image/png;base64,${pixel}` },
  ],
  headers: { 'X-A': ['1', '2'], 'X-B': { prepared: true, value: 'v' } },
  list: { unsubscribe: 'https://example.com/leave' },
  references: ['a@example.org'],
  inReplyTo: 'b@example.org',
  template: 'a field that only a plugin knows',
})

/** What a reader would see of a written message. */
async function shown(raw) {
  const { from, to, bcc, subject, messageId, date, text, html, attachments } = await PostalMime.parse(raw)
  const files = attachments.map(({ mimeType, content }) => [mimeType, Buffer.from(content).toString('hex')])
  return { from, to, bcc, subject, messageId, date, files, bodies: [text?.trim(), html?.trim()] }
}

const called = (start) =>
  new Promise((resolve, reject) => start((error, value) => (error ? reject(error) : resolve(value))))

export const programs = {
  async jsonTransport() {
    const transporter = createTransport({ jsonTransport: true }, { priority: 'high' })
    const { message, ...info } = await transporter.sendMail(everything())
    const bare = await createTransport({ jsonTransport: true, skipEncoding: true }).sendMail({
      text: 'a',
      messageId: '<a@b>',
    })
    return [info, JSON.parse(message), bare, transporter.transporter.name, await transporter.verify()]
  },

  async streamTransport() {
    const write = (options, message = everything()) =>
      createTransport({ streamTransport: true, ...options }).sendMail(message)
    const { message: stream, ...info } = await write({})
    const { message: unix } = await write({ buffer: true, newline: 'unix' })
    const { message: bare } = await write({ buffer: true }, { text: 'No author and no recipient' })
    const streamed = await shown(Buffer.concat(await stream.toArray()))
    return [info, streamed, await shown(unix), Buffer.isBuffer(unix), unix.includes('\r'), /^from:/im.test(bare)]
  },

  async 'a transport plugin'(env) {
    const calls = []
    const plugin = {
      name: 'recorder',
      version: '1',
      send(mail, done) {
        if (mail.data.subject === 'fail') return done(Object.assign(new Error('No'), { code: 'EMINE' }))
        const { message } = mail
        const seen = [
          message.getEnvelope(),
          message.getAddresses(),
          message.getHeader('Subject'),
          message.getHeader('x-a'),
        ]
        mail.normalize((error, fields) => done(error, { seen, fields, ownMailer: mail.mailer === this.mailer }))
      },
      verify: async () => 'verified',
      close: () => calls.push('close'),
    }
    const transporter = createTransport(plugin)
    const results = [await transporter.sendMail(everything()), await codeOf(transporter.sendMail({ subject: 'fail' }))]
    transporter.close()
    // This one hands the written message on, as plugins for providers' APIs do.
    const send = ({ message }, done) =>
      message.build((_, raw) => mailer(env).sendMail({ raw, envelope: message.getEnvelope() }, done))
    const relayed = await outcome(createTransport({ name: 'relay', version: '1', send }).sendMail(note))
    return [...results, await transporter.verify(), calls, transporter.transporter === plugin, relayed]
  },

  async 'stream plugins'(env) {
    const replacing = (from, to) => {
      const chunks = []
      const transform = (chunk, _, next) => chunks.push(chunk) && next()
      return new Transform({ transform, flush: (done) => done(null, String(Buffer.concat(chunks)).replace(from, to)) })
    }
    const dkim = { domainName: 'example.com', keySelector: 'rsa-2048', privateKey: env.key }
    const transporter = mailer(env, { dkim }).use('stream', ({ data, message }, done) => {
      message.setHeader('X-Checked', message.getEnvelope().to.join())
      message.addHeader('X-Checked', 'twice')
      message.setHeader('Subject', `[shop] ${message.getHeader('subject')}`)
      if (data.subject === 'changed') {
        message.processFunc((input) => input.pipe(replacing('second', 'third')))
        message.transform(() => replacing('first', 'second'))
      }
      if (data.subject === 'broken')
        message.transform(new Transform({ transform: (_, __, next) => next(new Error('No')) }))
      done(data.subject === 'refused' ? new Error('No') : null)
    })
    const subjects = ['plain', 'changed', 'broken', 'refused']
    const sent = (sending) => sending.then(Boolean, () => false)
    return each(
      transporter,
      subjects.map((subject) => ({ subject, text: 'The first draft\n' })),
      sent,
    )
  },

  async 'MailComposer and addressparser'() {
    const message = new MailComposer(everything()).compile()
    const kept = Object.assign(new MailComposer(everything()).compile(), { keepBcc: true })
    const lists = [
      'Jo <jo@example.org>, ada@example.org (Ada); "Doe, Jo" <doe@example.org>, ,',
      'Team:a@example.org,b@example.org; c@example.org, undisclosed-recipients:;',
      'Doe, Jo <jo@example.org>, Just a name',
      '"Jo \\"JJ\\" Doe" jo@example.test, Operator <backup>, "a b"@example.org, a@example.org b@example.org',
      '<https://example.com/leave?a=1,2>, <mailto:leave@example.com>',
      '=?utf-8?q?Z=C3=A9?= <z@bücher.example>, Jo <jo@example.org',
      '',
      null,
    ]
    return [
      [
        message.getEnvelope(),
        await shown(await message.build()),
        await shown(await called((done) => kept.build(done))),
      ],
      lists.map((list) => [addressparser(list), addressparser(list, { flatten: true })]),
    ]
  },

  async 'addresses and identifiers that are not quite right'(env) {
    const transporter = createTransport(`smtp:ada:correct%20horse@${host}:${env.ports.plain}`)
    const fields = [
      { to: 'Team:a@example.test,b@example.test' },
      { to: '"Jo \\"JJ\\" Doe" jo@example.test' },
      { messageId: 'order-7@example.test', date: new Date(0) },
    ]
    const report = async (sending) => [await outcome(sending), (await sending).messageId.startsWith('order-7')]
    return each(transporter, fields, report)
  },

  async 'TLS: over the connection that getSocket gives'(env) {
    const asked = []
    const getSocket = (options, done) => {
      asked.push(options.port === env.ports.closed)
      const connection = connect(env.ports.starttls, host, () => done(null, { connection }))
    }
    const options = { port: env.ports.closed, requireTLS: true, tls: { ca: env.ca } }
    const results = []
    for (const pool of [false, true]) {
      const transporter = Object.assign(mailer(env, { ...options, pool }), { getSocket })
      results.push(await each(transporter, [{}, {}]))
      transporter.close()
    }
    return [results, await outcome(mailer(env, { ...options, getSocket }).sendMail(note)), asked]
  },

  'a welcome mail': (env) =>
    outcome(
      nodemailer.createTransport({ host, port: String(env.ports.plain), secure: false, auth }).sendMail({
        from: '"Shop 👻" <shop@example.com>',
        to: 'ada@example.org, Grace Hopper <grace@example.org>',
        cc: [{ name: 'Müller, Jo', address: 'jo@EXAMPLE.org' }],
        bcc: 'audit@example.com',
        replyTo: 'help@example.com',
        subject: 'Willkommen ✔',
        text: 'Grüße\n.\nBye\n',
        html: '<b>Grüße</b>\n',
      }),
    ),

  async callbacks(env) {
    const call = (method, ...values) =>
      new Promise((resolve) => {
        const returned = mailer(env)[method](...values, (error, result) =>
          resolve([returned, error?.code ?? error, result?.accepted ?? result]),
        )
      })
    return [await call('verify'), await call('sendMail', note), await call('sendMail', { ...note, to: '' })]
  },

  'a URL': async ({ ports }) => [
    await outcome(createTransport(`smtp://ada:correct%20horse@${host}:${ports.plain}`).sendMail(note)),
    await outcome(createTransport(`smtp://${host}:${ports.plain}/?disableUrlAccess=true`).sendMail(note)),
    await outcome(createTransport({ url: `smtp://${host}:${ports.plain}`, auth }).verify()),
  ],

  'defaults, and one object for every mail': async (env) => {
    const headers = { 'X-Team': 'shop', 'X-Kind': 'news' }
    const transporter = mailer(env, {}, { from: 'Shop <shop@example.com>', subject: 'News', headers })
    const message = { text: 'Hello\n', headers: { 'X-Kind': 'offer' } }
    const sends = ['ada', 'grace'].map((name) => {
      message.to = `${name}@example.org`
      return outcome(transporter.sendMail(message))
    })
    return Promise.all(sends)
  },

  'loosely written addresses': (env) =>
    each(
      mailer(env),
      [
        'Jo jo@example.org, al@example.org Al Bo; <cy@example.org> Cy',
        'Doe, Jo <jo@example.org>, "Al" al@example.org',
        'Jo <jo@example.org',
        'jo@example.org\u200b',
        'a@example.org,\r\n b@example.org,, ',
        ['', null, 'a@example.org', ['b@example.org', 'a@example.org'], { address: 'c@example.org', id: 3 }],
        'Team: a@example.org, b@example.org;',
        '"a@example.org", jo@bücher.example',
      ].map((to) => ({ to })),
    ),

  'headers of every kind': (env) =>
    each(mailer(env), [
      {
        subject: 'Two\r\nlines',
        messageId: 'order-1@example.com',
        date: new Date(1_800_000_000_000),
        inReplyTo: '<a@example.org>',
        references: ['<z@example.org>', 'a@example.org'],
        priority: 'high',
        xMailer: 'Shop 1.0',
        sender: 'robot@example.com',
        headers: { 'X-Many': ['one', 'two'], 'X-Count': 3, 'X-Flag': true, 'X-None': undefined, 'X-Name': 'Jörg' },
      },
      {
        to: undefined,
        subject: '=?UTF-8?B?R3LDvMOfZQ==?= aus Bonn',
        headers: [
          { key: 'Reply-To', value: 'help@example.com' },
          { key: 'Subject', value: 'Lost' },
          { key: 'To', value: 'grace@example.org' },
          { key: 'X-Raw', value: { prepared: true, value: '=?UTF-8?Q?a?=' } },
        ],
        list: {
          help: 'help@example.com?subject=help',
          unsubscribe: [{ url: 'https://example.com/u?t=1', comment: 'Leave' }, ['example.com/u', 'u@example.com']],
        },
        otp: { code: '123456', origin: 'https://example.com/login' },
        template: 'for a plugin that is not there',
      },
    ]),

  attachments: (env) =>
    withFiles({ 'report.pdf': '%PDF', 'mail.html': '<p>From a file</p>\n', 'a.csv': 'a,b\n' }, (path) =>
      each(mailer(env), [
        {
          html: { path: path('mail.html') },
          attachments: [
            { filename: 'text.txt', content: 'hello' },
            { filename: 'Übersicht.bin', content: Buffer.from([0, 255, 10]) },
            { path: path('report.pdf') },
            { filename: 'other.pdf', path: path('report.pdf') },
            { filename: 'a.csv', content: createReadStream(path('a.csv')) },
            { filename: 'b.txt', content: 'aGVsbG8=', encoding: 'base64' },
            { filename: 'c.dat', content: 'hello', contentType: 'text/plain' },
            { filename: 'd.txt', path: 'data:text/plain;base64,aGVsbG8=' },
            { filename: 'empty.txt' },
            {
              raw: 'Content-Type: text/plain\r\nContent-Disposition: attachment; filename="e.txt"\r\nContent-Transfer-Encoding: base64\r\n\r\naGk=',
            },
          ],
        },
        { attachments: [{ path: path('missing.pdf') }] },
      ]),
    ),

  'a stream that fails': (env) =>
    withFiles({}, (path) => each(mailer(env), [{ attachments: [{ content: createReadStream(path('missing.pdf')) }] }])),

  'attachments from URLs': (env) =>
    each(mailer(env), [
      {
        attachments: [
          { path: `${env.site}/terms.txt?v=2` },
          { filename: 'moved.txt', href: `${env.site}/moved` },
          { href: `${env.site}/private.csv`, httpHeaders: { Authorization: 'Bearer t' } },
          { filename: 'basic.csv', href: `${env.site.replace('//', '//jo:p%40ss@')}/private.csv` },
        ],
      },
    ]),

  'files and URLs that are forbidden': (env) =>
    withFiles({ 'secret.txt': 'secret' }, (path) =>
      each(
        mailer(env, { disableFileAccess: true, disableUrlAccess: true }),
        [
          { attachments: [{ path: path('secret.txt') }], disableFileAccess: false },
          { html: { path: path('secret.txt') } },
          { attachments: [{ href: `${env.site}/terms.txt` }] },
          { attachments: [{ filename: 'a.txt', path: 'data:text/plain,a%20b' }] },
        ],
        (sending) =>
          sending.then(
            () => 'sent',
            () => 'refused',
          ),
      ),
    ),

  'inline images, alternatives and an invitation': (env) =>
    each(mailer(env), [
      {
        html: '<img src="cid:logo@example.com">\n',
        attachments: [{ filename: 'logo.png', content: pixel, encoding: 'base64', cid: 'logo@example.com' }],
      },
      { html: `<p><img alt="" src="data:image/png;base64,${pixel}"></p>\n`, attachDataUrls: true },
      {
        text: Readable.from([Buffer.from('Streamed\n')]),
        alternatives: [{ contentType: 'text/markdown', content: '*a*\r\n' }],
      },
      { icalEvent: { method: 'request', content: 'BEGIN:VCALENDAR\r\nMETHOD:REQUEST\r\nEND:VCALENDAR\r\n' } },
    ]),

  'an envelope, a raw message and DSN': async (env) => [
    await each(mailer(env), [
      { envelope: { from: 'Bounces <bounce+1@example.com>', to: 'x@example.org, Y <y@example.org>' } },
      { raw: 'From: a@example.com\r\nTo: b@example.org\r\nSubject: Raw\r\n\r\nAs it is\r\n' },
      { dsn: { id: 'order-1', return: 'headers', notify: ['failure', 'delay'], recipient: 'ada@example.org' } },
    ]),
    await each(mailer(env, { port: env.ports.open }), [{ dsn: { notify: 'success' } }]),
  ],

  'refused recipients, senders and messages': async (env) => [
    await each(mailer(env), [
      { to: 'ada@example.org, unknown@example.org, busy@example.org' },
      { to: 'unknown@example.org' },
      { to: undefined },
    ]),
    await each(mailer(env, { port: env.ports.strict }), [{ from: 'spoof@example.com' }, {}]),
    await each(mailer(env, { maxRecipients: 1 }), [{ cc: 'grace@example.org' }], codeOf),
  ],

  'a login that fails, or is not needed': async (env) => [
    await outcome(mailer(env, { auth: { user: 'ada', pass: 'wrong' } }).verify()),
    await outcome(mailer(env, { auth: { user: 'ada', pass: 'wrong' }, authMethod: 'LOGIN' }).sendMail(note)),
    await outcome(mailer(env, { auth: { user: undefined, pass: undefined } }).sendMail(note)),
    await outcome(mailer(env, { port: env.ports.open }).sendMail(note)),
    await outcome(mailer(env, { auth: undefined }).sendMail({ ...note, auth })),
  ],

  'a server that will not talk': async (env) => [
    await outcome(mailer(env, { port: env.ports.unwelcoming }).sendMail(note)),
    await outcome(mailer(env, { port: env.ports.silent, greetingTimeout: 50 }).verify()),
    await codeOf(mailer(env, { requireTLS: true }).sendMail(note)),
    await codeOf(mailer(env).sendMail({ ...note, requireTLSExtensionEnabled: true })),
    await codeOf(mailer(env).sendMail({ ...note, signal: AbortSignal.abort() })),
    await codeOf(mailer(env, { port: env.ports.closed }).sendMail(note)),
  ],

  'a pool that is fed when it is idle': (env) =>
    new Promise((resolve) => {
      const transporter = mailer(env, { pool: true, maxConnections: 2, rateLimit: 100 })
      const queue = Array.from({ length: 7 }, (_, index) => ({ ...note, subject: `Mail ${index}` }))
      const results = []
      transporter.on('idle', () => {
        while (transporter.isIdle() && queue.length > 0) {
          outcome(transporter.sendMail(queue.shift())).then(async (result) => {
            if (results.push(result) < 7) return
            transporter.close()
            resolve([results, await codeOf(transporter.sendMail(note)), mailer(env).isIdle()])
          })
        }
      })
    }),

  plugins: (env) => {
    const transporter = mailer(env)
    transporter.use('compile', (mail, done) => {
      if (mail.data.subject === 'Bad') return done(Object.assign(new Error('No template'), { code: 'EMINE' }))
      mail.data.html ??= `<p>${mail.data.context.name}</p>\n`
      mail.data.headers['X-Plugin'] = 'yes'
      done()
    })
    transporter.use('compile', (mail, done) =>
      mail.resolveContent(mail.data, 'html', (error, html) => {
        mail.data.text = html.toString().replace(/<.*?>/g, '')
        done(error)
      }),
    )
    return each(transporter, [
      { context: { name: 'Ada' } },
      { html: Readable.from([Buffer.from('<i>Streamed</i>\n')]) },
      { subject: 'Bad' },
    ])
  },

  DKIM: async (env) => {
    const dkim = { domainName: 'example.com', keySelector: 'rsa-2048', privateKey: env.key }
    const pool = mailer(env, { pool: true })
    const results = [
      await each(mailer(env, { dkim }), [{ subject: 'Grüße' }]),
      await each(pool, [{ dkim: { keys: [dkim, dkim], skipFields: 'message-id:date' } }, {}]),
    ]
    pool.close()
    return results
  },

  OAuth2: async (env) => {
    const oauth = { type: 'OAuth2', user: 'ada', accessUrl: `${env.site}/token` }
    const client = { ...oauth, clientId: 'id', clientSecret: 'secret', refreshToken: 'refresh-1' }
    const tokens = []
    const refreshing = mailer(env, { auth: { ...client, accessToken: 'stale' } })
    refreshing.on('token', ({ user, accessToken, expires }) => tokens.push([user, accessToken, expires > Date.now()]))
    const provided = mailer(env, { auth: oauth })
    provided.set('oauth2_provision_cb', (user, renew, done) =>
      done(null, renew && user === 'ada' ? 'good-token' : 'old'),
    )
    return [
      await each(refreshing, [{}, {}]),
      tokens,
      await outcome(provided.verify()),
      await outcome(mailer(env, { auth: { ...oauth, accessToken: 'good-token' } }).verify()),
      await outcome(mailer(env, { auth: { ...client, accessToken: 'good-token', expires: 1 } }).verify()),
      await outcome(mailer(env, { auth: { ...oauth, serviceClient: 'robot', privateKey: env.key } }).verify()),
      await codeOf(mailer(env, { auth: { ...client, refreshToken: 'revoked' } }).verify()),
    ]
  },

  "Auth.js's provider": async ({ ports }) => {
    const signIn = async (server, email) => {
      const adapter = {
        getUserByEmail: () => null,
        createVerificationToken: (token) => token,
        useVerificationToken() {},
      }
      const provider = Nodemailer({ server, from: 'Shop <shop@example.com>', generateVerificationToken: () => 'token' })
      const request = new Request('http://localhost/auth/signin/nodemailer', {
        method: 'POST',
        body: new URLSearchParams({ email }),
      })
      const logger = { error() {}, warn() {} }
      const config = { adapter, logger, skipCSRFCheck, providers: [provider], secret: 'secret', trustHost: true }
      const response = await Auth(request, { ...config, basePath: '/auth', session: { strategy: 'jwt' } })
      return response.headers.get('location')
    }
    return [
      await signIn(`smtp://ada:correct%20horse@${host}:${ports.plain}`, 'ada@example.org'),
      await signIn({ host, port: ports.open }, 'grace@example.org'),
      await signIn({ host, port: ports.plain, auth }, 'unknown@example.org'),
    ]
  },

  'TLS: STARTTLS and TLS from the first byte': async (env) => {
    const { ca, ports } = env
    const send = (options) => outcome(mailer(env, options).sendMail(note))
    return [
      await send({ port: ports.starttls, tls: { ca: [ca], servername: 'localhost', minVersion: 'TLSv1.2' } }),
      await send({ port: ports.tls, secure: true, tls: { ca } }),
      await send({ port: ports.starttls, requireTLS: true, tls: { rejectUnauthorized: false, ciphers: 'SSLv3' } }),
      await send({ port: ports.starttls, ignoreTLS: true, auth: undefined }),
      await outcome(createTransport(`smtps://${host}:${ports.tls}?tls.rejectUnauthorized=false`).verify()),
    ]
  },

  'TLS: a certificate that is not trusted': async (env) => [
    await outcome(mailer(env, { port: env.ports.starttls }).sendMail(note)),
    await outcome(mailer(env, { port: env.ports.tls, secure: true }).verify()),
    await outcome(
      mailer(env, { port: env.ports.tls, secure: true, tls: { ca: env.ca, servername: 'a.example' } }).verify(),
    ),
    await outcome(mailer(env, { secure: true }).verify()),
  ],

  'TLS: through a proxy': (env) =>
    outcome(mailer(env, { port: env.ports.starttls, proxy: env.proxy, tls: { ca: env.ca } }).sendMail(note)),
}

export default {
  async fetch(request) {
    const { name, env } = await request.json()
    return Response.json(await programs[name](env))
  },
}
