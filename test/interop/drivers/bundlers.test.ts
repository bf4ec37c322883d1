// The other ways to set the alias: Cloudflare's Vite plugin, and a bundle for Node.
import { execFile } from 'node:child_process'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { build } from 'esbuild'
import { afterAll, expect, test } from 'vitest'
import anywire from '../../../src/compat-vite.ts'
import { root } from '../../launch/bundle.ts'
import { closing } from '../../launch/closing.ts'
import { createProject } from '../../launch/worker-project.ts'
import { startRedis } from '../../peers/databases.ts'
import { freePort, startProgram } from '../../peers/loopback.ts'
import * as proxies from '../../peers/proxies.ts'
import { movesData, refusesWrongCa, to } from './checks.ts'

const run = promisify(execFile)
const redis = await startRedis()
afterAll(redis.close)

/** ioredis is CommonJS, which Cloudflare's plugin treats apart. */
const echo = `
import { Redis } from 'ioredis'
import { useTransport } from 'anywire/compat/net'
import { proxy } from 'anywire/proxy'

export async function echo({ host, port, tls, payload, proxyUrl }) {
  useTransport(proxyUrl && proxy(proxyUrl))
  const redis = new Redis({ host, port, tls, lazyConnect: true, retryStrategy: null })
  await new Promise((resolve, reject) => redis.on('error', reject).connect().then(resolve, reject))
  return redis.echo(payload).finally(() => redis.quit())
}`

const files = {
  'echo.js': echo,
  'worker.ts': `
    import { echo } from './echo.js'
    const outcome = (input) => echo(input).then((result) => ({ result }), ({ message }) => ({ error: message }))
    export default { fetch: async (request) => Response.json(await outcome(await request.json())) }`,
  'vite.config.js': `
    import { cloudflare } from '@cloudflare/vite-plugin'
    import anywire from 'anywire/compat/vite'
    const local = { inspectorPort: false, remoteBindings: false, persistState: false }
    export default { cacheDir: 'cache', plugins: [cloudflare(local), anywire({ modules: ['tls', 'net'] })] }`,
}

test.each(['dev', 'preview'])("vite %s, with Cloudflare's plugin", { timeout: 300_000 }, async (command) => {
  const { path: cwd, env } = await closing(createProject(files))
  const vite = join(root, 'node_modules/vite/bin/vite.js')
  if (command === 'preview') await run(process.execPath, [vite, 'build'], { cwd, env })
  const port = await freePort()
  const args = [vite, command, '--host', '127.0.0.1', '--port', `${port}`, '--strictPort']
  const server = await closing(startProgram(process.execPath, args, { port, cwd, env, ready: /^/ }))
  await server.waitFor('Local')
  const worker = { fetch: (path, init) => fetch(`http://127.0.0.1:${port}${path}`, init) }
  await movesData(worker, 'echo', redis.port)
  await refusesWrongCa(worker, 'echo', redis.port)
  const socks = await closing(proxies.start('socks5'))
  const plain = to(redis.port, { tls: undefined, proxyUrl: socks.url })
  await worker.fetch('/', { method: 'POST', body: JSON.stringify(plain) })
  expect(socks.requests()).toEqual([`127.0.0.1:${redis.port}`])
})

test('the Vite plugin refuses what it does not know', () => {
  expect(() => anywire({ modules: ['dns'] })).toThrow(/modules must be a list/)
  expect(() => anywire({ net: true })).toThrow(/Unknown name "net"/)
})

test("in a bundle for Node, the aliases do not catch anywire's own transport", async () => {
  const main = `import { echo } from './echo.js'\necho(${JSON.stringify(to(redis.port))}).then(console.log)`
  const { path } = await closing(createProject({ 'echo.js': echo, 'main.js': main }))
  const alias = Object.fromEntries(
    ['tls', 'net'].flatMap((name) => [name, `node:${name}`].map((id) => [id, `anywire/compat/${name}`])),
  )
  await build({
    absWorkingDir: path,
    entryPoints: ['main.js'],
    outfile: 'out.cjs',
    bundle: true,
    platform: 'node',
    alias,
  })
  expect((await run(process.execPath, [join(path, 'out.cjs')])).stdout).toBe('x\n')
})
