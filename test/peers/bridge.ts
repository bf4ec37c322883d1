// Our own bridge, for the tests that run in other runtimes.
import { serveBridge } from '../../src/bridge-server.ts'

/** Starts a bridge to every port of loopback, for programs and for pages on loopback. `options` are serveBridge's. */
export async function startBridge(options = {}) {
  const errors = []
  const server = await serveBridge({
    allow: ['127.0.0.1:*', 'localhost:*'],
    origins: ['http://127.0.0.1:*'],
    onError: ({ code, message }) => errors.push({ code, message }),
    ...options,
  })
  return { url: server.url, port: server.port, errors: () => errors, close: () => server.close() }
}
