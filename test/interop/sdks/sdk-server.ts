// Just enough of each SDK's service, behind TLS that demands a client certificate.
import { createSecureServer } from 'node:http2'
import { createServer } from 'node:https'
import { buffer } from 'node:stream/consumers'
import { gzipSync } from 'node:zlib'
import { pki } from '../../peers/certificates.ts'
import { listenOnLoopback } from '../../peers/loopback.ts'

const json = (response, value, status = 200) => {
  response.writeHead(status, { 'content-type': 'application/json' })
  response.end(JSON.stringify(value))
}
const drop = (request) => (request.stream?.session ?? request.socket).destroy()

function routes() {
  const attempts = new Map()
  let stored
  const secondEvent = Promise.withResolvers()
  return {
    /** For each query: drops the connection, then answers 503, and then 200. */
    '/flaky'(request, response, body) {
      const attempt = (attempts.get(request.url) ?? 0) + 1
      attempts.set(request.url, attempt)
      if (attempt === 1) drop(request)
      else json(response, { attempt, body: body.toString() }, attempt === 2 ? 503 : 200)
    },
    '/drop': drop,
    '/cut'(request, response) {
      response.writeHead(200, { 'content-length': 9 })
      response.write('hel', () => drop(request))
    },
    '/graphql'(_, response, body) {
      const { variables } = JSON.parse(body)
      json(response, { data: { greeting: `Hello, ${variables.name}` } })
    },
    /** The second event waits for /go, so only a client that streams gets to the end. */
    async '/v1/chat/completions'(_, response) {
      const event = (content) => `data: ${JSON.stringify({ choices: [{ index: 0, delta: { content } }] })}\n\n`
      response.writeHead(200, { 'content-type': 'text/event-stream' })
      response.write(event('Hel'))
      await secondEvent.promise
      response.end(`${event('lo')}data: [DONE]\n\n`)
    },
    '/go': (_, response) => response.end(secondEvent.resolve()),
    async '/v1/files'({ headers }, response, body) {
      const form = await new Response(body, { headers: { 'content-type': headers['content-type'] } }).formData()
      json(response, { filename: form.get('file').name, bytes: form.get('file').size, purpose: form.get('purpose') })
    },
    '/repos/octo/missing': (_, response) => json(response, { message: 'Not Found' }, 404),
    '/gzip': (_, response) => response.writeHead(200, { 'content-encoding': 'gzip' }).end(gzipSync('squeezed')),
    /** One object of S3, whose metadata says how it was put there. */
    '/bucket/key'({ method, headers, socket }, response, body) {
      if (method === 'GET') return response.writeHead(200, stored.headers).end(stored.body)
      const metadata = {
        'x-amz-meta-client': socket.getPeerCertificate().subject.CN,
        'x-amz-meta-signed': headers.authorization.split(' ')[0],
      }
      stored = { body, headers: metadata }
      response.end()
    },
    '/login': (_, response) =>
      response.writeHead(302, { location: '/account', 'set-cookie': ['a=1', 'b=2; Secure'] }).end(),
  }
}

/** Any path without a route describes the request. With `http2`, the server offers both versions. */
export async function start({ http2 }) {
  const { ca, server: identity } = await pki()
  const known = routes()
  const describe = ({ method, url, headers, httpVersion, socket }, response, body) => {
    const { authorization, cookie, 'content-length': length } = headers
    const client = socket.getPeerCertificate().subject.CN
    json(response, {
      method,
      url,
      httpVersion,
      client,
      authorization,
      cookie,
      length,
      body: body.subarray(0, 99).toString(),
    })
  }
  const answer = async (request, response) =>
    (known[request.url.split('?')[0]] ?? describe)(request, response, await buffer(request))
  const options = { ...identity, ca, requestCert: true, rejectUnauthorized: true, allowHTTP1: true }
  const create = http2 ? createSecureServer : createServer
  return listenOnLoopback(create(options, (request, response) => answer(request, response).catch(() => drop(request))))
}
