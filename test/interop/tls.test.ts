import { execFile } from 'node:child_process'
import { appendFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { describe, expect, test } from 'vitest'
import { listen, Reader } from '../../src/index.ts'
import * as tls from '../../src/tls.ts'
import { parseCertificates } from '../../src/x509.ts'
import { root } from '../launch/bundle.ts'
import { launchChromium } from '../launch/chromium.ts'
import { closing } from '../launch/closing.ts'
import { pki } from '../peers/certificates.ts'
import { freePort, scratchFolder, startProgram } from '../peers/loopback.ts'
import { startTlsServer } from '../peers/openssl.ts'
import { bytes, expectSameBytes, pattern } from '../suite/data.ts'
import { expectEcho } from '../suite/tls/support.ts'

const deno = [
  join(root, 'node_modules/.bin/deno'),
  'run',
  '--no-config',
  '--allow-net=127.0.0.1',
  '--allow-read=.',
  join(root, 'test/peers/deno-tls.ts'),
]
const env = { ...process.env, DENO_NO_UPDATE_CHECK: '1' }

async function folderWith(ca, { cert, key }) {
  return closing(await scratchFolder({ 'ca.pem': ca, 'cert.pem': cert, 'key.pem': key })).path
}

async function run([command, ...args], cwd, input = '') {
  const running = promisify(execFile)(command, args, { cwd, env })
  running.child.stdin.on('error', () => {}).end(input)
  return (await running).stdout
}

const dial = async (port, options) =>
  closing(await tls.connect({ host: '127.0.0.1', port, sessions: false, ...options }))

describe('our client', () => {
  const cases = [
    ['P-256', 'TLS_AES_128_GCM_SHA256', 'x25519'],
    ['Ed25519', 'TLS_CHACHA20_POLY1305_SHA256', 'secp256r1'],
    ['RSA-2048', 'TLS_AES_256_GCM_SHA384', 'secp384r1'],
    ['P-256', 'TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256', 'secp256r1'],
    ['P-384', 'TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384', 'secp384r1'],
    ['RSA-2048', 'TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256', 'x25519'],
  ]
  const onlyGnutls = [
    ['P-521', 'TLS_AES_128_GCM_SHA256', 'secp521r1'],
    ['RSA-2048', 'TLS_ECDHE_RSA_WITH_AES_256_CBC_SHA', 'secp256r1'],
    ['RSA-2048', 'TLS_RSA_WITH_AES_128_CBC_SHA', undefined],
  ]

  test.each([...cases, ...onlyGnutls])(
    'echoes 10 MB through GnuTLS with %s, %s and %s',
    async (keyType, cipherSuite, group) => {
      const { ca, server, client } = await pki(keyType)
      const port = await freePort()
      const args = [
        '--echo',
        '--crlf',
        '--quiet',
        '--port',
        String(port),
        '--x509certfile',
        'cert.pem',
        '--x509keyfile',
        'key.pem',
        '--x509cafile',
        'ca.pem',
        '--require-client-cert',
        '--verify-client-cert',
      ]
      // It has no option to bind one address, but it serves only the holder of this run's client certificate.
      closing(await startProgram('gnutls-serv', args, { port, cwd: await folderWith(ca, server) }))
      const socket = await dial(port, { ca, identity: client, cipherSuites: [cipherSuite], groups: group && [group] })
      expect(socket.info).toMatchObject({ cipherSuite, group })
      // Its echo works on lines of text, and one line at a time.
      const reader = new Reader(socket)
      for (let seed = 0; seed < 625; seed++) {
        const line = pattern(16_000, seed)
          .map((byte) => 97 + (byte % 26))
          .with(-1, 10)
        await socket.write(line)
        expectSameBytes(await reader.readExactly(line.length), line)
      }
    },
  )

  test.each([...cases, ['P-256', 'TLS_AES_128_GCM_SHA256', 'X25519MLKEM768']])(
    'echoes 10 MB through rustls with %s, %s and %s',
    async (keyType, cipherSuite, group) => {
      const { ca, server } = await pki(keyType)
      const port = await freePort()
      closing(
        await startProgram(deno[0], [...deno.slice(1), 'server', String(port)], {
          ready: /ready/,
          cwd: await folderWith(ca, server),
          env,
        }),
      )
      const socket = await dial(port, { ca, cipherSuites: [cipherSuite], groups: [group] })
      expect(socket.info).toMatchObject({ cipherSuite, group })
      await expectEcho(socket, 10_000_000)
    },
  )

  test('verifies and signs with an RSASSA-PSS key, against OpenSSL', async () => {
    const subject = [
      '-subj',
      '/CN=pss',
      '-addext',
      'subjectAltName=IP:127.0.0.1',
      '-addext',
      'basicConstraints=CA:FALSE',
    ]
    const both = await run(['openssl', 'req', '-x509', '-newkey', 'rsa-pss', '-nodes', '-keyout', '-', ...subject])
    for (const maxVersion of ['TLSv1.3', 'TLSv1.2']) {
      const server = closing(
        await startTlsServer({ identity: { cert: both, key: both }, ca: both, requestCert: true, maxVersion }),
      )
      const socket = await dial(server.port, { ca: both, identity: { cert: both } })
      expect(socket.info.signatureScheme).toBe('rsa_pss_pss_sha256')
      await expectEcho(socket)
    }
  })

  test.each(['1.3', '1.2'])('logs keys with which tshark decrypts TLS %s', async (version) => {
    const server = closing(await startTlsServer())
    const { path } = closing(await scratchFolder())
    const decode = ['-d', `tcp.port==${server.port},tls`, '-d', `tls.port==${server.port},data`]
    const capture = closing(
      await startProgram('tshark', ['-i', 'lo', '-f', `tcp port ${server.port}`, '-l', '-P', '-w', 'capture.pcapng'], {
        ready: /Capture started/,
        cwd: path,
      }),
    )
    const socket = await dial(server.port, {
      ca: server.ca,
      versions: [version],
      keyLog: (line) => appendFileSync(join(path, 'keys'), `${line}\n`),
    })
    await socket.write(bytes('in the clear'))
    await socket.closeWrite()
    await new Reader(socket).readToEnd()
    await capture.waitFor('FIN')
    await capture.close()
    const read = (...options) =>
      run(['tshark', '-r', 'capture.pcapng', ...decode, '-T', 'fields', '-e', 'data.data', ...options], path)
    const hex = Buffer.from('in the clear').toString('hex')
    expect(await read()).not.toContain(hex)
    expect(await read('-o', 'tls.keylog_file:keys')).toContain(hex)
  })
})

describe('our server is accepted by', () => {
  /** Answers any HTTP request with who asked, and whether it was resumed. */
  async function start(options = {}) {
    const { ca, server: identity, client } = await pki()
    const listener = closing(await listen({ port: 0 }))
    void listener.serve(async (plain) => {
      await using socket = await tls.server(plain, {
        identity,
        clientAuth: { ca, required: false },
        alpn: ['http/1.1'],
        ...options,
      })
      await new Reader(socket).readUntil('\r\n\r\n')
      const { peerCertificates, resumed, group } = socket.info
      await socket.write(
        bytes(
          `HTTP/1.0 200 OK\r\nContent-Type: text/plain\r\n\r\nHello ${peerCertificates[0]?.subject ?? 'stranger'}, resumed: ${resumed}, ${group}\n`,
        ),
      )
    })
    return { port: String(listener.port), cwd: await folderWith(ca, client), identity }
  }
  const request = 'GET / HTTP/1.0\r\n\r\n'

  test.each([['x25519'], ['secp384r1']])('openssl s_client, which resumes, with %s', async (group) => {
    const { port, cwd } = await start({ groups: [group] })
    const command = [
      'openssl',
      's_client',
      '-connect',
      `127.0.0.1:${port}`,
      '-CAfile',
      'ca.pem',
      '-verify_return_error',
      '-verify_ip',
      '127.0.0.1',
      '-cert',
      'cert.pem',
      '-cert_chain',
      'cert.pem',
      '-key',
      'key.pem',
      '-quiet',
    ]
    expect(await run([...command, '-sess_out', 'session'], cwd, request)).toContain(
      `Hello CN=test client, resumed: false, ${group}`,
    )
    expect(await run([...command, '-sess_in', 'session'], cwd, request)).toContain(
      'Hello CN=test client, resumed: true',
    )
  })

  test('curl', async () => {
    const { port, cwd } = await start()
    expect(
      await run(
        [
          'curl',
          '-sS',
          '--noproxy',
          '*',
          '--cacert',
          'ca.pem',
          '--cert',
          'cert.pem',
          '--key',
          'key.pem',
          `https://127.0.0.1:${port}/`,
        ],
        cwd,
      ),
    ).toContain('Hello CN=test client')
  })

  test('gnutls-cli, which resumes', async () => {
    const { port, cwd } = await start({ groups: ['secp521r1'] })
    const command = [
      'gnutls-cli',
      '--port',
      port,
      '--x509cafile',
      'ca.pem',
      '--x509certfile',
      'cert.pem',
      '--x509keyfile',
      'key.pem',
      '--resume',
      '--waitresumption',
      '127.0.0.1',
    ]
    expect(await run(command, cwd, request)).toContain('Hello CN=test client, resumed: true')
  })

  test('Deno', async () => {
    const { port, cwd } = await start()
    expect(await run([...deno, 'client', port], cwd)).toContain('Hello CN=test client')
  })

  test('Chromium, with the post-quantum group', async () => {
    const { port, identity } = await start({ clientAuth: undefined })
    const browser = closing(
      await launchChromium([`--ignore-certificate-errors-spki-list=${parseCertificates(identity.cert)[0].pin}`]),
    )
    const response = await (await browser.newPage()).goto(`https://127.0.0.1:${port}/`)
    expect(await response.text()).toMatch(/Hello stranger.*X25519MLKEM768/)
  })
})
