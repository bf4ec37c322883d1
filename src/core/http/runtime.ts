import type { Socket } from '../io/socket.ts'

/** A format of `DecompressionStream`. */
export type CompressionFormat = 'gzip' | 'deflate' | 'deflate-raw' | 'brotli'

/** Compressed bytes are written to it, and the plain ones read from it. */
export interface Decompressor extends Socket {
  /** The most to write before looking for output. Where writes meet no backpressure, only this bounds the memory. */
  readonly sliceSize: number
  /** For a decompressor that ignores what follows the compressed data, this is the length of that data. */
  readonly consumed?: number
}

/** What HTTP needs from a runtime beside sockets. The package condition `#http-runtime` chooses one. */
export interface HttpRuntime {
  /** Whether a socket that one request opened may serve another, which Cloudflare Workers forbid. */
  readonly sharesSockets: boolean
  /** Whether many requests, each with connections of its own, share as little memory as a Worker's 128 MB. */
  readonly shortOfMemory?: boolean
  /** Whether brotli is cheap enough here to ask for. */
  readonly prefersBrotli: boolean
  /** Returns `undefined` for a format that the runtime lacks. */
  createDecompressor(format: CompressionFormat): Decompressor | undefined
  /** Reads an environment variable, where there are any. */
  readonly environment?: (name: string) => string | undefined
}
