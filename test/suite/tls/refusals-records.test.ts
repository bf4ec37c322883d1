// What either side must refuse once the handshake is over, and the limits.
import { concat } from '../../../src/core/io/bytes.ts'
import { uint, vector } from '../../../src/core/tls/wire.ts'
import { Reader, socketPair } from '../../../src/index.ts'
import * as tls from '../../../src/tls.ts'
import { bytes, fromHex, pattern, text } from '../data.ts'
import { describe, expect, fails, test } from '../harness.ts'
import { block, SHARE, scriptedServer } from './scripted.ts'
import { against, established, message, pki, record, rewriting } from './support.ts'

describe('after a TLS 1.3 handshake', () => {
  const ticket = (extensions = []) =>
    message(4, uint(4, 60), uint(4, 0), vector(1), vector(2, pattern(4)), block(extensions))
  const cases = [
    ['an unknown KeyUpdate request', [[22, message(24, uint(1, 2))]], 'illegal_parameter'],
    ['data after KeyUpdate in its record', [[22, concat([message(24, uint(1, 0)), ticket()])]], 'unexpected_message'],
    [
      'the old keys after KeyUpdate',
      [
        [22, message(24, uint(1, 0))],
        [23, bytes('x')],
      ],
      'bad_record_mac',
    ],
    ['a CertificateRequest', [[22, message(13, vector(1, pattern(1)), block([]))]], 'unexpected_message'],
    ['a HelloRequest', [[22, message(0)]], 'unexpected_message'],
    ['a ticket with a key share', [[22, ticket([SHARE])]], 'illegal_parameter'],
    ['a ticket from a client', [[22, ticket()]], 'unexpected_message', 'client'],
    ['an encrypted ChangeCipherSpec', [[20, Uint8Array.of(1)]], 'unexpected_message'],
    ['an empty alert', [[0, Uint8Array.of(21)]], 'unexpected_message'],
    ['an unknown inner type', [[24, pattern(3)]], 'unexpected_message'],
    ['a record that is all padding', [[0, new Uint8Array(3)]], 'unexpected_message', 'server', /all padding/],
    [
      'data inside a handshake message',
      [
        [22, ticket().subarray(0, 6)],
        [23, bytes('x')],
      ],
      'unexpected_message',
    ],
  ]
  for (const [what, records, alert, role, reason] of cases) {
    test(`${what} is ${alert}`, async () => {
      const { socket, send } = await established(role)
      await send(...records)
      expect(await fails(socket.read(), 'TLS_PROTOCOL', reason)).toMatchObject({ alert })
    })
  }

  for (const [what, raw, alert] of [
    ['a forged close_notify', record(21, Uint8Array.of(1, 0)), 'unexpected_message'],
    ['a late ChangeCipherSpec', record(20, Uint8Array.of(1)), 'unexpected_message'],
    ['a record one byte too long', record(23, pattern(16_384 + 18)), 'record_overflow'],
  ]) {
    test(`${what} is ${alert}`, async () => {
      const { socket, channel } = await established()
      await channel.socket.write(raw)
      expect(await fails(socket.read(), 'TLS_PROTOCOL')).toMatchObject({ alert })
    })
  }

  test('an end inside a record is truncation even where truncation is allowed', async () => {
    const { victim, rogue, channel } = await against('server', () => {}, { client: { allowTruncation: true } })
    await rogue
    await channel.socket.write(record(23, pattern(40)).subarray(0, 20))
    await channel.socket.closeWrite()
    await fails((await victim).read(), 'TLS_TRUNCATED')
  })

  test('so is an end inside a handshake message', async () => {
    const { socket, send, channel } = await established('server', { client: { allowTruncation: true } })
    await send([22, ticket().subarray(0, 6)])
    await channel.socket.closeWrite()
    await fails(socket.read(), 'TLS_TRUNCATED')
  })

  test('user_canceled is passed over, any other warning is fatal, and what follows close_notify is ignored', async () => {
    const { socket, send } = await established()
    await send(
      [21, Uint8Array.of(1, 90)],
      [23, bytes('kept')],
      [21, Uint8Array.of(1, 0)],
      [23, bytes('ignored')],
      [24, pattern(1)],
    )
    expect(text(await new Reader(socket).readToEnd())).toBe('kept')
    const second = await established()
    await second.send([21, Uint8Array.of(1, 117)])
    expect(await fails(second.socket.read(), 'TLS_ALERT')).toMatchObject({ alert: 'general_error' })
  })

  test('keys are updated before they wear out', async () => {
    const { socket, other, channel } = await established()
    const protections = []
    const { writer } = channel
    const protect = writer.protect.bind(writer)
    writer.protect = (protection) => protect(protection, protections.push(protection))
    for (const sequence of [2 ** 24 - 1, 2 ** 24]) {
      Object.defineProperty(writer, 'sequence', { value: sequence, configurable: true })
      await other.write(bytes('x'))
      expect([text(await socket.read()), protections.length]).toEqual(['x', sequence - (2 ** 24 - 1)])
    }
  })
})

describe('the limits of TLS', () => {
  for (const [what, filler] of [
    ['warnings', [21, Uint8Array.of(1, 90)]],
    ['empty records', [0, Uint8Array.of(23)]],
    ['tickets', [22, message(4, uint(4, 0), uint(4, 0), vector(1), vector(2, pattern(4)), vector(2))]],
  ]) {
    test(`32 ${what} in a row pass, and 33 do not`, async () => {
      const { socket, send } = await established()
      const round = (count) => [...Array(count).fill(filler), [23, bytes('x')]]
      await send(...round(32), ...round(32), ...round(33))
      expect([text(await socket.read()), text(await socket.read())]).toEqual(['x', 'x'])
      await fails(socket.read(), 'LIMIT', /32 records/)
    })
  }

  for (const [type, limit] of [
    [2, 65_536],
    [11, 524_288],
  ]) {
    test(`a server's message of type ${type} may have ${limit} bytes`, async () => {
      for (const [length, code] of [
        [limit, 'TLS_TRUNCATED'],
        [limit + 1, 'LIMIT'],
      ]) {
        const { victim, far } = await scriptedServer([record(22, uint(1, type), uint(3, length))])
        await far.closeWrite()
        await fails(victim, code)
      }
    })
  }

  test("a client's Certificate may have only 64 KiB", async () => {
    const [near, far] = socketPair()
    await far.write(record(22, uint(1, 11), uint(3, 65_537)))
    await fails(tls.server(near, { identity: (await pki()).server }), 'LIMIT', /65536/)
  })

  test('16 certificates pass, even unreadable ones, and 17 do not', async () => {
    const withExtras = (count) =>
      rewriting('Certificate', ([context, chain]) => [
        context,
        vector(3, chain.subarray(3), ...Array(count).fill(fromHex('000001 30 0000'))),
      ])
    expect((await (await against('server', withExtras(14))).victim).info.peerCertificates).toHaveLength(2)
    await fails((await against('server', withExtras(15))).victim, 'LIMIT', /16 certificates/)
  })
})
