// `npm run web`: the workbench, built from source, with local servers to try it on. They all listen on loopback.
import { createSecureServer } from 'node:http2'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { parseArgs } from 'node:util'
import { gzipSync } from 'node:zlib'
import { build } from 'vite'
import { serveInbox } from '../src/cli/inbox/server.ts'
import { serveWorkbench } from '../src/cli/web/server.ts'
import { issue } from '../test/peers/certificates.ts'
import { listenOnLoopback } from '../test/peers/loopback.ts'

const DAY = 86_400_000
const PASSWORD = 'correct horse'

/** Starts everything. It gives the addresses of the two pages, the inbox, and the ports of the local servers. */
export async function start({ allow = [], port } = {}) {
  await using cleanup = new AsyncDisposableStack()
  const closing = async (pending) => cleanup.adopt(await pending, (resource) => resource.close())
  const root = await issue({ ca: true, subject: 'CN=anywire local root', notAfter: inDays(3650) })
  const issuer = await issue({ ca: true, subject: 'CN=anywire local issuer', issuer: root, notAfter: inDays(365) })
  const identity = async (options) => {
    const { cert, chain, key } = await issue({ issuer, notAfter: inDays(90), ...options })
    return { cert: chain || cert, key }
  }
  const good = await identity()
  const files = await buildPage()
  const account = { encryption: 'starttls', login: 'optional', username: 'ada', password: PASSWORD }
  const { inbox, smtpPort, ...mail } = await closing(serveInbox({ port: 0, smtpPort: 0, ...account }, files))
  inbox.refuse({ at: 'RCPT TO', to: /^unknown/, reply: '550 5.1.1 No such user' })
  inbox.refuse({ at: 'RCPT TO', to: /^busy/, reply: '450 4.2.1 Try later' })
  const servers = {
    modern: good,
    old: { ...good, maxVersion: 'TLSv1.2' },
    // No client sends a share for this group unasked, so the server has to ask with a HelloRetryRequest.
    retry: { ...good, ecdhCurve: 'secp384r1' },
    expired: await identity({ notBefore: inDays(-100), notAfter: inDays(-10) }),
    misnamed: await identity({ subject: 'CN=other.example', names: ['other.example'] }),
    selfSigned: await identity({ issuer: undefined }),
  }
  const ports = { inbox: smtpPort }
  for (const [name, options] of Object.entries(servers)) {
    ports[name] = (await closing(listenOnLoopback(createSecureServer({ ...options, allowHTTP1: true }, answer)))).port
  }
  const local = {
    allow: Object.values(ports).flatMap((each) => [`localhost:${each}`, `127.0.0.1:${each}`]),
    settings: { ca: `${root.cert.trim()}\n${inbox.ca}`, inboxPort: smtpPort, examples: examples(ports) },
    mail: mail.routes,
  }
  const { url } = await closing(serveWorkbench({ allow, port }, files, local))
  const running = cleanup.move()
  return { url, inboxUrl: mail.url, inbox, ports, files, close: () => running.disposeAsync() }
}

/** The pages' files by name, built in memory so that dist/ is neither needed nor touched. */
export async function buildPage() {
  const configFile = join(import.meta.dirname, '../src/web/vite.config.ts')
  const { output } = await build({ configFile, logLevel: 'warn', build: { write: false } })
  return new Map(output.map(({ fileName, code, source }) => [fileName, code ?? source]))
}

function inDays(days) {
  return new Date(Date.now() + days * DAY)
}

async function answer(request, response) {
  const { method, url, headers } = request
  const body = await buffer(request).catch(() => '')
  const location = { '/old': '/moved', '/moved': '/hello', '/loop': '/loop' }[url]
  if (location) return response.writeHead(url === '/old' ? 301 : 302, { location, 'content-length': 0 }).end()
  const hello = { hello: 'anywire', tls: request.socket.getProtocol?.() }
  const value = { '/': hello, '/hello': hello, '/echo': { method, headers, body: String(body) } }[url]
  const text = `${JSON.stringify(value ?? { error: 'Try /hello, /echo, /old or /loop.' }, null, 2)}\n`
  const gzip = /\bgzip\b/.test(headers['accept-encoding'] ?? '')
  response.writeHead(value ? 200 : 404, {
    'content-type': 'application/json',
    ...(gzip && { 'content-encoding': 'gzip' }),
  })
  response.end(gzip ? gzipSync(text) : text)
}

function examples(ports) {
  const at = (port, values) => ({ host: 'localhost', port: String(port), trust: 'local', ...values })
  const url = (path, values, port = ports.modern) => ({
    url: `https://localhost:${port}${path}`,
    trust: 'local',
    ...values,
  })
  const mail = (values) =>
    at(ports.inbox, {
      username: 'ada',
      password: PASSWORD,
      from: 'Ada <ada@example.com>',
      to: 'grace@example.org',
      subject: 'Grüße from the workbench',
      text: 'This message left a browser over SMTP.',
      ...values,
    })
  const html = '<h2 style="color: #3b5bdb">It works</h2>\n<p>This message left a <b>browser</b> over SMTP.</p>'
  return {
    mail: [
      { name: 'Text mail', values: mail() },
      { name: 'HTML mail', values: mail({ html }) },
      { name: 'One of two refused', values: mail({ to: 'grace@example.org, unknown@example.org' }) },
      { name: 'Refused recipient', refused: true, values: mail({ to: 'unknown@example.org' }) },
      { name: 'Wrong password', refused: true, values: mail({ password: 'wrong horse' }) },
    ],
    tls: [
      { name: 'TLS 1.3', values: at(ports.modern, { alpn: 'http/1.1' }) },
      { name: 'TLS 1.2', values: at(ports.old) },
      { name: 'Hello retry', values: at(ports.retry) },
      { name: 'STARTTLS', values: at(ports.inbox, { start: 'smtp' }) },
      { name: 'Expired', refused: true, values: at(ports.expired) },
      { name: 'Wrong name', refused: true, values: at(ports.misnamed) },
      { name: 'Self-signed', refused: true, values: at(ports.selfSigned) },
      { name: 'No common version', refused: true, values: at(ports.old, { version: '1.3' }) },
    ],
    http: [
      { name: 'JSON', values: url('/hello') },
      { name: 'Redirects', values: url('/old') },
      {
        name: 'POST',
        values: url('/echo', { method: 'POST', headers: 'Content-Type: application/json', body: '{ "name": "Ada" }' }),
      },
      { name: 'Not found', refused: true, values: url('/missing') },
      { name: 'Redirect loop', refused: true, values: url('/loop') },
      { name: 'Expired', refused: true, values: url('/hello', {}, ports.expired) },
    ],
  }
}

if (import.meta.main) {
  try {
    const { values } = parseArgs({ options: { allow: { type: 'string', multiple: true }, port: { type: 'string' } } })
    const { url, inboxUrl } = await start({ allow: values.allow, port: values.port && Number(values.port) })
    console.log(
      `The workbench is at ${url}\nIts inbox is at     ${inboxUrl}\nPress Ctrl+C to stop. To reach real hosts: npm run web -- --allow HOST:PORT`,
    )
  } catch (error) {
    console.error(error.message)
    process.exitCode = 1
  }
}
