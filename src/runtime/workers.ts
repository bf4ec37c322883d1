import type { Runtime } from '../core/tls/runtime.ts'
import { workersTransport } from '../transports/workers.ts'
import { workersTls } from '../transports/workers-tls.ts'

export const runtime: Runtime = { transport: workersTransport, avoidSlowDefaults: true, platformTls: workersTls }
