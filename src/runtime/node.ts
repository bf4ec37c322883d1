import type { Runtime } from '../core/tls/runtime.ts'
import { nodeTransport } from '../transports/node.ts'

export const runtime: Runtime = { transport: nodeTransport }
