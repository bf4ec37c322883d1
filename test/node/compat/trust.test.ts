// Whom node:tls and anywire/compat/tls trust, and the code under which each refuses.
import { X509Certificate } from 'node:crypto'
import { once } from 'node:events'
import { describe, expect, test } from 'vitest'
import { publicRoots } from '../../../src/adapters/node/public-roots.ts'
import { contentsOf } from '../../../src/adapters/node/secure-context.ts'
import ours from '../../../src/compat-tls.ts'
import { detailsOf } from '../../../src/core/x509/certificate.ts'
import { decodeRoot } from '../../../src/core/x509/roots/bundle.ts'
import { ROOTS } from '../../../src/core/x509/roots/mozilla-roots.generated.ts'
import { parseCertificates } from '../../../src/x509.ts'
import { issue, pki } from '../../peers/certificates.ts'
import { openssl } from '../../peers/key-files.ts'
import { makeCrl } from '../../peers/revocation.ts'
import { startTlsServer } from '../../peers/tls-stories.ts'
import { compare, outcome, reach } from './compare.ts'

const { root, intermediate, client, ca } = await pki()
const DAY = 86_400_000
const daysAgo = (days) => new Date(Date.now() - days * DAY)
const leaf = (options = {}) => issue({ issuer: root, ...options })
const serving = (made, cert = made.chain || made.cert) => ({ cert, key: made.key })
const stranger = await issue({ ca: true })
const verdictOf = ({ authorized, authorizationError }) => ({ authorized, authorizationError })

/** permittedSubtrees with the one DNS name "corp.test". */
const onlyCorp = {
  oid: '2.5.29.30',
  critical: true,
  value: Buffer.from('\x30\x0f\xa0\x0d\x30\x0b\x82\x09corp.test', 'latin1'),
}
const constrained = () => issue({ ca: true, issuer: root, extensions: [onlyCorp] })

async function revoking(crlOptions) {
  const made = await leaf()
  return [made, { crl: await makeCrl(root, crlOptions(made)) }]
}

/** Each gives the server's certificate and the client's options. `null` is trust. */
const CASES = [
  ['a good chain', null, async () => [await leaf({ issuer: intermediate })]],
  ['an expired leaf', 'CERT_HAS_EXPIRED', async () => [await leaf({ notBefore: daysAgo(9), notAfter: daysAgo(2) })]],
  ['a leaf from the future', 'CERT_NOT_YET_VALID', async () => [await leaf({ notBefore: daysAgo(-2) })]],
  [
    'an expired intermediate',
    'CERT_HAS_EXPIRED',
    async () => [await leaf({ issuer: await leaf({ ca: true, notBefore: daysAgo(9), notAfter: daysAgo(2) }) })],
  ],
  ['a self-signed leaf', 'DEPTH_ZERO_SELF_SIGNED_CERT', async () => [await issue({ keyUsage: [] })]],
  ['a self-signed leaf in ca', null, () => issue({ keyUsage: [] }).then((made) => [made, { ca: made.cert }])],
  ['an unknown issuer', 'UNABLE_TO_VERIFY_LEAF_SIGNATURE', async () => [await leaf({ issuer: stranger })]],
  [
    'the default roots',
    'UNABLE_TO_GET_ISSUER_CERT_LOCALLY',
    async () => [await leaf({ issuer: intermediate }), { ca: undefined }],
  ],
  ['an empty ca', 'UNABLE_TO_VERIFY_LEAF_SIGNATURE', async () => [await leaf(), { ca: [] }]],
  [
    'an unknown root that is sent',
    'SELF_SIGNED_CERT_IN_CHAIN',
    () => leaf({ issuer: stranger }).then((made) => [{ ...made, chain: made.cert + stranger.cert }]),
  ],
  [
    'a missing intermediate',
    'UNABLE_TO_VERIFY_LEAF_SIGNATURE',
    async () => [{ ...(await leaf({ issuer: intermediate })), chain: '' }],
  ],
  [
    'a missing intermediate that is in ca',
    null,
    async () => [{ ...(await leaf({ issuer: intermediate })), chain: '' }, { ca: [ca, intermediate.cert] }],
  ],
  [
    'only an intermediate in ca',
    'UNABLE_TO_GET_ISSUER_CERT',
    async () => [await leaf({ issuer: intermediate }), { ca: intermediate.cert }],
  ],
  [
    'only an intermediate, by allowPartialTrustChain',
    null,
    async () => [await leaf({ issuer: intermediate }), { ca: intermediate.cert, allowPartialTrustChain: true }],
  ],
  ['only the leaf in ca', 'UNABLE_TO_VERIFY_LEAF_SIGNATURE', () => leaf().then((made) => [made, { ca: made.cert }])],
  [
    'a forged signature',
    'CERT_SIGNATURE_FAILURE',
    async () => [await leaf({ issuer: { ...root, key: stranger.key } })],
  ],
  ['a leaf for clients', 'INVALID_PURPOSE', async () => [await leaf({ extendedKeyUsage: ['clientAuth'] })]],
  [
    'an issuer that is no CA',
    'INVALID_PURPOSE',
    async () => [await leaf({ issuer: await leaf({ subject: 'CN=no CA', keyUsage: [] }) })],
  ],
  [
    'a path that is too long',
    'PATH_LENGTH_EXCEEDED',
    async () => [await leaf({ issuer: await leaf({ ca: true, issuer: await leaf({ ca: true, pathLength: 0 }) }) })],
  ],
  [
    'an unknown critical extension',
    'UNSPECIFIED',
    async () => [await leaf({ extensions: [{ oid: '1.2.3.4', critical: true, value: Uint8Array.of(5, 0) }] })],
  ],
  ['another name', 'ERR_TLS_CERT_ALTNAME_INVALID', async () => [await leaf({ names: ['db.test'] })]],
  ['that name as servername', null, async () => [await leaf({ names: ['db.test'] }), { servername: 'db.test' }]],
  [
    'a common name alone',
    null,
    async () => [await leaf({ names: [], subject: 'CN=db.test' }), { servername: 'db.test' }],
  ],
  [
    'a common name beside an address',
    null,
    async () => [await leaf({ names: ['10.0.0.1'], subject: 'CN=db.test' }), { servername: 'db.test' }],
  ],
  [
    'a common name beside a DNS name',
    'ERR_TLS_CERT_ALTNAME_INVALID',
    async () => [await leaf({ subject: 'CN=db.test' }), { servername: 'db.test' }],
  ],
  [
    'an address as common name',
    'ERR_TLS_CERT_ALTNAME_INVALID',
    async () => [await leaf({ names: [], subject: 'CN=127.0.0.1' })],
  ],
  [
    'a common name within constraints',
    null,
    async () => [
      await leaf({ issuer: await constrained(), names: [], subject: 'CN=db.corp.test' }),
      { servername: 'db.corp.test' },
    ],
  ],
  [
    'a common name outside constraints',
    'UNSPECIFIED',
    async () => [
      await leaf({ issuer: await constrained(), names: [], subject: 'CN=db.test' }),
      { servername: 'db.test' },
    ],
  ],
  [
    'a checkServerIdentity that accepts',
    null,
    async () => [await leaf({ names: ['db.test'] }), { checkServerIdentity: () => undefined }],
  ],
  [
    'one that refuses',
    'not 127.0.0.1, anywire test root',
    async () => [
      await leaf(),
      { checkServerIdentity: (host, cert) => new Error(`not ${host}, ${cert.issuerCertificate.subject.CN}`) },
    ],
  ],
  [
    'one that accepts, and a bad chain',
    'UNABLE_TO_VERIFY_LEAF_SIGNATURE',
    async () => [await leaf({ issuer: stranger }), { checkServerIdentity: () => undefined }],
  ],
  [
    'a root whose file rejects it for servers',
    'INVALID_PURPOSE',
    async () => [await leaf(), { ca: await openssl('x509 -in ca -addreject serverAuth -trustout', { ca }) }],
  ],
  [
    'a root that came in the pfx',
    null,
    async () => [
      await leaf(),
      {
        ca: undefined,
        pfx: await openssl('pkcs12 -export -in cert -inkey key -passout pass:', {
          cert: client.cert + ca,
          key: client.key,
        }),
      },
    ],
  ],
  [
    'an intermediate alone in the pfx',
    'UNABLE_TO_GET_ISSUER_CERT',
    async () => [
      await leaf({ issuer: intermediate }),
      {
        ca: undefined,
        pfx: await openssl('pkcs12 -export -in cert -inkey key -passout pass:', {
          cert: client.cert + intermediate.cert,
          key: client.key,
        }),
      },
    ],
  ],
  [
    'a root that came in cert',
    'UNABLE_TO_VERIFY_LEAF_SIGNATURE',
    async () => [await leaf(), { ca: undefined, cert: client.cert + ca, key: client.key }],
  ],
  ['a CRL that lists others', null, () => revoking(() => ({ filler: 2 }))],
  ['a revoked leaf', 'CERT_REVOKED', () => revoking((made) => ({ revoked: [made.cert] }))],
  ['a stale CRL', 'CRL_HAS_EXPIRED', () => revoking(() => ({ thisUpdate: daysAgo(9), nextUpdate: daysAgo(2) }))],
  [
    'an issuer with no CRL',
    'UNABLE_TO_GET_CRL',
    async () => [await leaf({ issuer: intermediate }), { crl: await makeCrl(root) }],
  ],
]

test.each(CASES)('%s: %s', async (_, code, prepare) => {
  const [made, options] = await prepare()
  const to = { ...(await reach(startTlsServer(serving(made)))), ...options }
  const results = await compare(async (tls) => [
    await outcome(tls.connect(to), verdictOf),
    await outcome(tls.connect({ ...to, rejectUnauthorized: false }), verdictOf),
  ])
  const verdict = { authorized: code === null, authorizationError: code }
  expect(results).toEqual([code ?? verdict, verdict])
})

test.each([0, '', null, 'false'])('rejectUnauthorized: %j still rejects', async (rejectUnauthorized) => {
  const to = { ...(await reach(startTlsServer())), ca: stranger.cert, rejectUnauthorized }
  expect(await compare((tls) => outcome(tls.connect(to)))).toBe('UNABLE_TO_GET_ISSUER_CERT_LOCALLY')
})

test('[...rootCertificates, ca] adds a CA, and the roots are whole certificates', async () => {
  const to = await reach(startTlsServer())
  expect(await compare((tls) => outcome(tls.connect({ ...to, ca: [...tls.rootCertificates, ca] })))).toBe('connected')
  const keyOf = (pem) => new X509Certificate(pem).publicKey.export({ type: 'spki', format: 'der' }).toString('base64')
  expect(ours.rootCertificates.map(keyOf)).toEqual(
    ROOTS.split('\n').map((root) => Buffer.from(decodeRoot(root).key.spki).toString('base64')),
  )
})

test("a public root is found for getPeerCertificate(true) by its issuer's name", () => {
  const roots = parseCertificates(ours.rootCertificates)
  const isFound = (each) => publicRoots(each).some(({ fingerprint }) => fingerprint === each.fingerprint)
  expect(roots.filter(isFound)).toHaveLength(roots.length)
})

test('rootCertificates in ca keep the limits that Mozilla puts on some', () => {
  const tubitak = parseCertificates(ours.rootCertificates).find(({ subject }) => subject.includes('TUBITAK'))
  const { anchors } = contentsOf(ours.createSecureContext({ ca: [...ours.rootCertificates, ca] })).trust
  const limits = anchors.find(detailsOf(tubitak).subject).map(({ nameConstraints }) => nameConstraints?.permitted)
  expect(limits).toEqual([[{ form: 'dns', value: 'tr' }]])
})

test('an empty list as ca does not stand for the public roots', () => {
  expect(contentsOf(ours.createSecureContext({ ca: [] })).trust.anchors.size).toBe(0)
})

test('the name that is checked is the one that the given socket dialled', async () => {
  const { host, port } = await reach(startTlsServer())
  const lookup = (_name, { all }, done) => (all ? done(null, [{ address: host, family: 4 }]) : done(null, host, 4))
  const attempt = (tls, net) => outcome(tls.connect({ ca, socket: net.connect({ host: 'db.test', port, lookup }) }))
  expect(await compare(attempt)).toBe('ERR_TLS_CERT_ALTNAME_INVALID')
})

test('checkServerIdentity agrees on names', async () => {
  const hosts = [
    'a.example.test',
    'A.Example.Test.',
    'ab.example.test',
    'k.example.test',
    'a.b.example.test',
    'example.test',
    'xn--bcher-kva.example.test',
    'bücher.example.test',
    '10.0.0.1',
    '::1',
    'project:instance',
  ]
  const patterns = [
    'a.example.test',
    'A.EXAMPLE.test.',
    '*.example.test',
    'a*.example.test',
    '*b.example.test',
    'a*a.example.test',
    '**.example.test',
    '*.test',
    'a.*.test',
    '*',
    'xn--*.example.test',
    'a..example.test',
    '\u212a.example.test',
    '10.0.0.1',
  ]
  const certificates = [
    ...patterns.flatMap((name) => [
      { subject: { CN: name } },
      { subject: { CN: 'example.test' }, subjectaltname: `DNS:${name}` },
    ]),
    { subject: { CN: ['other.test', 'example.test'] } },
    { subject: {}, subjectaltname: 'IP Address:10.0.0.1, IP Address:0:0:0:0:0:0:0:1' },
    { subject: {}, subjectaltname: 'URI:"x\\u002c DNS:example.test", DNS:"y, DNS:example.test, z"' },
    { subject: {} },
  ]
  const results = await compare((tls) =>
    certificates.flatMap((cert) => hosts.map((host) => [host, cert, tls.checkServerIdentity(host, cert)?.reason])),
  )
  expect(results.filter(([, , reason]) => !reason).length).toBeGreaterThan(20)
})

describe.each(['TLSv1.3', 'TLSv1.2'])('client certificates in %s', (maxVersion) => {
  const demanding = (options = {}) =>
    startTlsServer({ ca, requestCert: true, maxVersion, ...options }, (socket) =>
      socket.end(socket.getPeerCertificate().subject?.CN),
    )
  const greeting = (socket) =>
    new Promise((resolve) => socket.on('data', (data) => resolve(`${data}`)).on('error', ({ code }) => resolve(code)))

  test('every way to give one', async () => {
    const to = await reach(demanding())
    const files = { cert: client.cert, key: client.key }
    const pfx = await openssl('pkcs12 -export -in cert -inkey key -passout pass:secret', files)
    const encrypted = await openssl('pkcs8 -topk8 -in key -passout pass:secret', files)
    const hidden = Object.defineProperty({ ...to, cert: client.cert }, 'key', { value: client.key, enumerable: false })
    const forms = (tls) => [
      client,
      { cert: [Buffer.from(client.cert)], key: [Buffer.from(client.key)] },
      { cert: client.cert, key: encrypted, passphrase: 'secret' },
      { cert: client.cert, key: [{ pem: encrypted, passphrase: 'secret' }], passphrase: 'other' },
      { pfx, passphrase: 'secret' },
      { pfx: [{ buf: pfx, passphrase: 'secret' }] },
      { ca: stranger.cert, secureContext: tls.createSecureContext(hidden) },
      { secureContext: tls.createSecureContext(Object.create({ ...client, ca })) },
    ]
    const results = await compare((tls) =>
      Promise.all(forms(tls).map((form) => greeting(tls.connect({ ...to, ...form })))),
    )
    expect(new Set(results)).toEqual(new Set(['test client']))
  })

  test("none is refused under Node's code, with advice in Node's names", async () => {
    const to = await reach(demanding())
    expect(await compare((tls) => greeting(tls.connect(to)))).toMatch(/^ERR_SSL_.*ALERT/)
    const [error] = await once(ours.connect(to), 'error')
    expect(error.message).toContain('pass `cert` with `key`, or `pfx`')
  })

  test.each([
    ['chain', { ca: stranger.cert }],
    ['name', { servername: 'db.test' }],
    ['checkServerIdentity, which throws,', { checkServerIdentity: () => JSON.parse('') }],
    ['checkServerIdentity, which is async,', { checkServerIdentity: async () => {} }],
  ])('a server whose %s fails gets an alert, and never sees ours', async (_, options) => {
    const server = await demanding({ rejectUnauthorized: false })
    const heard = Promise.race([
      server.next('secureConnection').then(() => 'our certificate'),
      server.next('tlsClientError').then(([{ code }]) => code),
    ])
    expect(await outcome(ours.connect({ ...(await reach(server)), ...client, ...options }))).not.toBe('connected')
    expect(await heard).toMatch(/ALERT_(UNKNOWN_CA|BAD_CERTIFICATE)$/)
  })
})

describe('sessions', () => {
  const sessionFrom = async (tls, options) => {
    const socket = tls.connect(options).resume()
    const [session] = await once(socket, 'session')
    socket.destroy()
    return session
  }
  const inspect = (socket) => [socket.isSessionReused(), socket.authorized]

  test('resume only when given, and keep their verdict', async () => {
    const to = await reach(startTlsServer())
    const lax = { ...to, ca: stranger.cert, rejectUnauthorized: false }
    const results = await compare(async (tls) => [
      await outcome(tls.connect({ ...to, session: await sessionFrom(tls, to) }), inspect),
      await outcome(tls.connect(to), inspect),
      await outcome(tls.connect({ ...lax, session: await sessionFrom(tls, lax) }), inspect),
    ])
    expect(results).toEqual([
      [true, true],
      [false, true],
      [true, false],
    ])
  })

  test('never carry a server past a check', async () => {
    const to = await reach(startTlsServer())
    const untrusted = { ...to, ca: stranger.cert }
    const unverified = await sessionFrom(ours, { ...untrusted, rejectUnauthorized: false })
    expect(await outcome(ours.connect({ ...untrusted, session: unverified }))).toBe('UNABLE_TO_GET_ISSUER_CERT_LOCALLY')
    const session = await sessionFrom(ours, to)
    expect(await outcome(ours.connect({ ...to, session, checkServerIdentity: () => new Error('no') }))).toBe('no')
    expect(await outcome(ours.connect({ ...to, session: Buffer.from('junk') }), inspect)).toEqual([false, true])
  })
})

// Node lets these escape the constraints, because OpenSSL does not take them for host names. Node's name check does.
test.each(['localhost', 'localhost.', 'LOCALHOST.', 'db.test.'])(
  'the common name %s is held to name constraints',
  async (name) => {
    const { chain: cert, key } = await leaf({ issuer: await constrained(), names: [], subject: `CN=${name}` })
    const to = await reach(startTlsServer({ cert, key }))
    const [{ message }] = await once(
      ours.connect({ ...to, servername: name.toLowerCase().replace(/\.$/, '') }),
      'error',
    )
    expect(message).toMatch(/name constraints/)
  },
)

test('the advice on a malformed certificate does not name checkServerIdentity, which cannot let it in', async () => {
  // In these basic constraints, TRUE is written as 01.
  const extensions = [{ oid: '2.5.29.19', value: Buffer.from('3003010101', 'hex') }]
  const to = await reach(startTlsServer(serving(await leaf({ extensions }))))
  const [{ message }] = await once(ours.connect({ ...to, checkServerIdentity: () => undefined }), 'error')
  expect(message).toMatch(/is malformed.*`pins`/)
  const inspect = (socket) => [socket.authorized, socket.getPeerCertificate(true).subject.CN]
  expect(await outcome(ours.connect({ ...to, rejectUnauthorized: false }), inspect)).toEqual([false, 'localhost'])
})
