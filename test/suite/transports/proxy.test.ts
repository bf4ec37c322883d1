import { toHex } from '../../../src/core/io/bytes.ts'
import { connect, Reader } from '../../../src/index.ts'
import { proxy } from '../../../src/proxy.ts'
import { bytes, fromHex, text } from '../data.ts'
import { closing, describe, expect, fails, here, loopback, peer, test } from '../harness.ts'

const OK = 'HTTP/1.1 200 Connection established\r\n\r\n'
const SOCKS_OK = '05 00 00 01 00000000 0000'

/** Asks a scripted proxy, which dials nothing, for a tunnel. `start` is its URL up to the host. */
async function ask(start, replies, options = {}) {
  const script = replies.map((reply) => (reply && start.startsWith('socks') ? fromHex(reply) : reply))
  const server = await peer('tcp', 'scripted', ...script)
  const transport = proxy(`${start}127.0.0.1:${server.port}`, { transport: here.transport })
  return { server, transport, dial: () => connect({ host: 'mail.example', port: 587, transport, ...options }) }
}

/** All that the client sends in opening a tunnel. */
async function sent(start, replies, options?) {
  const { server, dial } = await ask(start, replies, options)
  await (await dial()).close()
  return server.heard()
}

/** Expects the tunnel to fail, and the connection to the proxy to be given up. */
async function refused(start, replies, message, code = 'CONNECT_FAILED') {
  const { server, dial } = await ask(start, replies)
  const error = await fails(dial(), code, message)
  expect(error.message).toContain(`mail.example:587 through the proxy 127.0.0.1:${server.port}`)
  expect(error.message).not.toContain('hunter2')
  await server.heard()
}

async function firstLine(start, replies) {
  return new Reader(closing(await (await ask(start, replies)).dial())).readLine()
}

describe('proxy over HTTP', () => {
  test("sends CONNECT, with RFC 7617's example credentials", async () => {
    expect(text(await sent('http://test:123%C2%A3@', [OK]))).toBe(
      'CONNECT mail.example:587 HTTP/1.1\r\nHost: mail.example:587\r\nProxy-Authorization: Basic dGVzdDoxMjPCow==\r\n\r\n',
    )
  })

  test('brackets an IPv6 address, and sends no credentials unless it has them', async () => {
    expect(text(await sent('http://', [OK], { host: '2001:db8::1' }))).toBe(
      'CONNECT [2001:db8::1]:587 HTTP/1.1\r\nHost: [2001:db8::1]:587\r\n\r\n',
    )
  })

  test('keeps a greeting that comes in the same packet as the answer', async () => {
    const heads = [OK, 'HTTP/1.0 204 OK\r\nContent-Length: 4\r\n\r\n', `HTTP/1.1 100 Continue\r\n\r\n${OK}`]
    for (const head of heads) expect(await firstLine('http://', [`${head}220 hello\r\n`])).toBe('220 hello')
  })

  test('explains a refusal', async () => {
    await refused('http://', ['HTTP/1.1 407 Who\r\n\r\n'], /407 Who.*user:password@/)
    await refused('http://me:hunter2@', ['HTTP/1.1 407 Who\r\n\r\n'], /Check the user name and password/)
    await refused('http://', ['HTTP/1.1 403 No\r\n\r\n'], /port 443/)
    for (const status of [101, 302, 502]) await refused('http://', [`HTTP/1.1 ${status} X\r\n\r\n`], `"${status} X"`)
  })

  test('fails on a peer that hangs up or speaks something else', async () => {
    for (const reply of [null, 'SSH-2.0-OpenSSH\r\n']) await refused('http://', [reply], /scheme and port/)
  })

  test('caps the size of an answer, and the number of interim ones', async () => {
    const interim = (count) => `${'HTTP/1.1 102 Processing\r\n\r\n'.repeat(count)}${OK}hi\n`
    expect(await firstLine('http://', [interim(32)])).toBe('hi')
    await refused('http://', [interim(33)], /32 interim/, 'LIMIT')
    await refused('http://', [`HTTP/1.1 200 OK\r\nX: ${'x'.repeat(65_536)}`], /65536/, 'LIMIT')
  })
})

describe('proxy over SOCKS5', () => {
  test('sends a name or an address as RFC 1928 lays them out', async () => {
    const addresses = {
      'bé.example': `0311${toHex(bytes('xn--b-bga.example'))}`,
      '192.0.2.1': '01c0000201',
      '2001:db8::1': '0420010db8000000000000000000000001',
    }
    for (const [host, address] of Object.entries(addresses)) {
      expect(toHex(await sent('socks5://', ['0500', SOCKS_OK], { host }))).toBe(`050100050100${address}024b`)
    }
  })

  test('sends credentials as RFC 1929 lays them out, and only when asked', async () => {
    const request = '05010001c0000201024b'
    const to = { host: '192.0.2.1' }
    expect(toHex(await sent('socks5h://u:p%40@', ['0502', '0100', SOCKS_OK], to))).toBe(
      `05020002010175027040${request}`,
    )
    expect(toHex(await sent('socks5h://u:p%40@', ['0500', SOCKS_OK], to))).toBe(`05020002${request}`)
  })

  test('keeps a greeting that comes in the same packet as the reply, after each kind of bound address', async () => {
    for (const bound of ['01 7f000001', '03 02 6162', `04 ${'00'.repeat(16)}`]) {
      expect(await firstLine('socks5://', ['0500', `05 00 00 ${bound} 1234 68690a`])).toBe('hi')
    }
  })

  test('explains a refusal', async () => {
    await refused('socks5://', ['05ff'], /requires authentication/)
    await refused('socks5://', ['0502'], /requires authentication/)
    await refused('socks5://me:hunter2@', ['05ff'], /does not take a user name/)
    await refused('socks5://me:hunter2@', ['0502', '0101'], /refused the user name or password/)
    await refused('socks5://', ['0500', '0502'], /not allowed by its rules/)
    await refused('socks5://', ['0500', '05f0'], /code 240/)
  })

  test('fails on a peer that hangs up or breaks the protocol', async () => {
    await refused('socks5://', [null], /scheme and port/)
    await refused('socks5://', [toHex(bytes('HTTP/1.1 400'))], /not SOCKS5/)
    await refused('socks5://', ['0501'], /method 1, which was not offered/)
    await refused('socks5://', ['0500', '05000009'], /address type 9/)
  })
})

describe('proxy', () => {
  for (const scheme of ['http', 'https', 'socks5']) {
    test(`hangs up on a silent ${scheme} proxy when it is aborted, and times out`, async () => {
      const controller = new AbortController()
      const { server, dial } = await ask(`${scheme}://`, [], { signal: controller.signal })
      const attempt = dial().catch((error) => error)
      await server.spokenTo()
      controller.abort('enough')
      expect(await attempt).toBe('enough')
      await server.heard()
      await fails((await ask(`${scheme}://`, [], { timeout: 20 })).dial(), 'TIMEOUT')
    })
  }

  test("verifies an https proxy's certificate before it sends anything", async () => {
    const server = await peer('proxies', 'start', 'https')
    const transport = proxy(server.url, { transport: here.transport })
    await fails(connect({ host: 'mail.example', port: 587, transport }), 'CERT_UNTRUSTED', /through the proxy/)
    expect(await server.requests()).toEqual([])
  })

  test('goes through another proxy', async () => {
    const [first, second] = [await peer('proxies', 'start', 'socks5'), await peer('proxies', 'start', 'http')]
    const { port } = await peer('tcp', 'echo')
    const transport = proxy(new URL(second.url), { transport: proxy(first.url, { transport: here.transport }) })
    const socket = closing(await connect({ ...loopback(port), transport }))
    await socket.write(bytes('x'))
    expect(text(await socket.read())).toBe('x')
    expect([await first.requests(), await second.requests()]).toEqual([
      [`127.0.0.1:${second.port}`],
      [`127.0.0.1:${port}`],
    ])
  })

  test("uses each scheme's default port", async () => {
    const transport = { connect: ({ host, port }) => Promise.reject(new Error(`asked for ${host} ${port}`)) }
    const cases = {
      'http://a.example': 'a.example 80',
      'https://[::1]/': '::1 443',
      'SOCKS5://Bé.example': 'xn--b-bga.example 1080',
    }
    for (const [url, asked] of Object.entries(cases)) {
      await fails(
        proxy(url, { transport }).connect({ host: 'b.example', port: 1 }),
        'CONNECT_FAILED',
        `asked for ${asked}`,
      )
    }
  })

  test('refuses a Unix socket, and a host that would add a line to its request', async () => {
    const { transport } = await ask('http://', [OK])
    await fails(transport.connect({ path: '/run/a' }), 'UNSUPPORTED')
    await fails(transport.connect({ host: 'a\r\nX: y', port: 1 }), 'INVALID_ARGUMENT')
  })

  test('refuses a bad URL at once, and never repeats its password', async () => {
    const urls = [
      'me:hunter2@proxy.example:3128',
      'socks4://me:hunter2@proxy.example',
      'http://me:hunter2#1@proxy.example',
      'http://me:12/hunter2@proxy.example',
      'http://me:hunter2%@proxy.example',
      'http://m%3Ae:hunter2@proxy.example',
      'http://me:hunter2@proxy.example:0',
      `socks5://me:${'hunter2'.repeat(37)}@proxy.example`,
      'socks5://',
      undefined,
    ]
    for (const url of urls) {
      const error = await fails(() => proxy(url), 'INVALID_ARGUMENT')
      expect([error.message.includes('hunter2'), error.cause]).toEqual([false, undefined])
    }
  })

  test('refuses options that it could not honour', async () => {
    for (const options of [{ tls: {} }, { ca: '' }, { transport: 'tcp' }]) {
      await fails(() => proxy('http://proxy.example', options), 'INVALID_ARGUMENT')
    }
  })
})
