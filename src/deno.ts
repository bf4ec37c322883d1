export { denoTransport } from './transports/deno.ts'
export { systemRoots } from './transports/system-roots.ts'
