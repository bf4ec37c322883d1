// Starts a private PostgreSQL, and runs worker.ts in workerd against it. Then it serves a page that queries the same
// database through a bridge, until you press Ctrl+C. It needs the Debian package postgresql.
// From the repository's root, run: npx node examples/database/start.ts
import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { serveBridge } from '../../src/bridge-server.ts'
import { tool } from '../../test/launch/packages.ts'
import { createProject, startProject } from '../../test/launch/worker-project.ts'
import { pki } from '../../test/peers/certificates.ts'
import { LOGIN, startPostgres } from '../../test/peers/databases.ts'
import { freePort, startProgram } from '../../test/peers/loopback.ts'

await using cleanup = new AsyncDisposableStack()
const closing = (resource) => cleanup.adopt(resource, () => resource.close())
const read = (name) => readFile(join(import.meta.dirname, name), 'utf8')
const stopped = new Promise((resolve) => process.on('SIGINT', resolve).on('SIGTERM', resolve))

const { ca, client } = await pki()
const { port } = closing(await startPostgres())
await askWorker()
console.log(`Open ${await servePage()} and enter the password "${LOGIN.password}". Press Ctrl+C to stop.`)
await stopped

/** The Worker's user needs a client certificate. */
async function askWorker() {
  const DATABASE_URL = `postgres://${LOGIN.user}:${encodeURIComponent(LOGIN.password)}@127.0.0.1:${port}/postgres?sslmode=verify-full`
  const bindings = { DATABASE_URL, CA: ca, CLIENT_CERT: client.cert, CLIENT_KEY: client.key }
  const worker = await startProject({ 'worker.ts': await read('worker.ts') }, {}, { bindings })
  const answer = await worker
    .fetch()
    .then((response) => response.text())
    .finally(worker.close)
  console.log(`PostgreSQL told the Worker: ${answer}`)
}

/** The page's user needs only the password, because a key that is served with a page is no secret. */
async function servePage() {
  const pagePort = await freePort()
  const origin = `http://127.0.0.1:${pagePort}`
  const bridge = closing(await serveBridge({ allow: [`127.0.0.1:${port}`], origins: [origin] }))
  const files = {
    'settings.json': JSON.stringify({ bridgeUrl: bridge.url, host: '127.0.0.1', port, user: 'scram', ca }),
  }
  for (const name of ['index.html', 'page.ts', 'vite.config.ts']) files[name] = await read(name)
  const { path: cwd, env } = closing(await createProject(files))
  const args = ['--host', '127.0.0.1', '--port', `${pagePort}`, '--strictPort']
  closing(await startProgram(tool('vite'), args, { port: pagePort, cwd, env }))
  return `${origin}/`
}
