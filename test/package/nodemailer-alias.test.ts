// Libraries that import nodemailer themselves, with the built package in its place.
import { readFileSync } from 'node:fs'
import { symlink } from 'node:fs/promises'
import { join } from 'node:path'
import { build } from 'esbuild'
import PostalMime from 'postal-mime'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { root } from '../launch/bundle.ts'
import { createProject } from '../launch/worker-project.ts'
import { start as startInbox } from '../peers/inbox.ts'
import { run } from './project.ts'

const [, recipe] = /```js\n(\/\/ nodemailer-alias\.mjs\n.*?)```/s.exec(
  readFileSync(join(root, 'docs/migrating.md'), 'utf8'),
)

const REPORT = `
  const transport = JSON.parse(process.env.TRANSPORT)
  const report = (result) => console.log(JSON.stringify({
    result,
    usesNodemailer: Object.keys(require.cache).some((file) => file.includes('node_modules/nodemailer/')),
  }))`

const files = {
  'nodemailer-alias.mjs': recipe,
  'subject.pug': "= 'Welcome, ' + name",
  'html.pug': 'p Hello, #{name}',
  'welcome.hbs': '<p>Hello, {{name}}</p>',

  'email-templates.cjs': `${REPORT}
    const Email = require('email-templates')
    const send = (options) =>
      new Email({ message: { from: 'shop@example.com' }, views: { root: process.cwd() }, preview: false, transport, ...options })
        .send({ template: '.', message: { to: 'ada@example.org' }, locals: { name: 'Ada' } })
    Promise.all([send({ send: true }), send({ send: false })]).then(([sent, kept]) => report([sent.accepted, JSON.parse(kept.message)]))`,

  'nest.cjs': `${REPORT}
    require('reflect-metadata')
    const { Module } = require('@nestjs/common')
    const { NestFactory } = require('@nestjs/core')
    const { MailerModule, MailerService } = require('@nestjs-modules/mailer')
    const { HandlebarsAdapter } = require('@nestjs-modules/mailer/adapters/handlebars.adapter')
    const stamp = (mail, done) => done(void mail.message.setHeader('X-Stamp', 'yes'))
    class App {}
    Module({ imports: [MailerModule.forRoot({
      transport: { ...transport, pool: true }, transports: { kept: { jsonTransport: true } }, preview: false,
      defaults: { from: 'shop@example.com' }, plugins: [{ step: 'stream', plugin: stamp }],
      template: { dir: process.cwd(), adapter: new HandlebarsAdapter() },
    })] })(App)
    NestFactory.createApplicationContext(App, { logger: false }).then(async (app) => {
      const mailer = app.get(MailerService)
      const mail = { to: 'ada@example.org', subject: 'Welcome, Ada', template: 'welcome', context: { name: 'Ada' } }
      const [sent, kept] = await Promise.all([mailer.sendMail(mail), mailer.sendMail({ ...mail, transporterName: 'kept' })])
      await app.close()
      report([sent.accepted, JSON.parse(kept.message)])
    })`,

  'paths.cjs': `
    const MailComposer = require('nodemailer/lib/mail-composer')
    const addressparser = require('nodemailer/lib/addressparser')
    Promise.all([import('nodemailer/lib/mail-composer/index.js'), import('nodemailer/lib/addressparser/index.js')])
      .then(async ([composer, parser]) => {
        const raw = await new MailComposer({ to: addressparser('Ada <ada@example.org>') }).compile().build()
        const same = composer.default === MailComposer && parser.default === addressparser
        console.log(same, require('nodemailer').createTransport({}).getVersionString(), /^To: .*/m.exec(raw)[0])
      })`,
}

let project
let inbox
beforeAll(async () => {
  project = await createProject(files, {}, { built: true })
  await symlink(join(root, 'commonjs'), join(project.path, 'node_modules/anywire/commonjs'))
  inbox = await startInbox()
})
afterAll(() => Promise.all([project.close(), inbox.close()]))

const node = (args, variables?) => run(process.execPath, args, project.path, variables)
const aliased = (program, variables?) => node(['--import', './nodemailer-alias.mjs', program], variables)

test.each(['email-templates', 'nest'])("%s sends, and keeps a mail as JSON, with the manual's alias", async (name) => {
  const auth = { user: 'ada', pass: 'correct horse' }
  const TRANSPORT = JSON.stringify({ host: '127.0.0.1', port: inbox.port, tls: { ca: inbox.ca }, auth })
  const { result, usesNodemailer } = JSON.parse(await aliased(`${name}.cjs`, { TRANSPORT }))
  const written = { subject: 'Welcome, Ada', html: expect.stringContaining('<p>Hello, Ada</p>') }
  expect([usesNodemailer, ...result]).toMatchObject([false, ['ada@example.org'], written])
  const [{ raw, user }, ...others] = inbox.messages().splice(0)
  expect([await PostalMime.parse(raw), user, others]).toMatchObject([written, 'ada', []])
  expect(raw.includes('X-Stamp: yes')).toBe(name === 'nest')
})

test("the paths under nodemailer/lib can be required and imported, with that alias and with a bundler's", async () => {
  const expected = 'true anywire (SMTP/1) To: Ada <ada@example.org>\n'
  expect(await aliased('paths.cjs')).toBe(expected)
  await build({
    absWorkingDir: project.path,
    entryPoints: ['paths.cjs'],
    alias: { nodemailer: 'anywire/nodemailer' },
    bundle: true,
    platform: 'node',
    outfile: 'bundled.cjs',
  })
  expect(await node(['bundled.cjs'])).toBe(expected)
})
