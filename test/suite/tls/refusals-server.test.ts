// What RFC 9846 says that a server must refuse, each with its alert.
import { concat, EMPTY, toHex } from '../../../src/core/io/bytes.ts'
import { SessionSlot } from '../../../src/core/tls/resumption/session-slot.ts'
import { uint, vector } from '../../../src/core/tls/wire.ts'
import { Reader, socketPair } from '../../../src/index.ts'
import * as tls from '../../../src/tls.ts'
import { bytes, fromHex, pattern } from '../data.ts'
import { describe, expect, fails, test } from '../harness.ts'
import { BASE_POINT, block, expectAlert } from './scripted.ts'
import { against, message, pki, record } from './support.ts'

describe('the TLS server refuses', () => {
  const usual = { 43: '02 0304', 10: '0004 001d 0017', 13: '0002 0403', 51: `0024 001d ${BASE_POINT}` }
  const TICKET = `0007 0001aa 00000000 0021 20${'00'.repeat(32)}`
  const hello = ({
    version = 0x0303,
    random = pattern(32),
    sessionId = EMPTY,
    suites = '1301',
    compression = '00',
    set = {},
    last = [],
  }) => {
    const extensions = Object.entries({ ...usual, ...set })
      .filter(([, data]) => data !== null)
      .map(([code, data]) => [Number(code), data])
    return record(
      22,
      message(
        1,
        uint(2, version),
        random,
        vector(1, sessionId),
        vector(2, fromHex(suites)),
        vector(1, fromHex(compression)),
        block([...extensions, ...last]),
      ),
    )
  }
  async function scriptedClient(...flights) {
    const [near, far] = socketPair()
    const victim = tls.server(near, { identity: (await pki()).server })
    await far.write(concat(flights.map((flight) => (flight instanceof Uint8Array ? flight : hello(flight)))))
    await far.closeWrite()
    return { victim, reader: new Reader(far) }
  }
  const noShare = { set: { 51: '0000' } }
  const withTicket = ({ set }, ticket = TICKET) => ({ set: { ...set, 45: '0101' }, last: ticket ? [[41, ticket]] : [] })
  const cases = [
    ['no supported_versions', [{ set: { 43: null } }], 'protocol_version'],
    ['another legacy_version', [{ version: 0x0301 }], 'protocol_version'],
    ...['0001', '01'].map((compression) => [`compression ${compression}`, [{ compression }], 'illegal_parameter']),
    ['a name of 255 bytes', [{ set: { 0: `0102 00 00ff ${'61'.repeat(255)}` } }], 'illegal_parameter'],
    ['no shared suite', [{ suites: 'c02b' }], 'handshake_failure'],
    ['an odd list of suites', [{ suites: '130113' }], 'decode_error'],
    ['no shared group', [{ set: { 10: '0002 0100', 51: '0000' } }], 'handshake_failure'],
    ['no shared signature scheme', [{ set: { 13: '0002 0401' } }], 'handshake_failure'],
    ...[10, 13, 51].map((code) => [
      `a hello without extension ${code}`,
      [{ set: { [code]: null } }],
      'missing_extension',
    ]),
    ['a share of a group that is not listed', [{ set: { 10: '0002 0017' } }], 'illegal_parameter'],
    ['two shares of one group', [{ set: { 51: `0048 001d ${BASE_POINT} 001d ${BASE_POINT}` } }], 'illegal_parameter'],
    ['a share of low order', [{ set: { 51: `0024 001d 0020 ${'00'.repeat(32)}` } }], 'illegal_parameter'],
    [
      'an ML-KEM key out of range',
      [{ set: { 10: '0002 11ec', 51: `04c4 11ec 04c0 ${'ff'.repeat(1184)} ${BASE_POINT.slice(4)}` } }],
      'illegal_parameter',
    ],
    ['a name with a line break', [{ set: { 0: '0006 00 0003 610a62' } }], 'illegal_parameter'],
    ['two names', [{ set: { 0: '0008 00000161 00000162' } }], 'decode_error'],
    ['two names of an unknown type', [{ set: { 0: '0008 01000161 01000162' } }], 'decode_error'],
    ['an empty list of names', [{ set: { 0: '0000' } }], 'decode_error'],
    ['an empty name', [{ set: { 0: '0003 00 0000' } }], 'decode_error'],
    ['an empty list of protocols', [{ set: { 16: '0000' } }], 'decode_error'],
    ['a protocol name that is cut short', [{ set: { 16: '0002 0261' } }], 'decode_error'],
    ['an empty protocol name', [{ set: { 16: '0003 00 0161' } }], 'decode_error'],
    ['a ticket without its modes', [{ last: [[41, TICKET]] }], 'missing_extension'],
    [
      'a ticket that is not last',
      [
        {
          last: [
            [41, TICKET],
            [45, '0101'],
          ],
        },
      ],
      'illegal_parameter',
    ],
    [
      'more tickets than binders',
      [
        {
          last: [
            [45, '0101'],
            [41, TICKET.replace('0007', '000e 0001bb 00000000')],
          ],
        },
      ],
      'illegal_parameter',
    ],
    ['ChangeCipherSpec before the hello', [record(20, Uint8Array.of(1)), {}], 'unexpected_message'],
    ['a second hello without the share', [noShare, noShare], 'illegal_parameter'],
    ['a second hello with another random', [noShare, { random: pattern(32, 2) }], 'illegal_parameter'],
    ['a second hello with other suites', [noShare, { suites: '1301 1302' }], 'illegal_parameter'],
    ['a second hello with a new name', [noShare, { set: { 0: '0004 00000161' } }], 'illegal_parameter'],
    ['a second hello with another session ID', [noShare, { sessionId: pattern(32) }], 'illegal_parameter'],
    ['a second hello with other schemes', [noShare, { set: { 13: '0004 0403 0503' } }], 'illegal_parameter'],
    ['a second hello with compression', [noShare, { compression: '01' }], 'illegal_parameter'],
    [
      'a second hello with two shares',
      [noShare, { set: { 51: `0029 001d ${BASE_POINT} 0017 0001 04` } }],
      'illegal_parameter',
    ],
    [
      'a second hello that drops a ticket whose hash fits',
      [withTicket(noShare), withTicket({}, null)],
      'illegal_parameter',
    ],
    ['a second hello with a new ticket', [withTicket(noShare, null), withTicket({})], 'illegal_parameter'],
    [
      'a second hello with another ticket',
      [withTicket(noShare), withTicket({}, TICKET.replace('aa', 'bb'))],
      'illegal_parameter',
    ],
    ['a second hello with early data', [noShare, { set: { 42: '' } }], 'illegal_parameter'],
  ]
  for (const [what, flights, alert] of cases) {
    test(what, async () => {
      const { victim, reader } = await scriptedClient(...flights)
      await expectAlert(victim, reader, alert)
    })
  }

  test('nothing in the hello that those cases start from', async () => {
    await fails((await scriptedClient(noShare, {})).victim, 'TLS_TRUNCATED')
  })

  test('no second hello that keeps its ticket, or drops one for another hash', async () => {
    await fails((await scriptedClient(withTicket(noShare), withTicket({}))).victim, 'TLS_TRUNCATED')
    const suites = { suites: '1302' }
    await fails(
      (await scriptedClient({ ...withTicket(noShare), ...suites }, { ...withTicket({}, null), ...suites })).victim,
      'TLS_TRUNCATED',
    )
  })

  test('plain HTTP, without repeating its path', async () => {
    const { victim } = await scriptedClient(bytes('GET /secret HTTP/1.1\r\n'))
    expect((await fails(victim, 'TLS_NOT_TLS', /GET/)).message).not.toContain('secret')
  })

  test('early data only past its allowance, and only if announced', async () => {
    const early = (count) => Array(count).fill(record(23, pattern(40)))
    await fails((await scriptedClient({ set: { 42: '' } }, ...early(32))).victim, 'TLS_TRUNCATED')
    await fails((await scriptedClient({ set: { 42: '', 51: '0000' } }, ...early(3), {})).victim, 'TLS_TRUNCATED')
    await fails(
      (await scriptedClient({ set: { 42: '' } }, ...early(33))).victim,
      'TLS_PROTOCOL',
      /failed authentication/,
    )
    await fails((await scriptedClient({}, ...early(1))).victim, 'TLS_PROTOCOL', /failed authentication/)
    const late = await scriptedClient({ set: { 42: '', 51: '0000' } }, {}, ...early(1))
    await fails(late.victim, 'TLS_PROTOCOL', /failed authentication/)
  })

  test('to try more than four tickets', async () => {
    const sessions = new Map()
    const first = await against('client', () => {}, { client: { sessions } })
    await (await first.victim).write(bytes('x'))
    await (await first.rogue).read()
    const { ticket } = await new SessionSlot(sessions, 'rogue').take()
    // Its binder is wrong, which is fatal only if the ticket is opened.
    for (const [before, code] of [
      [3, 'TLS_PROTOCOL'],
      [4, 'TLS_TRUNCATED'],
    ]) {
      const tickets = [...Array(before).fill(pattern(1)), ticket].flatMap((each) => [vector(2, each), uint(4, 0)])
      const offer = concat([vector(2, ...tickets), vector(2, ...Array(before + 1).fill(vector(1, pattern(32))))])
      const set = { 0: `000c 00 0009 ${toHex(bytes('localhost'))}`, 45: '0101' }
      await fails((await scriptedClient({ set, last: [[41, toHex(offer)]] })).victim, code)
    }
  })
})
