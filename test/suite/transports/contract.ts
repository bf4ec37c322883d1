// What every Socket and every Transport must do, as tests.
import { connect, Reader } from '../../../src/index.ts'
import { bytes, expectSameBytes, pattern, sleep, text } from '../data.ts'
import { closing, expect, fails, loopback, peer, test } from '../harness.ts'

const readAll = (socket) => new Reader(socket).readToEnd()

/** Two ends of a TCP path: the first through `transport`, and the second through the runtime's usual one. */
export async function endsThrough(transport) {
  const { port } = await peer('tcp', 'junction')
  const near = closing(await connect({ ...loopback(port), transport }))
  return [near, closing(await connect(loopback(port)))]
}

/**
 * `open` gives the socket under test, and its peer. `endsBothWays` says if that socket is known to lack half-close.
 * `slowInBulk` leaves the two tests that move megabytes to `npm run test:all`.
 */
export function socketContract(open, endsBothWays = () => false, slowInBulk = false) {
  test('delivers writes in call order, whatever their size, when none is awaited', async () => {
    const [near, far] = await open()
    const parts = [1, 0, 70_000, 3, 16_384, 16_385, 0, 300_000, 1].map((size, index) => pattern(size, index))
    const [received] = await Promise.all([readAll(far), ...parts.map((part) => near.write(part)), near.closeWrite()])
    let offset = 0
    for (const part of parts) {
      expectSameBytes(received.subarray(offset, offset + part.length), part)
      offset += part.length
    }
    expect(received.length).toBe(offset)
  })

  test(
    'carries writes too large for one system call, both ways at once',
    async () => {
      const [near, far] = await open()
      const data = pattern(5_000_000)
      const [up, down] = [data.subarray(7), data.subarray(0, 1_000_000)]
      const send = (socket, what) => socket.write(what).then(() => socket.closeWrite())
      const [there, back] = await Promise.all([readAll(far), readAll(near), send(near, up), send(far, down)])
      expectSameBytes(there, up)
      expectSameBytes(back, down)
    },
    { slow: slowInBulk },
  )

  test('lets the caller reuse what it wrote, and keep what it read', async () => {
    const [near, far] = await open()
    const buffer = new Uint8Array(1)
    const kept = []
    for (const value of [1, 2, 3]) {
      const echoed = far.read().then((chunk) => far.write(chunk))
      await near.write(buffer.fill(value))
      buffer.fill(0)
      kept.push(await near.read())
      await echoed
    }
    expect(kept.map((chunk) => [...chunk])).toEqual([[1], [2], [3]])
  })

  test('reads on after closeWrite, and refuses to write', async () => {
    const [near, far] = await open()
    await near.write(bytes('question'))
    await Promise.all([near.closeWrite(), near.closeWrite()])
    await fails(near.write(bytes('more')), 'CLOSED')
    expect(text(await readAll(far))).toBe('question')
    await far.write(bytes('answer'))
    await far.closeWrite()
    expect(text(await readAll(near))).toBe('answer')
  })

  test("writes on after the peer's closeWrite, and reports the end each time", async () => {
    const [near, far] = await open()
    await far.closeWrite()
    expect([await near.read(), await near.read()]).toEqual([null, null])
    await sleep(5)
    if (endsBothWays()) return fails(near.write(bytes('too late')), 'CLOSED')
    await near.write(bytes('still here'))
    await near.closeWrite()
    expect(text(await readAll(far))).toBe('still here')
  })

  test('on close, sends what had settled and then a clean end', async () => {
    const [near, far] = await open()
    // A round trip first, so that nothing such as a session ticket is left unread.
    await far.write(bytes('!'))
    await near.read()
    await near.write(bytes('last words'))
    await near.close()
    expect(text(await readAll(far))).toBe('last words')
  })

  test('on close, ends a pending read and every later call, and lets the peer know', async () => {
    const [near, far] = await open()
    const reading = fails(near.read(), 'CLOSED')
    await sleep(5)
    await Promise.all([near.close(), near.close(), reading])
    await fails(near.read(), 'CLOSED')
    await fails(near.write(bytes('late')), 'CLOSED')
    await fails(near.closeWrite(), 'CLOSED')
    expect([null, 'CLOSED', 'TLS_TRUNCATED']).toContain(await far.read().catch((error) => error.code))
  })

  test(
    'holds writes back while the peer does not read, goes on when it does, and can be closed meanwhile',
    async () => {
      const [near, far] = await open()
      const block = new Uint8Array(262_144)
      // Far more than the buffers of every hop together.
      const tooMuch = 200_000_000
      let accepted = 0
      const writing = (async () => {
        for (; accepted < tooMuch; accepted += block.length) await near.write(block)
      })().catch((error) => error)
      const stall = async () => {
        for (let before = -1; before !== accepted; await sleep(50)) before = accepted
      }
      await stall()
      expect(accepted).toBeLessThan(tooMuch)
      for (const stalledAt = accepted; accepted === stalledAt; ) await far.read()
      await stall()
      await near.close()
      expect((await writing)?.code).toBe('CLOSED')
    },
    { slow: slowInBulk },
  )

  test('refuses text, and stays usable', async () => {
    const [near, far] = await open()
    await fails(near.write('text'), 'INVALID_ARGUMENT')
    await near.write(bytes('b'))
    expect(text(await far.read())).toBe('b')
  })
}

/** `makeTransport` gives the transport under test, and `dial` is a function that takes dial options. */
export function connectContract(makeTransport, dial) {
  test('reports a refusal', async () => {
    const { port } = await peer('tcp', 'refusing')
    await fails(dial({ ...loopback(port), transport: await makeTransport() }), 'CONNECT_FAILED', new RegExp(`:${port}`))
  })

  test("rejects with the signal's reason when it is aborted before or during the connect", async () => {
    const { port } = await peer('tcp', 'scripted')
    const controller = new AbortController()
    const reason = new Error('changed my mind')
    const options = { ...loopback(port), transport: await makeTransport(), signal: controller.signal }
    const attempt = dial(options)
    controller.abort(reason)
    await expect(attempt).rejects.toBe(reason)
    await expect(dial(options)).rejects.toBe(reason)
  })
}
