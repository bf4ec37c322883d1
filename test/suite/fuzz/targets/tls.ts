import { concat } from '../../../../src/core/io/bytes.ts'
import * as messages from '../../../../src/core/tls/handshake/messages.ts'
import { SessionSlot } from '../../../../src/core/tls/resumption/session-slot.ts'
import { SUITES } from '../../../../src/core/tls/suites.ts'
import { Tracer } from '../../../../src/core/tls/tracer.ts'
import { AnywireError, connect, Reader } from '../../../../src/index.ts'
import * as tls from '../../../../src/tls.ts'
import { parseCertificates } from '../../../../src/x509.ts'
import { bytes, fromHex, pattern } from '../../data.ts'
import { loopback, peer } from '../../harness.ts'
import { filtered, startRenegotiating } from '../../tls/renegotiating.ts'
import { against, established, only, pki, record, stapling, startServer, statusOf } from '../../tls/support.ts'
import { makeOcspResponse } from '../../x509/fixtures.ts'

const socketOver = (source) => ({
  read: () => source.read(),
  async write() {},
  async closeWrite() {},
  async close() {},
})

/** A replay cannot finish a handshake, as the randoms differ. So how it fails is the result. */
function ending(work) {
  return work.then(
    () => 'completed',
    (error) => {
      if (error instanceof AnywireError) return `${error.code} ${error.alert}`
      throw error
    },
  )
}

/** All that `handshake` receives from the peer on this port. */
async function recorded(port, handshake) {
  const plain = await connect(loopback(port))
  const chunks = []
  const read = async () => {
    const chunk = await plain.read()
    if (chunk) chunks.push(Uint8Array.from(chunk))
    return chunk
  }
  await (
    await handshake({ ...socketOver({ read }), write: (data) => plain.write(data), close: () => plain.close() })
  ).abort()
  return concat(chunks)
}

const legacyClient = {
  host: 'localhost',
  dangerouslySkipVerification: true,
  versions: ['1.2'],
  cipherSuites: tls.cipherSuites.all,
  alpn: ['a'],
}

async function mutual() {
  const { ca, client: identity } = await pki()
  return {
    client: { identity, alpn: ['a'], groups: ['x25519'] },
    server: { clientAuth: { ca }, alpn: ['a'], sessions: false },
  }
}

/** The messages that `role` sends under handshake keys. */
async function encryptedMessages(role, corrupt = (_handshake) => {}) {
  const sent = []
  const spy = (handshake) => {
    const send = handshake.send.bind(handshake)
    handshake.send = (kind, ...fields) => {
      if (handshake.channel.writer.isProtected) sent.push(messages.encodeMessage(kind, ...fields))
      send(kind, ...fields)
    }
    corrupt(handshake)
  }
  await (await against(role, spy, await mutual())).victim
  return sent
}

/** Each chunk of the input becomes one record under the right keys, in place of the real flight. */
async function runEncryptedFlight(role, source) {
  const chunks = await chunksOf(source)
  const replace = (handshake) => {
    const send = handshake.send.bind(handshake)
    handshake.send = (kind, ...fields) => {
      if (!handshake.channel.writer.isProtected) return send(kind, ...fields)
      for (const chunk of chunks.splice(0)) handshake.channel.writer.queue(22, chunk)
    }
  }
  const { victim, rogue } = await against(role, replace, await mutual())
  return (
    await Promise.all([
      ending(victim),
      rogue.then(
        (socket) => socket.abort(),
        () => {},
      ),
    ])
  )[0].replace(/CLOSED/, 'TLS_TRUNCATED')
}

async function chunksOf(source) {
  const chunks = []
  for await (const chunk of new Reader(source)) chunks.push(chunk)
  return chunks
}

/** The input as records, each `[type, content]`. What is left over is dropped. */
async function recordsOf(source) {
  const records = []
  for (let rest = await new Reader(source).readToEnd(); rest.length >= 5; ) {
    const end = 5 + rest[3] * 256 + rest[4]
    records.push([20 + (rest[0] % 4), rest.subarray(5, Math.min(end, 16_384))])
    rest = rest.subarray(end)
  }
  return records
}

/** The data that a socket gives, and how it ends. */
async function heardFrom(socket) {
  const chunks = []
  const end = await ending(
    (async () => {
      for (let chunk = await socket.read(); chunk; chunk = await socket.read()) chunks.push(chunk)
    })(),
  )
  await socket.abort()
  return [concat(chunks), end]
}

async function goodStaple() {
  const { intermediate, server } = await pki()
  return makeOcspResponse(intermediate, server.cert)
}

let renegotiating

const REQUEST = fromHex('0d 000011 02abcd 000c 000d00040002 0403 00050000')
const TICKET = fromHex('04 000019 00000e10 01020304 0100 0002abcd 0008 002a0004 00000400')
const kinds = Object.values(messages).filter((kind) => kind.parse)

export const targets = [
  {
    name: 'TLS records to a server',
    async seeds() {
      const { ca, server: identity } = await pki()
      const client = await peer('openssl', 'startTlsClient', { ca, ALPNProtocols: ['a'], ecdhCurve: 'X25519:P-256' })
      const served = (options) => recorded(client.port, (socket) => tls.server(socket, { identity, ...options }))
      return [await served({}), await served({ groups: ['secp256r1'] })]
    },
    run: async (source) =>
      ending(tls.server(socketOver(source), { identity: (await pki()).server, alpn: ['a'], trace() {} })),
  },
  {
    name: 'TLS 1.2 records to a client',
    async seeds() {
      const common = { requestCert: true, rejectUnauthorized: false, ALPNProtocols: ['a'], ...only('1.2') }
      const servers = [
        await startServer(common),
        await startServer({ ...common, keyType: 'RSA-2048', ciphers: 'AES128-SHA' }),
      ]
      return Promise.all(servers.map(({ port }) => recorded(port, (socket) => tls.client(socket, legacyClient))))
    },
    run: (source) => ending(tls.client(socketOver(source), { ...legacyClient, trace() {} })),
  },
  ...['server', 'client'].map((role) => ({
    name: `a TLS 1.3 ${role}'s encrypted flight`,
    async seeds() {
      const stapled = stapling([[statusOf(await goodStaple())], []])
      const flights = [
        await encryptedMessages(role),
        ...(role === 'server' ? [await encryptedMessages(role, stapled)] : []),
      ]
      return flights.map((flight) => concat(flight))
    },
    run: (source) => runEncryptedFlight(role, source),
  })),
  {
    name: 'TLS 1.3 records after the handshake',
    seeds: async () => [
      concat([record(23, bytes('a')), record(22, REQUEST, TICKET), record(23, bytes('b')), record(22, REQUEST)]),
    ],
    async run(source) {
      const { socket, send, channel } = await established('server', {
        client: { identity: (await pki()).client, trace() {} },
      })
      await send(...(await recordsOf(source)))
      await channel.socket.closeWrite()
      return heardFrom(socket)
    },
  },
  {
    // The real ServerHello goes first, as no other could have the right renegotiation_info.
    name: 'TLS 1.2 records in a renegotiation, with a staple',
    slow: true,
    async seeds() {
      renegotiating = await startRenegotiating({ staple: await goodStaple() })
      const flight = []
      const { socket } = await filtered(renegotiating, (each, name, round) => {
        if (round === 1 && /^(Certificate|ServerKey|ServerHelloDone)/.test(name))
          flight.push(record(23, bytes('a')), record(...each))
        return [each]
      })
      await new Reader(socket).readLine()
      return [concat(flight)]
    },
    async run(source) {
      const records = await recordsOf(source)
      const replace = (each, name, round) => (round === 1 && name === 'ServerHello' ? [each, ...records, null] : [each])
      return heardFrom((await filtered(renegotiating, replace, { ocsp: 'require', trace() {} })).socket)
    },
  },
  {
    name: 'TLS handshake messages',
    seeds: async () => [
      ...(await encryptedMessages('server')),
      TICKET,
      fromHex('16 000005 01 000001 00'),
      fromHex('18 000001 01'),
    ],
    async run(source) {
      const message = await new Reader(source).readToEnd()
      const events = []
      const tracer = new Tracer(({ name, fields }) => events.push({ name, fields }))
      tracer.message('received', kinds.find(({ type }) => type === message[0]) ?? messages.ServerHello, message, false)
      return events
    },
  },
  {
    name: 'stored TLS sessions',
    async seeds() {
      const store = new Map()
      const certificates = parseCertificates((await pki()).server.cert)
      const identity = { certificates, validUntil: 2 ** 44, revocation: { ocsp: 'good', checkedByCrl: certificates } }
      new SessionSlot(store, 'fuzz').put({
        suite: SUITES[0],
        preSharedKey: pattern(32),
        identity,
        ticket: pattern(40),
        ageAdd: 1,
        receivedAt: 1,
        expiresAt: 2 ** 44,
      })
      return [...store.values()]
    },
    async run(source) {
      const entry = await new Reader(source).readToEnd()
      return (await new SessionSlot({ get: () => entry, set() {} }, 'fuzz').take())?.ticket
    },
  },
]
