import { sha256 } from '../../../src/core/crypto/hashes.ts'
import { concat, toHex } from '../../../src/core/io/bytes.ts'
import { defaultSessionStore, SessionSlot } from '../../../src/core/tls/resumption/session-slot.ts'
import { processTicketKeys, TicketSealer } from '../../../src/core/tls/resumption/ticket-sealer.ts'
import { uint, vector } from '../../../src/core/tls/wire.ts'
import { bytes, fromHex, pattern } from '../data.ts'
import { describe, expect, fails, peer, test } from '../harness.ts'
import {
  advanceClock,
  against,
  connectPair,
  connectTo,
  expectEcho,
  flipLast,
  pki,
  rewriting,
  startServer,
} from './support.ts'

/** Connects, lets the ticket arrive, and tells whether the handshake was resumed. */
async function resumes(clientOptions, serverOptions?) {
  const { client, server } = await connectPair(clientOptions, serverOptions)
  await server.write(bytes('x'))
  await client.read()
  expect(server.info.resumed).toBe(client.info.resumed)
  return client.info.resumed
}

/** Connects, and tells of each ClientHello whether it offered a session. */
async function offers(clientOptions, serverOptions?) {
  const offered = []
  const trace = ({ name, fields }) =>
    name === 'ClientHello' && offered.push(fields.extensions.includes('pre_shared_key'))
  await resumes({ ...clientOptions, trace }, serverOptions)
  return offered
}

const HOUR = 3_600_000

describe('TLS resumption', () => {
  for (const [what, serverOptions] of [
    ['at once', {}],
    ['after a HelloRetryRequest', { ecdhCurve: 'P-384' }],
  ]) {
    test(`resumes with OpenSSL ${what}, by default, and keeps the certificates`, async () => {
      const server = await startServer(serverOptions)
      for (const resumed of [false, true, true]) {
        const socket = await connectTo(server, { sessions: undefined })
        await expectEcho(socket)
        expect(socket.info).toMatchObject({ resumed, peerCertificates: [{ subject: 'CN=localhost' }, {}] })
      }
      expect((await server.connections(3)).map(({ resumed }) => resumed)).toEqual([false, true, true])
    })
  }

  test('works through an asynchronous store that keeps only text', async () => {
    const kept = new Map()
    const sessions = {
      get: async (key) => kept.has(key) && fromHex(kept.get(key)),
      set: async (key, entry, expires) => expires > new Date() && kept.set(key, toHex(entry)),
    }
    expect([await resumes({ sessions }), await resumes({ sessions })]).toEqual([false, true])
  })

  test('uses a ticket once', async () => {
    const sessions = new Map()
    await resumes({ sessions })
    const pairs = await Promise.all([connectPair({ sessions }), connectPair({ sessions })])
    expect(pairs.filter(({ client }) => client.info.resumed)).toHaveLength(1)
  })

  test('never offers a session under other trust settings, even from a store that ignores keys', async () => {
    const { ca, client: identity } = await pki()
    const { client } = await connectPair()
    const other = (await peer('certificates', 'issue', {})).cert
    const changes = [
      { host: '127.0.0.1' },
      { port: 1 },
      { ca: [ca, other] },
      { identity },
      { dangerouslySkipVerification: true },
      { pins: [client.info.peerCertificates[0].pin] },
    ]
    for (const change of changes) {
      let only
      const sessions = { get: () => only, set: (_, entry) => (only = entry) }
      await resumes({ sessions, ...change })
      expect(
        [...(await offers({ sessions })), await resumes({ sessions })],
        JSON.stringify(Object.keys(change)),
      ).toEqual([false, true])
    }
  })

  test('falls back on a full handshake when the store fails or its entry is unusable', async () => {
    const broken = () => Promise.reject(new Error('down'))
    expect(await resumes({ sessions: { get: broken, set: broken } })).toBe(false)
    for (const damage of [
      (entry) => entry.subarray(0, 50),
      (entry) => concat([Uint8Array.of(2), entry.subarray(1)]),
      () => 'text',
    ]) {
      const sessions = new Map()
      await resumes({ sessions })
      for (const [key, entry] of sessions) sessions.set(key, damage(entry))
      expect(await resumes({ sessions })).toBe(false)
    }
  })

  test('passes over a session whose hash the suite does not have', async () => {
    const sessions = new Map()
    await resumes({ sessions })
    expect(await resumes({ sessions }, { cipherSuites: ['TLS_CHACHA20_POLY1305_SHA256'] })).toBe(true)
    expect(await resumes({ sessions }, { cipherSuites: ['TLS_AES_256_GCM_SHA384'] })).toBe(false)
    expect(await resumes({ sessions }, { groups: ['secp384r1'] })).toBe(false)
  })

  test('offers no session whose hash cannot be agreed', async () => {
    const cipherSuites = ['TLS_AES_256_GCM_SHA384']
    const [one, other] = [new Map(), new Map()]
    for (const sessions of [one, other]) await resumes({ sessions })
    expect(await offers({ sessions: one, cipherSuites })).toEqual([false])
    expect(await offers({ sessions: other }, { cipherSuites, groups: ['secp384r1'] })).toEqual([true, false])
  })

  test("opens no ticket under another name, certificate or clients' CA, whatever the client offers", async () => {
    const { ca, root, client: identity } = await pki()
    const { cert, key } = await peer('certificates', 'issue', { issuer: root })
    const changes = [{}, { host: 'other.test' }, { identity: { cert, key } }, { clientAuth: { ca: [ca, cert] } }]
    const resumed = []
    for (const change of changes) {
      const client = { identity, sessions: new Map(), dangerouslySkipVerification: true }
      const connect = async ({ host, ...server }) => {
        const { victim, rogue } = await against('client', () => {}, {
          host,
          client,
          server: { clientAuth: { ca }, ...server },
        })
        await (await victim).write(bytes('x'))
        await (await rogue).read()
        return (await victim).info.resumed
      }
      await connect({})
      resumed.push(await connect(change))
    }
    expect(resumed).toEqual([true, false, false, false])
  })

  test('issues no ticket that is too long to come back', async () => {
    const { ca, root } = await pki()
    const names = Array.from({ length: 300 }, (_, index) => `${'a'.repeat(55)}${index}.test`)
    const { cert, key } = await peer('certificates', 'issue', { issuer: root, names })
    const sessions = new Map()
    await resumes({ sessions, identity: { cert, key } }, { clientAuth: { ca } })
    expect(sessions.size).toBe(0)
  })

  test('stores no ticket that has no lifetime or is too long to send', async () => {
    for (const [lifetime, length, stored] of [
      [60, 32_768, 1],
      [0, 1, 0],
      [60, 32_769, 0],
    ]) {
      const sessions = new Map()
      const corrupt = rewriting('NewSessionTicket', (fields) =>
        fields.with(0, uint(4, lifetime)).with(3, vector(2, pattern(length))),
      )
      const { victim, rogue } = await against('server', corrupt, { client: { sessions } })
      await Promise.all([(await rogue).write(bytes('x')), (await victim).read()])
      expect(sessions.size).toBe(stored)
    }
  })

  test('offers no session from the future', async () => {
    const sessions = new Map()
    await resumes({ sessions })
    advanceClock(-HOUR)
    expect(await offers({ sessions })).toEqual([false])
  })

  test('makes a new default key each day, and forgets one a week later', () => {
    const [first] = processTicketKeys()
    advanceClock(25 * HOUR)
    expect(processTicketKeys().indexOf(first)).toBe(1)
    advanceClock(7 * 24 * HOUR)
    expect(processTicketKeys().includes(first)).toBe(false)
  })

  test('shares and rotates ticket keys', async () => {
    const [old, current] = [pattern(32, 1), pattern(32, 2)]
    const sessions = new Map()
    await resumes({ sessions }, { ticketKeys: [old] })
    expect(await resumes({ sessions }, { ticketKeys: async () => [current, old] })).toBe(true)
    expect(await resumes({ sessions }, { ticketKeys: [current] })).toBe(true)
    expect(await resumes({ sessions }, { ticketKeys: [old] })).toBe(false)
  })

  test('issues no ticket when either side turns sessions off', async () => {
    const sessions = new Map()
    await resumes({ sessions }, { sessions: false })
    const names = []
    await resumes({ sessions: false, trace: ({ name }) => names.push(name) })
    expect([sessions.size, names.includes('NewSessionTicket')]).toEqual([0, false])
  })

  test('does not let a ticket get round client authentication', async () => {
    const { ca } = await pki()
    const sessions = new Map()
    await resumes({ sessions }, { clientAuth: { ca, required: false } })
    await fails(resumes({ sessions }, { clientAuth: { ca } }), 'TLS_PROTOCOL', /no certificate/)
  })

  test('does not let a chain of tickets outlive the full handshake', async () => {
    const [sessions, options] = [new Map(), { ticketLifetime: 3 * HOUR }]
    await resumes({ sessions }, options)
    advanceClock(2 * HOUR)
    expect(await resumes({ sessions }, options)).toBe(true)
    advanceClock(2 * HOUR)
    expect(await resumes({ sessions }, options)).toBe(false)
  })

  test("stops resuming when the server's certificate expires", async () => {
    const { cert, key } = await peer('certificates', 'issue', {
      issuer: (await pki()).root,
      notAfter: new Date(Date.now() + HOUR),
    })
    const [sessions, options] = [new Map(), { identity: { cert, key } }]
    await resumes({ sessions }, options)
    advanceClock(2 * HOUR)
    await fails(resumes({ sessions }, options), 'CERT_EXPIRED')
  })

  test('refuses a ticket whose binder is wrong', async () => {
    const client = { sessions: new Map() }
    const first = await against('client', () => {}, { client })
    await (await first.victim).write(bytes('x'))
    await (await first.rogue).read()
    const { victim } = await against(
      'client',
      rewriting('ClientHello', ([body]) => flipLast(body)),
      { client },
    )
    await fails(victim, 'TLS_PROTOCOL', /binder is wrong/)
  })

  test('keeps the default store bounded', () => {
    const store = defaultSessionStore()
    for (let index = 0; index < 30; index++) store.set(`filler ${index}`, new Uint8Array(100_000), new Date())
    expect([store.get('filler 9'), store.get('filler 10')?.length]).toEqual([undefined, 100_000])
  })
})

// These bytes follow docs/conformance.md. What a release has stored must open in every later one, so they never change.
describe('the stored formats, version 1', () => {
  const resumption = `1301 20${'07'.repeat(32)} 0000100000000000 000000`
  const expected = {
    suite: { name: 'TLS_AES_128_GCM_SHA256' },
    preSharedKey: new Uint8Array(32).fill(7),
    identity: { validUntil: 2 ** 44 },
  }

  test('a session opens', async () => {
    const entry = fromHex(
      `01 ${toHex(sha256.digest(bytes('scope')))} 00000000000003e8 0000100000000000 01020304 0002abcd ${resumption}`,
    )
    const session = await new SessionSlot({ get: () => entry, set() {} }, 'scope').take()
    expect(session).toMatchObject({ ...expected, receivedAt: 1000, ageAdd: 0x01020304, ticket: fromHex('abcd') })
    const ofTls12 = fromHex(toHex(entry).replace('abcd1301', 'abcdc02b'))
    expect(await new SessionSlot({ get: () => ofTls12, set() {} }, 'scope').take()).toBe(undefined)
  })

  test('a ticket opens, but not once it has expired or under another scope', async () => {
    const key = pattern(32)
    const header = concat([
      Uint8Array.of(1),
      sha256.hmac(key, bytes('anywire ticket key name')).subarray(0, 8),
      pattern(16),
    ])
    const aes = await crypto.subtle.importKey('raw', sha256.hmac(key, header), 'AES-GCM', false, ['encrypt'])
    const sealed = await crypto.subtle.encrypt(
      { name: 'AES-GCM', iv: new Uint8Array(12), additionalData: bytes('scope') },
      aes,
      fromHex(resumption),
    )
    const ticket = concat([header, new Uint8Array(sealed)])
    expect(await new TicketSealer([key], 'scope').open(ticket)).toMatchObject(expected)
    expect(await new TicketSealer([key], 'other').open(ticket)).toBe(undefined)
    advanceClock(2 ** 44)
    expect(await new TicketSealer([key], 'scope').open(ticket)).toBe(undefined)
  })
})
