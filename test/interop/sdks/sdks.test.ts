import { join } from 'node:path'
import { afterAll, describe, expect, test } from 'vitest'
import { createFetch } from '../../../src/http.ts'
import { bundle } from '../../launch/bundle.ts'
import { closing } from '../../launch/closing.ts'
import { startWorker, workerConditions } from '../../launch/miniflare.ts'
import { pki } from '../../peers/certificates.ts'
import { calls } from './sdk-calls.ts'
import { start } from './sdk-server.ts'

const client = 'test client'
const EXPECTED = {
  ky: { retried: { attempt: 3, body: '{"a":1}' }, large: { client, length: '1500000' } },
  ofetch: { posted: { client, method: 'POST', url: '/items?a=1', body: '{"b":2}' }, retried: { attempt: 3 } },
  axios: { posted: { client, body: '{"a":1}', length: '7' }, codes: ['ERR_NETWORK', 'ERR_NETWORK'] },
  'graphql-request': { greeting: 'Hello, Ada' },
  'an OpenAI stream': ['Hel', 'lo'],
  'an OpenAI upload': { filename: 'input.jsonl', bytes: 300_000, purpose: 'batch' },
  octokit: {
    created: { client, url: '/repos/octo/cat/issues', authorization: 'token secret', body: '{"title":"Hi"}' },
    missing: 404,
  },
  'fetch-cookie': { client, url: '/account', cookie: 'a=1; b=2' },
}

const { ca, client: identity } = await pki()
const tls = { ca, identity }
const code = await bundle(
  `import { createFetch } from 'anywire/http'
  import { calls } from ${JSON.stringify(join(import.meta.dirname, 'sdk-calls.ts'))}
  const fetch = createFetch({ tls: ${JSON.stringify(tls)} })
  export default {
    async fetch(request) {
      const { name, origin } = await request.json()
      return Response.json(await calls[name](fetch, origin).catch((error) => ({ error: error.stack, cause: String(error.cause) })))
    },
  }`,
  workerConditions,
)
const worker = await startWorker(code.path).finally(code.close)
afterAll(worker.close)

const fetch = createFetch({ tls })
const runtimes = {
  Node: (name, origin) => calls[name](fetch, origin),
  // One function, made at the top level, serves all these requests.
  workerd: async (name, origin) =>
    (await worker.fetch('/', { method: 'POST', body: JSON.stringify({ name, origin }) })).json(),
}

for (const [runtime, call] of Object.entries(runtimes)) {
  describe.each([false, true])(`through createFetch on ${runtime}, where the server has HTTP/2: %s`, (http2) => {
    test.each(Object.keys(calls))('%s works with a client certificate', async (name) => {
      const { port } = await closing(start({ http2 }))
      const result = await call(name, `https://127.0.0.1:${port}`)
      expect(result, JSON.stringify(result)).toMatchObject(EXPECTED[name])
      if (result.posted) expect(result.posted.httpVersion).toBe(http2 ? '2.0' : '1.1')
    })
  })
}

test('those servers refuse a client without a certificate', async () => {
  const { port } = await closing(start({ http2: false }))
  await expect(createFetch({ tls: { ca } })(`https://127.0.0.1:${port}`)).rejects.toThrow('fetch failed')
})
