// This runtime's own WebSocket, to real servers on loopback.
import { bridge } from '../../../src/bridge.ts'
import { connect, Reader } from '../../../src/index.ts'
import * as tls from '../../../src/tls.ts'
import { bytes, expectSameBytes, pattern, text } from '../data.ts'
import { closing, describe, expect, fails, here, loopback, peer, test } from '../harness.ts'

async function echoThrough(url, options = {}) {
  const { port } = await peer('tcp', 'echo')
  const transport = closing(bridge(url, options))
  return () => connect({ ...loopback(port), transport })
}

/** More than any allowance of packets or window of bytes, on several streams at once. */
async function expectEchoes(open) {
  const check = async (seed) => {
    const socket = await open()
    const data = pattern(1_500_000, seed)
    const writes = Array.from({ length: 300 }, (_, index) =>
      socket.write(data.subarray(index * 5000, (index + 1) * 5000)),
    )
    const [echoed] = await Promise.all([new Reader(socket).readExactly(data.length), ...writes])
    expectSameBytes(echoed, data)
  }
  await Promise.all([1, 2].map(check))
}

describe('bridge over a real WebSocket', () => {
  test('gets through our server with its token, and is told why without it', async () => {
    const { url } = await peer('bridge', 'startBridge', { token: 'sésame, ouvre-toi' })
    await expectEchoes(await echoThrough(url, { token: 'sésame, ouvre-toi' }))
    await fails(await echoThrough(url), 'BRIDGE_REFUSED', /token is missing or wrong/)
    const { message } = await fails(await echoThrough(url, { token: 'guessed' }), 'BRIDGE_REFUSED')
    expect(message).not.toContain('guessed')
  })

  test('is refused a destination outside allow', async () => {
    const { url } = await peer('bridge', 'startBridge', { allow: [] })
    await fails(await echoThrough(url), 'BRIDGE_REFUSED', /allow list/)
  })

  test('fails its streams when the server goes, and says when there is none', async () => {
    const server = await peer('bridge', 'startBridge')
    const socket = await (await echoThrough(server.url))()
    await Promise.all([fails(socket.read(), 'CLOSED', /The bridge is closing/), server.close()])
    const { port } = await peer('tcp', 'refusing')
    await fails(await echoThrough(`ws://127.0.0.1:${port}/`), 'CONNECT_FAILED', /Could not reach the bridge/)
  })

  for (const engine of ['anywire', 'platform']) {
    test(`half-closes TLS over a server that cannot half-close, with engine ${engine}`, async () => {
      const { port, ca } = await peer('openssl', 'startTlsServer')
      const transport = closing(bridge((await peer('wisp-js', 'startServer', 'version 1')).url))
      const attempt = tls.connect({ ...loopback(port), ca, engine, transport })
      if (engine === 'platform' && !here.can.platformOptions.includes('ca')) return fails(attempt, 'UNSUPPORTED')
      const socket = closing(await attempt)
      await socket.write(bytes('question'))
      await socket.closeWrite()
      expect(text(await new Reader(socket).readToEnd())).toBe('question')
    })
  }

  for (const kind of ['version 2', 'version 1', 'version 1 without subprotocols']) {
    test(`works against wisp-js, ${kind}`, async () => {
      const { url } = await peer('wisp-js', 'startServer', kind)
      await expectEchoes(await echoThrough(url))
      const { port } = await peer('tcp', 'scripted', null)
      const socket = await connect({ ...loopback(port), transport: closing(bridge(url)) })
      await socket.write(bytes('bye'))
      expect(text(await new Reader(socket).readToEnd())).toBe('')
    })
  }
})
