// Builds the command as the package does, and runs it under the oldest Node that it supports.

import { spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { copyFile, mkdir, mkdtemp, readdir, readFile, rm } from 'node:fs/promises'
import { createServer as createHttpsServer } from 'node:https'
import { join } from 'node:path'
import { createServer as createTlsServer } from 'node:tls'
import { build } from 'vite'
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest'
import { root } from '../../launch/bundle.ts'
import { closing } from '../../launch/closing.ts'
import { findNode20 } from '../../launch/node20.ts'
import { pki } from '../../peers/certificates.ts'
import { listenOnLoopback, scratchFolder } from '../../peers/loopback.ts'

/** Sets the window's title, clears the screen (in 7 and in 8 bits), and reverses what follows. */
export const HOSTILE = '\x1b]0;owned\x07\x1b[2J\x9b2J\u202e'
/** Any control but a tab or a line end. */
export const CONTROL = /[^\P{Cc}\t\n\r]|\r(?!\n)|\p{Bidi_Control}/u
/** Whether util-linux's `script` is there to give the command a real terminal. */
export const hasTerminal = /util-linux/.test(spawnSync('script', ['--version'], { encoding: 'utf8' }).stdout ?? '')

let packageFolder = ''
let program: string[] = []

/** Call it once in each test file. */
export function buildCommand() {
  beforeAll(async () => {
    const cache = join(root, 'node_modules/.cache/anywire')
    await mkdir(cache, { recursive: true })
    packageFolder = await mkdtemp(join(cache, 'cli-'))
    await copyFile(join(root, 'package.json'), join(packageFolder, 'package.json'))
    await build({ root, logLevel: 'error', build: { outDir: join(packageFolder, 'dist') } })
    const { bin } = JSON.parse(await readFile(join(packageFolder, 'package.json'), 'utf8'))
    program = [findNode20(), join(packageFolder, bin.anywire)]
  })
  afterAll(() => rm(packageFolder, { recursive: true, force: true }))
  return { executable: () => program[1], folder: () => packageFolder }
}

/** A folder that holds `files` and ca.pem, and ways to run the command in it. */
export async function workspace(files = {}) {
  const { path } = closing(await scratchFolder({ 'ca.pem': (await pki()).ca, ...files }))
  const quoted = (args) => [...program, ...split(args)].map((word) => `'${word.replaceAll("'", "'\\''")}'`).join(' ')
  const start = (args, env = {}) => watch([...program, ...split(args)], path, env)
  return {
    path,
    start,
    run: (args, { input = '', env = {} } = {}) => start(args, env).end(input),
    /** `line` makes a shell's command line out of the command's. */
    shell: (args, line) => watch(['sh', '-c', line(quoted(args))], path, {}).end(''),
    /** All that the terminal shows arrives as stdout. */
    onTerminal: (args, env = {}, line = (command) => `exec ${command}`) =>
      watch(['script', '-qec', line(quoted(args)), '/dev/null'], path, { TERM: 'xterm', SHELL: '/bin/sh', ...env }),
    read: (name) => readFile(join(path, name)),
    list: async () => (await readdir(path)).filter((name) => name !== 'ca.pem').sort(),
  }
}

/** Checks the exit status, and that the last line of standard error is the code and a message, with no stack. */
export function expectFailure(result, status, code, message = /./) {
  const line = result.stderr.trimEnd().split('\n').at(-1)
  expect({ status: result.status, line }).toEqual({ status, line: expect.stringMatching(`^${code}: `) })
  expect(line).toMatch(message)
  expect(result.stderr).not.toMatch(/^\s+at /m)
}

export async function tlsServer(options = {}, onConnection = (socket) => socket.resume()) {
  const server = createTlsServer({ ...(await pki()).server, ...options }, (socket) => {
    onConnection(socket.on('error', () => {}))
  })
  return closing(await listenOnLoopback(server))
}

export async function httpsServer(handler, options = {}) {
  const { port } = closing(await listenOnLoopback(createHttpsServer({ ...(await pki()).server, ...options }, handler)))
  return `https://localhost:${port}`
}

/** A string is words with spaces between. In a list, only the first item is. */
function split(args) {
  const [words, ...whole] = [args].flat()
  return [...words.split(' ').filter(Boolean), ...whole]
}

function watch([file, ...args], cwd, env) {
  // Detached, it has no controlling terminal to prompt on, even when the tests are run from one.
  const child = spawn(file, args, { cwd, detached: true, env: { PATH: process.env.PATH, ...env } })
  onTestFinished(() => void child.kill('SIGKILL'))
  const chunks = { stdout: [], stderr: [] }
  const text = (name) => Buffer.concat(chunks[name]).toString()
  for (const name of ['stdout', 'stderr']) child[name].on('data', (chunk) => chunks[name].push(chunk))
  child.stdin.on('error', () => {})
  const exited = once(child, 'close').then(([status, signal]) => ({
    status,
    signal,
    stdout: text('stdout'),
    stderr: text('stderr'),
    bytes: Buffer.concat(chunks.stdout),
    json: () => JSON.parse(text('stdout')),
  }))
  return {
    child,
    exited,
    end(input) {
      child.stdin.end(input)
      return exited
    },
    async waitFor(pattern, name = 'stdout') {
      while (!pattern.test(text(name))) {
        const event = await Promise.race([once(child[name], 'data'), exited])
        if (!Array.isArray(event)) throw new Error(`It ended without ${pattern}: ${event.stdout}${event.stderr}`)
      }
      return pattern.exec(text(name))
    },
  }
}
