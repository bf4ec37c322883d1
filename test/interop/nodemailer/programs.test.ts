// One set of programs against nodemailer and against anywire/nodemailer, on Node and in workerd.
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { build } from 'esbuild'
import PostalMime, { decodeWords } from 'postal-mime'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { root } from '../../launch/bundle.ts'
import { startWorker, workerConditions } from '../../launch/miniflare.ts'
import { dkimKey, verifyDkim } from '../../peers/dkim.ts'
import { freePort, scratchFolder } from '../../peers/loopback.ts'
import { inboxes, site } from '../../peers/nodemailer-services.ts'
import * as proxies from '../../peers/proxies.ts'
import { programs } from './programs.ts'

const ALIAS = {
  nodemailer: join(root, 'src/nodemailer.ts'),
  'nodemailer/lib/addressparser': join(root, 'src/nodemailer-lib-addressparser.ts'),
  'nodemailer/lib/mail-composer': join(root, 'src/nodemailer-lib-mail-composer.ts'),
}
const opened = []
const keep = (resource) => opened.push(resource) && resource
const runners = {}

beforeAll(async () => {
  const folder = keep(await scratchFolder())
  for (const library of ['nodemailer', 'anywire']) {
    for (const runtime of ['Node', 'workerd']) {
      const outfile = join(folder.path, `${library}-${runtime}.mjs`)
      const { metafile } = await build({
        entryPoints: [join(root, 'test/interop/nodemailer/programs.ts')],
        alias: library === 'anywire' ? ALIAS : {},
        ...(runtime === 'Node' ? { platform: 'node' } : { conditions: workerConditions }),
        external: ['node:*', 'cloudflare:*'],
        bundle: true,
        format: 'esm',
        outfile,
        metafile: true,
      })
      const hasNodemailer = Object.keys(metafile.inputs).some((file) => file.includes('node_modules/nodemailer/'))
      expect(hasNodemailer).toBe(library === 'nodemailer')
      runners[`${library} on ${runtime}`] = await startRunner(outfile, runtime)
    }
  }
}, 240_000)
afterAll(() => Promise.all(opened.map((resource) => resource.close())))

async function startRunner(path, runtime) {
  const [boxes, web, proxy, { key }] = await Promise.all([inboxes(), site(), proxies.start('http'), dkimKey()])
  for (const resource of [...Object.values(boxes), web, proxy]) keep(resource)
  const ports = Object.fromEntries(Object.entries(boxes).map(([name, { port }]) => [name, port]))
  const env = { ports, site: web.origin, proxy: proxy.url, ca: boxes.tls.ca, key }
  const worker = runtime === 'workerd' && keep(await startWorker(path, { compatibilityFlags: ['nodejs_compat'] }))
  const handler = !worker && (await import(pathToFileURL(path).href)).default
  return async (name) => {
    ports.closed = await freePort()
    const init = { method: 'POST', body: JSON.stringify({ name, env }) }
    const response = await (worker ? worker.fetch('/', init) : handler.fetch(new Request('http://localhost', init)))
    const text = await response.text()
    const mails = await Promise.all(Object.values(boxes).flatMap((box) => box.messages().splice(0).map(read)))
    return {
      result: response.ok ? JSON.parse(text) : text,
      mails: mails.sort((a, b) => `${a.subject}${a.to}`.localeCompare(`${b.subject}${b.to}`)),
      logins: Object.values(boxes).flatMap((box) => [...new Set(box.logins().splice(0))]),
      requests: web
        .requests()
        .splice(0)
        .sort((a, b) => a.path.localeCompare(b.path)),
    }
  }
}

/** What a reader would see, less what is random or a matter of encoding. */
async function read({ raw, from, to, user, secure, mailParameters: { RET, ENVID }, recipientParameters }) {
  const mail = await PostalMime.parse(raw)
  const stable = (text) => text?.replace(/[\da-f]{20,}@localhost/g, 'generated')
  const parsed = /^(from|sender|to|cc|reply-to|date|message-id|mime-version|content-.*|dkim-signature)$/
  const headers = mail.headers.filter(({ key }) => !parsed.test(key))
  return {
    ...{ from, to, user, secure, subject: mail.subject, RET, ENVID },
    notify: recipientParameters.map(({ NOTIFY }) => NOTIFY),
    addresses: [mail.from, mail.sender, mail.to, mail.cc, mail.bcc, mail.replyTo],
    fixed: mail.messageId?.startsWith('<order') && [mail.messageId, mail.date],
    headers: headers.map(({ key, value }) => `${key}: ${decodeWords(value)}`).sort(),
    bodies: [mail.text, mail.html].map((body) => stable(body)?.trimEnd()),
    attachments: mail.attachments.map(({ filename, mimeType, disposition, contentId, related, method, content }) => ({
      ...{ filename, mimeType, disposition, related, method },
      contentId: stable(contentId),
      content: Buffer.from(content).toString('latin1'),
    })),
    signatures: /^dkim-signature/im.test(raw) ? await verifyDkim(raw) : [],
  }
}

/** How many mails each program delivers, so that four runs which all fail do not pass for agreement. */
const DELIVERED = {
  jsonTransport: 0,
  streamTransport: 0,
  'a transport plugin': 1,
  'stream plugins': 2,
  'MailComposer and addressparser': 0,
  'addresses and identifiers that are not quite right': 3,
  'TLS: over the connection that getSocket gives': 5,
  'a welcome mail': 1,
  callbacks: 1,
  'a URL': 2,
  'defaults, and one object for every mail': 2,
  'loosely written addresses': 8,
  'headers of every kind': 2,
  attachments: 1,
  'a stream that fails': 0,
  'attachments from URLs': 1,
  'files and URLs that are forbidden': 1,
  'inline images, alternatives and an invitation': 4,
  'an envelope, a raw message and DSN': 4,
  'refused recipients, senders and messages': 1,
  'a login that fails, or is not needed': 2,
  'a server that will not talk': 0,
  'a pool that is fed when it is idle': 7,
  plugins: 2,
  DKIM: 3,
  OAuth2: 2,
  "Auth.js's provider": 2,
  'TLS: STARTTLS and TLS from the first byte': 4,
  'TLS: a certificate that is not trusted': 0,
  'TLS: through a proxy': 1,
}

test.each(Object.keys(programs))('%s', async (name) => {
  // The node:tls of workerd ignores `ca`, so nodemailer itself cannot run these there.
  const able = Object.keys(runners).filter((runner) => runner !== 'nodemailer on workerd' || !name.startsWith('TLS'))
  const [expected, ...others] = await Promise.all(able.map((runner) => runners[runner](name)))
  expect(expected.mails).toHaveLength(DELIVERED[name])
  for (const { result } of expected.mails.flatMap((mail) => mail.signatures)) expect(result).toBe('pass')
  for (const [index, seen] of others.entries()) expect.soft(seen, able[index + 1]).toEqual(expected)
})
