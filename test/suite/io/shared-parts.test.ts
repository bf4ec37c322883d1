import { copyOptions } from '../../../src/core/copy-options.ts'
import { IdleTimer } from '../../../src/core/io/idle-timer.ts'
import { RateLimiter } from '../../../src/core/io/rate-limiter.ts'
import { mozillaRoots } from '../../../src/x509.ts'
import { collectGarbage, describe, expect, onTestFinished, test } from '../harness.ts'

describe('copying options', () => {
  test('later changes to lists, nested objects, bytes and URLs do not reach the copy', () => {
    class Identity {
      key = Uint8Array.of(1, 2)
    }
    const options = { tls: { ca: ['one'], identity: new Identity() }, proxy: new URL('http://one.test/') }
    const copy = copyOptions(options)
    options.tls.ca.push('two')
    options.tls.identity.key.fill(0)
    options.proxy.host = 'two.test'
    expect([copy.tls.ca, [...copy.tls.identity.key], copy.proxy.host]).toEqual([['one'], [1, 2], 'one.test'])
  })

  test('functions, stores, transports and signals are shared', () => {
    const given = { ca: mozillaRoots(), trace() {}, transport: { connect() {} }, sessions: { get() {}, set() {} } }
    const options = { tls: given, abort: new AbortController().signal, plugin: {} }
    const copy = copyOptions(options, ['plugin'])
    for (const name of Object.keys(given)) expect(copy.tls[name], name).toBe(given[name])
    expect([copy.abort === options.abort, copy.plugin === options.plugin]).toEqual([true, true])
  })

  test('a hidden name stays hidden, "__proto__" stays a name, and a circle ends', () => {
    const options = Object.defineProperty(JSON.parse('{ "__proto__": { "pins": 1 } }'), 'key', { value: 'k' })
    options.self = options
    const copy = copyOptions(options)
    expect([Object.keys(copy), copy.key, copy.pins]).toEqual([['__proto__', 'self'], 'k', undefined])
    expect(copy.self).toBe(copy)
  })
})

describe('the rate limiter', () => {
  test('says how long to wait until the oldest start has left the window', () => {
    const limiter = new RateLimiter({ count: 2, interval: 100 })
    expect([0, 30, 40, 100, 110].map((now) => limiter.tryStart(now))).toEqual([0, 0, 60, 0, 20])
    expect([limiter.isIdle(199), limiter.isIdle(200)]).toEqual([false, true])
  })

  test('lets a start that is too heavy go alone, for as many intervals as it needs', () => {
    const limiter = new RateLimiter({ count: 9, weight: 10, interval: 100 })
    expect([limiter.tryStart(0, 30), limiter.tryStart(1), limiter.tryStart(300)]).toEqual([0, 299, 0])
  })
})

test('an idle timer calls back after each pause, and not once it is stopped', async () => {
  let calls = 0
  let onCall
  const timer = new IdleTimer(() => onCall(++calls))
  const awake = setInterval(() => {}, 1000)
  onTestFinished(() => clearInterval(awake))
  const nextCall = () =>
    new Promise((resolve) => {
      onCall = resolve
    })
  timer.start(2)
  expect(await nextCall()).toBe(1)
  timer.touch()
  expect(await nextCall()).toBe(2)
  timer.stop()
  timer.touch()
  await new Promise((resolve) => setTimeout(resolve, 15))
  expect(calls).toBe(2)
})

test('collectGarbage frees what is unreachable, and nothing else', async () => {
  const kept = {}
  const references = [new WeakRef({}), new WeakRef(kept)]
  await collectGarbage()
  expect(references.map((reference) => reference.deref())).toEqual([undefined, kept])
})
