import { pattern, text } from '../data.ts'
import { describe, expect, fails, peer, test } from '../harness.ts'
import { consume, queued } from '../smtp/consuming.ts'
import { scriptedServer } from '../smtp/scripted-server.ts'

const PDF = pattern(100_000)
const byRecipient = (_, { line }) =>
  line.includes('busy') ? '450 Later' : line.includes('unknown') ? '550 5.1.1 No such user' : undefined

function memoryStore() {
  const objects = new Map()
  return {
    objects,
    put: async (key, value) => objects.set(key, new Uint8Array(await new Response(value).arrayBuffer())),
    get: async (key) => (objects.has(key) ? { body: new Response(objects.get(key)).body } : null),
    delete: async (key) => objects.delete(key),
  }
}

/** One stored mail, and a way to give it to a consumer that has the same store. */
async function setUp(fields = {}, script = byRecipient) {
  const [store, server, failures] = [memoryStore(), scriptedServer({ script }), []]
  const body = await queued('large', { attachments: [{ content: PDF }], ...fields }, { store })
  const deliver = async (options = {}, bodies = [body]) => {
    const { fates } = await consume(server, bodies, { store: () => store, failures, ...options })
    return fates.join('; ')
  }
  return { store, server, body, failures, deliver }
}

function streamOf(chunks, failure?) {
  const left = [...chunks]
  const end = (controller) => (failure ? controller.error(failure) : controller.close())
  return new ReadableStream({
    pull: (controller) => (left.length > 0 ? controller.enqueue(left.shift()) : end(controller)),
  })
}

describe('large mail in a store', () => {
  test('it goes on the queue by reference, arrives whole, and is then deleted', async () => {
    const { store, server, body, deliver } = await setUp()
    expect([body.version, JSON.stringify(body).length < 500]).toEqual([2, true])
    const stored = text([...store.objects.values()][0])
    expect(await deliver()).toBe('ack')
    expect([server.received[0].data === stored, store.objects.size]).toEqual([true, 0])
    expect(atob(/\r\n\r\n([^-]{1000,})/.exec(stored)[1]).length).toBe(PDF.length)
  })

  test('a small mail stays on the queue as version 1, and without a store the error names the option', async () => {
    const store = memoryStore()
    expect([(await queued(1, {}, { store })).version, store.objects.size]).toEqual([1, 0])
    const error = await queued(1, { attachments: [{ content: PDF }] }).catch((failure) => failure)
    expect([error.code, error.mentions[0].option]).toEqual(['LIMIT', 'store'])
    await fails(queued(1, {}, { store: {} }), 'INVALID_ARGUMENT', 'Is a binding missing?')
  })

  test('it is signed without being held, whatever dkim.bufferLimit is', async () => {
    const { server, deliver } = await setUp()
    const dkim = { ...(await peer('dkim', 'dkimKey', 'Ed25519')), bufferLimit: 0 }
    expect(await deliver({ config: server.config({ dkim }) })).toBe('ack')
    expect(await peer('dkim', 'verifyDkim', server.received[0].data)).toMatchObject([{ result: 'pass' }])
  })

  test(
    'an attachment of unknown length is stored in parts',
    async () => {
      const content = streamOf(Array(35).fill(PDF))
      const { store, server, deliver } = await setUp({ attachments: [{ content }] })
      const parts = [...store.objects.values()].map(text)
      expect([parts.length, await deliver(), store.objects.size]).toEqual([2, 'ack', 0])
      expect(server.received[0].data === parts.join('')).toBe(true)
    },
    { slow: true },
  )

  test('a failure while it is stored says whose it is, and leaves nothing behind', async () => {
    const store = memoryStore()
    const broken = streamOf([PDF, PDF, PDF], new Error('upload cut'))
    await fails(queued(1, { attachments: [{ content: broken }] }, { store }), 'INVALID_ARGUMENT', 'upload cut')
    const lostAnswer = (key, value) => store.put(key, value).then(() => Promise.reject(new Error('R2 is down')))
    for (const put of [lostAnswer, () => Promise.reject(new Error('R2 is down'))]) {
      const error = await queued(1, { attachments: [{ content: PDF }] }, { store: { ...store, put } }).catch((e) => e)
      expect([error.transient, error.message]).toEqual([
        true,
        "The store could not take the mail's content: R2 is down",
      ])
    }
    expect(store.objects.size).toBe(0)
  })

  test('a store that fails, stalls or gives the wrong length is transient, and nothing is sent', async () => {
    const { store, server, body, deliver } = await setUp()
    const [whole] = store.objects.values()
    const giving = (make) => () => ({ ...store, get: async () => ({ body: make() }) })
    const laterReads = (good, make) => {
      let reads = 0
      return giving(() => (reads++ < good ? streamOf([whole]) : make()))
    }
    const cut = () => streamOf([whole.subarray(0, 90_000)], new Error('reset'))
    const stores = [
      undefined,
      () => undefined,
      () => Promise.reject(new Error('no binding')),
      () => ({ ...store, get: () => Promise.reject(new Error('R2 is down')) }),
      giving(() => streamOf([whole.subarray(0, 90_000)])),
      giving(() => streamOf([whole, whole])),
      ...[0, 1, 2].map((good) => laterReads(good, cut)),
    ]
    for (const broken of stores) expect(await deliver({ store: broken })).toBe('retry 30')
    for (const good of [0, 1, 2]) {
      const stalling = laterReads(good, () => new ReadableStream())
      expect(await deliver({ store: stalling, config: server.config({ timeout: 30 }) })).toBe('retry 30')
    }
    expect([server.received, store.objects.size]).toEqual([[], 1])
    const options = { store: laterReads(2, cut) }
    expect(await deliver(options, [body, await queued('small')])).toBe('retry 30; ack')
    expect([await deliver(), server.subjects()]).toEqual(['ack', ['small', 'large']])
  })

  test('it stays for a retry, for the dead-letter queue, and if onFailure throws or keeps it', async () => {
    const { store, deliver } = await setUp({ to: 'busy@x.example' })
    expect(await deliver()).toBe('retry 30')
    expect(await deliver({ attempts: 4, deadLetter: true })).toBe('exhausted SMTP_REPLY, retry 240')
    expect(await deliver({ attempts: 4, onFailure: () => Promise.reject(new Error('down')) })).toBe('retry 240')
    expect(await deliver({ attempts: 4, onFailure: ({ keepStored }) => keepStored() })).toBe('ack')
    expect(store.objects.size).toBe(1)
    let duringCallback
    await deliver({ attempts: 4, onFailure: () => (duringCallback = store.objects.size) })
    expect([duringCallback, store.objects.size]).toEqual([1, 0])
  })

  test('it goes when it is refused for good, when delivery is unknown, and if onSent throws', async () => {
    const cases = [
      [await setUp({ to: 'unknown@x.example' }), {}, 'permanent SMTP_REPLY, ack'],
      [await setUp({ to: 'ada@x.example, unknown@x.example' }), {}, 'ack, partial SMTP_REPLY'],
      [await setUp({}, (step) => (step === 'end' ? 'cut' : undefined)), {}, 'ack, unknown CLOSED'],
      [await setUp(), { onSent: () => Promise.reject(new Error('down')) }, 'ack'],
    ]
    for (const [{ store, deliver }, options, fate] of cases) {
      expect([await deliver(options), store.objects.size]).toEqual([fate, 0])
    }
  })

  test('it stays for unsent, even when the first message is delivered again and given up', async () => {
    let refuse = byRecipient
    const { store, server, failures, deliver } = await setUp({ to: 'ada@x.example, busy@x.example' }, (...step) =>
      refuse(...step),
    )
    expect(await deliver()).toBe('ack, partial SMTP_REPLY')
    refuse = (step) => (step === 'greeting' ? '421 Busy' : undefined)
    expect(await deliver({ attempts: 4 })).toBe('exhausted SMTP_REPLY, ack')
    refuse = () => undefined
    expect(await deliver({}, [failures[0].unsent])).toBe('ack')
    expect([server.received.map(({ to }) => to), store.objects.size]).toEqual([
      [['ada@x.example'], ['busy@x.example']],
      0,
    ])
  })

  test('a second delivery of a finished mail sends nothing, and ends as unknown', async () => {
    const { server, failures, deliver } = await setUp()
    expect([await deliver(), await deliver({ attempts: 2 })]).toEqual(['ack', 'retry 60'])
    expect([await deliver({ attempts: 4 }), server.connections]).toEqual(['unknown CLOSED, ack', 1])
    expect(failures[0].error).toMatchObject({ delivery: 'unknown', message: expect.stringContaining('is missing') })
  })

  test('a failed delete fails no mail', async () => {
    const { store, server, body } = await setUp()
    const broken = () => ({ ...store, delete: () => Promise.reject(new Error('R2 is down')) })
    expect(await consume(server, [body], { store: broken })).toEqual({ fates: ['ack'], thrown: undefined })
  })
})
