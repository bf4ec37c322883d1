// The package as users get it: packed, installed into an empty folder, and used from there.

import { globSync, readFileSync, symlinkSync } from 'node:fs'
import { basename, delimiter, dirname, join } from 'node:path'
import { build } from 'vite'
import { afterAll, expect, test } from 'vitest'
import { serveBridge } from '../../src/bridge-server.ts'
import { root } from '../launch/bundle.ts'
import { launchChromium, servePage } from '../launch/chromium.ts'
import { closing } from '../launch/closing.ts'
import { buildMailWorker } from '../launch/mail-worker.ts'
import { startWorker } from '../launch/miniflare.ts'
import { findNode20 } from '../launch/node20.ts'
import { tool } from '../launch/packages.ts'
import { start as startInbox } from '../peers/inbox.ts'
import { scratchFolder, startProgram } from '../peers/loopback.ts'
import { brokenLinks, pagesOf } from './pages.ts'
import { entries, install, manifest } from './project.ts'

const inbox = await startInbox({ authOptional: false })
const config = {
  host: '127.0.0.1',
  port: inbox.port,
  username: 'ada',
  password: 'correct horse',
  tls: { ca: inbox.ca },
}
const sending = (subject, more = '') =>
  `send({ from: 'a@example.com', to: 'b@example.org', subject: '${subject}', text: 'Hi' }, { ...${JSON.stringify(config)}, ${more} })`
const expectMail = (subject) =>
  expect(inbox.messages().at(-1)).toMatchObject({
    secure: true,
    user: 'ada',
    raw: expect.stringContaining(`Subject: ${subject}\r\n`),
  })

const project = await install({
  'ca.pem': inbox.ca,
  'send.js': `import { send } from 'anywire/smtp'\nawait ${sending('From a script')}`,
  'entries.js': entries
    .filter((entry) => entry !== 'anywire/workers')
    .map((entry) => `import '${entry}'`)
    .join('\n'),
  'worker.js': `import { send } from 'anywire/smtp'\nimport 'anywire/workers'\nexport default { fetch: async () => Response.json((await ${sending('From a Worker')}).accepted) }`,
  'wrangler.json': JSON.stringify({ name: 'packed', main: 'worker.js', compatibility_date: '2026-06-01' }),
  'page.js': `import { bridge } from 'anywire/bridge'\nimport { send } from 'anywire/smtp'\nexport * from 'anywire/http'\nexport const go = (url) => ${sending('From a page', 'transport: bridge(url)')}.then(() => 'sent')`,
})
afterAll(() => Promise.all([inbox.close(), project.close()]))

const { run, tarball } = project
const command = join(project.path, 'node_modules/.bin/anywire')

test.each([
  ['Node 20', () => [findNode20()]],
  ['Node 24', () => [process.execPath]],
  ['Deno', () => [tool('deno'), 'run', '--no-prompt', '--allow-net']],
  ['Bun', () => [tool('bun'), 'run', '--no-install']],
])('on %s it sends a mail, and prints nothing', async (_, commandLine) => {
  const [program, ...args] = commandLine()
  const before = inbox.messages().length
  expect(await run(program, [...args, 'send.js'])).toBe('')
  expect(inbox.messages()).toHaveLength(before + 1)
  expectMail('From a script')
})

test('every entry point loads on Node 20', async () => {
  // The optional peer of anywire/grpc.
  symlinkSync(join(root, 'node_modules/@connectrpc'), join(project.path, 'node_modules/@connectrpc'))
  expect(await run(findNode20(), ['entries.js'])).toBe('')
})

test('the manual comes with it, and every link in it works', () => {
  const installed = join(project.path, 'node_modules/anywire')
  expect(pagesOf(installed).map(({ page }) => page)).toEqual(pagesOf(root).map(({ page }) => page))
  expect(brokenLinks(installed)).toEqual([])
})

test("Deno runs a program after the manual's commands", async () => {
  const main = `import { send } from 'anywire/smtp'\nawait ${sending('From Deno')}`
  const { path } = await closing(scratchFolder({ 'main.ts': main, [basename(tarball)]: readFileSync(tarball) }))
  const [, commands] = /## Deno.*?```sh\n(.*?)```/s.exec(readFileSync(join(root, 'docs/projects.md'), 'utf8'))
  await run('sh', ['-ec', commands], path, { PATH: dirname(tool('deno')) + delimiter + process.env.PATH })
  expectMail('From Deno')
})

test('the command sends a mail', async () => {
  const args = [
    'send',
    '--url',
    `smtp://ada@127.0.0.1:${inbox.port}`,
    '--ca',
    'ca.pem',
    '--from',
    'a@example.com',
    '--to',
    'b@example.org',
    '--subject',
    'From the command',
    '--text',
    'Hi',
  ]
  await run(command, args, project.path, { ANYWIRE_SMTP_PASSWORD: config.password })
  expectMail('From the command')
  expect(await run(findNode20(), [command, '--version'])).toContain(manifest.version)
})

test('the command serves the workbench', async () => {
  const program = await closing(
    startProgram(findNode20(), [command, 'web', '--port', '0', '--allow', `127.0.0.1:${inbox.port}`], {
      ready: /http:\S+\n/,
    }),
  )
  const page = await (await closing(launchChromium())).newPage()
  await page.goto(/http:\S+/.exec(program.output())[0])
  await page.getByRole('tab', { name: 'TLS' }).waitFor()
})

test('wrangler bundles a Worker that sends a mail without nodejs_compat', async () => {
  await run(tool('wrangler'), ['deploy', '--dry-run', '--outdir', 'out'])
  const worker = await closing(startWorker(join(project.path, 'out/worker.js')))
  expect(await (await worker.fetch()).json()).toEqual(['b@example.org'])
  expectMail('From a Worker')
  // These parentheses are what gets a function compiled at start-up.
  expect(readFileSync(join(project.path, 'out/worker.js'), 'utf8')).toMatch(
    /var sendInOrder = .*__name\(\(async function/,
  )
})

// This catches accidents, such as an import that pulls in the HTTP client.
test('a Worker that imports send is at most 175 kB, minified and gzipped', async () => {
  expect((await buildMailWorker()).gzipped).toBeLessThanOrEqual(175_000)
})

// examples/testing is only for running its tests.
test.each(globSync('examples/*/wrangler.jsonc', { cwd: root, exclude: ['examples/testing'] }))(
  '%s is ready to deploy',
  async (file) => {
    expect(
      await run(
        tool('wrangler'),
        ['deploy', '--dry-run', '--config', file, '--outdir', join(project.path, 'example')],
        root,
      ),
    ).toContain('Total Upload')
  },
)

test('vite builds a page that sends a mail through a bridge', async () => {
  const lib = { entry: 'page.js', formats: ['es'], fileName: 'page' }
  await build({
    root: project.path,
    configFile: false,
    logLevel: 'error',
    build: { lib, rolldownOptions: { output: { codeSplitting: false } } },
  })
  const { origin } = await closing(servePage(join(project.path, 'dist/page.js')))
  const bridge = await closing(serveBridge({ allow: [`127.0.0.1:${inbox.port}`], origins: [origin] }))
  const page = await (await closing(launchChromium())).newPage()
  await page.goto(origin)
  expect(await page.evaluate(`import('/bundle.js').then(({ go }) => go('${bridge.url}'))`)).toBe('sent')
  expectMail('From a page')
})

test('publint and arethetypeswrong find nothing', async () => {
  expect(await run(tool('publint'), ['--strict', tarball])).toContain('All good')
  await run(tool('attw'), [tarball, '--profile', 'esm-only', '--no-definitely-typed'])
})

test('api-report.md is the public API', async () => {
  expect(await run(process.execPath, ['scripts/api-report.ts', '--check'], root)).toBe('')
})
