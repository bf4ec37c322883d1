// Peers that are wasteful or abrupt, and callers that make mistakes.
import { concat } from '../../../src/core/io/bytes.ts'
import { Fifo } from '../../../src/core/io/fifo.ts'
import { Established12 } from '../../../src/core/tls/established.ts'
import { encodeExtensions, encodeProtocols } from '../../../src/core/tls/handshake/extensions.ts'
import { RecordChannel } from '../../../src/core/tls/record/channel.ts'
import { uint, vector } from '../../../src/core/tls/wire.ts'
import { Reader, socketPair } from '../../../src/index.ts'
import * as tls from '../../../src/tls.ts'
import { bytes, pattern, text } from '../data.ts'
import { describe, expect, fails, onTestFinished, test } from '../harness.ts'
import { against, connectPair, established, message, pki, record, rewriting } from './support.ts'

describe('a wasteful TLS peer', () => {
  test('cannot make one byte of data hold on to a whole record of padding', async () => {
    const { socket, send } = await established()
    await send([0, concat([bytes('x'), Uint8Array.of(23), new Uint8Array(16_000)])])
    const chunk = await socket.read()
    expect([text(chunk), chunk.buffer.byteLength]).toEqual(['x', 1])
  })

  test('may send a message one byte to a record, but the pieces do not pile up', async () => {
    const { read, write } = Fifo.prototype
    let mostPieces = 0
    const pieces = new Map()
    Fifo.prototype.write = function (chunk) {
      pieces.set(this, (pieces.get(this) ?? 0) + Number(chunk.length === 1))
      mostPieces = Math.max(mostPieces, pieces.get(this))
      write.call(this, chunk)
    }
    Fifo.prototype.read = function (count = this.length) {
      if (count === this.length) pieces.delete(this)
      return read.call(this, count)
    }
    onTestFinished(() => Object.assign(Fifo.prototype, { read, write }))
    const [near, far] = socketPair()
    await far.write(concat([...message(1, new Uint8Array(3000))].map((byte) => record(22, Uint8Array.of(byte)))))
    await fails(tls.server(near, { identity: (await pki()).server }), 'TLS_PROTOCOL', /ClientHello is malformed/)
    expect(mostPieces).toBeGreaterThan(0)
    expect(mostPieces).toBeLessThan(2000)
  })

  test('gets one refusal at a time to renegotiate, and none after close_notify', async () => {
    for (const alerts of [[], ['close_notify']]) {
      const [near, far] = socketPair()
      const channel = new RecordChannel(near, 'client')
      for (const alert of alerts) await channel.sendAlert(alert)
      const connection = new Established12(channel, { info: {} })
      for (let count = 0; count < 3; count++) connection.receive(message(0))
      await channel.writer.flush()
      await near.close()
      expect(await new Reader(far).readToEnd()).toEqual(record(21, Uint8Array.of(1, alerts.length > 0 ? 0 : 100)))
    }
  })

  test('cannot make the client write to its session store without end', async () => {
    let writes = 0
    const { socket, send } = await established('server', { client: { sessions: { get() {}, set: () => writes++ } } })
    const ticket = message(4, uint(4, 60), uint(4, 0), vector(1), vector(2, pattern(4)), vector(2))
    await send(...Array(20).fill([22, ticket]), [23, bytes('x')])
    await socket.read()
    expect(writes).toBe(4)
  })
})

describe('what a TLS peer sends', () => {
  test('a name that is no host gets the first identity of a list', async () => {
    const { server, client } = await pki()
    for (const name of ['localhost:443', '1.2.3', `${'a'.repeat(64)}.test`]) {
      const { victim } = await against('client', () => {}, {
        host: name,
        client: { dangerouslySkipVerification: true },
        server: { identity: [server, client] },
      })
      expect((await victim).info.serverName).toBe(name)
    }
  })

  test("a plain-text client's password stays out of the error", async () => {
    for (const start of ['*2\r\n$4\r\nAUTH\r\n$7\r\nhunter2\r\n', 'a login ada hunter2\r\n', 'auth hunter2\r\n']) {
      const [near, far] = socketPair()
      await far.write(bytes(start))
      const error = await fails(tls.server(near, { identity: (await pki()).server }), 'TLS_NOT_TLS')
      expect(error.message).not.toContain('hun')
    }
  })

  test('control characters are escaped in a trace', async () => {
    const events = []
    const trace = (event) => events.push(event)
    const alpn = encodeExtensions({ application_layer_protocol_negotiation: encodeProtocols(['\x1b[2J']) })
    const corrupt = rewriting('EncryptedExtensions', () => alpn)
    await fails((await against('server', corrupt, { client: { trace } })).victim, 'TLS_PROTOCOL')
    expect(events[2].fields.alpn).toEqual(['\\x1b[2J'])
    events.length = 0
    await fails((await against('client', () => {}, { host: 'a\nb', server: { trace } })).victim, 'TLS_PROTOCOL')
    expect(events[0].fields.serverName).toBe('a\\x0ab')
  })

  test('a reset in answer to the hello gets the same advice as a close', async () => {
    for (const end of ['close', 'abort']) {
      const [near, far] = socketPair()
      const failing = fails(tls.client(near, { host: 'localhost' }), 'CLOSED', /TLS handshake.*cipherSuites\.legacy/)
      await far.read()
      await far[end]()
      await failing
    }
  })
})

describe("a TLS socket's caller", () => {
  test("is told that a stream like Node's is no Socket", async () => {
    const stream = { read: () => null, write: () => true, end() {} }
    await fails(tls.client(stream, { host: 'localhost' }), 'INVALID_ARGUMENT', /needs a Socket/)
  })

  test('does not vouch for a write that it cuts short, even to a peer that reads at once', async () => {
    const { client, server } = await connectPair()
    const writing = fails(server.write(pattern(2_000_000)), 'CLOSED')
    await client.read()
    await Promise.all([server.close(), writing, fails(new Reader(client).readToEnd(), 'CLOSED')])
  })

  test('cannot write after closeWrite, even where the socket below cannot half-close', async () => {
    const { socket, other, channel } = await established()
    channel.socket.closeWrite = async () => {}
    await other.closeWrite()
    await fails(other.write(bytes('x')), 'CLOSED', /after closeWrite/)
    expect(await socket.read()).toBe(null)
  })

  test('is told when alpn does not fit in a hello', async () => {
    await fails(tls.client(socketPair()[0], { host: 'localhost', alpn: Array(256).fill('a'.repeat(255)) }), 'LIMIT')
  })

  for (const method of ['closeWrite', 'updateKeys']) {
    test(`still ends cleanly if it closes during ${method}`, async () => {
      const { client, server } = await connectPair()
      await server.write(bytes('whole'))
      await Promise.allSettled([server[method](), server.close()])
      expect(text(await new Reader(client).readToEnd())).toBe('whole')
    })
  }
})

test('a socket whose read throws at once fails the handshake, and does not hang it', async () => {
  const failure = new Error('no more')
  const read = () => {
    throw failure
  }
  const socket = { read, write: async () => {}, close: async () => {} }
  await expect(tls.client(socket, { host: 'localhost', timeout: 5000 })).rejects.toBe(failure)
})
