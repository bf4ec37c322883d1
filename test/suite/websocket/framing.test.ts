import { concat, encodeUtf8 } from '../../../src/core/io/bytes.ts'
import { ByteBuilder } from '../../../src/core/websocket/byte-builder.ts'
import { FrameParser } from '../../../src/core/websocket/frame-parser.ts'
import { appendFrame } from '../../../src/core/websocket/frames.ts'
import { expectSameBytes, fromHex, pattern } from '../data.ts'
import { describe, expect, test } from '../harness.ts'
import { BINARY, CLOSE, CONTINUATION, closePayload, frame, PING, PONG, roles, settle, TEXT } from './scripted.ts'

function encodeFrame(opcode, payload, final, mask?) {
  const output = new ByteBuilder()
  appendFrame(output, { opcode, final }, payload, mask)
  return output.take()
}

function parse(role, bytes, chunkSize) {
  const parser = new FrameParser(role, 1_000_000)
  const results = []
  for (let start = 0; start < bytes.length; start += chunkSize) {
    parser.push(bytes.subarray(start, start + chunkSize))
    for (let received = parser.next(); received; received = parser.next()) results.push(received)
  }
  return results.filter(({ kind }) => kind !== 'fragment')
}

describe('WebSocket frames', () => {
  test('the examples of RFC 6455 §5.7 are read and written', () => {
    const hello = encodeUtf8('Hello')
    const key = 0x37fa213d
    const text = { kind: 'message', message: 'Hello' }
    const examples = [
      ['8105 48656c6c6f', 'client', text, encodeFrame(TEXT, hello, true)],
      ['8185 37fa213d 7f9f4d5158', 'server', text, encodeFrame(TEXT, hello, true, key)],
      ['8905 48656c6c6f', 'client', { kind: 'ping', bytes: hello }, encodeFrame(PING, hello, true)],
      ['8a85 37fa213d 7f9f4d5158', 'server', { kind: 'pong', bytes: hello }, encodeFrame(PONG, hello, true, key)],
      [
        '0103 48656c 8002 6c6f',
        'client',
        text,
        concat([encodeFrame(TEXT, hello.subarray(0, 3), false), encodeFrame(CONTINUATION, hello.subarray(3), true)]),
      ],
    ]
    for (const [hex, role, expected, written] of examples) {
      expect(written).toEqual(fromHex(hex))
      for (const size of [1, 3, 100]) expect(parse(role, fromHex(hex), size)).toEqual([expected])
    }
    expect(encodeFrame(BINARY, pattern(256), true).subarray(0, 4)).toEqual(fromHex('827e 0100'))
    expect(encodeFrame(BINARY, pattern(65_536), true).subarray(0, 10)).toEqual(fromHex('827f 0000000000010000'))
  })

  test('fragments are unmasked at every alignment, and the chunks that held them are left unchanged', () => {
    for (const first of [0, 1, 2, 3, 257]) {
      for (const length of [255, 256, 257, 258, 259, 70_001]) {
        const data = pattern(first + length)
        const bytes = concat([
          frame(BINARY, data.subarray(0, first), { fin: false, masked: true }),
          frame(CONTINUATION, data.subarray(first), { masked: true }),
        ])
        const before = bytes.slice()
        const [{ message }] = parse('server', bytes, 101)
        expectSameBytes(message, data)
        expect(message.buffer.byteLength).toBe(data.length)
        expectSameBytes(bytes, before)
      }
    }
  })
})

for (const [role, open] of Object.entries(roles)) {
  describe(`a WebSocket ${role}`, () => {
    test('writes each length in its shortest form, masked only as a client, with a fresh key', async () => {
      const { socket, peer } = await open()
      const sizes = { 0: 0, 125: 0, 126: 2, 65535: 2, 65536: 8 }
      for (const [length, size] of Object.entries(sizes)) {
        socket.send(pattern(Number(length)))
        const sent = await peer.hear()
        expect(sent).toMatchObject({ fin: true, rsv: 0, opcode: BINARY, size })
        expectSameBytes(sent.payload, pattern(Number(length)))
      }
      const keys = new Set()
      for (let count = 0; count < 200; count++) socket.send('é')
      for (let count = 0; count < 200; count++) {
        const { opcode, text, key } = await peer.hear()
        expect([opcode, text]).toEqual([TEXT, 'é'])
        keys.add(key?.join())
      }
      if (role === 'server') expect([...keys]).toEqual([undefined])
      else expect(keys.size).toBeGreaterThan(198)
    })

    test('joins fragments, with control frames between them and a character split across them', async () => {
      const { peer, next } = await open()
      const bytes = encodeUtf8('\ufeffκόσμε 🌍')
      await peer.say(TEXT, '', { fin: false })
      for (const byte of bytes) {
        await peer.say(CONTINUATION, [byte], { fin: false })
        await peer.say(PONG, 'unasked')
        await peer.say(PING, [byte])
        expect(await peer.hear()).toMatchObject({ opcode: PONG, payload: Uint8Array.of(byte) })
      }
      await peer.say(CONTINUATION, '')
      await peer.send(concat([peer.encode(BINARY, [0xff]), peer.encode(TEXT, ''), peer.encode(BINARY, '')]))
      const messages = [await next(), await next(), await next(), await next()]
      expect(messages).toEqual(['\ufeffκόσμε 🌍', Uint8Array.of(0xff), '', new Uint8Array()])
    })

    test('sends a long message in fragments, with a pong between them but no other message', async () => {
      const { socket, peer } = await open()
      const data = pattern(600_000)
      socket.send(data)
      socket.send('after')
      await peer.say(PING, pattern(125))
      await settle()
      const frames = []
      while (frames.at(-1)?.opcode !== TEXT) frames.push(await peer.hear())
      expect(frames.map(({ opcode, fin }) => [opcode, fin])).toEqual([
        [BINARY, false],
        [PONG, true],
        [CONTINUATION, false],
        [CONTINUATION, true],
        [TEXT, true],
      ])
      expect(frames[1].payload).toEqual(pattern(125))
      expectSameBytes(concat([0, 2, 3].map((index) => frames[index].payload)), data)
    })

    const unfinished = (opcode, data) => [opcode, data, { fin: false }]
    const faults = {
      'the wrong masking': [1002, /masked frame/, [[TEXT, 'a', { masked: role === 'client' }]]],
      'a reserved bit': [1002, /reserved bit/, ...[1, 2, 4].map((rsv) => [[TEXT, 'a', { rsv }]])],
      'an unknown opcode': [1002, /unknown opcode/, ...[3, 4, 5, 6, 7, 11, 12, 13, 14, 15].map((code) => [[code]])],
      'a length that is not in its shortest form': [
        1002,
        /shortest/,
        [[BINARY, pattern(125), { size: 2 }]],
        [[BINARY, '', { size: 8, length: 65_535 }]],
      ],
      'a length with its top bit set': [1002, /top bit/, [[BINARY, '', { length: 2n ** 63n }]]],
      'a long control frame': [1002, /over 125/, ...[PING, PONG, CLOSE].map((code) => [[code, pattern(126)]])],
      'a fragmented control frame': [1002, /fragmented/, ...[PING, PONG, CLOSE].map((code) => [unfinished(code)])],
      'a continuation of nothing': [1002, /no message/, [[CONTINUATION, 'a']], [unfinished(CONTINUATION, 'a')]],
      'a message inside another': [
        1002,
        /new message/,
        ...[TEXT, BINARY].map((code) => [unfinished(TEXT, 'a'), [code, 'b']]),
      ],
      'text that is not UTF-8': [
        1007,
        /UTF-8/,
        // A stray byte, an overlong form, a surrogate, a code point past U+10FFFF, and a character that is cut short.
        ...['80', 'c0af', 'eda080', 'f4908080', 'e282'].map((hex) => [[TEXT, fromHex(hex)]]),
        [unfinished(TEXT, [0xe2]), [CONTINUATION, [0x28, 0xa1]]],
        [[CLOSE, closePayload(1000, [0xff])]],
      ],
      'half a close code': [1002, /half/, [[CLOSE, [3]]]],
      'a close code that may not be sent': [
        1002,
        /status code/,
        ...[0, 999, 1004, 1005, 1006, 1015, 1016, 2999, 5000].map((code) => [[CLOSE, closePayload(code)]]),
      ],
      'a message over the limit, as soon as its header says so': [
        1009,
        /maxMessageSize/,
        [[BINARY, '', { length: 1001 }]],
        [[BINARY, '', { length: 2 ** 32 + 1 }]],
        [unfinished(TEXT, 'a'.repeat(1000)), [CONTINUATION, 'a']],
      ],
    }
    for (const [name, [code, message, ...cases]] of Object.entries(faults)) {
      test(`fails the connection with ${code} for ${name}, and processes nothing after it`, async () => {
        for (const frames of cases) {
          const { peer, ended, messages, events } = await open({ maxMessageSize: 1000 })
          const all = [[TEXT, 'a'.repeat(1000)], ...frames, [PING], [TEXT, 'after'], [CLOSE, closePayload(1000)]]
          await peer.send(concat(all.map((each) => peer.encode(...each))))
          expect(await peer.hear()).toMatchObject({ opcode: CLOSE, code })
          expect(await peer.rest()).toBe('')
          await peer.socket.close()
          const { error, ...close } = await ended
          expect(close).toEqual({ code: 1006, reason: '', wasClean: false })
          expect(error.code).toBe(code === 1009 ? 'LIMIT' : 'WEBSOCKET_PROTOCOL')
          expect(error.message).toMatch(message)
          expect([messages, events]).toEqual([['a'.repeat(1000)], ['open', 'message', 'error', 'close']])
        }
      })
    }

    test('gives up on a flood of frames that carry no data', async () => {
      for (const [opcode, options] of [[PING], [PONG], [CONTINUATION, { fin: false }]]) {
        const { peer, ended } = await open({ closeTimeout: 1 })
        await peer.say(TEXT, 'a', { fin: false })
        peer.send(concat(Array(12_000).fill(peer.encode(opcode, '', options)))).catch(() => {})
        expect((await ended).error).toMatchObject({ code: 'LIMIT', message: expect.stringContaining('flood') })
      }
    })

    test('takes any number of pings among data, and queues few pongs for a peer that does not read', async () => {
      const { socket, peer, next } = await open()
      socket.send(pattern(200_000))
      const pair = concat([peer.encode(PING, 'early'), peer.encode(CONTINUATION, 'a', { fin: false })])
      await peer.say(TEXT, '', { fin: false })
      await peer.send(concat([...Array(12_000).fill(pair), peer.encode(PING, 'last'), peer.encode(CONTINUATION)]))
      expect(await next()).toHaveLength(12_000)
      let frames = 0
      while ((await peer.hear()).text !== 'last') frames++
      expect(frames).toBeLessThan(200)
    })
  })
}
