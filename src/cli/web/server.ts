// The workbench's server: the page for anyone on this machine, and the settings and the bridge for whoever has the token.
import { randomBytes, timingSafeEqual } from 'node:crypto'
import { once } from 'node:events'
import { createServer, type IncomingMessage, type Server } from 'node:http'
import { serveBridge } from '../../bridge-server.ts'
import { AnywireError } from '../../index.ts'
import type { LocalSettings, ReceivedMail, Settings } from '../../web/settings.ts'
import { type Answer, file, json, mailFrame, refusal } from './answers.ts'

export interface WorkbenchOptions {
  /** The destinations that the page may reach, as `serveBridge` takes them. */
  allow: readonly string[]
  /** The default is a free one. */
  port?: number | undefined
}

export interface Workbench {
  /** The address to open. Its fragment holds the token. */
  url: string
  close(): Promise<void>
}

/** Servers that run beside the page, for trying it out. */
export interface LocalServers {
  allow: readonly string[]
  settings: LocalSettings
  /** The message with this Message-ID, if the inbox has it. */
  received(messageId: string): Promise<ReceivedMail | undefined>
  /** The HTML body that an earlier `htmlPath` stands for. A frame can send no token, so the path must be secret. */
  html(path: string): string | undefined
}

interface Site {
  hosts: string[]
  token: string
  files: ReadonlyMap<string, string | Uint8Array>
  settings: Settings
  local: LocalServers | undefined
}

/** Serves `files`, the built page by file name. */
export async function serveWorkbench(
  { allow, port = 0 }: WorkbenchOptions,
  files: Site['files'],
  local?: LocalServers,
): Promise<Workbench> {
  const server = createServer()
  const bound = await listen(server, port)
  const hosts = ['127.0.0.1', 'localhost'].map((name) => new URL(`http://${name}:${bound}`).host)
  const token = randomBytes(16).toString('hex')
  const site = { hosts, token, files, local, settings: { command: startCommand(local), allow, local: local?.settings } }
  server.on('request', async (request, response) => {
    const { status, headers, body } = await answer(request, site).catch(() => refusal(400, 'Bad request.'))
    response.writeHead(status, headers).end(body)
  })
  const stop = (): Promise<void> =>
    new Promise((resolve) => {
      server.close(() => resolve()).closeAllConnections()
    })
  const bridge = await serveBridge({
    server,
    path: '/bridge/',
    allow: local ? [...allow, ...local.allow] : allow,
    token,
    origins: hosts.map((host) => `http://${host}`),
    authorize: ({ headers }) => hosts.includes(headers.get('host') ?? ''),
  }).catch(async (error: unknown) => {
    await stop()
    throw error
  })
  // A fragment is never sent, so the token stays out of Referer headers and request logs.
  return { url: `http://${hosts[0]}/#token=${token}`, close: () => bridge.close().then(stop) }
}

function startCommand(local: LocalServers | undefined): string {
  if (local) return 'npm run web --'
  // Under npm or npx, the command is probably not on the shell's own PATH.
  return process.env.npm_command ? 'npx anywire web' : 'anywire web'
}

async function listen(server: Server, port: number): Promise<number> {
  if (!Number.isInteger(port) || port < 0 || port > 65_535) {
    throw new AnywireError('INVALID_ARGUMENT', 'port must be a whole number from 0 to 65535.')
  }
  await once(server.listen(port, '127.0.0.1'), 'listening').catch((cause: NodeJS.ErrnoException) => {
    const message = `Could not listen on 127.0.0.1:${port}: ${cause.code}. Choose another port.`
    throw new AnywireError('CONNECT_FAILED', message, { cause })
  })
  const address = server.address()
  return typeof address === 'object' && address ? address.port : port
}

async function answer(request: IncomingMessage, site: Site): Promise<Answer> {
  const { host = '', origin = `http://${host}`, authorization = '' } = request.headers
  // A page whose own name has been pointed at 127.0.0.1 (DNS rebinding) still sends that name.
  if (!site.hosts.includes(host)) return refusal(403, `Open the workbench at ${site.hosts[0]}.`)
  if (origin !== `http://${host}`) return refusal(403, 'Other pages may not use the workbench.')
  if (request.method !== 'GET' && request.method !== 'HEAD') return refusal(405, 'Only GET and HEAD are served.')

  const { pathname, searchParams } = new URL(request.url ?? '/', origin)
  const name = pathname.slice(1) || 'index.html'
  const content = site.files.get(name)
  if (content !== undefined) return file(name, content, host)
  const html = site.local?.html(pathname)
  if (html !== undefined) return mailFrame(html)
  if (name !== 'settings' && name !== 'inbox') return refusal(404, 'Not found.')

  if (!isSame(authorization, `Bearer ${site.token}`)) return refusal(403, 'The token is missing or wrong.')
  if (name === 'settings') return json(site.settings)
  const mail = await site.local?.received(searchParams.get('id') ?? '')
  return mail ? json(mail) : refusal(404, 'The inbox has no such message.')
}

function isSame(given: string, secret: string): boolean {
  const [left, right] = [Buffer.from(given), Buffer.from(secret)]
  return left.length === right.length && timingSafeEqual(left, right)
}
