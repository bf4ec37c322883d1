// The servers that nodemailer programs talk to: inboxes of several kinds, a site with a token endpoint, and proxies.
import { createPublicKey, generateKeyPairSync, verify } from 'node:crypto'
import { createServer } from 'node:http'
import { createServer as createTcpServer } from 'node:net'
import { text } from 'node:stream/consumers'
import { dkimKey } from './dkim.ts'
import * as inbox from './inbox.ts'
import { listenOnLoopback } from './loopback.ts'

/** Serves files, and tokens at /token: "good-token" for the refresh token "refresh-1" or a service account's claim. */
export async function site() {
  const { key } = await dkimKey()
  const requests = []
  const grants = (form) => {
    if (!form.assertion) return form.refresh_token?.startsWith('refresh-') && form.client_secret === 'secret'
    const [header, claims, signature] = form.assertion.split('.')
    const { iss, sub, scope, exp, iat } = JSON.parse(Buffer.from(claims, 'base64url'))
    form.assertion = { iss, sub, scope, lifetime: exp - iat }
    return verify(
      'sha256',
      Buffer.from(`${header}.${claims}`),
      createPublicKey(key),
      Buffer.from(signature, 'base64url'),
    )
  }
  const server = createServer(async (request, response) => {
    const path = request.url.split('?')[0]
    const form = Object.fromEntries(new URLSearchParams(await text(request)))
    requests.push({ path, ...(request.method === 'POST' && { form }) })
    const json = (status, body) => response.writeHead(status).end(JSON.stringify(body))
    if (path === '/token' && !grants(form)) json(400, { error: 'invalid_grant', error_description: 'Revoked' })
    else if (path === '/token') json(200, { access_token: 'good-token', expires_in: 3600 })
    else if (path === '/rotating') json(200, { access_token: 'good-token', expires_in: 0.001, refresh_token: 'next' })
    else if (path === '/moved-token') response.writeHead(307, { location: '/token' }).end()
    else if (path === '/endless') response.end(Buffer.alloc(1024 * 1024 + 1, ' '))
    else if (path === '/moved') response.writeHead(302, { location: '/terms.txt' }).end()
    else if (path === '/terms.txt') response.end('The terms')
    else if (path === '/private.csv') response.end(`for,${request.headers.authorization}`)
    else response.writeHead(404).end()
  })
  const { port, close } = await listenOnLoopback(server)
  return { origin: `http://127.0.0.1:${port}`, close, requests: () => requests }
}

const refusal = (responseCode, message) => Object.assign(new Error(message), { responseCode })

/** Inboxes by name. `plain` has no STARTTLS, and `open` no AUTH either. */
export async function inboxes() {
  const plain = { disabledCommands: ['STARTTLS'], allowInsecureAuth: true }
  const kinds = {
    plain: { ...plain, hideDSN: false },
    open: { disabledCommands: ['STARTTLS', 'AUTH'] },
    starttls: {},
    tls: { secure: true },
    unwelcoming: { ...plain, onConnect: (_, done) => done(refusal(554, 'Go away')) },
    silent: { ...plain, onConnect() {} },
    strict: {
      ...plain,
      onMailFrom: ({ address }, _, done) => done(address.startsWith('spoof') ? refusal(553, 'Not yours') : null),
      onData: (stream, _, done) => stream.on('end', () => done(refusal(554, 'Looks like spam'))).resume(),
    },
  }
  const started = Object.entries(kinds).map(async ([name, options]) => [name, await inbox.start(options)])
  return Object.fromEntries(await Promise.all(started))
}

/** Greets with the first of `replies`, and answers each command with the next. With none left, it hangs up. */
export function answering([greeting, ...replies]) {
  return listenOnLoopback(
    createTcpServer((socket) => {
      const left = [...replies]
      socket.on('data', () => (left.length > 0 ? socket.write(left.shift()) : socket.end())).write(greeting)
    }),
  )
}

export function encryptedKey(passphrase) {
  return generateKeyPairSync('ed25519').privateKey.export({
    type: 'pkcs8',
    format: 'pem',
    cipher: 'aes-256-cbc',
    passphrase,
  })
}
