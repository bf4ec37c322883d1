// Just enough of the protocols of MongoDB, Kafka and SQL Server for a driver to connect and be answered. The TLS is
// Node's, under the test CA, and demands a client certificate.
import { createServer as createTcpServer } from 'node:net'
import { Duplex } from 'node:stream'
import { createServer } from 'node:tls'
import { BSON } from 'mongodb'
import { pki } from '../../peers/certificates.ts'
import { listenOnLoopback } from '../../peers/loopback.ts'

async function demanding(serve, options = {}) {
  const { ca, server } = await pki()
  return createServer({ ...server, ca, requestCert: true, ...options }, (socket) => serve(socket.on('error', () => {})))
}

/** Calls `handle` with each frame, whose whole length `lengthOf` reads from its first four bytes. */
function onFrames(socket, lengthOf, handle) {
  let unread = Buffer.alloc(0)
  socket.on('data', (chunk) => {
    unread = Buffer.concat([unread, chunk])
    while (unread.length >= 4 && unread.length >= lengthOf(unread)) {
      const frame = unread.subarray(0, lengthOf(unread))
      unread = unread.subarray(frame.length)
      handle(frame)
    }
  })
}

const bytes = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)))
const big = (size, value) =>
  bytes(
    value
      .toString(16)
      .padStart(2 * size, '0')
      .match(/../g)
      .map((pair) => Number(`0x${pair}`)),
  )
const little = (size, value) => big(size, value).reverse()

/** Answers every command as a standalone server's `hello`, with the command's `echo` field added. */
export async function startMongo() {
  const [OP_REPLY, OP_MSG] = [1, 2013]
  const hello = {
    ok: 1,
    isWritablePrimary: true,
    ismaster: true,
    minWireVersion: 0,
    maxWireVersion: 25,
    maxBsonObjectSize: 1 << 24,
  }
  const serve = (socket) =>
    onFrames(
      socket,
      (head) => head.readInt32LE(),
      (frame) => {
        const isMessage = frame.readInt32LE(12) === OP_MSG
        const { echo = '' } = isMessage ? BSON.deserialize(frame.subarray(21)) : {}
        const start = isMessage ? Buffer.alloc(5) : bytes(Buffer.alloc(16), little(4, 1))
        const body = bytes(start, BSON.serialize({ ...hello, echo }))
        socket.write(
          bytes(
            little(4, 16 + body.length),
            little(4, 1),
            frame.subarray(4, 8),
            little(4, isMessage ? OP_MSG : OP_REPLY),
            body,
          ),
        )
      },
    )
  return listenOnLoopback(await demanding(serve))
}

/** One broker with the one topic "echo". `produced` lists the requests to produce. It names `brokerPort()` as its own. */
export async function startKafka(brokerPort) {
  const [PRODUCE, METADATA, API_VERSIONS] = [0, 3, 18]
  const text = (value) => bytes(big(2, value.length), value)
  const list = (...items) => bytes(big(4, items.length), ...items)
  const produced = []
  const answers = {
    // Version 0 of everything.
    [API_VERSIONS]: () =>
      bytes(big(2, 0), list(...Array.from({ length: 19 }, (_, key) => bytes(big(2, key), big(4, 0)))), big(4, 0)),
    [METADATA]: () => {
      const partition = bytes(big(2, 0), big(4, 0), big(4, 1), list(big(4, 1)), list(big(4, 1)))
      return bytes(
        list(bytes(big(4, 1), text('127.0.0.1'), big(4, brokerPort()))),
        list(bytes(big(2, 0), text('echo'), list(partition))),
      )
    },
    [PRODUCE]: (request) => {
      produced.push(request)
      return list(bytes(text('echo'), list(bytes(big(4, 0), big(2, 0), big(8, 0)))))
    },
  }
  const serve = (socket) =>
    onFrames(
      socket,
      (head) => 4 + head.readInt32BE(),
      (frame) => {
        const body = answers[frame.readInt16BE(4)](frame)
        socket.write(bytes(big(4, 4 + body.length), frame.subarray(8, 12), body))
      },
    )
  return { ...(await listenOnLoopback(await demanding(serve))), produced }
}

/** TDS 7.4, whose TLS handshake travels inside PRELOGIN packets. A batch of "echo TEXT" gets TEXT back, in rows. */
export async function startSqlServer() {
  const [BATCH, RESPONSE, LOGIN, PRELOGIN] = [1, 4, 16, 18]
  const DONE = bytes([0xfd], Buffer.alloc(12))
  const slices = (data, size) =>
    Array.from({ length: Math.ceil(data.length / size) }, (_, index) => data.subarray(index * size, (index + 1) * size))
  const packets = (type, data) =>
    bytes(
      ...slices(data, 4088).flatMap((piece, index, all) => [
        [type, Number(index === all.length - 1)],
        big(2, 8 + piece.length),
        [0, 0, 1, 0],
        piece,
      ]),
    )
  function onMessages(socket, handle) {
    let pieces = []
    onFrames(
      socket,
      (head) => head.readUint16BE(2),
      (packet) => {
        pieces.push(packet.subarray(8))
        if (!(packet[1] & 1)) return
        handle(packet[0], Buffer.concat(pieces))
        pieces = []
      },
    )
  }
  function answer(type, message) {
    if (type === LOGIN) return bytes([0xad], little(2, 10), [1], big(4, 0x74000004), [0, 16, 0, 0, 0], DONE)
    const start = message.indexOf('echo ', 0, 'utf16le')
    if (type !== BATCH || start < 0) return DONE
    const column = bytes([0x81], little(2, 1), Buffer.alloc(6), [0xe7], little(2, 8000), [9, 4, 0xd0, 0, 0x34, 0])
    return bytes(
      column,
      ...slices(message.subarray(start + 10), 8000).flatMap((row) => [[0xd1], little(2, row.length), row]),
      DONE,
    )
  }
  const secure = await demanding((socket) =>
    onMessages(socket, (...message) => socket.write(packets(RESPONSE, answer(...message)))),
  )
  return listenOnLoopback(
    createTcpServer((tcp) => {
      let isWrapped = true
      const write = (chunk, _, done) => tcp.write(isWrapped ? packets(PRELOGIN, chunk) : chunk, () => done())
      const inner = new Duplex({ read() {}, write, destroy: (_, done) => tcp.end() && done() })
      tcp.once('data', () => {
        // VERSION, and ENCRYPTION set to ENCRYPT_ON.
        tcp.write(packets(RESPONSE, bytes([0, 0, 11, 0, 6, 1, 0, 17, 0, 1, 0xff, 16, 0, 0, 0, 0, 0, 1])))
        secure.emit('connection', inner)
        onMessages(tcp, (_, flight) => inner.push(flight))
        // The client's first bare record shows that the handshake is over.
        tcp.prependListener('data', (chunk) => {
          if (chunk[0] !== 0x17) return
          isWrapped = false
          tcp.removeAllListeners('data').on('data', (more) => inner.push(more))
          inner.push(chunk)
        })
      })
    }),
  )
}
