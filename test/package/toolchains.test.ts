// The package in the compilers, bundlers and test runners of ordinary projects.
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { build } from 'esbuild'
import { afterAll, expect, test } from 'vitest'
import { root } from '../launch/bundle.ts'
import { closing } from '../launch/closing.ts'
import { findNode20 } from '../launch/node20.ts'
import { tool } from '../launch/packages.ts'
import { start as startInbox } from '../peers/inbox.ts'
import { scratchFolder } from '../peers/loopback.ts'
import { entries, install, manifest, run } from './project.ts'

const manual = readFileSync(join(root, 'docs/projects.md'), 'utf8')
const [, oldestTypeScript] = /TypeScript (\d\.\d) or later/.exec(manual)
const [, jestConfig] = /```js\n(\/\/ jest\.config\.cjs\n.*?)```/s.exec(manual)

const inbox = await startInbox()
const config = { host: '127.0.0.1', port: inbox.port, tls: { ca: inbox.ca } }
const sending = `send({ from: 'a@example.com', to: 'b@example.org', text: 'Hi' }, ${JSON.stringify(config)})`
const project = await install({}, [
  `typescript@${oldestTypeScript}`,
  '@types/node@20',
  `@connectrpc/connect@${manifest.peerDependencies['@connectrpc/connect']}`,
  'jest@30',
  '@babel/plugin-transform-modules-commonjs@7',
])
afterAll(() => Promise.all([inbox.close(), project.close()]))
const write = (name, text) => writeFileSync(join(project.path, name), text)

test('npm finds no script of ours to warn about', () => {
  expect(project.log).toMatch(/added \d+ packages/)
  expect(project.log.match(/.*warn.*anywire.*/g)).toBeNull()
})

test('a git URL installs, built', { timeout: 480_000 }, async () => {
  const { path } = await closing(scratchFolder({ 'package.json': '{ "private": true }' }))
  const commit = (await run('git', ['rev-parse', 'HEAD'], root)).trim()
  await run('npm', ['install', '--prefer-offline', '--no-audit', `git+${pathToFileURL(root)}#${commit}`], path)
  expect(await run(join(path, 'node_modules/.bin/anywire'), ['--version'], path)).toMatch(/^\d+\.\d+\.\d+\n$/)
})

const compilers = { newest: tool('tsc'), oldest: join(project.path, 'node_modules/typescript/bin/tsc') }
const forNode = { lib: ['es2022'], types: ['node'] }
// The declarations of Connect and postal-mime need the dom library.
const ownTypes = entries.filter((entry) => !['anywire/grpc', 'anywire/testing'].includes(entry))
const portable = entries.filter((entry) => !/bridge\/server|compat/.test(entry))

test.each([
  ['newest', 'for Node alone', { module: 'nodenext', ...forNode }, ownTypes],
  ['oldest', 'for Node alone', { module: 'nodenext', ...forNode }, ownTypes],
  ['newest', 'for CommonJS', { module: 'commonjs', ...forNode }, ownTypes],
  ['oldest', 'for CommonJS', { module: 'commonjs', ...forNode }, ownTypes],
  ['newest', "without Node's types", { module: 'preserve', types: [] }, portable],
  ['oldest', "without Node's types", { module: 'esnext', moduleResolution: 'bundler', types: [] }, portable],
])('the %s TypeScript takes our declarations, set up %s', async (compiler, _, options, imported) => {
  const everything = imported.map((entry, index) => `export type Entry${index} = typeof import('${entry}')`)
  write('types.ts', [...everything, "import { send } from 'anywire/smtp'", `void ${sending}`].join('\n'))
  const compilerOptions = { strict: true, noEmit: true, target: 'es2022', ...options }
  write('tsconfig.json', JSON.stringify({ compilerOptions, files: ['types.ts'] }))
  expect(await project.run(compilers[compiler], [])).toBe('')
})

test('CommonJS can require it on Node 20', async () => {
  write(
    'send.cjs',
    `const { send } = require('anywire/smtp')\n${sending}.then(({ accepted }) => console.log(...accepted))`,
  )
  expect(await project.run(findNode20(), ['send.cjs'])).toBe('b@example.org\n')
})

test.each([
  ['esm', 'mjs'],
  ['cjs', 'cjs'],
])("esbuild's %s bundle of the bridge server runs with no node_modules", async (format, extension) => {
  const contents = `
    import { bridge } from 'anywire/bridge'
    import { serveBridge } from 'anywire/bridge/server'
    import { send } from 'anywire/smtp'
    serveBridge({ allow: ['127.0.0.1:${inbox.port}'] }).then(async (server) => {
      console.log(...(await ${sending.replace('{"host"', '{ transport: bridge(server.url), "host"')}).accepted)
      await server.close()
    })`
  const { path } = await closing(scratchFolder())
  const outfile = join(path, `server.${extension}`)
  await build({ stdin: { contents, resolveDir: project.path }, bundle: true, platform: 'node', format, outfile })
  expect(await run(process.execPath, [outfile], path)).toBe('b@example.org\n')
})

test("Jest sends a mail and fetches, with the manual's settings", async () => {
  write('jest.config.cjs', jestConfig)
  write(
    'mail.test.cjs',
    `const { send } = require('anywire/smtp')
    const { fetch, serve } = require('anywire/http')
    test('sends', async () => expect((await ${sending}).accepted).toEqual(['b@example.org']))
    test('fetches', async () => {
      const server = await serve({ port: 0 }, async (request) => new Response(await request.arrayBuffer()))
      const response = await fetch('http://127.0.0.1:' + server.port, { method: 'POST', body: Buffer.from('hi') })
      expect(await response.text()).toBe('hi')
      await server.close()
    })`,
  )
  const jest = ['node_modules/jest/bin/jest.js', '--cacheDirectory', 'cache', '--no-watchman']
  expect(await project.run(findNode20(), jest)).toMatch(/Tests: +2 passed/)
})

test('on Deno, a missing --allow-net is named, and is not worth retrying', async () => {
  write(
    'denied.js',
    `import { send } from 'anywire/smtp'\nawait ${sending}.catch((e) => console.log(e.transient, e.message))`,
  )
  expect(await project.run(tool('deno'), ['run', '--no-prompt', 'denied.js'])).toMatch(/^false .*--allow-net/)
})
