import { randomUUID } from 'node:crypto'
import { join } from 'node:path'
import { bundle, root } from './bundle.ts'
import { startWorker, workerConditions } from './miniflare.ts'

/** Starts examples/<name>/worker.ts in miniflare with a fresh API_TOKEN, which `post` sends. */
export async function startExample(name, { bindings, ...options }) {
  const API_TOKEN = randomUUID()
  const source = `export { default } from ${JSON.stringify(join(root, 'examples', name, 'worker.ts'))}`
  const script = await bundle(source, workerConditions)
  const worker = await startWorker(script.path, { ...options, bindings: { ...bindings, API_TOKEN } }).finally(
    script.close,
  )
  const headers = { authorization: `Bearer ${API_TOKEN}` }
  return {
    ...worker,
    token: API_TOKEN,
    post: (body = {}) => worker.fetch('/', { method: 'POST', headers, body: JSON.stringify(body) }),
  }
}
