import { readRequestHead } from '../../../../src/core/http/http1/head.ts'
import { concat, encodeLatin1 } from '../../../../src/core/io/bytes.ts'
import { FrameParser } from '../../../../src/core/websocket/frame-parser.ts'
import { answerHandshake } from '../../../../src/core/websocket/server-handshake.ts'
import { Reader } from '../../../../src/index.ts'
import { pattern } from '../../data.ts'
import {
  BINARY,
  CLOSE,
  CONTINUATION,
  closePayload,
  frame,
  handshake,
  PING,
  PONG,
  TEXT,
} from '../../websocket/scripted.ts'

const conversations = [
  [[TEXT, 'κόσμε'], [BINARY, pattern(300)], [PONG], [CLOSE, closePayload(1000, 'adiós')]],
  [
    [TEXT, [0xe2], { fin: false }],
    [PING, 'a'],
    [CONTINUATION, '', { fin: false }],
    [CONTINUATION, [0x82, 0xac]],
    [CLOSE],
  ],
]

const frames = (role) => ({
  name: `WebSocket frames to a ${role}`,
  seeds: async () =>
    conversations.map((list) =>
      concat(list.map(([opcode, data, options]) => frame(opcode, data, { ...options, masked: role === 'server' }))),
    ),
  async run(source) {
    const parser = new FrameParser(role, 1000)
    const results = []
    for (let chunk = await source.read(); chunk; chunk = await source.read()) {
      parser.push(chunk)
      for (let received = parser.next(); received; received = parser.next()) results.push(received)
    }
    return results
  },
})

const opening = {
  name: 'WebSocket handshakes',
  seeds: async () => [
    encodeLatin1(handshake({ 'Sec-WebSocket-Protocol': 'a, chat', 'Sec-WebSocket-Extensions': 'x; a="\\1"; b, y' })),
  ],
  async run(source) {
    const head = await readRequestHead(new Reader(source))
    return head && answerHandshake({ ...head, httpVersion: head.version }, ['chat'])
  },
}

export const targets = [frames('client'), frames('server'), opening]
