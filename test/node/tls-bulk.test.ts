import { afterEach, expect, onTestFinished, test, vi } from 'vitest'
import * as tls from '../../src/tls.ts'
import { startTlsServer } from '../peers/openssl.ts'
import { expectEcho, opensslOptions } from '../suite/tls/support.ts'

afterEach(() => vi.restoreAllMocks())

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
  const refusal = vi.spyOn(crypto.subtle, 'generateKey').mockRejectedValue(new DOMException('No', 'NotSupportedError'))
  await using socket = await connectTo({}, { groups: [group] })
  await expectEcho(socket)
  expect(refusal).toHaveBeenCalledOnce()
})

test('records stay in order when Web Crypto finishes out of order', async () => {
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
