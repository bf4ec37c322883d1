// Libraries under `route`, in a Worker that wrangler has bundled.
import { readFile } from 'node:fs/promises'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { afterAll, expect, test } from 'vitest'
import { closing } from '../../launch/closing.ts'
import { startProject } from '../../launch/worker-project.ts'
import { issue, pki } from '../../peers/certificates.ts'
import { listenOnLoopback } from '../../peers/loopback.ts'
import { start } from './sdk-server.ts'

const client = 'test client'
const posted = { client, method: 'POST', body: '{"a":1}' }
const EXPECTED = {
  'node:https': { posted, encoded: ['gzip', '1f8b'] },
  axios: { posted, redirected: '/account' },
  got: { posted, redirected: '/account', decoded: 'squeezed' },
  'node-fetch': { posted, decoded: 'squeezed' },
  'the AWS S3 client': { length: 300_000, Metadata: { client, signed: 'AWS4-HMAC-SHA256' } },
}

const { ca, client: identity } = await pki()
const rules = {}
async function serverUnder(tls, http2 = false) {
  const server = await start({ http2 })
  afterAll(server.close)
  const origin = `https://127.0.0.1:${server.port}`
  rules[origin] = { tls }
  return origin
}
const origins = {
  'HTTP/1.1': await serverUnder({ ca, identity }),
  'HTTP/2': await serverUnder({ ca, identity }, true),
  wrongCa: await serverUnder({ ca: (await issue({ ca: true })).cert, identity }),
  anonymous: await serverUnder({ ca }),
}

// As in a real Worker, the libraries are loaded before `route` is called.
const worker = await startProject({
  'calls.ts': await readFile(join(import.meta.dirname, 'routed-calls.ts')),
  'worker.ts': `import { route } from 'anywire/route'
    import { calls } from './calls.ts'
    route(${JSON.stringify(rules)})
    const causes = (error) => (error ? [error.code, error.message, ...causes(error.cause)] : [])
    export default {
      async fetch(request) {
        const { name, origin } = await request.json()
        if (!name) return fetch(origin)
        return Response.json(await calls[name](origin).catch((error) => ({ failure: causes(error).join(' ') })))
      },
    }`,
})
afterAll(worker.close)
const call = async (name, origin) =>
  (await worker.fetch('/', { method: 'POST', body: JSON.stringify({ name, origin }) })).json()

for (const [name, expected] of Object.entries(EXPECTED)) {
  test.each(['HTTP/1.1', 'HTTP/2'])(`${name} presents the client certificate over %s`, async (version) => {
    const result = await call(name, origins[version])
    expect(result, JSON.stringify(result)).toMatchObject(expected)
  })

  test(`${name} fails under a wrong CA, and without the certificate`, async () => {
    expect((await call(name, origins.wrongCa)).failure).toMatch(/CERT_UNTRUSTED/)
    expect((await call(name, origins.anonymous)).failure).toMatch(/TLS_ALERT|CLOSED/)
  })
}

test("another origin gets the platform's own fetch", async () => {
  const server = createServer(({ headers }, response) => response.end(JSON.stringify(headers)))
  const { port } = await closing(listenOnLoopback(server))
  const headers = await call(undefined, `http://127.0.0.1:${port}/`)
  expect([headers.host, headers['user-agent']]).toEqual([`127.0.0.1:${port}`, undefined])
})
