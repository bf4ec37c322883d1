import { createPrivateKey, hash, randomBytes, X509Certificate } from 'node:crypto'
import { createServer } from 'node:net'
import { describe, expect, test } from 'vitest'
import { closing } from '../../launch/closing.ts'
import { issue, pki } from '../../peers/certificates.ts'
import { start as startInbox } from '../../peers/inbox.ts'
import { freePort, listenOnLoopback } from '../../peers/loopback.ts'
import { start as startProxy } from '../../peers/proxies.ts'
import { buildCommand, CONTROL, expectFailure, HOSTILE, hasTerminal, tlsServer, workspace } from './command.ts'

buildCommand()

const DAY = 86_400_000

async function serverWith(certificate) {
  const { chain, key } = await issue({ issuer: (await pki()).intermediate, ...certificate })
  return tlsServer({ cert: chain, key })
}

describe('anywire tls', () => {
  test('shows what was negotiated and the chain, and writes the key log', async () => {
    const { server } = await pki()
    const { port } = await tlsServer({ ciphers: 'TLS_AES_256_GCM_SHA384', ecdhCurve: 'P-384', ALPNProtocols: ['h2'] })
    const { run, read } = await workspace()
    const line = `tls localhost:${port} --ca ca.pem --alpn h2,http/1.1`
    const { stdout, ...rest } = await run(line, { env: { SSLKEYLOGFILE: 'keys.log' } })
    expect(rest).toMatchObject({ status: 0, stderr: '' })
    expect(stdout).toMatch(
      /TLS 1\.3.*TLS_AES_256_GCM_SHA384.*secp384r1.*ecdsa_secp256r1_sha256.*verified, up to CN=anywire test root/s,
    )
    expect(stdout).toMatch(/Certificate 1 of 2.*CN=localhost.*expires in 29 days.*Certificate 2 of 2/s)
    expect(String(await read('keys.log'))).toMatch(/^CLIENT_TRAFFIC_SECRET_0 [\da-f]{64} [\da-f]{96}$/m)
    const fingerprint = new X509Certificate(server.cert).fingerprint256.replaceAll(':', '').toLowerCase()
    expect((await run(`${line} --json`)).json()).toMatchObject({
      version: '1.3',
      cipherSuite: 'TLS_AES_256_GCM_SHA384',
      group: 'secp384r1',
      signatureScheme: 'ecdsa_secp256r1_sha256',
      alpn: 'h2',
      resumed: false,
      serverName: 'localhost',
      peerCertificates: [{ fingerprint }, { isCa: true }],
      verified: true,
      daysToExpiry: 29,
    })
  })

  test.each([
    [
      'CERT_EXPIRED',
      { notBefore: new Date(Date.now() - 9 * DAY), notAfter: new Date(Date.now() - 3.5 * DAY) },
      /expired 3 days ago/,
    ],
    ['CERT_HOST_MISMATCH', { names: ['other.example'] }, /Names +other\.example/],
  ])('shows the chain and the reason for %s', async (code, certificate, shown) => {
    const line = `tls localhost:${(await serverWith(certificate)).port} --ca ca.pem`
    const { run } = await workspace()
    const result = await run(line)
    expectFailure(result, 7, code)
    expect(result.stdout).toMatch(shown)
    expect((await run(`${line} --json`)).json()).toMatchObject({
      version: '1.3',
      verified: false,
      peerCertificates: [{}, {}],
      error: { code },
    })
    expect(await run(`${line} -k`)).toMatchObject({
      status: 0,
      stdout: expect.stringContaining(`not verified. ${code}`),
      stderr: expect.stringMatching(/^Warning/),
    })
  })

  test('honours --pin, --address, --server-name and --system-ca', async () => {
    const { server, client } = await pki()
    const pinOf = ({ cert }) =>
      hash('sha256', new X509Certificate(cert).publicKey.export({ type: 'spki', format: 'der' }), 'base64')
    const line = `tls example.test:${(await tlsServer()).port} --address 127.0.0.1`
    const { run } = await workspace()
    expectFailure(await run(`${line} --ca ca.pem`), 7, 'CERT_HOST_MISMATCH')
    expect(
      (await run(`${line} --server-name localhost --system-ca`, { env: { SSL_CERT_FILE: 'ca.pem' } })).status,
    ).toBe(0)
    expect(await run(`${line} -k --pin ${pinOf(server)}`)).toMatchObject({ status: 0, stderr: '' })
    expectFailure(await run(`${line} -k --pin ${pinOf(client)}`), 7, 'CERT_PIN_MISMATCH')
  })

  test("escapes a certificate's fields", async () => {
    const { port } = await serverWith({ subject: [{ CN: [{ utf8String: HOSTILE }] }], names: ['a\x1b[2J.example'] })
    const { run } = await workspace()
    for (const args of ['', '--json', '-k -v']) {
      const { stdout, stderr } = await run(`tls localhost:${port} --ca ca.pem ${args}`)
      expect(stdout).toContain('owned')
      expect(stdout + stderr).not.toMatch(CONTROL)
    }
  })

  test.each(['TLSv1.2', 'TLSv1.3'])(
    'presents a client certificate in %s, and notices when one is missed',
    async (maxVersion) => {
      const { ca, client } = await pki()
      const locked = createPrivateKey(client.key).export({
        type: 'pkcs8',
        format: 'pem',
        cipher: 'aes-256-cbc',
        passphrase: 'sesame',
      })
      const { port } = await tlsServer({ ca, requestCert: true, maxVersion })
      const { run } = await workspace({ 'c.pem': client.cert, 'c.key': locked, 'both.pem': client.key + client.cert })
      const line = `tls localhost:${port} --ca ca.pem`
      expectFailure(await run(line), 6, 'TLS_ALERT', /pass --cert/)
      expect((await run(`${line} --cert both.pem`)).stdout).toMatch(/Client certificate +requested\nResult +verified/)
      expect(
        (await run(`${line} --cert c.pem --key c.key`, { env: { ANYWIRE_KEY_PASSPHRASE: 'sesame' } })).status,
      ).toBe(0)
    },
  )

  test('blames the file, not the server, for a bad --ca, --cert or --key', async () => {
    const { client, server } = await pki()
    const { run } = await workspace({ 'c.pem': client.cert, 'other.key': server.key })
    const line = `tls localhost:${(await tlsServer()).port}`
    expectFailure(await run(`${line} --ca other.key`), 3, 'CERT_INVALID', /"other.key" \(--ca\).*PRIVATE KEY/)
    expectFailure(await run(`${line} --cert c.pem`), 3, 'KEY_INVALID', /pass --key/)
    expectFailure(await run(`${line} --cert c.pem --key other.key`), 3, 'KEY_INVALID', /other.key/)
    expectFailure(await run(line, { env: { SSLKEYLOGFILE: 'no/folder' } }), 3, 'FILE', /SSLKEYLOGFILE/)
    const pasted = await run([`${line} --cert c.pem`, `--key=${client.key}`])
    expectFailure(pasted, 3, 'FILE', /takes a path/)
    expect(pasted.stderr).not.toContain(client.key.split('\n')[1])
  })

  test.each(['http', 'https', 'socks5'])('goes through a proxy that speaks %s', async (scheme) => {
    const [proxy, { port }] = [closing(await startProxy(scheme)), await tlsServer()]
    const args = `--proxy ${proxy.url} ${scheme === 'https' ? '--proxy-ca ca.pem' : ''}`
    expect((await (await workspace()).run(`tls https://localhost:${port}/page --ca ca.pem ${args}`)).status).toBe(0)
    expect(proxy.requests()).toEqual([`localhost:${port}`])
  })

  test('--suites lists exactly what the server accepts, even if its certificate is refused', async () => {
    const { port } = await tlsServer({
      ciphers: 'TLS_CHACHA20_POLY1305_SHA256:ECDHE-ECDSA-AES128-GCM-SHA256:ECDHE-ECDSA-AES256-SHA',
    })
    const { run } = await workspace()
    const untrusted = await run(`tls localhost:${port} --suites --json`)
    expectFailure(untrusted, 7, 'CERT_UNTRUSTED')
    expect(untrusted.json().suites.filter(({ accepted }) => accepted !== false)).toMatchObject([
      { name: 'TLS_CHACHA20_POLY1305_SHA256', version: '1.3', accepted: true },
      { name: 'TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256', version: '1.2', accepted: true },
      { name: 'TLS_ECDHE_ECDSA_WITH_AES_256_CBC_SHA', legacy: true, accepted: true },
    ])
    const { status, stdout } = await run(`tls localhost:${port} --suites --ca ca.pem --tls-version 1.2`)
    expect([status, stdout.match(/accepted/g).length]).toEqual([0, 2])
  })

  test('needs --legacy for a server with only CBC suites, and says so', async () => {
    const line = `tls localhost:${(await tlsServer({ ciphers: 'ECDHE-ECDSA-AES128-SHA', maxVersion: 'TLSv1.2' })).port} --ca ca.pem`
    const { run } = await workspace()
    expectFailure(await run(line), 6, 'TLS_ALERT', /add --legacy/)
    expect((await run(`${line} --legacy`)).status).toBe(0)
  })
})

describe('anywire tls --starttls smtp', () => {
  test('reaches a mail server, and is suggested for one', async () => {
    const line = `tls localhost:${closing(await startInbox()).port} --ca ca.pem`
    const { run } = await workspace()
    expect((await run(`${line} --starttls smtp --json`)).json()).toMatchObject({ version: '1.3', verified: true })
    expectFailure(await run(line), 6, 'TLS_NOT_TLS', /pass --starttls smtp/)
    const talk = await run(`${line} --starttls smtp --pipe --crlf --allow-truncation`, { input: 'NOOP\n' })
    expect(talk.stdout).toMatch(/^250 /)
  })

  test.each([
    [['220 hi', '250 no extensions'], 6, 'SMTP_INSECURE'],
    [['220 hi', '250-x\r\n250 STARTTLS', '454 not now'], 6, 'SMTP_INSECURE'],
    [['220 hi', '250-x\r\n250 STARTTLS', '220 go\r\n250 injected'], 11, 'SMTP_PROTOCOL'],
    [[`554 ${HOSTILE}`], 9, 'SMTP_REPLY'],
    [[`* OK ${HOSTILE}`], 11, 'SMTP_PROTOCOL'],
    [['220-more\r\n'.repeat(200)], 11, 'LIMIT'],
  ])('fails on dialogue %#', async (replies, status, code) => {
    const server = createServer((socket) => {
      const next = () => socket.write(`${replies.shift()}\r\n`)
      socket.on('data', next)
      next()
    })
    const { port } = closing(await listenOnLoopback(server))
    const result = await (await workspace()).run(`tls localhost:${port} --starttls smtp -v`)
    expectFailure(result, status, code)
    expect(result.stderr).not.toMatch(CONTROL)
  })
})

describe('anywire tls --hosts', () => {
  test('reports in order, and sums up by version and by cause', async () => {
    const servers = [
      await tlsServer(),
      await tlsServer({ maxVersion: 'TLSv1.2' }),
      await serverWith({ names: ['x.example'] }),
    ]
    const [modern, old, wrong] = servers.map(({ port }) => `localhost:${port}`)
    const lines = [
      '\ufeff# Ours',
      ` ${modern}\u00a0`,
      '',
      `"${old}",,`,
      `${wrong} # note`,
      `127.0.0.1:${await freePort()}`,
      'not a host',
      modern,
    ]
    const { run } = await workspace({ list: Buffer.from(lines.join('\r\n'), 'utf16le') })
    const result = await run('tls --hosts list --ca ca.pem --json')
    expectFailure(result, 14, 'HOSTS_FAILED', /3 of 6 hosts/)
    const { summary, results } = result.json()
    const failures = { CERT_HOST_MISMATCH: 1, CONNECT_FAILED: 1, INVALID_ARGUMENT: 1 }
    expect(summary).toEqual({ total: 6, succeeded: 3, failed: 3, versions: { 1.3: 2, 1.2: 1 }, failures })
    expect(results.map(({ line }) => line)).toEqual([2, 4, 5, 6, 7, 8])
    const { stdout } = await run('tls --hosts list --ca ca.pem')
    expect(stdout.match(/^(ok|FAIL)/gm).join()).toBe('ok,ok,FAIL,FAIL,FAIL,ok')
    expect(stdout).toMatch(/Line 7: .*Succeeded +3\n +TLS 1\.3 +2\n +TLS 1\.2 +1\nFailed +3/s)
    expectFailure(await run('tls --hosts -', { input: '# none\n' }), 3, 'FILE', /no hosts/)
  })

  test('has several connections open at once', async () => {
    const waiting = []
    const server = createServer((socket) => {
      if (waiting.push(socket) === 5) for (const each of waiting) each.end('HTTP/1.1 400 Bad Request\r\n\r\n')
    })
    const input = `localhost:${closing(await listenOnLoopback(server)).port}\n`.repeat(5)
    const result = await (await workspace()).run('tls --hosts - --json --timeout 50', { input })
    expect(result.json().summary.failures).toEqual({ TLS_NOT_TLS: 5 })
  })
})

describe('anywire tls --pipe', () => {
  test('carries bytes both ways, and passes on the end of its input', async () => {
    const { port } = await tlsServer({ allowHalfOpen: true }, (socket) => socket.pipe(socket))
    const input = randomBytes(3_000_000)
    const { status, bytes } = await (await workspace()).run(`tls localhost:${port} --ca ca.pem --pipe`, { input })
    expect([status, bytes.equals(input)]).toEqual([0, true])
  })

  test('ends with the server, though its input is open', async () => {
    const { port } = await tlsServer({}, (socket) => socket.on('data', () => socket.end('bye')))
    const running = (await workspace()).start(`tls localhost:${port} --ca ca.pem --pipe`)
    running.child.stdin.write('hello')
    expect(await running.exited).toMatchObject({
      status: 0,
      stdout: 'bye',
    })
  })

  test('fails when the connection is cut', async () => {
    const server = await tlsServer({}, (socket) => socket.write('half'))
    const running = (await workspace()).start(`tls localhost:${server.port} --ca ca.pem --pipe`)
    await running.waitFor(/half/)
    server.close()
    expectFailure(await running.exited, 4, 'TLS_TRUNCATED', /--allow-truncation/)
  })
})

describe.runIf(hasTerminal)('anywire tls on a terminal', () => {
  test('has colour unless NO_COLOR is set, and shows progress', async () => {
    const { onTerminal } = await workspace({ list: `localhost:${(await tlsServer()).port}` })
    expect((await onTerminal('tls --hosts list --ca ca.pem').exited).stdout).toContain('\x1b[32mok')
    const { stdout } = await onTerminal('tls --hosts list --ca ca.pem', { NO_COLOR: '1' }).exited
    expect(stdout).toContain('1 of 1 host, 0 failed')
    expect(stdout).not.toContain('\x1b')
  })

  test('--pipe escapes what the server sends', async () => {
    const { port } = await tlsServer({}, (socket) => socket.end(`${HOSTILE}\r\n`))
    const { stdout } = await (await workspace()).onTerminal(`tls localhost:${port} --ca ca.pem --pipe`, {
      NO_COLOR: '1',
    }).exited
    expect(stdout).toContain('\\x1b]0;owned\\x07')
    expect(stdout).not.toMatch(CONTROL)
  })
})
