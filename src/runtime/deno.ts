import type { Runtime } from '../core/tls/runtime.ts'
import { denoTransport } from '../transports/deno.ts'

export const runtime: Runtime = { transport: denoTransport }
