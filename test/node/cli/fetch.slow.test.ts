import { randomBytes } from 'node:crypto'
import { existsSync } from 'node:fs'
import { chmod, lstat, stat, symlink } from 'node:fs/promises'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { gzipSync } from 'node:zlib'
import { describe, expect, test } from 'vitest'
import { closing } from '../../launch/closing.ts'
import { listenOnLoopback } from '../../peers/loopback.ts'
import { start as startProxy } from '../../peers/proxies.ts'
import { buildCommand, CONTROL, expectFailure, HOSTILE, hasTerminal, httpsServer, workspace } from './command.ts'

buildCommand()

const BINARY = Buffer.concat([Buffer.of(0, 0xff), randomBytes(2_000_000)])

const ROUTES = {
  '/echo': async (request, response) => {
    const { method, headers } = request
    response.end(JSON.stringify({ method, headers, body: await text(request) }))
  },
  '/binary': (_, response) => response.end(BINARY),
  '/gzip': (_, response) => response.setHeader('Content-Encoding', 'gzip').end(gzipSync('packed')),
  '/moved': (_, response) => response.writeHead(302, { Location: '/gzip' }).end('stub'),
  '/missing': (_, response) => response.writeHead(404).end('no such page'),
  '/latin': (_, response) =>
    response.setHeader('Content-Type', 'text/plain; charset=latin1').end(Buffer.from('caf\xe9', 'latin1')),
  '/cut': (_, response) => response.setHeader('Content-Length', 99).write('half', () => response.socket.end()),
  '/stall': (_, response) => response.setHeader('Content-Length', 99).write('half'),
  '/endless': (_, response) => {
    const more = () => response.write('line\n'.repeat(100_000))
    response.on('drain', more)
    more()
  },
  '/hostile': (_, response) => {
    response.writeHead(200, 'OK\x9b2J', { 'X-Note': Buffer.from('\x9b2J\u202e').toString('latin1') })
    response.end(Buffer.from(`one\r\n\ttwo\rover${HOSTILE}\x7f`))
  },
}

async function setUp(files = {}) {
  const requests = []
  const origin = await httpsServer((request, response) => {
    requests.push(request.url)
    ROUTES[request.url](request, response)
  })
  return { origin, requests, get: (rest) => `fetch --ca ca.pem ${origin}${rest}`, ...(await workspace(files)) }
}

describe('anywire fetch', () => {
  test('takes -X, -H, -d and -u as curl does', async () => {
    const { get, run } = await setUp({ 'item.json': '{\n}\n' })
    expect((await run(get('/echo -d a=1 -d @- -H X-Name:Zoë'), { input: 'b=2' })).json()).toMatchObject({
      method: 'POST',
      body: 'a=1&b=2',
      headers: { 'content-type': 'application/x-www-form-urlencoded', 'content-length': '7', 'x-name': 'ZoÃ«' },
    })
    const put = await run([get('/echo -XPUT -d @item.json -u ada -v'), '-H', 'Content-Type: application/json'], {
      env: { ANYWIRE_HTTP_PASSWORD: 'hunter2' },
    })
    const headers = { 'content-type': 'application/json', authorization: `Basic ${btoa('ada:hunter2')}` }
    expect(put.json()).toMatchObject({ method: 'PUT', body: '{\n}\n', headers })
    expect(put.stderr).toMatch(/> PUT \/echo HTTP\/1\.1.*> Authorization: \[hidden\].*< HTTP\/1\.1 200 OK/s)
  })

  test('uploads a large file whole, with its length', async () => {
    const large = randomBytes(1_000_000).toString('hex')
    const { get, run } = await setUp({ large })
    const { body, headers } = (await run(get('/echo -d @large'))).json()
    expect([body === large, headers['content-length']]).toEqual([true, '2000000'])
  })

  test('follows a redirect only with -L, and shows the head with -i', async () => {
    const { get, run } = await setUp()
    expect((await run(get('/moved -i'))).stdout).toMatch(
      /^HTTP\/1\.1 302 Found\r\nLocation: \/gzip\r\n.*\r\n\r\nstub$/s,
    )
    expect(await run(get('/moved -fsL'))).toMatchObject({ status: 0, stdout: 'packed', stderr: '' })
    expect((await run(get('/gzip -I'))).stdout).toMatch(/^HTTP\/1\.1 200 OK\r\n.*\r\n\r\n$/s)
    expect((await run(get('/gzip --raw'))).bytes).toEqual(gzipSync('packed'))
  })

  test('gives a pipe the exact bytes', async () => {
    const { get, run } = await setUp()
    expect((await run(get('/binary'))).bytes.equals(BINARY)).toBe(true)
    const { body, ...rest } = (await run(get('/binary --json'))).json()
    expect(rest).toMatchObject({ status: 200, bodyEncoding: 'base64', tls: { version: '1.3' } })
    expect(Buffer.from(body, 'base64').equals(BINARY)).toBe(true)
  })

  test('fails on an error status, with the body unless -f is given', async () => {
    const { get, run } = await setUp()
    const result = await run(get('/missing'))
    expectFailure(result, 9, 'HTTP_STATUS', /404 Not Found/)
    expect(result.stdout).toBe('no such page')
    expect(await run(get('/missing -f'))).toMatchObject({ status: 9, stdout: '' })
  })

  test('escapes controls in JSON without changing its value', async () => {
    const { get, run } = await setUp()
    const result = await run(get('/hostile --json -v'))
    expect(result.stdout + result.stderr).not.toMatch(CONTROL)
    expect(result.json().body).toContain(HOSTILE)
  })

  test('stops quietly when its reader does', async () => {
    const { get, shell } = await setUp()
    const result = await shell(get('/endless'), (line) => `{ ${line}; echo $? >&2; } | head -n 1`)
    expect(result).toMatchObject({ stdout: 'line\n', stderr: '141\n' })
  })

  test("uses the environment's proxy, unless --proxy says otherwise", async () => {
    const [first, second] = [closing(await startProxy('http')), closing(await startProxy('socks5'))]
    const { get, run } = await setUp()
    for (const args of [[], ['--proxy', second.url], ['--proxy', '']]) {
      expect((await run([get('/gzip'), ...args], { env: { https_proxy: first.url } })).stdout).toBe('packed')
    }
    expect([first.requests().length, second.requests().length]).toEqual([1, 1])
  })

  test('speaks plain HTTP only when the URL says so', async () => {
    const { port } = closing(await listenOnLoopback(createServer((_, response) => response.end('plain'))))
    const { run } = await workspace()
    expect((await run(`fetch http://localhost:${port}`)).stdout).toBe('plain')
    expectFailure(await run(`fetch localhost:${port}`), 6, 'TLS_NOT_TLS')
  })
})

describe('anywire fetch -o', () => {
  test('replaces a file through its link, and keeps its mode', async () => {
    const { get, run, read, list, path } = await setUp({ file: 'old' })
    await chmod(join(path, 'file'), 0o600)
    await symlink('file', join(path, 'link'))
    expect((await run(get('/binary -o link --json'))).json()).toMatchObject({ file: 'link', bytes: BINARY.length })
    expect((await read('file')).equals(BINARY)).toBe(true)
    expect((await stat(join(path, 'file'))).mode & 0o777).toBe(0o600)
    expect((await lstat(join(path, 'link'))).isSymbolicLink()).toBe(true)
    expect(await list()).toEqual(['file', 'link'])
  })

  test.each([
    ['/cut', 4, 'CLOSED'],
    ['/stall --timeout 1', 5, 'TIMEOUT'],
    ['/missing', 9, 'HTTP_STATUS'],
    ['/moved', 9, 'HTTP_STATUS'],
  ])('leaves no new file, and an old one as it was, after %s', async (route, status, code) => {
    const { get, run, read, list } = await setUp({ old: 'old' })
    for (const name of ['new', 'old']) expectFailure(await run(get(`${route} -o ${name}`)), status, code)
    expect([await list(), String(await read('old'))]).toEqual([['old'], 'old'])
  })

  test.each(['SIGINT', 'SIGTERM'])('leaves nothing after %s', async (signal) => {
    const { get, start, list } = await setUp()
    const running = start(get('/stall -o file -v'))
    await running.waitFor(/200 OK/, 'stderr')
    expect(await list()).toEqual([expect.stringMatching(/\.part$/)])
    running.child.kill(signal)
    expect((await running.exited).signal).toBe(signal)
    expect(await list()).toEqual([])
  })

  test.each([
    ['no/folder', /no such file/],
    ['.', /it is a folder/],
  ])('makes no request if it cannot write to %s', async (target, message) => {
    const { get, run, requests } = await setUp()
    expectFailure(await run(get(`/echo -d x -o ${target}`)), 3, 'FILE', message)
    expect(requests).toEqual([])
  })

  test.runIf(existsSync('/dev/full'))('reports a full disk', async () => {
    const { get, shell } = await setUp()
    expectFailure(await shell(get('/binary'), (line) => `${line} >/dev/full`), 3, 'FILE', /no space/)
  })

  test.runIf(process.platform !== 'win32')('writes into a named pipe, and does not replace it', async () => {
    const { get, shell } = await setUp()
    const result = await shell(get('/gzip -o fifo'), (line) => `mkfifo fifo; cat fifo & ${line}; wait; test -p fifo`)
    expect(result).toMatchObject({ status: 0, stdout: 'packed' })
  })
})

describe.runIf(hasTerminal)('anywire fetch on a terminal', () => {
  const env = { NO_COLOR: '1' }

  test("escapes the head and the body, and follows the body's charset", async () => {
    const { get, onTerminal } = await setUp()
    const { stdout } = await onTerminal(get('/hostile -i'), env).exited
    expect(stdout).toContain('one\r\n\ttwo\\x0dover\\x1b]0;owned')
    expect(stdout.replaceAll('\r\r\n', '\n')).not.toMatch(CONTROL)
    expect((await onTerminal(get('/latin'), env).exited).stdout).toBe('café\r\n')
  })

  test.each(['', '-o -', '-o /dev/tty'])('refuses a binary body (%s)', async (args) => {
    const { get, onTerminal } = await setUp()
    expect(await onTerminal(get(`/binary ${args}`), env).exited).toMatchObject({
      status: 2,
      stdout: expect.stringMatching(/^INVALID_ARGUMENT: .*terminal.*\r\n$/),
    })
  })

  test('shows a progress bar for a download, unless -s is given', async () => {
    const { get, onTerminal } = await setUp()
    const { stdout } = await onTerminal(get('/binary -o file'), env).exited
    expect(stdout).toMatch(/\[#{24}\] 100% +2\.0 MB of 2\.0 MB.*Saved 2\.0 MB to file/s)
    expect((await onTerminal(get('/binary -o file -s'), env).exited).stdout).toBe('')
  })
})
