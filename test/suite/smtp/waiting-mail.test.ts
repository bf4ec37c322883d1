// Mail that waits in a pool, and what is left of a mail afterwards.
import { connect, createPool, send, sendAll } from '../../../src/smtp.ts'
import { bytes, sleep } from '../data.ts'
import { closing, describe, expect, fails, survivorsOf, test } from '../harness.ts'
import { at, gate, mail, outcomeOf, scriptedServer } from './scripted-server.ts'

const AHEAD = 50
const names = (count) => Array.from({ length: count }, (_, index) => String(index))

/** A pool whose one connection is held up until `release` is called, with a long queue of mail behind it. */
function busyPool(extensions = []) {
  const held = gate()
  const server = scriptedServer({ extensions, script: at('MAIL', () => held.opened) })
  const pool = closing(createPool(server.config({ maxConnections: 1 })))
  const ahead = Promise.all(names(AHEAD).map((name) => pool.send(mail(name))))
  return { server, pool, release: () => held.open() ?? ahead }
}

describe('a mail that waits in a pool', () => {
  test('is checked at once', async () => {
    const { pool, release } = busyPool()
    for (const [fields, message] of [
      [{ to: 'nobody' }, 'not a mail address'],
      [{ subjekt: 'x' }, 'subjekt'],
      [{ dsn: { notify: 'often' } }, 'dsn.notify'],
      [{ text: Uint8Array.of(0xff) }, 'not UTF-8'],
      [{ text: { content: 'é', contentTransferEncoding: '7bit' } }, 'not ASCII'],
      [{ attachments: [{ content: '*', encoding: 'base64' }] }, 'not valid base64'],
      [{ headers: new Map([['To', 'x']]) }, 'cannot be set'],
    ]) {
      await fails(pool.send(mail('bad', fields)), 'INVALID_ARGUMENT', message)
    }
    await release()
  })

  test('is composed only when its turn is near', async () => {
    const { server, pool, release } = busyPool()
    let reads = 0
    class Page extends Blob {
      slice(...range) {
        reads++
        return super.slice(...range)
      }
    }
    const sending = pool.send(mail('late', { html: new Page(['<p>News</p>']) }))
    await fails(pool.send({}), 'INVALID_ARGUMENT')
    expect(reads).toBe(0)
    await release()
    await sending
    expect([reads, server.received[AHEAD].data]).toEqual([1, expect.stringContaining('<p>News</p>')])
  })

  test("is not changed by what its caller does to the message afterwards, and nor is one that doesn't wait", async () => {
    const { server, pool, release } = busyPool(['DSN'])
    const sendAndChange = (sender, fields) => {
      const message = {
        ...mail('first', { to: [{ name: 'Ada', address: 'ada@example.org' }], date: new Date(0) }),
        attachments: [{ filename: 'first.txt', content: 'a' }],
        envelope: { from: 'first@example.com', to: ['first@example.org'] },
        dsn: { id: 'first' },
        ...fields,
      }
      const sending = sender(message)
      message.subject = message.to[0].name = message.attachments[0].filename = message.dsn.id = 'second'
      message.envelope.to[0] = 'second@example.org'
      message.date.setFullYear(2001)
      return sending
    }
    const sends = [
      sendAndChange((message) => pool.send(message)),
      sendAndChange((message) => pool.send(message), { headers: new Headers({ 'X-Kind': 'not plain' }) }),
      sendAndChange((message) => send(message, server.config())),
    ]
    await Promise.all([release(), ...sends])
    expect(server.received.filter(({ data }) => data.includes('01 Jan 1970'))).toHaveLength(3)
    expect(JSON.stringify([server.received, server.commands])).not.toContain('second')
  })

  test('keeps its place in the order, and is counted', async () => {
    const { server, pool, release } = busyPool()
    const sends = [50, 51, 52].map((n) => pool.send(mail(n)))
    await fails(pool.send({}), 'INVALID_ARGUMENT')
    while (pool.stats().sending < 3) await sleep(0)
    expect(pool.stats()).toEqual({ connections: 1, idle: 0, waiting: 50, sending: 3, sent: 0, failed: 1 })
    await Promise.all([release(), ...sends])
    expect(server.subjects()).toEqual(names(53))
    expect(pool.stats()).toEqual({ connections: 1, idle: 1, waiting: 0, sending: 0, sent: 53, failed: 1 })
    await pool.close()
    expect(pool.stats()).toMatchObject({ connections: 0, idle: 0 })
  })
})

describe('a mail is freed, while its pool or connection lives on,', () => {
  const stalled = (step) => (abort) => at(step, () => abort() ?? 'stall')
  const ENDINGS = {
    accepted: () => () => undefined,
    'refused at its recipient': () => at('RCPT', '550 5.1.1 Who?'),
    'refused for its account': () => at('end', '550 5.4.5 Enough for today'),
    'refused for now': () => at('end', '451 Later'),
    'cut off': () => at('end', 'cut'),
    'timed out': () => at('DATA', 'stall'),
    'aborted in its envelope': stalled('MAIL'),
    'aborted after its content': stalled('end'),
  }
  const SENDERS = {
    send: (config) => ({ send: (message, { signal }) => send(message, { ...config, signal }) }),
    sendAll: (config) => ({ send: (message, { signal }) => sendAll([message], { ...config, signal }) }),
    pool: (config) => closing(createPool({ ...config, retries: 0 })),
    connection: async (config) => closing(await connect(config)),
  }

  /** Sends a mail, and keeps only weak references to what it was made of. */
  async function sendAndForget(sender, signal, to = 'ada@example.org') {
    const content = bytes('An attachment')
    const trace = () => {}
    await outcomeOf(sender.send(mail('x', { to, attachments: [{ content }] }), { signal, trace }))
    return [new WeakRef(content.buffer), new WeakRef(trace)]
  }

  test('however it ends', async () => {
    const cases = []
    for (const [ending, scriptOf] of Object.entries(ENDINGS)) {
      for (const [name, senderOf] of Object.entries(SENDERS)) {
        const stop = new AbortController()
        const server = scriptedServer({ extensions: ['PIPELINING'], script: scriptOf(() => stop.abort('stop')) })
        const sender = await senderOf(server.config({ timeout: ending === 'timed out' ? 5 : undefined }))
        cases.push({ name: `${name}, ${ending}`, sender, stop, references: await sendAndForget(sender, stop.signal) })
      }
    }
    expect(await survivorsOf(cases.flatMap(({ name, references }) => references.map((one) => [name, one])))).toEqual([])
  })

  test('when it is aborted or found invalid far back in a queue that stands still', async () => {
    const { pool, release } = busyPool()
    const ahead = pool.send(mail())
    const stop = new AbortController()
    const aborted = sendAndForget(pool, stop.signal)
    const invalid = await sendAndForget(pool, undefined, 'nobody')
    stop.abort('stop')
    const references = [...invalid, ...(await aborted)]
    const kept = await survivorsOf([...references.entries()]).finally(() => Promise.all([release(), ahead]))
    expect([references.length, kept]).toEqual([4, []])
  })
})
