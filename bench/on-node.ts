// On Node, the other libraries take part.
import { once } from 'node:events'
import { connect as connectTcp } from 'node:net'
import { connect as connectTls, createSecureContext } from 'node:tls'
import * as reclaim from '@reclaimprotocol/tls'
import { webcryptoCrypto } from '@reclaimprotocol/tls/webcrypto'
import nodemailer from 'nodemailer'
import { SocketReadQueue, startTls, TrustedCert } from 'subtls/index.js'
import { Agent, fetch as undiciFetch } from 'undici'
import { createClient } from '../src/http.ts'
import { expectSameBytes, pattern } from '../test/suite/data.ts'
import { compare, login, mailRows, row, server, tlsRows } from './rows.ts'

reclaim.setCryptoImplementation(webcryptoCrypto)

/** Each library loads the CA once, as a careful user would have it do. */
function loadedOnce(load) {
  let loaded
  return (ca) => {
    loaded ??= load(ca)
    return loaded
  }
}
const subtlsRoots = loadedOnce((ca) => TrustedCert.databaseFromPEM(ca))
const reclaimRoots = loadedOnce((ca) => [reclaim.loadX509FromPem(ca)])
const nodeContext = loadedOnce((ca) => createSecureContext({ ca, ecdhCurve: 'X25519' }))

async function tcp(port) {
  const socket = connectTcp({ host: '127.0.0.1', port, noDelay: true })
  await once(socket, 'connect')
  return socket
}

/** Turns pushed chunks into `read`. */
function inbox() {
  const { readable, writable } = new TransformStream({}, {}, { highWaterMark: Number.POSITIVE_INFINITY })
  const [reader, writer] = [readable.getReader(), writable.getWriter()]
  return { push: (chunk) => void writer.write(chunk), read: async () => (await reader.read()).value }
}

tlsRows({
  async subtls({ port, ca }) {
    const socket = await tcp(port)
    const queue = new SocketReadQueue(socket)
    const { read, write } = await startTls(
      'localhost',
      await subtlsRoots(ca),
      queue.read.bind(queue),
      socket.write.bind(socket),
    )
    return { read, write, close: () => socket.destroy() }
  },
  async '@reclaimprotocol/tls'({ port, ca }) {
    const socket = await tcp(port)
    const { push, read } = inbox()
    const ready = Promise.withResolvers()
    const quiet = () => {}
    const client = reclaim.makeTLSClient({
      host: 'localhost',
      rootCAs: reclaimRoots(ca),
      namedCurves: ['X25519'],
      logger: { trace: quiet, debug: quiet, info: quiet, warn: quiet, error: quiet },
      write: ({ header, content }) => void socket.write(Buffer.concat([header, content])),
      onHandshake: ready.resolve,
      onTlsEnd: ready.reject,
      onApplicationData: push,
    })
    socket.on('data', client.handleReceivedBytes)
    await client.startHandshake()
    await ready.promise
    return { read, write: (data) => client.write(data), close: () => socket.destroy() }
  },
  async 'node:tls'({ port, ca }) {
    const socket = connectTls({ socket: await tcp(port), servername: 'localhost', secureContext: nodeContext(ca) })
    await once(socket, 'secureConnect')
    const chunks = socket[Symbol.asyncIterator]()
    return {
      read: async () => (await chunks.next()).value,
      write: (data) => new Promise((done) => socket.write(data, done)),
      close: () => socket.destroy(),
    }
  },
})

mailRows({
  nodemailer({ port, ca }) {
    const transporter = nodemailer.createTransport({
      host: '127.0.0.1',
      port,
      pool: true,
      maxConnections: 1,
      maxMessages: Number.POSITIVE_INFINITY,
      requireTLS: true,
      tls: { ca },
      auth: { user: login.username, pass: login.password },
    })
    const asBuffer = ({ content, ...rest }) => ({ ...rest, content: Buffer.from(content.buffer) })
    return {
      send: (message) => transporter.sendMail({ ...message, attachments: message.attachments?.map(asBuffer) }),
      close: () => transporter.close(),
    }
  },
})

row('https', async () => {
  const { port, ca } = await server('startHttpsServer')
  const expected = pattern(1000)
  const client = createClient({ tls: { ca } })
  const platform = createClient({ tls: { ca, engine: 'platform' } })
  const dispatcher = new Agent({ connect: { ca }, allowH2: false })
  const contender = (fetch) => (timed) => {
    const lane = async () => {
      for (let count = 0; count < 200; count++)
        expectSameBytes(new Uint8Array(await (await fetch(`https://127.0.0.1:${port}/`)).arrayBuffer()), expected)
    }
    return timed(16 * 200, () => Promise.all(Array.from({ length: 16 }, lane)))
  }
  await compare('1 kB HTTPS responses, 16 at a time', '/s', {
    anywire: contender(client.fetch),
    "engine: 'platform'": contender(platform.fetch),
    "undici's fetch": contender((url) => undiciFetch(url, { dispatcher })),
  })
  await Promise.all([client.close(), platform.close(), dispatcher.close()])
})

await import('../test/launch/process-entry.ts')
