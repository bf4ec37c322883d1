import type { Runtime } from '../core/runtime/runtime.ts'
import { denoTransport } from '../transports/deno/transport.ts'
import { nodeTls } from '../transports/node/tls.ts'

// Deno's TLS is reached through node:tls, because `Deno.startTls` takes no client certificate and adds `ca` to the
// default roots instead of replacing them.
export const runtime: Runtime = { transport: denoTransport, platformTls: nodeTls('Deno', []) }
