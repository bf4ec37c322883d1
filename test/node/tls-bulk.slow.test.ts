import { afterEach, expect, onTestFinished, test, vi } from 'vitest'
import { connect } from '../../src/index.ts'
import { runtime } from '../../src/runtime/node.ts'
import * as tls from '../../src/tls.ts'
import { startTlsServer } from '../peers/openssl.ts'
import { expectEcho, opensslOptions } from '../suite/tls/support.ts'

afterEach(() => vi.restoreAllMocks())

const useBaseline = () => vi.spyOn(runtime, 'algorithms').mockReturnValue(undefined)

async function connectTo(serverOptions, options) {
  const server = await startTlsServer(serverOptions)
  onTestFinished(server.close)
  return tls.connect({ host: '127.0.0.1', port: server.port, ca: server.ca, sessions: false, ...options })
}

test.each([...tls.cipherSuites.recommended, ...tls.cipherSuites.legacy])(
  '%s echoes 10 MB through OpenSSL',
  async (suite) => {
    const serverOptions = { keyType: suite.includes('RSA') ? 'RSA-2048' : 'P-256', ...opensslOptions(suite) }
    await using socket = await connectTo(serverOptions, { cipherSuites: [suite] })
    await expectEcho(socket, 10_000_000)
  },
)

test.each(['x25519', 'secp256r1', 'secp384r1', 'secp521r1'])('%s works where Web Crypto refuses it', async (group) => {
  useBaseline()
  const refusal = vi.spyOn(crypto.subtle, 'generateKey').mockRejectedValue(new DOMException('No', 'NotSupportedError'))
  await using socket = await connectTo({}, { groups: [group] })
  await expectEcho(socket)
  expect(refusal).toHaveBeenCalledOnce()
})

test('records stay in order when Web Crypto finishes out of order', async () => {
  useBaseline()
  let calls = 0
  for (const method of ['encrypt', 'decrypt']) {
    const original = crypto.subtle[method].bind(crypto.subtle)
    vi.spyOn(crypto.subtle, method).mockImplementation((...args) =>
      original(...args).finally(() => new Promise((resolve) => setTimeout(resolve, (calls++ * 7) % 11))),
    )
  }
  await using socket = await connectTo({}, {})
  await expectEcho(socket, 2_000_000)
  expect(calls).toBeGreaterThan(240)
})

test('the chunks that a wrapper of the socket has seen are not freed', async () => {
  const server = await startTlsServer({})
  onTestFinished(server.close)
  const tcp = await connect({ host: '127.0.0.1', port: server.port })
  const seen = []
  const tap = {
    read: () => tcp.read().then((chunk) => (chunk && seen.push(chunk) ? chunk : null)),
    write: (data) => tcp.write(data),
    closeWrite: () => tcp.closeWrite(),
    close: () => tcp.close(),
  }
  await using socket = await tls.client(tap, { host: '127.0.0.1', ca: server.ca })
  await expectEcho(socket, 2_000_000)
  expect(seen.reduce((sum, { length }) => sum + length, 0)).toBeGreaterThan(2_000_000)
})
