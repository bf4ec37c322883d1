import { connect, socketPair } from '../../../src/index.ts'
import { describe, expect, fails, test } from '../harness.ts'

/** Where `options` would connect to. Nothing is dialled. */
async function destination(options) {
  let seen
  const transport = {
    async connect(to) {
      seen = to
      return socketPair()[0]
    },
  }
  await connect({ transport, ...options })
  return seen
}

/** A transport that connects only when it is told to. */
function slowTransport() {
  const [near, far] = socketPair()
  const slow = {
    far,
    connect: (_, { signal }) => new Promise((resolve) => Object.assign(slow, { signal, finish: () => resolve(near) })),
  }
  return slow
}

describe('connect', () => {
  test('gives the transport one spelling of each host', async () => {
    const spellings = {
      'Mail.EXAMPLE.com.': 'mail.example.com.',
      'bücher.example': 'xn--bcher-kva.example',
      my_service: 'my_service',
      '192.0.2.1': '192.0.2.1',
      '[2001:DB8:0:0:0:0:0:1]': '2001:db8::1',
      '::ffff:192.0.2.1': '::ffff:c000:201',
    }
    for (const [host, expected] of Object.entries(spellings)) {
      expect(await destination({ host, port: 1 })).toEqual({ host: expected, port: 1 })
    }
  })

  test('dials address or path instead of host', async () => {
    expect(await destination({ host: 'a.example', address: '192.0.2.1', port: 1 })).toEqual({
      host: '192.0.2.1',
      port: 1,
    })
    expect(await destination({ host: 'a.example', path: '/run/a' })).toEqual({ path: '/run/a' })
  })

  test('refuses hosts that are malformed, or that resolvers read in different ways', async () => {
    const numeric = ['0x7f.1', '010.0.0.1', '2130706433', '1.2.3', '256.0.0.1', '１２７.０.０.１']
    const malformed = [
      '',
      undefined,
      7,
      'a b',
      'a\r\nb',
      'a\n',
      'a..b',
      '[a]',
      '1::2::3',
      'fe80::1%eth0',
      'x'.repeat(64),
    ]
    for (const host of [...numeric, ...malformed]) await fails(destination({ host, port: 1 }), 'INVALID_ARGUMENT')
  })

  test('takes a name of 253 characters, and no longer', async () => {
    const host = `${'a.'.repeat(126)}a`
    expect((await destination({ host, port: 1 })).host).toBe(host)
    await fails(destination({ host: `${host}a`, port: 1 }), 'INVALID_ARGUMENT')
  })

  test('explains a URL given as the host, without its password', async () => {
    const error = await fails(
      destination({ host: 'smtp://me:hunter2@a.example', port: 1 }),
      'INVALID_ARGUMENT',
      /scheme/,
    )
    expect(error.message).not.toContain('hunter2')
  })

  test('refuses a wrong port, path, transport or option', async () => {
    const wrong = [{ port: 0 }, { port: 65_536 }, { port: '25' }, { path: '' }, { path: '/a', address: '::1' }]
    for (const options of [...wrong, { transport: 'ws://a.example' }, { transport: null }, { tls: true }]) {
      await fails(destination({ host: 'a.example', port: 1, ...options }), 'INVALID_ARGUMENT')
    }
  })

  test('times out, tells the transport, and closes a socket that comes late', async () => {
    const transport = slowTransport()
    await fails(connect({ host: '2001:db8::1', port: 25, transport, timeout: 5 }), 'TIMEOUT', /\[2001:db8::1\]:25/)
    expect(transport.signal.aborted).toBe(true)
    transport.finish()
    expect(await transport.far.read()).toBeNull()
  })

  test("turns a transport's own error into CONNECT_FAILED", async () => {
    const cause = new Error('no route')
    const transport = { connect: () => Promise.reject(cause) }
    expect((await fails(connect({ host: 'a.example', port: 1, transport }), 'CONNECT_FAILED', /no route/)).cause).toBe(
      cause,
    )
  })

  test('makes a plain object from a transport disposable', async () => {
    const [near, far] = socketPair()
    const transport = { connect: async () => ({ close: () => near.close() }) }
    {
      await using _ = await connect({ host: 'a.example', port: 1, transport })
    }
    expect(await far.read()).toBeNull()
  })
})
