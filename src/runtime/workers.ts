import type { Runtime } from '../core/runtime/runtime.ts'
import { isInRequest } from '../transports/workers/on-workers.ts'
import { workersTls } from '../transports/workers/tls.ts'
import { workersTransport } from '../transports/workers/transport.ts'

export const runtime: Runtime = {
  transport: workersTransport,
  avoidSlowDefaults: true,
  platformTls: workersTls,
  isInRequest,
}
