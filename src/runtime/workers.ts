// These exports only set the order of a Worker's bundle. The roots and @noble's algorithms compress quite unlike our own
// code, and amid it they would cost 2 to 3 kB more. First, the roots:

export { ROOTS } from '../core/x509/roots/mozilla-roots.generated.ts'

// Then what brings in @noble:

export { SUITES } from '../core/tls/suites.ts'

// Then the rest of it, and the X.509 code, which compresses best in one piece:

export { mlKem768 } from '../core/crypto/ml-kem.ts'
export { loadIdentity } from '../core/x509/keys/identity.ts'
export { verifyPath } from '../core/x509/verify.ts'

import type { Runtime } from '../core/runtime/runtime.ts'
import { workersTls } from '../transports/workers/tls.ts'
import { workersTransport } from '../transports/workers/transport.ts'

export const runtime: Runtime = { transport: workersTransport, avoidSlowDefaults: true, platformTls: workersTls }
