// Serves a page on loopback. Anyone on this machine may load its files, but its data needs the token in its address.
import { randomBytes, timingSafeEqual } from 'node:crypto'
import { once } from 'node:events'
import { createServer, type IncomingMessage, type Server } from 'node:http'
import { AnywireError } from '../../index.ts'
import { type Answer, file, json, refusal } from './answers.ts'
import type { PageFiles } from './page-files.ts'

/** Each gives `undefined` for a request that is not its own. */
export interface Routes {
  /** Answers the page's script, which has sent the token. */
  data(method: string, url: URL): Answer | undefined
  /** Answers a frame or an image. Those cannot send the token, so their addresses must hold a secret of their own. */
  embedded(url: URL): Answer | undefined
}

interface Page {
  /** What messages call it. */
  name: string
  files: PageFiles
  /** The file that is served at "/". */
  index: string
  routes: Routes
}

export interface PageServer {
  /** The address to open. Its fragment holds the token. */
  url: string
  token: string
  /** The values of the Host header that it answers to. */
  hosts: string[]
  server: Server
  close(): Promise<void>
}

/** Port 0 picks a free one. */
export async function servePage(page: Page, port: number): Promise<PageServer> {
  const server = createServer()
  const bound = await listen(server, port)
  const hosts = ['127.0.0.1', 'localhost'].map((name) => new URL(`http://${name}:${bound}`).host)
  const token = randomBytes(16).toString('hex')
  server.on('request', async (request, response) => {
    const { status, headers, body } = await answer(request, page, hosts, token).catch(() =>
      refusal(400, 'Bad request.'),
    )
    response.writeHead(status, headers).end(body)
  })
  const close = (): Promise<void> =>
    new Promise((resolve) => {
      server.close(() => resolve()).closeAllConnections()
    })
  // A fragment is never sent, so the token stays out of Referer headers and request logs.
  return { url: `http://${hosts[0]}/#token=${token}`, token, hosts, server, close }
}

/** Compares in constant time. */
export function isSecret(given: string, secret: string): boolean {
  const [left, right] = [Buffer.from(given), Buffer.from(secret)]
  return left.length === right.length && timingSafeEqual(left, right)
}

async function listen(server: Server, port: number): Promise<number> {
  if (!Number.isInteger(port) || port < 0 || port > 65_535) {
    throw new AnywireError('INVALID_ARGUMENT', 'port must be a whole number from 0 to 65535.')
  }
  await once(server.listen(port, '127.0.0.1'), 'listening').catch((cause: NodeJS.ErrnoException) => {
    const message = `Could not listen on 127.0.0.1:${port}: ${cause.code}. Choose another port with --port.`
    throw new AnywireError('CONNECT_FAILED', message, { cause })
  })
  const address = server.address()
  return typeof address === 'object' && address ? address.port : port
}

async function answer(request: IncomingMessage, page: Page, hosts: string[], token: string): Promise<Answer> {
  const { host = '', origin = `http://${host}`, authorization = '' } = request.headers
  // A page whose own name has been pointed at 127.0.0.1 (DNS rebinding) still sends that name.
  if (!hosts.includes(host)) return refusal(403, `Open the ${page.name} at ${hosts[0]}.`)
  const method = request.method === 'HEAD' ? 'GET' : (request.method ?? '')
  if (method !== 'GET' && method !== 'DELETE') return refusal(405, 'That method is not served.')
  const url = new URL(request.url ?? '/', `http://${host}`)
  // This comes before the check of Origin, because a sandboxed frame asks for its images with the origin "null".
  const embedded = method === 'GET' && page.routes.embedded(url)
  if (embedded) return embedded
  if (origin !== `http://${host}`) return refusal(403, `Other pages may not use the ${page.name}.`)

  const name = ['/', '/index.html'].includes(url.pathname) ? page.index : url.pathname.slice(1)
  const content = page.files.get(name)
  if (method === 'GET' && content !== undefined) return file(name, content, host)
  if (!isSecret(authorization, `Bearer ${token}`)) return refusal(403, 'The token is missing or wrong.')
  if (url.pathname === '/alive') return json(true)
  return page.routes.data(method, url) ?? refusal(404, 'Not found.')
}
