import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import { build } from 'esbuild'
import { root } from './bundle.ts'
import { workerConditions } from './miniflare.ts'

const mailWorker = `
import { send } from './dist/smtp.js'
export default {
  async fetch(request) {
    const { message, config } = await request.json()
    return Response.json(message ? (await send(message, config)).accepted : [])
  },
}`

/** The smallest Worker that sends mail. It needs a build. */
export const buildMailWorker = () => buildWorker(mailWorker)

/** Bundles and minifies a Worker with wrangler's bundler. Its imports start from the root of the repository. */
export async function buildWorker(source) {
  const { outputFiles } = await build({
    stdin: { contents: source, resolveDir: root },
    bundle: true,
    minify: true,
    format: 'esm',
    target: 'es2024',
    conditions: workerConditions,
    // The benchmark's Workers import its packages.
    nodePaths: [join(root, 'bench/node_modules')],
    external: ['cloudflare:*'],
    write: false,
  })
  const [{ text }] = outputFiles
  return { text, gzipped: gzipSync(text, { level: 9 }).length }
}
