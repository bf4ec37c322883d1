// The two promises: programs written for a release keep working, and what it stored keeps opening.

import { spawnSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { cpSync, globSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { afterAll, describe, expect, test } from 'vitest'
import { root } from '../launch/bundle.ts'
import { closing } from '../launch/closing.ts'
import { startWorker } from '../launch/miniflare.ts'
import { linkPackages } from '../launch/packages.ts'
import { pki } from '../peers/certificates.ts'
import { start as startInbox } from '../peers/inbox.ts'
import { scratchFolder } from '../peers/loopback.ts'
import { startTlsServer } from '../peers/openssl.ts'
import { breakingChanges } from './api-changes.ts'
import { buildRelease, RELEASES } from './release.ts'
import { isReviewed } from './reviewed-changes.ts'

const load = async (folder) => {
  const entry = (name) => import(/* @vite-ignore */ pathToFileURL(join(folder, 'dist', `${name}.js`)).href)
  return { ...(await entry('index')), tls: await entry('tls'), x509: await entry('x509') }
}
const current = await load(root)
const releases = []
for (const commit of RELEASES) {
  const release = buildRelease(commit)
  afterAll(release.close)
  releases.push({ commit, release, released: await load(release.path) })
}
const reportOf = (folder) => readFileSync(join(folder, 'api-report.md'), 'utf8')

describe.each(releases)('the API report, against that of $commit', ({ release }) => {
  test('only adds', () => {
    expect(breakingChanges(reportOf(release.path), reportOf(root)).filter((change) => !isReviewed(change))).toEqual([])
  })

  test.each([
    ['an export goes', '        sendAll,\n', '', /anywire_smtp lost or changed: sendAll/],
    ['a declaration goes', 'function sendAll(', 'function sendEach(', /sendAll is gone/],
    ['a member goes', '    linger?: number | undefined;\n', '', /BridgeOptions lost/],
    ['an option becomes required', 'linger?:', 'linger:', /BridgeOptions lost/],
    ['a required option comes', 'linger?:', 'must: string;\n    linger?:', /now demands: must/],
    ['a required argument comes', 'function bridge(url: string | URL,', '$& more: string,', /bridge lost/],
    ['an alternative goes', "'CRAM-MD5' | ", '', /AuthMechanism lost/],
    ['a type becomes a list', 'linger?: number', 'linger?: number[]', /BridgeOptions lost/],
  ])('would be refused if %s', (_, before, after, complaint) => {
    const report = reportOf(release.path)
    expect(breakingChanges(report, report.replace(before, after)).join('\n')).toMatch(complaint)
  })
})

test.each(releases)('the examples and the manual of $commit type-check against this build', async ({ release }) => {
  const { path } = await closing(
    scratchFolder({
      'package.json': '{ "type": "module" }',
      'deno.d.ts': 'declare const Deno: { args: string[], readFile(path: string): Promise<Uint8Array> }',
      'workers.d.ts': "declare module 'cloudflare:workers' { export const env: Record<string, string> }",
    }),
  )
  await linkPackages(path)
  symlinkSync(root, join(path, 'node_modules/anywire'))
  // start.ts only launches an example with the repository's test servers. The gRPC example describes its service at
  // run time, so its calls have no types to check.
  cpSync(join(release.path, 'examples'), path, { recursive: true, filter: (file) => !/(start\.ts|grpc)$/.test(file) })
  cpSync(join(import.meta.dirname, 'released-program.ts.txt'), join(path, 'released-program.ts'))
  const pages = globSync(['README.md', 'docs/*.md'], { cwd: release.path })
  const manual = pages.map((page) => readFileSync(join(release.path, page), 'utf8')).join('\n')
  for (const { 1: code, index } of manual.matchAll(/^```ts\n(.*?)^```/gms)) {
    writeFileSync(join(path, `manual-${index}.ts`), `${code}\nexport {}`)
  }
  const compilerOptions = { strict: true, noEmit: true, module: 'nodenext', types: ['node'], skipLibCheck: true }
  writeFileSync(join(path, 'tsconfig.json'), JSON.stringify({ compilerOptions }))
  const { stdout: checked, status } = spawnSync(join(root, 'node_modules/.bin/tsc'), ['--listFiles'], {
    cwd: path,
    encoding: 'utf8',
  })
  expect([checked.match(/.*error TS.*/g), status]).toEqual([null, 0])
  expect(checked).toContain(join(path, 'queue/worker.ts'))
  expect(checked).toContain(join(root, 'dist/smtp.d.ts'))
})

describe.each(releases)('what $commit stored', ({ release, released }) => {
  /** Tickets come after the handshake, so a client has them once it has read something. */
  async function echoOnce(socket) {
    await socket.write(Uint8Array.of(1))
    await socket.read()
    await socket.close()
    return socket.info
  }

  test.each([
    ['a CA', ({ ca }) => ({ ca })],
    ['a client certificate and ALPN', ({ ca, client }) => ({ ca, identity: client, alpn: ['x'] })],
    ['a pin', ({ ca }) => ({ ca, pins: [released.x509.parseCertificates(ca)[0].pin] })],
    ['no verification', () => ({ dangerouslySkipVerification: true })],
  ])('a session made with %s resumes', async (_, settingsFor) => {
    const server = await closing(startTlsServer({ requestCert: true, rejectUnauthorized: false, ALPNProtocols: ['x'] }))
    const options = { host: '127.0.0.1', port: server.port, sessions: new Map(), ...settingsFor(server) }
    const first = await echoOnce(await released.tls.connect(options))
    const second = await echoOnce(await current.tls.connect(options))
    expect((await server.connections(2)).map(({ resumed }) => resumed)).toEqual([false, true])
    expect(second.peerCertificates.map(({ der }) => der)).toEqual(first.peerCertificates.map(({ der }) => der))
  })

  test.each([false, true])('a ticket resumes (client certificates: %s)', async (mutual) => {
    const { ca, server: identity, client } = await pki()
    const serverOptions = { identity, ticketKeys: [randomBytes(32)], clientAuth: mutual ? { ca } : undefined }
    const clientOptions = { host: 'localhost', ca, identity: client, sessions: new Map() }
    async function meet(build) {
      const [near, far] = build.socketPair()
      const serving = build.tls.server(far, serverOptions).then(async (socket) => {
        await socket.write(await socket.read())
        return socket.info
      })
      await echoOnce(await build.tls.client(near, clientOptions))
      return serving
    }
    expect((await meet(released)).resumed).toBe(false)
    const { resumed, peerCertificates } = await meet(current)
    expect([resumed, peerCertificates[0]?.subject]).toEqual([true, mutual ? 'CN=test client' : undefined])
  })

  test('queued mail is delivered whole', async () => {
    const inbox = await closing(startInbox({ hideDSN: false }))
    const message = {
      from: 'a@example.com',
      to: 'b@example.org',
      bcc: 'c@example.org',
      subject: 'Grüße',
      text: '.\nGrüße',
      attachments: [{ filename: 'a.bin', content: 'AAEC/w==', encoding: 'base64' }],
      dsn: { return: 'headers' },
    }
    const mail = await inWorker(release.path, `Response.json(await anywire.queuedMail(${JSON.stringify(message)}))`)
    const config = { host: '127.0.0.1', port: inbox.port, tls: { ca: inbox.ca } }
    const consume = `{
      const calls = []
      const record = (name) => () => calls.push(name)
      const messages = [{ id: '1', attempts: 1, body: ${JSON.stringify(mail)}, ack: record('ack'), retry: record('retry') }]
      await anywire.queueConsumer({ config: ${JSON.stringify(config)}, onFailure: record('failure') })({ messages }, {})
      return Response.json(calls)
    }`
    expect(await inWorker(root, consume)).toEqual(['ack'])
    expect(inbox.messages()).toMatchObject([
      { to: ['b@example.org', 'c@example.org'], raw: mail.content, mailParameters: { RET: 'HDRS' } },
    ])
  })
})

/** Runs the body of an arrow function in workerd, with the `anywire/workers` of the build in `folder`. */
async function inWorker(folder, body) {
  const { build } = await import('esbuild')
  const scratch = await closing(scratchFolder())
  const outfile = join(scratch.path, 'worker.js')
  const contents = `import * as anywire from './dist/workers.js'\nexport default { fetch: async () => ${body} }`
  const options = { bundle: true, format: 'esm', conditions: ['workerd'], external: ['cloudflare:*'], outfile }
  await build({ stdin: { contents, resolveDir: folder }, ...options })
  return (await (await closing(startWorker(outfile))).fetch()).json()
}
