import { Code, ConnectError, createClient, decodeBinaryHeader, encodeBinaryHeader } from '@connectrpc/connect'
import { createGrpcTransport } from '../../../src/grpc.ts'
import { sleep } from '../data.ts'
import { closing, describe, expect, fails, here, peer, test } from '../harness.ts'
import { fakeClock } from '../http/fake-clock.ts'
import { latch, never } from '../http/network.ts'
import { data, END_STREAM, goAway, head, headers, reset, u32 } from '../http2/frames.ts'
import { scriptedClient } from '../http2/scripted.ts'
import { Words } from './service.ts'

/** A client of a @grpc/grpc-js server, under mutual TLS unless `server` says otherwise. */
async function connected(options = {}, server = {}) {
  const { ca, client: identity } = await peer('certificates', 'pki')
  const { port, seen } = await peer('grpc', 'start', server)
  const plain = server.secure === false
  const where = {
    baseUrl: `${plain ? 'http' : 'https'}://localhost:${port}`,
    address: '127.0.0.1',
    transport: here.transport,
  }
  const transport = closing(createGrpcTransport({ ...where, tls: plain ? undefined : { ca, identity }, ...options }))
  const words = createClient(Words, transport)
  return { words, seen, transport, ca, say: async (value, call?) => (await words.unary({ value }, call)).value }
}

/** A unary call that a scripted server has received whole. */
async function scriptedCall(options = {}, value = '') {
  const { transport, accept } = scriptedClient()
  const grpc = closing(createGrpcTransport({ baseUrl: 'http://a.test/prefix', transport, ...options }))
  const outcome = createClient(Words, grpc).unary({ value })
  outcome.catch(() => {})
  const server = await accept()
  const { fields } = await server.take('HEADERS')
  return { outcome, server, accept, fields: Object.fromEntries(fields), message: await server.body(1) }
}

/** Yields each word. A function among them is called and awaited in its turn. */
async function* messages(...steps) {
  for (const step of steps) typeof step === 'function' ? await step() : yield { value: step }
}

async function valuesOf(stream, values = []) {
  for await (const { value } of stream) values.push(value)
  return values
}

async function endsWith(call, code, message?) {
  const error = await call.then(
    () => new Error('It succeeded'),
    (reason) => reason,
  )
  if (!(error instanceof ConnectError)) throw error
  expect(Code[error.code], error.message).toBe(code)
  if (message) expect(error.rawMessage).toMatch(message)
  return error
}

const GRPC = { 'content-type': 'application/grpc' }
const OK = headers(1, { 'grpc-status': 0 }, END_STREAM)
const envelope = (flag, bytes) => data(1, [flag, ...u32(bytes.length), ...bytes])

describe('gRPC to a grpc-js server', () => {
  test('makes all four kinds of call under mutual TLS', async () => {
    const { words, say } = await connected()
    expect([await say('who'), await say('')]).toEqual(['test client', ''])
    expect(await valuesOf(words.split({ value: 'a b c' }))).toEqual(['a', 'b', 'c'])
    expect((await words.join(messages('d', 'e'))).value).toBe('d e')
    expect((await words.join(messages())).value).toBe('')
    const heard = latch()
    const answers = []
    for await (const { value } of words.chat(messages('ping', () => heard, 'pong'))) heard.resolve(answers.push(value))
    expect(answers).toEqual(['PING', 'PONG'])
  })

  test('works without TLS, and carries messages larger than any window', async () => {
    const { say } = await connected({}, { secure: false })
    const long = 'abcdefg'.repeat(200_000)
    expect((await say(long)) === long).toBe(true)
  })

  test('carries metadata both ways, as text and as bytes', async () => {
    const { say } = await connected({ headers: { note: 'mine' } })
    const got = {}
    await say('metadata', {
      headers: { 'raw-bin': encodeBinaryHeader(Uint8Array.of(0, 1, 255, 7)) },
      onHeader: (header) => Object.assign(got, { first: header.get('note') }),
      onTrailer: (trailer) =>
        Object.assign(got, { last: trailer.get('note'), raw: [...decodeBinaryHeader(trailer.get('raw-bin'))] }),
    })
    expect(got).toEqual({ first: 'mine first', last: 'mine last', raw: [7, 255, 1, 0] })
  })

  test('gives the status of a trailers-only answer, and one that follows messages', async () => {
    const { words, say } = await connected()
    const values = []
    for (const call of [
      () => say('fail'),
      () => valuesOf(words.split({ value: 'a b fail' }), values),
      () => words.join(messages('fail', never)),
    ]) {
      const error = await endsWith(call(), 'FailedPrecondition', 'Größe: 100%')
      expect(error.metadata.get('reason')).toBe('asked')
    }
    expect(values).toEqual(['a', 'b'])
  })

  test('ends a call that the server ends first', async () => {
    const { words } = await connected()
    expect(await valuesOf(words.chat(messages('a', 'bye', never)))).toEqual(['A'])
  })

  test('tells the server the deadline, whatever its size', async () => {
    const { say } = await connected()
    for (const [timeoutMs, expected] of [
      [undefined, 300_000],
      [60_000.5, 60_000],
      [2e8, 2e8],
    ]) {
      expect(Math.abs(Number(await say('deadline', { timeoutMs })) - expected)).toBeLessThan(10_000)
    }
    for (const timeoutMs of [0, Number.POSITIVE_INFINITY]) expect(await say('deadline', { timeoutMs })).toBe('Infinity')
  })

  test('ends a call at its deadline or when it is cancelled, and the server hears of it', async () => {
    const { words, say, seen } = await connected({ maxIdleConnections: 1 })
    await say('warm')
    await endsWith(say('hang', { timeoutMs: 50 }), 'DeadlineExceeded')
    const controller = new AbortController()
    const stream = words.split({ value: 'a hang' }, { signal: controller.signal })
    await stream[Symbol.asyncIterator]().next()
    controller.abort()
    await endsWith(valuesOf(stream), 'Canceled')
    while (!(await seen()).cancelled.includes('split')) await sleep(10)
    await say('still')
    expect((await seen()).peers).toHaveLength(1)
  })

  test("fails a call with the error of the caller's own stream", async () => {
    const { words } = await connected()
    const mine = new ConnectError('mine', Code.Aborted)
    expect(await endsWith(words.join(messages('a', () => Promise.reject(mine))), 'Aborted')).toBe(mine)
    await endsWith(words.join(messages(() => Promise.reject(new Error('disk')))), 'Unknown', 'disk')
  })

  test('limits messages in both directions', async () => {
    const { words, say } = await connected({ readMaxBytes: 100, writeMaxBytes: 200 })
    await endsWith(say('a'.repeat(150)), 'ResourceExhausted', /readMaxBytes 100/)
    await endsWith(say('a'.repeat(250)), 'ResourceExhausted', /writeMaxBytes 200/)
    await endsWith(words.join(messages('a'.repeat(250))), 'ResourceExhausted', /writeMaxBytes 200/)
    expect(await say('fits')).toBe('fits')
  })

  test('sends gzip that the server reads', async () => {
    const { say } = await connected({ sendCompression: 'gzip' }, { 'grpc.max_receive_message_length': 1e6 })
    expect(await say('z'.repeat(50_000))).toHaveLength(50_000)
  })

  test('shares one connection, except on Workers, and closes it', async () => {
    const { say, seen, transport } = await connected()
    await Promise.all(['a', 'b', 'c'].map((word) => say(word)))
    expect((await seen()).peers).toHaveLength(here.can.sharedSockets ? 1 : 3)
    await transport.close()
    await endsWith(say('d'), 'Unavailable', /closed/)
  })

  test('says what to change if the server does not offer HTTP/2', async () => {
    const { ca } = await peer('certificates', 'pki')
    const { port } = await peer('http', 'start', { secure: true })
    const transport = createGrpcTransport({
      baseUrl: `https://127.0.0.1:${port}`,
      transport: here.transport,
      tls: { ca },
    })
    const { rawMessage } = await endsWith(createClient(Words, closing(transport)).unary({}), 'Unavailable')
    expect(rawMessage).toMatch(/^The server did not agree to HTTP\/2\. gRPC needs HTTP\/2: turn it on .* by ALPN\.$/)
  })

  test('is Unavailable, with the reason as its cause, if either side does not trust the other', async () => {
    const untrusting = await connected({ tls: {} })
    expect((await endsWith(untrusting.say('a'), 'Unavailable')).cause.code).toBe('CERT_UNTRUSTED')
    const anonymous = await connected({ tls: { ca: untrusting.ca } })
    expect((await endsWith(anonymous.say('a'), 'Unavailable')).cause.code).toMatch(/TLS_ALERT|CLOSED/)
  })
})

describe('gRPC on the wire', () => {
  test('asks as the protocol says, and compresses only what is worth it', async () => {
    const { fields, message } = await scriptedCall({ sendCompression: 'gzip', defaultTimeoutMs: 9000 }, 'hi')
    expect(fields).toMatchObject({
      ':method': 'POST',
      ':path': '/prefix/test.Words/Unary',
      te: 'trailers',
      'content-type': 'application/grpc',
      'grpc-timeout': '9000m',
      'grpc-encoding': 'gzip',
      'grpc-accept-encoding': 'gzip',
    })
    expect([...message]).toEqual([0, 0, 0, 0, 4, 0x0a, 2, 104, 105])
    const large = await scriptedCall({ sendCompression: 'gzip' }, 'z'.repeat(5000))
    expect([large.message[0], large.message.length < 100]).toEqual([1, true])
  })

  test('reads gzip, up to 4 MiB when expanded', async () => {
    async function answered(bytes) {
      const { server, outcome } = await scriptedCall()
      await server.send(head(1, { ...GRPC, 'grpc-encoding': 'gzip' }), envelope(1, bytes), OK)
      return outcome
    }
    const good = await peer('http', 'compress', Uint8Array.of(0x0a, 2, 104, 105), 'gzip')
    expect((await answered(good)).value).toBe('hi')
    await endsWith(answered(good.subarray(0, -8)), 'Internal', /corrupt/)
    await endsWith(answered(await peer('http', 'compress', 2 ** 22 + 1, 'gzip')), 'ResourceExhausted', /4194304/)
  })

  const endings = {
    'a message that says it is over 4 MiB': [[head(1, GRPC), data(1, [0, ...u32(2 ** 22 + 1)])], 'ResourceExhausted'],
    'no status': [[head(1, GRPC), envelope(0, []), data(1, '', END_STREAM)], 'Internal'],
    "a proxy's 503": [[head(1, { ':status': 503 }), data(1, '<html>')], 'Unavailable'],
    'a redirect': [[head(1, { ':status': 307, location: '/other' }, END_STREAM)], 'Unknown'],
    'a malformed response': [[head(1, { Bad: 'name' })], 'Internal'],
    'RST_STREAM with CANCEL': [[reset(1, 'CANCEL')], 'Canceled'],
    'RST_STREAM with ENHANCE_YOUR_CALM': [[reset(1, 'ENHANCE_YOUR_CALM')], 'ResourceExhausted'],
    'RST_STREAM with INADEQUATE_SECURITY': [[reset(1, 'INADEQUATE_SECURITY')], 'PermissionDenied'],
    'RST_STREAM with NO_ERROR, before the status': [[head(1, GRPC), envelope(0, []), reset(1, 'NO_ERROR')], 'Internal'],
    'a lost connection': [[head(1, GRPC), envelope(0, [])], 'Unavailable'],
  }
  for (const [name, [frames, code]] of Object.entries(endings)) {
    test(`is ${code} after ${name}`, async () => {
      const { server, outcome } = await scriptedCall({ maxIdleConnections: 0 })
      await server.send(...frames)
      if (name === 'a lost connection') await server.socket.closeWrite()
      await endsWith(outcome, code)
      // Its stream is freed, or the connection would stay.
      await server.closed()
    })
  }

  test("fails a stream with its trailers' status, even if a proxy has put OK among its headers", async () => {
    const { transport, accept } = scriptedClient()
    const words = createClient(Words, closing(createGrpcTransport({ baseUrl: 'http://a.test', transport })))
    const failing = endsWith(valuesOf(words.split({})), 'DataLoss')
    const server = await accept()
    await server.body(1)
    const status = headers(1, { 'grpc-status': Code.DataLoss }, END_STREAM)
    await server.send(head(1, { ...GRPC, 'grpc-status': 0 }), envelope(0, []), status)
    await failing
  })

  const details = (code) => encodeBinaryHeader(Uint8Array.of(0x08, code, 0x12, 2, 104, 105))
  const untidy = {
    'a % that is no escape': [{ 'grpc-message': 'disk 100% full, %41' }, 'disk 100% full, A'],
    'escapes that are not UTF-8': [{ 'grpc-message': 'caf%E9' }, 'caf\ufffd'],
    'UTF-8 that is not escaped': [{ 'grpc-message': 'Gr\xc3\xb6\xc3\x9fe' }, 'Größe'],
    'a space at the end': [{ 'grpc-status': '8 ', 'grpc-message': 'full ' }, 'full'],
    'a status that is repeated': [{ 'grpc-status': '8, 8' }, 'full'],
    'details that are not base64': [{ 'grpc-status-details-bin': '!!' }, 'full'],
    'details that say OK': [{ 'grpc-status-details-bin': details(0) }, 'full'],
    'details with another code': [{ 'grpc-status-details-bin': details(5) }, 'full'],
    'details that agree': [{ 'grpc-status-details-bin': details(8) }, 'hi'],
    'a code from the future': [{ 'grpc-status': 99 }, 'full', 'Unknown'],
  }
  for (const [name, [fields, message, code = 'ResourceExhausted']] of Object.entries(untidy)) {
    test(`keeps a server's status with ${name}, in headers or trailers`, async () => {
      const status = { 'grpc-status': 8, 'grpc-message': 'full', ...fields }
      for (const frames of [
        [head(1, { ...GRPC, ...status }, END_STREAM)],
        [head(1, GRPC), headers(1, status, END_STREAM)],
      ]) {
        const { server, outcome } = await scriptedCall()
        await server.send(...frames)
        expect((await endsWith(outcome, code)).rawMessage).toBe(message)
      }
    })
  }

  test("keeps a server's status whatever the HTTP status, content type or encoding around it", async () => {
    for (const fields of [
      {},
      { ...GRPC, ':status': 503 },
      { 'content-type': 'application/grpc; charset=utf-8' },
      { 'content-type': 'application/grpc-web' },
      { ...GRPC, 'grpc-encoding': 'snappy' },
    ]) {
      const { server, outcome } = await scriptedCall()
      await server.send(head(1, { ...fields, 'grpc-status': 8, 'grpc-message': 'full' }, END_STREAM))
      await endsWith(outcome, 'ResourceExhausted', 'full')
    }
  })

  test('takes the remedy that it names for a header of HTTP/1.1', async () => {
    const answer = [head(1, { ...GRPC, connection: 'keep-alive' }), envelope(0, []), OK]
    const [strict, lenient] = [await scriptedCall(), await scriptedCall({ lenient: true })]
    for (const { server } of [strict, lenient]) await server.send(...answer)
    await endsWith(strict.outcome, 'Internal', /lenient: true/)
    expect((await lenient.outcome).value).toBe('')
  })

  test('gives up a stream whose path has died, with pingInterval', async () => {
    const clock = await fakeClock()
    const { server, outcome } = await scriptedCall({ pingInterval: 30_000 })
    await server.send(head(1, GRPC))
    await clock.advance(50_000)
    await endsWith(outcome, 'Unavailable', /did not answer a PING/)
  })

  test('makes a call again that the server did not take', async () => {
    const { server, accept, outcome, message } = await scriptedCall({}, 'again')
    await server.send(goAway(0))
    const second = await accept()
    expect(await second.body(1)).toEqual(message)
    await second.send(head(1, GRPC), data(1, message), OK)
    expect((await outcome).value).toBe('again')
  })

  test('refuses options that it would not honour', async () => {
    const baseUrl = 'https://a.test'
    const mistakes = [
      [{ baseUrl: 'a.test:50051' }, /must start with http/],
      [{ baseUrl: 'http://a.test', tls: { ca: 'x' } }, /Begin baseUrl with https/],
      [{ baseUrl: `${baseUrl}?a` }, /query/],
      [{ baseUrl, nodeOptions: {} }, /Unknown name "nodeOptions"/],
      [{ baseUrl, sendCompression: 'br' }, /only be 'gzip'/],
      [{ baseUrl, readMaxBytes: '9' }, /readMaxBytes/],
      [{ baseUrl, interceptors: [1] }, /interceptors/],
    ]
    for (const [options, message] of mistakes)
      await fails(() => createGrpcTransport(options), 'INVALID_ARGUMENT', message)
  })
})
