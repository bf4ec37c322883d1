import type { Transport } from '../io/socket.ts'
import type { TlsSupport } from '../tls/support.ts'

/** What the core needs from a runtime. Entry points pass the one that package conditions chose. */
export interface Runtime extends TlsSupport {
  /** Used wherever the caller names no `transport`. */
  readonly transport: Transport
  /** Whether CPU time is now being charged to a request, which a warm-up would only make slower. */
  readonly isInRequest?: () => boolean
}
