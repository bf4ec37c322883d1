import { execFile } from 'node:child_process'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { promisify } from 'node:util'
import { afterEach, expect, test, vi } from 'vitest'
import { connect, listen } from '../../src/index.ts'
import { ReadCondition } from '../../src/transports/node/read-condition.ts'
import { closing } from '../launch/closing.ts'

afterEach(() => {
  vi.useRealTimers()
  vi.unstubAllGlobals()
})

function readers(count) {
  const woken = []
  const conditions = Array.from({ length: count }, () => new ReadCondition())
  for (const [index, condition] of conditions.entries()) {
    condition.wait().then(() => woken.push(index))
    closing({ close: () => condition.wakeAll() })
  }
  return { conditions, woken }
}

test('readers whose data came in one turn go on together at its end, in order, and no other does', async () => {
  const { conditions, woken } = readers(3)
  for (const index of [2, 0, 2]) {
    conditions[index].wakeWithOthers()
    await null
  }
  expect(woken).toEqual([])
  await nextTurn()
  expect(woken).toEqual([2, 0])
})

test('the only reader goes on at once, however many waited before', async () => {
  const { conditions, woken } = readers(2)
  conditions[0].wait()
  conditions[0].wakeAll()
  conditions[0].wakeAll()
  conditions[1].wakeWithOthers()
  await null
  expect(woken).toEqual([0, 1])
})

test('on Workers every reader goes on at once', async () => {
  vi.stubGlobal('navigator', { userAgent: 'Cloudflare-Workers' })
  const { conditions, woken } = readers(2)
  conditions[1].wakeWithOthers()
  await null
  expect(woken).toEqual([1])
})

test('on Bun every reader goes on at once', async () => {
  process.versions.bun = '1.0.0'
  closing({ close: () => delete process.versions.bun })
  const { conditions, woken } = readers(2)
  conditions[1].wakeWithOthers()
  await null
  expect(woken).toEqual([1])
})

test("sockets are read under a test runner's fake timers, and data comes before the end", async () => {
  const server = await closing(listen({ port: 0 }))
  const pairs = []
  for (const _ of [0, 1, 2])
    pairs.push([await closing(connect({ host: '127.0.0.1', port: server.port })), await closing(server.accept())])
  vi.useFakeTimers()
  const reading = Promise.all(pairs.map(([near]) => near.read()))
  for (const [index, [, far]] of pairs.entries()) await far.write(Uint8Array.of(index))
  await pairs[2][1].closeWrite()
  expect(await reading).toEqual([0, 1, 2].map((byte) => Uint8Array.of(byte)))
  expect(await pairs[2][0].read()).toBe(null)
})

test('sockets are read under fake timers that came before the import', async () => {
  const program = `
    import { mock } from 'node:test'
    mock.timers.enable()
    const { connect, listen } = await import('${new URL('../../src/index.ts', import.meta.url)}')
    const server = await listen({ port: 0 })
    const dial = async () => [await connect({ host: '127.0.0.1', port: server.port }), await server.accept()]
    const [[near, far], [idle]] = [await dial(), await dial()]
    const [reading] = [near.read(), idle.read()]
    await far.write(Uint8Array.of(7))
    process.stdout.write(String(await reading), () => process.exit())`
  const args = ['--input-type=module', '--eval', program]
  expect((await promisify(execFile)(process.execPath, args, { timeout: 20_000 })).stdout).toBe('7')
})
