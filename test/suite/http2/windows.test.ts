// How the windows of downloads grow and shrink within their budget.
import { Http2Connection } from '../../../src/core/http/http2/connection.ts'
import { INITIAL_STREAM_WINDOW, ReceiveWindow } from '../../../src/core/http/http2/receive-window.ts'
import { WindowBudget } from '../../../src/core/http/http2/window-budget.ts'
import { socketPair } from '../../../src/index.ts'
import { closing, collectGarbage, describe, expect, here, survivorsOf, test } from '../harness.ts'
import { fakeClock } from '../http/fake-clock.ts'
import { data, END_STREAM, head, reset, settings, times } from './frames.ts'
import { ScriptedServer, underWay } from './scripted.ts'

const MIB = 2 ** 20
const FRAME = 16_384
const FULL = (stream) => data(stream, new Uint8Array(FRAME))
const credit = (server, stream) =>
  server.all('WINDOW_UPDATE', stream).reduce((sum, { increment }) => sum + increment, 0)

/** A connection with a budget of its own, which other tests cannot have used. `download` reads so many frames as they come. */
async function connected(total = 40 * MIB) {
  const clock = await fakeClock()
  const [near, far] = socketPair()
  const server = new ScriptedServer(closing(far))
  const connection = new Http2Connection(near, {}, new WindowBudget(total))
  await server.send(settings())
  async function download(frames, { fields = {}, ahead = 0, pause = 0 } = {}) {
    const request = { fields: [[':method', 'GET']], hasBody: false, maxHeadSize: 1000, onHead() {}, onClose() {} }
    const stream = connection.request(request)
    await stream.started()
    await server.send(head(stream.id, fields), times(ahead, FULL(stream.id)))
    for (let count = 0; count < frames; count++) {
      await Promise.all([server.send(FULL(stream.id)), stream.read()])
      clock.jump(pause)
    }
    await server.settle()
    return { stream, growth: credit(server, stream.id) - frames * FRAME }
  }
  return { server, clock, download }
}

describe('the window of an HTTP/2 download', () => {
  test('grows within the initial one, but not for a short burst, a trickle or a reader that lags', async () => {
    const growthAfter = async (frames, options?) => (await (await connected()).download(frames, options)).growth
    expect(await growthAfter(12)).toBe(30 * MIB)
    expect(await growthAfter(8)).toBe(0)
    expect(await growthAfter(100, { pause: 200 })).toBe(0)
    expect(await growthAfter(40, { ahead: 8 })).toBe(0)
  })

  test('grows no further than the rest of a body of known length', async () => {
    const { growth } = await (await connected()).download(12, { fields: { 'content-length': 1_000_000 } })
    expect(growth).toBe(1_000_000 - 12 * FRAME - INITIAL_STREAM_WINDOW)
  })

  test('takes three quarters of what stalled downloads have left, and gives it back when it is cancelled', async () => {
    const { clock, download } = await connected()
    const stalled = () => clock.advance(1000).then(() => download(12))
    const results = [await stalled(), await stalled(), await stalled()]
    results[0].stream.reset(new Error('cancelled'))
    results.push(await stalled())
    expect(results.map(({ growth }) => Math.ceil(growth / MIB))).toEqual([30, 8, 2, 23])
  })

  const endings = {
    read: async (stream) => {
      while (await stream.read());
    },
    discarded: (stream) => stream.discard(),
    'garbage collected': () => {},
  }
  for (const [name, end] of Object.entries(endings)) {
    test(`counts what is unread of a complete response, until that is ${name}`, async () => {
      const { server, download } = await connected(MIB)
      const growthOfNext = async () => {
        const { stream, growth } = await download(12)
        stream.reset(new Error('done'))
        return growth
      }
      const held = [(await download(12)).stream]
      await server.send(times(32, FULL(1)), data(1, '', END_STREAM))
      expect(await growthOfNext()).toBe(0.375 * MIB)
      const reference = new WeakRef(held[0])
      await end(held.pop())
      if (name === 'garbage collected') await survivorsOf([['stream', reference]]).then(collectGarbage)
      expect(await growthOfNext()).toBe(0.75 * MIB)
    })
  }

  test('gives back what is unread of a response that the server broke off, once that is given up', async () => {
    const { server, download } = await connected(MIB)
    const { stream } = await download(12)
    await server.send(times(32, FULL(1)), reset(1, 'INTERNAL_ERROR'))
    await server.settle()
    stream.reset(new Error('given up'))
    expect([(await download(12)).growth, stream.closed]).toEqual([0.75 * MIB, true])
  })

  test('shrinks to an equal share when others join, and grows again when they end', async () => {
    await fakeClock()
    const budget = new WindowBudget(40 * MIB)
    const windows = Array.from({ length: 10 }, () => new ReceiveWindow(budget))
    function read(active, mebibytes) {
      for (let count = 0; count < mebibytes * 16; count++) {
        for (const window of active) {
          window.receive(65_536)
          window.consume(65_536, Number.POSITIVE_INFINITY)
        }
        expect(active.reduce((sum, { open }) => sum + open - INITIAL_STREAM_WINDOW, 0)).toBeLessThanOrEqual(40 * MIB)
      }
    }
    read([windows[0]], 1)
    expect(windows[0].open).toBeGreaterThan(29 * MIB)
    read(windows, 30)
    // An equal share is 3.9 MiB. Up to 1 MiB of each window has been read and not yet renewed.
    for (const { open } of windows) expect(Math.abs(open / MIB - 3.6)).toBeLessThan(0.6)
    for (const window of windows.slice(1)) window.close(0)
    read([windows[0]], 2)
    expect(windows[0].open).toBeGreaterThan(29 * MIB)
  })

  test("comes from its client's 40 MiB, or on Workers from the isolate's 8", async () => {
    await fakeClock()
    async function growthOnNewClient() {
      const { server, response } = await underWay()
      await server.send(head(1))
      const reader = (await response).body.getReader()
      for (let count = 0; count < 12; count++) await Promise.all([server.send(FULL(1)), reader.read()])
      await server.settle()
      return { reader, growth: (credit(server, 1) - 12 * FRAME) / MIB }
    }
    // Earlier tests may have dropped responses that still hold some of the isolate's.
    if (here.runtime === 'workerd') await collectGarbage()
    const both = [await growthOnNewClient(), await growthOnNewClient()]
    expect(both.map(({ growth }) => growth)).toEqual(here.runtime === 'workerd' ? [6, 1.5] : [30, 30])
  })
})
