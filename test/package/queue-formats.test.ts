// While a deployment rolls out, or after it is rolled back, a released consumer gets mail that this build queued.
import { build } from 'esbuild'
import { describe, expect, test } from 'vitest'
import { root } from '../launch/bundle.ts'
import { closing } from '../launch/closing.ts'
import { startWorker } from '../launch/miniflare.ts'
import { start as startInbox } from '../peers/inbox.ts'
import { scratchFolder } from '../peers/loopback.ts'
import { buildRelease, RELEASES } from './release.ts'

const note = { from: 'a@example.com', to: 'b@example.org', subject: 'Grüße', text: '.\nGrüße' }
const large = { ...note, attachments: [{ filename: 'a.txt', content: 'x'.repeat(200_000) }] }

const WORKER = `import { queueConsumer, queuedMail } from './dist/workers.js'
export default {
  async fetch(request, env) {
    const { message, options, bodies, config } = await request.json()
    if (message) return Response.json(await queuedMail(message, { ...options, store: env.BUCKET }))
    const fates = bodies.map(() => [])
    const record = (id, fate) => () => fates[id].push(fate)
    const messages = bodies.map((body, id) => ({ id, body, attempts: 1, ack: record(id, 'ack'), retry: record(id, 'retry') }))
    await queueConsumer({ config, onFailure: ({ message }) => record(message.id, 'failure')() })({ messages }, env)
    return Response.json(fates)
  },
}`

/** Runs WORKER over the build in `folder`, and returns a function that calls it. */
async function startBuild(folder) {
  const outfile = `${(await closing(scratchFolder())).path}/worker.js`
  const options = { bundle: true, format: 'esm', conditions: ['workerd'], external: ['cloudflare:*'], outfile }
  await build({ stdin: { contents: WORKER, resolveDir: folder }, ...options })
  const worker = await closing(startWorker(outfile, { r2Buckets: ['BUCKET'] }))
  return async (body) => (await worker.fetch('/', { method: 'POST', body: JSON.stringify(body) })).json()
}

describe.each(RELEASES)('the consumer of %s', (commit) => {
  test('leaves version 2 on the queue, and delivers mail that uses nothing new', async () => {
    const [current, released] = await Promise.all([root, closing(buildRelease(commit)).path].map(startBuild))
    const bodies = await Promise.all([
      current({ message: note }),
      current({ message: note, options: { account: 'a' } }),
      current({ message: note, options: { data: { job: 7 } } }),
      current({ message: large }),
    ])
    expect(bodies.map(({ version }) => version)).toEqual([1, 2, 2, 2])
    expect(Object.keys(bodies[0])).toEqual(['version', 'messageId', 'envelope', 'content'])

    const inbox = await closing(startInbox())
    const config = { host: '127.0.0.1', port: inbox.port, tls: { ca: inbox.ca } }
    expect(await released({ bodies, config })).toEqual([['ack'], ['retry'], ['retry'], ['retry']])
    expect(inbox.messages().map(({ raw }) => raw)).toEqual([bodies[0].content])
  })
})
