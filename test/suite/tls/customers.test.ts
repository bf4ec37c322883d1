// One process serves many customers, and a caller may reuse or overwrite its options as soon as a call has returned.
import { copyOptions } from '../../../src/core/copy-options.ts'
import { detailsOf } from '../../../src/core/x509/certificate.ts'
import { loadPrivateKey } from '../../../src/core/x509/keys/private-key.ts'
import { socketPair, withDeadline } from '../../../src/index.ts'
import { proxy } from '../../../src/proxy.ts'
import * as tls from '../../../src/tls.ts'
import { loadIdentity, parseCertificates } from '../../../src/x509.ts'
import { closing, describe, expect, fails, here, peer, test } from '../harness.ts'
import { issue, opensslBytes, parse } from '../x509/fixtures.ts'
import { connectPair, connectTo, expectEcho, pki, startServer } from './support.ts'

const asDer = (key) => opensslBytes('pkcs8 -topk8 -nocrypt -in key -outform DER', { key })

describe('options are copied when they are given', () => {
  test("a client's ca, alpn and identity", async () => {
    const { ca, client, server: own } = await pki()
    const stranger = await issue()
    const [near, far] = socketPair().map(closing)
    const options = { host: 'localhost', ca: [ca], alpn: ['mine'], identity: { ...client }, engine: 'anywire' }
    const connecting = tls.client(near, options)
    options.ca[0] = stranger.cert
    options.alpn[0] = 'other'
    options.engine = 'other'
    Object.assign(options.identity, { cert: stranger.cert, key: stranger.key })
    const [server] = await Promise.all([
      tls.server(far, { identity: own, alpn: ['other', 'mine'], clientAuth: { ca } }),
      connecting,
    ])
    expect([server.info.alpn, server.info.peerCertificates[0].subject]).toEqual(['mine', 'CN=test client'])
  })

  test("a server's key, as bytes that are then wiped", async () => {
    const { cert, key } = await issue()
    const identity = { cert, key: await asDer(key) }
    const [near, far] = socketPair().map(closing)
    const accepting = tls.server(far, { identity })
    identity.key.fill(0)
    const [client] = await Promise.all([tls.client(near, { host: 'localhost', ca: cert }), accepting])
    expect(client.info.peerCertificates[0].fingerprint).toBe(parse(cert).fingerprint)
  })

  test("a proxy's tls", async () => {
    const { url } = await peer('proxies', 'start', 'https')
    const options = { transport: here.transport, tls: { ca: [(await pki()).ca] } }
    const transport = proxy(url, options)
    options.tls.ca[0] = (await issue()).cert
    await expectEcho(await connectTo(await startServer(), { transport }))
  })

  test("withDeadline's timeout", async () => {
    const options = { timeout: 5 }
    const socket = withDeadline(socketPair()[0], options)
    options.timeout = Number.POSITIVE_INFINITY
    await fails(socket.read(), 'TIMEOUT')
  })

  test('but a loaded identity and parsed certificates are shared, and still work', async () => {
    const { ca, client } = await pki()
    const given = { identity: await loadIdentity(client), ca: parseCertificates(ca) }
    const copy = copyOptions(given)
    expect(copy.identity).toBe(given.identity)
    expect(detailsOf(copy.ca[0])).toBe(detailsOf(given.ca[0]))
    const { server } = await connectPair(copy, { clientAuth: { ca } })
    expect(server.info.peerCertificates[0].subject).toBe('CN=test client')
  })
})

describe("a buffer that is overwritten with another customer's key just after the call", () => {
  const loaders = {
    loadPrivateKey: (key) => loadPrivateKey(key),
    loadIdentity: (key, cert) => loadIdentity({ cert, key }),
  }
  for (const [name, load] of Object.entries(loaders)) {
    test(`leaves the right key in the cache of ${name}`, async () => {
      const [first, second] = [await issue({ keyType: 'Ed25519' }), await issue({ keyType: 'Ed25519' })]
      const [firstKey, secondKey] = [await asDer(first.key), await asDer(second.key)]
      const buffer = firstKey.slice()
      const loading = load(buffer, first.cert)
      buffer.set(secondKey)
      await loading
      expect((await loadPrivateKey(firstKey)).pkcs8).toEqual(firstKey)
      await fails(loadIdentity({ cert: second.cert, key: firstKey }), 'KEY_INVALID', /does not belong/)
    })
  }
})
