// The relay against a scripted client. The bytes are written out from the Wisp specification and docs/conformance.md.
import { AnywireError, Reader } from '../../../src/index.ts'
import { bytes, expectSameBytes, pattern, sleep, text } from '../data.ts'
import { describe, expect, fails, test } from '../harness.ts'
import { socketContract } from '../transports/contract.ts'
import { Arrivals, FULL_INFO, joined, scriptedRelay, settle } from './memory.ts'

const to = { host: 'a.test', port: 80 }
const idOf = (number) => `${number.toString(16).padStart(2, '0')}000000`
const ask = (client, number) => client.say(`01 ${idOf(number)} 01 5000`, 'a.test')

/** A relay past its handshake: version 1, or version 2 with all our extensions. */
async function greeted(version, options = {}) {
  const server = scriptedRelay(version, options)
  if (version === 2) {
    await server.client.sent.next()
    server.client.say(FULL_INFO)
  }
  await server.client.hears('03 00000000 10000000')
  return server
}

async function opened(version, options = {}) {
  const server = await greeted(version, options)
  ask(server.client, 1)
  if (version === 2) await server.client.hears('03 01000000 10000000')
  return { ...server, far: await server.dialled.next() }
}

describe('Socket contract > bridge in memory', () =>
  socketContract(async () => {
    const { transport, dialled } = joined(2)
    return [await transport.connect(to), await dialled.next()]
  }))

describe('bridge relay', () => {
  test('speaks version 1: takes data before the open, and closes when the destination ends', async () => {
    const { client, dialled } = await greeted(1)
    ask(client, 7)
    client.say('02 07000000', 'hi')
    const far = await dialled.next()
    expect([far.to, text(await far.read())]).toEqual([to, 'hi'])
    await far.write(bytes('ho'))
    await far.closeWrite()
    await client.hears('02 07000000', 'ho')
    await client.hears('04 07000000 02')
    expect(await far.read()).toBe(null)
  })

  test('offers its extensions in version 2, and uses none that the client lacks', async () => {
    const { client, dialled } = scriptedRelay(2)
    await client.hears('05 00000000 0200  05 00000000  a0 00000000  a1 08000000 00000400 fbff0f00')
    client.say('05 00000000 0200  01 00000000')
    await client.hears('03 00000000 10000000')
    ask(client, 1)
    await (await dialled.next()).closeWrite()
    await client.hears('04 01000000 02')
  })

  test('refuses an INFO of version 1', async () => {
    const { client } = scriptedRelay(2)
    await client.sent.next()
    client.say('05 00000000 0100')
    await client.hears('04 00000000 04')
    await client.closed()
  })

  test('passes a half-close each way, and then closes the stream', async () => {
    const { client, far } = await opened(2)
    client.say('a0 01000000')
    expect(await far.read()).toBe(null)
    await far.write(bytes('ho'))
    await far.closeWrite()
    await client.hears('02 01000000', 'ho')
    await client.hears('a0 01000000')
    await client.hears('04 01000000 02')
  })

  test("sends no more than the client's window, on that stream alone", async () => {
    const { client, far, dialled } = await opened(2)
    await far.write(new Uint8Array(4000))
    for (let count = 0; count < 3; count++) await client.hears('02 01000000', new Uint8Array(1024))
    ask(client, 2)
    await (await dialled.next()).write(bytes('x'))
    await client.hears('03 02000000 10000000')
    await client.hears('02 02000000', 'x')
    await client.hearsNothing()
    client.say('a1 01000000 00100000')
    await client.hears('02 01000000', new Uint8Array(928))
  })

  test('holds a plain client back until the destination reads', async () => {
    const { client, far } = await opened(1)
    for (let count = 0; count < 16; count++) client.say('02 01000000', new Uint8Array(65_536))
    await client.hearsNothing()
    await new Reader(far).discard(16 * 65_536)
    await client.hears('03 01000000 08000000')
  })

  test('stops reading the destination while a plain client does not read', async () => {
    const { client, far } = await opened(1)
    client.bufferedAmount = 2_000_000
    await far.write(bytes('x'))
    await client.hearsNothing()
    client.bufferedAmount = 0
    await client.hears('02 01000000', 'x')
  })

  test('forgets a stream that was closed while it waited for a client that does not read', async () => {
    const { client, far } = await opened(1)
    let polls = 0
    Object.defineProperty(client, 'bufferedAmount', { get: () => 2_000_000 + polls++ })
    await far.write(bytes('x'))
    await settle()
    // The first polls are a few milliseconds apart.
    for (polls = 0; polls === 0; ) await sleep(1)
    client.say('04 01000000 02')
    polls = 0
    await sleep(30)
    expect(polls).toBe(0)
  })

  test('carries a large upload from our client in version 1', async () => {
    const { transport, dialled } = joined(1)
    const socket = await transport.connect(to)
    const data = pattern(3_000_000)
    const writing = socket.write(data).then(() => socket.close())
    expectSameBytes(await new Reader(await dialled.next()).readToEnd(), data)
    await writing
  })

  test('delivers what came before a voluntary close, even if the WebSocket then goes', async () => {
    const { client, dialled } = await greeted(1)
    ask(client, 1)
    for (let count = 0; count < 3; count++) client.say('02 01000000', new Uint8Array(65_536))
    client.say('04 01000000 02')
    client.emit('close', { code: 1000 })
    expect(await new Reader(await dialled.next()).discard()).toBe(3 * 65_536)
  })

  test('shows the destination a broken connection when the client aborts or vanishes', async () => {
    const [aborted, vanished] = [await opened(2), await opened(2)]
    aborted.client.say('04 01000000 03')
    vanished.client.emit('close', { code: 1006 })
    await fails(aborted.far.read(), 'CLOSED')
    await fails(vanished.far.read(), 'CLOSED')
  })

  test('passes on the last words of a destination that breaks, and then the break', async () => {
    const { client, far } = await opened(2)
    await far.write(bytes('no'))
    await far.abort()
    client.say('02 01000000', 'more')
    await client.hears('02 01000000', 'no')
    await client.hears('04 01000000 03')
  })

  test('cancels the dial when the client gives up', async () => {
    const signals = new Arrivals()
    const transport = { connect: (_, { signal }) => new Promise(() => signals.add(signal)) }
    const { client, errors } = await greeted(2, { transport })
    ask(client, 1)
    const signal = await signals.next()
    client.say('04 01000000 02')
    await client.hearsNothing()
    expect([signal.aborted, errors]).toEqual([true, []])
  })

  test('tells why a dial failed', async () => {
    const failures = { 44: new Error('ECONNREFUSED'), 42: new Error('?'), 43: new AnywireError('TIMEOUT', 'late') }
    for (const [reason, error] of Object.entries(failures)) {
      const { client } = await greeted(1, { transport: { connect: () => Promise.reject(error) } })
      ask(client, 1)
      await client.hears(`04 01000000 ${reason}`)
    }
  })

  test('refuses UDP, port 0 and hosts that are none, one stream at a time', async () => {
    const { client, dialled } = await greeted(1)
    const requests = [['02 5000', 'a.test'], ['01 0000', 'a.test'], ['01 5000'], ['01'], ['01 5000', 'a.test\0.b']]
    for (const [hex, host] of requests) {
      client.say(`01 01000000 ${hex}`, host)
      await client.hears('04 01000000 41')
    }
    expect([dialled.items, client.isClosed]).toEqual([[], undefined])
  })

  test('refuses a host of a megabyte without working through it', async () => {
    const { client } = await greeted(1)
    client.say('01 01000000 01 5000', `[${':'.repeat(1_000_000)}`)
    await client.hears('04 01000000 41')
  })

  test('allows 128 streams, refuses the next, and frees a place on close', async () => {
    const { transport, errors } = joined(2)
    const sockets = await Promise.all(Array.from({ length: 128 }, () => transport.connect(to)))
    await fails(transport.connect(to), 'LIMIT', /maxStreams/)
    await sockets[0].close()
    await transport.connect(to)
    expect(errors.map(({ code }) => code)).toEqual(['LIMIT'])
  })

  test('counts lookups that a client has abandoned', async () => {
    const answers = []
    const resolve = () => new Promise((answer) => answers.push(answer))
    const { client } = await greeted(1, { maxStreams: 1, resolve })
    for (let number = 1; number <= 50; number++) {
      ask(client, number)
      client.say(`04 ${idOf(number)} 02`)
    }
    await client.hears('04 0b000000 49')
    expect(answers.length).toBe(10)
    for (const answer of answers) answer([])
  })

  test('takes a message of maxFrameSize, and hangs up on a longer one', async () => {
    const { client, far } = await opened(1, { maxFrameSize: 1024 })
    client.say('02 01000000', new Uint8Array(1019))
    expect((await far.read()).length).toBe(1019)
    client.say('02 01000000', new Uint8Array(1020))
    expect((await client.closed()).code).toBe(1009)
  })

  test('drops the stream of a plain client that has more than 32 MiB waiting', async () => {
    const { client, errors } = await opened(1)
    await settle()
    const payload = new Uint8Array(1_048_576 - 256)
    for (let count = 0; count < 32; count++) client.say('02 01000000', payload)
    expect(client.sent.items).toEqual([])
    client.say('02 01000000', 'x')
    await client.hears('04 01000000 49')
    expect(errors[0].code).toBe('LIMIT')
  })

  test('closes a silent stream after idleTimeout, and then the empty WebSocket', async () => {
    const { client, dialled } = scriptedRelay(1, { idleTimeout: 5 })
    ask(client, 1)
    await client.hears('03 00000000 10000000')
    await client.hears('04 01000000 47')
    await fails((await dialled.next()).read(), 'CLOSED')
    expect((await client.closed()).reason).toMatch(/idle/)
  })

  test('hangs up on a client that never finishes the handshake', async () => {
    await scriptedRelay(2, { idleTimeout: 5 }).client.closed()
  })

  const violations = {
    'an empty message': (client) => client.say(''),
    'an unknown type': (client) => client.say('7f 01000000'),
    'a text message': (client) => client.emit('message', { data: 'hello' }),
    'a second INFO': (client) => client.say(FULL_INFO),
    'a CONNECT for stream 0': (client) => ask(client, 0),
    'a CONNECT for an open stream': (client) => ask(client, 1),
    'data after its END': (client) => ['a0 01000000', '02 01000000 00'].map((hex) => client.say(hex)),
    'more than the window': (client) => client.say('02 01000000', new Uint8Array(262_144 - 255)),
    'requests without reading': (client) => {
      client.bufferedAmount = 2_000_000
      for (let count = 0; count < 6000; count++) client.say('01 02000000 02 5000')
    },
  }
  for (const [name, misbehave] of Object.entries(violations)) {
    test(`hangs up on a client that sends ${name}`, async () => {
      const { client, relay, far, errors } = await opened(2)
      misbehave(client)
      expect((await client.closed()).code).toBe(4002)
      await relay.finished()
      await fails(far.write(bytes('x')), 'CLOSED')
      expect(errors[0].message).toMatch(/broke the Wisp protocol/)
    })
  }

  test('dials nothing for a client that skips its INFO, or asks for a window that nothing fits', async () => {
    for (const hex of ['01 01000000 01 5000 612e74657374', '05 00000000 0200 a1 08000000 00010000 00040000']) {
      const { client, dialled } = scriptedRelay(2)
      client.say(hex)
      expect([(await client.closed()).code, dialled.items]).toEqual([4002, []])
    }
  })

  test('goes on when onError throws', async () => {
    const onError = () => {
      throw new Error('broken logger')
    }
    const { transport } = joined(2, { onError })
    await fails(transport.connect({ host: 'b.test', port: 80 }), 'BRIDGE_REFUSED')
    await transport.connect(to)
  })
})
