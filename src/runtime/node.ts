import { versions } from 'node:process'
import { hasCode } from '../core/errors.ts'
import type { Transport } from '../core/io/socket.ts'
import type { Runtime } from '../core/runtime/runtime.ts'
import { nodeTls } from '../transports/node/tls.ts'
import { nodeTransport } from '../transports/node/transport.ts'
import { connectFailed } from '../transports/workers/blocked.ts'
import { isInRequest, isOnWorkers } from '../transports/workers/on-workers.ts'
import { nodeAlgorithms } from './node-crypto.ts'

export const runtime: Runtime = /* @__PURE__ */ choose()

function choose(): Runtime {
  if (isOnWorkers()) {
    return {
      // A bundle for Node cannot import cloudflare:sockets, but node:net is built on it there.
      transport: { connect: connectOnWorkers },
      avoidSlowDefaults: true,
      isInRequest,
      // The node:tls of Workers ignores `ca`, `cert` and `key`, and security options are never ignored.
      whyNoPlatformTls: 'This bundle was made for Node and runs on Workers, where it cannot reach their own TLS.',
    }
  }
  // Bun's TLS 1.3 suites cannot be chosen.
  const platformTls = versions.bun
    ? nodeTls('Bun', ['groups', 'keyLog'])
    : nodeTls('Node', ['cipherSuites', 'groups', 'keyLog'])
  return { transport: nodeTransport, platformTls, algorithms: nodeAlgorithms }
}

function connectOnWorkers(...[to, options]: Parameters<Transport['connect']>): ReturnType<Transport['connect']> {
  return nodeTransport.connect(to, options).catch((error: unknown) => {
    throw hasCode(error, 'CONNECT_FAILED') && 'host' in to ? connectFailed(to, error.cause) : error
  })
}
