import { createServer } from 'node:http'
import { expect, test, vi } from 'vitest'
import { bundle } from '../launch/bundle.ts'
import { closing } from '../launch/closing.ts'
import { startWorker, workerConditions } from '../launch/miniflare.ts'
import { listenOnLoopback } from '../peers/loopback.ts'

const source = (tokenUrl) => `import { oauthToken } from 'anywire/smtp'
const token = oauthToken({ tokenUrl: '${tokenUrl}', clientId: 'app', clientSecret: 'secret' })
let calls = 0
export default {
  async fetch({ url }) {
    if (url.endsWith('/calls')) return Response.json(calls)
    calls++
    return new Response(await token({ refresh: url.endsWith('/refused') }))
  },
}`

test("an oauthToken at a Worker's top level asks once for all the requests of its isolate", async () => {
  const asked = []
  const { port } = await closing(listenOnLoopback(createServer((_, response) => asked.push(response))))
  const script = await bundle(source(`http://127.0.0.1:${port}/token`), workerConditions)
  const worker = await closing(startWorker(script.path).finally(script.close))
  const get = async (path) => (await worker.fetch(path)).text()
  const issue = async (count, calls) => {
    await vi.waitFor(async () => expect([asked.length, await get('/calls')]).toEqual([count, `${calls}`]), 30_000)
    asked.at(-1).end(JSON.stringify({ access_token: `token-${count}`, expires_in: 3600 }))
  }

  const together = Promise.all([get('/'), get('/'), get('/')])
  await issue(1, 3)
  expect([...(await together), await get('/')]).toEqual(Array(4).fill('token-1'))
  const refused = Promise.all([get('/refused'), get('/refused')])
  await issue(2, 6)
  expect([await refused, asked.length]).toEqual([['token-2', 'token-2'], 2])
})
