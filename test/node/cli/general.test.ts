import { readFile } from 'node:fs/promises'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { build } from 'vite'
import { describe, expect, test } from 'vitest'
import { root } from '../../launch/bundle.ts'
import { closing } from '../../launch/closing.ts'
import { freePort, listenOnLoopback } from '../../peers/loopback.ts'
import { start as startProxy } from '../../peers/proxies.ts'
import { buildCommand, CONTROL, expectFailure, HOSTILE, httpsServer, workspace } from './command.ts'

const built = buildCommand()

describe('anywire', () => {
  test("is an executable that knows the package's version", async () => {
    const { version } = JSON.parse(await readFile(join(root, 'package.json'), 'utf8'))
    expect(await (await workspace()).run('--version')).toMatchObject({ status: 0, stdout: `${version}\n`, stderr: '' })
    expect(await readFile(built.executable(), 'utf8')).toMatch(/^#!\/usr\/bin\/env node\n/)
  })

  test.each(['send', 'inbox', 'tls', 'fetch', 'bridge', 'web'])(
    'has help with examples for %s, and a manual that names each option',
    async (name) => {
      const { run } = await workspace()
      const { status, stdout } = await run(`${name} --help`)
      expect(status).toBe(0)
      expect(stdout).toMatch(new RegExp(`Examples:\n  anywire ${name}`))
      expect((await run(`help ${name}`)).stdout).toBe(stdout)
      const manual = await readFile(join(root, 'docs/cli.md'), 'utf8')
      expect(stdout.match(/--[a-z-]+|ANYWIRE_\w+/g).filter((option) => !manual.includes(option))).toEqual([])
    },
  )

  test.each([
    ['', /Name a command/],
    ['fetc', /Did you mean fetch\?/],
    ['constructor', /no command constructor/],
    ['--ca ca.pem tls', /command goes first/],
    ['send --subjet x', /Did you mean --subject\?/],
    ['send --constructor', /no option --constructor/],
    ['send --subject --dry-run', /--subject needs a value/],
    ['send --subject a --subject b', /only once/],
    ['send --subject two words', /Put quotes/],
    ['send --host example.test', /--url smtp:\/\/HOST/],
    ['send --body hi', /--text or --html/],
    ['send smtp://localhost:1 --url smtp://localhost:2 --check', /URL once/],
    ['tls --host localhost', /tls HOST:PORT/],
    ['tls localhost:1 2', /port once/],
    ['tls localhost 0', /must look like/],
    ['fetch localhost:1 --body x', /Use -d/],
    ['fetch localhost:1 --json {} -d x', /cannot go with/],
    ['send --dry-run=no', /takes no value/],
    ['tls', /Give either a server/],
    ['tls localhost:99999', /must look like/],
    ['tls localhost:1 --timeout 5s', /number of seconds/],
    ['tls localhost:1 --starttls imap', /must be smtp/],
    ['tls localhost:1 --pipe --suites', /cannot go with/],
    ['tls localhost:1 --key ca.pem', /--key needs --cert/],
    ['tls localhost:1 --cipher-suite AES', /Unknown name "AES" in --cipher-suite/],
    ['fetch ftp://localhost:1/', /http:\/\/ or https:\/\//],
    ['fetch https://localhost:1/ -H broken', /Name: value/],
    ['bridge', /--allow/],
    ['web', /--allow/],
    ['bridge --allow localhost', /in --allow/],
    ['bridge --allow localhost:1 --port 70000', /0 to 65535/],
  ])('refuses "%s" with status 2', async (args, message) => {
    const result = await (await workspace()).run(args)
    expectFailure(result, 2, 'INVALID_ARGUMENT', message)
    expect(result.stdout).toBe('')
  })

  test.each([
    'send --password hunter2',
    'send --password=hunter2',
    'send --url smtp://localhost:1 --user ada:hunter2 --check',
    'send --url smtp://ada:hunter2/x@localhost:1 --check',
    'send --url smtp://localhost:1 hunter2',
    'tls https://ada:hunter2@localhost:1/',
    'fetch https://ada:hunter2@[',
    'smtp://ada:hunter2@localhost:1',
  ])('does not repeat the secret in "%s"', async (args) => {
    const result = await (await workspace()).run(args)
    expectFailure(result, 2, 'INVALID_ARGUMENT')
    expect(result.stderr).not.toContain('hunter2')
  })

  test('with --json, gives the error as JSON and still as a line', async () => {
    const port = await freePort()
    const result = await (await workspace()).run(`fetch https://127.0.0.1:${port}/ --json`)
    expectFailure(result, 4, 'CONNECT_FAILED')
    expect(result.json()).toEqual({
      error: { code: 'CONNECT_FAILED', message: expect.any(String), exitCode: 4, host: '127.0.0.1', port },
    })
  })

  test("escapes a file's name", async () => {
    const result = await (await workspace()).run(['tls localhost:1 --ca', HOSTILE])
    expectFailure(result, 3, 'FILE', /no such file/)
    expect(result.stderr).not.toMatch(CONTROL)
  })

  test.each(['tls localhost:PORT', 'fetch https://localhost:PORT', 'send --check --url smtp://localhost:PORT'])(
    '"%s" times out, and dies of Ctrl-C, when the server is silent',
    async (line) => {
      const connected = Promise.withResolvers()
      const { port } = closing(await listenOnLoopback(createServer(connected.resolve)))
      const { run, start } = await workspace()
      const running = start(line.replace('PORT', port))
      await connected.promise
      running.child.kill('SIGINT')
      expect(await running.exited).toMatchObject({ signal: 'SIGINT', stderr: 'INTERRUPTED: Stopped by SIGINT.\n' })
      expectFailure(await run(`${line.replace('PORT', port)} --timeout 0.2`), 5, 'TIMEOUT')
    },
  )
})

describe('anywire bridge', () => {
  test('carries a request to what is allowed, refuses and logs the rest, and stops cleanly', async () => {
    const [allowed, other] = [
      await httpsServer((_, out) => out.end('through')),
      await httpsServer((_, out) => out.end()),
    ]
    const { run, start } = await workspace()
    const env = { ANYWIRE_BRIDGE_TOKEN: 'open sesame' }
    const bridge = start(`bridge --allow example.test:1 ${new URL(allowed).host} --json`, env)
    const [, url] = await bridge.waitFor(/"url": "(.*)"/)
    const through = (target, variables) => run(`fetch ${target} --ca ca.pem --bridge ${url}`, { env: variables })
    expect(await through(allowed, env)).toMatchObject({ status: 0, stdout: 'through' })
    expectFailure(await through(other, env), 4, 'BRIDGE_REFUSED')
    expectFailure(await through(allowed, {}), 4, 'BRIDGE_REFUSED', /token/)
    bridge.child.kill('SIGINT')
    const { status, stderr } = await bridge.exited
    expect(status).toBe(0)
    expect(stderr.match(/BRIDGE_REFUSED/g)).toHaveLength(2)
  })

  test('admits only the pages in --origin, and dials through --proxy', async () => {
    const { WebSocket } = await import('ws')
    const proxy = closing(await startProxy('socks5'))
    const site = await httpsServer((_, out) => out.end('far'))
    const { run, start } = await workspace()
    const { host } = new URL(site)
    const [url] = await start(`bridge --allow ${host} --origin https://app.example --proxy ${proxy.url}`).waitFor(
      /ws:\S+/,
    )
    const knock = (origin) =>
      new Promise((resolve) => {
        const socket = new WebSocket(url, { origin }).on('error', ({ message }) => resolve(message))
        socket.on('open', () => resolve(socket.close() ?? 'open'))
      })
    expect(await knock('https://app.example')).toBe('open')
    expect(await knock('https://other.example')).toMatch(/403/)
    expect((await run(`fetch ${site} --ca ca.pem --bridge ${url}`)).stdout).toBe('far')
    expect(proxy.requests()).toHaveLength(1)
  })

  test.runIf(process.platform === 'linux')(
    'warns of a token in its arguments, and takes it out of the process list',
    async () => {
      const bridge = (await workspace()).start('bridge --allow localhost:1 --token hunter2')
      await bridge.waitFor(/ws:/)
      await bridge.waitFor(/Warning: .*ANYWIRE_BRIDGE_TOKEN/, 'stderr')
      expect(await readFile(`/proc/${bridge.child.pid}/cmdline`, 'utf8')).not.toContain('hunter2')
    },
  )

  test('says that its port is taken', async () => {
    const { port } = closing(await listenOnLoopback(createServer()))
    expectFailure(await (await workspace()).run(`bridge --allow localhost:1 --port ${port}`), 4, 'CONNECT_FAILED')
  })
})

describe('anywire web', () => {
  test('serves the workbench until it is stopped', async () => {
    await build({ root: join(root, 'src/web'), logLevel: 'error', build: { outDir: join(built.folder(), 'dist/web') } })
    const { run, start } = await workspace()
    expectFailure(await run('web --allow localhost'), 2, 'INVALID_ARGUMENT', /in --allow/)
    const web = start('web --allow example.test:443')
    const [url] = await web.waitFor(/http:\S+(?=\n)/)
    expect(await (await fetch(url)).text()).toMatch(/<title>.*anywire/)
    web.child.kill('SIGTERM')
    expect(await web.exited).toMatchObject({ status: 0, stderr: '' })
  })
})
