import { createClient, fetch, serve } from '../../../src/http.ts'
import { socketPair } from '../../../src/index.ts'
import { compose } from '../../../src/mime.ts'
import { transport } from '../../../src/nodemailer.ts'
import { proxy } from '../../../src/proxy.ts'
import { connect, send } from '../../../src/smtp.ts'
import * as tls from '../../../src/tls.ts'
import { loadIdentity } from '../../../src/x509.ts'
import { closing, describe, expect, fails, test } from '../harness.ts'
import { mail, scriptedServer } from '../smtp/scripted-server.ts'

const pins = [btoa('a'.repeat(32))]
const nowhere = { connect: () => Promise.reject(new Error('It dialled')) }
const to = { host: 'localhost', port: 443, transport: nowhere }
const url = 'https://localhost/'

const FORMS = {
  'a promise': [(options) => Promise.resolve(options), /promise|plain object/],
  'a Map': [(options) => new Map(Object.entries(options)), /plain object/],
  'a prototype': [(options) => Object.create(options), /is inherited/],
}

const CALLS = {
  'tls.connect': (wrap) => tls.connect(Object.assign(wrap({ pins }), to)),
  'tls.client': (wrap) => tls.client(socketPair()[0], Object.assign(wrap({ pins }), { host: 'localhost' })),
  'tls.server': (wrap) => tls.server(socketPair()[0], wrap({ clientAuth: { ca: '' } })),
  loadIdentity: (wrap) => loadIdentity(wrap({ cert: '' })),
  fetch: (wrap) => fetch(url, Object.assign(wrap({ tls: { pins } }), { transport: nowhere })),
  "fetch's tls": (wrap) => fetch(url, { transport: nowhere, tls: wrap({ pins }) }),
  "createClient's tls": (wrap) => createClient({ tls: wrap({ pins }) }),
  "serve's tls": (wrap) => serve({ port: 0, tls: wrap({ clientAuth: { ca: '' } }) }, () => new Response()),
  proxy: (wrap) => proxy(url, wrap({ tls: { pins } })),
  "send's tls": (wrap) => send(mail(1), { ...to, tls: wrap({ pins }) }),
  "send's message": (wrap) => send(Object.assign(wrap({ bcc: 'jo@example.org' }), mail(1)), to),
  nodemailer: (wrap) => transport(Object.assign(wrap({ tls: { pins } }), to)),
  compose: (wrap) =>
    compose(mail(1), wrap({ keepBcc: true }))
      .getReader()
      .read(),
  auth: async (wrap) => closing(await connect(scriptedServer().config())).auth(wrap({ username: 'a', password: 'b' })),
}

describe('options that a copy would lose', () => {
  for (const [form, [wrap, message]] of Object.entries(FORMS)) {
    for (const [name, call] of Object.entries(CALLS)) {
      test(`${name} refuses them in ${form}`, () => fails(() => call(wrap), 'INVALID_ARGUMENT', message))
    }
  }

  test('headers in a promise are refused', async () => {
    const headers = Promise.resolve({ Authorization: 'Bearer a' })
    await fails(fetch(url, { transport: nowhere, headers }), 'INVALID_ARGUMENT', /Headers must be/)
  })

  test("a class's own fields are fine", async () => {
    class Config {
      describe() {}
    }
    const server = scriptedServer()
    await send(mail(1), Object.assign(new Config(), server.config()))
    expect(server.subjects()).toEqual(['1'])
  })
})
