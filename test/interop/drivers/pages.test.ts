// Unmodified drivers in a page, through the bridge, with nothing but anywire's Vite plugin and useTransport.
import { execFile } from 'node:child_process'
import { rm } from 'node:fs/promises'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { json } from 'node:stream/consumers'
import { promisify } from 'node:util'
import { describe, expect, test } from 'vitest'
import { root } from '../../launch/bundle.ts'
import { chromiumRuntime } from '../../launch/chromium.ts'
import { closing } from '../../launch/closing.ts'
import { firefoxRuntime } from '../../launch/firefox.ts'
import { createProject } from '../../launch/worker-project.ts'
import { startBridge } from '../../peers/bridge.ts'
import { startDovecot, startMosquitto, startPostgres, startRedis } from '../../peers/databases.ts'
import { freePort, listenOnLoopback, scratchFolder, startProgram } from '../../peers/loopback.ts'
import { newPayload, sourceOf, startAll, to, WRONG_CA } from './checks.ts'

const VITE = join(root, 'node_modules/vite/bin/vite.js')

/** The page collects whatever nothing catches, from before the drivers load until shortly after they have closed. */
const PAGE = `<!doctype html><title>Drivers</title>
<script>
  const uncaught = []
  addEventListener('error', (event) => uncaught.push(event.message))
  addEventListener('unhandledrejection', (event) => uncaught.push(String(event.reason)))
</script>
<script type="module">
  addEventListener('message', async ({ data, source }) => {
    if (source !== parent) return
    const results = await import('./clients.ts').then(({ run }) => run(data)).catch((error) => error + error.stack)
    setTimeout(() => parent.postMessage({ results, uncaught, globals: ['Buffer', 'process'].filter((name) => name in window) }, '*'), 300)
  })
</script>`

/** What the launchers run: it shows each page in a frame, and posts their reports to the test. */
const FRAMES = `export default async function ({ pages, job, collector }) {
  const reports = []
  for (const src of pages) {
    const frame = Object.assign(document.createElement('iframe'), { src, onload: () => frame.contentWindow.postMessage(job, '*') })
    document.documentElement.append(frame)
    reports.push(await new Promise((resolve) => addEventListener('message', ({ data }) => resolve(data), { once: true })))
    frame.remove()
  }
  await fetch(collector, { method: 'POST', mode: 'no-cors', body: JSON.stringify(reports) })
}`

function projectWith(plugins) {
  return createProject({
    'index.html': PAGE,
    'clients.ts': sourceOf('page-clients.ts'),
    'vite.config.js': `
      import anywire from 'anywire/compat/vite'
      import { nodePolyfills } from 'vite-plugin-node-polyfills'
      export default { cacheDir: 'node_modules/.vite', build: { reportCompressedSize: false }, plugins: [${plugins}] }`,
  })
}

/** Serves the page with `vite dev`, or with `vite build` and `vite preview`. */
async function serve(command, plugins) {
  const { path: cwd, env, close } = await projectWith(plugins)
  if (command === 'preview') await promisify(execFile)(process.execPath, [VITE, 'build'], { cwd, env })
  const port = await freePort()
  const args = [VITE, command, '--host', '127.0.0.1', '--port', `${port}`, '--strictPort']
  const server = await startProgram(process.execPath, args, { port, cwd, env, ready: /^/ })
  await server.waitFor('Local')
  return { url: `http://127.0.0.1:${port}/`, close: () => server.close().then(close) }
}

const SETUPS = [
  ['vite dev', 'dev', 'anywire()'],
  ['vite build', 'preview', 'anywire()'],
  ['vite dev, beside vite-plugin-node-polyfills', 'dev', 'anywire(), nodePolyfills()'],
  ['vite build, beside vite-plugin-node-polyfills', 'preview', 'nodePolyfills(), anywire()'],
]

const [postgres, redis, dovecot, mosquitto, bridge, folder, ...sites] = await startAll([
  startPostgres(),
  startRedis(),
  startDovecot(),
  startMosquitto(),
  startBridge(),
  scratchFolder({ 'frames.js': FRAMES }),
  ...SETUPS.map(([, command, plugins]) => serve(command, plugins)),
])

const PORTS = {
  pg: postgres.port,
  'pg with withTls': postgres.port,
  postgres3: postgres.port,
  postgres4: postgres.port,
  ioredis: redis.port,
  imapflow: dovecot.port,
  'imapflow-starttls': dovecot.startTlsPort,
  mqtt: mosquitto.port,
}

async function visit(runtime, pages) {
  let reports
  const collect = async (request, response) => {
    reports = await json(request)
    response.end()
  }
  const { port, close } = await listenOnLoopback(createServer(collect))
  const job = { bridgeUrl: bridge.url, ports: PORTS, to: to(0, { payload: newPayload() }), wrongCa: WRONG_CA }
  await runtime
    .launch(join(folder.path, 'frames.js'), { pages, job, collector: `http://127.0.0.1:${port}/`, measuring: true })
    .finally(close)
  return reports
}

describe.each([
  ['Chromium', chromiumRuntime, SETUPS],
  // The other plugin changes only what Vite serves, so one browser is enough for it.
  ['Firefox', firefoxRuntime, SETUPS.slice(0, 2)],
])('%s', (_, runtime, setups) => {
  let visited
  test.for(setups)(
    '%s: each driver moves 1 MB both ways, and refuses a wrong CA',
    { timeout: 600_000 },
    async (setup) => {
      visited ??= visit(
        runtime,
        sites.slice(0, setups.length).map(({ url }) => url),
      )
      const { results, uncaught, globals } = (await visited)[setups.indexOf(setup)]
      const expected = { trusted: 'echoed', refused: expect.stringMatching(/not trusted|unknown root/) }
      expect({ results, uncaught }).toEqual({
        results: Object.fromEntries(Object.keys(PORTS).map((name) => [name, expected])),
        uncaught: [],
      })
      if (setup[2] === 'anywire()') expect(globals).toEqual([])
    },
  )
})

test('without @jspm/core the build says what to install, and a page without drivers needs nothing', async () => {
  const page = (source) => `<script type="module">${source}</script>`
  const config = (input) => `import anywire from 'anywire/compat/vite'
    export default { plugins: [anywire()], build: { rolldownOptions: { input: '${input}' } } }`
  const { path: cwd, env } = await closing(
    createProject({
      'driver.html': page("import 'anywire/compat/net'"),
      'driver.config.js': config('driver.html'),
      'plain.html': page('console.log(1)'),
      'plain.config.js': config('plain.html'),
    }),
  )
  await rm(join(cwd, 'node_modules/@jspm'), { recursive: true })
  const build = (name) =>
    promisify(execFile)(process.execPath, [VITE, 'build', '-c', `${name}.config.js`], { cwd, env })
  await expect(build('driver')).rejects.toThrow(/npm install @jspm\/core/)
  expect((await build('plain')).stdout).toMatch(/built in/)
})
