// What node:tls and anywire/compat/tls offer to a server, and what they tell of a connection.
import { constants, X509Certificate } from 'node:crypto'
import { once } from 'node:events'
import { text } from 'node:stream/consumers'
import nodeTls from 'node:tls'
import { inspect } from 'node:util'
import { expect, onTestFinished, test } from 'vitest'
import { nodeCodeOf } from '../../../src/adapters/node/errors.ts'
import { toTlsOptions } from '../../../src/adapters/node/tls-options.ts'
import { bridge } from '../../../src/bridge.ts'
import * as net from '../../../src/compat-net.ts'
import { withTls } from '../../../src/compat-pg.ts'
import { withTls as withPostgresTls } from '../../../src/compat-postgres.ts'
import * as ours from '../../../src/compat-tls.ts'
import { SUITES } from '../../../src/core/tls/suites.ts'
import { proxy } from '../../../src/proxy.ts'
import { connect } from '../../../src/tls.ts'
import { closing } from '../../launch/closing.ts'
import { startBridge } from '../../peers/bridge.ts'
import { issue, pki } from '../../peers/certificates.ts'
import { openssl } from '../../peers/key-files.ts'
import * as proxies from '../../peers/proxies.ts'
import { startTcpServer, startTlsServer } from '../../peers/tls-stories.ts'
import { codeOf, compare, outcome, reach } from './compare.ts'

const { root, client } = await pki()

test.each(['P-256', 'P-384', 'RSA-2048', 'Ed25519'])(
  'certificates with a %s key have the same shape',
  async (keyType) => {
    const to = await reach(startTlsServer((await pki(keyType)).server))
    const { ca } = await pki(keyType)
    const [detailed] = await compare((tls) =>
      outcome(tls.connect({ ...to, ca, ...client }), (socket) => [
        socket.getPeerCertificate(true),
        socket.getPeerCertificate(),
        socket.getCertificate(),
        socket.getPeerX509Certificate().fingerprint256,
        socket.getX509Certificate() instanceof X509Certificate,
      ]),
    )
    const top = detailed.issuerCertificate.issuerCertificate
    expect(top.issuerCertificate).toBe(top)
  },
)

test('so has one with every kind of name', async () => {
  const { key } = await issue()
  const config = `[req]\ndistinguished_name=dn\n[dn]\n[x]\nsubjectAltName=@names
authorityInfoAccess=OCSP;URI:http://ocsp.test,caIssuers;URI:http://ca.test/a,caIssuers;URI:http://ca.test/b
[names]\nDNS.1=localhost\nDNS.2=a, DNS:b.test\nIP.1=2001:db8::a0:1000\nemail=ada@example.test\nURI=spiffe://example.test/db\n`
  const subject =
    '/C=DE/ST=Bayern/street=Weg/postalCode=80331/O=Müller/OU=one/OU=two/CN=localhost/emailAddress=a@example.test'
  const cert = await openssl(
    `req -x509 -utf8 -key key -config config -extensions x -set_serial 0x0abc -subj ${subject}`,
    { key, config },
  )
  const to = { ...(await reach(startTlsServer({ cert, key }))), rejectUnauthorized: false }
  const shape = await compare((tls) => outcome(tls.connect(to), (socket) => socket.getPeerCertificate(true)))
  expect(shape.subject.OU).toEqual(['one', 'two'])
})

test.each([
  [{ ciphers: 'TLS_CHACHA20_POLY1305_SHA256', ecdhCurve: 'X25519' }, {}],
  [
    { ciphers: 'TLS_AES_256_GCM_SHA384', ecdhCurve: 'P-384', ALPNProtocols: ['b', 'c'], servername: 'localhost' },
    { ALPNProtocols: ['c'] },
  ],
  [{ ciphers: 'TLS_AES_128_GCM_SHA256', ALPNProtocols: Buffer.from('\x01b\x02h2') }, { ALPNProtocols: ['h2'] }],
  [
    { ciphers: 'ECDHE-RSA-CHACHA20-POLY1305', maxVersion: 'TLSv1.2', ecdhCurve: 'X448:prime256v1' },
    { ecdhCurve: 'P-256' },
  ],
  [{ ciphers: 'ECDHE-RSA-AES128-SHA', secureProtocol: 'TLSv1_2_method', servername: '' }, {}],
  [{ ciphers: 'AES128-SHA', minVersion: 'TLSv1', secureOptions: constants.SSL_OP_NO_TLSv1_3 }, {}],
  [{ minVersion: 'TLSv1.3' }, { maxVersion: 'TLSv1.2' }],
  [{ ciphers: 'TLS_AES_128_GCM_SHA256' }, { maxVersion: 'TLSv1.2' }],
  [{ ciphers: 'TLS_AES_128_GCM_SHA256' }, { ciphers: 'TLS_AES_256_GCM_SHA384' }],
  [{ ALPNProtocols: ['b'] }, { ALPNProtocols: ['c'] }],
])('%j against %j', async (options, serverOptions) => {
  const { ca, server: identity } = await pki('RSA-2048')
  const tell = (socket) =>
    socket.end(JSON.stringify([socket.servername, socket.exportKeyingMaterial(8, 'EXPERIMENTAL x').toString('hex')]))
  const to = { ...(await reach(startTlsServer({ ...identity, ...serverOptions }, tell))), ca, ...options }
  await compare(async (tls) => {
    const socket = tls.connect(to)
    const before = [socket.getPeerCertificate(), socket.alpnProtocol, codeOf(() => socket.exportKeyingMaterial(8, 'x'))]
    const failure = await once(socket, 'secureConnect').then(
      () => undefined,
      ({ code }) => code,
    )
    if (failure) return failure
    const own = socket.exportKeyingMaterial(8, 'EXPERIMENTAL x').toString('hex')
    const agreed = [
      socket.getCipher(),
      socket.getProtocol(),
      socket.getEphemeralKeyInfo(),
      socket.alpnProtocol,
      socket.servername,
    ]
    const [name, theirs] = JSON.parse(await text(socket))
    return { before, agreed, name, sameSecret: own === theirs }
  })
})

test('a cipher list selects the same of our suites', async () => {
  const lists = [
    'HIGH',
    'ALL:!kRSA:!CBC',
    'DEFAULT:!SHA1',
    'SSLv3',
    'TLSv1',
    'TLSv1.2',
    'ECDHE+AESGCM:ECDHE+CHACHA20',
    'aRSA+AES256',
    'ECDSA RSA',
    'SHA256,SHA384',
    'AES128:-ECDHE:EECDH+SHA',
    '!AESGCM:AES',
    'HIGH:!aNULL:!MD5:@STRENGTH',
    'DEFAULT@SECLEVEL=0',
    'NOPE:AES128-SHA',
    'TLS_AES_256_GCM_SHA384:AESGCM',
    nodeTls.DEFAULT_CIPHERS,
    ours.DEFAULT_CIPHERS,
  ]
  let onHello
  const to = await reach(startTcpServer((tcp) => tcp.once('data', (hello) => onHello(hello))))
  const offered = async (tls, ciphers) => {
    const socket = tls.connect({ ...to, ciphers })
    const hello = await new Promise((resolve) => (onHello = resolve))
    socket.destroy()
    const start = 44 + hello[43]
    const codes = Array.from({ length: hello.readUint16BE(start) / 2 }, (_, index) =>
      hello.readUint16BE(start + 2 + 2 * index),
    )
    return codes.flatMap((code) => SUITES.find((suite) => suite.code === code)?.name ?? [])
  }
  for (const ciphers of lists) await compare(async (tls) => [ciphers, (await offered(tls, ciphers)).sort()])
  const ordered =
    'TLS_AES_256_GCM_SHA384:TLS_AES_128_GCM_SHA256:AES128-SHA:ECDHE-RSA-AES128-SHA:ECDHE-RSA-AES256-SHA:+kRSA:@STRENGTH'
  await compare((tls) => offered(tls, ordered))
  expect((await offered(ours, undefined)).sort()).toEqual((await offered(nodeTls, ours.DEFAULT_CIPHERS)).sort())
  expect(nodeTls.getCiphers()).toEqual(
    expect.arrayContaining(ours.getCiphers().filter((name) => !name.includes('aegis'))),
  )
})

test('a server with only CBC gets advice that works', async () => {
  const to = await reach(startTlsServer({ maxVersion: 'TLSv1.2', ciphers: 'ECDHE-ECDSA-AES128-SHA' }))
  const [error] = await once(ours.connect(to), 'error')
  expect(error.message).toContain("set `ciphers: 'HIGH'`")
  expect(await outcome(ours.connect({ ...to, ciphers: 'HIGH' }))).toBe('connected')
})

test('bad options throw the same codes', async () => {
  const to = await reach(startTlsServer())
  const bad = [
    { minVersion: 'TLSv9' },
    { secureProtocol: 'nope' },
    { secureProtocol: 'TLSv1_2_method', maxVersion: 'TLSv1.2' },
    { ciphers: 'NOPE' },
    { ciphers: 'TLS_NOPE' },
    { ciphers: 5 },
    { ecdhCurve: 'nope' },
    { checkServerIdentity: 'no' },
    { secureContext: {} },
  ]
  expect(
    await compare((tls) => bad.map((options) => codeOf(() => tls.connect({ ...to, ...options }).destroy()))),
  ).not.toContain(undefined)
})

test.each([
  { sigalgs: 'ed25519' },
  { pskCallback() {} },
  { requestOCSP: true },
  { clientCertEngine: 'x' },
  { privateKeyIdentifier: 'x' },
  { ciphers: 'HIGH:@SECLEVEL=3' },
  { ciphers: 'SUITEB128' },
  { cert: [client.cert, root.cert], key: [client.key, root.key] },
  { localAddress: '127.0.0.2' },
  { blockList: {} },
  { onread: {} },
])('what cannot be honoured throws: %#', async (options) => {
  const to = await reach(startTlsServer())
  expect(codeOf(() => ours.connect({ ...to, ...options }))).toBe('ERR_FEATURE_UNAVAILABLE_ON_PLATFORM')
})

test('so does a blockList in either place, and a secureContext among options for the core', async () => {
  const to = await reach(startTlsServer())
  const attempts = [
    () => new net.Socket({ blockList: {} }),
    () => new net.Socket().connect({ ...to, blockList: {} }).destroy(),
    () => toTlsOptions({ secureContext: ours.createSecureContext() }),
  ]
  for (const attempt of attempts) expect(codeOf(attempt)).toBe('ERR_FEATURE_UNAVAILABLE_ON_PLATFORM')
})

test('the server side throws', () => {
  const attempts = [
    ours.createServer,
    net.createServer,
    () => new ours.Server(),
    () => new net.Server(),
    () => new ours.TLSSocket(undefined, { isServer: true }),
  ]
  for (const attempt of attempts) expect(attempt).toThrow(/only the client side/)
})

test('a bad ca or key is named, and no key is shown', async () => {
  const to = await reach(startTlsServer())
  expect(() => ours.connect({ ...to, ca: 'ca.pem' })).toThrow(/Cannot read certificates from ca/)
  const socket = ours.connect({ ...to, cert: client.cert, key: root.key })
  expect((await once(socket, 'error'))[0].message).toMatch(/does not belong to the certificate/)
  const shown = inspect([socket, ours.createSecureContext(client)], { depth: 9, showHidden: true })
  expect(shown).not.toContain('PRIVATE KEY')
})

test("'keylog' gives the lines that the server has", async () => {
  const server = await startTlsServer()
  const [theirs, own] = [[], []]
  server.server.on('keylog', (line) => theirs.push(`${line}`))
  const socket = ours.connect(await reach(server)).on('keylog', (line) => own.push(`${line}`))
  await text(socket.end('hi'))
  expect(own.sort()).toEqual(theirs.sort())
})

test('useTransport sends both modules through a proxy, until it is undone', async () => {
  const socks = await proxies.start('socks5')
  onTestFinished(() => net.useTransport(undefined) ?? socks.close())
  const to = await reach(startTlsServer())
  net.useTransport(proxy(socks.url))
  expect(await outcome(ours.connect(to))).toBe('connected')
  expect(await outcome(ours.connect({ socket: net.connect(to), ca: to.ca }))).toBe('connected')
  ours.useTransport(undefined)
  expect(await outcome(ours.connect(to))).toBe('connected')
  expect(socks.requests()).toEqual([`127.0.0.1:${to.port}`, `127.0.0.1:${to.port}`])
  expect(() => net.useTransport(socks.url)).toThrow(/must be a Transport/)
})

test('useTransport takes a bridge, where TLS still half-closes', async () => {
  const { url } = await closing(startBridge())
  onTestFinished(() => net.useTransport(undefined))
  const serve = (socket) => socket.resume().on('end', () => socket.end('the answer'))
  const to = await reach(startTlsServer({ allowHalfOpen: true }, serve))
  const transport = bridge(url)
  onTestFinished(() => transport.close())
  net.useTransport(transport)
  expect(await text(ours.connect(to).end('the question'))).toBe('the answer')
})

test("pg's socket does not let plain text that came early pass for TLS", async () => {
  const { host, port } = await reach(startTcpServer((tcp) => tcp.write('injected')))
  const socket = withTls({}).stream().connect(port, host)
  await once(socket, 'readable')
  socket.startTls({ host })
  expect((await once(socket, 'error'))[0].message).toMatch(/plain text where TLS was to start/)
})

test("withTls keeps the options that a pool hides, and refuses to replace the user's own hook", () => {
  const options = Object.defineProperty({ host: 'db.test' }, 'password', { value: 'secret' })
  expect(withTls(options).password).toBe('secret')
  expect(withTls('postgres://db.test').connectionString).toBe('postgres://db.test')
  expect(() => withTls({ stream() {} })).toThrow(/sets the `stream` option/)
  expect(() => withPostgresTls({ socket() {} })).toThrow(/sets the `socket` option/)
  expect(() => withPostgresTls('postgres://db.test')).toThrow(/Give the URL to postgres.js/)
})

test('the options for the core trust by the same names', async () => {
  const made = await issue({ issuer: root, names: [], subject: 'CN=db.test' })
  const { host, port, ca } = await reach(startTlsServer(made))
  const attempt = (options) =>
    connect({ host, port, sessions: false, ...toTlsOptions({ ca, ...options }) }).then(
      (socket) => socket.close().then(() => 'connected'),
      nodeCodeOf,
    )
  expect(await attempt({ servername: 'db.test' })).toBe('connected')
  expect(await attempt({})).toBe('ERR_TLS_CERT_ALTNAME_INVALID')
  expect(await attempt({ servername: 'db.test', checkServerIdentity: () => new Error('no') })).toBe(
    'ERR_TLS_CERT_ALTNAME_INVALID',
  )
  expect(await attempt({ ca: undefined, rejectUnauthorized: false })).toBe('connected')
})

test('getPeerX509Certificate leads to the issuers that the server sent', async () => {
  const to = await reach(startTlsServer())
  const subjectsOf = (certificate) =>
    certificate ? [certificate.subject, ...subjectsOf(certificate.issuerCertificate)] : []
  const subjects = await compare((tls) =>
    outcome(tls.connect(to), (socket) => subjectsOf(socket.getPeerX509Certificate())),
  )
  expect(subjects).toEqual(['CN=localhost', 'CN=anywire test intermediate'])
})
