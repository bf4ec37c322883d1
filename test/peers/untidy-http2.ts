// HTTP/2 responses that RFC 9113 calls malformed, with what we make of each. test/interop checks that against curl and Chromium.
import { createServer } from 'node:tls'
import { HpackDecoder } from '../../src/core/http/http2/hpack/decoder.ts'
import { ACK, data, END_STREAM, frame, head, headers, numberAt, settings, TYPES } from '../suite/http2/frames.ts'
import { pki } from './certificates.ts'
import { listenOnLoopback } from './loopback.ts'

const HELLO = (stream) => data(stream, 'hello', END_STREAM)
const withFields = (fields) => (stream) => [head(stream, fields), HELLO(stream)]
const withTrailers = (fields) => (stream) => [head(stream), data(stream, 'hello'), headers(stream, fields, END_STREAM)]

/** `read` and `lenient` give "hello", by default and only with that option. `refused` never gives a body. */
const ANSWERS = {
  read: {
    'nothing untidy': withFields({}),
    'a value that ends in a space': withFields({ x: 'a; ' }),
    'a value that ends in a tab': withFields({ x: 'a\t' }),
    'a value that begins with a space': withFields({ x: ' a' }),
    'a value that is only a space': withFields({ x: ' ' }),
    'a trailer that ends in a space': withTrailers({ x: 'a ' }),
    'a length that ends in a space': withFields({ 'content-length': '5 ' }),
    'a high byte in a value': withFields({ x: 'caf\xe9' }),
    'a control character in a value': withFields({ x: 'a\x01b' }),
    'a length that is listed twice': withFields({ 'content-length': '5, 5' }),
    'te: trailers': withFields({ te: 'trailers' }),
  },
  lenient: {
    'connection: keep-alive': withFields({ connection: 'keep-alive' }),
    'connection: close': withFields({ connection: 'close' }),
    'keep-alive': withFields({ 'keep-alive': 'timeout=5' }),
    'proxy-connection': withFields({ 'proxy-connection': 'keep-alive' }),
    upgrade: withFields({ upgrade: 'h2,h2c' }),
    'te: gzip': withFields({ te: 'gzip' }),
    'connection in the trailers': withTrailers({ connection: 'close' }),
  },
  refused: {
    'transfer-encoding': withFields({ 'transfer-encoding': 'chunked' }),
    'NUL in a value': withFields({ x: 'a\0b' }),
    'CR in a value': withFields({ x: 'a\rb' }),
    'LF in a value': withFields({ x: 'a\nb' }),
    'an upper-case name': withFields({ 'X-Name': 'a' }),
    'a space in a name': withFields({ 'x name': 'a' }),
    'an empty name': withFields({ '': 'a' }),
    'an unknown pseudo-header': withFields({ ':other': 'a' }),
    'a reason after the status': withFields({ ':status': '200 OK' }),
    'no status': (stream) => [headers(stream, { x: 'a' }), HELLO(stream)],
    'a status after another field': (stream) => [headers(stream, { x: 'a', ':status': 200 }), HELLO(stream)],
    'a length that is too long': withFields({ 'content-length': 9 }),
    'a length that is too short': withFields({ 'content-length': 2 }),
    'a length that is no number': withFields({ 'content-length': 'five' }),
    'data before the head': (stream) => [HELLO(stream)],
  },
}

export const rows = Object.entries(ANSWERS).flatMap(([verdict, answers]) =>
  Object.entries(answers).map(([name, answer]) => ({ name, verdict, answer })),
)

/** Answers /0, /1 and so on with those of `rows`, and any other path with a page. */
export async function serve() {
  const options = { ...(await pki()).server, ALPNProtocols: ['h2'] }
  return listenOnLoopback(createServer(options, answerRequests))
}

function answerRequests(socket) {
  const decoder = new HpackDecoder()
  let input = Buffer.alloc(0)
  /** Where the next frame begins. The client's preface comes before the first. */
  let offset = 24
  socket.on('error', () => {}).write(settings())
  socket.on('data', (chunk) => {
    input = Buffer.concat([input, chunk])
    while (input.length >= offset + 9 && input.length >= offset + 9 + numberAt(input, offset, 3)) {
      const [type, flags, stream] = [TYPES[input[offset + 3]], input[offset + 4], numberAt(input, offset + 5)]
      const payload = input.subarray(offset + 9, offset + 9 + numberAt(input, offset, 3))
      offset += 9 + payload.length
      if (type === 'SETTINGS' && flags !== ACK) socket.write(frame('SETTINGS', ACK, 0))
      if (type !== 'HEADERS') continue
      // Chromium puts five bytes of priority first.
      const fields = Object.fromEntries(decoder.decode(payload.subarray(flags & 0x20 ? 5 : 0), 65_536))
      const answer = rows[fields[':path'].slice(1)]?.answer ?? withFields({ 'content-type': 'text/html' })
      socket.write(Buffer.concat(answer(stream)))
    }
  })
}
