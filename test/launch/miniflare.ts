import { readFile } from 'node:fs/promises'
import { convertV4MiniflareOptions, Miniflare } from 'miniflare'

/** The package conditions under which wrangler bundles a Worker. */
export const workerConditions = ['workerd', 'worker', 'browser']

/**
 * Starts the bundled Worker at `path` in workerd, without nodejs_compat. `options` are miniflare's (version 4 names),
 * such as `bindings`, `queueProducers` and `queueConsumers`.
 */
export async function startWorker(path, options = {}) {
  const miniflare = new Miniflare(
    convertV4MiniflareOptions({
      modules: true,
      script: await readFile(path, 'utf8'),
      compatibilityDate: '2026-06-01',
      host: '127.0.0.1',
      // Otherwise miniflare downloads a `request.cf` object.
      cf: false,
      ...options,
    }),
  )
  const close = () => miniflare.dispose()
  const url = await miniflare.ready.catch(async (error) => {
    await close().catch(() => {})
    throw error
  })
  return { url, miniflare, close, fetch: (target = '/', init?) => miniflare.dispatchFetch(new URL(target, url), init) }
}
