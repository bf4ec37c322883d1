import type { Runtime } from '../core/tls/runtime.ts'
import { workersTransport } from '../transports/workers.ts'

export const runtime: Runtime = { transport: workersTransport, avoidSlowDefaults: true }
