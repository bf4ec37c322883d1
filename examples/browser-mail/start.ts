// Serves the page, a bridge that reaches only the inbox, and the inbox, all on loopback.
// From the repository's root, run: npx node examples/browser-mail/start.ts
import { readFile } from 'node:fs/promises'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { serveBridge } from '../../src/bridge-server.ts'
import { bundle } from '../../test/launch/bundle.ts'
import { start as startInbox } from '../../test/peers/inbox.ts'
import { listenOnLoopback } from '../../test/peers/loopback.ts'

export async function start() {
  const inbox = await startInbox()
  const code = await bundle(`import ${JSON.stringify(join(import.meta.dirname, 'page.ts'))}`, ['browser'])
  const settings = { bridgeUrl: '/bridge/', host: 'localhost', port: inbox.port, ca: inbox.ca }
  const files = new Map([
    ['/', ['text/html', await readFile(join(import.meta.dirname, 'index.html'))]],
    ['/page.js', ['text/javascript', await readFile(code.path)]],
    ['/settings.json', ['application/json', JSON.stringify(settings)]],
  ])
  await code.close()

  const server = createServer((request, response) => {
    const [type, body] = files.get(request.url) ?? []
    response.writeHead(body ? 200 : 404, { 'content-type': type ?? 'text/plain' }).end(body)
  })
  const site = await listenOnLoopback(server)
  const origin = `http://127.0.0.1:${site.port}`
  const bridge = await serveBridge({ server, path: '/bridge/', allow: [`localhost:${inbox.port}`], origins: [origin] })
  return { origin, inbox, close: () => Promise.all([bridge.close(), site.close(), inbox.close()]) }
}

if (import.meta.main) {
  const { origin, inbox } = await start()
  console.log(`Open ${origin}/ and send with the password "correct horse". Mail that arrives is printed here.`)
  setInterval(() => {
    for (const { raw } of inbox.messages().splice(0)) console.log(`\n${raw}`)
  }, 250)
}
