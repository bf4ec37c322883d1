import { socketPair, withDeadline } from '../../../src/index.ts'
import { bytes, text } from '../data.ts'
import { describe, expect, fails, test } from '../harness.ts'

describe('withDeadline', () => {
  test('times a silent peer out, breaks the connection, and stays failed', async () => {
    const [near, far] = socketPair()
    const socket = withDeadline(near, { timeout: 5 })
    const error = await fails(socket.read(), 'TIMEOUT', /5 ms waiting for data/)
    await expect(socket.write(bytes('x'))).rejects.toBe(error)
    await fails(far.read(), 'CLOSED')
  })

  test('gives every pending wait the same timeout', async () => {
    const socket = withDeadline(socketPair()[0], { timeout: 5 })
    await Promise.all([fails(socket.write(new Uint8Array(100_000)), 'TIMEOUT'), fails(socket.read(), 'TIMEOUT')])
  })

  test("rejects with the signal's reason, during a wait or before it", async () => {
    const controller = new AbortController()
    const reading = withDeadline(socketPair()[0], { signal: controller.signal }).read()
    controller.abort('stop')
    await expect(reading).rejects.toBe('stop')
    await expect(withDeadline(socketPair()[0], { signal: controller.signal }).write(bytes('x'))).rejects.toBe('stop')
  })

  test('shows the peer no clean end when it is closed after the signal aborted between writes', async () => {
    const [near, far] = socketPair()
    const controller = new AbortController()
    const socket = withDeadline(near, { signal: controller.signal })
    controller.abort()
    await socket.close()
    await fails(far.read(), 'CLOSED', /aborted/)
  })

  test('refuses what is not a socket, such as a connect that was not awaited', async () => {
    await fails(() => withDeadline(Promise.resolve(socketPair()[0]), {}), 'INVALID_ARGUMENT', /await/)
  })

  test('puts one listener on a shared signal, and leaves none', async () => {
    const listeners = new Set()
    const signal = {
      throwIfAborted() {},
      addEventListener: (_, listener) => listeners.add(listener),
      removeEventListener: (_, listener) => listeners.delete(listener),
    }
    const pairs = Array.from({ length: 20 }, socketPair)
    const reads = pairs.map(([near]) => withDeadline(near, { signal }).read())
    expect(listeners.size).toBe(1)
    await Promise.all([...reads, ...pairs.map(([, far]) => far.close())])
    expect(listeners.size).toBe(0)
  })

  test('does not fire at once for a timeout too long for a timer', async () => {
    const [near, far] = socketPair()
    const reading = withDeadline(near, { timeout: 2 ** 32 }).read()
    setTimeout(() => far.write(bytes('late')), 10)
    expect(text(await reading)).toBe('late')
  })

  test('refuses a wrong timeout, signal or option', async () => {
    const wrong = [
      { timeout: 0 },
      { timeout: '5' },
      { timeout: Number.NaN },
      { signal: new AbortController() },
      { timeOut: 5 },
    ]
    for (const options of wrong) await fails(() => withDeadline(socketPair()[0], options), 'INVALID_ARGUMENT')
  })
})
