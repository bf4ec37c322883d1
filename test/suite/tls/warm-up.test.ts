import { fetchScript } from '../../../src/core/http/client/rehearsal.ts'
import { toHex } from '../../../src/core/io/bytes.ts'
import { echoScript } from '../../../src/core/runtime/echo.ts'
import { rehearse } from '../../../src/core/runtime/warm-up.ts'
import { mailScript } from '../../../src/core/smtp/rehearsal.ts'
import { defaultSessionStore } from '../../../src/core/tls/resumption/session-slot.ts'
import { publicKeyOf } from '../../../src/core/x509/certificate.ts'
import * as http from '../../../src/http.ts'
import { socketPair } from '../../../src/index.ts'
import { httpRuntime } from '../../../src/runtime/http-browser.ts'
import * as smtp from '../../../src/smtp.ts'
import * as tls from '../../../src/tls.ts'
import { asWorkersSocket } from '../../../src/transports/workers/rehearsal.ts'
import { loadIdentity, parseCertificates, verifyChain } from '../../../src/x509.ts'
import { describe, expect, fails, onTestFinished, test } from '../harness.ts'
import { mail, scriptedServer } from '../smtp/scripted-server.ts'
import { connectPair, pki } from './support.ts'

const rehearsed = (script) => rehearse({}, script, asWorkersSocket)

/** Counts the calls of a method until the test ends. */
function spy(object, name) {
  const original = object[name]
  const calls = []
  object[name] = function (...args) {
    calls.push(args)
    return original.apply(this, args)
  }
  onTestFinished(() => delete object[name])
  return calls
}

/** The random parts of one real handshake, from both sides, and of one real message. */
async function realRandoms() {
  const randoms = []
  const trace = ({ direction, name, fields }) => {
    if (direction === 'sent' && /Hello$/.test(name)) randoms.push(fields.random)
    if (name === 'ClientHello' && direction === 'sent') randoms.push(fields.sessionId)
  }
  await connectPair({ trace, groups: ['x25519'] }, { trace })
  const server = scriptedServer()
  await smtp.send(mail(1, { html: '<p>Hello</p>' }), server.config())
  const [, messageId, boundary] = /Message-ID: <(\w+)@.*boundary="=_(\w+)"/s.exec(server.received[0].data)
  return [...randoms, messageId, boundary]
}

describe('warmUp', () => {
  test('runs a connection, a send and a fetch to their ends', async () => {
    for (const script of [echoScript, mailScript, fetchScript({ http: httpRuntime })]) await rehearsed(script)
    expect(await Promise.all([tls.warmUp(), smtp.warmUp(), http.warmUp()])).toEqual([undefined, undefined, undefined])
  })

  test('leaves real connections their own randomness, while it runs and afterwards', async () => {
    const randoms = []
    let isFirst = true
    await rehearsed({
      ...mailScript,
      async client(...args) {
        const rehearsing = mailScript.client(...args)
        if (isFirst) randoms.push(...(await realRandoms()))
        isFirst = false
        await rehearsing
      },
    })
    randoms.push(...(await realRandoms()))
    expect(new Set(randoms).size).toBe(10)
    for (const random of randoms) expect(random).not.toContain(toHex(new Uint8Array(8)))
  })

  test('has no option that leads to its stand-in, nor to a real server', async () => {
    const standInForRandom = (length) => new Uint8Array(length)
    const { server: identity } = await pki()
    const config = scriptedServer().config()
    for (const attempt of [
      () => tls.connect({ host: 'localhost', port: 1, transport: config.transport, standInForRandom }),
      () => tls.server(socketPair()[0], { identity, standInForRandom }),
      () => smtp.send(mail(), { ...config, standInForRandom }),
      () => smtp.send(mail(1, { standInForRandom }), config),
      () => http.fetch('https://localhost:1/', { transport: config.transport, tls: { standInForRandom } }),
      () => smtp.warmUp({ transport: config.transport }),
    ])
      await fails(attempt(), 'INVALID_ARGUMENT', /Unknown name/)
  })

  test('leaves no session, trust, certificate, key or verified signature behind', async () => {
    const saved = spy(defaultSessionStore(), 'set')
    let seen
    await rehearsed({
      ...mailScript,
      async client(runtime, to) {
        seen = { ...to, chain: (await mailScript.client(runtime, to)).tls.peerCertificates }
      },
    })
    expect([saved.length, seen.tls.sessions.size]).toEqual([0, 1])
    const { host, chain } = seen
    expect(publicKeyOf(parseCertificates(chain[0].der)[0])).not.toBe(publicKeyOf(chain[0]))
    await fails(verifyChain(chain, { host }), 'CERT_UNTRUSTED')
    const [imported, verified] = [spy(crypto.subtle, 'importKey'), spy(crypto.subtle, 'verify')]
    await verifyChain(chain, { host, ca: seen.tls.ca })
    expect([imported.length, verified.length]).toEqual([2, 2])
  })

  test('reads a ca and an identity ahead of time, and refuses bad ones', async () => {
    const { ca, client } = await pki()
    const identity = { ...client, cert: `${client.cert}\nOnly for this test\n` }
    await tls.warmUp({ ca, identity })
    const signed = spy(crypto.subtle, 'sign')
    await loadIdentity(identity)
    expect(signed).toEqual([])
    await fails(tls.warmUp({ ca: 'not a certificate' }), 'CERT_INVALID')
    await fails(smtp.warmUp({ identity: { cert: ca, key: client.key } }), 'KEY_INVALID')
  })

  test('does not reject where the runtime refuses a step', async () => {
    crypto.subtle.generateKey = () => Promise.reject(new Error('Not at start-up'))
    onTestFinished(() => delete crypto.subtle.generateKey)
    await expect(rehearsed(echoScript)).rejects.toThrow('Not at start-up')
    await tls.warmUp()
  })
})
