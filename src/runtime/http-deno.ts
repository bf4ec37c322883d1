import type { HttpRuntime } from '../core/http/runtime.ts'
import { httpRuntime as webRuntime } from './http-browser.ts'
import { httpRuntime as nodeRuntime } from './http-node.ts'

/** Deno's node:zlib takes cut brotli data for complete, and its DecompressionStream does not. */
export const httpRuntime: HttpRuntime = {
  ...nodeRuntime,
  prefersBrotli: false,
  createDecompressor: (format) => (format === 'brotli' ? webRuntime : nodeRuntime).createDecompressor(format),
}
