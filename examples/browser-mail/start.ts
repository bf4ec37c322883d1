// Serves the page, its backend, a bridge, and a mail server for each of two users, all on loopback.
// From the repository's root, run: npx node examples/browser-mail/start.ts
import { randomBytes } from 'node:crypto'
import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { serveBridge } from '../../src/bridge-server.ts'
import { serve } from '../../src/http.ts'
import { createInbox } from '../../src/testing.ts'
import { bundle } from '../../test/launch/bundle.ts'
import { createBackend } from './backend.ts'

async function inboxOf(username, onMessage) {
  const inbox = await createInbox({ login: 'required', username, password: 'correct horse', onMessage })
  return Object.assign(inbox, { port: (await inbox.listen()).port })
}

export async function start({ onEvent, onMessage } = {}) {
  const inboxes = { ada: await inboxOf('ada', onMessage), grace: await inboxOf('grace', onMessage) }
  const accounts = new Map(
    Object.entries(inboxes).map(([user, { port, ca }]) => [user, { host: 'localhost', port, ca }]),
  )

  // The bridge may reach both mail servers. Each user's grant narrows that to one.
  const secret = randomBytes(32)
  const allow = [...accounts.values()].map(({ host, port }) => `${host}:${port}`)
  const bridge = await serveBridge({ allow, secret, origins: ['http://127.0.0.1:*'], onEvent })
  const backend = createBackend({
    checkPassword: (user, password) => (password === 'open sesame' ? accounts.get(user) : undefined),
    secret,
    bridgeUrl: bridge.url,
    onSignOut: bridge.disconnect,
  })

  const code = await bundle(`import ${JSON.stringify(join(import.meta.dirname, 'page.ts'))}`, ['browser'])
  const files = new Map([
    ['/', ['text/html', await readFile(join(import.meta.dirname, 'index.html'))]],
    ['/page.js', ['text/javascript', await readFile(code.path)]],
  ])
  await code.close()
  const site = await serve({ port: 0 }, (request) => {
    if (request.method === 'POST') return backend(request)
    const [type = 'text/plain', body] = files.get(new URL(request.url).pathname) ?? []
    return new Response(body, { status: body ? 200 : 404, headers: { 'content-type': type } })
  })

  const close = () => Promise.all([bridge, site, ...Object.values(inboxes)].map((server) => server.close()))
  return { origin: `http://127.0.0.1:${site.port}`, inboxes, bridge, close }
}

if (import.meta.main) {
  const { origin, inboxes } = await start({
    onEvent: ({ user, kind, type, destination = '', reason = '' }) =>
      console.log(`${user}: ${kind} ${type} ${destination} ${reason}`),
    onMessage: ({ raw }) => console.log(`\n${new TextDecoder().decode(raw)}`),
  })
  console.log(`Open ${origin}/ and sign in as ada or grace, with the password "open sesame".`)
  console.log(`The mail password is "correct horse". Mail that arrives is printed here.`)
  console.log(
    `Ada's server has port ${inboxes.ada.port} and Grace's ${inboxes.grace.port}. Neither can reach the other's.`,
  )
}
