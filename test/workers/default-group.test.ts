import { expect, test } from 'vitest'
import { bundle } from '../launch/bundle.ts'
import { closing } from '../launch/closing.ts'
import { startWorker, workerConditions } from '../launch/miniflare.ts'
import { startTlsServer } from '../peers/openssl.ts'

test.each([
  [[], 'x25519'],
  [['webcrypto_modern_algorithms'], 'X25519MLKEM768'],
])('with the flags %j a Worker agrees on %s by default', async (compatibilityFlags, group) => {
  const server = await closing(startTlsServer({ ecdhCurve: 'X25519MLKEM768:X25519' }))
  const source = `
    import { connect } from 'anywire/tls'
    const options = ${JSON.stringify({ host: '127.0.0.1', port: server.port, ca: server.ca })}
    export default { fetch: async () => new Response((await connect(options)).info.group) }`
  const worker = await closing(
    startWorker((await closing(bundle(source, workerConditions))).path, { compatibilityFlags }),
  )
  expect(await (await worker.fetch()).text()).toBe(group)
})
