// The flags for the certificates and servers that people really have.
import { createServer } from 'node:net'
import { createServer as createTlsServer } from 'node:tls'
import { expect, test } from 'vitest'
import { closing } from '../../launch/closing.ts'
import { issue, pki } from '../../peers/certificates.ts'
import { start as startHttp2 } from '../../peers/http2.ts'
import { listenOnLoopback } from '../../peers/loopback.ts'
import { buildPfx } from '../../peers/pkcs12.ts'
import { makeCrl, makeOcspResponse } from '../../peers/revocation.ts'
import { buildCommand, expectFailure, httpsServer, tlsServer, workspace } from './command.ts'

buildCommand()

async function serverFor(subject, options = {}) {
  const { cert, key } = await issue({ issuer: (await pki()).root, subject, names: [], ...options })
  return { cert, key, line: `tls localhost:${(await tlsServer({ cert, key })).port} --ca ca.pem` }
}

test.each([
  ['common-name', 'CN=localhost'],
  ['none', 'CN=Generated_Server_Certificate'],
])('--host-check %s is advised, and still needs the right CA', async (mode, subject) => {
  const { line } = await serverFor(subject)
  const { run } = await workspace({ 'other.pem': (await issue({ ca: true })).cert })
  expectFailure(await run(line), 7, 'CERT_HOST_MISMATCH', `pass --host-check ${mode}`)
  const relaxed = `${line} --host-check ${mode}`
  expect((await run(`${relaxed} --json`)).json()).toMatchObject({ verified: true })
  expectFailure(await run(relaxed.replace('ca.pem', 'other.pem')), 7, 'CERT_UNTRUSTED')
  expectFailure(await run(relaxed.replace('--ca ca.pem', '--system-ca')), 2, 'INVALID_ARGUMENT', /needs --ca/)
})

test('--ca loads a file that has one unreadable entry, and says so', async () => {
  const { line } = await serverFor('CN=x', { names: ['localhost'] })
  const broken = '-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n'
  const result = await (await workspace({ 'ca.pem': broken + (await pki()).ca })).run(line)
  expect(result).toMatchObject({ status: 0, stderr: expect.stringMatching(/ca\.pem.* has 1 unreadable certificate/) })
})

test('--crl refuses what is revoked, and says what it checked', async () => {
  const { root, intermediate } = await pki()
  const { cert, line } = await serverFor('CN=x', { names: ['localhost'] })
  const { run } = await workspace({
    empty: await makeCrl(root),
    revoking: await makeCrl(root, { revoked: [cert] }),
    other: await makeCrl(intermediate),
  })
  expect((await run(`${line} --crl other --crl empty --require-crl`)).stdout).toMatch(/Checked by CRL +CN=x\n/)
  expectFailure(await run(`${line} --crl other --crl revoking`), 7, 'CERT_REVOKED')
  expectFailure(await run(`${line} --crl other --require-crl`), 7, 'CERT_INVALID', /--require-crl demands/)
  expectFailure(await run(`${line} --crl empty --crl ca.pem`), 3, 'CERT_INVALID', /CRL from .*ca\.pem/)
})

test('a stapled answer is shown, and --ocsp require demands one', async () => {
  const { root } = await pki()
  const { cert, key, line } = await serverFor('CN=x', { names: ['localhost'] })
  const { run } = await workspace()
  expectFailure(await run(`${line} --ocsp require`), 7, 'CERT_INVALID', /--ocsp require/)
  const answer = await makeOcspResponse(root, cert)
  const stapling = createTlsServer({ cert, key }, (socket) => socket.on('error', () => {}).resume())
  stapling.on('OCSPRequest', (_, __, done) => done(null, answer))
  const { port } = await closing(listenOnLoopback(stapling))
  expect((await run(`tls localhost:${port} --ca ca.pem --ocsp require`)).stdout).toMatch(/Stapled OCSP +good\n/)
})

test('--pfx gives the client certificate, also to a TLS 1.2 server that asks late', async () => {
  const { ca, client } = await pki()
  const certs = client.cert.match(/-----BEGIN.*?-----END CERTIFICATE-----\n/gs)
  const { run } = await workspace({ 'me.pfx': await buildPfx({ keys: [client.key], certs, password: '007000770000' }) })
  const url = await httpsServer(
    ({ socket }, response) =>
      socket.renegotiate({ requestCert: true }, () => response.end(socket.getPeerCertificate().subject?.CN)),
    { ca, maxVersion: 'TLSv1.2' },
  )
  const env = { ANYWIRE_KEY_PASSPHRASE: 'pw' }
  const line = `fetch ${url} --ca ca.pem --pfx me.pfx`
  expect(await run(`${line} --renegotiation`, { env })).toMatchObject({ status: 0, stdout: 'test client' })
  expect((await run(line, { env })).stderr).toContain('pass --renegotiation')
  expectFailure(await run(line, { env: { ANYWIRE_KEY_PASSPHRASE: 'no' } }), 3, 'KEY_INVALID', /me\.pfx/)
  expectFailure(await run(line.replace('--pfx', '--cert')), 3, 'CERT_INVALID', /give it with --pfx/)
})

test('fetch speaks HTTP/2 when asked to', async () => {
  const [secure, plain] = [await closing(startHttp2()), await closing(startHttp2({ secure: false }))]
  const { run } = await workspace()
  const line = `fetch https://localhost:${secure.port}/ --ca ca.pem`
  expect((await run(line)).json().httpVersion).toBe('1.1')
  const result = await run(`${line} --http2 -v`)
  expect(result.json().httpVersion).toBe('2.0')
  expect(result.stderr).toMatch(/> GET \/ HTTP\/2\n.*< HTTP\/2 200/s)
  expect((await run(`fetch http://127.0.0.1:${plain.port}/ --http2-only`)).json().httpVersion).toBe('2.0')
})

test('fetch advises --lenient for ambiguous framing', async () => {
  const answer = 'HTTP/1.1 200 OK\r\nContent-Length: 9\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\n\r\n'
  const { port } = await closing(
    listenOnLoopback(createServer((socket) => socket.once('data', () => socket.end(answer)))),
  )
  const { run } = await workspace()
  expectFailure(await run(`fetch http://127.0.0.1:${port}/`), 11, 'HTTP_PROTOCOL', /pass --lenient/)
  expect(await run(`fetch http://127.0.0.1:${port}/ --lenient`)).toMatchObject({ status: 0, stdout: 'hi' })
})
