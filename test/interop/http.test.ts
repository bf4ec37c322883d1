import { execFile } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { gzipSync } from 'node:zlib'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { createClient, serve } from '../../src/http.ts'
import { pki } from '../peers/certificates.ts'
import { app } from '../peers/hono-app.ts'
import { freePort, scratchFolder, startProgram } from '../peers/loopback.ts'

const large = randomBytes(3_000_000)
const prose = 'All work and no play. '.repeat(5000)
const { ca, server: identity, client: clientIdentity } = await pki()
const pem = { ca, cert: identity.cert, key: identity.key, client: clientIdentity.cert + clientIdentity.key }
const folder = await scratchFolder({ ...pem, large, 'prose.txt': prose, 'prose.gz': gzipSync(prose) })
const file = (name) => join(folder.path, name)
afterAll(folder.close)

describe('fetch against nginx', () => {
  let nginx
  let backend
  let origin
  const client = createClient({ tls: { ca } })
  const get = (path, init?) => client.fetch(origin + path, init)

  beforeAll(async () => {
    backend = await serve({ port: 0 }, app.fetch)
    const port = await freePort()
    const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
      (kind) => `${kind}_temp_path ${file(kind)};`,
    )
    const config = `daemon off; master_process off; pid ${file('pid')}; error_log stderr; events {}
      http { access_log off; ${temporary.join(' ')} gzip on; gzip_types text/plain; types { text/plain txt; } default_type a/b;
        server { listen 127.0.0.1:${port} ssl; root ${folder.path}; keepalive_requests 3; client_max_body_size 4m;
          ssl_protocols TLSv1.2 TLSv1.3; ssl_certificate ${file('cert')}; ssl_certificate_key ${file('key')};
          ssl_client_certificate ${file('ca')}; ssl_verify_client optional; ssl_verify_depth 2;
          location = /subject { return 200 $ssl_client_s_dn; }
          location = /moved { return 308 /prose.txt; }
          location = /unchunked.txt { chunked_transfer_encoding off; alias ${file('prose.txt')}; }
          location = /echo { proxy_pass ${backend.url}echo; proxy_http_version 1.1; }
          location = /events { proxy_pass ${backend.url}events; proxy_http_version 1.0; } } }`
    const settings = await scratchFolder({ config })
    nginx = await startProgram('nginx', ['-e', 'stderr', '-c', join(settings.path, 'config')], { port }).finally(
      settings.close,
    )
    origin = `https://127.0.0.1:${port}`
  })
  afterAll(() => Promise.all([client.close(), nginx?.close(), backend?.close()]))

  test.each(['1.3', '1.2'])('downloads over TLS %s, across the connections that nginx retires', async (version) => {
    for (let count = 0; count < 5; count++) {
      const response = await get('/large', { tls: { versions: [version] } })
      expect([response.tls.version, large.equals(await response.bytes())]).toEqual([version, true])
    }
  })

  test('decodes gzip in chunks after a redirect, and gzip that ends with the connection', async () => {
    for (const [path, framing] of [
      ['/moved', ['Transfer-Encoding', 'chunked']],
      ['/unchunked.txt', ['Connection', 'close']],
    ]) {
      const response = await get(path)
      expect(response.rawHeaders).toEqual(expect.arrayContaining([['Content-Encoding', 'gzip'], framing]))
      expect(await response.text()).toBe(prose)
    }
  })

  test('handles HEAD, 304 and ranges', async () => {
    const { headers } = await get('/large', { method: 'HEAD' })
    expect(headers.get('content-length')).toBe('3000000')
    expect((await get('/large', { headers: { 'if-none-match': headers.get('etag') } })).status).toBe(304)
    expect(await (await get('/prose.txt', { headers: { range: 'bytes=4-7' } })).text()).toBe('work')
  })

  test('presents a client certificate', async () => {
    expect(await (await get('/subject', { tls: { identity: clientIdentity } })).text()).toBe('CN=test client')
    expect(await (await get('/subject')).text()).toBe('')
  })

  test('uploads in chunks after 100 Continue, through nginx to our server', async () => {
    const init = {
      method: 'PUT',
      body: new Blob([large]).stream(),
      headers: { expect: '100-continue' },
      continueTimeout: 600_000,
    }
    expect(large.equals(await (await get('/echo', init)).bytes())).toBe(true)
    expect(await (await get('/events')).text()).toBe('data: 0\n\ndata: 1\n\ndata: 2\n\n')
  })

  test('gets the 413 that comes during an upload, and the 400 for plain text', async () => {
    expect((await get('/echo', { method: 'PUT', body: new Uint8Array(30_000_000) })).status).toBe(413)
    expect(await (await client.fetch(origin.replace('https', 'http'))).text()).toMatch(/sent to HTTPS port/)
  })

  test('forwards plain requests through tinyproxy, which allows no tunnel to that port', async () => {
    const port = await freePort()
    const settings = await scratchFolder({
      conf: `Port ${port}\nListen 127.0.0.1\nConnectPort 443\nBasicAuth ada pw\n`,
    })
    const proxy = await startProgram('tinyproxy', ['-d', '-c', join(settings.path, 'conf')], { port }).finally(
      settings.close,
    )
    try {
      const response = await client.fetch(`${backend.url}echo`, {
        method: 'PUT',
        body: 'hi',
        proxy: `http://ada:pw@127.0.0.1:${port}`,
      })
      expect([await response.text(), response.headers.get('via')]).toEqual(['hi', expect.stringContaining('tinyproxy')])
    } finally {
      await proxy.close()
    }
  })
})

describe('serve with curl', () => {
  let server
  beforeAll(async () => {
    const tls = { identity, clientAuth: { ca, required: false } }
    server = await serve({ port: 0, tls, decompress: true, maxBodySize: 4_000_000 }, app.fetch)
  })
  afterAll(() => server?.close())
  const run = (...args) => promisify(execFile)('curl', ['-q', '-sS', '--noproxy', '*', '--cacert', file('ca'), ...args])
  const curl = async (path, ...args) => (await run(...args, server.url + path)).stdout

  test('keeps the connection, follows a redirect with cookies, and sees the client certificate', async () => {
    expect(await curl('login', '-L', '-b', '', '-w', ' %{num_connects}')).toMatch(
      /^\{("a":"1","b":"2"|"b":"2","a":"1")\} 1$/,
    )
    expect(JSON.parse(await curl('whoami', '--cert', file('client')))).toEqual({
      address: '127.0.0.1',
      subject: 'CN=test client',
    })
  })

  test('speaks HTTP/1.0, HEAD and compression', async () => {
    expect(await curl('events', '--http1.0')).toBe('data: 0\n\ndata: 1\n\ndata: 2\n\n')
    expect(await curl('', '--head')).toMatch(/^HTTP\/1.1 200 OK\r\n.*\r\n\r\n$/s)
    expect(await curl('compressed', '--compressed')).toBe('squeeze '.repeat(1000))
    expect(await curl('echo', '-T', file('prose.gz'), '-H', 'Content-Encoding: gzip')).toBe(prose)
  })

  test('takes a chunked upload with Expect, and a form', async () => {
    const headers = ['-H', 'Transfer-Encoding: chunked', '-H', 'Expect: 100-continue', '--expect100-timeout', '600']
    expect(await curl('echo', '-T', file('large'), ...headers, '-o', file('echoed'), '-D', '-')).toMatch(
      /^HTTP\/1.1 100 Continue/,
    )
    expect(large.equals(await readFile(file('echoed')))).toBe(true)
    expect(await curl('upload', '-F', `file=@${file('large')}`)).toBe('{"name":"large","size":3000000}')
  })

  test('gets its 413 through to a client that is still sending', async () => {
    const twice = ['-F', `a=@${file('large')}`, '-F', `b=@${file('large')}`]
    expect(await curl('upload', ...twice, '-H', 'Expect:', '-w', '%{http_code}')).toBe('413')
  })

  test('serves on a Unix socket', async () => {
    await using _ = await serve({ path: file('socket') }, ({ url }) => new Response(url))
    expect((await run('--unix-socket', file('socket'), 'http://local/a')).stdout).toBe('http://local/a')
  })
})
