import { withUnread } from '../../../src/core/io/socket.ts'
import { fromStreams, Reader, socketPair, toStreams } from '../../../src/index.ts'
import { bytes, sleep, text } from '../data.ts'
import { describe, expect, fails, test } from '../harness.ts'

const streamOf = (...chunks) =>
  new ReadableStream({
    pull: (controller) => (chunks.length ? controller.enqueue(chunks.shift()) : controller.close()),
  })

describe('socketPair', () => {
  test('after an abort, gives what was written and then fails', async () => {
    const [near, far] = socketPair()
    await near.write(bytes('part'))
    await near.abort()
    expect(text(await far.read())).toBe('part')
    await fails(far.read(), 'CLOSED', /aborted/)
  })

  test('fails a blocked write when the peer closes', async () => {
    const [near, far] = socketPair()
    await Promise.all([fails(near.write(new Uint8Array(100_000)), 'CLOSED', /peer closed/), far.close()])
  })

  test('closes when it is disposed of', async () => {
    const [near, far] = socketPair()
    {
      await using _ = near
    }
    expect(await far.read()).toBeNull()
  })
})

describe('withUnread', () => {
  test('gives the unread bytes first, but not after a close', async () => {
    const [near, far] = socketPair()
    await far.write(bytes('second'))
    await far.closeWrite()
    expect(text(await new Reader(withUnread(near, bytes('first '))).readToEnd())).toBe('first second')
    const closed = withUnread(near, bytes('x'))
    await closed.close()
    await fails(closed.read(), 'CLOSED')
  })
})

describe('toStreams', () => {
  test('pipes both ways, and closes the socket once both have ended', async () => {
    const [near, far] = socketPair()
    const { readable, writable } = toStreams(near)
    const echoing = readable.pipeTo(writable)
    await far.write(bytes('echo'))
    await far.closeWrite()
    expect(text(await new Reader(far).readToEnd())).toBe('echo')
    await echoing
    await fails(near.read(), 'CLOSED')
  })

  test('shows the peer a broken connection when the source of a pipe fails', async () => {
    const [near, far] = socketPair()
    const source = new ReadableStream({ pull: (controller) => controller.error(new Error('disk')) })
    await expect(source.pipeTo(toStreams(near).writable)).rejects.toThrow('disk')
    await fails(far.read(), 'CLOSED', /aborted/)
  })

  test('can be aborted while a write is blocked', async () => {
    const [near, far] = socketPair()
    const writer = toStreams(near).writable.getWriter()
    const writing = writer.write(new Uint8Array(100_000)).catch(() => 'failed')
    await sleep(5)
    await writer.abort().catch(() => {})
    expect(await writing).toBe('failed')
    await fails(new Reader(far).readToEnd(), 'CLOSED')
  })

  test('refuses what is not a socket', () => fails(() => toStreams(new TransformStream()), 'INVALID_ARGUMENT'))

  test('closes the socket when the readable side is cancelled', async () => {
    const [near, far] = socketPair()
    await toStreams(near).readable.cancel()
    expect(await far.read()).toBeNull()
  })
})

describe('fromStreams', () => {
  test('skips empty chunks and refuses text', async () => {
    const socket = fromStreams({ readable: streamOf(bytes(''), bytes('a'), 'text'), writable: new WritableStream() })
    expect(text(await socket.read())).toBe('a')
    await fails(socket.read(), 'INVALID_ARGUMENT')
  })

  test("reports a stream's failure as CLOSED, and still reads what had come", async () => {
    const cause = new Error('unplugged')
    const writable = new WritableStream({ write: () => Promise.reject(cause) })
    const socket = fromStreams({ readable: streamOf(bytes('why')), writable })
    const error = await fails(socket.write(bytes('a')), 'CLOSED', /unplugged/)
    expect(error.cause).toBe(cause)
    await expect(socket.write(bytes('b'))).rejects.toBe(error)
    expect(text(await socket.read())).toBe('why')
  })

  test('refuses streams that are missing or locked', async () => {
    const streams = new TransformStream()
    fromStreams(streams)
    await fails(() => fromStreams(streams), 'INVALID_ARGUMENT', /locked/)
    await fails(() => fromStreams({ readable: streamOf() }), 'INVALID_ARGUMENT')
  })
})
