// node:http and node:https as the other side for our client, and node:zlib as the source of compressed data.
import { createHash } from 'node:crypto'
import { once } from 'node:events'
import * as http from 'node:http'
import * as https from 'node:https'
import { Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import * as zlib from 'node:zlib'
import { pki } from './certificates.ts'
import { listenOnLoopback } from './loopback.ts'
import { socketPath } from './tcp.ts'

const ENCODERS = {
  gzip: zlib.gzipSync,
  deflate: zlib.deflateSync,
  raw: zlib.deflateRawSync,
  br: (data) => zlib.brotliCompressSync(data, { params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 3 } }),
  zstd: (data) => zlib.zstdCompressSync(data, { params: { [zlib.constants.ZSTD_c_checksumFlag]: 1 } }),
}

/** Applies `codings` in order to `data`, or to that many zero bytes. */
export function compress(data, ...codings) {
  return codings.reduce(
    (bytes, coding) => ENCODERS[coding](bytes),
    typeof data === 'number' ? Buffer.alloc(data) : data,
  )
}

/** A zstd frame that names a window of 2 ** `windowLog` bytes and no content size. */
export async function zstdWithWindow(data, windowLog) {
  const encoder = zlib.createZstdCompress({ params: { [zlib.constants.ZSTD_c_windowLog]: windowLog } })
  encoder.write(data)
  encoder.flush(() => encoder.end())
  return buffer(encoder)
}

/** One zstd frame with a checksum for each of `inputs`, in blocks of `size` bytes. */
export async function zstdFrames(inputs, size) {
  const frame = async (data) => {
    const encoder = zlib.createZstdCompress({ params: { [zlib.constants.ZSTD_c_checksumFlag]: 1 } })
    const output = buffer(encoder)
    for (let offset = 0; offset < data.length; offset += size) {
      encoder.write(data.subarray(offset, offset + size))
      await new Promise((resolve) => encoder.flush(resolve))
    }
    encoder.end()
    return output
  }
  const frames = []
  for (const data of inputs) frames.push(await frame(data))
  return Buffer.concat(frames)
}

const routes = {
  '/echo': (request, response) => request.pipe(response),
  async '/form'(request, response) {
    const form = await new Response(Readable.toWeb(request), { headers: request.headers }).formData()
    const describe = async ([name, value]) =>
      typeof value === 'string' ? [name, value] : [name, value.name, value.type, await value.text()]
    const entries = await Promise.all([...form].map(describe))
    response.end(JSON.stringify({ entries, length: request.headers['content-length'] }))
  },
  '/redirect'(request, response, query) {
    request
      .resume()
      .on('end', () =>
        response.writeHead(Number(query.get('status') ?? 302), { location: query.get('to') }).end('moved'),
      )
  },
  '/cookies': (_, response) => response.setHeader('Set-Cookie', ['a=1; Path=/', 'b=2, 3']).end(),
  '/trailers'(_, response) {
    response.writeEarlyHints({ link: '</style.css>; rel=preload' })
    response.write('body')
    response.addTrailers({ Checksum: 'abc' })
    response.end()
  },
  async '/'(request, response) {
    const body = await buffer(request)
    const { method, url, headers, socket } = request
    const client = socket.getPeerCertificate?.().subject?.CN
    const digest = createHash('sha256').update(body).digest('hex')
    const text = body.length < 1000 ? body.toString() : undefined
    response.end(JSON.stringify({ method, url, headers, body: text, digest, client, connection: socket.number }))
  },
}

/** Any path without a route of its own answers with a description of the request. */
async function create(secure, options) {
  const { server: identity, ca } = await pki()
  const handler = (request, response) => {
    const { pathname, searchParams } = new URL(request.url, 'http://peer')
    const route = async () => (routes[pathname] ?? routes['/'])(request, response, searchParams)
    route().catch(() => response.destroy())
  }
  const tls = { ...identity, ca, requestCert: true, rejectUnauthorized: false }
  const settings = { keepAliveTimeout: 120_000, ...options }
  const server = secure ? https.createServer({ ...tls, ...settings }, handler) : http.createServer(settings, handler)
  let connections = 0
  server.on(secure ? 'secureConnection' : 'connection', (socket) => Object.assign(socket, { number: ++connections }))
  const tunnel = (head) => (request, socket) => {
    socket.write(`HTTP/1.1 ${head}\r\n\r\nwelcome to ${request.url}\n`)
    socket.on('error', () => {}).pipe(socket)
  }
  server.on('upgrade', tunnel('101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: echo'))
  return server.on('connect', tunnel('200 OK\r\nContent-Length: 3'))
}

export async function start({ secure = false, ...options } = {}) {
  return listenOnLoopback(await create(secure, options))
}

export async function startOnUnixSocket() {
  const { path, close } = await socketPath()
  const server = await create(false)
  await once(server.listen(path), 'listening')
  return { path, close: () => server.close().closeAllConnections() ?? close() }
}

/** Node's own client, for a test's server: the status and text of one GET. */
export async function get(url, options) {
  const [response] = await once(
    (url.startsWith('https') ? https : http).get(url, { agent: false, ...options }),
    'response',
  )
  return { status: response.statusCode, text: (await buffer(response)).toString() }
}
